"""The functions that make categories, with R's names and arguments."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.arguments import flag, integer
from distglm._core.messages import count, listing, quote, warn
from distglm._data.levels import UNSEEN, codes, levels_of, spelling
from distglm._formula.memory import Memory, Sight
from distglm._formula.operators import positions
from distglm._formula.values import (
    LONGEST_VECTOR,
    Value,
    as_column,
    as_stored_in,
    constants,
    floats,
    is_vector,
    kind,
    varies,
)
from distglm.exceptions import DataWarning

#: R's ``cut`` widens its outer intervals by this share of the range.
_MARGIN = 1e-3
#: R's ``cut`` adds digits to its labels, up to this many, until they differ.
_MOST_DIGITS = 12


def factor(
    x: Value, levels: Value = None, labels: Value = None, *, ordered: Value = False, memory: Memory
) -> pd.Series:
    """A category. A value that ``levels`` lacks is an error, where R would make it missing."""
    column = as_column(x)
    if levels is None and labels is None:
        category = column.astype("category")
        if memory.sight >= Sight.LEVELS and not ordered:
            category = category.cat.remove_unused_categories()
        is_ordered = flag("ordered", ordered)
        return category.cat.as_ordered() if is_ordered else category.cat.as_unordered()
    if levels is None:
        known = memory.recall("levels", lambda: levels_of(column), Sight.LEVELS)
    else:
        known = constants(levels)
    if len(set(known)) < len(known) or pd.isna(known).any():
        raise ValueError("levels must differ from one another, and none may be NA")
    found = np.nan_to_num(positions(column, known), nan=-1).astype(np.intp)
    names = known if labels is None else _labels(labels, len(known))
    return _category(found, names, ordered, column)


def ordered(x: Value, levels: Value = None, labels: Value = None, *, memory: Memory) -> pd.Series:
    """An ordered category."""
    return factor(x, levels, labels, ordered=True, memory=memory)


@dataclass(frozen=True)
class Treatment:
    """The reference level as patsy spells it: ``C(g, Treatment("b"))``."""

    reference: Value = None


def category(
    x: Value,
    levels: Value = None,
    *,
    ref: Value = None,
    reference: Value = None,
    base: Value = None,
    memory: Memory,
) -> pd.Series:
    """``C()``: a category and its reference level. As in R, a number as ``base`` is a position."""
    given = [value for value in (ref, reference, base) if value is not None]
    if isinstance(levels, Treatment):
        given += [] if levels.reference is None else [levels.reference]
        levels = None
    column = factor(x, levels, memory=memory)
    if len(given) > 1:
        raise ValueError("give the reference level once, as ref=")
    return _with_first(column, given[0], base is not None, memory) if given else column


def relevel(x: Value, ref: Value, *, memory: Memory) -> pd.Series:
    """A category with ``ref`` first. As in R, a number is a position among the levels."""
    column = as_column(x)
    if not memory.state and kind(column) == "number":
        raise ValueError("relevel() takes a category. Write C(x, ref=value)")
    return _with_first(factor(column, memory=memory), ref, True, memory)


def _with_first(column: pd.Series, ref: Value, by_position: bool, memory: Memory) -> pd.Series:
    def position(levels: list[Any]) -> int:
        if by_position and isinstance(ref, int | float) and not isinstance(ref, bool):
            if ref not in range(1, len(levels) + 1):
                raise ValueError(
                    f"as in R, a number is a position among the {count(len(levels), 'level')}. "
                    f"For the level itself write {spelling(ref)!r}"
                )
            return int(ref) - 1
        found = codes(as_column(ref), levels)
        if len(found) != 1 or found[0] < 0:
            raise ValueError(
                f"the reference {quote(ref)} is not among the levels {listing(levels)}"
            )
        return int(found[0])

    def learn() -> list[Any]:
        levels = levels_of(column)
        return [levels.pop(position(levels)), *levels]

    order = with_unseen(memory.recall("reordered", learn, Sight.LEVELS), column)
    return _category(codes(column, order), order, False, column)


def interaction(*columns: Value, sep: Value = ".", drop: Value = True, memory: Memory) -> pd.Series:
    """A level for each combination that occurs, the first column's varying fastest."""
    flag("drop", drop)  # Either way, a level without rows gets no coefficient.
    if not columns or not all(map(varies, columns)) or not isinstance(sep, str):
        raise ValueError("it takes columns, and text as sep")
    parts = [as_column(column) for column in columns]
    learnt = memory.recall("levels", lambda: list(map(levels_of, parts)), Sight.LEVELS)
    levels = [with_unseen(known, part) for known, part in zip(learnt, parts, strict=True)]
    found = np.column_stack([codes(*pair) for pair in zip(parts, levels, strict=True)])
    complete = (found >= 0).all(axis=1)
    cells, which = np.unique(found[complete, ::-1], axis=0, return_inverse=True)
    names = [
        sep.join(spelling(own[j]) for own, j in zip(levels, cell[::-1], strict=True))
        for cell in cells
    ]
    if len(set(names)) < len(names):
        raise ValueError(f"two combinations have the same name. Choose another sep than {sep!r}")
    order = memory.recall("cells", lambda: names, Sight.LEVELS)
    order = with_unseen(order, pd.Series(names, dtype=object))
    combined = np.full(len(found), -1)
    combined[complete] = codes(pd.Series(names, dtype=object), order)[which.ravel()]
    return _category(combined, order, False, parts[0])


