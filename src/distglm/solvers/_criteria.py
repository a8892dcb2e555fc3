"""The criteria by which ranks, bandwidths and whole models are compared."""

from functools import partial

import numpy as np

from distglm._core.typing import Vector
from distglm.families import Family
from distglm.families._base import Response, Total

#: A row whose leverage is within this of one is fitted exactly.
EXACT_FIT = 1e-10


def criteria(
    family: Family, response: Response, mu: Vector, deviance: float, n_mean: float, gcv_df: float
) -> dict[str, float]:
    """The deviance, GCV, AIC and BIC of a fit with ``n_mean`` parameters in its mean.

    ``gcv_df`` is what GCV subtracts from ``n``: the paper leaves the intercept out of it for
    global models, and not for local ones.
    """
    n, total = len(mu), float(response.weights.sum())
    with np.errstate(divide="ignore", invalid="ignore"):
        count = family.deviance_count(lambda function: function(response, mu), deviance, n)
        dispersion = family.likelihood_dispersion(deviance, count, total)
        likelihood = family.log_likelihood(response, mu, dispersion)
    n_extra = family.n_extra_parameters
    return from_sums(deviance, likelihood, n, total, n_mean, n_extra, gcv_df, count)


def from_sums(
    deviance: float,
    likelihood: float,
    n: int,
    total: float,
    n_mean: float,
    n_extra: int,
    gcv_df: float,
    count: float | None = None,
) -> dict[str, float]:
    """`criteria` from the log-likelihood, the number of rows and their total weight.

    GCV is the mean deviance over ``(1 - gcv_df / n)²``, so that a parameter must lower the deviance
    by twice ``deviance / n``. A `Family.deviance_count` makes that twice ``deviance / count``.
    """
    # A perfect fit has an infinite likelihood, or no degrees of freedom left.
    if deviance == 0 and n_extra:
        likelihood = np.inf
    with np.errstate(all="ignore"):
        gcv = deviance / total / (np.float64(1 - gcv_df / n) ** 2) ** (n / (count or n))
    aic = 2 * (n_mean + n_extra - likelihood)
    bic = aic + (np.log(n) - 2) * n_mean
    return {"deviance": deviance, "gcv": float(gcv), "aic": float(aic), "bic": float(bic)}


def pearson_statistic(family: Family, response: Response, mu: Vector) -> float:
    """``Σ w (y - μ)² / V(μ)``."""
    return float(response.weights @ ((response.y - mu) ** 2 / family.variance(mu)))


def pooled_pearson(family: Family, total: Total, n: int) -> float:
    """``n Σ w² (y - μ)² / Σ w V(μ)``: Pearson's statistic as a ratio of sums.

    Random effects can take the means of whole groups of zeros close to zero. Those rows then add
    nothing to Pearson's statistic, which passes for a small dispersion. Here they have no say.
    """
    squares, variances = total(partial(_squares_and_variances, family))
    return float(n * squares / variances)


def _squares_and_variances(family: Family, response: Response, mu: Vector) -> Vector:
    residuals = response.weights * (response.y - mu)
    return np.array([residuals @ residuals, response.weights @ family.variance(mu)])


def quasi_count(family: Family, total: Total, deviance: float, n: int, pooled: bool) -> float:
    """`Family.deviance_count` for choosing the smoothing where there is no likelihood.

    Sparse counts have a deviance far below ``n`` times their dispersion, so with ``n`` noise would
    pass for signal. Pearson's statistic is used instead, or if ``pooled`` any greater
    `pooled_pearson`.
    """
    pearson = total(partial(pearson_statistic, family))
    if pooled:
        pearson = max(pearson, pooled_pearson(family, total, n))
    return float(n * deviance / pearson) if deviance > 0 and 0 < pearson < np.inf else n


def leave_one_out(response: Response, mu: Vector, leverage: Vector) -> float:
    """The weighted mean squared error of a linear smoother with each row left out in turn."""
    if leverage.max() > 1 - EXACT_FIT:
        return np.inf
    errors = (response.y - mu) / (1 - leverage)
    return float(response.weights @ errors**2 / response.weights.sum())
