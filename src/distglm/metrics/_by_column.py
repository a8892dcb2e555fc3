"""How a metric's coordinates relate to the user's columns, where they do."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from distglm._core.typing import Matrix, Vector
from distglm.metrics import _scipy
from distglm.metrics._base import Metric
from distglm.metrics._compositions import Aitchison, Hellinger
from distglm.metrics._functional import Functional
from distglm.metrics._numeric import Euclidean, Pairwise, Tabular
from distglm.metrics._sum import WeightedSum


class NoColumnsError(ValueError, AttributeError):
    """A result by column was asked of a metric that has none. `hasattr` then says False."""


@dataclass(frozen=True)
class ColumnMap:
    """Between ``p`` columns and ``d`` coordinates whose Euclidean distance is the metric's.

    A category counts as one indicator column for each level. The matrices may be sparse.
    """

    #: Each column's label. One that is in several groups of a `WeightedSum` comes once for each.
    labels: list[Hashable]
    #: The training rows' coordinates, (n, d).
    points: Matrix
    #: (p, d): coordinates are ``columns @ from_columns``. None if they are not linear.
    from_columns: Any
    #: (d, p): ``coordinates @ to_compared`` are the columns as the metric compares them, which
    #: may be standardised, transformed or differentiated.
    to_compared: Any
    #: What each compared column's square counts for in the squared distance: 1, or for a curve
    #: the grid's mean step.
    widths: Vector
    #: Which group of a `WeightedSum` each column is in, from 1.
    groups: list[int]

    @property
    def index(self) -> pd.Index:
        """The labels; under their group's number if they would otherwise repeat."""
        labels = pd.Index(self.labels, tupleize_cols=False)
        if labels.is_unique:
            return labels
        return pd.MultiIndex.from_arrays([self.groups, labels], names=["group", None])


def column_map(metric: Metric, what: str) -> ColumnMap:
    """The map of a fitted metric, or an error that says why it has no ``what``."""
    # By exact type, since a subclass may encode its rows in any way.
    if type(metric) is Functional:
        labels, grid = list(metric.columns.names), metric.positions()
        widths = np.full(len(grid), np.ptp(grid) / len(grid))
        maps = metric.from_columns(), metric.to_derivative()
        return ColumnMap(labels, metric.training.points, *maps, widths, [1] * len(grid))
    if type(metric) is Euclidean:
        return _one_for_one(metric)
    if type(metric) is Hellinger or type(metric) is Aitchison:
        return replace(_one_for_one(metric), from_columns=None)
    if type(metric) is Pairwise and (root := _root(metric)) is not None:
        plain = _one_for_one(metric)
        return replace(plain, points=plain.points @ root, from_columns=root)
    if type(metric) is WeightedSum:
        return _of_sum(metric, what)
    cause = (
        "The model was fitted on a matrix of distances, which has no columns of predictors"
        if metric.reads_matrix
        else f"The {metric.name} distance has no coordinates that belong to the columns"
    )
    raise NoColumnsError(
        f"{cause}, so there are no {what}. They need 'euclidean', 'seuclidean', 'mahalanobis', "
        "dg.metrics.Functional or a WeightedSum of these, on the columns themselves."
    )


def expanded_labels(metric: Metric) -> list[Hashable]:
    """All the metric's columns in the user's order, with ``name[level]`` for a category's."""
    levels = _levels(metric)
    return [
        label
        for name in metric.columns.names
        for label in ([f"{name}[{each}]" for each in levels[name]] if name in levels else [name])
    ]


def _levels(metric: Metric) -> dict[Hashable, list[Any]]:
    if isinstance(metric, WeightedSum):
        return {name: each for part in metric.parts for name, each in _levels(part).items()}
    if isinstance(metric, Tabular) and not isinstance(metric, Functional):
        return metric._levels
    return {}


def _one_for_one(metric: Tabular) -> ColumnMap:
    """Each coordinate is a column; but for the indicator of unseen levels, which is never used."""
    labels = [label for label in expanded_labels(metric) if label not in metric._empty]
    is_column: list[bool] = []
    for name in metric.columns.names:
        if name in metric._levels:
            is_column += [True] * len(metric._levels[name]) + [False]
        elif name not in metric._empty:
            is_column.append(True)
    chosen = sparse.csr_array(sparse.identity(len(is_column)))[np.flatnonzero(is_column)]
    size = len(labels)
    return ColumnMap(labels, metric.training.points, chosen, chosen.T, np.ones(size), [1] * size)


def _root(metric: Pairwise) -> Any:
    """The (p, p) ``S`` for which SciPy's distance is ``‖(a - b) S‖``, if there is one."""
    kind, options, points = metric._kind, metric._options, metric.training.points
    if kind is None or _scipy.lacks_scales(kind, options):
        return None
    if kind == "seuclidean":
        return sparse.csr_array(sparse.diags(np.asarray(options["V"], dtype=np.float64) ** -0.5))
    if kind == "euclidean" or (kind == "minkowski" and options.get("p", 2) == 2):
        weights = np.ones(points.shape[1]) if options.get("w") is None else options["w"]
        return sparse.csr_array(sparse.diags(np.sqrt(weights)))
    if (root := metric.whitening()) is None:
        return None
    # Of all the roots, the symmetric one of the standardised columns keeps each coordinate
    # closest to its own column, and owes nothing to the columns' units or order.
    deviations = np.where(np.ptp(points, axis=0) > 0, points.std(axis=0), 1.0)
    vectors, lengths, _ = np.linalg.svd(deviations[:, None] * root)
    return (vectors * lengths) @ vectors.T / deviations[:, None]


def _of_sum(metric: WeightedSum, what: str) -> ColumnMap:
    """The parts' coordinates side by side, each times the root of its weight."""
    parts = [column_map(part, what) for part in metric.parts]
    scaled = list(zip(np.sqrt(metric.part_weights), parts, strict=True))
    points = metric.training.points
    if not metric.has_coordinates:
        points = np.hstack([root * part.points for root, part in scaled])
    from_columns = None
    if all(part.from_columns is not None for part in parts):
        from_columns = _diagonal([root * part.from_columns for root, part in scaled])
    return ColumnMap(
        labels=[label for part in parts for label in part.labels],
        points=points,
        from_columns=from_columns,
        to_compared=_diagonal([part.to_compared for part in parts]),
        widths=np.concatenate([part.widths for part in parts]),
        groups=[number for number, part in enumerate(parts, 1) for _ in part.labels],
    )


def _diagonal(blocks: list[Any]) -> Any:
    return sparse.csr_array(sparse.block_diag([sparse.coo_array(block) for block in blocks]))
