"""Penalised Newton steps for a smooth loss.

Each costs one pass over the rows. With kinks or constraints the step is itself a small problem,
which `distglm.solvers.penalised._quadratic` solves without them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distglm._core.messages import progress
from distglm._core.typing import Vector
from distglm._linalg.symmetric import Factorisation
from distglm.families import Family, Gaussian
from distglm.families._base import Response
from distglm.solvers._rows import Chunk, Rows
from distglm.solvers.penalised._problem import Expansion, Problem, State
from distglm.solvers.penalised._quadratic import Quadratic, Solved
from distglm.solvers.penalised._smoothing import Tuner
from distglm.solvers.penalised._splitting import Split

_ACCURACY = 1e-11


@dataclass(frozen=True)
class Limits:
    """Stop when a step would gain less than ``tol`` times the objective, plus ``slack``."""

    max_iter: int = 500
    tol: float = 1e-10
    slack: float = 0.0


def newton(problem: Problem, state: State, limits: Limits, tuner: Tuner | None = None) -> State:
    """Minimise from ``state``. With a ``tuner`` the smoothing and the family's shape move too."""
    here = state.expansion or problem.expand(state.family, state.coef)
    if here is None:
        return replace(state, converged=False)
    constant = here.hessian if state.family == Gaussian() else None
    history, gain = list(state.history), 0.0 if constant or state.converged else np.inf
    converged, settled = False, tuner is None
    for _ in progress(range(limits.max_iter), "Newton steps", total=float("inf")):
        # Far from the optimum the quadratic model says little about the smoothing.
        if tuner is not None and (
            gain < 0.1 * here.deviance + 1e-6 * problem.scale or tuner.rounds
        ):
            family, here = _adapt(problem, state, here)
            state = tuner.update(problem, replace(state, family=family), here)
            settled = tuner.settled
        solved = _step(problem, state, here)
        move, penalty = solved.coef - state.coef, problem.penalty(state.coef, state.lams)
        objective = here.deviance / 2 + penalty
        gain = penalty - problem.penalty(solved.coef, state.lams) - float(here.gradient @ move)
        small = abs(gain) < limits.tol * (objective + 1e-4 * problem.scale) + limits.slack
        history += _records(solved, objective, gain / problem.scale)
        coef, there = solved.coef, problem.expand(state.family, solved.coef, constant)
        reached = (
            np.inf if there is None else there.deviance / 2 + problem.penalty(coef, state.lams)
        )
        if there is None or not (
            reached <= objective - 0.1 * max(gain, 0) + 1e-13 * problem.scale or small
        ):
            coef = _shortened(problem, state, move, objective)
            there = problem.expand(state.family, coef, constant)
            if there is None or (np.array_equal(coef, state.coef) and settled and limits.tol):
                converged = there is not None and abs(gain) < 1e3 * limits.tol * objective
                state = replace(state, split=solved.split)
                break
            small = False
        state, here = replace(state, coef=coef, previous=state.coef, split=solved.split), there
        if small and settled:
            converged = solved.converged
            break
    return replace(state, expansion=here, converged=converged, history=tuple(history))


def _step(problem: Problem, state: State, here: Expansion) -> Solved:
    quadratic = problem.quadratic(state.lams)
    hessian, gradient = here.hessian + quadratic, here.gradient + quadratic @ state.coef
    if not problem.splitting.size:
        return Solved(
            state.coef - Factorisation(hessian).solve(gradient),
            Split(np.empty(0), np.empty(0)),
            True,
            [],
        )
    model = Quadratic(
        problem.splitting, hessian, gradient, state.coef, problem.scale, here.hessian.diagonal
    )
    return model.solve(state.split, _ACCURACY)


def feasible_start(problem: Problem, state: State) -> State:
    """The nearest coefficients that meet the constraints, so that objectives can be compared."""
    assert state.expansion is not None
    flat = replace(state.expansion, gradient=0 * state.coef)
    return replace(state, coef=_step(problem, state, flat).coef, expansion=None)


def _records(solved: Solved, objective: float, gain: float) -> list[dict[str, Any]]:
    inner = [
        {"stage": stage, "objective": np.nan, "primal_residual": primal, "dual_residual": dual}
        for stage, primal, dual in solved.residuals
    ]
    primal = solved.residuals[-1][1] if solved.residuals else 0.0
    last = {
        "stage": "newton",
        "objective": objective,
        "primal_residual": primal,
        "dual_residual": np.sqrt(abs(gain)),
    }
    return [*inner, last]


def _shortened(problem: Problem, state: State, move: Vector, objective: float) -> Vector:
    """The best of ever shorter steps, several to a pass; the start if none helps."""
    for first in range(1, 61, 6):
        steps = np.exp2(-np.arange(first, first + 6, dtype=np.float64))
        values = problem.deviances(state.family, state.coef, move, steps) / 2
        values += [problem.penalty(state.coef + step * move, state.lams) for step in steps]
        if values.min() < objective:
            return np.asarray(state.coef + steps[values.argmin()] * move)
    return state.coef


def _at_means(
    chunk: Chunk, function: Callable[[Response, Vector], float], family: Family, coef: Vector
) -> float:
    return function(chunk.response, family.link.inverse(chunk.eta(coef)))


def adapted(rows: Rows, family: Family, coef: Vector) -> Family:
    """The family with any shape that it estimates updated for the fit at ``coef``."""
    return family.adapted_by(lambda function: rows.sum(_at_means, function, family, coef))


def _adapt(problem: Problem, state: State, here: Expansion) -> tuple[Family, Expansion]:
    family = adapted(problem.rows, state.family, state.coef)
    if family is state.family:
        return family, here
    return family, problem.expand(family, state.coef) or here
