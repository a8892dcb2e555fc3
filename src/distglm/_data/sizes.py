"""Columns whose units put them beyond what double precision can compute with."""

import numpy as np
import pandas as pd

from distglm._core.messages import quote, warn
from distglm.exceptions import DataWarning

#: Distances square a column, and splines take higher powers. Within these sizes even the sixth
#: stays between 1e-308 and 1e308.
_LEAST_SIZE, _MOST_SIZE = 1e-50, 1e50


def warn_of_extreme_sizes(table: pd.DataFrame) -> None:
    """Say so if the powers of a column's largest value may overflow or vanish."""
    # No narrower type reaches either limit.
    doubles = table.select_dtypes(np.float64)
    values = doubles.to_numpy(np.float64, na_value=np.nan)
    sizes = np.fmax(np.fmax.reduce(values, initial=0.0), -np.fmin.reduce(values, initial=0.0))
    is_extreme = (sizes > 0) & (sizes < _LEAST_SIZE) | (sizes > _MOST_SIZE) & (sizes < np.inf)
    if is_extreme.any():
        first = is_extreme.argmax()
        warn(
            f"The largest value in column {quote(doubles.columns[first])} is of size "
            f"{sizes[first]:.0e}. Its powers may overflow or vanish, and the fit may then fail or "
            "leave the column out. Change its units; or, if that is a code for a missing value, "
            "make it NaN.",
            DataWarning,
        )
