"""One term of an additive model as numbers: its effect anywhere, with an interval."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.blocks import chunks_of
from distglm._core.messages import quote
from distglm._core.typing import Indices, Matrix, Vector
from distglm._formula import Factor
from distglm._linalg.design_matrix import DesignMatrix
from distglm.inference._classes import class_of
from distglm.inference._linearised import multiplier
from distglm.inference._prediction import means_at
from distglm.models.additive._record import AdditiveRecord
from distglm.plots._rows import Plotted
from distglm.plots._term_scale import Exposure, ResponseScale, exposure_of
from distglm.terms._base import Block, Slots
from distglm.terms._parametric import CategoryBlock, ProductBlock
from distglm.terms._random import RandomBlock

#: Rows as a term reads them: in its factors' own scale.
Values = Mapping[Factor, pd.DataFrame]


@dataclass(frozen=True)
class Estimate:
    """Effects, and the (2, m) ends of their intervals if they have any."""

    values: Vector
    ends: Matrix | None

    def through(self, monotone: Callable[[Matrix], Matrix]) -> "Estimate":
        """On another scale, which may reverse the ends."""
        ends = None if self.ends is None else np.sort(monotone(self.ends), axis=0)
        return Estimate(monotone(self.values), ends)

    def take(self, points: Indices) -> "Estimate":
        """At some of the points."""
        return Estimate(self.values[points], None if self.ends is None else self.ends[:, points])


@dataclass(frozen=True)
class Effect:
    """The term at ``position`` in the model, and how it is to be shown."""

    record: AdditiveRecord
    position: int
    level: float | None = 0.95
    #: A bootstrap's coefficients, for percentile bands.
    draws: Matrix | None = None
    partial_residuals: bool = False
    #: None for the link's scale.
    scale: ResponseScale | None = None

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

    @cached_property
    def exposure(self) -> Exposure | None:
        """That of the training rows, if the model keeps them."""
        return exposure_of(self.record)

    @property
    def has_levels(self) -> bool:
        """Whether each row has the effect of one coefficient, as in a category."""
        if isinstance(self.block, ProductBlock | RandomBlock):
            return all(levels is not None for levels in self.block.categories)
        return isinstance(self.block, CategoryBlock)

    @cached_property
    def row_levels(self) -> Indices:
        """The coefficient of each training row, in a term that `has_levels`."""
        encoded = self.encode(self.data)
        assert isinstance(encoded, Slots)
        return encoded.slots[:, 0]

    @cached_property
    def level_exposure(self) -> Vector | None:
        """The total exposure of each of those coefficients, if the model keeps its rows."""
        if self.exposure is None:
            return None
        totals = np.bincount(self.row_levels, self.exposure.amounts, len(self.block.names))
        return np.asarray(totals, np.float64)

    @property
    def is_relative(self) -> bool:
        """Whether the heights are relativities."""
        return self.scale is not None and self.scale.is_relative

    @cached_property
    def base_level(self) -> int | None:
        """The level that a category's relativities are against: the one of most exposure."""
        if not (self.is_relative and isinstance(self.block, CategoryBlock)):
            return None
        if (sizes := self.level_exposure) is None:
            sizes = self.record.layout.calibration.means[self.position]
        # As in a tariff, never the level of missing values, which comes after the known ones.
        return int(np.argmax(sizes[: len(self.block.values) or 1]))

    @cached_property
    def _shift(self) -> Vector | None:
        """The line that is added to the term: less its reference, or plus the other terms."""
        if self.scale is None:
            return None
        if not self.is_relative:
            return self.scale.others(self.position)
        if self.base_level is None:
            return -self.scale.average(self.position)
        base = Slots(np.array([[self.base_level]]), np.ones((1, 1)))
        return -self._design(base, centred=False).sums(np.ones(1))

    @cached_property
    def neutral(self) -> float:
        """The height that stands for no effect."""
        if self.scale is None or self.is_relative:
            return float(self.is_relative)
        line = self.scale.others(self.position) + self.scale.average(self.position)
        return float(means_at(self.record.family, line @ self.record.coef)[0])

    @property
    def label(self) -> str:
        """What the vertical axis measures."""
        if self.scale is None:
            link = str(self.record.family.link)
            return "Effect" if link == "identity" else f"Effect ({link} scale)"
        if self.is_relative:
            return "Relativity"
        is_binomial = self.record.family.is_binomial
        return "Probability" if is_binomial else f"Fitted {self.record.response_name}"

    def slope_label(self, usual: str, unit: object) -> str:
        """What the axis of `slopes` and `coefficients` measures, ``usual`` on the link's scale."""
        if self.is_relative:
            return f"Relativity per unit of {unit}"
        link = str(self.record.family.link)
        return usual if self.scale is None or link == "identity" else f"{usual} ({link} scale)"

    @property
    def class_caption(self) -> str | None:
        """The class that the model is of, if its response had labels."""
        labels = self.record.reading.labels
        if self.scale is None or labels is None or labels[0] is None:
            return class_of(self.record)
        # A joint model has other classes too, which this probability leaves out.
        return f"{quote(labels[1])}, given {quote(labels[0])} or {quote(labels[1])}"

    @property
    def captions(self) -> list[str]:
        """What heights on the response scale are measured against."""
        if self.scale is None:
            return []
        if self.base_level is not None:
            lines = [f"1 at the base level, {self.block.levels[self.base_level]}"]
        elif self.is_relative:
            lines = ["1 at the term's average effect"]
        else:
            offset = ", offset 0" if self.record.reading.has_offset else ""
            lines = [f"Other terms at their average effect{offset}"]
        # Then this panel is not the whole effect of its columns, though it looks like it.
        others = [block for block in self.record.layout.blocks if block is not self.block]
        if sharing := [block.label for block in others if _columns(block) & _columns(self.block)]:
            lines.append(f"Excludes the part in {', '.join(sharing)}")
        return lines

    def at(self, values: Values) -> Estimate:
        """The heights in these rows."""
        return self._heights(self._design(self.encode(values), centred=True))

    def levels(self) -> Estimate:
        """The height of each level, in a term that `has_levels`."""
        heights = self._heights(self._each_coefficient())
        if self.base_level is not None and heights.ends is not None:
            # Its variance cancels only to within rounding.
            heights.ends[:, self.base_level] = 1.0
        return heights

    def coefficients(self) -> Estimate:
        """The coefficients of a term that is no spline, as in `slopes`."""
        return self._per_unit(self._each_coefficient())

    def slopes(self, values: Values) -> Estimate:
        """The effect as the coefficient of a number: on the link's scale, or as a relativity."""
        return self._per_unit(self._design(self.encode(values), centred=True))

    def of(self, encoded: Matrix | Slots) -> Vector:
        """The heights of raw columns, without an interval."""
        values = self._design(encoded, centred=True) @ self.record.coef[:, 0]
        if self._shift is None:
            return values
        return self._inverse_link(values + self._shift @ self.record.coef[:, 0])

    @cached_property
    def partial(self) -> Vector:
        """The training rows' heights plus their working residuals.

        A relativity is multiplied by one plus the residual, which is observed over fitted.
        """
        residuals = Plotted(self.record).residuals("working")
        parts = [self.of(self.encode(self.data, rows)) for rows in chunks_of(len(residuals))]
        heights = np.concatenate(parts)
        return np.asarray(heights * (1 + residuals) if self.is_relative else heights + residuals)

    def _design(self, encoded: Matrix | Slots, centred: bool) -> DesignMatrix:
        # About its mean, or a line's band would measure the distance from an arbitrary zero.
        return self.record.layout.alone(self.position, encoded, centred)

    def _each_coefficient(self) -> DesignMatrix:
        size = len(self.block.names)
        dense = self.block.width is None
        each = np.eye(size) if dense else Slots(np.arange(size)[:, None], np.ones((size, 1)))
        return self._design(each, centred=False)

    def _heights(self, X: DesignMatrix) -> Estimate:
        estimate = self._estimate(X, self._shift)
        return estimate if self.scale is None else estimate.through(self._inverse_link)

    def _per_unit(self, X: DesignMatrix) -> Estimate:
        estimate = self._estimate(X, None)
        return estimate.through(self._inverse_link) if self.is_relative else estimate

    def _inverse_link(self, eta: Matrix) -> Matrix:
        family = self.record.family
        # A relativity is no mean, so it may exceed a binomial family's range.
        return family.link.inverse(eta) if self.is_relative else means_at(family, eta)

    def _estimate(self, X: DesignMatrix, shift: Vector | None) -> Estimate:
        """``(x + shift) @ coef`` for each row ``x``, on the link's scale.

        With ``V`` the coefficients' covariance, its variance is
        ``xᵀVx + 2 xᵀV shift + shiftᵀV shift``, so that ``X`` can stay sparse.
        """
        record, ends = self.record, None

        def times(coef: Matrix) -> Matrix:
            return X @ coef if shift is None else X @ coef + shift @ coef

        values = times(record.coef[:, 0])
        if self.level is None:
            return Estimate(values, None)
        if self.draws is not None:
            tail = (1 - self.level) / 2
            ends = np.quantile(times(self.draws), [tail, 1 - tail], axis=1)
        elif not record.linear.obstacle and np.isfinite(record.dispersion):
            variances = record.linear.variances(X)
            if shift is not None:
                solved = record.linear.factor.solve(shift)
                variances = np.maximum(variances + 2 * (X @ solved) + shift @ solved, 0.0)
            errors = np.sqrt(record.dispersion * variances)
            ends = values + np.outer([-1, 1], multiplier(self.level, record.error_df) * errors)
        return Estimate(values, ends)


def _columns(block: Block) -> set[Hashable]:
    return {column for factor in block.factors for column in factor.columns}
