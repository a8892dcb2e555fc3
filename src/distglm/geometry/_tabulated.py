"""Gower's geometry of many rows, from weighted cross-tabulations of their values.

If the columns have few values, the problem of `_reduced` is the whole problem, and no array has a
line for each row and a column for each axis. Otherwise it gives rough axes from knots, and these
are made exact by *defect correction*: one product with the true kernel shows what the knots miss,
and the reduced problem is solved again with that added. Each round gains three digits or so.
"""

import numpy as np

from distglm._core.blocks import strips
from distglm._core.memory import require_memory
from distglm._core.typing import Matrix, Vector
from distglm.geometry._base import EXACT, Axes, Geometry, Variability
from distglm.geometry._iterative import WAY_OUT, Iterative
from distglm.geometry._placement import Placement
from distglm.geometry._reduced import Combined, Defect, Reduced
from distglm.geometry._rounding import ROUNDING, TINY
from distglm.geometry._slot_loops import add_gathered
from distglm.geometry._slots import Slots
from distglm.geometry._subspace import FULL_SHARE, Ritz, Start, block_size, relative_error

#: The knots are given up if the remainder could exceed this share of the last eigenvalue.
_LARGEST_REMAINDER = 0.5
#: A safeguard: the corrections after which the plain iteration takes over.
_MAX_CORRECTIONS = 8
#: Only axes rougher than this go unchecked, so that no fit ends on them.
_UNCHECKED = 20 * EXACT
#: The reduced problem is solved to this share of the tolerance, which leaves the rest to the knots.
_REDUCED_SHARE = 0.1


