"""A column as a rating factor: its levels or bands, and the value that stands for each."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from distglm._core.arguments import integer
from distglm._core.messages import quote, suggestion
from distglm._core.typing import Indices, Vector
from distglm._data.levels import codes, levels_of, spelling
from distglm._data.tables import holds_times, kind_of, numbers

MISSING_LEVEL = "(missing)"
#: A page of levels. With ten, the last band of a skewed number hides much of its curve.
_USUAL_BANDS = 20
#: An edge is rounded as far as moves no more than this share of a band's exposure across it.
_ROUNDING_ROOM = 0.1
#: Exposures this close, relatively, are equal: the order of a sum must not choose between them.
_EQUAL = 1e-9


@dataclass(frozen=True)
class RatingFactor:
    """One column's ``k`` levels, for ``n`` rows."""

    column: Hashable
    labels: list[str]
    #: The value at which each level is priced, in the column's own type.
    values: pd.Series
    #: Each row's level (n,), and each level's exposure (k,).
    codes: Indices
    exposure: Vector
    #: The ``k + 1`` ends of the bands, if it has them, and not counting a level of missing values.
    edges: Vector | None = None
    base: int = 0

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def is_number(self) -> bool:
        return kind_of(self.values) == "numeric"

    def based_on(self, wanted: Any, column: pd.Series) -> Self:
        """With the level that ``wanted`` names or falls in as its base; for None, the largest."""
        if wanted is None:
            known = self.exposure * self.values.notna().to_numpy()
            return replace(self, base=int(np.argmax(known >= known.max() * (1 - _EQUAL))))
        if spelling(wanted) in self.labels:
            return replace(self, base=self.labels.index(spelling(wanted)))
        if self.edges is not None:
            try:
                (value,) = _as_numbers([wanted], column)
            except ValueError:
                value = np.nan
            if self.edges[0] <= value <= self.edges[-1]:
                return replace(self, base=int(np.searchsorted(self.edges[1:-1], value, "right")))
        else:
            asked = pd.to_datetime(wanted, errors="coerce") if column.dtype.kind == "M" else wanted
            if (rows := codes(column, [asked]) == 0).any():
                return replace(self, base=int(self.codes[rows.argmax()]))
        raise ValueError(
            f"{quote(self.column)} has no level {quote(wanted)} to be its base. "
            f"{suggestion(wanted, self.labels)}"
        )


def rating_factor(
    column: pd.Series, exposure: Vector, bands: Any, steps: pd.DataFrame, is_curve: bool
) -> RatingFactor:
    """The levels of one column.

    ``bands`` is the user's number of bands or their edges, or None. ``steps`` has the categories
    that the model makes of the column, such as ``cut(age, 5)``, and ``is_curve`` says whether it
    uses the column as a number too.
    """
    known = column.notna().to_numpy()
    if not known.any():
        found = RatingFactor(column.name, [], column.iloc[:0], np.empty(0, np.intp), np.empty(0))
    elif kind_of(column) != "numeric":
        if bands is not None:
            raise ValueError(f"{quote(column.name)} holds categories, which have no bands.")
        found = _listed(column[known], exposure[known])
    elif bands is None and not is_curve:
        found = _stepped(column[known], exposure[known], steps[known])
    else:
        found = _banded(column[known], exposure[known], bands, steps[known])
    if known.all():
        return found
    everyone = np.full(len(known), len(found))
    everyone[known] = found.codes
    return replace(
        found,
        labels=[*found.labels, MISSING_LEVEL],
        values=pd.concat([found.values, column[~known].iloc[:1]]),
        codes=everyone,
        exposure=np.r_[found.exposure, exposure[~known].sum()],
    )


def _totals(groups: Indices, exposure: Vector, n_groups: int = 0) -> Vector:
    return np.asarray(np.bincount(groups, exposure, n_groups), np.float64)


