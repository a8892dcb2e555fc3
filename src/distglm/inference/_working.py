"""A null model as a weighted linear one, whose residuals a score test examines.

With Fisher's weights ``W``, the design ``X`` and the penalties' Hessian ``S``, let ``X̃ = √W X``.
The whitened working response ``z`` leaves the residuals ``e = P z``, where

    P = I - X̃ (X̃ᵀX̃ + S)⁻¹ X̃ᵀ.

If the penalised coefficients are random effects, ``e`` has the covariance ``dispersion * P``.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from distglm._core.typing import Matrix, Vector
from distglm._linalg.design_matrix import DesignMatrix
from distglm._linalg.symmetric import Symmetric
from distglm.families import Family
from distglm.families._base import Response
from distglm.inference._linearised import Linearised
from distglm.solvers._rows import Chunk, add

#: The step for the variance function's derivatives, as a share of the way to the range's end.
_DIFFERENCE_STEP = 1e-3
#: A kink is rounded over this share of the mean loss: enough to cover the solver's own error.
_KINK_WIDTH = 1e-6


@dataclass(frozen=True)
class Stacked:
    """A design whose rows are held in chunks."""

    parts: Sequence[DesignMatrix]

    @classmethod
    def of(cls, linear: Linearised) -> "Stacked":
        return cls([chunk.X for chunk in linear.chunks])

    def __matmul__(self, coef: Matrix) -> Matrix:
        return np.concatenate([X @ coef for X in self.parts])

    def _beside(self, values: Matrix) -> list[tuple[DesignMatrix, Matrix]]:
        ends = np.cumsum([len(X.dense) for X in self.parts])
        return list(zip(self.parts, np.split(values, ends[:-1]), strict=True))

    def sums(self, values: Matrix) -> Matrix:
        """``Xᵀ values``, for a vector or the columns of a matrix."""
        return np.asarray(sum(X.sums(part) for X, part in self._beside(values)))

    def gram(self, weights: Vector) -> Symmetric:
        """``Xᵀ diag(weights) X``."""
        gram: Symmetric = reduce(add, (X.gram(part) for X, part in self._beside(weights)))
        return gram


@dataclass(frozen=True)
class WorkingModel:
    """The rows are those of positive weight."""

    #: The null fit, with the information under these weights.
    linear: Linearised
    #: ``√W`` and ``e``, each (n,).
    root: Vector
    residuals: Vector
    #: ``zᵀ P z``, which is ``eᵀe`` plus twice the penalty; and its degrees of freedom.
    total: float
    df: int
    #: The dispersion, if it is to be taken as known.
    known: float | None

    @classmethod
    def of(cls, linear: Linearised, known: float | None) -> "WorkingModel":
        """From the rows, the penalties and the state of ``linear``."""
        problem, state, design = linear.problem, linear.state, Stacked.of(linear)
        root, residuals = _whitened(state.family, linear.chunks, state.coef)
        penalty = problem.quadratic(state.lams)
        information = design.gram(root**2).masked(problem.free)
        linear = replace(
            linear,
            information=information,
            precision=information + penalty,
            downdate=None,
            build_problem=lambda: problem,
        )
        # One more step of scoring, so that the residuals are exactly those of the linear model.
        step = linear.factor.solve(design.sums(root * residuals) - penalty @ state.coef)
        residuals = residuals - root * (design @ step)
        coef = state.coef + step
        total = float(residuals @ residuals + coef @ (penalty @ coef))
        df = len(root) - int((problem.free & (penalty.diagonal == 0)).sum())
        return cls(linear, root, residuals, total, df, known)

    @property
    def dispersion(self) -> float:
        return self.known or self.total / self.df

    def project(self, values: Matrix) -> Matrix:
        """``P values``, for values (n, m)."""
        design, root = Stacked.of(self.linear), self.root[:, None]
        return values - root * (design @ self.linear.factor.solve(design.sums(root * values)))

    @cached_property
    def room(self) -> Vector:
        """The diagonal of ``P``."""
        variances = np.concatenate([self.linear.variances(c.X) for c in self.linear.chunks])
        return np.asarray(1 - self.root**2 * variances)

    @cached_property
    def shape(self) -> tuple[Vector, Vector]:
        """The skewness and the excess kurtosis of each row's error."""
        state = self.linear.state
        if not state.family.is_exponential:
            # A loss states no law. Its scores are alike, so their own moments serve.
            scores = self.residuals / np.sqrt(np.mean(self.residuals**2))
            ones = np.ones(len(scores))
            return ones * np.mean(scores**3), ones * (np.mean(scores**4) - 3)
        # A ratio to the residuals' own size hardly feels an error in the dispersion.
        dispersion = 1.0 if state.family.has_unit_dispersion else self.dispersion
        parts = [_shape(state.family, c, state.coef, dispersion) for c in self.linear.chunks]
        skewness, kurtosis = np.concatenate(parts, axis=1)
        return skewness, kurtosis

    @property
    def is_normal(self) -> bool:
        return not any(np.any(each) for each in self.shape)

    def excess_variance(self, diagonal: Vector) -> float:
        """What non-normal errors add to the variance of ``εᵀ A ε``, for ``A`` of this diagonal.

        That is ``Σ κᵢ aᵢ² - (aγ)ᵀ (I - P) (aγ)``, for the kurtosis ``κ`` and the skewness ``γ``.
        The second part is there because the fitted means also set the residuals' variances.
        """
        skewness, kurtosis = self.shape
        skewed = diagonal * skewness
        explained = skewed @ (skewed - self.project(skewed[:, None])[:, 0])
        return float(kurtosis @ diagonal**2 - explained)


