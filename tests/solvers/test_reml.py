"""REML's optimum, large random effects and the corrected AIC, against dense matrices."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import distglm as dg
from distglm.terms import _layout
from tests import dense_reml


def bumps(u):
    return 0.2 * u**11 * (10 * (1 - u)) ** 6 + 10 * (10 * u) ** 3 * (1 - u) ** 10


def drawn(family, eta, rng):
    if family == "gaussian":
        return rng.normal(eta)
    return rng.poisson(np.exp(eta)) if family == "poisson" else rng.binomial(1, special.expit(eta))


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
@pytest.mark.parametrize("seed", range(3))
def test_a_skewed_covariate_gets_the_lowest_of_the_minima(family, seed):
    rng = np.random.default_rng(seed)
    u = rng.random(300)
    x, y = np.exp(12 * u), drawn(family, bumps(u) / 3 - 1, rng)
    lams = dg.GAM("y ~ s(x)", family=family).fit({"x": x, "y": y}).smoothing_parameters_
    terms = [dense_reml.spline_columns(x)]
    scores = [dense_reml.fit(terms, [lam], y, family)[0] for lam in np.exp(np.arange(-4, 44))]
    assert dense_reml.fit(terms, lams, y, family)[0] < min(scores) + 1e-3


def test_a_binomial_curve_does_not_stop_at_a_straight_line():
    rng = np.random.default_rng(5)
    table = pd.DataFrame(rng.random((100, 4)), columns=list("abcd"))
    eta = 2 * np.sin(np.pi * table.a) + np.exp(2 * table.b) + bumps(table.c)
    model = dg.GAM("~ s(a) + s(b) + s(c) + s(d)", family="binomial")
    model.fit(table, drawn("binomial", (eta - 5) / 2, rng))
    # mgcv 1.8-41.
    assert model.term_edf_["s(c)"] == pytest.approx(4.579, abs=0.01)


def grouped(family):
    rng = np.random.default_rng(0)
    g, h, x = rng.integers(0, 60, 400), rng.integers(0, 25, 400), rng.random(400)
    # A slope on signs makes some cross-products exactly zero.
    z = rng.choice([-1.0, 1.0], 400)
    eta = np.sin(5 * x) + (rng.normal(size=60)[g] + rng.normal(size=25)[h]) / 2
    eta += (rng.normal(size=60)[g] * z + rng.normal(size=12)[g // 5]) / 2
    return pd.DataFrame({"g": g, "h": h, "b": g // 5, "x": x, "z": z, "y": drawn(family, eta, rng)})


EFFECTS = {
    "(1|g)": lambda d: [(d.g,)],
    "(0+z|g)": lambda d: [(d.g, d.z)],
    "(1|h) + (1|g)": lambda d: [(d.h,), (d.g,)],
    "(1|b) + (1|g)": lambda d: [(d.b,), (d.g,)],
    "(1|g) + (0+z|g) + (1|h)": lambda d: [(d.g,), (d.g, d.z), (d.h,)],
}


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("effects", EFFECTS)
def test_sparse_random_effects_are_at_the_dense_optimum(effects, family, monkeypatch):
    monkeypatch.setattr(_layout, "LARGE_CATEGORY", 20)
    data = grouped(family)
    model = dg.GAM(f"y ~ s(x) + {effects}", family=family).fit(data)
    random = [dense_reml.indicators(*each) for each in EFFECTS[effects](data)]
    terms, logs = [dense_reml.spline_columns(data.x), *random], np.log(model.smoothing_parameters_)
    _, means, freedom = dense_reml.fit(terms, np.exp(logs), data.y, family)
    assert_allclose(model.fitted_values_, means, rtol=1e-5, atol=1e-6)
    assert model.edf_ == pytest.approx(freedom.sum(), abs=1e-3)
    slopes = optimize.approx_fprime(
        logs, lambda logs: dense_reml.fit(terms, np.exp(logs), data.y, family)[0], 1e-4
    )
    assert np.abs(slopes).max() < 0.02


@pytest.mark.parametrize("smoothing", ["reml", "gcv"])
def test_sparse_and_dense_routes_agree(smoothing, monkeypatch):
    data, formula = grouped("poisson"), "y ~ s(x) + (1|g) + (0+z|g) + (1|h)"
    dense = dg.GAM(formula, family="poisson", smoothing=smoothing).fit(data)
    monkeypatch.setattr(_layout, "LARGE_CATEGORY", 20)
    held_apart = dg.GAM(formula, family="poisson", smoothing=smoothing).fit(data)
    assert_allclose(held_apart.term_edf_, dense.term_edf_, atol=0.02)
    assert held_apart.aic_ == pytest.approx(dense.aic_, abs=0.02)
    assert_allclose(held_apart.predict_interval(data), dense.predict_interval(data), rtol=2e-3)
    assert_allclose(held_apart.predict_terms(data), dense.predict_terms(data), atol=2e-3)


def test_curves_with_one_id_minimise_the_criterion_together():
    rng = np.random.default_rng(0)
    x, z = np.linspace(0, 1, 200), rng.permutation(np.linspace(0, 1, 200))
    y = rng.normal(3 * np.sin(8 * x) + z**2)
    model = dg.GAM("y ~ s(x, id=1) + s(z, id=1)").fit({"x": x, "z": z, "y": y})
    terms = [dense_reml.spline_columns(x), dense_reml.spline_columns(z)]
    best = optimize.minimize_scalar(
        lambda log: dense_reml.fit(terms, np.exp([log, log]), y, "gaussian")[0], bounds=(-12, 0)
    )
    means = dense_reml.fit(terms, np.exp([best.x, best.x]), y, "gaussian")[1]
    assert_allclose(model.fitted_values_, means, atol=2e-3)


def test_aic_allows_for_the_choice_of_smoothing():
    data = grouped("poisson")
    model = dg.GAM("y ~ s(x) + (1|h)", family="poisson").fit(data)
    first, second = model.smoothing_parameters_
    terms = [dg.terms.Spline("x", lam=first), dg.terms.Random("h", lam=second)]
    known = dg.GAM(terms=terms, family="poisson").fit(data, data.y)
    # mgcv 1.8-41, with and without the smoothing parameters given.
    assert known.aic_ == pytest.approx(1679.235, abs=0.01)
    # A part of mgcv's correction depends on its basis, so the two are only close.
    assert model.aic_ == pytest.approx(1680.733, abs=0.25)


@pytest.mark.parametrize("seed", [0, 2, 11])
def test_curves_that_separate_the_classes_are_avoided_or_reported(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.random((120, 4)))
    y = drawn("binomial", 6 * np.sin(6 * table[0]) + 3 * table[1] - 1.5, rng)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = dg.GAM(terms=list(map(dg.terms.Spline, table)), family="binomial").fit(table, y)
    expected = [dg.exceptions.SeparationWarning] if model.deviance_ < 1 else []
    assert [warning.category for warning in caught] == expected
    assert seed == 0 or model.deviance_ > 5
