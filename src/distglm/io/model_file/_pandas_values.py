"""pandas' values in a model file, in the manner of `distglm.io.model_file._values`.

No dtype is stored by name, since pandas would parse it. Arrow and sparse columns are stored as
the ordinary columns of the same values, so that any installation can read them.
"""

import datetime
import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray
from pandas.api.types import infer_dtype

from distglm._core.typing import Indices, Mask
from distglm.io.model_file._conformity import require, shown
from distglm.io.model_file._values import Maker, Parts, Writers, object_array, range_bytes
from distglm.io.model_file._zones import read_zone, zone_name

_MASKED = {
    "b": pd.arrays.BooleanArray,
    "i": pd.arrays.IntegerArray,
    "u": pd.arrays.IntegerArray,
    "f": pd.arrays.FloatingArray,
}
# pandas' parsers accept far more than it writes, such as "now" and the names of zones.
_FREQUENCY = re.compile(r"\d{0,9}[A-Za-z]{1,3}(?:-[A-Z]{3})?", re.ASCII)
_PERIOD = re.compile(r"[-\d][-\d Q:./]{0,40}", re.ASCII)
_TIMESTAMP = re.compile(r"-?\d{1,12}-\d\d-\d\dT[\d:.]{8,18}(?:[+-][\d:]{5,8})?", re.ASCII)
#: Arrow copies a string into every row that has it. Beyond this many characters for each row,
#: which is what the rows' codes take, the rows share Python strings instead.
_REPEATED_CHARACTERS = 8


@dataclass(frozen=True)
class _Cells:
    """Marks the values of a Series or an Index, to be taken apart by `_column_parts`."""

    values: Any


def _column_parts(column: _Cells) -> Parts:
    dtype = column.values.dtype
    series = pd.Series(column.values.array, dtype=dtype, copy=False)
    if isinstance(dtype, pd.SparseDtype):
        return _column_parts(_Cells(pd.Series(np.asarray(series))))
    if isinstance(dtype, pd.CategoricalDtype):
        return "categorical", [series.cat.codes.to_numpy(), dtype.categories, bool(dtype.ordered)]
    if isinstance(dtype, pd.PeriodDtype):
        return "periods", [series.array.asi8, series.array.freqstr]
    if isinstance(dtype, pd.IntervalDtype):
        return "intervals", [series.array.left, series.array.right, series.array.closed]
    if isinstance(dtype, np.dtype):
        return _cell_parts(series) if dtype.kind == "O" else ("plain", [series.to_numpy()])
    if dtype.kind in _MASKED and hasattr(dtype, "numpy_dtype"):
        # There is no nullable float of half precision.
        plain = np.dtype(np.float32) if dtype.numpy_dtype == np.float16 else dtype.numpy_dtype
        return "masked", [series.to_numpy(plain, na_value=plain.type(0)), series.isna().to_numpy()]
    if dtype.kind in "mM" and dtype.type is not datetime.date:
        return _time_parts(series)
    return _cell_parts(series)


def _time_parts(series: pd.Series) -> Parts:
    """Zoned times, and Arrow's times and durations."""
    kind = getattr(series.dtype, "pyarrow_dtype", series.dtype)
    zone = series.dt.tz if series.dtype.kind == "M" else None
    if zone is not None:
        series = series.dt.tz_convert(None)
    times = series.astype(f"{series.dtype.kind}8[{kind.unit}]").to_numpy()
    return ("plain", [times]) if zone is None else ("zoned", [times, zone_name(zone) or "UTC"])


def _cell_parts(series: pd.Series) -> Parts:
    cells, kind = series.to_numpy(dtype=object), "object"
    if series.dtype != object and series.dtype.type is str:
        kind = "string" if series.dtype.na_value is pd.NA else "str"
    # Elsewhere equal cells may differ, as 1, 1.0 and True do.
    if infer_dtype(cells, skipna=True) not in ("string", "date", "boolean"):
        return "cells", [np.arange(len(cells)), list(cells), kind]
    # Not pd.factorize, whose table of strings confuses those that differ after a NUL.
    missing = pd.isna(cells)
    position: dict[Any, int] = {}
    codes = np.full(len(cells), -1)
    codes[~missing] = [position.setdefault(cell, len(position)) for cell in cells[~missing]]
    return "cells", [codes, [*position, *cells[missing][:1]], kind]


