"""ADMM with the rows split off too (Boyd et al. 2011, sections 3 and 8).

Each row keeps its own copy of the linear predictor and a multiplier, and the loss enters only
through its proximal step, so it need not be smooth. The coefficients come from one cached
factorisation; a step exchanges only sums of their size with the rows.

For the rows' copies ``v`` of ``η = X β + offset``, their multipliers ``r`` and weights ``R``, all
(n,), and the ``z``, ``u`` and ``ρ`` of `_splitting`, one step solves

    (S + Xᵀ R X + Aᵀ ρ A) β = Xᵀ (R (v - offset) - r) + Aᵀ (ρ z - u),

and then takes a proximal step in ``v`` and in ``z``.
"""

from dataclasses import dataclass, replace

import numpy as np

from distglm._core.messages import progress
from distglm._core.typing import Vector
from distglm._linalg.symmetric import Factorisation, Symmetric
from distglm.families import Family
from distglm.solvers._rows import Chunk, Rows
from distglm.solvers.penalised._problem import TINY, Problem, State, record
from distglm.solvers.penalised._quadratic import REVIEW_EVERY, rebalanced
from distglm.solvers.penalised._splitting import Split, relaxed

#: Curvature, as a share of the data's, that keeps a singular system solvable. It pulls towards
#: the last coefficients, so it does not move the solution.
_PROXIMAL = 1e-10
#: The multipliers can all be zero, so the dual residual is relative to at least this share of
#: the scale.
_LEAST_NORM = 1e-3


@dataclass(frozen=True)
class _RowState:
    """ADMM's variables for one chunk of rows."""

    #: The loss's typical curvature in each row; ``R`` is this times the step size.
    scales: Vector
    #: ``v`` and ``r``.
    split: Split
    #: ``v`` before the last step.
    previous: Vector
    eta: Vector


@dataclass(frozen=True)
class _Iterate:
    """ADMM's variables after a step. The rows carry their own."""

    coef: Vector
    split: Split
    rows: Rows
    #: The total of `_sums` over the rows.
    sums: tuple[Vector, Vector, Vector]


def _begin(chunk: Chunk, family: Family, coef: Vector, spread: float) -> _RowState:
    """A loss with a kink has no curvature, so one over the residuals' ``spread`` stands for it."""
    response, eta = chunk.response, chunk.eta(coef)
    scales = response.weights / spread
    if family.is_exponential:
        # Halfway between the start and the data, where the fit will lie.
        mu = (family.link.inverse(eta) + response.y) / 2
        with np.errstate(all="ignore"):
            middle = family.working(response, family.link(mu), mu)[0]
        start = family.working(response, eta, family.link.inverse(eta))[0]
        scales = np.where(np.isfinite(middle) & (middle > 0), middle, start)
    return _RowState(scales, Split(eta, np.zeros_like(eta)), eta, eta)


def _advance(chunk: Chunk, family: Family, coef: Vector, step: float) -> _RowState:
    """The proximal step of each row's loss, and the update of its multiplier."""
    old, eta = chunk.state, chunk.eta(coef)
    rho = step * old.scales
    point = relaxed(eta, old.split, rho)
    values = family.prox(chunk.response.y, point, chunk.response.weights / rho, old.split.values)
    return _RowState(old.scales, Split(values, rho * (point - values)), old.split.values, eta)


@np.errstate(all="ignore")
def _sums(chunk: Chunk, family: Family) -> tuple[Vector, Vector, Vector]:
    """``Xᵀ scales (v - offset)`` and ``Xᵀ r``, both (p,), and four numbers for `_Scheme.assess`."""
    rows, response = chunk.state, chunk.response
    values, multipliers = rows.split.values, rows.split.multipliers
    mu = family.mean_at(rows.eta)
    norms = [
        rows.scales @ (rows.eta - values) ** 2,
        rows.scales @ (values - rows.previous) ** 2,
        multipliers @ (multipliers / rows.scales),
        np.nan if mu is None else family.deviance(response, mu),
    ]
    target = chunk.X.sums(rows.scales * (values - response.offset))
    return target, chunk.X.sums(multipliers), np.array(norms)


