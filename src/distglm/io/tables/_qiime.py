"""QIIME 2 metadata: a table with comment lines, and a row that declares its columns' types."""

import re
from collections.abc import Iterable

import numpy as np

from distglm._core.messages import count, warn
from distglm.exceptions import DataWarning
from distglm.io.tables._layout import Body, Request, report_dropped
from distglm.io.tables._numbers import DecimalMark, shown_mark
from distglm.io.tables._text import SAMPLE_ROWS, Row, clean, sample_rows

#: What QIIME 2 allows above the identifiers. Other tables start with a plain "id" too.
_ID = r"#Sample ?ID|#OTU ?ID|sample_name|(?i:(?:sample|feature)[- ]?id|id)"
_TYPES = "#q2:types"
_IS_NUMERIC = {"numeric": True, "categorical": False}


def may_be_metadata(text: str, separator: str) -> bool:
    """A quick look at the lines that start with ``#``, to spare other files the slower reader."""
    if "#" not in text:
        return False
    marked = re.findall(r'\n("?#.*)', "\n" + text)
    if any(line.lstrip('"').startswith(_TYPES) for line in marked):
        return True
    if not marked or separator != "\t":
        return False
    top = sample_rows(text, separator)
    if not top or (header := _header(top, None)) is None:
        return bool(top) and all(map(_is_marked, top))
    if _is_marked(top[0]):
        return True
    return any(_is_remark(Row(0, line.split(separator)), header) for line in marked)


def read_metadata(rows: Iterable[Row], decimal: str | None, request: Request) -> Body | None:
    """Return the needed columns, or None if the rows are not QIIME's after all."""
    rows = list(rows)
    types = next((row for row in rows if row.cells[0] == _TYPES), None)
    header = _header(rows, types)
    if header is None:
        return None
    below = [row for row in rows if row.line > header.line]
    marked = [row for row in below if _is_marked(row)]
    if types is None and not _is_marked(header):
        # Nothing says that this is QIIME's, so "#12" or "#N/A" may well start a row of data.
        marked = [row for row in marked if _is_remark(row, header)]
        if not marked and header is rows[0]:
            return None
    skipped = {row.line for row in marked}
    data = [_padded(row, header) for row in below if row.line not in skipped]
    if not data:
        raise ValueError(f"The file has no rows of data below the header on line {header.line}.")

    comments = [row for row in rows if row.line < header.line or row.line in skipped]
    if comments := [row for row in comments if not row.cells[0].startswith("#q2:")]:
        how_many = count(len(comments), "comment line")
        warn(f"Skipped {how_many}, first line {comments[0].line}.", DataWarning)
    names, first_rows = list(map(clean, header.cells)), data[:SAMPLE_ROWS]
    report_dropped(header, first_rows, 0, request)
    columns = {
        name: np.array([row.cells[position] for row in data], dtype=object)
        for name, position in request.positions(names).items()
    }
    declared = {} if types is None else _declared(names, _padded(types, header))
    # QIIME's own numbers have a point, but a spreadsheet may have saved the file since.
    shown = shown_mark(cell for row in first_rows for cell in row.cells[1:])
    mark = DecimalMark(decimal, shown, point_by_default=True)
    lines = np.array([row.line for row in data])
    return Body(columns, lines, first_rows, data[-1], mark, declared=declared)


def _is_marked(row: Row) -> bool:
    return row.cells[0].startswith("#")


def _is_remark(row: Row, header: Row) -> bool:
    """Whether a marked row is too short for data, or is a phrase that a spreadsheet has padded."""
    return len(row.cells) < len(header.cells) or (" " in row.cells[0] and not any(row.cells[1:]))


def _header(rows: list[Row], types: Row | None) -> Row | None:
    """The first row that names the identifiers, if only comments or the types vouch for it."""
    above = rows if types is None else [row for row in rows if row.line < types.line]
    for row in above:
        if re.fullmatch(_ID, row.cells[0]) and len(row.cells) > 1:
            return row
        if types is None and not _is_marked(row):
            return None
    if types is None:
        return None
    if not (plain := [row for row in above if not _is_marked(row)] or above):
        raise ValueError(f"Line {types.line} gives the columns' types, but no header is above it.")
    return plain[-1]


def _padded(row: Row, header: Row) -> Row:
    """QIIME lets a row stop before its empty cells."""
    width = len(header.cells)
    if any(row.cells[width:]):
        raise ValueError(
            f"Line {row.line} has {len(row.cells)} cells, but the header on line {header.line} "
            f"has {width}. Correct the line, or give --separator."
        )
    return Row(row.line, row.cells[:width] + [""] * (width - len(row.cells)))


def _declared(names: list[str], types: Row) -> dict[str, bool]:
    """Whether each column is numeric, where the row says. Identifiers are always text."""
    declared = {names[0]: False}
    for name, kind in zip(names[1:], types.cells[1:], strict=True):
        if kind.lower() in _IS_NUMERIC:
            declared[name] = _IS_NUMERIC[kind.lower()]
        elif kind:
            raise ValueError(
                f"Line {types.line} gives column {name!r} the type {kind!r}. Write 'numeric' or "
                "'categorical', or leave the cell empty."
            )
    return declared
