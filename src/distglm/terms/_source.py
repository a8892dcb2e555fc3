"""The training data, as a term sees them while it learns its levels and knots."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.blocks import chunks_of
from distglm._core.typing import Matrix, Vector
from distglm._data.levels import levels_of
from distglm._data.tables import numbers, refuse
from distglm._formula import Evaluator, Factor, side_by_side
from distglm.geometry._base import Geometry
from distglm.geometry._routes import geometry_of
from distglm.metrics import Metric

_MISSING_REMEDY = "Fill it in or drop the row; a formula drops such rows itself."


def complete(column: pd.Series, skip_gaps: bool = False) -> pd.Series:
    """The column, if no value is missing; or with ``skip_gaps`` the values that it has."""
    if skip_gaps:
        return column.dropna()
    refuse(column.isna().to_numpy(), column, "a missing value (NaN)", _MISSING_REMEDY)
    return column


class Source:
    """Rows of positive weight, in memory."""

    _last: tuple[Factor, pd.DataFrame] | None = None

    def __init__(
        self, table: pd.DataFrame, weights: Vector, evaluate: Evaluator, labels: Sequence[Any] = ()
    ) -> None:
        self.table, self.weights, self.evaluate = table, weights, evaluate
        #: The labels of all the user's columns, of which ``table`` may hold only some.
        self._labels = labels or list(table.columns)

    @cached_property
    def _known(self) -> set[Any]:
        return set(self._labels)

    def factor(self, column: Any) -> Factor:
        """What a term's argument names: a label, else a position, else an expression."""
        if isinstance(column, Factor):
            return column
        if isinstance(column, int) and column not in self._known and column < len(self._labels):
            column = self._labels[column]
        return Factor.named(column, self.table.columns)

    def sample(self, factor: Factor) -> pd.DataFrame:
        """Enough of the factor's rows to tell its names and types."""
        # A term asks for its factor several times running.
        if self._last is None or self._last[0] is not factor:
            self._last = factor, self.evaluate(factor, self.table)
        return self._last[1]

    def levels(self, factor: Factor, skip_gaps: bool = False) -> list[Any]:
        """The values that occur, in order."""
        return levels_of(complete(self.sample(factor).iloc[:, 0], skip_gaps))

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.table)

    def geometry(
        self,
        metric: Metric,
        factors: Sequence[Factor],
        landmarks: object,
        seed: object,
        correction: str | None = None,
    ) -> tuple[Geometry, Vector]:
        """Fit ``metric`` on the factors; its geometry, and the weights to ask that with."""
        metric.fit(side_by_side(self.evaluate, factors, self.table))
        return geometry_of(metric, correction, landmarks, seed), self.weights / self.weights.sum()

    def over_chunks(self, function: Callable[[pd.DataFrame, Vector], Any]) -> list[Any]:
        """``function(table, weights)`` of each chunk of rows. Its results should be small."""
        return [function(self.table.iloc[rows], self.weights[rows]) for rows in chunks_of(self.n)]

    def summaries(
        self, factors: Sequence[Factor], function: Callable[[Matrix, Vector], Any]
    ) -> list[Any]:
        """``function(points, weights)`` of each chunk, where the points are numeric factors."""
        return self.over_chunks(partial(_of_points, self.evaluate, factors, function))

    def knots(self, factor: Factor, count: int, skip_gaps: bool = False) -> Vector:
        """Evenly spaced quantiles of the distinct values, or all of them if they are fewer."""
        distinct = np.unique(numbers(complete(self.sample(factor).iloc[:, 0], skip_gaps)))
        if not len(distinct):
            return distinct
        positions = knot_positions(len(distinct), count)
        return np.asarray(np.interp(positions, np.arange(len(distinct)), distinct))


def points_of(read: Callable[[Factor], pd.DataFrame], factors: Sequence[Factor]) -> Matrix:
    """Factors of one column of numbers each, side by side."""
    return np.column_stack([numbers(complete(read(factor).iloc[:, 0])) for factor in factors])


def _of_points(
    evaluate: Evaluator,
    factors: Sequence[Factor],
    function: Callable[[Matrix, Vector], Any],
    table: pd.DataFrame,
    weights: Vector,
) -> Any:
    return function(points_of(partial(evaluate, table=table), factors), weights)


def knot_positions(size: int, count: int) -> Vector:
    """Where the knots lie among ``size`` sorted distinct values."""
    return np.linspace(0, size - 1, min(count, size))
