"""A file of any supported format to a data frame."""

import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from importlib.util import find_spec

import pandas as pd

from distglm._core.activity import reported
from distglm._core.messages import listing, warn
from distglm.exceptions import DataWarning
from distglm.io.tables._bytes import MAX_BYTES, read_bytes
from distglm.io.tables._columns import DECIMAL_COMMA, Column, as_declared_numbers, as_text, convert
from distglm.io.tables._delimited import read_delimited
from distglm.io.tables._layout import Body, Request, check_totals
from distglm.io.tables._numbers import check_decimal, has_fraction, narrowed
from distglm.io.tables._text import decode

_PARQUET = b"PAR1\x15"


@reported("Reading a table")
def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    columns: Callable[[list[str]], Iterable[str]] | None = None,
    text: Collection[str] = (),
    max_bytes: int = MAX_BYTES,
) -> pd.DataFrame:
    """Read a table from delimited text, an xlsx workbook or a Parquet file.

    The format, and gzip compression, are recognised from the contents. What the file leaves
    open is guessed with a warning if the evidence is good, and is an error otherwise.

    Text may be CSV, any form of R's ``write.table``, or QIIME 2 metadata, whose comments are
    skipped and whose ``#q2:types`` are honoured. Row names are dropped: a first column without
    a heading, or a Parquet file's index without a name. A named index is a column like any other.

    Parameters
    ----------
    path : str or path-like
        A file or a pipe.
    encoding : str, optional
        Of a text file. By default UTF-8, UTF-16 and Windows-1252 are recognised.
    separator : str, optional
        Of a text file: a punctuation mark, ``"tab"`` or ``"space"``. By default the one of comma,
        semicolon, tab, ``|`` and spaces that splits the first rows most evenly.
    decimal : {".", ","}, optional
        The decimal mark. The other one, spaces and apostrophes may separate thousands.
    sheet : str, optional
        The name of a workbook's sheet. By default the only one that holds a table.
    columns : callable, optional
        Takes the header's names and returns those that are needed. Only these are converted,
        checked and returned, in the file's order.
    text : collection of str, optional
        Columns to keep as text, whatever they look like.
    max_bytes : int, default 500 million
        The limit on the size of the file, and on what a compressed file expands to. That is
        checked before or while it expands, whatever sizes the file declares.

    Returns
    -------
    pandas.DataFrame
        Columns of integers, floats, booleans, datetimes or strings. Empty cells, ``NA`` and
        ``NaN`` are missing. Words such as ``None`` and ``n/a`` are missing too, except in a
        column of text. Times with an offset are converted to UTC. Parquet keeps its own types.

    Raises
    ------
    ValueError
        If the file is ambiguous, malformed or too large, or an option does not apply to it.
    ImportError
        If the format needs ``distglm[files]``, and that is not installed.
    OSError
        If the file cannot be opened.

    Warns
    -----
    DataWarning
        For each thing that was guessed or dropped.
    """
    request = Request(columns, {text} if isinstance(text, str) else set(text))
    data = read_bytes(path, max_bytes)
    return TableFile(data, encoding, separator, decimal, sheet, max_bytes).read(request)


@dataclass(frozen=True)
class TableFile:
    """A file's contents with the options of `read_table`. Unlike a pipe, it can be read twice."""

    data: bytes
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    max_bytes: int = MAX_BYTES

    def read(self, request: Request) -> pd.DataFrame:
        """Return the requested columns."""
        check_decimal(self.decimal)
        if self.data.startswith(_PARQUET):
            self._refuse("Parquet", "encoding", "separator", "decimal", "sheet")
            _require("Parquet", "pyarrow")
            from distglm.io.tables._parquet import read_parquet

            return read_parquet(self.data, request, self.max_bytes)
        body = self._body(request)
        frame = _to_frame(body, request)
        check_totals(body, frame)
        return frame

    def _body(self, request: Request) -> Body:
        if self.data.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError(
                "The file is an old or encrypted workbook. Save it as plain xlsx or CSV."
            )
        if self.data.startswith(b"PK\x03\x04"):
            self._refuse("xlsx", "encoding", "separator")
            _require("xlsx", "openpyxl")
            from distglm.io.tables._workbook import read_workbook

            return read_workbook(self.data, self.sheet, self.decimal, request, self.max_bytes)
        self._refuse("text", "sheet")
        text = decode(self.data, self.encoding)
        return read_delimited(text, self.separator, self.decimal, request)

    def _refuse(self, kind: str, *options: str) -> None:
        for option in options:
            if getattr(self, option) is not None:
                raise ValueError(f"--{option} does not apply to {kind} files. Leave it out.")


def _require(kind: str, package: str) -> None:
    if find_spec(package) is None:
        raise ImportError(f"Reading {kind} files needs {package}: pip install 'distglm[files]'")


def _to_frame(body: Body, request: Request) -> pd.DataFrame:
    # One warning for each kind of guess, however many columns it touches.
    columns, noted = {}, defaultdict(list)
    for name, cells in body.columns.items():
        if cells.dtype.kind in "if":
            columns[name] = narrowed(cells)
            if body.decimal.shown == "," and not body.decimal.given and has_fraction(cells):
                noted[DECIMAL_COMMA].append(name)
            continue
        column = Column.of(name, cells, body.lines)
        if name in request.text or body.declared.get(name) is False:
            columns[name], notes = as_text(column, name in request.keeps_na)
        else:
            read = as_declared_numbers if name in body.declared else convert
            columns[name], notes = read(column, body.decimal)
        for note in dict.fromkeys(notes):
            noted[note].append(name)
    for note, names in noted.items():
        warn(f"{note} in {listing(names, 4)}.", DataWarning)
    frame = pd.DataFrame(columns, index=pd.RangeIndex(len(body.lines)))
    return frame if body.row_names is None else frame.set_axis(body.row_names)
