"""An additive model as an optimisation: ``deviance / 2 + penalties``."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from distglm._core.typing import Mask, Matrix, Vector
from distglm._linalg.elimination import Root
from distglm._linalg.symmetric import Symmetric
from distglm.families import Family
from distglm.families._base import Response
from distglm.penalties._constraints import Bounds
from distglm.solvers._edges import ON_EDGE, barrier, barrier_derivatives, count_on_edge, has_edge
from distglm.solvers._rows import Chunk, Rows
from distglm.solvers.penalised._splitting import Piece, Split, Splitting
from distglm.terms._base import Smoother

#: Keeps a divisor off zero. It is near the least float, so it changes no other value.
TINY = 1e-300
#: An exact fit has an objective of zero, so relative tests add this share of `Problem.scale`.
_OBJECTIVE_FLOOR = 1e-4
#: The step for the loss's third derivative. The second may itself be a difference, so it is wide.
_DIFFERENCE_STEP = 1e-3


@dataclass(frozen=True)
class Expansion:
    """The deviance at some ``β``, and the gradient (p,) and Hessian (p, p) of half of it."""

    deviance: float
    gradient: Vector
    hessian: Symmetric


@dataclass(frozen=True)
class State:
    """The result of one solver, from which the next can start."""

    family: Family
    coef: Vector
    #: The smoothing parameters, (s,).
    lams: Vector
    #: ADMM's variables, for a warm start; None until a solver has made them.
    split: Split | None = None
    #: The expansion at ``coef``, if it is known.
    expansion: Expansion | None = None
    #: The coefficients before the last step.
    previous: Vector | None = None
    converged: bool = False
    #: Whether the smoothing parameters converged.
    tuned: bool = True
    #: The degrees of freedom that AIC adds for their having been chosen.
    freedom_of_choice: float = 0.0
    #: The loss whose curvature was taken as a robust fit's information, if its own was not.
    stand_in: Family | None = None
    history: tuple[dict[str, Any], ...] = ()


def record(stage: str, objective: float, primal: float, dual: float) -> dict[str, Any]:
    """One line of `State.history`."""
    return {
        "stage": stage,
        "objective": objective,
        "primal_residual": primal,
        "dual_residual": dual,
    }


@dataclass(frozen=True)
class Problem:
    """The rows and the penalties. Coefficients that are not ``free`` stay at zero."""

    rows: Rows
    n: int
    total_weight: float
    q: int
    free: Mask
    pieces: Sequence[Piece] = ()
    #: With shapes and spans over all the coefficients.
    smoothers: Sequence[Smoother] = ()
    #: What tolerances are relative to: half the null deviance, kept above zero.
    scale: float = 1.0
    #: The null model's distance from the edge of the domain, and the strength of a barrier there.
    reach: float = np.inf
    barrier: float = 0.0

    def scaled(self, scale: float) -> "Problem":
        """The problem with the penalty of every piece multiplied by ``scale``."""
        pieces = [replace(piece, penalty=piece.penalty.scaled(scale)) for piece in self.pieces]
        return replace(self, pieces=pieces)

    def at(self, lams: Vector) -> "Problem":
        """The problem with its smoothing parameters fixed at ``lams``."""
        pairs = zip(self.smoothers, lams, strict=True)
        return replace(
            self, smoothers=[replace(s, lam=float(lam), dof=None, id=None) for s, lam in pairs]
        )

    def _of(self, quadratic: bool) -> Splitting:
        acting = (piece for piece in self.pieces if piece.penalty.strength)
        pieces = [piece for piece in acting if piece.penalty.is_quadratic == quadratic]
        return Splitting(pieces, len(self.free), self.q)

    @cached_property
    def splitting(self) -> Splitting:
        """The penalties that are not quadratic, and the constraints."""
        return self._of(quadratic=False)

    @cached_property
    def ridges(self) -> Splitting:
        """The quadratic penalties."""
        return self._of(quadratic=True)

    @cached_property
    def ridge_matrix(self) -> Symmetric:
        """The Hessian of the quadratic penalties, ``Aᵀ diag(strengths) A``."""
        strengths = np.empty(self.ridges.size)
        for penalty, span in self.ridges.parts:
            strengths[span] = penalty.strength
        return self.ridges.tension(strengths)

    @cached_property
    def shapes(self) -> Matrix:
        """The diagonal of each smoother's penalty matrix at ``lam = 1``, (s, p)."""
        shapes = np.array([smoother.shape for smoother in self.smoothers], dtype=np.float64)
        return np.asarray(shapes.reshape(-1, len(self.free)) * self.free)

    @cached_property
    def smooths_levels(self) -> Mask:
        """The smoothers that act beyond the first ``q`` coefficients: large random effects."""
        return np.asarray(self.shapes[:, self.q :].any(axis=1))

    @cached_property
    def random(self) -> Mask:
        """The coefficients that are random effects."""
        is_random = np.array([smoother.is_random for smoother in self.smoothers], dtype=bool)
        return np.asarray(self.shapes[is_random].any(axis=0))

    @cached_property
    def pooled(self) -> Mask:
        """The smoothers of default terms."""
        return np.array([smoother.pooling > 0 for smoother in self.smoothers], dtype=bool)

    @cached_property
    def has_fractions(self) -> bool:
        """Whether some response is not a whole number, as among rates or proportions."""
        return bool(self.rows.sum(_count_fractions))

    @property
    def is_tuned(self) -> bool:
        """Whether some smoothing parameter is left to find."""
        return any(smoother.lam is None for smoother in self.smoothers)

    @property
    def has_kinks(self) -> bool:
        return not all(piece.penalty.is_smooth for piece in self.splitting.pieces)

    @cached_property
    def has_only_ties(self) -> bool:
        """Whether penalties link the large category's levels only by making pairs equal."""
        return self.ridge_matrix.links is None and self.splitting.only_ties

    @property
    def excludes_zero(self) -> bool:
        """Whether a start from zero would break a constraint."""
        bounds = [piece.penalty for piece in self.pieces if isinstance(piece.penalty, Bounds)]
        return any(not each.lower <= 0 <= each.upper for each in bounds)

    def quadratic(self, lams: Vector) -> Symmetric:
        """``S``: the Hessian of the ridges and the smoothing penalties, (p, p)."""
        return self.ridge_matrix + Symmetric.of_diagonal(lams @ self.shapes, self.q)

    def precision(self, state: State, hessian: Symmetric) -> tuple[Symmetric, Matrix | None]:
        """``hessian`` plus the penalties' at a fit, with its active kinks; and a downdate of it."""
        precision = hessian + self.quadratic(state.lams)
        if not self.splitting.size or state.split is None:
            return precision, None
        held, downdate = self.splitting.solution_curvature(state.split, hessian.diagonal)
        return precision + held, downdate

    def constant_system(self) -> tuple[Vector, Symmetric]:
        """``Xᵀ w`` and ``Xᵀ diag(w) X`` in the free coefficients: least squares for a constant."""
        sums, gram = self.rows.sum(_constant_sums)
        return sums * self.free, gram.masked(self.free)

    def n_inside(self, family: Family) -> int:
        """The number of responses that are not on an end of the mean's range."""
        return int(self.rows.sum(_count_inside, family))

    def penalty(self, coef: Vector, lams: Vector) -> float:
        """The value of all the penalties."""
        smoothing = 0.5 * float(lams @ self.shapes @ coef**2)
        return smoothing + self.ridges.value(coef) + self.splitting.value(coef)

    def magnitude(self, objective: float) -> float:
        """What a change in ``objective`` is measured against; positive even for an exact fit."""
        return objective + _OBJECTIVE_FLOOR * self.scale

    def expand(
        self, family: Family, coef: Vector, hessian: Symmetric | None = None, fisher: bool = False
    ) -> Expansion | None:
        """The expansion at ``coef``, in one pass over the rows; None outside the domain.

        The gradient is ``Xᵀ (w l′)`` and the Hessian ``Xᵀ diag(w l″) X``, for prior weights ``w``
        and half the unit deviance ``l(η)``. With ``fisher``, the expectation of ``l″`` is used.
        A ``hessian`` that is given is not computed again.
        """
        edge = self.reach, self.barrier
        deviance, gradient, found = self.rows.sum(_expand, family, coef, edge, not hessian, fisher)
        if gradient is None:
            return None
        hessian = hessian or found.masked(self.free)
        return Expansion(max(deviance, 0.0), gradient * self.free, hessian)

    def deviances(self, family: Family, coef: Vector, move: Vector, steps: Vector) -> Vector:
        """The deviance at ``coef + step * move`` for each step; infinite if invalid."""
        edge = self.reach, self.barrier
        return np.asarray(self.rows.sum(_deviances, family, coef, edge, move, steps))

    def drift(
        self, family: Family, coef: Vector, columns: Matrix, of_levels: Vector | Root
    ) -> Vector:
        """The gradient (p,) of ``tr(V H)`` in ``coef``, which the Hessian ``H`` depends on.

        ``V`` is fixed, and given as for `DesignMatrix.quadratic`.
        """
        return np.asarray(self.rows.sum(_drift, family, coef, columns, of_levels))

    def on_edge(self, family: Family, coef: Vector, share: float = ON_EDGE) -> bool:
        """Whether some row's linear predictor is on a finite edge of its domain."""
        return has_edge(family) and bool(
            self.rows.sum(_count_on_edge, family, coef, self.reach, share)
        )

    def deviance(self, family: Family, coef: Vector) -> float:
        return float(self.deviances(family, coef, 0 * coef, np.zeros(1))[0])


