"""Slices of rows, sized so that the work on each stays in the processor's cache."""

from collections.abc import Iterator

#: 4 MB of doubles: a block of distances that fits the last level of cache.
_BLOCK_CELLS = 2**19
#: 128 kB: below the size at which the allocator asks the system for fresh pages.
_STRIP_CELLS = 2**14
#: The rows of a design that one thread takes at a time.
_CHUNK_ROWS = 2**15


def row_blocks(n_rows: int, n_columns: int) -> Iterator[slice]:
    """Slices of rows whose distances to ``n_columns`` others fit in the processor's cache."""
    step = max(48, _BLOCK_CELLS // max(n_columns, 1))
    return (slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step))


def strips(n_rows: int, width: int) -> Iterator[slice]:
    """Slices of a tall array, small enough that temporaries need no fresh pages of memory."""
    step = max(384, _STRIP_CELLS // max(width, 1))
    return (slice(start, start + step) for start in range(0, n_rows, step))


def chunks_of(n_rows: int) -> list[slice]:
    """Slices of a table, each of which becomes one chunk of a design."""
    return [slice(start, start + _CHUNK_ROWS) for start in range(0, n_rows, _CHUNK_ROWS)]
