"""A cheap stand-in for a geometry, on which a search can try every rank."""

from dataclasses import replace

import numpy as np

from distglm._core.typing import Vector
from distglm.geometry._base import Axes, Geometry, Variability
from distglm.geometry._coordinates import Coordinates

#: A narrow frame serves weights within this distance (in total variation) of its own.
_DRIFT = 0.1
_FRAMES = 5
_SPARE_AXES = 16


class Screen(Geometry):
    """Works in narrow frames of axes for recent weights, cut from one wide frame.

    Each rank's iteration passes close to the weights that the rank before it passed, so a
    frame for each stage of the iteration serves many ranks.
    """

    route = "screen"

    def __init__(self, wide: Axes, clip: bool) -> None:
        super().__init__(clip)
        self._wide = Coordinates.of_axes(replace(wide, source=None))
        self._frames: list[tuple[Vector, Coordinates]] = []
        self.n, self.dimension = self._wide.n, self._wide.dimension

    def _solve(self, weights: Vector, count: int, tolerance: float) -> Axes:
        size = min(max(2 * count + 16, 48), self.dimension)
        fitting = [f for f in self._frames if size <= f[1].dimension <= size + _SPARE_AXES]
        drifts = [np.abs(weights - reference).sum() for reference, _ in fitting]
        if drifts and min(drifts) <= _DRIFT:
            frame = fitting.pop(int(np.argmin(drifts)))
        else:
            axes = self._wide.leading(weights, size + _SPARE_AXES).first(size + _SPARE_AXES)
            frame = weights, Coordinates.of_axes(axes)
        self._frames = [frame, *fitting][:_FRAMES]
        return frame[1].leading(weights, count)

    def variability(self, weights: Vector) -> Variability:
        return self._wide.variability(weights)
