"""Rows on which to judge a model, with the offset, the weights and the exposure that they need."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distglm._core.typing import Data, Indices, Vector
from distglm._data.tables import as_table
from distglm._formula import Evaluator, Factor
from distglm._inputs.design import read_scored
from distglm._inputs.response import RowIndex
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
    #: Each row's place among the ``n_given``, of which a formula may have dropped some.
    positions: Indices
    n_given: int


def held_out(
    record: FitRecord, X: Data, y: Data, weights: Data, offset: Data, exposure: Data = None
) -> HeldOut:
    """Read the arguments of ``score``. An offset or weights that the fit had must be there."""
    inputs = {"y": y, "sample_weight": weights, "offset": offset, "exposure": exposure}
    design = record.reading.design
    if design is None:
        inputs = {key: _values(key, value, X) for key, value in inputs.items()}
        _require_inputs(record, offset is None and record.reading.has_offset, weights)
        positions = None
    else:
        table = record.fitted_table(X)
        is_found = design.named_offset in design.offsets(table, replaced=False)
        _require_inputs(record, offset is None and design.outer_offset and not is_found, weights)
        n_given = len(table)
        sample = read_scored(
            design, table, inputs | {"position": np.arange(n_given)}, record.unusable(table)
        )
        X, inputs = sample.table, sample.inputs
        positions = inputs["position"].iloc[:, 0].to_numpy()
    located, index, shift = record.new_rows(X, inputs["offset"])
    if positions is None:
        n_given = len(index.labels)
        positions = np.arange(n_given)
    weights = index.vector("sample_weight", inputs["sample_weight"], 1.0)
    index.refuse(weights < 0, "sample_weight must not be negative", weights)
    if exposure is not None:
        exposure = index.vector("exposure", inputs["exposure"], 1.0)
    return HeldOut(
        X,
        inputs["y"],
        inputs["offset"],
        located,
        index,
        shift,
        weights,
        exposure,
        positions,
        n_given,
    )


def training_rows(own: RowResults | ClassRows, exposure: Data) -> HeldOut:
    """The fit's own rows in the same form, although they are not located."""
    index, response, n = RowIndex(own.labels), own.response, len(own.labels)
    if isinstance(exposure, str) and own.table is None:
        raise ValueError(f"The model keeps no table in which to find exposure={exposure!r}.")
    if exposure is not None:
        exposure = index.vector("exposure", _values("exposure", exposure, own.table), 1.0)
    shift, weights = response.offset, response.weights
    return HeldOut(
        own.table, response.y, shift, None, index, shift, weights, exposure, np.arange(n), n
    )


def exposure_of(family: Family, response: Response, rows: HeldOut) -> Vector:
    """What the user gave, or else the weight; times ``exp(offset)`` under a log link."""
    if rows.exposure is not None:
        is_empty = (rows.exposure <= 0) & (response.weights > 0)
        rows.index.refuse(is_empty, "exposure must be positive", rows.exposure)
        return rows.exposure
    if family.link.name == "log":
        return np.asarray(response.weights * np.exp(response.offset))
    return response.weights


def _values(argument: str, value: Data, X: Data) -> Data:
    """``value``, or what it gives in ``X`` if it names a column or an expression."""
    if not isinstance(value, str):
        return value
    table = as_table(X)
    return Evaluator()(Factor.named(value, table.columns), table)


def _require_inputs(record: FitRecord, lacks_offset: bool, weights: Data) -> None:
    """Judging without them would give numbers that look right and are not."""
    if lacks_offset:
        raise ValueError(
            "The model was fitted with an offset, but none is given for these rows. Pass offset=, "
            "or offset=0 to say that they have none."
        )
    if weights is None and _was_weighted(record):
        raise ValueError(
            "The model was fitted with weights, but none are given for these rows. Pass "
            "sample_weight=, or sample_weight=1 to say that they all count alike."
        )


def _was_weighted(record: FitRecord) -> bool:
    if record.rows is None:
        return False
    response, used = record.rows.response, record.rows.used
    # Two columns of successes and failures bring their own trials.
    usual = 1.0 if response.trials is None else response.trials[used]
    return bool(np.any(response.weights[used] != usual))
