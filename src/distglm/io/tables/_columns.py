"""A column of cells to numbers, booleans, dates or text."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from distglm._core.typing import Indices
from distglm.io.tables._numbers import (
    NUMBER,
    TWO_READINGS,
    DecimalMark,
    is_number,
    narrowed,
    parse_numbers,
)
from distglm.io.tables._text import clean

# What programs write for a missing value: missing in every column.
MISSING = frozenset({"", "NA", "NaN", "nan", "NaT", "<NA>", "#N/A"})
# What could as well be a category: missing only among numbers, booleans and dates.
_PLACEHOLDERS = frozenset(
    {"na", "n/a", "n.a.", "nan", "null", "none", "missing", "\\n", ".", "..", "-", "--", "–", "?"}
)
TOTAL = re.compile(r"(grand |sub-?)?totals?:?|(sum|summe|gesamt|totale|mean|average):?", re.I)
_BOOLEANS = {"true": True, "false": False}
_CODE = re.compile(r"0\d+")
_QUANTITY = re.compile(r"[-+]?[$€£¥] ?-?\d[\d.,]*|[-+]?\d[\d.,]*(\s?[%$€£¥]|\s[^\d\s]{1,5})")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DATE = re.compile(
    r"(?P<day>\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d"
    rf"|\d\d?[- ](?ai:{'|'.join(_MONTHS)})[- ]\d{{4}})"
    r"(?:[T ](?P<time>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?)?)?"
)
# Text among values is a fault when it is this rare, or when they are too varied to be levels.
_STRAY_SHARE = 0.05
_MOST_LEVELS = 20

DECIMAL_COMMA = "Took the comma as the decimal mark"

Converted = tuple[Any, list[str]]


@dataclass(frozen=True)
class Column:
    """Each distinct cell once, in order of appearance, so that it is examined once."""

    name: str
    cells: list[str]
    codes: Indices
    lines: Indices

    @classmethod
    def of(cls, name: str, cells: NDArray[np.object_], lines: Indices) -> "Column":
        """From one string for each row."""
        codes, distinct = pd.factorize(cells)
        return cls(name, list(map(clean, distinct.tolist())), codes, lines)

    def fault(self, cell: str, complaint: str) -> ValueError:
        """Return an error that points at the first row with ``cell``."""
        line = self.lines[np.argmax(self.codes == self.cells.index(cell))]
        shown = cell if len(cell) <= 40 else cell[:40] + "..."
        return ValueError(f"Column {self.name!r}, line {line}: {shown!r} {complaint}")

    def rows_with(self, cells: Iterable[str]) -> int:
        """How many rows hold one of ``cells``."""
        return int(np.bincount(self.codes)[self._positions(cells) >= 0].sum())

    def spread(self, cells: list[str], values: Any) -> Any:
        """For each row the value of its cell, or a missing value if that is not in ``cells``."""
        distinct = pd.api.extensions.take(values, self._positions(cells), allow_fill=True)
        return distinct.take(self.codes)

    def _positions(self, cells: Iterable[str]) -> Indices:
        position = {cell: index for index, cell in enumerate(cells)}
        return np.array([position.get(cell, -1) for cell in self.cells], dtype=np.intp)


def convert(column: Column, decimal: DecimalMark) -> Converted:
    """Return the column's values, and notes on what was guessed."""
    cells, skipped = _filled(column)
    if not (cells or skipped):
        return np.full(len(column.codes), np.nan), []
    if any(map(_CODE.fullmatch, cells)) and all(map(str.isdecimal, cells)):
        return as_text(column)[0], ["Kept codes with leading zeros as text"]

    kinds: list[tuple[str, Callable[[str], object], Callable[[], Converted]]] = [
        ("number", is_number, lambda: _as_numbers(column, cells, decimal)),
        ("boolean", lambda cell: cell.lower() in _BOOLEANS, lambda: _as_booleans(column, cells)),
        ("date", is_date, lambda: _as_dates(column, cells)),
    ]
    for kind, matches, read in kinds:
        others = [cell for cell in cells if not matches(cell)]
        if len(others) == len(cells):
            continue
        if not others:
            values, notes = read()
            return values, notes + skipped
        strays, rows = column.rows_with(others), column.rows_with(cells)
        if 2 * strays <= rows:
            if strays <= max(1, _STRAY_SHARE * rows) or len(cells) - len(others) > _MOST_LEVELS:
                raise _stray(column, others[0], kind)
            return as_text(column)[0], [f"Kept a mix of {kind}s and words as text"]

    values, notes = as_text(column)
    if 2 * sum(bool(_QUANTITY.fullmatch(cell)) for cell in cells) > len(cells):
        notes.append("Kept numbers with a unit or currency sign as text")
    return values, notes + _misspellings(column)


def as_declared_numbers(column: Column, decimal: DecimalMark) -> Converted:
    """Return a column that the file itself calls numeric, so that no cell can make it text."""
    cells, skipped = _filled(column)
    for cell in cells:
        if not is_number(cell):
            raise column.fault(cell, "is not a number, though the column is declared numeric.")
    if not cells:
        return np.full(len(column.codes), np.nan), skipped
    values, notes = _as_numbers(column, cells, decimal)
    return values, notes + skipped


def _filled(column: Column) -> tuple[list[str], list[str]]:
    """The cells that are neither missing nor placeholders, and a note on each placeholder."""
    present = [cell for cell in column.cells if cell not in MISSING]
    notes = [f"Read {cell!r} as missing" for cell in present if cell.lower() in _PLACEHOLDERS]
    return [cell for cell in present if cell.lower() not in _PLACEHOLDERS], notes


