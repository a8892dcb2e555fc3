"""Which axes a step of IWLS regresses on."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from distglm._core.typing import Vector
from distglm.geometry._base import Axes, Geometry

#: A share of the variability counts as reached within this, so that rounding adds no axis.
_SHARE_SLACK = 1e-12


@dataclass(frozen=True)
class Cut:
    """The axes kept for one step.

    It also serves as the `Rule` that always gives these axes, for weights that never change.
    """

    axes: Axes
    #: Whether the rank asked for falls between two tied eigenvalues.
    tied: bool = False
    #: Whether they are all that there are, so that no weights could change their span.
    complete: bool = False

    def __call__(self, weights: Vector, tolerance: float, widen: bool) -> "Cut":
        return self


class Rule(Protocol):
    """Chooses the axes under given weights. With ``widen``, a tie at the cut is kept whole."""

    def __call__(self, weights: Vector, tolerance: float, widen: bool) -> Cut: ...


def _first(geometry: Geometry, axes: Axes, rank: int, tied: bool = False) -> Cut:
    """The leading ``rank`` of ``axes``."""
    # A clipped geometry is never complete: which axes are positive depends on the weights.
    # That no more axes were found proves nothing, since very uneven weights hide some.
    complete = min(rank, len(axes)) >= geometry.dimension and not geometry.clip
    return Cut(axes.first(rank), tied, complete)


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
    """The least rank ``k`` with ``Σ_{i≤k} |λᵢ| ≥ share × Σ|λ|``: the paper's ``rel.gvar``.

    It remembers the ranks of earlier steps to detect a cycle, so each fit needs its own.
    """

    def __init__(self, geometry: Geometry, share: float) -> None:
        self.geometry, self.share = geometry, share
        #: The ranks of earlier steps, without immediate repeats.
        self._ranks: list[int] = []
        self._held = 0

    def __call__(self, weights: Vector, tolerance: float, widen: bool) -> Cut:
        if self.share == 1:
            axes = self.geometry.leading(weights, self.geometry.dimension, tolerance)
            return _first(self.geometry, axes, len(axes))
        # The exact total can be costly. It is needed only if its bounds give different ranks.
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
        """The least rank that holds the share of ``total``, asking for more axes as needed."""
        count = self._ranks[-1] + 2 if self._ranks else 16
        while True:
            sizes = np.abs(self.geometry.leading(weights, count, tolerance).eigenvalues)
            lacking = self.share * total * (1 - _SHARE_SLACK) - sizes.cumsum()
            if len(sizes) < count or lacking[-1] <= 0:
                return min(int((lacking > 0).sum()) + 1, len(sizes))
            # No later axis is larger than the last, so at least lacking / last more are needed.
            # They do shrink, so ask for half as many again.
            count = len(sizes) + max(count // 4, int(1.5 * lacking[-1] / sizes[-1])) + 2

    def _steadied(self, rank: int) -> int:
        """``rank``, or the largest rank of the cycle if the steps keep returning to it.

        A converging fit may come back to a rank once, so only a third visit counts as a cycle.
        """
        if self._ranks[-1:] != [rank]:
            self._ranks.append(rank)
        if self._ranks.count(rank) >= 3:
            self._held = max(self._held, *self._ranks[-3:])
        return max(rank, self._held)
