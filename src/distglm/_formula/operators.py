"""Arithmetic in float64, comparisons, and R's logic of TRUE, FALSE and missing."""

import operator
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.messages import listing, quote
from distglm._core.typing import Mask, Vector
from distglm._data.levels import UNSEEN, codes, meaning, spelling
from distglm._formula.values import (
    LONGEST_VECTOR,
    Value,
    as_column,
    as_stored_in,
    constants,
    elementwise,
    floats,
    is_vector,
    is_whole,
    kind,
    logical,
    plain,
    texts,
    truth,
    varies,
    vector,
    whole,
)

ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    **dict.fromkeys(("^", "**"), operator.pow),
    **dict.fromkeys(("%%", "%"), operator.mod),
    **dict.fromkeys(("%/%", "//"), operator.floordiv),
}
COMPARISON: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
ORDERINGS = ("<", "<=", ">", ">=")


def prefix(symbol: str, value: Value) -> Value:
    """``-a``, ``+a``, and ``!a`` or Python's ``~a``."""
    if symbol in "+-":
        return infix("*", value, -1 if symbol == "-" else 1)
    return elementwise(_not, value)


def infix(symbol: str, left: Value, right: Value) -> Value:
    """``left symbol right``."""
    if symbol in COMPARISON:
        return _comparison(symbol, left, right)
    if symbol in ("&", "|"):
        return elementwise(_and if symbol == "&" else _or, left, right)
    if symbol == "%in%":
        return elementwise(partial(_among, constants(right)), left)
    if symbol == ":":
        return sequence(left, right)
    if symbol == "@":
        return _matrix_product(left, right)
    if {type(left), type(right)} & {list, tuple}:
        return _on_lists(symbol, left, right)
    return elementwise(partial(_arithmetic, symbol), left, right)


def sequence(start: Value, stop: Value, step: Value = None) -> Value:
    """``start:stop``, with both ends, or in other steps than 1."""
    if any(varies(end) or is_vector(end) for end in (start, stop, step)):
        raise ValueError("a:b is a sequence of constants here. For a product write a * b")
    first, last = floats([start, stop])
    size = (1.0 if last >= first else -1.0) if step is None else floats(step)[0]
    # As in R, an end that rounding leaves just out of reach is included.
    steps = (last - first) / size + 1e-10 if last != first else 0.0
    if not 0 <= steps < LONGEST_VECTOR:
        raise ValueError(f"a sequence must reach its end within {LONGEST_VECTOR:,} steps")
    values = first + size * np.arange(int(steps) + 1)
    return vector(whole(np.clip(values, min(first, last), max(first, last))).tolist())


def _arithmetic(symbol: str, left: pd.Series, right: pd.Series) -> Any:
    apply = ARITHMETIC[symbol]
    kinds = {kind(left), kind(right)}
    if symbol == "+" and kinds == {"text"}:
        return (left.astype("string") + right.astype("string").array).array
    if symbol in ("+", "-") and {left.dtype.kind, right.dtype.kind} <= {"M", "m"}:
        # The difference of two dates stays a duration, which has methods of its own.
        return apply(left.array, right.array)
    a, b = floats(left), floats(right)
    result = apply(a, b)
    if apply is operator.floordiv:
        result = np.where(np.isinf(a), a / b, result)
    elif apply is operator.pow:
        # R has no fractional power of a negative number, even an infinite one.
        result[(a < 0) & (np.isinf(b) | (b != np.floor(b)))] = np.nan
    return whole(result) if symbol != "/" and is_whole(left) and is_whole(right) else result


def _on_lists(symbol: str, left: Value, right: Value) -> Value:
    """Python's lists are joined by ``+`` and repeated by ``*``."""
    if symbol == "+" and type(left) is type(right):
        return left + right
    items, times = (left, right) if type(left) in (list, tuple) else (right, left)
    if symbol == "*" and isinstance(times, int) and abs(times) * (len(items) + 1) < LONGEST_VECTOR:
        return type(items)(constants(items)) * times
    raise ValueError("a list takes no arithmetic. Write c(...) for a vector")


def _matrix_product(left: Value, right: Value) -> Value:
    if not (isinstance(left, pd.DataFrame) and is_vector(right) and len(right) == left.shape[1]):
        raise ValueError("@ multiplies columns side by side with a list of as many numbers")
    columns = np.column_stack([floats(column) for _, column in left.items()])
    product = columns @ np.array(right, dtype=np.float64)
    return (pd.Series if product.ndim == 1 else pd.DataFrame)(product, left.index)


def _not(column: pd.Series) -> Any:
    true, false = truth(column)
    return logical(false, ~(true | false))


def _and(left: pd.Series, right: pd.Series) -> Any:
    """FALSE if either is, even if the other is missing."""
    (left_true, left_false), (right_true, right_false) = truth(left), truth(right)
    true = left_true & right_true
    return logical(true, ~(true | left_false | right_false))


