"""Columns too narrow, beside the others, to reach the components of a `DBPLS`."""

import numpy as np

from distglm._core.messages import count, warn
from distglm.exceptions import DataWarning
from distglm.metrics import Metric

#: Distances hold squares. A column with this share of the widest one's spread has 1e-12 of a
#: squared distance, and so keeps only four of its sixteen digits there.
_NARROW = 1e-6
#: A spread within this share of a column's own size is the rounding of a constant.
_CONSTANT = 1e-12


def warn_of_narrow_columns(metric: Metric, n_components: int) -> None:
    """Say so if ``n_components`` use up the wide columns, so that the narrow ones are next."""
    if not metric.has_coordinates:
        return
    points = metric.training.points
    spreads = points.std(axis=0)
    is_wide = spreads >= _NARROW * spreads.max(initial=0.0)
    is_narrow = ~is_wide & (spreads > _CONSTANT * np.abs(points.mean(axis=0)))
    if not is_narrow.any():
        return
    wide = points[:, is_wide]
    if n_components >= np.linalg.matrix_rank(wide - wide.mean(axis=0), rtol=_NARROW):
        warn(
            f"The spread of {count(int(is_narrow.sum()), 'column')} is under a millionth of the "
            "widest column's, so rounding blurs or hides their part in the components. "
            "metric='seuclidean' puts the columns on one scale.",
            DataWarning,
        )
