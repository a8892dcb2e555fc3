"""Families for measurements and amounts."""

import numpy as np
from scipy import special

from distglm._core.typing import Vector
from distglm.families._base import Family, Response

#: At this gamma shape a row's `saturated_count` is within 1e-6 of its limit, 1. Larger ones
#: would only lose digits to cancellation.
_LARGEST_SHAPE = 1e6


class Gaussian(Family):
    """Constant variance. The default link is the identity."""

    name = "gaussian"
    _default_link = "identity"
    mean_range = (-np.inf, np.inf)

    def variance(self, mu: Vector) -> Vector:
        return np.ones_like(mu)

    def unit_deviance(self, y: Vector, mu: Vector) -> Vector:
        return (y - mu) ** 2

    def log_likelihood(self, response: Response, mu: Vector, dispersion: float) -> float:
        level = np.log(response.weights / (2 * np.pi * dispersion)).sum()
        return float(0.5 * (level - np.float64(self.deviance(response, mu)) / dispersion))

    def likelihood_dispersion(self, deviance: float, count: float, total_weight: float) -> float:
        return np.float64(deviance) / count


class Gamma(Family):
    """Positive amounts with variance ``mu**2``. The default link is the inverse."""

    name = "gamma"
    _default_link = "inverse"

    def variance(self, mu: Vector) -> Vector:
        return mu**2

    def unit_deviance(self, y: Vector, mu: Vector) -> Vector:
        ratio = y / mu
        return 2.0 * (ratio - 1.0 - np.log(ratio))

    def log_likelihood(self, response: Response, mu: Vector, dispersion: float) -> float:
        y = response.y
        shape = 1 / dispersion
        scaled = shape * y / mu
        terms = shape * np.log(scaled) - scaled - np.log(y) - special.gammaln(shape)
        return float(response.weights @ terms)

    def saturated_count(self, response: Response, dispersion: float) -> float:
        shape = np.minimum(response.weights / dispersion, _LARGEST_SHAPE)
        return float(2 * shape @ (np.log(shape) - special.digamma(shape)))


class InverseGaussian(Family):
    """Positive amounts with variance ``mu**3``. The default link is ``1 / mu**2``."""

    name = "inverse_gaussian"
    _default_link = "inverse_squared"

    def variance(self, mu: Vector) -> Vector:
        return mu**3

    def unit_deviance(self, y: Vector, mu: Vector) -> Vector:
        return (y / mu - 1.0) ** 2 / y

    def log_likelihood(self, response: Response, mu: Vector, dispersion: float) -> float:
        level = response.weights @ np.log(2 * np.pi * dispersion * response.y**3)
        return float(-0.5 * (level + np.float64(self.deviance(response, mu)) / dispersion))
