"""A problem in some of its coefficients, with the others at zero.

This serves problems without a large category, whose penalties act on the coefficients themselves.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from distglm._core.typing import Indices, Mask
from distglm.solvers.penalised._problem import Problem
from distglm.solvers.penalised._splitting import Piece


def subproblem(problem: Problem, kept: Mask) -> Problem:
    """The problem in the ``kept`` coefficients, which must include every smoothed term's."""
    columns = np.flatnonzero(kept)
    positions = np.concatenate([[0], kept.cumsum()])
    smoothers = [
        replace(s, shape=s.shape[kept], span=slice(positions[s.span.start], positions[s.span.stop]))
        for s in problem.smoothers
    ]
    pieces = [
        replace(piece, operator=_picker(positions[own], len(columns)))
        for piece in problem.pieces
        if len(own := piece.operator.indices[kept[piece.operator.indices]])
    ]
    rows = problem.rows.map(lambda chunk: replace(chunk, X=chunk.X.take(columns)))
    free = problem.free[kept]
    return replace(
        problem, rows=rows, q=len(columns), free=free, pieces=pieces, smoothers=smoothers
    )


def _picker(columns: Indices, size: int) -> sparse.csr_array:
    """Those rows of the identity."""
    entries = np.ones(len(columns)), columns, np.arange(len(columns) + 1)
    return sparse.csr_array(entries, shape=(len(columns), size))


def has_kink(piece: Piece) -> bool:
    return bool(piece.penalty.strength and not piece.penalty.is_smooth)


def core_of(problem: Problem) -> Mask:
    """What every subproblem keeps: all but the unsmoothed terms that can be exactly zero."""
    core = np.ones(problem.q, dtype=bool)
    for piece in filter(has_kink, problem.pieces):
        core[piece.operator.indices] = piece.smoothed
    if not core.any():
        # No problem may be empty, and no group may be cut.
        first = next(filter(has_kink, problem.pieces))
        core[first.operator.indices[: 1 if first.penalty.is_separable else None]] = True
    return core


def among_all(values: np.ndarray, kept: Mask) -> np.ndarray:
    """The ``kept`` coefficients' values, with zeros for the others."""
    result = np.zeros(len(kept), values.dtype)
    result[kept] = values
    return result
