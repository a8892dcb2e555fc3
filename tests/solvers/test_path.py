"""Choosing the penalties' scale: the folds, the end of the path, and BIC near interpolation."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Lasso

import distglm as dg
from distglm.exceptions import SelectionWarning
from tests.checks import close

T, P = dg.terms, dg.penalties


def sparse_truth(n, p, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    return rng, X, X[:, :3] @ [2, -1.5, 1]


def fit(X, y, criterion, penalty=P.Lasso, **options):
    size = 5 if penalty is P.GroupLasso else X.shape[1]
    terms = [T.Linear(range(j, j + size), penalty=penalty(1)) for j in range(0, X.shape[1], size)]
    return dg.GAM(terms=terms, penalty_scale=criterion, **options).fit(X, y)


@pytest.mark.parametrize("shape", [(30, 80), (200, 50)])
def test_cross_validation_by_coordinates(shape):
    rng, X, eta = sparse_truth(*shape)
    n = len(X)
    y, folds = eta + rng.normal(size=n), np.random.default_rng(0).permutation(n) % 5
    model = fit(X, y, "cv")
    table = model.selection_
    assert model.solver_ == "coordinate descent"
    assert table.index[0] == pytest.approx(1.05 * np.abs(X.T @ (y - y.mean())).max())
    for scale in table.index[[2, 5, -1]]:
        peer, errors = Lasso(scale / n, tol=1e-12, max_iter=10**5), np.empty(n)
        for out in folds == np.arange(5)[:, None]:
            errors[out] = y[out] - peer.fit(X[~out], y[~out]).predict(X[out])
        close(table.cv[scale], np.mean(errors**2), 1e-5)
        assert table.edf[scale] == pytest.approx(1 + np.count_nonzero(peer.fit(X, y).coef_), 1e-4)
    # Only a path that comes to interpolate is cut short.
    assert (len(table) < 25) == (shape[1] > n)


def test_a_scale_that_predicts_outside_the_range_is_not_chosen():
    rng, X, eta = sparse_truth(50, 100)
    model = fit(X, rng.gamma(5, np.exp(eta / 3)), "cv", family="gamma", link="inverse")
    table = model.selection_
    assert table.converged.all()
    assert np.isinf(table.cv.iloc[-1])
    assert table.cv[model.penalty_scale_] < table.cv.iloc[0]


def test_theta_is_estimated_before_many_columns_absorb_it():
    rng, X, eta = sparse_truth(60, 300)
    y = rng.poisson(np.exp(2 + eta / 3) * rng.gamma(1, 1, 60))
    model = fit(X, y, "bic", family="nb")
    assert model.selection_.edf.iloc[0] == pytest.approx(1)
    assert model.family_.theta < 2


@pytest.mark.parametrize("criterion", ["cv", "bic"])
def test_many_true_effects_are_not_taken_for_interpolation(criterion):
    rng, X, _ = sparse_truth(100, 77)
    y = X.sum(axis=1) + rng.normal(0, 1e-4, 100)
    with pytest.warns(SelectionWarning, match="smallest"):
        close(fit(X, y, criterion).coef_, np.ones(77), 0.05)


def test_the_model_is_that_of_its_scale():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.random(150), "g": np.arange(150) % 4})
    data["y"] = 3 * data.g + 0.5 * np.sin(5 * data.x) + rng.normal(size=150)
    formula = "y ~ s(x, k=6) + C(g, penalty=Ridge(1))"
    chosen = dg.GAM(formula, penalty_scale="bic").fit(data)
    again = dg.GAM(formula, penalty_scale=chosen.penalty_scale_).fit(data)
    close(chosen.coef_, again.coef_, 1e-12)
    close(chosen.smoothing_parameters_, again.smoothing_parameters_, 1e-12)


def test_the_folds_do_not_depend_on_the_chunks(monkeypatch):
    rng, X, eta = sparse_truth(90, 8)
    y = eta + 3 * rng.normal(size=90)
    monkeypatch.setattr("distglm.solvers.penalised._folds._RUN", 40)
    whole = fit(X, y, "cv", P.Ridge).selection_
    monkeypatch.setattr("distglm._core.blocks._CHUNK_ROWS", 27)
    close(fit(X, y, "cv", P.Ridge).selection_.cv, whole.cv, 1e-9)


def test_the_folds_do_not_depend_on_dasks_partitions(monkeypatch):
    dd = pytest.importorskip("dask.dataframe")
    monkeypatch.setattr("distglm.solvers.penalised._path._N_SCALES", 2)
    monkeypatch.setattr("distglm.solvers.penalised._path._SMOOTH_TOP", 1)
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(60, 2)), columns=["x", "y"])
    model = dg.GAM("y ~ linear(x, penalty=Ridge(1))", penalty_scale="cv")
    expected = model.fit(data).selection_.cv
    close(model.fit(dd.from_pandas(data, npartitions=3)).selection_.cv, expected, 1e-9)


@pytest.mark.parametrize(
    ("n", "p", "penalty", "family"),
    [
        (40, 200, P.Lasso, "gaussian"),
        (52, 50, P.Lasso, "gaussian"),
        (40, 100, P.GroupLasso, "gaussian"),
        (50, 100, P.Lasso, "gamma"),
        (60, 200, P.Lasso, "poisson"),
        (100, 200, P.Lasso, "binomial"),
    ],
)
def test_bic_finds_a_sparse_truth_among_many_columns(n, p, penalty, family):
    rng, X, eta = sparse_truth(n, p)
    y = {
        "gaussian": eta + rng.normal(0, 0.5, n),
        "gamma": rng.gamma(20, np.exp(eta / 3) / 20),
        "poisson": rng.poisson(np.exp(1 + eta / 3)),
        "binomial": rng.random(n) < 1 / (1 + np.exp(-2 * eta)),
    }[family]
    model = fit(X, y, "bic", penalty, family=family, link="log" if family == "gamma" else None)
    assert model.coef_[:3].all()
    assert model.edf_ < 0.4 * n


def test_bic_is_corrected_only_past_half_the_rows():
    rng, X, eta = sparse_truth(30, 45)
    model = fit(X, eta + rng.normal(size=30), "bic", P.Ridge)
    table, k = model.selection_, model.selection_.edf
    plain = 30 * np.log(2 * np.pi * table.deviance / 30) + 32
    close(table.bic, plain + k * np.log(30))
    close(table.bicc, plain + k * np.log(30) * np.maximum(1, k / (30 - k)))
    assert model.penalty_scale_ == table.bicc.idxmin()
    assert "chosen by BICC" in str(model.summary())
    assert "bicc" not in fit(X[:, :10], eta + rng.normal(size=30), "bic").selection_


def test_bic_stops_short_of_separation():
    _, X, eta = sparse_truth(40, 3)
    model = fit(X, eta > 0, "bic", family="binomial")
    table = model.selection_
    assert table.bic.idxmin() == table.index[-1]
    assert model.deviance_ > model.edf_
    assert list(np.sign(model.coef_)) == [1, -1, 1]


def test_bic_says_where_it_cannot_be_trusted():
    rng, X, eta = sparse_truth(30, 60)
    overdispersed = rng.poisson(np.exp(5 + eta / 3 + rng.normal(0, 0.5, 30)))
    with pytest.warns(SelectionWarning, match="not to be trusted"):
        fit(X, overdispersed, "bic", family="poisson")
    terms = [T.Linear(range(3)), T.Linear(3, penalty=P.Ridge(1))]
    with pytest.warns(dg.exceptions.DistGLMWarning) as caught:
        dg.GAM(terms=terms, family="binomial", penalty_scale="bic").fit(X, eta > 0)
    assert any("no value at any" in str(each.message) for each in caught)
