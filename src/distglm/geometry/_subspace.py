"""Leading eigenpairs from products: Chebyshev-filtered subspace iteration, warm-started.

The operator is ``A = G D``, which is symmetric in the inner product ``uᵀ D v``. Its eigenvectors
are the scores themselves, so nothing is ever divided by a weight. A *block* is an (n, size) matrix
of trial vectors, somewhat more than the ``count`` wanted, and their *images* are ``A @ block``.
Each round has two parts:

1. Rayleigh-Ritz: find the best approximations to eigenpairs within the block's span.
2. Filter: multiply the block by a polynomial in ``A`` that is small on the unwanted eigenvalues.

A block method sees tied eigenvalues, which single-vector Lanczos does not, and its last block is
a good start under the next weights.
"""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from distglm._core.blocks import strips
from distglm._core.typing import Matrix, Vector
from distglm.geometry._base import EXACT
from distglm.geometry._rounding import NEGLIGIBLE, NULL, TINY

#: A safeguard. The error of an iteration that ends here is reported in `Axes.error`.
_MAX_ROUNDS = 200
#: The most products between two checks of convergence.
_MAX_DEGREE = 12
#: A filter may stretch the block by this much before it is orthogonalised again. The block's
#: cross-product matrix squares it, and still keeps four digits.
_MAX_STRETCH = 1e6
#: The residual that rounding alone leaves, as a share of the largest eigenvalue.
_RESIDUAL_FLOOR = 3e-14
#: Above this relative residual the eigenvalues are too rough to design a filter from.
_TOO_ROUGH = 0.5
#: Past this change ``Σ|w - w'|`` in the weights, the old block may lack a leading axis.
_FAR_WEIGHTS = 0.1
#: A filter takes a wanted eigenvalue to be at least this far out, so that a tie has finite degree.
_LEAST_SEPARATION = 1.001
#: Whitening by Cholesky loses about the inverse square of its least pivot: here four digits.
_LEAST_PIVOT = 1e-2
#: A block above this share of the rows costs more than a whole decomposition.
FULL_SHARE = 0.2


