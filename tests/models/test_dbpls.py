import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.cross_decomposition import PLSRegression

import distglm as dg
from distglm.exceptions import SelectionWarning
from tests import literal, samples
from tests.checks import close

RNG = np.random.default_rng(0)
X, NEW = np.split(RNG.normal(size=(66, 90)).cumsum(axis=1), [60])
Y = X[:, 10] - X[:, 70] / 3 + RNG.normal(size=60)


@pytest.mark.parametrize("k", [1, 4, 15])
def test_euclidean_distances_give_ordinary_pls(k):
    expected = PLSRegression(k, scale=False).fit(X, Y)
    model = dg.DBPLS(n_components=k).fit(X, Y)
    close(model.predict(NEW), expected.predict(NEW))
    signs = np.sign((model.scores_ * expected.x_scores_).sum(axis=0))
    close(model.transform(NEW) * signs, expected.transform(NEW))
    explained = (expected.x_scores_**2).sum(axis=0) * (expected.x_loadings_**2).sum(axis=0)
    close(model.explained_variability_, explained / (60 * X.var(axis=0).sum()))
    close(model.explained_response_.sum(), expected.score(X, Y))
    close(dg.dbplsr(dg.Dist(cdist(X, X)), Y, ncomp=k).predict(cdist(NEW, X)), expected.predict(NEW))


@pytest.mark.parametrize("n", [80, 600])
def test_gower_with_weights_is_the_definition(n):
    table = samples.mixed_table(n)
    y, w = (
        samples.response(table, "gaussian"),
        np.resize([1, 2, 5], n) / np.resize([1, 2, 5], n).sum(),
    )
    table = samples.with_gaps(table, 0.05)
    gram, residual = literal.Step.of(literal.gower(table), w, rank=1).gram, y - w @ y
    for _ in range(4):
        score = gram @ (w * residual)
        away = np.eye(n) - np.outer(score, w * score) / (w @ score**2)
        gram, residual = away @ gram @ away.T, away @ residual
    model = dg.DBPLS("gower", n_components=4).fit(table, y, w)
    close(model.fitted_values_, y - residual)
    close(model.predict(table), y - residual)
    assert ("structured Gower" in str(model.summary())) == (n == 600)


@pytest.mark.parametrize("method", ["ocv", "GCV", "aic", "bic"])
def test_a_criterion_picks_the_number_of_components(method):
    X, y = np.random.default_rng(1).normal(size=(60, 8)) * np.arange(1, 9), Y
    y = y + X[:, 0] * 5
    model = dg.DBPLS(n_components=8, method=method).fit(X, y)
    each = [getattr(dg.DBPLS(n_components=k).fit(X, y), f"{method.lower()}_") for k in range(1, 9)]
    assert model.n_components_ == 1 + np.argmin(each)
    rss = ((y - PLSRegression(3, scale=False).fit(X, y).predict(X)) ** 2).sum()
    close(model.selection_.gcv[3], 60 * rss / 57**2)


def test_running_out_of_components():
    with pytest.warns(SelectionWarning, match="Only 3 components"):
        model = dg.DBPLS(n_components=6).fit(X[:, :3], Y)
    close(model.fitted_values_, dg.DBLM(rel_gvar=1.0).fit(X[:, :3], Y).fitted_values_)
    close(dg.DBPLS().fit(X, np.full(60, 0.1)).predict(NEW), np.full(6, 0.1))
    with pytest.warns(SelectionWarning, match="keep falling .* Use method=.cv."):
        dg.DBPLS(n_components=2, method="gcv").fit(X, Y)
