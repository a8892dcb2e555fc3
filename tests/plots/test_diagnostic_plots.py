from io import BytesIO

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot as plt
from matplotlib.collections import QuadMesh
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import NotFittedError

import distglm as dg
from distglm import plots
from distglm.plots._canvas import detached
from tests.plots.drawn import labels, line, marked, points, titles
from tests.samples import mixed_table, response

X = mixed_table(80, numeric=3, levels=()).rename(index="row {}".format)
Y = response(X, "gamma")
WEIGHTS = np.r_[0.0, 0.0, np.linspace(1, 2, 78)]


@pytest.fixture(scope="module")
def model():
    return dg.DBGLM("gamma", link="log", eff_rank=3).fit(X, Y, WEIGHTS)


@pytest.fixture(scope="module")
def reference():
    family = sm.families.Gamma(sm.families.links.Log())
    return sm.GLM(Y[2:], sm.add_constant(X[2:]), family, var_weights=WEIGHTS[2:]).fit(tol=1e-12)


@pytest.mark.parametrize(("scale", "link"), [("link", np.log), ("response", np.asarray)])
def test_residuals_of_the_weighted_rows_on_either_scale(model, reference, scale, link):
    (ax,) = plots.residuals_vs_fitted(model, scale=scale).axes
    assert_allclose(points(ax), [link(reference.mu), reference.resid_deviance], atol=2e-3)
    assert labels(ax) == list(reference.resid_deviance.abs().nlargest(3).index)


def test_figure_one_draws_the_models_results(model):
    _, qq, spread, cooks, _, observed = model.plot(n_labels=1).axes
    standardized, influence = model.residuals("standardized")[2:], model.influence()[2:]
    assert_allclose(points(qq), [stats.norm.ppf(np.arange(0.5, 78) / 78), np.sort(standardized)])
    assert_allclose(points(spread)[1] ** 2, np.abs(standardized))
    tips = np.array(cooks.collections[0].get_segments())[:, 1].T
    assert_allclose(tips, [np.arange(2, 80), influence["cooks_distance"]])
    assert labels(cooks) == [influence["cooks_distance"].idxmax()]
    assert_allclose(points(observed), [model.fitted_values_[2:], Y[2:]])


def test_points_and_contours_agree_on_cooks_distance(model):
    def cooks(leverage, residual):
        return residual**2 * leverage / (1 - leverage) / 4

    (ax,) = plots.residuals_vs_leverage(model).axes
    assert_allclose(cooks(*points(ax)), model.influence()["cooks_distance"][2:])
    for contour, text in zip(marked(ax, "contour"), ax.get_legend().get_texts(), strict=True):
        assert_allclose(cooks(*contour.get_xydata()[:200].T), float(text.get_text()))


def test_residuals_against_a_column_values_levels_and_order(model):
    residuals = model.residuals("pearson")[2:]
    for given, x in [("x1", X["x1"]), ("log(x1)", np.log(X["x1"])), (Y, Y)]:
        (ax,) = plots.residuals_vs_predictor(model, given, kind="pearson").axes
        assert_allclose(points(ax), [x[2:], residuals])
    (ax,) = plots.residuals_vs_predictor(model, ["a", "b", None, "b"] * 20, kind="pearson").axes
    assert_allclose(ax.lines[-1].get_ydata(), [residuals[2::4].mean(), residuals[1::2].mean()])
    (ax,) = plots.residuals_in_order(model, kind="pearson").axes
    assert_allclose(points(ax), [np.arange(2, 80), residuals])


def test_the_smooth_reproduces_a_straight_line(model):
    (ax,) = plots.residuals_vs_predictor(model, 2 * model.residuals()).axes
    x, y = line(ax, "trend")
    assert_allclose(y, x / 2, atol=1e-8)


