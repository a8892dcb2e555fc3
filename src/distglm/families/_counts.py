"""Families for counts and proportions."""

import copy
from collections.abc import Callable
from functools import cache, partial
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd
from scipy import optimize, special

from distglm._core.typing import Vector
from distglm.families._base import Family, Response, start_above_zero
from distglm.families._links import Link

_ABOVE_MINUS_ONE = -1.0 + 2.0**-53
_THETA_RANGE = (1e-6, 1e7)


def _log_ratio(top: Vector, bottom: Vector) -> Vector:
    """``log(top / bottom)``, finite at ``top = 0`` and exact enough for counts near 1e9."""
    return np.log1p(np.maximum((top - bottom) / bottom, _ABOVE_MINUS_ONE))


class QuasiPoisson(Family):
    """Variance proportional to the mean, with an estimated dispersion and no likelihood."""

    name = "quasipoisson"
    _default_link = "log"
    includes_ends = True

    def variance(self, mu: Vector) -> Vector:
        return mu

    def unit_deviance(self, y: Vector, mu: Vector) -> Vector:
        return 2.0 * (y * _log_ratio(y, mu) - (y - mu))

    def starting_means(self, response: Response) -> Vector:
        return response.y + start_above_zero(response, 0.1)


class Poisson(QuasiPoisson):
    """Counts with variance equal to the mean. The default link is the log."""

    name = "poisson"
    has_unit_dispersion = True
    n_extra_parameters = 0

    def log_likelihood(self, response: Response, mu: Vector, dispersion: float) -> float:
        y = response.y
        return float(response.weights @ (y * np.log(mu) - mu - special.gammaln(y + 1)))


class QuasiBinomial(Family):
    """Variance proportional to ``mu (1 - mu)``, with an estimated dispersion and no likelihood."""

    name = "quasibinomial"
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
    has_unit_dispersion = True
    n_extra_parameters = 0

    def log_likelihood(self, response: Response, mu: Vector, dispersion: float) -> float:
        trials = response.weights if response.trials is None else response.trials
        hits, misses = trials * response.y, trials * (1.0 - response.y)
        ways = special.gammaln(trials + 1) - special.gammaln(hits + 1) - special.gammaln(misses + 1)
        terms = ways + hits * np.log(mu) + misses * np.log1p(-mu)
        return float((response.weights / trials) @ terms)


class NegativeBinomial(Family):
    """Overdispersed counts with variance ``mu + mu**2 / theta``.

    Parameters
    ----------
    theta : float, optional
        By default it is estimated by maximum likelihood; read it from the fitted model's
        ``family_.theta``.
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
        # An estimation starts from what is all but the Poisson fit.
        return _THETA_RANGE[1] if self.theta is None else self.theta

    def variance(self, mu: Vector) -> Vector:
        return mu + mu**2 / self._size

    def unit_deviance(self, y: Vector, mu: Vector) -> Vector:
        size = self._size
        return 2.0 * (y * _log_ratio(y, mu) - (y + size) * _log_ratio(y + size, mu + size))

    def log_likelihood(self, response: Response, mu: Vector, dispersion: float) -> float:
        y, size = response.y, self._size
        ways = -special.betaln(y + 1, size) - np.log(y + size)
        return float(
            response.weights @ (ways - size * np.log1p(mu / size) - y * np.log1p(size / mu))
        )

    def starting_means(self, response: Response) -> Vector:
        return np.where(response.y == 0, 1 / 6, response.y)

    def adapted_by(self, total: Callable[[Callable[[Response, Vector], float]], float]) -> Self:
        if not self._estimating:
            return self
        family = copy.copy(self)
        family.theta = _likeliest_theta(
            lambda log: total(partial(_theta_score, np.exp(log))), self.theta
        )
        return family

    def frozen(self) -> Self:
        family = copy.copy(self)
        family._estimating = False
        return family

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
    y, weights = response.y, response.weights
    which, values = pd.factorize(y)
    smooth = weights @ ((mu - y) / (mu + theta) - np.log1p(mu / theta))
    return float(np.bincount(which, weights) @ _digamma_gap(theta, values) + smooth)


def _likeliest_theta(score: Callable[[float], float], last: float | None) -> float:
    """``score`` takes the log of theta, and costs a pass over the rows."""
    score = cache(score)
    if last is not None and score(np.log(last) - 0.05) > 0 > score(np.log(last) + 0.05):
        return float(np.exp(optimize.brentq(score, np.log(last) - 0.05, np.log(last) + 0.05)))
    low, high = np.log(_THETA_RANGE)
    if score(high) >= 0:
        return _THETA_RANGE[1]
    if score(low) <= 0:
        return _THETA_RANGE[0]
    return float(np.exp(optimize.brentq(score, low, high, xtol=1e-12)))


def _digamma_gap(theta: float, y: Vector) -> Vector:
    """``digamma(theta + y) - digamma(theta)``, by its series where the two would cancel."""
    if theta < 1e3:
        return np.asarray(special.digamma(theta + y) - special.digamma(theta))
    top = theta + y
    return np.log1p(y / theta) + y / (2 * theta * top) + (theta**-2 - top**-2.0) / 12
