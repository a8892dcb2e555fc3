"""Whether a value from a file is of the type that the code which will use it expects."""

import reprlib
from collections.abc import Hashable, Sequence
from numbers import Integral, Real
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin

import numpy as np

from distglm.metrics import Metric

#: Python lets an integer stand for a float, and any number for a truth value.
_WIDER: dict[Any, Any] = {float: Real, int: Integral, bool: Real}
_ARRAY_KINDS: dict[Any, str] = {np.float64: "fiu", np.intp: "iu", np.bool_: "b"}


def shown(value: object) -> str:
    """A file's text for an error message: short, and with control characters spelt out."""
    return reprlib.repr(value)


def require(condition: object, problem: str) -> None:
    """Refuse a file of which ``condition`` is false."""
    if not condition:
        raise ValueError(problem)


def conforms(value: Any, annotation: Any) -> bool:
    """`isinstance` for annotations. A `Metric` must also be fitted."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if annotation is Any:
        return True
    if annotation is Hashable:
        return _can_be_hashed(value)
    if origin is None:
        if not isinstance(value, _WIDER.get(annotation, annotation)):
            return False
        return not isinstance(value, Metric) or value.__sklearn_is_fitted__()
    if origin in (Union, UnionType):
        return any(conforms(value, option) for option in arguments)
    if origin is Literal:
        return isinstance(value, str) and value in arguments
    if not isinstance(value, origin):
        return False
    if origin is np.ndarray:
        kinds = _ARRAY_KINDS.get(get_args(arguments[1])[0])
        return kinds is None or value.dtype.kind in kinds
    if origin is dict:
        return _all(value.keys(), arguments[0]) and _all(value.values(), arguments[1])
    if origin is tuple and arguments[-1] is not ...:
        return len(value) == len(arguments) and all(map(conforms, value, arguments))
    return origin not in (list, tuple, Sequence) or _all(value, arguments[0])


def _all(values: Any, annotation: Any) -> bool:
    return annotation is Any or all(conforms(value, annotation) for value in values)


def _can_be_hashed(value: Any) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True
