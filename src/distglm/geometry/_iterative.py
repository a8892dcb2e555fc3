"""A geometry known only by products: Chebyshev-filtered subspace iteration, warm-started.

The operator is ``A = G D``, which is symmetric in the inner product ``uᵀ D v``. Its eigenvectors
are the scores themselves, so nothing is ever divided by a weight. A *block* is an (n, size) matrix
of trial vectors, somewhat more than the ``count`` wanted, and their *images* are ``A @ block``.
Each round has two parts:

1. Rayleigh-Ritz: find the best approximations to eigenpairs within the block's span.
2. Filter: multiply the block by a polynomial in ``A`` that is small on the unwanted eigenvalues.

A block method sees tied eigenvalues, which single-vector Lanczos does not, and its last block is
a good start under the next weights.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from distglm._core.blocks import strips
from distglm._core.memory import require_memory
from distglm._core.typing import Matrix, Vector
from distglm.geometry._base import EXACT, Axes, Geometry, Variability, subspace_size
from distglm.geometry._coordinates import by_size
from distglm.geometry._kernels import GowerKernel, Kernel
from distglm.geometry._rounding import NEGLIGIBLE, NULL, ROUNDING, TINY
from distglm.geometry._screen import Screen
from distglm.geometry._spectrum import Spectrum, weighted_gram
from distglm.geometry._stepped import Stepped
from distglm.metrics import Gower

#: A safeguard. The error of an iteration that ends here is reported in `Axes.error`.
_MAX_ROUNDS = 200
#: The most products between two checks of convergence.
_MAX_DEGREE = 12
#: A filter may stretch the block by this much before it is orthogonalised again. The block's
#: cross-product matrix squares it, and still keeps four digits.
_MAX_STRETCH = 1e6
#: A block above this share of the rows costs more than a whole decomposition.
_FULL_SHARE = 0.2
#: A screen only compares ranks, and its subspace holds about five digits anyway.
_SCREEN_TOLERANCE = 1e-6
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
_WAY_OUT = "Lower eff_rank, rel_gvar or range_eff_rank."


@dataclass
class _Ritz:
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
        beyond_rounding = self.residuals[wanted] - _RESIDUAL_FLOOR * self.lengths[:1]
        return float((beyond_rounding / self.lengths[wanted]).max(initial=0.0))


class Iterative(Geometry):
    """Leading eigenpairs of any `Kernel`."""

    def __init__(
        self, kernel: Kernel, rank_bound: int | None = None, *, clip: bool = False
    ) -> None:
        super().__init__(clip)
        self.kernel, self.route = kernel, kernel.route
        self.n = kernel.n
        self.dimension = min(kernel.n - 1, rank_bound or kernel.n)
        self._spectrum = Spectrum(kernel)
        self._random = np.random.default_rng(0)
        #: The images, lengths and weights of the last iteration.
        self._warm: tuple[Matrix, Vector, Vector] | None = None

    def variability(self, weights: Vector) -> Variability:
        return self._spectrum.variability(weights)

    def total_bounds(self, weights: Vector) -> tuple[float, float]:
        low, high = self._spectrum.bounds(weights)
        return self.total(low), self.total(high)

    def screen(self, weights: Vector, count: int) -> Geometry:
        stepped = None
        if isinstance(self.kernel, GowerKernel) and isinstance(self.kernel.metric, Gower):
            stepped = Stepped.of(self.kernel.metric, count, self.clip)
        screen = stepped or Screen(self._subspace(weights, count), self.clip)
        # Free the blocks, which are as large as the screen.
        self._last = self._warm = None
        return screen

    def _subspace(self, weights: Vector, count: int) -> Axes:
        """Several times ``count`` axes, of which only the first ``count`` need be accurate."""
        size = min(subspace_size(count), self.dimension)
        if size > 2 * _FULL_SHARE * self.n:
            return self._decompose(weights).first(size)
        ritz = self._iterate(weights, count, size, _SCREEN_TOLERANCE)
        # Past `count` a Ritz value can be far below its image's length, so scale by that.
        return self._axes(ritz, weights, ritz.rank, np.copysign(ritz.lengths, ritz.values), count)

    def has_rank_below(self, limit: int) -> bool:
        """Whether the images of ``limit`` random vectors are linearly dependent."""
        weights = np.full(self.n, 1 / self.n)
        images = self._apply(self._filled(np.empty((self.n, 0)), limit, weights), weights)[0]
        squares = np.linalg.eigvalsh(images.T @ images)
        return bool(squares[0] <= ROUNDING * squares[-1] + self.n * self.kernel.noise**2)

    def _solve(self, weights: Vector, count: int, tolerance: float) -> Axes:
        # Spare vectors widen the gap that sets the rate. The size is a multiple of four.
        size = 4 * ((count + max(12, count // 3)) // 4)
        if size > _FULL_SHARE * self.n:
            return self._decompose(weights)
        ritz = self._iterate(weights, count, size, tolerance)
        if ritz.error(count) > tolerance and self.n <= self.kernel.spectrum_rows:
            return self._decompose(weights)
        return self._axes(ritz, weights, min(count, ritz.rank), ritz.values, count)

    def _axes(self, ritz: _Ritz, weights: Vector, keep: int, scale: Vector, count: int) -> Axes:
        """The first ``keep`` images, divided by ``scale``, as axes. Overwrites ``ritz.vectors``.

        The images are one power step more accurate than the vectors. They are also ``K @ dual``
        for the dual ``D v``, so that a new row gets its scores by the same formula.
        """
        size = len(ritz.values)
        ritz.vectors *= weights[:, None]
        source = self.kernel.placement(ritz.vectors)
        source.constant[:] -= ritz.centre
        loadings = np.eye(size, keep) / scale[:keep]
        noise = self.kernel.noise + ROUNDING * float(ritz.lengths[0])
        values = ritz.values[:keep]
        error = ritz.error(count)
        return Axes(values, weights, ritz.images, np.zeros(size), loadings, source, error, noise)

    def _decompose(self, weights: Vector) -> Axes:
        """Every axis, from the eigenvectors ``u`` of the whole of ``F``: ``z = G D^½ u / λ``."""
        require_memory(6 * self.n**2, f"The whole spectrum of {self.n:,} rows", _WAY_OUT)
        matrix = self.kernel.matrix()
        values, dual = by_size(weighted_gram(matrix, weights), NULL, self.kernel.noise)
        self._spectrum.remember(weights, values)
        dual *= np.sqrt(weights)[:, None]
        dual -= weights[:, None] * dual.sum(axis=0)
        images = matrix @ dual
        source = self.kernel.placement(dual)
        loadings = np.diag(1 / values)
        noise = self.kernel.noise + ROUNDING * float(np.abs(values).max(initial=0.0))
        return Axes(values, weights, images, weights @ images, loadings, source, noise=noise)

    def _iterate(self, weights: Vector, count: int, size: int, tolerance: float) -> _Ritz:
        """Refine a block of ``size`` vectors until the leading ``count`` meet ``tolerance``."""
        require_memory(5 * self.n * size, f"Finding {count:,} axes of {self.n:,} rows", _WAY_OUT)
        ritz = self._ritz(self._start(weights, count, size, tolerance), weights)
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
                block = self._filtered(ritz.vectors, ritz.images, weights, chebyshev)
            # Free the old block before the next product.
            del ritz
            ritz = self._ritz(self._filled(block, size, weights), weights)
        self._warm = ritz.images, ritz.lengths[: ritz.rank], weights
        return ritz

    def _start(self, weights: Vector, count: int, size: int, tolerance: float) -> Matrix:
        """The first block: the last one, filtered under the new weights, or else random."""
        if self._warm is None:
            return self._filled(np.empty((self.n, 0)), size, weights)
        images, lengths, old_weights = self._warm
        self._warm = None
        moved = float(np.abs(weights - old_weights).sum())
        # New weights can raise an axis that symmetry hides from the old block: add a random one.
        keep = min(len(lengths), size - int(moved > _FAR_WEIGHTS))
        lengths = lengths[:keep]
        block = self._filled(images[:, :keep] / lengths, size, weights)
        del images
        if keep < size or moved < tolerance:
            return block
        # The block is off by about as much as the weights moved: no need to measure that first.
        images = self._apply(block, weights)[0]
        chebyshev = self._chebyshev(lengths, count, moved / tolerance)
        return self._filled(self._filtered(block, images, weights, chebyshev), size, weights)

    def _filled(self, block: Matrix, size: int, weights: Vector) -> Matrix:
        """``block``, centred, with random columns added up to ``size``."""
        if block.shape[1] < size:
            block = np.hstack([block, self._random.random((self.n, size - block.shape[1]))])
        block -= weights @ block
        return block

    def _apply(self, block: Matrix, weights: Vector) -> tuple[Matrix, Vector]:
        """``A @ block`` for a centred block, and the means taken from ``K D block`` to give it."""
        images = self.kernel.product(block * weights[:, None])
        centre = weights @ images
        images -= centre
        return images, centre

    def _ritz(self, block: Matrix, weights: Vector) -> _Ritz:
        """Rayleigh-Ritz: for the block ``V``, solve ``(Vᵀ D A V) c = θ (Vᵀ D V) c``; ``v = V c``.

        Overwrites ``block``, and goes by strips of rows to keep temporaries in cache.
        """
        images, centre = self._apply(block, weights)
        size = block.shape[1]
        overlap, action = np.zeros((2, size, size))
        parts = list(strips(self.n, size))
        for rows in parts:
            weighted = (block[rows] * weights[rows, None]).T
            overlap += weighted @ block[rows]
            action += weighted @ images[rows]
        whitening = _whitening(overlap)
        values, rotation = np.linalg.eigh(whitening.T @ action @ whitening)
        order = np.argsort(-np.abs(values), kind="stable")
        values = values[order]
        rotation = whitening @ rotation[:, order]
        kept = len(values)
        squares = np.zeros(kept)
        for rows in parts:
            block[rows, :kept] = residual = block[rows] @ rotation
            images[rows, :kept] = rotated_images = images[rows] @ rotation
            residual *= values
            residual -= rotated_images
            residual *= residual
            squares += weights[rows] @ residual
        # The residual is orthogonal to v, so ‖A v‖² = θ² + ‖A v - θ v‖².
        lengths = np.sqrt(values**2 + squares)
        centre = centre @ rotation
        rank = int((lengths > NULL * lengths.max(initial=0.0) + self.kernel.noise).sum())
        # A mixture of a positive and a negative axis has a small Ritz value but a long image.
        order = np.argsort(-lengths, kind="stable")
        if kept < size or (order != np.arange(kept)).any():
            block, images = block.take(order, axis=1), images.take(order, axis=1)
        residuals = np.sqrt(squares[order])
        return _Ritz(values[order], block, images, centre[order], lengths[order], residuals, rank)

    def _filtered(
        self,
        previous: Matrix,
        current: Matrix,
        weights: Vector,
        chebyshev: tuple[float, float, int],
    ) -> Matrix:
        """``T_degree(B) V`` for ``B = (A - middle) / radius``, by ``Tⱼ₊₁ = 2 B Tⱼ - Tⱼ₋₁``.

        ``previous`` is the block ``V`` and ``current`` its images. Both are overwritten.
        """
        middle, radius, degree = chebyshev
        current -= middle * previous
        current /= radius
        for _ in range(degree - 1):
            following = self._apply(current, weights)[0]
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
        middle, radius = (cut / 2, cut / 2) if self._spectrum.euclidean else (0.0, cut)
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
