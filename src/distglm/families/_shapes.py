"""Estimating a family's shape, such as a Tweedie power, at given means."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import optimize

#: A shape moves little between steps, so its log is first sought this near the last one.
_NEARBY = 0.05
#: The error allowed in that log, small enough not to disturb the fit's own convergence.
_LOG_TOLERANCE = 1e-12
#: Newton's method squares its error, so after a step this short it is at about `_LOG_TOLERANCE`.
_LAST_STEP = 1e-6
#: Enough to cross any range in the longest steps, and then to halve a bracket down to that.
_MOST_STEPS = 200


@dataclass(frozen=True)
class Allowance:
    """How REML allows for the coefficients having been fitted. The default is maximum likelihood.

    REML subtracts ``log|H + S| / 2`` from the log-likelihood, for the Hessian ``H`` of half the
    deviance and the penalty ``S``.
    """

    #: The slope of that term in the shape, on the scale that `Family.nudged` steps along.
    slope: float = 0.0
    #: The coefficients' degrees of freedom.
    freedom: float = 0.0
    #: The dispersion, if it is known.
    dispersion: float | None = None
    #: Whether the fit is free to shift every linear predictor by the same amount.
    has_intercept: bool = True


def positive_root(
    score: Callable[[float], float], last: float | None, limits: tuple[float, float]
) -> float:
    """Where a falling ``score`` is zero, or the one of the ``limits`` that it points to."""
    # Each value costs a pass over the rows.
    at = cache(lambda log: score(np.exp(log)))
    if last is not None:
        low, high = np.log(last) - _NEARBY, np.log(last) + _NEARBY
        if at(low) > 0 > at(high):
            return float(np.exp(optimize.brentq(at, low, high)))
    low, high = np.log(limits)
    if at(high) >= 0:
        return limits[1]
    if at(low) <= 0:
        return limits[0]
    return float(np.exp(optimize.brentq(at, low, high, xtol=_LOG_TOLERANCE)))


def climb(
    slopes: Callable[[float], tuple[float, float]],
    start: float,
    longest: float,
    limits: tuple[float, float] = (-np.inf, np.inf),
) -> float:
    """The first maximum uphill from ``start``, of a function with these two derivatives.

    Newton's steps are kept within ``longest``, so as not to pass a maximum, and within any
    bracket found so far. SciPy's solvers need the bracket first, and many more passes.
    """
    point, below, above = start, -np.inf, np.inf
    for _ in range(_MOST_STEPS):
        first, second = slopes(point)
        below, above = (point, above) if first > 0 else (below, point)
        step = -first / second if second < 0 else np.sign(first) * longest
        target = float(np.clip(point + np.clip(step, -longest, longest), *limits))
        if abs(target - point) < _LAST_STEP:
            return target
        if above - below < _LAST_STEP:
            return point
        # In a bracket, a step across most of it is the sign of a cycle.
        is_inside = below < target < above and abs(target - point) < (above - below) / 2
        point = target if is_inside else (below + above) / 2
    raise ValueError("The family's shape has no likeliest value here. Give it one.")
