"""Smooth terms: cubic splines, and their tensor products."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from distglm._core.arguments import integer, pair
from distglm._core.messages import count, quote, warn
from distglm._core.typing import Matrix, Vector
from distglm._data.tables import numbers
from distglm._formula import Factor
from distglm.exceptions import DataWarning
from distglm.geometry._rounding import NEGLIGIBLE
from distglm.penalties import Penalty
from distglm.terms._base import (
    Block,
    Read,
    Slots,
    Smoother,
    Term,
    level_codes,
    listed,
    smoothing_of,
)
from distglm.terms._cubic import Cubic
from distglm.terms._parametric import is_category
from distglm.terms._source import Source, complete

#: With no more distinct values than this, a row stores only which of them it has.
_FEW_VALUES = 200


def _kron(parts: Sequence[Any]) -> Any:
    return reduce(np.kron, parts)


@dataclass(kw_only=True)
class SmoothBlock(Block):
    """A product of cubic bases: once for each level of ``by``, or times it if it is a number."""

    margins: list[Cubic]
    by: Factor | None = None
    by_levels: list[Any] | None = None
    #: The transform of one curve.
    single: Matrix
    has_plain_coefficients = False

    @property
    def is_centred(self) -> bool:
        return self.by is None or self.by_levels is not None

    def encode(self, read: Read, lenient: bool) -> Slots:
        columns = [numbers(complete(read(f).iloc[:, 0])) for f in self.factors[: len(self.margins)]]
        n, width = len(columns[0]), len(self.single)
        if len(columns) == 1 and self.by is None and n > 10 * _FEW_VALUES:
            which, distinct = pd.factorize(columns[0])
            if len(distinct) <= _FEW_VALUES:
                slots, values = self.margins[0].entries(distinct)
                starts = slots.shape[1] * np.arange(len(distinct) + 1)
                shape = (len(distinct), width)
                expand = sparse.csr_array((values.ravel(), slots.ravel(), starts), shape)
                return Slots(which[:, None], np.ones((n, 1)), expand)
        slots, values = self.margins[0].entries(columns[0])
        for margin, x in zip(self.margins[1:], columns[1:], strict=True):
            more_slots, more_values = margin.entries(x)
            slots = (slots[:, :, None] * margin.width + more_slots[:, None, :]).reshape(n, -1)
            values = (values[:, :, None] * more_values[:, None, :]).reshape(n, -1)
        if self.by is None:
            return Slots(slots, values)
        by = read(self.by).iloc[:, 0]
        if self.by_levels is None:
            return Slots(slots, values * numbers(complete(by))[:, None])
        found, unseen = level_codes(by, self.by_levels, lenient)
        return Slots(slots + width * found[:, None], values * ~unseen[:, None], unseen=unseen)

    @property
    def transform(self) -> Matrix:
        return np.asarray(linalg.block_diag(*[self.single] * len(self.by_levels or [None])))

    def centred(self, means: Vector) -> Self:
        """Each basis function less its mean; ``one`` is the constant 1 in raw columns."""
        if not self.is_centred:
            return self
        one = _kron([np.tile([1.0, 0.0], len(margin.knots)) for margin in self.margins])
        overall = means.reshape(-1, len(self.single)).sum(axis=0)
        return replace(self, single=self.single - np.outer(one, overall @ self.single))

    def bounded(self, order: int) -> Matrix:
        rows = self.margins[0].bounded(order) @ self.single
        # The constant cancels in a slope, but for rounding.
        rows[np.abs(rows) < NEGLIGIBLE * np.abs(rows).max(axis=1, keepdims=True, initial=0.0)] = 0.0
        return np.asarray(linalg.block_diag(*[rows] * len(self.by_levels or [None])))


class _Smooth(Term):
    """Built alike for one margin or several."""

    by: Any
    dof: Any
    lam: Any

    def _margin(self, source: Source, factor: Factor, k: Any, cyclic: Any) -> Cubic:
        name = quote(factor.text)
        sample = source.sample(factor)
        if is_category(sample) or sample.shape[1] > 1:
            raise ValueError(f"{self!r} needs a column of numbers, which {name} is not.")
        size = integer("k", k, 4 if cyclic else 3)
        knots = source.knots(factor, size)
        if len(knots) < size:
            values = count(len(knots), "distinct value")
            message = f"{name} has {values}, so its spline has that many knots, not {size}."
            warn(message, DataWarning)
        if cyclic not in (True, False):
            low, high = pair("cyclic", cyclic)
            if not low <= knots[0] <= knots[-1] <= high:
                raise ValueError(f"{name} has values outside its period {cyclic!r}.")
            knots = np.r_[low, knots[1:-1], high]
        if cyclic and len(knots) < 4:
            raise ValueError(f"A cyclic spline needs four distinct values of {name}.")
        return Cubic(knots, bool(cyclic))

    def _smooth(
        self, source: Source, name: str, factors: list[Factor], margins: list[Cubic]
    ) -> SmoothBlock:
        """The basis ``B₁ ⊗ B₂ ⊗ ...``, with a penalty for each curve and margin.

        The penalty along the first margin is ``S₁ ⊗ I ⊗ ...``, for its diagonal roughness ``S₁``.
        """
        label = f"{name}({', '.join(str(factor.text) for factor in factors)})"
        by = None if self.by is None else source.factor(self.by)
        levels = source.levels(by) if by is not None and is_category(source.sample(by)) else None
        # The constant is the intercept's, unless the curve multiplies a number.
        kept = slice(int(by is None or levels is not None), None)
        single = _kron([margin.transform for margin in margins])[:, kept]
        shapes = [
            _kron([m.roughness if m is own else np.ones(len(m.roughness)) for m in margins])[kept]
            for own in margins
        ]
        whole = label if by is None else f"{label}:{by.text}"
        curves = [whole] if levels is None else [f"{whole}[{level}]" for level in levels]
        lams = self.lam if np.ndim(self.lam) else [self.lam] * len(margins)
        if len(lams) != len(margins):
            needed = count(len(margins), "margin")
            raise ValueError(f"lam has {len(lams)} values, but {label} has {needed}.")
        size = single.shape[1]
        n_unpenalised = int((np.sum(shapes, axis=0) == 0).sum())
        smoothers = []
        for j, curve in enumerate(curves):
            span = slice(j * size, (j + 1) * size)
            for factor, shape, lam in zip(factors, shapes, lams, strict=True):
                fixed = smoothing_of(lam, self.dof, n_unpenalised, size, label)
                padded = np.pad(shape, (span.start, len(curves) * size - span.stop))
                which = curve if len(margins) == 1 else f"{curve} along {factor.text}"
                if shape.any():
                    smoothers.append(Smoother(which, padded, span, **fixed))
        return SmoothBlock(
            label=whole,
            factors=(*factors, *([] if by is None else [by])),
            names=[f"{curve}.{j + 1}" for curve in curves for j in range(size)],
            width=len(single) * len(curves),
            smoothers=smoothers,
            margins=margins,
            by=by,
            by_levels=levels,
            single=single,
            penalties=self._read_penalties(self.penalty, ("any",)),
        )


class Spline(_Smooth):
    """A natural cubic spline, penalised by ``lam / 2 * ∫ f''²``: mgcv's ``bs="cr"``.

    The knots are evenly spaced quantiles of the distinct values. The curve has a weighted mean
    of zero in training, and goes on in a straight line beyond the end knots.

    Parameters
    ----------
    column : str or int
    k : int, default=10
        The number of knots.
    cyclic : bool or (float, float), default=False
        Join the ends smoothly: those of the data, or of this period, such as ``(0, 24)``.
    by : str or int, optional
        A category, for one centred curve for each level (add the category as a term too); or a
        number, which the curve then multiplies.
    dof, lam : float, optional
        Fix the smoothing by the curve's degrees of freedom (1 is a straight line), or directly.
    penalty : Ridge, GroupLasso or list, optional
        On the curve's values at the knots, about their mean. `GroupLasso` can remove the curve.
    constraint : str, (float, float) or list, optional
        ``"increasing"``, ``"decreasing"``, ``"convex"`` and ``"concave"`` hold everywhere.
        Bounds on the curve hold between the end knots.
    """

    def __init__(
        self,
        column: Any,
        k: int = 10,
        *,
        cyclic: bool | tuple[float, float] = False,
        by: Any = None,
        dof: float | None = None,
        lam: float | None = None,
        penalty: Penalty | Sequence[Penalty] | None = None,
        constraint: Any = None,
    ) -> None:
        self.column = column
        self.k = k
        self.cyclic = cyclic
        self.by = by
        self.dof = dof
        self.lam = lam
        self.penalty = penalty
        self.constraint = constraint

    def columns_read(self) -> list[Any]:
        return [self.column] if self.by is None else [self.column, self.by]

    def build(self, source: Source) -> Block:
        factor = source.factor(self.column)
        margin = self._margin(source, factor, self.k, self.cyclic)
        block = self._smooth(source, "s", [factor], [margin])
        orders = (0,) if self.cyclic else (0, 1, 2)
        why = "only a constant is both that and cyclic"
        block.constraints = self._read_constraints(self.constraint, orders, why)
        for bounds in block.constraints:
            if bounds.order == 0 and block.is_centred and not bounds.lower < 0 < bounds.upper:
                raise ValueError(
                    f"The constraint {bounds!r} has no meaning on {block.label}: a spline is "
                    "centred, so its bounds must lie on both sides of zero."
                )
        return block


class Tensor(_Smooth):
    """A smooth surface: the product of a spline basis for each column, like mgcv's ``te``.

    It includes the columns' main effects, and has one smoothing parameter for each direction.

    Parameters
    ----------
    columns, second : list, or str or int
        A list of two or more columns, or just two as ``Tensor("lon", "lat")``.
    k : int or sequence of int, default=5
        The knots of each margin.
    cyclic : bool or sequence, default=False
        For each margin, as for `Spline`.
    by, dof, penalty
        As for `Spline`.
    lam : float or sequence of float, optional
        For each margin.
    constraint : None
        A surface takes no constraint.
    """

    def __init__(
        self,
        columns: Any,
        second: Any = None,
        *,
        k: int | Sequence[int] = 5,
        cyclic: Any = False,
        by: Any = None,
        dof: float | None = None,
        lam: float | Sequence[float] | None = None,
        penalty: Penalty | Sequence[Penalty] | None = None,
        constraint: None = None,
    ) -> None:
        self.columns = columns
        self.second = second
        self.k = k
        self.cyclic = cyclic
        self.by = by
        self.dof = dof
        self.lam = lam
        self.penalty = penalty
        self.constraint = constraint

    def _margins(self) -> list[Any]:
        return listed(self.columns) + ([] if self.second is None else [self.second])

    def columns_read(self) -> list[Any]:
        return self._margins() + ([] if self.by is None else [self.by])

    def build(self, source: Source) -> Block:
        self._read_constraints(self.constraint, (), "constraints are for one-dimensional terms")
        factors = [source.factor(column) for column in self._margins()]
        sizes, cyclic = (
            v if isinstance(v, list | tuple) else [v] * len(factors) for v in (self.k, self.cyclic)
        )
        if not len(factors) == len(sizes) == len(cyclic) >= 2:
            raise ValueError(f"{self!r} needs two or more columns, and one k and cyclic for each.")
        margins = [self._margin(source, *each) for each in zip(factors, sizes, cyclic, strict=True)]
        return self._smooth(source, "te", factors, margins)
