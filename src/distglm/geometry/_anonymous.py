"""A placement that gives the same scores without holding any training row.

In general a new row is placed by its distance to each training row. Two kinds of metric need less:
with coordinates the map is affine, and Gower's is a sum over columns, each of which needs only the
total of the map's lines at each of its values.
"""

from dataclasses import replace

import numpy as np

from distglm._core.messages import quote
from distglm._core.typing import Matrix
from distglm.geometry._placement import Placement
from distglm.metrics import Gower


def without_training_rows(placement: Placement) -> Placement:
    """The same map, on a metric whose rows are made up."""
    metric, matrix = placement.metric, placement.matrix
    if placement.correction is None and metric.has_coordinates:
        centre = metric.training.points.mean(axis=0)
        if placement.origin is None:
            matrix = (metric.training.points - centre).T @ matrix
        made_up = metric.on_points(centre[None])
        return Placement(made_up, matrix, placement(made_up.training)[0], centre)
    if placement.correction is None and isinstance(metric, Gower):
        pattern = metric.layout.patterns(metric.training.points)[1]
        groups = (pattern == each for each in range(pattern.max() + 1))
        stars = [_star(metric, metric.training.points[rows], matrix[rows]) for rows in groups]
        points, matrix = map(np.vstack, zip(*stars, strict=True))
        return replace(placement, metric=metric.on_points(points), matrix=matrix)
    corrected = "" if placement.correction is None else "corrected "
    raise ValueError(
        f"New rows are predicted from their {corrected}{metric.name} distance to each training "
        "row, so the model needs them. Euclidean, functional, Hellinger, Aitchison and Gower "
        "distances can do without."
    )


def _star(metric: Gower, points: Matrix, lines: Matrix) -> tuple[Matrix, Matrix]:
    """Made-up rows, and their lines, with the same totals at each value as rows of one pattern.

    The first has every column's least value. Each of the others differs from it in one column.
    """
    hub = points.min(axis=0)
    rows, totals = [hub[None]], [lines.sum(axis=0, keepdims=True)]
    for column in np.flatnonzero(~np.isnan(hub)):
        values, level, counts = np.unique(
            points[:, column], return_inverse=True, return_counts=True
        )
        if counts.min() == 1:
            raise ValueError(
                f"One row alone has some value of {quote(metric.layout.names[column])}, or its "
                "gaps and booleans, and could be worked out from the model. Round or band the "
                "predictors until every value is shared, or use a GAM."
            )
        np.add.at(sums := np.zeros((len(values), lines.shape[1])), level, lines)
        rows.append(np.where(np.arange(len(hub)) == column, values[1:, None], hub))
        totals.append(sums[1:])
        totals[0] -= sums[1:].sum(axis=0)
    return np.vstack(rows), np.vstack(totals)
