"""A geometry known only by products: Chebyshev-filtered subspace iteration, warm-started.

A block method sees tied eigenvalues, which single-vector Lanczos does not, and its whole state
carries over to the next weights. It works on scores rather than on the eigenvectors of ``F``,
so nothing is ever divided by a weight.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from distglm._core.blocks import strips
from distglm._core.memory import require_memory
from distglm._core.typing import Matrix, Vector
from distglm.geometry._base import EXACT, Axes, Geometry, Variability, subspace_size
from distglm.geometry._kernels import GowerKernel, Kernel
from distglm.geometry._screen import Screen
from distglm.geometry._spectrum import NULL, Spectrum, weighted_gram
from distglm.geometry._stepped import Stepped
from distglm.metrics import Gower

_MAX_ROUNDS = 200
_MAX_DEGREE = 12
#: A filter may stretch the block by this much before it is orthogonalised again.
_MAX_STRETCH = 1e6
#: A block above this share of the rows costs more than a whole decomposition.
_FULL_SHARE = 0.2
_WAY_OUT = "Lower eff_rank, rel_gvar or range_eff_rank."


@dataclass
class _Ritz:
    """The best approximations within a block, by falling length of their images."""

    values: Vector
    vectors: Matrix
    #: ``G D vectors``, and the weighted mean that centring took from it.
    images: Matrix
    centre: Vector
    lengths: Vector
    residuals: Vector
    #: How many of them are above rounding.
    rank: int

    def error(self, count: int) -> float:
        wanted = slice(min(count, self.rank))
        beyond_rounding = self.residuals[wanted] - 3e-14 * self.lengths[:1]
        return float((beyond_rounding / self.lengths[wanted]).max(initial=0.0))


class Iterative(Geometry):
    """Leading eigenpairs of any `Kernel`."""

    def __init__(
        self, kernel: Kernel, rank_bound: int | None = None, *, clip: bool = False
    ) -> None:
        super().__init__(clip)
        self.kernel, self.route = kernel, kernel.route
        self.n, self.dimension = kernel.n, min(kernel.n - 1, rank_bound or kernel.n)
        self._spectrum = Spectrum(kernel)
        self._random = np.random.default_rng(0)
        self._warm: tuple[Matrix, Vector, Vector] | None = None

    def variability(self, weights: Vector) -> Variability:
        return self._spectrum.variability(weights)

    def total_bounds(self, weights: Vector) -> tuple[float, float]:
        low, high = self._spectrum.bounds(weights)
        return self.total(low), self.total(high)

    def screen(self, weights: Vector, count: int) -> Geometry:
        metric, stepped = self.kernel.metric, None
        if isinstance(self.kernel, GowerKernel) and isinstance(metric, Gower):
            stepped = Stepped.of(metric, count, self.clip)
        screen = stepped or Screen(self._subspace(weights, count), self.clip)
        self._last = self._warm = None
        return screen

    def _subspace(self, weights: Vector, count: int) -> Axes:
        """Several times ``count`` axes, of which only the first ``count`` need be accurate."""
        size = min(subspace_size(count), self.dimension)
        if size > 2 * _FULL_SHARE * self.n:
            return self._decompose(weights).first(size)
        ritz = self._iterate(weights, count, size, 1e-6)
        # Past `count` a Ritz value can be far below its image's length, so scale by that.
        return self._axes(ritz, weights, ritz.rank, np.copysign(ritz.lengths, ritz.values), count)

    def has_rank_below(self, limit: int) -> bool:
        """Whether one product with a random block suggests so."""
        weights = np.full(self.n, 1 / self.n)
        images = self._apply(self._filled(np.empty((self.n, 0)), limit, weights), weights)[0]
        squares = np.linalg.eigvalsh(images.T @ images)
        return bool(squares[0] <= 1e-14 * squares[-1] + self.n * self.kernel.noise**2)

    def _solve(self, weights: Vector, count: int, tolerance: float) -> Axes:
        size = 4 * ((count + max(12, count // 3)) // 4)
        if size > _FULL_SHARE * self.n:
            return self._decompose(weights)
        ritz = self._iterate(weights, count, size, tolerance)
        if ritz.error(count) > tolerance and self.n <= self.kernel.spectrum_rows:
            return self._decompose(weights)
        return self._axes(ritz, weights, min(count, ritz.rank), ritz.values, count)

    def _axes(self, ritz: _Ritz, weights: Vector, keep: int, scale: Vector, count: int) -> Axes:
        # The images are one power step better than the vectors, and new rows can be given theirs.
        size = len(ritz.values)
        ritz.vectors *= weights[:, None]
        source = self.kernel.placement(ritz.vectors)
        source.constant[:] -= ritz.centre
        loadings = np.eye(size, keep) / scale[:keep]
        noise = self.kernel.noise + 1e-14 * float(ritz.lengths[0])
        values, error = ritz.values[:keep], ritz.error(count)
        return Axes(values, weights, ritz.images, np.zeros(size), loadings, source, error, noise)

    def _decompose(self, weights: Vector) -> Axes:
        require_memory(6 * self.n**2, f"The whole spectrum of {self.n:,} rows", _WAY_OUT)
        matrix = self.kernel.matrix()
        values, vectors = np.linalg.eigh(weighted_gram(matrix, weights))
        largest = float(np.abs(values).max())
        order = np.argsort(-np.abs(values), kind="stable")
        order = order[np.abs(values[order]) > NULL * largest + self.kernel.noise]
        self._spectrum.remember(weights, values[order])
        dual = vectors[:, order] * np.sqrt(weights)[:, None]
        dual -= weights[:, None] * dual.sum(axis=0)
        images, source = matrix @ dual, self.kernel.placement(dual)
        loadings, noise = np.diag(1 / values[order]), self.kernel.noise + 1e-14 * largest
        return Axes(values[order], weights, images, weights @ images, loadings, source, noise=noise)

    def _iterate(self, weights: Vector, count: int, size: int, tolerance: float) -> _Ritz:
        require_memory(5 * self.n * size, f"Finding {count:,} axes of {self.n:,} rows", _WAY_OUT)
        ritz = self._ritz(self._start(weights, count, size, tolerance), weights)
        for _ in range(_MAX_ROUNDS):
            error = ritz.error(count)
            if error <= tolerance and len(ritz.values) >= count:
                break
            if ritz.rank < len(ritz.values) or ritz.rank <= count or error > 0.5:
                block = ritz.images[:, : ritz.rank] / ritz.lengths[: ritz.rank]
            else:
                gain = error / max(tolerance, EXACT / 100)
                block = self._filtered(
                    ritz.vectors, ritz.images, ritz.lengths, weights, count, gain
                )
            del ritz
            ritz = self._ritz(self._filled(block, size, weights), weights)
        self._warm = ritz.images, ritz.lengths[: ritz.rank], weights
        return ritz

    def _start(self, weights: Vector, count: int, size: int, tolerance: float) -> Matrix:
        if self._warm is None:
            return self._filled(np.empty((self.n, 0)), size, weights)
        images, lengths, old_weights = self._warm
        self._warm = None
        moved = float(np.abs(weights - old_weights).sum())
        # New weights can raise an axis that symmetry hides from the old block: add a random one.
        keep = min(len(lengths), size - int(moved > 0.1))
        block = self._filled(images[:, :keep] / lengths[:keep], size, weights)
        del images
        if keep < size or moved < tolerance:
            return block
        # The block is off by about as much as the weights moved: no need to measure that first.
        images = self._apply(block, weights)[0]
        block = self._filtered(block, images, lengths[:keep], weights, count, moved / tolerance)
        return self._filled(block, size, weights)

    def _filled(self, block: Matrix, size: int, weights: Vector) -> Matrix:
        if block.shape[1] < size:
            block = np.hstack([block, self._random.random((self.n, size - block.shape[1]))])
        block -= weights @ block
        return block

    def _apply(self, block: Matrix, weights: Vector) -> tuple[Matrix, Vector]:
        images = self.kernel.product(block * weights[:, None])
        centre = weights @ images
        images -= centre
        return images, centre

    def _ritz(self, block: Matrix, weights: Vector) -> _Ritz:
        """Rayleigh-Ritz. Overwrites ``block``, and goes by rows to keep temporaries in cache."""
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
        values, rotation = values[order], whitening @ rotation[:, order]
        kept, squares = len(values), np.zeros(len(values))
        for rows in parts:
            block[rows, :kept] = rotated = block[rows] @ rotation
            images[rows, :kept] = moved = images[rows] @ rotation
            rotated *= values
            rotated -= moved
            rotated *= rotated
            squares += weights[rows] @ rotated
        lengths, centre = np.sqrt(values**2 + squares), centre @ rotation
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
        lengths: Vector,
        weights: Vector,
        count: int,
        gain: float,
    ) -> Matrix:
        """Vectors times the polynomial that best damps all that their block lacks.

        Takes the vectors and their images, and overwrites both.
        """
        cut = lengths[max(count, len(lengths) - 2)]
        middle, radius = (cut / 2, cut / 2) if self._spectrum.euclidean else (0.0, cut)
        first, last = np.arccosh(np.maximum((lengths[[0, count - 1]] - middle) / radius, 1.001))
        needed, allowed = np.log(max(gain, 1.0)) / last, np.log(_MAX_STRETCH) / first
        degree = max(1, min(int(np.ceil(needed)), int(allowed), _MAX_DEGREE))
        current -= middle * previous
        current /= radius
        for _ in range(degree - 1):
            following = self._apply(current, weights)[0]
            for rows in strips(self.n, len(lengths)):
                part = (following[rows] - middle * current[rows]) * (2 / radius)
                np.subtract(part, previous[rows], out=previous[rows])
            previous, current = current, previous
            del following
        return current


def _whitening(overlap: Matrix) -> Matrix:
    """``W`` with ``Wᵀ overlap W = I``, without the directions that rounding has lost."""
    scale = 1 / np.sqrt(np.maximum(np.diagonal(overlap), 1e-300))
    overlap = overlap * scale * scale[:, None]
    with suppress(np.linalg.LinAlgError):
        lower = np.linalg.cholesky(overlap)
        if np.diagonal(lower).min() > 1e-2:
            return np.asarray(scale[:, None] * np.linalg.inv(lower).T)
    values, vectors = np.linalg.eigh(overlap)
    kept = values > 1e-13 * values[-1]
    return np.asarray(scale[:, None] * vectors[:, kept] / np.sqrt(values[kept]))
