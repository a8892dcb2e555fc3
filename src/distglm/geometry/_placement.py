"""Gower's add-a-point formula, equation (3) of Boj et al. (2016), as a stored linear map."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial

import numpy as np

from distglm._core.blocks import row_blocks
from distglm._core.typing import Matrix, Vector
from distglm.geometry._corrections import Correction
from distglm.geometry._gower import GowerLookup, is_structured
from distglm.metrics import Gower, Metric, WeightedSum
from distglm.metrics._base import Encoded


@dataclass(frozen=True)
class Placement:
    """Maps new rows to ``features @ matrix + constant``.

    With an ``origin`` the features are the metric's coordinates about it. Otherwise they are
    minus half the squared distances to the training rows, and ``matrix``'s columns sum to zero.

    In the second case a new row with squared distances ``δ`` (n,) has, on an axis ``z``, the score
    ``(g - δ)ᵀ D z / (2λ)``, for ``g`` the diagonal of ``G``. So ``matrix`` (n, k) holds the
    columns ``D z / λ``, and ``constant`` (k,) the part in ``g``.
    """

    metric: Metric
    matrix: Matrix
    constant: Vector
    origin: Vector | None = None
    correction: Correction | None = None

    def __call__(self, rows: Encoded) -> Matrix:
        return self._product(rows) + self.constant

    def then(self, matrix: Matrix, constant: Vector) -> "Placement":
        """The same map, followed by ``x ↦ x @ matrix + constant``."""
        constant = self.constant @ matrix + constant
        return replace(self, matrix=self.matrix @ matrix, constant=constant)

    @cached_property
    def _product(self) -> Callable[[Encoded], Matrix]:
        if self.origin is not None:
            return lambda rows: (rows.points - self.origin) @ self.matrix
        return _extension(self.metric, self.correction, self.matrix)

    def __getstate__(self) -> dict[str, object]:
        # Leave out the cached product, which cannot be pickled.
        return {field.name: getattr(self, field.name) for field in fields(self)}


def _extension(
    metric: Metric, correction: Correction | None, matrix: Matrix
) -> Callable[[Encoded], Matrix]:
    """The quickest way to ``K @ matrix`` for new rows."""
    if correction is None and metric.has_coordinates:
        origin = metric.training.points.mean(axis=0)
        points = metric.training.points - origin
        # The new row's own squared norm drops out, because the columns sum to zero.
        slopes = points.T @ matrix
        constant = -0.5 * (points**2).sum(axis=1) @ matrix
        return lambda rows: (rows.points - origin) @ slopes + constant
    if correction is None and isinstance(metric, WeightedSum):
        pairs = zip(metric.part_weights, metric.parts, strict=True)
        parts = [_extension(part, None, weight * matrix) for weight, part in pairs]
        return lambda rows: np.asarray(
            sum(f(r) for f, r in zip(parts, rows.points.rows, strict=True))
        )
    if isinstance(metric, Gower) and _is_looked_up(metric, correction, matrix):
        return GowerLookup(metric, matrix)
    return partial(streamed_product, metric, correction, matrix)


def _is_looked_up(metric: Gower, correction: Correction | None, matrix: Matrix) -> bool:
    """For one column, as in `predict`, a search beats the distances to even a few rows."""
    if matrix.shape[1] == 1:
        return is_structured(metric, correction, fewest_rows=metric.training.points.shape[1])
    return is_structured(metric, correction)


def streamed_product(
    metric: Metric, correction: Correction | None, matrix: Matrix, rows: Encoded
) -> Matrix:
    """``K @ matrix`` for ``rows``, holding only a block of their distances at a time."""
    result = np.empty((len(rows), matrix.shape[1]))
    for block in row_blocks(len(rows), len(matrix)):
        squared = metric.squared(rows[block])
        result[block] = (squared if correction is None else correction(squared)) @ matrix
    result *= -0.5
    return result
