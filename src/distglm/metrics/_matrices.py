"""`Dist`, `D2` and `Gram`: matrices that say what they hold."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import squareform

from distglm._core.messages import listing, quote
from distglm._core.typing import Data, Matrix
from distglm._data.tables import as_table, is_polars, numbers, refuse_empty
from distglm.metrics._checks import check_distances, check_gram

#: A squared distance is a difference of inner products, and so can come out negative. Within
#: this share of the largest squared norm, that is taken for rounding.
_CANCELLATION = 1e-9


@dataclass(frozen=True)
class Labelled:
    """A matrix as the user gave it, never copied if it was an array of floats."""

    values: Matrix
    rows: pd.Index | None = None
    columns: pd.Index | None = None
    #: False if the labels may be no more than a numbering or a header.
    strict: bool = True

    def __len__(self) -> int:
        return len(self.values)

    @property
    def index(self) -> pd.Index:
        """The rows' labels, or their positions."""
        return pd.RangeIndex(len(self)) if self.rows is None else self.rows

    def reordered(self, labels: pd.Index) -> "Labelled":
        """A square matrix with its rows and columns in the order of ``labels``."""
        order = positions(labels, self.index)
        if (order < 0).any():
            raise ValueError(f"One matrix lacks the other's labels {listing(labels[order < 0])}.")
        return Labelled(self.values[np.ix_(order, order)], labels, labels)


def labels_of(index: pd.Index) -> pd.Index | None:
    """None for pandas' default numbering, which labels nothing."""
    return None if index.equals(pd.RangeIndex(len(index))) else index


def positions(wanted: pd.Index, among: pd.Index) -> Any:
    """Where each label is, or -1. Labels compare as text: a CSV header has no integers."""
    return among.astype(str).get_indexer(wanted.astype(str))


def is_skbio(matrix: Data) -> bool:
    """Whether ``matrix`` looks like scikit-bio's, which is not imported to find out."""
    return hasattr(matrix, "ids") and hasattr(matrix, "data") and not isinstance(matrix, np.ndarray)


def read_matrix(matrix: Data) -> Labelled:
    """The values and labels of an array, a frame or a scikit-bio ``DistanceMatrix``."""
    rows = columns = None
    if isinstance(matrix, Labelled):
        return matrix
    if sparse.issparse(matrix):
        raise TypeError(
            "A sparse matrix cannot be a distance matrix: its empty cells would be distances "
            "of zero. Pass a dense array."
        )
    if is_skbio(matrix):
        rows = columns = pd.Index(matrix.ids)
        matrix = matrix.data
    elif isinstance(matrix, pd.DataFrame) or is_polars(matrix):
        table = as_table(matrix)
        rows, columns = table.index, table.columns
        if not all(isinstance(dtype, np.dtype) and dtype.kind == "f" for dtype in table.dtypes):
            table = np.column_stack([numbers(column) for _, column in table.items()])
        matrix = table
    values = matrix if isinstance(matrix, np.memmap) else np.asarray(matrix)
    if values.dtype.kind == "c":
        raise ValueError("Complex data not supported: distances are real numbers.")
    if values.dtype not in (np.float32, np.float64):
        values = values.astype(np.float64)
    return Labelled(values, rows, columns)


def read_square(matrix: Data, *, condensed: bool = True) -> Labelled:
    """A square matrix whose columns are in the order of its rows."""
    given = read_matrix(matrix)
    values, rows, columns = given.values, given.rows, given.columns
    if values.ndim == 1 and condensed:
        n = round((1 + np.sqrt(1 + 8 * len(values))) / 2)
        if n * (n - 1) == 2 * len(values):
            values = squareform(values, checks=False)
    refuse_empty(values.shape)
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        flaw = "" if np.isfinite(values).all() else " and it has NaN or inf"
        raise ValueError(
            f"A precomputed matrix must be square{' or condensed' if condensed else ''}, but "
            f"its shape is {values.shape}{flaw}. If these are predictors, choose another metric."
        )
    for labels in (rows, columns):
        if labels is not None and not labels.is_unique:
            repeated = labels[labels.duplicated()]
            raise ValueError(f"The matrix repeats the label {listing(repeated)}.")
    if rows is None or columns is None:
        return Labelled(values, rows, columns)
    order = positions(rows, columns)
    if (order < 0).all():
        # A file may have a header alone, or R may have turned its '12' into 'X12'.
        if labels_of(rows) is None:
            return Labelled(values, columns, columns, strict=False)
        return Labelled(values, rows, columns)
    if (order < 0).any() and (labels_of(rows) is None or labels_of(columns) is None):
        labels = columns if labels_of(rows) is None else rows
        return Labelled(values, labels, labels, strict=False)
    if (order < 0).any():
        raise ValueError(f"The matrix has a row {quote(rows[order.argmin()])} but no such column.")
    strict = given.strict and labels_of(rows) is not None
    in_order = (order == np.arange(len(order))).all()
    return Labelled(values if in_order else values[:, order], rows, rows, strict)


