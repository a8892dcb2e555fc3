"""A fit's leave-one-out deviance, from one Newton step for each row.

On axes that are orthonormal under the working weights ``w``, a row with scores ``Z`` has the
leverage ``h = w q``, where ``q = (1 + Σⱼ Zⱼ²) / Σw``. With ``r`` its working residual, its linear
predictor without it would be

    η₋ = η - r h / (1 - c h),    with the variance    s² = φ q / (1 - c h).

That is exact for least squares, and close otherwise (Pregibon 1981). Here ``c`` is the ratio of
the row's observed information to its expected one. It is 1 under a canonical link, and large for
an amount far out in a heavy tail, which holds the fit more than ``h`` says.

Where means can run off to the end of their range, as for classes and counts, a fit that nearly
separates the rows seems to predict them all, though it has hardly determined ``η``. There a row is
scored by its mean deviance at ``η₋ - s`` and ``η₋ + s``.

So that no one row decides the rank, its deviance is capped at a *blunder*, ``20 φ``, above the null
model's or the fit's own. That is also the deviance of a row that the others cannot predict.
"""

from dataclasses import dataclass

import numpy as np

from distglm._core.typing import Matrix, Vector
from distglm.families import Family
from distglm.families._base import Response
from distglm.solvers._edges import has_edge

#: In dispersions: ``-2 log p`` for an event of chance 1 in 20,000, or 4.5 standard deviations.
_BLUNDER = 20.0
#: Above this leverage a row has an axis to itself, and the others say nothing about it.
_ALONE = 0.99
#: Unlike a leverage, ``c h`` can pass 1. So ``c`` raises no leverage beyond this.
_MOST_RAISED = 0.9


@dataclass(frozen=True)
class LeavingOut:
    """What the rows need to know of a fit, wherever they are."""

    family: Family
    #: The sum of the working weights.
    information: float
    dispersion: float
    null_intercept: float

    @np.errstate(all="ignore")
    def sums(self, response: Response, eta: Vector, scores: Matrix) -> Vector:
        """Some rows' deviance at ``η₋``; and at ``η₋ ± s``, where that is called for."""
        family, mu = self.family, self.family.link.inverse(eta)
        weights, residuals = family.working(response, eta, mu)
        observed = response.weights * family.derivatives(response.y, eta, mu)[1]
        q = (1 + np.vecdot(scores, scores)) / self.information
        leverage = weights * q
        room = 1 - np.minimum(observed * q, np.maximum(leverage, _MOST_RAISED))
        room[leverage > _ALONE] = np.nan
        left_out = eta - residuals * leverage / room

        # A cap that fell with the fit's own deviance would reward axes for chasing an outlier.
        null = self._deviances(response, response.offset + self.null_intercept)
        cap = np.fmax(null, self._deviances(response, eta)) + _BLUNDER * self.dispersion

        def total(at: Vector) -> float:
            return float(np.fmin(self._deviances(response, at), cap).sum())

        plain = doubted = total(left_out)
        if family.includes_ends and not has_edge(family):
            s = np.sqrt(self.dispersion * q / room)
            doubted = (total(left_out - s) + total(left_out + s)) / 2
        return np.array([plain, doubted])

    def _deviances(self, response: Response, eta: Vector) -> Vector:
        """NaN outside the family's range."""
        low, high = self.family.eta_range
        each = self.family.unit_deviance(response.y, self.family.link.inverse(eta))
        return np.where((low < eta) & (eta < high), response.weights * each, np.nan)

    def greatest_doubt(self, n_coefficients: int) -> float:
        """The most that ``s`` may add to a fit's deviance.

        Separation makes ``s`` infinite, but classes that a few axes separate are well predicted.
        Of a separating plane's rows, at most one for each coefficient is misplaced when left out.
        """
        return _BLUNDER * self.dispersion * n_coefficients
