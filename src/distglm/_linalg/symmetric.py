"""Symmetric systems in the coefficients: a dense part, and a sparse part for one large category.

The last ``L`` coefficients are that category's. Rows touch one level each, so the data give it
only a diagonal; a penalty between levels adds a sparse matrix.
"""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from distglm._core.typing import Mask, Matrix, Vector


@dataclass(frozen=True)
class Symmetric:
    """``[[dense, crossᵀ], [cross, diag(levels) + links]]``."""

    dense: Matrix
    cross: Matrix
    levels: Vector
    links: Any = None

    @classmethod
    def of_diagonal(cls, diagonal: Vector, q: int) -> "Symmetric":
        """With ``q`` coefficients in the dense part."""
        return cls(np.diag(diagonal[:q]), np.zeros((len(diagonal) - q, q)), diagonal[q:])

    @classmethod
    def of_rows(cls, rows: Any, weights: Vector, q: int) -> "Symmetric":
        """``rowsᵀ diag(weights) rows``, where no row spans both parts."""
        size = rows.shape[1] - q
        if not sparse.issparse(rows):
            return cls((rows.T * weights) @ rows, np.zeros((size, q)), np.zeros(size))
        used = rows[np.flatnonzero(weights)]
        used.data *= np.repeat(np.sqrt(weights[weights != 0]), np.diff(used.indptr))
        product = used.T @ used
        links = product[q:, q:]
        return cls(
            product[:q, :q].toarray(),
            np.zeros((size, q)),
            np.zeros(size),
            links if links.nnz else None,
        )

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
    """Solves with ``matrix - downdate @ downdateᵀ``, eliminating the large category first.

    A coefficient whose diagonal is zero is not in the system, and its solution is zero.
    """

    def __init__(self, matrix: Symmetric, downdate: Matrix | None = None) -> None:
        self.q, self._downdate = len(matrix.dense), downdate
        self._present = matrix.diagonal > 0
        self._levels, self._lu = matrix.levels + ~self._present[self.q :], None
        self._links = matrix.links
        if matrix.links is not None:
            # The trace keeps a part of the graph that has no rows solvable.
            lifted = sparse.diags_array(self._levels + 1e-14 * matrix.links.diagonal())
            options = {"SymmetricMode": True}
            self._lu = splu((matrix.links + lifted).tocsc(), "MMD_AT_PLUS_A", 0.0, 4, 1, options)
        self._coupling = self._solve_levels(matrix.cross)
        self.schur = matrix.dense - matrix.cross.T @ self._coupling
        self._shared: dict[bool, Vector] = {}
        self._factorise(self.schur, np.diagonal(matrix.dense))

    def shifted(self, diagonal: Vector) -> "Factorisation":
        """The factor with ``diagonal`` added to the dense part; the sparse work is shared."""
        other = copy.copy(self)
        other.__dict__.pop("_correction", None)
        other._present = self._present | np.pad(diagonal > 0, (0, len(self._levels)))
        other._factorise(self.schur + np.diag(diagonal), self._size + diagonal)
        return other

    def _factorise(self, schur: Matrix, diagonal: Vector) -> None:
        self._size = diagonal
        self._scale = self._present[: self.q] / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        scaled = schur * self._scale * self._scale[:, None] + np.diag(~self._present[: self.q])
        for jitter in (0.0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-5, 1e-2):
            try:
                self._lower = np.linalg.cholesky(scaled + jitter * np.eye(self.q))
                return
            except np.linalg.LinAlgError:
                continue
        raise ValueError("The fit overflowed. Rescale the response or lower the penalties.")

    def _solve_levels(self, values: Matrix) -> Matrix:
        solved = (values.T / self._levels).T if self._lu is None else self._lu.solve(values)
        return np.asarray((solved.T * self._present[self.q :]).T)

    def _solve_plain(self, values: Matrix) -> Matrix:
        head, tail = values[: self.q], values[self.q :]
        if len(tail):
            head = head - self._coupling.T @ tail
        if self.q:
            head = linalg.cho_solve(
                (self._lower.T, False), (head.T * self._scale).T, check_finite=False
            )
            head = (head.T * self._scale).T
        if not len(tail):
            return head
        return np.concatenate([head, self._solve_levels(tail) - self._coupling @ head])

    @cached_property
    def _correction(self) -> Matrix:
        """``C`` such that Woodbury's identity adds ``C Cᵀ`` to the inverse."""
        assert self._downdate is not None
        solved = self._solve_plain(self._downdate)
        values, vectors = np.linalg.eigh(np.eye(solved.shape[1]) - self._downdate.T @ solved)
        return np.asarray(solved @ vectors / np.sqrt(np.maximum(values, 1e-14)))

    def solve(self, values: Matrix) -> Matrix:
        """For a vector or the columns of a matrix."""
        solved = self._solve_plain(values)
        if self._downdate is None:
            return solved
        return solved + self._correction @ (self._correction.T @ values)

    @property
    def log_determinant(self) -> float:
        """Up to a constant that `shifted` does not change."""
        total = (
            2 * np.log(np.diagonal(self._lower)).sum() + np.log(self._size[self._size > 0]).sum()
        )
        if self._downdate is not None:
            inner = np.eye(self._downdate.shape[1]) - self._downdate.T @ self._solve_plain(
                self._downdate
            )
            total += np.linalg.slogdet(inner)[1]
        return float(total)

    def dense_columns(self) -> Matrix:
        """The inverse's first ``q`` columns."""
        return self.solve(np.eye(len(self._present), self.q))

    def level_variances(self, tied: bool) -> Vector:
        """The inverse's diagonal over the large category. ``tied``: its links are all rigid."""
        if tied not in self._shared:
            self._shared[tied] = self._inverse_diagonal(tied)
        top = self._solve_plain(np.eye(len(self._present), self.q))[self.q :]
        variances = self._shared[tied] - np.einsum("ij,ij->i", top, self._coupling)
        if self._downdate is not None:
            variances += (self._correction[self.q :] ** 2).sum(axis=1)
        return np.asarray(variances)

    def _inverse_diagonal(self, tied: bool) -> Vector:
        size = len(self._levels)
        if self._links is None or tied:
            # Levels that move as one share a variance, so one solve serves every group.
            probe = np.ones(size)
            if self._links is not None:
                groups = csgraph.connected_components(self._links, directed=False)[1]
                probe /= np.bincount(groups)[groups]
            return self._solve_levels(probe)
        columns = (np.eye(size, min(256, size - start), -start) for start in range(0, size, 256))
        return np.concatenate([(self._solve_levels(part) * part).sum(axis=0) for part in columns])

    def influence(self, gram: Symmetric, tied: bool) -> Vector:
        """The diagonal of the inverse times ``gram``: each coefficient's degrees of freedom."""
        columns = self.dense_columns()
        crossed = columns[self.q :] * gram.cross
        head = (columns[: self.q] * gram.dense).sum(axis=0) + crossed.sum(axis=0)
        if not len(gram.levels):
            return np.asarray(head)
        return np.concatenate(
            [head, self.level_variances(tied) * gram.levels + crossed.sum(axis=1)]
        )
