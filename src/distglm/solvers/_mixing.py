"""Anderson mixing: a short cut to the fixed point that slow steps are already closing in on.

A step takes the position ``x`` to ``x + f(x)``, and a fixed point has ``f = 0``. Near one, ``f`` is
linear. So with the differences ``ΔX`` and ``ΔF`` between the last few steps and the newest::

    γ = argmin ‖f - ΔF γ‖        next = (x - ΔX γ) + β (f - ΔF γ)

Axes that follow the weights allow several fixed points, and mixing from afar can reach another
than the plain steps do. It is therefore used only once the moves are small, and never against them.
"""

import numpy as np

from distglm._core.typing import Vector

#: How many earlier steps are remembered.
_DEPTH = 8
#: A move counts as small within this share of the spread of the linear predictor.
_SMALL = 0.05
#: ``β``. What the earlier steps do not explain tends to oscillate, so half of it is taken.
_DAMPING = 0.5
#: A short cut is at most this many times as long as the plain move.
_REACH = 10.0
#: Keeps the least squares solvable when the moves are parallel.
_RIDGE = 1e-10


class Mixing:
    """The last small steps of one fit, newest first."""

    def __init__(self) -> None:
        self._positions: list[Vector] = []
        self._moves: list[Vector] = []

    def shortcut(
        self, position: Vector, move: Vector, weights: Vector, spread: float
    ) -> Vector | None:
        """Note a step, and give a better next position than ``position + move`` if there is one.

        Lengths are taken under ``weights``, which sum to one.
        """
        length = float(np.sqrt(weights @ move**2))
        if not 0 < length <= _SMALL * spread:
            self._positions, self._moves = [], []
            return None
        self._positions = [position, *self._positions[:_DEPTH]]
        self._moves = [move, *self._moves[:_DEPTH]]
        # One earlier step gives only the secant rule, which damping has already.
        if len(self._moves) < 3:
            return None
        changes = np.array(self._moves[1:]) - move
        effects = np.array(self._positions[1:]) - position + _DAMPING * changes
        weighted = changes * weights
        normal = weighted @ changes.T
        normal += _RIDGE * np.diag(np.diagonal(normal))
        right = weighted @ move
        for depth in range(len(changes), 0, -1):
            gamma = np.linalg.lstsq(normal[:depth, :depth], right[:depth], rcond=0.0)[0]
            mixed = _DAMPING * move - gamma @ effects[:depth]
            # Going against the move would lead to a fixed point that the plain steps leave.
            if weights @ (mixed * move) > 0:
                shortening = min(1.0, _REACH * length / float(np.sqrt(weights @ mixed**2)))
                return np.asarray(position + shortening * mixed)
        return None
