"""Leave-one-out deviances, of a fit or of every rank at once, from one step of IWLS.

Axes that are orthonormal under the working weights ``w`` are nested: the step to rank ``k`` takes
the first ``k`` coefficients of the step to any higher rank. With scores ``Z``, working response
``z`` and ``q = (1 + Σⱼ Zⱼ²) / Σw``, a row has the leverage ``h = w q``. Without it, its linear
predictor would be

    η₋ = η - (z - η) h / (1 - c h),    with the variance    s² = φ q / (1 - c h).

That is exact for least squares, and close otherwise (Pregibon 1981). Here ``c`` is the ratio of
the row's observed information to its expected one. It is 1 under a canonical link, and large for
an amount far out in a heavy tail, which holds the fit more than ``h`` says.

Where means can run off to the end of their range, as for classes and counts, a fit that nearly
separates the rows seems to predict them all, though it has hardly determined ``η``. There a row is
scored by its mean deviance at ``η₋ - s`` and ``η₋ + s``.

So that no one row decides the rank, leaving it out costs at most a *blunder*, ``20 φ``. That is
also the cost of a row for which the others give no prediction.
"""

from dataclasses import dataclass

import numpy as np

from distglm._core.parallel import map_threads
from distglm._core.typing import Indices, Matrix, Vector
from distglm.families import Family
from distglm.families._base import Response
from distglm.solvers._edges import has_edge

#: In dispersions: ``-2 log p`` for an event of chance 1 in 20,000, or 4.5 standard deviations.
_BLUNDER = 20.0
#: Above this leverage a row has an axis to itself, and the others say nothing about it.
_ALONE = 0.99
#: Unlike a leverage, ``c h`` can pass 1. So ``c`` raises no leverage beyond this.
_MOST_RAISED = 0.9
#: Rows are taken so many cells at a time, which keeps the temporaries in the processor's cache.
_CELLS = 2**15


@dataclass(frozen=True)
class Step:
    """A step of IWLS on nested axes, to each of several ``ranks``."""

    family: Family
    #: The intercept, then a coefficient for each axis; and the sum of the working weights.
    coef: Vector
    information: float
    ranks: Indices
    #: The dispersion to assume at each rank.
    dispersion: Vector


@dataclass(frozen=True)
class Deviances:
    """Sums over the rows, for each rank of a `Step`."""

    step: Step
    fitted: Vector
    #: At ``η₋``; and at ``η₋ ± s``, where that is called for.
    left_out: Vector
    doubted: Vector

    def criterion(self, is_separated: bool = False) -> Vector:
        """The default criterion for the rank.

        Separation makes ``s`` infinite, but classes that a few axes separate are well predicted.
        Of a separating plane's rows, at most one for each coefficient is misplaced when left out.
        So the doubt costs no more than a blunder for each coefficient.
        """
        errors = _BLUNDER * self.step.dispersion * (self.step.ranks + 1)
        most = np.maximum(self.left_out, self.fitted + errors)
        return np.asarray(most if is_separated else np.fmin(self.doubted, most))


def deviances(response: Response, eta: Vector, scores: Matrix, step: Step) -> Matrix:
    """The three sums of `Deviances` over some rows, for a step from ``eta``."""
    size = max(_CELLS // len(step.ranks), 1)
    strips = [slice(start, start + size) for start in range(0, len(eta), size)]
    parts = map_threads(lambda at: _strip(response.take(at), eta[at], scores[at], step), strips)
    return sum(parts, np.zeros((3, len(step.ranks))))


@np.errstate(all="ignore")
def _strip(response: Response, eta: Vector, scores: Matrix, step: Step) -> Matrix:
    family, dispersion = step.family, step.dispersion[:, None]
    mu = family.link.inverse(eta)
    weights, residuals = family.working(response, eta, mu)
    observed = response.weights * family.derivatives(response.y, eta, mu)[1]
    # Each line of this picks the axes of one rank.
    nested = np.arange(scores.shape[1]) < step.ranks[:, None]
    fitted = response.offset + step.coef[0] + (nested * step.coef[1:]) @ scores.T
    q = (1 + nested @ (scores**2).T) / step.information
    leverage = weights * q
    room = 1 - np.minimum(observed * q, np.maximum(leverage, _MOST_RAISED))
    room[leverage > _ALONE] = np.nan
    left_out = fitted - (eta + residuals - fitted) * leverage / room

    low, high = family.eta_range
    blunder = _BLUNDER * dispersion

    def losses(at: Matrix) -> Matrix:
        each = response.weights * family.unit_deviance(response.y, family.link.inverse(at))
        return np.where((low < at) & (at < high), each, np.nan)

    # A long step can take a few rows out of the range, though the fit at that rank would not.
    own = losses(fitted)
    own = np.where(np.isnan(own), losses(eta) + blunder, own)
    worst = own + blunder

    def total(at: Matrix) -> Vector:
        return np.asarray(np.fmin(losses(at), worst).sum(axis=1))

    plain = doubted = total(left_out)
    if family.includes_ends and not has_edge(family):
        s = np.sqrt(dispersion * q / room)
        doubted = (total(left_out - s) + total(left_out + s)) / 2
    return np.nan_to_num([own.sum(axis=1), plain, doubted], nan=np.inf, posinf=np.inf)
