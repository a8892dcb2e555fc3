import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize

import distglm as dg
from distglm.exceptions import ApproximationWarning, ConvergenceWarning, SeparationWarning
from distglm.geometry._rules import Share
from tests import literal, samples
from tests.checks import close, slow

TABLE = samples.mixed_table(120)


def test_the_axes_follow_the_working_weights():
    y, squared = samples.response(TABLE, "poisson"), literal.gower(TABLE)
    model = dg.DBGLM("poisson", metric="gower", eff_rank=6).fit(TABLE, y)
    once = sm.add_constant(literal.Step.of(squared, np.ones(120), rank=6).vectors)
    assert abs(sm.GLM(y, once, sm.families.Poisson()).fit().deviance - model.deviance_) > 0.1
    expected = literal.dbglm(squared, y, "poisson", rank=6)
    assert model.convergence_criterion_ == "DevStat"
    close(model.working_weights_, expected.mu, 1e-6)


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_a_fit_that_goes_well_takes_the_papers_steps(rank):
    y, squared = samples.response(TABLE, "poisson"), literal.gower(TABLE)
    expected = literal.dbglm(squared, y, "poisson", rank=rank, max_iter=4)
    with pytest.warns(ConvergenceWarning, match="4 steps"):
        model = dg.DBGLM("poisson", metric="gower", eff_rank=rank, max_iter=4).fit(TABLE, y)
    close(model.fitted_values_, expected.mu, 1e-6)


@pytest.mark.parametrize("scale", [1e-12, 1e9])
@pytest.mark.parametrize(
    ("family", "link"),
    [("gaussian", "log"), ("gamma", "inverse"), ("inverse_gaussian", "log"), ("tweedie", "log")],
)
def test_the_units_of_the_response_do_not_matter(family, link, scale):
    y, model = (
        samples.response(TABLE, "gamma"),
        dg.DBGLM(family, link=link, metric="gower", eff_rank=5),
    )
    close(
        model.fit(TABLE, scale * y).fitted_values_, scale * model.fit(TABLE, y).fitted_values_, 1e-6
    )


@pytest.mark.parametrize("size", [1e3, 1e9])
def test_large_counts(size):
    y = np.random.default_rng(0).poisson(size * np.exp(TABLE.x0))
    model = dg.DBGLM("poisson", rel_gvar=1.0).fit(TABLE[["x0"]], y)
    close(model.fitted_values_, size * np.exp(TABLE.x0), 1e-2)
    assert 80 < model.deviance_ < 170


def test_a_step_that_leaves_the_domain_is_shortened():
    x = np.linspace(0, 1, 40)
    y = np.random.default_rng(18).gamma(1.0, np.exp(3 * x))
    first = np.polyval(np.polyfit(x, 1 / y, 1, w=y), x)
    assert first.min() < 0

    def deviance(ends):
        ratio = y * np.interp(x, [0, 1], np.exp(ends))
        return 2 * np.sum(ratio - 1 - np.log(ratio))

    model = dg.DBGLM("gamma").fit(x[:, None], y)
    close(model.deviance_, optimize.minimize(deviance, [0, 0]).fun, 1e-7)
    with pytest.warns(UserWarning, match="1 prediction outside"):
        model.predict([[0.5], [5.0]])


EVERY_ROUTE = [
    lambda family, link: dg.DBGLM(family, link=link),
    lambda family, link: dg.LocalDBGLM(family, link=link, kernel="uniform", bandwidth=1e3),
    lambda family, link: dg.GAM("~ x", family=family, link=link),
]


@pytest.mark.parametrize("model", EVERY_ROUTE)
def test_a_maximum_on_the_edge_is_found_and_another_link_advised(model):
    x = np.linspace(0, 1, 30)
    y = np.r_[np.zeros(20), np.arange(10) * 5]
    with pytest.warns(ConvergenceWarning, match="on the edge.*link='log'"):
        model = model("poisson", "identity").fit(pd.DataFrame({"x": x}), y)
    assert model.converged_
    assert model.fitted_values_.min() > 0
    close(model.fitted_values_, x * y.sum() / x.sum(), 1e-6)