def _first_iterate(problem: Problem, family: Family, coef: Vector) -> _Iterate:
    """Copies that agree with ``coef``, and multipliers of zero."""
    spread = 1.0 if family.is_smooth else max(problem.scale / problem.total_weight, TINY)
    rows = problem.rows.step(_begin, family, coef, spread)
    split = Split(problem.splitting.operator @ coef, np.zeros(problem.splitting.size))
    return _Iterate(coef, split, rows, rows.sum(_sums, family))


class _Scheme:
    """What stays the same from step to step: the scaling and the matrices."""

    def __init__(self, problem: Problem, family: Family, rows: Rows) -> None:
        self.problem, self.family = problem, family
        gram = rows.sum(lambda chunk: chunk.X.gram(chunk.state.scales)).masked(problem.free)
        diagonal = problem.splitting.floored(gram.diagonal)
        self.base = problem.splitting.scales(diagonal)
        self.damping = _PROXIMAL * diagonal
        damping = Symmetric.of_diagonal(self.damping, problem.q)
        self.coupling = gram + problem.splitting.tension(self.base) + damping

    def advance(self, old: _Iterate, step: float, factor: Factorisation) -> _Iterate:
        """Update the coefficients, then the rows, then the penalties."""
        splitting = self.problem.splitting
        rho = step * self.base
        target, multipliers, _ = old.sums
        of_rows = step * (target + self.damping * old.coef) - multipliers
        of_penalties = splitting.adjoint @ (rho * old.split.values - old.split.multipliers)
        coef = factor.solve((of_rows + of_penalties) * self.problem.free)
        rows = old.rows.step(_advance, self.family, coef, step)
        split = splitting.split_at(relaxed(splitting.operator @ coef, old.split, rho), rho)
        return _Iterate(coef, split, rows, rows.sum(_sums, self.family))

    def assess(self, old: _Iterate, new: _Iterate, step: float) -> tuple[float, float, float]:
        """The deviance (NaN outside the domain), and the relative primal and dual residuals.

        The first residual is how far ``v`` and ``z`` are from what they copy, and the second
        how far they have just moved.
        """
        gap, change, multipliers, deviance = new.sums[2]
        gap += self.base @ (self.problem.splitting.operator @ new.coef - new.split.values) ** 2
        change += self.base @ (new.split.values - old.split.values) ** 2
        multipliers += new.split.multipliers @ (new.split.multipliers / self.base)
        size = np.sqrt(self.problem.scale)
        dual = step * np.sqrt(change) / max(np.sqrt(multipliers), _LEAST_NORM * size)
        return deviance, np.sqrt(gap) / size, dual


def admm(problem: Problem, state: State, max_iter: int, tolerance: float) -> State:
    """Iterate until both relative residuals are below ``tolerance``.

    Returns the last coefficients that were in the family's domain. They are never marked as
    converged: that is for the polish that follows.
    """
    coef = state.coef
    history = list(state.history)
    last = _first_iterate(problem, state.family, coef)
    scheme = _Scheme(problem, state.family, last.rows)
    step, factor = 1.0, None
    for n_iter in progress(range(1, max_iter + 1), "ADMM steps"):
        factor = factor or Factorisation(problem.quadratic(state.lams) + scheme.coupling * step)
        old = last
        last = scheme.advance(old, step, factor)
        deviance, primal, dual = scheme.assess(old, last, step)
        objective = deviance / 2 + problem.penalty(last.coef, state.lams)
        history.append(record("admm", objective, primal, dual))
        coef = last.coef if np.isfinite(deviance) else coef
        if max(primal, dual) < tolerance:
            break
        if n_iter % REVIEW_EVERY == 0 and (new := rebalanced(step, primal, dual)) != step:
            step, factor = new, None
    state = replace(state, coef=coef, split=last.split, history=tuple(history))
    return replace(state, expansion=None, converged=False)
