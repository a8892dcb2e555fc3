from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import distglm as dg
from tests import literal, samples
from tests.checks import close
from tests.convex import T, cubic_basis

inference = dg.inference
TABLE = samples.mixed_table(90, numeric=2, levels=(3,))
DESIGN = sm.add_constant(pd.get_dummies(TABLE, drop_first=True, dtype=float))
Y, W = samples.response(TABLE, "gaussian"), np.resize([1.0, 2.0, 4.0], 90)
MODEL, WLS = dg.GAM("~ .").fit(TABLE, Y, W), sm.WLS(Y, DESIGN, W).fit()


@pytest.mark.parametrize("cov", [None, "HC0", "HC1", "HC2", "HC3"])
def test_the_table_of_a_weighted_linear_model(cov):
    whitened = sm.OLS(Y * W**0.5, DESIGN.mul(W**0.5, axis=0))
    expected, table = (
        whitened.fit(cov_type=cov or "nonrobust", use_t=True),
        MODEL.coef_table(0.9, cov),
    )
    columns = [
        expected.params,
        expected.bse,
        expected.tvalues,
        expected.pvalues,
        *expected.conf_int(0.1).to_numpy().T,
    ]
    for ours, theirs in zip(table.to_numpy().T, columns, strict=True):
        close(ours, theirs)
    assert list(table.index) == ["Intercept", "x0", "x1", "g0[level1]", "g0[level2]"]


@pytest.mark.parametrize(
    ("family", "link"), [("poisson", None), ("binomial", "probit"), ("gamma", "log")]
)
def test_profile_limits_raise_the_deviance_by_the_quantile(family, link):
    y, kind = samples.response(TABLE, family), literal.statsmodels_family(family, link)
    model = dg.GAM("~ .", family=family, link=link).fit(TABLE, y)
    close(model.coef_table().std_error, sm.GLM(y, DESIGN, kind).fit(tol=1e-13).bse, 1e-5)
    reach = stats.t.isf(0.025, 85) if family == "gamma" else stats.norm.isf(0.025)
    for limit in model.coef_table(method="profile").loc["x1", ["lower", "upper"]]:
        held = sm.GLM(y, DESIGN.drop(columns="x1"), kind, offset=limit * DESIGN.x1).fit(tol=1e-13)
        close((held.deviance - model.deviance_) / model.dispersion_, reach**2, 1e-5)


def test_a_gaussian_profile_is_the_wald_interval_and_separation_has_no_limit():
    close(MODEL.coef_table(method="profile"), MODEL.coef_table())
    with pytest.warns(dg.exceptions.SeparationWarning):
        table = (
            dg.GAM("~ g0", family="poisson")
            .fit(TABLE, (TABLE.g0 != "level2") * 3)
            .coef_table(method="profile")
        )
    assert table.lower.iloc[2] == -np.inf
    assert -6 < table.upper.iloc[2] < 0


def test_a_polynomial_of_degree_nine_keeps_its_digits():
    x = np.linspace(-8.8, -3.1, 60)
    y, powers = np.sin(x) + np.cos(40 * x) / 300, x[:, None] ** np.arange(10)
    exact = np.array([[Fraction(value) for value in row] for row in np.column_stack([powers, y])])
    system = exact[:, :-1].T @ exact
    for j in range(10):
        system[j] /= system[j, j]
        system[np.arange(10) != j] -= np.outer(system[np.arange(10) != j, j], system[j])
    table = dg.GAM(terms=[T.Linear(range(9))]).fit(powers[:, 1:], y).coef_table()
    np.testing.assert_allclose(table.estimate, system[:, -1].astype(float), rtol=1e-6)


def test_contrasts_and_joint_tests():
    C = np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])
    close(inference.contrast(MODEL, C, [0.1, 0]).p_value, WLS.t_test((C, [0.1, 0])).pvalue)
    named = inference.contrast(MODEL, [{"x0": 1, "x1": -1}, {"g0[level1]": 1, "g0[level2]": -1}])
    close(named, inference.contrast(MODEL, C))
    close(
        inference.contrast(MODEL, C, adjust="bonferroni").upper, WLS.t_test(C).conf_int(0.025)[:, 1]
    )
    scheffe = inference.contrast(MODEL, np.vstack([C, C.sum(axis=0)]), adjust="scheffe")
    close(
        (scheffe.upper - scheffe.estimate) / scheffe.std_error,
        [(2 * stats.f.isf(0.05, 2, 85)) ** 0.5] * 3,
    )
    result = inference.wald_test(MODEL, np.vstack([C, C.sum(axis=0)]))
    close([result.statistic, result.p_value], [WLS.f_test(C).fvalue, WLS.f_test(C).pvalue])
    assert result.df == (2, 85)
    close(
        inference.term_tests(MODEL).p_value,
        [*WLS.pvalues.iloc[1:3], WLS.f_test(np.eye(5)[3:]).pvalue],
    )
    for bad, message in [([[1, 0]], "5 finite columns"), ("x00", "Did you mean 'x0'")]:
        with pytest.raises(ValueError, match=message):
            inference.contrast(MODEL, bad)
    with pytest.raises(ValueError, match="contradict"):
        inference.wald_test(MODEL, ["x0", "x0"], [0, 1])


