"""Reading Parquet columns so that they cannot expand far beyond a limit.

The pages' headers give the size of everything but repeated strings, and are checked before any
value is decoded. Strings are then decoded in batches too small to pass the limit by themselves.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from distglm.io.tables._bytes import check_size, damaged
from distglm.io.tables._parquet_pages import check_deltas, pages_of, row_groups
from distglm.io.tables._thrift import MalformedError

#: The least that a value or a null counts for: a float, or a pointer in pandas.
_CELL_BYTES = 8
#: Arrow's own default.
_BATCH_ROWS = 65_536


@contextmanager
def reading() -> Iterator[None]:
    """Give Arrow's many kinds of failure one message."""
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError, OverflowError, MalformedError) as error:
        raise damaged("Parquet", error) from error


class LimitedReader:
    """A Parquet file, whose flat columns can be read once they have been measured."""

    def __init__(self, data: bytes, max_bytes: int) -> None:
        self._data = data
        self._max_bytes = max_bytes
        self._groups = row_groups(data, max_bytes)
        self._file = pq.ParquetFile(pa.BufferReader(data))
        self.schema = self._file.schema_arrow
        self.rows = sum(group.rows for group in self._groups)
        self._measured = self._walked = self._decoded = 0
        self._longest: dict[str, int] = {}

    def measure(self, names: Collection[str]) -> None:
        """Refuse the columns if their pages would pass the limit."""
        check_size(_CELL_BYTES * max(1, len(names)) * self.rows, self._max_bytes)
        leaves = defaultdict(list)
        for position in range(self._file.metadata.num_columns):
            leaves[self._file.schema.column(position).path].append(position)
        for name in names:
            if len(leaves[name]) != 1:
                raise ValueError(f"The file has {len(leaves[name])} columns {name!r}. Rename them.")
            self._longest[name] = self._measure_column(leaves[name][0])

    def _measure_column(self, position: int) -> int:
        """Count a column against the limit, and return a bound on its repeated strings' length."""
        leaf = self._file.schema.column(position)
        width = max(_CELL_BYTES, leaf.length)
        longest = 0
        for group in self._groups:
            for page in pages_of(self._data, group, position):
                self._measured += max(page.size, width * page.values)
                check_size(self._measured, self._max_bytes)
                self._walked += page.extent
                if self._walked > len(self._data):
                    raise MalformedError("its columns overlap")
                check_deltas(page, leaf.max_definition_level > 0)
                if leaf.physical_type == "BYTE_ARRAY" and page.repeats_strings:
                    longest = max(longest, page.size, len(page.stored))
        return longest

    def column(self, name: str, keep_categories: bool) -> Any:
        """Return a column as a chunked array."""
        kind = self.schema.field(name).type
        if pa.types.is_dictionary(kind):
            # Categories stay coded, and every batch would bring another copy of them.
            batch_rows = max(1, self.rows)
        else:
            batch_rows = min(_BATCH_ROWS, max(1, self._max_bytes // (self._longest[name] + 1)))
        chunks = []
        for batch in self._file.iter_batches(batch_rows, columns=[name], use_threads=False):
            chunk = batch.column(0)
            chunk.validate(full=True)
            if pa.types.is_dictionary(chunk.type) and not keep_categories:
                self._count(_spelled_out_size(chunk))
                chunk = chunk.dictionary_decode()
            else:
                self._count(chunk.nbytes)
            chunks.append(chunk)
        if sum(map(len, chunks)) != self.rows:
            raise MalformedError(f"column {name!r} does not have the file's {self.rows:,} rows")
        return pa.chunked_array(chunks)

    def _count(self, size: int) -> None:
        self._decoded += size
        check_size(self._decoded, self._max_bytes)


def _spelled_out_size(chunk: Any) -> int:
    lengths = pc.binary_length(chunk.dictionary.cast(pa.large_binary()))
    return int(pc.sum(lengths.take(chunk.indices)).as_py() or 0)
