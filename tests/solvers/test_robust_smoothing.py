"""Smoothing under the quantile and Huber losses: its invariances, and sparse tails."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import distglm as dg
from distglm.families import Huber, Quantile

X = np.linspace(0, 10, 200)
Y = np.sin(X) + np.random.default_rng(0).normal(0, 0.3, 200)
LOSSES = [Quantile(0.5), Quantile(0.9), Huber(0.5), Huber(0.003)]


def fit(family, y=Y, weights=None, term="s(x, k=20)"):
    return dg.GAM(f"y ~ {term}", family=family).fit({"x": X, "y": y}, sample_weight=weights)


@pytest.mark.parametrize("family", LOSSES, ids=repr)
def test_the_scale_of_the_weights_does_not_matter(family):
    weights = np.random.default_rng(1).uniform(0.5, 2, 200)
    small, large = (fit(family, weights=weights * scale) for scale in (1e-4, 1e3))
    assert_allclose(small.fitted_values_, large.fitted_values_, atol=2e-3)
    assert 6 < small.edf_ < 14


@pytest.mark.parametrize("family", LOSSES, ids=repr)
@pytest.mark.parametrize("wild", [1e2, 1e6, 1e13])
def test_how_wild_a_response_is_does_not_matter(family, wild):
    mild, far = (fit(family, np.where(np.arange(200) == 70, value, Y)) for value in (5.0, wild))
    assert_allclose(far.fitted_values_, mild.fitted_values_, atol=0.02)
    assert far.edf_ == pytest.approx(mild.edf_, abs=0.3)


def test_a_response_that_only_looks_wild_is_fitted():
    data = pd.DataFrame({"g": np.repeat(list("ab"), [190, 10]), "y": Y + 1e7 * (X > 9.52)})
    model = dg.GAM("y ~ g", family=Quantile(0.5)).fit(data)
    medians = data.groupby("g").y.transform("median")
    assert model.deviance_ == pytest.approx((data.y - medians).abs().sum(), rel=1e-6)


@pytest.mark.parametrize("family", LOSSES, ids=repr)
def test_degrees_of_freedom_can_be_fixed(family):
    assert fit(family, term="s(x, k=20, dof=6)").edf_ == pytest.approx(7, abs=0.02)


@pytest.mark.parametrize("tau", [0.01, 0.99])
def test_an_extreme_quantile_is_smoothed(tau):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((2000, 3)))
    truth = np.sin(3 * table[0])
    model = dg.GAM(family=Quantile(tau)).fit(table, rng.normal(truth))
    # There are 28 coefficients, and 20 responses beyond the quantile.
    assert model.edf_ < 10
    assert np.sqrt(np.mean((model.fitted_values_ - truth - stats.norm.ppf(tau)) ** 2)) < 0.3


def test_counts_with_many_ties_are_smoothed():
    means = np.exp(1 + np.sin(X))
    model = fit(Quantile(0.5), np.random.default_rng(0).poisson(means))
    assert np.abs(model.fitted_values_ - stats.poisson.median(means)).mean() < 0.5


@pytest.mark.parametrize("family", LOSSES, ids=repr)
@pytest.mark.parametrize("y", [2 * X, 0 * X + 3], ids=["line", "constant"])
def test_an_exact_fit(family, y):
    assert_allclose(fit(family, y).fitted_values_, y, atol=1e-5)
