"""A geometry held as ``r`` coordinates for each row: every step is an ``r × r`` eigenproblem."""

from dataclasses import replace
from typing import Self

import numpy as np
from scipy import linalg

from distglm._core.blocks import row_blocks
from distglm._core.typing import Matrix, Vector
from distglm.geometry._base import Axes, Geometry, Variability, subspace_size
from distglm.geometry._placement import Placement
from distglm.metrics import Metric

#: Eigenvalues above this share of the largest keep ten digits in a cross-product matrix.
WELL_SCALED = 1e-6
#: Singular values below this, once the columns are equilibrated, are rounding.
_DEPENDENT = 1e-12


class Coordinates(Geometry):
    """``G = X diag(signs) Xᵀ``. The signs are negative on the imaginary axes of a semi-metric."""

    route = "coordinates"

    def __init__(
        self,
        points: Matrix,
        signs: Vector | None = None,
        source: Placement | None = None,
        *,
        clip: bool = False,
        noise: float = 0.0,
    ) -> None:
        super().__init__(clip)
        self.points, self.source, self.noise = points, source, noise
        self.signs = None if signs is None or (signs > 0).all() else signs
        self.n, self.dimension = points.shape

    @classmethod
    def of_metric(cls, metric: Metric) -> Self:
        """A metric's own coordinates, rotated to their principal axes and cut to their rank."""
        points = metric.training.points
        # A row, unlike the mean, turns a constant column into exact zeros.
        shifted = points - points[0]
        uniform = np.full(len(points), 1 / len(points))
        centre = uniform @ shifted
        values, loadings = principal_axes(shifted, uniform, None, min(points.shape), points[0])
        loadings = loadings * np.sqrt(values)
        shifted -= centre
        source = Placement(metric, loadings, -centre @ loadings, origin=points[0])
        return cls(shifted @ loadings, source=source)

    @classmethod
    def of_axes(cls, axes: Axes, *, clip: bool = False) -> Self:
        """The part of a geometry that ``axes`` span."""
        lengths = np.sqrt(np.abs(axes.eigenvalues))
        source = None
        if axes.source is not None:
            source = axes.placement().then(np.diag(lengths), np.zeros(len(axes)))
        points = axes.scores()
        points *= lengths
        return cls(points, np.sign(axes.eigenvalues), source, clip=clip, noise=axes.noise)

    def _solve(self, weights: Vector, count: int, tolerance: float) -> Axes:
        values, loadings = principal_axes(self.points, weights, self.signs, count)
        centre = weights @ self.points
        return Axes(values, weights, self.points, centre, loadings, self.source, noise=self.noise)

    def placement(self, axes: Axes) -> Placement:
        through_coordinates, sizes = axes.placement(), np.abs(axes.eigenvalues)
        if (
            through_coordinates.origin is not None
            or not len(axes)
            or sizes[-1] < WELL_SCALED * sizes[0]
        ):
            return through_coordinates
        # A semi-metric can put a new row where no coordinates reach. The paper's formula then
        # depends on the weights, so it is used as written wherever it is well conditioned.
        scores, metric = axes.scores(), through_coordinates.metric
        dual = scores * axes.weights[:, None] / axes.eigenvalues
        direct = replace(through_coordinates, matrix=dual, constant=np.zeros(len(axes)))
        return replace(direct, constant=scores[0] - direct(metric.training[:1])[0])

    def variability(self, weights: Vector) -> Variability:
        if self.signs is None:
            return Variability(float((weights @ (self.points - weights @ self.points) ** 2).sum()))
        return Variability.of(self._remembered(weights, self.dimension, 0.0).eigenvalues)

    def screen(self, weights: Vector, count: int) -> Geometry:
        from distglm.geometry._screen import Screen

        size = min(subspace_size(count), self.dimension)
        return Screen(self._remembered(weights, size, 0.0).first(size), self.clip)


