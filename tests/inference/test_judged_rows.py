"""Models are compared on the same rows and exposure, and titles say truly which rows they are."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import KFold

import distglm as dg
from distglm import plots
from distglm.exceptions import DataWarning, DistGLMWarning
from distglm.inference import cross_validate, gini, lift_table, relativities
from tests.checks import close
from tests.plots.drawn import titles
from tests.portfolio import portfolio

DATA = portfolio(500, 0)
TRAIN, TEST = DATA[:300], DATA[300:]


def fitted(terms, rows=TRAIN):
    return dg.GAM(f"claims ~ {terms} + offset(log(years))", family="poisson").fit(rows)


def with_gaps(rows):
    """The first five lack an age, and the last five a power."""
    place = np.arange(len(rows))
    return rows.assign(age=rows.age.mask(place < 5), power=rows.power.mask(place[::-1] < 5))


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


@pytest.fixture(scope="module")
def models():
    return {"a": fitted("age + zone"), "b": fitted("power")}


def test_lorenz_curves_share_their_rows(models, tmp_path):
    dg.save(models["b"], tmp_path / "b.model", training_rows=False)
    with pytest.warns(DataWarning, match="Dropped 5"):
        figure = plots.lorenz(models | {"b": dg.load(tmp_path / "b.model")}, with_gaps(TEST))
    assert legend(figure) == [f"{n}: Gini {gini(m, TEST[5:-5]):.3f}" for n, m in models.items()]
    assert titles(figure) == ["Lorenz curve\n190 given rows"]


def test_lorenz_curves_share_their_response_and_exposure(models):
    with pytest.raises(ValueError, match="same response"):
        plots.lorenz(models | {"c": dg.GAM("age ~ zone").fit(TRAIN)}, TEST)
    free = dg.GAM("claims ~ zone + log(years)", family="poisson").fit(TRAIN)
    with pytest.raises(ValueError, match="Pass exposure="):
        plots.lorenz(models | {"c": free}, TEST)
    figure = plots.lorenz(models | {"c": free}, TEST, exposure="years")
    assert legend(figure)[2] == f"c: Gini {gini(free, TEST, exposure='years'):.3f}"


def test_own_rows_are_matched_by_label_after_a_formula_drops_some():
    rows = with_gaps(TRAIN)
    with pytest.warns(DataWarning, match="Dropped 5"):
        first, second = [cross_validate(fitted(term, rows), 2) for term in ("age", "power")]
    table = lift_table(first, other=second, bins=1, exposure=rows.years).iloc[0]
    both = rows.dropna()
    totals = [each.predictions.predicted[both.index].sum() for each in (first, second)]
    close(table[["predicted", "other"]], np.array(totals) / both.years.sum())
    assert table.rows == 290


def test_training_rows_under_new_labels_are_not_called_held_out(models):
    for rows in (TRAIN[100:200], DATA[::-1]):
        (title,) = titles(plots.calibration(models["a"], rows.reset_index(drop=True)))
        assert title.endswith("given rows")
    # Every row has one prediction, so only the response tells these from the first training rows.
    mean = dg.GAM("claims ~ 1", family="poisson").fit(TRAIN)
    assert "training" not in titles(plots.calibration(mean, TEST.reset_index(drop=True)))[0]


def test_a_rivals_predictions_as_a_column_or_a_reordered_series(models):
    rows = with_gaps(TEST.assign(old=models["b"].predict(TEST)))
    with pytest.warns(DataWarning, match="Dropped 5"):
        table = lift_table(models["a"], rows, other="old")
    close(table, lift_table(models["a"], TEST[5:], other=models["b"]))
    with pytest.warns(DataWarning, match="Dropped 5"), pytest.warns(match="in another order"):
        lift_table(models["a"], rows, other=rows.old[::-1])


def test_splits_that_do_not_suit_the_rows(models):
    with pytest.raises(ValueError, match="among the model's 300 rows"):
        cross_validate(models["a"], list(KFold(2).split(DATA)))
    with pytest.raises(ValueError, match="number of folds"):
        cross_validate(models["a"], "loo")
    with pytest.warns(DistGLMWarning, match="also trains on"):
        cross_validate(models["a"], [(np.arange(200), np.arange(100, 300))])


def test_dates_are_banded_in_their_own_time_zone():
    rows = TRAIN.assign(day=pd.date_range("2020-01-01", periods=300, tz="Asia/Tokyo"))
    for edge in ("2020-02-01", "2020-01-31 15:00Z"):
        tariff = relativities(fitted("day", rows), bands={"day": [edge]})
        assert tariff.level[1] == "[2020-01-01, 2020-02-01)"
        close(tariff.exposure[1], rows.years[:31].sum())


def test_a_tariff_at_an_offset_of_zero_counts_rows_and_needs_no_exposure(models):
    tariff = relativities(models["b"], TEST[["power"]], offset=0)
    assert tariff.exposure[0] == len(TEST)
