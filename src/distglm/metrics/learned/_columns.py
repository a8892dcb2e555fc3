"""One column as a part of the learned distance."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from distglm._core.typing import Matrix, Vector
from distglm._data.levels import levels_of
from distglm.metrics._gower import Variable, learn_variable
from distglm.metrics.learned._ways import ABSOLUTE, MISMATCH, SPLINE, SQUARE, Way

#: A number's line ends so many standard deviations from its mean; beyond is its tail.
_FARTHEST = 5.0
#: That mean and deviation are winsorised by this share at each end, so that no typo sets them.
_WINSORISED = 0.01
#: Ranks are interpolated between at most so many quantiles.
_MOST_KNOTS = 256
#: Values may have effects of their own if there are so many rows for each, on average.
_ROWS_PER_VALUE = 10
#: A wave's period, in lengths of the training range: long enough that its two ends need not meet.
_PERIOD = 1.5
KINDS = {"line": SQUARE, "tail": SQUARE, "curve": ABSOLUTE, "wave": SPLINE} | dict.fromkeys(
    ("value", "level", "gap"), MISMATCH
)
#: The ways of a number, by the distance that the column was taken from.
NUMBER_ROLES = {"gower": ("line", "curve", "wave"), "euclidean": ("line",), "manhattan": ("curve",)}


@dataclass(frozen=True)
class Ruler:
    """Standard positions for the values of a number or an ordered category."""

    mean: float
    deviation: float
    #: Where a gap is put.
    median: float
    #: Some quantiles, and their standardised ranks. Without them a position is the z-score.
    knots: Vector
    ranks: Vector
    #: The distinct values, if each may have an effect of its own.
    values: Vector

    @classmethod
    def of(cls, seen: Vector, robust: bool) -> "Ruler":
        """From the values that are not missing."""
        values, counts = np.unique(seen, return_counts=True)
        ends = np.quantile(seen, [_WINSORISED, 1 - _WINSORISED], method="nearest")
        bulk = np.clip(seen, *ends) if robust and ends[0] < ends[1] else seen
        moments = float(bulk.mean()), float(bulk.std()), float(np.median(seen))
        if not robust:
            return cls(*moments, np.empty(0), np.empty(0), np.empty(0))
        below = np.cumsum(counts)
        ranks = below - counts / 2 - len(seen) / 2
        ranks /= np.sqrt(np.average(ranks**2, weights=counts))
        kept = np.arange(len(values))
        if len(values) > _MOST_KNOTS:
            kept = np.unique(np.searchsorted(below, np.linspace(1, len(seen), _MOST_KNOTS)))
        repeats = 2 < len(values) <= len(seen) / _ROWS_PER_VALUE
        return cls(*moments, values[kept], ranks[kept], values if repeats else np.empty(0))

    def scores(self, values: Vector) -> Vector:
        """The z-scores; for Gower's distance, held where they cannot make a line run away."""
        reach = _FARTHEST if len(self.knots) else np.inf
        return np.clip((values - self.mean) / self.deviation, -reach, reach)

    def tails(self, values: Vector) -> Vector:
        """What `scores` cuts off, within the range of the training rows."""
        values = np.clip(values, self.knots[0], self.knots[-1])
        return (values - self.mean) / self.deviation - self.scores(values)

    def positions(self, values: Vector) -> Vector:
        """The mean of the rank and the z-score: it resolves the bulk, and still sees the tails."""
        if not len(self.knots):
            return self.scores(values)
        return np.asarray(np.interp(values, self.knots, self.ranks) + self.scores(values)) / 2

    def phases(self, values: Vector) -> Vector:
        """Places on a circle of length one, which the training rows do not go all the way round."""
        low, high = self.scores(self.knots[[0, -1]])
        turns = (self.scores(values) - (low + high) / 2) / (_PERIOD * (high - low))
        return np.asarray(np.clip(turns, -0.5, 0.5))

    def codes(self, values: Vector) -> Vector:
        """Each value's place among the distinct ones, or -1."""
        places = np.minimum(np.searchsorted(self.values, values), len(self.values) - 1)
        return np.where(self.values[places] == values, places, -1.0)


@dataclass(frozen=True)
class ColumnPart:
    """A column's coordinates, one for each of its ``roles``."""

    variable: Variable
    roles: tuple[str, ...]
    #: None for a category.
    ruler: Ruler | None

    @classmethod
    def of(
        cls, column: pd.Series, style: str, declared: str | None, weight: float
    ) -> "ColumnPart | None":
        """``style`` is a key of `NUMBER_ROLES`. None if the column cannot tell rows apart."""
        variable = learn_variable(column, declared, weight)
        if variable is None:
            if weight == 0 or column.isna().nunique() == 1:
                return None
            # One value and gaps: only whether it is missing can matter.
            only = Variable(column.name, "nominal", weight, tuple(levels_of(column)))
            return cls(only, ("gap",), None)
        if variable.kind not in ("numeric", "ordinal"):
            return cls(variable, ("level",), None)
        values = variable.encode(column)
        seen = values[np.isfinite(values)]
        ruler = Ruler.of(seen, robust=style == "gower")
        roles = NUMBER_ROLES[style]
        if np.isin(seen, (0, 1)).all():
            roles = ("line",)  # Between two values a curve is a line.
        elif style == "gower" and ruler.tails(seen).any():
            roles += ("tail",)
        roles += ("value",) * bool(len(ruler.values)) + ("gap",) * (len(seen) < len(values))
        return cls(variable, roles, ruler)

    @property
    def name(self) -> Hashable:
        return self.variable.name

    @property
    def weight(self) -> float:
        """What the user gave it."""
        return self.variable.weight

    @property
    def ways(self) -> list[Way]:
        return [Way(role, KINDS[role], j, j + 1) for j, role in enumerate(self.roles)]

    def count_strays(self, table: pd.DataFrame) -> int:
        """How many values are held, although further from the training range than it is long."""
        if self.ruler is None or not len(self.ruler.knots):
            return 0
        # That range is from 0 to 1.
        values = self.variable.encode(table[self.name])
        values = values[np.isfinite(values) & (np.abs(values - 0.5) > 1.5)]
        return int((np.abs(self.ruler.scores(values)) == _FARTHEST).sum())

    def count_new_gaps(self, table: pd.DataFrame) -> int:
        """How many numbers are missing, although none was in the training rows."""
        if self.ruler is None or "gap" in self.roles:
            return 0
        return int((~np.isfinite(self.variable.encode(table[self.name]))).sum())

    def encode(self, table: pd.DataFrame) -> Matrix:
        """A category's gap is one more level. A number's is put at the median, and marked."""
        values = self.variable.encode(table[self.name])
        gaps = ~np.isfinite(values)
        if self.ruler is None:
            return (gaps if self.roles == ("gap",) else np.where(gaps, -1.0, values))[:, None]
        filled = np.where(gaps, self.ruler.median, values)
        ruler = self.ruler
        measures = {
            "line": ruler.scores,
            "tail": ruler.tails,
            "curve": ruler.positions,
            "wave": ruler.phases,
        }
        found = {"gap": gaps} | {
            role: measures[role](filled) for role in measures.keys() & self.roles
        }
        if "value" in self.roles:
            found["value"] = ruler.codes(values)
        return np.column_stack([found[role] for role in self.roles])
