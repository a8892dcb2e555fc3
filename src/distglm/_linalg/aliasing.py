"""Which coefficients a cross-product cannot tell from earlier ones."""

import numpy as np
from scipy import linalg

from distglm._core.typing import Mask, Matrix

#: A column is dependent if this share of its squared length is left beside the earlier ones.
_DEPENDENT = 1e-11
#: What is left has a rounding error, which grows with the squares of the coefficients that make the
#: column from the earlier ones. They are large when a rare level is the sum of common ones.
_ROUNDING = 1e-13
#: With more than this left, no rounding error is to blame.
_SURELY_INDEPENDENT = 1e-5


def dependent(gram: Matrix) -> Mask:
    """The columns that Cholesky's method, taken in order, has to skip. Its diagonal is about 1."""
    size = len(gram)
    skipped, lower = np.zeros(size, dtype=bool), np.zeros((size, size))
    for j in range(size):
        column = gram[j:, j] - lower[j:, :j] @ lower[j, :j]
        least = _DEPENDENT
        if j and _DEPENDENT < column[0] < _SURELY_INDEPENDENT:
            earlier = lower[:j, :j] + np.diag(skipped[:j])
            coef = linalg.solve_triangular(earlier, lower[j, :j], trans="T", lower=True)
            least = max(least, _ROUNDING * float(coef @ coef))
        if column[0] > least:
            lower[j:, j] = column / np.sqrt(column[0])
        else:
            skipped[j] = True
    return skipped