def _timestamp_parts(value: pd.Timestamp) -> Parts:
    if value.tz is None:
        return "instant", [value.asm8, None]
    return "instant", [value.asm8, zone_name(value.tz) or str(datetime.timezone(value.utcoffset()))]


WRITERS: Writers = [
    (type(pd.NA), lambda v: ("missing", ["NA"])),
    (type(pd.NaT), lambda v: ("missing", ["NaT"])),
    (_Cells, _column_parts),
    (pd.RangeIndex, lambda v: ("range index", [v.start, v.stop, v.step, v.name])),
    (pd.MultiIndex, lambda v: ("multi-index", [[v.get_level_values(j) for j in range(v.nlevels)]])),
    (pd.Index, lambda v: ("index", [_Cells(v), v.name])),
    (pd.Series, lambda v: ("series", [_Cells(v), v.index, v.name])),
    (pd.DataFrame, lambda v: ("frame", [[_Cells(c) for _, c in v.items()], v.index, v.columns])),
    (ExtensionArray, lambda v: ("index", [_Cells(pd.Series(v)), None])),
    (pd.Interval, lambda v: ("interval", [v.left, v.right, v.closed])),
    (pd.Period, lambda v: ("numbered period", [v.ordinal, v.freqstr])),
    (pd.Timestamp, _timestamp_parts),
    (pd.Timedelta, lambda v: ("duration", [v.asm8])),
]


def _matching(pattern: re.Pattern[str], text: str, what: str) -> str:
    require(pattern.fullmatch(text), f"{shown(text)} is not {what}")
    return text


def _frequency(text: str) -> str:
    return _matching(_FREQUENCY, text, "a period's frequency")


def _plain(values: np.ndarray) -> np.ndarray:
    require(values.ndim == 1, "a column is not one-dimensional")
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def _masked(values: np.ndarray, missing: Mask) -> Any:
    require(values.dtype.kind in _MASKED, "a column of numbers holds something else")
    return _MASKED[values.dtype.kind](_plain(values), missing)


def _zoned(times: np.ndarray, zone: str) -> Any:
    require(times.dtype.kind == "M", "a column of times holds something else")
    return pd.DatetimeIndex(_plain(times)).tz_localize("UTC").tz_convert(read_zone(zone)).array


def _instant(time: np.datetime64, zone: str | None) -> pd.Timestamp:
    naive = pd.Timestamp(time)
    return naive if zone is None else naive.tz_localize("UTC").tz_convert(read_zone(zone))


def _cells(codes: Indices, distinct: list[Any], kind: str) -> pd.Series:
    """The code -1 stands for the last of ``distinct``."""
    inside = (codes >= -min(len(distinct), 1)) & (codes < len(distinct))
    require(codes.ndim == 1 and inside.all(), "a column's codes do not match its values")
    cells = pd.Series(object_array(distinct)[codes], dtype=object, copy=False)
    lengths = np.array([len(cell) if isinstance(cell, str) else 0 for cell in distinct])
    if kind == "object" or lengths[codes].sum() > lengths.sum() + _REPEATED_CHARACTERS * len(codes):
        return cells
    try:
        return cells.astype("string") if kind == "string" else cells.infer_objects()
    except UnicodeEncodeError:
        # Arrow cannot hold a surrogate.
        return cells


def _factorized(codes: Indices, distinct: list[Any]) -> Any:
    """A column whose dtype is left to be inferred."""
    is_text = all(isinstance(cell, str) for cell in distinct)
    cells = _cells(codes, [*distinct, None], "str" if is_text else "object")
    return cells if is_text else cells.to_numpy()


