"""Checks on scalar arguments."""

from numbers import Integral, Real
from typing import Any

import numpy as np


def integer(name: str, value: Any, least: int = 1) -> int:
    """``value`` if it is a whole number of at least ``least``."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def number(name: str, value: Any, *, above: float | None = None, most: float = np.inf) -> float:
    """``value`` if it is finite, not negative, and within the given limits."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not (
        real and np.isfinite(value) and 0 <= value <= most and (above is None or value > above)
    ):
        low = "at least 0" if above is None else f"above {above:g}"
        high = f" and at most {most:g}" if np.isfinite(most) else ""
        raise ValueError(f"{name} must be a number {low}{high}, not {value!r}.")
    return float(value)


def pair(name: str, value: Any) -> tuple[Any, Any]:
    """The two ends of a range."""
    if np.shape(value) != (2,) or np.asarray(value).dtype.kind not in "iuf" or value[0] > value[1]:
        raise ValueError(f"{name} must be a pair (lowest, highest), not {value!r}.")
    return value[0], value[1]
