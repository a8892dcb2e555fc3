"""The fitted function, and its uncertainty anywhere."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from distglm._core.blocks import row_blocks
from distglm._core.typing import Matrix, Vector
from distglm.metrics.learned._variogram import Variogram, centred
from distglm.solvers.adaptive._basis import Basis, feature_covariances, times_upper
from distglm.solvers.adaptive._exact import System

#: A row is ordinary if the landmarks represent it as well as this share of so many training rows.
_ORDINARY, _ROWS_FOR_ORDINARY = 0.9, 4000


@dataclass(frozen=True)
class Posterior:
    """``f(x) = coef_0 - Σ_j coef_j γ(x, anchor_j)``, where the ``coef_j`` add up to zero."""

    variogram: Variogram
    anchors: Matrix
    coef: Matrix
    #: If every row is an anchor, their working precisions; the factorisation is made when needed.
    precision: Matrix | None
    #: Otherwise a triangular root of the covariance of the features' coefficients.
    root: Matrix | None
    #: The prior variance that the landmarks leave out at an ordinary row. The data cannot tell so
    #: fine a part of the fit from noise, and the dispersion has it. Only an excess is uncertainty.
    usual_remainder: float = 0.0

    @staticmethod
    def of_variogram(dual: Matrix, means: Vector) -> Matrix:
        """`coef`, from the coefficients of the constant and of the centred covariances."""
        contrast = dual[1:] - dual[1:].mean(axis=0)
        return np.vstack([dual[0] + means @ contrast, contrast])

    def mean(self, points: Matrix) -> Matrix:
        """Of shape (m, L)."""
        parts = [
            self.coef[0] - self.variogram.between(points[rows], self.anchors) @ self.coef[1:]
            for rows in row_blocks(len(points), len(self.anchors))
        ]
        return np.vstack([self.coef[:0], *parts])

    def covariances(self, points: Matrix) -> Matrix:
        """Of shape (m, L, L): each row's, among its linear predictors."""
        parts = []
        for rows in row_blocks(len(points), len(self.anchors)):
            gamma = self.variogram.between(points[rows], self.anchors)
            ones = np.ones(len(gamma))
            parts.append(self._of_combinations(gamma, 0 * ones, ones, ones))
        return np.concatenate(parts)

    def contrasts(self, points: Matrix, weights: Matrix) -> tuple[Matrix, Matrix]:
        """The means and the covariances of ``weights @ f(points)``; each line adds up to zero."""
        gamma = weights @ self.variogram.between(points, self.anchors)
        prior = -np.vecdot(weights @ self.variogram.between(points, points), weights)
        squares = np.vecdot(weights, weights)
        return -gamma @ self.coef[1:], self._of_combinations(gamma, prior, 0 * squares, squares)

    def usual_on(self, points: Matrix) -> "Posterior":
        """With the `usual_remainder` of these training rows."""
        gamma = self.variogram.between(
            points[:: -(-len(points) // _ROWS_FOR_ORDINARY)], self.anchors
        )
        ones = np.ones(len(gamma))
        remainders = self._on_landmarks(*self._with_anchors(gamma, 0 * ones, ones), ones)[1]
        return replace(self, usual_remainder=max(float(np.quantile(remainders, _ORDINARY)), 0.0))

    def captured(self, points: Matrix) -> float:
        """The share of the prior variability of these rows that the anchors can represent."""
        total = self.variogram.between(points, points).mean()
        if self.root is None or not total:
            return 1.0
        return float(min(self._factorised[1].features(points).var(axis=0).sum() / total, 1.0))

    def _of_combinations(
        self, gamma: Matrix, own: Vector, totals: Vector, squares: Vector
    ) -> Matrix:
        """The covariances of weighted sums of ``f``.

        They are given by their variograms with the anchors, minus those with themselves, and the
        sums of their weights and of the weights' squares.
        """
        cross, prior = self._with_anchors(gamma, own, totals)
        if self.root is None:
            return np.asarray(self._factorised[1].covariances(cross, prior, totals))
        features, remainders = self._on_landmarks(cross, prior, totals)
        excess = np.maximum(remainders - self.usual_remainder * squares, 0.0)
        within = feature_covariances(features, self.root)
        return np.asarray(within + excess[:, None, None] * np.eye(self.coef.shape[1]))

    def _with_anchors(self, gamma: Matrix, own: Vector, totals: Vector) -> tuple[Matrix, Vector]:
        """Their prior covariances with the anchors, and their prior variances."""
        means = self._factorised[0]
        prior = own + totals * (2 * gamma.mean(axis=1) - totals * means.mean())
        return centred(gamma, means) - np.outer(1 - totals, means - means.mean()), prior

    def _on_landmarks(self, cross: Matrix, prior: Vector, totals: Vector) -> tuple[Matrix, Vector]:
        """Their features, and the prior variance that those leave out."""
        features = times_upper(np.column_stack([totals, cross]), self._factorised[1].whitening)
        return features, prior - np.square(features[:, 1:]).sum(axis=1)

    @cached_property
    def _factorised(self) -> tuple[Vector, Any]:
        if self.precision is None:
            basis = Basis.of(self.variogram, self.anchors)
            return basis.means, basis
        gamma = self.variogram.between(self.anchors, self.anchors)
        means = gamma.mean(axis=1)
        return means, System(centred(gamma, means), self.precision)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}
