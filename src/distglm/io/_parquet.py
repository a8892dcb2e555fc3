"""Tables in Parquet files, whose columns have types already."""

import json
import re
import zoneinfo
from functools import cache
from typing import Any

import pandas as pd
import pyarrow as pa

from distglm.io._layout import Request
from distglm.io._parquet_limit import LimitedReader, reading
from distglm.io._text import clean

#: The names under which pandas and Dask store an index that has none.
_UNNAMED = re.compile(r"__index_level_\d+__|__null_dask_index__")


def read_parquet(data: bytes, request: Request, max_bytes: int) -> pd.DataFrame:
    """Return the needed columns, with the types that a text file would give."""
    with reading():
        reader = LimitedReader(data, max_bytes)
        schema = reader.schema
        header, levels = list(map(_shown, schema.names)), _index_levels(schema)
        positions = request.positions(header, index=list(map(_shown, levels)))
        needed = {name: schema.names[position] for name, position in positions.items()}
        if not request.row_names:
            # A named index is data that the whole table should not lose.
            levels = list(filter(_shown, levels)) if request.columns is None else []
        stored = dict.fromkeys([*needed.values(), *levels])
        for field in schema:
            if field.name in stored:
                _check_type(field.name, field.type)

        reader.measure(stored)
        if not reader.rows:
            raise ValueError("The file has no rows of data.")

        def read(name: str, as_text: bool) -> pd.Series:
            return _convert(reader.column(name, keep_categories=not as_text), as_text)

        columns = {name: read(needed[name], name in request.text) for name in needed}
        frame = pd.DataFrame(columns, index=pd.RangeIndex(reader.rows))
        if not request.row_names:
            index = [read(name, as_text=False).rename(_shown(name)) for name in levels]
            return frame.set_index(index) if index else frame
        # A named level is a column for whoever asks, and several levels make no one label.
        if len(levels) == 1 and levels[0] not in needed.values():
            return frame.set_axis(pd.Index(read(levels[0], as_text=True)))
        return frame.set_axis(_range_index(schema, reader.rows))


def index_names(data: bytes, max_bytes: int) -> list[str]:
    """Return the names of the columns that hold a data frame's index."""
    with reading():
        levels = _index_levels(LimitedReader(data, max_bytes).schema)
    return list(filter(None, map(_shown, levels)))


def _shown(stored: str) -> str:
    return "" if _UNNAMED.fullmatch(stored) else clean(stored)


def _recorded_index(schema: Any) -> list[Any]:
    """For each level of the index that pandas recorded, a column's name or a range."""
    try:
        levels = json.loads((schema.metadata or {})[b"pandas"].decode())["index_columns"]
    except (KeyError, TypeError, ValueError, RecursionError):
        return []
    return levels if isinstance(levels, list) else []


def _index_levels(schema: Any) -> list[str]:
    recorded = _recorded_index(schema)
    return [name for name in schema.names if name in recorded or _UNNAMED.fullmatch(name)]


def _range_index(schema: Any, rows: int) -> pd.RangeIndex:
    """An index such as that of ``frame[::2]``, of which only the ends are stored."""
    match _recorded_index(schema):
        case [{"start": int(start), "stop": int(stop), "step": int(step)}] if step:
            if len(index := range(start, stop, step)) == rows:
                return pd.RangeIndex.from_range(index)
    return pd.RangeIndex(rows)


def _check_type(name: str, kind: Any) -> None:
    if isinstance(kind, pa.BaseExtensionType):
        _check_type(name, kind.storage_type)
    elif pa.types.is_dictionary(kind):
        _check_type(name, kind.value_type)
    elif pa.types.is_nested(kind):
        raise ValueError(f"Column {name!r} holds lists or records. Give each value a column.")
    elif pa.types.is_timestamp(kind) and kind.tz and not _is_zone(kind.tz):
        raise ValueError(
            f"Column {name!r} is in the unknown time zone {kind.tz!r}. Save it in UTC."
        )


def _is_zone(name: str) -> bool:
    """Any other name would be looked for on the disk, as a path or a module."""
    return bool(re.fullmatch(r"UTC|[-+]([01]\d|2[0-3]):[0-5]\d", name)) or name in _zones()


@cache
def _zones() -> set[str]:
    return zoneinfo.available_timezones()


def _convert(column: Any, as_text: bool) -> pd.Series:
    if as_text:
        column = column.cast(pa.string())
    elif pa.types.is_decimal(column.type) or pa.types.is_null(column.type):
        column = column.cast(pa.float64())
    values = column.to_pandas(date_as_object=False)
    return values.astype("boolean") if column.type == pa.bool_() and column.null_count else values
