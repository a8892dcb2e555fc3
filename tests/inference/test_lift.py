"""Lift tables and the Gini index, against pandas, a loop over pairs and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.metrics import roc_auc_score
from statsmodels.genmod import families
from statsmodels.stats.proportion import proportion_confint
from statsmodels.stats.rates import confint_poisson

import distglm as dg
from distglm.inference import gini, lift_table
from tests.checks import close
from tests.portfolio import portfolio

TRAIN, TEST = portfolio(400, 0), portfolio(300, 1)


@pytest.fixture(scope="module")
def model():
    return dg.GAM("claims ~ zone + power + fuel + offset(log(years))", family="poisson").fit(TRAIN)


@pytest.fixture(scope="module")
def rate():
    options = {"family": families.Poisson(), "exposure": TRAIN.years}
    return smf.glm("claims ~ zone + power + fuel", TRAIN, **options).fit().predict(TEST).round(12)


def by_hand(key, bins, **totals):
    cells = TEST.assign(**totals).groupby(key)[["years", "claims", *totals]].sum()
    middle = (cells.years.cumsum() - cells.years / 2) / cells.years.sum()
    return cells.groupby(np.floor(middle * bins)).sum()


def test_bins_of_equal_exposure(model, rate):
    table, sums = lift_table(model, TEST, bins=5), by_hand(rate, 5, expected=rate * TEST.years)
    close(table.exposure, sums.years)
    close(table.predicted, sums.expected / sums.years)
    close(table.observed, sums.claims / sums.years)
    close([table.lower, table.upper], confint_poisson(sums.claims, sums.years, method="score"))
    assert table.rows.sum() == len(TEST)


def test_double_lift_against_a_model_or_its_predictions(model, rate):
    old = dg.GAM("claims ~ age + offset(log(years))", family="poisson").fit(TRAIN)
    theirs, ours = old.predict(TEST), rate * TEST.years
    sums = by_hand((ours / theirs).round(10), 4, ours=ours, theirs=theirs)
    for other in (old, theirs):
        table = lift_table(model, TEST, other=other, bins=4)
        close(table.other, sums.theirs / sums.years)
        close(table.ratio, sums.ours / sums.theirs)
        close(table.observed, sums.claims / sums.years)
    # Each model drops other rows, and the labels repeat.
    gaps = TEST.assign(age=TEST.age.mask(TEST.index < 5), power=TEST.power.mask(TEST.index > 294))
    with pytest.warns(dg.exceptions.DataWarning, match="Dropped 5"):
        table = lift_table(model, gaps.set_axis([0] * 300), other=old)
    close(table, lift_table(model, TEST[5:295], other=old))
    with pytest.warns(dg.exceptions.DataWarning, match="Dropped 5"):
        table = lift_table(model, gaps, other=theirs)
    close(table, lift_table(model, TEST[:295], other=old))


def test_gini_is_a_sum_over_pairs(model, rate):
    def pairwise(key):
        rows = list(zip(key, TEST.rate, TEST.years, strict=True))
        signed = (e * f * ((p > q) - (p < q)) * (r - s) for p, r, e in rows for q, s, f in rows)
        return sum(signed) / (2 * TEST.years.sum() * TEST.claims.sum())

    close(gini(model, TEST), pairwise(rate))
    close(gini(model, TEST, normalize=True), pairwise(rate) / pairwise(TEST.rate))


def test_ties_do_not_depend_on_the_order_of_the_rows(model):
    for rows in (TEST.sort_values("rate"), TEST.sort_values("rate", ascending=False)):
        close(lift_table(model, rows), lift_table(model, TEST), 1e-12)
        close(gini(model, rows), gini(model, TEST), 1e-12)
    flat = dg.GAM("claims ~ 1 + offset(log(years))", family="poisson").fit(TRAIN)
    assert abs(gini(flat, TEST.sort_values("rate"))) < 1e-12
    assert len(lift_table(flat, TEST)) == 1


def test_exposure_as_an_offset_or_as_weights(model):
    expected, formula = lift_table(model, TEST), "~ zone + power + fuel"
    weighted = dg.GAM(f"rate {formula}", family="poisson").fit(TRAIN, sample_weight=TRAIN.years)
    close(lift_table(weighted, TEST, sample_weight="years"), expected)
    with pytest.raises(ValueError, match="fitted with weights"):
        gini(weighted, TEST)
    outer = dg.GAM(f"claims {formula}", family="poisson").fit(TRAIN, offset=np.log(TRAIN.years))
    close(lift_table(outer, TEST, offset=np.log(TEST.years)), expected)
    with pytest.raises(ValueError, match="fitted with an offset"):
        gini(outer, TEST)
    doubled = dg.GAM(f"claims {formula} + offset(log(2 * years))", family="poisson").fit(TRAIN)
    close(lift_table(doubled, TEST, exposure="years"), expected)


def test_a_binary_response():
    model = dg.GAM("any ~ zone + power", family="binomial").fit(TRAIN)
    table = lift_table(model, TEST, bins=4, level=0.9)
    wilson = proportion_confint(table.observed * table.rows, table.rows, 0.1, "wilson")
    close([table.lower, table.upper], wilson)
    area = roc_auc_score(TEST["any"], model.predict(TEST).round(12))
    close(gini(model, TEST, normalize=True), 2 * area - 1)


@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_the_interval_of_a_continuous_response(family):
    model = dg.GAM("years ~ fuel", family=family).fit(TRAIN)
    table = lift_table(model, TEST)
    reach = 1.959963985 * np.sqrt(model.dispersion_ / table.rows)
    gap = (
        table.upper - table.observed
        if family == "gaussian"
        else np.log(table.upper / table.observed)
    )
    close(gap, reach)


@pytest.mark.parametrize("family", ["binomial", "multinomial"])
def test_each_class_has_its_bins(family):
    model = dg.Classifier(dg.GAM("zone ~ rate + age", family=family)).fit(TRAIN)
    table = lift_table(model, TEST, bins=3)
    for zone, chance in zip(model.classes_, model.predict_proba(TEST).T, strict=True):
        ordered = pd.DataFrame({"p": chance, "y": TEST.zone == zone}).sort_values("p")
        means = ordered.groupby(np.repeat([1, 2, 3], table.rows[zone])).mean()
        close(table.loc[zone, ["predicted", "observed"]], means)
    result = dg.inference.cross_validate(model, [(np.arange(200), np.arange(200, 400))])
    half = dg.Classifier(model.estimator).fit(TRAIN[:200])
    close(lift_table(result, bins=3), lift_table(half, TRAIN[200:], bins=3), 1e-6)
    with pytest.raises(ValueError, match="one prediction for each row"):
        gini(model, TEST)
    with pytest.raises(ValueError, match="one of the classes"):
        lift_table(model, TEST.assign(zone="moon"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (gini, "has not seen"),
        (lambda m: lift_table(m, TEST, bins=0), "bins must be"),
        (lambda m: lift_table(m, TEST, exposure=0.0), "exposure must be positive"),
        (lambda m: lift_table(m, TEST, other=[1.0]), "300 predictions"),
        (lambda m: lift_table(m, TEST, other=np.zeros(300)), "must be positive"),
        (lambda m: lift_table(m, TEST, other=dg.GAM("age ~ 1").fit(TRAIN)), "same response"),
        (lambda m: gini(m, TEST.assign(claims=0)), "positive in some row"),
    ],
)
def test_refusals(model, call, message):
    with pytest.raises(ValueError, match=message):
        call(model)


def test_out_of_fold_predictions(model):
    halves = [(np.arange(200), np.arange(200, 400))]
    fit = dg.GAM(model.formula, family="poisson").fit(TRAIN[:200])
    # A row that is held out twice counts once.
    for folds in halves, halves * 2:
        result = dg.inference.cross_validate(model, folds)
        close(lift_table(result), lift_table(fit, TRAIN[200:]))
    close(gini(result), gini(fit, TRAIN[200:]))
    close(lift_table(result, other=result).ratio, [1.0])
    with pytest.raises(ValueError, match="its own rows"):
        gini(result, TEST)
