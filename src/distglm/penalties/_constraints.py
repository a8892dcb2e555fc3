"""Constraints: bounds on a term's values, slopes or curvatures."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from distglm._core.messages import choice
from distglm._core.typing import Mask, Vector
from distglm.penalties._base import Penalty

#: Each name's order of derivative, and its bounds.
_NAMED = {
    "nonnegative": (0, 0.0, np.inf),
    "nonpositive": (0, -np.inf, 0.0),
    "increasing": (1, 0.0, np.inf),
    "decreasing": (1, -np.inf, 0.0),
    "convex": (2, 0.0, np.inf),
    "concave": (2, -np.inf, 0.0),
}


@dataclass(frozen=True)
class Bounds(Penalty):
    """Zero between the bounds and infinite outside. The term says of what: see ``order``."""

    order: int
    lower: float
    upper: float

    def value(self, values: Vector) -> float:
        return 0.0

    def prox(self, point: Vector, step: Vector) -> Vector:
        return np.minimum(np.maximum(point, self.lower), self.upper)

    def stiffness(self, point: Vector, step: Vector) -> tuple[Vector, None]:
        return ((point <= self.lower) | (point >= self.upper)).astype(np.float64), None

    def kinks(self, values: Vector) -> Mask:
        return np.asarray((values == self.lower) | (values == self.upper))

    def scaled(self, scale: float) -> Self:
        return self

    def __repr__(self) -> str:
        names = {spec: name for name, spec in _NAMED.items()}
        return names.get((self.order, self.lower, self.upper), f"({self.lower:g}, {self.upper:g})")


def read_constraints(constraint: Any) -> list[Bounds]:
    """The ``constraint`` argument, with bounds on one derivative merged."""
    if constraint is None:
        return []
    several = isinstance(constraint, list | tuple) and not _is_pair(constraint)
    merged: dict[int, tuple[float, float]] = {}
    for item in constraint if several else [constraint]:
        if _is_pair(item):
            order = 0
            lower, upper = (
                (-np.inf if item[0] is None else item[0]),
                (np.inf if item[1] is None else item[1]),
            )
        else:
            order, lower, upper = _NAMED[choice("constraint", item, _NAMED)]
        old = merged.get(order, (-np.inf, np.inf))
        merged[order] = max(float(lower), old[0]), min(float(upper), old[1])
        if not merged[order][0] <= merged[order][1]:
            raise ValueError(f"No value satisfies constraint={constraint!r}.")
    return [Bounds(1.0, order, *ends) for order, ends in merged.items()]


def _is_pair(item: Any) -> bool:
    is_sequence = isinstance(item, list | tuple) and len(item) == 2
    return is_sequence and all(end is None or isinstance(end, Real) for end in item)
