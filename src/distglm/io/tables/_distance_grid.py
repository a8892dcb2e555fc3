"""Which of a distance file's cells are labels: the first row, the first column, both or neither."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.messages import count, warn
from distglm._core.typing import Matrix, Vector
from distglm.exceptions import DataWarning
from distglm.io.tables._distance_cells import BLANK, is_text, numbers_of
from distglm.io.tables._numbers import is_number
from distglm.io.tables._text import Row, clean
from distglm.io.tables._triangles import Lacking, Square, square_of

#: Fewer numbers than this may be whole, or count up, by chance.
_TELLING = 4


@dataclass(frozen=True)
class _Reading:
    """The numbers that are left if the first row, or the first column, is or is not labels."""

    above: list[str]
    left: list[str]
    lines: list[Vector]
    line_numbers: list[int]

    def complaint(self, wanted: str) -> ValueError:
        lengths = [len(line) for line in self.lines]
        longest = max(lengths, default=0)
        found = f"{count(len(lengths), 'row')} of {count(longest, 'number')}"
        if self.above:
            found += f" under {count(len(self.above), 'heading')}"
        # In a triangle, each line has one number more or fewer than the last.
        step = int(np.median(np.diff(lengths))) if len(lengths) > _TELLING else 0
        first = longest if not step else lengths[0]
        for row, (number, length) in enumerate(zip(self.line_numbers, lengths, strict=True)):
            if length != first + step * row:
                found = found.replace(" of ", " of up to ", 1) if step else found
                found += f", but line {number} has {length}"
                break
        return ValueError(f"Expected {wanted}, and found {found}.")

    def headings(self, size: int) -> list[str] | None:
        """The labels of ``size`` columns, without the corner's; None if they are not as many."""
        corner = bool(self.left and self.above) and not is_number(self.above[0])
        if self.above and len(self.above) - size not in (0, corner):
            return None
        # A blank corner is not a label, as it would seem where a column is missing.
        return None if self.above[-size:][:1] == [""] else self.above[-size:]

    def square(self, titles: list[str]) -> Any:
        """The matrix, or None if the numbers make none or the labels do not fit it."""
        # The same labels on both sides show that a triangle has its diagonal, zero or not.
        agreed = self.left and self.headings(len(self.left)) == self.left
        square = square_of(self._unshifted_lines(), len(self.left) if agreed else None)
        if square is None:
            return None
        if not (self.above or self.left):
            return square.values
        if (labels := self._labels(square, titles)) is None:
            return None
        above, left = labels
        # Numbers are taken for labels only on good evidence.
        sides = [any(map(is_text, side)) for side in (above, left) if side]
        hollow = not square.values.diagonal().any() and (len(sides) == 1 or any(sides))
        if not (sides[0] or set(above) == set(left) or hollow):
            return None
        if not any(sides) and (odd := [label for label in above + left if "." in label]):
            warn(f"Took numbers such as {odd[0]} for labels, not distances.", DataWarning)
        if len(self.left) < len(left) and not self.above:
            titles.pop()
        return pd.DataFrame(square.values, left or above, above or left)

    def _unshifted_lines(self) -> list[Vector]:
        """An upper triangle whose headings start at the second label lacks its blank column."""
        above = self.headings(len(self.left)) if len(self.left) > 1 else None
        if above and above[:-1] == self.left[1:] and above[-1] != self.left[0]:
            if np.isnan(self.lines[-1][:-1]).all() and len(self.lines[-1]) > 1:
                return [np.concatenate([[np.nan], line]) for line in self.lines]
        return self.lines

    def _labels(self, square: Square, titles: list[str]) -> tuple[list[str], list[str]] | None:
        """Those above and to the left, with that of a row which has no line."""
        size, left = len(square.values), self.left
        if square.lacking is Lacking.NONE or not left:
            above = self.headings(size)
            return None if above is None else (above, left)
        is_first = square.lacking is Lacking.FIRST
        if not self.above:
            # A label alone on the first line looked like a title.
            return ([], [titles[-1], *left]) if titles and is_first else None
        # R prints a triangle without the row and the column that would be empty.
        if (short := self.headings(size - 1)) is not None:
            rows = [short[0], *left] if is_first else [*left, short[-1]]
            if short == (rows[:-1] if is_first else rows[1:]) and size > 2:
                return rows, rows
        if (above := self.headings(size)) is None:
            return None
        return above, [above[0], *left] if is_first else [*left, above[-1]]


