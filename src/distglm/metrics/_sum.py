"""Several metrics at once, each on its own columns."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from distglm._core.arguments import number
from distglm._core.blocks import row_blocks
from distglm._core.typing import Indices, Matrix
from distglm._data.tables import require_columns
from distglm.metrics._base import Encoded, Metric, TableMetric
from distglm.metrics._names import as_metric
from distglm.metrics._numeric import squared_euclidean
from distglm.metrics._precomputed import Precomputed


@dataclass(frozen=True)
class Parts:
    """The same individuals in each group's own encoding."""

    rows: tuple[Encoded, ...]

    def __getitem__(self, which: slice | Indices) -> "Parts":
        return Parts(tuple(rows[which] for rows in self.rows))


class WeightedSum(TableMetric):
    """A weighted sum of *squared* distances, each over a group of columns.

    Parameters
    ----------
    groups : sequence of (columns, metric) or (columns, metric, weight)
        ``columns`` is a name, a list of names, or a slice of positions or of names. ``metric``
        is anything that a model takes, other than a precomputed matrix. The weight is 1 unless
        given. Columns in no group are not used.
    normalize : bool, default=False
        First divide each group by its mean squared distance in training, so that the weights
        are shares of the variability whatever the groups' units.

    Examples
    --------
    >>> X = pd.DataFrame({"dose": [0.0, 2.0], "name": ["anna", "hanna"]})
    >>> metric = WeightedSum([("dose", "euclidean"), ("name", "levenshtein", 10)])
    >>> metric.fit(X).squared_distances()[0]
    array([ 0., 14.])
    """

    def __init__(self, groups: Sequence[tuple[Any, ...]], normalize: bool = False) -> None:
        self.groups = groups
        self.normalize = normalize

    @property
    def needs_checking(self) -> bool:  # type: ignore[override]
        return any(metric.needs_checking for metric in self.parts)

    @property
    def is_euclidean(self) -> bool:
        return all(metric.is_euclidean for metric in self.parts)

    @property
    def has_coordinates(self) -> bool:
        return all(metric.has_coordinates for metric in self.parts)

    def _specified(self, table: pd.DataFrame) -> list[tuple[list[Hashable], Metric, float]]:
        if not self.groups or not all(map(_is_group, self.groups)):
            raise ValueError(
                "Each of groups must be (columns, metric) or (columns, metric, weight)."
            )
        groups = []
        for columns, metric, *weight in self.groups:
            if isinstance(metric := as_metric(metric), Precomputed):
                raise ValueError("A group needs a metric on columns. Add matrices up yourself.")
            share = number("A group's weight", weight[0] if weight else 1.0)
            groups.append((_named(columns, table), metric, share))
        return groups

    def unusable(self, table: pd.DataFrame) -> pd.DataFrame:
        parts = [metric.unusable(table[names]) for names, metric, _ in self._specified(table)]
        return pd.concat(parts, axis=1)

    def defining_rows(self, table: pd.DataFrame) -> Indices:
        found = [metric.defining_rows(table[names]) for names, metric, _ in self._specified(table)]
        return np.unique(np.concatenate(found))

    def _learn(self, table: pd.DataFrame) -> None:
        self.parts: list[Metric] = []
        self.part_weights: list[float] = []
        for names, metric, weight in self._specified(table):
            self.parts.append(metric.fit(table[names]))
            if self.normalize:
                weight /= _mean_square(metric) or 1.0
            self.part_weights.append(weight)

    def _encode(self, table: pd.DataFrame) -> Parts | Matrix:
        parts = tuple(m.locate(table[list(m.columns.names)]) for m in self.parts)
        if not self.has_coordinates:
            return Parts(parts)
        weighted = zip(self.part_weights, parts, strict=True)
        return np.hstack([weight**0.5 * rows.points for weight, rows in weighted])

    def subset(self, rows: Indices) -> Self:
        part = super().subset(rows)
        part.parts = [metric.subset(rows) for metric in self.parts]
        return part

    def on_points(self, points: Matrix) -> Self:
        whole = super().on_points(points)
        whole.parts = [
            part.on_points(np.zeros_like(part.training.points[:1])) for part in self.parts
        ]
        return whole

    def _between(self, points: Parts | Matrix, others: slice | Indices) -> Matrix:
        if not isinstance(points, Parts):
            return squared_euclidean(points, self.training.points[others])
        terms = zip(self.part_weights, self.parts, points.rows, strict=True)
        return np.asarray(sum(w * metric.squared(rows, others) for w, metric, rows in terms))


def _is_group(given: object) -> bool:
    return isinstance(given, tuple | list) and len(given) in (2, 3)


def _named(columns: Any, table: pd.DataFrame) -> list[Hashable]:
    if isinstance(columns, slice):
        named_ends = [end for end in (columns.start, columns.stop) if isinstance(end, str)]
        require_columns(table, named_ends)
        return list((table.loc if named_ends else table.iloc)[:, columns].columns)
    names = [columns] if isinstance(columns, str | int) else list(columns)
    require_columns(table, names)
    return names


def _mean_square(metric: Metric) -> float:
    rows = metric.training
    if metric.has_coordinates:
        return float(2 * rows.points.var(axis=0).sum())
    # Past a few thousand rows, evenly spaced ones fix a scale well enough.
    sample = rows[:: max(1, len(rows) * len(rows) // 2**25)]
    blocks = row_blocks(len(sample), len(rows))
    return float(sum(metric.squared(sample[b]).sum() for b in blocks) / len(sample) / len(rows))
