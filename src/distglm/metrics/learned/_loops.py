"""Compiled loops over pairs of rows.

``left`` has a line for each row, and ``right`` a line for each way, so that the innermost loops
run along memory and have no branches: they then use vector instructions. The ways are taken
`AT_ONCE` at a time, which saves most of the traffic to memory. Constants are made in the arrays'
own precision, or single precision would be widened.
"""

import numpy as np

from distglm._core.compiled import compiled
from distglm._core.typing import Indices, Matrix, Vector
from distglm.metrics.learned._ways import ABSOLUTE, SPLINE, SQUARE

AT_ONCE = 4
#: Here Matérn's correlation is below the rounding of one.
_FARTHEST = 42.0


@compiled
def _differences(kinds: Indices, row: Vector, right: Matrix, first: int, out: Matrix) -> None:
    """Between one row and all the others, in the `AT_ONCE` ways from ``first`` on."""
    for w in range(first, first + AT_ONCE):
        u, others, line = row[w], right[w], out[w - first]
        if kinds[w] == SQUARE:
            for j in range(len(line)):
                line[j] = (u - others[j]) * (u - others[j])
        elif kinds[w] == ABSOLUTE:
            for j in range(len(line)):
                line[j] = abs(u - others[j])
        elif kinds[w] == SPLINE:
            for j in range(len(line)):
                apart = abs(u - others[j])
                line[j] = (apart - apart * apart) * (apart - apart * apart)
        else:
            for j in range(len(line)):
                line[j] = u != others[j]


@compiled
def weigh(kinds: Indices, left: Matrix, right: Matrix, weights: Matrix, sums: Matrix) -> None:
    """``sums[k, i, j] = Σ_w weights[k, w] δ_w(i, j)``."""
    delta = np.empty((AT_ONCE, right.shape[1]), right.dtype)
    for i in range(len(left)):
        sums[:, i] = 0
        for w in range(0, len(kinds), AT_ONCE):
            _differences(kinds, left[i], right, w, delta)
            for k in range(len(weights)):
                a, b, c, d = weights[k, w], weights[k, w + 1], weights[k, w + 2], weights[k, w + 3]
                line = sums[k, i]
                for j in range(len(line)):
                    line[j] += a * delta[0, j] + b * delta[1, j] + c * delta[2, j] + d * delta[3, j]


@compiled
def contract(
    kinds: Indices, left: Matrix, right: Matrix, factors: Matrix, decays: Matrix, sums: Matrix
) -> None:
    """``sums[i, 0, w] = Σ_j factors_ij δ_w(i, j)``; in ``sums[i, 1 + k]``, times ``decays[k]`` too.

    A single line of ``factors`` serves every row.
    """
    delta = np.empty((AT_ONCE, right.shape[1]), right.dtype)
    lines = np.empty((1 + len(decays), right.shape[1]), right.dtype)
    zero = right.dtype.type(0)
    for i in range(len(left)):
        own = factors[i if len(factors) > 1 else 0]
        for j in range(len(own)):
            lines[0, j] = own[j]
        for k in range(len(decays)):
            for j in range(len(own)):
                lines[1 + k, j] = own[j] * decays[k, i, j]
        for w in range(0, len(kinds), AT_ONCE):
            _differences(kinds, left[i], right, w, delta)
            for k in range(len(lines)):
                line, a, b, c, d = lines[k], zero, zero, zero, zero
                for j in range(len(line)):
                    a += line[j] * delta[0, j]
                    b += line[j] * delta[1, j]
                    c += line[j] * delta[2, j]
                    d += line[j] * delta[3, j]
                sums[i, k, w], sums[i, k, w + 1], sums[i, k, w + 2], sums[i, k, w + 3] = a, b, c, d


@compiled
def saturate(squares: Vector, sill: float, total: Vector, decays: Vector) -> None:
    """Matérn's ``1 - (1 + r) exp(-r)`` in place of ``r²``, and ``sill`` times it onto ``total``.

    ``decays`` keeps ``exp(-r)``.

    Numba's exponential takes one number at a time. So ``e = exp(-r / 256) - 1`` comes from its
    series, and ``(1 + e)² - 1``, eight times over, doubles the argument without losing digits.
    """
    real = squares.dtype.type
    one, farthest, shrink, size = real(1), real(_FARTHEST), real(-1 / 256), real(sill)
    c2, c3, c4, c5, c6 = real(1 / 2), real(1 / 6), real(1 / 24), real(1 / 120), real(1 / 720)
    for j in range(len(squares)):
        r = min(np.sqrt(squares[j]), farthest)
        x = r * shrink
        e = x + x * x * (c2 + x * (c3 + x * (c4 + x * (c5 + x * c6))))
        for _ in range(8):
            e = e * e + (e + e)
        decays[j] = one + e
        squares[j] = -e - r * decays[j]
        total[j] += size * squares[j]


@compiled
def centre(gamma: Matrix, shift: Vector, out: Matrix) -> None:
    """Each line's mean less the line, plus ``shift``; into the last columns of ``out``."""
    size = gamma.shape[1]
    for i in range(len(gamma)):
        line, target, total = gamma[i], out[i, out.shape[1] - size :], gamma.dtype.type(0)
        for j in range(size):
            total += line[j]
        mean = gamma.dtype.type(total / size)
        for j in range(size):
            target[j] = mean - line[j] + shift[j]
