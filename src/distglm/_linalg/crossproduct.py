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
    """Add the upper triangle of ``Xᵀ diag(weights) X`` for sparse rows with ascending slots."""
    for row in range(len(weights)):
        columns, entries = (
            slots[starts[row] : starts[row + 1]],
            values[starts[row] : starts[row + 1]],
        )
        for a in range(len(columns)):
            line, scaled = result[columns[a]], weights[row] * entries[a]
            for b in range(np.uint64(a), np.uint64(len(columns))):
                line[columns[b]] += scaled * entries[b]


def crossproduct(rows: Any, weights: Vector) -> Matrix:
    """``rowsᵀ diag(weights) rows`` for a CSR matrix with sorted 32-bit indices."""
    upper = np.zeros((rows.shape[1], rows.shape[1]))
    _upper(rows.indptr, rows.indices.view(np.uint32), rows.data, weights, upper)
    return np.asarray(upper + np.triu(upper, 1).T)
