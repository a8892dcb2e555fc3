"""The tables in an additive model's summary."""

import numpy as np
import pandas as pd

from distglm.inference._coefficients import coefficient_tests
from distglm.inference._record import FitRecord
from distglm.inference._summary import Table, figure, p_value_text
from distglm.inference._terms import lacking_rows, table_of_tests
from distglm.terms._layout import Layout
from distglm.terms._random import RandomBlock

#: A term with more coefficients than this is left to the table of terms.
_MOST_LISTED = 30
#: Beyond this many coefficients a term's Wald test would make a summary slow.
_MOST_TESTED = 1500


def summary_tables(record: FitRecord, layout: Layout, lams: pd.Series) -> list[Table]:
    """The coefficients that mean something alone, and every term."""
    tested = record.linear.obstacle is None and record.df_residual > 0
    tables = _coefficients(record, layout, tested), _terms(record, layout, lams, tested)
    return [table for table in tables if len(table.cells)]


def _coefficients(record: FitRecord, layout: Layout, tested: bool) -> Table:
    linear = record.linear
    listed = np.arange(layout.size) < layout.intercept
    for block, span in layout.placed:
        listed[span] = block.is_listed and len(block.names) <= _MOST_LISTED
    rows = np.flatnonzero(listed[linear.shown] & ~linear.aliased)
    estimates = pd.Series(linear.estimate[rows], np.array(linear.names, dtype=object)[rows])
    cells = pd.DataFrame({"Estimate": estimates.apply(figure, digits=5)})
    if tested and len(rows):
        found = coefficient_tests(record, rows).set_axis(cells.index)
        cells["Std. error"] = found["std_error"].apply(figure, digits=4)
        cells["z" if record.known_dispersion else "t"] = found["statistic"].apply(figure, digits=4)
        cells["p-value"] = found["p_value"].map(p_value_text)
    return Table("Coefficients", cells)


def _terms(record: FitRecord, layout: Layout, lams: pd.Series, tested: bool) -> Table:
    parts, caption = record.linear.terms, "Terms"
    blocks = {label: block for block in layout.blocks for label, _ in block.curves()}
    cells = pd.DataFrame(
        {"edf": [f"{round(p.edf, 6) + 0.0:.2f}" for p in parts.values()]}, list(parts)
    )
    if record.family.is_exponential and (deviations := _deviations(record, layout, lams)):
        cells["Std. dev."] = [deviations.get(block.label, "") for block in blocks.values()]
    if tested and parts:
        quick = {
            label: part
            for label, part in parts.items()
            if len(part.own) <= _MOST_TESTED or part.kind not in ("plain", "smooth")
        }
        found = table_of_tests(record, quick).reindex(cells.index)
        name = "Chi-square" if record.known_dispersion else "F"
        cells[name] = found["statistic"].apply(figure, digits=4)
        cells["p-value"] = found["p_value"].map(p_value_text)
        if lacking_rows(record):
            caption += " (a test of a distance or a random effect needs the training rows)"
        if len(quick) < len(parts):
            caption += " (the largest are left to term_tests)"
    held = [", ".join(map(str, [*b.penalties, *b.constraints])) for b in blocks.values()]
    if any(held):
        cells["Penalty or constraint"] = held
    if any(notes := [block.note for block in blocks.values()]):
        cells["Note"] = notes
    return Table(caption, cells)


def _deviations(record: FitRecord, layout: Layout, lams: pd.Series) -> dict[str, str]:
    """Each random effect's standard deviation, ``√(dispersion / lam)``."""
    owners = [block for block in layout.blocks for _ in block.smoothers]
    return {
        block.label: figure(np.sqrt(record.dispersion / lam) if lam else np.inf, 4)
        for block, lam in zip(owners, lams, strict=True)
        if isinstance(block, RandomBlock)
    }
