"""Fits that come close to reproducing their rows, and what BIC has to charge for them.

BIC approximates a model's evidence by supposing that the rows pin down every parameter. That
fails in two ways, and in both BIC would choose the least penalty on offer.

- An estimated dispersion rests on the ``n - k`` degrees of freedom that the mean leaves. As they
  run out it goes to zero and the likelihood to infinity, which no ``k log n`` can offset.
- A fit that separates two classes has no finite optimum. Its deviance goes to zero, with no
  further degrees of freedom, as its coefficients grow.

A known dispersion otherwise bounds the likelihood, and BIC needs no correction.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distglm.families import Family
from distglm.solvers.penalised._problem import Problem

#: A fit that uses this share of the rows' degrees of freedom is taken to follow their noise.
_NEARLY_ALL = 0.75


@dataclass(frozen=True)
class Saturation:
    """Judges fits to one problem's rows. A ``fit`` is its line in the table of criteria."""

    n: int
    #: The rows that tell of the dispersion, or None if it is known. A Tweedie zero does not: it
    #: only becomes likelier as its mean and the dispersion fall together.
    n_informative: int | None
    #: The deviance that noise alone gives a row, if a smaller one is a sign of interpolation.
    noise: float | None
    is_binary: bool

    @classmethod
    def of(cls, problem: Problem, family: Family, dispersion: float | None) -> "Saturation":
        n, inside = problem.n, problem.n_inside(family)
        if family.is_binomial and not inside:
            return cls(n, None, problem.total_weight / n, is_binary=True)
        if dispersion is None or family.frozen() is not family:
            return cls(n, inside, None, is_binary=False)
        return cls(n, None, dispersion if problem.free.sum() > n else None, is_binary=False)

    def _is_below_noise(self, fit: dict[str, Any]) -> bool:
        """Whether less deviance is left than its degrees of freedom would remove from noise."""
        return self.noise is not None and bool(fit["deviance"] < self.noise * fit["edf"])

    def interpolates(self, fit: dict[str, Any]) -> bool:
        """Whether a weaker penalty has little left to fit but noise."""
        return fit["edf"] > _NEARLY_ALL * (self.n_informative or self.n) or self._is_below_noise(
            fit
        )

    def is_exhausted(self, fit: dict[str, Any]) -> bool:
        """Whether it leaves the dispersion no degree of freedom, or all but separates."""
        if self.n_informative is None:
            return self.is_binary and self._is_below_noise(fit)
        return bool(fit["edf"] > self.n_informative - 1)

    def corrected_bic(self, fit: dict[str, Any]) -> float:
        """BIC, with each of ``k`` degrees of freedom costing ``log n * max(1, k / (n - k))``.

        That is BIC itself while the dispersion has as many degrees of freedom as the mean, and
        infinite when it has none. It is also infinite where two classes are all but separated.
        """
        k, n = fit["edf"], self.n_informative
        if n is None:
            return np.inf if self.is_exhausted(fit) else float(fit["bic"])
        if k >= n:
            return np.inf
        return float(fit["bic"] + k * np.log(self.n) * max(0.0, k / (n - k) - 1))
