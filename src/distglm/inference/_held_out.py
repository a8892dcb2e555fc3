"""Rows on which to judge a model, with the offset, the weights and the exposure that they need."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.typing import Data, Indices, Vector
from distglm._data.tables import as_table
from distglm._formula import Evaluator, Factor
from distglm._inputs.design import read_scored
from distglm._inputs.response import RowIndex, read_response
from distglm.families import Family
from distglm.families._base import Response
from distglm.inference._classes import ClassRows
from distglm.inference._record import FitRecord, RowResults


@dataclass(frozen=True)
class HeldOut:
    """The rows that a model can use. ``X`` and ``offset`` are arguments for its ``predict``."""

    X: Data
    y: Data
    offset: Data
    #: As from `FitRecord.new_rows`: ``shift`` is the whole offset.
    located: Any
    index: RowIndex
    shift: Vector
    weights: Vector
    #: The exposure, if the user gave it.
    exposure: Vector | None
    #: Each row's place among those ``given``, of which a formula may have dropped some.
    positions: Indices
    given: RowIndex


def held_out(
    record: FitRecord, X: Data, y: Data, weights: Data, offset: Data, exposure: Data = None
) -> HeldOut:
    """Read the arguments of ``score``. An offset or weights that the fit had must be there."""
    record.reading.refuse_rates(offset)
    return _read(record, X, y, weights, offset, exposure)


def _read(
    record: FitRecord, X: Data, y: Data, weights: Data, offset: Data, exposure: Data
) -> HeldOut:
    inputs = {"y": y, "sample_weight": weights, "offset": offset, "exposure": exposure}
    if (design := record.reading.design) is None:
        _require_offset(offset is not None or not record.reading.has_offset)
        inputs["sample_weight"] = _fitted_weights(record, None) if weights is None else weights
        inputs = {key: values_in(value, X) for key, value in inputs.items()}
    else:
        table = record.fitted_table(X)
        is_named = design.named_offset in design.offsets(table, replaced=False)
        _require_offset(offset is not None or is_named or not design.outer_offset)
        inputs["sample_weight"] = _fitted_weights(record, table) if weights is None else weights
        inputs["position"] = np.arange(len(table))
        sample = read_scored(design, table, inputs, record.unusable(table))
        X, inputs = sample.table, sample.inputs
    located, index, shift = record.new_rows(X, inputs["offset"])
    if design is None:
        given, positions = index, np.arange(len(index.labels))
    else:
        given, positions = RowIndex(table.index), inputs["position"].iloc[:, 0].to_numpy()
    weights = index.vector("sample_weight", inputs["sample_weight"], 1.0)
    index.refuse(weights < 0, "sample_weight must not be negative", weights)
    if exposure is not None:
        exposure = index.vector("exposure", inputs["exposure"], 1.0)
    y, offset = inputs["y"], inputs["offset"]
    return HeldOut(X, y, offset, located, index, shift, weights, exposure, positions, given)


def training_rows(own: RowResults | ClassRows, exposure: Data) -> HeldOut:
    """The fit's own rows in the same form, although they are not located."""
    index, response, n = RowIndex(own.labels), own.response, len(own.labels)
    exposure = own_exposure(index, exposure, own.table)
    shift, weights = response.offset, response.weights
    return HeldOut(
        own.table, response.y, shift, None, index, shift, weights, exposure, np.arange(n), index
    )


def own_exposure(index: RowIndex, exposure: Data, table: pd.DataFrame | None) -> Vector | None:
    """The ``exposure`` argument for rows that a fit brings, with the ``table`` that it keeps."""
    if exposure is None:
        return None
    kept = () if table is None else table.columns
    if isinstance(exposure, str) and not set(Factor.named(exposure, kept).wanted) <= set(kept):
        raise ValueError(
            f"exposure={exposure!r} is not among the predictors, which are all that a model keeps. "
            "Pass the table as X, or the exposures themselves."
        )
    if isinstance(exposure, pd.Series) and len(exposure) > len(index.labels):
        # A column of the data still has the rows that the formula dropped.
        if exposure.index.is_unique and index.labels.isin(exposure.index).all():
            exposure = exposure.loc[index.labels]
    return index.vector("exposure", values_in(exposure, table), 1.0)


