"""The sparse system of several random effects, solved a term at a time.

A row of data has one level of each term, so each term's own block is diagonal. Eliminating the
first term leaves the Schur complement of the others. That is again diagonal in the next term if
the two are nested, or are an intercept and a slope of one factor. If they are crossed it fills in,
and is factorised densely; with the largest term first, that part is as small as it can be.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from distglm._core.blocks import row_blocks
from distglm._core.memory import require_memory
from distglm._core.typing import Matrix, Vector

#: A stage that would eliminate less than this share of what is left is not worth its sparse
#: products.
_LEAST_STAGE = 0.1


@dataclass(frozen=True)
class Root:
    """A covariance ``S Sᵀ + U Uᵀ``, for a ``sparse`` S and a ``dense`` U with L rows each."""

    sparse: Any
    dense: Matrix

    @property
    def diagonal(self) -> Vector:
        return _squared_lengths(self.sparse) + _squared_lengths(self.dense)

    def quadratic(self, rows: Any) -> Vector:
        """``xᵀ (S Sᵀ + U Uᵀ) x`` for each ``x`` of the sparse ``rows`` (n, L)."""
        result = _squared_lengths(rows @ self.sparse)
        for part in row_blocks(len(result), self.dense.shape[1]):
            result[part] += _squared_lengths(rows[part] @ self.dense)
        return result


def _squared_lengths(rows: Any) -> Vector:
    if sparse.issparse(rows):
        return np.asarray(rows.power(2).sum(axis=1))
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def _leading_diagonal(matrix: Any) -> int:
    """The size of the largest leading block that is diagonal."""
    entries = matrix.tocoo()
    return int(entries.row[entries.row > entries.col].min(initial=matrix.shape[0]))


class Elimination:
    """``C⁻¹ = S Sᵀ + T G⁻¹ Tᵀ``, for a sparse positive definite ``matrix`` C (L, L).

    ``S`` has a column for each level that was eliminated, and ``T`` one for each level of the dense
    remainder ``G``. Both are sparse.

    Raises
    ------
    numpy.linalg.LinAlgError
        If the matrix is not positive definite.
    """

    def __init__(self, matrix: Any) -> None:
        size = matrix.shape[0]
        rest, basis = sparse.csr_array(matrix), sparse.eye_array(size, format="csc")
        stages = [sparse.csc_array((size, 0))]
        self.log_determinant = 0.0
        while rest.shape[0] and (m := _leading_diagonal(rest)) >= _LEAST_STAGE * rest.shape[0]:
            pivots = rest.diagonal()[:m]
            if pivots.min() <= 0:
                raise np.linalg.LinAlgError("A pivot is not positive.")
            self.log_determinant += float(np.log(pivots).sum())
            scale = sparse.diags_array(pivots**-0.5)
            stages.append(basis[:, :m] @ scale)
            coupling = scale @ rest[:m, m:]
            basis = sparse.csc_array(basis[:, m:] - stages[-1] @ coupling)
            rest = sparse.csr_array(rest[m:, m:] - coupling.T @ coupling)
        left = rest.shape[0]
        what = f"Crossed random effects of {size - left:,} and {left:,} levels"
        require_memory(2 * left * (size + left), what, "Merge the rare levels of the smaller.")
        self._sparse, self._basis = sparse.hstack(stages, "csr"), sparse.csr_array(basis)
        self._lower = np.linalg.cholesky(rest.toarray())
        self.log_determinant += 2 * float(np.log(np.diagonal(self._lower)).sum())

    def solve(self, values: Matrix) -> Matrix:
        """``C⁻¹ values``."""
        solved = self._sparse @ (self._sparse.T @ values)
        if len(self._lower):
            inner = self._basis.T @ values
            solved += self._basis @ linalg.cho_solve((self._lower.T, False), inner, False, False)
        return np.asarray(solved)

    @cached_property
    def root(self) -> Root:
        """``C⁻¹``, by its square root."""
        inverse = linalg.lapack.dtrtri(self._lower.T)[0] if len(self._lower) else self._lower
        return Root(self._sparse, self._basis @ np.ascontiguousarray(inverse))
