"""Families for measurements and amounts."""

from numbers import Real

import numpy as np
from scipy import special

from distglm._core.typing import Vector
from distglm.families._base import Family, Response, start_above_zero
from distglm.families._counts import ZERO_START, Poisson
from distglm.families._links import Link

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

    def likelihood_dispersion(self, deviance: float, n: int, total_weight: float) -> float:
        return np.float64(deviance) / n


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


class Tweedie(Family):
    """Variance ``mu**power``.

    Between 1 and 2 this is the compound Poisson-gamma law of insurance losses: exact zeros and
    positive amounts. AIC and BIC exist for powers above 1 up to 2, and for 3.

    Parameters
    ----------
    power : float, default=1.5
        At least 1.
    link : str or Link, default="log"
    """

    name = "tweedie"
    _default_link = "log"

    def __init__(self, power: float = 1.5, link: str | Link | None = None) -> None:
        if not isinstance(power, Real) or not 1 <= power < np.inf:
            raise ValueError(f"The Tweedie power must be a number of at least 1, not {power!r}.")
        super().__init__(link)
        self.power: float = float(power)
        self.includes_ends = self.power < 2

    def variance(self, mu: Vector) -> Vector:
        return mu**self.power

    def unit_deviance(self, y: Vector, mu: Vector) -> Vector:
        if self.power in (1, 2):
            return (Poisson() if self.power == 1 else Gamma()).unit_deviance(y, mu)
        # 2 ∫ (y - t) / t**power dt, from mu to y.
        a, b = 1.0 - self.power, 2.0 - self.power
        return 2.0 * (y**b / (a * b) - y * mu**a / a + mu**b / b)

    def log_likelihood(self, response: Response, mu: Vector, dispersion: float) -> float:
        if self.power in (2, 3):
            named = Gamma() if self.power == 2 else InverseGaussian()
            return named.log_likelihood(response, mu, dispersion)
        if not 1 < self.power < 2:
            return np.nan
        y, positive = response.y, response.y > 0
        rate, shape, scale = self._as_compound(mu, dispersion)
        scaled = y / scale
        # The density sums over the number of amounts, and that series is Wright's function.
        series = special.log_wright_bessel(shape, 0.0, (rate * scaled**shape)[positive])
        log_density = -rate - scaled
        log_density[positive] += series - np.log(y[positive])
        return float(response.weights @ log_density)

    def _as_compound(self, mu: Vector, dispersion: Vector | float) -> tuple[Vector, float, Vector]:
        """The rate of a Poisson number of gamma amounts, and their shape and scale."""
        rate = mu ** (2 - self.power) / (dispersion * (2 - self.power))
        scale = dispersion * (self.power - 1) * mu ** (self.power - 1)
        return rate, (2 - self.power) / (self.power - 1), scale

    def starting_means(self, response: Response) -> Vector:
        return np.where(response.y == 0, start_above_zero(response, ZERO_START), response.y)

    def shape_parameters(self) -> dict[str, object]:
        return {"power": self.power}
