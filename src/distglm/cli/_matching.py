"""Matching a table's rows to those of a distance matrix: by label, or else by position."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.messages import count, listing, quote, warn
from distglm._core.typing import Indices
from distglm.exceptions import DataWarning
from distglm.metrics._matrices import Pairs, labels_of


def match_training(
    kind: type[Pairs], values: Any, table: pd.DataFrame, label_column: str | None
) -> tuple[Pairs, pd.DataFrame]:
    """The square matrix of the table's rows, and the table in its order and under its labels."""
    if isinstance(values, pd.DataFrame) and not values.columns.equals(values.index):
        # Rows are later left out by position, which must mean the same on both axes.
        if values.columns.is_unique and set(values.columns) == set(values.index):
            values = values[values.index]
    matrix = kind(values)
    index = pd.RangeIndex(len(matrix)) if matrix.labels is None else matrix.labels
    rows = matrix_rows(index, table, label_column)
    kept = np.sort(rows)
    if len(kept) < len(index):
        matrix = matrix[np.ix_(kept, kept)]
    return matrix, table.iloc[np.argsort(rows)].set_axis(index[kept])


def matrix_rows(index: pd.Index, table: pd.DataFrame, label_column: str | None) -> Indices:
    """For each of the table's rows, its position in the ``index`` of a matrix.

    The labels are in ``label_column``, or else in the table's own index or a column of text.
    """
    labels = labels_of(index)
    if labels is None:
        if label_column is not None:
            raise ValueError(
                f"The distances have no labels for column {quote(label_column)} to match. "
                "Write 'y ~ 1'."
            )
        return _by_position(index, table)
    if not labels.is_unique:
        raise ValueError(f"The matrix repeats the label {listing(labels[labels.duplicated()])}.")

    candidates = _candidates(table, label_column)
    if fitting := [each for each in candidates if each.fits(labels)]:
        if fitting[0].is_index and len(table) < len(labels):
            _check_origin(labels, table.index)
        elif fitting[0].is_index and _first_number(labels) == 0:
            # pandas gives these labels to any array, whether it was made before a sort or after.
            return _by_position(index, table)
        return _by_label(labels, fitting)
    # A matrix saved without names is numbered from the start, whatever the table's rows are called.
    renumbered = _is_numbering(labels) and len(labels) == len(table)
    for each in candidates:
        if label_column or (each.nearly_fits(labels) and not (renumbered and each.is_index)):
            cells = each.cells
            odd = labels.symmetric_difference(cells).union(cells[cells.duplicated()])
            subject = each.title[0].upper() + each.title[1:]
            raise ValueError(f"{subject} and the distances' labels differ in {listing(odd)}.")
    return _by_position(index, table)


@dataclass(frozen=True)
class _Candidate:
    """Cells that may be the labels of the table's rows."""

    title: str
    cells: pd.Index
    #: False where they may agree with some labels by chance, as counts and line numbers do.
    telling: bool
    is_index: bool = False

    def fits(self, labels: pd.Index) -> bool:
        complete = len(self.cells) == len(labels)
        known = self.cells.is_unique and bool(self.cells.isin(labels).all())
        return known and (complete or self.telling)

    def nearly_fits(self, labels: pd.Index) -> bool:
        """Most labels in one column is that column with a mistake, not a coincidence."""
        if self.is_index and not self.telling:
            return False
        shared = int(labels.isin(self.cells).sum())
        out_of = min(len(labels), len(self.cells)) if self.telling else len(labels)
        return 2 * shared > out_of and 2 * self.cells.nunique() > len(self.cells)