def _constant_sums(chunk: Chunk) -> tuple[Vector, Symmetric]:
    return chunk.X.sums(chunk.response.weights), chunk.X.gram(chunk.response.weights)


def _count_inside(chunk: Chunk, family: Family) -> int:
    low, high = family.mean_range
    return int(np.count_nonzero((low < chunk.response.y) & (chunk.response.y < high)))


def _count_on_edge(chunk: Chunk, family: Family, coef: Vector, *limits: Any) -> Any:
    return count_on_edge(chunk.response, chunk.eta(coef), family, *limits)


def _deviance(
    response: Response, eta: Vector, mu: Vector | None, family: Family, edge: Any
) -> float:
    """The deviance plus twice any barrier; infinite outside the domain."""
    reach, strength = edge
    deviance = np.inf if mu is None else family.deviance(response, mu)
    if strength:
        deviance += 2 * strength * float(barrier(response, eta, family, reach))
    return deviance if np.isfinite(deviance) else np.inf


@np.errstate(all="ignore")
def _expand(
    chunk: Chunk, family: Family, coef: Vector, edge: Any, with_hessian: bool, fisher: bool
) -> tuple[Any, ...]:
    response, eta = chunk.response, chunk.eta(coef)
    mu = family.mean_at(eta)
    if mu is None or np.isinf(deviance := _deviance(response, eta, mu, family, edge)):
        return np.inf, None, None
    slope, curvature = family.derivatives(response.y, eta, mu)
    slope = response.weights * slope
    weights = family.working(response, eta, mu)[0] if fisher else response.weights * curvature
    reach, strength = edge
    if strength:
        barrier_slope, barrier_curvature = barrier_derivatives(family, eta, reach)
        slope = slope + strength * barrier_slope
        weights = weights + strength * barrier_curvature
    return deviance, chunk.X.sums(slope), chunk.X.gram(weights) if with_hessian else None


