"""The residuals of a robust fit as a weighted sample, whose quantiles no wild value can move."""

from dataclasses import dataclass

import numpy as np

from distglm._core.typing import Vector
from distglm.solvers._rows import Chunk
from distglm.solvers.penalised._problem import Problem

#: More residuals than this are thinned, evenly in their order. Only bandwidths depend on them.
_MOST_RESIDUALS = 200_000


@dataclass(frozen=True)
class Spread:
    """Residuals, or a sample of them, with their weights."""

    values: Vector
    weights: Vector

    @classmethod
    def of(cls, problem: Problem, coef: Vector) -> "Spread":
        step = 1 + problem.n // _MOST_RESIDUALS
        values, weights = np.hstack(problem.rows.sum(_thinned, coef, step))
        return cls(values, weights)

    def quantile(self, share: float) -> float:
        """The weighted quantile, with each row's weight centred on its value."""
        order = np.argsort(self.values)
        weights = self.weights[order]
        below = (np.cumsum(weights) - weights / 2) / weights.sum()
        return float(np.interp(share, below, self.values[order]))

    def radius(self, centre: float, share: float) -> float:
        """The distance from ``centre`` within which lies this share of the residuals.

        Ties at the centre are left out, so it is zero only if all the residuals are there.
        """
        distances = np.abs(self.values - centre)
        apart = distances > 0
        return Spread(distances[apart], self.weights[apart]).quantile(share) if apart.any() else 0.0

    def mean(self, values: Vector) -> float:
        return float(np.average(values, weights=self.weights))


def _thinned(chunk: Chunk, coef: Vector, step: int) -> list[np.ndarray]:
    response = chunk.response
    residuals = response.y - chunk.eta(coef)
    order = np.argsort(residuals)
    kept = order[response.weights[order] > 0][step // 2 :: step]
    return [np.array([residuals[kept], response.weights[kept]])]
