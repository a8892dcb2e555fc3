"""At full rank on Euclidean distances every route fits the ordinary GLM."""

import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import distglm as dg
from tests.checks import slow

F, L = sm.families, sm.families.links
LINKS = {
    "identity": L.Identity,
    "log": L.Log,
    "logit": L.Logit,
    "probit": L.Probit,
    "cloglog": L.CLogLog,
    "inverse": L.InversePower,
    "inverse_squared": L.InverseSquared,
    "sqrt": L.Sqrt,
}
#: Each family with its peer, and the links under which its deviance has one minimum.
FAMILIES = {
    "gaussian": (F.Gaussian, ["identity"]),
    "binomial": (F.Binomial, ["logit", "probit", "cloglog", "log", "identity"]),
    "poisson": (F.Poisson, ["log", "identity", "sqrt"]),
    "gamma": (F.Gamma, ["log", "inverse"]),
    "inverse_gaussian": (F.InverseGaussian, ["inverse_squared", "inverse"]),
    "tweedie": (lambda link: F.Tweedie(link, 1.5), ["log"]),
}
CASES = [(family, link) for family, (_, links) in FAMILIES.items() for link in links]


def awkward_sample(family, seed):
    """Skewed predictors; and responses with many zeros, token amounts, outliers or odd units."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([12, 40, 150]))
    X = np.column_stack([rng.normal(size=n), rng.exponential(size=n) ** rng.choice([1, 2])])
    signal = np.clip(X @ rng.normal(size=2) * rng.choice([0.3, 1.0]), -4, 4)
    mean, units = np.exp(signal), 10.0 ** rng.integers(-4, 5)
    if family == "binomial":
        y = rng.random(n) < mean / (rng.choice([1, 4]) + mean)
        # Both classes at three points rule out separation, where there is no minimum.
        X[:6], y[:6] = np.repeat(X[:3], 2, axis=0), [False, True] * 3
    elif family == "poisson":
        y = rng.poisson(mean * rng.choice([0.3, 3, 300])) * (rng.random(n) < rng.choice([0.6, 1]))
        y[:3] += 1
    elif family == "gaussian":
        y = units * (signal + rng.standard_cauchy(n))
    else:
        y = units * rng.gamma(shape := rng.choice([0.5, 2.0]), mean / shape)
        y[3:][rng.random(n - 3) < rng.choice([0, 0.4])] *= 0 if family == "tweedie" else 1e-5
    weights = rng.choice([1, 2, 5], n) if rng.random() < 0.5 else np.ones(n)
    return pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": y * 1.0, "w": weights * 1.0})


def statsmodels_deviance(family, link, data):
    """Infinite where it fails, or leaves the range of the mean."""
    peer = FAMILIES[family][0](LINKS[link]())
    design = sm.add_constant(data[["a", "b"]].to_numpy())
    try:
        fit = sm.GLM(data.y, design, peer, var_weights=data.w, offset=data.o).fit()
    except ValueError:
        return np.inf
    eta = design @ np.asarray(fit.params) + data.o
    mu = np.asarray(peer.link.inverse(eta))
    valid = family == "gaussian" or (mu.min() > 0 and (link != "sqrt" or eta.min() > 0))
    valid = valid and (family != "binomial" or mu.max() < 1) and np.isfinite(mu).all()
    return peer.deviance(data.y, mu, data.w) if valid else np.inf


def fits_by_route(family, link, data):
    formula, inputs = "y ~ a + b + offset(o)", {"weights": "w", "family": family, "link": link}
    frame = dd.from_pandas(data, npartitions=2)
    window = {"kind_of_kernel": "uniform", "user_h": 1e6}
    gam = dg.GAM(formula, family=family, link=link)
    with dask.config.set(scheduler="synchronous"):
        return {
            "global": dg.dbglm(formula, data, rel_gvar=1.0, **inputs),
            "local": dg.ldbglm(formula, data, rel_gvar=1.0, **window, **inputs),
            "additive": gam.fit(data, sample_weight="w"),
            "dask": dg.dbglm(formula, frame, rel_gvar=1.0, landmarks=len(data), **inputs),
        }


def check_routes(family, link, seed):
    data = awkward_sample(family, seed)
    exposure = np.random.default_rng(seed).random(len(data))
    data["o"] = exposure * (seed % 2) * (link in ("log", "logit", "probit", "cloglog"))
    with warnings.catch_warnings(action="ignore"):
        fits, peer = fits_by_route(family, link, data), statsmodels_deviance(family, link, data)
    best = fits["global"].deviance_
    assert {route: fit.converged_ for route, fit in fits.items()} == dict.fromkeys(fits, True)
    assert {route: fit.deviance_ for route, fit in fits.items()} == pytest.approx(
        dict.fromkeys(fits, best), rel=1e-6
    )
    assert best <= fits["global"].null_deviance_ * (1 + 1e-9)
    assert best <= peer * (1 + 1e-7)


@pytest.mark.parametrize("seed", [0, 1, *slow(range(2, 6))])
@pytest.mark.parametrize(("family", "link"), CASES)
def test_every_route_reaches_the_same_deviance(family, link, seed):
    check_routes(family, link, seed)


def test_a_halved_step_that_lands_on_the_edge():
    check_routes("inverse_gaussian", "inverse", 58)
