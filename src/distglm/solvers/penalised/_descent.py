"""Going downhill on the smoothing criterion, no further than its model can be trusted."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from distglm._core.typing import Matrix, Vector
from distglm.solvers.penalised._criterion import Criterion
from distglm.solvers.penalised._sharing import Sharing

#: One stride moves ``log(lam)`` by at most this, so that it cannot leap a valley onto the flat.
_STRIDE = 3.0
#: The criterion is on the scale of a log-likelihood, where these are far below what matters.
_LBFGS = {"ftol": 1e-9, "gtol": 2e-5, "maxcor": 25}
#: How far ``log(lam)`` is trusted to move at first, and at least.
_FIRST_RADIUS, _LEAST_RADIUS = 1.0, 0.01


def descend(
    criterion: Criterion, sharing: Sharing, lams: Vector, logs: Vector, limits: Matrix
) -> Vector:
    """The minimum nearest ``logs`` (g,) within ``limits`` (g, 2); ``lams`` has the fixed ones."""
    start = sharing.lams(logs, lams)
    # The curvature in a log(lam) is about half the degrees of freedom that it controls. In these
    # units it is at most about one, for a spline and for thousands of levels alike.
    controlled = (criterion.problem.shapes > 0) @ criterion.freedom(start) ** 2
    units = np.sqrt(np.maximum(sharing.summed(controlled) / 2, 1.0))
    # ``ftol`` is relative, so the criterion is measured from its value at the start.
    base = criterion.value(start)

    def objective(scaled: Vector) -> tuple[float, Vector]:
        value, gradient = criterion.with_gradient(sharing.lams(scaled / units, lams))
        return value - base, sharing.summed(gradient) / units

    for _ in range(int(np.ptp(limits, axis=1).max() / _STRIDE) + 1):
        box = np.clip([logs - _STRIDE, logs + _STRIDE], *limits.T) * units
        found = optimize.minimize(
            objective, logs * units, method="L-BFGS-B", jac=True, bounds=box.T, options=_LBFGS
        )
        logs, before = found.x / units, logs
        if not np.isclose(np.abs(logs - before), _STRIDE).any():
            break
    return logs


@dataclass(frozen=True)
class Trust:
    """How far each ``log(lam)`` may move between two Newton steps, and how it last moved.

    The quadratic model has the criterion's slope, but not all its curvature. Where a few rows have
    high leverage, its minimum overshoots the true one, and undamped updates never settle.
    """

    radii: Vector
    last: Vector

    @classmethod
    def first(cls, size: int) -> "Trust":
        return cls(np.full(size, _FIRST_RADIUS), np.zeros(size))

    def around(self, logs: Vector, limits: Matrix) -> Matrix:
        """The part of ``limits`` (g, 2) that is trusted."""
        return np.asarray(np.clip([logs - self.radii, logs + self.radii], *limits.T).T)

    def after(self, step: Vector) -> "Trust":
        """A radius shrinks if its parameter turned back, and grows if it held it up twice."""
        turned = step * self.last < 0
        held = np.isclose(np.abs(step), self.radii) & (step * self.last > 0)
        radii = np.where(held, 2 * self.radii, self.radii)
        radii = np.where(turned, np.maximum(np.abs(step) / 2, _LEAST_RADIUS), radii)
        return Trust(radii, step)
