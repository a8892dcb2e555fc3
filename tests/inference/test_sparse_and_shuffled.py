"""Tests and paths on sparse amounts, shuffled rows and columns of very unequal size."""

import numpy as np
import pandas as pd
import pytest

import distglm as dg
from distglm.exceptions import SelectionWarning


def test_the_dispersion_of_sparse_amounts_is_seldom_far_too_low():
    found = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        # Tweedie with power 1.5, mean 1 and dispersion 20 over the exposure.
        exposure = rng.uniform(0.05, 1, 2000)
        y = rng.gamma(rng.poisson(exposure / 10), 10 / exposure)
        model = dg.GAM("~ x", family="tweedie").fit({"x": rng.normal(size=2000)}, y, exposure)
        found.append(model.dispersion_)
    assert 16.5 < min(found) < 20 < np.median(found) < 25


def test_numbered_rows_are_found_in_the_table_that_they_came_from():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(60, 3)), columns=["x", "z", "y"]).eval("y = y + z")
    part = data[data.x > -1]
    null = dg.GAM("y ~ x").fit(part)
    whole, own = (dg.inference.distance_test(null, "euclidean", t[["z"]]) for t in (data, part))
    assert whole.p_value == own.p_value < 1e-3


def wide():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(60, 120))).add_prefix("v")
    terms = [dg.terms.Linear(list(X), penalty=dg.penalties.Lasso(1.0))]
    return X, X.v0 - X.v1 + X.v2 / 2 + rng.normal(size=60), terms


def test_one_huge_column_does_not_end_the_path_before_the_others():
    X, y, terms = wide()
    model = dg.GAM(terms=terms, penalty_scale="cv").fit(X.assign(v50=1e5 * X.v50), y)
    assert model.coef_[0] > 0.3
    assert model.coef_[1] < -0.3


def test_a_path_stops_where_the_precision_runs_away():
    X, y, terms = wide()
    with pytest.warns(SelectionWarning) as caught:
        dg.GAM(terms=terms, family="betar", penalty_scale="cv").fit(X, 1 / (1 + np.exp(-y / 2)))
    assert "cannot be estimated" in str(caught[0].message)
