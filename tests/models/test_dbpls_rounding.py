"""PLS makes no components of rounding error once the real ones are spent."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.cross_decomposition import PLSRegression
from sklearn.linear_model import LinearRegression

import distglm as dg
from distglm.exceptions import DataWarning, SelectionWarning


@pytest.mark.parametrize("route", ["coordinates", "matrix"])
def test_too_many_components_give_least_squares(route):
    """On nearly orthogonal columns PLS reaches least squares long before it has one for each."""
    rng = np.random.default_rng(0)
    X, new = rng.normal(size=(500, 30)), rng.normal(size=(20, 30))
    y = X[:, 0] + rng.normal(size=500)
    expected = LinearRegression().fit(X, y).predict(new)
    model = dg.DBPLS(n_components=30)
    if route == "matrix":
        model.set_params(metric="precomputed")
        X, new = dg.Dist(cdist(X, X)), dg.Dist(cdist(new, X))
    with pytest.warns(SelectionWarning, match="components can be found, not 30"):
        model.fit(X, y)
    np.testing.assert_allclose(model.predict(new), expected, atol=1e-3)


def test_a_constant_response_has_nothing_explained():
    X = np.random.default_rng(0).normal(size=(80, 3))
    model = dg.DBPLS(cv=3).fit(X, np.column_stack([X[:, 0], np.full(80, 0.1)]))
    assert np.isnan(model.deviance_explained_[1])
    assert not model.coefficients_[1].any()
    assert not model.selection_["rmse[1]"].any()


@pytest.mark.parametrize("seed", range(6))
def test_the_scores_of_two_classes_rise_with_the_second(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(30, 4))
    y = X[:, 0] + rng.normal(size=30) > 0
    model = dg.Classifier(dg.DBPLS(n_components=3, method="ncomp", cv=3)).fit(X, y)
    expected = dg.DBPLS(n_components=3).fit(X, y.astype(float)).scores_
    np.testing.assert_allclose(model.estimators_[0].scores_, expected, atol=1e-10)


def unequal_columns(factors):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, len(factors)))
    return X * factors, X.sum(axis=1) + rng.normal(size=100)


@pytest.mark.parametrize("options", [{}, {"method": "cv", "cv": 3}, {"method": "bic"}])
def test_columns_that_rounding_hides_are_warned_of_and_the_advice_finds_them(options):
    X, y = unequal_columns([1e9, 1, 1])
    with pytest.warns(DataWarning, match="2 columns is under a millionth"):
        dg.DBPLS(**options).fit(X, y)
    advised = dg.DBPLS().fit(X / X.std(axis=0), y).fitted_values_
    np.testing.assert_allclose(advised, PLSRegression(2).fit(X, y).predict(X))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("factors", [[1e4, 1, 1], [1, 1, 1, 1e-9], [1, 1, 0]])
def test_columns_that_rounding_does_not_harm_are_not(factors):
    X, y = unequal_columns(factors)
    expected = PLSRegression(2, scale=False).fit(X, y).predict(X)
    np.testing.assert_allclose(dg.DBPLS().fit(X + 0.1, y).predict(X + 0.1), expected, atol=1e-6)


@pytest.mark.parametrize("n_responses", [1, 2])
def test_so_is_one_among_more_wide_columns_than_there_are_components(n_responses):
    X = np.random.default_rng(0).normal(size=(1000, 19))
    y = (3 * X[:, -1:] + X[:, :n_responses]).squeeze()
    with pytest.warns(DataWarning, match="1 column is under a millionth"):
        dg.DBPLS(cv=3).fit(X * np.r_[np.full(18, 1e8), 1], y)


@pytest.mark.filterwarnings("error::distglm.exceptions.DataWarning")
def test_the_tails_of_peaks_that_the_components_hold_are_not():
    heights = np.random.default_rng(0).uniform(1, 2, (40, 2))
    peaks = np.exp(-((np.linspace(-8, 8, 60) - np.array([[-1], [1]])) ** 2))
    model = dg.DBPLS(method="cv").fit(heights @ peaks, heights[:, 0])
    np.testing.assert_allclose(model.fitted_values_, heights[:, 0])
