"""A search that fits only the ranks that promise well.

One step of IWLS from a fit, on all the axes under its weights, *forecasts* the criterion at every
rank. The forecast is right at the fit's own rank, and less so far from it, where the weights would
differ. So the most promising rank is tried, and the forecast is made again from the best fit so
far, until no untried rank promises to beat it.
"""

import numpy as np
import pandas as pd

from distglm._core.activity import progress
from distglm._core.typing import Indices
from distglm.solvers._criteria import from_sums
from distglm.solvers.axes._fitter import Fitter
from distglm.solvers.axes._iwls import Fit
from distglm.solvers.axes._trials import Trials

#: A safeguard. Ranks that still promise well after so many trials differ by little.
_MOST_TRIALS = 10


def follow_forecasts(
    trials: Trials, fitter: Fitter, low: int, high: int
) -> dict[int, dict[str, float]]:
    """Try some of the ranks from ``low`` to ``high``, and give the last forecasts of them all."""
    rank, ranks, tried = low, np.arange(low, high + 1), []
    for _ in progress(range(_MOST_TRIALS), "Ranks tried", np.inf):
        fit = trials.attempt(rank)
        tried.append(rank)
        if trials.best == rank:
            forecasts = _forecast(trials, fitter, fit, ranks)
        del fit
        actual = {each: trials.score(each) for each in tried}
        promises = _corrected(forecasts[trials.criterion], actual)
        untried = promises[~forecasts["tied"]].drop(tried, errors="ignore")
        bar = np.inf if trials.trial(trials.best).tied else actual[trials.best]
        if not untried.min() < bar:
            break
        rank = int(untried.idxmin())
    forecasts[trials.criterion] = promises
    return {int(rank): row for rank, row in zip(forecasts.index, forecasts.to_dict("records"))}


def _corrected(forecasts: pd.Series, actual: dict[int, float]) -> pd.Series:
    """Each forecast, plus the error that it has at the nearest rank that was tried."""
    tried = np.array(list(actual))
    with np.errstate(invalid="ignore"):
        errors = np.array(list(actual.values())) - forecasts.reindex(tried).to_numpy()
    nearest = np.abs(forecasts.index.to_numpy()[:, None] - tried).argmin(axis=1)
    return forecasts + np.nan_to_num(errors, posinf=np.inf, neginf=0.0)[nearest]


def _forecast(trials: Trials, fitter: Fitter, fit: Fit, ranks: Indices) -> pd.DataFrame:
    """The columns of a search's table, after one step from ``fit`` to each of ``ranks``."""
    axes, coef, information = fitter.widened(fit, ranks[-1] + 1)
    # Very uneven weights can hide the last axes.
    ranks = ranks[ranks <= max(len(axes), ranks[0])]
    sums = fitter.left_out(fit, axes, coef, information, ranks)
    family, n, total = fit.family, fitter.n, fitter.total_weight
    count = family.deviance_count(fitter.total(fit), fit.deviance, n)
    extra = family.n_extra_parameters
    own = len(fit.coef) + extra - fitter.scores(fit)["aic"] / 2
    with np.errstate(all="ignore"):
        # Twice the fall of the log-likelihood; where it has a dispersion, at the best one.
        fall = sums.fitted - fit.deviance
        if not family.has_unit_dispersion:
            size = fit.deviance / family.likelihood_dispersion(fit.deviance, count, total)
            fall = size * np.log(sums.fitted / fit.deviance)
    table = pd.DataFrame(
        [
            from_sums(deviance, likelihood, n, total, rank + 1, extra, rank, count)
            for rank, deviance, likelihood in zip(ranks, sums.fitted, own - fall / 2, strict=True)
        ],
        ranks,
    )
    if trials.criterion == "loo":
        table["loo"] = sums.criterion() / total
    if fitter.with_ocv:
        table["ocv"] = sums.left_out / total
    return table.assign(converged=False, tied=[axes.cuts_tie(rank) for rank in ranks], exact=False)
