"""A tariff's lines as contrasts of an additive model's coefficients, with their intervals.

Write ``η(S)`` for the linear predictor of the row that has chosen levels in the columns ``S``, and
base levels in all others. A table for the columns ``S`` holds::

    Σ (-1)^(|S| - |T|) η(T)     over the subsets T of S

For no column that is ``η`` of the base row; for one, a level's contrast with the base; for two, a
difference of differences. If every term's columns and their subsets have tables, a row's entries
add up to its ``η`` exactly, however the terms are coded.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations
from operator import add
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from distglm._core.typing import Indices, Matrix, Vector
from distglm._data.tables import kind_of
from distglm._formula import Factor
from distglm._linalg.symmetric import Factorisation, Symmetric
from distglm.inference._rating_factors import RatingFactor
from distglm.inference._satterthwaite import wald_df
from distglm.terms._base import Block
from distglm.terms._layout import Layout
from distglm.terms._parametric import CategoryBlock, LinearBlock, ProductBlock
from distglm.terms._random import RandomBlock
from distglm.terms._smooth_block import SmoothBlock

#: A table of more columns than this is one that nobody could read.
_MOST_WAYS = 3
#: Contrasts are formed for so many lines at a time.
_BLOCK = 256
#: A contrast with less than this part along an undetermined direction has none but for rounding.
_UNDETERMINED = 1e-6


def tables_of(layout: Layout) -> list[tuple[Hashable, ...]]:
    """The columns of each table: single ones in the terms' order, then pairs, then triples."""
    found: dict[frozenset[Hashable], tuple[Hashable, ...]] = {}
    for block in layout.blocks:
        is_sum = isinstance(block, LinearBlock)
        for factors in [(f,) for f in block.factors] if is_sum else [block.factors]:
            columns = tuple(dict.fromkeys(label for f in factors for label in f.columns))
            if len(columns) > _MOST_WAYS:
                raise ValueError(
                    f"The term {block.label} joins {len(columns)} columns, which no table can "
                    "show. Pass approximate=True for the nearest tariff of single factors."
                )
            for subset in _subsets(columns) if block.names else ():
                found.setdefault(frozenset(subset), subset)
    return sorted(filter(None, found.values()), key=len)


def _subsets(items: tuple[Any, ...]) -> Iterator[tuple[Any, ...]]:
    for size in range(len(items) + 1):
        yield from combinations(items, size)


def categories_of(block: Block) -> dict[Factor, list[Any]]:
    """The factors that a term takes as categories, with their levels."""
    if isinstance(block, CategoryBlock):
        return {block.factors[0]: block.values}
    if isinstance(block, ProductBlock | RandomBlock):
        pairs = zip(block.factors, block.categories, strict=True)
        return {factor: levels for factor, levels in pairs if levels is not None}
    if isinstance(block, SmoothBlock) and block.by is not None and block.by_levels is not None:
        return {block.by: block.by_levels}
    return {}


def steps_of(layout: Layout, table: pd.DataFrame, column: Hashable) -> tuple[pd.DataFrame, bool]:
    """The categories that the terms make of a column, and whether any takes it as a number."""
    steps, is_curve = {}, False
    for block in layout.blocks:
        for factor in block.factors:
            if factor.columns == (column,):
                values = layout.evaluate(factor, table).iloc[:, 0]
                if factor in categories_of(block) or kind_of(values) != "numeric":
                    steps[factor.text] = values.array
                    continue
            is_curve |= column in factor.columns
    return pd.DataFrame(steps, table.index), is_curve


