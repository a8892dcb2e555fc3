"""Gower's kernel as ``K = B M Bᵀ``, where ``M`` is small and ``B`` sparse.

Within a pattern of gaps and booleans (see `_gower`), Gower's distance is a sum over columns. So
give each pattern ``s`` *slots*: one for itself, and one for each value of each column. A row of
``B`` (n, P s) marks that row's slots, and ``M`` holds the distances between slots.

A column with too many values has slots only at some *knots*, and a row is shared between the two
around it in proportion. That is still exact between rows in different intervals, because
``|x - x'|`` is linear in each. The remainder ``R = K - B M Bᵀ`` joins only rows in one interval,
and shrinks with the square of the number of knots.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distglm._core.blocks import row_blocks
from distglm._core.typing import Indices, Matrix, Vector
from distglm.geometry._gower import distance_sums
from distglm.geometry._placement import Placement
from distglm.geometry._threads import in_threads
from distglm.metrics import Gower

#: With fewer rows, products with all of them are as quick.
_FEWEST_ROWS, _FEWEST_ROWS_FOR_KNOTS = 5000, 12_000
#: The cells that the tables may have for each row, and in all. A product with them then costs a
#: fraction of one with the rows. Exact tables may be larger, since they spare those altogether.
_KNOT_CELLS_PER_ROW, _MOST_KNOT_CELLS = 20, 2**21
_EXACT_CELLS_PER_ROW, _MOST_EXACT_CELLS = 100, 2**23
#: Fewer knots to a column would follow an axis too roughly.
_FEWEST_KNOTS = 16


@dataclass(frozen=True)
class Column:
    """One column's slots."""

    index: int
    #: Its part of a pattern's slots, and their ascending values.
    slots: slice
    knots: Vector
    #: Whether some rows lie between the knots.
    is_interpolated: bool


def _distinct_values(metric: Gower) -> dict[int, tuple[Vector, Indices]]:
    """The observed values of each column that takes slots, with their counts."""
    points = metric.training.points
    columns = ((int(j), points[:, j]) for j in np.flatnonzero(~metric.layout.asymmetric))
    observed = ((j, x[~np.isnan(x)]) for j, x in columns)
    return {j: np.unique(x, return_counts=True) for j, x in observed if len(x)}


def knots_among(values: Vector, counts: Indices, most: int) -> Vector:
    """Up to ``most`` of the distinct ``values``, evenly spaced in ``∫ √density dx``.

    An axis oscillates with a local frequency proportional to the root of the rows' density, so
    this puts the same number of knots in every wave.
    """
    if len(values) <= most:
        return values
    length = np.r_[0.0, np.sqrt(np.diff(values) * (counts[1:] + counts[:-1])).cumsum()]
    inner = values[np.searchsorted(length, np.linspace(0, length[-1], most)[:-1])]
    return np.unique(np.append(inner, values[-1]))


