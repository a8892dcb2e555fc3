"""The first step of every fit: arrays, a formula, files or a Dask frame, as one checked record."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from distglm._core.typing import Data, Mask, Matrix, Vector
from distglm._data.sizes import warn_of_extreme_sizes
from distglm._data.tables import contents, is_dask
from distglm._formula import Evaluator, Factor
from distglm._inputs.design import read_sample
from distglm._inputs.names import Names, response_names
from distglm._inputs.predictors import Predictors
from distglm._inputs.reading import Reading
from distglm._inputs.response import RowIndex, read_response, read_responses
from distglm.families import Family
from distglm.families._base import Response

if TYPE_CHECKING:  # Dask is optional.
    from distglm._inputs.partitions import DaskSource


@dataclass(frozen=True)
class Beside:
    """A square matrix, and a table of the same rows in which a formula finds the response."""

    matrix: Data
    table: pd.DataFrame
    formula: str


@dataclass(frozen=True)
class Request:
    """What a user asked to have fitted."""

    X: Data
    #: ``y``, ``sample_weight``, ``offset`` and perhaps ``mustart``: values, or else columns' names.
    inputs: dict[str, Data]
    formula: str | None = None
    #: How the summary shows the request, if not as the estimator.
    call: str | None = None
    #: For a refit: the reading of the fit whose predictors ``X`` already holds.
    like: Reading | None = None
    #: For one of a classifier's binomial models: what the 0 and 1 of ``y`` stand for.
    labels: list[Hashable] | None = None


@dataclass(frozen=True)
class Training:
    """The rows of a fit in memory. Those of weight zero are left out, and then predicted."""

    reading: Reading
    #: The predictors, as a table or a labelled matrix; and as they were given.
    X: Any
    given: Data
    rows: RowIndex
    everyone: Response
    #: Starting means for the `used` rows.
    mustart: Vector | None
    #: The labels of the rows that a formula dropped, if there was one.
    dropped: pd.Index | None
    #: The labels of the columns of ``y``, if it holds several responses and so is (n, q).
    responses: tuple[Hashable, ...] = ()

    @cached_property
    def used(self) -> Mask:
        return self.everyone.weights > 0

    @cached_property
    def response(self) -> Response:
        """Of the `used` rows."""
        return self.everyone if self.used.all() else self.everyone.take(self.used)

    def spread(self, values: np.ndarray, others: Matrix | float = 0.0) -> np.ndarray:
        """Values of the used rows among all rows."""
        if self.used.all():
            return values
        result = np.empty((len(self.used), *values.shape[1:]), values.dtype)
        result[self.used], result[~self.used] = values, others
        return result


AnyTraining: TypeAlias = "Training | DaskSource"


def read(request: Request, family: Family, predictors: Predictors) -> AnyTraining:
    """Evaluate any formula, drop the rows that it cannot use, and check what is left."""
    X, inputs, binomial = request.X, request.inputs, family.is_binomial
    if is_dask(X) and predictors.takes_dask:
        from distglm._inputs.partitions import DaskSource

        return DaskSource(X, request.formula, inputs, family, predictors)
    sample = design = None
    offsets: tuple[Factor, ...] = ()
    if isinstance(X, Beside):
        sample = read_sample(X.formula, X.table, inputs, lambda _, t: t.iloc[:, :0], binomial)
        kept = np.flatnonzero(~X.table.index.isin(sample.dropped))
        X = X.matrix[np.ix_(kept, kept)] if len(sample.dropped) else X.matrix
        offsets = tuple(sample.design.offsets(sample.table, replaced=False))
    elif request.formula is not None:
        sample = read_sample(
            request.formula, predictors.table(X), inputs, predictors.gaps, binomial
        )
        design, X = sample.design, predictors.of_formula(sample.design, sample.table)
    inputs = inputs if sample is None else sample.inputs
    taken, rows, columns = predictors.take(X, design)
    y, weights, offset = map(inputs.get, ("y", "sample_weight", "offset"))
    responses: tuple[Hashable, ...] = ()
    if predictors.takes_responses and _has_several_columns(y):
        y = rows.table("y", y)
        responses = tuple(response_names(None if sample is None else sample.design, y))
        everyone = read_responses(rows, y.set_axis(responses, axis=1), weights, offset)
        labels = None
    else:
        everyone, labels = read_response(family, rows, y, weights, offset)
    if (mustart := inputs.get("mustart")) is not None:
        mustart = rows.vector("mustart", mustart, 0.0)[everyone.weights > 0]
    evaluate = Evaluator() if sample is None else sample.design.evaluate
    held = {}
    if isinstance(taken, pd.DataFrame):
        held = contents(taken)
        warn_of_extreme_sizes(predictors.as_they_stand(taken, design))
    names = Names.of(None if sample is None else sample.design, request.inputs)
    has_offset = bool(everyone.offset.any())
    reading = Reading(columns, held, design, evaluate, labels, has_offset, offsets, names)
    if request.like is not None:
        reading = request.like
    if request.labels is not None:
        reading = replace(reading, labels=request.labels)
    dropped = None if sample is None else sample.dropped
    return Training(reading, taken, X, rows, everyone, mustart, dropped, responses)


def _has_several_columns(y: Data) -> bool:
    shape = y.shape if hasattr(y, "shape") else np.asarray(y, dtype=object).shape
    return len(shape) == 2 and shape[1] > 1
