"""Tables as an Excel workbook in which text is only ever text."""

import io
from typing import Any

import numpy as np
import pandas as pd

try:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font
except ImportError as error:
    raise ImportError("Writing .xlsx needs openpyxl: pip install 'distglm[files]'.") from error

#: The widths of a column, in characters.
_NARROWEST, _WIDEST = 12, 100
#: Cells hold every digit, and show as many as a reader wants.
_FORMAT = "#,##0.0###"


def workbook(sheets: dict[str, pd.DataFrame]) -> bytes:
    """A sheet for each table, without its index."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for j, (header, column) in enumerate(table.items(), 1):
            values = [header, *column]
            for i, value in enumerate(values, 1):
                _fill(sheet.cell(i, j), value)
            top = sheet.cell(1, j)
            top.font = Font(bold=True)
            longest = max(len(value) for value in values if isinstance(value, str))
            width = min(max(longest + 2, _NARROWEST), _WIDEST)
            sheet.column_dimensions[top.column_letter].width = width
        sheet.freeze_panes = "A2"
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def _fill(cell: Any, value: Any) -> None:
    if pd.isna(value) or value == "":
        return
    if isinstance(value, bool | int | float) and np.isfinite(value):
        cell.value = value
        if isinstance(value, float) and not value.is_integer():
            cell.number_format = _FORMAT
        return
    # A workbook cannot hold control characters, so they are written as escapes.
    cell.value = ILLEGAL_CHARACTERS_RE.sub(lambda found: repr(found[0])[1:-1], str(value))
    # openpyxl takes "=..." for a formula and "#N/A" for an error. The prefix keeps Excel from doing
    # the same once the cell has been edited.
    cell.data_type, cell.quotePrefix = "s", True
