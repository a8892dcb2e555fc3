"""Kernels, neighbourhoods and the default range of bandwidths."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distglm._core.blocks import row_blocks
from distglm._core.typing import Indices, Matrix, Vector
from distglm.metrics import Metric

#: Each as a function of the squared ratio of distance to bandwidth, in the order of R's numbers.
KERNELS: dict[str, Callable[[Matrix], Matrix]] = {
    "epanechnikov": lambda u2: 1 - u2,
    "biweight": lambda u2: (1 - u2) ** 2,
    "triweight": lambda u2: (1 - u2) ** 3,
    "normal": lambda u2: np.exp(-0.5 * (u2 - u2[:, :1])),
    "triangular": lambda u2: 1 - np.sqrt(u2),
    "uniform": np.ones_like,
}
_WIDENING = 1.0001
#: Where the normal kernel falls to 1e-16, and to 1e-12, of the nearest row's weight.
_NORMAL_REACH, _NORMAL_FLOOR = 74.0, 55.0


@dataclass(frozen=True)
class Window:
    """A kernel with its floor on the number of neighbours."""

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
        # A bandwidth that is a quantile lies on the distances; rounding must not decide.
        return 1 + 1e-12 if self.kernel == "uniform" else 1 - 1e-12

    def reach(self, nearest: Vector, widths: Vector) -> Vector:
        """The squared distance up to which rows have weight."""
        return nearest + _NORMAL_REACH * widths if self.kernel == "normal" else self._edge * widths

    def weights(self, squared: Matrix, widths: Vector) -> Matrix:
        """Kernel weights whose lines sum to one: equation (14) of Boj et al."""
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

    If so many rows coincide that one would be zero, their pairs are left out.
    """
    quantiles = _quantiles(metric, levels, -np.inf)
    if quantiles[0] <= 1e-20 * quantiles[-1]:
        quantiles = _quantiles(metric, levels, 1e-20 * quantiles[-1])
    return np.sqrt(np.where(quantiles > 0, quantiles, 1.0))


def _quantiles(metric: Metric, levels: list[float], above: float, margin: float = 0.03) -> Vector:
    """Exact, while holding only the values near where a sample of rows puts each quantile."""
    rows, n = metric.training, len(metric.training)
    chosen = np.random.default_rng(0).permutation(n)[:1000]
    sample = metric.squared(rows[chosen], chosen)[np.triu_indices(len(chosen), 1)]
    sample = sample[sample > above]
    if n == len(chosen):
        return np.quantile(sample, levels) if len(sample) else np.zeros(len(levels))
    padded = np.r_[-np.inf, sample, np.inf]
    shares = np.clip(np.add.outer(levels, [-margin, margin]), 0, 1)
    brackets = np.quantile(padded, shares, method="nearest")
    total, below = 0, np.zeros(len(levels), dtype=np.int64)
    near: list[list[Vector]] = [[] for _ in levels]
    for block in row_blocks(n, n):
        squared = metric.squared(rows[block], slice(block.start, n))
        values = squared[
            (np.arange(squared.shape[1]) > np.arange(len(squared))[:, None]) & (squared > above)
        ]
        total += len(values)
        for j, (low, high) in enumerate(brackets):
            below[j] += (values < low).sum()
            near[j].append(values[(values >= low) & (values <= high)])
    result = np.zeros(len(levels))
    for j, level in enumerate(levels if total else []):
        values, position = np.concatenate(near[j]), level * (total - 1) - below[j]
        if not 0 <= position <= len(values) - 1:
            return _quantiles(metric, levels, above, 4 * margin)
        result[j] = np.quantile(values, position / max(len(values) - 1, 1))
    return result
