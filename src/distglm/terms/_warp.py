"""Two scales for a column of numbers: its own, tamed at the ends, and one of ranks.

Both are learnt from summaries that add up over chunks of rows, so they are the same on Dask.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import special
from scipy.interpolate import PchipInterpolator

from distglm._core.typing import Vector
from distglm._data.tables import numbers
from distglm._formula import Evaluator, Factor
from distglm.terms._source import Source

#: A column is summarised at so many quantiles of its distinct values.
_CANDIDATES = 257
#: So many values at each end are examined for wild ones.
_EXTREMES = 10
#: A value is wild if it would stretch the range of those within it by this factor. The largest
#: of a sample with a tail as heavy as ``x⁻²`` does that once in a hundred times.
_WILD = 10.0
#: Beyond the data a line goes on for this share of their range; or, where the link would magnify
#: its error, for the second share of the width of their middle 90 %.
_REACH, _CAUTIOUS_REACH = 0.5, 0.25
#: Ranks are drawn in by this much from 0 and 1 before they become normal scores, so that a tail
#: gets more knots than its share of the rows, yet none to spend on a single row.
_TAIL = 0.02
#: A column's own scale has no part in its scores if it is anywhere this far from the normal scores,
#: when both run from 0 to 1. A uniform column is 0.1 away, an exponential one 0.35.
_SKEWED = 0.3


@dataclass(frozen=True)
class Distribution:
    """What training saw of a column."""

    #: Quantiles of the distinct values, or all of them; and their ranks, between 0 and 1.
    values: Vector
    ranks: Vector
    #: The weight of the rows nearest each value, as a share of all that have one.
    shares: Vector
    #: The least and the greatest value that is not wild.
    ends: tuple[float, float]
    n_gaps: int

    @classmethod
    def of(cls, source: Source, factor: Factor) -> "Distribution | None":
        """None if the column has no value.

        A rank is the mean of that among the rows and that among the distinct values. So a value
        that most rows share stands well apart, yet leaves half the scale to the others.
        """
        values = np.unique(source.knots(factor, _CANDIDATES, skip_gaps=True))
        if not len(values):
            return None
        parts = source.over_chunks(partial(_tally, source.evaluate, factor, values))
        masses, extremes, gaps = zip(*parts, strict=True)
        mass = np.sum(masses, axis=0)
        shares = mass / mass.sum()
        mixed = (shares + 1 / len(values)) / 2
        ends = _tame_ends(_extremes(np.concatenate(extremes)))
        return cls(values, np.cumsum(mixed) - mixed / 2, shares, ends, sum(gaps))


def _tally(
    evaluate: Evaluator, factor: Factor, values: Vector, table: pd.DataFrame, weights: Vector
) -> tuple[Vector, Vector, int]:
    """The weight nearest each of ``values``, the extreme values, and the number of gaps."""
    x = numbers(evaluate(factor, table).iloc[:, 0])
    seen = ~np.isnan(x)
    # Not halfway, where a row's own value often lies and rounding would decide its side.
    borders = values[:-1] + np.diff(values) / np.sqrt(5)
    mass = np.bincount(np.searchsorted(borders, x[seen]), weights[seen], len(values))
    return mass.astype(np.float64), _extremes(x[seen]), int((~seen).sum())


def _from_0_to_1(increasing: Vector) -> Vector:
    return np.asarray((increasing - increasing[0]) / (np.ptp(increasing) or 1.0))


def _extremes(x: Vector) -> Vector:
    distinct = np.unique(x)
    return np.union1d(distinct[:_EXTREMES], distinct[-_EXTREMES:])


def _tame_ends(extremes: Vector) -> tuple[float, float]:
    """From the middle half of the sorted values, go outwards until the next one is wild."""
    inner = min(len(extremes) // 4, _EXTREMES)
    low, high = inner, len(extremes) - 1 - inner
    anchors = extremes[low], extremes[high]

    def is_tame(value: float, last: float, anchor: float) -> bool:
        return abs(value - anchor) <= _WILD * abs(last - anchor)

    while high + 1 < len(extremes) and is_tame(extremes[high + 1], extremes[high], anchors[0]):
        high += 1
    while low > 0 and is_tame(extremes[low - 1], extremes[low], anchors[1]):
        low -= 1
    return float(extremes[low]), float(extremes[high])


@dataclass(frozen=True)
class Warp:
    """Two increasing functions of a column, both bounded: its `line` and its `score`."""

    #: The line is straight between these, and changes by at most ``reach`` beyond each.
    low: float
    high: float
    reach: float
    #: Values of the column, and their scores, which run from 0 to 1.
    nodes: Vector
    scores: Vector

    @classmethod
    def of(cls, seen: Distribution, n_nodes: int, is_cautious: bool) -> "Warp":
        """Through about ``n_nodes`` values, evenly spaced in their scores.

        Those are normal scores if the column is skewed, and otherwise close to its own scale.
        """
        normal = _from_0_to_1(special.ndtri(_TAIL + (1 - 2 * _TAIL) * seen.ranks))
        own = _from_0_to_1(seen.values)
        scores = own + min(np.abs(normal - own).max() / _SKEWED, 1.0) ** 2 * (normal - own)
        kept = np.arange(len(scores))
        if len(scores) > n_nodes:
            kept = np.unique(np.abs(scores - np.linspace(0, 1, n_nodes)[:, None]).argmin(axis=1))
        bulk = np.ptp(np.quantile(np.clip(seen.values, *seen.ends), [0.05, 0.95]))
        reach = _CAUTIOUS_REACH * bulk if is_cautious else _REACH * np.ptp(seen.ends)
        return cls(*seen.ends, float(reach) or 1.0, seen.values[kept], scores[kept])

    def line(self, x: Vector) -> Vector:
        """``x - low`` inside the range; at a distance ``d`` beyond, ``reach * tanh(d / reach)``."""
        inside = np.clip(x, self.low, self.high)
        return np.asarray(inside - self.low + self.reach * np.tanh((x - inside) / self.reach))

    def score(self, x: Vector) -> Vector:
        """A monotone cubic through the nodes (Fritsch and Butland 1984), constant beyond them."""
        if len(self.nodes) < 2:
            return np.zeros(len(x))
        inside = np.clip(x, self.nodes[0], self.nodes[-1])
        return np.asarray(np.clip(self._interpolant(inside / self._unit), 0.0, 1.0))

    @property
    def _unit(self) -> float:
        """A power of two near the column's size, by which division is exact."""
        return float(np.exp2(np.frexp(self.reach)[1]))

    @cached_property
    def _interpolant(self) -> PchipInterpolator:
        return PchipInterpolator(self.nodes / self._unit, self.scores)
