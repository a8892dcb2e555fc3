"""The law of a weighted sum of independent χ² variables."""

from itertools import product
from typing import Any

import numpy as np
from scipy import optimize

from distglm._core.typing import Vector

#: The trapezoidal rule is applied in ``u`` between these ends, for the distance
#: ``exp(u - exp(-u))`` along the path in units of the saddle's width. The first step nearly always
#: serves.
_ENDS, _STEPS = (-3.2, 25.0), (0.08, 0.02, 0.005, 0.001)
#: A sum is accepted if every other term gives it to this share; its own error is far smaller.
_AGREEMENT = 1e-4
#: The path's slants from the vertical. Below one, a nearly normal integrand still falls along it.
_LEANS = (0.5, -0.5, 0.0)
#: Once the integrand has fallen so far, the path turns vertical, where it only falls further.
_NEGLIGIBLE = 1e-14
#: The saddle is looked for this close to zero and to the end of its interval, in relative terms.
_MARGIN = 1e-13
#: Where the cumulant function has no pole, the interval ends at this multiple of one over the
#: largest weight. A saddle beyond it belongs to a chance that does not show.
_NO_POLE = 1e200


def exceeds(weights: Vector, dfs: Vector, threshold: float = 0.0) -> float:
    """``P(Σ weights[j] χ²(dfs[j]) > threshold)``, with relative accuracy far into the tail.

    Either the threshold is zero, or it and all the weights are positive. As in Imhof (1961) the
    moment generating function ``M`` is inverted, but along a path through the saddle point ``c``::

        P = [c < 0] + Im ∫ M(s) exp(-s threshold) / s ds / π,    s = c + (lean + i) t,  t > 0

    There the integrand has the size of the answer. Leaning the path damps its oscillation.
    """
    present = (weights != 0) & (dfs > 0)
    weights, dfs = weights[present], dfs[present]
    if not (weights > 0).any():
        return 0.0
    if threshold <= 0 and (weights > 0).all():
        return 1.0
    unit = np.abs(weights).max()
    weights, threshold = weights / unit, threshold / unit
    saddle = _saddle(weights, dfs, threshold)
    height = -0.5 * dfs @ np.log1p(-2 * saddle * weights) - saddle * threshold
    if height < np.log(_NEGLIGIBLE if saddle < 0 else np.finfo(float).tiny):
        # Chernoff's bound, exp(height), leaves nothing of the smaller tail that would show.
        return float(saddle < 0)
    tilted = weights / (1 - 2 * saddle * weights)
    width = 1 / np.sqrt(2 * dfs @ tilted**2 + saddle**-2)
    for step, lean in product(_STEPS, _LEANS):
        nodes = np.arange(*_ENDS, step)
        moves = (lean + 1j) * width * np.exp(nodes - np.exp(-nodes))
        with np.errstate(all="ignore"):
            values = _generating(moves, tilted, dfs, threshold) * saddle / (saddle + moves)
            values[np.logical_or.accumulate(np.abs(values) < _NEGLIGIBLE)] = 0.0
            terms = (values * moves).imag * (1 + np.exp(-nodes)) * step
            gap = abs(terms[::2].sum() - terms[1::2].sum())
        if gap < _AGREEMENT * min(abs(terms.sum()), width):
            break
    else:
        raise ArithmeticError("The integral for this p-value did not converge.")
    integral = np.exp(height) * terms.sum() / (np.pi * saddle)
    return float(np.clip((saddle < 0) + integral, 0.0, 1.0))


def _generating(points: Any, weights: Vector, dfs: Vector, threshold: float) -> Any:
    """``M(s) exp(-s threshold)`` at complex points, by real logarithms, which are quicker."""
    real, imaginary = 1 - 2 * np.outer(points.real, weights), -2 * np.outer(points.imag, weights)
    logs = 0.5 * np.log(real**2 + imaginary**2) @ dfs + 1j * (np.arctan2(imaginary, real) @ dfs)
    return np.exp(-0.5 * logs - points * threshold)


def _saddle(weights: Vector, dfs: Vector, threshold: float) -> float:
    """Where ``M(s) exp(-s threshold) / |s|`` is least, on the side of the smaller tail."""
    side = 1.0 if threshold >= dfs @ weights else -1.0
    largest = (side * weights).max()
    end = (1 - _MARGIN) / (2 * largest) if largest > 0 else _NO_POLE

    def slope(log: float) -> float:
        point = side * np.exp(log)
        return float(point * (dfs @ (weights / (1 - 2 * point * weights)) - threshold) - 1)

    low, high = np.log(_MARGIN / dfs.sum()), np.log(end)
    return float(side * np.exp(optimize.brentq(slope, low, high) if slope(high) > 0 else high))
