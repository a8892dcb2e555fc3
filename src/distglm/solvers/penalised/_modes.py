"""The search for the criterion's lowest minimum.

REML and GCV often have several. A straight line is nearly always one, since the criterion is flat
there; a skewed covariate gives one for its bulk and another for its tail; and correlated terms can
trade places. So once a fit has settled, each smoothing parameter is scanned over its whole range.
The scan is on the quadratic model, which is rough far from the fit, so a valley that it shows is
fitted in earnest before it is believed.

Default terms are not scanned: their splines are on ranks, and their pooling tilts the flats.
"""

from dataclasses import dataclass, replace

import numpy as np

from distglm._core.typing import Matrix, Vector
from distglm.solvers.penalised._criterion import Criterion
from distglm.solvers.penalised._newton import Limits, newton
from distglm.solvers.penalised._problem import Problem, State
from distglm.solvers.penalised._sharing import Sharing
from distglm.solvers.penalised._smoothing import Tuner, log_limits
from distglm.solvers.penalised._uncertainty import freedom_of_choice

#: The scan's spacing in ``log(lam)``. A coefficient goes from free to held over about four.
_SPACING = 1.25
#: The scan stops this far short of each limit, since the criterion is flat or rising beyond.
_MARGINS = (9, 11)
#: Another valley is tried if the scan puts it less than this above the present one, since the other
#: parameters have still to adjust to it.
_PROMISING = 1.5
#: A smaller fall in the criterion is not worth a fit.
_NEGLIGIBLE = 0.005
#: Against endless loops: the most scans, and the most valleys that are fitted after each.
_MAX_SCANS, _MAX_RIVALS = 5, 3
#: A large random effect has one minimum. It is scanned only if it has fewer degrees of freedom.
_VANISHED = 1.0


@dataclass(frozen=True)
class _Tuned:
    """A fit, and the criterion around it if one chose its smoothing."""

    state: State
    criterion: Criterion | None


def tune(
    problem: Problem, start: State, limits: Limits, name: str, dispersion: float | None
) -> State:
    """Minimise, with the smoothing parameters at the lowest minimum found of the criterion."""

    def settle(state: State, keep_start: bool) -> _Tuned:
        tuner = Tuner(name, dispersion, keep_start)
        return _Tuned(newton(problem, state, limits, tuner), tuner.criterion)

    if problem.pooled.any() and start.family.is_exponential and not start.family.is_convex:
        # The first steps can gain little and yet be far from the fit. Smoothing chosen there
        # shrinks everything away, and no scan would bring it back.
        start = replace(newton(problem, start, limits), converged=False)
    best = settle(start, keep_start=False)
    for _ in range(_MAX_SCANS):
        if best.criterion is None or not best.state.converged or problem.pooled.any():
            break
        state = best.state
        # Criteria compare only under one shape of the family.
        frozen = replace(state, family=state.family.frozen(), converged=False)
        fits = (settle(replace(frozen, lams=lams), True) for lams in _rivals(best.criterion, state))
        if (better := next((fit for fit in fits if _beats(fit, best)), None)) is None:
            break
        best = better
        if frozen.family is not state.family:
            best = settle(replace(best.state, family=state.family), keep_start=True)
    if best.criterion is None or name != "reml":
        return best.state
    return replace(best.state, freedom_of_choice=freedom_of_choice(best.criterion, best.state.lams))


def _beats(rival: _Tuned, best: _Tuned) -> bool:
    new, old = rival.criterion, best.criterion
    if new is None or old is None or not (rival.state.converged and rival.state.tuned):
        return False
    # Where curves separate the classes the Laplace approximation fails, and keeps falling.
    is_binomial, edf = rival.state.family.is_binomial, new.freedom(rival.state.lams).sum()
    if is_binomial and new.here.deviance < min(edf, old.here.deviance / 2):
        return False
    if old.problem.splitting.size:
        # Other kinks may be active there, and the criterion's constant depends on which are.
        return old.value(rival.state.lams) < old.value(best.state.lams) - _NEGLIGIBLE
    own = new.count, new.dispersion
    new.count, new.dispersion = old.count, old.dispersion
    gain = old.value(best.state.lams) - new.value(rival.state.lams)
    new.count, new.dispersion = own
    return gain > _NEGLIGIBLE


def _rivals(criterion: Criterion, state: State) -> list[Vector]:
    """The smoothing parameters in other valleys, the most promising first.

    Each parameter is scanned with the earlier ones at their best, so that the first rival has all
    the moves that helped.
    """
    problem, sharing = criterion.problem, Sharing(criterion.problem.smoothers)
    limits = sharing.limits(log_limits(problem, criterion.here.hessian))
    freedom = sharing.summed((problem.shapes > 0) @ criterion.freedom(state.lams))
    is_large = sharing.summed(problem.smooths_levels.astype(np.float64)) > 0
    is_scanned = ~is_large | (freedom < _VANISHED)
    logs = sharing.logs(state.lams)
    least = criterion.value(state.lams)
    found = []
    for j in map(int, np.flatnonzero(is_scanned)):
        trials, own = _line(logs, j, limits)
        values = np.array([criterion.value(sharing.lams(trial, state.lams)) for trial in trials])
        found += [(values[k], trials[k]) for k in _other_valleys(values, own)]
        if values.min() < values[own] - _NEGLIGIBLE:
            logs = trials[values.argmin()]
    found.sort(key=lambda rival: rival[0])
    promising = [logs for value, logs in found if value < least + _PROMISING]
    return [sharing.lams(logs, state.lams) for logs in promising[:_MAX_RIVALS]]


def _line(logs: Vector, j: int, limits: Matrix) -> tuple[Matrix, int]:
    """``logs`` with the ``j``-th running over its range, and which line is ``logs`` itself."""
    grid = np.arange(limits[j, 1] - _MARGINS[1], limits[j, 0] + _MARGINS[0], -_SPACING)[::-1]
    own = int(np.searchsorted(grid, logs[j]))
    trials = np.tile(logs, (len(grid) + 1, 1))
    trials[:, j] = np.insert(grid, own, logs[j])
    return trials, own


def _other_valleys(values: Vector, own: int) -> list[int]:
    """The local minima that are lower than the one at ``own``, or lie beyond a ridge from it."""
    padded = np.r_[np.inf, values, np.inf]
    minima = np.flatnonzero((values < padded[:-2]) & (values <= padded[2:]))
    return [
        k
        for k in map(int, minima)
        if values[min(k, own) : max(k, own) + 1].max() > values[k] + _NEGLIGIBLE
    ]
