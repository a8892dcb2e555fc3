"""Families for counts and proportions."""

from functools import partial
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from distglm._core.typing import Vector
from distglm.families._base import Family, Response, Total, start_above_zero
from distglm.families._links import Link
from distglm.families._shapes import Allowance, positive_root

#: The float next above -1, where ``log1p`` is still finite.
_ABOVE_MINUS_ONE = -1.0 + 2.0**-53
#: R's starting mean for a Poisson count of zero, whose log would be infinite.
ZERO_START = 0.1
#: Where theta is sought. It needs an upper end, since without overdispersion the likelihood
#: rises for ever; there the law is in effect Poisson.
_THETA_RANGE = (1e-6, 1e7)
#: For finite differences, ``1 / theta`` moves by the first share of itself, or of the second value.
_STEP, _LEAST_INVERSE = 1e-5, 1e-2
#: From this theta on, the first term that `_digamma_gap`'s series omits is below 1e-14.
_SERIES_FROM = 1e3


def _log_ratio(top: Vector, bottom: Vector) -> Vector:
    """``log(top / bottom)``, finite at ``top = 0`` and exact enough for counts near 1e9."""
    return np.log1p(np.maximum((top - bottom) / bottom, _ABOVE_MINUS_ONE))


class QuasiPoisson(Family):
    """Variance proportional to the mean, with an estimated dispersion and no likelihood."""

    name = "quasipoisson"
    is_quasi = True
    _default_link = "log"
    includes_ends = True

    def variance(self, mu: Vector) -> Vector:
        return mu

    def unit_deviance(self, y: Vector, mu: Vector) -> Vector:
        return 2.0 * (y * _log_ratio(y, mu) - (y - mu))

    def starting_means(self, response: Response) -> Vector:
        return response.y + start_above_zero(response, ZERO_START)


class Poisson(QuasiPoisson):
    """Counts with variance equal to the mean. The default link is the log."""

    name = "poisson"
    is_quasi = False
    has_unit_dispersion = True
    n_extra_parameters = 0

    def log_likelihood(self, response: Response, mu: Vector, dispersion: float) -> float:
        y = response.y
        return float(response.weights @ (y * np.log(mu) - mu - special.gammaln(y + 1)))


class QuasiBinomial(Family):
    """Variance proportional to ``mu (1 - mu)``, with an estimated dispersion and no likelihood."""

    name = "quasibinomial"
    is_quasi = True
    _default_link = "logit"
    mean_range = (0.0, 1.0)
    is_binomial = True
    includes_ends = True

    def variance(self, mu: Vector) -> Vector:
        return mu * (1.0 - mu)

    def unit_deviance(self, y: Vector, mu: Vector) -> Vector:
        return 2.0 * (y * _log_ratio(y, mu) + (1.0 - y) * _log_ratio(1.0 - y, 1.0 - mu))

    def starting_means(self, response: Response) -> Vector:
        trials = response.weights if response.trials is None else response.trials
        return (trials * response.y + 0.5) / (trials + 1.0)


class Binomial(QuasiBinomial):
    """Successes out of trials. The default link is the logit.

    The response may be 0 and 1, booleans, two labels (the later in sorted or category order is
    the success), proportions with the trials as weights, or two columns that count successes
    and failures.
    """

    name = "binomial"
    is_quasi = False
    has_unit_dispersion = True
    n_extra_parameters = 0

    def log_likelihood(self, response: Response, mu: Vector, dispersion: float) -> float:
        trials = response.weights if response.trials is None else response.trials
        hits, misses = trials * response.y, trials * (1.0 - response.y)
        # The log of the binomial coefficient.
        ways = special.gammaln(trials + 1) - special.gammaln(hits + 1) - special.gammaln(misses + 1)
        terms = ways + hits * np.log(mu) + misses * np.log1p(-mu)
        return float((response.weights / trials) @ terms)


