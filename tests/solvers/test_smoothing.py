"""Smoothing parameters against the criteria written out with dense matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import distglm as dg
from tests.checks import close
from tests.convex import P, T, cubic_basis

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {"x": RNG.uniform(0, 6, 200), "z": RNG.uniform(size=200), "g": RNG.integers(0, 5, 200)}
)
ETA = np.sin(1.5 * DATA.x.to_numpy())
RESPONSES = {
    "gaussian": ETA + RNG.normal(0, 0.5, 200),
    "poisson": RNG.poisson(np.exp(ETA)),
    "binomial": 1.0 * (RNG.random(200) < special.expit(2 * ETA)),
    "gamma": RNG.gamma(2, np.exp(ETA) / 2),
}


def dense_criterion(family, criterion, log_lam):
    spline, root = cubic_basis(DATA.x, 10)
    X, S, y, n = spline(DATA.x), np.exp(log_lam) * root.T @ root, RESPONSES[family], 200
    model = dg.GAM(
        terms=[T.Spline("x", lam=np.exp(log_lam))],
        family=family,
        link="log" if family == "gamma" else None,
        tol=1e-14,
    )
    mu, deviance = model.fit(DATA, y).fitted_values_, model.deviance_
    weights = {"gaussian": np.ones(n), "poisson": mu, "binomial": mu * (1 - mu), "gamma": y / mu}[
        family
    ]
    H = X.T * weights @ X
    if criterion == "gcv":
        trace = np.trace(np.linalg.solve(H + S, H))
        return deviance / (n - trace) ** 2 if family == "gaussian" else deviance + 2 * trace
    heights = model.predict_link(pd.DataFrame({"x": spline.x}))
    fit, determinants = deviance + heights @ S @ heights, np.linalg.slogdet(H + S)[1] - 8 * log_lam
    if family in ("poisson", "binomial"):
        return fit + determinants

    def profiled(log_phi):
        shape = np.exp(-log_phi)
        saturated = (
            -log_phi / 2
            if family == "gaussian"
            else shape * np.log(shape) - shape - special.gammaln(shape)
        )
        return fit * shape - 2 * n * saturated - 2 * log_phi

    return (
        optimize.minimize_scalar(profiled, bounds=(-5, 3), options={"xatol": 1e-9}).fun
        + determinants
    )


@pytest.mark.parametrize(
    ("family", "criterion"),
    [*((f, "reml") for f in RESPONSES), ("gaussian", "gcv"), ("poisson", "gcv")],
)
def test_the_chosen_smoothing_minimises_the_criterion(family, criterion):
    model = dg.GAM(
        terms=[T.Spline("x")],
        family=family,
        link="log" if family == "gamma" else None,
        smoothing=criterion,
    )
    chosen = np.log(model.fit(DATA, RESPONSES[family]).smoothing_parameters_.iloc[0])
    best = optimize.minimize_scalar(
        lambda log: dense_criterion(family, criterion, log),
        bounds=(chosen - 2, chosen + 1),
        options={"xatol": 1e-4},
    )
    assert chosen == pytest.approx(best.x, abs=5e-3)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_degrees_of_freedom_can_be_fixed_beside_chosen_terms(family):
    terms = [T.Spline("x", dof=4.5), T.Spline("z"), T.Categorical("g", penalty=P.FusedLasso(2))]
    model = dg.GAM(terms=terms, family=family).fit(DATA, RESPONSES[family])
    assert model.term_edf_["s(x)"] == pytest.approx(4.5, abs=2e-3)
    assert model.term_edf_["s(z)"] < 2.5
    close(model.term_edf_.sum() + 1, model.edf_, 1e-6)


def test_terms_that_their_kinks_remove_do_not_affect_the_smoothing():
    y, idle = (
        RESPONSES["poisson"],
        [T.Categorical("g", penalty=P.Lasso(500)), T.Spline("z", penalty=P.GroupLasso(500))],
    )
    alone = dg.GAM(terms=[T.Spline("x")], family="poisson").fit(DATA, y)
    beside = dg.GAM(terms=[T.Spline("x"), *idle], family="poisson").fit(DATA, y)
    close(beside.fitted_values_, alone.fitted_values_, 5e-3)
    assert not beside.coef_[9:].any()


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_units_do_not_matter(scale):
    model, y = dg.GAM(terms=[T.Spline("x"), T.Linear("z")]), RESPONSES["gaussian"]
    close(
        model.fit(DATA / scale, y * scale).fitted_values_ / scale,
        model.fit(DATA, y).fitted_values_,
        1e-5,
    )


@pytest.mark.parametrize(
    "family", [dg.families.Quantile(0.5), dg.families.Quantile(0.85), dg.families.Huber(0.4)]
)
def test_a_loss_without_likelihood_is_smoothed_sensibly(family):
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 6, 1500)
    noise = 0.4 * rng.standard_t(2, 1500)
    model = dg.GAM("y ~ s(x, k=25)", family=family).fit({"x": x, "y": np.sin(1.5 * x) + noise})
    truth = np.sin(1.5 * x) + np.quantile(noise, getattr(family, "tau", 0.5))
    assert np.sqrt(np.mean((model.fitted_values_ - truth) ** 2)) < 0.15
    assert 6 < model.edf_ < 17
