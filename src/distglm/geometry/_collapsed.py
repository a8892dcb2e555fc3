"""Repeated rows, held once with their weights added up."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.typing import Indices, Vector
from distglm.geometry._base import Axes, Geometry, Variability
from distglm.geometry._placement import Placement

_FEWEST_ROWS = 1000
#: Collapsing must save at least a tenth of the rows.
_WORTHWHILE = 0.9


def repeats(points: Any) -> tuple[Indices, Indices] | None:
    """The first row of each kind and every row's kind, if enough rows repeat."""
    if not isinstance(points, np.ndarray) or len(points) < _FEWEST_ROWS or not points.size:
        return None
    kinds = np.zeros(len(points), dtype=np.intp)
    for column in points.reshape(len(points), -1).T:
        codes, values = pd.factorize(column, use_na_sentinel=False)
        kinds, seen = pd.factorize(kinds * len(values) + codes)
        if len(seen) > _WORTHWHILE * len(points):
            return None
    # Kinds are numbered in order of appearance.
    return np.flatnonzero(np.diff(np.maximum.accumulate(kinds), prepend=-1)), kinds


class Collapsed(Geometry):
    """A geometry of the distinct rows, seen from all the rows."""

    def __init__(self, inner: Geometry, kinds: Indices) -> None:
        super().__init__(inner.clip)
        self._inner, self._kinds = inner, kinds
        self.n, self.dimension = len(kinds), inner.dimension
        self.route = f"{inner.route}, on {inner.n:,} distinct rows"

    def _summed(self, weights: Vector) -> Vector:
        return np.asarray(np.bincount(self._kinds, weights, self._inner.n), np.float64)

    def _solve(self, weights: Vector, count: int, tolerance: float) -> Axes:
        axes = self._inner._remembered(self._summed(weights), count, tolerance)
        return replace(axes, weights=weights, rows=self._kinds)

    def placement(self, axes: Axes) -> Placement:
        return self._inner.placement(replace(axes, weights=self._summed(axes.weights), rows=None))

    def variability(self, weights: Vector) -> Variability:
        return self._inner.variability(self._summed(weights))

    def total_bounds(self, weights: Vector) -> tuple[float, float]:
        return self._inner.total_bounds(self._summed(weights))

    def screen(self, weights: Vector, count: int) -> Geometry:
        return Collapsed(self._inner.screen(self._summed(weights), count), self._kinds)
