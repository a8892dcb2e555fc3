"""Smoothing the default terms when the response has heavier tails than its family.

A criterion takes any gradient that is large beside the Hessian for signal. For counts that vary
more than Poisson's, or amounts with a longer tail than the gamma's, that is noise. So the
dispersion at which the smoothing is chosen is at least the ratio of the two,

    Σ (w l′)² / Σ w l″ (1 - h),

for prior weights ``w``, half the unit deviance ``l(η)`` and leverages ``h``. If the family is
right, that is the dispersion. Unlike Pearson's statistic it is not swayed by a row of tiny mean.

Under a known dispersion, a weight beside whole responses may count rows, whose squares add up.
Beside rates or proportions it is one row's exposure or number of trials.
"""

from typing import Any

import numpy as np

from distglm._core.typing import Vector
from distglm.families import Binomial, Family, Gaussian, Poisson
from distglm.solvers._rows import Chunk
from distglm.solvers.penalised._criterion import Criterion
from distglm.solvers.penalised._problem import Problem, State

#: With more rows than this for each coefficient, the leverages are taken to be equal.
_AMPLE_ROWS = 50


def allows_overdispersion(family: Family, dispersion: float | None) -> bool:
    """For Poisson counts, and where a ``dispersion`` is estimated other than by least squares."""
    is_estimated = dispersion is None and family.is_exponential and not isinstance(family, Gaussian)
    return is_estimated or isinstance(family, Poisson)


def may_be_overdispersed(problem: Problem, family: Family, dispersion: float | None) -> bool:
    """Also for binomial proportions, though a 0/1 response cannot be."""
    return allows_overdispersion(family, dispersion) or (
        isinstance(family, Binomial) and problem.has_fractions
    )


def widen(criterion: Criterion, state: State, edf: float) -> None:
    """Raise the criterion's dispersion to that ratio, if it is less."""
    problem = criterion.problem
    room, covariance = max(problem.n - edf, 1.0) / problem.n, None
    if problem.n <= _AMPLE_ROWS * len(state.coef):
        factor = criterion.factor(state.lams)
        covariance = factor.dense_columns(), factor.level_covariance(problem.has_only_ties)
    move = criterion.move(state.lams)
    counts_rows = state.family.has_unit_dispersion and not problem.has_fractions
    squares, curvature = problem.rows.sum(
        _moments, state.family, state.coef, move, covariance, room, counts_rows
    )
    if not (squares > 0 and curvature > 0):
        return
    least = squares / curvature
    if criterion.dispersion:
        criterion.dispersion = max(criterion.dispersion, least)
    elif criterion.name == "reml":
        fit = criterion.penalised_deviance(state.lams, 0 * state.coef)
        criterion.count = min(criterion.count, fit / least)
    else:
        criterion.count = min(criterion.count, criterion.here.deviance / room / least)


def _moments(
    chunk: Chunk,
    family: Family,
    coef: Vector,
    move: Vector,
    covariance: Any,
    room: float,
    counts_rows: bool,
) -> tuple[float, float]:
    response, eta = chunk.response, chunk.eta(coef)
    slope, curvature = family.derivatives(response.y, eta, family.link.inverse(eta))
    # As they will be after the next step. A row that the last one overshot would pass for noise.
    slope = slope + curvature * (chunk.eta(coef + move) - eta)
    weights = response.weights
    once = np.minimum(weights, 1.0) if counts_rows else weights
    curvature = weights * curvature
    left = room if covariance is None else 1 - curvature * chunk.X.quadratic(*covariance)
    return float(weights * once @ slope**2), float(np.sum(curvature * left))
