"""Principal axes of many neighbourhoods at once, cut from the global geometry.

Arrays lead with one line for each neighbourhood: ``b`` of them, padded to ``m`` members with
rows of weight zero.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distglm._core.typing import Indices, Matrix, Vector
from distglm.geometry._base import TIE
from distglm.geometry._coordinates import WELL_SCALED, Coordinates
from distglm.geometry._iterative import Iterative
from distglm.geometry._kernels import Kernel, SubKernel, kernel_of
from distglm.geometry._routes import uncollapsed
from distglm.geometry._spectrum import NULL
from distglm.metrics import Metric
from distglm.metrics._base import Encoded

#: Neighbourhoods larger than this are solved by products, one at a time.
_LARGEST_DECOMPOSED = 160
#: A neighbourhood's coordinates are quicker than its matrix if they are this few, or if they are
#: no more than the second and a quarter of the rows. Past the third, the whole matrix is too large.
_ALWAYS_FEW = 30
_MOST_COORDINATES = 200
_MOST_ROWS_OF_MATRIX = 1000
#: The relative error of coordinates that have been rotated.
_COORDINATE_ROUNDING = 1e-13
#: How far below one the sum of all the shares of the variability can round.
_ALL_BUT_ROUNDING = 1e-14


@dataclass(frozen=True)
class LocalRank:
    """A fixed ``rank`` if it is positive, and otherwise a ``share`` of the variability."""

    rank: int = 0
    share: float = 1.0

    def cut(self, sizes: Matrix, total: Vector, least: Indices) -> tuple[Indices, np.ndarray]:
        """The ranks, and whether they cut a tie, from falling sizes that are zero if null."""
        existing, lines = (sizes > 0).sum(axis=1), np.arange(len(sizes))
        if self.rank or self.share == 1:
            ranks = np.minimum(self.rank or existing, existing)
        else:
            short = sizes.cumsum(axis=1) < (self.share * (1 - 1e-12) * total)[:, None]
            ranks = np.minimum(np.maximum(short.sum(axis=1) + 1, least), existing)
        last = sizes[lines, np.maximum(ranks - 1, 0)]
        whole_ties = np.minimum((sizes >= last[:, None] * (1 - TIE)).sum(axis=1), existing)
        return (ranks, whole_ties > ranks) if self.rank else (whole_ties, lines < 0)


@dataclass(frozen=True)
class LocalAxes:
    """Scores of the members (b, m, k) and of the targets (b, k), zero past each one's rank."""

    scores: Matrix
    target: Matrix
    ranks: Indices
    shares: Vector
    tied: np.ndarray

    @property
    def complete(self) -> np.ndarray:
        """Whether a neighbourhood keeps all its axes, so that no weights change their span."""
        return np.asarray(self.shares >= 1 - _ALL_BUT_ROUNDING)

    def __getitem__(self, which: np.ndarray) -> "LocalAxes":
        return LocalAxes(*(values[which] for values in vars(self).values()))


class Batch(ABC):
    """The geometries of some neighbourhoods."""

    @abstractmethod
    def axes(self, which: Indices, weights: Matrix, rule: LocalRank, least: Indices) -> LocalAxes:
        """The axes of the neighbourhoods ``which``, under weights whose lines sum to one."""


def _kept(
    rule: LocalRank, sizes: Matrix, total: Vector, least: Indices
) -> tuple[np.ndarray, Indices, Vector, np.ndarray]:
    ranks, tied = rule.cut(sizes, total, least)
    kept = np.arange(ranks.max()) < ranks[:, None]
    held = (sizes[:, : kept.shape[1]] * kept).sum(axis=1)
    return kept, ranks, np.divide(held, total, out=np.ones(len(held)), where=ranks > 0), tied


class _CoordinateBatch(Batch):
    def __init__(self, points: Matrix, members: Indices, targets: Matrix, floor: float) -> None:
        self._points = points[members]
        # About the nearest member, a neighbourhood of duplicates is exactly one point.
        self._targets = targets - self._points[:, 0]
        self._points -= self._points[:, :1].copy()
        self._floor = floor

    def axes(self, which: Indices, weights: Matrix, rule: LocalRank, least: Indices) -> LocalAxes:
        points = self._points if len(which) == len(self._points) else self._points[which]
        centre = weights[:, None, :] @ points
        points = points - centre
        scaled = points * np.sqrt(weights)[:, :, None]
        sizes, vectors = np.linalg.eigh(scaled.transpose(0, 2, 1) @ scaled)
        sizes, vectors = np.maximum(sizes[:, ::-1], 0.0), vectors[:, :, ::-1]
        wanted = rule.cut(sizes + 1e-300, sizes.sum(axis=1), least)[0]
        # Small eigenvalues have lost their digits to the squaring: take singular values.
        rough = sizes[np.arange(len(sizes)), wanted - 1] <= WELL_SCALED * sizes[:, 0]
        if rough.any():
            _, lengths, directions = np.linalg.svd(np.linalg.qr(scaled[rough], mode="r"))
            sizes[rough] = 0.0
            sizes[rough, : lengths.shape[1]] = lengths**2
            vectors[rough] = directions.transpose(0, 2, 1)
        sizes[sizes <= self._floor**2] = 0.0
        kept, *rest = _kept(rule, sizes, sizes.sum(axis=1), least)
        width = kept.shape[1]
        scale = kept / np.sqrt(np.where(kept, sizes[:, :width], 1.0))
        loadings = vectors[:, :, :width] * scale[:, None, :]
        target = (self._targets[which, None] - centre) @ loadings
        return LocalAxes(points @ loadings, target[:, 0], *rest)


