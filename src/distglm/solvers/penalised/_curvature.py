"""The second derivatives of REML in the logs of the smoothing parameters.

The penalty ``T`` is diagonal, so they need only the entries of ``V`` that one factorisation gives,
however many parameters there are. The notation is that of `Criterion`.
"""

import numpy as np
from scipy import sparse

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
    total, columns = lams @ problem.shapes, factor.dense_columns()
    # Each line is one smoother's part of T. Few of them act on any one coefficient.
    parts = sparse.csr_array(lams[:, None] * problem.shapes)
    pulled = parts.multiply(coef).tocsr()
    moved = factor.solve(pulled.T.toarray()) if len(coef) > q else (pulled @ columns).T
    mixed = parts @ (moved * (factor.solve(criterion.drift) - coef / dispersion)[:, None])
    shares = parts.multiply(1 / np.where(total > 0, total, 1.0)).tocsr()
    squares = (parts[:, :q] @ columns.T**2).T
    twice = mixed + mixed.T + (shares @ shares.T).toarray() - parts @ squares
    if problem.smooths_levels.any():
        levels = parts[:, q:].toarray()
        twice -= (levels @ squares[q:]).T + levels * criterion.variances(lams)[q:] ** 2 @ levels.T
    if not criterion.dispersion:
        sizes = pulled @ coef
        twice -= np.outer(sizes, sizes) / (fit * dispersion)
    of_plain = gradient - criterion.pooling.gradient(lams)
    return np.asarray(twice / 2 + np.diag(of_plain) + criterion.pooling.hessian(lams))
