"""Profile-likelihood intervals."""

import numpy as np
from scipy import optimize

from distglm._core.messages import warn
from distglm._core.typing import Vector
from distglm._linalg.symmetric import Factorisation
from distglm.exceptions import SeparationWarning
from distglm.inference._linearised import Linearised

#: The search for a limit starts a little beyond Wald's, and doubles its distance this many times.
_FIRST_TRY, _DOUBLINGS = 1.2, 8
#: Relative tolerances, near rounding: of the objective, and of a limit's distance.
_OBJECTIVE_TOL, _LIMIT_TOL = 1e-11, 1e-10
#: Stands for an infinite statistic, outside the domain, since Brent's method needs finite values.
_OUTSIDE = 1e6


def _constrained(linear: Linearised, line: Vector, start: Vector) -> tuple[float, Vector]:
    """The least objective among coefficients with the same ``line @ coef`` as ``start``.

    Newton's method with step halving. For the gradient ``g``, the Hessian ``H`` and ``a = line``,
    the step that keeps ``aᵀ coef`` is ``H⁻¹a (aᵀH⁻¹g) / (aᵀH⁻¹a) - H⁻¹g``.
    """
    problem, family, lams = linear.problem, linear.state.family, linear.state.lams
    penalty = problem.quadratic(lams)
    coef = start
    here = problem.expand(family, coef)
    if here is None:
        return np.inf, start
    objective = here.deviance / 2 + problem.penalty(coef, lams)
    for _ in range(100):
        gradient = here.gradient + penalty @ coef
        factor = Factorisation(here.hessian + penalty)
        free, along = factor.solve(np.column_stack([gradient, line])).T
        move = along * (line @ free) / (line @ along) - free
        if -gradient @ move < _OBJECTIVE_TOL * problem.magnitude(objective):
            break
        for step in np.exp2(-np.arange(40.0)):
            trial = coef + step * move
            there = problem.expand(family, trial)
            if there and (value := there.deviance / 2 + problem.penalty(trial, lams)) < objective:
                coef, here, objective = trial, there, value
                break
        else:
            break
    return objective, coef


def profile_limits(linear: Linearised, j: int, reach: float, dispersion: float) -> list[float]:
    """The two values ``b`` of coefficient ``j`` at which ``(D(b) - D) / dispersion = reach²``.

    ``D(b)`` is the least penalised deviance with the coefficient held at ``b``, and ``D`` the
    fit's. A side on which it never rises so far gets an infinite limit, and a warning.
    """
    line, coef = linear.lines_of(np.array([j]))[0], linear.state.coef
    least, _ = _constrained(linear, line, coef)
    along = linear.factor.solve(line)
    error = np.sqrt(dispersion * line @ along)
    along = along / (line @ along)
    last: Vector

    def excess(shift: float) -> float:
        nonlocal last
        # Start from the last solution or from the fit, moved along the quadratic model's path.
        starts = [c + (shift - line @ (c - coef)) * along for c in (last, coef)]
        start = min(starts, key=lambda c: linear.problem.deviance(linear.state.family, c))
        objective, last = _constrained(linear, line, start)
        return float(min(np.sqrt(2 * max(objective - least, 0.0) / dispersion), _OUTSIDE) - reach)

    limits = []
    for sign in (-1, 1):
        last = coef
        near, far = 0.0, sign * _FIRST_TRY * reach * error
        for _ in range(_DOUBLINGS):
            if excess(far) > 0:
                shift = optimize.brentq(excess, near, far, xtol=_LIMIT_TOL * abs(far))
                limits.append(line @ coef + shift)
                break
            near, far = far, 2 * far
        else:
            warn(
                f"The likelihood does not bound {linear.names[j]!r} on one side, as under "
                "separation.",
                SeparationWarning,
            )
            limits.append(sign * np.inf)
    return limits
