"""The fit at given weights: Newton's method, with a curvature that is renewed only when needed."""

from dataclasses import dataclass
from itertools import count
from typing import Protocol

import numpy as np

from distglm._core.messages import progress
from distglm._core.typing import Matrix

#: The curvature costs as much as about this many steps, so it is renewed after so many.
_PATIENCE = 8
_MOST_STEPS = 200
#: A step is halved so often before the curvature is blamed; and so often if that is fresh.
_FEW_HALVINGS, _MOST_HALVINGS = 4, 30
#: The relative error of a sum of deviances.
_ROUNDING = 1e-12


class Problem(Protocol):
    """Half the scaled deviance plus the penalty, with a curvature in hand."""

    def evaluate(self, coef: Matrix) -> tuple[float, Matrix]:
        """The objective, infinite outside the domain, and its downhill slope."""

    def direction(self, coef: Matrix, slope: Matrix) -> tuple[Matrix, float]:
        """Newton's step, and its squared length in posterior standard deviations."""

    def refresh(self, coef: Matrix, observed: bool) -> None:
        """Find the curvature anew, from the observed information or from Fisher's."""


@dataclass(frozen=True)
class Mode:
    coef: Matrix
    converged: bool


def find_mode(problem: Problem, coef: Matrix, tolerance: float) -> Mode:
    """Descend from ``coef`` until the squared step is below ``tolerance``.

    Coefficients of zero are the null model, which is in the domain.
    """
    objective, slope = problem.evaluate(coef)
    while not np.isfinite(objective):
        coef = coef / 2
        objective, slope = problem.evaluate(coef)
    age = 1
    for steps in progress(count(), "Newton steps"):
        step, length = problem.direction(coef, slope)
        if (converged := length <= max(tolerance, _ROUNDING * objective)) or steps == _MOST_STEPS:
            break
        for halvings in range(_FEW_HALVINGS if age else _MOST_HALVINGS):
            trial = coef + step / 2**halvings
            if (found := problem.evaluate(trial))[0] < objective:
                coef, (objective, slope), age = trial, found, age + 1
                break
        else:
            if not age:
                break
            age = _PATIENCE + 1
        if age > _PATIENCE:
            problem.refresh(coef, observed=True)
            age = 0
    return Mode(coef, bool(converged))
