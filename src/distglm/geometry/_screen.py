"""A cheap stand-in for a geometry, on which a search can try every rank."""

from dataclasses import replace

import numpy as np

from distglm._core.typing import Vector
from distglm.geometry._base import Axes, Geometry, Variability
from distglm.geometry._coordinates import Coordinates

#: A narrow frame is reused for weights within this distance, ``Σ|w - w'|``, of its own.
_DRIFT = 0.1
#: How many narrow frames are kept: about one for each step of a fit.
_FRAMES = 5
#: A new frame has this many axes more than needed, so that the next ranks can use it too.
_SPARE_AXES = 16


class Screen(Geometry):
    """Approximates the axes under any weights within a fixed subspace.

    A *frame* is a set of principal coordinates. The wide frame is computed once, and spans several
    times the largest rank. A narrow frame is its leading part under some weights, and gives the
    axes under nearby weights from a much smaller eigenproblem. The fits at neighbouring ranks pass
    through nearly the same weights, so the narrow frames of one fit are kept for the next.
    """

    route = "screen"

    def __init__(self, wide: Axes, clip: bool) -> None:
        super().__init__(clip)
        self._wide = Coordinates.of_axes(replace(wide, source=None))
        #: Narrow frames with the weights they were cut for, most recently used first.
        self._frames: list[tuple[Vector, Coordinates]] = []
        self.n, self.dimension = self._wide.n, self._wide.dimension

    def _solve(self, weights: Vector, count: int, tolerance: float) -> Axes:
        size = min(max(2 * count + 16, 48), self.dimension)
        usable = [f for f in self._frames if size <= f[1].dimension <= size + _SPARE_AXES]
        drifts = [np.abs(weights - reference).sum() for reference, _ in usable]
        if drifts and min(drifts) <= _DRIFT:
            reference, frame = usable.pop(int(np.argmin(drifts)))
        else:
            axes = self._wide.leading(weights, size + _SPARE_AXES).first(size + _SPARE_AXES)
            reference, frame = weights, Coordinates.of_axes(axes)
        self._frames = [(reference, frame), *usable][:_FRAMES]
        return frame.leading(weights, count)

    def variability(self, weights: Vector) -> Variability:
        return self._wide.variability(weights)
