"""What an expression evaluates to, and how one kind of value is read as another.

A value that varies by row is a Series, or a DataFrame if it has several columns. Anything else is
a constant: a number, text, or a vector, which is from ``c()`` or one of Python's lists.
"""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd

from distglm._core.messages import quote
from distglm._core.typing import Mask, Vector
from distglm._data.levels import spelling
from distglm._data.tables import holds_times, kind_of, numbers

Value = Any
Kind = Literal["number", "logical", "time", "text", "category"]

#: Up to here, float64 holds every whole number exactly.
_LARGEST_WHOLE = 2.0**53
#: The most values in a constant vector, such as ``1:1e9`` would pass.
LONGEST_VECTOR = 100_000
#: Far more than any basis needs, and few enough that a mistyped ``df`` cannot fill the memory.
MOST_COLUMNS = 1000


class Combined(list[Any]):
    """Constants from ``c()`` or ``1:5``. Unlike a plain list, they take arithmetic one by one."""


def varies(value: Value) -> bool:
    """Whether ``value`` has an entry for each row."""
    return isinstance(value, pd.Series | pd.DataFrame)


def is_vector(value: Value) -> bool:
    """Whether ``value`` is several constants."""
    is_array = isinstance(value, np.ndarray) and value.ndim > 0
    return is_array or isinstance(value, list | tuple | set | range | pd.Index)


def constants(value: Value) -> list[Any]:
    """The entries of a vector or of one constant, as Python's own numbers and text."""
    items = list(value) if is_vector(value) else [value]
    if any(varies(item) for item in items):
        raise ValueError("a vector holds constants. For columns side by side use cbind()")
    if any(is_vector(item) or isinstance(item, dict | type) for item in items):
        raise ValueError("a vector holds only numbers and text")
    return [item.item() if isinstance(item, np.number | np.bool_) else item for item in items]


def as_column(value: Value) -> pd.Series:
    """A Series as it is, or constants as one."""
    if isinstance(value, pd.DataFrame):
        if value.shape[1] != 1:
            raise ValueError(f"it needs one column, not {value.shape[1]}")
        return value.iloc[:, 0]
    return value if isinstance(value, pd.Series) else pd.Series(constants(value))


def kind(column: pd.Series) -> Kind:
    """What the column holds."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "category"
    found = kind_of(column)
    if found == "numeric":
        return "time" if holds_times(column) else "number"
    return "logical" if found == "boolean" else "text"


def plain(value: Value) -> Value:
    """A category as its values, and anything else as it is."""
    is_category = isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)
    return pd.Series(np.asarray(value), value.index, name=value.name) if is_category else value


def floats(value: Value) -> Vector:
    """Numbers in float64, NaN where missing. TRUE is 1, and dates and durations are days."""
    column = as_column(value)
    found = kind(column)
    if found in ("text", "category") and column.notna().any():
        first = quote(column.dropna().iloc[0])
        if column.name is None:
            raise ValueError(f"{first} is not a number")
        raise ValueError(
            f"{quote(column.name)} holds {'text' if found == 'text' else 'categories'}, such as "
            f"{first}, where numbers are needed"
        )
    return numbers(column, finite=False)


def as_stored_in(column: pd.Series, values: Any) -> Any:
    """Constants as the column would hold them: in float32, 0.2 is a little above 0.2."""
    dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
    is_short = isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8
    return np.asarray(values, dtype).astype(np.float64)[()] if is_short else values


def is_whole(column: pd.Series) -> bool:
    """Whether the column's type holds only whole numbers."""
    return column.dtype.kind in "iub"


def whole(values: Vector) -> Any:
    """Whole numbers as integers where that loses nothing, so that a level reads 2, not 2.0."""
    exact = (np.abs(values) < _LARGEST_WHOLE).all() and (values == np.rint(values)).all()
    return values.astype(np.int64) if exact else values


def truth(column: pd.Series) -> tuple[Mask, Mask]:
    """Where the column is TRUE, and where FALSE; a missing value is neither. Zero is FALSE."""
    values = floats(column)
    return (values != 0) & ~np.isnan(values), values == 0


def logical(true: Mask, missing: Mask) -> Any:
    """Booleans, of pandas' nullable type if some are missing."""
    return pd.arrays.BooleanArray(true & ~missing, missing.copy()) if missing.any() else true


def texts(column: pd.Series) -> Any:
    """Each value as R would spell it, and None where missing."""
    if pd.api.types.infer_dtype(column, skipna=True) == "string":
        return column.to_numpy(dtype=object, na_value=None, copy=True)
    found, distinct = pd.factorize(column)
    return np.array([*map(spelling, distinct), None], dtype=object)[found]


def agree(found: pd.Series, expected: pd.Series, share: float, among: pd.Series) -> bool:
    """Whether two columns are equal, numbers to within ``share`` of their size.

    Near zero, the squared share of the largest number in ``among`` is allowed for rounding.
    """
    if {kind(found), kind(expected)} & {"text", "category"}:
        return bool((texts(found) == texts(expected)).all())
    sizes = np.abs(floats(among))
    rounding = share**2 * sizes[np.isfinite(sizes)].max(initial=0.0)
    return bool(np.allclose(floats(found), floats(expected), share, rounding, equal_nan=True))


def elementwise(function: Callable[..., Any], *values: Value) -> Value:
    """``function`` of Series of one length, applied to any mix of columns and constants."""
    if tables := [value for value in values if isinstance(value, pd.DataFrame)]:
        return _by_column(function, values, tables)
    columns = [value for value in values if isinstance(value, pd.Series)]
    vectors = [value for value in values if is_vector(value)]
    if columns and any(len(vector) != 1 for vector in vectors):
        raise ValueError("a vector is not recycled along a column. To test for one, write %in%")
    index = columns[0].index if columns else pd.RangeIndex(max(map(len, vectors), default=1))
    result = function(*(_along(value, index) for value in values))
    if columns:
        return pd.Series(result, index)
    entries = constants([np.nan if pd.isna(entry) else entry for entry in result])
    return vector(entries) if vectors else entries[0]


def vector(entries: list[Any]) -> Combined:
    """Constants as R's vector."""
    if len(entries) > LONGEST_VECTOR:
        raise ValueError(f"a vector may have at most {LONGEST_VECTOR:,} values")
    return Combined(entries)


def _along(value: Value, index: pd.Index) -> pd.Series:
    if isinstance(value, pd.Series):
        return value
    column = as_column(value)
    if len(column) not in (1, len(index)):
        raise ValueError("its vectors differ in length")
    return (column if len(column) > 1 else column.repeat(len(index))).set_axis(index)


def _by_column(
    function: Callable[..., Any], values: tuple[Value, ...], tables: list[pd.DataFrame]
) -> pd.DataFrame:
    width = max(table.shape[1] for table in tables)
    if any(table.shape[1] not in (1, width) for table in tables):
        raise ValueError("its parts differ in their numbers of columns")

    def part(value: Value, j: int) -> Value:
        return value.iloc[:, j % value.shape[1]] if isinstance(value, pd.DataFrame) else value

    columns = [elementwise(function, *(part(value, j) for value in values)) for j in range(width)]
    return pd.DataFrame({j: column.array for j, column in enumerate(columns)}, tables[0].index)
