"""Tables in xlsx workbooks."""

import io
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import openpyxl

from distglm._core.messages import count, listing, suggestion, warn
from distglm.exceptions import DataWarning
from distglm.io.tables._bytes import check_size, damaged
from distglm.io.tables._layout import (
    Body,
    Request,
    as_row_names,
    has_row_names,
    report_dropped,
    split_header,
)
from distglm.io.tables._numbers import TWO_READINGS, DecimalMark, shown_mark
from distglm.io.tables._qiime import read_metadata
from distglm.io.tables._text import SAMPLE_ROWS, Row, clean
from distglm.io.tables._workbook_archive import check_archive

Values = dict[int, list[Any]]

#: The height of a sheet in Excel. openpyxl would count through every gap up to any row number.
_MAX_ROWS = 1_048_576


def read_workbook(
    data: bytes, sheet: str | None, decimal: str | None, request: Request, max_bytes: int
) -> Body:
    """Return the needed columns of a sheet, as the strings that a text file would hold."""
    values = _sheet_values(data, sheet, max_bytes)
    width = max(map(len, values.values()), default=0)
    # A string that many cells share is stored once, but a column holds it for each.
    texts = (cell for cells in values.values() for cell in cells if isinstance(cell, str))
    check_size(max(8 * width * len(values), sum(map(len, texts))), max_bytes)
    for cells in values.values():
        cells.extend([None] * (width - len(cells)))

    def row(line: int) -> Row:
        return Row(line, list(map(_as_text, values[line])))

    if any(_as_text(cells[0]).startswith("#") for cells in values.values()):
        if body := read_metadata(map(row, values), decimal or ".", request):
            return body
    header, first_rows = split_header(list(map(row, islice(values, SAMPLE_ROWS))))
    lines = [line for line in values if line > header.line]
    report_dropped(header, first_rows, lines[-1] - lines[0] + 1 - len(lines), request)

    columns = {}
    for name, position in request.positions(header.cells).items():
        write = _as_text if name in request.text else partial(_as_value, mark=decimal or ".")
        columns[name] = np.array([write(values[line][position]) for line in lines], dtype=object)
    # Only numbers that were typed as text say anything about the writer's decimal mark.
    typed = (cell for line in lines[:SAMPLE_ROWS] for cell in values[line] if isinstance(cell, str))
    mark = DecimalMark(decimal, shown_mark(typed))
    named = request.row_names and has_row_names(header, first_rows)
    firsts = [values[line][0] for line in lines]
    names = as_row_names(map(_as_text, firsts), isinstance(firsts[0], str)) if named else None
    return Body(columns, np.array(lines), first_rows, row(lines[-1]), mark, names)


def _as_text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    return "" if value is None else clean(str(value))


def _is_filled(value: object) -> bool:
    return value is not None and not (isinstance(value, str) and (not value or value.isspace()))


def _as_value(value: object, mark: str) -> str:
    """As `_as_text`, but a stored number's decimals cannot pass for a group of thousands."""
    if not isinstance(value, float):
        return _as_text(value)
    text = repr(value).replace(".", mark)
    return text + "0" if TWO_READINGS.fullmatch(text) else text


def _sheet_values(data: bytes, sheet: str | None, max_bytes: int) -> Values:
    """Return the rows that are not empty, by their number."""
    check_archive(data, max_bytes)

    # openpyxl gives formulas or their results but not both, so only formulas cost a second pass.
    with closing(_open(data, results=False)) as book:
        name = _choose_sheet(book, sheet)
        values, formulas = {}, []
        for line, cells in _rows(book[name], max_bytes):
            values[line] = [cell.value for cell in cells]
            formulas += [(line, at) for at, cell in enumerate(cells) if cell.data_type == "f"]
    if formulas:
        with closing(_open(data, results=True)) as book:
            results = dict(_rows(book[name], max_bytes))
        for line, at in formulas:
            values[line][at] = results[line][at].value
        cells = [results[line][at] for line, at in formulas]
        if unsaved := [cell for cell in cells if cell.value is None and cell.data_type == "n"]:
            warn(
                f"Read {count(len(unsaved), 'formula')} with no saved result as missing, first "
                f"in {unsaved[0].coordinate}. Open the workbook and save it to compute them.",
                DataWarning,
            )
    return {line: cells for line, cells in values.items() if any(map(_is_filled, cells))}


def _choose_sheet(book: Any, sheet: str | None) -> str:
    names: list[str] = [each.title for each in book.worksheets]
    if sheet is not None:
        if sheet not in names:
            raise ValueError(f"The workbook has no sheet {sheet!r}. {suggestion(sheet, names)}")
        return sheet
    if not names:
        raise ValueError("The workbook has no sheet of cells.")
    if len(names) == 1:
        return names[0]
    widths = {name: _table_width(book[name]) for name in names}
    # A single column is taken for notes, unless there is nothing wider.
    tables = [name for name in names if widths[name] >= min(2, max(widths.values()))]
    if len(tables) != 1:
        raise ValueError(f"The workbook has the sheets {listing(names)}. Choose one with --sheet.")
    warn(f"Read the sheet {tables[0]!r}. Choose another with --sheet.", DataWarning)
    return tables[0]


def _table_width(sheet: Any) -> int:
    """Return the most cells that two of the first rows both fill."""
    with _reading():
        sheet.reset_dimensions()
        rows = islice(sheet.iter_rows(values_only=True), SAMPLE_ROWS)
        return sorted([0, 0, *(len(row) - row.count(None) for row in rows)])[-2]


def _rows(sheet: Any, max_bytes: int) -> Iterator[tuple[int, Any]]:
    # Some programs record the wrong extent, which would cut rows off.
    sheet.reset_dimensions()
    rows, line, size = sheet.iter_rows(), 0, 0
    while True:
        with _reading():
            batch = list(islice(rows, 100))
        if not batch:
            return
        # Gaps between cells take no room in the file, but do in memory.
        size += 8 * sum(len(cells) + 1 for cells in batch)
        check_size(size, max_bytes)
        yield from ((number, cells) for number, cells in enumerate(batch, line + 1) if cells)
        line += len(batch)
        if line > _MAX_ROWS:
            raise damaged("xlsx", f"a sheet has at most {_MAX_ROWS:,} rows")


def _open(data: bytes, results: bool) -> Any:
    with _reading():
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)


@contextmanager
def _reading() -> Iterator[None]:
    """Silence openpyxl's remarks on styles, and give its many kinds of failure one message."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise damaged("xlsx", error) from error
