"""Users' tables: one way to read any container, and what kind of values each column holds."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from distglm._core.messages import count, listing, quote, suggestion, warn
from distglm._core.typing import Data, Mask, Matrix, Vector
from distglm.exceptions import DataWarning

Kind = Literal["numeric", "boolean", "ordinal", "nominal"]

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_TIMES = {"datetime", "datetime64", "date"}
_DURATIONS = {"timedelta", "timedelta64"}
_CONTENTS = dict.fromkeys("iuf", "numbers") | {"M": "dates", "m": "durations"}
_DAY = pd.Timedelta(days=1)


def is_polars(data: Data) -> bool:
    """Whether ``data`` is a Polars object, found without importing Polars."""
    return type(data).__module__.split(".")[0] == "polars"


def is_dask(data: Data) -> bool:
    """Whether ``data`` is a Dask collection, found without importing Dask."""
    return hasattr(data, "__dask_graph__")


def as_series(column: Data) -> pd.Series:
    """One column of any container as a pandas Series."""
    if isinstance(column, pd.Series):
        return column
    if not is_polars(column):
        return pd.Series(column)
    # Not `to_pandas`, which needs pyarrow.
    if type(column.dtype).__name__ == "Enum":
        levels = column.dtype.categories.to_list()
        return pd.Series(pd.Categorical(column.to_list(), levels, ordered=True), name=column.name)
    return pd.Series(column.to_numpy(), name=column.name)


def as_table(X: Data) -> pd.DataFrame:
    """``X`` as a pandas frame, sharing its memory where that is possible."""
    if isinstance(X, pd.DataFrame):
        table = X
    elif is_dask(X):
        raise TypeError(
            "A Dask frame serves GAM.fit, AdaptiveDBGLM.fit, DBLM.fit and DBGLM.fit with "
            "landmarks, and predict. Here, pass X.compute() or use map_partitions."
        )
    elif is_polars(X):
        X = X.collect() if hasattr(X, "collect") else X
        columns = X.get_columns() if hasattr(X, "get_columns") else [X]
        table = pd.DataFrame({column.name: as_series(column) for column in columns})
    elif isinstance(X, pd.Series):
        table = X.to_frame()
    elif isinstance(X, dict) and not sparse.issparse(X):
        table = pd.DataFrame(X if any(np.ndim(value) for value in X.values()) else [X])
    elif isinstance(X, list) and X and isinstance(X[0], dict):
        table = pd.DataFrame(X)
    elif hasattr(X, "to_pandas"):
        table = X.to_pandas()
    else:
        table = _table_from_array(X)
    refuse_empty(table.shape)
    if not table.columns.is_unique:
        repeated = table.columns[table.columns.duplicated()].unique()
        raise ValueError(f"Column names must differ, but {listing(repeated)} is repeated.")
    return table


def refuse_empty(shape: tuple[int, ...]) -> None:
    """In scikit-learn's words."""
    if 0 in shape:
        what = "sample(s)" if shape[0] == 0 else "feature(s)"
        raise ValueError(f"Found 0 {what} (shape={shape}) while a minimum of 1 is required.")


def _table_from_array(X: Data) -> pd.DataFrame:
    if sparse.issparse(X):
        raise TypeError("Sparse predictors are not supported. Pass X.toarray().")
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(np.float64), np.nan)
    # NumPy would turn the numbers of a mixed list into text.
    array = np.array(X, dtype=object) if isinstance(X, list | tuple) else np.asarray(X)
    if array.dtype.names:
        return pd.DataFrame(array)
    if array.ndim == 1 and len(array) and isinstance(array[0], str):
        array = array[:, None]
    if array.ndim != 2:
        raise ValueError(
            f"Expected a table with one row per individual, got shape {array.shape}. Reshape "
            "your data: X.reshape(-1, 1) for one predictor, X.reshape(1, -1) for one row."
        )
    table = pd.DataFrame(array, copy=False)
    return table.infer_objects() if array.dtype == object else table


@dataclass(frozen=True)
class Columns:
    """The columns that were fitted, to be found again in new data."""

    names: tuple[Hashable, ...]

    @property
    def named(self) -> bool:
        """False for the bare positions of an array."""
        return self.names != tuple(range(len(self.names)))

    def select(self, X: Data, owner: str) -> pd.DataFrame:
        """The fitted columns of ``X``: by name where both sides have names, else by position."""
        # `frame.iloc[0]` is one row, although a Series is otherwise one column.
        one_row = isinstance(X, pd.Series) and self.named and set(self.names) <= set(X.index)
        table = as_table(X.to_frame().T.infer_objects() if one_row else X)
        given = Columns(tuple(table.columns))
        if given == self:
            return table
        if (self.named and given.named) or set(given.names) == set(self.names):
            require_columns(table, self.names)
            return table[list(self.names)]
        if len(given.names) != len(self.names):
            raise ValueError(
                f"X has {len(given.names)} features, but {owner} is expecting "
                f"{len(self.names)} features as input."
            )
        return table.set_axis(list(self.names), axis=1)


def require_columns(table: pd.DataFrame, names: Sequence[Hashable]) -> None:
    """Refuse a table that lacks one of ``names``."""
    for name in names:
        if name not in table.columns:
            advice = suggestion(name, table.columns)
            raise ValueError(f"The data have no column {quote(name)}. {advice}")


