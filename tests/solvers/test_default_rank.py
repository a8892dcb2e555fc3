"""The default choice of a `DBGLM`'s rank: its criterion, its search, and its safety."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from sklearn.metrics import log_loss

import distglm as dg
from distglm.exceptions import SelectionWarning, SeparationWarning
from distglm.solvers.axes import _search
from tests import literal, samples
from tests.checks import close

pytestmark = pytest.mark.filterwarnings("ignore:The axes of rank")


def full_rank_score(family, X, y, **inputs):
    """The criterion of the ordinary GLM, as a sum over the rows."""
    rank = X.shape[1]
    link = "log" if family == "gamma" else None
    model = dg.DBGLM(family, link=link, range_eff_rank=(rank, rank)).fit(X, y, **inputs)
    return model.selection_.loo.item() * model.prior_weights_.sum()


@pytest.mark.parametrize("family", ["gaussian", "gamma", "poisson", "binomial"])
def test_the_criterion_is_close_to_real_refits(family):
    table = samples.mixed_table(200, numeric=3, levels=())
    y, rng = samples.response(table, family), np.random.default_rng(0)
    w, offset = rng.integers(1, 4, 200).astype(float), rng.normal(size=200) / 20
    law = literal.statsmodels_family(family, "log" if family == "gamma" else None)
    design = sm.add_constant(table.to_numpy())

    def glm(rows):
        return sm.GLM(y[rows], design[rows], law, offset[rows], var_weights=w[rows]).fit()

    whole = glm(slice(None))
    # Classes take the null model's dispersion, and amounts have no charge for doubt.
    null = sm.GLM(y, design[:, 0], law, offset, var_weights=w).fit()
    source = {"poisson": whole, "binomial": null}.get(family)
    dispersion = source.pearson_chi2 / source.df_resid if source else 0.0
    expected = 0.0
    for i, row in enumerate(design):
        fit = glm(np.arange(200) != i)
        s = np.sqrt(dispersion * row @ fit.normalized_cov_params @ row)
        mu = law.link.inverse(row @ fit.params + offset[i] + np.array([-s, s]))
        expected += law.deviance(np.repeat(y[i], 2), mu, np.repeat(w[i], 2)) / 2
    found = full_rank_score(family, table, y, sample_weight=w, offset=offset)
    close(found - whole.deviance, expected - whole.deviance, 0.02)


def test_a_row_with_an_axis_to_itself_does_not_rule_out_the_rank():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.arange(60) == 0, rng.normal(size=60) / 100])
    model = dg.DBGLM().fit(X, 100 * X[:, 1] + rng.normal(size=60) / 5)
    assert model.eff_rank_ == 2


def drawn(kind, eta, rng):
    if kind == "classes":
        return "binomial", rng.binomial(1, expit(1.5 * eta - 1))
    if kind == "sparse counts":
        return "poisson", rng.poisson(np.exp(eta - 1.5) * rng.gamma(1, 1, len(eta)))
    return "gamma", np.exp(eta + 1.3 * rng.normal(size=len(eta)))


@pytest.mark.filterwarnings("ignore::distglm.exceptions.SelectionWarning")
@pytest.mark.parametrize("kind", ["classes", "sparse counts", "heavy tails"])
def test_the_default_beats_the_mean(kind):
    ratios = []
    for seed in range(4):
        table = samples.mixed_table(2150, seed, numeric=2, levels=(3,))
        family, y = drawn(kind, samples.signal(table), np.random.default_rng(seed))
        link = "log" if family == "gamma" else None
        model = dg.DBGLM(family, link=link, metric="gower").fit(table[:150], y[:150])
        law, new = literal.statsmodels_family(family, link), y[150:]
        flat = law.deviance(new, np.full(2000, y[:150].mean()))
        ratios.append(law.deviance(new, model.predict(table[150:])) / flat)
    assert max(ratios) < 1


@pytest.mark.filterwarnings("ignore::distglm.exceptions.SelectionWarning")
def test_six_classes_on_few_rows_beat_guessing():
    rng = np.random.default_rng(0)
    labels = np.arange(674) % 6
    X = pd.DataFrame(rng.normal(size=(6, 4))[labels] + rng.normal(size=(674, 4)))
    model = dg.Classifier(dg.DBGLM("binomial", metric="gower")).fit(X[:74], labels[:74])
    assert log_loss(labels[74:], model.predict_proba(X[74:])) < 0.9 * np.log(6)


@pytest.mark.filterwarnings("ignore::distglm.exceptions.SelectionWarning")
@pytest.mark.parametrize("seed", range(3))
def test_the_trials_are_not_spent_on_ranks_that_separate_a_rare_class(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.standard_t(3, size=(140, 9)), np.arange(140) < 9
    X[y, :2] += 2
    model = dg.DBGLM("binomial", metric="gower").fit(X, y)
    assert model.selection_.loo[model.eff_rank_] < 1.05 * model.null_deviance_ / 140


def test_classes_that_a_few_axes_separate_get_those_axes():
    X = np.random.default_rng(0).normal(size=(300, 3)) * [9, 3, 1]
    with pytest.warns(SeparationWarning, match="There is separation"):
        model = dg.DBGLM("binomial").fit(X, X[:, 2] > 0)
    assert model.eff_rank_ == 3


@pytest.mark.parametrize("family", ["gamma", "poisson"])
def test_a_strong_signal_on_the_last_axis_is_found(family):
    # One step towards it overshoots, or leaves the range of the mean.
    rng = np.random.default_rng(0)
    x = rng.uniform(0.1, 3, 500)
    X = np.column_stack([rng.normal(size=(500, 11)) * np.linspace(9, 3, 11), x])
    y = rng.gamma(10, 0.1 / x) if family == "gamma" else rng.poisson(np.exp(3 * x - 3))
    assert dg.DBGLM(family).fit(X, y).eff_rank_ == 12


@pytest.mark.filterwarnings("ignore::distglm.exceptions.SelectionWarning")
def test_axes_are_not_spent_on_one_outlier():
    for seed in range(3):
        table = samples.mixed_table(300, seed, numeric=2, levels=(3,))
        y = samples.response(table, "gaussian", seed) + 60 * (np.arange(300) == 0)
        ranks = [model(metric="gower").fit(table, y).eff_rank_ for model in (dg.DBGLM, dg.DBLM)]
        assert ranks[0] == ranks[1]


def test_distances_that_say_nothing_are_warned_of():
    X = np.random.default_rng(0).normal(size=(10, 3)).repeat(2, axis=0)
    with pytest.warns(SelectionWarning, match="no better than their mean"):
        dg.DBGLM("poisson").fit(X, np.tile([1, 4], 10))


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_the_search_fits_few_ranks_and_loses_little_by_it(family, monkeypatch):
    table = samples.mixed_table(250, 1, numeric=2, levels=(3,))
    y = samples.response(table, family, 1)
    model = dg.DBGLM(family, metric="gower", range_eff_rank=(1, 20))
    rows = model.fit(table, y).selection_
    assert list(rows.index) == list(range(1, 21))
    assert rows.converged.sum() <= 5
    given = dg.DBGLM(family, metric="gower", eff_rank=model.eff_rank_).fit(table, y)
    close(model.fitted_values_, given.fitted_values_, 1e-8)
    found = rows.loo[model.eff_rank_]
    monkeypatch.setattr(_search, "_FEW_RANKS", 100)
    every = model.fit(table, y).selection_
    # Less than AIC charges for one axis.
    assert 250 * (found - every.loo[model.eff_rank_]) < 2
    for name in ("deviance", "gcv", "aic", "bic", "loo"):
        assert np.median(np.abs(rows[name] / every[name] - 1)) < 0.01


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_the_scale_of_the_weights_does_not_change_the_rank(family):
    table = samples.mixed_table(150, 2, numeric=2, levels=(3,))
    y = samples.response(table, family, 2)
    model = dg.DBGLM(f"quasi{family}", metric="gower")
    ranks = {model.fit(table, y, np.full(150, w)).eff_rank_ for w in (1e-3, 1.0, 3.0)}
    assert len(ranks) == 1


@pytest.mark.parametrize(("family", "method"), [("gaussian", "aic"), ("poisson", "bic")])
def test_on_many_rows_any_criterion_is_forecast_unless_a_range_is_given(family, method):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(10_000, 12)) * np.linspace(3, 1, 12)
    y = rng.poisson(np.exp(X[:, :5].sum(axis=1) / 20))
    quick = dg.DBGLM(family, method=method).fit(X, y)
    every = dg.DBGLM(family, method=method, range_eff_rank=(1, 12)).fit(X, y)
    assert every.selection_.exact.all()
    assert quick.selection_.exact.sum() <= 3
    assert quick.eff_rank_ == every.eff_rank_
    close(quick.selection_[method][4:], every.selection_[method][4:], 1e-5)


def test_dask_makes_the_same_choice():
    table = samples.mixed_table(600, numeric=2, levels=(3,))
    data = table.assign(y=samples.response(table, "poisson"))
    options = {"family": "poisson", "metric": "gower", "landmarks": 30}
    here = dg.dbglm("y ~ .", data, **options)
    there = dg.dbglm("y ~ .", dd.from_pandas(data, npartitions=2), **options)
    assert there.eff_rank_ == here.eff_rank_
    close(there.selection_.loo, here.selection_.loo, 1e-6)
