"""The one compiled loop of the additive models."""

import numpy as np
from numpy.typing import NDArray

from distglm._compiled import compiled
from distglm._typing import Matrix, Vector


@compiled
def upper_crossproduct(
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