class Grid:
    """A file's rows as a first cell, which may be a label, and numbers with NaN for blanks."""

    def __init__(self, rows: Iterator[Row], mark: str) -> None:
        self._top, self._mark = next(rows), mark
        self._rest = [self._split(row) for row in rows]

    @property
    def is_ragged(self) -> bool:
        """Whether the rows below the first differ in length, as a triangle's do."""
        return len({len(numbers) for _, _, numbers in self._rest}) > 1

    def square(self, titles: list[str]) -> Any:
        """The first reading that gives a square. It may take the last title for a label."""
        found = ((each, each.square(titles)) for each in self._readings())
        squares = ((reading, matrix) for reading, matrix in found if matrix is not None)
        reading, matrix = next(squares, (None, None))
        if reading is None:
            raise self._complaint("a square matrix or a triangle")
        if isinstance(matrix, np.ndarray) and len(reading.lines) >= _TELLING:
            # Only a diagonal of zeros in the file would show that no number is a label.
            if len(matrix) > len(reading.lines) or matrix.diagonal().any():
                return _labelled_instead(reading, squares, matrix)
        return matrix

    def rectangle(self, columns: int | Sequence[object]) -> Any:
        """The reading whose header has the ``columns``, or else the first that is as wide."""
        names = set() if isinstance(columns, int) else set(map(str, columns))
        size = columns if isinstance(columns, int) else len(columns)
        has_header = bool(names) and names <= {clean(cell) for cell in self._top.cells}
        for reading in self._readings():
            widths = {len(line) for line in reading.lines}
            if len(widths) != 1 or (above := reading.headings(width := widths.pop())) is None:
                continue
            if not (width and (names <= set(above) if has_header else width == size)):
                continue
            values = np.array(reading.lines)
            if not has_header:
                _check_first_column(reading, values, is_named=bool(names))
            if above or reading.left:
                return pd.DataFrame(values, reading.left or None, above or None)
            return values
        raise self._complaint(f"a column for each of the {size:,} training rows")

    def _complaint(self, wanted: str) -> ValueError:
        return next(self._readings()).complaint(wanted)

    def _split(self, row: Row) -> tuple[int, str, Vector]:
        return row.line, row.cells[0], numbers_of(row.cells[1:], self._mark, row.line, 2)

    def _readings(self) -> Iterator[_Reading]:
        """Each that the cells allow, starting with the fewest labels."""
        top, corner = self._top, self._top.cells[0]
        worded = any(map(is_text, top.cells[1:]))
        named = any(is_text(first) for _, first, _ in self._rest)
        # In an upper triangle the first column is blank, or else a blank corner is over labels.
        padded = not corner and not any(first for _, first, _ in self._rest)
        for header, labels in ((False, False), (True, False), (False, True), (True, True)):
            if (worded and not header) or (named and not labels):
                continue
            if is_text(corner) and not (header or labels):
                continue
            if not (corner or (header and labels) or (padded and not (header or labels))):
                continue
            rows = self._rest if header else [self._split(top), *self._rest]
            above = [clean(cell) for cell in top.cells] if header else []
            while above and not above[-1]:
                above.pop()
            left = [clean(first) for _, first, _ in rows] if labels else []
            lines = [row[2] if labels else self._joined(*row) for row in rows]
            yield _Reading(above, left, lines, [line for line, _, _ in rows])

    def _joined(self, line: int, first: str, rest: Vector) -> Vector:
        """A row whose first cell is no label."""
        if first in BLANK:
            return np.concatenate([[np.nan], rest]) if len(rest) else rest
        return np.concatenate([numbers_of([first], self._mark, line, 1), rest])


def look_like_labels(edge: Vector, inside: Vector | Matrix) -> bool:
    """Whether the numbers of ``edge`` are whole and distinct, while most of the rest are not."""
    are_whole = np.isfinite(edge).all() and (edge == np.rint(edge)).all()
    if not are_whole or len(set(edge)) < len(edge):
        return False
    return bool(2 * (inside > np.floor(inside)).sum() > inside.size)


def _check_first_column(reading: _Reading, values: Matrix, is_named: bool) -> None:
    """The width alone does not show what numbers are: a file may have a column too many or few."""
    rows, width = values.shape
    if not reading.left:
        if rows > 1 and look_like_labels(values[:, 0], values[:, 1:]):
            warn("Took the first column for distances, though only it is whole.", DataWarning)
        return
    has_no_heading = bool(reading.above) and (len(reading.above) == width or not reading.above[0])
    if has_no_heading or any(map(is_text, reading.left)):
        return
    edge = np.array([float(cell) if cell.isdecimal() else np.nan for cell in reading.left])
    if not look_like_labels(edge, values):
        remedy = "head the columns with the training rows' labels" if is_named else "delete it"
        raise ValueError(
            f"Expected a column for each of the {width:,} training rows, and found "
            f"{count(rows, 'row')} of {width + 1:,} numbers. If the first column holds labels, "
            "add a header that starts with an empty cell; if a column is for a row that the "
            f"model does not have, {remedy}."
        )
    warn("Took the first column for labels, since only its numbers are whole.", DataWarning)


def _labelled_instead(plain: _Reading, others: Iterator[tuple[_Reading, Any]], matrix: Any) -> Any:
    """Choose between a triangle without labels and another that has numbers for them."""
    for reading, labelled in others:
        side = "row" if reading.above else "column"
        edge = plain.lines[0] if reading.above else np.array([line[0] for line in plain.lines])
        inside = np.concatenate(reading.lines)
        inside = inside[~np.isnan(inside)]
        if not (np.isfinite(edge).all() and (edge == np.rint(edge)).all()):
            continue
        if look_like_labels(edge, inside):
            warn(
                f"Took the first {side} for labels, since only its numbers are whole.", DataWarning
            )
            return labelled
        if (np.diff(edge) == 1).all():
            warn(f"Took the first {side} for distances, though it counts like labels.", DataWarning)
    return matrix
