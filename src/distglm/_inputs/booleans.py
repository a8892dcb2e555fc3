"""Booleans with gaps on a Dask frame.

pandas holds them as objects, and Dask turns every column of objects into text. So a column of text
that holds only ``"True"`` and ``"False"`` is read as booleans, as it would be from a file.
"""

from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

_TRUTHS = {"True": True, "False": False}


def _spells_booleans(column: Any) -> Any:
    return column.dropna().isin(list(_TRUTHS)).all()


def _text_columns(frame: Any, names: Iterable[Hashable]) -> list[Hashable]:
    return [name for name in names if isinstance(frame.dtypes.get(name), pd.StringDtype)]


def _converted(table: pd.DataFrame, names: list[Hashable]) -> pd.DataFrame:
    table = table.copy(deep=False)
    for name in names:
        table[name] = table[name].astype(object).map(_TRUTHS).astype("boolean")
    return table


def with_booleans(frame: Any, names: Iterable[Hashable]) -> Any:
    """A Dask frame in which those of ``names`` that spell booleans throughout are booleans."""
    if not (text := _text_columns(frame, names)):
        return frame
    # The first partition rules out most columns without a pass over the others.
    first = frame[text].partitions[0].map_partitions(pd.DataFrame.drop_duplicates).compute()
    likely = [name for name in text if _spells_booleans(first[name])]
    found = [name for name in likely if _spells_booleans(frame[name]).compute()]
    meta = _converted(frame._meta, found)
    return frame.map_partitions(_converted, found, meta=meta) if found else frame


def partition_with_booleans(table: pd.DataFrame, names: Iterable[Hashable]) -> pd.DataFrame:
    """The same for one partition of new rows, where ``names`` did not hold text in training."""
    return _converted(table, [n for n in _text_columns(table, names) if _spells_booleans(table[n])])