def test_many_rows_are_shaded_and_none_is_lost():
    table = mixed_table(20_000, numeric=2, levels=())
    model = dg.DBLM(eff_rank=2).fit(table, response(table, "gaussian"))
    first, qq, _, cooks, *_ = plots.diagnostics(model).axes
    (mesh,) = [c for c in first.collections if isinstance(c, QuadMesh)]
    assert mesh.get_array().sum() + points(first).shape[1] == 20_000
    assert labels(first)[0] == str(np.abs(model.residuals()).argmax())
    assert_allclose(points(qq)[1, -5:], np.sort(model.residuals("standardized"))[-5:])
    spikes = np.array(cooks.collections[0].get_segments())[:, 1, 1]
    assert (len(spikes), spikes.max()) == (1000, model.influence()["cooks_distance"].max())


@pytest.mark.parametrize(
    ("formula", "options", "n_points"),
    [
        ("y ~ 1", {}, 6),
        ("y ~ g", {}, 5),
        ("y ~ C(y)", {}, 0),
        ("y ~ 1", {"family": dg.families.Quantile(0.4)}, None),
    ],
)
def test_degenerate_fits(formula, options, n_points):
    data = {"y": [1.0, 2, 4, 3, 7, 9], "g": list("aaabbc")}
    figure = plots.diagnostics(dg.GAM(formula, **options).fit(data))
    figure.draw_without_rendering()
    assert n_points in (None, points(figure.axes[4]).shape[1])


def test_users_text_is_not_mathematics():
    bad = r"$\nonsense{$"
    data = pd.DataFrame({bad: X["x0"], "g": [bad, "_b"] * 40}).rename(index=lambda row: bad + row)
    terms = [dg.terms.Spline(bad, by="g"), dg.terms.Categorical("g")]
    model = dg.GAM(terms=terms).fit(data, Y)
    figure = model.plot()
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(image := BytesIO(), format="svg")
    for text in (f">{bad}<", ">_b<", f">{bad}row "):
        assert text in image.getvalue().decode()


def test_given_axes_are_used_and_no_figure_is_left_behind(model):
    figure = plt.figure()
    axes = figure.subfigures(1, 2)[0].subplots(1, 2)
    assert plots.overview(model, ["spectrum", "normal_qq"], axes=axes) is figure
    assert titles(figure) == ["Spectrum", "Normal Q-Q"]
    with pytest.raises(ValueError, match="6 panels"):
        model.plot(axes=axes)
    with pytest.raises(ValueError, match="no PLS scores"):
        model.plot("pls_scores")
    with detached():
        plots.normal_qq(model).savefig(BytesIO())
    assert plt.get_fignums() == [figure.number]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.plot("normal_q"), "Did you mean 'normal_qq'"),
        (lambda m: m.plot(scale="log"), "Unknown scale"),
        (lambda m: m.plot(n_labels=-1), "n_labels"),
        (lambda m: plots.residuals_vs_predictor(m, "x9"), "no column 'x9'"),
        (lambda m: plots.residuals_vs_predictor(m, [1, 2]), "2 rows"),
        (lambda m: plots.principal_coordinates(m, (1, 4)), "3 dimensions"),
        (plots.selection, "only one setting"),
        (plots.terms, "no additive terms"),
        (plots.convergence, "no solver history"),
    ],
)
def test_refusals(model, call, message):
    with pytest.raises(ValueError, match=message):
        call(model)
    assert not plt.get_fignums()


def test_only_fitted_models_are_drawn():
    with pytest.raises(NotFittedError):
        plots.overview(dg.DBLM())
    with pytest.raises(TypeError, match="fitted distglm model"):
        plots.normal_qq(X)


@pytest.mark.parametrize(("backend", "stays_open"), [("inline", False), ("widget", True)])
def test_a_figure_that_a_notebook_has_shown_is_not_shown_again(backend, stays_open, monkeypatch):
    figure = dg.plots.normal_qq(dg.DBLM(eff_rank=1).fit([[0], [1], [2], [4]], [0, 2, 1, 5]))
    monkeypatch.setattr("matplotlib.get_backend", lambda: backend)
    assert figure._repr_mimebundle_(include=None, exclude=None) is None
    assert plt.fignum_exists(figure.number) == stays_open
