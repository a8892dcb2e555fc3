"""The geometric variability ``Σ|λ|``, when a fit computes only the leading eigenvalues."""

from functools import cached_property

import numpy as np

from distglm._core.typing import Matrix, Vector
from distglm.geometry._base import Variability, same_weights
from distglm.geometry._kernels import Kernel
from distglm.geometry._rounding import NULL as NULL  # also imported from here

#: The rows from which a larger spectrum is estimated: a decomposition of well under a second.
_SAMPLE_ROWS = 1500
#: Up to so many rows the matrix is kept between spectra: 32 MB.
_KEPT_ROWS = 2000


def weighted_gram(matrix: Matrix, weights: Vector) -> Matrix:
    """``F = D^½ J K Jᵀ D^½`` from ``K``, both (n, n): Theorem 1 of the paper."""
    means = matrix @ weights
    root = np.sqrt(weights)
    gram = matrix - means
    gram -= (means - weights @ means)[:, None]
    gram *= root
    gram *= root[:, None]
    return gram


class Spectrum:
    """Measures a kernel's `Variability`, and caches it for the last weights.

    For Euclidean distances ``Σ|λ|`` is the trace. Others need every eigenvalue, which for many
    rows is estimated from a sample.
    """

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self._known: tuple[Vector, Variability] | None = None
        self._kept: Matrix | None = None

    def _matrix(self) -> Matrix:
        matrix = self._kernel.matrix() if self._kept is None else self._kept
        if len(matrix) <= _KEPT_ROWS:
            self._kept = matrix
        return matrix

    @cached_property
    def euclidean(self) -> bool:
        """Whether no eigenvalue is negative, under any weights. False if that is unknown."""
        kernel = self._kernel
        if kernel.euclidean or kernel.n > kernel.spectrum_rows:
            return kernel.euclidean
        gram = weighted_gram(self._matrix(), np.full(kernel.n, 1 / kernel.n))
        # Cholesky succeeds just when no eigenvalue is below minus this shift, and is quick.
        gram.flat[:: kernel.n + 1] += NULL * np.trace(gram) + kernel.noise
        try:
            np.linalg.cholesky(gram)
        except np.linalg.LinAlgError:
            return False
        return True

    def remember(self, weights: Vector, eigenvalues: Vector) -> None:
        """Take note of a whole spectrum that was computed anyway."""
        self._known = weights, Variability.of(eigenvalues)

    def variability(self, weights: Vector) -> Variability:
        if self._known is None or not same_weights(self._known[0], weights):
            self._known = weights, self._measure(weights)
        return self._known[1]

    def bounds(self, weights: Vector) -> tuple[Variability, Variability]:
        """Lower and upper bounds from the last spectrum, without a new decomposition.

        New weights multiply each eigenvalue by a factor between the least and the greatest ratio
        of new weight to old (Ostrowski). That bounds the negative sum; the trace gives the rest.
        """
        if self._known is None or not self._known[1].negative:
            return (self.variability(weights),) * 2
        old_weights, old = self._known
        ratio = weights / old_weights
        low, high = old.negative * ratio.min(), old.negative * ratio.max()
        trace = self._kernel.trace(weights)
        return Variability(trace + low, low), Variability(trace + high, high)

    def _measure(self, weights: Vector) -> Variability:
        kernel = self._kernel
        if self.euclidean:
            return Variability(kernel.trace(weights))
        if kernel.n <= kernel.spectrum_rows:
            return self._of(self._matrix(), weights)
        size = min(_SAMPLE_ROWS, kernel.spectrum_rows)
        # A systematic sample in proportion to weight, so nearby weights draw nearly the same rows.
        order = np.random.default_rng(0).permutation(kernel.n)
        drawn = order[np.searchsorted(weights[order].cumsum(), (np.arange(size) + 0.5) / size)]
        rows, counts = np.unique(drawn, return_counts=True)
        sample = self._of(kernel.matrix(rows), counts / size)
        # The trace is known exactly, so the sample need only give the share that is negative.
        scale = kernel.trace(weights) / (sample.positive - sample.negative or 1.0)
        return Variability(scale * sample.positive, scale * sample.negative, exact=False)

    def _of(self, matrix: Matrix, weights: Vector) -> Variability:
        values = np.linalg.eigvalsh(weighted_gram(matrix, weights))
        floor = NULL * np.abs(values).max() + self._kernel.noise
        return Variability.of(values[np.abs(values) > floor])
