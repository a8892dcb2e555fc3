"""The one compiled loop of the structured Gower product."""

import numpy as np

from distglm._compiled import compiled
from distglm._typing import Indices, Matrix, Vector


@compiled
def add_spread(
    order: Indices,
    values: Vector,
    patterns: Indices,
    share: Matrix,
    below: Matrix,
    moment: Matrix,
    block: Matrix,
    result: Matrix,
) -> None:
    """Add ``x * below - moment`` to each row, the sums running up the sorted rows.

    ``below`` and ``moment`` hold one line for each receiving pattern, and start at minus half
    their totals. Rows of the commonest pattern go to a line of their own instead, so that only
    the others pay for the number of patterns.
    """
    width = block.shape[1]
    common, common_moment = np.zeros(width), np.zeros(width)
    for position in range(len(order)):
        row, x, pattern = order[position], values[position], patterns[position]
        to_common = share[pattern, 0]
        for j in range(width):
            own = x * below[pattern, j] - moment[pattern, j]
            result[row, j] += own + to_common * (x * common[j] - common_moment[j])
        if pattern == 0:
            for j in range(width):
                common[j] += block[row, j]
                common_moment[j] += x * block[row, j]
        else:
            for other in range(len(share)):
                scale = share[other, pattern]
                for j in range(width):
                    below[other, j] += scale * block[row, j]
                    moment[other, j] += scale * x * block[row, j]
