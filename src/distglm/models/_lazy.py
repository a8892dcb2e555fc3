"""Predictions on a Dask frame, computed when they are asked for."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.typing import Data
from distglm._data.tables import is_dask


def lazily(predict: Callable[[Data, Data], Any], frame: Any, offset: Data) -> Any:
    """``predict`` on each partition. ``offset`` is a Dask series, a name or a number."""
    if isinstance(offset, str):
        offset = frame[offset]
    if not (offset is None or is_dask(offset) or np.isscalar(offset)):
        raise ValueError("With a Dask frame, offset must be a column's name or a Dask series.")
    meta = pd.Series(name="prediction", dtype=np.float64)
    return frame.map_partitions(partial(_on_partition, predict), offset, meta=meta)


def _on_partition(
    predict: Callable[[Data, Data], Any], table: pd.DataFrame, offset: Data
) -> pd.Series:
    values = predict(table, offset) if len(table) else []
    return pd.Series(values, table.index, np.float64, "prediction")
