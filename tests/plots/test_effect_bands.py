"""Partial dependence with its band, and importances, for models that are not adaptive."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime

import distglm as dg
from distglm import plots
from distglm.inference._record import record_of
from distglm.plots._shares import shares_of
from tests.plots.drawn import band, labels, line, marked, titles

N = 60
RNG = np.random.default_rng(1)
X = pd.DataFrame({"a": RNG.uniform(-1, 1, N), "b": RNG.uniform(-1, 1, N)})
WEIGHTS, OFFSET = RNG.uniform(0.5, 2, N), RNG.normal(0, 0.3, N)
Y = RNG.gamma(5, np.exp(X.a - 0.5 * X.b + OFFSET) / 5)


@pytest.mark.parametrize(
    "model",
    [dg.DBGLM("gamma", link="log", eff_rank=2), dg.GAM("~ a + b", family="gamma", link="log")],
    ids=["DBGLM", "GAM"],
)
def test_the_band_is_the_delta_method_on_statsmodels_covariance(model):
    family = sm.families.Gamma(sm.families.links.Log())
    peer = sm.GLM(Y, sm.add_constant(X), family, OFFSET, var_weights=WEIGHTS).fit(tol=1e-12)
    (ax,) = plots.effects(model.fit(X, Y, WEIGHTS, OFFSET), "a", level=0.9).axes
    x, y = line(ax, "effect")

    def log_means(coef):
        each = np.exp(coef[0] + coef[1] * x[:, None] + coef[2] * X.b.to_numpy())
        return np.log(each @ WEIGHTS / WEIGHTS.sum())

    coef = peer.params.to_numpy()
    slopes = approx_fprime(coef, log_means, centered=True)
    reach = stats.t.ppf(0.95, N - 3) * np.sqrt(
        np.diag(slopes @ peer.cov_params().values @ slopes.T)
    )
    assert_allclose(np.log(y), log_means(coef), atol=1e-3)
    assert_allclose(np.log(band(ax) / y), [-reach, reach], 1e-3)
    assert (ax.get_ylabel(), ax.get_title("right")) == ("Mean y at offset 0", "90 % band")


def test_of_one_column_the_band_is_the_interval_of_a_prediction():
    table = X.assign(y=Y, g=np.arange(N) % 4)
    for model in dg.GAM("y ~ s(a, k=5)").fit(table), dg.dblm("y ~ a", table, metric="gower"):
        (ax,) = plots.effects(model).axes
        interval = model.predict_interval({"a": line(ax, "effect")[0]})
        assert_allclose(band(ax), interval[["lower", "upper"]].T)


def test_a_local_band_is_that_of_a_weighted_sum_of_the_responses():
    table, y, weights = X[:14], Y[:14], WEIGHTS[:14]

    def fitted(response):
        return dg.LocalDBLM(bandwidth=3.0, eff_rank=1).fit(table, response, weights)

    (ax,) = plots.effects(model := fitted(y), "a").axes
    x, means = line(ax, "effect")
    at = table.assign(a=x[5])
    # The fit is linear in the response, so each unit response shows its own weight in the sum.
    sums = np.array([np.average(fitted(unit).predict(at), weights=weights) for unit in np.eye(14)])
    error = np.sqrt(model.dispersion_ * (sums**2 / weights).sum())
    assert_allclose(means[5], sums @ y)
    assert_allclose(band(ax)[1, 5] - means[5], stats.t.ppf(0.975, model.df_residual_) * error)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (dg.DBPLS(), "shaped the components"),
        (dg.GAM("~ a", family=dg.families.Quantile(0.5)), "quantile loss"),
        (dg.LocalDBGLM("gamma", link="log", bandwidth=5.0, eff_rank=1), "working weights"),
    ],
)
def test_without_a_theory_there_is_no_band_and_the_panel_says_so(model, cause):
    (ax,) = plots.effects(model.fit(X[:12], Y[:12]), "a").axes
    assert (marked(ax, "band"), ax.get_title("right")) == ([], "no band")
    with pytest.raises(ValueError, match=cause):
        plots.effects(model, level=0.9)


def test_a_long_tail_is_left_off_and_counted():
    table = X.assign(a=np.r_[X.a[1:], 40.0])
    model = dg.DBLM(eff_rank=2).fit(table, Y)
    (ax,) = plots.effects(model, "a").axes
    assert_allclose(line(ax, "effect")[0][[0, -1]], [X.a[1:].min(), X.a[1:].max()])
    assert labels(ax) == ["1 row off the plot: up to 40"]
    (ax,) = plots.effects(model, "a", tails=True).axes
    assert line(ax, "effect")[0][-1] == 40


def test_one_wide_interval_does_not_flatten_the_others():
    table = pd.DataFrame({"g": list("abc") * 20, "y": np.tile([1.0, 2, 3], 20) + X.a / 10})
    table.loc[0, "g"] = "rare"
    model = dg.GAM("y ~ g").fit(table, sample_weight=np.r_[1e-6, np.ones(N - 1)])
    (ax,) = plots.effects(model).axes
    assert_allclose(ax.get_ylim(), (0.8, 3.2), atol=0.15)
    assert labels(ax) == ["The band runs off the plot"]


def test_importances_are_sobols_total_effects_under_the_weights():
    table = X.assign(idle=RNG.normal(size=N), y=2 * X.a + X.b + 3 * X.a * X.b)
    model = dg.GAM("y ~ idle + b * a").fit(table, sample_weight=WEIGHTS)
    shares = WEIGHTS / WEIGHTS.sum()

    def variance(x):
        return shares @ (x - shares @ x) ** 2

    def total(own, slopes):
        return shares @ (slopes**2 * (variance(own) + (own - shares @ own) ** 2))

    exact = np.array([total(X.a, 2 + 3 * X.b), total(X.b, 1 + 3 * X.a), 0.0])
    (ax,) = plots.importances(model).axes
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["a", "b", "idle"]
    assert_allclose([bar.get_width() for bar in ax.patches], exact / exact.sum(), atol=0.03)


def test_a_curve_counts_as_one_predictor_and_numbered_columns_do_not():
    noise = pd.DataFrame(RNG.normal(size=(N, 14)))
    curve = (5 * X[["b"]].to_numpy() + noise / 10).add_prefix("nm")
    model = dg.DBLM(eff_rank=2).fit(curve.join(X.a), X.a + 3 * X.b)
    assert list(shares_of(record_of(model)).index) == ["nm0 to nm13", "a"]
    assert titles(plots.effects(model)) == ["a"]
    model = dg.DBLM(rel_gvar=1.0).fit(noise.add_prefix("v"), noise[13])
    assert shares_of(record_of(model))["v13"] == pytest.approx(1)


LABELS = np.digitize(X.a + np.sin(np.arange(N) ** 2), [-0.4, 0.4])


def bands(ax):
    """Of each class, the (lower, upper) ends at the left edge."""
    corners = [each.get_paths()[0].vertices for each in marked(ax, "band")]
    return [np.sort(np.unique(xy[xy[:, 0] == xy[:, 0].min(), 1])) for xy in corners]


def test_joint_classes_have_the_delta_method_on_statsmodels_covariance():
    peer = sm.MNLogit(LABELS, sm.add_constant(X.to_numpy())).fit(disp=0)
    model = dg.Classifier(dg.GAM("~ a + b", family="multinomial")).fit(X, LABELS)
    (ax,) = plots.effects(model, "a").axes
    rows = np.column_stack([np.ones(N), np.full(N, X.a.min()), X.b])

    def log_odds(coef):
        return special.logit(peer.model.predict(coef.reshape(2, 3).T, rows).mean(axis=0))

    slopes = approx_fprime(coef := peer.params.T.ravel(), log_odds, centered=True)
    reach = stats.norm.ppf(0.975) * np.sqrt(np.diag(slopes @ peer.cov_params() @ slopes.T))
    assert_allclose(special.logit(bands(ax)).T, log_odds(coef) + np.outer([-1, 1], reach), 1e-4)


def test_classes_against_the_rest_share_a_panel():
    model = dg.Classifier(dg.DBGLM("binomial", eff_rank=1)).fit(X[["a"]], LABELS)
    (ax,) = plots.effects(model).axes
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["0", "1", "2"]
    each = [part.predict_interval(X.nsmallest(1, "a")).iloc[0, 2:] for part in model.estimators_]
    assert_allclose(bands(ax), each)
