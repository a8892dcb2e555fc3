"""Symmetric systems in the coefficients: a dense part, and a sparse part for many levels.

The first ``q`` coefficients are dense, and the last ``L`` are the levels of one large category, or
of the random effects. A row has one level of a term, so the data give each term only a diagonal.
A penalty between a category's levels adds a sparse matrix, called its *links*. Rows that two random
effects share add another, called their *overlaps*. No system has both.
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
from distglm._linalg.elimination import Elimination, Root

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
    """``[[dense, crossᵀ], [cross, diag(levels) + links + overlaps]]``.

    The shapes are (q, q), (L, q) and (L,). The last two are sparse (L, L), or None.
    """

    dense: Matrix
    cross: Matrix
    levels: Vector
    links: Any = None
    overlaps: Any = None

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
        pairs = zip(self._parts, other._parts, strict=True)
        return Symmetric(*(b if a is None else a if b is None else a + b for a, b in pairs))

    def __mul__(self, scale: float) -> "Symmetric":
        scaled: list[Any] = [None if part is None else part * scale for part in self._parts]
        return Symmetric(*scaled)

    @property
    def _parts(self) -> tuple[Any, ...]:
        return self.dense, self.cross, self.levels, self.links, self.overlaps

    def __matmul__(self, values: Matrix) -> Matrix:
        if not len(self.levels):
            return self.dense @ values
        head, tail = values[: len(self.dense)], values[len(self.dense) :]
        lower = self.cross @ head + (self.levels * tail.T).T
        for between in (self.links, self.overlaps):
            if between is not None:
                lower += between @ tail
        return np.concatenate([self.dense @ head + self.cross.T @ tail, lower])

    @property
    def diagonal(self) -> Vector:
        linked = 0.0 if self.links is None else self.links.diagonal()
        return np.concatenate([np.diagonal(self.dense), self.levels + linked])

    def masked(self, free: Mask) -> "Symmetric":
        """With zeros in the rows and columns of coefficients that are held at zero."""
        head, tail = free[: len(self.dense)], free[len(self.dense) :]
        cross = self.cross * head * tail[:, None]
        overlaps = self.overlaps
        if overlaps is not None and not tail.all():
            kept = sparse.diags_array(1.0 * tail)
            overlaps = sparse.csr_array(kept @ overlaps @ kept)
        dense = self.dense * head * head[:, None]
        return Symmetric(dense, cross, self.levels * tail, self.links, overlaps)


class Factorisation:
    """Solves with ``M - U Uᵀ``, for a positive semidefinite ``matrix`` M and a ``downdate`` U.

    With ``M = [[A, Bᵀ], [B, C]]``, the sparse part ``C`` is eliminated first::

        S = A - Bᵀ C⁻¹ B                 the Schur complement, (q, q)
        head = S⁻¹ (b_head - Bᵀ C⁻¹ b_tail)
        tail = C⁻¹ (b_tail - B head)

    ``U`` is (q + L, r) with few columns, and enters by Woodbury's identity. A coefficient whose
    diagonal is zero is not in the system, and its solution is zero. One that is made only
    ``to_shift`` serves nothing but `shifted`, and need not be positive definite itself.

    Raises
    ------
    ValueError
        If the system is indefinite by more than rounding.
    """

    def __init__(
        self, matrix: Symmetric, downdate: Matrix | None = None, *, to_shift: bool = False
    ) -> None:
        self.q = len(matrix.dense)
        self._downdate = downdate
        self._present = matrix.diagonal > 0
        # An absent coefficient gets a one on the diagonal, and its solution is zeroed afterwards.
        self._levels = matrix.levels + ~self._present[self.q :]
        self._links = matrix.links
        self._lu: Any = None
        if matrix.overlaps is not None:
            self._lu = _eliminated(matrix.overlaps, self._levels)
        elif matrix.links is not None:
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
        self._diagonal = np.diagonal(matrix.dense)
        if not to_shift:
            self._factorise(self.schur, self._diagonal)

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
        """``log|C| + log|S| + log|I - Uᵀ M⁻¹ U|``.

        With links it omits ``log|C|``, which no smoothing parameter changes.
        """
        total = 2 * np.log(np.diagonal(self._lower)).sum()
        if isinstance(self._lu, Elimination):
            total += self._lu.log_determinant
        elif self._links is None:
            total += np.log(self._levels).sum()
        total += np.log(self._diagonal[self._diagonal > 0]).sum()
        if self._downdate is not None:
            total += np.linalg.slogdet(self._capacitance()[0])[1]
        return float(total)

    def dense_columns(self) -> Matrix:
        """The inverse's first ``q`` columns, (q + L, q)."""
        root = self._root_of_inverse_schur()
        head = root @ root.T
        columns = np.vstack([head, -self._coupling @ head]) if len(self._levels) else head
        if self._downdate is None:
            return columns
        return np.asarray(columns + self._correction @ self._correction[: self.q].T)

    def _root_of_inverse_schur(self) -> Matrix:
        """``R`` (q, q), for which ``R Rᵀ = S⁻¹``."""
        inverse = linalg.lapack.dtrtri(self._lower.T)[0] if self.q else self._lower
        return np.asarray(inverse * self._scale[:, None])

    def dense_variances(self) -> Vector:
        """The inverse's diagonal over the dense part."""
        variances = (self._root_of_inverse_schur() ** 2).sum(axis=1)
        if self._downdate is not None:
            variances += (self._correction[: self.q] ** 2).sum(axis=1)
        return np.asarray(variances)

    def level_covariance(self, tied: bool) -> Vector | Root:
        """What the variance of a row needs of the inverse's sparse part.

        That is its diagonal if a row has one level, and otherwise all of it.
        """
        if not isinstance(self._lu, Elimination):
            return self.level_variances(tied)
        present = self._present[self.q :]
        dense = [self._lu.root.dense, self._coupling @ self._root_of_inverse_schur()]
        if self._downdate is not None:
            dense.append(self._correction[self.q :])
        return Root(sparse.diags_array(1.0 * present) @ self._lu.root.sparse, np.hstack(dense))

    def level_variances(self, tied: bool) -> Vector:
        """The inverse's diagonal over the sparse part: ``diag(C⁻¹ + C⁻¹B S⁻¹ BᵀC⁻¹ + R Rᵀ)``.

        ``tied`` says that every link holds its levels equal, which makes ``diag(C⁻¹)`` cheap.
        """
        if tied not in self._inverse_diagonals:
            self._inverse_diagonals[tied] = self._inverse_diagonal(tied)
        through = self._coupling @ self._root_of_inverse_schur()
        variances = self._inverse_diagonals[tied] + np.einsum("ij,ij->i", through, through)
        if self._downdate is not None:
            variances += (self._correction[self.q :] ** 2).sum(axis=1)
        return np.asarray(variances)

    def _inverse_diagonal(self, tied: bool) -> Vector:
        """``diag(C⁻¹)``."""
        size = len(self._levels)
        if isinstance(self._lu, Elimination):
            return self._lu.root.diagonal * self._present[self.q :]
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
        variances = self.level_variances(tied)
        if gram.overlaps is None:
            tail = variances * gram.levels + crossed.sum(axis=1)
        else:
            # The penalty P is diagonal here, and M⁻¹ (M - P) needs no covariance between levels.
            tail = self._present[self.q :] - variances * (self._levels - gram.levels)
        return np.concatenate([head, tail])


def _eliminated(overlaps: Any, diagonal: Vector) -> Elimination:
    for jitter in _JITTERS:
        with suppress(np.linalg.LinAlgError):
            return Elimination(overlaps + sparse.diags_array(diagonal * (1 + jitter)))
    raise ValueError(_INDEFINITE)
