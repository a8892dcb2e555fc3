"""The formulas in a model file: what they may compute, and the functions that the reader lends."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from numbers import Real
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.messages import listing, quote, warn
from distglm._data.tables import Columns
from distglm._formula import Evaluator, Factor
from distglm._formula.factor import Binder
from distglm._formula.parser import parse_formula
from distglm._formula.safety import is_safe, require_safe
from distglm._formula.tree import Node
from distglm._inputs.design import Design
from distglm.exceptions import DataWarning
from distglm.io.model_file._archive import Refused
from distglm.metrics import Pairwise
from distglm.models import GAM
from distglm.terms import Term
from distglm.terms._base import listed

#: What a file may call if it is lent pandas as a whole, which can also read files and run code.
_FROM_PANDAS = (
    *(pd.cut, pd.isna, pd.notna, pd.to_numeric, pd.to_datetime, pd.to_timedelta),
    *(pd.Timestamp, pd.Timedelta, pd.Categorical),
)


def lent_functions(needs: list[str], functions: Mapping[str, Any]) -> dict[str, Any]:
    """For each name that a file needs, what the caller of `load` gave for it or for its module."""

    def giver(name: str) -> str:
        return name if name in functions else name.partition(".")[0]

    if lacking := [name for name in needs if giver(name) not in functions]:
        raise Refused(
            f"The model uses your own {listing(lacking)}, which a file cannot hold. In Python, "
            f"pass load(path, functions={{{lacking[0]!r}: ...}})."
        )
    if unused := functions.keys() - set(map(giver, needs)):
        raise Refused(f"The model does not use {listing(unused)}; leave it out of functions.")
    return {n: functions[n] if n in functions else _member(functions[giver(n)], n) for n in needs}


def _member(owner: Any, name: str) -> Any:
    """A module lends only what is known to be harmless, or else the file could call anything."""
    found = home = owner
    for part in name.split(".")[1:]:
        # Not `getattr`, by which a package may import a module.
        home, found = (
            found,
            None if part.startswith("_") else getattr(found, "__dict__", {}).get(part),
        )
    if isinstance(found, staticmethod):
        found = found.__func__
    is_own = home is owner and (
        getattr(found, "__globals__", None) is vars(owner)
        if isinstance(owner, ModuleType)
        else callable(found)
    )
    if is_own or isinstance(found, Real | np.ufunc) or any(found is f for f in _FROM_PANDAS):
        return found
    raise Refused(
        f"The model calls {quote(name)}. If you trust it to, pass that function itself: "
        f"load(path, functions={{{name!r}: ...}})."
    )


def known_columns(objects: list[Any]) -> list[Hashable]:
    """The labels of the tables that the objects were fitted on."""
    labels = [label for item in objects if isinstance(item, Design) for label in item.columns]
    labels += [label for item in objects if isinstance(item, Columns) for label in item.names]
    return list(dict.fromkeys(labels))


def require_safe_formulas(objects: list[Any], supplied: Mapping[str, Any]) -> None:
    """Check every expression that a prediction, or a new fit of the model, would evaluate."""
    trees = list(_trees(objects))
    try:
        for tree in trees:
            require_safe(tree, supplied)
    except ValueError as error:
        raise Refused(error) from None


def _trees(objects: list[Any]) -> Iterator[Node]:
    columns = known_columns(objects)
    for item in objects:
        if isinstance(item, Factor):
            yield item.tree
        elif isinstance(item, GAM) and isinstance(item.formula, str):
            sides = [side for side in parse_formula(item.formula) if side is not None]
            yield from map(Binder(columns), sides)
        elif isinstance(item, Term):
            for text in item.columns_read():
                # Text that cannot be read cannot be evaluated either.
                with suppress(ValueError):
                    yield (text if isinstance(text, Factor) else Factor.named(text, columns)).tree


def pin_columns(objects: list[Any], supplied: Mapping[str, Any]) -> None:
    """Keep a term's column from being run as an expression, by a new fit on data that lack it."""

    def pinned(text: Any) -> Any:
        with suppress(ValueError):
            if isinstance(text, str) and not is_safe(Factor.named(text, ()).tree, supplied):
                factor = Factor.named(text, columns)
                return factor if factor.is_column else text
        return text

    columns = known_columns(objects)
    for term in (item for item in objects if isinstance(item, Term)):
        for name in vars(term).keys() & {"column", "columns", "second", "by", "slope", "group"}:
            given = listed(value := getattr(term, name))
            if any(pinned(text) is not text for text in given):
                is_one = given[0] is value
                setattr(term, name, pinned(value) if is_one else list(map(pinned, given)))


def warn_of_mistakes(objects: list[Any]) -> None:
    """Say where a model keeps a meaning that has been corrected since it was fitted."""
    found = [text for item in objects if isinstance(item, Evaluator) for text in item.mistakes]
    found += [item.stored_mistake() or "" for item in objects if isinstance(item, Pairwise)]
    for text in dict.fromkeys(filter(None, found)):
        warn(text, DataWarning)