@np.errstate(all="ignore")
def _deviances(
    chunk: Chunk, family: Family, coef: Vector, edge: Any, move: Vector, steps: Vector
) -> Vector:
    eta = chunk.eta(coef)
    change = chunk.X @ move if move.any() else 0.0
    etas = (eta + step * change for step in steps)
    return np.array([_deviance(chunk.response, e, family.mean_at(e), family, edge) for e in etas])


def _drift(
    chunk: Chunk, family: Family, coef: Vector, columns: Matrix, of_levels: Vector | Root
) -> Vector:
    """``Xᵀ (w l‴ diag(X V Xᵀ))``, where ``l‴`` is the slope in ``η`` of a row's curvature."""
    response, eta = chunk.response, chunk.eta(coef)
    step = family.difference_step(eta, _DIFFERENCE_STEP)
    _, up = family.derivatives(response.y, eta + step, family.link.inverse(eta + step))
    _, down = family.derivatives(response.y, eta - step, family.link.inverse(eta - step))
    spread = chunk.X.quadratic(columns, of_levels)
    return chunk.X.sums(np.nan_to_num(response.weights * (up - down) / (2 * step) * spread))


def _count_fractions(chunk: Chunk) -> int:
    y = chunk.response.y
    return int((~np.isclose(y, np.round(y), rtol=1e-9, atol=1e-12)).sum())
