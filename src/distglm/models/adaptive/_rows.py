"""The rows of an adaptive fit: all of them behind the rows seam, and a sample in memory."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.blocks import chunks_of
from distglm._core.typing import Indices, Vector
from distglm._data.levels import codes, levels_of
from distglm._data.tables import kind_of, numbers
from distglm._inputs.training import AnyTraining, Training
from distglm.families._base import Response
from distglm.metrics import Metric
from distglm.metrics._base import Encoded
from distglm.metrics._precomputed import Precomputed
from distglm.solvers._rows import LocalRows, Rows
from distglm.solvers.adaptive._sample import Drawn, take


@dataclass(frozen=True)
class AllRows:
    """Chunks of predictors, response and a key that seeds their draws."""

    training: AnyTraining
    rows: Rows
    n: int
    #: In memory: where each row stood among those of positive weight; and those of weight zero.
    order: Indices | None
    left_out: Any

    @classmethod
    def of(cls, training: AnyTraining, metric: Metric) -> "AllRows":
        """Rows in memory are sorted, so that neither rounding nor sampling knows their order."""
        if not isinstance(training, Training):
            return cls(
                training, training.rows.map(_keyed, training.predictors), training.n, None, None
            )
        X, used = training.X, training.used
        if isinstance(metric, Precomputed):
            left_out, predictors = metric.fit_kept(X, used), metric.training
        else:
            left_out, predictors = (None, X) if used.all() else (X[~used], X[used])
        order = standard_order(predictors, training.response)
        chunks = [order[rows] for rows in chunks_of(len(order))]
        rows = LocalRows(
            (take(predictors, c), training.response[c], j) for j, c in enumerate(chunks)
        )
        return cls(training, rows, len(order), order, left_out)

    def gathered(self, pieces: list[Any], sample: Drawn) -> tuple[Any, Drawn]:
        """A sample's predictors in one piece, with its response."""
        if isinstance(self.training, Training):
            if isinstance(pieces[0], pd.DataFrame):
                return pd.concat(pieces) if len(pieces) > 1 else pieces[0], sample
            labels = pieces[0].labels.append([piece.labels for piece in pieces[1:]])
            return Encoded(np.concatenate([p.points for p in pieces]), labels), sample
        table = self.training.stacked([piece for piece in pieces if len(piece)])
        order = standard_order(table, sample.response)
        return table.iloc[order], sample[order]


def _keyed(chunk: Any, predictors: Callable[[pd.DataFrame], pd.DataFrame]) -> tuple[Any, ...]:
    table, response = chunk
    return (
        predictors(table),
        response,
        zlib.crc32(response.y, zlib.crc32(repr(table.index[0]).encode())),
    )


def standard_order(predictors: Any, response: Response) -> Indices:
    """By each column in turn, and then by the response. A change of units keeps this order."""
    keys: list[np.ndarray] = [response.y, response.weights, response.offset]
    if isinstance(predictors, pd.DataFrame):
        keys = [*(sortable(column) for _, column in predictors.items()), *keys]
    return np.lexsort(keys[::-1])


def sortable(column: pd.Series) -> Vector | Indices:
    """Numbers that put a column of any kind in order."""
    if kind_of(column) == "numeric":
        return numbers(column, finite=False)
    return codes(column, levels_of(column))
