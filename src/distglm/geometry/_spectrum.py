"""The size of a whole spectrum, of which a fit computes only the leading part."""

from functools import cached_property

import numpy as np

from distglm._core.typing import Matrix, Vector
from distglm.geometry._base import Variability, same_weights
from distglm.geometry._kernels import Kernel

#: An eigenvalue of a matrix of distances below this share of the largest is rounding.
NULL = 1e-11
_SAMPLE_ROWS = 1500


def weighted_gram(matrix: Matrix, weights: Vector) -> Matrix:
    """The paper's ``F`` from ``K``."""
    means, root = matrix @ weights, np.sqrt(weights)
    gram = matrix - means
    gram -= (means - weights @ means)[:, None]
    gram *= root
    gram *= root[:, None]
    return gram


class Spectrum:
    """Euclidean distances need only the trace. Others need every eigenvalue, or a sample."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self._known: tuple[Vector, Variability] | None = None

    @cached_property
    def euclidean(self) -> bool:
        """Whether no eigenvalue is negative, under any weights. False if that is unknown."""
        kernel = self._kernel
        if kernel.euclidean or kernel.n > kernel.spectrum_rows:
            return kernel.euclidean
        gram = weighted_gram(kernel.matrix(), np.full(kernel.n, 1 / kernel.n))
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
        """From the last spectrum: no eigenvalue moves by more than the weights do (Ostrowski)."""
        if self._known is None or not self._known[1].negative:
            return (self.variability(weights),) * 2
        ratio, trace = weights / self._known[0], self._kernel.trace(weights)
        low, high = self._known[1].negative * ratio.min(), self._known[1].negative * ratio.max()
        return Variability(trace + low, low), Variability(trace + high, high)

    def _measure(self, weights: Vector) -> Variability:
        kernel = self._kernel
        if self.euclidean:
            return Variability(kernel.trace(weights))
        if kernel.n <= kernel.spectrum_rows:
            return self._of(kernel.matrix(), weights)
        size = min(_SAMPLE_ROWS, kernel.spectrum_rows)
        # Evenly spaced in cumulative weight, so that nearby weights draw nearly the same rows.
        order = np.random.default_rng(0).permutation(kernel.n)
        drawn = order[np.searchsorted(weights[order].cumsum(), (np.arange(size) + 0.5) / size)]
        rows, counts = np.unique(drawn, return_counts=True)
        sample = self._of(kernel.matrix(rows), counts / size)
        scale = kernel.trace(weights) / (sample.positive - sample.negative or 1.0)
        return Variability(scale * sample.positive, scale * sample.negative, exact=False)

    def _of(self, matrix: Matrix, weights: Vector) -> Variability:
        values = np.linalg.eigvalsh(weighted_gram(matrix, weights))
        floor = NULL * np.abs(values).max() + self._kernel.noise
        return Variability.of(values[np.abs(values) > floor])
