"""The tables in an additive model's summary."""

import numpy as np
import pandas as pd

from distglm.inference._coefficients import contrast
from distglm.inference._record import FitRecord
from distglm.inference._summary import Table, figure
from distglm.inference._tests import term_tests
from distglm.terms._layout import Layout

#: A term with more coefficients than this is left to the table of terms.
_MOST_LISTED = 30
#: Beyond this many coefficients the tests would make a summary slow.
_MOST_TESTED = 1500


def _p_value(value: float) -> str:
    return "< 1e-16" if value < 1e-16 else figure(value, 3)


def summary_tables(record: FitRecord, layout: Layout, term_edf: pd.Series) -> list[Table]:
    """The coefficients that mean something alone, and every term."""
    linear, known = record.linear, record.known_dispersion
    tested = linear.obstacle is None and layout.size <= _MOST_TESTED and record.df_residual > 0
    listed = np.arange(layout.size) < layout.intercept
    for block, span in layout.placed:
        listed[span] = block.has_plain_coefficients and len(block.names) <= _MOST_LISTED
    rows = np.flatnonzero(listed[linear.shown] & ~linear.aliased)
    estimates = pd.Series(linear.estimate[rows], np.array(linear.names, dtype=object)[rows])
    cells = pd.DataFrame({"Estimate": estimates.apply(figure, digits=5)})
    if tested and len(rows):
        found = contrast(record, np.eye(len(linear.names))[rows]).set_axis(cells.index)
        cells["Std. error"] = found["std_error"].apply(figure, digits=4)
        cells["z" if known else "t"] = found["statistic"].apply(figure, digits=4)
        cells["p-value"] = found["p_value"].map(_p_value)
    terms = term_edf.map("{:.2f}".format).to_frame("edf")
    if tested and len(terms):
        found = term_tests(record)
        terms["Chi-square" if known else "F"] = found["statistic"].apply(figure, digits=4)
        terms["p-value"] = found["p_value"].map(_p_value)
    held = [", ".join(map(str, [*block.penalties, *block.constraints])) for block in layout.blocks]
    if any(held):
        terms["Penalty or constraint"] = held
    tables = Table("Coefficients", cells), Table("Terms", terms)
    return [table for table in tables if len(table.cells)]
