"""ADMM with the rows split off too (Boyd et al. 2011, sections 3 and 8).

Each row keeps its own copy of the linear predictor and a multiplier, and the loss enters only
through its proximal step, so it need not be smooth. The coefficients come from one cached
factorisation; a step exchanges only sums of their size with the rows.
"""

from dataclasses import dataclass, replace

import numpy as np

from distglm._core.messages import progress
from distglm._core.typing import Vector
from distglm._linalg.symmetric import Factorisation, Symmetric
from distglm.families import Family
from distglm.solvers._rows import Chunk
from distglm.solvers.penalised._problem import Problem, State
from distglm.solvers.penalised._quadratic import RELAXATION, rebalanced
from distglm.solvers.penalised._splitting import Split


@dataclass(frozen=True)
class _RowState:
    #: The loss's typical curvature, which scales each row's step.
    scales: Vector
    values: Vector
    multipliers: Vector
    previous: Vector
    eta: Vector


def _begin(chunk: Chunk, family: Family, coef: Vector, spread: float) -> _RowState:
    response, eta = chunk.response, chunk.eta(coef)
    scales = response.weights / spread
    if family.is_exponential:
        # Halfway between the start and the data, where the fit will lie.
        mu = (family.link.inverse(eta) + response.y) / 2
        with np.errstate(all="ignore"):
            middle = family.working(response, family.link(mu), mu)[0]
        start = family.working(response, eta, family.link.inverse(eta))[0]
        scales = np.where(np.isfinite(middle) & (middle > 0), middle, start)
    return _RowState(scales, eta, np.zeros_like(eta), eta, eta)


def _gram(chunk: Chunk) -> Symmetric:
    return chunk.X.gram(chunk.state.scales)


def _advance(chunk: Chunk, family: Family, coef: Vector, step: float) -> _RowState:
    old, eta, rho = chunk.state, chunk.eta(coef), step * chunk.state.scales
    point = RELAXATION * eta + (1 - RELAXATION) * old.values + old.multipliers / rho
    values = family.prox(chunk.response.y, point, chunk.response.weights / rho, old.values)
    return _RowState(old.scales, values, rho * (point - values), old.values, eta)


@np.errstate(all="ignore")
def _report(chunk: Chunk, family: Family) -> tuple[Vector, Vector, Vector]:
    """The two sums that the coefficients need, and the squared norms for the residuals."""
    rows, response = chunk.state, chunk.response
    mu = family.mean_at(rows.eta)
    norms = [
        rows.scales @ (rows.eta - rows.values) ** 2,
        rows.scales @ (rows.values - rows.previous) ** 2,
        rows.multipliers @ (rows.multipliers / rows.scales),
        np.nan if mu is None else family.deviance(response, mu),
    ]
    target = chunk.X.sums(rows.scales * (rows.values - response.offset))
    return target, chunk.X.sums(rows.multipliers), np.array(norms)


def admm(problem: Problem, state: State, max_iter: int, tolerance: float) -> State:
    """Iterate until both relative residuals are below ``tolerance``."""
    family, splitting, coef = state.family, problem.splitting, state.coef
    mean_loss = problem.scale / problem.total_weight
    spread = max(mean_loss, 1e-300) if not family.is_smooth else 1.0
    rows = problem.rows.step(_begin, family, coef, spread)
    gram, quadratic = rows.sum(_gram).masked(problem.free), problem.quadratic(state.lams)
    diagonal = splitting.floored(gram.diagonal)
    base = splitting.scales(diagonal)
    coupling = gram + splitting.tension(base) + Symmetric.of_diagonal(1e-10 * diagonal, problem.q)
    values, multipliers = splitting.operator @ coef, np.zeros(splitting.size)
    target, force, _ = rows.sum(_report, family)
    step, factor, history = 1.0, None, list(state.history)
    size, inside = np.sqrt(problem.scale), coef
    for n_iter in progress(range(1, max_iter + 1), "ADMM steps"):
        if factor is None:
            rho, factor = step * base, Factorisation(quadratic + coupling * step)
        pull = (
            step * (target + 1e-10 * diagonal * coef)
            - force
            + splitting.adjoint @ (rho * values - multipliers)
        )
        coef = factor.solve(pull * problem.free)
        rows = rows.step(_advance, family, coef, step)
        target, force, (apart, moved, strain, deviance) = rows.sum(_report, family)
        image = splitting.operator @ coef
        point = RELAXATION * image + (1 - RELAXATION) * values + multipliers / rho
        old, values = values, splitting.prox(point, 1 / rho)
        multipliers = rho * (point - values)
        primal = np.sqrt(apart + base @ (image - values) ** 2) / size
        dual = step * np.sqrt(moved + base @ (values - old) ** 2)
        dual /= max(np.sqrt(strain + multipliers @ (multipliers / base)), 1e-3 * size)
        objective = deviance / 2 + problem.penalty(coef, state.lams)
        history.append(
            {
                "stage": "admm",
                "objective": objective,
                "primal_residual": primal,
                "dual_residual": dual,
            }
        )
        inside = coef if np.isfinite(deviance) else inside
        if max(primal, dual) < tolerance:
            break
        if n_iter % 10 == 0 and (new := rebalanced(step, primal, dual)) != step:
            step, factor = new, None
    split = Split(values, multipliers)
    return replace(
        state, coef=inside, split=split, expansion=None, converged=False, history=tuple(history)
    )
