"""What a solver may ask of a geometry."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distglm._core.blocks import chunks_of, row_blocks
from distglm._core.typing import Indices, Matrix, Vector
from distglm.geometry._placement import Placement
from distglm.geometry._rounding import NEGLIGIBLE

#: The relative residual at which an eigenpair counts as exact.
EXACT = 1e-9
#: Eigenvalues this close, relative to their size, are tied: ten times the error of `EXACT`.
TIE = 1e-8


class LazyBasis(ABC):
    """An (n, r) matrix ``X`` that is cheaper to multiply by than to hold."""

    shape: tuple[int, int]

    @abstractmethod
    def times(self, matrix: Matrix, rows: slice | Indices = slice(None)) -> Matrix:
        """``X[rows] @ matrix``."""

    @abstractmethod
    def totals(self, values: Vector) -> Vector:
        """``Xᵀ values``."""

    @abstractmethod
    def covariance(self, weights: Vector) -> tuple[Vector, Matrix]:
        """The columns' means and covariances, under weights that sum to one."""


@dataclass(frozen=True)
class Axes:
    """Principal axes by falling ``|λ|``, with scores ``(basis - centre) @ loadings``.

    The (n, k) scores are left as a product, because most uses need only one combination of them.
    ``basis`` is (n, r), ``centre`` (r,) its weighted mean, and ``loadings`` (r, k).
    """

    eigenvalues: Vector
    weights: Vector
    #: A matrix, or a `LazyBasis` if the geometry is tabulated.
    basis: Any
    centre: Vector
    loadings: Matrix
    #: Computes the row of ``basis`` for a new observation. None if it is not needed.
    source: Placement | None
    #: The relative residual of the worst axis that was asked for.
    error: float = 0.0
    #: The absolute uncertainty that the input's rounding puts on an eigenvalue.
    noise: float = 0.0
    #: If ``basis`` holds only the distinct rows, the position in it of each of the ``n`` rows.
    rows: Indices | None = None

    def __len__(self) -> int:
        return len(self.eigenvalues)

    def take(self, which: slice | np.ndarray) -> "Axes":
        """Some of the axes."""
        return replace(self, eigenvalues=self.eigenvalues[which], loadings=self.loadings[:, which])

    def first(self, rank: int) -> "Axes":
        """The leading ``rank`` axes."""
        return self.take(slice(rank))

    def regress(self, values: Vector) -> Vector:
        """Weighted least squares: the intercept, then a coefficient for each axis.

        The scores ``Z`` are orthonormal, so these are ``ȳ = wᵀ y`` and ``Zᵀ D (y - ȳ)``.
        """
        mean = self.weights @ values
        return np.concatenate([[mean], self.inner(self.weights * (values - mean))[1:]])

    def inner(self, values: Vector) -> Vector:
        """``Xᵀ values``, for the design ``X`` of a constant and the scores."""
        values = self.summed(values)
        total = values.sum()
        slopes = (self.basis_totals(values) - total * self.centre) @ self.loadings
        return np.concatenate([[total], slopes])

    def cross_products(self, weights: Vector) -> Matrix:
        """``Xᵀ diag(weights) X`` for the same design, under any weights of positive sum."""
        weights = self.summed(weights)
        total = weights.sum()
        if isinstance(self.basis, LazyBasis):
            means, covariance = self.basis.covariance(weights / total)
            means = np.concatenate([[1.0], (means - self.centre) @ self.loadings])
            result = np.outer(means, means)
            result[1:, 1:] += self.loadings.T @ covariance @ self.loadings
            return np.asarray(total * result)
        result = np.zeros((len(self) + 1, len(self) + 1))
        for rows in self._blocks(self.basis.shape[0]):
            design = np.insert(self._scores_at(rows), 0, 1.0, axis=1)
            result += design.T @ (design * weights[rows, None])
        return result

    def combine(self, coef: Vector) -> Vector:
        """The fitted values of `regress`'s coefficients."""
        direction = self.loadings @ coef[1:]
        return self._for_all(self._times(direction) + (coef[0] - self.centre @ direction))

    def scores(self) -> Matrix:
        """The (n, k) scores, centred and orthonormal under the weights."""
        if self.rows is None:
            scores = self._times(self.loadings)
            scores -= self.centre @ self.loadings
            return scores
        scores = np.empty((len(self.rows), len(self)))
        for rows, block in self.score_blocks():
            scores[rows] = block
        return scores

    def score_blocks(self) -> Iterator[tuple[slice, Matrix]]:
        """Slices of the ``n`` rows, each with its `scores`."""
        for rows in self._blocks(len(self.weights)):
            yield rows, self._scores_at(rows if self.rows is None else self.rows[rows])

    def leverage(self) -> Vector:
        """``hᵢ = wᵢ (1 + Σₖ zᵢₖ²)``: the diagonal of the paper's (1), plus the intercept's part."""
        squares = np.empty(self.basis.shape[0])
        for rows in self._blocks(len(squares)):
            scores = self._scores_at(rows)
            squares[rows] = np.einsum("ij,ij->i", scores, scores)
        return self.weights * (1 + self._for_all(squares))

    def basis_totals(self, values: Vector) -> Vector:
        """``basisᵀ values``, for values that are `summed`."""
        if isinstance(self.basis, LazyBasis):
            return self.basis.totals(values)
        return np.asarray(values @ self.basis)

    def _times(self, matrix: Matrix) -> Matrix:
        if isinstance(self.basis, LazyBasis):
            return self.basis.times(matrix)
        return np.asarray(self.basis @ matrix)

    def _blocks(self, n: int) -> list[slice]:
        # Each product with a lazy basis has a fixed cost, so its blocks are longer.
        if isinstance(self.basis, LazyBasis):
            return chunks_of(n)
        return list(row_blocks(n, self.basis.shape[1]))

    def _scores_at(self, rows: slice | Indices) -> Matrix:
        """The scores of some rows of ``basis``."""
        if not isinstance(self.basis, LazyBasis):
            return np.asarray((self.basis[rows] - self.centre) @ self.loadings)
        scores = self.basis.times(self.loadings, rows)
        scores -= self.centre @ self.loadings
        return scores

    def placement(self) -> Placement:
        """The map from new rows to their scores."""
        assert self.source is not None
        return self.source.then(self.loadings, -self.centre @ self.loadings)

    def summed(self, values: Vector) -> Vector:
        """``values`` (n,), added up over the repeats of each row of ``basis``."""
        if self.rows is None:
            return values
        return np.asarray(np.bincount(self.rows, values, self.basis.shape[0]), np.float64)

    def _for_all(self, values: Matrix) -> Matrix:
        """``values`` for the rows of ``basis``, repeated for all ``n`` rows."""
        return values if self.rows is None else values[self.rows]

    def cuts_tie(self, rank: int) -> bool:
        """Whether the last axis kept and the first one dropped cannot be told apart."""
        if not 0 < rank < len(self):
            return False
        kept, dropped = np.abs(self.eigenvalues[rank - 1 : rank + 1])
        return bool(kept - dropped <= TIE * kept + self.noise)


