"""A formula applied to data: the response, the offset, and the rows that can be used."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from distglm._formulas import Evaluator, Factor, Formula, side_by_side
from distglm._messages import count, listing, warn
from distglm._tables import as_table, codes, kind_of, levels_of, numbers, text_flags
from distglm._typing import Data, Mask, Vector
from distglm.exceptions import DataWarning
from distglm.models._response import RowIndex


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

    def _term(self, factors: tuple[Factor, ...], table: pd.DataFrame) -> pd.DataFrame:
        parts = [self.evaluate(factor, table) for factor in factors]
        if len(parts) == 1:
            return parts[0]
        groups = [p.iloc[:, 0] for p in parts if kind_of(p.iloc[:, 0]) in ("nominal", "ordinal")]
        products: dict[str, Any] = {"": 1.0}
        for part in parts:
            if kind_of(part.iloc[:, 0]) in ("numeric", "boolean"):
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
            found, missing = codes(cells, levels), np.where(cells.isna(), np.nan, 0.0)
            products = {
                f"{left}:{name}[{level}]": values * (found == code) + missing
                for left, values in products.items()
                for code, level in enumerate(levels)
            }
        return pd.DataFrame(products, index=table.index)

    def _spelt(self, column: pd.Series) -> pd.Series:
        """Each level as training spelt it: 1.0 in new data is the level 1."""
        levels = self.levels.setdefault(f"levels of {column.name}", levels_of(column))
        spellings = np.array([*map(str, levels), "(unseen)", None], dtype=object)
        return pd.Series(spellings[codes(column, levels)], column.index, dtype="string")

    def offsets(self, table: pd.DataFrame, replaced: bool) -> list[Factor]:
        """The formula's, and the named one if ``table`` has it and it is not ``replaced``."""
        factors = list(self.formula.offsets)
        if not replaced and self.named_offset is not None:
            if set(self.named_offset.columns(table.columns)) <= set(table.columns):
                factors.append(self.named_offset)
        return factors

    def offset(self, table: pd.DataFrame, given: Vector | None) -> tuple[Vector, bool]:
        """The new rows' offset, and whether a part of it is lacking."""
        if given is not None and self.formula.offsets and not self.outer_offset:
            raise ValueError("The formula's offset() is taken from the new data; do not pass one.")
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
        cls, text: str, table: pd.DataFrame, inputs: dict[str, Data], unusable: Unusable | None
    ) -> "Reader":
        columns = table.columns
        named = {key: Factor.named(v, columns) for key, v in inputs.items() if isinstance(v, str)}
        formula = Formula.parse(
            text, columns, [name for f in named.values() for name in f.columns(columns)]
        )
        design = Design(
            formula, named.get("offset"), inputs.get("offset") is not None, text_flags(table)
        )
        return cls(
            design,
            inputs,
            named,
            unusable,
        )

    def __call__(self, table: pd.DataFrame) -> tuple[Sample, list[Hashable]]:
        """The usable rows, and the columns for which the others were dropped."""
        columns = _per_row(self.design, table, self.inputs, self.named)
        if self.unusable is None:
            return Sample(self.design, table, columns, table.index[:0]), []
        parts = [self.unusable(self.design, table), *(part.isna() for part in columns.values())]
        gaps = pd.concat(parts, axis=1).astype(bool)
        keep: Mask = ~gaps.any(axis=1).to_numpy()
        if not keep.all():
            columns = {key: part[keep] for key, part in columns.items()}
        sample = Sample(
            self.design, table if keep.all() else table[keep], columns, table.index[~keep]
        )
        return sample, list(gaps.columns[gaps.any().to_numpy()])


def report_dropped(n_dropped: int, n: int, culprits: list[Hashable]) -> None:
    """Warn of rows with missing values, or refuse if that is all of them."""
    names = listing(dict.fromkeys(culprits))
    if n_dropped == n:
        raise ValueError(f"No row can be used: each lacks a value in {names}.")
    if n_dropped:
        warn(
            f"Dropped {n_dropped:,} of {count(n, 'row')} for missing values in {names}.",
            DataWarning,
        )


def read_sample(text: str, data: Data, inputs: dict[str, Data], unusable: Unusable) -> Sample:
    """Evaluate a formula's response in memory, and drop the rows that cannot be used."""
    if data is None:
        raise ValueError("A formula needs data: pass the table that holds its columns.")
    table = as_table(data)
    sample, culprits = Reader.of(text, table, inputs, unusable)(table)
    report_dropped(len(sample.dropped), len(table), culprits)
    return sample


def _per_row(
    design: Design, table: pd.DataFrame, inputs: dict[str, Data], named: dict[str, Factor]
) -> dict[str, pd.DataFrame]:
    formula = design.formula
    columns = {}
    for key, values in inputs.items():
        if key in named:
            columns[key] = design.evaluate(named[key], table)
        elif isinstance(values, int | float):
            columns[key] = pd.DataFrame({key: values}, index=table.index)
        elif values is not None:
            columns[key] = RowIndex(table.index, aligned=True, strict=False).table(key, values)
    if formula.response and "y" in columns:
        raise ValueError(f"The formula {formula.text!r} already names the response; do not pass y.")
    if formula.response:
        columns["y"] = side_by_side(design.evaluate, formula.response, table)
    elif "y" not in columns:
        raise ValueError(f"The formula {formula.text!r} has no response. Write 'y ~ ...'.")
    if formula.offsets:
        total = design.evaluate.total(formula.offsets, table)
        outer = numbers(columns["offset"].iloc[:, 0], finite=False) if "offset" in columns else 0.0
        columns["offset"] = pd.DataFrame({"offset": total + outer}, index=table.index)
    return columns