class NegativeBinomial(Family):
    """Overdispersed counts with variance ``mu + mu**2 / theta``.

    Parameters
    ----------
    theta : float, optional
        By default it is estimated; read it from the fitted model's ``family_.theta``.
    link : str or Link, default="log"
    """

    name = "negative_binomial"
    _default_link = "log"
    includes_ends = True
    has_unit_dispersion = True
    # Whether these hold changes with theta, so they are not examined.
    is_canonical = has_constant_weights = False

    def __init__(self, theta: float | None = None, link: str | Link | None = None) -> None:
        if theta is not None and (not isinstance(theta, Real) or not 0 < theta < np.inf):
            raise ValueError(f"theta must be a positive number or None, not {theta!r}.")
        super().__init__(link)
        self.theta: float | None = None if theta is None else float(theta)
        self._estimating = theta is None
        self.n_extra_parameters = int(self._estimating)

    @property
    def _size(self) -> float:
        # Theta, or before its first estimate the value that is nearest to a Poisson fit.
        return _THETA_RANGE[1] if self.theta is None else self.theta

    def variance(self, mu: Vector) -> Vector:
        return mu + mu**2 / self._size

    def unit_deviance(self, y: Vector, mu: Vector) -> Vector:
        size = self._size
        # Adding a large theta to both before subtracting would lose the digits of y - mu.
        shifted = np.log1p(np.maximum((y - mu) / (mu + size), _ABOVE_MINUS_ONE))
        return 2.0 * (y * _log_ratio(y, mu) - (y + size) * shifted)

    def log_likelihood(self, response: Response, mu: Vector, dispersion: float) -> float:
        y, size = response.y, self._size
        # The log of Γ(y + θ) / (Γ(θ) y!), in a form that keeps its digits for a large θ.
        ways = -special.betaln(y + 1, size) - np.log(y + size)
        terms = ways - size * np.log1p(mu / size) - y * np.log1p(size / mu)
        return float(response.weights @ terms)

    def starting_means(self, response: Response) -> Vector:
        return np.where(response.y == 0, 1 / 6, response.y)

    def _estimated(self, total: Total, allowance: Allowance) -> Self:
        mean = np.divide(*total(_sum_and_weight)) if allowance.slope else 0.0

        def score(theta: float) -> float:
            # A row's information is μ θ / (μ + θ), which says how REML's slope changes with θ.
            slope = allowance.slope * (mean + self._size) / (mean + theta)
            return float(total(partial(_theta_score, theta)) - slope / theta)

        return self._changed(theta=positive_root(score, self.theta, _THETA_RANGE))

    def nudged(self) -> tuple[Self, float]:
        # Near the Poisson limit, a step in log(theta) would be lost in rounding.
        step = _STEP * max(1 / self._size, _LEAST_INVERSE)
        return self._changed(theta=1 / (1 / self._size + step)), -step * self._size

    def caveat(self) -> str | None:
        if self.n_extra_parameters and self._size == _THETA_RANGE[1]:
            return (
                f"The counts are not overdispersed: theta stopped at its limit of "
                f"{_THETA_RANGE[1]:g}, which is in effect family='poisson'."
            )
        return None

    def shape_parameters(self) -> dict[str, object]:
        return {"theta": self.theta}


def _theta_score(theta: float, response: Response, mu: Vector) -> float:
    """The log-likelihood's slope in theta.

    It is ``Σ w (ψ(θ + y) - ψ(θ) + (μ - y) / (μ + θ) - log(1 + μ / θ))``, for the digamma function
    ``ψ``. That is costly, so it is evaluated once for each distinct count.
    """
    y, weights = response.y, response.weights
    which, values = pd.factorize(y)
    of_means = weights @ ((mu - y) / (mu + theta) - np.log1p(mu / theta))
    return float(np.bincount(which, weights) @ _digamma_gap(theta, values) + of_means)


def _sum_and_weight(response: Response, mu: Vector) -> Vector:
    return np.array([response.weights @ mu, response.weights.sum()])


def _digamma_gap(theta: float, y: Vector) -> Vector:
    """``digamma(theta + y) - digamma(theta)``, by a series where the two would cancel.

    The series is ``digamma(x) ≈ log(x) - 1 / (2 x) - 1 / (12 x²)``.
    """
    if theta < _SERIES_FROM:
        return np.asarray(special.digamma(theta + y) - special.digamma(theta))
    top = theta + y
    return np.log1p(y / theta) + y / (2 * theta * top) + (theta**-2 - top**-2.0) / 12