def with_unseen(levels: list[Any], column: pd.Series) -> list[Any]:
    """A level that training did not see is kept, for the model to deal with."""
    return levels + levels_of(column[codes(column, levels) == UNSEEN])


def cut(
    x: Value,
    breaks: Value,
    labels: Value = None,
    include_lowest: Value = False,
    right: Value = True,
    dig_lab: Value = 3,
    ordered_result: Value = False,
    *,
    memory: Memory,
) -> pd.Series:
    """The interval of each number. One that lies outside the ``breaks`` is missing."""
    column = as_column(x)
    if kind(column) == "time":
        raise ValueError("cut() takes numbers. Write as.numeric(date) for days since 1970")
    values = floats(column)
    closed = flag("include.lowest", include_lowest)
    right = flag("right", right)
    if is_vector(breaks) and len(breaks) != 1:
        ends = np.sort(floats(breaks))
    else:
        size = integer("breaks", constants(breaks)[0], 2, LONGEST_VECTOR)
        ends = np.asarray(memory.recall("breaks", lambda: _even_breaks(values, size)))
    if len(ends) < 2 or not (ends[1:] > ends[:-1]).all():
        raise ValueError(f"breaks must be two or more different numbers, not {ends.tolist()}")
    stored = as_stored_in(column, ends)
    found = np.searchsorted(stored, values, side="left" if right else "right") - 1
    if closed:
        found[values == stored[0 if right else -1]] = 0 if right else len(ends) - 2
    found[(found >= len(ends) - 1) | np.isnan(values)] = -1
    if (outside := values[(found < 0) & ~np.isnan(values)]).size:
        warn(
            f"cut() has no interval for {outside[0]:g}, as its breaks run from {ends[0]:g} to "
            f"{ends[-1]:g}, so such values are missing. -Inf and Inf as breaks take in all.",
            DataWarning,
        )
    if labels is False:
        return pd.Series(np.where(found < 0, np.nan, found + 1), column.index)
    if labels is None:
        names = _intervals(ends, right, closed, integer("dig.lab", dig_lab, 1, _MOST_DIGITS))
    else:
        names = _labels(labels, len(ends) - 1)
    return _category(found, names, flag("ordered_result", ordered_result), column)


def _even_breaks(values: Any, size: int) -> list[float]:
    finite = values[np.isfinite(values)]
    if not len(finite) or finite.min() == finite.max():
        raise ValueError("it needs two different values to place breaks between")
    ends = np.linspace(finite.min(), finite.max(), size + 1)
    ends[[0, -1]] += np.ptp(finite) * _MARGIN * np.array([-1, 1])
    return [float(end) for end in ends]


def _intervals(ends: Any, right: bool, closed: bool, least_digits: int) -> list[str]:
    for digits in range(least_digits, _MOST_DIGITS + 1):
        shown = [f"{end + 0.0:.{digits}g}".replace("inf", "Inf") for end in ends]
        if len(set(shown)) == len(shown):
            break
    else:
        return [f"Range_{j}" for j in range(1, len(ends))]
    names = [f"({low},{high}]" if right else f"[{low},{high})" for low, high in pairwise(shown)]
    if closed:
        outer = 0 if right else -1
        names[outer] = f"[{names[outer][1:-1]}]"
    return names


def _labels(labels: Value, size: int) -> list[Any]:
    names = constants(labels)
    if len(names) != size:
        raise ValueError(f"it has {count(size, 'level')}, but {count(len(names), 'label')}")
    return names


def _category(found: Any, names: list[Any], ordered: Value, like: pd.Series) -> pd.Series:
    """Levels with the same name become one."""
    merged, distinct = pd.factorize(pd.Series(names))
    recoded = np.append(merged, -1)[found]
    values = pd.Categorical.from_codes(recoded, distinct, flag("ordered", ordered))
    return pd.Series(values, like.index)
