"""Tables in delimited text.

The parser of pandas is fast, but it pads short rows, drops leading zeros and forgets line
numbers. So the rows are measured first, and its numbers are kept only where they are safe.
"""

import csv
import io
import re
import warnings
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from distglm._core.messages import count, warn
from distglm._core.typing import Indices
from distglm.exceptions import DataWarning
from distglm.io.tables._columns import MISSING
from distglm.io.tables._layout import (
    Body,
    Request,
    as_row_names,
    could_be_row_names,
    has_row_names,
    report_dropped,
    split_header,
)
from distglm.io.tables._numbers import DecimalMark, has_fraction, is_number, shown_mark
from distglm.io.tables._qiime import may_be_metadata, read_metadata
from distglm.io.tables._r_text import double_quotes, is_spaced, join_times, mark_spaces
from distglm.io.tables._text import (
    SAMPLE_ROWS,
    SPACES,
    Row,
    bad_quotes,
    find_separator,
    lines_of,
    named_separator,
    split_rows,
)

# Later versions round correctly unasked, and deprecate the option.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
_CACHE_BYTES = 1 << 17
_YEAR = re.compile("(?:19|20)[0-9]{2}")


class _Quoted(NamedTuple):
    """Whether the header, and the rows below it, start with a quotation mark."""

    header: bool
    rows: bool


def read_delimited(text: str, separator: str | None, decimal: str | None, request: Request) -> Body:
    """Return the needed columns of decoded text."""
    text, separator = _with_separator(text, separator)
    if may_be_metadata(text, separator):
        if body := read_metadata(split_rows(text, separator), decimal, request):
            return body
    sample = list(islice(split_rows(text, separator), SAMPLE_ROWS))
    header, first_rows = split_header(sample, short_allowed=not _has_title(sample, text))

    start = first_rows[0].line
    above = list(islice(lines_of(text), start - 1))
    text = text[sum(map(len, above)) :]
    quoted = _Quoted(header=above[header.line - 1].startswith('"'), rows=text.startswith('"'))
    data, lines, widths, empty = _measure(text, separator, start)
    header = _align(header, first_rows, quoted, separator)
    width = _common_width(header, lines, widths, separator)

    shown = shown_mark(chain.from_iterable(row.cells for row in first_rows))
    mark = DecimalMark(decimal, shown, point_by_default=separator in (",", SPACES) or width == 1)
    positions = request.positions(header.cells)
    surplus = range(len(header.cells), width)
    numeric = {
        position
        for name, position in positions.items()
        if name not in request.text and _may_be_number(first_rows[0].cells[position])
    }
    named = request.row_names and has_row_names(header, first_rows)
    textual = {*positions.values(), *surplus, *([0] if named else [])} - numeric
    found = _parse(data, separator, mark.settle("1.234"), numeric, textual)
    for position in surplus:  # Only a separator at the end of each line may make them.
        if (filled := np.flatnonzero(found[position] != "")).size:
            raise _ragged(header, lines[filled[0]], width, separator)
    report_dropped(header, first_rows, empty, request)

    columns = {name: found[position] for name, position in positions.items()}
    last_row = _last_row(text, separator, start, lines[-1])
    names = as_row_names(found[0], are_text=quoted.rows) if named else None
    return Body(columns, lines, first_rows, last_row, mark, names)


def _with_separator(text: str, given: str | None) -> tuple[str, str]:
    """Return the text with CSV's way of quoting, and its separator."""
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's convention.
        given, text = given or declared[1], text[declared.end() - 1 :]
    separator = None if given is None else named_separator(given)
    text = double_quotes(text, separator)
    if separator is None and is_spaced(text):
        warn("Took spaces as the separator.", DataWarning)
        separator = SPACES
    if separator is None:
        separator = "\t" if _is_one_column_of_numbers(text) else find_separator(text)
    if separator != SPACES:
        return text, separator
    if (joined := join_times(text)) != text:
        warn("Took each date and the time after it for one cell.", DataWarning)
    return mark_spaces(joined), separator


def _has_title(rows: list[Row], text: str) -> bool:
    """Whether a lone word stands over a header such as ``country,2019``, not over row names."""
    if text.startswith('"') or [len(row.cells) for row in rows[:2]] != [1, 2]:
        return False
    name, heading = rows[1].cells
    if is_number(name) or not _YEAR.fullmatch(heading):
        return False
    return not all(_YEAR.fullmatch(row.cells[-1]) for row in rows[2:])


def _is_one_column_of_numbers(text: str) -> bool:
    """Whether any commas are inside numbers, below a header that has none."""
    header, *below = (line.strip() for line in islice(lines_of(text), SAMPLE_ROWS))
    return bool(header) and "," not in header and all(map(_may_be_number, below))


def _may_be_number(cell: str) -> bool:
    return cell in MISSING or is_number(cell)


def _measure(text: str, separator: str, start: int) -> tuple[bytes, Indices, Indices, int]:
    """Return the filled rows, their lines and widths, and the count of empty rows among them."""
    data = text.encode()
    skeleton = data.translate(None, bytes(set(range(256)) - set(f'{separator}\n"'.encode())))
    # Quotation marks that enclose no separator or line end cancel in pairs.
    skeleton = skeleton.replace(b'""', b"")
    if b'"' in skeleton:
        offsets, widths = _measure_quoted(text, separator, start)
    else:
        breaks = np.frombuffer(skeleton, np.uint8)
        widths = np.diff(np.flatnonzero(breaks == ord("\n")), prepend=-1)
        offsets = np.arange(len(widths))

    mark = re.escape(separator)
    cell = rf'(?: *"[^\S\n]*")?[^\S\n{mark}]*+'
    blank = rf"{cell}(?:{mark}{cell})*+"
    # The lookahead lets the search leave an ordinary line at once.
    if not re.search(rf'\n(?=[\s"{mark}]){blank}\n', text):
        return data, start + offsets, widths, 0
    rows, is_blank = text.split("\n"), re.compile(blank).fullmatch
    empty = np.array([bool(is_blank(rows[offset])) for offset in offsets.tolist()])
    kept = np.delete(np.array(rows, dtype=object), offsets[empty])
    within = int(np.trim_zeros(~empty, "b").size - (~empty).sum())
    return "\n".join(kept).encode(), start + offsets[~empty], widths[~empty], within


