"""The marginal likelihood on landmarks, and its slopes.

With ``Q = k K⁻¹ kᵀ`` in place of the rows' covariance, the slope in ``k`` is
``G = (ααᵀ - R) k K⁻¹``, and that in ``K`` is ``-K⁻¹ kᵀ G / 2``. Both come from the coefficients
and their covariance, so no n × n matrix is formed.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from distglm._core.parallel import map_threads
from distglm._core.typing import Matrix
from distglm.metrics.learned._variogram import Expansion, Pairs, Variogram, centred
from distglm.solvers._rows import add
from distglm.solvers.adaptive._basis import (
    Basis,
    blocks,
    normal_equations,
    root_of_covariance,
    times_covariance,
)
from distglm.solvers.adaptive._evidence import Evidence
from distglm.solvers.adaptive._likelihood import Working


class LandmarkRoute:
    """The marginal likelihood of some rows in memory, under the landmarks' approximation."""

    def __init__(self, points: Matrix, landmarks: Matrix, single: bool = True) -> None:
        self._points, self._landmarks, self._single = points, landmarks, single

    def evidence(
        self, variogram: Variogram, working: Working, loadings: Any, price: float
    ) -> Evidence:
        exact = Basis.of(variogram, self._landmarks)
        basis = exact.for_precision(float(working.precision.sum())) if self._single else exact
        each, size = blocks(len(self._points)), basis.size
        features = list(map_threads(lambda rows: basis.features(self._points[rows]), each))
        parts = list(zip(each, features, strict=True))
        equations = map_threads(lambda part: normal_equations(part[1], working[part[0]]), parts)
        information, pull = reduce(add, equations)
        root = root_of_covariance(information, size)
        coef, covariance = times_covariance(root, pull), root @ root.T
        classes = blocks(len(root), size)
        back = [[covariance[c, d] @ exact.whitening.T for d in classes] for c in classes]
        solved = _Solved(
            basis, coef, exact.whitening @ coef, np.array(back, basis.dtype), loadings, price
        )
        found = map_threads(lambda p: solved.slopes(self._points[p[0]], p[1], working[p[0]]), parts)
        gradient, squares, products, fits, variances = reduce(add, found)
        learnt = len(classes) * np.eye(size) - sum(covariance[c, c] for c in classes)
        whitening, dual = exact.whitening[1:, 1:], solved.dual[1:]
        factors = dual @ dual.T - price * whitening @ learnt[1:, 1:] @ whitening.T
        own = Expansion(variogram, Pairs(variogram.ways, self._landmarks, self._landmarks))
        gradient = gradient + own.row_slopes(factors).sum(axis=0) / 2
        explained = root.T @ products
        average = (squares - explained.T @ explained) / 2
        covariances = np.concatenate(variances)[:, None, None] if len(classes) == 1 else None
        return Evidence(
            gradient, average, np.vstack(fits), covariances, float(learnt[1:, 1:].trace())
        )


@dataclass(frozen=True)
class _Solved:
    """A working model's solution, from which each block of rows adds its part of the slopes."""

    basis: Basis
    coef: Matrix
    #: The coefficients of the raw columns; and the blocks of the covariance, taken back to them.
    dual: Matrix
    back: Matrix
    loadings: Any
    price: float

    def slopes(self, points: Matrix, features: Matrix, working: Working) -> tuple[Any, ...]:
        """The gradient, the two sums of the average information, the fit and its variances."""
        dtype, variogram = features.dtype, self.basis.variogram
        f = np.asarray(features @ self.coef.astype(dtype), np.float64)
        alpha, weights = working.score_at(f), working.weights()
        # The slope of the marginal likelihood in each row's covariance with each landmark.
        factors = alpha.astype(dtype) @ self.dual.T.astype(dtype)
        for c, d in product(range(len(self.back)), repeat=2):
            spread = features @ self.back[c, d]
            factors -= (self.price * weights[:, c, d, None]).astype(dtype) * spread
        gradient = np.zeros(self.loadings.shape[0])
        moves = np.empty((*f.shape, self.loadings.shape[0]))
        variances = spread[:, 0].astype(np.float64)
        for rows, pairs in self.basis.strips(points):
            expansion = Expansion(variogram, pairs)
            gradient -= expansion.row_slopes(factors[rows, 1:]).sum(axis=0)
            for c, dual in enumerate(self.dual[1:].T):
                moves[rows, c] = -expansion.row_slopes(dual)
            variances[rows] += np.vecdot(
                spread[rows, 1:], centred(expansion.values, self.basis.means)
            )
        latent = (moves.reshape(f.size, -1) @ self.loadings).reshape(*f.shape, -1)
        moves = np.concatenate([latent, (alpha / working.precision)[:, :, None]], axis=2)
        pulled = weights @ moves
        squares = np.tensordot(moves, pulled, ([0, 1], [0, 1]))
        products = np.vstack([features.T @ pulled[:, c].astype(dtype) for c in range(f.shape[1])])
        return gradient, squares, products.astype(np.float64), [f], [np.maximum(variances, 0.0)]
