"""Coefficients, loadings and VIP, against scikit-learn's PLS on columns prepared by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import make_lsq_spline
from scipy.linalg import sqrtm
from scipy.spatial.distance import pdist, squareform
from sklearn.cross_decomposition import PLSRegression

import distglm as dg
from distglm.exceptions import DataWarning
from distglm.metrics import Functional, Pairwise, WeightedSum
from tests.spectra import GRID, literal_vip, same_up_to_signs, spectra

X, Y = spectra(40)
y = Y["fat"]
NEW = spectra(6, seed=1)[0]
FEW = X.iloc[:, 3::6] * [1, 10, 0.1, 5, 2]


def reference(columns, size=3, response=y):
    return PLSRegression(size, scale=False).fit(np.asarray(columns), response)


def splines(curves, n_basis):
    knots = np.pad(np.linspace(GRID[0], GRID[-1], n_basis - 2), 3, mode="edge")
    return make_lsq_spline(GRID, np.asarray(curves).T, knots)


def test_euclidean_results_are_those_of_ordinary_pls():
    model, expected = dg.DBPLS(n_components=3).fit(X, y), reference(X)
    np.testing.assert_allclose(model.coefficients_, expected.coef_[0], rtol=1e-9)
    assert model.intercept_ == pytest.approx(expected.predict(np.zeros((1, 30)))[0])
    same_up_to_signs(model.loadings_, expected.x_loadings_)
    np.testing.assert_allclose(model.vip_, literal_vip(expected), rtol=1e-9)
    for result in (model.coefficients_, model.loadings_, model.vip_):
        assert list(result.index) == list(X.columns)


def standardised(table):
    return (table / table.std()).to_numpy()


def whitened(table):
    return standardised(table) @ np.linalg.inv(sqrtm(table.corr().to_numpy()).real)


@pytest.mark.parametrize(
    ("metric", "prepare", "size"),
    [
        ("seuclidean", standardised, 3),
        # Whitened columns leave nothing for a second component.
        ("mahalanobis", whitened, 1),
        (Pairwise("minkowski", {"w": [4.0, 1, 9, 1, 0]}), lambda t: t * [2, 1, 3, 1, 0], 3),
        (
            WeightedSum([(slice(2), "euclidean", 4), (slice(2, 5), "seuclidean")]),
            lambda t: np.hstack([2 * t.iloc[:, :2], standardised(t.iloc[:, 2:])]),
            3,
        ),
    ],
)
def test_a_linear_metric_is_pls_on_the_columns_that_it_compares(metric, prepare, size):
    model = dg.DBPLS(metric, n_components=size).fit(FEW, y)
    expected = reference(prepare(FEW), size)
    same_up_to_signs(model.loadings_, expected.x_loadings_)
    np.testing.assert_allclose(model.vip_, literal_vip(expected), atol=1e-8)
    by_hand = model.intercept_ + FEW @ model.coefficients_
    np.testing.assert_allclose(by_hand, expected.predict(np.asarray(prepare(FEW))))


@pytest.mark.parametrize("order", [0, 1, 2])
def test_a_functional_metric_is_pls_on_the_finely_sampled_derivative(order):
    model = dg.DBPLS(Functional(order, 12, GRID), n_components=3).fit(X, y)
    # Simpson's rule on a grid that holds the measured points.
    fine = np.linspace(GRID[0], GRID[-1], 29 * 90 + 1)
    rule = np.r_[1, np.tile([4, 2], len(fine) // 2)[:-1], 1] * (fine[1] - fine[0]) / 3
    sampled = [splines(t, 12)(fine, order).T * np.sqrt(rule) for t in (X, NEW)]
    expected = reference(sampled[0])
    by_hand = model.intercept_ + NEW @ model.coefficients_
    np.testing.assert_allclose(by_hand, expected.predict(sampled[1]), rtol=1e-6)
    on_grid = np.sqrt(rule)[::90, None]
    same_up_to_signs(model.loadings_, expected.x_loadings_[::90] / on_grid, 1e-6)
    weights = expected.x_weights_[::90] / on_grid
    np.testing.assert_allclose(model.vip_, literal_vip(expected, weights), atol=1e-6)


def test_a_weight_counts_as_repeats_and_an_offset_stays_out():
    weights, offset = np.tile([1, 0, 3, 2], 10), np.linspace(0, 5, 40)
    model = dg.DBPLS(n_components=3).fit(X, y + offset, weights, offset)
    rows = np.repeat(np.arange(40), weights)
    expected = reference(X.iloc[rows], response=y.iloc[rows])
    np.testing.assert_allclose(model.coefficients_, expected.coef_[0], rtol=1e-8)
    same_up_to_signs(model.loadings_, expected.x_loadings_)
    np.testing.assert_allclose(model.vip_, literal_vip(expected), rtol=1e-8)


def test_a_category_has_a_coefficient_for_each_level():
    table = FEW.assign(batch=np.tile(list("abcd"), 10))
    model, dummies = dg.DBPLS(n_components=3).fit(table, y), pd.get_dummies(table, dtype=float)
    assert list(model.vip_.index[-4:]) == [f"batch[{level}]" for level in "abcd"]
    np.testing.assert_allclose(model.coefficients_, reference(dummies).coef_[0])
    np.testing.assert_allclose(model.vip_, literal_vip(reference(dummies)))


def test_columns_in_two_groups_or_in_none():
    groups = [(slice(20), Functional(1)), (slice(10, 25), "euclidean", 0.01)]
    model = dg.DBPLS(WeightedSum(groups), n_components=4).fit(X, y)
    np.testing.assert_allclose(model.intercept_ + NEW @ model.coefficients_, model.predict(NEW))
    assert not model.coefficients_.iloc[25:].any()
    assert list(model.vip_.loc[2].index) == list(X.columns[10:25])


def test_a_transformation_that_is_not_linear_has_loadings_but_no_coefficients():
    positive = np.exp(X)
    model = dg.DBPLS("aitchison", n_components=3).fit(positive, y)
    expected = reference(X.sub(X.mean(axis=1), axis=0))
    same_up_to_signs(model.loadings_, expected.x_loadings_)
    np.testing.assert_allclose(model.vip_, literal_vip(expected))
    with pytest.raises(ValueError, match=r"Aitchison distance .* not linear"):
        _ = model.coefficients_


@pytest.mark.parametrize("name", ["coefficients_", "intercept_", "loadings_", "vip_"])
@pytest.mark.parametrize(
    ("metric", "data", "cause"),
    [
        ("gower", X, "Gower distance has no coordinates"),
        (Pairwise("minkowski", {"p": 3}), X, "minkowski distance has no coordinates"),
        (WeightedSum([(slice(5), "euclidean"), (slice(5, 9), "manhattan")]), X, "Manhattan"),
        ("precomputed", squareform(pdist(X)), "fitted on a matrix"),
    ],
    ids=["gower", "minkowski", "sum", "matrix"],
)
def test_a_metric_without_coordinates_says_so(metric, data, cause, name):
    model = dg.DBPLS(metric).fit(data, y)
    with pytest.raises(ValueError, match=cause):
        getattr(model, name)
    assert not hasattr(model, name)


def collinear():
    rng = np.random.default_rng(0)
    return rng.normal(size=(40, 1)) + 1e-5 * rng.normal(size=(40, 8))


@pytest.mark.filterwarnings("ignore:Only . components? can be found")
def test_mahalanobis_on_nearly_collinear_columns_is_least_squares():
    design = np.insert(collinear(), 0, 1.0, axis=1)
    expected = np.linalg.lstsq(design, y, rcond=None)[0]
    model = dg.DBPLS("mahalanobis", n_components=8).fit(collinear(), y)
    np.testing.assert_allclose(model.fitted_values_, design @ expected, atol=1e-4)
    np.testing.assert_allclose(model.coefficients_, expected[1:], rtol=1e-3)
    assert dg.DBLM("mahalanobis", rel_gvar=1).fit(collinear(), y).eff_rank_ == 8


def test_an_old_fit_whose_components_are_rounding_has_no_coefficients(monkeypatch):
    with monkeypatch.context() as patch:
        # The distances then come from SciPy's own sums, as in file format 1.
        patch.setattr(dg.metrics.Pairwise, "whitening", lambda self: None)
        model = dg.DBPLS("mahalanobis", n_components=3).fit(collinear(), y)
    with pytest.raises(ValueError, match="nearly collinear"):
        _ = model.coefficients_


def test_a_file_without_rows_keeps_the_coefficients_and_vip(tmp_path):
    model = dg.DBPLS(Functional(1), n_components=3).fit(X, y)
    dg.save(model, tmp_path / "model.dgm", training_rows=False)
    loaded = dg.load(tmp_path / "model.dgm")
    np.testing.assert_allclose(loaded.intercept_ + NEW @ loaded.coefficients_, model.predict(NEW))
    np.testing.assert_allclose(loaded.vip_, model.vip_)
    with pytest.raises(ValueError, match="without its training rows"):
        _ = loaded.loadings_


def test_uneven_wavelengths_in_a_header_are_not_taken_as_even_in_silence():
    with pytest.warns(DataWarning, match="unevenly spaced"):
        Functional().fit(X.set_axis([str(j * j) for j in range(30)], axis=1))
