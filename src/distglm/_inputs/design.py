"""A formula applied to data: the response, the offset, and the rows that can be used."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.messages import count, listing, warn
from distglm._core.typing import Data, Mask, Vector
from distglm._data.levels import codes, levels_of
from distglm._data.tables import as_table, kind_of, numbers, require_columns, text_flags
from distglm._formula import Evaluator, Factor, Formula, side_by_side
from distglm._inputs.response import RowIndex
from distglm.exceptions import DataWarning
from distglm.terms._parametric import is_category, is_whole_flag

#: A response that the caller computed in float32 is still the formula's.
_FLOAT32_ROUNDING = 1e-6


@dataclass
class Design:
    """What a model fitted by formula needs to read new data."""

    formula: Formula
    #: The ``offset`` argument, if it named a column or an expression.
    named_offset: Factor | None = None
    #: Whether an offset came from outside the formula.
    outer_offset: bool = False
    #: The training data's columns, and whether each held text.
    columns: dict[Hashable, bool] = field(default_factory=dict)
    evaluate: Evaluator = field(default_factory=Evaluator)
    levels: dict[str, list[Any]] = field(default_factory=dict)

    def predictors(self, table: pd.DataFrame) -> pd.DataFrame:
        """One column for each term, of its own type, for a metric to measure."""
        blocks = [self._term(term, table) for term in self.formula.terms]
        return pd.concat(blocks, axis=1) if blocks else pd.DataFrame({"1": 1.0}, index=table.index)

    @property
    def needed(self) -> tuple[Hashable, ...]:
        """The columns that the formula reads to predict, in its own order."""
        factors = [*(f for term in self.formula.terms for f in term), *self.formula.offsets]
        return tuple(dict.fromkeys(label for factor in factors for label in factor.columns))

    def response(self, table: pd.DataFrame) -> pd.DataFrame:
        """The formula's left side."""
        return side_by_side(self.evaluate, self.formula.response, table)

    def _term(self, factors: tuple[Factor, ...], table: pd.DataFrame) -> pd.DataFrame:
        parts = [self.evaluate(factor, table) for factor in factors]
        if len(parts) == 1:
            return parts[0]
        groups = []
        products: dict[str, Any] = {"": 1.0}
        for is_group, part in zip(self._are_groups(factors, parts), parts, strict=True):
            if is_group:
                groups.append(part.iloc[:, 0])
            else:
                products = {
                    f"{left}:{right}".lstrip(":"): values * numbers(column)
                    for left, values in products.items()
                    for right, column in part.items()
                }
        if groups:
            cells = self._spelt(groups[0])
            for group in groups[1:]:
                cells = cells + ":" + self._spelt(group)
            name = ":".join(str(group.name) for group in groups)
            if len(groups) == len(parts):
                return cells.to_frame(name)
            levels = self.levels.setdefault(name, levels_of(cells))
            found = codes(cells, levels)
            missing = np.where(cells.isna(), np.nan, 0.0)
            products = {
                f"{left}:{name}[{level}]": values * (found == code) + missing
                for left, values in products.items()
                for code, level in enumerate(levels)
            }
        return pd.DataFrame(products, index=table.index)

    def _are_groups(self, term: tuple[Factor, ...], parts: list[pd.DataFrame]) -> list[bool]:
        """Which factors of an interaction are categories. New rows' types do not change that."""
        if term[0].legacy:
            return [f"levels of {part.columns[0]}" in self.levels for part in parts]
        found = [
            is_category(part) or is_whole_flag(factor, part, self.formula.has_margin(term, factor))
            for factor, part in zip(term, parts, strict=True)
        ]
        return self.levels.setdefault(f"groups of {[factor.text for factor in term]}", found)

    def _spelt(self, column: pd.Series) -> pd.Series:
        """Each level as training spelt it: 1.0 in new data is the level 1."""
        levels = self.levels.setdefault(f"levels of {column.name}", levels_of(column))
        spellings = np.array([*map(str, levels), "(unseen)", None], dtype=object)
        return pd.Series(spellings[codes(column, levels)], column.index, dtype="string")

    def offsets(self, table: pd.DataFrame, replaced: bool) -> list[Factor]:
        """The formula's, and the named one if ``table`` has it and it is not ``replaced``."""
        factors = list(self.formula.offsets)
        if not replaced and self.named_offset is not None:
            if set(self.named_offset.columns) <= set(table.columns):
                factors.append(self.named_offset)
        return factors

    def offset(self, table: pd.DataFrame, given: Vector | None) -> tuple[Vector, bool]:
        """The new rows' offset, and whether a part of it is lacking."""
        if given is not None and self.formula.offsets and not self.outer_offset:
            raise ValueError(
                "The formula's offset() is taken from the new data; do not pass one. For rates, "
                "pass offset=0."
            )
        factors = self.offsets(table, given is not None)
        lacking = self.outer_offset and given is None and self.named_offset not in factors
        total = RowIndex(table.index).offset(self.evaluate.total(factors, table))
        return (total if given is None else total + given), lacking


