"""Gower's geometry of many complete rows, through a few hundred knots and levels.

Each column's part of an axis is a function of that column: any function of a category, and a
piecewise-linear one of a number. A step then needs one sparse pass over the rows, whatever the
rank. It is nearly exact, and serves to screen ranks.

The coordinates come from writing each column's part of ``Δ`` as a squared Euclidean distance. For
sorted knots ``t``, the vector with entries ``√(tₗ₊₁ - tₗ) [x > tₗ]`` has squared distances
``|x - x'|`` between knots. For a category, the indicators times ``√½`` have ``[x ≠ x']``.
"""

import numpy as np
from scipy import linalg, sparse

from distglm._core.typing import Matrix, Vector
from distglm.geometry._base import Axes, Geometry, Variability
from distglm.geometry._gower import sparse_rows
from distglm.geometry._rounding import NULL
from distglm.geometry._slots import knots_among
from distglm.metrics import Gower

#: With fewer rows, screening in a subspace of exact axes is as quick.
_FEWEST_ROWS = 15_000


class Stepped(Geometry):
    """A geometry with the coordinates ``basis @ steps``, which are never formed.

    ``steps`` (s, r) holds the coordinates of the ``s`` knots and levels. ``basis`` (n, s) is
    sparse: it picks a row's level, or interpolates between the two knots around its value.
    """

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
        # Knots and levels in all. A step costs n + budget³, hence the cube root.
        budget = max(np.clip(10 * len(points) ** (1 / 3), 500, 1000), 6 * count)
        spare = budget - sizes[layout.nominal].sum()
        # The limits on the knots per numeric column that stay within the budget.
        limits = np.arange(2, int(budget))
        affordable = limits[np.minimum.outer(limits, sizes[layout.ranged]).sum(axis=1) <= spare]
        # Fewer than forty knots would follow an axis too roughly.
        if not len(affordable) or affordable[-1] < min(40, sizes[layout.ranged].max(initial=0)):
            return None
        most_knots = min(affordable[-1], 4 * count + 20)
        slots, entries, blocks = [], [], []
        start = 0
        shares = layout.weights / layout.weights.sum()
        columns = zip(points.T, distinct, shares, layout.ranged, strict=True)
        for x, (values, counts), share, ranged in columns:
            knots = knots_among(values, counts, most_knots) if ranged else values
            left = np.searchsorted(knots, x, side="right") - 1
            if len(knots) == len(values):
                slots.append(start + left)
                entries.append(np.ones(len(x)))
            else:
                left = np.minimum(left, len(knots) - 2)
                fraction = (x - knots[left]) / np.diff(knots)[left]
                slots += [start + left, start + left + 1]
                entries += [1 - fraction, fraction]
            stairs = np.tri(len(knots), len(knots) - 1, -1) * np.sqrt(share * np.diff(knots))
            blocks.append(stairs if ranged else np.sqrt(share / 2) * np.eye(len(knots)))
            start += len(knots)
        # `crossproduct` needs 32-bit indices.
        indices = np.column_stack(slots).astype(np.int32)
        basis = sparse_rows(indices, np.column_stack(entries), start)
        return cls(basis, linalg.block_diag(*blocks), clip)

    def _solve(self, weights: Vector, count: int, tolerance: float) -> Axes:
        """Principal components, from the coordinates' covariance ``stepsᵀ cov(basis) steps``."""
        from distglm._linalg.crossproduct import crossproduct

        centre = self._basis.T @ weights
        moments = crossproduct(self._basis, weights) - np.outer(centre, centre)
        covariance = self._steps.T @ moments @ self._steps
        self._total = float(np.trace(covariance))
        top = max(self.dimension - count, 0), self.dimension - 1
        values, vectors = linalg.eigh(covariance, subset_by_index=top)
        order = np.flatnonzero(values > NULL * values[-1])[::-1]
        loadings = self._steps @ (vectors[:, order] / np.sqrt(values[order]))
        return Axes(values[order], weights, self._basis, centre, loadings, None)

    def variability(self, weights: Vector) -> Variability:
        self._remembered(weights, 1, 0.0)
        return Variability(self._total)