def _or(left: pd.Series, right: pd.Series) -> Any:
    """TRUE if either is, even if the other is missing."""
    (left_true, left_false), (right_true, right_false) = truth(left), truth(right)
    true = left_true | right_true
    return logical(true, ~(true | (left_false & right_false)))


def _comparison(symbol: str, left: Value, right: Value) -> Value:
    def compared(column: Value) -> Value:
        return elementwise(partial(_compare, symbol), _like(column, right), _like(right, column))

    if not (isinstance(right, str) and isinstance(left, pd.Series) and left.dtype.kind in "OU"):
        return compared(left)
    # Text is slow to compare, so each different value is compared once.
    found, distinct = pd.factorize(left)
    true = compared(pd.Series(distinct, name=left.name)).to_numpy(dtype=bool)
    return pd.Series(logical(np.append(true, False)[found], found < 0), left.index)


def _like(value: Value, other: Value) -> Value:
    """A constant as the date or the number that the column beside it holds."""
    if isinstance(value, float) and isinstance(other, pd.Series):
        return as_stored_in(other, value)
    if not (isinstance(value, str) and isinstance(other, pd.Series)):
        return value
    present = plain(other.dropna().iloc[:1]) if kind(other) != "text" else other
    found = kind(present)
    if found == "time":
        return _time(value, present)
    if found in ("number", "logical") and not _is_ordered(other):
        if _ISO_DATE.fullmatch(value):  # As in `day + 30 > "2020-06-01"`, which is in days.
            return _time(value, present)
        return value if (number := meaning(value)) is None else _like(number, other)
    return value


def _time(text: str, column: pd.Series) -> Any:
    example = column.iloc[0] if len(column) else None
    try:
        if column.dtype.kind == "m" or hasattr(example, "total_seconds"):
            return pd.Timedelta(text)
        time = pd.Timestamp(text)
    except (ValueError, OverflowError):
        raise ValueError(f"{quote(text)} is not a date such as '2020-12-31'") from None
    zone = getattr(example, "tzinfo", None)
    return time.tz_localize(zone) if time.tzinfo is None else time


def _is_ordered(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)


def _compare(symbol: str, left: pd.Series, right: pd.Series) -> Any:
    missing: Mask = left.isna().to_numpy() | right.isna().to_numpy()
    a: Any
    b: Any
    if symbol in ORDERINGS and "category" in (kind(left), kind(right)):
        a, b = _positions(left, right)
    else:
        present = (column[~missing] if missing.any() else column for column in (left, right))
        a, b = _comparable(symbol, *map(plain, present))
    true = np.zeros(len(missing), dtype=bool)
    true[slice(None) if len(a) == len(missing) else ~missing] = COMPARISON[symbol](a, b)
    return logical(true, missing)


def _comparable(symbol: str, left: pd.Series, right: pd.Series) -> tuple[Any, Any]:
    """Two columns without gaps, both as numbers or both as text."""
    kinds = {kind(left), kind(right)}
    if kinds == {"text"} or ("text" in kinds and symbol not in ORDERINGS):
        return texts(left), texts(right)
    if left.dtype.kind in "iu" and right.dtype.kind in "iu":
        # Long identifiers would lose digits as floats.
        return left.to_numpy(), right.to_numpy()
    return floats(left), floats(right)


def _positions(left: pd.Series, right: pd.Series) -> tuple[Vector, Vector]:
    """Both columns as positions in the order that one of them has."""
    ordered = next(filter(_is_ordered, (left, right)), None)
    if ordered is None:
        raise ValueError("its categories have no order. Write ordered(g, levels=c(...))")
    levels = list(ordered.cat.categories)
    return positions(left, levels), positions(right, levels)


def positions(column: pd.Series, levels: list[Any]) -> Vector:
    """Each value's position among ``levels``, from 0; NaN where missing."""
    found = codes(column, levels)
    if (unseen := found == UNSEEN).any():
        value = column.iloc[int(unseen.argmax())]
        raise ValueError(f"the value {quote(value)} is not among the levels {listing(levels)}")
    return np.where(found < 0, np.nan, found)


def _among(options: list[Any], column: pd.Series) -> Mask:
    """``%in%``, which is never missing: a gap matches only NA."""
    found, distinct = pd.factorize(column)
    values = plain(pd.Series(distinct))
    present = [_like(option, values[:1]) for option in options if not pd.isna(option)]
    if kind(values) == "text":
        matches = pd.Series(texts(values)).isin({spelling(option) for option in present})
    else:
        numeric = as_column([option for option in present if not isinstance(option, str)])
        exact = values.dtype.kind in "iu" and numeric.dtype.kind in "iu"
        matches = values.isin(numeric) if exact else np.isin(floats(values), floats(numeric))
    result: Mask = np.append(matches, len(present) < len(options))[found]
    return result
