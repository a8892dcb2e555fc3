"""Products with Gower's matrix that never form it.

Between two patterns of missing values the denominator is fixed, so a product is a sum over
columns. For a category, ``Σⱼ [xᵢ ≠ xⱼ] vⱼ`` is a total less the level's own sum. For a number,
``Σⱼ |xᵢ - xⱼ| vⱼ`` comes from running sums of ``v`` and ``x v`` in sorted order.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from distglm._core.typing import Indices, Matrix, Vector
from distglm.metrics import Gower
from distglm.metrics._base import Encoded
from distglm.metrics._gower import GowerLayout

#: Below this many rows a dense product is as quick, and nothing has to be compiled.
_FEWEST_ROWS = 500
_MOST_PATTERNS = 256


def is_structured(metric: Gower, correction: object) -> bool:
    """Whether running sums beat a dense matrix."""
    points = metric.training.points
    if correction is not None or len(points) < _FEWEST_ROWS or not points.size:
        return False
    n_patterns = len(metric.layout.patterns(points)[0])
    return n_patterns <= min(_MOST_PATTERNS, len(points) // 50)


def _indicators(slots: Indices, values: Matrix, n_slots: int) -> sparse.csr_array:
    """Row ``i`` holds ``values[i]`` at ``slots[i]``."""
    n, width = slots.shape
    starts = width * np.arange(n + 1)
    return sparse.csr_array((values.ravel(), slots.ravel(), starts), shape=(n, n_slots))


def _spread(
    at: Vector, below: Matrix, moment_below: Matrix, total: Matrix, moment: Matrix
) -> Matrix:
    """``Σⱼ |at - xⱼ| vⱼ`` from the sums of ``v`` and ``x v`` below ``at`` and over all."""
    return np.asarray(at * (2 * below - total) - (2 * moment_below - moment))


@dataclass(frozen=True)
class _Tabled:
    """A column with few distinct values, summed level by level in one pass over the rows."""

    weight: float
    slots: slice
    #: None for a category.
    values: Vector | None


@dataclass(frozen=True)
class _Swept:
    """A column with many distinct values: its observed rows in sorted order."""

    weight: float
    order: Indices
    values: Vector
    patterns: Indices
    observed: Vector


class GowerProduct:
    """``Δ @ block`` for the training rows in ``O(n p)`` per column of the block."""

    def __init__(self, layout: GowerLayout, points: Matrix) -> None:
        examples, pattern = layout.patterns(points)
        self._share, differing = layout.pair_terms(points[examples], points[examples])
        self._between_patterns = differing * self._share
        self._tabled: list[_Tabled] = []
        self._swept: list[_Swept] = []
        n_patterns = n_slots = len(examples)
        slots, present, swept_values = [pattern], [np.ones(len(points))], []
        for column in np.flatnonzero(~layout.asymmetric):
            x, weight = points[:, column], float(layout.weights[column])
            if not (seen := ~np.isnan(x)).any():
                continue
            order = np.argsort(x)[: seen.sum()]
            ascending = x[order]
            values = ascending[np.diff(ascending, prepend=-np.inf) > 0]
            if layout.ranged[column] and len(values) * n_patterns > len(points) // 8:
                observed = seen[examples].astype(np.float64)
                self._swept.append(_Swept(weight, order, ascending, pattern[order], observed))
                swept_values.append(np.nan_to_num(x))
                continue
            level = np.searchsorted(values, np.where(seen, x, values[0]))
            slots.append(n_slots + level * n_patterns + pattern)
            present.append(seen.astype(np.float64))
            span = slice(n_slots, n_slots := n_slots + len(values) * n_patterns)
            self._tabled.append(_Tabled(weight, span, values if layout.ranged[column] else None))
        self._levels = _indicators(np.column_stack(slots), np.column_stack(present), n_slots)
        self._by_level = self._levels.T
        if self._swept:
            self._moments = _indicators(
                pattern[:, None] + n_patterns * np.arange(len(self._swept)),
                np.column_stack(swept_values),
                n_patterns * len(self._swept),
            ).T

    def __call__(self, block: Matrix, scale: float) -> Matrix:
        """``scale * Δ @ block``."""
        block = np.ascontiguousarray(block)
        n_patterns, width = len(self._share), block.shape[1]
        sums = self._by_level @ block
        totals = sums[:n_patterns].copy()
        sums[:n_patterns] = self._between_patterns @ totals
        for column in self._tabled:
            table = self._share @ sums[column.slots].reshape(-1, n_patterns, width)
            if column.values is None:
                table = table.sum(axis=0) - table
            else:
                at = column.values[:, None, None]
                below, moment_below = table.cumsum(axis=0), (at * table).cumsum(axis=0)
                table = _spread(at, below, moment_below, below[-1], moment_below[-1])
            sums[column.slots] = column.weight * table.reshape(-1, width)
        result: Matrix = self._levels @ (scale * sums)
        if self._swept:
            from distglm.geometry._sweep import add_spread

            moments = (self._moments @ block).reshape(-1, n_patterns, width)
            for swept, moment in zip(self._swept, moments, strict=True):
                share = scale * swept.weight * self._share
                start = -share @ (totals * swept.observed[:, None]), -share @ moment
                add_spread(
                    swept.order, swept.values, swept.patterns, 2 * share, *start, block, result
                )
        return result


@dataclass(frozen=True)
class _Sums:
    """One column within one pattern: running sums of ``v`` (and ``x v``) by distinct value."""

    column: int
    pattern: int
    values: Vector
    below: Matrix
    moment_below: Matrix | None

    def at(self, x: Vector) -> Matrix:
        """The column's dissimilarities from ``x``, times ``v``, summed. Zero where missing."""
        finite = np.where(np.isfinite(x), x, 0.0)
        upto, total = np.searchsorted(self.values, finite, side="right"), self.below[-1]
        if self.moment_below is None:
            result = total - self.below[upto] + self.below[np.searchsorted(self.values, finite)]
        else:
            moments = self.moment_below
            result = _spread(finite[:, None], self.below[upto], moments[upto], total, moments[-1])
        result[np.isinf(x)] = total
        result[np.isnan(x)] = 0.0
        return np.asarray(result)


