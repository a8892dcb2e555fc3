"""The fit on landmarks at given weights, by passes over all the rows, wherever they are."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from distglm._core.parallel import map_threads
from distglm._core.typing import Matrix
from distglm.families._base import Response
from distglm.solvers._rows import Rows, add
from distglm.solvers.adaptive._basis import (
    Basis,
    blocks,
    information_of,
    normal_equations,
    root_of_covariance,
    times_covariance,
    times_upper,
)
from distglm.solvers.adaptive._likelihood import Likelihood, Working
from distglm.solvers.adaptive._sample import take


@dataclass(frozen=True)
class Pass:
    """What is needed to go through a chunk of rows, which is a pair of predictors and response."""

    basis: Basis
    likelihood: Likelihood
    encode: Callable[[Any], Matrix]

    def over(self, chunk: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        """The sum of ``function(self, raw columns, response, *arguments)`` over blocks of rows."""
        predictors, response = chunk[:2]

        def of_block(rows: slice) -> Any:
            raw = self.basis.raw(self.encode(take(predictors, rows)))
            return function(self, raw, response[rows], *arguments)

        return reduce(add, map(of_block, blocks(len(predictors))))


def fitted(raw: Matrix, dual: Matrix) -> Matrix:
    """``f`` from the coefficients of the raw columns."""
    return np.asarray(raw @ dual.astype(raw.dtype), np.float64)


def _deviance_and_score(
    job: Pass, raw: Matrix, response: Response, dual: Matrix
) -> tuple[Any, Any]:
    f = fitted(raw, dual)
    score = job.likelihood.working(response, f).score.astype(raw.dtype)
    return job.likelihood.deviances(response, f).sum(), np.asarray(raw.T @ score, np.float64)


def _curvature(job: Pass, raw: Matrix, response: Response, dual: Matrix, observed: bool) -> Matrix:
    working = job.likelihood.working(response, fitted(raw, dual), observed)
    return information_of(times_upper(raw, job.basis.whitening), working.precision)


class LandmarkProblem:
    """The penalised deviance at given weights, for `find_mode`, in the features' coefficients."""

    def __init__(self, rows: Rows, job: Pass, whitening: Matrix) -> None:
        self._rows, self._job, self._whitening = rows, job, whitening
        self._visited: list[tuple[Matrix, Matrix]] = []
        self._last: tuple[Matrix, Any] | None = None

    def dual(self, coef: Matrix) -> Matrix:
        """The coefficients of the raw columns."""
        return self._whitening @ coef

    def start(self, points: Matrix, working: Working, inflation: float) -> Matrix:
        """The coefficients of a sample's working model. Its curvature, inflated, is kept."""
        basis = self._job.basis
        parts = map_threads(
            lambda rows: normal_equations(basis.features(points[rows]), working[rows]),
            blocks(len(points)),
        )
        information, pull = reduce(add, parts)
        self.root = root_of_covariance(information * inflation, basis.size)
        return times_covariance(root_of_covariance(information, basis.size), pull)

    def evaluate(self, coef: Matrix) -> tuple[float, Matrix]:
        if self._last is None or self._last[0] is not coef:
            self._last = coef, self._rows.sum(self._job.over, _deviance_and_score, self.dual(coef))
        deviance, score = self._last[1]
        slope = self._whitening.T @ score
        slope[1:] -= coef[1:]
        return float(
            deviance / self._job.likelihood.dispersion + np.square(coef[1:]).sum()
        ) / 2, slope

    def direction(self, coef: Matrix, slope: Matrix) -> tuple[Matrix, float]:
        """The curvature in hand, corrected by the steps since: the recursion of L-BFGS."""
        self._visited.append((coef, slope))
        pairs = [(b[0] - a[0], a[1] - b[1]) for a, b in pairwise(self._visited)]
        pairs = [(move, change) for move, change in pairs if np.vdot(move, change) > 0]
        rest, shares = slope, []
        for move, change in reversed(pairs):
            shares.append(np.vdot(move, rest) / np.vdot(move, change))
            rest = rest - shares[-1] * change
        step = times_covariance(self.root, rest)
        for (move, change), share in zip(pairs, reversed(shares), strict=True):
            step = step + (share - np.vdot(change, step) / np.vdot(move, change)) * move
        return step, float(np.vdot(step, slope))

    def refresh(self, coef: Matrix, observed: bool) -> None:
        information = self._rows.sum(self._job.over, _curvature, self.dual(coef), observed)
        self.root, self._visited = root_of_covariance(information, len(coef)), []
