"""The criteria by which ranks, bandwidths and whole models are compared."""

import numpy as np

from distglm._typing import Vector
from distglm.families import Family
from distglm.families._base import Response


def criteria(
    family: Family, response: Response, mu: Vector, deviance: float, n_mean: float, gcv_df: float
) -> dict[str, float]:
    """The deviance, GCV, AIC and BIC of a fit with ``n_mean`` parameters in its mean.

    ``gcv_df`` is what GCV subtracts from ``n``: the paper leaves the intercept out of it for
    global models, and not for local ones.
    """
    n = len(mu)
    # A perfect fit has an infinite likelihood, or no degrees of freedom left.
    with np.errstate(divide="ignore", invalid="ignore"):
        aic = 2 * (n_mean + family._n_extra - family._log_likelihood(response, mu, deviance))
        gcv = deviance / response.weights.sum() / np.float64(1 - gcv_df / n) ** 2
    bic = aic + (np.log(n) - 2) * n_mean
    return {"deviance": deviance, "gcv": float(gcv), "aic": float(aic), "bic": float(bic)}


def leave_one_out(response: Response, mu: Vector, leverage: Vector) -> float:
    """The weighted mean squared error of a linear smoother with each row left out in turn."""
    if leverage.max() > 1 - 1e-10:
        return np.inf
    errors = (response.y - mu) / (1 - leverage)
    return float(response.weights @ errors**2 / response.weights.sum())
