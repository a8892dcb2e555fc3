"""Going downhill on the smoothing criterion, no further than its model can be trusted."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from distglm._core.typing import Matrix, Vector
from distglm.solvers.penalised._criterion import Criterion
from distglm.solvers.penalised._curvature import reml_curvature
from distglm.solvers.penalised._sharing import Sharing

#: One stride moves ``log(lam)`` by at most this, so that it cannot leap a valley onto the flat.
_STRIDE = 3.0
#: The criterion is on the scale of a log-likelihood, where these are far below what matters.
_LBFGS = {"ftol": 1e-9, "gtol": 2e-5, "maxcor": 25}
#: From this many parameters REML's exact Hessian saves more evaluations than it costs.
_MANY = 8
#: Newton's method treats a smaller curvature as this, and so strides across a flat.
_LEAST_CURVATURE = 1e-6
#: Nor is it left below this share of the largest, where the system would be singular.
_ROUNDING = 1e-12
#: It stops after so many steps, or at a smaller predicted gain; and halves a step so many times.
_MAX_STEPS, _LEAST_GAIN, _MAX_HALVINGS = 30, 1e-6, 12
#: Default terms, which need agree with no other program, stop at a gain that no test could see.
_LEAST_DEFAULT_GAIN = 1e-3
#: How far ``log(lam)`` is trusted to move at first, and at least.
_FIRST_RADIUS, _LEAST_RADIUS = 1.0, 0.01


def descend(
    criterion: Criterion, sharing: Sharing, lams: Vector, logs: Vector, limits: Matrix
) -> Vector:
    """The minimum nearest ``logs`` (g,) within ``limits`` (g, 2); ``lams`` has the fixed ones."""
    if criterion.name == "reml" and sharing.size >= _MANY:
        return _by_newton(criterion, sharing, lams, logs, limits)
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


def _by_newton(
    criterion: Criterion, sharing: Sharing, lams: Vector, logs: Vector, limits: Matrix
) -> Vector:
    """`descend` by projected Newton steps, with any negative curvature taken as positive."""
    least_gain = _LEAST_DEFAULT_GAIN if criterion.problem.pooled.any() else _LEAST_GAIN
    for _ in range(_MAX_STEPS):
        here = sharing.lams(logs, lams)
        value, slopes = criterion.with_gradient(here)
        gradient = sharing.summed(slopes)
        hessian = sharing.summed(sharing.summed(reml_curvature(criterion, here, slopes)).T)
        low, high = limits.T - logs
        step = _boxed_step(gradient, hessian, low.clip(-_STRIDE, 0), high.clip(0, _STRIDE))
        if -gradient @ step < least_gain:
            break
        trials = (logs + step / 2**j for j in range(_MAX_HALVINGS))
        better = next((t for t in trials if criterion.value(sharing.lams(t, lams)) < value), None)
        if better is None:
            break
        logs = better
    return logs


def _boxed_step(gradient: Vector, hessian: Matrix, low: Vector, high: Vector) -> Vector:
    """The minimum of a quadratic model, made convex, between bounds that enclose zero."""
    curvatures, axes = np.linalg.eigh(hessian)
    least = max(_LEAST_CURVATURE, _ROUNDING * np.abs(curvatures).max())
    convex = (axes * np.maximum(np.abs(curvatures), least)) @ axes.T
    step, is_free = np.zeros(len(gradient)), np.where(gradient > 0, low < 0, high > 0)
    # Each pass goes towards the minimum in the free logs, and holds the first to meet its bound.
    while is_free.any():
        direction = np.zeros(len(step))
        slope = (gradient + convex @ step)[is_free]
        direction[is_free] = -np.linalg.solve(convex[np.ix_(is_free, is_free)], slope)
        whole = np.clip(step + direction, low, high)
        is_held = whole != step + direction
        # Holding them all at once is quicker, and is taken whenever it is no worse.
        lengths = (whole - step)[is_held] / direction[is_held]
        part = np.clip(step + lengths.min(initial=1.0) * direction, low, high)
        if whole @ (gradient + convex @ whole / 2) > part @ (gradient + convex @ part / 2):
            is_held[is_held] = lengths == lengths.min(initial=1.0)
            whole = part
        step, is_free = whole, is_free & ~is_held
        if not is_held.any():
            break
    return step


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
