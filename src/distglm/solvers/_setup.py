"""From blocks and rows to a `Problem` and its start."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from distglm._symmetric import Factor, Symmetric
from distglm._typing import Mask, Vector
from distglm.families import Family
from distglm.solvers._additive import Plan, softened, solve
from distglm.solvers._iwls import safe_link
from distglm.solvers._newton import Limits, newton
from distglm.solvers._problem import Problem, State
from distglm.solvers._rows import Chunk, Rows
from distglm.solvers._smoothing import initial_lams
from distglm.solvers._splitting import Piece, Splitting
from distglm.terms._base import Smoother
from distglm.terms._layout import Layout
from distglm.terms._matrix import DesignMatrix

#: A coefficient is aliased if this share of its information is left beside the earlier ones.
_DEPENDENT = 1e-11
_LARGEST_LINK = 1e11


def _moments(chunk: Chunk, family: Family) -> Vector:
    response = chunk.response
    w, offset = response.weights, response.offset
    exposure = np.exp(np.minimum(offset, 200.0))
    sums = [
        w @ response.y,
        w @ family._start(response),
        w @ offset,
        w @ exposure,
        w @ response.y**2,
    ]
    return np.array([len(w), w.sum(), *sums])


def _intercept_only(chunk: Chunk) -> Chunk:
    return replace(chunk, X=DesignMatrix.of_dense(np.empty((len(chunk.response.y), 0))))


def _constant_sums(chunk: Chunk) -> tuple[Vector, Symmetric]:
    return chunk.X.sums(chunk.response.weights), chunk.X.gram(chunk.response.weights)


def null_fit(rows: Rows, family: Family) -> tuple[Problem, State]:
    """The intercept and the offset alone."""
    n, total, *sums = rows.sum(_moments, family)
    mean, start, offset, exposure, square = np.array(sums) / total
    problem = Problem(rows.map(_intercept_only), int(n), total, 1, np.ones(1, dtype=bool))
    with np.errstate(all="ignore"):
        eta = family.link(
            np.array([mean if family._bounds[0] < mean < family._bounds[1] else start])
        )[0]
        shift = np.log(exposure) if family.link.name == "log" else offset
    for intercept in (eta - shift, eta, eta + 10 * abs(shift)):
        if np.isfinite(deviance := problem.deviance(family, np.array([intercept]))):
            break
    else:
        raise ValueError(
            f"No intercept keeps the {family.name} mean in its range under the {family.link} link. "
            f"Choose another, such as {safe_link(family)!r}."
        )
    # A constant response has no deviance to be relative to.
    constant = square - mean**2 <= 1e-14 * square and deviance < 1e-14 * total * max(square, 1e-300)
    problem = replace(
        problem,
        scale=total * (square or 1.0) * 1e-14 if constant or deviance <= 0 else deviance / 2,
    )
    state = State(family, np.array([intercept]), np.empty(0))
    # Without an offset the mean is the response's; Poisson's with one is known too.
    plain = (offset == 0 and exposure == 1) or (family.link.name == "log" and family._shape[0])
    solved = (
        family._is_exponential and plain and mean != family._bounds[0] and intercept == eta - shift
    )
    return problem, newton(problem, state, Limits()) if family._is_smooth and not solved else state


def null_deviance(null: Problem, fit: State, family: Family, intercept: bool) -> float:
    """Under the whole model's ``family``; of the offset alone if there is no intercept."""
    if not intercept:
        return null.deviance(family, np.zeros(1))
    if family != fit.family or not family._is_smooth:
        fit = solve(
            null,
            State(family._frozen(), fit.coef, fit.lams),
            Plan(False, "reml", None, Limits()),
        )
    return null.deviance(family, fit.coef) if fit.expansion is None else fit.expansion.deviance


def set_up(layout: Layout, rows: Rows, null: Problem, fit: State) -> tuple[Problem, State]:
    """The whole problem, started from the null fit, with aliased coefficients set aside."""
    free, family = ~(layout.reference | layout.aliased), fit.family
    problem = replace(null, rows=rows, q=layout.q, free=free, smoothers=_smoothers(layout))
    coef = np.zeros(layout.size)
    if layout.intercept:
        coef[0] = fit.coef[0]
    else:
        sums, gram = rows.sum(_constant_sums)
        coef = Factor(gram.masked(free)).solve(fit.coef[0] * sums * free)
    here = problem.expand(softened(problem, family, coef), coef)
    if here is None:
        raise ValueError(f"Without an intercept no start is valid. Try link={safe_link(family)!r}.")
    lams, pieces = initial_lams(problem, here.hessian), _pieces(layout, free)
    aliased = _aliased(replace(problem, pieces=pieces), here.hessian, lams)
    # A part of a graph that has no rows is anchored too, but that is no news.
    idle = (here.hessian.diagonal == 0) & layout.penalised
    layout.aliased, free = layout.aliased | (aliased & ~idle), free & ~aliased
    problem = replace(problem, free=free, pieces=_pieces(layout, free) if aliased.any() else pieces)
    here = replace(here, gradient=here.gradient * free, hessian=here.hessian.masked(free))
    usable = family._is_smooth and not coef[aliased].any()
    return problem, State(family, coef * free, lams, expansion=here if usable else None)


def refuse_overwhelming(problem: Problem, information: Vector) -> None:
    """A ridge on differences can be so large that the data vanish in its rounding."""
    for piece in problem.ridges.pieces:
        typical = information[piece.operator.indices].mean() if piece.operator.nnz else np.inf
        stiffest = piece.penalty.strength * piece.operator.power(2).sum(axis=0).max()
        if piece.penalty._needs == "levels" and stiffest > _LARGEST_LINK * typical > 0:
            raise ValueError(
                f"{piece.penalty!r} is too strong to compute with beside these data. Lower it, or "
                "use NetworkLasso, which fuses levels exactly."
            )


def _smoothers(layout: Layout) -> list[Smoother]:
    return [
        replace(
            smoother,
            shape=np.pad(smoother.shape, (span.start, layout.q - span.stop)),
            span=slice(span.start + smoother.span.start, span.start + smoother.span.stop),
        )
        for block, span in zip(layout.blocks, layout.spans, strict=True)
        for smoother in block.smoothers
    ]


def _pieces(layout: Layout, free: Mask) -> list[Piece]:
    pieces = []
    for block, span in zip(layout.blocks, layout.spans, strict=True):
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
    schur = (Factor(matrix).schur if len(matrix.levels) else matrix.dense) * scale * scale[:, None]
    aliased, lower = np.zeros(len(problem.free), dtype=bool), np.zeros((q, q))
    for j in range(q):
        column = schur[j:, j] - lower[j:, :j] @ lower[j, :j]
        if column[0] > _DEPENDENT:
            lower[j:, j] = column / np.sqrt(column[0])
        else:
            aliased[j] = problem.free[j]
    return aliased
