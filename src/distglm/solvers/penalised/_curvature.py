"""The second derivatives of REML in the logs of the smoothing parameters.

The penalty ``T`` is diagonal, so they need only the entries of ``V`` that one factorisation gives,
however many parameters there are. The notation is that of `Criterion`.
"""

import numpy as np

from distglm._core.typing import Matrix, Vector
from distglm.solvers.penalised._criterion import Criterion


def reml_curvature(criterion: Criterion, lams: Vector, gradient: Vector) -> Matrix:
    """The Hessian (s, s) of REML in ``log(lams)``, given its ``gradient`` there.

    With the moved coefficients ``c`` and ``a = V drift``, twice the second derivative in the
    entries ``k`` and ``l`` of ``T`` is

        Vₖₗ (aₖ cₗ + cₖ aₗ - 2 cₖ cₗ / φ - Vₖₗ) + δₖₗ / Tₖ².

    It is exact unless a large random effect is smoothed. ``Vₖₗ²`` between two of its levels is
    then left out, which is good enough to steer a search.
    """
    problem, factor, q = criterion.problem, criterion.factor(lams), criterion.problem.q
    move = criterion.move(lams)
    coef, fit = criterion.coef + move, criterion.penalised_deviance(lams, move)
    dispersion = criterion.dispersion or fit / criterion.count
    parts = lams[:, None] * problem.shapes
    total, columns = parts.sum(axis=0), factor.dense_columns()
    pulled = parts * coef
    moved = factor.solve(pulled.T) if len(coef) > q else columns @ pulled.T
    mixed = (parts * (factor.solve(criterion.drift) - coef / dispersion)) @ moved
    shares = parts / np.where(total > 0, total, 1.0)
    squares = columns**2 @ parts[:, :q].T
    twice = mixed + mixed.T + shares @ shares.T - parts @ squares
    if problem.smooths_levels.any():
        levels = parts[:, q:]
        twice -= (levels @ squares[q:]).T + levels * criterion.variances(lams)[q:] ** 2 @ levels.T
    if not criterion.dispersion:
        sizes = pulled @ coef
        twice -= np.outer(sizes, sizes) / (fit * dispersion)
    pooling = problem.pooling
    return np.asarray(twice / 2 + np.diag(gradient - criterion.pooled(lams)[1]) + pooling)
