"""The compiled loop of the Gower product: running sums along one sorted numeric column."""

import numpy as np

from distglm._core.compiled import compiled, prefetch
from distglm._core.typing import Indices, Matrix, Vector

#: Sorted order visits the rows at random places in memory, so each is asked for this many rows
#: before it is needed. ``benchmarks/prefetch.py`` measures the gain.
_PREFETCH_AHEAD = 8
#: Up to this many rows the arrays fit the last level of cache, and a pass takes milliseconds.
_CACHED_ROWS = 20_000
_CACHE_LINE_BYTES = 64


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
    """Add ``½ Σⱼ sᵢⱼ |xᵢ - xⱼ| vⱼ`` to row ``i`` of ``result``, in one pass up the sorted rows.

    Here ``vⱼ`` is a row of ``block`` and ``sᵢⱼ = share[pattern of i, pattern of j]``. The sum is
    ``xᵢ bᵢ - mᵢ``, where ``bᵢ`` adds up ``sᵢⱼ vⱼ`` over the rows below ``i`` less half of that
    over all rows, and ``mᵢ`` does the same for ``sᵢⱼ xⱼ vⱼ``.

    Parameters
    ----------
    order, values, patterns : (observed rows,)
        The rows by rising ``x``, with their ``x`` and their pattern. Pattern 0 is the commonest.
    share : (P, P)
    below, moment : (P, width)
        ``b`` and ``m`` before the first row, for each pattern of ``i``. Overwritten.
    block, result : (n, width), C-contiguous
    """
    width = block.shape[1]
    # Rows of pattern 0 are summed apart, unscaled, so that only the others cost O(P) each.
    common = np.zeros(width)
    common_moment = np.zeros(width)
    if len(share) == 1:
        common += below[0] / share[0, 0]
        common_moment += moment[0] / share[0, 0]
    row_bytes = block.itemsize * width
    # A row need not start on a cache line, so it can reach into one more.
    reach = row_bytes + _CACHE_LINE_BYTES - block.itemsize
    for position in range(len(order)):
        if len(order) > _CACHED_ROWS and position + _PREFETCH_AHEAD < len(order):
            start = row_bytes * order[position + _PREFETCH_AHEAD]
            for byte in range(start, start + reach, _CACHE_LINE_BYTES):
                prefetch(np.intp(block.ctypes.data) + byte)
                prefetch(np.intp(result.ctypes.data) + byte)
        x, pattern = values[position], patterns[position]
        source = block[order[position]]
        target = result[order[position]]
        scale = share[pattern, 0]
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