@dataclass(frozen=True)
class Variability:
    """The geometric variability ``Σ|λ|``, split between positive and negative eigenvalues.

    It is not ``exact`` if it was estimated from a sample of the rows.
    """

    positive: float
    negative: float = 0.0
    exact: bool = True

    @classmethod
    def of(cls, eigenvalues: Vector) -> "Variability":
        """From a whole spectrum."""
        positive = float(eigenvalues[eigenvalues > 0].sum())
        return cls(positive, abs(eigenvalues[eigenvalues < 0].sum()))

    @property
    def negative_share(self) -> float:
        """How far the distances are from Euclidean, from 0 to 1/2."""
        return self.negative / (self.positive + self.negative) if self.negative else 0.0


class Geometry(ABC):
    """The training rows' distances, however they are stored.

    With ``clip``, axes with negative eigenvalues are dropped. The last axes found are cached,
    since a fit often asks again under the same weights.
    """

    #: How the summary describes the storage.
    route: str
    n: int
    #: An upper bound on the number of axes.
    dimension: int
    #: The relative error of the inner products, if they are approximated.
    error: float | None = None

    def __init__(self, clip: bool) -> None:
        self.clip = clip
        self._last: Axes | None = None
        self._last_count = 0

    def leading(self, weights: Vector, count: int, tolerance: float = EXACT) -> Axes:
        """At least ``count`` axes, or all that exist, under weights that sum to one."""
        wanted = count
        while True:
            axes = self._remembered(weights, min(wanted, self.dimension), tolerance)
            if not self.clip:
                return axes
            positive = axes.take(axes.eigenvalues > 0)
            if len(positive) >= count or len(axes) < wanted:
                return positive
            # Some of the next axes will be negative too, so ask for twice the shortfall.
            wanted = len(axes) + 2 * (count - len(positive))

    def placement(self, axes: Axes) -> Placement:
        """The map from new rows to their scores on ``axes``."""
        return axes.placement()

    def total(self, variability: Variability) -> float:
        """The denominator of the relative geometric variability."""
        return variability.positive + (0.0 if self.clip else variability.negative)

    def total_bounds(self, weights: Vector) -> tuple[float, float]:
        """Bounds on `total`, where they are cheaper than its value."""
        total = self.total(self.variability(weights))
        return total, total

    @abstractmethod
    def variability(self, weights: Vector) -> Variability:
        """The sums over all eigenvalues, not only the leading ones."""

    def screen(self, weights: Vector, count: int) -> "Geometry":
        """A cheaper geometry whose leading ``count`` axes are nearly the same, for a search."""
        return self

    @abstractmethod
    def _solve(self, weights: Vector, count: int, tolerance: float) -> Axes:
        """At least ``count`` axes of either sign, or all that exist."""

    def _remembered(self, weights: Vector, count: int, tolerance: float) -> Axes:
        """`_solve`, unless the cached axes already answer the question."""
        last = self._last
        if last is not None and last.error <= tolerance and same_weights(last.weights, weights):
            # Fewer axes than were asked for means that there are no more.
            if count <= len(last) or len(last) < self._last_count:
                return last
        # Drop the old axes first: at a million rows they are as large as the new ones.
        last = self._last = None
        self._last = self._solve(weights, count, tolerance)
        self._last_count = count
        return self._last


def same_weights(old: Vector, new: Vector) -> bool:
    """Equal but for rounding."""
    return old is new or bool((np.abs(old - new) <= NEGLIGIBLE * new).all())


def subspace_size(count: int) -> int:
    """How many axes span, to about five digits, the leading ``count`` under nearby weights."""
    return max(3 * count + 30, 120)
