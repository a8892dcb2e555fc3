"""Choosing the weights: Newton's method on the marginal likelihood of the working response.

Each step solves one working model, and from it moves the weights, the dispersion and the point at
which the likelihood is expanded (Breslow and Clayton's penalised quasi-likelihood, 1993).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from distglm._core.messages import progress
from distglm._core.typing import Matrix, Vector
from distglm.solvers.adaptive import _dispersion
from distglm.solvers.adaptive._evidence import Evidence, Route
from distglm.solvers.adaptive._likelihood import Likelihood, Working
from distglm.solvers.adaptive._prior import Prior, pull_to_centre
from distglm.solvers.adaptive._sample import Drawn

#: The fit has settled if its root mean square move, in standard units, is below this; and so is
#: the change in the log of its precision.
_SETTLED = 0.03
#: Or if the move changes the deviance by less than this, as when every count is zero.
_UNNOTICED = 1e-6
#: The most that one step changes the log of a weight, and a row's fit in standard units.
_LONGEST_STEP, _LONGEST_MOVE = 2.0, 1.0
#: Each overshoot lowers the longest share of Newton's step that is taken again, down to the second.
_CAUTION, _LEAST_DAMPING = 0.85, 0.25
#: A learned dispersion starts at this share of the null model's, and stays above the second: a
#: response without noise would otherwise make the covariance singular.
_FIRST_NOISE, _LEAST_NOISE = 0.3, 1e-7
#: The prior's spread for its log.
_NOISE_DEVIATION = 5.0


@dataclass(frozen=True)
class Learned:
    """Where the search stands."""

    #: The prior's standard variables, and last that of a learned dispersion.
    u: Vector
    likelihood: Likelihood
    f: Matrix
    edf: float = 0.0
    n_steps: int = 0
    converged: bool = False


class Learner:
    """The search on some rows."""

    def __init__(self, prior: Prior, sample: Drawn, null: Likelihood, max_iter: int) -> None:
        self._sample, response = sample, sample.response
        self._prior, self._response, self._null, self._max_iter = prior, response, null, max_iter
        self._learns_noise = _dispersion.is_learned(null.family)
        self._loadings = sparse.block_diag([prior.loadings, [[_NOISE_DEVIATION]]], format="csr")
        self._zero = np.zeros((len(response.y), null.width))
        # The dispersion at which a typical row's noise is one standard unit.
        self._unit_noise = float(null.working(response, self._zero).precision.mean())

    def start(self) -> Learned:
        """At the centre of the prior, and the null model."""
        u, likelihood = np.zeros(self._prior.size + 1), self._null
        if self._learns_noise:
            likelihood = self._with_noise(likelihood, u)
        elif not _dispersion.is_binary(likelihood.family, self._response):
            working = likelihood.working(self._response, self._zero)
            certain = np.zeros((len(self._zero), 1, 1))
            likelihood = _dispersion.from_left_out(
                likelihood, self._sample, working, self._zero, certain
            )
        return Learned(u, likelihood, self._zero)

    def run(self, route: Route, state: Learned, small_gain: float, is_last: bool) -> Learned:
        """Step until the fit has settled, and a step would add little to the log posterior.

        Only the last search charges for complexity. From the start, the charge could switch the
        interactions off before they were found.
        """
        thrift = _dispersion.thrift(self._null.family, self._response) if is_last else 0.0
        damping, ceiling, promised, before = 1.0, 1.0, 0.0, np.zeros(len(state.u))
        for _ in progress(range(self._max_iter), "Learning the distance", np.inf):
            working = state.likelihood.working(self._response, state.f, observed=True)
            variogram = self._prior.variogram(state.u[:-1])
            price = 1 + thrift / np.sqrt(1 + max(state.edf, 0.0))
            evidence = route.evidence(variogram, working, self._prior.loadings, price)
            moved, is_settled = self._moved(state, working, evidence)
            step, slope = self._newton(moved, working, evidence)
            gain = float(step @ slope) / 2
            if gain < small_gain and is_settled:
                return replace(moved, converged=True)
            # A slope that points back along the last step shows that it went too far.
            if slope @ before < -promised / 2:
                damping, ceiling = damping / 2, max(ceiling * _CAUTION, _LEAST_DAMPING)
            else:
                damping = min(ceiling, 1.5 * damping)
            step *= damping * min(
                1.0, _LONGEST_STEP / np.abs(self._loadings @ step).max(initial=1e-300)
            )
            state, before, promised = replace(moved, u=state.u + step), step, float(slope @ step)
            if self._learns_noise:
                state = replace(state, likelihood=self._with_noise(state.likelihood, state.u))
        return replace(state, converged=False)

    def _with_noise(self, likelihood: Likelihood, u: Vector) -> Likelihood:
        share = _LEAST_NOISE + _FIRST_NOISE * np.exp(_NOISE_DEVIATION * u[-1])
        return replace(likelihood, dispersion=float(self._unit_noise * share))

    def _moved(self, state: Learned, working: Working, evidence: Evidence) -> tuple[Learned, bool]:
        """The state at the working model's fit, and whether that changes little."""
        response, likelihood, f = self._response, state.likelihood, evidence.f
        is_settled = True
        if not likelihood.is_quadratic:
            f = likelihood.towards(response, state.f, f, _LONGEST_MOVE)
            move = np.average((f - state.f) ** 2, weights=working.precision)
            is_settled = bool(move < _SETTLED**2 or move * working.precision.sum() < _UNNOTICED)
        if not (self._learns_noise or _dispersion.is_binary(likelihood.family, response)):
            assert evidence.covariances is not None
            likelihood = _dispersion.from_left_out(
                likelihood, self._sample, working, evidence.f, evidence.covariances
            )
            before, after = (
                each.working(response, f).precision.sum() for each in (state.likelihood, likelihood)
            )
            is_settled &= abs(np.log(after / before)) < _SETTLED
        return Learned(state.u, likelihood, f, evidence.edf, state.n_steps + 1), bool(is_settled)

    def _newton(
        self, state: Learned, working: Working, evidence: Evidence
    ) -> tuple[Vector, Vector]:
        """The step in ``u``, and the slope of the log posterior."""
        of_noise, share = 0.0, 0.0
        if self._learns_noise:
            assert evidence.covariances is not None
            likelihood = state.likelihood
            deviance = likelihood.deviances(self._response, state.f).sum() / likelihood.dispersion
            freedom = len(state.f) - working.leverage(evidence.covariances).sum()
            share = 1 - _LEAST_NOISE * self._unit_noise / likelihood.dispersion
            of_noise = share * np.clip(deviance - freedom, -freedom, 10 * freedom) / 2
            # The slope is the deviance's, but the information is of the working residuals.
            squares = np.sum(working.score_at(evidence.f) ** 2 / working.precision)
            share *= np.sqrt(np.clip(deviance / max(squares, 1e-300), 1.0, 4.0))
        gradient = np.append(evidence.gradient, of_noise)
        held = pull_to_centre(state.u)
        slope = self._loadings.T @ gradient - held * state.u
        scales = np.append(np.ones(len(slope) - 1), share * _NOISE_DEVIATION)
        curvature = evidence.information * np.outer(scales, scales) + np.diag(held)
        # The average information leaves out the curvature of the exponential, which is minus the
        # slope. Without it a weight on its way to zero would be stepped far past where it matters.
        bend = sparse.diags_array(np.maximum(-gradient, 0.0))
        curvature += (self._loadings.T @ bend @ self._loadings).toarray()
        try:
            return linalg.cho_solve(linalg.cho_factor(curvature), slope), slope
        except linalg.LinAlgError:
            # Rounding can make the average information indefinite.
            values, vectors = linalg.eigh(curvature)
            return vectors @ (slope @ vectors / np.maximum(np.abs(values), 1.0)), slope
