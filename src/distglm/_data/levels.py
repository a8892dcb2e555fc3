"""A category's levels, and how new values are matched to them."""

import datetime
import re
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.messages import listing, quote
from distglm._core.typing import Indices

MISSING, UNSEEN = -1, -2

_NUMBER = re.compile(r"[+-]?([0-9]++\.?[0-9]*+|\.[0-9]++)([eE][+-]?[0-9]++)?")
_TRUTHS = {"TRUE": True, "True": True, "true": True, "FALSE": False, "False": False, "false": False}
#: Longer whole numbers may not fit in 64 bits, and a reader would have made floats of them.
_MOST_DIGITS = 18


def levels_of(column: pd.Series) -> list[Any]:
    """The values that occur: in category order if the column has one, else sorted."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = column.dtype.categories
        used = np.bincount(column.array.codes + np.intp(1), minlength=len(categories) + 1)
        return list(categories[used[1:] > 0])
    values = [value for value in column.unique() if pd.isna(value) is not True]
    try:
        return sorted(values)
    except TypeError:
        return sorted(values, key=str)


def spelling(value: Any) -> str:
    """A value as R writes it: 2.0 is ``2``, and True is ``TRUE``."""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, Real) and not isinstance(value, Integral):
        return f"{float(value) + 0.0:.15g}".replace("inf", "Inf")
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)


def meaning(text: str) -> int | float | None:
    """The number or the boolean that a reader of files would make of ``text``, if any."""
    text = text.strip()
    if not _NUMBER.fullmatch(text):
        return _TRUTHS.get(text)
    return int(text) if text.lstrip("+-").isdigit() and len(text) <= _MOST_DIGITS else float(text)


def codes(column: pd.Series, levels: Sequence[Any]) -> Indices:
    """Each value's position in ``levels``, or `MISSING`, or `UNSEEN`.

    Whether a reader gives text or numbers depends on the other rows of a file: the levels ``2``,
    ``4`` and ``5+`` come back as numbers where no row is ``5+``. So a number also matches the
    level that spells it, and text the number that it spells.
    """
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) and len(dtype.categories) <= len(column):
        local, values = column.array.codes, dtype.categories
    else:
        local, values = pd.factorize(column)
    position = {level: index for index, level in enumerate(levels)}
    distinct = values.tolist()
    found = [position.get(value, UNSEEN) for value in distinct]
    if UNSEEN in found:
        spelt = _by_meaning(levels)
        for j, value in enumerate(distinct):
            if found[j] == UNSEEN and isinstance(value, str):
                found[j] = position.get(meaning(value), UNSEEN)
            elif found[j] == UNSEEN and value in spelt and (local == j).any():
                found[j] = position[_only(spelt[value], value, column)]
    result: Indices = np.array([*found, MISSING], dtype=np.intp)[local]
    return result


def _by_meaning(levels: Sequence[Any]) -> dict[Any, list[str]]:
    spelt: dict[Any, list[str]] = {}
    for level in levels:
        if isinstance(level, str) and (number := meaning(level)) is not None:
            spelt.setdefault(number, []).append(level)
    return spelt


def _only(levels: list[str], value: Any, column: pd.Series) -> str:
    if len(levels) > 1:
        raise ValueError(
            f"Column {quote(column.name)} holds the number {value}, which may be any of the "
            f"levels {listing(levels)}. Read that column as text."
        )
    return levels[0]
