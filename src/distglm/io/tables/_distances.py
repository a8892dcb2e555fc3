"""Files of distances: their format, their separator, and where the matrix starts."""

import os
import re
import stat
from collections.abc import Iterator, Sequence
from itertools import chain, islice, pairwise
from typing import Any

from distglm._core.activity import reported
from distglm._core.messages import count, warn
from distglm.exceptions import DataWarning
from distglm.io._npy import MAGIC
from distglm.io.tables._bytes import MAX_BYTES, read_stream
from distglm.io.tables._distance_arrays import read_array
from distglm.io.tables._distance_cells import BLANK, decimal_mark
from distglm.io.tables._distance_grid import Grid
from distglm.io.tables._numbers import check_decimal, is_number
from distglm.io.tables._phylip import announced_rows, misfit, read_phylip
from distglm.io.tables._r_text import double_quotes, mark_spaces
from distglm.io.tables._text import (
    SAMPLE_ROWS,
    SPACES,
    Row,
    clean,
    decode,
    lines_of,
    named_separator,
    sample_rows,
    split_rows,
)

#: Enough of a row's cells to tell whether a separator leaves numbers.
_SAMPLE_CELLS = 50


@reported("Reading distances")
def read_distances(
    path: str | os.PathLike[str],
    *,
    columns: int | Sequence[object] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    max_bytes: int = MAX_BYTES,
) -> Any:
    """Read a matrix of distances from text or a NumPy ``.npy`` file, gzipped or not.

    Text may have labels above, to the left, or both. It may hold the square or either triangle,
    with or without the diagonal, and padded with ``NA``, with empty cells or not at all. R's
    ``write.table`` and the matrices of PHYLIP and mothur are among these forms.

    Parameters
    ----------
    path : str or path-like
        A file or a pipe.
    columns : int or sequence, optional
        For new rows' distances, which are not square: the number of training rows, or their
        labels.
    encoding, separator, decimal
        As for `read_table`.
    max_bytes : int, default 500 million
        The limit on the size of the file, and on what a compressed file expands to. A plain
        ``.npy`` file is memory-mapped, and has no limit.

    Returns
    -------
    ndarray, or DataFrame if the file has labels
        A triangle is mirrored, and a diagonal that it lacks is zero. Labels are strings.

    Raises
    ------
    ValueError
        If the file is ambiguous, malformed or too large.
    OSError
        If the file cannot be opened.

    Warns
    -----
    DataWarning
        For each thing that was guessed or dropped.
    """
    check_decimal(decimal)
    with open(path, "rb") as file:
        is_on_disk = stat.S_ISREG(os.fstat(file.fileno()).st_mode)
        if is_on_disk and file.peek().startswith(MAGIC):
            return read_array(file)
        data = read_stream(file, max_bytes)
    if data.startswith(MAGIC):
        return read_array(data)
    if data.startswith((b"PK\x03\x04", b"PAR1\x15")):
        raise ValueError("Distances are read from text or .npy. Save the sheet or table as CSV.")
    given = None if separator is None else named_separator(separator)
    return _read_text(double_quotes(decode(data, encoding), given), given, decimal, columns)


def _read_text(
    text: str, given: str | None, decimal: str | None, columns: int | Sequence[object] | None
) -> Any:
    size = announced_rows(text)
    if size and (matrix := read_phylip(text, size, decimal, columns)) is not None:
        return matrix

    separator = given or _find_separator(text)
    titles, rows = _titles(split_rows(_marked(text, separator), separator))
    is_counted = bool(size and titles)
    head = list(islice(rows, SAMPLE_ROWS))
    if not head:
        raise ValueError("The file holds no distances.")
    try:
        grid = Grid(chain(head, rows), decimal or decimal_mark(head))
        matrix = grid.square(titles) if columns is None else grid.rectangle(columns)
    except ValueError as error:
        if size and columns is None:
            raise misfit(size, str(error)) from None
        raise
    # The count has been taken for the label that the first row lacks.
    if is_counted and not titles and len(matrix) == size:
        raise misfit(size, "Give the first row a line with its label, though it has no distance.")
    # The top of a triangle is a triangle too, so only the count shows that a file was cut short.
    if size and titles and columns is None and len(matrix) != size and grid.is_ragged:
        raise misfit(size, f"The file has {len(matrix):,}.")
    if titles:
        warn(f"Skipped {count(len(titles), 'line')} above the distances.", DataWarning)
    return matrix


def _marked(text: str, separator: str) -> str:
    """The text with its blanks marked, if they are what separates cells."""
    # Mothur puts a tab after the label, and in some versions spaces between the numbers.
    blanks = " \t" if "\t" in text else " "
    return mark_spaces(text, blanks) if separator == SPACES else text


def _find_separator(text: str) -> str:
    """The one that leaves rows of numbers. The tables' way would not do for a triangle."""
    lines = list(islice(filter(str.strip, lines_of(text)), SAMPLE_ROWS))
    sample = "".join(lines)
    separating_comma = re.search(r"[^\d\s],|,[^\d\n]|,\d+[,.]|\.\d+,", sample)
    has_spaces = re.search(r'[\d"] +[-\d"]', sample)
    likeliest_first = [
        *(mark for mark in "\t;" if 2 * sum(mark in line for line in lines) >= len(lines)),
        *([SPACES, ","] if has_spaces and not separating_comma else [",", SPACES]),
        *"\t;|",  # The bar is last, since it is common in labels.
    ]
    scores = {mark: _numeric_rows(sample, mark) for mark in dict.fromkeys(likeliest_first)}
    # A wrong separator may do a little better, by splitting a title or a label such as "site 1".
    best = max(scores.values())
    return next(mark for mark, score in scores.items() if 2 * score >= best)


def _numeric_rows(sample: str, separator: str) -> int:
    """How many rows have numbers after their first cell, and no words."""
    rows = sample_rows(_marked(sample, separator), separator)
    rests = (row.cells[1:][-_SAMPLE_CELLS:] for row in rows)
    filled = ([cell for cell in cells if cell not in BLANK] for cells in rests)
    return sum(bool(cells) and all(map(is_number, cells)) for cells in filled)


def _titles(rows: Iterator[Row]) -> tuple[list[str], Iterator[Row]]:
    """The first lines that hold one cell of text, or a count of rows; and the others."""
    top, titles = list(islice(rows, SAMPLE_ROWS)), []
    for row, below in pairwise(top):
        first = row.cells[0]
        is_count = re.fullmatch("[2-9]|[1-9][0-9]+", first) and not is_number(below.cells[0])
        if any(row.cells[1:]) or (is_number(first) and not is_count):
            break
        titles.append(clean(first))
    return titles, chain(top[len(titles) :], rows)
