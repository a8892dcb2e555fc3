"""Bytes to text, and text to rows of cells. Nothing here expects a header."""

import codecs
import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from distglm._core.messages import warn
from distglm.exceptions import DataWarning
from distglm.io.tables._numbers import is_number

SAMPLE_ROWS = 50
#: Stands for spaces once they are known to separate cells: ASCII's unit separator.
SPACES = "\x1f"

# The comma is last, to lose ties: it also turns up inside numbers.
_SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ","}
# UTF-32 is first, because its mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class Row(NamedTuple):
    """Cells, and the number of the line on which they start."""

    line: int
    cells: list[str]


def decode(data: bytes, encoding: str | None = None) -> str:
    """Return the text of a file, with no byte-order mark and a line feed after every line."""
    encoding = encoding or _evident_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(
            f"Unknown encoding {encoding!r}. Give --encoding a name such as utf-8 or cp1252."
        ) from None
    except UnicodeDecodeError as error:
        text = _decode_legacy(data, error, encoding)
    text = text.removeprefix("\ufeff")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"Line {line} has a NUL character, which plain text does not. "
            "Save the file as CSV, or give its --encoding."
        )
    return text if text.endswith("\n") else text + "\n"


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16, every other byte of digits and Latin letters is zero.
    for encoding, high in ("utf-16-le", data[1:1000:2]), ("utf-16-be", data[:1000:2]):
        if 2 * high.count(0) > len(high):
            return encoding
    return None


def _decode_legacy(data: bytes, error: UnicodeDecodeError, encoding: str | None) -> str:
    """Fall back on Windows-1252 if the file names no encoding and looks Western, or explain."""
    line = len((data[: error.start] + b"??").decode(encoding or "utf-8", "replace").splitlines())
    fault = f"Line {line} is not {encoding or 'UTF-8'} text (byte 0x{data[error.start]:02X})."
    if encoding or b"\0" in data:
        raise ValueError(f"{fault} Save the file as UTF-8 CSV, or give its --encoding.")

    foreign = b"\n".join(islice((row for row in data.splitlines() if not row.isascii()), 1000))
    high_bytes = len(re.findall(rb"[\x80-\xff]", foreign))
    as_utf8 = foreign.decode("utf-8", "ignore")
    if 2 * len(re.sub("[\0-\x7f]", "", as_utf8).encode()) > high_bytes:
        raise ValueError(f"{fault} Other parts of the file are UTF-8: retype that line.")

    # Western accents stand alone or in pairs, while other scripts fill whole words. This is
    # surer than a statistical detector, which has little to go on in a table of numbers.
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", foreign)))
    text = data.decode("cp1252", "replace")
    if 4 * in_runs < high_bytes and "\ufffd" not in text:
        example = re.split(r"[,;\t\r\n]", text[: error.start][-20:])[-1]
        example += re.split(r"[,;\t\r\n]", text[error.start :][:20])[0]
        warn(
            f"Read the file as Windows-1252. If {example!r} on line {line} looks wrong, "
            "give --encoding.",
            DataWarning,
        )
        return text

    from charset_normalizer import from_bytes

    likely = from_bytes(foreign, preemptive_behaviour=False).best()
    hint = f", which may be {likely.encoding}" if likely else ""
    raise ValueError(f"{fault} Save the file as UTF-8, or give its --encoding{hint}.")


def clean(cell: str) -> str:
    """Return a cell without surrounding space, and with accents spelled in one way."""
    return unicodedata.normalize("NFC", cell.strip())


def lines_of(text: str) -> Iterator[str]:
    """Return the lines of decoded text, lazily, so that looking at the first few costs nothing."""
    return (match[0] for match in re.finditer(".*\n", text))


def split_rows(text: str, separator: str, first_line: int = 1) -> Iterator[Row]:
    """Return the rows that are not empty, with no space round their cells."""
    reader = csv.reader(lines_of(text), delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            if any(stripped := list(map(str.strip, cells))):
                yield Row(line, stripped)
            line = first_line + reader.line_num
    except csv.Error as error:
        raise bad_quotes(line, error) from error


def bad_quotes(line: int, cause: csv.Error) -> ValueError:
    """Return the error for a row that cannot be split."""
    return ValueError(
        f"Line {line} has a quotation mark that is not closed at the end of its cell, or a very "
        f"long cell ({cause}). Correct the line, or give --separator."
    )


def named_separator(given: str) -> str:
    """Return the separator that an option spells."""
    if given.lower() in (" ", "space", "spaces"):
        return SPACES
    separator = _SEPARATORS.get(given.lower(), given.replace("\\t", "\t"))
    if not re.fullmatch(r"[\t!#-/:-@^|~]", separator):
        raise ValueError(
            f"--separator takes one punctuation mark, 'tab' or 'space', not {given!r}."
        )
    return separator


def find_separator(text: str) -> str:
    """Return the separator that splits the first rows most evenly."""
    samples = {name: sample_rows(text, mark) for name, mark in _SEPARATORS.items()}
    scores = {name: _evenness(rows) for name, rows in samples.items()}
    name = max(scores, key=scores.__getitem__)
    # Bars turn up in labels such as gi|12, and then leave no numbers between them.
    if name == "bar" and scores["comma"] == scores["bar"]:
        name = max("bar", "comma", key=lambda name: _numbers_in(samples[name]))
    if name == "comma" or not scores[name]:
        return ","
    warn(f"Took the {name} as the separator.", DataWarning)
    return _SEPARATORS[name]


def sample_rows(text: str, separator: str) -> list[Row]:
    """Return the first rows under a separator that is on trial."""
    try:
        return list(islice(split_rows(text, separator), SAMPLE_ROWS))
    except ValueError:  # Quotation marks need not pair up under the wrong separator.
        return []


def _numbers_in(rows: list[Row]) -> int:
    return sum(is_number(cell) for row in rows for cell in row.cells)


def _evenness(rows: list[Row]) -> int:
    """Score a point for each row that is split, and another if it has the usual width."""
    widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    if not widths or (2 * widths.total() <= len(rows) and len(rows[-1].cells) == 1):
        return 0
    return widths.total() + max(widths.values())
