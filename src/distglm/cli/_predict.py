"""``distglm predict``: from a model and a file of new rows to CSV."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.messages import count, listing, warn
from distglm._core.typing import Mask, Matrix, Vector
from distglm._data.tables import require_columns
from distglm._formula import Evaluator, Factor, Formula
from distglm._inputs.design import Design
from distglm.cli._classes import class_predictions
from distglm.cli._columns import READING, read_beside, read_columns
from distglm.cli._matching import matrix_rows
from distglm.exceptions import DataWarning
from distglm.inference._classes import classes_of, records_of
from distglm.inference._record import FitRecord
from distglm.io.tables._distance_grid import look_like_labels
from distglm.io.tables._distances import read_distances
from distglm.io.tables._numbers import is_number
from distglm.metrics._matrices import labels_of
from distglm.metrics._precomputed import Precomputed
from distglm.metrics.learned._metric import LearnedDistance
from distglm.models import Classifier
from distglm.models._base import Model
from distglm.models.distance._pls_responses import ResponsesRecord
from distglm.models.distance._record import DistanceRecord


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
    """One row for each of the file's, with a column ``prediction``, and any probabilities."""
    if level is not None and interval is None:
        raise ValueError("--level needs --interval.")
    level = 0.95 if level is None else level
    record = records_of(model)[0]
    # Where NA is a class, a column that is copied may hold the true classes.
    written = keep if isinstance(model, Classifier) and "NA" in model.classes_.tolist() else []
    if (reader := _matrix_reader(record)) is not None:
        rows = _matrix_rows(model, reader, data, distances, offset, keep, written, reading)
    elif distances is not None:
        raise ValueError("--distances is for a model that was fitted on distances.")
    else:
        rows = _table_rows(record, data, offset, keep, written, reading)
    usable = _usable(rows.gaps)
    X = rows.X if usable.all() else rows.X[usable]
    shift = rows.offset[usable] if isinstance(rows.offset, np.ndarray) else rows.offset
    if isinstance(model, Classifier):
        found = class_predictions(model, X, shift, interval, level)
    elif interval is None and isinstance(record, ResponsesRecord):
        found = pd.DataFrame(model.predict(X, shift), columns=record.outputs)
        found = found.add_prefix("prediction_")
    elif interval is None:
        found = pd.DataFrame({"prediction": model.predict(X, shift)})
    else:
        found = model.predict_interval(X, interval, level, offset=shift)
        found = found.rename(columns={"mean": "prediction"})
    found = found.set_axis(np.flatnonzero(usable)).reindex(range(len(usable)))
    return pd.concat([rows.copied.reset_index(drop=True), found], axis=1)


def _matrix_reader(record: FitRecord) -> Precomputed | None:
    """What reads new rows, if the model was fitted on a matrix."""
    metric = record.metric if isinstance(record, DistanceRecord) else None
    if isinstance(metric, LearnedDistance):
        return metric.space.matrix
    return metric if isinstance(metric, Precomputed) else None


@dataclass(frozen=True)
class _NewRows:
    X: Any
    #: The columns that go to the output as they are.
    copied: pd.DataFrame
    #: The missing cells that keep a row from being predicted.
    gaps: pd.DataFrame
    #: The number 0 asks for rates.
    offset: Vector | float | None


def _usable(gaps: pd.DataFrame) -> Mask:
    usable: Mask = ~gaps.any(axis=1).to_numpy(dtype=bool)
    if not usable.all():
        culprits = listing(dict.fromkeys(gaps.columns[gaps.any().to_numpy(dtype=bool)]))
        if not usable.any():
            raise ValueError(f"No row can be predicted: each lacks a value in {culprits}.")
        rows = count(int((~usable).sum()), "row")
        warn(f"No prediction for {rows} with missing values in {culprits}.", DataWarning)
    return usable


def _columns(factors: Iterable[Factor]) -> list[str]:
    return [name for factor in factors for name in factor.wanted]


def _given(offset: str | None, header: Collection[str]) -> list[Factor]:
    return [] if offset is None or is_number(offset) else [Factor.named(offset, header)]


def _total(
    offset: str | None, factors: list[Factor], table: pd.DataFrame, fitted: Evaluator | None = None
) -> Vector | None:
    """``fitted`` evaluates the model's own offsets, which serve unless ``offset`` is given."""
    if factors:
        return (fitted if offset is None and fitted else Evaluator()).total(factors, table)
    return None if offset is None else np.full(len(table), float(offset))


def _distances(
    model: Model | Classifier, reader: Precomputed, path: str, reading: dict[str, Any]
) -> pd.DataFrame:
    """One column for each training row; an unlabelled file has those that were dropped too."""
    record, classes = records_of(model)[0], classes_of(model)
    labels, kept = reader.column_labels, (classes or record).rows
    dropped = [] if kept is None or kept.dropped is None else list(kept.dropped)
    columns = len(record.reading.columns.names) + len(dropped) if labels is None else list(labels)
    matrix = read_distances(path, columns=columns, **{key: reading[key] for key in READING[:3]})
    is_array_file = isinstance(matrix, np.memmap)
    if not isinstance(matrix, pd.DataFrame):
        matrix = pd.DataFrame(np.atleast_2d(matrix), copy=False)
    if labels is None and dropped and matrix.shape[1] == columns:
        if len(dropped) == 1 and labels_of(matrix.index) is None and not is_array_file:
            _refuse_labels_as_distances(matrix.to_numpy())
        return pd.DataFrame(np.delete(matrix.to_numpy(), dropped, axis=1), matrix.index)
    return matrix


