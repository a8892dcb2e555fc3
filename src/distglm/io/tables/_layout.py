"""Where the table lies among a file's rows: its header, its columns and its end."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import mode
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.messages import count, suggestion, warn
from distglm._core.typing import Indices
from distglm.exceptions import DataWarning
from distglm.io.tables._columns import MISSING, TOTAL, is_date
from distglm.io.tables._numbers import DecimalMark, is_number
from distglm.io.tables._text import Row, clean

#: A whole number that fits 64 bits, and is spelled the same when written again.
_ROW_NUMBER = re.compile("0|[1-9][0-9]{0,17}")


@dataclass(frozen=True)
class Request:
    """Which columns the caller needs, and which of them as text."""

    columns: Callable[[list[str]], Iterable[str]] | None
    text: Collection[str]
    #: Whether the file's row names are wanted, as the frame's index.
    row_names: bool = False
    #: Those of the text columns in which ``NA`` is a label, and not a missing value.
    keeps_na: Collection[str] = ()

    def positions(self, header: list[str]) -> dict[str, int]:
        """Where each needed column is, in the file's order."""
        names = Counter(filter(None, header))
        needed = dict.fromkeys(names if self.columns is None else self.columns(list(names)))
        for name in needed:
            if name not in names:
                raise ValueError(f"The file has no column {name!r}. {suggestion(name, names)}")
            if names[name] > 1:
                raise ValueError(f"The header has {names[name]} columns {name!r}. Rename them.")
        return {name: position for position, name in enumerate(header) if name in needed}


@dataclass(frozen=True)
class Body:
    """What lies below the header. Each needed column holds numbers already, or strings."""

    columns: dict[str, Any]
    lines: Indices
    first_rows: list[Row]
    last_row: Row
    decimal: DecimalMark
    #: If the file has row names and they were requested.
    row_names: pd.Index | None = None
    #: Whether a column holds numbers, for those of which the file says so.
    declared: dict[str, bool] = field(default_factory=dict)


def split_header(rows: list[Row], short_allowed: bool = False) -> tuple[Row, list[Row]]:
    """Return the header among a file's first rows, and the rows below it.

    With ``short_allowed`` the header may lack a cell above the row names, as R's does.
    """
    if not rows:
        raise ValueError("The file is empty.")
    index = _short_header_index(rows) if short_allowed else None
    if index is None:
        index = _header_index(rows)
    header, below = rows[index], rows[index + 1 :]
    if not below:
        raise ValueError(f"The file has no rows of data below the header on line {header.line}.")
    if all(is_number(cell) for cell in header.cells if cell):
        raise ValueError(
            f"Line {header.line} should name the columns but holds only numbers, such as "
            f"{next(filter(None, header.cells))!r}. Add a header, or give --separator."
        )
    if index:
        skipped = count(index, "line")
        warn(f"Took line {header.line} as the header and skipped {skipped} above.", DataWarning)
    return Row(header.line, list(map(clean, header.cells))), below


def _short_header_index(rows: list[Row]) -> int | None:
    """Find a row that is one cell narrower than all below it, and is not a title."""
    width = len(rows[-1].cells)
    index = max((at for at, row in enumerate(rows) if len(row.cells) != width), default=None)
    if index is None or len(rows[index].cells) != width - 1 or not all(rows[index].cells):
        return None
    if any(len(row.cells) >= width - 1 > 1 for row in rows[:index]):
        return None
    first, *others = below = rows[index + 1 :]
    if not could_be_row_names(below):
        return None
    if is_number(first.cells[0]):
        is_data = True
    elif others and all(is_number(row.cells[0]) for row in others):
        is_data = False
    else:
        # Under a title comes the header, whose cells are neither values nor repeated below.
        is_data = any(
            is_value(cell) or (cell and cell in {*MISSING, *(row.cells[at] for row in others)})
            for at, cell in enumerate(first.cells[1:], 1)
        )
    # One name over two cells is more often a title, and R's names have no spaces.
    is_name = width > 2 or (index == 0 and " " not in rows[index].cells[0])
    return index if is_data and is_name else None


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date with its time, which seldom name anything."""
    return is_number(cell) or (":" in cell and is_date(cell))


def could_be_row_names(rows: list[Row]) -> bool:
    """Whether every row starts with a cell of its own."""
    return len({row.cells[0] for row in rows} - {""}) == len(rows)


def has_row_names(header: Row, first_rows: list[Row]) -> bool:
    """Whether the first column has values but no name."""
    return not header.cells[0] and any(row.cells[0] for row in first_rows)


def as_row_names(cells: Iterable[str], are_text: bool) -> pd.Index:
    """Integers if they are written as numbers, as pandas does and R does not; or else strings."""
    names = list(map(clean, cells))
    if not are_text and all(map(_ROW_NUMBER.fullmatch, names)):
        return pd.Index(list(map(int, names)))
    return pd.Index(names)


def _header_index(rows: list[Row]) -> int:
    width = mode([len(row.cells) for row in rows if len(row.cells) > 1] or [1])
    filled = [len(row.cells) - row.cells.count("") for row in rows]
    most = max(n for n, row in zip(filled, rows, strict=True) if len(row.cells) == width)
    # The column of row names has no name.
    unnamed = [bool(below.cells[0]) and not row.cells[0] for row, below in pairwise(rows)]
    named = [n + extra for n, extra in zip(filled, [*unnamed, False], strict=True)]
    full = next(index for index, n in enumerate(named) if n >= most)
    # Words over numbers are a header. Any other full row may be data under a header with gaps.
    if not _has_number(rows[full]) and any(map(_has_number, rows[full + 1 :])):
        return full
    return next(index for index, n in enumerate(named) if 2 * n > most)


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def report_dropped(header: Row, first_rows: list[Row], empty: int, request: Request) -> None:
    """Warn of columns that have values but no name, and of empty rows within the data."""
    start = 1 if request.row_names else 0
    for position in range(start, max(len(row.cells) for row in first_rows)):
        cell = slice(position, position + 1)
        if not any(header.cells[cell]) and any(any(row.cells[cell]) for row in first_rows):
            reason = "has no name" if position else "holds row names"
            warn(f"Dropped column {position + 1}, which {reason}.", DataWarning)
    if empty:
        warn(f"Skipped {count(empty, 'empty row')}.", DataWarning)


def check_totals(body: Body, frame: pd.DataFrame) -> None:
    """Refuse a last row that adds up the others, and warn of one that is only labelled so."""
    line, cells = body.last_row
    label = next(filter(None, cells), "")
    # A label that other rows have too is a category.
    labelled = TOTAL.fullmatch(label) and not any(
        label in row.cells for row in body.first_rows if row.line != line
    )
    unlabelled = not cells[0] and all(row.cells[0] for row in body.first_rows if row.line != line)
    if not (labelled or unlabelled):
        return
    for name, values in frame.select_dtypes("number").items():
        last, above = values.iloc[-1], values.iloc[:-1]
        # Two or three small counts can add up by chance.
        telling = (above.abs() > 0).sum() >= (2 if labelled else 4) and np.isfinite(last)
        if telling and last != 0 and np.isclose(last, above.sum(), rtol=1e-3, atol=0):
            raise ValueError(
                f"Line {line} looks like a totals row: {last} in column {name!r} is the sum of "
                "the rows above. Delete the line."
            )
    if labelled:
        warn(f"Kept line {line} as data, though it is labelled {label!r}.", DataWarning)
