"""Choosing the rank by a criterion: which ranks to try, and what makes the choice doubtful."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize

from distglm._core.activity import progress
from distglm._core.messages import warn
from distglm.exceptions import SelectionWarning, SeparationWarning
from distglm.solvers.axes._fitter import Fitter
from distglm.solvers.axes._forecasts import follow_forecasts
from distglm.solvers.axes._iwls import Fit
from distglm.solvers.axes._trials import Rows, Trials

#: The default range stops here, or at half the rows: near ``n`` every criterion interpolates.
#: Of a Tweedie response only the positive rows count, since the others' means can all run to zero.
_DEFAULT_TOP = 100
#: So few ranks are as soon tried as forecast.
_FEW_RANKS = 8
#: From so many rows on, trying every rank takes minutes.
_MANY_ROWS = 10_000
#: Brent's method cannot interpolate an infinite score, so it is given this one.
_HUGE = 1e100


@dataclass(frozen=True)
class RankSearch:
    """Minimise ``criterion`` over ``bounds``: all the ranks if ``full``, else by Brent's method."""

    criterion: str
    bounds: tuple[int, int] | None
    full: bool

    def run(self, fitter: Fitter) -> tuple[Fit, pd.DataFrame]:
        """The fit at the best rank, and the table of all that were scored."""
        low, high = self.bounds or (1, min(max(fitter.n_informative // 2, 1), _DEFAULT_TOP))
        trials = Trials(self.criterion, fitter, high)
        if low > trials.available > 0:
            raise ValueError(
                f"range_eff_rank starts at {low}, but the distances have rank {trials.available}."
            )
        low, high = min(low, trials.available), min(high, trials.available)
        forecasts: Rows = {}
        if not self.full and high - low >= 4:
            _descend(lambda rank: trials.untied_score(rank, high), low, high)
        elif high - low >= _FEW_RANKS and self._forecasts(fitter):
            forecasts = follow_forecasts(trials, fitter, low, high)
        else:
            for rank in progress(range(low, high + 1), "Ranks"):
                if trials.ends_search(rank):
                    break
        fit = trials.settle()
        _warn_of_range(trials, len(fit.axes), high)
        if self.criterion == "gcv" and len(fit.axes) > low:
            _warn_of_sparse_counts(fitter, fit)
        if self.criterion == "loo" and low < high:
            _warn_if_useless(fitter, fit)
        return fit, _table(forecasts | trials.rows())

    def _forecasts(self, fitter: Fitter) -> bool:
        """Whether to try only the ranks that promise well."""
        if self.criterion == "loo":
            return fitter.n >= _MANY_ROWS or not fitter.has_cheap_trials
        # One of the paper's criteria with a range is how its software is called; and OCV, which
        # every least-squares table shows, needs each rank's leverages.
        return fitter.n >= _MANY_ROWS and self.bounds is None and not fitter.with_ocv


def _descend(score: Callable[[int], float], low: int, high: int) -> None:
    """Visit ranks by Brent's method, then step downhill until no neighbour scores better."""
    found = optimize.minimize_scalar(
        lambda x: min(score(round(x)), _HUGE), bounds=(low, high), options={"xatol": 0.5}
    )
    best, last = round(found.x), None
    while best != last:
        last = best
        best = min(best, max(best - 1, low), min(best + 1, high), key=score)


def _table(rows: Rows) -> pd.DataFrame:
    ranks = sorted(rows)
    columns = {name: np.array([rows[rank][name] for rank in ranks]) for name in rows[ranks[0]]}
    return pd.DataFrame(columns, pd.Index(ranks, name="eff_rank"))


def _warn_of_range(trials: Trials, chosen: int, high: int) -> None:
    name = trials.criterion.upper()
    if chosen == high < trials.available and not trials.trial(high).separated:
        warn(
            f"{name} is best at rank {chosen}, the last one searched, and the distances have "
            "more axes. Widen range_eff_rank.",
            SelectionWarning,
        )
    if trials.criterion != "loo" and (separated := trials.passed_over(chosen)):
        warn(
            f"Rank {min(separated)} was passed over: it gives separation of the "
            f"classes, which {name} cannot tell from a good fit. Consider the default method.",
            SeparationWarning,
        )


def _warn_of_sparse_counts(fitter: Fitter, fit: Fit) -> None:
    """GCV charges an axis twice the mean deviance, and an idle one gains about the dispersion."""
    family = fit.family
    # Classes have their own guard, and a Tweedie likelihood corrects the charge.
    is_count = family.includes_ends and (family.is_quasi or family.has_unit_dispersion)
    if is_count and not family.is_binomial and 2 * fit.deviance < fitter.pearson(fit):
        warn(
            "The counts are so sparse that the deviance understates their noise, and GCV takes "
            "too many axes. Use the default method, or AdaptiveDBGLM.",
            SelectionWarning,
        )


def _warn_if_useless(fitter: Fitter, fit: Fit) -> None:
    """Leaving rows out adds about twice the dispersion to the null deviance."""
    null = fitter.null_deviance(fit.family) + 2 * fitter.null_dispersion(fit.family)
    if fitter.left_out(fit)[0] > null + fitter.null.rounding[0]:
        warn(
            f"Rank {len(fit.axes)} is the best, but it predicts left-out rows no better than their "
            "mean does. These distances may say nothing about the response.",
            SelectionWarning,
        )
