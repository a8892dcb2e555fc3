import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.decomposition import PCA

import distglm as dg
from distglm import plots
from tests.plots.drawn import line, points, titles
from tests.samples import mixed_table, response

pytestmark = pytest.mark.filterwarnings("ignore::distglm.exceptions.SelectionWarning")

X = mixed_table(40, numeric=4, levels=())
Y = response(X, "gaussian")
LASSO = dg.terms.Linear(list(X), penalty=dg.penalties.Lasso(1.0))


@pytest.mark.parametrize(
    ("model", "criterion"),
    [
        (dg.DBLM(), "ocv"),
        (dg.DBGLM(method="bic"), "bic"),
        (dg.DBPLS(n_components=3, method="aic"), "aic"),
        (dg.LocalDBLM(bandwidth="gcv", n_bandwidths=3, eff_rank=1), "gcv"),
        (dg.GAM(terms=[LASSO], penalty_scale="bic"), "bic"),
    ],
)
def test_every_overview_shows_its_search_with_the_best_marked(model, criterion):
    figure = model.fit(X, Y).plot()
    (ax,) = [ax for ax in figure.axes if ax.get_ylabel() == criterion.upper()]
    scores = model.selection_[criterion].sort_index()
    assert_allclose(ax.lines[0].get_xydata().T, [scores.index, scores])
    assert_allclose(line(ax, "best")[1], scores.min())


def test_a_joint_search_has_a_line_for_each_rank():
    model = dg.LocalDBLM(bandwidth="gcv", n_bandwidths=3, eff_rank=[1, 2]).fit(X, Y)
    (ax,) = plots.selection(model).axes
    scores = model.selection_["gcv"]
    assert_allclose([drawn.get_ydata() for drawn in ax.lines[:2]], scores.unstack().T)
    assert_allclose(line(ax, "best").ravel(), [model.bandwidth_, scores.min()])


def test_the_path_passes_through_the_fitted_coefficients():
    model = dg.GAM(terms=[LASSO], penalty_scale="bic").fit(X, Y + X["x0"])
    (ax,) = plots.penalty_path(model).axes
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    at = model.selection_.index.get_loc(model.penalty_scale_)
    drawn = {name: path.get_ydata()[at] for name, path in zip(names, ax.lines[1:5], strict=False)}
    assert_allclose([drawn[name] for name in model.coef_names_], model.coef_, atol=1e-5)


def test_convergence_draws_the_history():
    model = dg.GAM(terms=[LASSO], solver="admm").fit(X, Y)
    left, right = plots.convergence(model).axes
    assert_allclose(left.lines[0].get_ydata(), model.history_["objective"].dropna())
    assert_allclose(np.nan_to_num(right.lines[1].get_ydata()), model.history_["dual_residual"])
    with pytest.raises(ValueError, match="no penalty path"):
        plots.penalty_path(model)


def test_the_spectrum_goes_past_the_rank_to_negative_eigenvalues():
    centring, distances = np.eye(40) - 1 / 40, cdist(X, X, "cityblock")
    exact = np.linalg.eigvalsh(-centring @ distances**2 @ centring / 80)
    exact = exact[np.argsort(-np.abs(exact))]
    (ax,) = plots.spectrum(dg.DBLM("manhattan", eff_rank=2).fit(X, Y), 20).axes
    for sign in ("positive", "negative"):
        x, y = line(ax, sign)
        assert_allclose(y, exact[x.astype(int) - 1])
    on_matrix = dg.DBLM("precomputed", eff_rank=2).fit(distances, Y)
    assert_allclose(line(plots.spectrum(on_matrix).axes[0], "positive")[1], exact[:2])
    with pytest.raises(ValueError, match="fitted on a matrix"):
        plots.spectrum(on_matrix, 20)


def test_further_eigenvalues_continue_those_of_a_weighted_fit():
    model = dg.DBGLM("poisson", metric="gower", eff_rank=3)
    model.fit(X, response(X, "poisson"), np.arange(40))
    assert_allclose(
        line(plots.spectrum(model).axes[0], "positive")[1, :3], model.eigenvalues_, 1e-5
    )


@pytest.mark.parametrize("model", [dg.DBLM(eff_rank=3), dg.DBLM(eff_rank=1), dg.DBPLS()])
def test_euclidean_coordinates_are_principal_components(model):
    ax = plots.principal_coordinates(model.fit(X, Y), (1, 3)).axes[0]
    assert_allclose(np.abs(points(ax)), np.abs(PCA().fit_transform(X)[:, [0, 2]].T), atol=1e-9)


def test_pls():
    model = dg.DBPLS().fit(X, Y)
    scores, components, *_ = model.plot().axes
    assert_allclose(points(scores), model.scores_.T)
    assert_allclose(components.lines[1].get_ydata()[-1], 100 * model.score(X, Y))
    figure = dg.DBPLS(n_components=1).fit(X, Y).plot()
    assert titles(figure)[0] == "PLS scores"
    assert_allclose(points(figure.axes[0])[1], Y)
