"""One term of an additive model as numbers: its effect anywhere, with an interval."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.blocks import chunks_of
from distglm._core.typing import Matrix, Vector
from distglm._formula import Factor
from distglm._linalg.design_matrix import DesignMatrix
from distglm.inference._linearised import multiplier
from distglm.models.additive._record import AdditiveRecord
from distglm.plots._rows import Plotted
from distglm.terms._base import Block, Slots

#: Rows as a term reads them: in its factors' own scale.
Values = Mapping[Factor, pd.DataFrame]


@dataclass(frozen=True)
class Estimate:
    """Effects, and the (2, m) ends of their intervals if they have any."""

    values: Vector
    ends: Matrix | None


@dataclass(frozen=True)
class Effect:
    """The term at ``position`` in the model, and how it is to be shown."""

    record: AdditiveRecord
    position: int
    level: float | None = 0.95
    #: A bootstrap's coefficients, for percentile bands.
    draws: Matrix | None = None
    partial_residuals: bool = False

    @property
    def block(self) -> Block:
        return self.record.layout.blocks[self.position]

    @cached_property
    def table(self) -> pd.DataFrame | None:
        """The training rows of positive weight, if the model keeps them."""
        rows = self.record.rows
        if rows is None or rows.table is None:
            return None
        return rows.table if rows.used.all() else rows.table[rows.used]

    @cached_property
    def data(self) -> Values:
        """The factors in those rows; none without them."""
        return {} if self.table is None else self.evaluate(self.table)

    def evaluate(self, table: pd.DataFrame) -> Values:
        """The factors in any rows."""
        return {f: self.record.layout.evaluate(f, table) for f in self.block.factors}

    def column(self, factor: Factor) -> pd.Series | None:
        """A factor's training values."""
        return self.data[factor].iloc[:, 0] if self.data else None

    def encode(self, values: Values, rows: Any = slice(None)) -> Matrix | Slots:
        """The term's raw columns in some of the rows."""
        return self.block.encode(lambda factor: values[factor].iloc[rows], False)

    def at(self, values: Values) -> Estimate:
        """The effect in these rows."""
        return self._estimate(self._design(self.encode(values), centred=True))

    def coefficients(self) -> Estimate:
        """The coefficients of a term that is no spline."""
        size = len(self.block.names)
        dense = self.block.width is None
        each = np.eye(size) if dense else Slots(np.arange(size)[:, None], np.ones((size, 1)))
        return self._estimate(self._design(each, centred=False))

    def of(self, encoded: Matrix | Slots) -> Vector:
        """The effect of raw columns, without an interval."""
        return self._design(encoded, centred=True) @ self.record.coef[:, 0]

    def partial(self) -> Vector:
        """The training rows' effects plus their working residuals."""
        residuals = Plotted(self.record).residuals("working")
        parts = [self.of(self.encode(self.data, rows)) for rows in chunks_of(len(residuals))]
        return np.asarray(np.concatenate(parts) + residuals)

    def _design(self, encoded: Matrix | Slots, centred: bool) -> DesignMatrix:
        # About its mean, or a line's band would measure the distance from an arbitrary zero.
        return self.record.layout.alone(self.position, encoded, centred)

    def _estimate(self, X: DesignMatrix) -> Estimate:
        record, ends = self.record, None
        values = X @ record.coef[:, 0]
        if self.level is None:
            return Estimate(values, None)
        if self.draws is not None:
            tail = (1 - self.level) / 2
            ends = np.quantile(X @ self.draws, [tail, 1 - tail], axis=1)
        elif not record.linear.obstacle and np.isfinite(record.dispersion):
            errors = np.sqrt(record.dispersion * record.linear.variances(X))
            ends = values + np.outer([-1, 1], multiplier(self.level, record.error_df) * errors)
        return Estimate(values, ends)
