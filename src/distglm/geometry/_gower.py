"""Products with Gower's matrix that never form it.

The squared distance is one minus the similarity (13) of Boj et al. (2016). Its denominator counts
the columns that two rows can be compared on. So group the rows by *pattern*: which values are
missing, and which asymmetric booleans are true. Between two of the ``P`` patterns the denominator
is fixed, and a product ``Δ v`` is a sum over columns.

- For a category, ``Σⱼ [xᵢ ≠ xⱼ] vⱼ`` is the total of ``v`` less its sum over row ``i``'s level.
- For a number, ``Σⱼ |xᵢ - xⱼ| vⱼ`` comes from running sums of ``v`` and ``x v`` in sorted order.
- For an asymmetric boolean, the two patterns alone say whether the rows differ.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from distglm._core.typing import Indices, Matrix, Vector
from distglm.geometry._threads import MANY_ROWS, in_threads
from distglm.metrics import Gower
from distglm.metrics._base import Encoded
from distglm.metrics._gower import GowerLayout

#: Below this many rows a dense product is as quick, and nothing has to be compiled.
_FEWEST_ROWS = 500
#: The work grows with the square of the number of patterns.
_MOST_PATTERNS = 256


def is_structured(metric: Gower, correction: object, fewest_rows: int = _FEWEST_ROWS) -> bool:
    """Whether running sums beat a dense matrix."""
    points = metric.training.points
    if correction is not None or len(points) < fewest_rows or not points.size:
        return False
    n_patterns = len(metric.layout.patterns(points)[0])
    # With under fifty rows to a pattern, the sums by pattern save too little.
    return n_patterns <= min(_MOST_PATTERNS, len(points) // 50)


def sparse_rows(slots: np.ndarray, values: Matrix, n_slots: int) -> sparse.csr_array:
    """The (n, n_slots) matrix whose row ``i`` holds ``values[i]`` in the columns ``slots[i]``."""
    n, width = slots.shape
    starts = width * np.arange(n + 1, dtype=slots.dtype)
    return sparse.csr_array((values.ravel(), slots.ravel(), starts), shape=(n, n_slots))


def _spread(at: Vector, below: Matrix, moment_below: Matrix, upto: Indices | slice) -> Matrix:
    """``Σⱼ |at - xⱼ| vⱼ = at (2 Σ_below v - Σ v) - (2 Σ_below x v - Σ x v)``.

    ``below`` and ``moment_below`` are running sums of ``v`` and ``x v``, which end in the totals.
    ``upto`` picks from them the sums below each of ``at``.
    """
    moment = 2 * moment_below[upto] - moment_below[-1]
    return np.asarray(at * (2 * below[upto] - below[-1]) - moment)


def distance_sums(values: Vector | None, table: Matrix) -> Matrix:
    """``Σⱼ d(xᵢ, xⱼ) tableⱼ`` along the first of three axes, for a column's ascending ``values``.

    They are None for the levels of a category.
    """
    if values is None:
        return np.asarray(table.sum(axis=0) - table)
    at = values[:, None, None]
    return _spread(at, table.cumsum(axis=0), (at * table).cumsum(axis=0), slice(None))


@dataclass(frozen=True)
class _Tabled:
    """A column with few distinct values, summed level by level in one pass over the rows."""

    weight: float
    #: Its part of the table of sums: one slot for each value and pattern.
    slots: slice
    #: The distinct values, ascending. None for a category.
    values: Vector | None


@dataclass(frozen=True)
class _Run:
    """Rows from one end of a column, by rising ``values = sign * x``, with their patterns."""

    sign: float
    order: Indices
    values: Vector
    patterns: Indices


@dataclass(frozen=True)
class _Swept:
    """A column with many distinct values: its observed rows in sorted order."""

    weight: float
    runs: list[_Run]
    #: (P,) one for each pattern in which the column is observed, else zero.
    observed: Vector

    def add(
        self, share: Matrix, totals: Matrix, moments: Matrix, block: Matrix, result: Matrix
    ) -> None:
        """Add the column's part to ``result``, from each pattern's ``Σ v`` and ``Σ x v``."""
        from distglm.geometry._sweep import add_spread

        def sweep(run: _Run) -> None:
            below = -share @ (totals * self.observed[:, None])
            moment = -run.sign * share @ moments
            add_spread(run.order, run.values, run.patterns, 2 * share, below, moment, block, result)

        in_threads(sweep, self.runs, len(block))


def _sorted(x: Vector) -> tuple[Indices, Vector]:
    """The observed rows by rising value, and those values."""
    x = np.ascontiguousarray(x)
    order = np.argsort(x)[: np.count_nonzero(~np.isnan(x))]
    return order, x[order]


def _runs(order: Indices, values: Vector, patterns: Indices) -> list[_Run]:
    """One run up the rows; or, if they are many, one from each end, which share no row."""
    if len(order) < MANY_ROWS:
        return [_Run(1.0, order, values, patterns)]
    low, high = slice(len(order) // 2), slice(None, len(order) // 2 - 1, -1)
    return [
        _Run(1.0, order[low].copy(), values[low].copy(), patterns[low].copy()),
        _Run(-1.0, order[high].copy(), -values[high], patterns[high].copy()),
    ]


class GowerProduct:
    """``Δ @ block`` for the training rows in ``O(n p)`` per column of the block.

    One sparse product sums the block's rows into *slots*: one for each pattern, then one for each
    value and pattern of each `_Tabled` column. The sums are turned into sums of distances, and the
    transposed product hands them back to the rows. Each `_Swept` column then adds its own part.
    """

    def __init__(self, layout: GowerLayout, points: Matrix) -> None:
        examples, pattern = layout.patterns(points)
        # Both are (P, P). The share is one over the denominator.
        self._share, differing = layout.pair_terms(points[examples], points[examples])
        self._between_patterns = differing * self._share
        self._tabled: list[_Tabled] = []
        self._swept: list[_Swept] = []
        n_patterns = n_slots = len(examples)
        slots, present = [pattern], [np.ones(len(points))]
        swept_values = []
        columns = np.flatnonzero(~layout.asymmetric).tolist()
        sortings = in_threads(lambda column: _sorted(points[:, column]), columns, len(points))
        for column, (order, ascending) in zip(columns, sortings, strict=True):
            x = points[:, column]
            weight = float(layout.weights[column])
            if not (seen := ~np.isnan(x)).any():
                continue
            values = ascending[np.diff(ascending, prepend=-np.inf) > 0]
            # A table pays only while it is much shorter than the column.
            if layout.ranged[column] and len(values) * n_patterns > len(points) // 8:
                observed = seen[examples].astype(np.float64)
                runs = _runs(order, ascending, pattern[order])
                self._swept.append(_Swept(weight, runs, observed))
                swept_values.append(np.nan_to_num(x))
                continue
            level = np.searchsorted(values, np.where(seen, x, values[0]))
            slots.append(n_slots + level * n_patterns + pattern)
            present.append(seen.astype(np.float64))
            span = slice(n_slots, n_slots + len(values) * n_patterns)
            n_slots = span.stop
            self._tabled.append(_Tabled(weight, span, values if layout.ranged[column] else None))
        self._levels = sparse_rows(np.column_stack(slots), np.column_stack(present), n_slots)
        self._by_level = self._levels.T
        if self._swept:
            # Gives Σ x v for each swept column and pattern.
            where = pattern[:, None] + n_patterns * np.arange(len(self._swept))
            size = n_patterns * len(self._swept)
            self._moments = sparse_rows(where, np.column_stack(swept_values), size).T

    def __call__(self, block: Matrix, scale: float) -> Matrix:
        """``scale * Δ @ block``, for a block of shape (n, width)."""
        block = np.ascontiguousarray(block)
        n_patterns, width = len(self._share), block.shape[1]
        sums = self._by_level @ block
        totals = sums[:n_patterns].copy()
        sums[:n_patterns] = self._between_patterns @ totals
        for column in self._tabled:
            table = self._share @ sums[column.slots].reshape(-1, n_patterns, width)
            table = distance_sums(column.values, table)
            sums[column.slots] = column.weight * table.reshape(-1, width)
        result: Matrix = self._levels @ (scale * sums)
        if self._swept:
            moments = (self._moments @ block).reshape(-1, n_patterns, width)
            for swept, total_moment in zip(self._swept, moments, strict=True):
                swept.add(scale * swept.weight * self._share, totals, total_moment, block, result)
        return result


@dataclass(frozen=True)
class _Sums:
    """One column within one pattern: running sums of ``v`` (and ``x v``) by distinct value.

    Both start with a row of zeros. ``moment_below`` is None for a category.
    """

    column: int
    pattern: int
    values: Vector
    below: Matrix
    moment_below: Matrix | None

    def at(self, x: Vector) -> Matrix:
        """``Σⱼ d(x, xⱼ) vⱼ`` for new values ``x`` (m,), with ``d`` this column's dissimilarity.

        An unseen level is coded as infinite and is at 1 from every training value. A missing
        value adds nothing.
        """
        finite = np.where(np.isfinite(x), x, 0.0)
        upto = np.searchsorted(self.values, finite, side="right")
        total = self.below[-1]
        if self.moment_below is None:
            result = total - self.below[upto] + self.below[np.searchsorted(self.values, finite)]
        else:
            result = _spread(finite[:, None], self.below, self.moment_below, upto)
        result[np.isinf(x)] = total
        result[np.isnan(x)] = 0.0
        return np.asarray(result)


class GowerLookup:
    """``K @ matrix`` (m, k) for ``m`` new rows, by a binary search in each column."""

    def __init__(self, metric: Gower, matrix: Matrix) -> None:
        self.layout, self._points = metric.layout, metric.training.points
        self._matrix = matrix
        self._examples, pattern = self.layout.patterns(self._points)
        self._members = [np.flatnonzero(pattern == index) for index in range(len(self._examples))]
        self._totals = np.array([matrix[rows].sum(axis=0) for rows in self._members])
        # The sums are kept only for a one-column matrix, as in `predict`. Wider ones are large.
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
                below = np.vstack([zero, sums]).cumsum(axis=0)
                yield _Sums(int(column), pattern, values, below, moments)

    def __call__(self, rows: Encoded) -> Matrix:
        points = rows.points
        examples, pattern = self.layout.patterns(points)
        share, differing = self.layout.pair_terms(points[examples], self._points[self._examples])
        result = ((differing * share) @ self._totals)[pattern]
        for sums in self._sums() if self._kept is None else self._kept:
            scale = self.layout.weights[sums.column] * share[pattern, sums.pattern]
            result += scale[:, None] * sums.at(points[:, sums.column])
        return np.asarray(-0.5 * result)
