"""The metric of a column of labels, whose distances a matrix holds."""

import numpy as np
import pandas as pd

from distglm._core.messages import quote
from distglm._core.typing import Indices, Matrix
from distglm._data.tables import refuse
from distglm.metrics._base import TableMetric, only_column
from distglm.metrics._checks import check_distances
from distglm.metrics._matrices import D2, Pairs, positions, read_square


class Lookup(TableMetric):
    """A row's encoding is the position of its label in the matrix, which covers new rows too.

    ``matrix`` holds the squared distances, with the labels as its index.
    """

    def __init__(self, matrix: pd.DataFrame) -> None:
        self.matrix = matrix

    @classmethod
    def of(cls, pairs: Pairs) -> "Lookup":
        """From a checked copy of the user's matrix."""
        if pairs.labels is None:
            raise ValueError(
                f"As a metric, a {type(pairs).__name__} needs labels by which to find the rows. "
                "Make it from a data frame with the labels as its index and its columns."
            )
        given = read_square(D2(pairs)._given)
        check_distances(given.values, given.index, squared=True)
        values = np.add(given.values, given.values.T, dtype=np.float64) / 2
        np.fill_diagonal(values, 0.0)
        return cls(pd.DataFrame(values, given.index, given.index, copy=False))

    @property
    def name(self) -> str:
        return "labelled matrix"

    def _learn(self, table: pd.DataFrame) -> None:
        """The matrix is all there is to know."""

    def _encode(self, table: pd.DataFrame) -> Matrix:
        column = only_column(table, self.name)
        refuse(column.isna().to_numpy(), column, "a missing value (NaN)", "Drop the row.")
        labels = pd.Index(column)
        # A column of whole numbers becomes one of floats as soon as it has had a gap.
        if labels.dtype.kind == "f" and self.matrix.index.dtype.kind != "f":
            labels = pd.Index([int(v) if v.is_integer() else v for v in labels], dtype=object)
        found = positions(labels, self.matrix.index)
        if (unknown := found < 0).any():
            what = f"the label {quote(labels[unknown][0])}, which the matrix lacks,"
            remedy = "The matrix must hold every row that is fitted or predicted."
            refuse(unknown, column, what, remedy)
        return np.asarray(found[:, None], dtype=np.float64)

    def _between(self, points: Matrix, others: slice | Indices) -> Matrix:
        rows, columns = (p[:, 0].astype(np.intp) for p in (points, self.training.points[others]))
        return np.asarray(self.matrix.to_numpy()[np.ix_(rows, columns)])