@dataclass(frozen=True)
class Sample:
    """The usable rows of the data, and their per-row inputs by argument name."""

    design: Design
    table: pd.DataFrame
    inputs: dict[str, Any]
    dropped: pd.Index


Unusable = Callable[[Design, pd.DataFrame], pd.DataFrame]


@dataclass(frozen=True)
class Reader:
    """A formula with its per-row inputs: ``y`` unless it has one, ``sample_weight`` and so on.

    Each is values, or the name of a column. ``unusable`` marks the predictors' cells that cost a
    row; without it no row is dropped.
    """

    design: Design
    inputs: dict[str, Data]
    named: dict[str, Factor]
    unusable: Unusable | None

    @classmethod
    def of(
        cls,
        text: str,
        table: pd.DataFrame,
        inputs: dict[str, Data],
        unusable: Unusable | None,
        binomial: bool,
    ) -> "Reader":
        columns = table.columns
        named = {key: Factor.named(v, columns) for key, v in inputs.items() if isinstance(v, str)}
        reserved = [label for factor in named.values() for label in factor.columns]
        formula = Formula.parse(text, columns, reserved, binomial=binomial)
        require_columns(table, [label for factor in formula.removed for label in factor.wanted])
        has_offset = inputs.get("offset") is not None
        design = Design(formula, named.get("offset"), has_offset, text_flags(table))
        return cls(design, inputs, named, unusable)

    def __call__(self, table: pd.DataFrame) -> tuple[Sample, list[Hashable]]:
        """The usable rows, and the columns for which the others were dropped."""
        columns = _per_row(self.design, table, self.inputs, self.named)
        if self.unusable is None:
            return Sample(self.design, table, columns, table.index[:0]), []
        parts = [self.unusable(self.design, table), *(part.isna() for part in columns.values())]
        return _complete(self.design, table, columns, parts)


def series_label(argument: str) -> str:
    """The column under which a Dask series that was passed as ``argument`` joins its frame."""
    return f"<{argument}>"


def report_dropped(n_dropped: int, n: int, culprits: list[Hashable]) -> None:
    """Warn of rows with missing values, or refuse if that is all of them."""
    names = listing(dict.fromkeys(culprits))
    if n_dropped == n:
        raise ValueError(f"No row can be used: each lacks a value in {names}.")
    if n_dropped:
        rows = count(n, "row")
        warn(f"Dropped {n_dropped:,} of {rows} for missing values in {names}.", DataWarning)


def read_sample(
    text: str, data: Data, inputs: dict[str, Data], unusable: Unusable, binomial: bool
) -> Sample:
    """Evaluate a formula's response in memory, and drop the rows that cannot be used."""
    if data is None:
        raise ValueError("A formula needs data: pass the table that holds its columns.")
    table = as_table(data)
    sample, culprits = Reader.of(text, table, inputs, unusable, binomial)(table)
    report_dropped(len(sample.dropped), len(table), culprits)
    return sample


