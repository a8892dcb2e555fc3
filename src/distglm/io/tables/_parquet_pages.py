"""What a Parquet column will expand to, from the headers of its pages.

The footer gives sizes too, but Arrow allocates by the pages' headers, which need not agree with
it and which pyarrow does not show. Fields are numbered as in the format's ``parquet.thrift``.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from distglm.io.tables._thrift import Cursor, Long, MalformedError, field

# Parquet's kinds of page, and for each the field of the header that describes it.
_DATA, _DICTIONARY, _DATA_V2 = 0, 2, 3
_DETAILS = {_DATA: 5, _DICTIONARY: 7, _DATA_V2: 8}
# Parquet's encodings.
_RLE, _DELTA_INTEGERS, _DELTA_LENGTHS, _DELTA_STRINGS = 3, 5, 6, 7
# Parquet's codecs.
_UNCOMPRESSED, _HADOOP_LZ4 = 0, 5
_CODECS = {1: "snappy", 2: "gzip", 4: "brotli", 6: "zstd", 7: "lz4_raw"}
#: About what Arrow allocates for a record that the footer lists, which may take one byte there.
_RECORD_BYTES = 500
#: So many take too little memory to be worth refusing under any limit.
_FREE_RECORDS = 10_000


@dataclass(frozen=True)
class RowGroup:
    """A run of rows, with the footer's record of each column."""

    rows: int
    chunks: list[Any]


@dataclass(frozen=True)
class Page:
    """A page of values or of their dictionary."""

    kind: int
    #: The bytes that it takes once decompressed.
    size: int
    #: How many values it holds, nulls included.
    values: int
    details: dict[int, Any]
    stored: memoryview
    codec: int
    #: The bytes that it takes in the file, with its header.
    extent: int

    @property
    def encoding(self) -> object:
        return self.details.get(4 if self.kind == _DATA_V2 else 2)

    @property
    def repeats_strings(self) -> bool:
        """Whether a string in it may be copied to any number of rows."""
        return self.kind == _DICTIONARY or self.encoding == _DELTA_STRINGS


def row_groups(data: bytes, max_bytes: int) -> list[RowGroup]:
    """Read the footer. pyarrow's own view of a column's record aborts the process if it is bad."""
    if not data.endswith(b"PAR1"):
        raise MalformedError("it is cut short or encrypted")
    start = len(data) - 8 - int.from_bytes(data[-8:-4], "little")
    footer = Cursor(memoryview(data), start, _FREE_RECORDS + max_bytes // _RECORD_BYTES).struct()
    groups = field(footer, 4, list)
    return [RowGroup(int(field(group, 3, Long)), field(group, 1, list)) for group in groups]


def pages_of(data: bytes, group: RowGroup, position: int) -> Iterator[Page]:
    """The pages of a column in one row group, as far as Arrow will read them."""
    if position >= len(group.chunks):
        raise MalformedError("a group of rows lacks a column")
    chunk = field(group.chunks[position], 3, dict)
    codec, total, start = field(chunk, 4, int), field(chunk, 5, Long), field(chunk, 9, Long)
    if isinstance(dictionary_start := chunk.get(11), Long) and 0 < dictionary_start < start:
        start = dictionary_start
    cursor, seen = Cursor(memoryview(data), start), 0
    while seen < total:
        start = cursor.position
        header = cursor.struct()
        kind, size, stored_size = (field(header, number, int) for number in (1, 2, 3))
        details = field(header, _DETAILS[kind], dict) if kind in _DETAILS else {1: 0}
        values = field(details, 1, int)
        stored = cursor.take(stored_size)
        yield Page(kind, size, values, details, stored, codec, cursor.position - start)
        seen += 0 if kind == _DICTIONARY else values


def check_deltas(page: Page, nullable: bool) -> None:
    """Refuse a page whose runs of deltas claim more values than it has.

    Each run starts with counts of its own, for which Arrow allocates without a check. The page's
    size must be known to be within the limit, since it is decompressed.
    """
    if page.encoding not in (_DELTA_INTEGERS, _DELTA_LENGTHS, _DELTA_STRINGS):
        return
    cursor = Cursor(_encoded_values(page, nullable))
    # Strings have a run for the lengths of their prefixes, and another for those of the rest.
    for _ in range(2 if page.encoding == _DELTA_STRINGS else 1):
        if cursor.position == len(cursor.data):  # A page of nulls may have no run.
            return
        block, miniblocks, values, _first = (cursor.varint() for _ in range(4))
        if values > page.values or (values > 1 and not 0 < miniblocks <= min(block, page.size)):
            raise MalformedError("a page's deltas do not agree with its header")
        left = values - 1 if page.encoding == _DELTA_STRINGS else 0
        while left > 0:
            cursor.varint()
            for bits in cursor.take(miniblocks):
                if left > 0:
                    cursor.take(bits * (block // miniblocks) // 8)
                left -= block // miniblocks


def _encoded_values(page: Page, nullable: bool) -> memoryview:
    """A page's contents after the levels that mark its nulls."""
    if page.kind == _DATA_V2:
        levels = field(page.details, 5, int) + field(page.details, 6, int)
        stored = page.stored[levels:]
        is_compressed = page.details.get(7) is not False
        return _expanded(stored, page.size - levels, page.codec) if is_compressed else stored
    cursor = Cursor(_expanded(page.stored, page.size, page.codec))
    if nullable and page.details.get(3) == _RLE:
        cursor.take(int.from_bytes(cursor.take(4), "little"))
    elif nullable:
        cursor.take((page.values + 7) // 8)
    return cursor.data[cursor.position :]


def _expanded(stored: memoryview, size: int, codec: int) -> memoryview:
    if codec == _UNCOMPRESSED or not stored:
        return stored
    if size < 0 or codec not in (*_CODECS, _HADOOP_LZ4):
        raise MalformedError("a page cannot be decompressed")
    if codec != _HADOOP_LZ4:
        return memoryview(pa.decompress(stored, size, _CODECS[codec], asbytes=True))
    # Hadoop puts the two sizes before each block.
    cursor, blocks = Cursor(stored), []
    while cursor.position < len(stored):
        block_size, stored_size = (int.from_bytes(cursor.take(4), "big") for _ in range(2))
        if (size := size - block_size) < 0:
            raise MalformedError("a page cannot be decompressed")
        blocks.append(pa.decompress(cursor.take(stored_size), block_size, "lz4_raw", asbytes=True))
    return memoryview(b"".join(blocks))
