"""Linear terms, categories, and their interactions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from distglm._core.messages import quote, warn
from distglm._core.typing import Matrix
from distglm._data.tables import kind_of, numbers, plain_numbers
from distglm._formula import Factor
from distglm._formula.factor import joined
from distglm.exceptions import DataWarning
from distglm.penalties import FusedLasso, Penalty
from distglm.penalties._structured import steps
from distglm.terms._base import Block, Read, Slots, Term, level_codes, listed
from distglm.terms._source import Source, complete


def is_category(sample: pd.DataFrame) -> bool:
    """Booleans are not: as numbers they already are their treatment coding."""
    return kind_of(sample.iloc[:, 0]) in ("nominal", "ordinal")


def is_whole_flag(factor: Factor, sample: pd.DataFrame, has_margin: bool) -> bool:
    """Whether a boolean in an interaction needs both its levels, as in R's ``g + x:flag``."""
    return not (has_margin or factor.legacy) and kind_of(sample.iloc[:, 0]) == "boolean"


def _values(table: pd.DataFrame) -> Matrix:
    if (plain := plain_numbers(table)) is not None:
        return plain
    return np.column_stack([numbers(complete(column)) for _, column in table.items()])


@dataclass(kw_only=True)
class LinearBlock(Block):
    """Columns of numbers, side by side."""

    def encode(self, read: Read, lenient: bool) -> Matrix:
        return np.hstack([_values(read(factor)) for factor in joined(self.factors)])


class Linear(Term):
    """A coefficient for each of one or more numeric columns.

    Parameters
    ----------
    columns : str, int or list
        Several in one term can share a `distglm.penalties.GroupLasso`.
    penalty : Penalty or list of Penalty, optional
    constraint : str, (float, float) or list, optional
        ``"nonnegative"`` or ``"increasing"``, ``"nonpositive"`` or ``"decreasing"``, or the
        lower and upper bounds of each coefficient (None for no bound).
    """

    def __init__(
        self,
        columns: Any,
        *,
        penalty: Penalty | Sequence[Penalty] | None = None,
        constraint: Any = None,
    ) -> None:
        self.columns = columns
        self.penalty = penalty
        self.constraint = constraint

    def columns_read(self) -> list[Any]:
        return listed(self.columns)

    def build(self, source: Source) -> Block:
        factors = tuple(map(source.factor, self.columns_read()))
        samples = [source.sample(factor) for factor in joined(factors)]
        for sample in samples:
            for j, dtype in enumerate(sample.dtypes):
                if dtype.kind not in "iuf" and is_category(sample.iloc[:, [j]]):
                    name = quote(sample.columns[j])
                    raise ValueError(f"Column {name} holds categories. Use Categorical.")
        constraints = self._read_constraints(self.constraint, (0, 1), "a line has no curvature")
        if constraints and max(c.lower for c in constraints) > min(c.upper for c in constraints):
            raise ValueError(f"No coefficient satisfies constraint={self.constraint!r}.")
        return LinearBlock(
            label=" + ".join(str(factor.text) for factor in factors),
            factors=factors,
            names=[str(name) for sample in samples for name in sample.columns],
            penalties=self._read_penalties(self.penalty, ("any", "separate")),
            constraints=constraints,
        )


@dataclass(kw_only=True)
class CategoryBlock(Block):
    """An indicator for each level."""

    values: list[Any]

    @property
    def levels(self) -> Sequence[Any]:
        return self.values

    def encode(self, read: Read, lenient: bool) -> Slots:
        found, unseen = level_codes(read(self.factors[0]).iloc[:, 0], self.values, lenient)
        return Slots(found[:, None], (~unseen)[:, None].astype(np.float64), unseen=unseen)

    def bounded(self, order: int) -> Any:
        """The effects, their steps ``βⱼ₊₁ - βⱼ``, or the changes in the slope between levels."""
        size = len(self.values)
        if order == 0 or size <= order:
            return sparse.eye_array(size if order == 0 else 0, size, format="csr")
        if order == 1:
            return steps(size)
        numeric = all(isinstance(value, Real) for value in self.values)
        gaps = np.diff(np.array(self.values, dtype=np.float64)) if numeric else np.ones(size - 1)
        return steps(size - 1) @ sparse.diags_array(1 / gaps) @ steps(size)


