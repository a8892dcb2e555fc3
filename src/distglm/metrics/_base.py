"""What every metric offers to users and to the geometries."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from distglm._core.activity import reported
from distglm._core.blocks import row_blocks
from distglm._core.memory import require_memory
from distglm._core.messages import listing, quote
from distglm._core.typing import Data, Indices, Mask, Matrix
from distglm._data.tables import Columns, as_table, kind_of, numbers

ALL = slice(None)

WAY_OUT = "Use landmarks=1000 or so; or Gower's or the Euclidean distance, which need no matrix."


@dataclass(frozen=True)
class Encoded:
    """Individuals in a metric's own encoding, with their labels for error messages."""

    points: Any
    labels: pd.Index

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, which: slice | Indices) -> "Encoded":
        return Encoded(getattr(self.points, "iloc", self.points)[which], self.labels[which])


def extremes_and_levels(table: pd.DataFrame) -> Indices:
    """The rows of each column's least and greatest value, or of each of its levels."""
    rows = []
    for _, column in table.items():
        if kind_of(column) != "numeric":
            rows += list(np.flatnonzero(~column.duplicated().to_numpy()))
        elif column.notna().any():
            rows += [np.nanargmin(values := numbers(column)), np.nanargmax(values)]
    return np.unique(np.array(rows, dtype=np.intp))


def only_column(table: pd.DataFrame, metric: str) -> pd.Series:
    """The one column that a metric on nodes or strings takes."""
    if table.shape[1] != 1:
        raise ValueError(
            f"The {metric} distance takes one column, not {listing(table.columns)}. To combine "
            "it with others, use dg.metrics.WeightedSum."
        )
    return table.iloc[:, 0]


class Metric(BaseEstimator, ABC):  # type: ignore[misc]
    """A way to measure individuals against those it was fitted on.

    A metric of your own need not inherit from this class: any object with `fit` and
    `squared_distances` will do.
    """

    #: Whether rows with missing values can be measured.
    allows_missing: ClassVar[bool] = False
    #: Whether the distances come from code that we have to check for symmetry.
    needs_checking: bool = False

    #: The columns and the rows that it was fitted on.
    columns: Columns
    training: Encoded

    @abstractmethod
    def fit(self, X: Data, y: object = None) -> Self:
        """Learn ranges and levels, and remember the rows.

        Parameters
        ----------
        X : data frame or array of shape (n, p)
        y : None
            Present for scikit-learn's pipelines.

        Returns
        -------
        self
        """

    @reported("Measuring distances")
    def squared_distances(self, X: Data = None) -> Matrix:
        """Squared distances from new rows to the training rows.

        Parameters
        ----------
        X : data frame or array of shape (m, p), optional
            The training rows by default.

        Returns
        -------
        ndarray of shape (m, n)
        """
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"Call fit on this {type(self).__name__} metric first.")
        return self.squared_matrix(self.training if X is None else self.locate(X))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "training")

    @abstractmethod
    def fit_kept(self, X: Data, keep: Mask) -> Encoded | None:
        """Fit on the rows at ``keep``, and return the others as new rows."""

    @abstractmethod
    def locate(self, X: Data, owner: str | None = None) -> Encoded:
        """Validate and encode new rows. ``owner`` is who to name in an error."""

    @abstractmethod
    def _between(self, points: Any, others: slice | Indices) -> Matrix:
        """Squared distances from encoded rows to the training rows at ``others``."""

    @property
    def is_euclidean(self) -> bool:
        """True if the training distances are known to embed in a Euclidean space."""
        return self.has_coordinates

    @property
    def has_coordinates(self) -> bool:
        """True if the encoded rows are coordinates that reproduce the distances."""
        return False

    @property
    def reads_matrix(self) -> bool:
        """True if a row comes as its line of a matrix, and not as predictors."""
        return False

    @property
    def name(self) -> str:
        """What summaries and messages call it."""
        return type(self).__name__

    def as_training_table(self, X: Data) -> pd.DataFrame:
        """The training data as a table."""
        return as_table(X)

    def unusable(self, table: pd.DataFrame) -> pd.DataFrame:
        """The missing cells for which a formula has to drop a row."""
        missing = table.isna()
        missing = missing.loc[:, ~missing.all().to_numpy()]
        return missing & missing.all(axis=1).to_numpy()[:, None] if self.allows_missing else missing

    def subset(self, rows: Indices) -> Self:
        """The metric with its ranges and levels, but only some of its training rows."""
        part = copy.copy(self)
        part.training = self.training[rows]
        return part

    def on_points(self, points: Matrix) -> Self:
        """The metric with its ranges and levels, and made-up rows in its own encoding."""
        part = copy.copy(self)
        part.training = Encoded(points, pd.Index([f"made up {j + 1}" for j in range(len(points))]))
        return part

    def defining_rows(self, table: pd.DataFrame) -> Indices:
        """The positions of the few rows from which a fit would learn its ranges and levels."""
        return np.empty(0, dtype=np.intp)

    def release(self) -> None:
        """Forget whatever is large and not needed to measure new rows."""

    def squared(self, rows: Encoded, others: slice | Indices = ALL) -> Matrix:
        """The (m, n) squared distances to the training rows at ``others``, checked to be finite."""
        squared = self._between(rows.points, others)
        if not np.isfinite(squared.sum()):
            row, column = np.argwhere(~np.isfinite(squared))[0]
            new, old = rows[row : row + 1], self.training[others][column : column + 1]
            cause = self._why_undefined(new, "Row") or self._why_undefined(old, "Training row")
            raise ValueError(
                f"The {self.name} distance between row {quote(new.labels[0])} and training "
                f"row {quote(old.labels[0])} is {squared[row, column]}. {cause}"
                "Drop such rows, or choose a metric that is defined for them."
            )
        return squared

    def _why_undefined(self, row: Encoded, noun: str) -> str:
        """A sentence on what keeps one row from being measured, if that is known."""
        return ""

    def squared_matrix(self, rows: Encoded, others: slice | Indices = ALL) -> Matrix:
        """`squared` for any number of rows: in blocks, and only if the result fits in memory."""
        m, n = len(rows), len(self.training.labels[others])
        require_memory(m * n, f"A {m:,} × {n:,} matrix of {self.name} distances", WAY_OUT)
        squared = np.empty((m, n))
        for block in row_blocks(m, n):
            squared[block] = self.squared(rows[block], others)
        return squared


class TableMetric(Metric):
    """A metric whose individuals are the rows of a table."""

    def fit(self, X: Data, y: object = None) -> Self:
        table = self.as_training_table(X)
        self.columns = Columns(tuple(table.columns))
        self._learn(table)
        self.training = Encoded(self._encode(table), table.index)
        return self

    @abstractmethod
    def _learn(self, table: pd.DataFrame) -> None:
        """Remember what the encoding needs from the training data."""

    @abstractmethod
    def _encode(self, table: pd.DataFrame) -> Any:
        """Validate rows and put them in the form that `_between` takes, one item per row."""

    def fit_kept(self, X: Data, keep: Mask) -> Encoded | None:
        if keep.all():
            self.fit(X)
            return None
        self.fit(X[keep])
        return self.locate(X[~keep])

    def locate(self, X: Data, owner: str | None = None) -> Encoded:
        table = self.columns.select(X, owner or self.name)
        return Encoded(self._encode(table), table.index)
