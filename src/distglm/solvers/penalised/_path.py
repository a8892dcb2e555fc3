"""Choosing the penalties' common scale along a path, each fit starting from the last."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.messages import progress, warn
from distglm._core.typing import Matrix, Vector
from distglm.exceptions import SelectionWarning
from distglm.penalties._constraints import Bounds
from distglm.solvers._rows import Chunk
from distglm.solvers.penalised._problem import Problem, State
from distglm.solvers.penalised._solve import Plan, describe, softened, solve
from distglm.solvers.penalised._splitting import Splitting

_N_SCALES, _DEPTH, _FOLDS = 25, 1e-4, 5


def _scales(problem: Problem, start: State, plan: Plan) -> Vector:
    """From where every penalty has done all it can, down to where each hardly acts."""
    here = problem.expand(softened(problem, start.family, start.coef), start.coef)
    assert here is not None
    tops: list[Any] = []
    sharp = []
    for piece in problem.pieces:
        if isinstance(piece.penalty, Bounds) or not piece.penalty.strength:
            continue
        if piece.penalty.is_smooth:
            alone = Splitting([piece], len(problem.free), problem.q)
            tops.append(
                100
                * np.median(alone.scales(alone.floored(here.hessian.diagonal)))
                / piece.penalty.strength
            )
        else:
            sharp.append(piece)
    if sharp:
        # At a strength that holds everything, the multipliers tell the least that would.
        force = 1e6 * np.abs(here.gradient).sum() + 1e-300
        rigid = replace(
            problem,
            pieces=[
                replace(
                    p,
                    penalty=p.penalty.scaled(
                        force / p.penalty.strength / abs(p.operator.data).min()
                    ),
                )
                for p in sharp
            ],
        )
        split = solve(rigid.at(start.lams), start, plan).split
        assert split is not None
        for piece, (_, span) in zip(sharp, rigid.splitting.parts, strict=True):
            tops.append(
                1.05
                * (piece.penalty.dual_norm(split.multipliers[span]) or 0.0)
                / piece.penalty.strength
            )
    tops = [top for top in tops if top > 0] or [1.0]
    low = max(min(tops) * _DEPTH, max(tops) * _DEPTH**2.5) * (1 if sharp else 0.01)
    return np.geomspace(max(tops), low, _N_SCALES + round(3 * np.log10(max(tops) * _DEPTH / low)))


def _folded(chunk: Chunk, fold: int, held_out: bool) -> Chunk:
    response = chunk.response
    folds = np.random.default_rng(0).permutation(len(response.y)) % _FOLDS
    return replace(
        chunk, response=replace(response, weights=response.weights * ((folds == fold) == held_out))
    )


def _held_out(
    problem: Problem, start: State, plan: Plan, scales: Vector, states: list[State]
) -> Vector:
    """The mean deviance of rows that each fit did not see, under the whole data's smoothing."""
    deviances, share = np.zeros(len(scales)), 1 - 1 / _FOLDS
    for fold in progress(range(_FOLDS), "Folds"):
        train = replace(problem, rows=problem.rows.map(_folded, fold, False))
        test, state = replace(problem, rows=problem.rows.map(_folded, fold, True)), start
        for j, (scale, whole) in enumerate(zip(scales, states, strict=True)):
            state = replace(
                state,
                family=whole.family.frozen(),
                lams=share * whole.lams,
                expansion=None,
                history=(),
            )
            state = solve(train.at(state.lams).scaled(share * scale), state, plan)
            # Deviances compare only under one shape: that of the least penalised fit.
            deviances[j] += test.deviance(states[-1].family, state.coef)
    return deviances / problem.total_weight


def choose_scale(
    problem: Problem, start: State, plan: Plan, criterion: str
) -> tuple[float, State, pd.DataFrame, Matrix]:
    """The best scale and its fit; then every criterion, and the coefficients, by scale."""
    quick = replace(
        plan, use_admm=False, limits=replace(plan.limits, tol=max(plan.limits.tol, 1e-8))
    )
    scales, state, states, rows = _scales(problem, start, quick), start, [], []
    for scale in progress(scales, "Penalty path"):
        scaled = problem.scaled(scale)
        state = solve(scaled, replace(state, history=()), quick)
        solution = describe(scaled, state, plan.dispersion)
        states.append(replace(state, expansion=None))
        rows.append(
            {**solution.scores, "edf": solution.freedom.sum(), "converged": state.converged}
        )
    table = pd.DataFrame(rows, pd.Index(scales, name="penalty_scale"))
    if criterion == "cv":
        table["cv"] = _held_out(problem, start, quick, scales, states)
    values = table[criterion].fillna(np.inf).to_numpy()
    best = int(np.argmax(values <= values.min() + 1e-9 * abs(values.min())))
    if best == len(scales) - 1:
        warn(
            f"{criterion.upper()} is best at the smallest penalty_scale tried: the penalties may "
            "not help.",
            SelectionWarning,
        )
    return (
        float(scales[best]),
        replace(states[best], history=()),
        table,
        np.array([s.coef for s in states]),
    )