def _candidates(table: pd.DataFrame, label_column: str | None) -> list[_Candidate]:
    """The likeliest first."""
    found = []
    # The columns of numbers are the response, weights and offsets.
    for name in [label_column] if label_column else table.select_dtypes(exclude="number"):
        cells = _as_labels(table[name])
        telling = bool(label_column) or not all(map(str.isdecimal, cells))
        found.append(_Candidate(f"column {quote(name)}", cells, telling))
    if label_column or labels_of(table.index) is None:
        return found
    names = _as_labels(table.index)
    if _is_numbering(names):
        # R and pandas write these for a table that has no row names, or has lost them.
        return [*found, _Candidate("the row numbers", names, telling=False, is_index=True)]
    row_names = _Candidate("the row names", names, telling=True, is_index=True)
    # Numbers may be left over from a sort, while a column was made on purpose.
    return [*found, row_names] if all(map(str.isdecimal, names)) else [row_names, *found]


def _as_labels(cells: pd.Series | pd.Index) -> pd.Index:
    # The reader of tables takes the label NA for a missing value.
    return pd.Index(["NA" if pd.isna(cell) else str(cell) for cell in cells], dtype=object)


def _first_number(names: Iterable[object]) -> int | None:
    """0 if they count the rows as pandas does, 1 if as R does, and otherwise None."""
    cells = list(map(str, names))
    for first in (0, 1):
        if cells == list(map(str, range(first, first + len(cells)))):
            return first
    return None


def _is_numbering(names: pd.Index) -> bool:
    return _first_number(names) is not None


def _check_origin(labels: pd.Index, names: pd.Index) -> None:
    """Refuse some of the numbers that count a matrix's rows, if they may be off by one."""
    # pandas writes its row numbers as numbers, and R as text.
    origin = 0 if pd.api.types.is_integer_dtype(names) else 1
    ascending = sorted(map(str, labels), key=lambda label: (len(label), label))
    first = _first_number(ascending)
    if first not in (None, origin):
        raise ValueError(
            f"The data have {len(names):,} rows, but the distances have {len(labels):,}, numbered "
            f"from {first}, and the table's row names may count from {origin}. Put the "
            "distances' labels in a column, and name it in the formula."
        )


def _by_label(labels: pd.Index, fitting: list[_Candidate]) -> Indices:
    chosen = fitting[0]
    unused = len(labels) - len(chosen.cells)
    if rivals := [each for each in fitting if not each.cells.equals(chosen.cells)]:
        warn(
            f"Matched the distances to {chosen.title}, but their labels are also in "
            f"{rivals[0].title}, in another order. If that is wrong, name the column of labels "
            "in the formula or delete the other.",
            DataWarning,
        )
    elif chosen.is_index and not unused and _is_numbering(labels) != _is_numbering(chosen.cells):
        counting = "distances' labels" if _is_numbering(labels) else "table's row names"
        warn(
            f"Matched rows by label, though the {counting} only count the rows, and may have "
            "been given after a sort. To match by position, save the table without row names.",
            DataWarning,
        )
    if unused:
        warn(
            f"Left out {count(unused, 'row')} of the distances that the table does not have: "
            f"{listing(labels[~labels.isin(chosen.cells)])}.",
            DataWarning,
        )
    return np.asarray(labels.get_indexer(chosen.cells))


def _by_position(index: pd.Index, table: pd.DataFrame) -> Indices:
    if len(table) != len(index):
        raise ValueError(
            f"The data have {len(table):,} rows, but the distances have {len(index):,}, and no "
            "labels say which belong together."
        )
    names, labels = _as_labels(table.index), _as_labels(index)
    if names.equals(labels):
        return np.arange(len(table))
    if labels_of(index) is not None and set(names) == set(labels):
        warn(
            "Matched rows by position, though the two files number them from 0 in different "
            "orders. To match by label, save the table's index as a column: index_label='id'.",
            DataWarning,
        )
    elif labels_of(index) is not None:
        warn("No column holds the distances' labels, so rows are matched by position.", DataWarning)
    elif not _is_numbering(table.index):
        warn(
            "The table has row names but the distances have no labels, so rows are matched by "
            "position.",
            DataWarning,
        )
    return np.arange(len(table))
