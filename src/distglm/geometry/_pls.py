"""Partial least squares components from products with the distances (Boj et al. 2007)."""

import numpy as np

from distglm._core.memory import require_memory
from distglm._core.typing import Matrix, Vector
from distglm.geometry._base import Axes
from distglm.geometry._kernels import Kernel
from distglm.geometry._rounding import ROUNDING

#: The response is fitted exactly once the residual sum of squares is this share of the total:
#: thirteen digits of the residuals, squared.
_EXACT_FIT = 1e-26
#: Centring leaves a few units of rounding of the mean in each residual. This is their square.
_CENTRING_ERROR = 1e-30
#: Responses whose parts in a component differ by less than this share count equally.
_TIE = 1e-6


def _most_covarying(kernel: Kernel, weights: Vector, residuals: Matrix) -> Vector:
    """The combination ``E c`` of the residuals ``E`` (n, q) that covaries most with the distances.

    ``c`` is the leading eigenvector of ``Eᵀ D G D E``, to which NIPALS's inner loop converges.
    """
    duals = weights[:, None] * (residuals - weights @ residuals)
    covariances = duals.T @ kernel.product(duals)
    values, vectors = np.linalg.eigh((covariances + covariances.T) / 2)
    leading = vectors[:, np.abs(values).argmax()]
    # The sign that makes the score rise with the response that counts most. Two classes always
    # tie, and the second wins, as in the log odds.
    foremost = leading[np.abs(leading) >= (1 - _TIE) * np.abs(leading).max()][-1]
    return np.asarray(residuals @ leading * np.sign(foremost))


def pls_axes(
    kernel: Kernel, weights: Vector, y: Vector | Matrix, count: int
) -> tuple[Axes, Vector]:
    """Up to ``count`` components, and the lengths that ordinary PLS would give their scores.

    Each is ``G D e`` for the residual ``e`` (n,) of ``y`` on the components so far, made
    orthonormal to them under ``D``. Only products with ``K`` are needed. The dual and the mean
    go through the same steps as the score, so that ``score = K @ dual - mean`` holds for new rows.
    Several responses ``y`` (n, q) share their components, and ``e`` is then `_most_covarying`.

    In place of an eigenvalue, a component ``z`` has the geometric variability that it accounts
    for, ``zᵀ D G D z``.
    """
    count = min(count, kernel.n - 1)
    require_memory(4 * kernel.n * count, f"Finding {count:,} components", "Lower n_components.")
    scores, duals = np.zeros((2, count, kernel.n))
    means, lengths = np.zeros((2, count))
    residual = y - weights @ y
    total = abs(kernel.trace(weights))
    negligible = np.sum(_EXACT_FIT * (weights @ residual**2) + _CENTRING_ERROR * (weights @ y) ** 2)
    used, found = weights > 0, 0
    while found < count and np.sum(weights @ residual**2) > negligible:
        target = residual if y.ndim == 1 else _most_covarying(kernel, weights, residual)
        size = weights @ target**2
        dual = weights * (target - weights @ target)
        score = kernel.product(dual[:, None])[:, 0]
        mean = weights @ score
        score -= mean
        covariance = abs(dual @ score)
        # Twice, since one pass of Gram-Schmidt leaves a rounding error that later steps amplify.
        for _ in range(2):
            overlap = scores[:found] @ (weights * score)
            score -= overlap @ scores[:found]
            dual -= overlap @ duals[:found]
            mean -= overlap @ means[:found]
        norm = np.sqrt(weights @ score**2)
        # Stop when the distances explain nothing more of the residual. A product's rounding is in
        # proportion to the dual, which Gram-Schmidt lengthens by each earlier small ``norm``.
        size = max(size, dual[used] ** 2 @ (1 / weights[used]))
        if norm <= (ROUNDING * total + kernel.noise) * np.sqrt(size) or covariance == 0:
            break
        scores[found], duals[found], means[found] = score / norm, dual / norm, mean / norm
        lengths[found] = norm / np.sqrt(covariance)
        along = scores[found] if y.ndim == 1 else scores[found][:, None]
        residual = residual - (weights @ (along * residual)) * along
        found += 1
    basis = scores[:found].T
    weighted = basis * weights[:, None]
    explained = np.einsum("ij,ij->j", weighted, kernel.product(weighted)) if found else np.empty(0)
    source = kernel.placement(np.ascontiguousarray(duals[:found].T))
    source.constant[:] -= means[:found]
    return Axes(explained, weights, basis, np.zeros(found), np.eye(found), source), lengths[:found]
