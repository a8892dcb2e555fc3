"""A geometry known only by products with its kernel, whose axes `_subspace` finds."""

import numpy as np

from distglm._core.blocks import strips
from distglm._core.memory import require_memory
from distglm._core.typing import Matrix, Vector
from distglm.geometry._base import Axes, Geometry, Variability, subspace_size
from distglm.geometry._coordinates import by_size
from distglm.geometry._kernels import GowerKernel, Kernel
from distglm.geometry._rounding import NULL, ROUNDING
from distglm.geometry._screen import Screen
from distglm.geometry._spectrum import Spectrum, weighted_gram
from distglm.geometry._stepped import Stepped
from distglm.geometry._subspace import FULL_SHARE, Operator, Ritz, Start, block_size
from distglm.metrics import Gower

#: A screen only compares ranks, and its subspace holds about five digits anyway.
_SCREEN_TOLERANCE = 1e-6
#: Axes count as rough beyond this tolerance.
_ROUGH = 1e-8
WAY_OUT = "Lower eff_rank, rel_gvar or range_eff_rank."


class _OnRows(Operator):
    """``G D`` on vectors with an entry for each row."""

    def __init__(self, kernel: Kernel, spectrum: Spectrum, weights: Vector) -> None:
        self._kernel = kernel
        self._spectrum = spectrum
        self.n = kernel.n
        self.noise = kernel.noise
        self.weights = weights

    @property
    def euclidean(self) -> bool:
        return self._spectrum.euclidean

    def apply(self, block: Matrix) -> tuple[Matrix, Vector]:
        images = self._kernel.product(block * self.weights[:, None])
        centre = self.weights @ images
        images -= centre
        return images, centre

    def centred(self, block: Matrix) -> Matrix:
        block -= self.weights @ block
        return block

    def project(self, block: Matrix) -> tuple[Matrix, Vector, Matrix, Matrix]:
        images, centre = self.apply(block)
        overlap, action = np.zeros((2, block.shape[1], block.shape[1]))
        for rows in strips(*block.shape):
            weighted = (block[rows] * self.weights[rows, None]).T
            overlap += weighted @ block[rows]
            action += weighted @ images[rows]
        return images, centre, overlap, action

    def squares(self, part: Matrix, rows: slice) -> Vector:
        part *= part
        return self.weights[rows] @ part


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
        self._start = Start()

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
        self._last = self._start.last = None
        return screen

    def _subspace(self, weights: Vector, count: int) -> Axes:
        """Several times ``count`` axes, of which only the first ``count`` need be accurate."""
        size = min(subspace_size(count), self.dimension)
        if size > 2 * FULL_SHARE * self.n:
            return self._decompose(weights).first(size)
        ritz = self._iterate(weights, count, size, _SCREEN_TOLERANCE)
        # Past `count` a Ritz value can be far below its image's length, so scale by that.
        return self._axes(ritz, weights, ritz.rank, np.copysign(ritz.lengths, ritz.values), count)

    def has_rank_below(self, limit: int) -> bool:
        """Whether the images of ``limit`` random vectors are linearly dependent."""
        operator = _OnRows(self.kernel, self._spectrum, np.full(self.n, 1 / self.n))
        images = operator.apply(operator.filled(np.empty((self.n, 0)), limit, self._start))[0]
        squares = np.linalg.eigvalsh(images.T @ images)
        return bool(squares[0] <= ROUNDING * squares[-1] + self.n * self.kernel.noise**2)

    def _solve(self, weights: Vector, count: int, tolerance: float) -> Axes:
        size = block_size(count)
        # Rough axes take only a product or two, so a larger block still pays.
        if size > (FULL_SHARE if tolerance <= _ROUGH else 2 * FULL_SHARE) * self.n:
            return self._decompose(weights)
        ritz = self._iterate(weights, count, size, tolerance)
        if ritz.error(count) > tolerance and self.n <= self.kernel.spectrum_rows:
            return self._decompose(weights)
        return self._axes(ritz, weights, min(count, ritz.rank), ritz.values, count)

    def _axes(self, ritz: Ritz, weights: Vector, keep: int, scale: Vector, count: int) -> Axes:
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
        require_memory(6 * self.n**2, f"The whole spectrum of {self.n:,} rows", WAY_OUT)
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

    def _iterate(self, weights: Vector, count: int, size: int, tolerance: float) -> Ritz:
        require_memory(5 * self.n * size, f"Finding {count:,} axes of {self.n:,} rows", WAY_OUT)
        operator = _OnRows(self.kernel, self._spectrum, weights)
        return operator.iterate(self._start, count, size, tolerance)
