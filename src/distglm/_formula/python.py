"""Calls out to Python: NumPy, the caller's functions, and a column's methods.

These get copies of the columns in their own types, and have to treat each row by itself.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from inspect import getattr_static
from itertools import zip_longest
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.typing import Mask
from distglm._formula.values import (
    LONGEST_VECTOR,
    MOST_COLUMNS,
    Combined,
    Value,
    agree,
    floats,
    is_whole,
    kind,
    varies,
    whole,
)

#: These would give a plain TRUE, FALSE or bin for a missing number.
_BLIND_TO_GAPS = {
    *("digitize", "searchsorted", "signbit", "between", "lt", "le", "gt", "ge", "eq", "ne"),
    *("less", "less_equal", "greater", "greater_equal", "equal", "not_equal"),
    *("logical_and", "logical_or", "logical_xor", "logical_not"),
}
#: How many arguments NumPy's other functions take before the place that they write to.
_INPUTS = {np.clip: 3, np.round: 2, np.around: 2}
_LARGEST_INTEGER = float(np.iinfo(np.int64).max)
#: Rows tried alone, and how closely they must agree: float32 sums vary with the batch.
_MOST_PROBES = 16
_AGREEMENT = 1e-6


class OtherRowsError(ValueError):
    """A row's value would change with the rows beside it."""

    def __init__(self) -> None:
        super().__init__(
            "a row's value depends on the other rows, so new rows could not be predicted. Use "
            "mean(x), median(x), sd(x), min(x), max(x), quantile(x, p), scale(x) or cut(x, 4), "
            "which remember the training rows, or compute the column beforehand"
        )


def from_numpy(name: str, is_called: bool = True) -> Any:
    """What ``np.name`` is, or else None. Only a call may make NumPy import a part of itself."""
    root, *path = name.split(".")
    if root != "np" or not path or any(part.startswith("_") for part in path):
        return None
    found: Any = np
    for part in path:
        found = (getattr if is_called else getattr_static)(found, part, None)
    return found


def refuse_output(function: Any, arguments: Sequence[Any], keywords: dict[str, Any]) -> None:
    """NumPy takes an extra argument for the place to write its result to."""
    listed = (n for known, n in _INPUTS.items() if known is function)
    inputs = function.nin if isinstance(function, np.ufunc) else next(listed, None)
    if inputs is not None and (len(arguments) > inputs or "out" in keywords):
        advice = ". For a base write log(x, base)" if function is np.log else ""
        raise ValueError(f"np.{function.__name__}() has too many arguments{advice}")


def refuse_expansion(function: Any, arguments: Sequence[Any], n_rows: int) -> None:
    """Broadcasting a column against a row can make a matrix of any size from two short lists."""
    if isinstance(function, np.ufunc) or any(function is f for f in (np.where, np.clip)):
        shapes = [np.shape(value)[::-1] for value in arguments]
        size = prod(max(lengths) for lengths in zip_longest(*shapes, fillvalue=1))
        if size > max(LONGEST_VECTOR, MOST_COLUMNS * n_rows):
            raise ValueError(f"it would have more than {MOST_COLUMNS:,} values for each row")


class Excursion:
    """One stretch of Python within an expression: what went in, and what comes back."""

    def __init__(self, index: pd.Index) -> None:
        self._index = index
        self.has_rows = False
        #: The rows for which a missing value had to be passed off as something else.
        self._unknown: Mask = np.zeros(len(index), dtype=bool)

    def handed(self, value: Value, computed: bool) -> Any:
        """``value`` for Python to use. ``computed`` is false for a column of the data."""
        if isinstance(value, Combined):
            return pd.Series(value).to_numpy()
        if not varies(value):
            return value
        self.has_rows = True
        if isinstance(value, pd.DataFrame):
            return value.to_numpy(copy=True)
        if computed and value.dtype == "boolean":
            self._unknown |= value.isna().to_numpy()
            return value.fillna(False).astype(bool)
        return self._widened(value).copy()

    def _widened(self, column: pd.Series) -> pd.Series:
        dtype = column.dtype
        if pd.api.types.is_object_dtype(dtype) and kind(column) == "number":
            return pd.Series(floats(column), column.index, name=column.name)
        if not isinstance(dtype, np.dtype) or dtype.kind not in "iuf":
            return column
        fits = dtype.kind == "i" or (dtype.kind == "u" and (column < _LARGEST_INTEGER).all())
        return column.astype(np.int64 if fits else np.float64)

    def call(self, function: Any, arguments: list[Any], keywords: dict[str, Any]) -> Any:
        """Call ``function``, in float64 where integers would give another answer."""
        refuse_output(function, arguments, keywords)
        refuse_expansion(function, [*arguments, *keywords.values()], len(self._index))
        if getattr(function, "__name__", None) in _BLIND_TO_GAPS:
            for value in (getattr(function, "__self__", None), *arguments):
                if isinstance(value, pd.Series) and len(value) == len(self._unknown):
                    self._unknown |= value.isna().to_numpy()
        if isinstance(function, np.ufunc) and f"{'d' * function.nin}->d" in function.types:
            return _in_float64(function, arguments, keywords)
        result = function(*arguments, **keywords)
        if getattr(getattr(result, "dtype", None), "kind", None) == "i":
            return _unless_overflowed(result, function, arguments, keywords)
        return result

    def returned(self, result: Any) -> Value:
        """Python's ``result`` as a value of the language."""
        if not self.has_rows:
            return result
        if isinstance(result, dict):
            result = np.column_stack(list(result.values()))
        if np.ndim(result) not in (1, 2) or len(result) != len(self._index):
            raise OtherRowsError
        value = (pd.Series if np.ndim(result) == 1 else pd.DataFrame)(result).set_axis(self._index)
        if not self._unknown.any():
            return value
        known = pd.Series(~self._unknown, self._index)
        return value.convert_dtypes().where(known, axis=0)


