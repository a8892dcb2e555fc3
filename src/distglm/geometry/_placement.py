"""Gower's add-a-point formula, equation (3) of Boj et al. (2016), as a stored linear map."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial

import numpy as np

from distglm._typing import Matrix, Vector
from distglm.geometry._corrections import Correction
from distglm.geometry._gower import GowerLookup, is_structured
from distglm.metrics import Gower, Metric
from distglm.metrics._base import Rows, row_blocks


@dataclass(frozen=True)
class Placement:
    """Maps new rows to ``features @ matrix + constant``.

    With an ``origin`` the features are the metric's coordinates about it. Otherwise they are
    minus half the squared distances to the training rows, and ``matrix``'s columns sum to zero.
    """

    metric: Metric
    matrix: Matrix
    constant: Vector
    origin: Vector | None = None
    correction: Correction | None = None

    def __call__(self, rows: Rows) -> Matrix:
        return self._product(rows) + self.constant

    def then(self, matrix: Matrix, constant: Vector) -> "Placement":
        """The map followed by an affine one."""
        return replace(
            self, matrix=self.matrix @ matrix, constant=self.constant @ matrix + constant
        )

    @cached_property
    def _product(self) -> Callable[[Rows], Matrix]:
        if self.origin is not None:
            return lambda rows: (rows.points - self.origin) @ self.matrix
        if isinstance(self.metric, Gower) and is_structured(self.metric, self.correction):
            return GowerLookup(self.metric, self.matrix)
        return partial(streamed_product, self.metric, self.correction, self.matrix)

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def streamed_product(
    metric: Metric, correction: Correction | None, matrix: Matrix, rows: Rows
) -> Matrix:
    """``K @ matrix`` for ``rows``, holding only a block of their distances at a time."""
    result = np.empty((len(rows), matrix.shape[1]))
    for block in row_blocks(len(rows), len(matrix) // 4):
        squared = metric._squared(rows[block])
        result[block] = (squared if correction is None else correction(squared)) @ matrix
    result *= -0.5
    return result