class _MatrixBatch(Batch):
    def __init__(self, kernel: Kernel, members: Indices, targets: Matrix) -> None:
        self._matrices = np.stack([kernel.matrix(rows) for rows in members])
        self._targets, self._noise = np.take_along_axis(targets, members, axis=1), kernel.noise

    def axes(self, which: Indices, weights: Matrix, rule: LocalRank, least: Indices) -> LocalAxes:
        gram = self._matrices[which]
        means = (gram @ weights[:, :, None])[:, :, 0]
        target = self._targets[which] - means
        target -= (weights * target).sum(axis=1, keepdims=True)
        gram -= means[:, None, :]
        gram -= (means - (weights * means).sum(axis=1, keepdims=True))[:, :, None]
        root = np.sqrt(weights)[:, :, None]
        values, vectors = np.linalg.eigh(root * gram * root.transpose(0, 2, 1))
        order = np.argsort(-np.abs(values), axis=1, kind="stable")
        values = np.take_along_axis(values, order, axis=1)
        sizes = np.abs(values)
        sizes[sizes <= NULL * sizes[:, :1] + self._noise] = 0.0
        kept, *rest = _kept(rule, sizes, sizes.sum(axis=1), least)
        width = kept.shape[1]
        dual = root * np.take_along_axis(vectors, order[:, None, :width], axis=2)
        dual *= (kept / np.where(kept, values[:, :width], 1.0))[:, None, :]
        return LocalAxes(gram @ dual, (target[:, None, :] @ dual)[:, 0], *rest)


class _ProductBatch(Batch):
    """One large neighbourhood, whose block of axes is carried from step to step."""

    def __init__(self, kernel: Kernel, members: Indices, target: Vector) -> None:
        self._geometry, self._target = Iterative(SubKernel(kernel, members)), target[members]
        self._count = 16

    def axes(self, which: Indices, weights: Matrix, rule: LocalRank, least: Indices) -> LocalAxes:
        total = np.array([self._geometry.total(self._geometry.variability(weights[0]))])
        if rule.rank or rule.share == 1:
            self._count = rule.rank + 1 if rule.rank else self._geometry.dimension
        while True:
            axes = self._geometry.leading(weights[0], self._count)
            sizes = np.append(np.abs(axes.eigenvalues), 0.0)[None]
            _, ranks, shares, tied = _kept(rule, sizes, total, least)
            if ranks[0] < len(axes) or len(axes) < self._count or rule.rank or rule.share == 1:
                break
            self._count *= 2
        self._count, axes = int(ranks[0]) + 4, axes.first(ranks[0])
        # On a `SubKernel` the source's matrix is the dual of the members' own distances.
        assert axes.source is not None
        line = self._target @ axes.source.matrix + axes.source.constant - axes.centre
        return LocalAxes(axes.scores()[None], (line @ axes.loadings)[None], ranks, shares, tied)


@dataclass
class LocalGeometry:
    """Hands out batches. Keeps coordinates if there are few, and never keeps a matrix."""

    metric: Metric
    _kernel: Kernel | None = None

    @cached_property
    def coordinates(self) -> Coordinates | None:
        """The rows' Euclidean coordinates, if neighbourhoods are quickest cut from those."""
        geometry = uncollapsed(self.metric, None)
        self._kernel = geometry.kernel if isinstance(geometry, Iterative) else None
        if not isinstance(geometry, Coordinates) or geometry.signs is not None:
            return None
        few = geometry.dimension <= min(_MOST_COORDINATES, max(geometry.n // 4, _ALWAYS_FEW))
        is_large = self.metric.has_coordinates and geometry.n > _MOST_ROWS_OF_MATRIX
        return geometry if geometry.dimension and (few or is_large) else None

    @cached_property
    def _floor(self) -> float:
        """The length below which a neighbourhood's axis is rounding."""
        assert self.coordinates is not None
        lengths = self.coordinates.points.std(axis=0)
        # Coordinates that came from a matrix carry its rounding, divided by their length.
        return float(_COORDINATE_ROUNDING * lengths.max() + self.coordinates.noise / lengths.min())

    def prepare(self) -> None:
        """Get ready to hand out batches, perhaps to several threads."""
        if self.coordinates is None and self._kernel is None:
            self._kernel = kernel_of(self.metric)

    def release(self) -> None:
        """Forget the matrix, if one was computed."""
        self._kernel = None

    def targets(self, rows: Encoded) -> Matrix:
        """What `batch` needs to know of the rows at which fits are made."""
        if self.coordinates is None:
            return -0.5 * self.metric.squared(rows)
        assert self.coordinates.source is not None
        return self.coordinates.source(rows)

    def batch_size(self, m: int) -> int:
        """How many neighbourhoods of ``m`` members to take at once."""
        if self.coordinates is not None:
            return max(1, 2**19 // (m * (self.coordinates.dimension + 12)))
        return 1 if m > _LARGEST_DECOMPOSED else max(1, 2**17 // m**2)

    def batch(self, members: Indices, targets: Matrix) -> Batch:
        """The geometries of the rows ``members`` (b, m), as seen from ``targets``."""
        if self.coordinates is not None:
            return _CoordinateBatch(self.coordinates.points, members, targets, self._floor)
        assert self._kernel is not None
        if members.shape[1] > _LARGEST_DECOMPOSED:
            return _ProductBatch(self._kernel, members[0], targets[0])
        return _MatrixBatch(self._kernel, members, targets)
