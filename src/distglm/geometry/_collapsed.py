"""Repeated rows, held once with their weights added up."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.typing import Indices, Vector
from distglm.geometry._base import Axes, Geometry, Variability
from distglm.geometry._placement import Placement

#: Fewer rows are quick to fit anyway.
_FEWEST_ROWS = 1000
#: Collapsing must save at least a tenth of the rows.
_WORTHWHILE = 0.9


def repeats(points: Any) -> tuple[Indices, Indices] | None:
    """Group equal rows: the first row of each group, and each row's group. None if few repeat."""
    if not isinstance(points, np.ndarray) or len(points) < _FEWEST_ROWS or not points.size:
        return None
    groups = np.zeros(len(points), dtype=np.intp)
    for column in points.reshape(len(points), -1).T:
        codes, values = pd.factorize(column, use_na_sentinel=False)
        groups, seen = pd.factorize(groups * len(values) + codes)
        if len(seen) > _WORTHWHILE * len(points):
            return None
    # Groups are numbered in order of appearance, so each first row raises the running maximum.
    return np.flatnonzero(np.diff(np.maximum.accumulate(groups), prepend=-1)), groups


class Collapsed(Geometry):
    """The geometry of all the rows, computed on ``inner``, which holds each distinct row once.

    Equal rows have equal scores, so adding up their weights changes no axis.
    """

    def __init__(self, inner: Geometry, groups: Indices) -> None:
        super().__init__(inner.clip)
        self._inner, self._groups = inner, groups
        self.n, self.dimension = len(groups), inner.dimension
        self.route = f"{inner.route}, on {inner.n:,} distinct rows"

    def _summed(self, weights: Vector) -> Vector:
        return np.asarray(np.bincount(self._groups, weights, self._inner.n), np.float64)

    def _solve(self, weights: Vector, count: int, tolerance: float) -> Axes:
        axes = self._inner._remembered(self._summed(weights), count, tolerance)
        return replace(axes, weights=weights, rows=self._groups)

    def placement(self, axes: Axes) -> Placement:
        return self._inner.placement(replace(axes, weights=self._summed(axes.weights), rows=None))

    def variability(self, weights: Vector) -> Variability:
        return self._inner.variability(self._summed(weights))

    def total_bounds(self, weights: Vector) -> tuple[float, float]:
        return self._inner.total_bounds(self._summed(weights))

    def screen(self, weights: Vector, count: int) -> Geometry:
        return Collapsed(self._inner.screen(self._summed(weights), count), self._groups)
