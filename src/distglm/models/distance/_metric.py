"""What the distance-based estimators share: from ``X`` to a fitted metric."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from distglm._core.messages import warn
from distglm._core.typing import Data, Mask, Vector
from distglm._data.tables import as_table, plain_numbers, refuse_changed_kinds
from distglm._formula import Evaluator, Factor
from distglm._inputs.design import Design
from distglm._inputs.response import RowIndex, read_response
from distglm.exceptions import DataWarning
from distglm.families import Family
from distglm.families._base import Response
from distglm.metrics import Dist, Metric
from distglm.metrics._base import Encoded
from distglm.metrics._matrices import Pairs, is_skbio, labels_of
from distglm.metrics._names import as_metric
from distglm.metrics._precomputed import Precomputed
from distglm.models._base import Model
from distglm.solvers._stopping import Stopping


@dataclass(frozen=True)
class Training:
    """The rows of a fit. Those of weight zero are left out, and placed like new rows."""

    rows: RowIndex
    everyone: Response
    used: Mask
    response: Response
    left_out: Encoded | None

    def spread(self, values: Vector) -> Vector:
        """Values of the used rows among all rows, with zeros for the others."""
        result = np.zeros((len(self.used), *values.shape[1:]))
        result[self.used] = values
        return result


def wrapped_metric(X: Data) -> str | None:
    """The ``metric`` that a `Dist`, `D2`, `Gram` or scikit-bio matrix calls for."""
    if isinstance(X, Pairs):
        return X.metric_name
    return Dist.metric_name if is_skbio(X) else None


def unusable_by(metrics: list[Metric], design: Design, table: pd.DataFrame) -> pd.DataFrame:
    """The missing cells of a formula's predictors that keep a metric from using a row."""
    predictors = design.predictors(table)
    return pd.concat([metric.unusable(predictors) for metric in metrics], axis=1)


class DistanceModel(Model):
    """A model with a ``metric`` parameter."""

    metric: Any
    #: The offset's expressions, where the command line fitted a matrix and so has no `_design`.
    _file_offsets: tuple[Factor, ...] = ()
    _file_evaluator: Evaluator | None = None

    def fit(self, X: Data, y: Data, sample_weight: Data = None, offset: Data = None) -> Self:
        """Fit the model. The arguments are those of `DBGLM.fit`.

        Returns
        -------
        self
        """
        return self._fit(X, y, sample_weight, offset)

    @abstractmethod
    def _fit(self, X: Data, y: Data, weights: Data, offset: Data) -> Self: ...

    def _fit_like(self, other: Any, X: Data, weights: Vector) -> None:
        self._fit(X, other.y_, weights, other._response.offset)
        if other._design is not None:
            self._take_design(other._design)

    def _factors(self) -> list[Factor]:
        if self._design is None:
            return [Factor.column(name) for name in self.metric_.columns.names]
        return [factor for term in self._design.formula.terms for factor in term]

    def _unusable(self, table: pd.DataFrame) -> pd.DataFrame:
        metric = self.metric_
        predictors = metric.columns.select(
            table if self._design is None else self._design.predictors(table), type(self).__name__
        )
        return metric.unusable(predictors)

    def _stopping(self) -> Stopping:
        return Stopping()

    def _new_metric(self, family: Family) -> Metric:
        if not family.is_exponential:
            raise ValueError(f"{family!r} is a loss for GAM; give it a dg.terms.Distance term.")
        return as_metric(self.metric)

    def _table_metric(self, family: Family) -> Metric:
        if isinstance(metric := self._new_metric(family), Precomputed):
            raise ValueError(
                "A formula or a Dask frame cannot use a precomputed metric. Pass dg.Dist(D) and y."
            )
        return metric

    def _read(self, family: Family, X: Data, y: Data, weights: Data, offset: Data) -> Training:
        metric = self.metric_ = self._new_metric(family)
        X, rows = fit_input(metric, X)
        everyone, self._labels = read_response(family, rows, y, weights, offset)
        used = everyone.weights > 0
        self._table = None if isinstance(metric, Precomputed) else X.copy()
        left_out = metric.fit_kept(X, used)
        self._note_columns(metric.columns.names)
        return Training(
            rows, everyone, used, everyone if used.all() else everyone.take(used), left_out
        )

    def _locate(self, X: Data) -> tuple[Any, RowIndex]:
        return self._measure(self.metric_, X)

    def _measure(self, metric: Metric, X: Data) -> tuple[Encoded, RowIndex]:
        if not isinstance(metric, Precomputed):
            _refuse_matrix(X)
        if self._design is not None:
            X = self._design.predictors(as_table(X))
        refuse_changed_kinds(self._table, X)
        rows = metric.locate(X, type(self).__name__)
        by_label = isinstance(metric, Precomputed) and labels_of(rows.labels) is not None
        return rows, RowIndex(rows.labels, aligned=by_label)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        with suppress(ValueError):
            metric = as_metric(self.metric)
            tags.input_tags.allow_nan = metric.allows_missing
            if isinstance(metric, Precomputed):
                tags.input_tags.pairwise = True
                tags.input_tags.positive_only = metric.kind != "gram"
        return tags


def _refuse_matrix(X: Data) -> None:
    if kind := wrapped_metric(X):
        raise ValueError(
            f"X is a {type(X).__name__}, but the model's metric works on predictors. To fit on "
            f"the matrix, use metric={kind!r}."
        )


def fit_input(metric: Metric, X: Data) -> tuple[Any, RowIndex]:
    """``X`` in the form that ``metric`` is fitted on, and its rows."""
    if isinstance(metric, Precomputed):
        matrix = metric.square(X)
        return matrix, RowIndex(matrix.index, matrix.rows is not None, matrix.strict)
    _refuse_matrix(X)
    table = metric.as_training_table(X)
    if len(table) == table.shape[1] > 3 and (values := plain_numbers(table)) is not None:
        if values.any() and not np.diagonal(values).any() and np.allclose(values[0], values[:, 0]):
            warn(
                "X looks like a distance matrix but is used as a table of predictors. If it is "
                "one, use metric='precomputed'.",
                DataWarning,
            )
    return table, RowIndex(table.index)
