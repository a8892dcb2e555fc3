"""Fitting an additive model: which solvers run, in which order."""

from dataclasses import dataclass, replace

import numpy as np

from distglm._core.typing import Matrix, Vector
from distglm._linalg.symmetric import Factorisation, Symmetric
from distglm.families import Family
from distglm.solvers._criteria import from_sums, pearson_statistic
from distglm.solvers._edges import barrier_path, count_separated, has_edge
from distglm.solvers._rows import Chunk
from distglm.solvers.penalised._admm import admm
from distglm.solvers.penalised._newton import Limits, feasible_start, newton
from distglm.solvers.penalised._problem import Problem, State
from distglm.solvers.penalised._smoothing import Tuner

#: Asked for by name, ADMM does nearly all the work; otherwise it only starts the polish.
_ADMM_TOLERANCE, _ADMM_HEAD_START = 1e-6, 20


@dataclass(frozen=True)
class Plan:
    """The user's choices. ``dispersion`` is None if it is to be estimated."""

    use_admm: bool
    smoothing: str
    dispersion: float | None
    limits: Limits


def solve(problem: Problem, start: State, plan: Plan) -> State:
    """Choose the smoothing, and minimise.

    Steps that run into a finite edge of the domain jam there, wherever the optimum is. Such a
    fit is made again, along the path of a barrier that keeps it away.
    """
    state = _minimise(problem, start, plan)
    if has_edge(state.family) and (
        not state.converged or problem.on_edge(state.family, state.coef)
    ):
        state = start
        for share in barrier_path(problem.n):
            fenced = replace(problem, barrier=2 * problem.scale * share)
            # The gain of a step along the path can be as small as the barrier's strength.
            tol = min(plan.limits.tol, share / 10)
            state = replace(state, expansion=None, converged=False)
            state = _minimise(fenced, state, replace(plan, limits=replace(plan.limits, tol=tol)))
        state = replace(state, expansion=None)
    return state


def _minimise(problem: Problem, start: State, plan: Plan) -> State:
    family, state = start.family, start
    estimates = problem.is_tuned or family.frozen() is not family
    if problem.excludes_zero and start.split is None:
        state = start = replace(_made_feasible(problem, start), family=family)
    if family.is_smooth and (estimates or not plan.use_admm):
        tuner = Tuner(plan.smoothing, plan.dispersion) if estimates else None
        state = newton(problem, state, plan.limits, tuner)
        if not plan.use_admm:
            return state
    elif estimates:
        # The second round rounds the loss on the scale of the residuals, not of the response.
        for _ in range(2):
            soft = replace(
                state, family=softened(problem, family, state.coef), expansion=None, converged=False
            )
            state = newton(
                problem, soft, replace(plan.limits, tol=1e-6), Tuner(plan.smoothing, None)
            )
        state = replace(state, family=family, expansion=None)
    if plan.use_admm:
        state = admm(
            problem, replace(state, coef=start.coef), plan.limits.max_iter, _ADMM_TOLERANCE
        )
    elif state.split is None:
        state = admm(problem, state, min(_ADMM_HEAD_START, plan.limits.max_iter), 1e-3)
    if problem.splitting.size:
        state = replace(_made_feasible(problem, state), family=state.family)
    if family.is_smooth:
        return newton(problem, state, plan.limits)
    return _sharpen(problem, state, plan.limits)


def _made_feasible(problem: Problem, state: State) -> State:
    soft = softened(problem, state.family, state.coef)
    expansion = problem.expand(soft, state.coef)
    return feasible_start(problem, replace(state, family=soft, expansion=expansion))


def _width(problem: Problem, family: Family, coef: Vector) -> float:
    mean_loss = max(problem.deviance(family, coef) / 2, 1e-9 * problem.scale) / problem.total_weight
    return float(mean_loss * min(1.0, (min(problem.q, 20) + np.log(problem.n)) / problem.n) ** 0.4)


def softened(problem: Problem, family: Family, coef: Vector) -> Family:
    """The loss, rounded over a density estimate's bandwidth if it has a kink."""
    return family if family.is_smooth else family.softened(_width(problem, family, coef))


