"""The design matrix of some rows, held in dense and sparse parts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from distglm._core.typing import Indices, Matrix, Vector
from distglm._linalg.elimination import Root
from distglm._linalg.symmetric import Symmetric

#: Up to this many cells a dense product is quick, and nothing has to be compiled.
_SMALL = 400_000
#: Rows are made dense about this many cells (8 MB) at a time.
_BLOCK_CELLS = 2**20


@dataclass(frozen=True)
class DesignMatrix:
    """``X = [dense, raw @ transform, levels]``, of shape (n, q + L).

    ``raw`` holds sparse bases, such as B-splines, and ``transform`` maps them to the model's
    columns. Their product would be dense, so it is not stored. ``levels`` (n, L) are the
    columns of one large category, or of the random effects.
    """

    dense: Matrix
    raw: sparse.csr_array
    transform: sparse.csr_array
    levels: sparse.csr_array

    @classmethod
    def of_dense(cls, columns: Matrix) -> "DesignMatrix":
        """An intercept and these columns."""
        dense = np.column_stack([np.ones(len(columns)), columns])
        nothing = sparse.csr_array((len(columns), 0))
        return cls(dense, nothing, sparse.csr_array((0, 0)), nothing)

    @property
    def q(self) -> int:
        """The number of columns before the ``levels``."""
        return int(self.dense.shape[1] + self.transform.shape[1])

    def __matmul__(self, coef: Matrix) -> Matrix:
        d, q = self.dense.shape[1], self.q
        result = self.dense @ coef[:d]
        if q > d:
            result += self.raw @ (self.transform @ coef[d:q])
        if len(coef) > q:
            result += self.levels @ coef[q:]
        return result

    def sums(self, values: Matrix) -> Matrix:
        """``Xᵀ values``, for a vector or the columns of a matrix."""
        parts = [self.dense.T @ values]
        if self.transform.shape[1]:
            parts.append(self._reduced(self._raw_by_column @ values))
        if self.levels.shape[1]:
            parts.append(self.levels.T @ values)
        return np.concatenate(parts)

    def take(self, columns: Indices) -> "DesignMatrix":
        """Some of the first ``q`` columns, in ascending order, and the large category's."""
        d = self.dense.shape[1]
        split = np.searchsorted(columns, d)
        transform = self.transform[:, columns[split:] - d] if self.q > d else self.transform
        return DesignMatrix(self.dense[:, columns[:split]], self.raw, transform, self.levels)

    def head(self, rows: slice = slice(None)) -> Matrix:
        """The first ``q`` columns of some rows, as an array."""
        return np.hstack([self.dense[rows], self.raw[rows] @ self.transform.toarray()])

    def quadratic(self, columns: Matrix, of_levels: Vector | Root) -> Vector:
        """``xᵀ V x`` for each row ``x``: its prediction's variance, if ``V`` is the covariance.

        ``columns`` (q + L, q) are the first columns of ``V``, and ``of_levels`` is its
        `~Factorisation.level_covariance`.
        """
        result = np.empty(len(self.dense))
        step = max(256, _BLOCK_CELLS // max(self.q, 1))
        for start in range(0, len(result), step):
            rows = slice(start, start + step)
            head = self.head(rows)
            product = head @ columns[: self.q]
            if self.levels.shape[1]:
                product += 2 * (self.levels[rows] @ columns[self.q :])
            result[rows] = np.einsum("ij,ij->i", head, product)
        if isinstance(of_levels, Root):
            return result + of_levels.quadratic(self.levels)
        return np.asarray(result + self.levels.power(2) @ of_levels)

    def gram(self, weights: Vector) -> Symmetric:
        """``Xᵀ diag(weights) X``."""
        weighted = np.multiply(self.dense, weights[:, None], order="C")
        dense = self.dense.T @ weighted
        if self.transform.shape[1]:
            side = self._reduced(self._raw_by_column @ weighted)
            corner = self._reduced(self._reduced(self._raw_gram(weights)).T)
            dense = np.block([[dense, side.T], [side, corner]])
        if not self.levels.shape[1]:
            return Symmetric(dense, np.zeros((0, self.q)), np.zeros(0))
        cross = [self.levels.T @ weighted]
        by_level = self._by_level.copy()
        by_level.data *= weights[by_level.indices]
        if self.transform.shape[1]:
            cross.append((by_level @ self.raw) @ self.transform.toarray())
        diagonal, overlaps = self._by_level.power(2) @ weights, None
        if self.levels.nnz > len(weights):
            upper = sparse.triu(by_level @ self.levels, 1)
            overlaps = sparse.csr_array(upper + upper.T)
        return Symmetric(dense, np.hstack(cross), diagonal, overlaps=overlaps)

    def _reduced(self, sums: Matrix) -> Matrix:
        """Sums over the raw columns, as sums over the model's."""
        return np.asarray(self._transform_by_column @ sums)

    # A sparse transpose shares its arrays, but making one holds the interpreter's lock.
    @cached_property
    def _transform_by_column(self) -> sparse.csc_array:
        return self.transform.T

    @cached_property
    def _raw_by_column(self) -> sparse.csc_array:
        return self.raw.T

    @cached_property
    def _by_level(self) -> sparse.csr_array:
        return sparse.csr_array(self.levels.T)

    def _raw_gram(self, weights: Vector) -> Matrix:
        """``rawᵀ diag(weights) raw``."""
        if self.raw.shape[0] * self.raw.shape[1] <= _SMALL:
            columns = self.raw.toarray()
            return np.asarray((columns.T * weights) @ columns)
        from distglm._linalg.crossproduct import crossproduct

        return crossproduct(self.raw, weights)