def _measure_quoted(text: str, separator: str, start: int) -> tuple[Indices, Indices]:
    # Strictly, or a stray quotation mark would swallow rows. Spaces round quotes are harmless.
    reader = csv.reader(lines_of(text.replace(" ", "")), delimiter=separator, strict=True)
    offsets, widths = [0], []
    try:
        for cells in reader:
            widths.append(len(cells))
            offsets.append(reader.line_num)
    except csv.Error as error:
        raise bad_quotes(start + offsets[-1], error) from error
    return np.array(offsets[:-1]), np.array(widths)


def _align(header: Row, first_rows: list[Row], quoted: _Quoted, separator: str) -> Row:
    """R's ``write.table`` puts a name before each row, and nothing above the names."""
    if any(len(row.cells) != len(header.cells) + 1 for row in first_rows):
        return header
    # The header and the rows may all end with a spare separator.
    is_spare = not header.cells[-1] and not any(row.cells[-1] for row in first_rows)
    filled = [bool(row.cells[-2 if is_spare else -1]) for row in first_rows]
    if not (any(filled) and could_be_row_names(first_rows)):
        return header
    # R quotes the row names if it quotes the header. Without quotes, the extra cell may as well
    # come from the comma in "1,200" or "Lee,Jo", or be a note beside some of the rows.
    if not quoted.rows and (quoted.header or separator == "," or not all(filled)):
        raise ValueError(
            f"Line {first_rows[0].line} has {len(header.cells) + 1} cells separated by "
            f"{_spelled(separator)}, but the header on line {header.line} has "
            f"{len(header.cells)}. Give each column a heading (row names take an empty one, "
            '""), or quote the cells that hold the separator.'
        )
    return Row(header.line, ["", *header.cells])


def _common_width(header: Row, lines: Indices, widths: Indices, separator: str) -> int:
    """Check that rows are equally wide. They or the header may end with a spare separator."""
    named = max(position for position, name in enumerate(header.cells, 1) if name)
    if widths.min() < max(widths.max(), named):
        expected = widths[0] if named <= widths[0] <= len(header.cells) else len(header.cells)
        odd = np.argmax(widths != expected)
        raise _ragged(header, lines[odd], widths[odd], separator)
    return int(widths[0])


def _ragged(header: Row, line: int, width: int, separator: str) -> ValueError:
    remedy = "Quote the cells that hold spaces" if separator == SPACES else "Correct the line"
    return ValueError(
        f"Line {line} has {count(width, 'cell')} separated by {_spelled(separator)}, but the "
        f"header on line {header.line} has {len(header.cells)}. {remedy}, or give --separator."
    )


def _spelled(separator: str) -> str:
    return "spaces" if separator == SPACES else repr(separator)


def _last_row(text: str, separator: str, start: int, line: int) -> Row:
    position = len(text) - 1
    for _ in range(start + text.count("\n") - line):
        position = text.rfind("\n", 0, position)
    return next(split_rows(text[position + 1 :], separator, int(line)))


def _parse(
    data: bytes, separator: str, decimal: str | None, numeric: set[int], textual: set[int]
) -> dict[int, Any]:
    """Read columns by position. Those of ``numeric`` are numbers if plain, the rest strings."""
    columns = _read_csv(data, separator, decimal, numeric, textual)
    # With no known decimal mark, 1.234 may not be what pandas takes it for.
    safe = "if" if decimal else "i"
    doubtful = {at for at in numeric if columns[at].dtype.kind not in safe}
    whole = {at for at in numeric - doubtful if not has_fraction(columns[at])}
    if whole and _has_leading_zero(data, separator):
        doubtful |= whole
    return columns | _read_csv(data, separator, decimal, set(), doubtful)


def _read_csv(
    data: bytes, separator: str, decimal: str | None, numeric: set[int], textual: set[int]
) -> dict[int, Any]:
    if not (numeric or textual):
        return {}
    # A column of mixed types is read again as text.
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=separator,
            decimal=decimal or ".",
            header=None,
            usecols=numeric | textual,
            dtype=dict.fromkeys(textual, object) or None,
            na_values=dict.fromkeys(numeric, MISSING) if textual else MISSING,
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            **_EXACT_FLOATS,
        )
    return {at: values.to_numpy() for at, values in frame.items()}


def _has_leading_zero(data: bytes, separator: str) -> bool:
    """Whether any cell may start with a zero and another digit."""
    everything = np.frombuffer(b"\n" + data, np.uint8)
    for start in range(0, len(data), _CACHE_BYTES):
        codes = everything[start : start + _CACHE_BYTES + 2]
        before, after = codes[:-2], codes[2:]
        # Line feeds, tabs and spaces all sort below the quotation mark.
        starts = (before <= ord('"')) | (before == ord(separator))
        if (starts & (codes[1:-1] == ord("0")) & (after >= ord("0")) & (after <= ord("9"))).any():
            return True
    return False
