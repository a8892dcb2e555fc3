"""Tables in Parquet files, whose columns have types already."""

from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from distglm.io._bytes import check_size, damaged
from distglm.io._layout import Request
from distglm.io._text import clean


def read_parquet(data: bytes, request: Request, max_bytes: int) -> pd.DataFrame:
    """Return the needed columns, with the types that a text file would give."""
    try:
        stored = pq.ParquetFile(pa.BufferReader(data)).schema_arrow.names
    except (pa.ArrowException, OSError) as error:
        raise damaged("Parquet", error) from error
    # pandas stores an index without a name under this one.
    header = ["" if name.startswith("__index_level_") else clean(name) for name in stored]
    needed = {name: stored[position] for name, position in request.positions(header).items()}
    try:
        table = _read_within(data, list(needed.values()), max_bytes)
    except (pa.ArrowException, OSError) as error:
        raise damaged("Parquet", error) from error
    if not table.num_rows:
        raise ValueError("The file has no rows of data.")
    columns = {name: _convert(name, table[needed[name]], name in request.text) for name in needed}
    return pd.DataFrame(columns, index=pd.RangeIndex(table.num_rows))


def _read_within(data: bytes, names: list[str], max_bytes: int) -> Any:
    file = pq.ParquetFile(pa.BufferReader(data))
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    chunks = (group.column(at) for group in groups for at in range(group.num_columns))
    needed = set(names)
    declared = sum(c.total_uncompressed_size for c in chunks if c.path_in_schema in needed)
    check_size(max(declared, 8 * len(names) * file.metadata.num_rows), max_bytes)
    # A repeated string is stored once, so the declared size is only a lower bound.
    batches, size = [], 0
    for batch in file.iter_batches(batch_size=4096, columns=names):
        batches.append(batch)
        size += batch.nbytes
        check_size(size, max_bytes)
    return pa.Table.from_batches(batches) if batches else pa.table({})


def _convert(name: str, column: Any, as_text: bool) -> pd.Series:
    if pa.types.is_nested(column.type):
        raise ValueError(f"Column {name!r} holds lists or records. Give each value a column.")
    if as_text:
        column = column.cast(pa.string())
    elif pa.types.is_decimal(column.type) or pa.types.is_null(column.type):
        column = column.cast(pa.float64())
    values = column.to_pandas(date_as_object=False)
    return values.astype("boolean") if column.type == pa.bool_() and column.null_count else values
