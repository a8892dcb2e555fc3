"""Independent jobs through joblib, with progress and without oversubscribing BLAS."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

from distglm._messages import progress

T = TypeVar("T")


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def run_parallel(
    function: Callable[..., T], jobs: Sequence[tuple[Any, ...]], n_jobs: int | None, label: str
) -> Iterator[T]:
    """``function(*job)`` for each job, in order. Threads, unless joblib is told otherwise."""
    with _blas().limit(limits=1) if effective_n_jobs(n_jobs) > 1 else nullcontext():
        parallel = Parallel(n_jobs, prefer="threads", return_as="generator")
        yield from progress(parallel(delayed(function)(*job) for job in jobs), label, len(jobs))
