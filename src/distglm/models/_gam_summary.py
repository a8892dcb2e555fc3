"""The tables in an additive model's summary."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from distglm.inference._coefficients import contrast
from distglm.inference._summary import Table, figure
from distglm.inference._tests import term_tests

if TYPE_CHECKING:
    from distglm.models._gam import GAM

#: A term with more coefficients than this is left to the table of terms.
_MOST_LISTED = 30
#: Beyond this many coefficients the tests would make a summary slow.
_MOST_TESTED = 1500


def _p_value(value: float) -> str:
    return "< 1e-16" if value < 1e-16 else figure(value, 3)


def tables(model: "GAM") -> list[Table]:
    """The coefficients that mean something alone, and every term."""
    linear, layout = model._linearised(), model._linear.layout
    tested = linear.obstacle is None and layout.size <= _MOST_TESTED and model.df_residual_ > 0
    listed = np.arange(layout.size) < layout.intercept
    for block, span in zip(layout.blocks, layout.spans, strict=True):
        listed[span] = block.has_plain_coefficients and len(block.names) <= _MOST_LISTED
    rows = np.flatnonzero(listed[linear.shown] & ~linear.aliased)
    estimates = pd.Series(linear.estimate[rows], np.array(linear.names, dtype=object)[rows])
    cells = pd.DataFrame({"Estimate": estimates.map(lambda value: figure(value, 5))})
    if tested and len(rows):
        found = contrast(model, np.eye(len(linear.names))[rows]).set_axis(cells.index)
        cells["Std. error"] = found["std_error"].map(lambda value: figure(value, 4))
        cells["z" if model._known_dispersion else "t"] = found["statistic"].map(
            lambda v: figure(v, 4)
        )
        cells["p-value"] = found["p_value"].map(_p_value)
    terms = model.term_edf_.map("{:.2f}".format).to_frame("edf")
    if tested and len(terms):
        found = term_tests(model)
        terms["Chi-square" if model._known_dispersion else "F"] = found["statistic"].map(
            lambda v: figure(v, 4)
        )
        terms["p-value"] = found["p_value"].map(_p_value)
    held = [", ".join(map(str, [*block.penalties, *block.constraints])) for block in layout.blocks]
    if any(held):
        terms["Penalty or constraint"] = held
    return [
        Table(name, table)
        for name, table in (("Coefficients", cells), ("Terms", terms))
        if len(table)
    ]
