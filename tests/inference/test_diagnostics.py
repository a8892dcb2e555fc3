import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, linalg, stats
from scipy.spatial.distance import cdist
from sklearn.inspection import partial_dependence, permutation_importance
from sklearn.model_selection import KFold, cross_val_predict

import distglm as dg
from tests import samples
from tests.checks import close

inference = dg.inference
TABLE = samples.mixed_table(60, numeric=3, levels=())
DESIGN, Y = sm.add_constant(TABLE), samples.response(TABLE, "gaussian")
MODEL = dg.GAM("~ .").fit(TABLE, Y)


@pytest.mark.parametrize(
    "family",
    [
        "poisson",
        "binomial",
        "gamma",
        "inverse_gaussian",
        "tweedie",
        dg.families.NegativeBinomial(2),
    ],
)
def test_anscombe_residuals_integrate_the_variance_function(family):
    y = samples.response(TABLE, family if family in ("binomial", "poisson") else "gamma")
    model = dg.GAM("~ x0", family=family).fit(TABLE, y)
    variance, mu = model.family_.variance, model.fitted_values_
    gaps = [
        integrate.quad(lambda t: variance(t) ** (-1 / 3), m, v)[0]
        for m, v in zip(mu[:6], y, strict=False)
    ]
    close(model.residuals("anscombe")[:6], gaps / variance(mu[:6]) ** (1 / 6), 1e-6)


@pytest.mark.parametrize(
    "family",
    [
        "gaussian",
        "poisson",
        "binomial",
        "gamma",
        "inverse_gaussian",
        "tweedie",
        "negative_binomial",
    ],
)
def test_quantile_residuals_are_normal_under_the_right_model(family):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 3000)
    mu, trials = np.exp(x - 1.2), rng.integers(1, 6, 3000)
    y = {
        "gaussian": rng.normal(mu, trials**-0.5),
        "poisson": rng.poisson(mu * trials) / trials,
        "binomial": rng.binomial(trials, mu) / trials,
        "gamma": rng.gamma(trials, mu / trials),
        "inverse_gaussian": rng.wald(mu, trials),
        "tweedie": rng.gamma(rng.poisson(2 * mu**0.5 * trials), mu**0.5 / 2 / trials),
        "negative_binomial": rng.negative_binomial(0.7, 0.7 / (0.7 + mu)),
    }[family]
    model = dg.GAM("~ x", family=family, link="log").fit(
        {"x": x}, y, None if "neg" in family else trials
    )
    assert stats.kstest(model.residuals("quantile"), "norm").pvalue > 0.01


def test_influence_in_a_glm():
    y = samples.response(TABLE, "poisson")
    expected = sm.GLM(y, DESIGN, sm.families.Poisson()).fit(tol=1e-13).get_influence()
    close(
        dg.DBGLM("poisson", rel_gvar=1.0).fit(TABLE, y).influence().cooks_distance,
        expected.cooks_distance[0],
        1e-5,
    )


@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_the_outlier_test_adds_an_indicator_for_each_row(family):
    y, options = samples.response(TABLE, family), {"family": family}
    marked = TABLE.assign(first=TABLE.index == 4, second=TABLE.index == 31)
    small, large = (dg.GAM("~ .", **options).fit(table, y) for table in (TABLE, marked))
    found, expected = inference.outlier_test(small, [4, 31]), inference.anova(small, large)
    close(
        [found.statistic, found.p_value, *found.df], [expected.statistic, expected.p_value, 2, 54]
    )
    close(inference.outlier_test(MODEL, 7).statistic, MODEL.residuals("studentized")[7] ** 2)


@pytest.mark.parametrize("n", [8, 60])
def test_durbin_watson_against_simulation(n):
    model = dg.GAM("~ .").fit(TABLE[:n], Y[:n])
    null = linalg.null_space(DESIGN[:n].T) @ np.random.default_rng(0).normal(size=(n - 4, 200_000))
    simulated = (np.diff(null, axis=0) ** 2).sum(axis=0) / (null**2).sum(axis=0)
    exact = inference.durbin_watson(model, "greater")
    close(exact.statistic, sm.stats.durbin_watson(model.residuals()))
    assert exact.p_value == pytest.approx(np.mean(simulated <= exact.statistic), abs=0.004)
    close(inference.durbin_watson(model, "less").p_value, 1 - exact.p_value)
    close(inference.durbin_watson(model).p_value, 2 * min(exact.p_value, 1 - exact.p_value))
    assert inference.durbin_watson(model, "greater", "beta").p_value == pytest.approx(
        exact.p_value, abs=2 / n**2
    )
    lower, upper = inference.durbin_watson(model, "greater", "bounds").p_bounds
    assert lower < exact.p_value < upper


