"""Metrics on rows of numbers: Euclidean, Manhattan, SciPy's, and users' own."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from sklearn.base import clone

from distglm._memory import require_memory
from distglm._messages import listing, quote, warn
from distglm._tables import UNSEEN, codes, kind_of, levels_of, numbers, plain_numbers, refuse
from distglm._typing import Indices, Matrix
from distglm.exceptions import DataWarning
from distglm.metrics._base import TableMetric, extremes_and_levels

SCIPY_NAMES = (
    *("braycurtis", "canberra", "chebyshev", "correlation", "cosine", "dice", "hamming"),
    *("jaccard", "jensenshannon", "mahalanobis", "minkowski", "rogerstanimoto", "russellrao"),
    *("seuclidean", "sokalsneath", "sqeuclidean", "yule"),
)

_MISSING_REMEDY = "Fill it in, drop the row (a formula does), or use metric='gower'."


def squared_euclidean(left: Matrix, right: Matrix) -> Matrix:
    """By differences, since the quicker route through products loses nearby pairs."""
    return np.asarray(cdist(left, right, "sqeuclidean"))


class Tabular(TableMetric):
    """Rows become numbers: a category turns into one indicator per level."""

    def _telling_rows(self, table: pd.DataFrame) -> Indices:
        return extremes_and_levels(table)

    def _learn(self, table: pd.DataFrame) -> None:
        self._levels: dict[Hashable, list[Any]] = {}
        self._empty: list[Hashable] = []
        if plain_numbers(table) is not None:
            return
        for name, column in table.items():
            if column.isna().all():
                self._empty.append(name)
            elif kind_of(column) in ("nominal", "ordinal"):
                self._levels[name] = levels_of(column)
        if self._empty:
            warn(f"Left out, having no values: column {listing(self._empty)}.", DataWarning)

    def _encode(self, table: pd.DataFrame) -> Matrix:
        if not self._levels and not self._empty and (plain := plain_numbers(table)) is not None:
            return np.array(plain, order="C")
        blocks = [np.empty((len(table), 0))]
        for name, column in table.items():
            if name not in self._empty:
                refuse(column.isna().to_numpy(), column, "a missing value (NaN)", _MISSING_REMEDY)
                blocks.append(self._column_block(column))
        return np.hstack(blocks)

    def _column_block(self, column: pd.Series) -> Matrix:
        if column.name not in self._levels:
            return numbers(column)[:, None]
        levels = self._levels[column.name]
        require_memory(
            2 * len(column) * len(levels),
            f"One indicator for each of the {len(levels):,} levels of {quote(column.name)}",
            "Use metric='gower', or leave the column out if it is an identifier.",
        )
        found = codes(column, levels)
        # The last indicator stands for any level that training did not see.
        block = np.zeros((len(column), len(levels) + 1))
        block[np.arange(len(column)), np.where(found == UNSEEN, len(levels), found)] = 1.0
        return block


class Euclidean(Tabular):
    """The ordinary distance. At full rank a model on it is the ordinary linear model or GLM.

    A category becomes one indicator per level, a boolean 0 or 1, and a date a number of days.
    Columns are not standardised.
    """

    @property
    def _has_coordinates(self) -> bool:
        return True

    def _between(self, points: Matrix, others: slice | Indices) -> Matrix:
        return squared_euclidean(points, self._training.points[others])


class Manhattan(Tabular):
    """The sum of absolute differences, with columns read as for `Euclidean`."""

    def _between(self, points: Matrix, others: slice | Indices) -> Matrix:
        return np.asarray(cdist(points, self._training.points[others], "cityblock") ** 2)


class Pairwise(Tabular):
    """A distance that SciPy knows by name, or a function of two rows.

    Parameters
    ----------
    metric : str or callable
        A name that `scipy.spatial.distance.cdist` takes, or ``f(a, b)`` returning the distance
        (not squared) between two rows. A function gets each row as a one-dimensional array, of
        objects if some column is not numeric, and is also handed missing values.
    options : dict, optional
        Keyword arguments of the distance, such as ``{"p": 3}`` for ``"minkowski"``. The scales
        of ``"seuclidean"`` and ``"mahalanobis"`` default to those of the training rows.
    """

    _needs_checking = True

    def __init__(
        self, metric: str | Callable[..., float], options: Mapping[str, Any] | None = None
    ) -> None:
        self.metric = metric
        self.options = options

    @property
    def _name(self) -> str:
        return self.metric if isinstance(self.metric, str) else getattr(self.metric, "__name__", "")

    def _learn(self, table: pd.DataFrame) -> None:
        self._options = dict(self.options or {})
        if callable(self.metric):
            return
        super()._learn(table)
        if self._levels and self.metric != "hamming":
            raise ValueError(
                f"metric={self.metric!r} needs numbers, but column {listing(self._levels)} holds "
                "categories. Use metric='gower', or encode them yourself."
            )
        if self.metric in ("seuclidean", "mahalanobis") and not {"V", "VI"} & set(self._options):
            self._options.update(_training_scales(self.metric, self._encode(table)))

    def _encode(self, table: pd.DataFrame) -> Any:
        if not callable(self.metric):
            return super()._encode(table)
        numeric = all(dtype.kind in "iuf" for dtype in table.dtypes)
        return table.to_numpy(np.float64 if numeric else object, copy=True, na_value=np.nan)

    def _column_block(self, column: pd.Series) -> Matrix:
        if column.name in self._levels:
            return codes(column, self._levels[column.name])[:, None].astype(np.float64)
        return super()._column_block(column)

    def _between(self, points: Any, others: slice | Indices) -> Matrix:
        training, metric = self._training.points[others], self.metric
        if callable(metric):
            pairs = [[metric(a, b, **self._options) for b in training] for a in points]
            distances = np.array(pairs, dtype=np.float64).reshape(len(points), len(training))
        else:
            with np.errstate(all="ignore"):
                distances = cdist(points, training, metric, **self._options)
        # Equal rows are no distance apart, although Bray-Curtis gives 0/0 and the cosine 1e-16.
        rows, columns = np.nonzero(~(np.abs(distances) > 1e-12) & (distances != 0))
        equal = (points[rows] == training[columns]).all(axis=1)
        distances[rows[equal], columns[equal]] = 0.0
        if distances.min() < -1e-8 * distances.max():
            raise ValueError(
                f"The metric {self._name} gave a negative distance: {distances.min()}."
            )
        return np.asarray(distances**2)


def _training_scales(metric: str, points: Matrix) -> dict[str, Matrix]:
    # Left to itself SciPy pools both sets of rows, so a prediction would depend on its batch.
    variances = points.var(axis=0, ddof=min(1, len(points) - 1))
    variances[np.ptp(points, axis=0) == 0] = np.inf
    if metric == "seuclidean":
        return {"V": variances}
    scale = variances**-0.5
    correlation = np.atleast_2d(np.cov(points * scale, rowvar=False))
    return {"VI": np.linalg.pinv(correlation, rcond=1e-12, hermitian=True) * np.outer(scale, scale)}


class Foreign(TableMetric):
    """A user's own object with ``fit`` and ``squared_distances``."""

    _allows_missing = True
    _needs_checking = True

    def __init__(self, metric: Any) -> None:
        self.metric = metric

    @property
    def _name(self) -> str:
        return type(self.metric).__name__

    def _learn(self, table: pd.DataFrame) -> None:
        self._fit_own(self._encode(table))

    def _fit_own(self, points: Any) -> None:
        self._fitted = clone(self.metric, safe=False)
        self._fitted.fit(points)

    def _encode(self, table: pd.DataFrame) -> Any:
        return table.copy() if self._columns.named else table.to_numpy(copy=True)

    def _subset(self, rows: Indices) -> Self:
        # Such an object measures against all the rows it was fitted on, so it is fitted again.
        part = super()._subset(rows)
        part._fit_own(part._training.points)
        return part

    def _between(self, points: Any, others: slice | Indices) -> Matrix:
        squared = np.asarray(self._fitted.squared_distances(points), dtype=np.float64)
        if squared.shape != (expected := (len(points), len(self._training))):
            raise ValueError(
                f"{self._name}.squared_distances returned shape {squared.shape}, not {expected}."
            )
        return squared[:, others]
