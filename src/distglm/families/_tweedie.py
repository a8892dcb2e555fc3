"""The Tweedie family, and the likeliest values of its dispersion and power."""

from functools import partial
from numbers import Real
from typing import Self

import numpy as np

from distglm._core.typing import Vector
from distglm.families._base import Family, Response, Total, start_above_zero
from distglm.families._continuous import Gamma, InverseGaussian
from distglm.families._counts import ZERO_START, Poisson
from distglm.families._links import Link
from distglm.families._shapes import Allowance, climb

#: Where the power is sought, as in mgcv. At 1 the law is discrete, and at 2 it has no zeros.
_POWER_RANGE = (1.01, 1.99)
_FIRST_POWER = 1.5
#: Towards a power of 1, the likelihood of rounded responses has spikes. A search starts no lower
#: than the first value, and takes steps no longer than the second, so as to stop before them.
_LEAST_START, _LONGEST_POWER_STEP = 1.3, 0.1
#: The step in the power for finite differences; the second difference keeps eight digits.
_POWER_STEP = 1e-4
#: A one-sided difference needs a smaller step, or its error would depend on the response's units.
_NUDGE = 1e-6
#: The search for the dispersion may always take steps this long in its log.
_LOG_STEP = 0.1
#: The least that the coefficients leave of the rows' count, so that a dispersion exists.
_LEAST_FREEDOM = 0.5


class Tweedie(Family):
    """Variance ``mu**power``.

    Between 1 and 2 this is the compound Poisson-gamma law of insurance losses: exact zeros and
    positive amounts. There a weight, such as an exposure, divides the dispersion. AIC and BIC
    exist for powers above 1 up to 2, and for 3.

    Parameters
    ----------
    power : float or None, default=1.5
        At least 1. With None, or the name ``"tw"``, it is estimated between 1.01 and 1.99; read
        it from the fitted model's ``family_.power``.
    link : str or Link, default="log"
    """

    name = "tweedie"
    _default_link = "log"

    def __init__(self, power: float | None = 1.5, link: str | Link | None = None) -> None:
        if power is not None and (not isinstance(power, Real) or not 1 <= power < np.inf):
            raise ValueError(
                f"The Tweedie power must be a number of at least 1, or None, not {power!r}."
            )
        super().__init__(link)
        self.power: float | None = None if power is None else float(power)
        self.includes_ends = self._power < 2
        if power is None:
            self._estimating, self.n_extra_parameters = True, 2

    @property
    def _power(self) -> float:
        return _FIRST_POWER if self.power is None else self.power

    @property
    def _is_compound(self) -> bool:
        return 1 < self._power < 2

    @property
    def is_quasi(self) -> bool:  # type: ignore[override]
        return not (self._is_compound or self._power in (2, 3))

    def variance(self, mu: Vector) -> Vector:
        return mu**self._power

    def unit_deviance(self, y: Vector, mu: Vector) -> Vector:
        if self._power in (1, 2):
            return (Poisson() if self._power == 1 else Gamma()).unit_deviance(y, mu)
        return _unit_deviance(y, mu, self._power)

    def log_likelihood(self, response: Response, mu: Vector, dispersion: float) -> float:
        if self._power in (2, 3):
            named = Gamma() if self._power == 2 else InverseGaussian()
            return named.log_likelihood(response, mu, dispersion)
        if not self._is_compound:
            return np.nan
        saturated = _saturated(self._power, dispersion, response, mu)[0]
        return float(saturated - np.float64(self.deviance(response, mu)) / (2 * dispersion))

    def likelihood_dispersion(self, deviance: float, count: float, total_weight: float) -> float:
        return np.float64(deviance) / (count if self._is_compound else total_weight)

    def saturated_count(self, response: Response, dispersion: float) -> float:
        if self._is_compound:
            return float(-2 * _saturated(self._power, dispersion, response, response.y)[1])
        if self._power == 2:
            return Gamma().saturated_count(response, dispersion)
        return super().saturated_count(response, dispersion)

    def deviance_count(self, total: Total, deviance: float, n: int, freedom: float = 0.0) -> float:
        n_positive = total(_count_positive) if self._is_compound else 0
        if not (n_positive and 0 < deviance < np.inf):
            return n - freedom
        start = deviance / n_positive
        return deviance / _likeliest_dispersion(total, self._power, deviance, start, freedom)

    def n_informative(self, response: Response) -> int:
        return int(np.count_nonzero(response.y)) if self._is_compound else len(response.y)

    def _as_compound(self, mu: Vector, dispersion: Vector | float) -> tuple[Vector, float, Vector]:
        """The rate of a Poisson number of gamma amounts, and their shape and scale."""
        power = self._power
        rate = mu ** (2 - power) / (dispersion * (2 - power))
        return rate, (2 - power) / (power - 1), dispersion * (power - 1) * mu ** (power - 1)

    def starting_means(self, response: Response) -> Vector:
        return np.where(response.y == 0, start_above_zero(response, ZERO_START), response.y)

    def _estimated(self, total: Total, allowance: Allowance) -> Self:
        return self._changed(power=_likeliest_power(total, self._power, allowance))

    def nudged(self) -> tuple[Self, float]:
        return self._changed(power=self._power + _NUDGE), _NUDGE

    def caveat(self) -> str | None:
        if self.n_extra_parameters == 1 or self.power not in _POWER_RANGE:
            return None
        other = "quasipoisson" if self.power == _POWER_RANGE[0] else "gamma"
        return (
            f"The Tweedie power stopped at its limit of {self.power:g}. Give a power, or try "
            f"family={other!r}."
        )

    def shape_parameters(self) -> dict[str, object]:
        return {"power": self.power}


