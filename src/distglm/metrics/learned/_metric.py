"""The learned distance as a metric that any model can take."""

from typing import Self

import numpy as np
import pandas as pd

from distglm._core.messages import count, quote, warn
from distglm._core.typing import Data, Indices, Mask, Matrix
from distglm.exceptions import DataWarning
from distglm.metrics._base import Encoded, Metric
from distglm.metrics.learned._columns import ColumnPart
from distglm.metrics.learned._space import Space
from distglm.metrics.learned._variogram import Variogram


class LearnedDistance(Metric):
    """The ``metric_`` of a fitted `AdaptiveDBGLM`.

    Its square is the prior variance of the difference between two rows' linear predictors, in
    units of the response's overall spread. It is Euclidean. It reads what the adaptive model
    read, and fitting it on other rows leaves its weights as they were learned.
    """

    allows_missing = True

    def __init__(self, space: Space, variogram: Variogram) -> None:
        self.space = space
        self.variogram = variogram

    def __repr__(self) -> str:
        return f"<{self.name} distance>"

    @property
    def name(self) -> str:
        return f"learned {self.space.source}"

    @property
    def is_euclidean(self) -> bool:
        return True

    @property
    def reads_matrix(self) -> bool:
        return self.space.matrix is not None

    def as_training_table(self, X: Data) -> pd.DataFrame:
        if self.space.matrix is None:
            return super().as_training_table(X)
        rows = self.space.matrix.locate(X, self.name)
        return pd.DataFrame(rows.points, rows.labels, self.space.matrix.column_labels)

    def fit(self, X: Data, y: object = None) -> Self:
        return self.holding(self.locate(X))

    def holding(self, rows: Encoded) -> Self:
        """The metric, fitted on rows that are encoded already."""
        self.columns, self.training = self.space.columns, rows
        return self

    def fit_kept(self, X: Data, keep: Mask) -> Encoded | None:
        rows = self.locate(X)
        self.holding(rows[np.flatnonzero(keep)])
        return None if keep.all() else rows[np.flatnonzero(~keep)]

    def locate(self, X: Data, owner: str | None = None) -> Encoded:
        return self.located(self.space.read(X, owner or self.name))

    def located(self, rows: pd.DataFrame | Encoded) -> Encoded:
        """`locate` for rows that are checked already."""
        for part in self.space.parts:
            if not isinstance(part, ColumnPart):
                continue
            if gaps := part.count_new_gaps(rows):
                warn(
                    f"Column {quote(part.name)} has {count(gaps, 'missing value')}, and had none "
                    "when the distance was learned. Its median is used, and intervals there are "
                    "too narrow.",
                    DataWarning,
                )
            if strays := part.count_strays(rows):
                warn(
                    f"Column {quote(part.name)} has {count(strays, 'value')} far beyond those that "
                    "the distance was learned on. Its effect is not carried so far, and intervals "
                    "there are too narrow.",
                    DataWarning,
                )
        labels = rows.labels if isinstance(rows, Encoded) else rows.index
        return Encoded(self.space.encode(rows), labels)

    def unusable(self, table: pd.DataFrame) -> pd.DataFrame:
        metrics = [] if self.space.matrix else [group.metric for group in self.space.groups]
        table = self.space.columns.select(table, self.name)
        gaps = [metric.unusable(table[list(metric.columns.names)]) for metric in metrics]
        return pd.concat([table.iloc[:, :0], *gaps], axis=1)

    def _between(self, points: Matrix, others: slice | Indices) -> Matrix:
        return 2 * self.variogram.between(points, self.training.points[others])
