"""The one compiled loop of the structured Gower product."""

import numpy as np

from distglm._core.compiled import compiled, prefetch
from distglm._core.typing import Indices, Matrix, Vector

#: Rows come in sorted order, so at random in memory. Asking early halves the time at a million.
_AHEAD = 8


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
    if len(share) == 1:
        common += below[0] / share[0, 0]
        common_moment += moment[0] / share[0, 0]
    sources, targets = np.intp(block.ctypes.data), np.intp(result.ctypes.data)
    for position in range(len(order)):
        if len(order) > 20_000 and position + _AHEAD < len(order):
            start = 8 * width * order[position + _AHEAD]
            for byte in range(start, start + 8 * width + 56, 64):
                prefetch(sources + byte)
                prefetch(targets + byte)
        x, pattern = values[position], patterns[position]
        source, target, scale = block[order[position]], result[order[position]], share[pattern, 0]
        if len(share) > 1:
            for j in range(width):
                target[j] += x * below[pattern, j] - moment[pattern, j]
        if pattern == 0:
            for j in range(width):
                target[j] += scale * (x * common[j] - common_moment[j])
                common[j] += source[j]
                common_moment[j] += x * source[j]
            continue
        for j in range(width):
            target[j] += scale * (x * common[j] - common_moment[j])
        for other in range(len(share)):
            scale = share[other, pattern]
            for j in range(width):
                below[other, j] += scale * source[j]
                moment[other, j] += scale * x * source[j]
