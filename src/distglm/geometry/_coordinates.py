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
#: A column's rounding grows with its mean. Counting its length as at least this share of its mean
#: puts that rounding (1e-16 of the mean) below `_DEPENDENT`.
_SHARE_OF_MEAN = 1e-3
#: The square of a few units of rounding: a smaller share of the largest eigenvalue is zero.
_ZERO_EIGENVALUE = 1e-30


class Coordinates(Geometry):
    """``G = X diag(signs) Xᵀ``, where ``X`` is ``points`` (n, r) centred under the weights.

    The signs are negative on the imaginary axes of a semi-metric, and None if all are positive.
    ``source`` computes the coordinates of new rows; ``noise`` is as in `Axes`.
    """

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
        # Subtracting a row, unlike the mean, turns a constant column into exact zeros.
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
        """The principal coordinates ``z √|λ|`` of these axes."""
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
        by_coordinates = axes.placement()
        sizes = np.abs(axes.eigenvalues)
        if by_coordinates.origin is not None or not len(axes) or sizes[-1] < WELL_SCALED * sizes[0]:
            return by_coordinates
        # Under a semi-metric a new row can lie outside the span of the coordinates, and its scores
        # then depend on the weights. So use the paper's (3) as written, with the dual D z / λ,
        # wherever dividing by λ is safe.
        scores = axes.scores()
        dual = scores * axes.weights[:, None] / axes.eigenvalues
        direct = replace(by_coordinates, matrix=dual, constant=np.zeros(len(axes)))
        # The constant is whatever gives a training row its own scores.
        return replace(direct, constant=scores[0] - direct(direct.metric.training[:1])[0])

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
    loadings = axes.loadings * lengths @ inner.loadings
    centre = axes.basis_totals(axes.summed(weights))
    return replace(
        axes, eigenvalues=inner.eigenvalues, weights=weights, centre=centre, loadings=loadings
    )


def principal_axes(
    points: Matrix, weights: Vector, signs: Vector | None, count: int, origin: Vector | float = 0.0
) -> tuple[Vector, Matrix]:
    """Weighted principal components: eigenvalues (k,) by falling size, and loadings (r, k).

    For centred ``points`` ``X`` (n, r) and ``S = diag(signs)``, the scores ``Z = X @ loadings``
    satisfy ``X S Xᵀ D Z = Z diag(λ)`` and ``Zᵀ D Z = I``. There are at least ``count`` if so many
    exist. ``origin`` is what was subtracted from the points, whose rounding they still carry.

    The covariance matrix is tried first. If too few of its eigenvalues are accurate, ``D^½ X`` is
    factorised as ``Q R`` instead, and the eigenvalues are those of ``R S Rᵀ``.
    """
    n, r = points.shape
    centre = weights @ points
    root = np.sqrt(weights)[:, None]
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
    values, rotation = by_size((factor * signs) @ factor.T, _ZERO_EIGENVALUE)
    if len(factor) == r:
        return values, whitening @ rotation
    # With dependent columns many loadings give the same scores. These agree with the paper's (3).
    return values, signs[:, None] * (factor.T @ rotation) / values


def by_size(symmetric: Matrix, smallest: float, noise: float = 0.0) -> tuple[Vector, Matrix]:
    """The eigenpairs with ``|λ| > smallest × max|λ| + noise``, by falling ``|λ|``."""
    values, vectors = np.linalg.eigh(symmetric)
    order = np.argsort(-np.abs(values), kind="stable")
    order = order[np.abs(values[order]) > smallest * np.abs(values).max(initial=0.0) + noise]
    return values[order], vectors[:, order]


def _from_covariance(covariance: Matrix, signs: Vector | None) -> tuple[Vector, Matrix]:
    """`principal_axes` from ``Xᵀ D X = L Lᵀ``, as the eigenvalues of ``Lᵀ S L``.

    This is quick but squares the condition number, so only the well-scaled axes are returned.
    """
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


def _whiten(scaled: Matrix, means: Vector) -> tuple[Matrix, Matrix]:
    """``scaled = Q @ factor`` with ``Q = scaled @ whitening`` orthonormal and of full rank.

    Returns ``whitening`` (r, rank) and ``factor`` (rank, r). The rank is judged with every column
    at unit length, so it does not depend on their units. ``means`` (r,) are the sizes of the
    columns' means before centring.
    """
    n, r = scaled.shape
    reduced = np.linalg.qr(scaled, mode="r") if n > r else scaled
    # A column far from zero has lost digits, and its rounding must not pass for an axis.
    lengths = np.hypot(np.linalg.norm(reduced, axis=0), _SHARE_OF_MEAN * means)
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