def test_a_known_dispersion_uses_the_normal_law():
    model, small = (dg.GAM(f, dispersion=2.0).fit(TABLE, Y, W) for f in ("~ .", "~ x0 + x1"))
    errors = WLS.bse * (2 / WLS.scale) ** 0.5
    close(model.coef_table().upper, WLS.params + stats.norm.isf(0.025) * errors)
    close(
        inference.anova(small, model).p_value,
        stats.chi2.sf((small.deviance_ - model.deviance_) / 2, 2),
    )
    shift, z = 0.3 / errors.x0, stats.norm.isf(0.025)
    close(inference.power(model, "x0", 0.3), stats.norm.sf(z - shift) + stats.norm.sf(z + shift))
    with pytest.raises(ValueError, match="does not estimate"):
        inference.dispersion_interval(model)


def test_nested_models():
    small = dg.GAM("~ x0").fit(TABLE, Y, W)
    expected = WLS.compare_f_test(sm.WLS(Y, DESIGN.iloc[:, :2], W).fit())
    close(
        [inference.anova(MODEL, small).statistic, inference.anova(small, MODEL).p_value],
        expected[:2],
    )
    ranks = [dg.DBLM("gower", eff_rank=k).fit(TABLE, Y, W) for k in (2, 6)]
    close(inference.anova(*ranks).statistic, inference.wald_test(ranks[1], np.eye(7)[3:]).statistic)
    with pytest.warns(dg.exceptions.ApproximationWarning, match="not contained"):
        inference.anova(small, dg.GAM("~ x1 + g0").fit(TABLE, Y, W))
    with pytest.raises(ValueError, match="same rows"):
        inference.anova(small, dg.GAM("~ .").fit(TABLE, Y))


def test_a_spline_has_the_bayesian_band():
    (spline, root), model = cubic_basis(TABLE.x0, 7), dg.GAM("~ s(x0, k=7, lam=0.5)").fit(TABLE, Y)
    X = spline(TABLE.x0)
    variances = np.diag(X @ np.linalg.solve(X.T @ X + 0.5 * root.T @ root, X.T))
    close(model.predict_interval(TABLE).std_error, np.sqrt(model.dispersion_ * variances))
    close(model.leverage_, variances)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_a_smooth_terms_p_value_does_not_depend_on_units(scale):
    found = [
        inference.term_tests(dg.GAM("~ s(x0) + s(x1)").fit(TABLE, c * Y)).p_value
        for c in (1, scale)
    ]
    np.testing.assert_allclose(*found, rtol=1e-3)


@pytest.mark.parametrize(
    "model",
    [
        dg.DBLM(rel_gvar=1.0),
        dg.GAM("~ ."),
        dg.DBPLS(n_components=4),
        dg.LocalDBLM(kernel="uniform", bandwidth=99, rel_gvar=1.0),
    ],
)
def test_every_kind_of_model_gives_the_linear_models_inference(model):
    model.fit(TABLE, Y, W)
    expected = WLS.get_prediction(DESIGN[:4], weights=W[:4]).summary_frame()
    close(model.predict_interval(TABLE[:4]), expected.iloc[:, :4])
    close(
        model.predict_interval(TABLE[:4], "prediction", sample_weight=W[:4]).iloc[:, 2:],
        expected.iloc[:, 4:],
    )
    influence = sm.OLS(Y * W**0.5, DESIGN.mul(W**0.5, axis=0)).fit().get_influence()
    close(model.residuals("standardized"), influence.resid_studentized_internal)
    close(model.residuals("studentized"), influence.resid_studentized_external)
    table = model.influence()
    close(table.cooks_distance, influence.cooks_distance[0])
    close(table.dffits, influence.dffits[0])
    assert list(table.high_leverage) == list(influence.hat_matrix_diag > 10 / 90)
    close(inference.dispersion_interval(model), WLS.ssr / stats.chi2.ppf([0.975, 0.025], 85))
    close(model.aicc_, WLS.aic + 2 + 2 * 6 * 7 / 83)


@pytest.mark.parametrize(
    ("family", "law"),
    [
        ("poisson", lambda mu, m: stats.poisson(mu)),
        ("gamma", lambda mu, m: stats.gamma(1 / m.dispersion_, scale=mu * m.dispersion_)),
        (
            "negative_binomial",
            lambda mu, m: stats.nbinom(m.family_.theta, 1 / (1 + mu / m.family_.theta)),
        ),
    ],
)
def test_prediction_intervals_approach_the_responses_quantiles(family, law):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.uniform(size=20_000)})
    model = dg.GAM("~ x", family=family, link="log").fit(
        X, 1 + rng.negative_binomial(9, 9 / (9 + np.exp(4 + X.x)))
    )
    table = model.predict_interval(X[:3], "prediction")
    close(table[["lower", "upper"]].T, law(table["mean"], model).ppf([[0.025], [0.975]]), 0.04)


@pytest.mark.parametrize(
    "formula", ["~ linear(x0, penalty=Lasso(1))", "~ s(x0, constraint='convex')", None]
)
def test_models_without_theory_point_to_the_bootstrap(formula):
    model = dg.GAM(formula or "~ x0", family="gaussian" if formula else "quantile").fit(TABLE, Y)
    for call in (
        model.coef_table,
        lambda: model.predict_interval(TABLE),
        lambda: inference.term_tests(model),
    ):
        with pytest.raises(ValueError, match="dg.inference.bootstrap"):
            call()
    assert "Std. error" not in str(model.summary())
    assert np.isfinite(model.influence().cooks_distance).all()