@dataclass(frozen=True)
class Contrasts:
    """Prices the cells of tables, on the scale of the link."""

    #: An additive model's record, and the rows from which the levels were taken.
    record: Any
    table: pd.DataFrame
    factors: dict[Hashable, RatingFactor]
    level: float
    #: A bootstrap's coefficients (p, n_resamples), if they are to give the intervals.
    draws: Matrix | None

    def __call__(self, columns: tuple[Hashable, ...], cells: Indices) -> pd.DataFrame:
        """``estimate``, ``lower``, ``upper`` and ``is_aliased``, for levels (m, len(columns))."""
        parts = [self._priced(columns, cells[j : j + _BLOCK]) for j in range(0, len(cells), _BLOCK)]
        return pd.concat(parts, ignore_index=True)

    def _rows(self, chosen: dict[Hashable, Indices], n: int) -> pd.DataFrame:
        """Made-up rows with the chosen levels, and base levels elsewhere."""
        rows = self.table.iloc[np.zeros(n, np.intp)].reset_index(drop=True)
        for name, factor in self.factors.items():
            rows[name] = factor.values.iloc[chosen.get(name, np.full(n, factor.base))].array
        return rows

    def _priced(self, columns: tuple[Hashable, ...], cells: Indices) -> pd.DataFrame:
        linear, n = self.record.linear, len(cells)
        lines, unknown = np.zeros((len(linear.state.coef), n)), np.zeros(n)
        for subset in _subsets(tuple(range(len(columns)))):
            rows = self._rows({columns[j]: cells[:, j] for j in subset}, n)
            try:
                (design,) = linear.design(rows)
            except ValueError as error:
                raise ValueError(
                    "A tariff prices every combination of levels, and the model cannot. For nested "
                    "groups, fit a column that names the inner group; or pass approximate=True. "
                    f"The cause, among the combinations: {error}"
                ) from error
            lines += (-1) ** (len(columns) - len(subset)) * design.sums(np.eye(n))
            unknown += self._unknown(rows)
        # A cell with a base level is 1 by definition, which rounding should not blur.
        is_base = (cells == [self.factors[name].base for name in columns]).any(axis=1)
        lines[:, is_base], unknown[is_base] = 0.0, 0.0
        estimate = linear.state.coef @ lines
        ends = self._ends(lines, estimate, unknown)
        is_aliased = (np.abs(self._undetermined.T @ lines) > _UNDETERMINED).any(axis=0)
        lower, upper = np.where(is_aliased, np.nan, np.where(is_base, 0.0, ends))
        found = {"estimate": estimate, "lower": lower, "upper": upper, "is_aliased": is_aliased}
        return pd.DataFrame(found)

    def _unknown(self, rows: pd.DataFrame) -> Vector:
        """The variance that is owed to a new group, or to a value that training never lacked."""
        record, layout = self.record, self.record.layout
        variances = layout.gap_variances(rows, record.coef[:, 0])
        if record.lenient and not record.linear.obstacle:
            variances += record.dispersion * layout.new_group_variances(rows, record.lams)
        return np.asarray(variances)

    def _ends(self, lines: Matrix, estimate: Vector, unknown: Vector) -> Matrix:
        record, linear = self.record, self.record.linear
        tails = np.array([1 - self.level, 1 + self.level]) / 2
        if self.draws is not None:
            return np.asarray(np.quantile(self.draws.T @ lines, tails, axis=0))
        if linear.obstacle:
            return np.full((2, len(estimate)), np.nan)
        variances = record.dispersion * (lines * linear.factor.solve(lines)).sum(axis=0)
        reach = stats.t.ppf(tails[:, None], wald_df(linear, lines.T, record.error_df))
        return np.asarray(estimate + reach * np.sqrt(np.maximum(variances, 0.0) + unknown))

    @cached_property
    def _undetermined(self) -> Matrix:
        """A direction (p, a) for each aliased coefficient, along which no row's ``η`` changes.

        It is that column less its regression on the columns that are free and not penalised.
        """
        record, linear = self.record, self.record.linear
        aliased = linear.picker(np.flatnonzero(record.aliased))
        if not aliased.size:
            return np.asarray(aliased)
        share = 1 / len(self.table)
        gram = reduce(
            add, (X.gram(np.full(len(X.dense), share)) for X in linear.design(self.table))
        )
        shrunk = np.zeros(len(record.free), dtype=bool)
        for block, span in record.layout.placed:
            shrunk[span] = sum((s.shape for s in block.smoothers), bool(block.penalties)) > 0
        ridge = Symmetric.of_diagonal(shrunk * (1 + gram.diagonal), len(gram.dense))
        solved = Factorisation((gram + ridge).masked(record.free)).solve(gram @ aliased)
        sizes = np.sqrt(gram.diagonal[record.aliased])
        return np.asarray((aliased - solved) / np.where(sizes > 0, sizes, 1.0))
