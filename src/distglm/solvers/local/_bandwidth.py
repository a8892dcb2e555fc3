"""Choosing the bandwidth, and with it the rank, of a local model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from distglm._core.typing import Vector
from distglm.geometry._local import LocalRank
from distglm.solvers._criteria import criteria, leave_one_out
from distglm.solvers.local._problem import LocalProblem, Setting

#: The fits and the family's shape alternate at most so often, until the variances change by
#: this share: far less than the shape's sampling error.
_MAX_SHAPE_ROUNDS = 25
_SHAPE_TOLERANCE = 1e-6
#: With fewer residual degrees of freedom, a criterion is the ratio of two rounding errors.
_LEAST_FREEDOM = 1e-6
#: Criteria this close, relatively, are equal but for rounding.
_TIE = 1e-12


@dataclass(frozen=True)
class LocalFit:
    """The fit of every training row at the chosen setting."""

    problem: LocalProblem
    setting: Setting
    outcome: np.ndarray
    scores: dict[str, float]


def _scores(problem: LocalProblem, outcome: np.ndarray, with_ocv: bool) -> dict[str, float]:
    """The criteria, with the trace of the smoother matrix as the number of parameters."""
    family, response = problem.family, problem.response
    mu = family.link.inverse(outcome["eta"] + response.offset)
    trace = outcome["leverage"].sum()
    deviance = max(family.deviance(response, mu), 0.0)
    scores = criteria(family, response, mu, deviance, trace, trace)
    if with_ocv:
        scores["ocv"] = leave_one_out(response, mu, outcome["leverage"])
    if trace > len(mu) - _LEAST_FREEDOM:
        scores.update(dict.fromkeys(set(scores) - {"deviance"}, np.inf))
    return scores


def _left_out_deviance(problem: LocalProblem, outcome: np.ndarray) -> float:
    """The mean deviance of fits that each left out their own row."""
    family, response = problem.family, problem.response
    mu = family.mean_at(problem.bounded(outcome)[0] + response.offset)
    return np.inf if mu is None else family.deviance(response, mu) / response.weights.sum()


def left_out_deviance_above(fit: LocalFit, limit: float, n_jobs: int | None) -> float | None:
    """The mean deviance of rows that are left out of their own fits, if it exceeds ``limit``.

    Leaving out a row of leverage ``h`` and working residual ``r`` moves its linear predictor by
    about ``-r h / (1 - h)``. The refits are spared if that keeps within the limit, except under
    separation, where a row is fitted exactly and has no residual to go by.
    """
    problem, outcome = fit.problem, fit.outcome
    if not outcome["separated"].any():
        link, response = problem.family.link, problem.response
        eta = outcome["eta"] + response.offset
        guess = outcome.copy()
        with np.errstate(all="ignore"):
            residuals = problem.family.working(response, eta, link.inverse(eta))[1]
            guess["eta"] -= residuals * outcome["leverage"] / (1 - outcome["leverage"])
            if _left_out_deviance(problem, guess) <= limit:
                return None
    refits = problem.run(problem.training, [replace(fit.setting, leave_out=True)], n_jobs)[0]
    deviance = _left_out_deviance(problem, refits)
    return deviance if deviance > limit else None


def fit_at(problem: LocalProblem, setting: Setting, n_jobs: int | None, with_ocv: bool) -> LocalFit:
    """Fit every row. If the family estimates a shape parameter, alternate with that estimate."""
    start = problem.family.starting_means(problem.response)
    if None in problem.family.shape_parameters().values():
        problem = replace(problem, family=problem.family.adapted(problem.response, start))
    for _ in range(_MAX_SHAPE_ROUNDS):
        outcome = problem.run(problem.training, [setting], n_jobs)[0]
        mu = problem.family.link.inverse(outcome["eta"] + problem.response.offset)
        adapted = problem.family.adapted(problem.response, mu)
        if np.allclose(adapted.variance(mu), problem.family.variance(mu), _SHAPE_TOLERANCE, atol=0):
            break
        problem = replace(problem, family=adapted)
    else:
        outcome["converged"] = False
    return LocalFit(problem, setting, outcome, _scores(problem, outcome, with_ocv))


def search_bandwidth(
    problem: LocalProblem,
    bandwidths: Vector,
    rules: Sequence[LocalRank],
    criterion: str,
    n_jobs: int | None,
    with_ocv: bool,
) -> tuple[LocalFit, pd.DataFrame]:
    """The fit at the best setting, and every criterion at every setting."""
    settings = [Setting(float(h), rule) for h in bandwidths for rule in rules]
    if problem.family.frozen() is not problem.family or len(settings) == 1:
        # Deviances compare only under one shape: that of a middling bandwidth.
        fit = fit_at(problem, settings[len(settings) // 2], n_jobs, with_ocv)
        problem = fit.problem
    left_out = [replace(s, leave_out=True) for s in settings if criterion == "lcv"]
    # A single setting has been fitted already.
    plain = settings if len(settings) > 1 else []
    wanted = plain + left_out
    outcomes = list(problem.run(problem.training, wanted, n_jobs)) if wanted else []
    ordinary = outcomes[: len(plain)] or [fit.outcome]
    table = pd.DataFrame(
        {**_scores(problem, outcome, with_ocv), "edf": outcome["leverage"].sum()}
        for outcome in ordinary
    )
    if left_out:
        table["lcv"] = [_left_out_deviance(problem, outcome) for outcome in outcomes[len(plain) :]]
    table.index = pd.Index([setting.bandwidth for setting in settings], name="bandwidth")
    if len(rules) > 1:
        name = "eff_rank" if rules[0].rank else "rel_gvar"
        ranks = pd.Index([s.rule.rank or s.rule.share for s in settings], name=name)
        table = table.set_index(ranks, append=True)
    if plain:
        # Among equals, the widest bandwidth and the lowest rank: the smoothest fit.
        values = table[criterion].fillna(np.inf).to_numpy()
        equal = np.flatnonzero(np.isclose(values, values.min(), rtol=_TIE, atol=0))
        best = max((settings[j] for j in equal), key=lambda setting: setting.bandwidth)
        fit = fit_at(problem, best, n_jobs, with_ocv)
    return fit, table
