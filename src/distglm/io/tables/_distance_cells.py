"""The cells of a distance file as numbers."""

from typing import Any

import numpy as np

from distglm._core.messages import warn
from distglm._core.typing import Vector
from distglm.exceptions import DataWarning
from distglm.io.tables._numbers import NUMBER, is_number, parse_numbers, shown_mark
from distglm.io.tables._text import Row

#: What may pad a triangle.
BLANK = frozenset({"", "NA", "NaN", "nan", "#N/A", "-"})
#: Enough of each row's cells to show the decimal mark.
_SAMPLE_CELLS = 200


def is_text(cell: str) -> bool:
    """Whether a cell can only be a label."""
    return cell not in BLANK and not is_number(cell)


def decimal_mark(head: list[Row]) -> str:
    """Return the mark that the first rows show, apart from their labels."""
    cells = [cell for row in head for cell in row.cells[1:_SAMPLE_CELLS] if is_number(cell)]
    if not cells:
        cells = [row.cells[0] for row in head if is_number(row.cells[0])]
    mark = shown_mark(cells)
    if mark is None and (doubtful := [cell for cell in cells if "," in cell]):
        raise ValueError(
            f"{doubtful[0]!r} could hold a decimal comma or thousands. Give --decimal."
        )
    if mark == ",":
        warn("Took the comma as the decimal mark.", DataWarning)
    return mark or "."


def numbers_of(cells: list[str], mark: str, line: int, first_column: int) -> Vector:
    """Return cells as numbers with NaN for blanks, up to the last that is filled."""
    filled = [at for at, cell in enumerate(cells) if cell not in BLANK]
    values = np.full(filled[-1] + 1 if filled else 0, np.nan)
    texts = [cells[at] for at in filled]
    try:
        values[filled] = _plain_numbers(texts, mark)
    except ValueError:
        for at in filled:
            if not NUMBER[mark].fullmatch(cells[at]):
                raise ValueError(
                    f"Line {line}, column {first_column + at} is {cells[at][:40]!r}, which is not "
                    "a distance."
                ) from None
        values[filled] = parse_numbers(texts, mark)
    return values


def _plain_numbers(texts: list[str], mark: str) -> Any:
    if mark == ",":
        if any("." in text for text in texts):
            raise ValueError("a point among decimal commas")
        texts = [text.replace(",", ".") for text in texts]
    return np.array(texts, dtype=np.float64)
