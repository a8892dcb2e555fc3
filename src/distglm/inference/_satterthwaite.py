"""The degrees of freedom of a Wald test beside random effects whose variances were estimated.

A covariate that varies only between eight groups is judged on about eight values, not on all the
rows. Satterthwaite's rule finds that number from the shares ``s`` of an estimate's variance that
are owed to each random effect, and the information ``ν`` on that effect's own variance::

    1 / df = Σ s² / ν + (1 - Σ s)² / residual df

For a balanced design it gives the degrees of freedom of the analysis of variance.
"""

import numpy as np

from distglm._core.typing import Matrix, Vector
from distglm.inference._linearised import Linearised, Part, whitening

#: Beyond so many levels a lower bound on ``ν`` serves: the t law is then nearly normal anyway.
_MOST_SOLVED = 300


def wald_df(linear: Linearised, lines: Matrix, df: float, jointly: bool = False) -> Vector:
    """For each combination ``lines`` (m, p) of the solvers' coefficients; ``df`` is the residual.

    ``jointly`` gives one value, for a test of all the lines at once.
    """
    parts = [part for part in linear.terms.values() if part.kind == "random" and part.is_tuned]
    if not parts:
        return np.full(1 if jointly else len(lines), df)
    solved = linear.factor.solve(lines.T)
    penalised = linear.precision @ solved - linear.information @ solved
    owed = [(solved[part.own], penalised[part.own]) for part in parts]
    if jointly:
        root = whitening(lines @ solved)
        shares = np.array([[np.vdot(a @ root, b @ root) / max(root.shape[1], 1)] for a, b in owed])
    else:
        variances = np.maximum((lines.T * solved).sum(axis=0), np.finfo(float).tiny)
        shares = np.array([(a * b).sum(axis=0) for a, b in owed]) / variances
    known = np.array([_information(linear, part) for part in parts])
    with np.errstate(divide="ignore"):
        inverse = (1 / known[known > 0]) @ shares[known > 0] ** 2 + (1 - shares.sum(0)) ** 2 / df
        # Even two groups leave one degree of freedom.
        return np.asarray(np.clip(1 / inverse, min(1.0, df), df))


def _information(linear: Linearised, part: Part) -> float:
    """``ν = tr F²``, for the term's block ``F`` of ``precision⁻¹ information``."""
    if len(part.own) > _MOST_SOLVED:
        return part.edf**2 / len(part.own)
    block = linear.factor.solve(linear.information @ linear.picker(part.own))[part.own]
    return float((block * block.T).sum())