def _whitened(family: Family, chunks: list[Chunk], coef: Vector) -> tuple[Vector, Vector]:
    """``√W`` and ``√W`` times the working residuals."""
    eta = np.concatenate([chunk.eta(coef) for chunk in chunks])
    y, weights, offset = (
        np.concatenate([getattr(chunk.response, name) for chunk in chunks])
        for name in ("y", "weights", "offset")
    )
    response, mu = Response(y, weights, offset), family.link.inverse(eta)
    if family.is_exponential:
        working, residuals = family.working(response, eta, mu)
        return np.sqrt(working), np.sqrt(working) * residuals
    if np.ptp(weights):
        raise ValueError(
            f"Under the {family.name} loss this test needs equal weights: a loss does not say "
            "how a row's variance follows its weight."
        )
    loss = family.deviance(response, mu) / weights.sum() or 1.0
    slopes = family.softened(_KINK_WIDTH * loss).derivatives(y, eta, mu)[0]
    # The mean curvature only weighs the rows against any penalty, so a wide rounding will do.
    root = np.sqrt(weights * family.softened(loss).derivatives(y, eta, mu)[1].mean())
    return root, -weights * slopes / root


def _shape(family: Family, chunk: Chunk, coef: Vector, dispersion: float) -> Matrix:
    """``σ V′ / √V`` and ``σ² (V″ + V′² / V)``, with ``σ² = dispersion / weight``; (2, n)."""
    eta = chunk.eta(coef)
    mu, (low, high) = family.link.inverse(eta), family.mean_range
    reach = np.minimum(mu - low, high - mu)
    step = _DIFFERENCE_STEP * np.where(np.isfinite(reach) & (reach > 0), reach, 1.0)
    below, at, above = (family.variance(mu + sign * step) for sign in (-1, 0, 1))
    slope, curvature = (above - below) / (2 * step), (above - 2 * at + below) / step**2
    spread = dispersion / chunk.response.weights
    skewness = np.sign(family.link.slope(eta)) * slope * np.sqrt(spread / at)
    return np.array([skewness, spread * curvature + skewness**2])