def read_scored(
    design: Design, table: pd.DataFrame, inputs: dict[str, Data], gaps: pd.DataFrame
) -> Sample:
    """New rows with their responses, less those that a fit would have dropped.

    ``gaps`` marks the predictors' missing cells. A ``y`` that is given has the last word.
    """
    columns = {}
    for key, values in inputs.items():
        if isinstance(values, str):
            columns[key] = design.evaluate(Factor.named(values, table.columns), table)
        elif np.ndim(values):
            columns[key] = RowIndex(table.index).table(key, values)
    if "y" not in columns and design.formula.response:
        columns["y"] = design.response(table)
    offsets = design.offsets(table, inputs["offset"] is not None)
    parts = [*columns.values(), *(design.evaluate(factor, table) for factor in offsets)]
    sample, culprits = _complete(design, table, columns, [gaps, *(part.isna() for part in parts)])
    report_dropped(len(sample.dropped), len(table), culprits)
    return replace(sample, inputs=inputs | sample.inputs)


def _complete(
    design: Design, table: pd.DataFrame, columns: dict[str, Any], parts: list[pd.DataFrame]
) -> tuple[Sample, list[Hashable]]:
    """The rows that none of ``parts`` marks, and the columns that marked the others."""
    gaps = pd.concat(parts, axis=1).astype(bool)
    keep: Mask = ~gaps.any(axis=1).to_numpy()
    if not keep.all():
        columns = {key: part[keep] for key, part in columns.items()}
    sample = Sample(design, table if keep.all() else table[keep], columns, table.index[~keep])
    return sample, list(gaps.columns[gaps.any().to_numpy()])


def require_same_response(formula: Formula, response: pd.DataFrame, y: pd.DataFrame) -> None:
    """``y`` may repeat a formula's response, since scikit-learn's scorers need it."""

    def is_same(a: pd.Series, b: pd.Series) -> bool:
        if {kind_of(a), kind_of(b)} <= {"numeric", "boolean"}:
            first, second = numbers(a, finite=False), numbers(b, finite=False)
            return np.allclose(first, second, rtol=_FLOAT32_ROUNDING, atol=0, equal_nan=True)
        levels = levels_of(a)
        return np.array_equal(codes(a, levels), codes(b, levels))

    pairs = ((response.iloc[:, j], y.iloc[:, j]) for j in range(y.shape[1]))
    if response.shape != y.shape or not all(is_same(a, b) for a, b in pairs):
        raise ValueError(
            f"The formula {formula.text!r} already names the response, and y differs from it. "
            "Pass the same values, or do not pass y."
        )


def _warn_if_sum_is_meant(formula: Formula, response: pd.DataFrame) -> None:
    """R would add a binomial ``a + b``, which makes sense only if it is a proportion."""
    if len(formula.response) == 2 and not any(is_category(response[[n]]) for n in response):
        total = sum(numbers(column, finite=False) for _, column in response.items())
        if not np.any(total > 1) and np.any(total < 1 - _FLOAT32_ROUNDING):
            first, second = (factor.text for factor in formula.response)
            warn(
                f"{first} + {second} is read as successes and failures. To say which is meant, "
                f"write cbind({first}, {second}) or I({first} + {second}).",
                DataWarning,
            )


def _per_row(
    design: Design, table: pd.DataFrame, inputs: dict[str, Data], named: dict[str, Factor]
) -> dict[str, pd.DataFrame]:
    formula = design.formula
    columns = {}
    for key, values in inputs.items():
        if key in named:
            columns[key] = design.evaluate(named[key], table)
            if named[key].text == series_label(key):
                columns[key] = columns[key].set_axis([key], axis=1)
        elif isinstance(values, int | float):
            columns[key] = pd.DataFrame({key: values}, index=table.index)
        elif values is not None:
            columns[key] = RowIndex(table.index, aligned=True, strict=False).table(key, values)
    if formula.response:
        response = design.response(table)
        if "y" in columns:
            require_same_response(formula, response, columns["y"])
        _warn_if_sum_is_meant(formula, response)
        columns["y"] = response
    elif "y" not in columns:
        raise ValueError(f"The formula {formula.text!r} has no response. Write 'y ~ ...'.")
    if formula.offsets:
        total = design.evaluate.total(formula.offsets, table)
        outer = numbers(columns["offset"].iloc[:, 0], finite=False) if "offset" in columns else 0.0
        columns["offset"] = pd.DataFrame({"offset": total + outer}, index=table.index)
    return columns