def exposed_rows(
    record: FitRecord, X: Data, weights: Data, offset: Data, exposure: Data
) -> tuple[HeldOut, Vector]:
    """Rows that need have no response, or else the fit's own; and their exposures."""
    has_trials = bool(trials_of(record))
    if X is None:
        rows = training_rows(record.per_row, exposure)
    elif exposure is None:
        is_counted = record.rows is not None and record.rows.response.trials is not None
        if is_counted and not has_trials and weights is None:
            raise ValueError("The fit's rows had numbers of trials. Pass those of X as exposure.")
        reader = record if has_trials else _without(record, "response")
        if record.reading.asks_for_rates(offset):
            reader = _without(reader, "offsets")
        rows = _read(reader, X, None, weights, offset, None)
    elif weights is None and offset is None:
        rows = _read(_without(record, "response", "offsets"), X, None, 1, 0, exposure)
    else:
        raise ValueError("exposure takes the place of sample_weight and offset. Give only it.")
    if rows.exposure is not None:
        rows.index.refuse(rows.exposure < 0, "exposure must not be negative", rows.exposure)
        return rows, np.where(rows.weights > 0, rows.exposure, 0.0)
    response = Response(np.zeros(len(rows.shift)), rows.weights, rows.shift)
    if has_trials and X is not None:
        response = read_response(record.family, rows.index, rows.y, rows.weights, rows.shift)[0]
    return rows, exposure_of(record.family, response, rows.index, None)


def trials_of(record: FitRecord) -> tuple[Factor, ...]:
    """The formula's response if it is successes and failures, whose sum is the exposure."""
    sides = () if record.reading.design is None else record.reading.design.formula.response
    is_pair = len(sides) == 2 or any(side.function == "cbind" for side in sides)
    return tuple(sides) if is_pair and record.family.is_binomial else ()


def _without(record: FitRecord, *parts: str) -> FitRecord:
    """The record with a formula that does not look for these parts in new rows."""
    if (design := record.reading.design) is None:
        return record
    emptied: dict[str, Any] = dict.fromkeys(parts, ())
    design = replace(design, formula=replace(design.formula, **emptied))
    return replace(record, reading=replace(record.reading, design=design))


def exposure_of(
    family: Family, response: Response, index: RowIndex, given: Vector | None
) -> Vector:
    """What the user gave, or else the weight; times ``exp(offset)`` under a log link."""
    if given is not None:
        index.refuse((given <= 0) & (response.weights > 0), "exposure must be positive", given)
        return given
    if family.link.name == "log":
        return np.asarray(response.weights * np.exp(response.offset))
    return response.weights


def values_in(value: Data, X: Data) -> Data:
    """``value``, or what it gives in ``X`` if it names a column or an expression."""
    if not isinstance(value, str):
        return value
    table = as_table(X)
    return Evaluator()(Factor.named(value, table.columns), table)


def _require_offset(is_known: bool) -> None:
    """Judging without it would give numbers that look right and are not."""
    if not is_known:
        raise ValueError(
            "The model was fitted with an offset, but none is given for these rows. Pass offset=, "
            "or offset=0 to say that they have none."
        )


def named_weights(record: FitRecord) -> str | None:
    """The column or expression that gave the fit its weights, unless they came as values."""
    return record.names.weights if record.names.weights_are_named else None


def _fitted_weights(record: FitRecord, table: pd.DataFrame | None) -> str | None:
    """`named_weights`, if ``table`` has them. Other weights cannot be guessed."""
    if (text := record.names.weights) is None:
        return None
    if table is not None and named_weights(record):
        if set(Factor.named(text, table.columns).wanted) <= set(table.columns):
            return text
    raise ValueError(
        f"The model was fitted with weights ({text}), but none are given for these rows. Pass "
        "sample_weight=, or sample_weight=1 to say that they all count alike."
    )
