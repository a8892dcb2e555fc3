"""An additive model as an optimisation: ``deviance / 2 + penalties``."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from distglm._core.typing import Mask, Matrix, Vector
from distglm._linalg.symmetric import Symmetric
from distglm.families import Family
from distglm.families._base import Response
from distglm.penalties._constraints import Bounds
from distglm.solvers._edges import barrier, barrier_derivatives, count_on_edge, has_edge
from distglm.solvers._rows import Chunk, Rows
from distglm.solvers.penalised._splitting import Piece, Split, Splitting
from distglm.terms._base import Smoother


@dataclass(frozen=True)
class Expansion:
    """The deviance at some coefficients, and the gradient and Hessian of half of it."""

    deviance: float
    gradient: Vector
    hessian: Symmetric


@dataclass(frozen=True)
class State:
    """Where a solver has got to; also the start of the next."""

    family: Family
    coef: Vector
    lams: Vector
    split: Split | None = None
    expansion: Expansion | None = None
    #: The coefficients before the last step.
    previous: Vector | None = None
    converged: bool = False
    #: Whether the smoothing parameters came to rest.
    tuned: bool = True
    history: tuple[dict[str, Any], ...] = ()


@dataclass(frozen=True)
class Problem:
    """The rows and the penalties. Coefficients that are not ``free`` stay at zero."""

    rows: Rows
    n: int
    total_weight: float
    q: int
    free: Mask
    pieces: Sequence[Piece] = ()
    #: With shapes and spans over the first ``q`` coefficients.
    smoothers: Sequence[Smoother] = ()
    #: A size of objective that the data call for, even if the intercept fits them exactly.
    scale: float = 1.0
    #: The null model's distance from the edge of the domain, and the strength of a barrier there.
    reach: float = np.inf
    barrier: float = 0.0

    def scaled(self, scale: float) -> "Problem":
        """With every penalty multiplied."""
        pieces = [replace(piece, penalty=piece.penalty.scaled(scale)) for piece in self.pieces]
        return replace(self, pieces=pieces)

    def at(self, lams: Vector) -> "Problem":
        """With the smoothing fixed."""
        pairs = zip(self.smoothers, lams, strict=True)
        return replace(self, smoothers=[replace(s, lam=float(lam), dof=None) for s, lam in pairs])

    def _of(self, quadratic: bool) -> Splitting:
        pieces = [
            p for p in self.pieces if p.penalty.is_quadratic == quadratic and p.penalty.strength
        ]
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
        """Their Hessian."""
        strengths = [
            np.full(p.operator.shape[0], float(p.penalty.strength)) for p in self.ridges.pieces
        ]
        return self.ridges.tension(np.concatenate([np.empty(0), *strengths]))

    @cached_property
    def shapes(self) -> Matrix:
        """One line for each smoother, over all coefficients."""
        shapes = np.zeros((len(self.smoothers), len(self.free)))
        for line, smoother in zip(shapes, self.smoothers, strict=True):
            line[: self.q] = smoother.shape
        return shapes * self.free

    @property
    def is_tuned(self) -> bool:
        """Whether some smoothing parameter is left to find."""
        return any(smoother.lam is None for smoother in self.smoothers)

    @property
    def has_kinks(self) -> bool:
        return not all(piece.penalty.is_smooth for piece in self.splitting.pieces)

    @cached_property
    def has_only_ties(self) -> bool:
        """Whether all that links levels of the large category is that they may be tied."""
        return self.ridge_matrix.links is None and self.splitting.only_ties

    @property
    def excludes_zero(self) -> bool:
        """Whether a start from zero would break a constraint."""
        bounds = [piece.penalty for piece in self.pieces if isinstance(piece.penalty, Bounds)]
        return any(not each.lower <= 0 <= each.upper for each in bounds)

    def quadratic(self, lams: Vector) -> Symmetric:
        """The Hessian of all the quadratic penalties."""
        return self.ridge_matrix + Symmetric.of_diagonal(lams @ self.shapes, self.q)

    def penalty(self, coef: Vector, lams: Vector) -> float:
        """The value of all the penalties."""
        smoothing = 0.5 * float(lams @ self.shapes @ coef**2)
        return smoothing + self.ridges.value(coef) + self.splitting.value(coef)

    def expand(
        self, family: Family, coef: Vector, hessian: Symmetric | None = None, fisher: bool = False
    ) -> Expansion | None:
        """One pass over the rows; None outside the domain. A known ``hessian`` is kept."""
        edge = self.reach, self.barrier
        deviance, gradient, found = self.rows.sum(_expand, family, coef, edge, not hessian, fisher)
        if gradient is None:
            return None
        return Expansion(
            max(deviance, 0.0), gradient * self.free, hessian or found.masked(self.free)
        )

    def deviances(self, family: Family, coef: Vector, move: Vector, steps: Vector) -> Vector:
        """The deviance at ``coef + step * move`` for each step; infinite if invalid."""
        return np.asarray(
            self.rows.sum(_deviances, family, coef, (self.reach, self.barrier), move, steps)
        )

    def on_edge(self, family: Family, coef: Vector) -> bool:
        """Whether some row's linear predictor is on a finite edge of its domain."""
        return has_edge(family) and bool(self.rows.sum(_count_on_edge, family, coef, self.reach))

    def deviance(self, family: Family, coef: Vector) -> float:
        return float(self.deviances(family, coef, 0 * coef, np.zeros(1))[0])


def _count_on_edge(chunk: Chunk, family: Family, coef: Vector, reach: Any) -> Any:
    return count_on_edge(chunk.response, chunk.eta(coef), family, reach)


def _deviance(
    response: Response, eta: Vector, mu: Vector | None, family: Family, edge: Any
) -> float:
    """With twice any barrier; infinite outside the domain."""
    deviance, (reach, strength) = np.inf if mu is None else family.deviance(response, mu), edge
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
        push, bend = barrier_derivatives(family, eta, reach)
        slope, weights = slope + strength * push, weights + strength * bend
    return deviance, chunk.X.sums(slope), chunk.X.gram(weights) if with_hessian else None


@np.errstate(all="ignore")
def _deviances(
    chunk: Chunk, family: Family, coef: Vector, edge: Any, move: Vector, steps: Vector
) -> Vector:
    eta, change = chunk.eta(coef), chunk.X @ move if move.any() else 0.0
    etas = (eta + step * change for step in steps)
    return np.array([_deviance(chunk.response, e, family.mean_at(e), family, edge) for e in etas])