def block_size(count: int) -> int:
    """Spare vectors widen the gap that sets the rate. The size is a multiple of four."""
    return 4 * ((count + max(12, count // 3)) // 4)


@dataclass
class Ritz:
    """Approximate eigenpairs ``(θ, v)`` from a block, by falling ``‖A v‖``. Norms are weighted."""

    values: Vector
    vectors: Matrix
    #: ``A v``, and the weighted mean that centring took from ``K D v``.
    images: Matrix
    centre: Vector
    #: ``‖A v‖``, which estimates ``|λ|``, and ``‖A v - θ v‖``.
    lengths: Vector
    residuals: Vector
    #: How many of the lengths are above rounding.
    rank: int

    def error(self, count: int) -> float:
        """The largest relative residual among the leading ``count`` pairs."""
        wanted = slice(min(count, self.rank))
        return relative_error(self.residuals[wanted], self.lengths[wanted])


def relative_error(residuals: Vector, lengths: Vector) -> float:
    """The largest residual beyond rounding, as a share of its length. The first is the longest."""
    return float(((residuals - _RESIDUAL_FLOOR * lengths[:1]) / lengths).max(initial=0.0))


@dataclass
class Start:
    """What one iteration leaves for the next."""

    random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    #: The last images with their lengths, and the rows' weights that they were found under.
    last: tuple[Matrix, Vector, Vector] | None = None


class Operator(ABC):
    """``A = G D`` under one set of the rows' ``weights``, on vectors of length ``n``."""

    n: int
    weights: Vector
    #: The absolute error of an eigenvalue that comes from the input's own rounding.
    noise = 0.0
    #: Whether ``D`` is diagonal, so that a block can be taken a strip at a time.
    is_diagonal = True

    @property
    @abstractmethod
    def euclidean(self) -> bool:
        """Whether it is known that no eigenvalue is negative."""

    @abstractmethod
    def apply(self, block: Matrix) -> tuple[Matrix, Vector]:
        """``A @ block`` for a centred block, and the means taken from ``K D block`` to give it."""

    @abstractmethod
    def centred(self, block: Matrix) -> Matrix:
        """``block`` less its weighted means. It may be overwritten."""

    @abstractmethod
    def project(self, block: Matrix) -> tuple[Matrix, Vector, Matrix, Matrix]:
        """What `apply` gives for the block ``V``, then ``Vᵀ D V`` and ``Vᵀ D A V``."""

    @abstractmethod
    def squares(self, part: Matrix, rows: slice) -> Vector:
        """The share of some ``rows`` in the vectors' squared lengths. May overwrite ``part``."""

    def iterate(self, start: Start, count: int, size: int, tolerance: float) -> Ritz:
        """Refine a block of ``size`` vectors until the leading ``count`` meet ``tolerance``."""
        ritz = self._ritz(self._first_block(start, count, size, tolerance))
        for _ in range(_MAX_ROUNDS):
            error = ritz.error(count)
            if error <= tolerance and len(ritz.values) >= count:
                break
            if ritz.rank < len(ritz.values) or ritz.rank <= count or error > _TOO_ROUGH:
                # A plain power step, since no good estimate of the unwanted eigenvalues exists.
                block = ritz.images[:, : ritz.rank] / ritz.lengths[: ritz.rank]
            else:
                # One filter aims no further than two digits past `EXACT`.
                gain = error / max(tolerance, EXACT / 100)
                chebyshev = self._chebyshev(ritz.lengths, count, gain)
                block = self._filtered(ritz.vectors, ritz.images, chebyshev)
            # Free the old block before the next product.
            del ritz
            ritz = self._ritz(self.filled(block, size, start))
        start.last = ritz.images, ritz.lengths[: ritz.rank], self.weights
        return ritz

    def _first_block(self, start: Start, count: int, size: int, tolerance: float) -> Matrix:
        """The first block: the last one, filtered under the new weights, or else random."""
        if start.last is None:
            return self.filled(np.empty((self.n, 0)), size, start)
        images, lengths, old_weights = start.last
        start.last = None
        moved = float(np.abs(self.weights - old_weights).sum())
        # New weights can raise an axis that symmetry hides from the old block: add a random one.
        keep = min(len(lengths), size - int(moved > _FAR_WEIGHTS))
        lengths = lengths[:keep]
        block = self.filled(images[:, :keep] / lengths, size, start)
        del images
        if keep < size or moved < tolerance:
            return block
        # The block is off by about as much as the weights moved: no need to measure that first.
        images = self.apply(block)[0]
        chebyshev = self._chebyshev(lengths, count, moved / tolerance)
        return self.filled(self._filtered(block, images, chebyshev), size, start)

    def filled(self, block: Matrix, size: int, start: Start) -> Matrix:
        """``block``, centred, with random columns added up to ``size``."""
        if block.shape[1] < size:
            block = np.hstack([block, start.random.random((self.n, size - block.shape[1]))])
        return self.centred(block)

    def _ritz(self, block: Matrix) -> Ritz:
        """Rayleigh-Ritz: for the block ``V``, solve ``(Vᵀ D A V) c = θ (Vᵀ D V) c``; ``v = V c``.

        Overwrites ``block``, and goes by strips of rows to keep temporaries in cache.
        """
        images, centre, overlap, action = self.project(block)
        size = block.shape[1]
        whitening = _whitening(overlap)
        values, rotation = np.linalg.eigh(whitening.T @ action @ whitening)
        order = np.argsort(-np.abs(values), kind="stable")
        values = values[order]
        rotation = whitening @ rotation[:, order]
        kept = len(values)
        squares = np.zeros(kept)
        for rows in strips(self.n, size) if self.is_diagonal else [slice(None)]:
            block[rows, :kept] = residual = block[rows] @ rotation
            images[rows, :kept] = rotated_images = images[rows] @ rotation
            residual *= values
            residual -= rotated_images
            squares += self.squares(residual, rows)
        # The residual is orthogonal to v, so ‖A v‖² = θ² + ‖A v - θ v‖².
        lengths = np.sqrt(values**2 + squares)
        centre = centre @ rotation
        rank = int((lengths > NULL * lengths.max(initial=0.0) + self.noise).sum())
        # A mixture of a positive and a negative axis has a small Ritz value but a long image.
        order = np.argsort(-lengths, kind="stable")
        if kept < size or (order != np.arange(kept)).any():
            block, images = block.take(order, axis=1), images.take(order, axis=1)
        residuals = np.sqrt(squares[order])
        return Ritz(values[order], block, images, centre[order], lengths[order], residuals, rank)

    def _filtered(
        self, previous: Matrix, current: Matrix, chebyshev: tuple[float, float, int]
    ) -> Matrix:
        """``T_degree(B) V`` for ``B = (A - middle) / radius``, by ``Tⱼ₊₁ = 2 B Tⱼ - Tⱼ₋₁``.

        ``previous`` is the block ``V`` and ``current`` its images. Both are overwritten.
        """
        middle, radius, degree = chebyshev
        current -= middle * previous
        current /= radius
        for _ in range(degree - 1):
            following = self.apply(current)[0]
            for rows in strips(*current.shape):
                part = (following[rows] - middle * current[rows]) * (2 / radius)
                np.subtract(part, previous[rows], out=previous[rows])
            previous, current = current, previous
            del following
        return current

    def _chebyshev(self, lengths: Vector, count: int, gain: float) -> tuple[float, float, int]:
        """The middle, radius and degree of a filter that cuts the error by the factor ``gain``.

        The unwanted eigenvalues lie within ``middle ± radius``, where ``|T_d| ≤ 1``. Outside,
        ``T_d(x)`` grows like ``exp(d arccosh x)``. So the last wanted eigenvalue sets the degree
        needed, and the first one the degree at which the block would be stretched too far.
        """
        cut = lengths[max(count, len(lengths) - 2)]
        middle, radius = (cut / 2, cut / 2) if self.euclidean else (0.0, cut)
        positions = (lengths[[0, count - 1]] - middle) / radius
        fastest, slowest = np.arccosh(np.maximum(positions, _LEAST_SEPARATION))
        needed = np.log(max(gain, 1.0)) / slowest
        allowed = np.log(_MAX_STRETCH) / fastest
        return middle, radius, max(1, min(int(np.ceil(needed)), int(allowed), _MAX_DEGREE))


def _whitening(overlap: Matrix) -> Matrix:
    """``W`` with ``Wᵀ overlap W = I``, without the directions that rounding has lost."""
    scale = 1 / np.sqrt(np.maximum(np.diagonal(overlap), TINY))
    overlap = overlap * scale * scale[:, None]
    with suppress(np.linalg.LinAlgError):
        lower = np.linalg.cholesky(overlap)
        if np.diagonal(lower).min() > _LEAST_PIVOT:
            return np.asarray(scale[:, None] * np.linalg.inv(lower).T)
    values, vectors = np.linalg.eigh(overlap)
    kept = values > NEGLIGIBLE * values[-1]
    return np.asarray(scale[:, None] * vectors[:, kept] / np.sqrt(values[kept]))
