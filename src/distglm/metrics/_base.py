"""What every metric offers to users and to the geometries."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from distglm._memory import require_memory
from distglm._messages import listing, quote
from distglm._tables import Columns, as_table, kind_of, numbers
from distglm._typing import Data, Indices, Mask, Matrix

ALL = slice(None)
_BLOCK_CELLS = 2**19
_STRIP_CELLS = 2**14

WAY_OUT = "Use landmarks=1000 or so; or Gower's or the Euclidean distance, which need no matrix."


@dataclass(frozen=True)
class Rows:
    """Individuals in a metric's own encoding, with their labels for error messages."""

    points: Any
    labels: pd.Index

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, which: slice | Indices) -> "Rows":
        return Rows(getattr(self.points, "iloc", self.points)[which], self.labels[which])


def row_blocks(n_rows: int, n_columns: int) -> Iterator[slice]:
    """Slices of rows whose distances to ``n_columns`` others fit in the processor's cache."""
    step = max(48, _BLOCK_CELLS // max(n_columns, 1))
    return (slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step))


def strips(n_rows: int, width: int) -> Iterator[slice]:
    """Slices of a tall array, small enough that temporaries need no fresh pages of memory."""
    step = max(384, _STRIP_CELLS // max(width, 1))
    return (slice(start, start + step) for start in range(0, n_rows, step))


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
    _allows_missing: ClassVar[bool] = False
    #: Whether the distances come from code that we have to check for symmetry.
    _needs_checking: bool = False

    _columns: Columns
    _training: Rows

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
        return self._matrix(self._training if X is None else self._locate(X))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_training")

    @abstractmethod
    def _fit_kept(self, X: Data, keep: Mask) -> Rows | None:
        """Fit on the rows at ``keep``, and return the others as new rows."""

    @abstractmethod
    def _locate(self, X: Data, owner: str | None = None) -> Rows:
        """Validate and encode new rows. ``owner`` is who to name in an error."""

    @abstractmethod
    def _between(self, points: Any, others: slice | Indices) -> Matrix:
        """Squared distances from encoded rows to the training rows at ``others``."""

    @property
    def _is_euclidean(self) -> bool:
        """True if the training distances are known to embed in a Euclidean space."""
        return self._has_coordinates

    @property
    def _has_coordinates(self) -> bool:
        """True if the encoded rows are coordinates that reproduce the distances."""
        return False

    @property
    def _name(self) -> str:
        return type(self).__name__

    def _as_table(self, X: Data) -> pd.DataFrame:
        """The training data as a table."""
        return as_table(X)

    def _unusable(self, table: pd.DataFrame) -> pd.DataFrame:
        """The missing cells for which a formula has to drop a row."""
        missing = table.isna()
        missing = missing.loc[:, ~missing.all().to_numpy()]
        return (
            missing & missing.all(axis=1).to_numpy()[:, None] if self._allows_missing else missing
        )

    def _subset(self, rows: Indices) -> Self:
        """The metric with its ranges and levels, but only some of its training rows."""
        part = copy.copy(self)
        part._training = self._training[rows]
        return part

    def _telling_rows(self, table: pd.DataFrame) -> Indices:
        """The positions of the few rows from which a fit would learn its ranges and levels."""
        return np.empty(0, dtype=np.intp)

    def _release(self) -> None:
        """Forget whatever is large and not needed to measure new rows."""

    def _squared(self, rows: Rows, others: slice | Indices = ALL) -> Matrix:
        squared = self._between(rows.points, others)
        if not np.isfinite(squared.sum()):
            row, column = np.argwhere(~np.isfinite(squared))[0]
            new, old = rows[row : row + 1], self._training[others][column : column + 1]
            cause = self._why_undefined(new, "Row") or self._why_undefined(old, "Training row")
            raise ValueError(
                f"The {self._name} distance between row {quote(new.labels[0])} and training "
                f"row {quote(old.labels[0])} is {squared[row, column]}. {cause}"
                "Drop such rows, or choose a metric that is defined for them."
            )
        return squared

    def _why_undefined(self, row: Rows, noun: str) -> str:
        """A sentence on what keeps one row from being measured, if that is known."""
        return ""

    def _matrix(self, rows: Rows, others: slice | Indices = ALL) -> Matrix:
        m, n = len(rows), len(self._training.labels[others])
        require_memory(m * n, f"A {m:,} × {n:,} matrix of {self._name} distances", WAY_OUT)
        squared = np.empty((m, n))
        for block in row_blocks(m, n):
            squared[block] = self._squared(rows[block], others)
        return squared


class TableMetric(Metric):
    """A metric whose individuals are the rows of a table."""

    def fit(self, X: Data, y: object = None) -> Self:
        table = self._as_table(X)
        self._columns = Columns(tuple(table.columns))
        self._learn(table)
        self._training = Rows(self._encode(table), table.index)
        return self

    @abstractmethod
    def _learn(self, table: pd.DataFrame) -> None:
        """Remember what the encoding needs from the training data."""

    @abstractmethod
    def _encode(self, table: pd.DataFrame) -> Any:
        """Validate rows and put them in the form that `_between` takes, one item per row."""

    def _fit_kept(self, X: Data, keep: Mask) -> Rows | None:
        if keep.all():
            self.fit(X)
            return None
        self.fit(X[keep])
        return self._locate(X[~keep])

    def _locate(self, X: Data, owner: str | None = None) -> Rows:
        table = self._columns.select(X, owner or self._name)
        return Rows(self._encode(table), table.index)
