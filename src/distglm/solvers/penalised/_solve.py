"""Fitting an additive model: which solvers run, in which order."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from distglm._core.typing import Matrix, Vector
from distglm._linalg.symmetric import Factorisation, Symmetric
from distglm.families import Family
from distglm.families._robust import Loss
from distglm.solvers._criteria import from_sums, pearson_statistic, pooled_pearson
from distglm.solvers._edges import CLOSEST, barrier_path, count_separated, has_edge
from distglm.solvers._rows import Chunk, at_means
from distglm.solvers.penalised._admm import admm
from distglm.solvers.penalised._blurring import stand_in_for, tune_loss
from distglm.solvers.penalised._modes import tune
from distglm.solvers.penalised._newton import Limits, feasible_start, newton
from distglm.solvers.penalised._problem import Problem, State
from distglm.solvers.penalised._wild import with_wild_pulled_in

#: Asked for by name, ADMM does nearly all the work, and the polish only adds digits.
_ADMM_TOLERANCE = 1e-6
#: Otherwise it only finds a start, so it gets few passes over the rows and a loose tolerance.
_HEAD_START_STEPS = 20
_HEAD_START_TOLERANCE = 1e-3
#: The least loss, as a share of the scale, from which to take a width; an exact fit would give 0.
_LEAST_LOSS = 1e-9
#: The most stages of `_sharpen`. Each cuts the width tenfold, so the last is close to rounding.
_STAGES = 14
#: A stage is solved to this share of what the width adds to one row's loss. More digits would be
#: lost in that bias.
_STAGE_SLACK = 0.01
#: `_sharpen` aims at a gain below the first multiple of ``tol``, and accepts the second. Beside
#: other kinks it aims at the second, since rounding error spoils the steps at smaller widths.
_AIMED_GAIN, _ACCEPTED_GAIN = 100, 1e4


@dataclass(frozen=True)
class Plan:
    """The user's choices. ``dispersion`` is None if it is to be estimated."""

    use_admm: bool
    smoothing: str
    dispersion: float | None
    limits: Limits


def solve(problem: Problem, start: State, plan: Plan) -> State:
    """Choose the smoothing, and minimise.

    Newton steps that reach a finite edge of the domain get stuck there, even if the optimum is
    elsewhere. Such a fit is repeated with a barrier at the edge that is weakened in stages.
    """
    if isinstance(start.family, Loss):
        return with_wild_pulled_in(problem, start, partial(_minimise, plan=plan))
    state = _minimise(problem, start, plan)
    if not has_edge(state.family):
        return state
    if state.converged and not problem.on_edge(state.family, state.coef):
        return state
    state = start
    for share in barrier_path(problem.n):
        with_barrier = replace(problem, barrier=2 * problem.scale * share)
        # The gain of a step along the path can be as small as the barrier's strength.
        limits = replace(plan.limits, tol=min(plan.limits.tol, share / 10))
        state = replace(state, expansion=None, converged=False)
        state = _minimise(with_barrier, state, replace(plan, limits=limits))
        if problem.on_edge(state.family, state.coef, CLOSEST):
            break
    return replace(state, expansion=None)


def _minimise(problem: Problem, start: State, plan: Plan) -> State:
    """Newton's method alone if it can and may; otherwise tuning, then ADMM, then a polish."""
    family, limits = start.family, plan.limits
    needs_tuning = problem.is_tuned or family.frozen() is not family
    if problem.excludes_zero and start.split is None:
        start = _made_feasible(problem, start)
    state = start
    if needs_tuning and isinstance(family, Loss):
        state = tune_loss(problem, state, limits, plan.smoothing)
    elif needs_tuning:
        state = tune(problem, state, limits, plan.smoothing, plan.dispersion)
        if not plan.use_admm:
            return state
    if family.is_smooth and not plan.use_admm:
        return newton(problem, state, limits)
    if plan.use_admm:
        state = admm(problem, replace(state, coef=start.coef), limits.max_iter, _ADMM_TOLERANCE)
    elif state.split is None:
        state = admm(problem, state, min(_HEAD_START_STEPS, limits.max_iter), _HEAD_START_TOLERANCE)
    if problem.splitting.size:
        state = _made_feasible(problem, state)
    return newton(problem, state, limits) if family.is_smooth else _sharpen(problem, state, limits)


def _made_feasible(problem: Problem, state: State) -> State:
    soft = softened(problem, state.family, state.coef)
    expansion = problem.expand(soft, state.coef)
    return feasible_start(problem, replace(state, expansion=expansion))


def _width(problem: Problem, family: Family, coef: Vector) -> float:
    """A bandwidth for the residuals: ``mean loss * min(1, (min(q, 20) + log n) / n) ** 0.4``.

    A wider one averages the curvature over more rows, and departs further from the loss.
    """
    loss = max(problem.deviance(family, coef) / 2, _LEAST_LOSS * problem.scale)
    rate = min(1.0, (min(problem.q, 20) + np.log(problem.n)) / problem.n)
    return float(loss / problem.total_weight * rate**0.4)


def softened(problem: Problem, family: Family, coef: Vector) -> Family:
    """The loss, rounded over a density estimate's bandwidth if it has a kink."""
    return family if family.is_smooth else family.softened(_width(problem, family, coef))


