"""REML's exact Hessian, and the Newton search that uses it."""

import numpy as np
import pandas as pd
import pytest

import distglm as dg
from distglm.solvers.penalised import _descent, _modes, _uncertainty
from distglm.solvers.penalised._curvature import reml_curvature


def fitted(formula, family):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((500, 4)), columns=list("abcd"))
    table["g"] = rng.integers(0, 400 if formula and "|" in formula else 5, 500).astype(str)
    y = rng.poisson(np.exp(np.sin(5 * table.a) + table.b + np.cos(3 * table.c)))
    return dg.GAM(formula, family=family).fit(table, y)


@pytest.fixture
def last(monkeypatch):
    """The criterion and the smoothing parameters at which a fit ends."""
    seen = []
    monkeypatch.setattr(_modes, "freedom_of_choice", lambda *given: seen.extend(given) or 0.0)
    return seen


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize(
    ("formula", "accuracy"), [("~ te(a, b) + s(c)", 1e-6), (None, 1e-6), ("~ s(a) + (1 | g)", 0.02)]
)
def test_the_hessian_is_the_gradient_s_slope(last, formula, accuracy, family):
    fitted(formula, family)
    criterion, lams = last
    lams = np.minimum(lams, 5.0) * 1.5
    ratios = np.exp(1e-4 * np.eye(len(lams)))
    slope = criterion.with_gradient
    expected = np.array([slope(lams * r)[1] - slope(lams / r)[1] for r in ratios]) / 2e-4
    found = reml_curvature(criterion, lams, slope(lams)[1])
    np.testing.assert_allclose(found, expected, atol=accuracy * np.abs(expected).max())


def test_the_traces_of_the_aic_are_those_of_differences(last):
    fitted("~ s(a) + s(c)", "poisson")
    criterion, lams = last
    changes = np.array([[1.0, 0.0], [0.6, -0.8]]) * lams
    exact = _uncertainty._traces(criterion, lams, changes)
    rough = _uncertainty._traces_by_differences(criterion, lams, changes)
    np.testing.assert_allclose(np.hstack(exact), np.hstack(rough), rtol=2e-3)


@pytest.mark.parametrize("formula", ["~ s(a) + s(b) + te(c, d)", "~ s(a) + s(c) + (1 | g)"])
def test_newton_and_quasi_newton_searches_agree(monkeypatch, formula):
    expected = fitted(formula, "poisson").fitted_values_
    monkeypatch.setattr(_descent, "_MANY", 1)
    np.testing.assert_allclose(fitted(formula, "poisson").fitted_values_, expected, rtol=2e-3)
