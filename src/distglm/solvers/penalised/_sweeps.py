"""The compiled loops of coordinate descent. They change their arguments in place.

`_coordinates` states the problem. ``slope`` is the gradient of its quadratic part at ``coef``.
"""

import numpy as np

from distglm._core.compiled import compiled
from distglm._core.typing import Indices, Mask, Matrix, Vector

#: Newton's method finds a group's norm to rounding in far fewer steps than this.
_NORM_STEPS = 60
_ROUNDING = 1e-15


@compiled
def sweep(
    hessian: Matrix,
    slope: Vector,
    coef: Vector,
    starts: Indices,
    strengths: Vector,
    axes: Matrix,
    curvatures: Vector,
    n_sweeps: int,
    enough: float,
) -> float:
    """Minimise over each group in turn, ``n_sweeps`` times or until a sweep changes ``enough``.

    Returns the last sweep's change, ``Σ Hⱼⱼ δⱼ²``. A group's rows of ``axes`` and ``curvatures``
    are the eigenvectors and eigenvalues of its block of the Hessian.
    """
    best = np.empty(axes.shape[1])
    change = 0.0
    for _ in range(n_sweeps):
        change = 0.0
        for group in range(len(strengths)):
            first, end = starts[group], starts[group + 1]
            if end - first == 1:
                pull = hessian[first, first] * coef[first] - slope[first]
                excess = abs(pull) - strengths[group]
                best[0] = np.sign(pull) * excess / hessian[first, first] if excess > 0 else 0.0
            else:
                own = slice(first, end)
                _minimise(axes[own], curvatures[own], slope[own], coef[own], strengths[group], best)
            for j in range(first, end):
                move = best[j - first] - coef[j]
                if move != 0:
                    coef[j] = best[j - first]
                    change += hessian[j, j] * move**2
                    for k in range(len(slope)):
                        slope[k] += hessian[j, k] * move
        if change <= enough:
            break
    return change


@compiled
def _minimise(
    axes: Matrix, curvatures: Vector, slope: Vector, coef: Vector, strength: float, best: Vector
) -> None:
    """Write one group's exact minimiser into ``best``.

    Along the axes it is ``t z / (t d + strength)``, for curvatures ``d`` and the pull
    ``z = d coef - slope``. Its norm ``t`` solves ``‖z / (t d + strength)‖ = 1``, or is zero. The
    reciprocal of the left side is concave in ``t``, so Newton's steps from zero never overshoot.
    """
    size = len(coef)
    pull = np.zeros(size)
    for k in range(size):
        best[k] = 0.0
        for j in range(size):
            pull[k] += axes[k, j] * (curvatures[k] * coef[j] - slope[j])
    norm = 0.0
    for _ in range(_NORM_STEPS):
        squares = fall = 0.0
        for k in range(size):
            divisor = norm * curvatures[k] + strength
            squares += (pull[k] / divisor) ** 2
            fall += (pull[k] / divisor) ** 2 * curvatures[k] / divisor
        if squares <= 1 + _ROUNDING:
            break
        norm += squares * (np.sqrt(squares) - 1) / fall
    if norm > 0:
        for k in range(size):
            along = norm * pull[k] / (norm * curvatures[k] + strength)
            for j in range(size):
                best[j] += axes[k, j] * along


@compiled
def slide(upper: Matrix, pull: Vector, coef: Vector, signed: Mask) -> None:
    """Take the step ``(RᵀR)⁻¹ pull``, for ``R = upper``, without letting a sign change.

    A ``signed`` coefficient that reaches zero stays there, and the others go on without it.
    """
    size = len(coef)
    for _ in range(size):
        step = _solved(upper, pull)
        length, blocking = 1.0, -1
        for j in range(size):
            if signed[j] and coef[j] * (coef[j] + length * step[j]) < 0:
                length, blocking = -coef[j] / step[j], j
        for j in range(size):
            coef[j] += length * step[j]
            pull[j] *= 1 - length
        if blocking < 0:
            break
        coef[blocking] = pull[blocking] = 0.0
        _drop(upper, blocking)


@compiled
def _solved(upper: Matrix, values: Vector) -> Vector:
    """``(RᵀR)⁻¹ values``, by substitution."""
    result = values.copy()
    for j in range(len(result)):
        result[j] /= upper[j, j]
        row, rest = upper[j, j + 1 :], result[j + 1 :]
        for k in range(len(rest)):
            rest[k] -= row[k] * result[j]
    for j in range(len(result) - 1, -1, -1):
        row, rest = upper[j, j + 1 :], result[j + 1 :]
        known = 0.0
        for k in range(len(rest)):
            known += row[k] * rest[k]
        result[j] = (result[j] - known) / upper[j, j]
    return result


@compiled
def _drop(upper: Matrix, dropped: int) -> None:
    """Make one row and column of ``RᵀR`` the identity's, by rotating that row into those below."""
    spare = upper[dropped].copy()
    for j in range(len(upper)):
        upper[j, dropped] = upper[dropped, j] = 0.0
    upper[dropped, dropped] = 1.0
    for j in range(dropped + 1, len(upper)):
        row, rest = upper[j, j:], spare[j:]
        radius = np.sqrt(row[0] ** 2 + rest[0] ** 2)
        cosine, sine = row[0] / radius, rest[0] / radius
        for k in range(len(row)):
            row[k], rest[k] = cosine * row[k] + sine * rest[k], cosine * rest[k] - sine * row[k]
