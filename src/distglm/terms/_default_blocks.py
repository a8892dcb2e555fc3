"""The blocks of a model that has neither formula nor terms. All of them take missing values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd

from distglm._core.messages import count
from distglm._core.typing import Matrix, Vector
from distglm._data.levels import MISSING, UNSEEN, codes
from distglm._data.tables import numbers
from distglm.terms._base import Block, Read, Slots, level_codes
from distglm.terms._cubic import Cubic
from distglm.terms._parametric import CategoryBlock
from distglm.terms._warp import Warp

#: What the effect of a missing value is called.
GAP = "(missing)"


@dataclass(kw_only=True)
class DefaultBlock(Block):
    """One column's effect."""

    #: The training rows that had no value.
    n_gaps: int = 0

    @property
    def has_gap_effect(self) -> bool:
        """Whether the last coefficient is that of a gap. If not, a gap has the average effect."""
        return self.n_gaps > 0

    def unusable(self, values: pd.DataFrame) -> pd.DataFrame:
        return values.iloc[:, :0]

    @property
    def note(self) -> str:
        which = "own" if self.has_gap_effect else "average"
        return f"{which} effect for {count(self.n_gaps, 'missing value')}" if self.n_gaps else ""

    def gap_variances(self, read: Read, coef: Vector) -> Vector | float:
        if self.has_gap_effect or not self.names:
            return 0.0
        return np.asarray(read(self.factors[0]).iloc[:, 0].isna() * self._variance(coef))

    def _variance(self, coef: Vector) -> float:
        """Of the effect over the training rows."""
        return 0.0


@dataclass(kw_only=True)
class IdleBlock(DefaultBlock):
    """A column from which nothing can be learnt. It has no coefficients."""

    reason: str

    @property
    def note(self) -> str:
        return f"left out: {self.reason}"

    def encode(self, read: Read, lenient: bool) -> Matrix:
        return np.empty((len(read(self.factors[0])), 0))


@cache
def even_spline(n_knots: int) -> Cubic:
    """The basis on a `Warp`'s scores."""
    return Cubic(np.linspace(0.0, 1.0, n_knots))


@dataclass(kw_only=True)
class CurveBlock(DefaultBlock):
    """A line in a column of numbers, plus a spline in its scores, plus an effect for its gaps.

    The raw columns are the spline's, the line, and an indicator of a gap. The line and the spline
    are centred over the rows that have a value, and are zero in the others.
    """

    warp: Warp
    n_knots: int
    #: The `transform`.
    single: Matrix
    #: The covariance of the real columns over the training rows that have a value.
    covariance: Matrix
    has_plain_coefficients = False

    def encode(self, read: Read, lenient: bool) -> Slots:
        return raw_entries(numbers(read(self.factors[0]).iloc[:, 0]), self.warp, self.n_knots)

    @property
    def has_gap_effect(self) -> bool:
        return bool(self.single[-1].any())

    @property
    def is_listed(self) -> bool:
        """A column of two values has a slope and no spline."""
        return len(self.warp.nodes) <= 2

    @property
    def transform(self) -> Matrix:
        return self.single

    def centred(self, means: Vector) -> Self:
        # The spline's values at its knots add up to one in every row that has a value.
        present = np.r_[np.tile([1.0, 0.0], self.n_knots), 0.0, 0.0]
        single = self.single - np.outer(present, means[:-1] @ self.single[:-1] / (means @ present))
        if self.has_gap_effect:
            single[:, -1] = -means[-1] * present
            single[-1, -1] = 1 - means[-1]
        return replace(self, single=single)

    def _variance(self, coef: Vector) -> float:
        return float(coef @ self.covariance @ coef)


def raw_entries(x: Vector, warp: Warp, n_knots: int) -> Slots:
    """The raw columns of a `CurveBlock`."""
    is_gap, spline = np.isnan(x), even_spline(n_knots)
    x = np.where(is_gap, warp.low, x)
    slots, values = spline.entries(warp.score(x))
    values[is_gap] = 0.0
    last = np.where(is_gap, 1.0, warp.line(x))
    return Slots(np.column_stack([slots, spline.width + is_gap]), np.column_stack([values, last]))


@dataclass(kw_only=True)
class ShrunkBlock(DefaultBlock, CategoryBlock):
    """An effect for every level of a category, under a ridge whose strength is chosen."""

    #: Each coefficient's share of the training rows' weight, once it is `centred`.
    shares: Vector

    @property
    def levels(self) -> Sequence[Any]:
        return [*self.values, GAP] if self.n_gaps else self.values

    def encode(self, read: Read, lenient: bool) -> Slots:
        column = read(self.factors[0]).iloc[:, 0]
        found = codes(column, self.values)
        if not lenient and (found == UNSEEN).any():
            level_codes(column[found != MISSING], self.values, lenient)
        if self.n_gaps:
            found = np.where(found == MISSING, len(self.values), found)
        values = (found >= 0).astype(np.float64)
        return Slots(np.maximum(found, 0)[:, None], values[:, None], unseen=found < 0)

    def centred(self, means: Vector) -> Self:
        return replace(self, shares=means)

    def new_group_variances(self, read: Read, lams: Vector) -> Vector:
        is_new = codes(read(self.factors[0]).iloc[:, 0], self.values) == UNSEEN
        return np.asarray(is_new / (lams[0] * self.smoothers[0].shape[0]))

    def _variance(self, coef: Vector) -> float:
        return float(self.shares @ (coef - self.shares @ coef) ** 2)
