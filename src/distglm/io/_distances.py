"""Files of distances: square or rectangular, with or without labels, a triangle, or ``.npy``."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np
import pandas as pd

from distglm._messages import count, warn
from distglm._typing import Matrix, Vector
from distglm.exceptions import DataWarning
from distglm.io._bytes import MAX_BYTES, damaged, read_bytes
from distglm.io._numbers import is_number, parse_numbers, shown_mark
from distglm.io._text import Row, clean, decode, find_separator, lines_of, split_rows

_BLANK, _SAMPLE = ("", "NA"), 50


def read_distances(
    path: str | os.PathLike[str],
    *,
    columns: int | Sequence[object] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    max_bytes: int = MAX_BYTES,
) -> Any:
    """Read a matrix of distances from delimited text or a NumPy ``.npy`` file.

    Text may have labels above, to the left, or both; and may hold one triangle, with or without
    its diagonal. A ``.npy`` file is memory-mapped, so it has no limit on its size.

    Parameters
    ----------
    path : str or path-like
    columns : int or sequence, optional
        For new rows' distances, which are not square: the number of training rows, or their
        labels.
    encoding, separator, decimal, max_bytes
        As for `read_table`. Spaces are recognised as a separator too.

    Returns
    -------
    ndarray, or DataFrame if the file has labels
    """
    with open(path, "rb") as stream:
        start = stream.read(6)
    if start == b"\x93NUMPY":
        try:
            return np.load(path, mmap_mode="r", allow_pickle=False)
        except (ValueError, EOFError) as error:
            raise damaged("npy", error) from error
    if start[:4] in (b"PK\x03\x04", b"PAR1"):
        raise ValueError("Distances are read from text or .npy. Save the sheet or table as CSV.")
    text, separator = _with_separator(decode(read_bytes(path, max_bytes), encoding), separator)
    titles, rows = _titles(split_rows(text, separator))
    head = list(islice(rows, _SAMPLE))
    if not head:
        raise ValueError("The file holds no distances.")
    table = _Table(chain(head, rows), decimal or _decimal_mark(head))
    matrix = table.square(titles) if columns is None else table.rectangle(columns)
    if titles:
        warn(f"Skipped {count(len(titles), 'line')} above the distances.", DataWarning)
    return matrix


def _with_separator(text: str, given: str | None) -> tuple[str, str]:
    """A triangle's rows are not even, so the tables' way of finding it would not do."""
    if given is not None:
        return text, find_separator(text, given)
    lines = list(islice(filter(str.strip, lines_of(text)), _SAMPLE))
    for mark in "\t;|":
        if 2 * sum(mark in line for line in lines) >= len(lines):
            return text, mark
    sample = "".join(lines)
    separating_comma = re.search(r"[^\d\s],|,[^\d\n]|,\d+[,.]|\.\d+,", sample)
    if separating_comma or not re.search(r'[\d"] +[-\d"]', sample):
        return text, ","
    spaces = r'(?m)("[^"\n]*")|^ +| +$|( +)'
    return re.sub(spaces, lambda found: found[1] or "\t" * bool(found[2]), text), "\t"


def _titles(rows: Iterator[Row]) -> tuple[list[str], Iterator[Row]]:
    """The first lines that hold one cell of text, or PHYLIP's count of rows; and the others."""
    top, titles = list(islice(rows, _SAMPLE)), []
    for row, below in pairwise(top):
        first = row.cells[0]
        is_count = first.isdigit() and int(first) > 1 and not is_number(below.cells[0])
        if any(row.cells[1:]) or (is_number(first) and not is_count):
            break
        titles.append(clean(first))
    return titles, chain(top[len(titles) :], rows)


def _decimal_mark(head: list[Row]) -> str:
    cells = [cell for row in head for cell in row.cells[1:200] if is_number(cell)]
    mark = shown_mark(cells)
    if mark is None and (doubtful := [cell for cell in cells if "," in cell]):
        raise ValueError(
            f"{doubtful[0]!r} could hold a decimal comma or thousands. Give --decimal."
        )
    if mark == ",":
        warn("Took the comma as the decimal mark.", DataWarning)
    return mark or "."


def _is_text(cell: str) -> bool:
    return cell not in _BLANK and not is_number(cell)


@dataclass(frozen=True)
class _Reading:
    """The numbers that are left if the first row, or the first column, is or is not labels."""

    above: list[str]
    left: list[str]
    lines: list[Vector]
    line_numbers: list[int]

    def complaint(self, wanted: str) -> ValueError:
        lengths = [len(line) for line in self.lines]
        found = f"{count(len(lengths), 'row')} of {count(max(lengths, default=0), 'number')}"
        odd = [
            f", but line {number} has {length}"
            for number, length in zip(self.line_numbers, lengths, strict=True)
            if length != max(lengths)
        ]
        if self.above:
            found += f" under {count(len(self.above), 'heading')}"
        return ValueError(f"Expected {wanted}, and found {found}{''.join(odd[:1])}.")

    def headings(self, size: int) -> list[str] | None:
        """The labels of ``size`` columns, without the corner's; None if they are not as many."""
        corner = bool(self.left and self.above) and not is_number(self.above[0])
        if self.above and len(self.above) - size not in (0, corner):
            return None
        return self.above[-size:]


