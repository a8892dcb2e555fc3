"""The route for many rows: the fit is sought among combinations of some landmarks' covariances.

With ``k(x)`` a row's covariances with the landmarks and ``K = LLᵀ`` theirs, the features
``φ(x) = L⁻¹ k(x)`` have independent standard normal coefficients (Nyström's method). The model is
then a ridge regression, and needs only sums over the rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg

from distglm._core.typing import Matrix, Vector
from distglm.metrics.learned._variogram import Pairs, Variogram, centred
from distglm.solvers.adaptive._likelihood import Working

#: This share of the mean variogram is added to the landmarks' variances, so that landmarks which
#: the weights make alike can still be factorised.
_JITTER = 1e-8
#: Single precision serves while its rounding adds less than this to the sum of the features'
#: information, and less than this in standard errors to a fitted value.
_HARMLESS = 1e-2
#: The rows whose features are held at a time: enough for matrix products to reach full speed.
_BLOCK_ROWS = 4096
#: The variogram is evaluated on so many pairs at a time, which fit the processor's cache.
_STRIP_CELLS = 2**18
#: A triangular matrix is multiplied in so many bands, which skips most of its zeros.
_BANDS = 4


def blocks(n_rows: int, size: int = _BLOCK_ROWS) -> list[slice]:
    return [slice(start, start + size) for start in range(0, n_rows, size)]


def times_upper(left: Matrix, upper: Matrix) -> Matrix:
    """``left @ upper`` for a triangular matrix. BLAS's own routine would hold Python's lock."""
    result = np.empty((len(left), upper.shape[1]), left.dtype)
    for low, high in pairwise(np.linspace(0, len(upper), _BANDS + 1).astype(int)):
        np.matmul(left[:, :high], upper[:high, low:high], out=result[:, low:high])
    return result


def inverse_root(matrix: Matrix) -> Matrix:
    """The upper triangular ``T`` with ``T Tᵀ`` the inverse of a positive definite matrix."""
    return np.ascontiguousarray(
        linalg.lapack.dtrtri(linalg.cholesky(matrix, check_finite=False))[0]
    )


@dataclass(frozen=True)
class Basis:
    """The features of any row. The first is the constant, whose coefficient is free."""

    variogram: Variogram
    landmarks: Matrix
    means: Vector
    #: From the constant and ``k(x)`` to the features; upper triangular.
    whitening: Matrix
    dtype: Any = np.float64

    @classmethod
    def of(cls, variogram: Variogram, landmarks: Matrix) -> "Basis":
        gamma = variogram.between(landmarks, landmarks)
        means, size = gamma.mean(axis=1), len(gamma)
        # Centring leaves a null vector, in which no row has a part. The constant fills it.
        kernel = centred(gamma, means) + (means.mean() or 1.0) * (1 / size + _JITTER * np.eye(size))
        return cls(variogram, landmarks, means, linalg.block_diag(1.0, inverse_root(kernel)))

    def for_precision(self, total: float) -> "Basis":
        """In single precision, if that is safe for rows whose precisions have this sum."""
        rounding = np.finfo(np.float32).eps * self.means.mean()
        spurious = total * rounding * max(rounding * np.square(self.whitening).sum(), 1e-3)
        if spurious > _HARMLESS:
            return self
        return replace(self, whitening=self.whitening.astype(np.float32), dtype=np.float32)

    @property
    def size(self) -> int:
        return len(self.whitening)

    def strips(self, points: Matrix) -> Iterator[tuple[slice, Pairs]]:
        pairs = Pairs(self.variogram.ways, points, self.landmarks, self.dtype)
        for rows in blocks(len(points), max(_STRIP_CELLS // self.size, 16)):
            yield rows, pairs[rows]

    def raw(self, points: Matrix) -> Matrix:
        """The constant and ``k(x)``, a line for each row."""
        raw = np.empty((len(points), self.size), self.dtype)
        raw[:, 0] = 1.0
        for rows, pairs in self.strips(points):
            centred(self.variogram.on(pairs), self.means, raw[rows])
        return raw

    def features(self, points: Matrix) -> Matrix:
        return times_upper(self.raw(points), self.whitening)


def information_of(features: Matrix, precision: Matrix) -> Matrix:
    """``Σ_i W_i ⊗ φ_i φ_iᵀ``, class by class."""
    roots = np.sqrt(precision).astype(features.dtype)
    if precision.shape[1] == 1:
        scaled = features * roots
        return np.asarray(scaled.T @ scaled, np.float64)
    shares = (precision / np.sqrt(precision.sum(axis=1, keepdims=True))).astype(features.dtype)
    joined = (shares[:, :, None] * features[:, None, :]).reshape(len(features), -1)
    own = linalg.block_diag(*(information_of(features, column[:, None]) for column in precision.T))
    return np.asarray(own - joined.T @ joined)


def root_of_covariance(information: Matrix, size: int) -> Matrix:
    """`inverse_root` of the posterior precision of the coefficients."""
    is_free = np.arange(len(information)) % size == 0
    precision = information + np.diag(~is_free)
    if is_free.sum() > 1:
        # A constant added to every class changes nothing, so it is given a prior.
        precision[np.ix_(is_free, is_free)] += information[0, 0]
    return inverse_root(precision)


def feature_covariances(features: Matrix, root: Matrix) -> Matrix:
    """Of shape (k, L, L): the covariance of the linear predictors at these features."""
    size = features.shape[1]
    if len(root) == size:
        half = times_upper(features, root)
        return np.asarray(np.vecdot(half, half)[:, None, None], np.float64)
    halves = np.stack([features @ root[rows] for rows in blocks(len(root), size)], axis=1)
    return np.asarray(halves @ halves.transpose(0, 2, 1), np.float64)


def normal_equations(features: Matrix, working: Working) -> tuple[Matrix, Matrix]:
    pull = working.score_at(np.zeros_like(working.f)).astype(features.dtype)
    return information_of(features, working.precision), np.asarray(features.T @ pull, np.float64)


def times_covariance(root: Matrix, right: Matrix) -> Matrix:
    """For coefficients of shape (size, L)."""
    return np.asarray((root @ (right.T.ravel() @ root)).reshape(right.shape[::-1]).T)