@pytest.mark.parametrize("model", EVERY_ROUTE)
def test_token_amounts_among_thousands(model):
    y = [0.01, 900, 0.01, 2500, 1200, 0.01, 4000, 0.01]
    model = model("gamma", "log").fit(pd.DataFrame({"x": np.arange(1.0, 9)}), y)
    # R: glm(y ~ x, Gamma("log"), mustart = rep(mean(y), 8))
    assert model.deviance_ == pytest.approx(86.75977, rel=1e-6)
    close(model.fitted_values_[[0, -1]], [387.333, 2399.838], 1e-3)


@pytest.mark.parametrize("max_iter", [1, 2, 5])
def test_a_fit_that_is_cut_short_is_no_worse_than_the_null_model(max_iter):
    y = [0.01, 900, 0.01, 2500, 1200, 0.01, 4000, 0.01]
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        model = dg.DBGLM("gamma", link="log", max_iter=max_iter).fit(np.arange(8.0)[:, None], y)
    assert model.n_iter_ <= max_iter
    assert model.deviance_ <= model.null_deviance_ * (1 + 1e-12)


def test_an_overshooting_step_is_shortened():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(80, 2))
    y = rng.gamma(0.08, np.exp(x[:, 0]))
    model = dg.DBGLM("gamma", link="log", rel_gvar=1.0, max_iter=300).fit(x, y)
    gradient = sm.add_constant(x).T @ (y / model.fitted_values_ - 1)
    assert np.abs(gradient).max() < 1e-2


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("options", [{}, {"rel_gvar": 1.0}, {"metric": "gower", "eff_rank": 3}])
def test_separable_classes(link, options):
    X = TABLE[["x0", "x1"]].assign(x0=TABLE.x0 + 3 * (TABLE.x0 > 0))
    with pytest.warns(SeparationWarning, match="separation"):
        model = dg.DBGLM("binomial", link=link, **options).fit(X, TABLE.x0 > 0)
    assert np.isfinite(model.predict_link(X)).all()
    close(model.predict(X), TABLE.x0 > 0, 1e-2)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_level_of_zeros_is_separation_too(family):
    y = samples.response(TABLE, family) * (TABLE.g0 != "level0")
    with pytest.warns(SeparationWarning):
        model = dg.DBGLM(family, metric="gower", rel_gvar=1.0).fit(TABLE[["g0"]], y)
    close(model.fitted_values_, y.groupby(TABLE.g0, observed=True).transform("mean"), 1e-6)


def test_an_extreme_row_is_not_separation():
    X = pd.concat([TABLE[["x0"]], pd.DataFrame({"x0": [300.0]})])
    y = np.r_[np.random.default_rng(0).random(120) < 1 / (1 + np.exp(-TABLE.x0)), True]
    assert dg.DBGLM("binomial").fit(X, y).warnings_ == []


def test_a_tolerance_that_cannot_be_met():
    model = dg.DBGLM("poisson", eff_rank=3, eps1=0, eps2=0, max_iter=12)
    with pytest.warns(ConvergenceWarning, match="12 steps"):
        model.fit(TABLE, samples.response(TABLE, "poisson"))
    assert (model.converged_, model.n_iter_, model.convergence_criterion_) == (False, 12, "maxiter")
    model.set_params(eps2=1e-6).fit(TABLE, samples.response(TABLE, "poisson"))
    assert model.convergence_criterion_ == "muStat"


@pytest.mark.parametrize("route", ["memory", "dask", "local"])
def test_a_cycle_is_damped_to_the_fixed_point(route):
    table = samples.mixed_table(60, 0)
    y, squared = samples.response(table, "poisson"), literal.gower(table)
    fits = (literal.dbglm(squared, y, "poisson", rank=k) for k in range(1, 25))
    cycling = next(fit for fit in fits if not fit.converged)
    options = {"metric": "gower", "eff_rank": cycling.rank}
    if route == "dask":
        frame = dd.from_pandas(table.assign(y=y), npartitions=2)
        model = dg.DBGLM("poisson", landmarks=60, **options).fit(frame, "y")
    elif route == "local":
        model = dg.LocalDBGLM("poisson", kernel="uniform", bandwidth=9, **options).fit(table, y)
    else:
        model = dg.DBGLM("poisson", **options).fit(table, y)
    assert model.converged_
    mu = model.predict(table)
    step = literal.Step.of(squared, mu, rank=cycling.rank)
    close(step.fitted(np.log(mu) + y / mu - 1), np.log(mu), 1e-6)


