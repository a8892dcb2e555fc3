"""The metric whose data are the distances themselves."""

from typing import Any, Self

import numpy as np
import pandas as pd

from distglm._core.blocks import row_blocks
from distglm._core.messages import listing, quote
from distglm._core.typing import Data, Indices, Mask, Matrix
from distglm._data.tables import Columns
from distglm.metrics._base import ALL, Encoded, Metric
from distglm.metrics._checks import SLACK, check_distances, check_gram
from distglm.metrics._matrices import (
    PAIRS,
    Gram,
    Labelled,
    Pairs,
    labels_of,
    positions,
    read_matrix,
    read_square,
)

#: Below this share of the largest, an eigenvalue is taken for the rounding of a zero.
_NULL_EIGENVALUE = 1e-11


class Precomputed(Metric):
    """A row's encoding is its line of the user's matrix, which is read but never written.

    Inner products do not give a new row's own norm. Its "squared distances" are then short of
    a constant, which no global model can see.
    """

    def __init__(self, kind: str = "precomputed") -> None:
        self.kind = kind

    @property
    def name(self) -> str:
        return {"precomputed_squared": "precomputed, squared"}.get(self.kind, self.kind)

    @property
    def reads_matrix(self) -> bool:
        return True

    def square(self, X: Data) -> Labelled:
        """The training matrix, converted if it came wrapped as another kind."""
        if isinstance(X, Pairs):
            X = X._as(PAIRS[self.kind])
        return read_square(X, condensed=self.kind != "gram")

    def fit(self, X: Data, y: object = None) -> Self:
        given = self.square(X)
        self.fit_kept(given, np.ones(len(given), dtype=bool))
        return self

    def fit_kept(self, X: Labelled, keep: Mask) -> Encoded | None:
        values = X.values
        if self.kind == "gram":
            self._asymmetry = check_gram(values, X.index)
        else:
            self._asymmetry = check_distances(values, X.index, squared=self.kind != "precomputed")
        self.columns = Columns(tuple(range(len(X))))
        self.column_labels = X.columns
        self._kept = np.flatnonzero(keep)
        self._norms = np.diagonal(values).astype(np.float64)
        self._source: Matrix | None = values
        self.training = Encoded(self._kept, X.index[keep])
        return None if keep.all() else Encoded(values[~keep], X.index[~keep])

    def subset(self, rows: Indices) -> Self:
        part = super().subset(rows)
        part._kept = self._kept[rows]
        return part

    def release(self) -> None:
        self._source = None

    def locate(self, X: Data, owner: str | None = None) -> Encoded:
        if isinstance(X, Pairs):
            if isinstance(X, Gram) != (self.kind == "gram"):
                raise ValueError(
                    f"The model was fitted on {PAIRS[self.kind].__name__}, and the new rows of a "
                    f"{type(X).__name__} cannot be converted to that."
                )
            X = X._as(PAIRS[self.kind])
        given = read_matrix(X.to_frame().T if isinstance(X, pd.Series) else X)
        values, n = given.values, len(self.columns.names)
        if values.ndim == 1 and 2 * len(values) == n * (n - 1) and self.kind != "gram" and n > 3:
            given = read_square(given)
            values = given.values
        if values.ndim != 2 or not len(values):
            raise ValueError(
                f"New rows must be an (m, {n}) matrix against the training rows, not of shape "
                f"{values.shape}. Reshape your data with X.reshape(1, -1) for one row."
            )
        if self.column_labels is not None and given.columns is not None:
            values = self._matched(values, self.column_labels, given.columns)
        self._check_cells(values, given.index)
        if values.shape[1] != n:
            raise ValueError(
                f"X has {values.shape[1]} features, but {owner or self.name} is expecting {n} "
                "features as input: one column for each training row."
            )
        return Encoded(values, given.index)

    @staticmethod
    def _matched(values: Matrix, wanted: pd.Index, columns: pd.Index) -> Matrix:
        order = positions(wanted, columns)
        if (order < 0).any() and (labels_of(wanted) is None or labels_of(columns) is None):
            return values
        if (order < 0).any():
            raise ValueError(f"The new rows lack a column for {listing(wanted[order < 0])}.")
        return values if np.array_equal(order, np.arange(values.shape[1])) else values[:, order]

    def _check_cells(self, values: Matrix, labels: pd.Index) -> None:
        for block in row_blocks(*values.shape):
            part = values[block]
            bad = ~np.isfinite(part)
            if self.kind != "gram" and not bad.any():
                bad = part < -SLACK * abs(part.max(initial=0.0))
            if bad.any():
                row, column = np.argwhere(bad)[0]
                raise ValueError(
                    "New rows may have no NaN, inf or negative distance, but row "
                    f"{quote(labels[block][row])}, column {column} is {part[row, column]}."
                )

    def _between(self, points: Matrix, others: slice | Indices) -> Matrix:
        """``points`` are lines of a matrix, or the positions of training rows in theirs."""
        own = points.astype(np.intp) if points.ndim == 1 else None
        whole = others is ALL and len(self._kept) == len(self._norms)
        columns = ALL if whole else self._kept[others]
        cells = points[:, columns] if own is None else self._cells(own, columns)
        values = np.asarray(cells, dtype=np.float64)
        if self.kind != "gram":
            return values**2 if self.kind == "precomputed" else values
        squared = self._norms[self._kept[others]] - 2 * values
        return squared if own is None else squared + self._norms[own, None]

    def with_norms(self, rows: Encoded) -> Encoded:
        """New inner products shifted so that they give true squared distances.

        A new row's own norm can be had only if it lies in the span of the training rows.
        """
        gram, products = self._cells(self._kept, self._kept), rows.points[:, self._kept]
        values, vectors = np.linalg.eigh(np.asarray(gram, dtype=np.float64))
        kept = np.abs(values) > (_NULL_EIGENVALUE + np.finfo(gram.dtype).eps) * np.abs(values).max()
        known = (products[:, None, :3] == gram[None, :, :3]).all(axis=2).any(axis=1).all()
        if kept.sum() >= len(gram) - 1 and not known:
            raise ValueError(
                "A kernel needs distances, and a new row's inner products with a Gram matrix of "
                "full rank do not give them. Fit on dg.Gram(G).to_d2(), and predict from D2."
            )
        norms = ((products @ vectors[:, kept]) ** 2 / values[kept]).sum(axis=1)
        return Encoded(rows.points - norms[:, None] / 2, rows.labels)

    def _cells(self, rows: Indices, columns: slice | Indices) -> Matrix:
        """Part of the training matrix, symmetrised; a view where that is possible."""
        assert self._source is not None
        which = slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows
        crossed = not isinstance(which, slice) and not isinstance(columns, slice)
        key: Any = np.ix_(rows, np.asarray(columns)) if crossed else (which, columns)
        if not self._asymmetry:
            return np.asarray(self._source[key])
        return np.asarray(np.add(self._source[key], self._source.T[key], dtype=np.float64) / 2)

    @property
    def is_lean(self) -> bool:
        """Whether the user has shown that memory matters, so that we must not make a copy."""
        assert self._source is not None
        return isinstance(self._source, np.memmap) or self._source.dtype == np.float32

    @property
    def rounding(self) -> float:
        """The absolute error of a typical squared distance, from the dtype and the asymmetry."""
        assert self._source is not None
        sample = np.abs(self._source[:: max(1, len(self._source) // 64)]).astype(np.float64)
        size = float(np.sqrt(np.mean(sample ** (4 if self.kind == "precomputed" else 2))))
        return size * max(float(np.finfo(self._source.dtype).eps), self._asymmetry)
