"""A search that fits only the ranks that promise well.

The axes under a fit's weights are orthonormal, so one regression of its working response on all of
them gives what each would take off the deviance: its score statistic, or for an axis that the fit
has, its Wald statistic. That *forecasts* the criterion at every rank, well near the fit's own and
roughly far from it, where the weights would differ. So the search starts from the null model, tries
the most promising rank, and forecasts again the ranks that lie nearest to it, until no untried rank
promises to beat the best one.
"""

import numpy as np

from distglm._core.activity import progress
from distglm._core.typing import Indices, Vector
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
    else:
        # The forecasts have kept on failing, so the safest rank must have its chance.
        trials.trial(low)
    return forecasts


@np.errstate(all="ignore")
def _forecast(trials: Trials, fitter: Fitter, fit: Fit, ranks: Indices) -> Rows:
    """Rows of a search's table for ``ranks``, from ``fit``."""
    family, n, total, own = fit.family, fitter.n, fitter.total_weight, len(fit.axes)
    axes, gains = fitter.gains(fit, max(ranks[-1], own) + 1)
    # Very uneven weights can hide the last axes, which then gain nothing.
    gained = np.cumsum(np.r_[0.0, gains, np.zeros(max(ranks[-1], own))])
    deviances = _deviances(fitter, fit, gained[ranks] - gained[own])
    ratios = np.nan_to_num(deviances / fit.deviance, nan=1.0)

    scores, extra = trials.scores_of(fit), family.n_extra_parameters
    count = family.deviance_count(fitter.total(fit), fit.deviance, n)
    # Twice the fall of the log-likelihood; where it has a dispersion, at the best one.
    falls = deviances - fit.deviance
    if not family.has_unit_dispersion:
        dispersion = family.likelihood_dispersion(fit.deviance, count, total)
        falls = np.divide(fit.deviance, dispersion) * np.log(ratios)
    likelihoods = own + 1 + extra - (scores["aic"] + falls) / 2
    # What leaving rows out adds grows with the mean leverage's odds, and falls with the noise.
    growth = (ranks + 1) / (own + 1) * (n - own) / (n - ranks)
    growth *= np.where(fitter.could_interpolate(ranks), 1.0, np.minimum(ratios, 1.0))

    rows: Rows = {}
    for j, rank in enumerate(ranks.tolist()):
        row = from_sums(deviances[j], likelihoods[j], n, total, rank + 1, extra, rank, count)
        if "loo" in scores:
            row["loo"] = deviances[j] / total + (scores["loo"] - fit.deviance / total) * growth[j]
        rows[rank] = row | {"converged": False, "tied": axes.cuts_tie(rank), "exact": False}
    return rows


def _deviances(fitter: Fitter, fit: Fit, gains: Vector) -> Vector:
    """``fit``'s deviance ``D`` less each gain ``g``, kept between zero and the null deviance.

    A gain can reach Pearson's statistic ``P``, which may far exceed ``D``. So the forecast is
    ``D (1 - g / P)^(P / D)``: about ``D - g`` for a small gain, and just that for least squares.
    """
    pearson = np.float64(fitter.pearson(fit))
    fewer = np.minimum(fit.deviance - gains, max(fitter.null_deviance(fit.family), fit.deviance))
    more = fit.deviance * np.maximum(1 - gains / pearson, 0.0) ** (pearson / fit.deviance)
    return np.where(gains > 0, np.nan_to_num(more), fewer)
