"""The degrees of freedom that choosing the smoothing uses up (Wood, Pya and Säfken 2016).

AIC that takes the smoothing parameters as known favours the larger model, above all when a term
is nearly penalised away. Here ``ρ = log(lam)`` has a normal posterior, whose covariance is the
inverse of REML's Hessian, and the coefficients' covariance ``V`` is widened to allow for it.
"""

import numpy as np

from distglm._core.typing import Matrix, Vector
from distglm.solvers.penalised._criterion import LOG_STEP, Criterion
from distglm.solvers.penalised._curvature import reml_curvature
from distglm.solvers.penalised._sharing import Sharing

#: Added to the curvature of REML. Where that is flat the normal approximation fails, and this holds
#: the variance of ``ρ`` to ten: about the width over which a coefficient goes from free to held.
_LEAST_CURVATURE = 0.1
#: A smaller curvature is the error of the differences.
_FLAT = 1e-6
#: The relative step of a second difference, which needs a wider one than a first.
_WIDE_STEP = 0.03


def freedom_of_choice(criterion: Criterion, lams: Vector) -> float:
    """What to add to the degrees of freedom ``τ = tr(V H)`` in AIC.

    For each principal axis ``u`` of the posterior of ``ρ``, one standard deviation long, with
    ``Tᵤ = Σ uⱼ λⱼ Sⱼ``::

        (V Tᵤ β)ᵀ H (V Tᵤ β) / φ        as the coefficients move
        tr(V Tᵤ V Tᵤ V H) / 4           as the root of V does

    As in that paper, the corrected degrees of freedom are at most ``2 τ - tr(V H V H)``.
    """
    sharing, problem = Sharing(criterion.problem.smoothers), criterion.problem
    curvatures, axes = np.linalg.eigh(_hessian(criterion, sharing, lams))
    move = criterion.move(lams)
    dispersion = criterion.dispersion or criterion.penalised_deviance(lams, move) / criterion.count
    changes = sharing.spread(axes.T) * lams
    moved = criterion.factor(lams).solve((changes @ problem.shapes * (criterion.coef + move)).T)
    shifts = (moved * (criterion.here.hessian @ moved)).sum(axis=0) / dispersion
    traces = _traces_by_differences if problem.smooths_levels.any() else _traces
    bends, bound = traces(criterion, lams, changes)
    is_curved = curvatures > _FLAT
    total = (shifts[is_curved] / curvatures[is_curved]).sum()
    total += (bends / 4 / (np.maximum(curvatures, 0.0) + _LEAST_CURVATURE)).sum()
    return float(np.clip(total, 0.0, max(bound, 0.0)))


def _traces(criterion: Criterion, lams: Vector, changes: Matrix) -> tuple[Vector, float]:
    """``tr(V Tᵤ V Tᵤ V H)`` for each line of ``changes`` to the lams, and ``tr(V T V H)``."""
    q = criterion.problem.q
    columns, shapes = criterion.factor(lams).dense_columns(), criterion.problem.shapes[:, :q]
    spread = columns.T @ (criterion.here.hessian @ columns)
    diagonals = changes @ shapes
    bends = (diagonals @ (columns[:q] * spread) * diagonals).sum(axis=1)
    return bends, float(lams @ shapes @ np.diagonal(spread))


def _traces_by_differences(
    criterion: Criterion, lams: Vector, changes: Matrix
) -> tuple[Vector, float]:
    """`_traces` where ``V`` is too large to form: from the derivatives of ``τ``."""

    def trace(change: Vector) -> float:
        return float(criterion.freedom(lams + change).sum())

    here = trace(0 * lams)
    bends = np.array([trace(step) + trace(-step) - 2 * here for step in _WIDE_STEP * changes])
    bound = (trace(-LOG_STEP * lams) - trace(LOG_STEP * lams)) / (2 * LOG_STEP)
    return bends / (2 * _WIDE_STEP**2), bound


def _hessian(criterion: Criterion, sharing: Sharing, lams: Vector) -> Matrix:
    """The criterion's Hessian (g, g) in the logs that are searched."""
    if not criterion.problem.smooths_levels.any():
        exact = reml_curvature(criterion, lams, criterion.with_gradient(lams)[1])
        return sharing.summed(sharing.summed(exact).T)

    def gradient(logs: Vector) -> Vector:
        return sharing.summed(criterion.with_gradient(sharing.lams(logs, lams))[1])

    logs = sharing.logs(lams)
    here = gradient(logs)
    lines = np.array([gradient(logs + step) - here for step in LOG_STEP * np.eye(len(logs))])
    return (lines + lines.T) / (2 * LOG_STEP)
