"""Passes over many rows, shared between the threads that BLAS would use."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from distglm._core.parallel import map_threads, threads_over_rows

T = TypeVar("T")

#: With fewer rows a pass is over before threads would pay.
MANY_ROWS = 50_000


def in_threads(function: Callable[[Any], T], items: Sequence[Any], n_rows: int) -> list[T]:
    """``function`` of each item, in order, for a job on ``n_rows`` rows in all."""
    if n_rows < MANY_ROWS:
        return [function(item) for item in items]
    with threads_over_rows():
        return list(map_threads(function, items))


def halves(n_rows: int) -> list[slice]:
    """All the rows, in two parts if they are many. The sums do not depend on the threads."""
    if n_rows < MANY_ROWS:
        return [slice(None)]
    return [slice(n_rows // 2), slice(n_rows // 2, None)]
