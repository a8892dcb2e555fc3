"""One term of an additive model as numbers: its effect anywhere, with an interval."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from distglm._core.blocks import chunks_of
from distglm._core.typing import Matrix, Vector
from distglm._formula import Factor
from distglm._linalg.design_matrix import DesignMatrix
from distglm.inference import Bootstrap
from distglm.inference._linearised import error_df, multiplier
from distglm.models import GAM
from distglm.plots._rows import Plotted, has_rows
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

    model: GAM
    position: int
    level: float | None = 0.95
    bootstrap: Bootstrap | None = None
    partial_residuals: bool = False

    @property
    def block(self) -> Block:
        return self.model._linear.layout.blocks[self.position]

    @cached_property
    def table(self) -> pd.DataFrame | None:
        """The training rows of positive weight, if the model keeps them."""
        table = self.model._table
        if table is None or not has_rows(self.model):
            return None
        used = Plotted(self.model).used
        return table if used.all() else table[used]

    @cached_property
    def data(self) -> Values:
        """The factors in those rows; none without them."""
        return {} if self.table is None else self.evaluate(self.table)

    def evaluate(self, table: pd.DataFrame) -> Values:
        """The factors in any rows."""
        return {f: self.model._linear.layout.evaluate(f, table) for f in self.block.factors}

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
        return self._design(encoded, centred=True) @ self.model._linear.coef

    def partial(self) -> Vector:
        """The training rows' effects plus their working residuals."""
        residuals = Plotted(self.model).residuals("working")
        parts = [self.of(self.encode(self.data, rows)) for rows in chunks_of(len(residuals))]
        return np.asarray(np.concatenate(parts) + residuals)

    def _design(self, encoded: Matrix | Slots, centred: bool) -> DesignMatrix:
        """The solvers' design with every other term's part, and the intercept's, at zero."""
        layout = self.model._linear.layout
        span, d, q = layout.spans[self.position], layout.d, layout.q
        n = len(encoded.slots if isinstance(encoded, Slots) else encoded)
        dense, raw, levels = np.zeros((n, d)), sparse.csr_array((n, 0)), None
        transform = sparse.csr_array((0, q - d))
        if not isinstance(encoded, Slots):
            # About its mean, or the band would measure the distance from an arbitrary zero.
            centre = self._means()[span] if centred and layout.intercept else 0.0
            dense = (encoded - centre) @ layout.to_user(np.eye(d))[span]
        elif span.stop > q:
            levels = layout._stacked([self.position], [encoded] * len(layout.blocks), n)[0]
        else:
            raw, expand = layout._stacked([self.position], [encoded] * len(layout.blocks), n)
            own = expand if self.block.transform is None else expand @ self.block.transform
            placed = sparse.eye_array(span.stop - span.start, q - d, k=span.start - d, format="csr")
            transform = sparse.csr_array(own @ placed)
        if levels is None:
            levels = sparse.csr_array((n, layout.size - q))
        return DesignMatrix(dense, raw, transform, levels)

    def _means(self) -> Vector:
        """The dense columns' weighted means: for plain ones, their part along the intercept."""
        layout = self.model._linear.layout
        means: Vector = layout._shift.copy()
        means[layout._kept] = layout._triangle[0]
        return means

    def _estimate(self, X: DesignMatrix) -> Estimate:
        model, ends = self.model, None
        values = X @ model._linear.coef
        if self.level is None:
            return Estimate(values, None)
        if self.bootstrap is not None:
            tail = (1 - self.level) / 2
            ends = np.quantile(X @ self.bootstrap._draws, [tail, 1 - tail], axis=1)
        elif not (linear := model._linearised()).obstacle and np.isfinite(model.dispersion_):
            errors = np.sqrt(model.dispersion_ * linear.variances(X))
            ends = values + np.outer([-1, 1], multiplier(self.level, error_df(model)) * errors)
        return Estimate(values, ends)