class Categorical(Term):
    """An effect for each level of a column.

    Without a penalty or a constraint, the first level is the reference, and has no coefficient.
    Otherwise every level has one. If the penalties and constraints concern only the differences
    between levels, as `distglm.penalties.FusedLasso` does, the first level's is fixed at zero.

    Parameters
    ----------
    column : str or int
        Levels are in the order of a pandas category, and otherwise sorted.
    penalty : Penalty or list of Penalty, optional
    constraint : str, (float, float) or list, optional
        Bounds on the effects, or ``"increasing"``, ``"decreasing"``, ``"convex"`` or
        ``"concave"`` over the ordered levels (convex in their values, if they are numbers).
    """

    def __init__(
        self,
        column: Any,
        *,
        penalty: Penalty | Sequence[Penalty] | None = None,
        constraint: Any = None,
    ) -> None:
        self.column = column
        self.penalty = penalty
        self.constraint = constraint

    def columns_read(self) -> list[Any]:
        return [self.column]

    def build(self, source: Source) -> Block:
        factor = source.factor(self.column)
        penalties = self._read_penalties(self.penalty, ("any", "separate", "levels"))
        constraints = self._read_constraints(self.constraint, (0, 1, 2), "")
        levels = source.levels(factor)
        for penalty in penalties:
            levels = levels + penalty.more_levels(levels)
        in_order = any(isinstance(penalty, FusedLasso) for penalty in penalties)
        in_order |= any(bounds.order for bounds in constraints)
        column = source.sample(factor).iloc[:, 0]
        if in_order and kind_of(column) == "nominal" and column.dtype != "category":
            warn(
                f"The levels of {quote(column.name)} are taken in alphabetical order. Make the "
                "column a pandas Categorical to state their order.",
                DataWarning,
            )
        # Adding a constant to every level changes nothing that only compares levels.
        anchored = any(p.needs != "levels" and p.strength for p in penalties)
        anchored |= any(bounds.order == 0 for bounds in constraints)
        return CategoryBlock(
            label=str(factor.text),
            factors=(factor,),
            names=[f"{factor.text}[{level}]" for level in levels],
            width=len(levels),
            values=levels,
            reference=[] if anchored else [0],
            shows_reference=bool(penalties or constraints),
            penalties=penalties,
            constraints=constraints,
        )


@dataclass(kw_only=True)
class ProductBlock(Block):
    """The Kronecker product of the factors' columns or indicators, row by row."""

    #: For each factor its levels, or None if it is numeric.
    categories: list[list[Any] | None]

    def encode(self, read: Read, lenient: bool) -> Matrix | Slots:
        parts = [read(factor) for factor in self.factors]
        n = len(parts[0])
        slots, values, unseen = np.zeros((n, 1), np.intp), np.ones((n, 1)), np.zeros(n, bool)
        for part, levels in zip(parts, self.categories, strict=True):
            if levels is None:
                new = _values(part)
                values = (values[:, :, None] * new[:, None, :]).reshape(n, -1)
                slots = (slots[:, :, None] * new.shape[1] + np.arange(new.shape[1])).reshape(n, -1)
            else:
                found, novel = level_codes(part.iloc[:, 0], levels, lenient)
                slots = slots * len(levels) + found[:, None]
                unseen |= novel
        if self.width is None:
            return values
        return Slots(slots, values * ~unseen[:, None], unseen=unseen)


class Interaction(Term):
    """A formula's product of factors.

    As in R, a category whose margin is in the model is coded by treatment, and any other by all
    its levels.
    """

    def __init__(self, factors: tuple[Factor, ...], has_margin: tuple[bool, ...]) -> None:
        self.factors = factors
        self.has_margin = has_margin

    def columns_read(self) -> list[Any]:
        return list(self.factors)

    def build(self, source: Source) -> Block:
        categories, options = [], []
        for factor, has_margin in zip(self.factors, self.has_margin, strict=True):
            sample = source.sample(factor)
            levels = source.levels(factor) if is_category(sample) else None
            if is_whole_flag(factor, sample, has_margin):
                levels = [False, True]
            names = sample.columns if levels is None else [f"{factor.text}[{v}]" for v in levels]
            reference = 0 if levels is not None and has_margin else None
            options.append([(str(name), j == reference) for j, name in enumerate(names)])
            categories.append(levels)
        cells = list(product(*options))
        block = ProductBlock(
            label=":".join(str(factor.text) for factor in self.factors),
            factors=self.factors,
            names=[":".join(name for name, _ in cell) for cell in cells],
            categories=categories,
            reference=[j for j, cell in enumerate(cells) if any(dropped for _, dropped in cell)],
        )
        return replace(block, width=len(cells)) if any(categories) else block
