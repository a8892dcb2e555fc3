import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import distglm as dg
from distglm.inference import dispersion_interval

rng = np.random.default_rng(0)
X, WEIGHTS = pd.DataFrame({"x": rng.normal(size=12)}), rng.uniform(0.5, 2, 12)


def fit(y):
    return dg.GAM("~ x").fit(X, y, WEIGHTS)


def test_one_limit_is_the_sum_of_squares_over_a_tabulated_quantile():
    y = rng.normal(size=12)
    squares = np.polyfit(X["x"], y, 1, w=WEIGHTS**0.5, full=True)[1][0]
    # The 5 % and 95 % points of χ² on ten degrees of freedom.
    assert_allclose(dispersion_interval(fit(y), limit="upper"), [0, squares / 3.940299], 1e-6)
    assert_allclose(dispersion_interval(fit(y), limit="lower"), [squares / 18.30704, np.inf], 1e-6)
    with pytest.raises(ValueError, match="limit"):
        dispersion_interval(fit(y), limit="less")


def test_the_upper_limit_covers_as_often_as_it_says():
    draws = np.random.default_rng(1).normal(size=(20_000, 12)) * np.sqrt(4 / WEIGHTS)
    squares = np.polyfit(X["x"], draws.T, 1, w=WEIGHTS**0.5, full=True)[1]
    # The limit is in proportion to the sum of squares, so one fit gives it for every draw.
    limits = dispersion_interval(fit(draws[0]), limit="upper")[1] * squares / squares[0]
    assert_allclose((limits > 4).mean(), 0.95, atol=0.005)
