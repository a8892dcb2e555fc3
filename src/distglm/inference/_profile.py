"""Profile-likelihood intervals."""

import numpy as np
from scipy import optimize

from distglm._core.messages import warn
from distglm._core.typing import Vector
from distglm._linalg.symmetric import Factorisation
from distglm.exceptions import SeparationWarning
from distglm.inference._linearised import Linearised

_DOUBLINGS = 8


def _constrained(linear: Linearised, line: Vector, start: Vector) -> tuple[float, Vector]:
    """The least objective among coefficients with the same ``line @ coef`` as ``start``."""
    problem, family, lams = linear.problem, linear.state.family, linear.state.lams
    penalty, coef = problem.quadratic(lams), start
    here = problem.expand(family, coef)
    if here is None:
        return np.inf, start
    objective = here.deviance / 2 + problem.penalty(coef, lams)
    for _ in range(100):
        gradient = here.gradient + penalty @ coef
        free, along = (
            Factorisation(here.hessian + penalty).solve(np.column_stack([gradient, line])).T
        )
        move = along * (line @ free) / (line @ along) - free
        if -gradient @ move < 1e-11 * (objective + 1e-4 * problem.scale):
            break
        for step in np.exp2(-np.arange(40.0)):
            there = problem.expand(family, coef + step * move)
            if (
                there
                and (value := there.deviance / 2 + problem.penalty(coef + step * move, lams))
                < objective
            ):
                coef, here, objective = coef + step * move, there, value
                break
        else:
            break
    return objective, coef


def profile_limits(linear: Linearised, j: int, reach: float, dispersion: float) -> list[float]:
    """Where the root of the scaled deviance's rise reaches ``reach``, on each side."""
    line, coef = linear.mapping[j], linear.state.coef
    along = linear.factor.solve(line)
    least, error = _constrained(linear, line, coef)[0], np.sqrt(dispersion * line @ along)
    along = along / (line @ along)
    # The last solution, moved along the quadratic model's path, starts the next.
    last = {"coef": coef}

    def excess(shift: float) -> float:
        starts = [c + (shift - line @ (c - coef)) * along for c in (last["coef"], coef)]
        start = min(starts, key=lambda c: linear.problem.deviance(linear.state.family, c))
        objective, last["coef"] = _constrained(linear, line, start)
        return float(min(np.sqrt(2 * max(objective - least, 0.0) / dispersion), 1e6) - reach)

    limits = []
    for sign in (-1, 1):
        last["coef"], near, far = coef, 0.0, sign * 1.2 * reach * error
        for _ in range(_DOUBLINGS):
            if excess(far) > 0:
                limits.append(
                    line @ coef + optimize.brentq(excess, near, far, xtol=1e-10 * abs(far))
                )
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
