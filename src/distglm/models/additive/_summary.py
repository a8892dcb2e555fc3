"""What an additive model says of its fit: warnings, and its summary's facts and tables."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from distglm._core.messages import count, listing, warn
from distglm.exceptions import ConvergenceWarning, DataWarning, SeparationWarning
from distglm.inference._coefficients import contrast
from distglm.inference._summary import Facts, Table, figure
from distglm.inference._tests import term_tests
from distglm.solvers._edges import edge_warning
from distglm.solvers.penalised._solve import Solution
from distglm.terms._distance import DistanceBlock

if TYPE_CHECKING:
    from distglm.models.additive._gam import GAM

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


def structure(model: "GAM") -> Facts:
    """The summary's lines on smoothing, approximations and penalties."""
    facts = {"Effective degrees of freedom": f"{model.edf_:.2f}"}
    blocks = model._linear.layout.blocks
    if any(s.lam is None and s.dof is None for block in blocks for s in block.smoothers):
        facts["Smoothing"] = model.smoothing.upper()
    facts |= {
        b.label: b.approximation for b in blocks if isinstance(b, DistanceBlock) and b.approximation
    }
    if any(block.penalties for block in blocks):
        chosen = (
            f", chosen by {model.penalty_scale.upper()}"
            if isinstance(model.penalty_scale, str)
            else ""
        )
        facts["Penalty scale"] = figure(model.penalty_scale_, 4) + chosen
    return facts


def warn_of(model: "GAM", solution: Solution) -> None:
    """Give the warnings that a fit calls for."""
    state, family = solution.state, model.family_
    if model.aliased_:
        warn(
            f"Aliased with earlier columns, and set to zero: {listing(model.aliased_)}.",
            DataWarning,
        )
    if solution.n_separated:
        warn(
            f"There is separation: the fitted mean of {count(solution.n_separated, 'row')} "
            "runs to the edge of its range. Predictions are finite but overconfident; a Ridge "
            "penalty would help.",
            SeparationWarning,
        )
    if solution.on_edge:
        warn(edge_warning(family), ConvergenceWarning)
    if not (state.converged or solution.n_separated):
        warn(
            f"The fit did not converge in {count(model.n_iter_, 'step')}. Raise max_iter or tol.",
            ConvergenceWarning,
        )
    elif not (state.tuned or solution.n_separated):
        warn(
            "The smoothing parameters did not settle. Fix them with dof= or lam=.",
            ConvergenceWarning,
        )