def _as_floats(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_as_floats, value))
    if isinstance(value, pd.Series) and is_whole(value):
        return pd.Series(floats(value), value.index, name=value.name)
    return value.astype(np.float64) if isinstance(value, np.ndarray) and _is_whole(value) else value


def _is_whole(value: Any) -> bool:
    return isinstance(value, int) or getattr(getattr(value, "dtype", None), "kind", "f") in "iub"


def _in_float64(function: np.ufunc, arguments: list[Any], keywords: dict[str, Any]) -> Any:
    for value in arguments:
        if isinstance(value, str) or (isinstance(value, pd.Series) and kind(value) == "text"):
            floats(value)
    given = [float(value) if isinstance(value, int) else _as_floats(value) for value in arguments]
    result = function(*given, **keywords)
    gives_integers = f"{'q' * function.nin}->q" in function.types
    if not (gives_integers and all(map(_is_whole, arguments))):
        return result
    values = whole(np.asarray(result))
    return pd.Series(values, result.index) if isinstance(result, pd.Series) else values[()]


def _unless_overflowed(
    result: Any, function: Any, arguments: list[Any], keywords: dict[str, Any]
) -> Any:
    """An integer ``result``, unless the same call on floats shows that it has wrapped round."""
    owner = getattr(function, "__self__", None)
    # A function that takes only integers, such as a look-up, may fail in any way on floats.
    with suppress(Exception):
        if isinstance(owner, pd.Series):
            function = getattr(_as_floats(owner), function.__name__)
        again = function(*_as_floats(arguments), **keywords)
        if np.abs(np.asarray(again, dtype=np.float64)).max() >= _LARGEST_INTEGER:
            return again
    return result


def require_rowwise(
    evaluate: Callable[[pd.DataFrame], pd.DataFrame],
    table: pd.DataFrame,
    columns: Sequence[Hashable],
    result: pd.DataFrame,
) -> None:
    """Refuse a ``result`` whose rows come out otherwise when they are evaluated alone."""
    telling = [result.iloc[:, 0], *(table[label] for label in columns)]
    rows = dict.fromkeys(row for column in telling for row in _telling_rows(column))
    for row in list(rows)[:_MOST_PROBES]:
        # Twice the same row, since some functions give no column for a single one.
        pair = table.iloc[[row, row]]
        try:
            alone = evaluate(pair)
        except ValueError:
            if pair[list(columns)].isna().any(axis=None):
                continue
            raise OtherRowsError from None
        if alone.shape[1] != result.shape[1] or not all(
            _agree(alone.iloc[:, j], result.iloc[:, j], row) for j in range(result.shape[1])
        ):
            raise OtherRowsError
    for label in columns[:_MOST_PROBES]:
        if _fills_gaps_from_others(evaluate, table, label):
            raise OtherRowsError


def _fills_gaps_from_others(
    evaluate: Callable[[pd.DataFrame], pd.DataFrame], table: pd.DataFrame, label: Hashable
) -> bool:
    """New rows may have gaps where the training rows have none. One is put between others."""
    results = []
    for row in dict.fromkeys(_telling_rows(table[label])):
        trio = table.iloc[[row, 0, row]].copy()
        trio[label] = trio[label].mask(np.array([False, True, False])).array
        with suppress(ValueError):
            results.append(evaluate(trio).iloc[[1, 1], 0])
    return not all(_agree(result, results[0], 0) for result in results)


def _telling_rows(column: pd.Series) -> Iterator[int]:
    """The rows that ranking, clipping, filling or shifting would be likeliest to change."""
    missing = column.isna().to_numpy()
    if missing.any():
        yield int(missing.argmax())
    if missing.all():
        return
    if kind(column) in ("text", "category"):
        found = pd.factorize(column)[0]
        sizes = np.where(missing, np.nan, np.bincount(found + 1)[found + 1])
        yield from (int(found.argmax()), int(np.nanargmin(sizes)), int(np.nanargmax(sizes)))
    else:
        values = floats(column)
        yield from (int(np.nanargmin(values)), int(np.nanargmax(values)))
    yield from (0, len(column) // 2, len(column) - 1)


def _agree(alone: pd.Series, together: pd.Series, row: int) -> bool:
    return agree(alone, together.iloc[[row, row]], _AGREEMENT, among=together)