def _listed(column: pd.Series, exposure: Vector) -> RatingFactor:
    """A level for each value."""
    levels = levels_of(column)
    found = codes(column, levels)
    values = column.iloc[np.unique(found, return_index=True)[1]]
    labels = list(map(spelling, _counted(values) if _is_single(column) else levels))
    return RatingFactor(column.name, labels, values, found, _totals(found, exposure))


def _step_codes(steps: pd.DataFrame) -> Indices:
    """A number for each combination of the categories, in the order of their levels."""
    found = np.zeros(len(steps), np.intp)
    for _, step in steps.items():
        own = codes(step, levels_of(step)) + 1
        found = np.unique(found * (own.max() + 1) + own, return_inverse=True)[1]
    return found


def _stepped(column: pd.Series, exposure: Vector, steps: pd.DataFrame) -> RatingFactor:
    """The model's own categories of a number, on each of which its effect is constant."""
    found = _step_codes(steps)
    if found.max() + 1 == column.nunique():
        return _listed(column, exposure)
    rows = _medians(_counted(column), exposure, found)
    labels = [
        ", ".join(f"{name} = {spelling(value)}" for name, value in row.items())
        for _, row in steps.iloc[rows].astype(object).iterrows()
    ]
    if steps.shape[1] == 1 and str(steps.columns[0]).startswith("cut("):
        labels = [str(value) for value in steps.iloc[rows, 0]]
    return RatingFactor(column.name, labels, column.iloc[rows], found, _totals(found, exposure))


def _banded(column: pd.Series, exposure: Vector, bands: Any, steps: pd.DataFrame) -> RatingFactor:
    x = _counted(column)
    distinct, first, which = np.unique(x, return_index=True, return_inverse=True)
    if bands is None or isinstance(bands, Real):
        name = f"The number of bands of {quote(column.name)}"
        number = _USUAL_BANDS if bands is None else integer(name, bands)
        if len(distinct) <= number:
            return _listed(column, exposure)
        cuts = _equal_cuts(distinct, _totals(which, exposure), number)
        # No band may straddle a jump in the model's effect.
        cuts = np.union1d(cuts, distinct[1:][np.diff(_step_codes(steps.iloc[first])) != 0])
        if len(cuts) + 1 >= len(distinct):
            return _listed(column, exposure)
        edges = np.r_[distinct[0], cuts, distinct[-1]]
    else:
        edges = _given_edges(bands, column, distinct[0], distinct[-1])
    found = np.searchsorted(edges[1:-1], x, "right")
    totals = _totals(found, exposure, len(edges) - 1)
    values = _band_values(column, x, _medians(x, exposure, found), edges, totals > 0)
    ends = list(map(partial(_spelt, column), edges))
    labels = [f"[{low}, {high})" for low, high in pairwise(ends)]
    labels[-1] = f"{labels[-1][:-1]}]"
    return RatingFactor(column.name, labels, values, found, totals, edges)


def _medians(x: Vector, exposure: Vector, groups: Indices) -> Indices:
    """For each group that has rows, the one with its least ``x`` that has half the exposure."""
    order = np.lexsort((x, groups))
    totals = np.bincount(groups, exposure)
    halves = np.cumsum(totals) - totals * (0.5 + _EQUAL)
    return np.asarray(order[np.searchsorted(np.cumsum(exposure[order]), halves[totals > 0])])


def _band_values(
    column: pd.Series, x: Vector, medians: Indices, edges: Vector, is_filled: Any
) -> pd.Series:
    """The medians; and for a band without rows, its middle."""
    values = column.iloc[medians].set_axis(np.flatnonzero(is_filled))
    if is_filled.all():
        return values
    middles = pd.Series((edges[:-1] + edges[1:]) / 2)[~is_filled]
    if holds_times(column):
        middles = column.iloc[0] + pd.to_timedelta(middles - x[0], unit="D")
    return pd.concat([values, middles]).sort_index()


