"""Kernels, neighbourhoods and the default range of bandwidths.

A *target* is a point at which a local model is fitted. Distances here are squared, with one line
for each target.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distglm._core.blocks import row_blocks
from distglm._core.typing import Indices, Matrix, Vector
from distglm.metrics import Metric

#: Each as a function of the squared ratio of distance to bandwidth, in the order in which dbstats
#: numbers them. The normal kernel is relative to the nearest row, so that it cannot underflow.
KERNELS: dict[str, Callable[[Matrix], Matrix]] = {
    "epanechnikov": lambda u2: 1 - u2,
    "biweight": lambda u2: (1 - u2) ** 2,
    "triweight": lambda u2: (1 - u2) ** 3,
    "normal": lambda u2: np.exp(-0.5 * (u2 - u2[:, :1])),
    "triangular": lambda u2: 1 - np.sqrt(u2),
    "uniform": np.ones_like,
}
#: A window is widened just past the last neighbour that it needs, which then has some weight.
_WIDENING = 1.0001
#: The squared ratios at which the normal kernel falls to 1e-16 of the nearest row's weight, where
#: it is cut off, and to 1e-12, the least that a needed neighbour may have.
_NORMAL_REACH, _NORMAL_FLOOR = 74.0, 55.0
#: A bandwidth that is a quantile can equal a distance. Within this share, the row is on the edge.
_ROUNDING = 1e-12
#: Rows coincide if their squared distance is below this share of a typical one: ten digits agree.
_COINCIDENT = 1e-20
#: So many rows bracket each quantile, at levels this far to either side. A wider bracket holds
#: more values in memory, and a narrower one more often misses and needs another pass.
_SAMPLE_ROWS = 1000
_MARGIN = 0.03


@dataclass(frozen=True)
class Window:
    """A kernel, widened wherever fewer than ``least`` rows would have weight."""

    kernel: str
    least: int

    def widths(self, squared: Matrix, bandwidth: float) -> Vector:
        """The squared bandwidth at each target, from its sorted squared distances."""
        needed = squared[:, min(self.least, squared.shape[1]) - 1]
        if self.kernel == "normal":
            return np.maximum(bandwidth**2, (needed - squared[:, 0]) / _NORMAL_FLOOR)
        return np.where(needed <= self._edge * bandwidth**2, bandwidth**2, _WIDENING**2 * needed)

    @property
    def _edge(self) -> float:
        # Only the uniform kernel gives weight to a row on the edge.
        return 1 + _ROUNDING if self.kernel == "uniform" else 1 - _ROUNDING

    def reach(self, nearest: Vector, widths: Vector) -> Vector:
        """The squared distance up to which rows have weight."""
        return nearest + _NORMAL_REACH * widths if self.kernel == "normal" else self._edge * widths

    def weights(self, squared: Matrix, widths: Vector) -> Matrix:
        """``K(δᵢ / h) / Σⱼ K(δⱼ / h)``: equation (14) of Boj et al. (2016).

        ``squared`` holds the sorted ``δ²``, (targets, neighbours), and ``widths`` each ``h²``.
        """
        inside = squared <= self.reach(squared[:, 0], widths)[:, None]
        weights = KERNELS[self.kernel](np.where(inside, squared, squared[:, :1]) / widths[:, None])
        weights *= inside
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def nearest(self, squared: Matrix, bandwidth: float) -> tuple[Indices, Matrix]:
        """The rows that can have weight at ``bandwidth`` or below, and their distances, sorted."""
        least = min(self.least, squared.shape[1])
        closest = np.sort(np.partition(squared, least - 1, axis=1)[:, :least], axis=1)
        reach = self.reach(closest[:, 0], self.widths(closest, bandwidth))
        count = max(least, int((squared <= reach[:, None]).sum(axis=1).max()))
        rows = np.argpartition(squared, count - 1, axis=1)[:, :count]
        squared = np.take_along_axis(squared, rows, axis=1)
        order = np.argsort(squared, axis=1)
        return np.take_along_axis(rows, order, axis=1), np.take_along_axis(squared, order, axis=1)


def distance_quantiles(metric: Metric, levels: list[float]) -> Vector:
    """Roots of quantiles of the squared distances between different rows.

    If so many rows coincide that the first quantile would be zero, their pairs are left out.
    """
    quantiles = _quantiles(metric, levels, -np.inf)
    if quantiles[0] <= _COINCIDENT * quantiles[-1]:
        quantiles = _quantiles(metric, levels, _COINCIDENT * quantiles[-1])
    return np.sqrt(np.where(quantiles > 0, quantiles, 1.0))


def _quantiles(
    metric: Metric, levels: list[float], above: float, margin: float = _MARGIN
) -> Vector:
    """Exact quantiles of the squared distances over ``above``, without holding all ``n² / 2``.

    A sample of rows brackets each quantile. One pass then counts the values below the bracket
    and keeps those inside. If the quantile is not among them, the bracket is widened.
    """
    rows, n = metric.training, len(metric.training)
    chosen = np.random.default_rng(0).permutation(n)[:_SAMPLE_ROWS]
    sample = metric.squared(rows[chosen], chosen)[np.triu_indices(len(chosen), 1)]
    sample = sample[sample > above]
    if n == len(chosen):
        return np.quantile(sample, levels) if len(sample) else np.zeros(len(levels))
    padded = np.r_[-np.inf, sample, np.inf]
    shares = np.clip(np.add.outer(levels, [-margin, margin]), 0, 1)
    brackets = np.quantile(padded, shares, method="nearest")
    total = 0
    below = np.zeros(len(levels), dtype=np.int64)
    near: list[list[Vector]] = [[] for _ in levels]
    for block in row_blocks(n, n):
        squared = metric.squared(rows[block], slice(block.start, n))
        upper_triangle = np.arange(squared.shape[1]) > np.arange(len(squared))[:, None]
        values = squared[upper_triangle & (squared > above)]
        total += len(values)
        for j, (low, high) in enumerate(brackets):
            below[j] += (values < low).sum()
            near[j].append(values[(values >= low) & (values <= high)])
    result = np.zeros(len(levels))
    for j, level in enumerate(levels if total else []):
        values = np.concatenate(near[j])
        position = level * (total - 1) - below[j]
        if not 0 <= position <= len(values) - 1:
            return _quantiles(metric, levels, above, 4 * margin)
        result[j] = np.quantile(values, position / max(len(values) - 1, 1))
    return result
