"""Choosing the penalties' common scale along a path, each fit starting from the last."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.messages import progress, warn
from distglm._core.typing import Matrix, Vector
from distglm.exceptions import ConvergenceWarning, SelectionWarning
from distglm.penalties._constraints import Bounds
from distglm.solvers.penalised._folds import Folds
from distglm.solvers.penalised._problem import Problem
from distglm.solvers.penalised._routes import Route
from distglm.solvers.penalised._saturation import Saturation
from distglm.solvers.penalised._solve import Plan
from distglm.solvers.penalised._splitting import Piece, Splitting

#: The table has this column, and chooses by it, if BIC needed correcting at any scale.
CORRECTED_BIC = "bicc"
#: The path has so many scales down to this share of its top: six to a decade, each costing a fit.
_N_SCALES = 25
_DEPTH = 1e-4
#: Penalties of very different strengths lengthen it, but only to this share of its top.
_GREATEST_DEPTH = 1e-10
#: A column this many times larger than the others sets the top alone. The path then goes that much
#: further down, or it would end before it reached them.
_DISPARATE = 30
#: A smooth penalty never reaches zero. Its path starts at this multiple of the information,
#: where about 1 % of a coefficient is left.
_SMOOTH_TOP = 100
#: A path with kinks starts this far above the scale that zeroes all, so that the zeros are exact.
_TOP_MARGIN = 1.05
#: Fits along the path are only compared, so they need fewer digits than the final one.
_PATH_TOLERANCE = 1e-8
#: Criteria this close, relatively, are equal but for the fits' errors; the larger scale wins.
_TIE = 1e-9
#: A path that has come to interpolate ends once its best scale is this many back: half a decade.
_PATIENCE = 3


def choose_scale(route: Route, plan: Plan, criterion: str) -> tuple[float, pd.DataFrame, Matrix]:
    """The best scale, a table of criteria by scale, and the coefficients (scales, p).

    No fit is handed on. A warm start can reach another optimum of the smoothing than a fresh one,
    and the model must be the one that its scale gives.
    """
    limits = replace(plan.limits, tol=max(plan.limits.tol, _PATH_TOLERANCE))
    plan = replace(plan, use_admm=False, limits=limits)
    scales = _scales(route, plan)
    folds = Folds(route, plan) if criterion == "cv" else None
    saturation = Saturation.of(route.problem, route.start.family, plan.dispersion)
    state = route.start
    has_shape = state.family.has_unit_dispersion and state.family.frozen() is not state.family
    coefs: list[Vector] = []
    rows: list[dict[str, Any]] = []

    def values() -> Vector:
        if folds is None:
            return np.array([saturation.corrected_bic(row) for row in rows])
        # Deviances compare only under one shape: that of the least penalised fit.
        return folds.deviances(state.family)

    for scale in progress(scales, "Penalty path"):
        state = route.solve(scale, replace(state, history=()), plan)
        fit = route.describe(scale, state, plan.dispersion)
        row = {**fit.scores, "edf": fit.freedom.sum()}
        if rows and has_shape and folds is not None and saturation.is_exhausted(row):
            warn(
                f"The path stops above penalty_scale={scale:.3g}, where the fit reproduces its "
                "rows and the family's shape cannot be estimated. Give the shape to go further.",
                SelectionWarning,
            )
            break
        converged = (folds is None or folds.fit(scale, state)) and state.converged
        coefs.append(state.coef)
        rows.append(row | {"converged": converged})
        # BIC can rise for long before it falls, and costs no folds, so its path goes further.
        is_late = saturation.is_exhausted if folds is None else saturation.interpolates
        if is_late(rows[-1]) and _is_past_its_best(values()):
            break
    table = pd.DataFrame(rows, pd.Index(scales[: len(rows)], name="penalty_scale"))
    if folds is None and not np.array_equal(values(), table["bic"], equal_nan=True):
        criterion = CORRECTED_BIC
    table[criterion] = values()
    best = _best(values())
    _warn_of(table, criterion, best)
    if folds is None and route.problem.free.sum() > route.problem.n:
        _warn_of_rich_choice(rows[best]["edf"], route.problem.n)
    return float(scales[best]), table, np.array(coefs)


def _best(values: Vector) -> int:
    """The position of the least value; the first, if none is finite."""
    values = np.where(np.isnan(values), np.inf, values)
    least = values.min()
    return int(np.argmax(values <= least + (_TIE * abs(least) if np.isfinite(least) else 0.0)))


def _is_past_its_best(values: Vector) -> bool:
    return _best(values) < len(values) - _PATIENCE and not values[-1] < values[-2]


def _warn_of(table: pd.DataFrame, criterion: str, best: int) -> None:
    name = criterion.upper()
    if best == len(table) - 1:
        text = f"{name} is best at the smallest penalty_scale tried: the penalties may not help."
        warn(text, SelectionWarning)
    elif not table[criterion].iloc[best] < np.inf:
        warn(
            f"{name} has no value at any penalty_scale, so the largest is used. The terms without "
            "a penalty may already fit or separate the rows.",
            SelectionWarning,
        )
    if not table["converged"].iloc[best]:
        warn(
            f"The fits that gave {name} at the chosen penalty_scale did not all converge; see "
            "selection_. Raise max_iter or tol.",
            ConvergenceWarning,
        )


def _warn_of_rich_choice(edf: float, n: int) -> None:
    if edf > n / 2:
        warn(
            f"BIC chose a fit with {edf:.0f} degrees of freedom for {n:,} rows, where it is not "
            "to be trusted: the effects are many, or the response varies more than its family "
            "allows. Use penalty_scale='cv'.",
            SelectionWarning,
        )


def _scales(route: Route, plan: Plan) -> Vector:
    """A geometric grid, from where every penalty has its full effect to where each hardly acts."""
    problem = route.problem
    pieces = [p for p in problem.pieces if p.penalty.strength and not isinstance(p.penalty, Bounds)]
    tops = [_smooth_top(problem, p, route.information) for p in pieces if p.penalty.is_smooth]
    if kinked := [piece for piece in pieces if not piece.penalty.is_smooth]:
        for piece, scale in zip(kinked, route.zeroing_scales(kinked, plan), strict=True):
            tops += [
                _TOP_MARGIN * scale,
                _TOP_MARGIN * scale / _disparity(piece, route.information),
            ]
    tops = [top for top in tops if top > 0] or [1.0]
    high = max(tops)
    # The smooth penalties' tops are inflated, so a path of only those goes that much lower.
    low = max(min(tops) * _DEPTH, high * _GREATEST_DEPTH) * (1 if kinked else 1 / _SMOOTH_TOP)
    extra_decades = np.log10(high * _DEPTH / low)
    return np.geomspace(high, low, _N_SCALES + round(3 * extra_decades))


def _disparity(piece: Piece, information: Vector) -> float:
    """How many times larger its largest column is than a middling one, if `_DISPARATE`; else 1."""
    sizes = np.sqrt(information[np.unique(piece.operator.indices)])
    sizes = sizes[sizes > 0]
    ratio = float(sizes.max() / np.median(sizes)) if len(sizes) else 1.0
    return ratio if ratio > _DISPARATE else 1.0


def _smooth_top(problem: Problem, piece: Piece, information: Vector) -> float:
    """The scale at which a smooth penalty far outweighs the data."""
    alone = Splitting([piece], len(problem.free), problem.q)
    typical = np.median(alone.scales(alone.floored(information)))
    return float(_SMOOTH_TOP * typical / piece.penalty.strength)
