"""The safeguarded step, and Newton's method on axes that are held.

Once its axes are held a fit is an ordinary GLM, whose deviance can be made to fall at every step.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from distglm._core.typing import Indices, Mask, Matrix, Vector
from distglm.families import Family
from distglm.families._base import Response
from distglm.solvers._edges import CLOSEST, barrier_derivatives, barrier_path, has_edge
from distglm.solvers._fits import Fits, InMemory, Point
from distglm.solvers._start import Moments
from distglm.solvers._stopping import Stopping

#: After this many halvings a step of any size has vanished in the rounding of its origin.
_MAX_HALVINGS = 60
#: Armijo's rule: a step must gain this share of what its slope promises.
_SUFFICIENT = 0.1
#: An eigenvalue of a Hessian with a unit diagonal is rounding below this.
_FLAT = 1e-15


@dataclass(frozen=True)
class Ending:
    """Fits that have stopped, at ``point = fits.at(fits.position(coef))``."""

    fits: Fits
    coef: Matrix
    point: Point
    #: The point before the last step.
    previous: Point
    #: Positions in `distglm.solvers._stopping.CRITERIA`.
    criterion: Indices
    n_iter: Indices | int
    #: Whether `descend` finished them, so that the axes are not those of the last working weights.
    by_newton: bool = False
    #: How far the deviance ranged over the last few steps on moving axes.
    swing: Vector | float = 0.0

    @property
    def converged(self) -> Mask:
        return self.criterion > 0

    @property
    def n_separated(self) -> Indices:
        return self.fits.separated(self.previous, self.point, self.converged)


def safeguarded_step(
    fits: Fits,
    origin: Point,
    full: Point,
    ceiling: Vector,
    fraction: Vector | float = 1.0,
    promised: Vector | float = 0.0,
) -> tuple[Point, Vector]:
    """Go ``fraction`` of the way from ``origin`` to ``full``, halving until the result is valid.

    It must be in the domain, with an objective of at most ``ceiling - fraction * promised``. A
    fit for which no step is short enough stays where it is. Returns the fractions taken too.
    """
    point, taken = full, np.broadcast_to(fraction, ceiling.shape).copy()
    retry = taken < 1
    for _ in range(_MAX_HALVINGS):
        if retry.any():
            start = origin[retry]
            move = taken[retry, None] * (full[retry].position - start.position)
            point = point.updated(retry, fits[retry].at(start.position + move, start))
        retry = np.isinf(point.objective) | (point.objective > ceiling - taken * promised)
        if not retry.any():
            return point, taken
        taken[retry] /= 2
    return point.updated(retry, origin[retry]), taken * ~retry


def _row_derivatives(
    family: Family, reach: Matrix, strength: Matrix, stiffness: Matrix, rows: Response, eta: Matrix
) -> tuple[Matrix, Matrix]:
    """Of half the deviance and a barrier, whose curvature has a ``stiffness`` of its own."""
    mu = family.link.inverse(eta)
    fisher, residuals = family.working(rows, eta, mu)
    slope, curvature = -fisher * residuals, fisher
    if not family.is_canonical:
        curvature = fisher + rows.weights * family.excess_curvature(rows.y, eta, mu)
    push, bend = barrier_derivatives(family, eta, reach)
    return slope + strength * push, curvature + stiffness * bend


def solve_symmetric(matrix: Matrix, vector: Matrix) -> Matrix:
    """``|matrix|⁻¹ vector`` for each line.

    Eigenvalues count by their size, so that Newton's step goes downhill even where the deviance
    is not convex.
    """
    size = np.sqrt(np.abs(np.diagonal(matrix, axis1=1, axis2=2)))
    scale = np.divide(1.0, size, out=np.zeros_like(size), where=size > 0)
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix * scale[:, None] * scale[:, :, None]))
    along = ((vector * scale)[:, None] @ vectors)[:, 0] / np.maximum(np.abs(values), _FLAT)
    return np.asarray(scale * (vectors @ along[:, :, None])[:, :, 0])


def _no_worse_than_null(fits: Fits, coef: Matrix) -> tuple[Matrix, Point]:
    """``coef``, shrunk towards the null model as far as it must be."""
    null = np.zeros_like(coef)
    null[:, 0] = fits.intercept
    coef = np.where(np.isfinite(coef).all(axis=1, keepdims=True), coef, null)
    origin, full = fits.null(), fits.at(fits.position(coef))
    ceiling = fits.null_deviance + fits.rounding
    point, taken = safeguarded_step(fits, origin, full, ceiling)
    if has_edge(fits.family):
        # That point can be all but on the edge, where a barrier's steps would crawl.
        fraction = np.where(np.isfinite(ceiling), taken / 2, taken)
        point, taken = safeguarded_step(fits, origin, full, ceiling, fraction)
    return null + taken[:, None] * (coef - null), point


def _newton_step(fits: Fits, current: Point, stiffness: Vector) -> tuple[Matrix, Vector]:
    """The move ``-H⁻¹ g`` in the coefficients, and its decrement ``gᵀ H⁻¹ g``."""
    barrier = fits.reach, fits.strength[:, None], stiffness[:, None]
    derivatives = partial(_row_derivatives, fits.family, *barrier)
    gradient, hessian = fits.expand(current.position, derivatives)
    move = -np.nan_to_num(solve_symmetric(hessian, gradient))
    return move, -np.vecdot(gradient, move)


def descend(fits: Fits, coef: Matrix, stopping: Stopping, steps_taken: int = 0) -> Ending:
    """Minimise the deviance on the fits' present axes, from near ``coef``.

    Where the domain has a finite edge, the steps follow the path of a barrier, whose strength is
    ``fits.strength`` meanwhile. It is weakened whenever a fit is close to that path. The next step
    keeps the old barrier's curvature, and so goes along the path rather than through the edge.
    """
    coef, current = _no_worse_than_null(fits, coef)
    previous, active = current, np.isfinite(current.deviance)
    scale = np.nan_to_num(
        np.where(np.isinf(fits.null_deviance), current.deviance, fits.null_deviance)
    )
    path = barrier_path(fits.n_rows) if has_edge(fits.family) else np.zeros(1)
    stage, criterion = np.zeros((2, len(coef)), dtype=np.intp)
    n_iter, stiffness = np.full(len(coef), steps_taken), scale * path[0]
    for _ in range(steps_taken, stopping.max_iter):
        if not active.any():
            break
        fits.strength = scale * path[stage]
        current = fits.adapted(fits.at(current.position) if path[0] else current)
        move, decrement = _newton_step(fits, current, stiffness)
        move[~active] = 0.0
        full = fits.at(fits.position(coef + move), current)
        on_path = (stiffness == fits.strength) & ((decrement <= fits.strength) | (path[0] == 0))
        at_end = (stage == len(path) - 1) | fits.on_edge(current, CLOSEST)
        met = np.where(active & on_path & at_end, criterion_of(fits, stopping, current, full), 0)
        active_next = active & (met == 0)
        # A converged step is taken whole, although rounding may have raised its deviance.
        ceiling = np.where(active_next, current.objective + fits.rounding, np.inf)
        promised = 2 * _SUFFICIENT * decrement
        previous = previous.updated(active, current[active])
        current, taken = safeguarded_step(fits, current, full, ceiling, 1.0, promised)
        coef = coef + taken[:, None] * move
        criterion += met
        n_iter += active
        active = active_next & (taken > 0)
        stiffness = fits.strength
        stage += on_path & ~at_end
    fits.strength = np.zeros(len(coef))
    return Ending(fits, coef, current, previous, criterion, n_iter, by_newton=True)


def criterion_of(fits: Fits, stopping: Stopping, current: Point, full: Point) -> Indices:
    """`Stopping.criterion` for the step from ``current`` to ``full``."""
    null, rounding = fits.null_deviance, fits.rounding
    return stopping.criterion(current.deviance, full.deviance, full.change, null, rounding)


@np.errstate(all="ignore")
def fit_null(fits: Fits, moments: Moments) -> Fits:
    """Fit the intercept of ``fits``, which have no axes yet, beside the offset."""
    intercept, is_best = moments.intercept(fits.family)
    fits.start_from(intercept)
    if not is_best:
        family, fits.family = fits.family, fits.family.frozen()
        best = descend(fits, intercept[:, None], Stopping()).coef[:, 0]
        fits.family = family
        fits.start_from(best)
    return fits


def null_in_memory(family: Family, response: Response) -> Fits:
    """The null model of a response of shape (n,)."""
    moments = Moments.of(response, family)
    return fit_null(InMemory(family, response, moments), moments)


def null_deviance_of(fits: Fits) -> float:
    """As it is reported: zero for a constant response, and NaN if no intercept is valid."""
    deviance = float(fits.null_deviance[0])
    return np.nan if np.isinf(deviance) else deviance * (not fits.is_constant[0])
