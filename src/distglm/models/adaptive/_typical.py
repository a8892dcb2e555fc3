"""A few rows that stand for all, in importances and effects."""

import numpy as np

from distglm._core.blocks import row_blocks
from distglm._core.typing import Indices, Matrix, Vector
from distglm.metrics.learned._variogram import Variogram

#: So many rows are kept, from among at most the second number.
_TYPICAL_ROWS, _POOL = 400, 3000
#: Where a column is varied, the others keep their values in the first so many.
BACKGROUND_ROWS = 40


def typical_rows(variogram: Variogram, points: Matrix, weights: Vector, seed: int) -> Indices:
    """Rows whose plain mean is close to the weighted mean of all, and so is that of the first few.

    Each is the one that most lowers the energy distance between the rows so far and all the rows,
    under the learned distance (Chen, Welling and Smola's herding, 2010). That balances the columns
    that matter, as rows at a fixed stride or at random would not.
    """
    pool, shares = np.arange(len(points)), weights / weights.sum()
    if len(points) > _POOL:
        # One draw from each of many equal slices of the total weight.
        draws = (np.arange(_POOL) + np.random.default_rng(seed).random(_POOL)) / _POOL
        drawn = np.minimum(np.searchsorted(np.cumsum(shares), draws), len(points) - 1)
        pool, counts = np.unique(drawn, return_counts=True)
        points, shares = points[pool], counts / _POOL
    blocks = row_blocks(len(pool), len(pool))
    apart = np.vstack([variogram.between(points[rows], points) for rows in blocks])
    np.sqrt(np.maximum(apart, 0.0, out=apart), out=apart)
    size, from_all = min(len(weights), _TYPICAL_ROWS), apart @ shares
    # A row is taken no more often than its weight asks, so equal weights take none twice.
    left, from_chosen, chosen = np.ceil(size * shares - 1e-9), np.zeros(len(pool)), []
    for count in range(1, size + 1):
        row = int(np.argmin(np.where(left > 0, count * from_all - from_chosen, np.inf)))
        chosen.append(row)
        left[row] -= 1
        from_chosen += apart[row]
    return np.asarray(pool[chosen])
