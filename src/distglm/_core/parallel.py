"""Independent jobs through joblib, with progress and without oversubscribing BLAS."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

from distglm._core.activity import as_part, progress

T = TypeVar("T")


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)

    return ThreadpoolController().select(user_api="blas")


_threads: ContextVar[int] = ContextVar("threads", default=1)


@contextmanager
def threads_over_rows() -> Iterator[None]:
    """Lend BLAS's threads to `map_threads`: on small matrices they only get in each other's way."""
    count = min((library["num_threads"] for library in _blas().info()), default=1)
    token = _threads.set(max(count, _threads.get()))
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _threads.reset(token)


def map_threads(function: Callable[[Any], T], items: Sequence[Any]) -> Iterator[T]:
    """``map``, in the threads that `threads_over_rows` has lent."""
    if (count := min(_threads.get(), len(items))) <= 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(count) as pool:
        yield from pool.map(function, items)


def run_parallel(
    function: Callable[..., T],
    jobs: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    label: str,
    threads: bool = True,
) -> Iterator[T]:
    """``function(*job)`` for each job, in order. A joblib context overrides ``threads``."""
    with _blas().limit(limits=1) if effective_n_jobs(n_jobs) > 1 else nullcontext():
        parallel = Parallel(
            n_jobs, prefer="threads" if threads else "processes", return_as="generator"
        )
        results = parallel(delayed(as_part)(function, *job) for job in jobs)
        yield from progress(results, label, len(jobs))
