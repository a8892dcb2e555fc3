"""Products with ``K = -Δ/2``, one class for each way of storing the distances."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from distglm._core.memory import require_memory
from distglm._core.typing import Indices, Matrix, Vector
from distglm.geometry._corrections import Correction
from distglm.geometry._gower import GowerProduct, is_structured
from distglm.geometry._placement import Placement, streamed_product
from distglm.metrics import Gower, Metric, WeightedSum
from distglm.metrics._base import ALL, WAY_OUT
from distglm.metrics._checks import check_distances
from distglm.metrics._precomputed import Precomputed

#: `Kernel.spectrum_rows` for a matrix that is meant to be used with little memory.
_SPECTRUM_ROWS_LEAN = 1000
#: A user's matrix of more rows than this is read in place.
_COPIED_ROWS = 6000


class Kernel(ABC):
    """The training rows' distances as a linear operator."""

    route: str
    #: The most rows for which a whole spectrum is computed just to report on it.
    spectrum_rows = 4000

    def __init__(self, metric: Metric, correction: Correction | None) -> None:
        self.metric, self.correction = metric, correction
        self.n = len(metric.training)
        self.euclidean = metric.is_euclidean
        #: The absolute error of an eigenvalue that comes from the input's own rounding.
        self.noise = metric.rounding if isinstance(metric, Precomputed) else 0.0

    @abstractmethod
    def product(self, block: Matrix) -> Matrix:
        """``K @ block`` as a new array, for a block of shape (n, width)."""

    def trace(self, weights: Vector) -> float:
        """The signed sum of the eigenvalues: ``tr F = -wᵀ K w``, as ``K`` has a zero diagonal."""
        return float(-weights @ self.product(weights[:, None])[:, 0])

    def matrix(self, rows: slice | Indices = ALL) -> Matrix:
        """``K`` between some of the rows. Not to be written to."""
        squared = self.metric.squared_matrix(self.metric.training[rows], rows)
        if self.metric.needs_checking:
            check_distances(squared, self.metric.training.labels[rows], squared=True)
        if self.correction is not None:
            squared = self.correction(squared)
        squared *= -0.5
        return squared

    def placement(self, dual: Matrix) -> Placement:
        """The map that extends ``product(dual)`` to new rows; ``dual``'s columns sum to zero."""
        return Placement(self.metric, dual, np.zeros(dual.shape[1]), correction=self.correction)


class DenseKernel(Kernel):
    """The whole matrix, in memory."""

    route = "dense matrix"

    def __init__(self, metric: Metric, correction: Correction | None) -> None:
        super().__init__(metric, correction)
        copies = 1 if correction is None else 4
        require_memory(copies * self.n**2, f"The {self.n:,} × {self.n:,} distance matrix", WAY_OUT)
        self._matrix = super().matrix()

    def product(self, block: Matrix) -> Matrix:
        return self._matrix @ block

    def matrix(self, rows: slice | Indices = ALL) -> Matrix:
        if isinstance(rows, slice):
            return self._matrix[rows, rows]
        return self._matrix[np.ix_(rows, rows)]


class StreamedKernel(Kernel):
    """The user's own matrix, read a block at a time."""

    route = "dense matrix, read in place"

    def __init__(self, metric: Precomputed, correction: Correction | None) -> None:
        super().__init__(metric, correction)
        if metric.is_lean:
            self.spectrum_rows = _SPECTRUM_ROWS_LEAN

    def product(self, block: Matrix) -> Matrix:
        return streamed_product(self.metric, self.correction, block, self.metric.training)


class GowerKernel(Kernel):
    """Gower's distance by running sums over the columns, with no matrix."""

    route = "structured Gower"

    def __init__(self, metric: Gower) -> None:
        super().__init__(metric, None)
        self._product = GowerProduct(metric.layout, metric.training.points)

    def product(self, block: Matrix) -> Matrix:
        return self._product(block, -0.5)


class CoordinateKernel(Kernel):
    """Euclidean distances from coordinates: ``Kᵢⱼ = xᵢᵀ xⱼ - ‖xᵢ‖²/2 - ‖xⱼ‖²/2``."""

    route = "coordinates"

    def __init__(self, metric: Metric) -> None:
        super().__init__(metric, None)
        self._origin = metric.training.points.mean(axis=0)
        self._points: Matrix = metric.training.points - self._origin
        self._halves = 0.5 * np.einsum("ij,ij->i", self._points, self._points)

    def product(self, block: Matrix) -> Matrix:
        result = self._points @ (self._points.T @ block)
        result -= self._halves @ block
        result -= np.outer(self._halves, block.sum(axis=0))
        return result

    def matrix(self, rows: slice | Indices = ALL) -> Matrix:
        points, halves = self._points[rows], self._halves[rows]
        return np.asarray(points @ points.T - halves - halves[:, None])

    def placement(self, dual: Matrix) -> Placement:
        return Placement(self.metric, self._points.T @ dual, -self._halves @ dual, self._origin)


class SumKernel(Kernel):
    """``K = Σ aₘ Kₘ`` for a `WeightedSum`, with each part stored in its own way."""

    def __init__(self, metric: WeightedSum) -> None:
        super().__init__(metric, None)
        self._parts = list(zip(metric.part_weights, map(kernel_of, metric.parts), strict=True))
        self.route = " + ".join(dict.fromkeys(kernel.route for _, kernel in self._parts))

    def product(self, block: Matrix) -> Matrix:
        return np.asarray(sum(weight * kernel.product(block) for weight, kernel in self._parts))

    def matrix(self, rows: slice | Indices = ALL) -> Matrix:
        return np.asarray(sum(weight * kernel.matrix(rows) for weight, kernel in self._parts))


class SubKernel(Kernel):
    """Some of another kernel's rows. Its metric is the whole's, so it cannot place new rows."""

    def __init__(self, whole: Kernel, rows: Indices) -> None:
        self.metric, self.correction, self.route = whole.metric, whole.correction, whole.route
        self.euclidean, self.noise = whole.euclidean, whole.noise
        self.n = len(rows)
        self._whole, self._rows = whole, rows
        self._product = None
        if isinstance(whole, GowerKernel) and isinstance(whole.metric, Gower):
            self._product = GowerProduct(whole.metric.layout, whole.metric.training.points[rows])

    @cached_property
    def _matrix(self) -> Matrix:
        return self._whole.matrix(self._rows)

    def product(self, block: Matrix) -> Matrix:
        return self._matrix @ block if self._product is None else self._product(block, -0.5)

    def matrix(self, rows: slice | Indices = ALL) -> Matrix:
        return self._matrix if rows is ALL else self._whole.matrix(self._rows[rows])


def kernel_of(metric: Metric, correction: Correction | None = None) -> Kernel:
    """The cheapest exact way to multiply by the fitted metric's distances."""
    if metric.has_coordinates and correction is None:
        return CoordinateKernel(metric)
    if isinstance(metric, WeightedSum) and correction is None:
        return SumKernel(metric)
    if isinstance(metric, Gower) and is_structured(metric, correction):
        return GowerKernel(metric)
    if isinstance(metric, Precomputed) and (metric.is_lean or len(metric.training) > _COPIED_ROWS):
        return StreamedKernel(metric, correction)
    return DenseKernel(metric, correction)
