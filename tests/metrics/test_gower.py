import numpy as np
import pandas as pd
import polars as pl
import pytest

import distglm as dg
from distglm.metrics import Gower
from tests import literal, samples
from tests.checks import close


def distances(table, **options):
    return Gower(**options).fit(table).squared_distances()


def test_a_case_worked_by_hand():
    table = pd.DataFrame(
        {
            "size": [0.0, 10.0, 4.0],
            "grade": pd.Categorical(["lo", "hi", None], ["lo", "mid", "hi"], ordered=True),
            "town": ["a", "a", "b"],
            "rare": [False, False, True],
        }
    )
    close(distances(table)[0], [0, 2 / 3, 2.4 / 3], 1e-12)
    close(distances(table, types={"rare": "symmetric"})[0], [0, 2 / 4, 2.4 / 3], 1e-12)
    close(distances(table, types={"size": "nominal"})[0], [0, 2 / 3, 1], 1e-12)
    close(distances(table, weights={"size": 3, "grade": 0})[0], [0, 3 / 4, 3.2 / 5], 1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_equals_the_formula_and_lies_in_the_unit_interval(seed):
    rng = np.random.default_rng(seed)
    table = samples.with_gaps(samples.mixed_table(60, seed), 0.2, seed)
    table["flag"] = pd.array(np.where(rng.random(60) < 0.1, None, rng.random(60) < 0.3), "boolean")
    table["g1"] = table.g1.cat.as_ordered()
    weights = dict(zip(table, rng.uniform(0.5, 2, table.shape[1]), strict=True))
    metric = Gower(weights=weights).fit(table[:45])
    close(metric.squared_distances(table), literal.gower(table[:45], table, weights), 1e-12)
    assert 0 <= metric.squared_distances().min() <= metric.squared_distances().max() <= 1


def test_integers_strings_and_negative_numbers():
    close(distances(np.array([[1], [2], [5]]))[0], [0, 0.25, 1], 1e-12)
    close(distances([["a", "x"], ["a", "y"], ["b", "y"]])[0], [0, 0.5, 1], 1e-12)
    negative = np.array([[-20], [-15.3], [-45.4]])
    close(distances(negative)[0], [0, 4.7 / 30.1, 25.4 / 30.1], 1e-12)
    close(distances(negative + 100), distances(negative), 1e-12)


def test_constant_and_empty_columns_change_nothing():
    table = samples.with_gaps(samples.mixed_table(40))
    padded = table.assign(one=1.0, word="same", true=True, false=False, nan=np.nan, none=None)
    close(distances(padded), distances(table), 1e-12)


@pytest.mark.parametrize("metric", ["gower", "euclidean"])
def test_every_dtype_gives_the_fit_of_plain_columns(metric):
    rng = np.random.default_rng(0)
    days = rng.integers(0, 900, 50)
    plain = pd.DataFrame(
        {
            "count": rng.integers(0, 9, 50).astype(float),
            "day": days.astype(float),
            "word": pd.Series(rng.choice(list("abc"), 50), dtype=object),
            "flag": rng.random(50) < 0.4,
        }
    )
    if metric == "gower":
        plain.loc[3, "count"], plain.loc[7, "word"] = np.nan, None
    dated = plain.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(days, unit="D"))
    y = rng.normal(size=50)
    expected = dg.DBLM(metric, eff_rank=4).fit(plain, y).fitted_values_
    for table in (
        plain.convert_dtypes(),
        dated.convert_dtypes(dtype_backend="pyarrow"),
        plain.astype({"word": "category"}),
        plain.astype({"word": "string"}),
        plain.astype(object),
        plain.to_numpy(),
        plain.assign(day=pd.to_timedelta(days, unit="D")),
        dated.assign(day=dated.day.dt.tz_localize("Asia/Tokyo")),
        dated.assign(day=dated.day.dt.date),
        pl.from_pandas(dated),
        pl.from_pandas(dated).with_columns(pl.col("word").cast(pl.Categorical)),
    ):
        model = dg.DBLM(metric, eff_rank=4).fit(table, y)
        close(model.fitted_values_, expected)
        close(model.predict(table[:9]), expected[:9])


def test_rows_with_nothing_in_common_are_named():
    table = pd.DataFrame({"a": [1, np.nan, 3, 2], "b": [np.nan, 1, 2, 5]}, index=list("wxyz"))
    with pytest.raises(ValueError, match=r"Row 'w' and training row 'x' have no observed column"):
        Gower().fit(table)
    with pytest.raises(ValueError, match=r"Row 'x' and training row 'w'"):
        Gower().fit(table.drop("x")).squared_distances(table)


def test_rows_that_are_false_throughout_are_identical():
    flags = pd.DataFrame({"a": [False, False, True], "b": [False, False, True]})
    close(distances(flags)[0], [0, 0, 1])


@pytest.mark.parametrize("n", [60, 600])
def test_new_rows_are_measured_by_the_training_ranges_and_levels(n):
    table = samples.mixed_table(n).astype({"g0": object})
    table["g1"] = table.g1.cat.as_ordered()
    y = samples.response(samples.mixed_table(n), "gaussian")
    model = dg.DBLM("gower", eff_rank=6).fit(table, y)
    new = table[:3].astype({"g1": object})
    new.loc[1, ["x0", "g0"]], new.loc[2, "g1"] = [1e3, "unseen"], "unseen"
    squared = model.metric_.squared_distances(new)
    close(squared[1], literal.gower(table, new[1:2].assign(g1=table.g1[1:2]))[0], 1e-12)
    close(8 * squared[2] - 1, 7 * literal.gower(table.drop(columns="g1"), new[2:])[0], 1e-12)
    close(model.predict(new), literal.dbglm(literal.gower(table), y, rank=6).predict(squared))
    close(model.predict(new[:1]), model.predict(new)[:1], 1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"types": {"x9": "nominal"}}, "no column 'x9'"),
        ({"types": {"x0": "numerc"}}, "Did you mean 'numeric'"),
        ({"types": {"g0": "numeric"}}, "'g0' must hold numbers"),
        ({"types": {"x0": "asymmetric"}}, "neither True nor False in row 0"),
        ({"weights": [1, 2]}, "2 weights for 8 columns"),
        ({"weights": {"x0": -1}}, "non-negative"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        Gower(**options).fit(samples.mixed_table(9))
