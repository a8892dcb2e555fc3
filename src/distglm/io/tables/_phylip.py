"""The matrices of PHYLIP and mothur: a count of rows, then each row's label and distances.

The count says where each row ends, so a label may be a number and a row may run over lines.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice, product

import numpy as np
import pandas as pd

from distglm.io.tables._distance_cells import decimal_mark, is_text, numbers_of
from distglm.io.tables._text import SAMPLE_ROWS, Row, clean, lines_of
from distglm.io.tables._triangles import square_of

#: PHYLIP's labels fill this many characters, may hold spaces, and need none after them.
_LABEL_WIDTH = 10

Split = Callable[[str], list[str]]


def announced_rows(text: str) -> int | None:
    """Return the count that stands alone on the first line, if there is one."""
    found = re.match(r"\s*+([0-9]{1,9})[ \t,;]*+\n", text)
    return int(found[1]) if found and int(found[1]) > 1 else None


def misfit(size: int, detail: str) -> ValueError:
    """Return the error for a file that does not hold the rows that it announces."""
    return ValueError(
        f"The first line announces {size:,} rows, as in PHYLIP's format, but no labelled square "
        f"or triangle of that size follows. {detail}"
    )


def read_phylip(
    text: str, size: int, decimal: str | None, columns: int | Sequence[object] | None
) -> pd.DataFrame | None:
    """Return the matrix, or None if the text is not one of ``size`` rows with the ``columns``."""
    others = []
    for frame in _readings(text, size, decimal):
        if not _has_columns(frame, columns):
            continue
        if frame.index.is_unique and not np.diagonal(frame).any():
            return frame
        # Either inner products, or the end of a label such as "Taxon 1" taken for a number.
        others.append(frame)
    return max(others, key=lambda frame: frame.index.is_unique, default=None)


def _readings(text: str, size: int, decimal: str | None) -> Iterator[pd.DataFrame]:
    """The matrix under each way of ending a label, and each shape, that the lines allow."""
    numbered = enumerate(lines_of(text), 1)
    lines = [(number, line) for number, line in numbered if not line.isspace()][1:]
    if len(lines) < size:
        return
    splits: list[Split] = [str.split, _by_width]
    splits += [partial(_by_mark, mark) for mark in ";," if mark in text]
    for split, lengths in product(splits, _shapes(size)):
        if all(map(_is_sound, islice(_rows(lines, split, lengths), SAMPLE_ROWS))):
            rows = list(_rows(lines, split, lengths))
            if all(rows) and (frame := _frame(list(filter(None, rows)), decimal)) is not None:
                yield frame


def _shapes(size: int) -> list[Sequence[int]]:
    """How many distances each row has: in a triangle or the square, the commonest first."""
    lower, lower_with_diagonal = range(size), range(1, size + 1)
    return [lower, [size] * size, lower_with_diagonal, lower[::-1], lower_with_diagonal[::-1]]


def _by_width(line: str) -> list[str]:
    """A label with spaces ends at a tab, or else at the fixed width."""
    end = line.index("\t") if "\t" in line else _LABEL_WIDTH
    return [line[:end], *line[end:].split()]


def _by_mark(mark: str, line: str) -> list[str]:
    return [cell.strip() for cell in line.rstrip(f"{mark} \n").split(mark)]


def _rows(
    lines: list[tuple[int, str]], split: Split, lengths: Sequence[int]
) -> Iterator[Row | None]:
    """Each row as a label and so many cells; or None, last, if the lines do not divide so."""
    remaining = iter(lines)
    for length in lengths:
        number, line = next(remaining, (0, ""))
        cells = split(line)
        while len(cells) <= length and (continued := next(remaining, None)):
            cells += continued[1].split()
        if len(cells) != length + 1 or not line:
            yield None
            return
        yield Row(number, cells)
    if next(remaining, None):
        yield None


def _is_sound(row: Row | None) -> bool:
    if row is None or not row.cells[0].strip():
        return False
    return not any(map(is_text, row.cells[1:SAMPLE_ROWS]))


def _frame(rows: list[Row], decimal: str | None) -> pd.DataFrame | None:
    labels = [clean(re.sub(r'^"(.*)"$', r"\1", row.cells[0].strip())) for row in rows]
    mark = decimal or decimal_mark(rows[:SAMPLE_ROWS])
    lines = [numbers_of(row.cells[1:], mark, row.line, 2) for row in rows]
    if (square := square_of(lines, len(rows))) is None or len(square.values) != len(rows):
        return None
    # A triangle of whole numbers with neither labels nor diagonal can start with a "count".
    if np.diagonal(square.values).any() and not any(map(is_text, labels)):
        return None
    return pd.DataFrame(square.values, labels, labels)


def _has_columns(frame: pd.DataFrame, columns: int | Sequence[object] | None) -> bool:
    if isinstance(columns, int):
        return len(frame) == columns
    return columns is None or set(map(str, columns)) <= set(frame.columns)
