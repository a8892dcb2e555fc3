"""Finding the caller's own functions, and carrying them to where the caller is not."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import reduce
from inspect import getattr_static
from itertools import pairwise
from types import FrameType, ModuleType
from typing import Any

from joblib import wrap_non_picklable_objects

from distglm._formula.functions import RESERVED
from distglm._formula.tokens import tokens

#: The packages that stand between a caller and a fit.
_GO_BETWEENS = (
    *("distglm", "sklearn", "joblib", "dask", "distributed"),
    *("concurrent", "multiprocessing", "threading", "contextlib", "copy"),
)
_lent: ContextVar[Mapping[str, Any] | None] = ContextVar("lent", default=None)


def frames() -> Iterator[FrameType]:
    """The calls in progress, from the innermost."""
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        yield frame
        frame = frame.f_back


def from_caller(name: str, is_called: bool = True) -> Any:
    """The function that ``name`` is where the fit was asked for, or else None.

    A dotted name may reach into a module, for a function or a constant such as ``math.pi``.
    """
    root, *path = name.split(".")
    if name in RESERVED or root == "np" or any(part.startswith("_") for part in path):
        return None
    found = _variable(root)
    if callable(found) or (path and isinstance(found, ModuleType)):
        # A name that is not called may be a missing column's, and must not make a package import.
        with suppress(AttributeError):
            return reduce(getattr if is_called else getattr_static, path, found)
    return (_lent.get() or {}).get(name)


def _variable(name: str) -> Any:
    for frame in frames():
        if str(frame.f_globals.get("__name__")).split(".")[0] in _GO_BETWEENS:
            continue
        if name in frame.f_locals:
            return frame.f_locals[name]
        # A comprehension's frame lacks the variables of the function around it.
        if not frame.f_code.co_name.endswith(("comp>", "genexpr>")):
            return frame.f_globals.get(name)
    return None


@dataclass(frozen=True)
class Borrowed:
    """The caller's functions that an estimator names, for a fit in another thread or process."""

    functions: dict[str, Any] = field(default_factory=dict)

    def with_those_in(self, texts: Iterable[str]) -> "Borrowed":
        """These, and the functions that ``texts`` name where the caller is now."""
        found = {use[0]: from_caller(*use) for text in texts for use in _function_names(text)}
        return Borrowed(self.functions | {n: f for n, f in found.items() if f is not None})

    @contextmanager
    def lent(self) -> Iterator[None]:
        """Let `from_caller` fall back on these."""
        token = _lent.set(self.functions)
        try:
            yield
        finally:
            _lent.reset(token)

    def __deepcopy__(self, memo: Any) -> "Borrowed":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # By value, since another process cannot import a lambda or a notebook's function.
        wrapped = {
            name: wrap_non_picklable_objects(function, keep_wrapper=False)
            for name, function in self.functions.items()
            if not isinstance(function, type)
        }
        return Borrowed, (self.functions | wrapped,)


def _function_names(text: str) -> set[tuple[str, bool]]:
    """The names that are called or dotted, and whether called, in text that may be no formula."""
    pieces = tokens(text)
    return {
        (token.text, following.text == "(")
        for token, following in pairwise(pieces)
        if token.kind == "name" and (following.text == "(" or "." in token.text)
    }
