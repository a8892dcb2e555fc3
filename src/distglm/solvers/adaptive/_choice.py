"""Which rows become landmarks."""

import numpy as np
from scipy import linalg

from distglm._core.typing import Indices, Matrix, Vector
from distglm.metrics.learned._variogram import Variogram

#: Landmarks are chosen among at most so many rows, and proposed so many at a time.
_CANDIDATES, _PROPOSALS = 12_000, 100
#: A row adds nothing once the landmarks leave less than this share of the mean variance to it.
_EXPLAINED = 1e-7


def choose_landmarks(
    variogram: Variogram, points: Matrix, weights: Vector, size: int, random: np.random.Generator
) -> Indices:
    """At most ``size`` rows, each drawn in proportion to what those before it leave unexplained.

    This is the randomly pivoted Cholesky factorisation (Chen, Epperly, Tropp and Webber, 2022).
    It finds rare levels and sparse tails, which a uniform draw misses, and takes no row twice.
    ``weights`` say how much each row's variance counts.
    """
    pool = np.sort(random.permutation(len(points))[: max(_CANDIDATES, 2 * size)])
    points, weights = points[pool], weights[pool]
    chosen = [int(random.integers(len(pool)))]
    # Covariances of differences from the first landmark.
    from_first = variogram.between(points, points[chosen])[:, 0]
    left, least = 2 * from_first, 2 * _EXPLAINED * from_first.mean()
    factor = np.empty((size - 1, len(pool)))
    while len(chosen) < size and (chances := weights * left * (left > least)).any():
        done = len(chosen) - 1
        count = min(_PROPOSALS, 4 + done // 2, size - len(chosen), int((chances > 0).sum()))
        proposed = random.choice(len(pool), count, replace=False, p=chances / chances.sum())
        lines = (
            from_first[proposed, None] + from_first - variogram.between(points[proposed], points)
        )
        lines -= factor[:done, proposed].T @ factor[:done]
        root, order, rank, _ = linalg.lapack.dpstrf(lines[:, proposed], tol=least, lower=True)
        kept = order[:rank] - 1
        new = linalg.solve_triangular(root[:rank, :rank], lines[kept], lower=True)
        factor[done : done + rank] = new
        left = left - np.square(new).sum(axis=0)
        left[proposed] = 0.0
        chosen += proposed[kept].tolist()
    return np.asarray(pool[chosen])
