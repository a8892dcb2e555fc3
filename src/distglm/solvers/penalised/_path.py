"""Choosing the penalties' common scale along a path, each fit starting from the last."""

from dataclasses import replace

import numpy as np
import pandas as pd

from distglm._core.messages import progress, warn
from distglm._core.typing import Matrix, Vector
from distglm.exceptions import SelectionWarning
from distglm.penalties._constraints import Bounds
from distglm.solvers._rows import Chunk
from distglm.solvers.penalised._problem import TINY, Problem, State
from distglm.solvers.penalised._solve import Plan, describe, softened, solve
from distglm.solvers.penalised._splitting import Piece, Splitting

#: The path has so many scales down to this share of its top: six to a decade, each costing a fit.
_N_SCALES = 25
_DEPTH = 1e-4
#: Penalties of very different strengths lengthen it, but only to this share of its top.
_GREATEST_DEPTH = 1e-10
#: A smooth penalty never reaches zero. Its path starts at this multiple of the information,
#: where about 1 % of a coefficient is left.
_SMOOTH_TOP = 100
#: A path with kinks starts this far above the scale that zeroes all, so that the zeros are exact.
_TOP_MARGIN = 1.05
#: A strength of this multiple of the whole gradient is taken to hold every kink.
_OVERWHELMING = 1e6
#: More folds train on more of the rows, and cost a whole path each.
_FOLDS = 5
#: Fits along the path are only compared, so they need fewer digits than the final one.
_PATH_TOLERANCE = 1e-8
#: Criteria this close, relatively, are equal but for the fits' errors; the larger scale wins.
_TIE = 1e-9


def _scales(problem: Problem, start: State, plan: Plan) -> Vector:
    """A geometric grid, from where every penalty has its full effect to where each hardly acts."""
    here = problem.expand(softened(problem, start.family, start.coef), start.coef)
    assert here is not None
    pieces = [p for p in problem.pieces if p.penalty.strength and not isinstance(p.penalty, Bounds)]
    tops = [_smooth_top(problem, p, here.hessian.diagonal) for p in pieces if p.penalty.is_smooth]
    if kinked := [piece for piece in pieces if not piece.penalty.is_smooth]:
        tops += _zeroing_scales(replace(problem, pieces=kinked), start, plan, here.gradient)
    tops = [top for top in tops if top > 0] or [1.0]
    high = max(tops)
    # The smooth penalties' tops are inflated, so a path of only those goes that much lower.
    low = max(min(tops) * _DEPTH, high * _GREATEST_DEPTH) * (1 if kinked else 1 / _SMOOTH_TOP)
    extra_decades = np.log10(high * _DEPTH / low)
    return np.geomspace(high, low, _N_SCALES + round(3 * extra_decades))


def _smooth_top(problem: Problem, piece: Piece, information: Vector) -> float:
    """The scale at which a smooth penalty far outweighs the data."""
    alone = Splitting([piece], len(problem.free), problem.q)
    typical = np.median(alone.scales(alone.floored(information)))
    return float(_SMOOTH_TOP * typical / piece.penalty.strength)


def _zeroing_scales(problem: Problem, start: State, plan: Plan, gradient: Vector) -> list[float]:
    """For each piece, just over the least scale that holds all its values at zero.

    One fit is made with everything held. The dual norm of a piece's multipliers is then a
    strength that suffices: for a lasso, the familiar ``max |Xᵀ residuals|``.
    """
    strength = _OVERWHELMING * np.abs(gradient).sum() + TINY
    held = []
    for piece in problem.pieces:
        scale = strength / piece.penalty.strength / abs(piece.operator.data).min()
        held.append(replace(piece, penalty=piece.penalty.scaled(scale)))
    split = solve(replace(problem, pieces=held).at(start.lams), start, plan).split
    assert split is not None
    return [
        _TOP_MARGIN * (penalty.dual_norm(split.multipliers[span]) or 0.0) / penalty.strength
        for penalty, span in problem.splitting.parts
    ]


def _folded(chunk: Chunk, fold: int, held_out: bool) -> Chunk:
    """The chunk with weight only in ``fold`` if ``held_out``, and otherwise only outside it."""
    response = chunk.response
    folds = np.random.default_rng(0).permutation(len(response.y)) % _FOLDS
    weights = response.weights * ((folds == fold) == held_out)
    return replace(chunk, response=replace(response, weights=weights))


def _held_out(
    problem: Problem, start: State, plan: Plan, scales: Vector, states: list[State]
) -> Vector:
    """The cross-validated mean deviance at each scale, under the whole data's smoothing."""
    deviances = np.zeros(len(scales))
    # The deviance is a sum, so the penalties shrink with the share of rows that is used.
    share = 1 - 1 / _FOLDS
    for fold in progress(range(_FOLDS), "Folds"):
        train = replace(problem, rows=problem.rows.map(_folded, fold, False))
        test = replace(problem, rows=problem.rows.map(_folded, fold, True))
        state = start
        for j, (scale, whole) in enumerate(zip(scales, states, strict=True)):
            family, lams = whole.family.frozen(), share * whole.lams
            state = replace(state, family=family, lams=lams, expansion=None, history=())
            state = solve(train.at(lams).scaled(share * scale), state, plan)
            # Deviances compare only under one shape: that of the least penalised fit.
            deviances[j] += test.deviance(states[-1].family, state.coef)
    return deviances / problem.total_weight


def choose_scale(
    problem: Problem, start: State, plan: Plan, criterion: str
) -> tuple[float, State, pd.DataFrame, Matrix]:
    """The best scale, its fit, a table of criteria by scale, and the coefficients (scales, p)."""
    limits = replace(plan.limits, tol=max(plan.limits.tol, _PATH_TOLERANCE))
    quick = replace(plan, use_admm=False, limits=limits)
    scales = _scales(problem, start, quick)
    state = start
    states, rows = [], []
    for scale in progress(scales, "Penalty path"):
        scaled = problem.scaled(scale)
        state = solve(scaled, replace(state, history=()), quick)
        fit = describe(scaled, state, plan.dispersion)
        states.append(replace(state, expansion=None))
        rows.append({**fit.scores, "edf": fit.freedom.sum(), "converged": state.converged})
    table = pd.DataFrame(rows, pd.Index(scales, name="penalty_scale"))
    if criterion == "cv":
        table["cv"] = _held_out(problem, start, quick, scales, states)
    values = table[criterion].fillna(np.inf).to_numpy()
    best = int(np.argmax(values <= values.min() + _TIE * abs(values.min())))
    if best == len(scales) - 1:
        warn(
            f"{criterion.upper()} is best at the smallest penalty_scale tried: the penalties may "
            "not help.",
            SelectionWarning,
        )
    coefs = np.array([state.coef for state in states])
    return float(scales[best]), replace(states[best], history=()), table, coefs