def _refuse_labels_as_distances(values: Matrix) -> None:
    """Labels and the kept rows' columns are as wide as those and one dropped row's."""
    first = values[:, 0]
    # A lone zero is the first training row's distance to itself.
    if first.any() and look_like_labels(first, values[:, 1:]):
        raise ValueError(
            "The first column could hold labels or distances, since only its numbers are whole. "
            f"Give each row a label and then all {values.shape[1]:,} distances, with that to the "
            "row which the fit dropped."
        )


def _matrix_rows(
    model: Model | Classifier,
    reader: Precomputed,
    data: str,
    distances: str | None,
    offset: str | None,
    keep: list[str],
    written: list[str],
    reading: dict[str, Any],
) -> _NewRows:
    record, matrix = records_of(model)[0], _distances(model, reader, distances or data, reading)
    table, factors = matrix.iloc[:, :0], []
    if distances is not None:

        def offsets(header: Collection[str]) -> list[Factor]:
            return list(record.reading.table_offsets) if offset is None else _given(offset, header)

        table = read_beside(data, lambda header: _columns(offsets(header)), None, reading, written)
        require_columns(table, keep)
        matrix = matrix.iloc[matrix_rows(matrix.index, table, None)]
        table, factors = table.set_axis(matrix.index), offsets(table.columns)
    elif _given(offset, []) or keep:
        raise ValueError(
            "--offset and --keep need a table as DATA, with the matrix as --distances."
        )
    shift = _total(offset, factors, table, record.reading.evaluate)
    gaps = pd.DataFrame({"the offset": False if shift is None else np.isnan(shift)}, table.index)
    copied = table[keep]
    if labels_of(matrix.index) is not None:
        copied = copied.rename_axis("label").reset_index(allow_duplicates=True)
    return _NewRows(matrix, copied, gaps, shift)


def _needed_columns(
    record: FitRecord, for_rates: bool
) -> tuple[list[str] | None, list[str], list[str]]:
    """Columns that new rows must have (None if unnamed), may have, and hold as text."""
    is_text = {name: held == "text" for name, held in record.reading.contents.items()}
    design = record.reading.design or Design(Formula.parse("~ 1", []), columns=is_text)
    known = [name for name in design.columns if isinstance(name, str)]
    offsets = () if for_rates else design.formula.offsets
    names = [str(n) for f in (*record.factors(), *offsets) for n in f.columns]
    optional = [str(n) for n in design.named_offset.columns] if design.named_offset else []
    text = [name for name in known if design.columns[name]]
    return (list(dict.fromkeys(names)) if known else None), optional, text


def _table_rows(
    record: FitRecord,
    data: str,
    offset: str | None,
    keep: list[str],
    written: list[str],
    reading: dict[str, Any],
) -> _NewRows:
    is_constant = offset is not None and is_number(offset)
    for_rates = is_constant and record.reading.asks_for_rates(float(str(offset)))
    names, optional, text = _needed_columns(record, for_rates)

    def needed(header: list[str]) -> list[str]:
        present = [name for name in optional if name.casefold() in map(str.casefold, header)]
        predictors = [name for name in header if name not in keep] if names is None else names
        return [*predictors, *present, *keep, *_columns(_given(offset, header))]

    as_written = [] if names is None else [name for name in keep if name not in (*names, *optional)]
    if names == []:
        table = read_beside(data, needed, None, reading)
    else:
        with_na = [name for name in written if name in as_written]
        table = read_columns(data, needed, [*text, *as_written], reading, with_na)
    X, design = table.drop(columns=keep) if names is None else table, record.reading.design
    gaps = table.iloc[:, :0] if names == [] else record.unusable(X)
    if for_rates:
        return _NewRows(X, table[keep], gaps, 0.0)
    shift = _total(offset, _given(offset, table.columns), table)
    lacking = np.zeros(len(table), dtype=bool) if shift is None else np.isnan(shift)
    if design is not None:
        lacking |= np.isnan(design.evaluate.total(design.offsets(table, offset is not None), table))
    return _NewRows(X, table[keep], gaps.assign(**{"the offset": lacking}), shift)


def as_csv(table: pd.DataFrame) -> str:
    """CSV in which no text would be taken for a formula by a spreadsheet."""

    def inert(cell: Any) -> Any:
        is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if is_formula and not is_number(cell) else cell

    def written(column: pd.Series) -> pd.Series:
        if column.dtype.kind in "iufb":
            return column
        # `map` would turn whole numbers with gaps into floats.
        return pd.Series(list(map(inert, column)), column.index, dtype=object)

    cells = table.apply(written)
    return str(cells.rename(columns=inert).to_csv(index=False, lineterminator="\n"))
