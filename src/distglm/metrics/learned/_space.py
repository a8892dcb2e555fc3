"""A metric taken apart, so that each of its columns or groups can have weights of its own."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from distglm._core.typing import Data, Indices, Matrix
from distglm._data.tables import Columns
from distglm.metrics._base import Encoded, Metric
from distglm.metrics._gower import Gower
from distglm.metrics._numeric import Euclidean, Manhattan
from distglm.metrics._precomputed import Precomputed
from distglm.metrics._sum import WeightedSum
from distglm.metrics.learned._columns import ColumnPart
from distglm.metrics.learned._groups import GroupPart
from distglm.metrics.learned._ways import Ways

#: The metrics that are sums over columns. A subclass, such as `Functional`, is not.
_STYLES = {Gower: "gower", Euclidean: "euclidean", Manhattan: "manhattan"}
#: A group is named by its columns if it has at most so many, and else by its first and last.
_MOST_NAMED = 3


def by_column(metric: Metric) -> bool:
    """Whether each column gets its own weights."""
    return type(metric) in _STYLES


def unusable(metric: Metric, table: pd.DataFrame) -> pd.DataFrame:
    """The missing cells that cannot be measured: only those of groups."""
    whole = [each.unusable(table[names]) for names, each, _ in _groups(metric, table)]
    return pd.concat([table.iloc[:, :0], *whole], axis=1)


def needs_anchors(metric: Metric, table: Data) -> bool:
    """Whether some rows have no coordinates, and must be placed by their distances to others."""
    if isinstance(metric, Precomputed):
        return True
    return not all(isinstance(each, Euclidean) for _, each, _ in _groups(metric, table))


def _groups(metric: Metric, table: pd.DataFrame) -> list[tuple[list[Hashable], Metric, float]]:
    """The groups that are measured whole."""
    if isinstance(metric, WeightedSum):
        return [group for group in metric._specified(table) if type(group[1]) is not Gower]
    return [] if by_column(metric) else [(list(table.columns), metric, 1.0)]


def _parts(metric: Metric, table: pd.DataFrame, anchors: Indices) -> Iterator[tuple[Hashable, Any]]:
    """Each part, or None if it is idle, after the name of the column or group that it is of."""
    if by_column(metric):
        yield from zip(table.columns, _column_parts(metric, table, 1.0), strict=True)
        return
    is_sum = isinstance(metric, WeightedSum)
    for names, each, weight in metric._specified(table) if is_sum else _groups(metric, table):
        if type(each) is Gower:
            found: list[Any] = _column_parts(each, table[names], weight / len(names))
        else:
            found = [GroupPart.of(weight, each.fit(table[names]), anchors)]
        yield from ((_group_name(names), part) for part in found)


def _column_parts(metric: Metric, table: pd.DataFrame, share: float) -> list[ColumnPart | None]:
    plain = ((column, None, 1.0) for _, column in table.items())
    return [
        ColumnPart.of(column, _STYLES[type(metric)], kind, share * weight)
        for column, kind, weight in (metric._declared(table) if type(metric) is Gower else plain)
    ]


def _group_name(names: list[Hashable]) -> Hashable:
    if len(names) <= _MOST_NAMED:
        return names[0] if len(names) == 1 else ", ".join(map(str, names))
    return f"{names[0]} … {names[-1]}"


@dataclass(frozen=True)
class Space:
    """The map from rows to the coordinates of all the parts, side by side."""

    #: The name of the metric that was taken apart, and the columns that it read.
    source: str
    columns: Columns
    parts: tuple[ColumnPart | GroupPart, ...]
    ways: Ways
    #: The names of the columns or groups, and the positions of each one's parts.
    members: dict[Hashable, list[int]]
    #: If rows come as lines of a matrix: what reads them.
    matrix: Precomputed | None

    @classmethod
    def of_table(cls, metric: Metric, table: pd.DataFrame, anchors: Indices) -> Self:
        """``anchors`` are the rows against which a metric without coordinates places the others."""
        parts: list[ColumnPart | GroupPart] = []
        members: dict[Hashable, list[int]] = {}
        for name, part in _parts(metric, table, anchors):
            own = members.setdefault(name, [])
            if part is not None:
                own.append(len(parts))
                parts.append(part)
        ways = _ways(tuple(parts), table, table.iloc[anchors])
        return cls(metric.name, Columns(tuple(table.columns)), tuple(parts), ways, members, None)

    @classmethod
    def of_matrix(cls, metric: Precomputed, anchors: Indices) -> Self:
        """From a fitted matrix, and the positions of the anchors among its rows, in order."""
        part = GroupPart.of(1.0, metric, anchors)
        parts = () if part is None else (part,)
        rows, members = metric.training[anchors], list(range(len(parts)))
        ways = _ways(parts, rows, rows)
        return cls(metric.name, metric.columns, parts, ways, {"distance": members}, metric)

    @property
    def groups(self) -> list[GroupPart]:
        return [part for part in self.parts if isinstance(part, GroupPart)]

    @property
    def width(self) -> int:
        """The number of coordinates."""
        return int(self.ways.stop.max(initial=0))

    def read(self, X: Data, owner: str) -> pd.DataFrame | Encoded:
        """New rows, checked and ready for `encode`."""
        if self.matrix is None:
            return self.columns.select(X, owner)
        return self.matrix.locate(X, owner)

    def encode(self, rows: pd.DataFrame | Encoded) -> Matrix:
        """The coordinates, of shape (m, `width`)."""
        blocks = [part.encode(rows) for part in self.parts]
        return np.hstack([np.empty((len(rows), 0)), *blocks])

    def release(self) -> None:
        """Forget a training matrix."""
        for metric in [self.matrix, *(group.metric for group in self.groups)]:
            if metric is not None:
                metric.release()


def _ways(parts: tuple[ColumnPart | GroupPart, ...], rows: Data, anchors: Data) -> Ways:
    """Scaled on all the rows, unless placing them is costly."""
    is_costly = [isinstance(part, GroupPart) and bool(part.embeddings) for part in parts]
    each = zip(parts, is_costly, strict=True)
    return Ways.of([(part.ways, part.encode(anchors if costly else rows)) for part, costly in each])