class Pairs:
    """A value for each pair of individuals."""

    metric_name: ClassVar[str]

    def __init__(self, matrix: Data) -> None:
        if isinstance(matrix, Pairs):
            matrix = matrix._as(type(self))
        given = read_matrix(matrix)
        if given.values.ndim != 2:
            given = read_square(given, condensed=not isinstance(self, Gram))
        self._given = given

    @property
    def values(self) -> Matrix:
        """The matrix."""
        return self._given.values

    @property
    def labels(self) -> pd.Index | None:
        """The labels of the rows, if they have any."""
        return self._given.rows

    @property
    def shape(self) -> tuple[int, ...]:
        """The matrix's shape."""
        return self.values.shape

    def to_dist(self) -> "Dist":
        """The distances."""
        return Dist(self)

    def to_d2(self) -> "D2":
        """The squared distances."""
        return D2(self)

    def to_gram(self, weights: Data = None) -> "Gram":
        """The inner products ``-½ J Δ Jᵀ``, centred under ``weights`` (equal by default)."""
        given = read_square(self._as(D2))
        check_distances(given.values, given.index, squared=True)
        w = np.ones(len(given)) if weights is None else np.asarray(weights, dtype=np.float64)
        if w.shape != (len(given),) or not (w.min() >= 0 and 0 < w.sum() < np.inf):
            raise ValueError(f"weights must be {len(given)} non-negative numbers, not all zero.")
        means = given.values @ w / w.sum()
        gram = -0.5 * (given.values - means - means[:, None] + means @ w / w.sum())
        return Gram(Labelled(gram, given.rows, given.columns))

    def _as(self, kind: type["Pairs"]) -> Labelled:
        given = self._given
        if isinstance(self, kind):
            return given
        if kind is Gram:
            return self.to_gram()._given
        if isinstance(self, Gram):
            given = read_square(given, condensed=False)
            check_gram(given.values, given.index)
            norms = np.diag(given.values)
            values = norms + norms[:, None] - 2 * given.values
            values[(values < 0) & (values > -_CANCELLATION * np.abs(norms).max())] = 0.0
        else:
            values = given.values
        if (values < 0).any():
            row, column = np.argwhere(values < 0)[0]
            raise ValueError(f"Cell ({row}, {column}) is a negative distance or squared distance.")
        if isinstance(self, Dist):
            values = values**2
        return Labelled(np.sqrt(values) if kind is Dist else values, given.rows, given.columns)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Matrix:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __getitem__(self, key: Any) -> Any:
        # scikit-learn cuts a fold with `np.ix_`; the fold keeps its kind and its labels.
        given, values = self._given, self.values[key]
        if values.ndim != 2:
            return values
        keys = key if isinstance(key, tuple) else (key, slice(None))
        rows, columns = (
            None if labels is None else labels[part if isinstance(part, slice) else np.ravel(part)]
            for labels, part in zip((given.rows, given.columns), keys, strict=True)
        )
        return type(self)(Labelled(values, rows, columns, given.strict))

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({' x '.join(map(str, self.shape))})"


class Dist(Pairs):
    """A matrix of distances.

    Parameters
    ----------
    matrix : array, data frame, scikit-bio DistanceMatrix, Dist, D2 or Gram
        Square or condensed for fitting, and (m, n) for new rows. A frame's labels are kept. A
        `D2` or `Gram` is converted.
    """

    metric_name = "precomputed"


class D2(Pairs):
    """A matrix of squared distances.

    Parameters
    ----------
    matrix : array, data frame, Dist, D2 or Gram
        As for `Dist`.
    """

    metric_name = "precomputed_squared"


class Gram(Pairs):
    """A matrix of inner products, such as a kernel matrix. It need not be centred.

    Parameters
    ----------
    matrix : array, data frame, Dist, D2 or Gram
        Square for fitting. For new rows, their (m, n) inner products with the training rows,
        centred as the training matrix was.
    """

    metric_name = "gram"


PAIRS: dict[str, type[Pairs]] = {kind.metric_name: kind for kind in (Dist, D2, Gram)}
