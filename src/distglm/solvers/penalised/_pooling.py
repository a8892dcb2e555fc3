"""A prior on the smoothing parameters of the default terms, which matters when rows are few.

Without it, many columns would each be free to follow their own noise. Minus its log is

    h Σ (ρⱼ - mean ρ)² / 2 + h log(1 + R),    ρ = log(lam),    R = Σ w / λⱼ,

for the smoothers' ``pooling`` h and a row's mean information ``w``. The first part draws the
parameters together. ``R`` is the prior variance of all the effects over that of a row's noise.
With far more columns than rows the data can hardly tell those two apart, and the second part
then decides for noise.
"""

from dataclasses import dataclass

import numpy as np

from distglm._core.typing import Mask, Matrix, Vector
from distglm._linalg.symmetric import Symmetric
from distglm.solvers.penalised._problem import Problem


@dataclass(frozen=True)
class Pooling:
    """Minus the log of the prior, with its derivatives in ``log(lams)``. Zero if none is pooled."""

    pooled: Mask
    strength: float
    information: float

    @classmethod
    def of(cls, problem: Problem, hessian: Symmetric) -> "Pooling":
        if not problem.pooled.any():
            return cls(problem.pooled, 0.0, 0.0)
        strength = max(smoother.pooling for smoother in problem.smoothers)
        # Default terms always have an intercept, and it comes first.
        return cls(problem.pooled, strength, abs(float(hessian.diagonal[0])) / problem.n)

    @property
    def start(self) -> float:
        """The ``lam`` at which ``R`` is one, however many terms there are."""
        return float(self.pooled.sum() * self.information)

    def _deviations(self, lams: Vector) -> Vector:
        logs = np.log(np.where(self.pooled, lams, 1.0))
        return np.asarray(self.pooled * (logs - logs.sum() / max(self.pooled.sum(), 1)))

    def _ratios(self, lams: Vector) -> Vector:
        """The terms of ``R``."""
        return np.asarray(self.information / np.where(self.pooled, lams, np.inf))

    def value(self, lams: Vector) -> float:
        spread = (self._deviations(lams) ** 2).sum() / 2
        return float(self.strength * (spread + np.log1p(self._ratios(lams).sum())))

    def gradient(self, lams: Vector) -> Vector:
        ratios = self._ratios(lams)
        return np.asarray(self.strength * (self._deviations(lams) - ratios / (1 + ratios.sum())))

    def hessian(self, lams: Vector) -> Matrix:
        ratios, ones = self._ratios(lams), 1.0 * self.pooled
        shares = ratios / (1 + ratios.sum())
        centring = np.diag(ones) - np.outer(ones, ones) / max(ones.sum(), 1)
        return np.asarray(self.strength * (centring + np.diag(shares) - np.outer(shares, shares)))
