"""Metrics on rows of numbers: Euclidean, Manhattan, SciPy's, and users' own."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from sklearn.base import clone

from distglm._core.memory import require_memory
from distglm._core.messages import choice, listing, quote, warn
from distglm._core.typing import Indices, Matrix
from distglm._data.levels import UNSEEN, codes, levels_of
from distglm._data.tables import kind_of, numbers, plain_numbers, refuse
from distglm.exceptions import DataWarning
from distglm.metrics import _scipy
from distglm.metrics._base import Encoded, TableMetric, extremes_and_levels

_MISSING_REMEDY = "Fill it in, drop the row (a formula does), or use metric='gower'."
_REFIT = "It predicts as it always did; fit it again to correct this."
#: A function may put this much rounding between equal rows.
_ROUNDING = 1e-12
#: A negative distance within this share of the largest is taken for rounding.
_NEGATIVE_SLACK = 1e-8


def squared_euclidean(left: Matrix, right: Matrix) -> Matrix:
    """By differences, since the quicker route through products loses nearby pairs."""
    return np.asarray(cdist(left, right, "sqeuclidean"))


class Tabular(TableMetric):
    """Rows become numbers: a category turns into one indicator per level."""

    def defining_rows(self, table: pd.DataFrame) -> Indices:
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
    def has_coordinates(self) -> bool:
        return True

    def _between(self, points: Matrix, others: slice | Indices) -> Matrix:
        return squared_euclidean(points, self.training.points[others])


class Manhattan(Tabular):
    """The sum of absolute differences, with columns read as for `Euclidean`."""

    def _between(self, points: Matrix, others: slice | Indices) -> Matrix:
        return np.asarray(cdist(points, self.training.points[others], "cityblock") ** 2)


class Pairwise(Tabular):
    """A distance that SciPy knows by name, or a function of two rows.

    Parameters
    ----------
    metric : str or callable
        A name or alias that `scipy.spatial.distance.cdist` takes, in any letter case, or
        ``f(a, b)`` returning the distance (not squared) between two rows. A function gets each
        row as a one-dimensional array, of objects if some column is not numeric, and is also
        handed missing values.
    options : dict, optional
        Keyword arguments of the distance, such as ``{"p": 3}`` for ``"minkowski"``. The scales
        of ``"seuclidean"`` and ``"mahalanobis"`` default to those of the training rows.

    Notes
    -----
    ``"dice"``, ``"jaccard"``, ``"rogerstanimoto"``, ``"russellrao"``, ``"sokalsneath"`` and
    ``"yule"`` read any value other than zero as a presence. Rows with the same presences are
    no distance apart, under ``"russellrao"`` too, where SciPy counts their joint absences.
    """

    needs_checking = True
    #: True hands SciPy the rows as they are and takes its word, even for counts under Dice or a
    #: row's distance from itself. Models of file format 1 were fitted so; `fit` sets it to False.
    _verbatim: bool = True

    def __init__(
        self, metric: str | Callable[..., float], options: Mapping[str, Any] | None = None
    ) -> None:
        self.metric = metric
        self.options = options

    @property
    def name(self) -> str:
        return self.metric if isinstance(self.metric, str) else getattr(self.metric, "__name__", "")

    @property
    def _kind(self) -> str | None:
        """SciPy's main name for the distance, or None for a function."""
        if callable(self.metric):
            return None
        return choice("SciPy metric", _scipy.unaliased(self.metric), _scipy.SCIPY_NAMES)

    def _learn(self, table: pd.DataFrame) -> None:
        self._options, kind = dict(self.options or {}), self._kind
        self._verbatim = False
        if kind is None:
            self._levels, self._empty = {}, []
            return
        super()._learn(table)
        if self._levels and kind != "hamming":
            raise ValueError(
                f"metric={self.metric!r} needs numbers, but column {listing(self._levels)} holds "
                "categories. Use metric='gower', or encode them yourself."
            )
        if _scipy.lacks_scales(kind, self._options):
            self._options.update(_scipy.training_scales(kind, self._encode(table)))

    def _encode(self, table: pd.DataFrame) -> Any:
        if callable(self.metric):
            numeric = all(dtype.kind in "iuf" for dtype in table.dtypes)
            return table.to_numpy(np.float64 if numeric else object, copy=True, na_value=np.nan)
        points = super()._encode(table)
        if self._kind in _scipy.ON_PRESENCE and not self._verbatim:
            return (points != 0).astype(np.float64)
        # Counts in training are warned of on loading; these would pass in silence.
        if self._misreads(points) and not self._misreads(self.training.points):
            warn(f"This saved model's dice distance needs 0 and 1. {_REFIT}", DataWarning)
        return points

    def _misreads(self, points: Matrix) -> bool:
        """Whether ``points`` hold counts that SciPy's Dice formula would multiply as they are."""
        on_values = self._verbatim and self.name.lower() == "dice"
        return on_values and not np.isin(points, (0, 1)).all()

    def stored_mistake(self) -> str | None:
        """What to warn of on loading, if the metric was fitted under a mistaken meaning."""
        if not self.__sklearn_is_fitted__() or (kind := self._kind) is None:
            return None
        if self._misreads(self.training.points):
            return f"This model's dice distance does not read counts as presence. {_REFIT}"
        if self._verbatim and kind == "russellrao" and not self.training.points.all():
            return f"This model's russellrao distance puts a row apart from itself. {_REFIT}"
        if self._verbatim and kind == "correlation":
            if _scipy.flawed(kind, self.training.points).any():
                return (
                    "This model was fitted on a row with the same value in every column, whose "
                    "correlation distances are rounding errors. Fit it again without such rows."
                )
        if _scipy.lacks_scales(kind, self._options):
            return (
                f"This model's {self.metric!r} distance takes its scales from new rows too, so a "
                f"prediction depends on the other rows of its batch. {_REFIT}"
            )
        return None

    def try_out(self) -> None:
        """Measure one row, since SciPy knows best which names and options it takes."""
        # Without scales of its own it needs rows to pool.
        pooled = _scipy.lacks_scales(self._kind or "", self._options)
        self._between(self.training.points[:1], slice(None if pooled else 1))

    def whitening(self) -> Matrix | None:
        """What makes the columns into coordinates of the distance, if it is Mahalanobis's."""
        if self._kind != "mahalanobis":
            return None
        return _scipy.whitening(self._options, self.training.points.shape[1])

    def _why_undefined(self, row: Encoded, noun: str) -> str:
        for flaw, found in _scipy.flaws(self._kind, row.points).items():
            if found[0]:
                return f"{noun} {quote(row.labels[0])} {flaw}. "
        return ""

    def _column_block(self, column: pd.Series) -> Matrix:
        if column.name in self._levels:
            return codes(column, self._levels[column.name])[:, None].astype(np.float64)
        return super()._column_block(column)

    def _between(self, points: Any, others: slice | Indices) -> Matrix:
        training, metric = self.training.points[others], self.metric
        if callable(metric):
            pairs = [[metric(a, b, **self._options) for b in training] for a in points]
            distances = np.array(pairs, dtype=np.float64).reshape(len(points), len(training))
        elif not self._verbatim and (root := self.whitening()) is not None:
            origin = self.training.points[0]
            # Unlike BLAS, einsum rounds a row in the same way whatever rows come with it.
            left, right = (
                np.einsum("ij,jk->ik", np.subtract(each, origin, order="C"), root)
                for each in (points, training)
            )
            distances = cdist(left, right)
        else:
            distances = _scipy.distances(
                metric, points, training, self._options, verbatim=self._verbatim
            )
        # Equal rows are no distance apart, although Bray-Curtis gives 0/0 for empty ones.
        rows, columns = np.nonzero(~(np.abs(distances) > _ROUNDING) & (distances != 0))
        equal = (points[rows] == training[columns]).all(axis=1)
        distances[rows[equal], columns[equal]] = 0.0
        if distances.min() < -_NEGATIVE_SLACK * distances.max():
            raise ValueError(f"The metric {self.name} gave a negative distance: {distances.min()}.")
        return np.asarray(distances**2)


class Foreign(TableMetric):
    """A user's own object with ``fit`` and ``squared_distances``."""

    allows_missing = True
    needs_checking = True

    def __init__(self, metric: Any) -> None:
        self.metric = metric

    @property
    def name(self) -> str:
        return type(self.metric).__name__

    def _learn(self, table: pd.DataFrame) -> None:
        self.fit_own(self._encode(table))

    def fit_own(self, points: Any) -> None:
        self._fitted = clone(self.metric, safe=False)
        self._fitted.fit(points)

    def _encode(self, table: pd.DataFrame) -> Any:
        return table.copy() if self.columns.named else table.to_numpy(copy=True)

    def subset(self, rows: Indices) -> Self:
        # Such an object measures against all the rows it was fitted on, so it is fitted again.
        part = super().subset(rows)
        part.fit_own(part.training.points)
        return part

    def _between(self, points: Any, others: slice | Indices) -> Matrix:
        squared = np.asarray(self._fitted.squared_distances(points), dtype=np.float64)
        if squared.shape != (expected := (len(points), len(self.training))):
            raise ValueError(
                f"{self.name}.squared_distances returned shape {squared.shape}, not {expected}."
            )
        return squared[:, others]
