"""Choosing the smoothing under the quantile and Huber losses.

Their curvature is all at residuals near zero, and a flexible fit puts residuals there, which makes
it look precise and so invites more flexibility. The smoothing is therefore chosen under the loss
*blurred* over a window that holds many residuals.

A loss ``l`` acts as a likelihood with the dispersion ``φ = E l′² / E l″``, and ``lam / φ`` is the
prior precision of a curve, which does not depend on the loss. So the blurred loss is multiplied
until it has the sharp one's ``φ``, and its ``lam`` then serves for both.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize, stats

from distglm._core.typing import Vector
from distglm.families._robust import Blurred, Loss, Parabola
from distglm.solvers.penalised._criterion import Criterion
from distglm.solvers.penalised._modes import tune
from distglm.solvers.penalised._newton import Limits
from distglm.solvers.penalised._problem import Problem, State
from distglm.solvers.penalised._smoothing import Tuner
from distglm.solvers.penalised._spread import Spread

#: A fit of a blurred loss serves only to choose the smoothing, and needs fewer digits.
_TOLERANCE = 1e-7
#: The window is set again from each fit's residuals, until it changes by less than this factor.
_SETTLED, _MAX_WINDOWS = 1.2, 8
#: The window never holds more of the rows than this, so that outliers stay outside it.
_WIDEST_SHARE = 0.75
#: The least window, as a share of the mean loss of the null model. An exact fit would give 0.
_LEAST_WINDOW = 1e-6


def tune_loss(problem: Problem, state: State, limits: Limits, name: str) -> State:
    """The state with its smoothing chosen by the criterion ``name``, near the loss's minimum."""
    loss = state.family
    assert isinstance(loss, Loss)
    window = np.inf
    for _ in range(_MAX_WINDOWS):
        spread = _errors(problem, state)
        window, last = _window(problem, loss, spread), window
        if last / _SETTLED < window < last * _SETTLED:
            break
        if window <= loss.bend:
            # Huber's loss is then blurred enough as it is.
            state = replace(state, family=loss, expansion=None, stand_in=None, converged=False)
            return tune(problem, state, limits, name, None)
        stand_in = Parabola(_curvature(problem, loss, spread))
        blurred = _blurred(loss, spread, window, stand_in.curvature)
        state = replace(state, family=blurred, expansion=None, stand_in=stand_in, converged=False)
        state = tune(problem, state, replace(limits, tol=_TOLERANCE), name, None)
    state = _with_dofs_met(problem, state, name)
    return replace(state, family=loss, expansion=None, converged=False)


def stand_in_for(problem: Problem, loss: Loss, coef: Vector) -> Loss:
    """A loss whose curvature serves as the information of a smoothed fit."""
    spread = Spread.of(problem, coef)
    if _window(problem, loss, spread) <= loss.bend:
        return loss
    return Parabola(_curvature(problem, loss, spread))


def dispersion_of(problem: Problem, loss: Loss, coef: Vector) -> float:
    """``φ`` of the sharp loss, for these rows' weights."""
    spread = Spread.of(problem, coef)
    if _window(problem, loss, spread) <= loss.bend:
        slopes, curvatures = loss.derivatives(spread.values, *np.zeros((2, len(spread.values))))
        return spread.mean(spread.weights * slopes**2) / spread.mean(curvatures)
    squares = loss.rise**2 * loss.tau * (1 - loss.tau) * spread.mean(spread.weights)
    return squares / _curvature(problem, loss, spread)


def _errors(problem: Problem, state: State) -> Spread:
    """The residuals, widened by ``√(n / (n - edf))`` if a blurred fit has narrowed them."""
    spread, here = Spread.of(problem, state.coef), state.expansion
    if here is None or not isinstance(state.family, Blurred):
        return spread
    edf = Criterion("reml", problem, state, here).freedom(state.lams).sum()
    return replace(spread, values=spread.values * np.sqrt(problem.n / max(problem.n - edf, 1.0)))


def _least_window(problem: Problem) -> float:
    return _LEAST_WINDOW * problem.scale / problem.total_weight


def _window(problem: Problem, loss: Loss, spread: Spread) -> float:
    """The distance from the kink that holds a share ``((p + log n) / n) ** 0.4`` of the rows.

    That is the rate of Fasiolo et al. (2021). In a sparse tail it makes the window wide. ``p``
    counts every random effect, since each needs rows of its own in the window, and 20 of the rest.
    """
    size = problem.random.sum() + min((~problem.random).sum(), 20)
    share = min(_WIDEST_SHARE, ((size + np.log(problem.n)) / problem.n) ** 0.4)
    return max(spread.radius(spread.quantile(loss.tau), share), _least_window(problem))


def _curvature(problem: Problem, loss: Loss, spread: Spread) -> float:
    """``E l″`` of the sharp loss: the rise in its slope, times the residuals' density there.

    The density is from the spacing of two quantiles, at Hall and Sheather's (1988) bandwidth.
    """
    z, critical = stats.norm.ppf([loss.tau, 0.975])
    half = (critical**2 * 1.5 * stats.norm.pdf(z) ** 2 / (2 * z**2 + 1) / problem.n) ** (1 / 3)
    # The two stay off the ends, where one wild residual would decide.
    half = min(half, loss.tau / 2, (1 - loss.tau) / 2)
    spacing = spread.quantile(loss.tau + half) - spread.quantile(loss.tau - half)
    return float(loss.rise * 2 * half / max(spacing, _least_window(problem)))


def _blurred(loss: Loss, spread: Spread, window: float, curvature: float) -> Blurred:
    """The blurred loss with the dispersion of the sharp one, whose ``E l″`` is ``curvature``."""
    plain, residuals = Blurred(loss.tau, window, 1.0), spread.values

    def derivatives(shift: float) -> tuple[Vector, Vector]:
        eta = np.full(len(residuals), shift)
        return plain.derivatives(residuals, eta, eta)

    reach = window * (1 - np.log(min(loss.tau, 1 - loss.tau)))
    ends = residuals.min() - reach, residuals.max() + reach
    best = optimize.brentq(
        lambda shift: spread.mean(derivatives(shift)[0]), *ends, xtol=window / 1e3
    )
    slopes, curvatures = derivatives(best)
    sharp = loss.rise**2 * loss.tau * (1 - loss.tau) / curvature
    own = spread.mean(slopes**2) / spread.mean(curvatures)
    return Blurred(loss.tau, window, sharp / max(own, _LEAST_WINDOW * window))


def _with_dofs_met(problem: Problem, state: State, name: str) -> State:
    """Each ``dof`` met again, under the information that the fit will report."""
    pairs = list(zip(problem.smoothers, state.lams, strict=True))
    if state.stand_in is None or all(smoother.dof is None for smoother, _ in pairs):
        return state
    fixed = [s if s.dof is not None else replace(s, lam=float(lam), id=None) for s, lam in pairs]
    problem, tuner = replace(problem, smoothers=fixed), Tuner(name, None)
    here = problem.expand(state.stand_in, state.coef)
    assert here is not None
    while not tuner.settled:
        state = tuner.update(problem, state, here)
    return state
