"""Penalised Newton steps for a smooth loss.

Each costs one pass over the rows. With kinks or constraints the step is itself a small problem,
which `distglm.solvers.penalised._quadratic` solves without going back to the rows.
"""

from dataclasses import dataclass, replace

import numpy as np

from distglm._core.messages import progress
from distglm._core.typing import Vector
from distglm._linalg.symmetric import Symmetric
from distglm.families import Gaussian
from distglm.solvers.penalised._problem import Expansion, Problem, State, record
from distglm.solvers.penalised._quadratic import Solved, minimise_model
from distglm.solvers.penalised._shape import with_new_shape
from distglm.solvers.penalised._smoothing import Tuner

#: Far from the optimum the quadratic model says little about the smoothing, so tuning waits for
#: a gain below the first share of the deviance plus, for an exact fit, the second of the scale.
_NEAR, _NEAR_EXACT = 0.1, 1e-6
#: Armijo's rule: a full step must deliver this share of its predicted gain. On an exactly
#: quadratic loss it delivers at least a half.
_SUFFICIENT = 0.1
#: Objectives that differ by less than this share of the scale may differ by rounding alone.
_ROUNDING = 1e-13
#: If no step helps, a predicted gain within this multiple of the tolerance is put down to rounding.
_LENIENCY = 1e3
#: Step lengths 1/2 ... 1/2⁶⁰, which is below rounding. Each group shares one pass over the rows.
#: The first is short, since it nearly always suffices.
_HALVINGS = np.split(np.exp2(-np.arange(1.0, 61.0)), [2, *range(6, 60, 6)])


@dataclass(frozen=True)
class Limits:
    """Stop when a step would gain less than ``tol`` times the objective, plus ``slack``."""

    max_iter: int = 500
    tol: float = 1e-10
    slack: float = 0.0


@dataclass(frozen=True)
class _Step:
    """A proposed step, from coefficients whose objective is ``objective``."""

    solved: Solved
    objective: float
    #: The fall in the objective if the loss were linear: the predicted gain.
    gain: float
    #: Whether the gain is below the tolerance.
    is_small: bool


def newton(problem: Problem, state: State, limits: Limits, tuner: Tuner | None = None) -> State:
    """Minimise from ``state``, by steps to the minimum of `minimise_model` with a line search.

    With a ``tuner``, the smoothing parameters and the family's shape are updated between steps.
    """
    here = state.expansion or problem.expand(state.family, state.coef)
    if here is None:
        return replace(state, converged=False)
    # Least squares is its own quadratic model, with one Hessian everywhere.
    hessian = here.hessian if state.family == Gaussian() else None
    is_near = bool(hessian or state.converged)
    converged = False
    for _ in progress(range(limits.max_iter), "Newton steps", total=float("inf")):
        if tuner is not None and (is_near or tuner.rounds):
            state, here = with_new_shape(problem, state, here, tuner.dispersion)
            state = tuner.update(problem, state, here)
        settled = tuner is None or tuner.settled
        step = _propose(problem, state, here, limits)
        state = _logged(problem, state, step)
        coef, there, is_full = _line_search(problem, state, step, hessian)
        if there is None:
            break
        # No step helps. With ``tol=0`` that is never taken as the end.
        if not is_full and np.array_equal(coef, state.coef) and settled and limits.tol:
            converged = abs(step.gain) < _LENIENCY * limits.tol * step.objective
            break
        state = replace(state, coef=coef, previous=state.coef)
        here = there
        if is_full and step.is_small and settled:
            converged = step.solved.converged
            break
        is_near = step.gain < _NEAR * here.deviance + _NEAR_EXACT * problem.scale
    return replace(state, expansion=here, converged=converged)


def _propose(problem: Problem, state: State, here: Expansion, limits: Limits) -> _Step:
    solved = minimise_model(problem, state, here)
    penalty = problem.penalty(state.coef, state.lams)
    objective = here.deviance / 2 + penalty
    of_loss = float(here.gradient @ (solved.coef - state.coef))
    gain = penalty - problem.penalty(solved.coef, state.lams) - of_loss
    is_small = abs(gain) < limits.tol * problem.magnitude(objective) + limits.slack
    return _Step(solved, objective, gain, is_small)


def _logged(problem: Problem, state: State, step: _Step) -> State:
    """The state with the step's history, and its split as the next warm start."""
    inner = step.solved.history
    primal = inner[-1]["primal_residual"] if inner else 0.0
    outer = record("newton", step.objective, primal, np.sqrt(abs(step.gain / problem.scale)))
    return replace(state, split=step.solved.split, history=(*state.history, *inner, outer))


def _line_search(
    problem: Problem, state: State, step: _Step, hessian: Symmetric | None
) -> tuple[Vector, Expansion | None, bool]:
    """The next coefficients, their expansion, and whether they are the full step."""
    coef = step.solved.coef
    if there := problem.expand(state.family, coef, hessian):
        required = step.objective - _SUFFICIENT * max(step.gain, 0) + _ROUNDING * problem.scale
        if step.is_small or there.deviance / 2 + problem.penalty(coef, state.lams) <= required:
            return coef, there, True
    coef = _shortened(problem, state, coef - state.coef, step.objective)
    return coef, problem.expand(state.family, coef, hessian), False


def _shortened(problem: Problem, state: State, move: Vector, objective: float) -> Vector:
    """The coefficients after a part of ``move`` that lowers the objective; unmoved if none does."""
    for steps in _HALVINGS:
        values = problem.deviances(state.family, state.coef, move, steps) / 2
        values += [problem.penalty(state.coef + step * move, state.lams) for step in steps]
        if values.min() < objective:
            return np.asarray(state.coef + steps[values.argmin()] * move)
    return state.coef


def feasible_start(problem: Problem, state: State) -> State:
    """The nearest coefficients that meet the constraints, so that objectives can be compared."""
    assert state.expansion is not None
    flat = replace(state.expansion, gradient=0 * state.coef)
    return replace(state, coef=minimise_model(problem, state, flat).coef, expansion=None)