class Slots:
    """``B`` and ``M`` for a metric's training rows, with at most ``most`` knots to a number.

    Row ``i`` of ``B`` holds ``entries[i]`` in the columns ``indices[i]``.
    """

    def __init__(
        self, metric: Gower, distinct: dict[int, tuple[Vector, Indices]], most: int
    ) -> None:
        self._metric = metric
        layout, points = metric.layout, metric.training.points
        examples, pattern = layout.patterns(points)
        self._examples = points[examples]
        # Both are (P, P). The share is one over the denominator.
        self._share, differing = layout.pair_terms(self._examples, self._examples)
        self._between_patterns = differing * self._share
        self.columns: list[Column] = []
        self.per_pattern = 1
        for index, (values, counts) in distinct.items():
            knots = knots_among(values, counts, most) if layout.ranged[index] else values
            span = slice(self.per_pattern, self.per_pattern + len(knots))
            self.columns.append(Column(index, span, knots, len(knots) < len(values)))
            self.per_pattern = span.stop
        self.n_patterns = len(examples)
        self.size = self.n_patterns * self.per_pattern
        self.is_exact = not any(column.is_interpolated for column in self.columns)
        self._pattern = pattern

    @property
    def indices(self) -> np.ndarray:
        return self._rows[0]

    @property
    def entries(self) -> Matrix:
        return self._rows[1]

    def release(self) -> None:
        """Free ``B``, which is built again if it is needed."""
        vars(self).pop("_rows", None)

    @cached_property
    def _rows(self) -> tuple[np.ndarray, Matrix]:
        points = self._metric.training.points
        width = 1 + sum(1 + column.is_interpolated for column in self.columns)
        indices = np.zeros((len(points), width), dtype=np.uint32)
        entries = np.ones((len(points), width))

        def fill(rows: slice) -> None:
            self._fill(indices[rows], entries[rows], points[rows], self._pattern[rows])

        in_threads(fill, list(row_blocks(len(points), 2 * width)), len(points))
        return indices, entries

    def _fill(self, indices: np.ndarray, entries: Matrix, points: Matrix, pattern: Indices) -> None:
        """Write the rows of ``B`` for some ``points``."""
        position = 1
        for column in self.columns:
            knots, x = column.knots, np.ascontiguousarray(points[:, column.index])
            seen = ~np.isnan(x)
            x = np.where(seen, x, knots[0])
            left = np.searchsorted(knots, x, side="right") - 1
            fraction: Vector | float = 0.0
            if column.is_interpolated:
                left = np.minimum(left, len(knots) - 2)
                fraction = (x - knots[left]) / np.diff(knots)[left]
                indices[:, position + 1] = column.slots.start + left + 1
                entries[:, position + 1] = fraction
            indices[:, position] = column.slots.start + left
            entries[:, position] = seen - fraction
            position += 1 + column.is_interpolated
        indices += (pattern * self.per_pattern).astype(np.uint32)[:, None]

    def _by_pattern(self, matrix: Matrix) -> Matrix:
        return matrix.reshape(self.n_patterns, self.per_pattern, -1)

    def _column_totals(self, totals: Matrix, column: Column) -> Matrix:
        """A column's part (P, knots, width) of the ``totals``.

        It must add up to the pattern's total. Summing many rows leaves a discrepancy, which a small
        eigenvalue would magnify, so the first slot is computed from the others.
        """
        seen = ~np.isnan(self._examples[:, column.index, None])
        part = totals[:, column.slots].copy()
        part[:, 0] = totals[:, 0] * seen - part[:, 1:].sum(axis=1)
        return part

    def product(self, totals: Matrix) -> Matrix:
        """Coefficients ``c`` with ``B c = B M totals``, for ``totals = Bᵀ dual`` (P s, width)."""
        totals = self._by_pattern(totals)
        result = np.empty_like(totals)
        result[:, 0] = self._between_patterns @ totals[:, 0]
        layout = self._metric.layout
        for column in self.columns:
            table = self._column_totals(totals, column)
            table = np.tensordot(layout.weights[column.index] * self._share, table, 1)
            values = column.knots if layout.ranged[column.index] else None
            sums = distance_sums(values, table.swapaxes(0, 1)).swapaxes(0, 1)
            # The transpose of what `_column_totals` does, which keeps the product symmetric.
            result[:, column.slots] = sums - sums[:, :1]
            result[:, 0] += sums[:, 0] * ~np.isnan(self._examples[:, column.index, None])
        result *= -0.5
        return result.reshape(self.size, -1)

    def remainder(self, tables: Matrix) -> float:
        """A bound on the eigenvalues of ``R D``, from the diagonal blocks (P, s, s) of ``Bᵀ D B``.

        On an interval of length ``h``, a column's part of ``R`` is the covariance of a Brownian
        bridge. Its trace is ``h Σ w f (1 - f)`` over the rows' fractions ``f`` of the interval, and
        that sum is the entry between the two knots.
        """
        shared = np.diagonal(tables, 1, axis1=1, axis2=2)
        # The share of two patterns is at most the geometric mean of their largest shares.
        shared = self._share.max(axis=1) @ shared
        bound = 0.0
        for column in self.columns:
            traces = np.diff(column.knots) * shared[column.slots.start : column.slots.stop - 1]
            bound += self._metric.layout.weights[column.index] * traces.max(initial=0.0)
        return float(bound)

    @cached_property
    def _stand_ins(self) -> "_StandIns":
        sums = np.bincount(self.indices.ravel(), self.entries.ravel(), self.size)
        counts = np.asarray(sums, np.float64).reshape(self.n_patterns, self.per_pattern)
        return _StandIns(self._metric, self._examples, self.columns, counts)

    def placement(self, totals: Matrix) -> Placement:
        """The map that extends ``B M totals`` to new rows, if no column is interpolated."""
        totals = self._by_pattern(totals).copy()
        for column in self.columns:
            totals[:, column.slots] = self._column_totals(totals, column)
        return self._stand_ins.placement(totals)