def under_weights(axes: Axes, weights: Vector) -> Axes:
    """The principal axes, under other ``weights``, of the space that ``axes`` span."""
    lengths = np.sqrt(np.abs(axes.eigenvalues))
    inner = Coordinates.of_axes(replace(axes, source=None)).leading(weights, len(axes))
    summed = weights if axes.rows is None else np.bincount(axes.rows, weights, axes.basis.shape[0])
    loadings = axes.loadings * lengths @ inner.loadings
    centre = summed @ axes.basis
    return replace(
        axes, eigenvalues=inner.eigenvalues, weights=weights, centre=centre, loadings=loadings
    )


def principal_axes(
    points: Matrix, weights: Vector, signs: Vector | None, count: int, origin: Vector | float = 0.0
) -> tuple[Vector, Matrix]:
    """Eigenvalues by falling size, and loadings that turn centred points into scores.

    Gives at least ``count`` of them if so many exist. ``origin`` is what was subtracted from the
    points, whose rounding they still carry.
    """
    n, r = points.shape
    centre, root = weights @ points, np.sqrt(weights)[:, None]
    if r == 0:
        return np.empty(0), np.empty((0, 0))
    if r < n:
        covariance = np.zeros((r, r))
        for block in row_blocks(n, r):
            scaled = points[block] - centre
            scaled *= root[block]
            covariance += scaled.T @ scaled
        values, loadings = _from_covariance(covariance, signs)
        if len(values) >= min(count, r):
            return values, loadings
    whitening, factor = _whiten((points - centre) * root, np.abs(centre + origin))
    if signs is None:
        rotation, lengths, _ = np.linalg.svd(factor, full_matrices=False)
        return lengths**2, whitening @ rotation
    values, rotation = by_size((factor * signs) @ factor.T, 1e-30)
    if len(factor) == r:
        return values, whitening @ rotation
    return values, signs[:, None] * (factor.T @ rotation) / values


def by_size(symmetric: Matrix, smallest: float) -> tuple[Vector, Matrix]:
    """Eigenpairs by falling size, down to the share ``smallest`` of the largest."""
    values, vectors = np.linalg.eigh(symmetric)
    order = np.argsort(-np.abs(values), kind="stable")
    order = order[np.abs(values[order]) > smallest * np.abs(values).max(initial=0.0)]
    return values[order], vectors[:, order]


def _from_covariance(covariance: Matrix, signs: Vector | None) -> tuple[Vector, Matrix]:
    """The quick way, which squares the condition number: only the axes it gets right."""
    if signs is None:
        values, vectors = by_size(covariance, WELL_SCALED)
        return values, vectors / np.sqrt(values)
    try:
        lower = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        return np.empty(0), np.empty((len(signs), 0))
    signed = signs[:, None] * lower
    values, vectors = by_size(lower.T @ signed, WELL_SCALED)
    return values, signed @ vectors / values


def _whiten(scaled: Matrix, levels: Vector) -> tuple[Matrix, Matrix]:
    """``scaled = Q @ factor`` with ``Q = scaled @ whitening`` orthonormal and of full rank.

    The rank is judged with every column at unit length, so it does not depend on their units.
    """
    n, r = scaled.shape
    reduced = np.linalg.qr(scaled, mode="r") if n > r else scaled
    # A column far from zero has lost digits, and its rounding must not pass for an axis.
    lengths = np.hypot(np.linalg.norm(reduced, axis=0), 1e-3 * levels)
    lengths[lengths == 0] = 1.0
    _, singular, directions = np.linalg.svd(reduced / lengths, full_matrices=False)
    rank = int((singular > _DEPENDENT * singular.max(initial=1.0)).sum())
    factor = singular[:rank, None] * directions[:rank] * lengths
    if rank == 0:
        return np.empty((r, 0)), factor
    # The minimum-norm inverse, which projects a new row at right angles onto the training
    # rows' span. Sorting and pivoting keep it accurate when the columns differ in scale.
    order = np.argsort(-lengths)
    span, triangle, pivots = linalg.qr(factor.T[order], mode="economic", pivoting=True)
    whitening = np.empty((r, rank))
    whitening[order] = linalg.solve_triangular(triangle, span.T).T
    return whitening, factor[pivots]
