"""Gower's geometry of many rows, from weighted cross-tabulations of their values.

If the columns have few values, the problem of `_reduced` is the whole problem, and no array has a
line for each row and a column for each axis. Otherwise it gives rough axes from knots, and these
are made exact by *defect correction*: one product with the true kernel shows what the knots miss,
and the reduced problem is solved again with that added. A round gains two to four digits.
"""

import numpy as np

from distglm._core.blocks import chunks_of, row_blocks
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
from distglm.geometry._threads import in_threads

#: The knots are given up if the remainder could exceed this share of the last eigenvalue.
_LARGEST_REMAINDER = 0.15
#: Axes within this many times the remainder of the last are corrected too. No other can overtake
#: it (Weyl), and the gap to the first uncorrected one sets the rate.
_REACH = 3
#: A safeguard: the corrections after which the plain iteration takes over.
_MAX_CORRECTIONS = 8
#: The least error claimed for axes that no product has checked, so that no fit ends on them.
_UNCHECKED = 20 * EXACT
#: The reduced problem is solved to this share of the tolerance, which leaves the rest to the knots.
_REDUCED_SHARE = 0.3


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
        #: How many more axes than were asked for had to be corrected last time.
        self._neighbours = 0
        #: The least number of axes for which the knots have proved too few.
        self._too_many = rows.n

    def variability(self, weights: Vector) -> Variability:
        return self._rows.variability(weights)

    def total_bounds(self, weights: Vector) -> tuple[float, float]:
        return self._rows.total_bounds(weights)

    def placement(self, axes: Axes) -> Placement:
        # The fit is over, and its record needs the room.
        self._defect = self._start.last = None
        if not isinstance(axes.basis, Combined):
            self._slots.release()
        return axes.placement()

    def screen(self, weights: Vector, count: int) -> Geometry:
        if self._slots.is_exact and count < self._too_many:
            return self
        self._last = self._defect = self._start.last = None
        return self._rows.screen(weights, count)

    def _solve(self, weights: Vector, count: int, tolerance: float) -> Axes:
        if count >= self._too_many:
            return self._rows._solve(weights, count, tolerance)
        reduced = Reduced(self._slots, weights, self._defect, self._rows.kernel.euclidean)
        if self._slots.is_exact:
            return self._from_tables(reduced, count, tolerance)
        if (axes := self._from_knots(reduced, count, tolerance)) is not None:
            return axes
        self._too_many = count
        self._defect = self._start.last = None
        del reduced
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
        for _ in range(_MAX_CORRECTIONS):
            if (found := self._contenders(reduced, count, remainder, tolerance)) is None:
                return None
            ritz, width = found
            bound = remainder / ritz.lengths[count - 1]
            estimate = self._realised * bound * self._drift(reduced.weights, width)
            estimate += ritz.error(count)
            if tolerance > max(estimate, EXACT):
                return _rough_axes(reduced, ritz, count, max(estimate, _UNCHECKED))
            dual, images, residuals = self._exact_product(reduced, ritz, width)
            error = _error_of_leading(residuals, np.abs(ritz.values[:width]), count)
            if self._defect is None and bound:
                self._realised = min(error / bound, 1.0)
            if error <= min(tolerance, EXACT):
                return self._exact_axes(ritz.values[:count], reduced.weights, dual, images, error)
            self._correct(reduced, ritz, dual, images, error)
            del dual, images
        return None

    def _contenders(
        self, reduced: Reduced, count: int, remainder: float, tolerance: float
    ) -> tuple[Ritz, int] | None:
        """The reduced eigenpairs, and how many of them to correct for the leading ``count``."""
        width = count + self._neighbours
        while (size := block_size(width + 1)) <= 2 * FULL_SHARE * reduced.n:
            ritz = reduced.iterate(self._start, width + 1, size, _REDUCED_SHARE * tolerance)
            if ritz.rank <= width or remainder > _LARGEST_REMAINDER * ritz.lengths[count - 1]:
                return None
            contenders = int((ritz.lengths >= ritz.lengths[count - 1] - _REACH * remainder).sum())
            if contenders <= width:
                self._neighbours = contenders - count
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
    ) -> tuple[Matrix, Matrix, Vector]:
        """The duals ``U = D Z`` of the leading scores, ``K U``, and the residuals' lengths."""
        require_memory(3 * self.n * width, f"Finding {width:,} axes of {self.n:,} rows", WAY_OUT)
        weights, values = reduced.weights, ritz.values[:width]
        dual = Combined(self._slots, self._defect, ritz.vectors[:, :width]).times(np.eye(width))
        blocks, means = list(row_blocks(self.n, 4 * width)), weights @ dual

        def weigh(rows: slice) -> None:
            dual[rows] -= means
            dual[rows] *= weights[rows, None]

        in_threads(weigh, blocks, self.n)
        images = self._rows.kernel.product(dual)
        centre = weights @ images

        def squares(rows: slice) -> Vector:
            residual = dual[rows] / np.maximum(weights[rows, None], TINY)
            residual *= values
            residual += centre
            residual -= images[rows]
            residual *= residual
            return np.asarray(weights[rows] @ residual)

        return dual, images, np.sqrt(np.sum(in_threads(squares, blocks, self.n), axis=0))

    def _exact_axes(
        self, values: Vector, weights: Vector, dual: Matrix, images: Matrix, error: float
    ) -> Axes:
        source = self._rows.kernel.placement(dual)
        loadings = np.eye(images.shape[1], len(values)) / values
        noise = ROUNDING * abs(float(values[0]))
        return Axes(values, weights, images, weights @ images, loadings, source, error, noise)

    def _correct(
        self, reduced: Reduced, ritz: Ritz, dual: Matrix, images: Matrix, error: float
    ) -> None:
        """Take a new defect from the exact ``images`` of ``dual``, which are overwritten."""
        slots, width = self._slots, dual.shape[1]
        totals = reduced.weighted(ritz.vectors[:, :width])[: slots.size]
        by_knots = slots.product(totals)

        def subtract(rows: slice) -> None:
            add_gathered(slots.indices[rows], slots.entries[rows], -by_knots, images[rows])

        in_threads(subtract, chunks_of(self.n), self.n)
        coef = ritz.vectors[: slots.size, :width]
        partners = np.asarray(np.linalg.solve(coef.T @ totals, coef.T).T, np.float64)
        inner = images.T @ dual
        self._defect = Defect(images, partners, (inner + inner.T) / 2, reduced.weights, error)
        reduced.correct_by(self._defect)
        # The exact images, written on the new columns, are the best start.
        start = np.vstack([ritz.images[: slots.size], np.eye(width, len(ritz.values))])
        start[: slots.size, :width] = by_knots
        self._start.last = start, ritz.lengths[: ritz.rank], reduced.weights


def _error_of_leading(residuals: Vector, sizes: Vector, count: int) -> float:
    """The worst relative residual of the leading axes, and of any that could overtake the last."""
    counted = sizes + residuals >= sizes[count - 1]
    counted[:count] = True
    return relative_error(residuals[counted], sizes[counted])


def _rough_axes(reduced: Reduced, ritz: Ritz, count: int, error: float) -> Axes:
    """Axes from the reduced problem alone. They cannot place new rows."""
    values, coef = ritz.values[:count], ritz.vectors[:, :count]
    basis, centre = Combined(reduced.slots, reduced.defect, coef), reduced.means @ coef
    noise = ROUNDING * float(ritz.lengths[0])
    return Axes(values, reduced.weights, basis, centre, np.eye(count), None, error, noise)
