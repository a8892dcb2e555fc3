"""Checks on scalar arguments."""

from numbers import Integral, Real
from typing import Any

import numpy as np


def integer(name: str, value: Any, least: int = 1, most: float = np.inf) -> int:
    """``value`` if it is a whole number within the given limits."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool) or not least <= value <= most:
        high = f" and at most {most:,}" if np.isfinite(most) else ""
        raise ValueError(f"{name} must be a whole number of at least {least}{high}, not {value!r}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """``value`` if it is true or false."""
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise ValueError(f"{name} must be TRUE or FALSE, not {value!r}.")
    return bool(value)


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
