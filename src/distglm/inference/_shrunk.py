"""The test of a default term, which undoes the term's shrinkage and needs no rows.

For the term's coefficients ``J``, the covariance ``V`` and the information ``H``,

    u = (V_JJ)⁻¹ β_J        is its score in the model without it, and
    A = (V_JJ)⁻¹ (V H)_JJ   is that score's variance, for a dispersion of one.

Neither depends on how hard the term itself was shrunk. So this is the score test of `_score`, but
with the other terms' smoothing and the working weights held as they were fitted.
"""

from dataclasses import dataclass

import numpy as np

from distglm._core.typing import Vector
from distglm.inference._chi_squares import exceeds
from distglm.inference._linearised import Linearised, Part
from distglm.inference._score import Score, combined

#: A direction with less than this share of the term's own information is one of the others'.
_ALIASED = 1e-8


@dataclass(frozen=True, kw_only=True)
class ShrunkPart(Part):
    """A default term."""

    #: Its coefficients' prior precisions when every ``lam`` is one; zero for an unpenalised line.
    shape: Vector


def shrunk_test(linear: Linearised, part: ShrunkPart, dispersion: float, df: float) -> Score | None:
    """Over a range of ridges, as `Spectrum.over_ridges`; None if the term adds nothing.

    ``df`` are the degrees of freedom of the dispersion, and infinite if it is known.
    """
    own, picker = part.own, linear.picker(part.own)
    lengths = linear.information.diagonal
    deviations = np.where(part.shape > 0, part.shape, lengths[own] / lengths[0]) ** -0.5
    columns = linear.factor.solve(picker)
    # In units of its own standard errors, since the term's parts may be shrunk very unequally.
    units = np.sqrt(np.diagonal(columns[own]))
    scaled = columns[own] / np.outer(units, units)
    known = np.column_stack([linear.state.coef[own], columns.T @ (linear.information @ picker)])
    solved = np.linalg.solve(scaled, known / units[:, None]) * (deviations / units)[:, None]
    variance = solved[:, 1:] * deviations
    sizes, axes = np.linalg.eigh((variance + variance.T) / 2)
    kept = np.flatnonzero(sizes > _ALIASED * (lengths[own] @ deviations**2))[::-1]
    if not len(kept):
        return None
    sizes = sizes[kept]
    squares = (solved[:, 0] @ axes[:, kept]) ** 2 / sizes / dispersion
    ridges = sizes[2 ** np.arange(1, len(sizes).bit_length()) - 1]
    weightings = [sizes, *(sizes / (sizes + ridge) for ridge in ridges)]
    return combined([_referred(weights, squares, df) for weights in weightings])


def _referred(weights: Vector, squares: Vector, df: float) -> Score:
    """``Σ weights * squares``, where each square is χ²₁ over the dispersion's error."""
    value, ones = float(weights @ squares), np.ones(len(weights))
    if np.isfinite(df):
        p_value = exceeds(np.append(weights, -value / df), np.append(ones, df))
    else:
        p_value = exceeds(weights, ones, value)
    mean, total = float(weights.sum()), float(weights @ weights)
    return Score(value * mean / total, mean**2 / total, p_value)
