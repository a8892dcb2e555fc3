"""Predictions on a Dask frame, computed when they are asked for."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.typing import Data
from distglm._data.tables import is_dask
from distglm._inputs.booleans import partition_with_booleans
from distglm.inference._record import record_of


def lazily(model: Any, method: str, frame: Any, offset: Data) -> Any:
    """A model's ``method`` on each partition. ``offset`` is a Dask series, a name or a number."""
    reading = record_of(model).reading
    is_text = reading.design.columns if reading.design else {}
    is_text = {name: held == "text" for name, held in reading.contents.items()} | is_text
    not_text = [name for name, text in is_text.items() if not text]
    # A copy keeps this fit, should the model be fitted again before the result is computed.
    predict = getattr(copy.copy(model), method)
    if isinstance(offset, str):
        offset = frame[offset]
    if not (offset is None or is_dask(offset) or np.isscalar(offset)):
        raise ValueError("With a Dask frame, offset must be a column's name or a Dask series.")
    meta = pd.Series(name="prediction", dtype=np.float64)
    return frame.map_partitions(partial(_on_partition, predict, not_text), offset, meta=meta)


def _on_partition(
    predict: Callable[[Data, Data], Any], not_text: list[Any], table: pd.DataFrame, offset: Data
) -> pd.Series:
    values = predict(partition_with_booleans(table, not_text), offset) if len(table) else []
    return pd.Series(values, table.index, np.float64, "prediction")
