"""The penalties' side of ADMM (Boyd et al. 2011).

The penalties act on a copy ``z`` of ``A β``, one slice of it each. Multipliers ``u`` and weights
``ρ``, all of shape (m,), enforce ``z = A β`` through the augmented Lagrangian

    loss(β) + g(z) + uᵀ (A β - z) + Σ ρ (A β - z)² / 2.
"""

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

#: Stands for infinite curvature, in multiples of the data's. It leaves half of a float's digits
#: to the data.
_RIGID = 1e8
#: Curvature, as a share of the data's, that keeps a singular system solvable. More would show in
#: the results, and much less would be lost to rounding.
DAMPING = 1e-9
#: Over-relaxation: 1 is plain ADMM, somewhat more is usually faster, and 2 need not converge.
_RELAXATION = 1.6
#: Up to this many cells ``A`` is kept dense, to avoid the overhead of a sparse product.
_DENSE_CELLS = 100_000
#: A level with less than this share of its term's mean information counts as having no rows.
_EMPTY_LEVEL = 1e-3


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


def relaxed(image: Vector, split: Split, rho: Vector) -> Vector:
    """Where ADMM takes its proximal step: ``α image + (1 - α) z + u / ρ``, for relaxation ``α``."""
    return _RELAXATION * image + (1 - _RELAXATION) * split.values + split.multipliers / rho


class Splitting:
    """Several pieces as one penalty ``g(A β)``, for ``size`` coefficients of which ``q`` are dense.

    ``operator`` is ``A``, of shape (m, p), and ``adjoint`` its transpose. The attribute ``size``
    is ``m``, and ``parts`` pairs each penalty with its slice of the rows.
    """

    def __init__(self, pieces: Sequence[Piece], size: int, q: int) -> None:
        self.pieces, self.q = pieces, q
        ends = np.cumsum([0] + [piece.operator.shape[0] for piece in pieces])
        spans = map(slice, ends[:-1], ends[1:])
        self.parts = [(piece.penalty, span) for piece, span in zip(pieces, spans, strict=True)]
        stacked = sparse.vstack([piece.operator for piece in pieces]) if pieces else (0, size)
        self._rows = sparse.csr_array(stacked)
        self.size = self._rows.shape[0]
        small = q == size and self.size * size <= _DENSE_CELLS
        self.operator: Any = self._rows.toarray() if small else self._rows
        self.adjoint: Any = self.operator.T if small else self._rows.T.tocsr()

    def value(self, coef: Vector) -> float:
        """``g(A β)``."""
        values = self.operator @ coef
        return float(sum(penalty.value(values[span]) for penalty, span in self.parts))

    def prox(self, point: Vector, step: Vector) -> Vector:
        """The ``z`` that minimises ``g(z) + Σ (z - point)² / (2 step)``; all are (m,)."""
        result = np.empty_like(point)
        for penalty, span in self.parts:
            result[span] = penalty.prox(point[span], step[span])
        return result

    def split_at(self, point: Vector, rho: Vector) -> Split:
        """ADMM's update of the penalties: ``z = prox(point, 1 / ρ)`` and ``u = ρ (point - z)``."""
        values = self.prox(point, 1 / rho)
        return Split(values, rho * (point - values))

    def scales(self, diagonal: Vector) -> Vector:
        """Roughly the information in the data about each element of ``A β``, (m,).

        It is ``1 / Σⱼ (Aᵢⱼ² / diagonalⱼ)``, for the Hessian's ``diagonal`` (p,). Weights ``ρ`` in
        proportion to it make ADMM independent of the columns' units. A penalty on a whole group
        needs one weight, and gets the geometric mean.
        """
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
            least = _EMPTY_LEVEL * typical if is_level else 0.0
            result[touched] = np.where(diagonal[touched] > least, diagonal[touched], typical)
        return result

    def tension(self, weights: Vector) -> Symmetric:
        """``Aᵀ diag(weights) A``, of shape (p, p), for ``weights`` (m,)."""
        return Symmetric.of_rows(self.operator, weights, self.q)

    def curvature(self, point: Vector, rho: Vector) -> tuple[Vector, Matrix | None]:
        """The Hessian in ``β`` of the Moreau envelope ``min_z g(z) + Σ ρ (point - z)² / 2``.

        It is ``Aᵀ diag(weights) A - U Uᵀ``. Returns the weights (m,) and the downdate ``U``, which
        has a column (p,) for each group penalty that is not at zero, or is None.
        """
        weights, columns = np.empty_like(point), []
        for penalty, span in self.parts:
            stiffness, direction = penalty.stiffness(point[span], 1 / rho[span])
            weights[span] = rho[span] * stiffness
            if direction is not None:
                columns.append(self._rows[span].T @ (np.sqrt(rho[span]) * direction))
        return weights, np.column_stack(columns) if columns else None

    def solution_curvature(
        self, split: Split, diagonal: Vector, with_smoothed: bool = True
    ) -> tuple[Symmetric, Matrix | None]:
        """The penalties' Hessian at a solution, as a matrix (p, p) and a downdate; see `curvature`.

        It is nearly infinite in the directions that a kink or a constraint holds fixed.
        ``with_smoothed`` says whether to include terms that also have a smoothing parameter.
        """
        rho = _RIGID * self.scales(self.floored(diagonal))
        weights, downdate = self.curvature(split.values + split.multipliers / rho, rho)
        if not with_smoothed and downdate is not None:
            smoothed = self._squares.T @ self.of_smoothed
            downdate = downdate * (smoothed == 0)[:, None]
        # A solution need not be unique, as with a lasso on both levels of a category.
        damping = DAMPING * diagonal * (self._squares.T @ ~self.of_smoothed > 0)
        held = self.tension(weights * (with_smoothed | ~self.of_smoothed))
        return held + Symmetric.of_diagonal(damping, self.q), downdate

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
        """``coef`` (p,) with the zeros, ties and bounds of ``values`` (m,) made exact.

        At convergence ``z`` is exactly on its kinks, but ``A β`` only to within the tolerance.
        """
        held = np.concatenate([penalty.kinks(values[span]) for penalty, span in self.parts])
        rows = self._rows
        counts, first = np.diff(rows.indptr), rows.indptr[:-1]
        # A row c (βᵢ - βⱼ) held at zero ties two coefficients; tied groups take their mean.
        ties = first[held & (counts == 2) & (values == 0)]
        ties = ties[rows.data[ties] == -rows.data[ties + 1]]
        groups = np.arange(len(coef))
        if len(ties):
            links = (np.ones(len(ties)), (rows.indices[ties], rows.indices[ties + 1]))
            graph = sparse.coo_array(links, (len(coef), len(coef)))
            _, groups = csgraph.connected_components(graph, directed=False)
        common = np.bincount(groups, coef) / np.bincount(groups)
        # A held row c βᵢ fixes the whole group of βᵢ. Adding zero turns -0.0 into 0.0.
        single = held & (counts == 1)
        entries = first[single]
        common[groups[rows.indices[entries]]] = values[single] / rows.data[entries] + 0.0
        return np.asarray(common[groups])
