"""A whole adaptive fit: learn the weights, then fit every row at them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from distglm._core.typing import Matrix, Vector
from distglm.families._base import Response
from distglm.metrics.learned._variogram import Variogram, centred
from distglm.solvers._rows import LocalRows, Rows
from distglm.solvers.adaptive._basis import Basis, feature_covariances, times_upper
from distglm.solvers.adaptive._choice import choose_landmarks
from distglm.solvers.adaptive._copies import Copies
from distglm.solvers.adaptive._exact import ExactProblem, ExactRoute
from distglm.solvers.adaptive._landmarks import LandmarkRoute
from distglm.solvers.adaptive._learning import Learned, Learner
from distglm.solvers.adaptive._likelihood import Likelihood
from distglm.solvers.adaptive._mode import find_mode
from distglm.solvers.adaptive._passes import LandmarkProblem, Pass, fitted
from distglm.solvers.adaptive._posterior import Posterior
from distglm.solvers.adaptive._prior import Prior
from distglm.solvers.adaptive._sample import Drawn

#: The squared distance from the mode, in posterior standard deviations, at which an exact fit ends.
_EXACT_TOLERANCE = 1e-9
#: The same for each coefficient, where a step is a pass over many rows: at which such a fit ends,
#: and at which it is near enough for the curvature to be that of the mode.
_PASS_TOLERANCE, _NEAR = 1e-4, 1e-2
#: The gain in the log of the marginal likelihood below which a search ends. Another draw of
#: landmarks would change it by more than the second.
_EXACT_GAIN, _LANDMARK_GAIN = 0.1, 2.0
#: The same for a first, rough search. Landmarks are chosen under the weights, so this one has half
#: as many, and they are then chosen again.
_FIRST_EXACT_GAIN, _FIRST_LANDMARK_GAIN = 0.3, 20.0


@dataclass(frozen=True)
class RowFits:
    """For some rows: the fit, the fit without each, and the leverage."""

    f: Matrix
    left_out: Matrix
    leverage: Vector

    @classmethod
    def of(
        cls, likelihood: Likelihood, response: Response, f: Matrix, covariances: Matrix
    ) -> "RowFits":
        working = likelihood.working(response, f)
        leverage = np.clip(working.leverage(covariances), 0.0, f.shape[1])
        if likelihood.counts_cases:
            working = working.shared_by(response.weights)
        return cls(f, working.left_out(f, covariances), leverage)

    def of_all(self, copies: Copies) -> "RowFits":
        """Copies are left out together, and share their leverage."""
        shared = self.leverage / np.bincount(copies.which)
        return RowFits(self.f[copies.which], self.left_out[copies.which], shared[copies.which])


@dataclass(frozen=True)
class Fit:
    posterior: Posterior
    #: Chunks that are pairs of `RowFits` and a response.
    rows: Rows
    search: Learned
    converged: bool

    @property
    def likelihood(self) -> Likelihood:
        return self.search.likelihood


@dataclass(frozen=True)
class Many:
    """All the rows, and the sample of them on which the weights are learned."""

    rows: Rows
    #: From a chunk's predictors to their coordinates; and those of the sample.
    encode: Callable[[Any], Matrix]
    points: Matrix
    sample: Drawn
    copies: Copies


def fit_exactly(data: Many, prior: Prior, null: Likelihood, max_iter: int) -> Fit:
    """With every row as an anchor. The sample must be all the rows."""
    copies, everyone = data.copies, data.sample.response
    points, response = data.points[copies.kept], copies.once(everyone)
    learner = Learner(prior, Drawn.whole(response), null, max_iter)
    route = ExactRoute(prior.ways, points)
    search = learner.run(route, learner.start(), _FIRST_EXACT_GAIN, is_last=False)
    search = learner.run(route, search, _EXACT_GAIN, is_last=True)
    del route  # It may hold several n × n arrays.
    posterior, fits, converged = exactly_at(
        prior.variogram(search.u[:-1]), points, response, search
    )
    return Fit(posterior, LocalRows([(fits.of_all(copies), everyone)]), search, converged)


def exactly_at(
    variogram: Variogram, points: Matrix, response: Response, search: Learned
) -> tuple[Posterior, RowFits, bool]:
    """The exact fit at given weights, from where the search left off; and whether it converged."""
    likelihood, gamma = search.likelihood, variogram.between(points, points)
    means = gamma.mean(axis=1)
    problem = ExactProblem(centred(gamma, means), response, likelihood)
    start = problem.start(likelihood.working(response, search.f, observed=True))
    mode = find_mode(problem, start, _EXACT_TOLERANCE)
    if not likelihood.is_quadratic:
        problem.refresh(mode.coef, observed=False)
    fits = RowFits.of(
        likelihood, response, problem.fitted(mode.coef), problem.system.own_covariances()
    )
    coef = Posterior.of_variogram(mode.coef, means)
    return Posterior(variogram, points, coef, problem.precision, None), fits, mode.converged


def fit_by_landmarks(
    data: Many, prior: Prior, null: Likelihood, max_iter: int, sizes: tuple[int, int], seed: int
) -> Fit:
    """``sizes`` are the numbers of landmarks for learning the weights, and for the fit."""
    random, points = np.random.default_rng(seed), data.points

    def landmarks(search: Learned, size: int) -> Matrix:
        weights = search.likelihood.working(data.sample.response, search.f).precision.sum(axis=1)
        variogram = prior.variogram(search.u[:-1])
        return points[choose_landmarks(variogram, points, weights, size, random)]

    learner = Learner(prior, data.sample, null, max_iter)
    search = learner.start()
    route = LandmarkRoute(points, landmarks(search, max(sizes[0] // 2, 2)))
    search = learner.run(route, search, _FIRST_LANDMARK_GAIN, is_last=False)
    route = LandmarkRoute(points, landmarks(search, sizes[0]))
    search = learner.run(route, search, _LANDMARK_GAIN, is_last=True)
    return on_landmarks_at(
        prior.variogram(search.u[:-1]), landmarks(search, sizes[1]), data, search
    )


def on_landmarks_at(variogram: Variogram, landmarks: Matrix, data: Many, search: Learned) -> Fit:
    """The fit of all the rows at given weights, from where the search left off."""
    basis = Basis.of(variogram, landmarks)
    likelihood, inflation = search.likelihood, data.sample.inflation
    working = likelihood.working(data.sample.response, search.f, observed=True)
    job = Pass(basis.for_precision(inflation * working.precision.sum()), likelihood, data.encode)
    problem = LandmarkProblem(data.rows, job, basis.whitening)
    coef = problem.start(data.points, working, inflation)
    # The curvature of all the rows is costly, so it is found once, near the mode.
    near = find_mode(problem, coef, _NEAR * coef.size).coef
    if not (likelihood.is_quadratic and inflation == 1):
        problem.refresh(near, observed=False)
    root, mode = problem.root, find_mode(problem, near, _PASS_TOLERANCE * coef.size)
    dual = problem.dual(mode.coef)
    coef = Posterior.of_variogram(dual, basis.means)
    posterior = Posterior(variogram, landmarks, coef, None, root).usual_on(data.points)
    root = basis.whitening @ root if likelihood.width == 1 else root
    rows = data.rows.map(_row_fits, job, dual, root.astype(job.basis.dtype)).kept()
    return Fit(posterior, rows, search, mode.converged)


def _row_fits(chunk: Any, job: Pass, dual: Matrix, root: Matrix) -> tuple[RowFits, Response]:
    fits, covariances = job.over(chunk, _fit_and_covariance, dual, root)
    found = RowFits.of(job.likelihood, chunk[1], np.vstack(fits), np.concatenate(covariances))
    return found, chunk[1]


def _fit_and_covariance(
    job: Pass, raw: Matrix, _: Response, dual: Matrix, root: Matrix
) -> tuple[list[Matrix], list[Matrix]]:
    """With one linear predictor ``root`` has the whitening in it, which saves a product."""
    features = raw if dual.shape[1] == 1 else times_upper(raw, job.basis.whitening)
    return [fitted(raw, dual)], [feature_covariances(features, root)]
