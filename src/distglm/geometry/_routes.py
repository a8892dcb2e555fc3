"""Choosing how to hold a fitted metric's distances."""

import numpy as np

from distglm.geometry._base import Geometry
from distglm.geometry._collapsed import Collapsed, repeats
from distglm.geometry._coordinates import Coordinates
from distglm.geometry._corrections import learn_correction
from distglm.geometry._iterative import Iterative
from distglm.geometry._kernels import GowerKernel, kernel_of
from distglm.geometry._landmarks import landmark_geometry
from distglm.geometry._rounding import ROUNDING
from distglm.geometry._slots import slots_of
from distglm.metrics import Gower, Metric

#: Past this many coordinates, products beat decomposing them at every step.
_MOST_COORDINATES = 1000
#: Distances of a rank below this are turned into coordinates, if those stay small.
_LOW_RANK = 128
#: The most cells of such coordinates: 128 MB.
_MOST_CELLS = 2**24


def geometry_of(
    metric: Metric, correction: str | None, landmarks: object = None, seed: object = 0
) -> Geometry:
    """The fastest geometry for the metric's training rows: exact, unless by ``landmarks``."""
    if landmarks is not None:
        return landmark_geometry(metric, correction, landmarks, seed)
    collapses = not metric.needs_checking and not metric.has_coordinates
    if collapses and (found := repeats(metric.training.points)) is not None:
        first_rows, groups = found
        return Collapsed(_tabulated(uncollapsed(metric.subset(first_rows), correction)), groups)
    return _tabulated(uncollapsed(metric, correction))


def _tabulated(geometry: Geometry) -> Geometry:
    """``geometry``, through cross-tabulations if it is Gower's and that is quicker."""
    if not (isinstance(geometry, Iterative) and isinstance(geometry.kernel, GowerKernel)):
        return geometry
    metric = geometry.kernel.metric
    if not isinstance(metric, Gower) or (slots := slots_of(metric)) is None:
        return geometry
    # It loads Numba, which small fits do without.
    from distglm.geometry._tabulated import Tabulated

    return Tabulated(geometry, slots)


def uncollapsed(metric: Metric, correction: str | None) -> Geometry:
    """The fastest exact geometry that holds every training row, repeated or not.

    That is the metric's own coordinates if they are few; else coordinates from one decomposition,
    if the distances have a low rank; else an iteration on products with the distances.
    """
    learned = learn_correction(correction, metric)
    if metric.has_coordinates and learned is None:
        if min(metric.training.points.shape) <= _MOST_COORDINATES:
            return Coordinates.of_metric(metric)
    kernel = kernel_of(metric, learned)
    bound = _gower_rank(metric) if isinstance(metric, Gower) and learned is None else None
    geometry = Iterative(kernel, bound, clip=correction == "clip")
    # Ask for `limit` axes. If fewer exist they are all of them, and can serve as coordinates.
    limit = min(_LOW_RANK, _MOST_CELLS // kernel.n)
    # The bound is nearly attained by complete Gower data, so it settles the question there.
    rank_is_known = bound is not None and kernel.euclidean
    if bound is not None and bound < limit:
        limit = bound + 1
    elif kernel.n <= 2 * _LOW_RANK:
        limit = kernel.n
    elif rank_is_known or limit < 2 or not geometry.has_rank_below(limit):
        return geometry
    axes = Iterative(kernel).leading(np.full(kernel.n, 1 / kernel.n), limit, ROUNDING)
    return Coordinates.of_axes(axes, clip=geometry.clip) if len(axes) < limit else geometry


def _gower_rank(metric: Gower) -> int:
    """An upper bound on the rank of Gower's ``G``.

    Within a pattern of missing values, an axis is a sum of one function of each column, and a
    column with ``v`` distinct values adds ``v - 1`` dimensions to the constant.
    """
    points = metric.training.points
    n_values = sum(len(np.unique(column)) - 1 for column in points.T)
    return len(metric.layout.patterns(points)[0]) * (n_values + 1) - 1
