"""Where the variance of an adaptive fit comes from.

Both measures come from one array for each column or group ``j``: ``F_j[b, d]``, the fit at a
background row ``b`` whose ``j`` is replaced by that of a donor row ``d``. The importance of ``j``
is the mean over ``b`` of its variance over ``d``: Sobol's total effect. Its mean over ``b`` is the
partial dependence, and what the sum of those leaves unexplained is interaction: Friedman's H².
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from distglm._core.typing import Matrix
from distglm.metrics.learned._space import Space
from distglm.metrics.learned._variogram import Pairs
from distglm.models.adaptive._typical import BACKGROUND_ROWS
from distglm.solvers.adaptive._posterior import Posterior

#: A fit that varies by less than this, in standard units, is flat.
_FLAT = 1e-9


def _variance(f: Matrix) -> float:
    """Over the rows, which are the last axis but one, summed over the linear predictors."""
    return float(f.var(axis=-2).sum(axis=-1).mean())


@dataclass(frozen=True)
class Shares:
    importances: pd.Series
    interaction: float

    @classmethod
    def of(cls, posterior: Posterior, space: Space, points: Matrix) -> "Shares":
        """``points`` are typical rows."""
        variogram, f = posterior.variogram, posterior.mean(points)
        names = pd.Index(list(space.members), tupleize_cols=False)
        if _variance(f) < _FLAT**2:
            return cls(pd.Series(0.0, names, name="importance"), 0.0)
        rows = points[:BACKGROUND_ROWS]
        sums = Pairs(space.ways, rows, posterior.anchors).weighted(variogram.weights)
        totals, unexplained = [], f.copy()
        for parts in space.members.values():
            exchanged = _exchanged(
                posterior, np.flatnonzero(np.isin(space.ways.part, parts)), rows, sums, points
            )
            totals.append(_variance(exchanged))
            unexplained -= exchanged.mean(axis=0)
        interaction = min(_variance(unexplained) / _variance(f), 1.0)
        if not variogram.has_interactions:
            interaction = 0.0
        elif len(space.parts) == 1 and space.groups:
            interaction = np.nan  # A distance that is taken whole has no parts to interact.
        return cls(pd.Series(np.array(totals) / sum(totals), names, name="importance"), interaction)


def _exchanged(
    posterior: Posterior, own: np.ndarray, rows: Matrix, sums: Matrix, donors: Matrix
) -> Matrix:
    """``F_j`` of shape (rows, donors, L), up to a constant for each row.

    ``own`` are the ways of ``j``. Only their share of the sums of differences has to be redone.
    """
    variogram, coef = posterior.variogram, posterior.coef[1:]
    if not len(own):
        return np.zeros((1, len(donors), coef.shape[1]))
    ways, weights = variogram.ways[own], variogram.weights[:, own]
    read = np.concatenate([np.arange(*ends) for ends in zip(ways.start, ways.stop, strict=True)])
    _, distinct, which = np.unique(donors[:, read], axis=0, return_index=True, return_inverse=True)
    given = Pairs(ways, donors[distinct], posterior.anchors).weighted(weights)
    rest = np.maximum(sums - Pairs(ways, rows, posterior.anchors).weighted(weights), 0.0)
    # Without interactions the background only adds a constant.
    lines = range(len(rows) if variogram.has_interactions else 1)
    return np.array([-variogram.of_sums(given + rest[:, b, None]) @ coef for b in lines])[:, which]