def test_axes_that_never_settle_are_held():
    table = samples.mixed_table(60, 0)
    y, model = (
        samples.response(table, "binomial"),
        dg.DBGLM("binomial", metric="gower"),
    )
    with pytest.warns(ApproximationWarning, match="held"):
        model.set_params(eff_rank=7).fit(table, y)
    assert model.converged_
    close(model.predict(table), model.fitted_values_)
    span = sm.add_constant(np.linalg.svd(model.hat_matrix())[0][:, :7])
    close(model.fitted_values_, sm.GLM(y, span, sm.families.Binomial()).fit().mu, 1e-5)


def test_a_rank_that_cycles_is_held_at_its_larger_value():
    rule = Share(None, 0.9)
    assert [rule._steadied(k) for k in (7, 5, 6, 5, 6, 5, 5, 6, 5)] == [7, 5, 6, 5, 6, 6, 6, 6, 6]


def test_starting_means():
    y, model = samples.response(TABLE, "poisson"), dg.DBGLM("poisson", eff_rank=4)
    expected = model.fit(TABLE, y).fitted_values_
    assert model.fit(TABLE, y, mustart=expected).n_iter_ == 1
    close(model.fitted_values_, expected)
    with pytest.raises(ValueError, match="mustart"):
        model.fit(TABLE, y, mustart=-expected)


def test_a_log_link_starts_although_some_responses_are_negative():
    y = np.exp(TABLE.x0) + np.random.default_rng(0).normal(size=120)
    assert y.min() < 0
    model = dg.DBGLM(link="log").fit(TABLE[["x0"]], y)
    with warnings.catch_warnings(action="ignore"):
        found, _ = optimize.curve_fit(lambda x, a, b: np.exp(a + b * x), TABLE.x0, y, [0, 1])
    close(model.fitted_values_, np.exp(found[0] + found[1] * TABLE.x0), 1e-5)


def test_an_optimum_on_the_edge_of_the_domain_warns():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 3))
    with pytest.warns(ConvergenceWarning, match="edge"):
        dg.DBGLM("inverse_gaussian", link="inverse", rel_gvar=1.0).fit(
            X, rng.gamma(3, np.exp(X[:, 0] / 2) / 3)
        )


def small_table(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"a": rng.normal(size=20), "b": rng.normal(size=20)})
    mean = np.exp(X.a.to_numpy())
    return X, {
        "inverse_gaussian": rng.wald(mean, 1),
        "binomial": rng.random(20) < mean / (1 + mean),
    }


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("family", ["binomial", "inverse_gaussian"])
@pytest.mark.parametrize("options", [{"rel_gvar": 0.9}, {"rel_gvar": 1.0, "correction": "clip"}])
@pytest.mark.parametrize("seeds", [range(8), *slow([range(8, 25)])], ids=str)
def test_training_rows_are_predicted_by_their_fitted_values_or_the_fit_warns(
    family, options, seeds
):
    for seed in seeds:
        X, responses = small_table(seed)
        model = dg.DBGLM(family, link="log", metric="manhattan", **options).fit(
            X, responses[family]
        )
        if not any("digits" in note or "separation" in note for note in model.warnings_):
            assert np.log(model.predict(X)) == pytest.approx(
                np.log(model.fitted_values_), rel=1e-4, abs=1e-4
            ), seed


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("family", ["negative_binomial", "tweedie"])
@pytest.mark.parametrize("seed", range(5))
def test_identity_links_whose_deviance_is_noisy_or_steep_at_the_edge(family, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(size=(40, 2)), columns=["a", "b"])
    y = rng.poisson(4 * X.a)
    model = dg.DBGLM(family, link="identity", rel_gvar=1.0).fit(X, y)
    peer = dg.GAM("~ a + b", family=family, link="identity").fit(X, y)
    assert model.converged_ is peer.converged_ is True
    assert model.deviance_ == pytest.approx(peer.deviance_, rel=1e-4)
