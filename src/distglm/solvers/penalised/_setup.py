"""From blocks and rows to a `Problem` and its start."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from distglm._core.typing import Mask, Vector
from distglm._linalg.aliasing import dependent
from distglm._linalg.design_matrix import DesignMatrix
from distglm._linalg.symmetric import Factorisation, Symmetric
from distglm.families import Family
from distglm.families._base import Response
from distglm.solvers._edges import distance_to_edge
from distglm.solvers._rows import Chunk, LocalRows, Rows
from distglm.solvers._start import Moments
from distglm.solvers.penalised._newton import Limits
from distglm.solvers.penalised._problem import Problem, State
from distglm.solvers.penalised._smoothing import initial_lams
from distglm.solvers.penalised._solve import Plan, softened, solve
from distglm.solvers.penalised._splitting import Piece, Splitting
from distglm.solvers.penalised._subproblem import among_all, core_of, subproblem
from distglm.terms._base import Smoother
from distglm.terms._layout import Layout

_LARGEST_LINK = 1e11
#: A deviance below this share of the response's sum of squares is rounding.
_ROUNDING = 1e-14
_PLAIN = Plan(False, "reml", None, Limits())


def _intercept_only(chunk: Chunk) -> Chunk:
    return replace(chunk, X=DesignMatrix.of_dense(np.empty((len(chunk.response.y), 0))))


def null_fit(rows: Rows, family: Family) -> tuple[Problem, State]:
    """The intercept and the offset alone."""
    family = family.started(lambda f: rows.sum(lambda chunk: f(chunk.response, chunk.response.y)))
    moments: Moments = rows.sum(lambda chunk: Moments.of(chunk.response, family))
    n, total, squares = int(moments.n[0]), float(moments.weight[0]), float(moments.squares[0])
    reach = float(distance_to_edge(family, moments.centre(family))[0])
    problem = Problem(rows.map(_intercept_only), n, total, 1, np.ones(1, dtype=bool), reach=reach)
    intercept, is_best = moments.intercept(family)
    if not np.isfinite(deviance := problem.deviance(family, intercept)):
        raise ValueError(
            f"No intercept keeps the {family.name} mean in its range under the {family.link} link. "
            f"Choose another, such as {family.safe_link!r}."
        )
    # A constant response has no deviance to be relative to.
    least = _ROUNDING * (squares or total)
    is_constant = moments.least[0, 0] == moments.greatest[0, 0] and deviance < least
    problem = replace(problem, scale=least if is_constant or deviance <= 0 else deviance / 2)
    state = State(family, intercept, np.empty(0))
    if family.is_smooth and not is_best:
        state = replace(
            solve(problem, replace(state, family=family.frozen()), _PLAIN), family=family
        )
    return problem, state


def null_intercept(response: Response, family: Family) -> float:
    """The best intercept beside the offset, with the family's shape held."""
    no_columns = DesignMatrix.of_dense(np.empty((len(response.y), 0)))
    null, fit = null_fit(LocalRows([Chunk(no_columns, response)]), family.frozen())
    return float((fit if family.is_smooth else solve(null, fit, _PLAIN)).coef[0])


def null_deviance(null: Problem, fit: State, family: Family, intercept: bool) -> float:
    """Under the whole model's ``family``; of the offset alone if there is no intercept."""
    if not intercept:
        return null.deviance(family, np.zeros(1))
    if family != fit.family or not family.is_smooth:
        fit = solve(null, State(family.frozen(), fit.coef, fit.lams), _PLAIN)
    return null.deviance(family, fit.coef) if fit.expansion is None else fit.expansion.deviance


def problem_of(layout: Layout, rows: Rows, null: Problem, free: Mask) -> Problem:
    """The whole problem, in which only the ``free`` coefficients may move."""
    parts: dict[str, Any] = {"smoothers": _smoothers(layout), "pieces": _pieces(layout, free)}
    return replace(null, rows=rows, q=layout.q, free=free, **parts)


