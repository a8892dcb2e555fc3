import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf

import distglm as dg
from distglm.exceptions import DataWarning
from tests import samples
from tests.checks import close

TABLE = samples.mixed_table(80)
DATA = TABLE.assign(y=samples.response(TABLE, "poisson"), w=np.tile([1, 2], 40))


@pytest.mark.parametrize(
    "terms",
    ["x0 + np.log(x2) + C(w)", "x0 * x1 + I(x0**2)", "g0 * x1", "g0:C(w)", "scale(x0)", "1"],
)
def test_formulas_give_least_squares(terms):
    model = dg.dblm(f"y ~ {terms}", DATA[:70], rel_gvar=1.0)
    expected = smf.ols(f"y ~ {terms}", DATA[:70]).fit()
    close(model.predict(DATA[70:].drop(columns="y")), expected.predict(DATA[70:]))


def test_awkward_names_and_the_dot():
    names = {"x0": "âge moyen", "x1": "log", "x2": "CNTY.ID", "y": "n claims"}
    data = DATA[["x0", "x1", "x2", "y", "w"]].rename(columns=names)
    expected = dg.DBLM(eff_rank=2).fit(DATA[["x0", "x1", "x2"]], DATA.y, DATA.w).fitted_values_
    for terms in (
        ".",
        "`âge moyen` + log + CNTY.ID",
        "I(`âge moyen`) + log(exp(log)) + I(CNTY.ID)",
    ):
        for table in (data, pl.from_pandas(data)):
            model = dg.dblm(f"`n claims` ~ {terms}", table, weights="w", eff_rank=2)
            close(model.predict(table), expected)


def test_unusable_rows_are_dropped_with_their_weights_and_offsets():
    data = DATA.astype({"w": float}).set_axis(range(100, 180))
    data.loc[101, "x0"] = data.loc[105, "y"] = data.loc[109, "w"] = np.nan
    for metric, dropped in (("euclidean", [101, 105, 109]), ("gower", [105, 109])):
        options = {"family": "poisson", "metric": metric, "eff_rank": 3}
        with pytest.warns(DataWarning, match=f"Dropped {len(dropped)} of 80 rows .*'w', 'y'"):
            model = dg.dbglm("y ~ x0 + g0", data, weights="w", offset=data.x1[::-1], **options)
        kept = data.drop(dropped)
        expected = dg.DBGLM(**options).fit(kept[["x0", "g0"]], kept.y, kept.w, kept.x1)
        close(model.fitted_values_, expected.fitted_values_)
        assert list(model.dropped_rows_) == dropped
        assert "Dropped" in str(model.summary())


def test_a_learning_transform_is_not_spoilt_by_a_missing_value():
    data = DATA.assign(x0=DATA.x0.mask(DATA.index == 3))
    with pytest.warns(DataWarning, match="Dropped 1 of"):
        model = dg.dblm("y ~ poly(x0, 2) + scale(x0)", data, rel_gvar=1.0)
    close(model.predict(DATA[:2]), smf.ols("y ~ x0 + I(x0**2)", data).fit().predict(DATA[:2]))


def test_an_offset_is_found_again_in_new_data():
    data, options = DATA.assign(lw=np.log(DATA.w)), {"family": "poisson", "eff_rank": 1}
    expected = dg.DBGLM(**options).fit(DATA[["x0"]], DATA.y, offset=data.lw).fitted_values_
    inside = dg.dbglm("y ~ x0 + offset(log(w))", data, **options)
    named = dg.dbglm("y ~ x0", data, offset="lw", **options)
    for model in (inside, named, dg.dbglm("y ~ x0", data, offset="log(w)", **options)):
        close(model.predict(data), expected)
    close(named.predict(data, offset=data.lw), expected)
    with pytest.warns(DataWarning, match="offset"):
        named.predict(DATA)
    with pytest.raises(ValueError, match="do not pass one"):
        inside.predict(data, offset=data.lw)


def test_two_columns_of_counts():
    data = DATA.assign(misses=DATA.w * 2)
    expected = dg.DBGLM("binomial").fit(data[["x0"]], data[["y", "misses"]]).deviance_
    for left in ("cbind(y, misses)", "y + misses"):
        close(dg.dbglm(f"{left} ~ x0", data, "binomial").deviance_, expected)


def cube(x):
    return x**3


def test_the_callers_functions_and_a_later_plain_fit():
    model = pickle.loads(pickle.dumps(dg.dblm("y ~ cube(x0)", DATA)))
    close(model.predict(DATA), dg.dblm("y ~ I(x0**3)", DATA).fitted_values_)
    model.fit(DATA[["x1"]], DATA.y)
    close(model.predict(DATA[["x1"]]), model.fitted_values_)
    assert not hasattr(model, "dropped_rows_")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x00", "no column 'x00'. Did you mean 'x0'"),
        ("y ~ log(x00)", "no column 'x00'"),
        ("y ~ lgo(x0)", "unknown function 'lgo'"),
        ("y ~ log(g0)", "Cannot evaluate log.g0."),
        ("y ~ x0 +* x1", "Cannot read the formula"),
        ("y ~ x0 | x1", "several parts"),
        ("~ x0", "no response"),
        ("y ~ x0 - 1", "intercept"),
        ("log(y) ~ x0", "infinite"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(ValueError, match=message):
        dg.dblm(formula, pd.DataFrame(DATA))


def test_levels_match_across_dtypes_in_an_interaction():
    model = dg.dblm("y ~ C(w):g0 + x0:C(w)", DATA, rel_gvar=1.0)
    close(model.predict(DATA.astype({"w": float})), model.fitted_values_)


def test_expressions_mean_what_they_say():
    close(dg.dblm("y ~ I(w^3 + 1)", DATA).deviance_, dg.dblm("y ~ w", DATA).deviance_)
    with pytest.warns(DataWarning, match="Dropped 1 of"):
        dg.dblm("y ~ I(x0 > 0)", DATA.assign(x0=DATA.x0.mask(DATA.index == 3)))
    with pytest.raises(ValueError, match="depends on the other rows"):
        dg.dblm("y ~ I(x0 - x0.mean())", DATA)


def test_a_series_is_aligned_to_sorted_data():
    expected = dg.dblm("y ~ x0", DATA, weights="w").deviance_
    with pytest.warns(DataWarning, match="aligned"):
        close(dg.dblm("y ~ x0", DATA.sort_values("x0"), weights=DATA.w).deviance_, expected)


def test_zero_exposure_with_zero_weight():
    data = DATA.assign(w=DATA.w * (DATA.index > 0))
    model = dg.dbglm("y ~ x0", data, "poisson", offset="log(w)", weights="w")
    expected = dg.dbglm("y ~ x0", data[1:], "poisson", offset="log(w)", weights="w")
    close(model.predict(data), np.r_[0, expected.fitted_values_])
    close(model.predict({"x0": data.x0[1], "w": data.w[1]}), expected.fitted_values_[:1])
