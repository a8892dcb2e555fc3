"""Which axes a step of IWLS regresses on."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from distglm._core.typing import Vector
from distglm.geometry._base import Axes, Geometry


@dataclass(frozen=True)
class Cut:
    """The axes of one step. It is itself the `Rule` for working weights that never change."""

    axes: Axes
    #: Whether they end inside a tie.
    tied: bool = False
    #: Whether they are all that there are, so that no weights could change their span.
    complete: bool = False

    def __call__(self, weights: Vector, tolerance: float, widen: bool) -> "Cut":
        return self


class Rule(Protocol):
    """Gives the axes for weights that sum to one; if ``widen``, with the whole of a tie."""

    def __call__(self, weights: Vector, tolerance: float, widen: bool) -> Cut: ...


def _first(geometry: Geometry, axes: Axes, rank: int, tied: bool = False) -> Cut:
    # Which axes are positive depends on the weights.
    return Cut(axes.first(rank), tied, len(axes) <= rank and not geometry.clip)


def _past_tie(geometry: Geometry, weights: Vector, rank: int, tolerance: float) -> Cut:
    """The leading ``rank`` axes and any that tie with the last."""
    axes = geometry.leading(weights, rank + 1, tolerance)
    while axes.cuts_tie(rank):
        rank += 1
        if rank == len(axes):
            axes = geometry.leading(weights, 2 * rank, tolerance)
    return _first(geometry, axes, rank)


@dataclass(frozen=True)
class FixedRank:
    """The leading ``rank`` axes, or all if there are fewer."""

    geometry: Geometry
    rank: int

    def __call__(self, weights: Vector, tolerance: float, widen: bool) -> Cut:
        axes = self.geometry.leading(weights, self.rank + 1, tolerance)
        tied = axes.cuts_tie(self.rank)
        if tied and widen:
            return replace(_past_tie(self.geometry, weights, self.rank, tolerance), tied=True)
        return _first(self.geometry, axes, self.rank, tied)


class Share:
    """The fewest axes that hold ``share`` of the geometric variability. Serves one fit."""

    def __init__(self, geometry: Geometry, share: float) -> None:
        self.geometry, self.share = geometry, share
        self._ranks: list[int] = []
        self._held = 0

    def __call__(self, weights: Vector, tolerance: float, widen: bool) -> Cut:
        if self.share == 1:
            axes = self.geometry.leading(weights, self.geometry.dimension, tolerance)
            return _first(self.geometry, axes, len(axes))
        low, high = self.geometry.total_bounds(weights)
        rank = self._rank(weights, low, tolerance)
        sizes = np.abs(self.geometry.leading(weights, rank, tolerance).eigenvalues)
        if high > low and sizes[:rank].sum() < self.share * high:
            total = self.geometry.total(self.geometry.variability(weights))
            rank = self._rank(weights, total, tolerance)
        return _past_tie(self.geometry, weights, self._steadied(rank), tolerance)

    def on(self, geometry: Geometry) -> "Share":
        """The same rule, with its memory of ranks, for the next step's geometry."""
        self.geometry = geometry
        return self

    def _rank(self, weights: Vector, total: float, tolerance: float) -> int:
        count = self._ranks[-1] + 2 if self._ranks else 16
        while True:
            sizes = np.abs(self.geometry.leading(weights, count, tolerance).eigenvalues)
            lacking = self.share * total * (1 - 1e-12) - sizes.cumsum()
            if len(sizes) < count or lacking[-1] <= 0:
                return min(int((lacking > 0).sum()) + 1, len(sizes))
            # No later axis is larger than the last one, so at least this many more are needed.
            count = len(sizes) + max(count // 4, int(1.5 * lacking[-1] / sizes[-1])) + 2

    def _steadied(self, rank: int) -> int:
        """Hold the larger rank once the rank cycles. One return may be just a settling down."""
        if self._ranks[-1:] != [rank]:
            self._ranks.append(rank)
        if self._ranks.count(rank) >= 3:
            self._held = max(self._held, *self._ranks[-3:])
        return max(rank, self._held)
