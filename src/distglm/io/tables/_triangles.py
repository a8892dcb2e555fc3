"""Lines of numbers to a square matrix, when they are one or a triangle of one."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from distglm._core.typing import Matrix, Vector


class Lacking(Enum):
    """A triangle without its diagonal has a row with no number, which a file need not show."""

    NONE = 0
    FIRST = 1
    LAST = 2


class Square(NamedTuple):
    """A matrix, and which of its rows was not among the lines."""

    values: Matrix
    lacking: Lacking = Lacking.NONE


def square_of(lines: list[Vector], size: int | None = None) -> Square | None:
    """Return the matrix, or None if the lines have another shape.

    Each line has NaN for a blank and ends with a number. Lines of 1 to n numbers have their
    diagonal if it is all zero, or if the matrix is known to be of that ``size``.
    """
    lengths, n = [len(line) for line in lines], len(lines)
    rising = list(range(1, n + 1))
    if not any(lengths):
        return None
    if lengths == rising:
        if size != n and any(line[-1] for line in lines):
            return Square(_from_lower([np.empty(0), *lines]), Lacking.FIRST)
        return Square(_from_lower(lines)) if n > 1 else None
    if lengths == list(range(n)):
        return Square(_from_lower(lines))
    if lengths == [n] * n:
        return Square(_mirrored_if_padded(np.array(lines)))

    upper = _without_padding(lines)
    lengths = [len(line) for line in upper]
    if lengths == rising[::-1]:
        if upper is not lines or (size != n and any(line[0] for line in upper)):
            return Square(_from_upper([*upper, np.empty(0)]), Lacking.LAST)
        return Square(_from_upper(upper))
    return Square(_from_upper(upper)) if lengths == list(range(n))[::-1] else None


def _without_padding(lines: list[Vector]) -> list[Vector]:
    """What is right of the diagonal if all else is blank, and otherwise ``lines`` itself."""
    if all(np.isnan(line[: row + 1]).all() for row, line in enumerate(lines)):
        return [line[row + 1 :] for row, line in enumerate(lines)]
    return lines


def _from_lower(lines: list[Vector]) -> Matrix:
    values = np.zeros((len(lines), len(lines)))
    for row, line in enumerate(lines):
        values[row, : len(line)] = values[: len(line), row] = line
    return values


def _from_upper(lines: list[Vector]) -> Matrix:
    return _from_lower([line[::-1] for line in reversed(lines)])[::-1, ::-1].copy()


def _mirrored_if_padded(values: Matrix) -> Matrix:
    """A square whose one triangle is all zeros or blanks stands for the other."""
    if not np.triu(values, 1).any():
        return np.asarray(values + np.tril(values, -1).T)
    if not np.nan_to_num(np.tril(values, -1)).any():
        return np.asarray(np.triu(values) + np.triu(values, 1).T)
    return values
