"""Symmetric systems in the coefficients: a dense part, and a sparse part for one large category.

The first ``q`` coefficients are dense, and the last ``L`` are that category's. Each row has one
level, so the data give the category only a diagonal. A penalty between levels adds a sparse
matrix, called its *links*.
"""

import copy
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from distglm._core.typing import Mask, Matrix, Vector

#: About fifty units of rounding. Beside a unit diagonal, a smaller eigenvalue is no different
#: from zero.
_ROUNDING = 1e-14
#: What may be added to a unit diagonal for Cholesky to succeed, smallest first. The last allows
#: for rounding that builds up over many columns. More would change the model, so it is an error.
_JITTERS = (0.0, _ROUNDING, 1e-12, 1e-10)
_INDEFINITE = (
    "The fit's equations are not positive definite: they overflowed, or lost their digits to "
    "rounding. Rescale the response, remove nearly collinear terms or lower the penalties."
)


@dataclass(frozen=True)
class Symmetric:
    """``[[dense, crossᵀ], [cross, diag(levels) + links]]``.

    The shapes are (q, q), (L, q), (L,) and, unless ``links`` is None, sparse (L, L).
    """

    dense: Matrix
    cross: Matrix
    levels: Vector
    links: Any = None

    @classmethod
    def of_diagonal(cls, diagonal: Vector, q: int) -> "Symmetric":
        """A diagonal matrix, with ``q`` coefficients in the dense part."""
        return cls(np.diag(diagonal[:q]), np.zeros((len(diagonal) - q, q)), diagonal[q:])

    @classmethod
    def of_rows(cls, rows: Any, weights: Vector, q: int) -> "Symmetric":
        """``rowsᵀ diag(weights) rows``, where no row spans both parts."""
        cross = np.zeros((rows.shape[1] - q, q))
        levels = np.zeros(len(cross))
        if not sparse.issparse(rows):
            return cls((rows.T * weights) @ rows, cross, levels)
        used = rows[np.flatnonzero(weights)]
        used.data *= np.repeat(np.sqrt(weights[weights != 0]), np.diff(used.indptr))
        product = used.T @ used
        links = product[q:, q:]
        return cls(product[:q, :q].toarray(), cross, levels, links if links.nnz else None)

    def __add__(self, other: "Symmetric") -> "Symmetric":
        parts = [links for links in (self.links, other.links) if links is not None]
        links = sum(parts[1:], parts[0]) if parts else None
        return Symmetric(
            self.dense + other.dense, self.cross + other.cross, self.levels + other.levels, links
        )

    def __mul__(self, scale: float) -> "Symmetric":
        links = None if self.links is None else self.links * scale
        return Symmetric(self.dense * scale, self.cross * scale, self.levels * scale, links)

    def __matmul__(self, values: Matrix) -> Matrix:
        if not len(self.levels):
            return self.dense @ values
        head, tail = values[: len(self.dense)], values[len(self.dense) :]
        lower = self.cross @ head + (self.levels * tail.T).T
        if self.links is not None:
            lower += self.links @ tail
        return np.concatenate([self.dense @ head + self.cross.T @ tail, lower])

    @property
    def diagonal(self) -> Vector:
        linked = 0.0 if self.links is None else self.links.diagonal()
        return np.concatenate([np.diagonal(self.dense), self.levels + linked])

    def masked(self, free: Mask) -> "Symmetric":
        """With zeros in the rows and columns of coefficients that are held at zero."""
        head, tail = free[: len(self.dense)], free[len(self.dense) :]
        cross = self.cross * head * tail[:, None]
        return Symmetric(self.dense * head * head[:, None], cross, self.levels * tail, self.links)