class _StandIns:
    """A few made-up rows that can carry any totals of the slots, in place of the training rows.

    Each pattern has a *hub*, with every column's commonest value. Each other value that the pattern
    has is a *spoke*: the hub with that one value changed. ``counts`` (P, s) are the slots' rows.
    """

    def __init__(
        self, metric: Gower, examples: Matrix, columns: list[Column], counts: Matrix
    ) -> None:
        points, patterns, slots = [], [], []
        for pattern, (example, count) in enumerate(zip(examples, counts, strict=True)):
            seen = [column for column in columns if not np.isnan(example[column.index])]
            hub = example.copy()
            for column in seen:
                hub[column.index] = column.knots[count[column.slots].argmax()]
            points.append(hub[None])
            own = [np.zeros(1, dtype=np.intp)]
            for column in seen:
                others = (count[column.slots] > 0) & (column.knots != hub[column.index])
                spokes = np.tile(hub, (others.sum(), 1))
                spokes[:, column.index] = column.knots[others]
                points.append(spokes)
                own.append(column.slots.start + np.flatnonzero(others))
            slots.append(np.concatenate(own))
            patterns.append(np.full(len(slots[-1]), pattern))
        self._patterns, self._slots = np.concatenate(patterns), np.concatenate(slots)
        # A value that rows share is listed twice, since `_anonymous` refuses those of one row.
        rows = np.vstack(points)
        shared = counts[self._patterns, self._slots] > 1
        self._metric = metric.on_points(np.vstack([rows, rows[shared]]))

    def placement(self, totals: Matrix) -> Placement:
        """From the (P, s, k) totals."""
        lines = totals[self._patterns, self._slots]
        hubs = np.flatnonzero(self._slots == 0)
        # A hub carries its pattern's total, less that of its spokes.
        lines[hubs] = 2 * lines[hubs] - np.add.reduceat(lines, hubs)
        matrix = np.zeros((len(self._metric.training), lines.shape[1]))
        matrix[: len(lines)] = lines
        return Placement(self._metric, matrix, np.zeros(lines.shape[1]))


def slots_of(metric: Gower) -> Slots | None:
    """Slots for every value if their tables are small, else for knots; None if neither pays."""
    n = len(metric.training)
    if n < _FEWEST_ROWS:
        return None
    distinct = _distinct_values(metric)
    sizes = np.array([len(values) for values, _ in distinct.values()], dtype=np.intp)
    is_ranged = metric.layout.ranged[list(distinct)]
    n_patterns = len(metric.layout.patterns(metric.training.points)[0])
    if n_patterns * (1 + sizes.sum()) ** 2 <= min(_EXACT_CELLS_PER_ROW * n, _MOST_EXACT_CELLS):
        return Slots(metric, distinct, n)
    if n < _FEWEST_ROWS_FOR_KNOTS:
        return None
    cells = min(_KNOT_CELLS_PER_ROW * n, _MOST_KNOT_CELLS * n_patterns, _MOST_EXACT_CELLS)
    spare = int(np.sqrt(cells / n_patterns)) - sizes[~is_ranged].sum()
    limits = np.arange(_FEWEST_KNOTS, spare)
    affordable = limits[np.minimum.outer(limits, sizes[is_ranged]).sum(axis=1) <= spare]
    return Slots(metric, distinct, int(affordable[-1])) if len(affordable) else None