def kind_of(column: pd.Series) -> Kind:
    """What the column holds, whichever dtype holds it. Dates and durations are numbers."""
    dtype = column.dtype
    if dtype.kind == "c":
        raise ValueError(f"Complex data not supported: column {quote(column.name)}.")
    if isinstance(dtype, pd.CategoricalDtype):
        return "ordinal" if dtype.ordered else "nominal"
    if dtype.kind in "iufmM" or (dtype.kind == "O" and pd.api.types.is_numeric_dtype(dtype)):
        return "numeric"
    inferred = "boolean" if dtype.kind == "b" else pd.api.types.infer_dtype(column, skipna=True)
    if inferred == "boolean":
        return "boolean"
    if inferred in _NUMBERS | _TIMES | _DURATIONS:
        return "numeric"
    if inferred.startswith("mixed"):
        _check_mixture(column)
    return "nominal"


def holds_times(column: pd.Series) -> bool:
    """Whether the column holds dates or durations."""
    if column.dtype != object:
        return column.dtype.kind in "mM"
    return pd.api.types.infer_dtype(column, skipna=True) in _TIMES | _DURATIONS


def _check_mixture(column: pd.Series) -> None:
    values = column.dropna()
    for row, value in values.items():
        if not isinstance(value, Hashable):
            raise TypeError(
                f"Column {quote(column.name)} holds a {type(value).__name__} in row {quote(row)}; "
                "each cell of the argument must be a string, a date or a number."
            )
    text = values[values.map(lambda value: isinstance(value, str))]
    if 0 < len(text) < len(values):
        warn(
            f"Column {quote(column.name)} mixes text ({quote(text.iloc[0])} in row "
            f"{quote(text.index[0])}) with other values and is read as categories. Convert it "
            "with pd.to_numeric(..., errors='coerce') or astype(str) to say which is meant.",
            DataWarning,
        )


def contents(table: pd.DataFrame) -> dict[Hashable, str]:
    """Whether each column holds "numbers", "dates", "durations", "text" or something "other"."""
    kinds = table.dtypes.items()
    is_text = text_flags(table)
    return {name: _CONTENTS.get(d.kind, "text" if is_text[name] else "other") for name, d in kinds}


def refuse_changed_kinds(before: dict[Hashable, str], new: Data) -> None:
    """Dates are counted in days, so a spreadsheet's serial numbers would pass for them."""
    for j, (name, dtype) in enumerate(new.dtypes.items() if isinstance(new, pd.DataFrame) else ()):
        was, now = before.get(name), _CONTENTS.get(dtype.kind)
        if was in _CONTENTS.values() and now and was != now and new.iloc[:, j].notna().any():
            raise ValueError(f"Column {quote(name)} held {was} in training, but now holds {now}.")


def text_flags(table: pd.DataFrame) -> dict[Hashable, bool]:
    """For each column, whether it holds strings, as far as its first values show."""

    def is_text(column: pd.Series) -> bool:
        values = column.cat.categories if column.dtype == "category" else column.iloc[:1000]
        return values.dtype.kind in "OU" and pd.api.types.infer_dtype(values) == "string"

    dtypes = table.dtypes.items()
    return {name: dtype.kind in "OU" and is_text(table[name]) for name, dtype in dtypes}


def numbers(column: pd.Series, *, finite: bool = True) -> Vector:
    """The column as floats, NaN where missing. Dates and durations are counted in days."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    inferred = pd.api.types.infer_dtype(column, skipna=True) if column.dtype == object else ""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "mM":
        # In the column's own unit, since nanoseconds reach only 292 years from 1970.
        times = column.to_numpy()
        spans = times - np.datetime64(0, "D") if times.dtype.kind == "M" else times
        return np.asarray(spans / np.timedelta64(1, "D"))
    if column.dtype.kind == "M" or inferred in _TIMES:
        dates = pd.to_datetime(column.astype(object), utc=True)
        column = (dates - pd.Timestamp(0, tz="UTC")) / _DAY
    elif column.dtype.kind == "m" or inferred in _DURATIONS:
        column = pd.to_timedelta(column.astype(object)) / _DAY
    try:
        values: Vector = column.to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        stray = column[pd.to_numeric(column, errors="coerce").isna() & column.notna()]
        raise ValueError(
            f"Column {quote(column.name)} must hold numbers, but row {quote(stray.index[0])} "
            f"is {quote(stray.iloc[0])}."
        ) from None
    refuse(np.isinf(values) & finite, column, "an infinite value (inf)", "Replace or drop it.")
    return values


def plain_numbers(table: pd.DataFrame) -> Matrix | None:
    """The whole table at once if it is finite numbers: spectra have too many columns to loop."""
    if not all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in table.dtypes):
        return None
    values: Matrix = table.to_numpy(dtype=np.float64)
    return values if np.isfinite(values).all() else None


def refuse(bad: Mask, column: pd.Series, what: str, remedy: str) -> None:
    """Raise, naming the column and its first bad row, if there is one."""
    if bad.any():
        others = f" and {count(int(bad.sum()) - 1, 'other row')}" if bad.sum() > 1 else ""
        raise ValueError(
            f"Column {quote(column.name)} has {what} in row {quote(column.index[bad.argmax()])}"
            f"{others}. {remedy}"
        )
