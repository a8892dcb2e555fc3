"""Signs of life from long calls.

A public call runs inside `working`, and its loops count through `progress`. Neither writes
anything. One background thread looks at the oldest call in the process a few times a second, and
says what it is doing. So a stretch with no loop shows too, and the amount of output does not depend
on how many refits or threads there are.
"""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from time import monotonic
from typing import ParamSpec, TypeVar

from distglm._core.outlets import Bar, in_notebook, outlet, write_line

T = TypeVar("T")
P = ParamSpec("P")

_TICK_SECONDS = 0.25
#: A bar leaves no trace, so it may come sooner than a line.
_BAR_AFTER_SECONDS = 2.0
_LINE_AFTER_SECONDS = 5.0
#: Lines are a tenth of the call's age apart, within these limits: about 80 in the first hour.
_LINE_GAP_SHARE = 0.1
_LEAST_GAP_SECONDS = 10.0
_MOST_GAP_SECONDS = 60.0


@dataclass(eq=False)
class _Stage:
    """A call within a call, or a loop with the number of items that it has finished."""

    label: str
    done: int | None = None
    total: float = math.inf

    def __str__(self) -> str:
        if self.done is None:
            return self.label
        of_total = f" of {self.total:,.0f}" if math.isfinite(self.total) else ""
        return f"{self.label}: {self.done:,}{of_total}"


@dataclass(eq=False)
class _Call:
    """What the user called, and the stages under way in it, from the outermost."""

    label: str
    start: float
    stages: list[_Stage] = field(default_factory=list)
    has_line: bool = False

    @contextmanager
    def stage(self, stage: _Stage) -> Iterator[None]:
        try:
            self.stages.append(stage)
            yield
        finally:
            with suppress(ValueError):
                self.stages.remove(stage)

    def describe(self, now: float) -> str:
        head = f"{self.label}, {_duration(now - self.start)} so far"
        return "; ".join([head, *map(str, self.stages.copy())])

    def share_done(self) -> float | None:
        """That of the outermost loop whose length is known."""
        for stage in self.stages.copy():
            if stage.done is not None and 0 < stage.total < math.inf:
                return min(stage.done / stage.total, 1.0)
        return None


def _duration(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    if hours:
        return f"{hours} h {minutes} min"
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"


class _Watcher:
    """The calls under way, and the thread that reports on them.

    A report that cannot be written is dropped: a closed stream must not cost the user a fit.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._calls: list[_Call] = []
        self._bar = Bar()
        self._last_line = -math.inf
        #: What stops the thread, while there is one.
        self._stop: threading.Event | None = None

    def begin(self, call: _Call) -> None:
        with self._lock:
            self._calls.append(call)
            if self._stop is None:
                stop = threading.Event()
                thread = threading.Thread(None, self._run, "distglm progress", [stop], daemon=True)
                with suppress(RuntimeError):  # The system has no thread to give.
                    thread.start()
                    self._stop = stop

    def end(self, call: _Call, how: str) -> None:
        with self._lock, suppress(Exception):
            was_shown = self._calls[0] is call
            self._calls.remove(call)
            # The thread lingers, so that a run of quick calls starts only one. But a notebook
            # sends a thread's output to the cell that started it.
            if not self._calls and in_notebook():
                self._retire()
            if was_shown:
                self._bar.erase()
            if call.has_line:
                write_line(f"{call.label} {how} after {_duration(monotonic() - call.start)}")

    def erase_bar(self) -> None:
        with self._lock, suppress(Exception):
            self._bar.erase()

    def tick(self) -> None:
        """Report on the oldest call if that is due; with no call, let the thread go."""
        with self._lock, suppress(Exception):
            if self._calls:
                self._report(self._calls[0], monotonic())
            else:
                self._retire()

    def _report(self, call: _Call, now: float) -> None:
        age = now - call.start
        if age < _BAR_AFTER_SECONDS:
            return
        if outlet() == "bar":
            self._bar.draw(call.describe(now), call.share_done())
            return
        self._bar.erase()
        gap = min(max(_LINE_GAP_SHARE * age, _LEAST_GAP_SECONDS), _MOST_GAP_SECONDS)
        if age >= _LINE_AFTER_SECONDS and now - self._last_line >= gap and outlet() is not None:
            self._last_line = now
            call.has_line = True
            write_line(call.describe(now))

    def _retire(self) -> None:
        if self._stop is not None:
            self._stop.set()
            self._stop = None

    def _run(self, stop: threading.Event) -> None:
        while not stop.wait(_TICK_SECONDS):
            self.tick()


_watcher = _Watcher()
_current: ContextVar[_Call | None] = ContextVar("current", default=None)


def _start_afresh() -> None:
    """A forked process has none of its parent's threads, but would have their lock."""
    global _watcher
    _watcher = _Watcher()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)


@contextmanager
def working(label: str) -> Iterator[None]:
    """Show that the block is alive, should it take long. In another such block it is a stage."""
    if (outer := _current.get()) is not None:
        with outer.stage(_Stage(label)):
            yield
        return
    call = _Call(label, monotonic())
    how = "stopped"
    try:
        _current.set(call)
        _watcher.begin(call)
        yield
        how = "finished"
    finally:
        _current.set(None)
        _watcher.end(call, how)


def reported(label: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """`working` as a decorator. With contextlib's own, warnings would point into contextlib."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @wraps(function)
        def wrapper(*arguments: P.args, **options: P.kwargs) -> T:
            with working(label):
                return function(*arguments, **options)

        return wrapper

    return decorate


def as_part(function: Callable[..., T], *arguments: object) -> T:
    """Run a job of a call that is reported already, perhaps by another thread or process."""
    token = _current.set(_current.get() or _Call("", monotonic()))
    try:
        return function(*arguments)
    finally:
        _current.reset(token)


def progress(items: Iterable[T], label: str, total: float | None = None) -> Iterable[T]:
    """Count ``items`` in the reports on the enclosing `working` block.

    ``total`` is their number, if they have no length; or infinity for a loop that may end early.
    """
    if (call := _current.get()) is None:
        return items
    if total is None:
        total = len(items) if isinstance(items, Sized) else math.inf
    return _counted(items, call, _Stage(label, 0, total))


def _counted(items: Iterable[T], call: _Call, stage: _Stage) -> Iterator[T]:
    with call.stage(stage):
        for done, item in enumerate(items, 1):
            yield item
            stage.done = done


def erase_bar() -> None:
    """Make room for a message. The bar comes back below it."""
    _watcher.erase_bar()
