"""Whether a square matrix can be what it is said to be, read a tile at a time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from distglm._core.messages import quote
from distglm._core.typing import Matrix

_TILE = 256
#: An error within this share of the largest entry is rounding: text often keeps seven digits.
SLACK = 1e-6
#: float32 holds only about seven digits, and its arithmetic loses some of them.
_FLOAT32_SLACK = 1e-5


@dataclass(frozen=True)
class _Survey:
    largest: float
    smallest: float
    asymmetry: float
    most_asymmetric: tuple[int, int]


def _cell(matrix: Matrix, labels: pd.Index, row: int, column: int) -> str:
    return f"cell ({quote(labels[row])}, {quote(labels[column])}) is {matrix[row, column]:.8g}"


def _survey(matrix: Matrix, labels: pd.Index) -> _Survey:
    largest, smallest, asymmetry, where = -np.inf, np.inf, 0.0, (0, 0)
    for top in range(0, len(matrix), _TILE):
        for left in range(top, len(matrix), _TILE):
            tile = matrix[top : top + _TILE, left : left + _TILE]
            mirror = matrix[left : left + _TILE, top : top + _TILE].T
            with np.errstate(invalid="ignore"):
                gap = np.abs(tile - mirror)
            row, column = divmod(int(gap.argmax()), gap.shape[1])
            cell = (top + row, left + column)
            if not np.isfinite(gap[row, column]):
                bad = cell[::-1] if np.isfinite(matrix[cell]) else cell
                raise ValueError(
                    f"The matrix must have no NaN or inf, but {_cell(matrix, labels, *bad)}. "
                    "Give every pair a finite value, or drop one of the two rows."
                )
            if gap[row, column] > asymmetry:
                asymmetry, where = float(gap[row, column]), cell
            largest, smallest = max(largest, tile.max()), min(smallest, tile.min())
    return _Survey(float(largest), float(smallest), asymmetry, where)


def _check_symmetry(matrix: Matrix, labels: pd.Index, survey: _Survey) -> float:
    size = max(survey.largest, -survey.smallest, survey.asymmetry)
    if survey.asymmetry > _slack(matrix) * size:
        row, column = survey.most_asymmetric
        remedy = "If the two directions may be averaged, pass (D + D.T) / 2."
        if matrix[row, column] == 0 or matrix[column, row] == 0:
            remedy = "If only one triangle is filled, pass D + D.T."
        raise ValueError(
            f"The matrix is not symmetric: {_cell(matrix, labels, row, column)} but "
            f"{_cell(matrix, labels, column, row)}. {remedy}"
        )
    return survey.asymmetry / size if size else 0.0


def _slack(matrix: Matrix) -> float:
    return _FLOAT32_SLACK if matrix.dtype == np.float32 else SLACK


def check_distances(matrix: Matrix, labels: pd.Index, *, squared: bool) -> float:
    """Refuse what cannot be distances. Returns the asymmetry, relative to the largest entry."""
    survey = _survey(matrix, labels)
    diagonal = np.diagonal(matrix)
    worst = int(np.abs(diagonal).argmax())
    # A distance taken as the root of a rounded square is off by the root of the rounding.
    slack = _slack(matrix) * (100 if matrix.dtype == np.float32 and not squared else 1)
    off_zero = abs(diagonal[worst]) > slack * abs(survey.largest)
    hint = ""
    if off_zero and diagonal.min() > 0 and diagonal[worst] >= survey.largest * (1 - slack):
        hint = (
            " This looks like a similarity or kernel matrix: use metric='gram' (or dg.Gram), or "
            "pass 1 - S as squared distances."
        )
    if survey.smallest < -_slack(matrix) * abs(survey.largest):
        row = int(np.argmin([line.min() for line in matrix]))
        cell = _cell(matrix, labels, row, int(matrix[row].argmin()))
        raise ValueError(
            f"Negative values in data: a distance cannot be negative, but {cell}.{hint}"
        )
    if off_zero:
        cell = _cell(matrix, labels, worst, worst)
        raise ValueError(f"The diagonal of a distance matrix must be zero, but {cell}.{hint}")
    return _check_symmetry(matrix, labels, survey)


def check_gram(matrix: Matrix, labels: pd.Index) -> float:
    """Refuse what cannot be inner products. Returns the relative asymmetry."""
    survey = _survey(matrix, labels)
    if survey.largest > 0 and not np.diagonal(matrix).any():
        raise ValueError(
            "The diagonal is zero, so this looks like a matrix of distances, not of inner "
            "products. Use metric='precomputed' (or dg.Dist)."
        )
    return _check_symmetry(matrix, labels, survey)