def _unit_deviance(y: Vector, mu: Vector, power: float) -> Vector:
    """``2 ∫ (y - t) / t**power dt``, from ``mu`` to ``y``."""
    a, b = 1.0 - power, 2.0 - power
    return 2.0 * (y**b / (a * b) - mu**a * (y / a - mu / b))


def _deviance(power: float, response: Response, mu: Vector) -> float:
    return float(response.weights @ _unit_deviance(response.y, mu, power))


def _count_positive(response: Response, _: Vector) -> int:
    return int(np.count_nonzero(response.y))


def _saturated(power: float, dispersion: float, response: Response, _: Vector) -> Vector:
    """The log-likelihood at ``mu = y``, and two derivatives in the log of the dispersion.

    A zero is then certain, and adds nothing. That is why the deviance of many zeros is small.
    """
    from distglm.families._series import saturated_sums

    positive = response.y > 0
    y = response.y[positive]
    rates = response.weights[positive] * y ** (2 - power) / (dispersion * (2 - power))
    value, slope, curvature = saturated_sums(rates, (2 - power) / (power - 1))
    return np.array([value - np.log(y).sum(), slope, curvature])


def _likeliest_dispersion(
    total: Total, power: float, deviance: float, start: float, freedom: float = 0.0
) -> float:
    """The ``φ`` at which ``deviance / φ`` is the `Family.saturated_count` less ``freedom``.

    Towards a power of 1 the likelihood has peaks, about ``√(power - 1)`` wide in ``log φ``.
    """

    def slopes(log: float) -> tuple[float, float]:
        _, slope, curvature = total(partial(_saturated, power, np.exp(log)))
        count = -2 * slope - freedom
        if count < _LEAST_FREEDOM:
            count, curvature = _LEAST_FREEDOM, 0.0
        # In logs the equation is nearly linear.
        return np.log(deviance / count) - log, 2 * curvature / count - 1

    return float(np.exp(climb(slopes, np.log(start), max(np.sqrt(power - 1), _LOG_STEP))))


def _near(power: float, dispersion: float, response: Response, mu: Vector) -> Vector:
    """`_saturated` for the means ``mu``, (3, 3): a line at ``power``, and one on each side."""
    signs = np.array([-1.0, 1.0, -1.0])
    return np.array(
        [
            _saturated(each, dispersion, response, mu)
            + signs * _deviance(each, response, mu) / (2 * dispersion)
            for each in (power - _POWER_STEP, power, power + _POWER_STEP)
        ]
    )


def _likeliest_power(total: Total, last: float, allowance: Allowance) -> float:
    """The nearest maximum of the likelihood, from which the dispersion is profiled out."""
    start, n_positive = max(last, _LEAST_START), total(_count_positive)
    deviance = total(partial(_deviance, start))
    if not (n_positive and 0 < deviance < np.inf):
        return last
    count = float(n_positive)

    def slopes(power: float) -> tuple[float, float]:
        nonlocal count
        dispersion = allowance.dispersion
        if dispersion is None:
            # The deviance of an exact fit can round to less than zero.
            if (deviance := total(partial(_deviance, power))) <= 0:
                return 0.0, -1.0
            guess = deviance / count
            dispersion = _likeliest_dispersion(total, power, deviance, guess, allowance.freedom)
            count = deviance / dispersion
        below, here, above = total(partial(_near, power, dispersion))
        slope, mixed, _ = (above - below) / (2 * _POWER_STEP)
        curvature = (above[0] - 2 * here[0] + below[0]) / _POWER_STEP**2
        if allowance.dispersion is None:
            curvature -= mixed**2 / here[2]
        return slope - allowance.slope, curvature

    return climb(slopes, start, _LONGEST_POWER_STEP, _POWER_RANGE)