def _sharpen(problem: Problem, state: State, limits: Limits) -> State:
    """Minimise a loss with a kink by rounding it less and less; ADMM alone would be slow.

    The rounding is a logarithmic barrier, so this is an interior-point method. The excess in the
    objective falls with the width, so what is left after a stage is about a ninth of its gain.
    """
    family = state.family
    width = _width(problem, family, state.coef)
    mean_weight = problem.total_weight / problem.n
    enough = (_ACCEPTED_GAIN if problem.splitting.size else _AIMED_GAIN) * limits.tol
    objective, earlier = np.inf, None
    for _ in range(_STAGES):
        soft = replace(state, family=family.softened(width), expansion=None)
        slack = _STAGE_SLACK * width * mean_weight
        state = newton(problem, soft, replace(limits, tol=0.0, slack=slack))
        solution = state.coef
        last = objective
        objective = problem.deviance(family, solution) / 2 + problem.penalty(solution, state.lams)
        # While the width is far above the residuals a stage gains nothing, and yet much is left.
        left = max(abs(last - objective), _STAGE_SLACK * width * mean_weight)
        gain = left / problem.magnitude(objective)
        if gain < enough or not state.converged:
            break
        width /= 10
        # Near its end the path is straight, so the next solution can be extrapolated.
        if earlier is not None and not problem.splitting.size:
            state = replace(state, coef=solution + (solution - earlier) / 10)
        earlier = solution
    converged = gain < _ACCEPTED_GAIN * limits.tol
    return replace(state, family=family, coef=solution, expansion=None, converged=bool(converged))


@dataclass(frozen=True)
class Solution:
    """A fit with what inference needs."""

    state: State
    #: The Hessian of half the deviance, (p, p); Fisher's for an exponential family.
    information: Symmetric
    #: ``precision - downdate @ downdateᵀ`` is the information plus the penalties' Hessian.
    precision: Symmetric
    downdate: Matrix | None
    #: See `Problem.has_only_ties`.
    tied: bool
    #: Each coefficient's degrees of freedom.
    freedom: Vector
    objective: float
    scores: dict[str, float]
    pearson: float
    n_separated: int
    #: The family, or for a loss with a kink the smooth one whose curvature gave the information.
    smooth: Family
    on_edge: bool


def _totals(chunk: Chunk, family: Family, state: State, dispersion: float) -> Vector:
    """The log-likelihood, Pearson's statistic and the number of separated rows."""
    response, eta = chunk.response, chunk.eta(state.coef)
    mu = family.link.inverse(eta)
    n_separated = 0
    with np.errstate(all="ignore"):
        likelihood = family.log_likelihood(response, mu, np.float64(dispersion))
    if state.previous is not None and family.includes_ends:
        before = chunk.eta(state.previous)
        n_separated = int(count_separated(response, before, eta, family, state.converged))
    return np.array([likelihood, pearson_statistic(family, response, mu), n_separated])


def _least_pearson(problem: Problem, state: State, likeliest: float) -> float:
    """A floor under Pearson's statistic, where zeros would make tests by it reject too often.

    If most responses are zero it rests on the few largest, and is usually too low. It is still kept
    when it is the greater, since the likeliest dispersion trusts the family's tail.
    """
    family, n = state.family, problem.n
    if family.has_unit_dispersion or not family.is_exponential:
        return 0.0
    if family.is_quasi:
        total = at_means(problem.rows, family, state.coef)
        return pooled_pearson(family, total, n) if problem.random.any() else 0.0
    is_sparse = family.includes_ends and 2 * problem.n_inside(family) < n
    return n * likeliest if is_sparse else 0.0


def describe(problem: Problem, state: State, dispersion: float | None) -> Solution:
    """The degrees of freedom and criteria of a fit.

    The degrees of freedom (p,) are the diagonal of ``(H + P)⁻¹ H``, for the information ``H`` and
    the penalties' Hessian ``P``. That is infinite where a kink is active, so a coefficient at
    zero under a lasso counts for nothing, and tied levels count once.
    """
    family, here = state.family, state.expansion
    smooth = state.stand_in or softened(problem, family, state.coef)
    if isinstance(family, Loss) and problem.smoothers and not problem.is_tuned:
        smooth = stand_in_for(problem, family, state.coef)
    if here is None or not family.is_exponential or not family.is_canonical:
        here = problem.expand(smooth, state.coef, fisher=family.is_exponential)
    assert here is not None
    deviance = here.deviance if smooth is family else problem.deviance(family, state.coef)
    precision, downdate = problem.precision(state, here.hessian)
    freedom = Factorisation(precision, downdate).influence(here.hessian, problem.has_only_ties)
    if not (problem.smoothers or problem.splitting.size or problem.ridges.size):
        freedom = problem.free.astype(np.float64)
    edf = float(freedom.sum())
    n, total = problem.n, problem.total_weight
    count = family.deviance_count(at_means(problem.rows, family, state.coef), deviance, n)
    assumed = dispersion or family.likelihood_dispersion(deviance, count, total)
    likelihood, pearson, n_separated = problem.rows.sum(_totals, family, state, assumed)
    # A dispersion that the user gave is no estimated parameter.
    is_given = dispersion is not None and not family.has_unit_dispersion
    n_extra = family.n_extra_parameters - is_given
    if family.is_binomial and problem.is_tuned and deviance < 2 * np.log(2) * total / n:
        # No row can then be on the wrong side, though the smoothing keeps the curves finite.
        n_separated = n_separated if problem.n_inside(family) else n
    pearson = max(pearson, _least_pearson(problem, state, float(assumed)))
    counted = edf + state.freedom_of_choice
    return Solution(
        state=state,
        information=here.hessian,
        precision=precision,
        downdate=downdate,
        tied=problem.has_only_ties,
        freedom=freedom,
        objective=deviance / 2 + problem.penalty(state.coef, state.lams),
        scores=from_sums(deviance, likelihood, n, total, counted, n_extra, edf, count),
        pearson=pearson,
        n_separated=int(n_separated),
        smooth=smooth,
        on_edge=problem.on_edge(family, state.coef),
    )