class _Table:
    """A file's rows as a first cell, which may be a label, and numbers with NaN for blanks."""

    def __init__(self, rows: Iterator[Row], mark: str) -> None:
        self._top, self._mark = next(rows), mark
        self._rest = [
            (row.line, row.cells[0], self._numbers(row.line, row.cells[1:], 2)) for row in rows
        ]

    def _numbers(self, line: int, cells: list[str], first: int) -> Vector:
        values, filled = (
            np.full(len(cells), np.nan),
            [j for j, c in enumerate(cells) if c not in _BLANK],
        )
        texts = [cells[j] for j in filled]
        try:
            values[filled] = (
                np.array(texts, dtype=np.float64) if self._mark == "." else self._strictly(texts)
            )
        except ValueError:
            for j in filled:
                if not is_number(cells[j]) or shown_mark([cells[j]]) not in (None, self._mark):
                    raise ValueError(
                        f"Line {line}, column {first + j} is {cells[j]!r}, which is not a distance."
                    ) from None
            values[filled] = parse_numbers(texts, self._mark)
        return values[: filled[-1] + 1 if filled else 0]

    def _strictly(self, texts: list[str]) -> Any:
        if any("." in text for text in texts):
            raise ValueError("a point among decimal commas")
        return np.array([text.replace(",", ".") for text in texts], dtype=np.float64)

    def _readings(self) -> Iterator[_Reading]:
        """Each that the cells allow, starting with the fewest labels."""
        top = self._top
        worded = any(map(_is_text, top.cells[1:]))
        named = any(_is_text(first) for _, first, _ in self._rest)
        for header, labels in ((False, False), (True, False), (False, True), (True, True)):
            if (worded and not header) or (named and not labels):
                continue
            # A blank corner stands over labels and beside a header.
            corner = top.cells[0]
            if (_is_text(corner) and not (header or labels)) or not (corner or header & labels):
                continue
            rows = self._rest
            if not header:
                rows = [(top.line, corner, self._numbers(top.line, top.cells[1:], 2)), *rows]
            above = [clean(cell) for cell in top.cells] if header else []
            while above and not above[-1]:
                above.pop()
            left = [clean(first) for _, first, _ in rows] if labels else []
            lines = [
                rest
                if labels
                else np.r_[np.nan if first in _BLANK else self._numbers(line, [first], 1), rest]
                for line, first, rest in rows
            ]
            yield _Reading(above, left, lines, [line for line, _, _ in rows])

    def square(self, titles: list[str]) -> Any:
        """The first reading that gives a square. It may take the last title for a label."""
        for reading in self._readings():
            values, left = _square(reading.lines), reading.left
            if values is None or (above := reading.headings(len(values))) is None:
                continue
            if not (above or left):
                return values
            if left and len(left) < len(values):
                # A triangle without its diagonal has no number on its first line.
                if not (above or titles):
                    continue
                left = [above[0] if above else titles.pop(), *left]
            # Numbers are taken for labels only on good evidence.
            worded = all(any(map(_is_text, labels)) for labels in (above, left) if labels)
            full = len(reading.lines[0]) == len(values) and not values.diagonal().any()
            if worded or set(above) == set(left) or (full and not (above and left)):
                return pd.DataFrame(values, left or above, above or left)
        raise next(self._readings()).complaint("a square matrix or a triangle")

    def rectangle(self, columns: int | Sequence[object]) -> Any:
        """The reading whose header has the ``columns``, or else the first that is as wide."""
        names = set() if isinstance(columns, int) else set(map(str, columns))
        size = columns if isinstance(columns, int) else len(columns)
        has_header = bool(names) and names <= {clean(cell) for cell in self._top.cells}
        for reading in self._readings():
            widths = {len(line) for line in reading.lines}
            if len(widths) != 1 or (above := reading.headings(width := widths.pop())) is None:
                continue
            if names <= set(above) if has_header else width == size:
                values = np.array(reading.lines)
                labelled = above or reading.left
                return (
                    pd.DataFrame(values, reading.left or None, above or None)
                    if labelled
                    else values
                )
        raise next(self._readings()).complaint(f"a column for each of the {size:,} training rows")


def _square(lines: list[Vector]) -> Matrix | None:
    lengths, n = [len(line) for line in lines], len(lines)
    if lengths == list(range(1, n + 1)) and any(line[-1] for line in lines):
        if n > 3 and (np.diff([line[0] for line in lines]) == 1).all():
            warn("Took the first column for distances, though it counts like labels.", DataWarning)
        lines, lengths, n = [np.empty(0), *lines], [0, *lengths], n + 1
    if n < 2 or lengths not in ([n] * n, list(range(n)), list(range(1, n + 1))):
        return None
    values = np.zeros((n, n))
    for row, line in zip(values, lines, strict=True):
        row[: len(line)] = line
    if not np.triu(values, 1).any():
        return np.asarray(values + np.tril(values, -1).T)
    if not np.nan_to_num(np.tril(values, -1)).any():
        return np.asarray(np.triu(values) + np.triu(values, 1).T)
    return values
