"""Gower's geometry of many complete rows, through a few hundred knots and levels.

Each column's part of an axis is a function of that column: any function of a category, and a
piecewise-linear one of a number. A step then needs one sparse pass over the rows, whatever the
rank. It is nearly exact, and serves to screen ranks.
"""

import numpy as np
from scipy import linalg, sparse

from distglm._core.typing import Indices, Matrix, Vector
from distglm.geometry._base import Axes, Geometry, Variability
from distglm.geometry._spectrum import NULL
from distglm.metrics import Gower

_FEWEST_ROWS = 15_000


class Stepped(Geometry):
    """Coordinates ``basis @ steps``, where ``basis`` has one or two entries for each column."""

    route = "knots and levels"

    def __init__(self, basis: sparse.csr_array, steps: Matrix, clip: bool) -> None:
        super().__init__(clip)
        self._basis, self._steps = basis, steps
        self.n, self.dimension = basis.shape[0], steps.shape[1]
        self._total = 0.0

    @classmethod
    def of(cls, metric: Gower, count: int, clip: bool) -> "Stepped | None":
        """None unless the rows are many, and their columns leave room for ``count`` axes."""
        layout, points = metric.layout, metric.training.points
        if len(points) < _FEWEST_ROWS or not metric.is_euclidean or layout.asymmetric.any():
            return None
        distinct = [np.unique(column, return_counts=True) for column in points.T]
        sizes = np.array([len(values) for values, _ in distinct])
        budget = max(np.clip(10 * len(points) ** (1 / 3), 500, 1000), 6 * count)
        spare, limits = budget - sizes[layout.nominal].sum(), np.arange(2, int(budget))
        affordable = limits[np.minimum.outer(limits, sizes[layout.ranged]).sum(axis=1) <= spare]
        if not len(affordable) or affordable[-1] < min(40, sizes[layout.ranged].max(initial=0)):
            return None
        slots, entries, blocks, start = [], [], [], 0
        shares = layout.weights / layout.weights.sum()
        for x, (values, counts), share, ranged in zip(
            points.T, distinct, shares, layout.ranged, strict=True
        ):
            knots = (
                _knots(values, counts, min(affordable[-1], 4 * count + 20)) if ranged else values
            )
            left = np.searchsorted(knots, x, side="right") - 1
            if len(knots) == len(values):
                slots.append(start + left)
                entries.append(np.ones(len(x)))
            else:
                left = np.minimum(left, len(knots) - 2)
                part = (x - knots[left]) / np.diff(knots)[left]
                slots += [start + left, start + left + 1]
                entries += [1 - part, part]
            stairs = np.tri(len(knots), len(knots) - 1, -1) * np.sqrt(share * np.diff(knots))
            blocks.append(stairs if ranged else np.sqrt(share / 2) * np.eye(len(knots)))
            start += len(knots)
        rows = len(slots) * np.arange(len(points) + 1, dtype=np.int32)
        arrays = (
            np.column_stack(entries).ravel(),
            np.column_stack(slots).astype(np.int32).ravel(),
            rows,
        )
        return cls(
            sparse.csr_array(arrays, shape=(len(points), start)), linalg.block_diag(*blocks), clip
        )

    def _solve(self, weights: Vector, count: int, tolerance: float) -> Axes:
        from distglm._linalg.crossproduct import crossproduct

        centre, moments = self._basis.T @ weights, crossproduct(self._basis, weights)
        moments -= np.outer(centre, centre)
        inner = self._steps.T @ moments @ self._steps
        top = max(self.dimension - count, 0), self.dimension - 1
        values, vectors = linalg.eigh(inner, subset_by_index=top)
        order = np.flatnonzero(values > NULL * values[-1])[::-1]
        values, vectors, self._total = values[order], vectors[:, order], float(np.trace(inner))
        loadings = self._steps @ (vectors / np.sqrt(values))
        return Axes(values, weights, self._basis, centre, loadings, None)

    def variability(self, weights: Vector) -> Variability:
        self._remembered(weights, 1, 0.0)
        return Variability(self._total)


def _knots(values: Vector, counts: Indices, most: int) -> Vector:
    """An axis oscillates at the root of the rows' density, so that is how knots are spaced."""
    if len(values) <= most:
        return values
    length = np.r_[0.0, np.sqrt(np.diff(values) * (counts[1:] + counts[:-1])).cumsum()]
    return np.unique(values[np.searchsorted(length, np.linspace(0, length[-1], most))])
