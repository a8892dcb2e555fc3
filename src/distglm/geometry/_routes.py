"""Choosing how to hold a fitted metric's distances."""

import numpy as np
import pandas as pd

from distglm.geometry._base import Geometry
from distglm.geometry._collapsed import Collapsed, repeats
from distglm.geometry._coordinates import Coordinates
from distglm.geometry._corrections import learn_correction
from distglm.geometry._iterative import Iterative
from distglm.geometry._kernels import kernel_of
from distglm.geometry._landmarks import landmark_geometry
from distglm.metrics import Gower, Metric

#: Past this many coordinates, products beat decomposing them at every step.
_MOST_COORDINATES = 1000
#: Distances of a rank below this are turned into coordinates, if those stay small.
_LOW_RANK = 128
_MOST_CELLS = 2**24


def geometry_of(
    metric: Metric, correction: str | None, landmarks: object = None, seed: object = 0
) -> Geometry:
    """The fastest geometry for the metric's training rows: exact, unless by ``landmarks``."""
    if landmarks is not None:
        return landmark_geometry(metric, correction, landmarks, seed)
    collapses = not metric.needs_checking and not metric.has_coordinates
    if collapses and (found := repeats(metric.training.points)) is not None:
        return Collapsed(uncollapsed(metric.subset(found[0]), correction), found[1])
    return uncollapsed(metric, correction)


def uncollapsed(metric: Metric, correction: str | None) -> Geometry:
    """The fastest exact geometry with a line for every training row."""
    learned, clip = learn_correction(correction, metric), correction == "clip"
    if metric.has_coordinates and learned is None:
        if min(metric.training.points.shape) <= _MOST_COORDINATES:
            return Coordinates.of_metric(metric)
    kernel = kernel_of(metric, learned)
    bound = _gower_rank(metric) if isinstance(metric, Gower) and learned is None else None
    geometry, n = Iterative(kernel, bound, clip=clip), kernel.n
    limit = min(_LOW_RANK, _MOST_CELLS // n)
    if bound is not None and bound < limit:
        limit = bound + 1
    elif n <= 2 * _LOW_RANK:
        limit = n
    elif (
        (bound is not None and kernel.euclidean) or limit < 2 or not geometry.has_rank_below(limit)
    ):
        return geometry
    axes = Iterative(kernel).leading(np.full(n, 1 / n), limit, 1e-14)
    return Coordinates.of_axes(axes, clip=clip) if len(axes) < limit else geometry


def _gower_rank(metric: Gower) -> int:
    """A bound on the rank: each pattern's distinct values span a space of their own."""
    points = metric.training.points
    n_values = sum(len(pd.unique(column)) - 1 for column in points.T)
    return len(metric.layout.patterns(points)[0]) * (n_values + 1) - 1
