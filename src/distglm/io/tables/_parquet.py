"""Tables in Parquet files, whose columns have types already."""

import json
import re
import zoneinfo
from functools import cache
from typing import Any

import pandas as pd
import pyarrow as pa

from distglm.io.tables._layout import Request
from distglm.io.tables._parquet_limit import LimitedReader, reading
from distglm.io.tables._text import clean

#: The names under which pandas and Dask store an index that has none.
_UNNAMED = re.compile(r"__index_level_\d+__|__null_dask_index__")


def read_parquet(data: bytes, request: Request, max_bytes: int) -> pd.DataFrame:
    """Return the needed columns, with the types that a text file would give."""
    with reading():
        reader = LimitedReader(data, max_bytes)
        schema = reader.schema
        stored = schema.names
        positions = request.positions(list(map(_shown, stored)))
        needed = {name: stored[position] for name, position in positions.items()}
        wanted = set(needed.values())
        for field in schema:
            if field.name in wanted:
                _check_type(field.name, field.type)
        level = _row_names_field(schema) if request.row_names else None

        reader.measure([*needed.values(), *([] if level is None else [level.name])])
        if not reader.rows:
            raise ValueError("The file has no rows of data.")

        def read(name: str, as_text: bool) -> pd.Series:
            return _convert(reader.column(name, keep_categories=not as_text), as_text)

        columns = {name: read(needed[name], name in request.text) for name in needed}
        frame = pd.DataFrame(columns, index=pd.RangeIndex(reader.rows))
        if level is not None:
            names = read(level.name, as_text=not pa.types.is_integer(level.type))
            return frame.set_axis(pd.Index(names))
        return frame.set_axis(_range_index(schema, reader.rows)) if request.row_names else frame


def _shown(stored: str) -> str:
    return "" if _UNNAMED.fullmatch(stored) else clean(stored)


def _recorded_index(schema: Any) -> list[Any]:
    """For each level of the index that pandas recorded, a column's name or a range."""
    try:
        levels = json.loads((schema.metadata or {})[b"pandas"].decode())["index_columns"]
    except (KeyError, TypeError, ValueError, RecursionError):
        return []
    return levels if isinstance(levels, list) else []


def _row_names_field(schema: Any) -> Any:
    """The index that has no name, if it can label rows: intervals or several levels cannot."""
    unnamed = [field for field in schema if _UNNAMED.fullmatch(field.name)]
    if len(unnamed) != 1 or len(_recorded_index(schema)) > 1:
        return None
    kind = unnamed[0].type
    if pa.types.is_dictionary(kind):
        kind = kind.value_type
    is_text = pa.types.is_string(kind) or pa.types.is_large_string(kind)
    is_number = pa.types.is_integer(kind) or pa.types.is_float64(kind)
    return unnamed[0] if is_text or is_number or pa.types.is_date(kind) else None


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
