"""The eigenproblem of many rows, reduced to one on the slots of `_slots`.

If ``K = X N Xᵀ``, every axis is ``X c`` less its mean, where ``N C c = λ c`` and ``C`` is the
covariance of the columns of ``X`` under the weights. Only ``C`` takes a pass over the rows.

With a slot for every value, ``X = B`` and ``N = M``. With knots, a `Defect` adds a few columns.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from distglm._core.blocks import chunks_of
from distglm._core.memory import require_memory
from distglm._core.typing import Indices, Matrix, Vector
from distglm.geometry._base import LazyBasis
from distglm.geometry._coordinates import by_size
from distglm.geometry._iterative import WAY_OUT
from distglm.geometry._rounding import NULL
from distglm.geometry._slot_loops import add_gathered, add_scattered, add_totals, tabulate
from distglm.geometry._slots import Slots
from distglm.geometry._subspace import Operator
from distglm.geometry._threads import halves, in_threads
from distglm.metrics._base import ALL

#: An eigenvalue of ``C`` below this share of the largest is rounding.
_FLAT = 1e-15


@dataclass(frozen=True)
class Defect:
    """What the knots miss of one exact product: ``E = R U`` (n, e), for duals ``U``.

    With any ``Y = B F`` for which ``Yᵀ U = I``, and ``H = Eᵀ U``, the remainder ``R`` is replaced
    by ``E Yᵀ + Y Eᵀ - Y H Yᵀ``. That is symmetric, and exact on the span of ``U``. So an axis is
    wrong only by ``‖R‖`` times the distance of its dual from that span.
    """

    columns: Matrix
    #: ``F`` (P s, e) and ``H`` (e, e).
    partners: Matrix
    inner: Matrix
    #: The weights under which ``U`` was found, and the relative error of its axes.
    weights: Vector
    error: float


class Combined(LazyBasis):
    """``X @ coef``, for ``X = [B, E]``."""

    def __init__(self, slots: Slots, defect: Defect | None, coef: Matrix) -> None:
        self._slots = slots
        self._defect = defect
        self._coef = coef
        self.shape = len(slots.indices), coef.shape[1]

    def times(self, matrix: Matrix, rows: slice | Indices = ALL) -> Matrix:
        slots = self._slots
        coef = self._coef @ (matrix[:, None] if matrix.ndim == 1 else matrix)
        indices, entries = slots.indices[rows], slots.entries[rows]
        columns = None if self._defect is None else self._defect.columns[rows]
        result = np.zeros((len(indices), coef.shape[1]))

        def fill(block: slice) -> None:
            if columns is not None:
                np.matmul(columns[block], coef[slots.size :], out=result[block])
            add_gathered(indices[block], entries[block], coef, result[block])

        in_threads(fill, chunks_of(len(result)), len(result))
        return result[:, 0] if matrix.ndim == 1 else result

    def totals(self, values: Vector) -> Vector:
        totals = np.zeros(len(self._coef))
        add_totals(self._slots.indices, self._slots.entries, values, totals)
        if self._defect is not None:
            totals[self._slots.size :] = values @ self._defect.columns
        return totals @ self._coef

    def covariance(self, weights: Vector) -> tuple[Vector, Matrix]:
        reduced = Reduced(self._slots, weights, self._defect)
        return reduced.means @ self._coef, self._coef.T @ reduced.weighted(self._coef)


class Reduced(Operator):
    """``N C``, which is symmetric in the inner product ``aᵀ C b``.

    ``C`` is singular, since many coefficients give the same scores. The images do not depend on
    which are used. ``euclidean`` is whether the distances are known to be so.
    """

    is_diagonal = False

    def __init__(
        self, slots: Slots, weights: Vector, defect: Defect | None, euclidean: bool = False
    ) -> None:
        self.slots = slots
        self.weights = weights
        self._euclidean = euclidean
        # Asking for B here builds it, if need be, before the threads start.
        n = len(slots.indices)
        tables, *others = in_threads(self._tabulate, halves(n), n)
        for other in others:
            tables += other
        #: The cross-tabulations: the diagonal blocks (P, s, s) of ``Bᵀ D B``.
        self.tables = tables.reshape(slots.n_patterns, slots.per_pattern, -1)
        # Dividing by the total as it was summed makes the duals sum to zero.
        self.tables /= self.tables[:, 0, 0].sum()
        self.correct_by(defect)

    def _tabulate(self, rows: slice) -> Matrix:
        tables = np.zeros((self.slots.size, self.slots.per_pattern))
        tabulate(self.slots.indices[rows], self.slots.entries[rows], self.weights[rows], tables)
        return tables

    def _moments(self, columns: Matrix, rows: slice) -> tuple[Matrix, Matrix]:
        """Some rows' part of ``Bᵀ D E`` and of ``Eᵀ D E``."""
        slots, weights, part = self.slots, self.weights[rows], columns[rows]
        cross = np.zeros((slots.size, part.shape[1]))
        add_scattered(slots.indices[rows], slots.entries[rows], weights, part, cross)
        part = part * np.sqrt(weights)[:, None]
        return cross, part.T @ part

    def correct_by(self, defect: Defect | None) -> None:
        """Take this defect in place of the last."""
        self.defect = defect
        self.means = self.tables[:, 0].ravel()
        if defect is not None:
            slots, columns = self.slots, defect.columns
            n = len(columns)
            parts = in_threads(partial(self._moments, columns), chunks_of(n), n)
            self._cross: Matrix = np.sum([cross for cross, _ in parts], axis=0)
            self._square: Matrix = np.sum([square for _, square in parts], axis=0)
            self.means = np.concatenate([self.means, self._cross[:: slots.per_pattern].sum(axis=0)])
        self.n = len(self.means)

    @property
    def euclidean(self) -> bool:
        return self._euclidean

    def centred(self, block: Matrix) -> Matrix:
        # C does the centring.
        return block

    def project(self, block: Matrix) -> tuple[Matrix, Vector, Matrix, Matrix]:
        totals = self.weighted(block)
        images = self.product(totals)
        return images, np.zeros(block.shape[1]), totals.T @ block, totals.T @ images

    def squares(self, part: Matrix, rows: slice) -> Vector:
        squares: Vector = np.einsum("ij,ij->j", self.weighted(part), part)
        return np.maximum(squares, 0.0)

    def weighted(self, part: Matrix) -> Matrix:
        """``C @ part``: the totals ``Xᵀ D z`` of the centred scores ``z``."""
        head, tail = part[: self.slots.size], part[self.slots.size :]
        result = (self.tables @ head.reshape(*self.tables.shape[:2], -1)).reshape(head.shape)
        if self.defect is not None:
            result += self._cross @ tail
            result = np.vstack([result, self._cross.T @ head + self._square @ tail])
        result -= np.outer(self.means, self.means @ part)
        return np.asarray(result)

    def product(self, totals: Matrix) -> Matrix:
        """``N @ totals``."""
        head, tail = totals[: self.slots.size], totals[self.slots.size :]
        result = self.slots.product(head)
        if self.defect is None:
            return result
        along = self.defect.partners.T @ head
        result += self.defect.partners @ (tail - self.defect.inner @ along)
        return np.vstack([result, along])

    def apply(self, block: Matrix) -> tuple[Matrix, Vector]:
        return self.product(self.weighted(block)), np.zeros(block.shape[1])

    def decompose(self) -> tuple[Vector, Matrix]:
        """Every eigenvalue, and its totals ``C c``: from ``Lᵀ N L``, where ``C = L Lᵀ``."""
        require_memory(8 * self.n**2, f"The whole spectrum of {self.n:,} values", WAY_OUT)
        variances, root = np.linalg.eigh(self.weighted(np.eye(self.n)))
        kept = variances > _FLAT * variances[-1]
        if not kept.any():
            return np.empty(0), np.empty((self.n, 0))
        root = root[:, kept] * np.sqrt(variances[kept])
        # Rounding must not leave a total on the constant, which distances do not ignore.
        root -= np.outer(self.means, root[: self.slots.size : self.slots.per_pattern].sum(axis=0))
        values, vectors = by_size(root.T @ self.product(root), NULL)
        return values, root @ vectors
