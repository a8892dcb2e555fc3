"""Choosing the rank by a criterion, sharing the work between ranks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize

from distglm._core.messages import progress, warn
from distglm.exceptions import SelectionWarning, SeparationWarning
from distglm.solvers.axes._fitter import Fitter
from distglm.solvers.axes._iwls import Fit

_DEFAULT_TOP = 100
#: How many ranks that never settle are worth an exact refit.
_OSCILLATING_REFITS = 3
#: From here on, a hundred exact steps are too dear for a rank that could win only by its swing.
_MANY_ROWS = 100_000


@dataclass(frozen=True)
class _Trial:
    scores: dict[str, float]
    tied: bool
    converged: bool
    #: The share of a binomial response's rows that are separated.
    separation: float
    exact: bool
    #: How far the criterion still swings, where the fit did not converge.
    swing: float

    @property
    def separated(self) -> bool:
        return self.separation > 0.1


@dataclass(frozen=True)
class RankSearch:
    """Minimise ``criterion`` over ``bounds``, at every rank or by Brent's method."""

    criterion: str
    bounds: tuple[int, int] | None
    full: bool

    def run(self, fitter: Fitter) -> tuple[Fit, pd.DataFrame]:
        """The fit at the best rank, and the table of all that were tried."""
        low, high = self.bounds or (1, min(max(fitter.n // 2, 1), _DEFAULT_TOP))
        ranks = _Ranks(self.criterion, fitter, high)
        if low > ranks.available > 0:
            raise ValueError(
                f"range_eff_rank starts at {low}, but the distances have rank {ranks.available}."
            )
        low, high = min(low, ranks.available), min(high, ranks.available)
        if self.full or high - low < 4:
            for rank in progress(range(low, high + 1), "Ranks"):
                if ranks.ends_search(rank):
                    break
        else:
            _descend(lambda rank: ranks.steering(rank, high), low, high)
        fit = ranks.settle()
        ranks.report(len(fit.axes), high)
        return fit, ranks.table()


def _descend(score: Callable[[int], float], low: int, high: int) -> None:
    """Visit ranks until one is no worse than its neighbours."""
    found = optimize.minimize_scalar(
        lambda x: min(score(round(x)), 1e100), bounds=(low, high), options={"xatol": 0.5}
    )
    best, last = round(found.x), None
    while best != last:
        last, best = best, min(best, max(best - 1, low), min(best + 1, high), key=score)


class _Ranks:
    """The fits of one search."""

    def __init__(self, criterion: str, fitter: Fitter, top: int) -> None:
        self._criterion, self._fitter, self._family = criterion, fitter, fitter.family
        self._trials: dict[int, _Trial] = {}
        self.available = fitter.prepare(top)
        if criterion == "gcv" and self._family.frozen() is not self._family:
            # Deviances compare only under one shape: as for Mallows's Cp, the largest model's.
            self._family = fitter.trial(top, self._family)[0].family.frozen()

    def _record(self, rank: int, fit: Fit, exact: bool) -> _Trial:
        scores = self._fitter.scores(fit)
        separated = fit.n_separated / self._fitter.n * (fit.family.is_binomial)
        swing = fit.swing / (fit.deviance or 1.0) * self._fitter.n * self._unit(scores)
        self._trials[rank] = _Trial(
            scores, fit.tied, fit.converged and not fit.held, separated, exact, swing
        )
        return self._trials[rank]

    def _unit(self, scores: dict[str, float]) -> float:
        """What the criterion gains when the deviance grows by one row's share."""
        if self._criterion in ("gcv", "ocv"):
            return scores[self._criterion] / self._fitter.n
        total = (
            scores["deviance"] if self._family.has_unit_dispersion else self._fitter.total_weight
        )
        return max(float(total) / self._fitter.n, 1.0)

    def trial(self, rank: int) -> _Trial:
        """The criteria at ``rank``."""
        if rank not in self._trials:
            self._record(rank, *self._fitter.trial(rank, self._family))
        return self._trials[rank]

    def ends_search(self, rank: int) -> bool:
        """Whether ``rank`` leaves nothing for a higher one to explain."""
        trial = self.trial(rank)
        return not trial.tied and (
            trial.separation == 1
            or trial.scores["deviance"] <= 1e-22 * self._fitter.null.null.deviance[0]
        )

    def steering(self, rank: int, high: int) -> float:
        """The criterion at the first untied rank from ``rank`` on."""
        while self.trial(rank).tied and rank < high:
            rank += 1
        return np.inf if self.trial(rank).separated else self._score(rank)

    def _score(self, rank: int) -> float:
        score = self._trials[rank].scores[self._criterion]
        # A fit that cycles is not to win on a lucky last step.
        return np.inf if np.isnan(score) else score + self._trials[rank].swing

    def _candidates(self) -> list[int]:
        """The ranks that may be chosen, best first."""
        ranks = sorted(self._trials)
        ranks = [rank for rank in ranks if not self._trials[rank].tied] or ranks
        # Enough axes separate any classes, and then GCV is zero. Believe it only if it pays
        # for its parameters, by BIC's measure.
        price = np.log(self._fitter.n)
        frugal = min(ranks, key=lambda rank: self._trials[rank].scores["deviance"] + price * rank)
        sound = [rank for rank in ranks if rank == frugal or not self._trials[rank].separated]
        return sorted(sound, key=self._score)

    def settle(self) -> Fit:
        """Refit exactly, from the user's start, every rank that could be the best."""
        # A twentieth of what one parameter costs, until the screen's real error has been seen.
        margin = 0.1 * self._unit(self._trials[self._candidates()[0]].scores)
        refitted: set[int] = set()
        kept = None
        while True:
            best, *others = self._candidates()
            doubtful = [
                rank
                for rank in others
                if not self._trials[rank].exact
                and self._score(rank) - 3 * self._trials[rank].swing <= self._score(best) + margin
            ]
            oscillating = sum(not self._trials[rank].converged for rank in refitted)
            if oscillating >= _OSCILLATING_REFITS:
                best = next((rank for rank in (best, *others) if rank in refitted), best)
            if oscillating >= _OSCILLATING_REFITS or self._fitter.n >= _MANY_ROWS:
                doubtful = [rank for rank in doubtful if self._trials[rank].converged]
            if best in refitted and not doubtful:
                break
            rank = doubtful[0] if best in refitted else best
            before, old = self._score(rank), self._trials[rank]
            fit = self._fitter.at_rank(rank, self._family)
            trial = self._record(rank, fit, exact=True)
            refitted.add(rank)
            if old.converged and trial.converged and not trial.separated:
                margin = max(margin, 5 * abs(self._score(rank) - before))
            kept = fit if rank == self._candidates()[0] else kept
            del fit
        if kept is None or len(kept.axes) != best or self._family is not self._fitter.family:
            kept = self._fitter.at_rank(best, self._fitter.family)
        return kept

    def report(self, chosen: int, high: int) -> None:
        """Warn of whatever makes the choice doubtful."""
        name = self._criterion.upper()
        if chosen == high < self.available and not self._trials[high].separated:
            warn(
                f"{name} is best at rank {chosen}, the last one searched, and the distances have "
                "more axes. Widen range_eff_rank.",
                SelectionWarning,
            )
        criterion = self._criterion
        best = self._trials[chosen].scores[criterion] if chosen in self._trials else -np.inf
        better = {
            k: t for k, t in self._trials.items() if not t.tied and t.scores[criterion] < best
        }
        if separated := [rank for rank, trial in better.items() if trial.separated]:
            warn(
                f"Rank {min(separated)} was passed over: it gives separation of the "
                f"classes, which {name} cannot tell from a good fit. Consider method='bic'.",
                SeparationWarning,
            )

    def table(self) -> pd.DataFrame:
        """Every criterion by rank."""
        rows = {
            rank: {**t.scores, "converged": t.converged, "tied": t.tied, "exact": t.exact}
            for rank, t in sorted(self._trials.items())
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("eff_rank")
