"""Array aliases. Throughout, ``n`` counts training rows, ``m`` new rows and ``k`` the rank."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

#: Whatever a user may pass as data: an array, a list, a pandas or Polars object.
Data: TypeAlias = Any
