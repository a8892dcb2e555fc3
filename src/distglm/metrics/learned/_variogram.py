"""The learned distance between two rows, and its derivatives in the weights."""

import copy
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Self

import numpy as np

from distglm._core.typing import Matrix, Vector
from distglm.metrics.learned._ways import BLOCK_ROOT, Ways

#: Below this share of two rows' squared lengths, their squared distance is rounding.
_SAME_POINT = 1e-13


@cache
def _loops() -> Any:
    """Numba is slow to import, so that waits until a distance is needed."""
    from distglm.metrics.learned import _loops

    return _loops


class Pairs:
    """The differences between each of some rows and each of some others, in one precision."""

    def __init__(self, ways: Ways, left: Matrix, right: Matrix, dtype: Any = np.float64) -> None:
        self.ways, self.dtype, self._single = ways, np.dtype(dtype), ways.n_single
        self._kinds = self._padded(ways.kind, np.intp)
        self._left, others = (self._padded(x[:, ways.start], dtype) for x in (left, right))
        self._right = np.ascontiguousarray(others.T)
        self._blocks = []
        for w in range(self._single, len(ways)):
            block = slice(ways.start[w], ways.stop[w])
            squared = _squared_distances(left[:, block], right[:, block])
            is_root = ways.kind[w] == BLOCK_ROOT
            self._blocks.append((np.sqrt(squared) if is_root else squared).astype(dtype))

    def _padded(self, values: np.ndarray, dtype: Any) -> np.ndarray:
        """The columns of the single ways, and zeros up to a whole number of the loops' steps."""
        width = self._single + -self._single % _loops().AT_ONCE
        padded = np.zeros((*values.shape[:-1], width), dtype)
        padded[..., : self._single] = values[..., : self._single]
        return padded

    def __getitem__(self, rows: slice) -> Self:
        """The pairs of some of the first rows."""
        part = copy.copy(self)
        part._left, part._blocks = self._left[rows], [block[rows] for block in self._blocks]
        return part

    def weighted(self, weights: Matrix) -> Matrix:
        """Of shape (k, n, m): ``Σ_w weights[k, w] δ_w``."""
        weights = (weights * self.ways.scale).astype(self.dtype)
        sums = np.empty((len(weights), len(self._left), self._right.shape[1]), self.dtype)
        padded = self._padded(weights, self.dtype)
        _loops().weigh(self._kinds, self._left, self._right, padded, sums)
        for w, block in enumerate(self._blocks, self._single):
            sums += weights[:, w, None, None] * block
        return sums

    def row_sums(self, factors: Matrix, decays: Matrix) -> Matrix:
        """Of shape (n, 1 + k, ways): ``Σ_j factors_ij δ_ij``, and the same times each decay."""
        sums = np.empty((len(self._left), 1 + len(decays), len(self._kinds) + len(self._blocks)))
        _loops().contract(self._kinds, self._left, self._right, factors, decays, sums)
        for w, block in enumerate(self._blocks, self._single):
            product = block * factors
            sums[:, :, w] = np.vstack([product.sum(axis=1), np.vecdot(decays, product)]).T
        return sums[:, :, : len(self.ways)] * self.ways.scale


def _squared_distances(left: Matrix, right: Matrix) -> Matrix:
    """By inner products, since a block may have a thousand coordinates. They are centred."""
    lengths = np.vecdot(left, left)[:, None] + np.vecdot(right, right)
    squared: Matrix = lengths - 2 * (left @ right.T)
    squared[squared < _SAME_POINT * lengths] = 0.0
    return squared


@dataclass(frozen=True)
class Variogram:
    """Half the squared learned distance: half the prior variance of ``f(x) - f(x')``.

    ``γ = Σ_w additive_w δ_w + Σ_k sills_k (1 - M(√(Σ_w joint_kw δ_w)))``, where Matérn's
    correlation ``M(r) = (1 + √3 r) exp(-√3 r)`` supplies the interactions. Each ``k`` can take
    up another set of columns, or another range. An additive model has none.
    """

    ways: Ways
    additive: Vector
    joint: Matrix
    sills: Vector

    def between(self, left: Matrix, right: Matrix) -> Matrix:
        """``γ`` between the rows of two arrays of coordinates."""
        return self.on(Pairs(self.ways, left, right))

    def on(self, pairs: Pairs) -> Matrix:
        """``γ`` of these pairs."""
        return self.of_sums(pairs.weighted(self.weights))

    @cached_property
    def weights(self) -> Matrix:
        """What `Pairs.weighted` needs to give the argument of `of_sums`."""
        return np.vstack([self.additive, 3 * self.joint])

    def of_sums(self, sums: Matrix, decays: Matrix | None = None) -> Matrix:
        """``γ``, written over the first sum. Each other becomes its ``1 - M``."""
        total, spare = sums[0].reshape(-1), np.empty_like(sums[0])
        for k, sill in enumerate(self.sills):
            kept = spare if decays is None else decays[k]
            _loops().saturate(sums[1 + k].reshape(-1), sill, total, kept.reshape(-1))
        return np.asarray(sums[0])

    @property
    def has_interactions(self) -> bool:
        return bool(len(self.sills))


class Expansion:
    """A variogram on some pairs, with its derivatives in the logs of its weights.

    They are in the order ``additive``, ``joint`` line by line, ``sills``.
    """

    def __init__(self, variogram: Variogram, pairs: Pairs) -> None:
        self._variogram, self._pairs = variogram, pairs
        sums = pairs.weighted(variogram.weights)
        self._saturations, self._decays = sums[1:], np.empty_like(sums[1:])
        self.values = variogram.of_sums(sums, self._decays)

    def row_slopes(self, factors: Matrix | Vector) -> Matrix:
        """``Σ_j factors_ij ∂γ_ij``, a line for each row. A vector of factors serves every row."""
        variogram, sills = self._variogram, self._variogram.sills
        factors = np.ascontiguousarray(np.atleast_2d(factors), self._pairs.dtype)
        # The slope of 1 - M(√x) in x is 3 exp(-√(3 x)) / 2.
        weights = np.vstack([variogram.additive, 1.5 * sills[:, None] * variogram.joint])
        of_ways = self._pairs.row_sums(factors, self._decays) * weights
        of_sills = np.vecdot(self._saturations, factors).T * sills
        return np.hstack([of_ways.reshape(len(of_sills), -1), of_sills])


def centred(gamma: Matrix, means: Vector, out: Matrix | None = None) -> Matrix:
    """Covariances with some anchors, from the variogram: Gower's double centring.

    ``means`` are the anchors' mean variograms among themselves. The result is written into the
    last columns of ``out``, or else over ``gamma``.
    """
    out = gamma if out is None else out
    _loops().centre(gamma, (means - means.mean()).astype(gamma.dtype), out)
    return out
