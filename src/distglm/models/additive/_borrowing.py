"""Where an estimator's parameters may name the caller's functions."""

from collections.abc import Iterator
from typing import Any

from distglm._formula.callers import frames
from distglm.terms import Term


def expressions_in(value: Any) -> Iterator[str]:
    """The texts in a parameter, or in a grid of them, that may be formulas or expressions."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Term):
        yield from expressions_in(value.columns_read())
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from expressions_in(item)


def searched_values() -> Iterator[Any]:
    """The grids and fit parameters of the scikit-learn calls that are cloning an estimator now.

    With several jobs those reach the estimator only in the workers, where the caller's functions
    cannot be found any more.
    """
    for frame in frames():
        if str(frame.f_globals.get("__name__")).startswith("sklearn."):
            owner = getattr(frame.f_locals.get("self"), "__dict__", {})
            yield from (owner.get(name) for name in ("param_grid", "param_distributions"))
            yield from (frame.f_locals.get(name) for name in ("param_range", "params"))