class Factorisation:
    """Solves with ``M - U Uᵀ``, for a positive semidefinite ``matrix`` M and a ``downdate`` U.

    With ``M = [[A, Bᵀ], [B, C]]``, the large category's block ``C`` is eliminated first::

        S = A - Bᵀ C⁻¹ B                 the Schur complement, (q, q)
        head = S⁻¹ (b_head - Bᵀ C⁻¹ b_tail)
        tail = C⁻¹ (b_tail - B head)

    ``U`` is (q + L, r) with few columns, and enters by Woodbury's identity. A coefficient whose
    diagonal is zero is not in the system, and its solution is zero.

    Raises
    ------
    ValueError
        If the system is indefinite by more than rounding.
    """

    def __init__(self, matrix: Symmetric, downdate: Matrix | None = None) -> None:
        self.q = len(matrix.dense)
        self._downdate = downdate
        self._present = matrix.diagonal > 0
        # An absent coefficient gets a one on the diagonal, and its solution is zeroed afterwards.
        self._levels = matrix.levels + ~self._present[self.q :]
        self._links = matrix.links
        self._lu = None
        if matrix.links is not None:
            # Linked levels that all lack rows would make C singular.
            lifted = sparse.diags_array(self._levels + _ROUNDING * matrix.links.diagonal())
            # C is positive definite: keep its symmetry, and pivot only on the diagonal.
            options = {"SymmetricMode": True}
            self._lu = splu((matrix.links + lifted).tocsc(), "MMD_AT_PLUS_A", 0.0, 4, 1, options)
        #: ``C⁻¹ B``, (L, q).
        self._coupling = self._solve_levels(matrix.cross)
        self.schur = matrix.dense - matrix.cross.T @ self._coupling
        #: The diagonal of ``C⁻¹`` by ``tied``, shared with every `shifted` copy.
        self._inverse_diagonals: dict[bool, Vector] = {}
        self._factorise(self.schur, np.diagonal(matrix.dense))

    def shifted(self, diagonal: Vector) -> "Factorisation":
        """The factorisation with ``diagonal`` (q,) added to ``A``. The work on ``C`` is shared."""
        other = copy.copy(self)
        other.__dict__.pop("_correction", None)
        other._present = self._present | np.pad(diagonal > 0, (0, len(self._levels)))
        other._factorise(self.schur + np.diag(diagonal), self._diagonal + diagonal)
        return other

    def _factorise(self, schur: Matrix, diagonal: Vector) -> None:
        """Cholesky of ``S``, scaled by ``A``'s ``diagonal`` so that units do not matter."""
        self._diagonal = diagonal
        self._scale = self._present[: self.q] / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        scaled = schur * self._scale * self._scale[:, None] + np.diag(~self._present[: self.q])
        for jitter in _JITTERS:
            with suppress(np.linalg.LinAlgError):
                self._lower = np.linalg.cholesky(scaled + jitter * np.eye(self.q))
                return
        raise ValueError(_INDEFINITE)

    def _solve_levels(self, values: Matrix) -> Matrix:
        """``C⁻¹ values``. Here and below, transposing lets one line serve vectors and matrices."""
        solved = (values.T / self._levels).T if self._lu is None else self._lu.solve(values)
        return np.asarray((solved.T * self._present[self.q :]).T)

    def _solve_plain(self, values: Matrix) -> Matrix:
        """``M⁻¹ values``, without the downdate."""
        head, tail = values[: self.q], values[self.q :]
        if len(tail):
            head = head - self._coupling.T @ tail
        if self.q:
            head = (head.T * self._scale).T
            head = linalg.cho_solve((self._lower.T, False), head, check_finite=False)
            head = (head.T * self._scale).T
        if not len(tail):
            return head
        return np.concatenate([head, self._solve_levels(tail) - self._coupling @ head])

    def _capacitance(self) -> tuple[Matrix, Matrix]:
        """Woodbury's inner matrix ``I - Uᵀ M⁻¹ U`` (r, r), and ``M⁻¹ U``."""
        assert self._downdate is not None
        solved = self._solve_plain(self._downdate)
        return np.eye(solved.shape[1]) - self._downdate.T @ solved, solved

    @cached_property
    def _correction(self) -> Matrix:
        """``R = M⁻¹ U (I - Uᵀ M⁻¹ U)^-½``, so that ``(M - U Uᵀ)⁻¹ = M⁻¹ + R Rᵀ``."""
        capacitance, solved = self._capacitance()
        values, vectors = np.linalg.eigh(capacitance)
        if (values < -_JITTERS[-1]).any():
            raise ValueError(_INDEFINITE)
        return np.asarray(solved @ vectors / np.sqrt(np.maximum(values, _ROUNDING)))

    def solve(self, values: Matrix) -> Matrix:
        """``(M - U Uᵀ)⁻¹ values``, for a vector or the columns of a matrix."""
        solved = self._solve_plain(values)
        if self._downdate is None:
            return solved
        return solved + self._correction @ (self._correction.T @ values)

    @property
    def log_determinant(self) -> float:
        """``log|S| + log|I - Uᵀ M⁻¹ U|``. It omits ``log|C|``, which `shifted` does not change."""
        total = 2 * np.log(np.diagonal(self._lower)).sum()
        total += np.log(self._diagonal[self._diagonal > 0]).sum()
        if self._downdate is not None:
            total += np.linalg.slogdet(self._capacitance()[0])[1]
        return float(total)

    def dense_columns(self) -> Matrix:
        """The inverse's first ``q`` columns, (q + L, q)."""
        return self.solve(np.eye(len(self._present), self.q))

    def level_variances(self, tied: bool) -> Vector:
        """The inverse's diagonal over the large category: ``diag(C⁻¹ + C⁻¹B S⁻¹ BᵀC⁻¹ + R Rᵀ)``.

        ``tied`` says that every link holds its levels equal, which makes ``diag(C⁻¹)`` cheap.
        """
        if tied not in self._inverse_diagonals:
            self._inverse_diagonals[tied] = self._inverse_diagonal(tied)
        # This block of M⁻¹ is -C⁻¹ B S⁻¹.
        cross = self._solve_plain(np.eye(len(self._present), self.q))[self.q :]
        variances = self._inverse_diagonals[tied] - np.einsum("ij,ij->i", cross, self._coupling)
        if self._downdate is not None:
            variances += (self._correction[self.q :] ** 2).sum(axis=1)
        return np.asarray(variances)

    def _inverse_diagonal(self, tied: bool) -> Vector:
        """``diag(C⁻¹)``."""
        size = len(self._levels)
        if self._links is None or tied:
            # C⁻¹ is constant within a group of equal levels and zero between groups, so the mean
            # of a row over its group is the diagonal entry, and one solve gives them all.
            probe = np.ones(size)
            if self._links is not None:
                groups = csgraph.connected_components(self._links, directed=False)[1]
                probe /= np.bincount(groups)[groups]
            return self._solve_levels(probe)
        # Solve for the identity a few columns at a time, so that no (L, L) array is held.
        columns = (np.eye(size, min(256, size - start), -start) for start in range(0, size, 256))
        return np.concatenate([(self._solve_levels(part) * part).sum(axis=0) for part in columns])

    def influence(self, gram: Symmetric, tied: bool) -> Vector:
        """Each coefficient's degrees of freedom, ``diag((M - U Uᵀ)⁻¹ gram)``.

        ``gram`` is the data's part of ``M``, so it has no links.
        """
        columns = self.dense_columns()
        crossed = columns[self.q :] * gram.cross
        head = (columns[: self.q] * gram.dense).sum(axis=0) + crossed.sum(axis=0)
        if not len(gram.levels):
            return np.asarray(head)
        tail = self.level_variances(tied) * gram.levels + crossed.sum(axis=1)
        return np.concatenate([head, tail])