def _equal_cuts(distinct: Vector, exposure: Vector, number: int) -> Vector:
    """Round values that cut sorted ones into up to ``number`` bands of about equal exposure.

    Each band takes its share of what is left, so that one very common value costs only one band.
    """
    below = np.r_[0.0, np.cumsum(exposure)]
    cuts, start = [], 0
    for left in range(number, 1, -1):
        if start + 1 >= len(distinct):
            break
        share = (below[-1] - below[start]) / left
        misses = np.abs(below[start + 1 : -1] - below[start] - share)
        best = start + 1 + int(np.argmax(misses <= misses.min() + _EQUAL * share))
        coarsest = -int(np.ceil(np.log10(np.abs(distinct).max())))
        for cut in [*(round(distinct[best], coarsest + j) for j in range(16)), distinct[best]]:
            end = int(np.searchsorted(distinct, cut))
            is_near = abs(below[end] - below[best]) <= _ROUNDING_ROOM * share
            if start < end < len(distinct) and is_near:
                break
        cuts.append(cut)
        start = end
    return np.array(cuts)


def _given_edges(given: Any, column: pd.Series, least: float, most: float) -> Vector:
    """The user's edges, with outer ones added where they do not reach the data's ends."""
    edges = np.empty(0)
    with suppress(ValueError):
        edges = _as_numbers(given, column) if np.ndim(given) == 1 else edges
    if not len(edges) or np.isnan(edges).any() or not np.all(np.diff(edges) > 0):
        raise ValueError(
            f"The bands of {quote(column.name)} must be a number of bands or a list of rising "
            f"edges, not {given!r}."
        )
    # An edge on the greatest value closes the last band if the edges span the data. Otherwise it
    # opens one, as in "3 or more".
    spans = len(edges) > 1 and edges[0] <= least and edges[-1] >= most
    edges = edges[np.isfinite(edges)]
    low = edges[edges <= least].max(initial=-np.inf)
    high = edges[edges >= most if spans else edges > most].min(initial=np.inf)
    inner = edges[(edges > low) & (edges < high)]
    return np.array(
        [low if np.isfinite(low) else least, *inner, high if np.isfinite(high) else most]
    )


def _is_single(column: pd.Series) -> bool:
    """Whether the column holds numbers in single precision, in NumPy's, pandas' or Arrow's type."""
    return bool(getattr(column.dtype, "numpy_dtype", column.dtype) == np.dtype(np.float32))


def _counted(column: pd.Series, finite: bool = True) -> Vector:
    """As `numbers`, but as the user sees them, since that is how edges are meant.

    Times count by their own zone's clock. A single-precision 0.7 is 0.7, not 0.699999988.
    """
    if _is_single(column):
        distinct, which = np.unique(numbers(column, finite=finite), return_inverse=True)
        return np.asarray(distinct.astype(np.float32).astype(str).astype(np.float64)[which])
    is_zoned = isinstance(column.dtype, pd.DatetimeTZDtype)
    return numbers(column.dt.tz_localize(None) if is_zoned else column, finite=finite)


def _as_numbers(values: Any, column: pd.Series) -> Vector:
    """Values of the kind that ``column`` holds, as `_counted` counts them."""
    given = pd.Series(list(values), name=column.name)
    if holds_times(column):
        is_duration = isinstance(column.dropna().iloc[0], pd.Timedelta)
        given = pd.to_timedelta(given) if is_duration else pd.to_datetime(given)
        if isinstance(given.dtype, pd.DatetimeTZDtype):
            given = given.dt.tz_convert(getattr(column.dtype, "tz", None))
    return _counted(given, finite=False)


def _spelt(column: pd.Series, edge: float) -> str:
    if not holds_times(column):
        return spelling(edge)
    span = pd.Timedelta(days=edge).round("s")
    return spelling(span if isinstance(column.iloc[0], pd.Timedelta) else pd.Timestamp(0) + span)
