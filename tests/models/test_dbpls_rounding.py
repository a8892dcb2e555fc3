"""PLS makes no components of rounding error once the real ones are spent."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.linear_model import LinearRegression

import distglm as dg
from distglm.exceptions import SelectionWarning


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
