"""The compiled cross-product of sparse rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from distglm._core.compiled import compiled
from distglm._core.typing import Matrix, Vector


@compiled
def _upper(
    starts: NDArray[np.int32],
    slots: NDArray[np.uint32],
    values: Vector,
    weights: Vector,
    result: Matrix,
) -> None:
    """Add the upper triangle of ``Xᵀ diag(weights) X`` to ``result``.

    Row ``i`` of ``X`` has ``values`` in the ascending columns ``slots``, both from ``starts[i]``
    to ``starts[i + 1]``. Unsigned indices spare Numba its check for negative ones.
    """
    for row in range(len(weights)):
        columns = slots[starts[row] : starts[row + 1]]
        entries = values[starts[row] : starts[row + 1]]
        for a in range(len(columns)):
            target = result[columns[a]]
            scaled = weights[row] * entries[a]
            for b in range(np.uint64(a), np.uint64(len(columns))):
                target[columns[b]] += scaled * entries[b]


def crossproduct(rows: Any, weights: Vector) -> Matrix:
    """``rowsᵀ diag(weights) rows`` (p, p), for an (n, p) CSR matrix with sorted 32-bit indices."""
    upper = np.zeros((rows.shape[1], rows.shape[1]))
    _upper(rows.indptr, rows.indices.view(np.uint32), rows.data, weights, upper)
    return np.asarray(upper + np.triu(upper, 1).T)