def _as_series(values: Any) -> pd.Series:
    return values if isinstance(values, pd.Series) else pd.Series(values, copy=False)


def _index(values: Any, name: Hashable) -> pd.Index:
    if isinstance(values, pd.Series):
        return pd.Index(values.array, dtype=values.dtype, name=name, tupleize_cols=False)
    return pd.Index(values, name=name, tupleize_cols=False).infer_objects()


def _series(values: Any, index: pd.Index, name: Hashable) -> pd.Series:
    series = _as_series(values).set_axis(index)
    series.name = name
    return series


def _frame(columns: list[Any], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    require(all(len(column) == len(index) for column in columns), "a table's columns are uneven")
    numbered = {j: _as_series(column) for j, column in enumerate(columns)}
    table = pd.DataFrame(numbered, index=pd.RangeIndex(len(index)))
    return table.set_axis(index).set_axis(names, axis=1)


def _pointers(*columns: Any) -> int:
    """The bytes of an object or a position for each row of these columns."""
    return sum(range_bytes(0, column.size, 1) for column in columns)


_VALUES: TypeAlias = np.ndarray | ExtensionArray | pd.Series
_CLOSED: TypeAlias = Literal["left", "right", "both", "neither"]
_NUMBER_OR_TIME: TypeAlias = float | pd.Timestamp | pd.Timedelta

READERS: dict[str, Maker] = {
    "missing": Maker(lambda name: pd.NA if name == "NA" else pd.NaT, tuple[Literal["NA", "NaT"]]),
    "plain": Maker(_plain, tuple[np.ndarray]),
    "masked": Maker(_masked, tuple[np.ndarray, Mask]),
    "categorical": Maker(pd.Categorical.from_codes, tuple[Indices, pd.Index, bool]),
    "zoned": Maker(_zoned, tuple[np.ndarray, str]),
    "periods": Maker(
        lambda ordinals, unit: pd.PeriodIndex.from_ordinals(ordinals, freq=_frequency(unit)).array,
        tuple[Indices, str],
    ),
    "intervals": Maker(
        pd.arrays.IntervalArray.from_arrays,
        tuple[pd.Index, pd.Index, _CLOSED],
        allocates=lambda left, right, _: _pointers(left, right),
    ),
    "cells": Maker(
        _cells,
        tuple[Indices, list[Any], Literal["object", "str", "string"]],
        allocates=lambda codes, *_: _pointers(codes),
    ),
    "range index": Maker(
        lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
        tuple[int, int, int, Hashable],
        stands_for=range_bytes,
    ),
    "multi-index": Maker(
        pd.MultiIndex.from_arrays,
        tuple[list[pd.Index]],
        allocates=lambda levels: _pointers(*levels),
    ),
    "index": Maker(_index, tuple[_VALUES, Hashable]),
    "series": Maker(_series, tuple[_VALUES, pd.Index, Hashable]),
    "frame": Maker(_frame, tuple[list[_VALUES], pd.Index, pd.Index]),
    "interval": Maker(pd.Interval, tuple[_NUMBER_OR_TIME, _NUMBER_OR_TIME, _CLOSED]),
    "numbered period": Maker(
        lambda ordinal, unit: pd.Period(ordinal=ordinal, freq=_frequency(unit)), tuple[int, str]
    ),
    "instant": Maker(_instant, tuple[np.datetime64, str | None]),
    "duration": Maker(pd.Timedelta, tuple[int | np.timedelta64]),
    # Only files of format 1 hold the rest.
    "factorized": Maker(
        _factorized, tuple[Indices, list[Any]], allocates=lambda codes, _: _pointers(codes)
    ),
    "period": Maker(
        lambda text, unit: pd.Period(_matching(_PERIOD, text, "a period"), _frequency(unit)),
        tuple[str, str],
    ),
    "timestamp": Maker(
        lambda text: (
            pd.NaT if text == "NaT" else pd.Timestamp(_matching(_TIMESTAMP, text, "a time"))
        ),
        tuple[str],
    ),
}
