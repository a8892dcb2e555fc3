"""A whole metric as a part of the learned distance."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from distglm._core.typing import Indices, Matrix, Vector
from distglm.metrics._base import Encoded, Metric
from distglm.metrics._checks import check_distances
from distglm.metrics._precomputed import Precomputed
from distglm.metrics.learned._ways import BLOCK_ROOT, BLOCK_SQUARE, Way

#: Below this share of the largest, an eigenvalue is taken for the rounding of a zero.
_NULL_EIGENVALUE = 1e-10
#: A row's squared distance from the span of the axes is rounding below this share of the mean.
_IN_SPAN = 1e-7


@dataclass(frozen=True)
class Embedding:
    """Euclidean coordinates from a row's squared distances to some anchors (Gower, 1968).

    Axes of negative eigenvalues are dropped. Those whose eigenvalues are no larger than the most
    negative one would place new rows wildly, so each axis is shrunk by ``λ / (λ + |λ_min|)``.
    """

    #: Each anchor's mean squared distance to the anchors, and the map from inner products.
    means: Vector
    matrix: Matrix
    #: The share of the negative eigenvalues in the sum of all their sizes.
    negative_share: float

    @classmethod
    def of(cls, squared: Matrix) -> "Embedding":
        """From the squared distances between the anchors."""
        means = squared.mean(axis=0)
        gram = (means[:, None] + means - means.mean() - squared) / 2
        values, vectors = linalg.eigh(gram, driver="evd")
        values[np.abs(values) <= _NULL_EIGENVALUE * np.abs(values).max()] = 0.0
        kept, floor = values > 0, -min(values[0], 0.0)
        matrix = vectors[:, kept] * (np.sqrt(values[kept]) / (values[kept] + floor))
        negative = float(-values[values < 0].sum() / (np.abs(values).sum() or 1.0))
        return cls(means, matrix, negative + 0.0)

    @property
    def width(self) -> int:
        return int(self.matrix.shape[1]) + 1

    def __call__(self, squared: Matrix, has_norms: bool = True) -> Matrix:
        """The scores on the axes, and last the distance from their span."""
        own, overall = squared.mean(axis=1), self.means.mean()
        scores = ((own[:, None] + self.means - overall - squared) / 2) @ self.matrix
        beyond = own - overall / 2 - np.vecdot(scores, scores) - _IN_SPAN * overall
        return np.column_stack([scores, np.sqrt(np.maximum(beyond, 0.0)) * has_norms])


@dataclass(frozen=True)
class GroupPart:
    """Two ways from a distance ``d``: ``d²``, the paper's model, and ``d``, which can bend."""

    weight: float
    #: Fitted; its training rows are the anchors.
    metric: Metric
    #: Of ``d²`` and of ``d``; only the first if ``d`` can be had from it, and none if the metric
    #: has coordinates of its own.
    embeddings: tuple[Embedding, ...]
    #: The mean and the spread of such coordinates.
    centre: Vector
    size: float

    @classmethod
    def of(cls, weight: float, metric: Metric, anchors: Indices) -> "GroupPart | None":
        """From a fitted metric. None if it cannot tell its rows apart."""
        if metric.has_coordinates:
            points = metric.training.points
            size = float(np.sqrt(points.var(axis=0).sum()))
            if weight == 0 or not np.ptp(points, axis=0).any():
                return None
            return cls(weight, metric.subset(anchors[:1]), (), points.mean(axis=0), size)
        metric = metric.subset(anchors)
        squared = metric.squared_matrix(metric.training)
        if metric.needs_checking:
            check_distances(squared, metric.training.labels, squared=True)
        if weight == 0 or not squared.max() > 0:
            return None
        embeddings = [Embedding.of(squared)]
        if embeddings[0].negative_share and not _is_gram(metric):
            embeddings.append(Embedding.of(np.sqrt(np.maximum(squared, 0.0))))
        return cls(weight, metric, tuple(embeddings), np.empty(0), 1.0)

    @property
    def ways(self) -> list[Way]:
        first, *second = [each.width for each in self.embeddings] or [len(self.centre)]
        line = Way("line", BLOCK_SQUARE, 0, first)
        if second:
            return [line, Way("curve", BLOCK_SQUARE, first, first + second[0])]
        return [line, Way("curve", BLOCK_ROOT, 0, first)]

    @property
    def hides_new_rows(self) -> bool:
        """Whether new rows may lie off the anchors' span by an amount that cannot be known."""
        return _is_gram(self.metric) and self.embeddings[0].width >= len(self.metric.training)

    def encode(self, rows: pd.DataFrame | Encoded) -> Matrix:
        """From a table with the group's columns, or from rows that the metric has located."""
        if isinstance(rows, pd.DataFrame):
            rows = self.metric.locate(rows[list(self.metric.columns.names)])
        if not self.embeddings:
            return np.asarray((rows.points - self.centre) / self.size)
        squared = self.metric.squared_matrix(rows)
        blocks = [self.embeddings[0](squared, has_norms=not _is_gram(self.metric))]
        blocks += [root(np.sqrt(np.maximum(squared, 0.0))) for root in self.embeddings[1:]]
        sizes = [np.sqrt(embedding.means.mean()) for embedding in self.embeddings]
        return np.hstack([block / size for block, size in zip(blocks, sizes, strict=True)])


def _is_gram(metric: Metric) -> bool:
    """Inner products do not give a new row's own norm."""
    return isinstance(metric, Precomputed) and metric.kind == "gram"