class Tabulated(Geometry):
    """The axes of ``rows``, found through ``slots``. ``rows`` answers what the knots cannot."""

    def __init__(self, rows: Iterative, slots: Slots) -> None:
        super().__init__(rows.clip)
        self._rows = rows
        self._slots = slots
        self.route = rows.route
        self.n = rows.n
        self.dimension = rows.dimension
        self._start = Start()
        self._defect: Defect | None = None
        #: The error of uncorrected axes as a share of its bound, once it has been measured.
        self._realised = 1.0

    def variability(self, weights: Vector) -> Variability:
        return self._rows.variability(weights)

    def total_bounds(self, weights: Vector) -> tuple[float, float]:
        return self._rows.total_bounds(weights)

    def placement(self, axes: Axes) -> Placement:
        # The fit is over, and its record needs the room.
        self._defect = self._start.last = None
        return axes.placement()

    def screen(self, weights: Vector, count: int) -> Geometry:
        self._last = self._defect = self._start.last = None
        return self._rows.screen(weights, count)

    def _solve(self, weights: Vector, count: int, tolerance: float) -> Axes:
        reduced = Reduced(self._slots, weights, self._defect, self._rows.kernel.euclidean)
        if self._slots.is_exact:
            return self._from_tables(reduced, count, tolerance)
        if (axes := self._from_knots(reduced, count, tolerance)) is not None:
            return axes
        self._correct(reduced, None)
        return self._rows._solve(weights, count, tolerance)

    def _from_tables(self, reduced: Reduced, count: int, tolerance: float) -> Axes:
        """The axes, where every value has a slot."""
        size, error = block_size(count), np.inf
        if size <= FULL_SHARE * reduced.n:
            ritz = reduced.iterate(self._start, count, size, tolerance)
            kept, error = slice(min(count, ritz.rank)), ritz.error(count)
            values, totals = ritz.values[kept], reduced.weighted(ritz.vectors[:, kept])
        if error > tolerance:
            (values, totals), error = reduced.decompose(), 0.0
        if not len(values):
            return self._rows._solve(reduced.weights, count, tolerance)
        # As in `Iterative`, the axes are the images, so that new rows get the same formula.
        coef = reduced.product(totals)
        basis, centre = Combined(self._slots, None, coef), reduced.means @ coef
        source, noise = self._slots.placement(totals), ROUNDING * abs(float(values[0]))
        loadings = np.diag(1 / values)
        return Axes(values, reduced.weights, basis, centre, loadings, source, error, noise)

    def _from_knots(self, reduced: Reduced, count: int, tolerance: float) -> Axes | None:
        """The axes by defect correction, or None if the knots are too few for them."""
        remainder = self._slots.remainder(reduced.tables)
        if tolerance <= _UNCHECKED:
            tolerance = min(tolerance, EXACT)
        for _ in range(_MAX_CORRECTIONS):
            if (found := self._contenders(reduced, count, remainder, tolerance)) is None:
                return None
            ritz, width = found
            bound = remainder / ritz.lengths[count - 1]
            estimate = self._realised * bound * self._drift(reduced.weights, width)
            estimate = max(estimate + ritz.error(count), _UNCHECKED)
            if estimate < tolerance:
                return _rough_axes(reduced, ritz, count, estimate)
            dual, images, error = self._exact_product(reduced, ritz, width)
            if self._defect is None and bound:
                self._realised = min(error / bound, 1.0)
            if error <= min(tolerance, EXACT):
                return self._exact_axes(ritz.values[:count], reduced.weights, dual, images, error)
            defect = _defect_of(reduced, ritz.vectors[:, :width], dual, images, error)
            del dual, images
            self._correct(reduced, defect)
        return None

    def _contenders(
        self, reduced: Reduced, count: int, remainder: float, tolerance: float
    ) -> tuple[Ritz, int] | None:
        """The reduced eigenpairs, and how many of them could be among the true leading ``count``.

        The remainder moves no eigenvalue by more than its bound (Weyl), and if the distances are
        Euclidean it only raises them.
        """
        width = count
        while (size := block_size(width + 1)) <= 2 * FULL_SHARE * reduced.n:
            ritz = reduced.iterate(self._start, width + 1, size, _REDUCED_SHARE * tolerance)
            if ritz.rank <= width or remainder > _LARGEST_REMAINDER * ritz.lengths[count - 1]:
                return None
            reach = remainder if reduced.euclidean else 2 * remainder
            contenders = int((ritz.lengths >= ritz.lengths[count - 1] - reach).sum())
            if contenders <= width:
                return ritz, contenders
            width = contenders
        return None

    def _drift(self, weights: Vector, width: int) -> float:
        """Roughly how far the leading ``width`` duals are from those that the defect knows."""
        defect = self._defect
        if defect is None or defect.columns.shape[1] < width:
            return 1.0
        return min(defect.error + float(np.abs(weights - defect.weights).sum()), 1.0)

    def _exact_product(
        self, reduced: Reduced, ritz: Ritz, width: int
    ) -> tuple[Matrix, Matrix, float]:
        """The duals ``U = D Z`` of the leading scores, ``K U``, and the worst relative residual."""
        require_memory(3 * self.n * width, f"Finding {width:,} axes of {self.n:,} rows", WAY_OUT)
        weights, values = reduced.weights, ritz.values[:width]
        dual = Combined(self._slots, self._defect, ritz.vectors[:, :width]).times(np.eye(width))
        dual -= weights @ dual
        dual *= weights[:, None]
        images = self._rows.kernel.product(dual)
        centre = weights @ images
        squares = np.zeros(width)
        for rows in strips(self.n, width):
            residual = dual[rows] / np.maximum(weights[rows, None], TINY)
            residual *= values
            residual += centre
            residual -= images[rows]
            residual *= residual
            squares += weights[rows] @ residual
        return dual, images, relative_error(np.sqrt(squares), np.abs(values))

    def _exact_axes(
        self, values: Vector, weights: Vector, dual: Matrix, images: Matrix, error: float
    ) -> Axes:
        source = self._rows.kernel.placement(dual)
        loadings = np.eye(images.shape[1], len(values)) / values
        noise = ROUNDING * abs(float(values[0]))
        return Axes(values, weights, images, weights @ images, loadings, source, error, noise)

    def _correct(self, reduced: Reduced, defect: Defect | None) -> None:
        """Change the defect, and with it the length of the vectors to start from."""
        self._defect = defect
        reduced.correct_by(defect)
        if self._start.last is not None:
            images, lengths, weights = self._start.last
            extra = reduced.n - self._slots.size
            images = np.pad(images[: self._slots.size], ((0, extra), (0, 0)))
            self._start.last = images, lengths, weights


def _rough_axes(reduced: Reduced, ritz: Ritz, count: int, error: float) -> Axes:
    """Axes from the reduced problem alone. They cannot place new rows."""
    values, coef = ritz.values[:count], ritz.vectors[:, :count]
    basis, centre = Combined(reduced.slots, reduced.defect, coef), reduced.means @ coef
    noise = ROUNDING * float(ritz.lengths[0])
    return Axes(values, reduced.weights, basis, centre, np.eye(count), None, error, noise)


def _defect_of(
    reduced: Reduced, coef: Matrix, dual: Matrix, images: Matrix, error: float
) -> Defect:
    """From the exact ``images`` of the ``dual`` of these coefficients. Overwrites the images."""
    slots = reduced.slots
    totals = reduced.weighted(coef)[: slots.size]
    add_gathered(slots.indices, slots.entries, -slots.product(totals), images)
    partners = np.linalg.solve(coef[: slots.size].T @ totals, coef[: slots.size].T).T
    inner = images.T @ dual
    return Defect(images, np.asarray(partners), (inner + inner.T) / 2, reduced.weights, error)
