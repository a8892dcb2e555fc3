"""Estimating the family's shape between Newton steps: a Tweedie power, a precision or a theta.

A model with smooths has its shape estimated by REML, as its smoothing is. Any other has it by
maximum likelihood, as in R's ``glm.nb``, so that likelihood ratios compare.
"""

from dataclasses import replace

from distglm._linalg.symmetric import Factorisation
from distglm.families._shapes import Allowance
from distglm.solvers._rows import Chunk, at_means
from distglm.solvers.penalised._problem import Expansion, Problem, State


def with_new_shape(
    problem: Problem, state: State, here: Expansion, dispersion: float | None
) -> tuple[State, Expansion]:
    """The state with its shape estimated again, if it has one. ``dispersion`` is the known one."""
    old = state.family
    if old.frozen() is old:
        return state, here
    slope, freedom = _determinant_slope(problem, state, here) if problem.smoothers else (0.0, 0.0)
    total = at_means(problem.rows, old, state.coef)
    # Only a score that is not linear in the response ties the shape to the intercept.
    has_intercept = not (old.has_linear_score or problem.rows.sum(_lacks_intercept))
    family = old.adapted_by(total, Allowance(slope, freedom, dispersion, has_intercept))
    return replace(state, family=family), problem.expand(family, state.coef) or here


def _lacks_intercept(chunk: Chunk) -> int:
    first = chunk.X.dense[:, :1]
    return int(not first.shape[1] or (first != 1).any())


def _determinant_slope(problem: Problem, state: State, here: Expansion) -> tuple[float, float]:
    """The slope of ``log|H + S| / 2`` in the shape, and the degrees of freedom.

    The slope is ``tr((H + S)⁻¹ dH) / 2``, where ``dH`` is a finite difference in which the
    coefficients follow the shape. Active kinks and constraints are part of ``S``.
    """
    factor = Factorisation(*problem.precision(state, here.hessian))
    freedom = float(factor.influence(here.hessian, problem.has_only_ties).sum())
    family, step = state.family.nudged()
    beside = problem.expand(family, state.coef, here.hessian)
    if beside is not None:
        beside = problem.expand(family, state.coef - factor.solve(beside.gradient - here.gradient))
    if beside is None:
        # The fit is on the edge of its domain, where the approximation behind REML fails anyway.
        return 0.0, 0.0
    change = factor.influence(beside.hessian + here.hessian * -1.0, problem.has_only_ties)
    return float(change.sum() / (2 * step)), freedom
