"""`Rows` on Dask: a partition is a list of chunks, which stays on its worker with its state."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import accumulate
from typing import Any
from uuid import uuid4

import dask
from dask.sizeof import sizeof
from scipy import sparse

from distglm.solvers._rows import Rows, add

_FAN_IN = 16
View = Callable[[Any], Any]


class Partition:
    """Chunks, or their states; it tells a worker its size, so that it can be spilled in time."""

    def __init__(self, chunks: list[Any], notes: Any = None) -> None:
        self.chunks, self.notes = chunks, notes

    def __sizeof__(self) -> int:
        return _bytes(self.chunks)


def _bytes(item: Any) -> int:
    if isinstance(item, list | tuple):
        return sum(map(_bytes, item))
    if sparse.issparse(item):
        return _bytes([item.data, item.indices, item.indptr])
    return (
        _bytes(list(vars(item).values()))
        if hasattr(item, "__dataclass_fields__")
        else int(sizeof(item))
    )


def shared(value: Any) -> Any:
    """One task's result for many others to use, without Dask looking inside it."""
    return dask.delayed(partial(_first, value), name=f"shared-{uuid4().hex}", traverse=False)()


def _first(value: Any) -> Any:
    return value


def _seen(part: Partition, states: Partition | None, views: Sequence[View]) -> Any:
    for j, chunk in enumerate(part.chunks):
        chunk = reduce(lambda seen, view: view(seen), views, chunk)
        yield chunk if states is None else replace(chunk, state=states.chunks[j])


def _total(*parts: list[Any]) -> list[Any]:
    """A sum is a list of one item, or of none for partitions without rows."""
    items = [item for part in parts for item in part]
    return [reduce(add, items)] if items else []


def _sum(part: Partition, states: Partition | None, job: tuple[Sequence[View], View]) -> list[Any]:
    return reduce(_total, ([job[1](chunk)] for chunk in _seen(part, states, job[0])), [])


def _apply(
    part: Partition, states: Partition | None, job: tuple[Sequence[View], View]
) -> Partition:
    return Partition([job[1](chunk) for chunk in _seen(part, states, job[0])])


def _n_rows(chunk: Any) -> int:
    return len(chunk.response.y)


def _bound(function: Callable[..., Any], arguments: tuple[Any, ...], chunk: Any) -> Any:
    return function(chunk, *arguments)


class DaskRows(Rows):
    """Views are applied on the fly. Dask recomputes whatever a lost worker held."""

    def __init__(
        self, parts: Sequence[Any], views: Sequence[View] = (), states: Sequence[Any] | None = None
    ) -> None:
        self.parts, self._views, self._states = parts, views, states or [None] * len(parts)

    def _tasks(
        self, task: Callable[..., Any], function: Callable[..., Any], arguments: tuple[Any, ...]
    ) -> list[Any]:
        job = shared((self._views, partial(_bound, function, arguments)))
        return [
            dask.delayed(task)(*pair, job) for pair in zip(self.parts, self._states, strict=True)
        ]

    def sum(self, function: Callable[..., Any], *arguments: Any) -> Any:
        tasks = self._tasks(_sum, function, arguments)
        while len(tasks) > 1:
            tasks = [
                dask.delayed(_total)(*tasks[j : j + _FAN_IN]) for j in range(0, len(tasks), _FAN_IN)
            ]
        return tasks[0].compute()[0]

    def map(self, function: Callable[..., Any], *arguments: Any) -> "DaskRows":
        return DaskRows(
            self.parts, (*self._views, partial(_bound, function, arguments)), self._states
        )

    def kept(self) -> "DaskRows":
        return DaskRows(dask.persist(*self._tasks(_apply, _first, ())))

    def numbered(self) -> "DaskRows":
        states, end = [], 0
        for sizes in dask.compute(*self._tasks(_apply, _n_rows, ())):
            *starts, end = accumulate(sizes.chunks, initial=end)
            states.append(shared(Partition(starts)))
        return DaskRows(self.parts, self._views, states).kept()

    def step(self, function: Callable[..., Any], *arguments: Any) -> "DaskRows":
        return DaskRows(
            self.parts, self._views, dask.persist(*self._tasks(_apply, function, arguments))
        )
