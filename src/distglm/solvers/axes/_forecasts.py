"""A search that fits only the ranks that promise well.

One step of IWLS from a fit, on all the axes under its weights, *forecasts* the criterion at every
rank. The forecast is right at the fit's own rank, and less so far from it, where the weights would
differ. So the search starts from the null model, tries the most promising rank, and forecasts again
the ranks that lie nearest to it, until no untried rank promises to beat the best one.
"""

import numpy as np

from distglm._core.activity import progress
from distglm._core.parallel import threads_over_rows
from distglm._core.typing import Indices
from distglm.solvers._criteria import from_sums
from distglm.solvers.axes._fitter import Fitter
from distglm.solvers.axes._iwls import Fit
from distglm.solvers.axes._trials import Rows, Trials

#: A safeguard. Ranks that still promise well after so many trials differ by little.
_MOST_TRIALS = 10


def follow_forecasts(trials: Trials, fitter: Fitter, low: int, high: int) -> Rows:
    """Try some of the ranks from ``low`` to ``high``, and give the last forecasts of them all."""
    ranks, tried = np.arange(low, high + 1), [0]
    forecasts = _forecast(trials, fitter, fitter.trial(0, trials.family)[0], ranks)
    rank, bar = low, np.inf
    for _ in progress(range(_MOST_TRIALS), "Ranks tried", np.inf):
        promises = {
            each: row[trials.criterion]
            for each, row in forecasts.items()
            if each not in tried and not row["tied"] and row[trials.criterion] < bar
        }
        if promises:
            rank = min(promises, key=promises.__getitem__)
        elif rank in tried:
            break
        nearest = ranks[np.abs(ranks - rank) <= np.abs(ranks[:, None] - tried).min(axis=1)]
        forecasts |= _forecast(trials, fitter, trials.attempt(rank), nearest)
        tried.append(rank)
        bar = np.inf if trials.trial(trials.best).tied else trials.score(trials.best)
    return forecasts


def _forecast(trials: Trials, fitter: Fitter, fit: Fit, ranks: Indices) -> Rows:
    """Rows of a search's table, after one step from ``fit`` to each of ``ranks``."""
    axes, coef, information = fitter.widened(fit, ranks[-1] + 1)
    # Very uneven weights can hide the last axes.
    ranks = ranks[ranks <= max(len(axes), ranks[0])]
    with threads_over_rows():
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
    rows: Rows = {}
    for j, rank in enumerate(ranks.tolist()):
        likelihood = own - fall[j] / 2
        row = from_sums(sums.fitted[j], likelihood, n, total, rank + 1, extra, rank, count)
        if fitter.with_ocv:
            row["ocv"] = sums.left_out[j] / total
        if trials.criterion == "loo":
            row["loo"] = sums.criterion()[j] / total
        rows[rank] = row | {"converged": False, "tied": axes.cuts_tie(rank), "exact": False}
    return rows
