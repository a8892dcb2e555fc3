"""Beta regression (Ferrari and Cribari-Neto 2004), for shares that are not counts out of trials.

With mean ``μ`` and precision ``φ``, the law's two shapes are ``μ φ`` and ``(1 - μ) φ``. Below,
``ψ`` is the digamma function.
"""

from functools import cache, partial
from numbers import Real
from typing import Self

import numpy as np
from scipy import special

from distglm._core.typing import Vector
from distglm.families._base import Family, Response, Total
from distglm.families._counts import QuasiBinomial
from distglm.families._links import Link
from distglm.families._shapes import Allowance, climb

_LINKS = ("logit", "probit", "cloglog", "cauchit")
#: Where the precision is sought. An exact fit would take it to infinity.
_PRECISION_RANGE = (1e-3, 1e10)
#: Until the response has been seen, or if it is constant.
_FIRST_PRECISION = 100.0
#: A variance below this share of the squared mean is rounding.
_CONSTANT = 1e-28
#: Steps for finite differences, in the log of the precision and in the linear predictor.
_LOG_STEP = _ETA_STEP = 1e-5
#: The longest step of a search, in either of them.
_LONGEST_STEP = 2.0
#: From these arguments on, the series below are good to 1e-13 and to 1e-10.
_STIRLING_FROM, _TRIGAMMA_FROM = 15.0, 6
#: The likeliest mean needs few digits: Newton's method squares this error, and the maximum again.
_LAST_STEP, _MOST_STEPS = 1e-4, 50


class Beta(Family):
    """Shares strictly between 0 and 1, with variance ``mu (1 - mu) / (1 + precision)``.

    A response of exactly 0 or 1 is an error, since the fit would depend on how far it was moved
    inside. A weight multiplies its row's log-likelihood.

    Parameters
    ----------
    precision : float, optional
        By default it is estimated; read it from the fitted model's ``family_.precision``.
    link : {"logit", "probit", "cloglog", "cauchit"}, default="logit"
    """

    name = "beta"
    _default_link = "logit"
    mean_range = (0.0, 1.0)
    has_unit_dispersion = True
    has_linear_score = is_canonical = is_convex = has_constant_weights = False

    def __init__(self, precision: float | None = None, link: str | Link | None = None) -> None:
        if precision is not None and (
            not isinstance(precision, Real) or not 0 < precision < np.inf
        ):
            raise ValueError(f"precision must be a positive number or None, not {precision!r}.")
        super().__init__(link)
        _require_share(self.link)
        self.precision: float | None = None if precision is None else float(precision)
        self._estimating = precision is None
        self.n_extra_parameters = int(self._estimating)

    def _with_link(self, link: str | Link) -> Self:
        family = super()._with_link(link)
        _require_share(family.link)
        return family

    @property
    def _size(self) -> float:
        return _FIRST_PRECISION if self.precision is None else self.precision

    def variance(self, mu: Vector) -> Vector:
        return mu * (1.0 - mu) / (1.0 + self._size)

    def unit_deviance(self, y: Vector, mu: Vector) -> Vector:
        best = _likeliest_mean(y, self._size)
        return 2.0 * np.maximum(_kernel(y, best, self._size) - _kernel(y, mu, self._size), 0.0)

    def log_likelihood(self, response: Response, mu: Vector, dispersion: float) -> float:
        y, size = response.y, self._size
        level = 0.5 * np.log(size / (2 * np.pi)) + _stirling_error(np.array(size))
        return float(response.weights @ (_kernel(y, mu, size) + level - np.log(y * (1 - y))))

    def working(self, response: Response, eta: Vector, mu: Vector) -> tuple[Vector, Vector]:
        gradient, curvature = self.derivatives(response.y, eta, mu)
        return response.weights * curvature, -gradient / curvature

    def derivatives(self, y: Vector, eta: Vector, mu: Vector) -> tuple[Vector, Vector]:
        slope = self.link.slope(eta)
        return -_score(y, mu, self._size) * slope, _information(mu, self._size) * slope**2

    def excess_curvature(self, y: Vector, eta: Vector, mu: Vector) -> Vector:
        bend = self.link.slope(eta + _ETA_STEP) - self.link.slope(eta - _ETA_STEP)
        return -_score(y, mu, self._size) * bend / (2 * _ETA_STEP)

    def started(self, total: Total) -> Self:
        if self.precision is not None:
            return self
        weight = total(lambda response, _: response.weights.sum())
        mean = total(lambda response, y: response.weights @ y) / weight
        variance = total(lambda response, y: response.weights @ (y - mean) ** 2) / weight
        if variance <= _CONSTANT * mean**2:
            return self
        size = np.clip(mean * (1 - mean) / variance - 1, *_PRECISION_RANGE)
        return self._changed(precision=float(size))

    def _estimated(self, total: Total, allowance: Allowance) -> Self:
        """The intercept is profiled out, which changes nothing once the fit has converged.

        Shares piled at one end fix ``μ φ`` far better than ``μ``, so at given means the precision
        would hardly move.
        """
        shift = 0.0

        def slopes(log: float) -> tuple[float, float]:
            nonlocal shift
            sums = cache(lambda by: total(partial(_sums, self.link, np.exp(log), by)))
            if allowance.has_intercept:
                shift = climb(lambda by: (sums(by)[1], -sums(by)[3]), shift, _LONGEST_STEP)
            score, _, information, of_shift, mixed = sums(shift)
            profiled = information - allowance.has_intercept * mixed**2 / of_shift
            return score - allowance.slope, -profiled

        low, high = np.log(_PRECISION_RANGE)
        log = climb(slopes, np.log(self._size), _LONGEST_STEP, (low, high))
        ends = {low: _PRECISION_RANGE[0], high: _PRECISION_RANGE[1]}
        return self._changed(precision=ends.get(log, float(np.exp(log))))

    def nudged(self) -> tuple[Self, float]:
        return self._changed(precision=self._size * np.exp(_LOG_STEP)), _LOG_STEP

    def caveat(self) -> str | None:
        if self.n_extra_parameters and self.precision in _PRECISION_RANGE:
            return (
                f"The beta precision stopped at its limit of {self.precision:g}, so intervals, "
                "tests and AIC do not hold."
            )
        return None

    def shape_parameters(self) -> dict[str, object]:
        return {"precision": self.precision}

    def range_text(self) -> str:
        return "strictly between 0 and 1"

    def range_advice(self, y: float) -> str:
        if y not in (0, 1):
            return ""
        return (
            " Use family='quasibinomial', which takes 0 and 1; or, if they come of rounding, move "
            "the n responses inside with (y * (n - 1) + 0.5) / n."
        )


