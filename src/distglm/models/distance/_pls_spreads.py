"""Columns too narrow, beside the others, to reach the components of a `DBPLS`."""

import numpy as np

from distglm._core.messages import count, warn
from distglm.exceptions import DataWarning
from distglm.geometry._base import Axes
from distglm.metrics import Metric

#: Distances hold squares. A column with this share of the widest one's spread has 1e-12 of a
#: squared distance, and so keeps only four of its sixteen digits there.
_NARROW = 1e-6
#: A spread within this share of a column's own size is the rounding of a constant.
_CONSTANT = 1e-12
#: The components hold a column whole if they leave less than this share of its variance.
_LEFT_OVER = 1e-8


def warn_of_narrow_columns(metric: Metric, components: Axes, n_wanted: int) -> None:
    """Say so if some of the ``n_wanted`` components should have come from such columns.

    That is so if the components ran out, or if they outnumber the other columns.
    """
    if not metric.has_coordinates:
        return
    points, weights = metric.training.points, components.weights
    means, spreads = weights @ points, points.std(axis=0)
    is_wide = spreads >= _NARROW * spreads.max(initial=0.0)
    if n_wanted <= min(len(components), is_wide.sum()):
        return
    is_narrow = ~is_wide & (spreads > _CONSTANT * np.abs(means))
    narrow = points[:, is_narrow] - means[is_narrow]
    held = ((components.basis.T * weights @ narrow) ** 2).sum(axis=0)
    if n_lost := int((held < (1 - _LEFT_OVER) * (weights @ narrow**2)).sum()):
        warn(
            f"The spread of {count(n_lost, 'column')} is under a millionth of the widest "
            "column's, and rounding blurs or hides such columns in the components. If they "
            "matter, standardise the columns.",
            DataWarning,
        )