def is_date(cell: str) -> bool:
    """Whether a cell is written as a date, with or without a time."""
    return bool(_DATE.fullmatch(cell))


def _stray(column: Column, cell: str, kind: str) -> ValueError:
    if TOTAL.fullmatch(cell):
        return column.fault(cell, "looks like the label of a totals row. Delete the line.")
    return column.fault(cell, f"is not a {kind}, unlike most of the column. Correct or empty it.")


def _misspellings(column: Column) -> list[str]:
    """Note a lone 'MALE' or 'male.' among 'male'. It is not merged, since 'Aa' is not 'AA'."""
    keys = [unicodedata.normalize("NFKC", cell).casefold().rstrip(".") for cell in column.cells]
    spellings = list(zip(keys, column.cells, np.bincount(column.codes).tolist(), strict=True))
    usual = {key: cell for key, cell, rows in spellings if rows > 1 and cell not in MISSING}
    for key, cell, rows in spellings:
        if rows == 1 and usual.get(key, cell) != cell:
            return [f"Kept a lone {cell!r} apart from {usual[key]!r}"]
    return []


def as_text(column: Column, keeps_na: bool = False) -> Converted:
    """Return the column in the string type that the installed pandas uses by default."""
    cells = [cell for cell in column.cells if cell not in MISSING or (keeps_na and cell == "NA")]
    strings = pd.Series(cells, dtype=str)
    values = column.spread(cells, strings.to_numpy() if strings.dtype == object else strings.array)
    # Namibia, North America.
    among_codes = cells and all(re.fullmatch("[A-Z]{2}", cell) for cell in cells)
    doubtful = among_codes and "NA" in column.cells and not keeps_na
    return values, ["Read 'NA' as missing (respell it if it is a code)"] if doubtful else []


def _as_numbers(column: Column, cells: list[str], decimal: DecimalMark) -> Converted:
    marks = decimal.given or ".,"
    misfits = {mark: [cell for cell in cells if not NUMBER[mark].fullmatch(cell)] for mark in marks}
    mark = min(marks, key=lambda mark: len(misfits[mark]))
    if misfits[mark]:
        complaint = f"is not a number with the decimal mark {mark!r}."
        raise column.fault(misfits[mark][0], f"{complaint} Correct it, or give --decimal.")
    both_fit = len(marks) == 2 and not any(misfits.values())
    if both_fit and (doubtful := next(filter(TWO_READINGS.fullmatch, cells), None)):
        if not (settled := decimal.settle(doubtful)):
            raise column.fault(
                doubtful,
                "may have a decimal mark or a thousands separator. "
                "Give the file's decimal mark: --decimal . or --decimal ,",
            )
        mark = settled

    notes = []
    if decimal.given is None and mark == "," and any("," in cell or "." in cell for cell in cells):
        notes.append(DECIMAL_COMMA)
    elif decimal.given is None and any("," in cell for cell in cells):
        notes.append("Took the comma as a thousands separator")
    return narrowed(column.spread(cells, parse_numbers(cells, mark))), notes


def _as_booleans(column: Column, cells: list[str]) -> Converted:
    values = column.spread(cells, pd.array([_BOOLEANS[cell.lower()] for cell in cells], "boolean"))
    return values if values.isna().any() else values.to_numpy(bool), []


def _as_dates(column: Column, cells: list[str]) -> Converted:
    day_first, month_first = _dates(cells, day_first=True), _dates(cells, day_first=False)
    dates = min(day_first, month_first, key=lambda dates: np.isnat(dates).sum())
    if np.isnat(dates).any():
        invalid = cells[np.isnat(dates).argmax()]
        raise column.fault(invalid, "is not a valid date. Write it as YYYY-MM-DD.")
    notes = []
    if (differ := day_first != month_first).any():
        if not (np.isnat(day_first) | np.isnat(month_first)).any():
            complaint = "may have the day or the month first. Write the dates as YYYY-MM-DD."
            raise column.fault(cells[differ.argmax()], complaint)
        notes.append(f"Read dates with the {'day' if dates is day_first else 'month'} first")
    return column.spread(cells, dates), notes


def _dates(cells: list[str], day_first: bool) -> NDArray[np.datetime64]:
    """Cells that match ``_DATE`` as times in UTC, with NaT for those that do not exist."""
    iso = [_as_iso(match, day_first) for match in map(_DATE.fullmatch, cells) if match]
    times = pd.to_datetime(iso, format="ISO8601", utc=True, errors="coerce")
    return np.asarray(times.tz_localize(None), dtype="datetime64[us]")


def _as_iso(match: re.Match[str], day_first: bool) -> str:
    year, month, day = re.split("[-/. ]", match["day"])
    if len(year) < 4:
        year, day = day, year
        if month.isalpha():
            month = str(_MONTHS.index(month.lower()) + 1)
        elif not day_first and "." not in match["day"]:  # Nobody writes month.day.year.
            month, day = day, month
        if len(year) == 2:  # The pivot of POSIX.
            year = ("20" if year < "69" else "19") + year
    # Always with a zone: pandas 2 carries one cell's offset over to the next that has none.
    zone = (match["zone"] or "Z").replace("UTC", "Z")
    return f"{year}-{month:0>2}-{day:0>2}T{match['time'] or '00:00'}{zone}"
