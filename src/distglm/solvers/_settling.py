"""What to do about an iteration whose axes will not settle.

Near a crossing of two eigenvalues the paper's iteration can cycle, or wander without repeating.
A cycle is left alone for R's hundred steps, so that even its result is R's. Wandering has no
reproducible result to keep. It is damped, and if that finds no fixed point the axes are held.
"""

from collections import deque

import numpy as np

from distglm._typing import Vector

_PAPERS_STEPS = 100
_DAMPED_STEPS = 35
_PERIODS = (2, 3, 4)
#: The steps at which an iteration is examined for wandering.
_CHECKS = (30, 40, 50)


class Settler:
    """Watches the steps of one fit. A ``hurried`` one is damped and held much sooner."""

    def __init__(self, hurried: bool) -> None:
        self._damp_from, self._hold_from = _PAPERS_STEPS, _PAPERS_STEPS + _DAMPED_STEPS
        if hurried:
            self._damp_from, self._hold_from = 5, 14
        self._fraction = 1.0
        self._moves: deque[Vector] = deque(maxlen=1)
        self._sizes: list[float] = []

    def holds(self, n_iter: int) -> bool:
        """Whether the axes are held from this step on, unless they have all but settled."""
        if n_iter == self._hold_from + 1 and self._sizes[-1] < 1e-4 * max(self._sizes):
            self._hold_from += _DAMPED_STEPS
        return n_iter == self._hold_from + 1

    def fraction(self, n_iter: int, move: Vector, weights: Vector) -> float:
        """How much of ``move``, the full step in the linear predictor, to take."""
        self._sizes.append(float(np.sqrt(weights @ move**2)))
        if n_iter > self._damp_from and self._sizes[-2] > 0:
            ratio = float((weights * self._moves[-1]) @ move / (weights @ self._moves[-1] ** 2))
            if ratio < -0.3 or self._fraction < 1:
                # The secant estimate of the fraction that lands on the fixed point.
                self._fraction = float(np.clip(self._fraction / max(1 - ratio, 0.5), 0.05, 1.0))
        if n_iter == _CHECKS[0] - max(_PERIODS):
            self._moves = deque(self._moves, maxlen=max(_PERIODS))
        self._moves.append(move)
        if n_iter in _CHECKS and n_iter < self._damp_from and self._wanders(weights):
            self._damp_from, self._hold_from, self._fraction = n_iter, n_iter + _DAMPED_STEPS, 0.5
        return self._fraction

    def _wanders(self, weights: Vector) -> bool:
        recent, earlier = max(self._sizes[-6:]), max(self._sizes[-16:-10])
        if recent < 0.5 * earlier or recent < 1e-3 * max(self._sizes):
            return False
        moves = list(self._moves)
        returns = (np.sqrt(weights @ sum(moves[-period:]) ** 2) for period in _PERIODS)
        return bool(min(returns) > 0.1 * recent)