def _sharpen(problem: Problem, state: State, limits: Limits) -> State:
    """Follow the barrier's path to a loss with a kink, where ADMM alone would crawl."""
    family, width = state.family, _width(problem, state.family, state.coef)
    mean_weight, objective, earlier = problem.total_weight / problem.n, np.inf, None
    # What is left to gain is a ninth of the last gain. Beside other kinks, rounding spoils the
    # steps on a barrier much sharper than this asks for.
    enough = (1e4 if problem.splitting.size else 100) * limits.tol
    for _ in range(14):
        soft = replace(state, family=family.softened(width), expansion=None)
        state = newton(problem, soft, replace(limits, tol=0.0, slack=0.01 * width * mean_weight))
        solution, last = state.coef, objective
        objective = problem.deviance(family, solution) / 2 + problem.penalty(solution, state.lams)
        gain = abs(last - objective) / (objective + 1e-4 * problem.scale)
        if gain < enough or not state.converged:
            break
        width /= 10
        # Near its end the path is straight, so the last stretch foretells the next.
        if earlier is not None and not problem.splitting.size:
            state = replace(state, coef=solution + (solution - earlier) / 10)
        earlier = solution
    converged = gain < 1e4 * limits.tol
    return replace(state, family=family, coef=solution, expansion=None, converged=bool(converged))


@dataclass(frozen=True)
class Solution:
    """A fit with what inference needs: the information, and the same plus the penalties'."""

    state: State
    information: Symmetric
    precision: Symmetric
    downdate: Matrix | None
    tied: bool
    #: Each coefficient's degrees of freedom.
    freedom: Vector
    objective: float
    scores: dict[str, float]
    pearson: float
    n_separated: int
    #: How far a loss with a kink was rounded to give the information.
    width: float
    on_edge: bool


def _totals(chunk: Chunk, family: Family, state: State, dispersion: float) -> Vector:
    response, eta = chunk.response, chunk.eta(state.coef)
    mu, n_separated = family.link.inverse(eta), 0
    with np.errstate(all="ignore"):
        likelihood = family.log_likelihood(response, mu, np.float64(dispersion))
    if state.previous is not None and family.includes_ends:
        before = chunk.eta(state.previous)
        n_separated = int(count_separated(response, before, eta, family, state.converged))
    pearson = pearson_statistic(family, response, mu)
    return np.array([likelihood, pearson, n_separated])


def describe(problem: Problem, state: State, dispersion: float | None) -> Solution:
    """Degrees of freedom and criteria. A kink costs the freedom of whatever it holds fixed."""
    family, here = state.family, state.expansion
    width = 0.0 if family.is_smooth else _width(problem, family, state.coef)
    if here is None or not family.is_exponential or not family.is_canonical:
        here = problem.expand(family.softened(width), state.coef, fisher=family.is_exponential)
    assert here is not None
    deviance = here.deviance if family.is_smooth else problem.deviance(family, state.coef)
    precision, downdate = here.hessian + problem.quadratic(state.lams), None
    if problem.splitting.size and state.split is not None:
        face, downdate = problem.splitting.face(state.split, here.hessian.diagonal)
        precision += face
    tied = problem.has_only_ties
    freedom = Factorisation(precision, downdate).influence(here.hessian, tied)
    if not (problem.smoothers or problem.splitting.size or problem.ridges.size):
        freedom = problem.free.astype(np.float64)
    edf, n, total = float(freedom.sum()), problem.n, problem.total_weight
    likely = dispersion or family.likelihood_dispersion(deviance, n, total)
    likelihood, pearson, n_separated = problem.rows.sum(_totals, family, state, likely)
    n_extra = family.n_extra_parameters - (
        dispersion is not None and not family.has_unit_dispersion
    )
    scores = from_sums(deviance, likelihood, n, total, edf, n_extra, edf)
    objective = deviance / 2 + problem.penalty(state.coef, state.lams)
    return Solution(
        state,
        here.hessian,
        precision,
        downdate,
        tied,
        freedom,
        objective,
        scores,
        pearson,
        int(n_separated),
        width,
        problem.on_edge(family, state.coef),
    )