def test_the_bounds_are_durbin_and_watsons_table():
    # Their 5 % points for 20 rows and one regressor are 1.20 and 1.41.
    from distglm.inference._serial import _tails

    roots, nothing = 2 - 2 * np.cos(np.pi * np.arange(20) / 20), np.empty((18, 0))
    close(
        [_tails(1.20, roots[1:19], nothing, True)[0], _tails(1.41, roots[2:], nothing, True)[0]],
        [0.05, 0.05],
        0.02,
    )
    with pytest.raises(ValueError, match="bounds"):
        inference.durbin_watson(dg.GAM("~ s(x0)").fit(TABLE, Y), method="exact")


@pytest.mark.parametrize("model", [dg.GAM("~ ."), dg.DBLM("gower", eff_rank=5)])
def test_no_diagnostic_builds_a_square_matrix(model):
    table = samples.mixed_table(30_000, numeric=3, levels=())
    model.fit(table, samples.response(table, "gaussian"))
    tracemalloc.start()
    (
        model.influence(),
        model.coef_table(cov="HC3"),
        model.predict_interval(table),
        model.residuals("quantile"),
    )
    inference.outlier_test(model, [1]), inference.durbin_watson(model)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 30_000**2 / 200


def test_cross_validation_and_the_table_of_models():
    folds, distances = KFold(5, shuffle=True, random_state=0), cdist(TABLE, TABLE)
    models = {
        "small": dg.GAM("y ~ x0").fit(TABLE.assign(y=Y)),
        "spline": dg.GAM("~ s(x0) + x1 + x2").fit(TABLE, Y),
        "gower": dg.DBLM("gower", eff_rank=3).fit(TABLE, Y),
    }
    table = inference.compare(models, cv=5)
    for name in ("spline", "gower"):
        close(
            table.cv[name], np.mean((Y - cross_val_predict(models[name], TABLE, Y, cv=folds)) ** 2)
        )
    assert table.delta_aic.min() == 0
    close(
        inference.mallows_cp(models["small"], MODEL),
        models["small"].deviance_ / MODEL.dispersion_ + 4 - 60,
    )
    matrix = dg.DBLM("precomputed", rel_gvar=1.0).fit(distances, Y)
    close(inference.cross_validate(matrix, 60, X=distances), matrix.ocv_)
    with pytest.raises(ValueError, match="training matrix"):
        inference.cross_validate(matrix)


def test_reweighting_finds_the_variance():
    x = np.linspace(0, 1, 2000)
    y = 5 * x + np.exp(2 * x) * np.random.default_rng(0).normal(size=2000)
    plain = dg.GAM("y ~ x").fit({"x": x, "y": y})
    model = inference.reweight(plain)
    assert np.std(np.log(model.prior_weights_) + 4 * x) < 0.1
    close(
        model.coef_table().estimate,
        sm.WLS(y, sm.add_constant(x), model.prior_weights_).fit().params,
    )
    assert (plain.prior_weights_ == 1).all()
    assert model.coef_table().std_error["x"] < 0.85 * plain.coef_table(cov="HC0").std_error["x"]


@pytest.mark.slow
def test_the_bootstrap():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(500, 3)), columns=["a", "b", "noise"]).eval(
        "y = a + noise"
    )
    ordinary = dg.GAM("y ~ a + b").fit(data)
    close(
        inference.bootstrap(ordinary, 400).coef_table().std_error,
        ordinary.coef_table(cov="HC0").std_error,
        0.12,
    )
    median = inference.bootstrap(dg.GAM("y ~ a", family="quantile").fit(data), 60)
    close(median.coef_table().std_error, [(np.pi / 2 / 500) ** 0.5] * 2, 0.4)
    band = median.predict_interval(data[:5])
    assert ((band.lower < band["mean"]) & (band["mean"] < band.upper)).all()
    lasso = dg.GAM("y ~ linear(a, b, penalty=Lasso(70))").fit(data)
    serial, parallel = (inference.bootstrap(lasso, 30, n_jobs=jobs) for jobs in (1, 2))
    close(parallel.coefficients, serial.coefficients, 1e-12)
    assert serial.coef_table().share_zero["a"] == 0
    assert serial.coef_table().share_zero["b"] > 0.8


def test_scikit_learns_inspection_tools_work_on_a_distance_model():
    table = samples.mixed_table(300, numeric=2, levels=(3,))
    model = dg.DBLM("gower", eff_rank=10).fit(table, np.tanh(table.x0) + (table.g0 == "level1"))
    importance = permutation_importance(model, table, model.y_, random_state=0).importances_mean
    assert min(importance[0], importance[2]) > 0.3 > 0.01 > importance[1]
    curve = partial_dependence(model, table, ["x0"], grid_resolution=9)
    gaps = curve["average"][0] - np.tanh(curve["grid_values"][0])
    assert np.ptp(gaps) < 0.15
    levels = partial_dependence(model, table, ["g0"], categorical_features=["g0"])["average"][0]
    close(levels - levels[0], [0, 1, 0], 0.05)
