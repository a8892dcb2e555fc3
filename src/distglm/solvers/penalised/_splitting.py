"""The penalties' side of a splitting: ``z = A β``, with one stretch of ``z`` for each penalty."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from distglm._core.typing import Mask, Matrix, Vector
from distglm._linalg.symmetric import Symmetric
from distglm.penalties import Penalty

#: How much stiffer than the data a constraint is made, to count as held.
_RIGID = 1e8


@dataclass(frozen=True)
class Piece:
    """A penalty on ``operator @ coef``."""

    penalty: Penalty
    operator: sparse.csr_array
    #: Whether its term also has a smoothing parameter.
    smoothed: bool = False


@dataclass(frozen=True)
class Split:
    """The penalties' own copy of their values, and the multipliers that tie it to ``A β``."""

    values: Vector
    multipliers: Vector


class Splitting:
    """Several pieces as one."""

    def __init__(self, pieces: Sequence[Piece], size: int, q: int) -> None:
        self.pieces, self.q = pieces, q
        ends = np.cumsum([0] + [piece.operator.shape[0] for piece in pieces])
        self.parts = [
            (piece.penalty, slice(a, b))
            for piece, a, b in zip(pieces, ends, ends[1:], strict=False)
        ]
        self._rows = sparse.csr_array(
            sparse.vstack([p.operator for p in pieces]) if pieces else (0, size)
        )
        self.size = self._rows.shape[0]
        small = q == size and self.size * size <= 100_000
        self.operator: Any = self._rows.toarray() if small else self._rows
        self.adjoint: Any = self.operator.T if small else self._rows.T.tocsr()

    def value(self, coef: Vector) -> float:
        values = self.operator @ coef
        return float(sum(penalty.value(values[span]) for penalty, span in self.parts))

    def prox(self, point: Vector, step: Vector) -> Vector:
        result = np.empty_like(point)
        for penalty, span in self.parts:
            result[span] = penalty.prox(point[span], step[span])
        return result

    def scales(self, diagonal: Vector) -> Vector:
        """For each row, about the curvature that the data give its combination."""
        spread = self._squares @ (1 / np.where(diagonal > 0, diagonal, 1.0))
        scales = 1 / np.where(spread > 0, spread, 1.0)
        for penalty, span in self.parts:
            if not penalty.is_separable:
                scales[span] = np.exp(np.log(scales[span]).mean())
        return np.asarray(scales)

    @cached_property
    def _squares(self) -> Any:
        return self._rows.power(2)

    def floored(self, diagonal: Vector) -> Vector:
        """``diagonal``, with a typical value for a penalised coefficient that has no rows."""
        result = diagonal.copy()
        for piece in self.pieces:
            touched = piece.operator.indices
            known = diagonal[touched][diagonal[touched] > 0]
            typical = known.mean() if len(known) else diagonal.max(initial=1.0)
            # A level's rows can also lose their weight, as under separation.
            is_level = piece.operator.nnz > piece.operator.shape[0] and not piece.smoothed
            result[touched] = np.where(
                diagonal[touched] > 1e-3 * typical * is_level, diagonal[touched], typical
            )
        return result

    def tension(self, weights: Vector) -> Symmetric:
        """``Aᵀ diag(weights) A``."""
        return Symmetric.of_rows(self.operator, weights, self.q)

    def curvature(self, point: Vector, rho: Vector) -> tuple[Vector, Matrix | None]:
        """The Moreau envelopes' Hessian: weights for `tension`, and columns to take from it."""
        weights, columns = np.empty_like(point), []
        for penalty, span in self.parts:
            stiffness, direction = penalty.stiffness(point[span], 1 / rho[span])
            weights[span] = rho[span] * stiffness
            if direction is not None:
                columns.append(self._rows[span].T @ (np.sqrt(rho[span]) * direction))
        return weights, np.column_stack(columns) if columns else None

    def face(
        self, split: Split, diagonal: Vector, own: bool = True
    ) -> tuple[Symmetric, Matrix | None]:
        """The penalties' curvature at a solution, all but infinite along what they hold fixed.

        Unless ``own``, the pieces of smoothed terms are left out.
        """
        rho = _RIGID * self.scales(self.floored(diagonal))
        weights, downdate = self.curvature(split.values + split.multipliers / rho, rho)
        if not own and downdate is not None:
            smoothed = self._squares.T @ self.of_smoothed
            downdate = downdate * (smoothed == 0)[:, None]
        # A solution need not be unique, as with a lasso on both levels of a category.
        trace = 1e-9 * diagonal * (self._squares.T @ ~self.of_smoothed > 0)
        held = self.tension(weights * (own | ~self.of_smoothed))
        return held + Symmetric.of_diagonal(trace, self.q), downdate

    @cached_property
    def of_smoothed(self) -> Mask:
        """Which rows belong to smoothed terms."""
        flags = np.array([piece.smoothed for piece in self.pieces], dtype=bool)
        return np.repeat(flags, [piece.operator.shape[0] for piece in self.pieces])

    @property
    def only_ties(self) -> bool:
        """Whether no row links more than two levels of the large category."""
        return bool(np.diff(self._rows[:, self.q :].indptr).max(initial=0) <= 2)

    def snapped(self, coef: Vector, values: Vector) -> Vector:
        """``coef`` with the zeros, ties and bounds of ``values`` made exact."""
        held = np.concatenate([penalty.kinks(values[span]) for penalty, span in self.parts])
        rows, coef = self._rows, coef.copy()
        counts, first = np.diff(rows.indptr), rows.indptr[:-1]
        ties = first[held & (counts == 2) & (values == 0)]
        ties = ties[rows.data[ties] == -rows.data[ties + 1]]
        groups = np.arange(len(coef))
        if len(ties):
            links = (np.ones(len(ties)), (rows.indices[ties], rows.indices[ties + 1]))
            groups = csgraph.connected_components(sparse.coo_array(links, (len(coef),) * 2), False)[
                1
            ]
        common = np.bincount(groups, coef) / np.bincount(groups)
        single = held & (counts == 1)
        common[groups[rows.indices[first[single]]]] = (
            values[single] / rows.data[first[single]] + 0.0
        )
        return np.asarray(common[groups])
