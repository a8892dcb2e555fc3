"""Counts without stripes, squared residuals, and limits that extreme values do not stretch."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import distglm as dg
from distglm import plots
from distglm.inference._record import record_of
from distglm.plots._rows import is_discrete
from tests.plots.drawn import labels, line, marked, points, titles

N = 80
RNG = np.random.default_rng(2)
X = pd.DataFrame({"x": RNG.uniform(-1, 1, N)})
COUNTS = RNG.poisson(np.exp(X.x))
WEIGHTS = RNG.uniform(0.5, 2, N)


def test_counts_get_quantile_residuals_and_calibration_unless_told_otherwise():
    model = dg.DBGLM("poisson", eff_rank=1).fit(X, COUNTS)
    first, qq, third, _, leverage, _ = model.plot().axes
    law = stats.poisson(sm.GLM(COUNTS, sm.add_constant(X), sm.families.Poisson()).fit().mu)
    for ax in first, leverage:
        within = (stats.norm.cdf(points(ax)[1]) - law.cdf(COUNTS - 1)) / law.pmf(COUNTS)
        assert -1e-3 < within.min() < 0.1 < 0.9 < within.max() < 1.001
    assert_allclose(*line(qq, "reference"))
    assert third.get_title("left").startswith("Calibration")
    classic = plots.diagnostics(model, kind="deviance")
    assert titles(classic)[2] == "Scale-location"
    assert_allclose(points(classic.axes[0])[1], model.residuals("deviance"))


@pytest.mark.parametrize(
    ("family", "y", "weights", "expected"),
    [
        ("binomial", COUNTS > 0, None, True),
        ("binomial", np.minimum(COUNTS, 3) / 3, np.full(N, 3), True),
        ("quasipoisson", COUNTS / WEIGHTS, WEIGHTS, True),
        (dg.families.Tweedie(1.5), COUNTS * WEIGHTS, None, True),
        ("quasipoisson", COUNTS * WEIGHTS, None, False),
        ("quasibinomial", WEIGHTS / 2, None, False),
        ("gaussian", COUNTS, None, False),
    ],
)
def test_only_a_response_with_a_discrete_law_gets_them(family, y, weights, expected):
    model = dg.DBGLM(family, eff_rank=1).fit(X, y, weights)
    assert is_discrete(record_of(model)) == expected


def test_squared_residuals_beside_the_variance_that_the_family_assumes():
    y = np.exp(X.x) * RNG.uniform(0.5, 1.5, N)
    family = sm.families.Gamma(sm.families.links.Log())
    peer = sm.GLM(y, sm.add_constant(X), family, var_weights=WEIGHTS).fit(tol=1e-12)
    model = dg.GAM("~ x", family="gamma", link="log").fit(X, y.rename("cost"), WEIGHTS)
    (ax,) = plots.squared_residuals(model).axes
    assert_allclose(points(ax), [peer.mu, WEIGHTS * peer.resid_response**2], atol=1e-5)
    means, variances = line(ax, "assumed")
    assert_allclose(variances, peer.scale * means**2, 1e-5)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Fitted cost", "Squared residual × weight")


@pytest.mark.parametrize("plot", [plots.residuals_vs_fitted, plots.normal_qq])
def test_one_huge_residual_is_marked_on_the_edge(plot):
    y = X.x + RNG.normal(size=N)
    assert not marked(plot(dg.DBLM(eff_rank=1).fit(X, y)).axes[0], "off")
    model = dg.DBLM(eff_rank=1).fit(X, y + 100 * (X.index == 7))
    (ax,) = plot(model, kind="response", n_labels=1).axes
    *rest, huge = np.sort(model.residuals("response"))
    assert_allclose(np.sort(points(ax)[1]), rest)
    assert rest[-1] < ax.get_ylim()[1] < rest[-1] + 1
    assert line(ax, "off")[1] == ax.get_ylim()[1]
    assert labels(ax) == [f"1 row off the plot: up to {huge:.3g}", "7"]


def test_one_huge_fitted_value_is_marked_on_the_edge():
    table = X.assign(x=X.x.mask(X.index == 7, -500.0))
    model = dg.DBLM(eff_rank=1).fit(table, table.x + RNG.normal(size=N))
    (ax,) = plots.observed_vs_fitted(model, n_labels=0).axes
    assert min(ax.get_xlim()[0], ax.get_ylim()[0]) > -5
    assert labels(ax) == [f"1 row off the plot: left to {model.fitted_values_[7]:.3g}"]


def test_the_first_ranks_do_not_flatten_a_search():
    table = RNG.normal(size=(N, 12)) * np.r_[9, 8, 7, np.ones(9)]
    model = dg.DBLM(full_search=True).fit(table, table[:, :3].sum(axis=1) + RNG.normal(size=N))
    (ax,), scores = plots.selection(model).axes, model.selection_["ocv"]
    low, high = ax.get_ylim()
    assert low < scores.min() < scores.median() < high < scores[2] / 2
    assert list(line(ax, "off")[0]) == list(scores.index[scores > high])
    assert labels(ax)[0].endswith(f"off the plot: up to {scores.max():.3g}")


def test_every_panel_of_a_model_of_labels_names_its_class():
    model = dg.DBGLM("binomial", eff_rank=1).fit(X, np.where(COUNTS > 0, "claim", "none"))
    figure = model.plot(["normal_qq", "effects", "importances", "spectrum", "calibration"])
    assert [title.count("'none' against 'claim'") for title in titles(figure)] == [1] * 5