def _require_share(link: Link) -> None:
    if link.name not in _LINKS:
        raise ValueError(f"The beta family has the links {', '.join(_LINKS)}; not {link.name!r}.")


def _stirling_error(x: Vector) -> Vector:
    """``log Γ(x)`` less Stirling's formula for it."""
    direct = special.gammaln(x) - (x - 0.5) * np.log(x) + x - 0.5 * np.log(2 * np.pi)
    z = 1 / x**2
    series = (1 / 12 - z * (1 / 360 - z * (1 / 1260 - z / 1680))) / x
    return np.where(x < _STIRLING_FROM, direct, series)


def _trigamma(x: Vector) -> Vector:
    """``ψ′(x)``, by its recurrence and its series. SciPy's takes several times as long."""
    far = 1 / (x + _TRIGAMMA_FROM)
    z = far**2
    series = far * (1 + far / 2 + z * (1 / 6 - z * (1 / 30 - z * (1 / 42 - z / 30))))
    return np.asarray(sum((1 / (x + k) ** 2 for k in range(_TRIGAMMA_FROM)), series))


def _divergence(y: Vector, mu: Vector) -> Vector:
    """``μ log(μ / y) + (1 - μ) log((1 - μ) / (1 - y))``."""
    return QuasiBinomial().unit_deviance(mu, y) / 2


def _kernel(y: Vector, mu: Vector, size: float) -> Vector:
    """The part of the log density that has ``mu`` in it, in a form in which nothing cancels."""
    errors = _stirling_error(mu * size) + _stirling_error((1 - mu) * size)
    return 0.5 * np.log(mu * (1 - mu)) - size * _divergence(y, mu) - errors


def _score(y: Vector, mu: Vector, size: float) -> Vector:
    """The log density's slope in ``μ``: ``φ (logit y - ψ(μ φ) + ψ((1 - μ) φ))``."""
    expected = special.digamma(mu * size) - special.digamma((1 - mu) * size)
    return np.asarray(size * (special.logit(y) - expected))


def _information(mu: Vector, size: float) -> Vector:
    """Minus the slope of `_score` in ``μ``."""
    return size**2 * (_trigamma(mu * size) + _trigamma((1 - mu) * size))


def _likeliest_mean(y: Vector, size: float) -> Vector:
    """The root of `_score`, which lies a little nearer to one half than ``y`` does."""
    # From ψ(x) ≈ log(x - 1/2) for a large x, and ψ(x) ≈ -1 / x for a small one.
    pull = 1 / np.maximum(2.0, -np.log(np.minimum(y, 1 - y) * size))
    odds = np.log((y * size + pull) / ((1 - y) * size + pull))
    for _ in range(_MOST_STEPS):
        mu = special.expit(odds)
        step = _score(y, mu, size) / (_information(mu, size) * mu * (1 - mu))
        odds = odds + np.clip(step, -1.0, 1.0)
        if not (np.abs(step) > _LAST_STEP).any():
            break
    return np.asarray(special.expit(odds))


def _sums(link: Link, size: float, shift: float, response: Response, mu: Vector) -> Vector:
    """The log-likelihood's slopes in ``log φ`` and in a ``shift`` of the linear predictor.

    After them come Fisher's information about each, and about the two together.
    """

    def gap(x: Vector | float) -> Vector:
        return np.asarray(special.digamma(x) - np.log(x))

    eta = link(mu) + shift
    mu, slope = link.inverse(eta), link.slope(eta)
    a, b = mu * size, (1 - mu) * size
    of_a, of_b = _trigamma(a), _trigamma(b)
    rows = (
        size * (gap(size) - _divergence(response.y, mu)) - a * gap(a) - b * gap(b),
        _score(response.y, mu, size) * slope,
        a**2 * of_a + b**2 * of_b - size**2 * _trigamma(np.array(size)),
        (size * slope) ** 2 * (of_a + of_b),
        size * slope * (a * of_a - b * of_b),
    )
    return np.array([response.weights @ each for each in rows])
