"""Python, NumPy and pandas values as JSON with arrays beside it, and back.

Anything but null, booleans, integers, finite floats, strings and lists is an object with one key
``"type"``. Only the functions in `READERS` are ever called on what a file says.
"""

import datetime
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

Parts = tuple[str, list[Any]]


def _column(values: Any) -> Parts:
    """The values of a Series or an Index."""
    dtype, series = values.dtype, pd.Series(values.array)
    if isinstance(dtype, pd.CategoricalDtype):
        return "categorical", [series.cat.codes.to_numpy(), dtype.categories, bool(dtype.ordered)]
    if isinstance(dtype, pd.DatetimeTZDtype):
        return "zoned", [series.dt.tz_convert(None).to_numpy(), str(dtype.tz)]
    if dtype.kind in "iuf" and not isinstance(dtype, np.dtype):
        return "plain", [
            series.to_numpy(np.float64, na_value=np.nan)
            if series.hasnans
            else series.to_numpy(dtype.numpy_dtype)
        ]
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return "plain", [series.to_numpy()]
    codes, distinct = pd.factorize(series)
    return "factorized", [codes, list(distinct)]


class _Column:
    """Marks the values of a Series or an Index, to be taken apart by `_column`."""

    def __init__(self, values: Any) -> None:
        self.values = values


def take_apart(value: Any) -> Parts | None:
    """A value's type and its parts; None if it is not one of these kinds."""
    if value is pd.NA or value is pd.NaT:
        return "float", ["nan"]
    for kind, split in _WRITERS:
        if isinstance(value, kind):
            return split(value)
    if sparse.issparse(value):
        matrix = sparse.csr_array(value)
        return "sparse", [matrix.data, matrix.indices, matrix.indptr, matrix.shape]
    return None


_WRITERS: list[tuple[Any, Callable[[Any], Parts]]] = [
    (float, lambda v: ("float", [repr(float(v))])),
    (tuple, lambda v: ("tuple", list(v))),
    (dict, lambda v: ("dict", [list(v), list(v.values())])),
    (slice, lambda v: ("slice", [v.start, v.stop, v.step])),
    (range, lambda v: ("range", [v.start, v.stop, v.step])),
    (np.ndarray, lambda v: ("objects", [list(v.ravel()), v.shape])),
    (_Column, lambda v: _column(v.values)),
    (pd.RangeIndex, lambda v: ("range index", [v.start, v.stop, v.step, v.name])),
    (pd.MultiIndex, lambda v: ("multi-index", [[v.get_level_values(j) for j in range(v.nlevels)]])),
    (pd.Index, lambda v: ("index", [_Column(v), v.name])),
    (pd.Series, lambda v: ("series", [_Column(v), v.index, v.name])),
    (pd.DataFrame, lambda v: ("frame", [[_Column(c) for _, c in v.items()], v.index, v.columns])),
    (pd.Interval, lambda v: ("interval", [v.left, v.right, v.closed])),
    (pd.Period, lambda v: ("period", [str(v), v.freqstr])),
    (datetime.datetime | np.datetime64, lambda v: ("timestamp", [pd.Timestamp(v).isoformat()])),
    (datetime.date, lambda v: ("date", [v.isoformat()])),
    (datetime.time, lambda v: ("time", [v.isoformat()])),
    (datetime.timedelta | np.timedelta64, lambda v: ("duration", [pd.Timedelta(v).value])),
    (Decimal, lambda v: ("decimal", [str(v)])),
    (bytes, lambda v: ("bytes", [v.hex()])),
]


def _objects(items: list[Any], shape: tuple[int, ...]) -> Any:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def _frame(columns: list[Any], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(len(index)))
    return table.set_axis(index).set_axis(names, axis=1)


def _sparse(data: Any, indices: Any, starts: Any, shape: tuple[int, int]) -> Any:
    matrix = sparse.csr_array((data, indices, starts), shape=shape)
    # Compiled code trusts the indices.
    matrix.check_format(full_check=True)
    return matrix


READERS: dict[str, Callable[..., Any]] = {
    "float": float,
    "tuple": lambda *items: items,
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "slice": slice,
    "range": range,
    "objects": _objects,
    "sparse": _sparse,
    "plain": np.asarray,
    "categorical": lambda codes, levels, ordered: pd.Categorical.from_codes(codes, levels, ordered),
    "zoned": lambda times, zone: pd.DatetimeIndex(times, tz="UTC").tz_convert(zone).array,
    "factorized": lambda codes, distinct: _objects([*distinct, None], (-1,))[codes],
    "range index": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "multi-index": pd.MultiIndex.from_arrays,
    "index": lambda values, name: pd.Index(values, name=name, tupleize_cols=False).infer_objects(),
    "series": lambda values, index, name: pd.Series(values, index, name=name),
    "frame": _frame,
    "interval": pd.Interval,
    "period": pd.Period,
    "timestamp": pd.Timestamp,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "duration": pd.Timedelta,
    "decimal": Decimal,
    "bytes": bytes.fromhex,
}