def set_up(
    layout: Layout, rows: Rows, null: Problem, fit: State, by_coordinates: bool = False
) -> tuple[Problem, State, Mask]:
    """The problem, its start from the null fit, and the aliased coefficients that it sets aside.

    Columns under a lasso start at zero and are never aliased. So for a fit ``by_coordinates``
    they are left out here, and no matrix of them all is formed.
    """
    free, family = ~(layout.reference | layout.aliased), fit.family
    problem = problem_of(layout, rows, null, free)
    kept = core_of(problem) if by_coordinates else np.ones(layout.size, dtype=bool)
    part = subproblem(problem, kept) if by_coordinates else problem
    coef = _constant(part, fit.coef[0], layout.intercept)
    here = part.expand(softened(part, family, coef), coef)
    if here is None:
        raise ValueError(f"Without an intercept no start is valid. Try link={family.safe_link!r}.")
    lams = initial_lams(part, here.hessian)
    aliased = among_all(_aliased(part, here.hessian, lams), kept)
    if aliased.any():
        problem = problem_of(layout, rows, null, free := free & ~aliased)
    # A part of a graph that has no rows is anchored too, but that is no news.
    idle = among_all(here.hessian.diagonal == 0, kept) & layout.penalised
    start = State(family, among_all(coef, kept) * free, lams)
    if family.is_smooth and not by_coordinates and not coef[aliased].any():
        here = replace(here, gradient=here.gradient * free, hessian=here.hessian.masked(free))
        start = replace(start, expansion=here)
    return problem, start, layout.aliased | (aliased & ~idle)


def _constant(problem: Problem, level: float, intercept: bool) -> Vector:
    """The coefficients whose linear predictor is nearest to ``level`` in every row."""
    if intercept:
        return np.pad([level], (0, len(problem.free) - 1))
    sums, gram = problem.constant_system()
    return Factorisation(gram).solve(level * sums)


def refuse_overwhelming(problem: Problem, information: Vector) -> None:
    """A ridge on differences can be so large that the data vanish in its rounding."""
    for piece in problem.ridges.pieces:
        typical = information[piece.operator.indices].mean() if piece.operator.nnz else np.inf
        stiffest = piece.penalty.strength * piece.operator.power(2).sum(axis=0).max()
        if piece.penalty.needs == "levels" and stiffest > _LARGEST_LINK * typical > 0:
            raise ValueError(
                f"{piece.penalty!r} is too strong to compute with beside these data. Lower it, or "
                "use NetworkLasso, which fuses levels exactly."
            )


def _smoothers(layout: Layout) -> list[Smoother]:
    return [
        replace(
            smoother,
            shape=np.pad(smoother.shape, (span.start, layout.size - span.stop)),
            span=slice(span.start + smoother.span.start, span.start + smoother.span.stop),
        )
        for block, span in layout.placed
        for smoother in block.smoothers
    ]


def _pieces(layout: Layout, free: Mask) -> list[Piece]:
    pieces = []
    for block, span in layout.placed:
        for penalty, rows in block.pieces():
            columns = rows.indices + span.start
            entries = rows.data * free[columns], columns, rows.indptr.copy()
            operator = sparse.csr_array(entries, shape=(rows.shape[0], layout.size))
            operator.eliminate_zeros()
            pieces.append(Piece(penalty, operator, bool(block.smoothers)))
    return pieces


def _aliased(problem: Problem, hessian: Symmetric, lams: Vector) -> Mask:
    """The coefficients that neither the data nor any penalty tell from earlier ones."""
    q = problem.q
    every = Splitting(
        [piece for piece in problem.pieces if piece.penalty.strength], len(problem.free), q
    )
    matrix = hessian + Symmetric.of_diagonal(hessian.diagonal * (lams @ problem.shapes > 0), q)
    matrix += Symmetric.of_diagonal((lams @ problem.shapes > 0) * (hessian.diagonal == 0) * 1.0, q)
    if every.size:
        matrix += every.tension(every.scales(every.floored(hessian.diagonal)))
    size = np.diagonal(matrix.dense)
    scale = (size > 0) / np.sqrt(np.where(size > 0, size, 1.0))
    schur = (
        (Factorisation(matrix).schur if len(matrix.levels) else matrix.dense)
        * scale
        * scale[:, None]
    )
    return np.pad(dependent(schur), (0, len(problem.free) - q)) & problem.free
