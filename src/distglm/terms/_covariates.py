"""What a smooth learns from the training rows of its variables, in memory or on Dask."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.messages import listing
from distglm._core.typing import Matrix, Vector
from distglm._formula import Factor
from distglm.terms._source import Source, knot_positions

#: Pooled knots are exact if no variable has more distinct values than this.
_POOLED_VALUES = 10_000
#: Points are sampled by their place on a grid of so many steps, which has no units.
_GRID_STEPS = 2**32


@dataclass(frozen=True)
class Covariates:
    """The variables of one smooth. Smooths that share an ``id`` pool theirs, row under row."""

    source: Source
    pooled: tuple[tuple[Factor, ...], ...]

    @property
    def factors(self) -> tuple[Factor, ...]:
        """Those of the first smooth."""
        return self.pooled[0]

    @property
    def name(self) -> str:
        """The variables, for a message."""
        return listing(list(dict.fromkeys(f.text for factors in self.pooled for f in factors)))

    def only(self, which: slice) -> "Covariates":
        """Some of the variables."""
        return replace(self, pooled=tuple(factors[which] for factors in self.pooled))

    def summaries(self, function: Callable[[Matrix, Vector], Any]) -> list[Any]:
        """``function(points, weights)`` of each chunk of rows."""
        return [part for each in self.pooled for part in self.source.summaries(each, function)]

    def mean(self, function: Callable[[Matrix, Vector], Any]) -> Any:
        """The sum of ``function(points, weights)`` over that of the weights."""
        parts = self.summaries(lambda points, weights: (function(points, weights), weights.sum()))
        totals, weights = zip(*parts, strict=True)
        return sum(totals) / sum(weights)

    def knots(self, count: int) -> Vector:
        """Evenly spaced quantiles of one variable's distinct values, or all of them."""
        if len(self.pooled) == 1:
            return self.source.knots(self.factors[0], count)
        each = [self.source.knots(factors[0], _POOLED_VALUES) for factors in self.pooled]
        distinct = np.unique(np.concatenate(each))
        positions = knot_positions(len(distinct), count)
        return np.asarray(np.interp(positions, np.arange(len(distinct)), distinct))

    def points(self, most: int) -> tuple[Matrix, Vector]:
        """The distinct points, sorted, and the number of rows at each; or ``most`` of them.

        In one variable those are quantiles. In several they are the points of the least hashes:
        a sample that depends on neither the rows' order, their partitions nor their units.
        """
        ends = np.vstack(self.summaries(lambda points, _: [points.min(axis=0), points.max(axis=0)]))
        low, span = ends.min(axis=0), np.ptp(ends, axis=0)
        sample = partial(_least_hashes, low=low, span=np.where(span > 0, span, 1.0), most=most + 1)
        parts = self.summaries(lambda points, _: sample(points, np.ones(len(points))))
        points, counts = sample(*map(np.concatenate, zip(*parts, strict=True)))
        if len(points) > most and len(self.factors) == 1:
            return self.knots(most)[:, None], np.ones(most)
        order = np.lexsort(points[:most].T[::-1])
        # As in mgcv, a pooled point counts once.
        return points[order], counts[order] if len(self.pooled) == 1 else np.ones(len(order))


def _least_hashes(
    points: Matrix, counts: Vector, low: Vector, span: Vector, most: int
) -> tuple[Matrix, Vector]:
    cells = np.rint((points - low) / span * _GRID_STEPS).astype(np.int64)
    hashes = pd.util.hash_pandas_object(pd.DataFrame(cells), index=False).to_numpy()
    _, first, which = np.unique(hashes, return_index=True, return_inverse=True)
    return points[first[:most]], np.bincount(which, counts)[:most].astype(np.float64)
