"""Warnings, and the wording that error messages share."""

import difflib
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice

from distglm._core.activity import erase_bar
from distglm._core.activity import progress as progress

_recorded: ContextVar[list[str] | None] = ContextVar("recorded", default=None)
_silent: ContextVar[bool] = ContextVar("silent", default=False)
_subject: ContextVar[str | None] = ContextVar("subject", default=None)
_given: ContextVar[list[str] | None] = ContextVar("given", default=None)


@contextmanager
def silenced() -> Iterator[None]:
    """Record warnings without giving them, for refits that the user did not ask for by name."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


@contextmanager
def unheard() -> Iterator[None]:
    """Neither give nor record warnings, for trial fits whose rows the real fit has too."""
    token = _recorded.set(None)
    try:
        with silenced():
            yield
    finally:
        _recorded.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, and keep the text if a fit is recording."""
    if (subject := _subject.get()) is not None:
        # At the end, since filters match a warning by its beginning.
        message += f" (In the model of {subject}.)"
    if (notes := _recorded.get()) is not None:
        if message in notes:
            return
        notes.append(message)
    if _silent.get():
        return
    if (given := _given.get()) is not None:
        if message in given:
            return
        given.append(message)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "distglm":
        frame, level = frame.f_back, level + 1
    erase_bar()
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def recording() -> Iterator[list[str]]:
    """Collect the texts that `warn` gives, each once. Nested blocks share one list."""
    outer = _recorded.get()
    notes: list[str] = [] if outer is None else outer
    token = _recorded.set(notes)
    try:
        yield notes
    finally:
        _recorded.reset(token)


@contextmanager
def one_of_several(given: list[str]) -> Iterator[None]:
    """For one of several fits to the same rows, which share the list ``given``.

    Each records its own warnings, but only the first to meet one gives it.
    """
    shared = _given.set(given)
    recorded = _recorded.set(list(_recorded.get() or ()))
    try:
        yield
    finally:
        _recorded.reset(recorded)
        _given.reset(shared)


@contextmanager
def concerning(subject: str | None) -> Iterator[None]:
    """Have each warning say that it is of the model of ``subject``, if there is one."""
    token = _subject.set(subject)
    try:
        yield
    finally:
        _subject.reset(token)


def listing(items: Collection[object], most: int = 8) -> str:
    """Quote the first few ``items``."""
    shown = ", ".join(quote(item) for item in islice(items, most))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def quote(item: object) -> str:
    """``repr`` without NumPy's type names."""
    return repr(str(item)) if isinstance(item, str) else str(item)


def excerpt(text: str, most: int = 200) -> str:
    """Quote ``text``, without the middle if it is long."""
    return repr(text if len(text) <= most else f"{text[: most // 2]} ... {text[-most // 2 :]}")


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence offering the nearest known name, or else listing them."""
    names = {str(item).casefold(): item for item in known}
    close = difflib.get_close_matches(str(name).casefold(), names, n=1)
    if close:
        return f"Did you mean {quote(names[close[0]])}?"
    return f"Choose from {listing(names.values(), 12)}."


def canonical(name: str) -> str:
    """One spelling for an option, so that R's ``"rel.gvar"`` and ``"Gamma"`` are understood."""
    return name.strip().lower().replace(".", "_").replace("-", "_").replace(" ", "_")


def choice(argument: str, value: object, options: Collection[str]) -> str:
    """The option that ``value`` spells."""
    if isinstance(value, str) and canonical(value) in options:
        return canonical(value)
    raise ValueError(f"Unknown {argument} {value!r}. {suggestion(value, options)}")


def count(number: int, noun: str) -> str:
    """``"1 row"``, ``"2,000 rows"``."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")
