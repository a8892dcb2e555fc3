"""Cross-validation, against statsmodels on the same folds."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit

import distglm as dg


@pytest.fixture(scope="module")
def claims():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"x": rng.normal(size=90), "years": rng.uniform(0.2, 3, 90)})
    data["n"] = rng.poisson(data.years * np.exp(0.5 * data.x))
    return data.assign(w=rng.integers(1, 4, 90)).set_axis([f"p{i}" for i in range(90)])


@pytest.fixture(scope="module")
def model(claims):
    return dg.GAM("n ~ x + offset(log(years))", family="poisson").fit(claims, sample_weight="w")


def test_folds_and_predictions_are_those_of_statsmodels(claims, model):
    splits = list(KFold(4, shuffle=True, random_state=1).split(claims))
    result = dg.inference.cross_validate(model, splits)
    poisson, design = sm.families.Poisson(), sm.add_constant(claims.x)
    totals = {"deviance": 0.0, "null_deviance": 0.0}
    for number, (train, test) in enumerate(splits):
        old, new = claims.iloc[train], claims.iloc[test]
        for name, X in (("null_deviance", design[["const"]]), ("deviance", design)):
            fit = sm.GLM(old.n, X.iloc[train], poisson, exposure=old.years, var_weights=old.w).fit()
            means = fit.predict(X.iloc[test], exposure=new.years)
            deviance = poisson.deviance(new.n, means, var_weights=new.w)
            assert result.folds.loc[number, name] == pytest.approx(deviance / new.w.sum())
            totals[name] += deviance
        lines = result.predictions.loc[new.index]
        np.testing.assert_allclose(lines.predicted, means, rtol=1e-6)
        assert (lines.fold == number).all()
    assert result == pytest.approx(totals["deviance"] / claims.w.sum())
    assert result.explained == pytest.approx(1 - totals["deviance"] / totals["null_deviance"])
    assert result.predictions.index.equals(claims.index)
    assert result.predictions.observed.tolist() == claims.n.tolist()


def test_the_result_is_still_a_float_and_survives_copying(model):
    result = dg.inference.cross_validate(model, 3)
    assert isinstance(result, float)
    assert str(result) == str(float(result))
    for twin in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert twin == result
        assert twin.folds.equals(result.folds)


def test_a_row_has_a_line_for_each_fold_that_holds_it_out(model):
    result = dg.inference.cross_validate(model, ShuffleSplit(4, test_size=50, random_state=0))
    assert result.predictions.fold.value_counts().tolist() == [50] * 4


def test_splits_that_hold_out_nothing_are_refused(model):
    with pytest.raises(ValueError, match="holds out no row"):
        dg.inference.cross_validate(model, [])


def test_the_null_model_of_a_quantile_is_that_quantile(claims):
    model = dg.GAM("years ~ x", family=dg.families.Quantile(0.8)).fit(claims)
    result = dg.inference.cross_validate(model, [(np.arange(61), np.arange(61, 90))])
    level = np.quantile(claims.years[:61], 0.8, method="inverted_cdf")
    errors = claims.years[61:] - level
    ours = result.predictions.observed - result.predictions.predicted
    loss, our_loss = (np.maximum(0.8 * e, -0.2 * e).mean() for e in (errors, ours))
    assert result.explained == pytest.approx(1 - our_loss / loss, abs=1e-4)


def test_a_splitter_that_needs_groups_is_told_how_to_get_them(model):
    with pytest.raises(ValueError, match=r"GroupKFold needs groups. Pass cv=list"):
        dg.inference.cross_validate(model, GroupKFold(3))


def test_a_splitters_other_errors_are_its_own(model, claims):
    with pytest.raises(ValueError, match="greater than the number of groups"):
        dg.inference.cross_validate(model, GroupKFold(5).split(claims, groups=claims.w))
