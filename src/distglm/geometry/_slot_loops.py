"""The compiled passes over the rows of a slot matrix ``B``.

Row ``i`` of ``B`` holds ``entries[i]`` in the columns ``slots[i]``, which ascend. Indices are
unsigned, which spares Numba its check for negative ones.
"""

import numpy as np
from numpy.typing import NDArray

from distglm._core.compiled import compiled
from distglm._core.typing import Matrix, Vector

Slots = NDArray[np.uint32]


@compiled
def add_gathered(slots: Slots, entries: Matrix, coef: Matrix, result: Matrix) -> None:
    """``result += B @ coef``."""
    width = coef.shape[1]
    for row in range(len(slots)):
        if width == 1:
            total = 0.0
            for a in range(slots.shape[1]):
                total += entries[row, a] * coef[slots[row, a], 0]
            result[row, 0] += total
            continue
        for a in range(slots.shape[1]):
            slot, entry = slots[row, a], entries[row, a]
            for j in range(width):
                result[row, j] += entry * coef[slot, j]


@compiled
def add_scattered(
    slots: Slots, entries: Matrix, weights: Vector, values: Matrix, result: Matrix
) -> None:
    """``result += Bᵀ diag(weights) values``."""
    for row in range(len(slots)):
        for a in range(slots.shape[1]):
            slot, entry = slots[row, a], entries[row, a] * weights[row]
            for j in range(values.shape[1]):
                result[slot, j] += entry * values[row, j]


@compiled
def add_totals(slots: Slots, entries: Matrix, values: Vector, result: Vector) -> None:
    """``result += Bᵀ values``."""
    for row in range(len(slots)):
        for a in range(slots.shape[1]):
            result[slots[row, a]] += entries[row, a] * values[row]


@compiled
def tabulate(slots: Slots, entries: Matrix, weights: Vector, tables: Matrix) -> None:
    """Fill ``tables`` (P s, s), all zero, with the diagonal blocks of ``Bᵀ diag(weights) B``.

    A row's first slot is the first of its block, and its others lie in that block.
    """
    width, size = np.uint64(slots.shape[1]), tables.shape[1]
    for row in range(len(slots)):
        first = slots[row, 0]
        for a in range(width):
            slot, entry = slots[row, a], entries[row, a] * weights[row]
            for b in range(a, width):
                tables[slot, np.uint32(slots[row, b] - first)] += entry * entries[row, b]
    for start in range(0, len(tables), size):
        for a in range(size):
            for b in range(a):
                tables[start + a, b] = tables[start + b, a]
