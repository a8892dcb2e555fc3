"""Cross-validation of a DBPLS of several responses, against scikit-learn's."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.cross_decomposition import PLSRegression
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import KFold, cross_val_predict

import distglm as dg

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(30, 4)), RNG.permutation(30) // 2, list("pqrs"))
Y = pd.DataFrame({"a": X.p + RNG.normal(size=30), "b": 5 * X.q + RNG.normal(size=30)})
FOLDS = KFold(4, shuffle=True, random_state=1)
EXPECTED = cross_val_predict(PLSRegression(2, scale=False, tol=1e-20), X, Y, cv=FOLDS)


def test_each_response_and_their_sum():
    found = dg.inference.cross_validate(dg.DBPLS(n_components=2).fit(X, Y), FOLDS)
    errors = ((Y - EXPECTED) ** 2).mean()
    nulls = ((Y - cross_val_predict(DummyRegressor(), X, Y, cv=FOLDS)) ** 2).mean()
    np.testing.assert_allclose(found.predictions["predicted"], EXPECTED, atol=1e-7)
    pd.testing.assert_frame_equal(found.predictions["observed"], Y)
    assert (found, found.null_deviance) == pytest.approx((errors.sum(), nulls.sum()))
    for name in Y:
        assert found.responses[name].explained == pytest.approx(1 - errors[name] / nulls[name])
    with pytest.raises(ValueError, match=r"responses\[name\]"):
        dg.inference.lift_table(found)


def test_on_a_matrix_and_after_a_formula_has_dropped_a_row():
    matrix = dg.Dist(cdist(X, X))
    on_matrix = dg.DBPLS("precomputed", n_components=2).fit(matrix, Y.to_numpy())
    data = pd.concat([X[:1], X.assign(a=Y.a, b=Y.b)])
    with pytest.warns(dg.exceptions.DataWarning):
        by_formula = dg.dbplsr("cbind(a, b) ~ p + q + r + s", data, ncomp=2)
    for model, given in (on_matrix, matrix), (by_formula, None):
        found = dg.inference.cross_validate(model, FOLDS, X=given)
        np.testing.assert_allclose(found.predictions["predicted"], EXPECTED, atol=1e-7)
