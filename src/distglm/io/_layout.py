"""Where the table lies among a file's rows: its header, its columns and its end."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from itertools import pairwise
from statistics import mode
from typing import Any

import numpy as np
import pandas as pd

from distglm._messages import count, suggestion, warn
from distglm._typing import Indices
from distglm.exceptions import DataWarning
from distglm.io._columns import TOTAL
from distglm.io._numbers import DecimalMark, is_number
from distglm.io._text import Row, clean


@dataclass(frozen=True)
class Request:
    """Which columns the caller needs, and which of them as text."""

    columns: Callable[[list[str]], Iterable[str]] | None
    text: Collection[str]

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


def split_header(rows: list[Row]) -> tuple[Row, list[Row]]:
    """Return the header among a file's first rows, and the rows below it."""
    if not rows:
        raise ValueError("The file is empty.")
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


def report_dropped(header: Row, first_rows: list[Row], empty: int) -> None:
    """Warn of columns that have values but no name, and of empty rows within the data."""
    for position in range(max(len(row.cells) for row in first_rows)):
        cell = slice(position, position + 1)
        if not any(header.cells[cell]) and any(any(row.cells[cell]) for row in first_rows):
            reason = "has no name" if position else "holds row names"
            warn(f"Dropped column {position + 1}, which {reason}.", DataWarning)
    if empty:
        warn(f"Skipped {count(empty, 'empty row')}.", DataWarning)


def check_totals(body: Body, frame: pd.DataFrame) -> None:
    """Refuse a last row that adds up the others, and warn of one that is only labelled so."""
    line, cells = body.last_row
    label = next(filter(None, cells))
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
