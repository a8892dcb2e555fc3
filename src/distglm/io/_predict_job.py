"""``distglm predict``: from a model and a file of new rows to CSV."""

from typing import Any

import numpy as np
import pandas as pd

from distglm._formulas import Evaluator, Factor
from distglm._messages import count, listing, warn
from distglm.exceptions import DataWarning
from distglm.io._distances import read_distances
from distglm.io._inputs import READING, in_row_order, read_columns
from distglm.io._numbers import is_number
from distglm.metrics._precomputed import Precomputed
from distglm.models import Classifier
from distglm.models._base import Model


def predict_file(
    model: Model | Classifier,
    data: str,
    *,
    distances: str | None,
    interval: str | None,
    level: float | None,
    offset: str | None,
    keep: list[str],
    **reading: Any,
) -> pd.DataFrame:
    """One row for each of the file's, with a column ``prediction``."""
    first: Model = model.estimators_[0] if isinstance(model, Classifier) else model
    if level is not None and interval is None:
        raise ValueError("--level needs --interval.")
    if interval is not None and first is not model:
        raise ValueError("A classifier predicts labels, which have no --interval.")
    metric = getattr(first, "metric_", None)
    if isinstance(metric, Precomputed):
        X, table = _matrix_rows(metric, data, distances, offset, keep, reading)
        usable = np.ones(len(table), dtype=bool)
    elif distances is not None:
        raise ValueError("--distances is for a model that was fitted on distances.")
    else:
        X, table, usable = _table_rows(first, data, offset, keep, reading)
    shift = None
    if offset is not None:
        shift = Evaluator().total([Factor.named(offset, table.columns)], table)[usable]
    if interval is None:
        found = pd.DataFrame({"prediction": model.predict(X, shift)})
    else:
        found = first.predict_interval(X, interval, 0.95 if level is None else level, offset=shift)
        found = found.rename(columns={"mean": "prediction"})
    found = found.set_axis(np.flatnonzero(usable)).reindex(range(len(usable)))
    copied = (
        table[keep]
        if isinstance(table.index, pd.RangeIndex)
        else table[keep].rename_axis("label").reset_index()
    )
    return pd.concat([copied.reset_index(drop=True), found], axis=1)


def _offset_columns(offset: str | None, header: list[str]) -> list[str]:
    return [] if offset is None else Factor.named(offset, header).columns(header)


def _matrix_rows(
    metric: Precomputed,
    data: str,
    distances: str | None,
    offset: str | None,
    keep: list[str],
    reading: dict[str, Any],
) -> tuple[Any, pd.DataFrame]:
    columns = len(metric._columns.names) if metric._labels is None else list(metric._labels)
    matrix = read_distances(
        distances or data, columns=columns, **{key: reading[key] for key in READING[:3]}
    )
    matrix = matrix if isinstance(matrix, pd.DataFrame) else np.atleast_2d(matrix)
    if distances is None:
        if offset is not None or keep:
            raise ValueError(
                "--offset and --keep need a table as DATA, with the matrix as --distances."
            )
        return matrix, pd.DataFrame(index=getattr(matrix, "index", range(len(matrix))))
    table = read_columns(
        data, lambda header: [*header, *keep, *_offset_columns(offset, header)], keep, reading
    )
    return matrix, in_row_order(matrix, table, None)


def _table_rows(
    model: Model, data: str, offset: str | None, keep: list[str], reading: dict[str, Any]
) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    names, optional, text = model._needed_columns()

    def needed(header: list[str]) -> list[str]:
        present = [name for name in optional if name.casefold() in map(str.casefold, header)]
        predictors = [name for name in header if name not in keep] if names is None else names
        return [*predictors, *present, *keep, *_offset_columns(offset, header)]

    as_written = [] if names is None else [name for name in keep if name not in (*names, *optional)]
    table = read_columns(data, needed, [*text, *as_written], reading)
    X = table.drop(columns=keep) if names is None else table
    gaps = model._unusable(X)
    usable = ~gaps.any(axis=1).to_numpy(dtype=bool)
    if not usable.all():
        culprits = listing(dict.fromkeys(gaps.columns[gaps.any().to_numpy(dtype=bool)]))
        if not usable.any():
            raise ValueError(f"No row can be predicted: each lacks a value in {culprits}.")
        warn(
            f"No prediction for {count(int((~usable).sum()), 'row')} with missing values in "
            f"{culprits}.",
            DataWarning,
        )
    return X[usable], table, usable


def as_csv(table: pd.DataFrame) -> str:
    """CSV in which no text would be taken for a formula by a spreadsheet."""

    def inert(cell: Any) -> Any:
        risky = (
            isinstance(cell, str)
            and cell.lstrip().startswith(("=", "+", "-", "@"))
            and not is_number(cell)
        )
        return f"'{cell}" if risky else cell

    cells = table.apply(
        lambda column: column if column.dtype.kind in "iufb" else column.astype(object).map(inert)
    )
    return str(cells.rename(columns=inert).to_csv(index=False, lineterminator="\n"))