class GowerLookup:
    """``K @ matrix`` for new rows, by a binary search in each column."""

    def __init__(self, metric: Gower, matrix: Matrix) -> None:
        self.layout, self._points, self._matrix = metric.layout, metric.training.points, matrix
        self._examples, pattern = self.layout.patterns(self._points)
        self._members = [np.flatnonzero(pattern == index) for index in range(len(self._examples))]
        self._totals = np.array([matrix[rows].sum(axis=0) for rows in self._members])
        # Kept for a single column, which is all that `predict` needs; wider ones are large.
        self._kept = list(self._sums()) if matrix.shape[1] == 1 else None

    def _sums(self) -> Iterator[_Sums]:
        zero = np.zeros((1, self._matrix.shape[1]))
        for pattern, rows in enumerate(self._members):
            seen = ~np.isnan(self._points[rows[0]]) & ~self.layout.asymmetric
            for column in np.flatnonzero(seen):
                values, level = np.unique(self._points[rows, column], return_inverse=True)
                shape = (len(values), len(self._points))
                sums = sparse.csr_array((np.ones(len(rows)), (level, rows)), shape) @ self._matrix
                moments = None
                if self.layout.ranged[column]:
                    moments = np.vstack([zero, values[:, None] * sums]).cumsum(axis=0)
                yield _Sums(
                    int(column), pattern, values, np.vstack([zero, sums]).cumsum(0), moments
                )

    def __call__(self, rows: Encoded) -> Matrix:
        points = rows.points
        examples, pattern = self.layout.patterns(points)
        share, differing = self.layout.pair_terms(points[examples], self._points[self._examples])
        result = ((differing * share) @ self._totals)[pattern]
        for sums in self._sums() if self._kept is None else self._kept:
            scale = self.layout.weights[sums.column] * share[pattern, sums.pattern]
            result += scale[:, None] * sums.at(points[:, sums.column])
        return np.asarray(-0.5 * result)
