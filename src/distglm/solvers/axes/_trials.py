"""The fits of a search for the rank, and which of them is the best.

Each rank first gets a *trial*, which may be a cheap approximate fit. Those that could be the best
are then refitted exactly. Since the axes follow the working weights, the fit at some rank may
oscillate and never converge; its *swing* is the range of its criterion over the last few steps.
"""

from dataclasses import dataclass

import numpy as np

from distglm.solvers.axes._fitter import Fitter
from distglm.solvers.axes._iwls import Fit

#: Each rank's criteria and flags, as `selection_` shows them.
Rows = dict[int, dict[str, float]]

#: Left-out deviances are compared under the shape, such as a Tweedie power, of a fit of this rank.
#: Any shape is fair to every rank, and a high rank's could be far off for sparse counts.
_SHAPE_RANK = 10
#: Held axes give a GLM that its left-out deviance judges fairly. So under that criterion a swing
#: counts only as a preference for ranks that settle: at most what AIC charges for two axes.
_MOST_SWING = 4.0
#: How many oscillating ranks are worth an exact refit.
_OSCILLATING_REFITS = 3
#: From so many rows on, an oscillating rank is too costly to refit unless it has the best score.
_MANY_ROWS = 100_000
#: A fit counts as separating the classes beyond this share of rows. A few, as in one small
#: category, do little harm to the criterion.
_SEPARATED = 0.1
#: A deviance below this share of the null deviance is an exact fit, to eleven digits.
_EXACT_FIT = 1e-22
#: A trial is refitted if it scores within a margin of the best. That starts at this share of
#: `Trials._unit`, a twentieth of what AIC charges for a parameter.
_FIRST_MARGIN = 0.1
#: Safety factors on the largest error seen in a trial, and on a swing. Larger ones cost refits.
_ERROR_FACTOR, _SWING_FACTOR = 5, 3


@dataclass(frozen=True)
class _Trial:
    """What is kept of the fit at one rank."""

    scores: dict[str, float]
    #: Whether the rank cuts between equal eigenvalues, so that the fit depends on the rows' order.
    tied: bool
    converged: bool
    #: The share of a binomial response's rows that are separated.
    separation: float
    exact: bool
    #: How far the criterion still swings, where the fit did not converge.
    swing: float

    @property
    def separated(self) -> bool:
        return self.separation > _SEPARATED


@dataclass
class _Refits:
    """The progress of the exact refits."""

    #: How far above the best score a trial can be and still deserve a refit.
    margin: float
    ranks: set[int]
    n_oscillating: int = 0
    #: The refit that scored best. No other is kept, since fits are large.
    best: Fit | None = None


class Trials:
    """The fits of one search."""

    def __init__(self, criterion: str, fitter: Fitter, top: int) -> None:
        self.criterion, self._fitter, self.family = criterion, fitter, fitter.family
        self._trials: dict[int, _Trial] = {}
        self.available = fitter.prepare(top)
        if criterion in ("gcv", "loo") and self.family.frozen() is not self.family:
            # Deviances compare only under one shape: for GCV, as for Cp, the largest model's.
            rank = top if criterion == "gcv" else min(top, _SHAPE_RANK)
            self.family = fitter.trial(rank, self.family)[0].family.frozen()

    def scores_of(self, fit: Fit) -> dict[str, float]:
        """Every criterion of the search's table, for the null model or the last `attempt`."""
        known = self._trials.get(len(fit.axes))
        return known.scores if known else self._scores(fit)

    def _scores(self, fit: Fit) -> dict[str, float]:
        scores = self._fitter.scores(fit)
        if self.criterion == "loo":
            scores["loo"] = self._fitter.left_out(fit)[1] / self._fitter.total_weight
        return scores

    def _record(self, rank: int, fit: Fit, exact: bool) -> _Trial:
        scores = self._scores(fit)
        separation = fit.n_separated / self._fitter.n if fit.family.is_binomial else 0.0
        swing = fit.swing / (fit.deviance or 1.0) * self._fitter.n * self._unit(scores)
        if self.criterion == "loo":
            swing = min(swing, _MOST_SWING * self._unit(scores))
        converged = fit.converged and not fit.held
        self._trials[rank] = _Trial(scores, fit.tied, converged, separation, exact, swing)
        return self._trials[rank]

    def _unit(self, scores: dict[str, float]) -> float:
        """Roughly how much the criterion rises when the deviance grows by ``1 / n`` of itself."""
        if self.criterion in ("gcv", "ocv", "loo"):
            return scores[self.criterion] / self._fitter.n
        is_known = self.family.has_unit_dispersion
        total = scores["deviance"] if is_known else self._fitter.total_weight
        return max(float(total) / self._fitter.n, 1.0)

    def attempt(self, rank: int) -> Fit:
        """Try ``rank``. Fits are large, so only the caller can keep this one."""
        fit, exact = self._fitter.trial(rank, self.family)
        self._record(rank, fit, exact)
        return fit

    def trial(self, rank: int) -> _Trial:
        """The criteria at ``rank``."""
        if rank not in self._trials:
            self.attempt(rank)
        return self._trials[rank]

    def ends_search(self, rank: int) -> bool:
        """Whether ``rank`` leaves nothing for a higher one to explain."""
        trial = self.trial(rank)
        is_exact_fit = trial.scores["deviance"] <= _EXACT_FIT * self._fitter.null.null_deviance[0]
        return not trial.tied and (trial.separation == 1 or is_exact_fit)

    def untied_score(self, rank: int, high: int) -> float:
        """The criterion at the first untied rank from ``rank`` on."""
        while self.trial(rank).tied and rank < high:
            rank += 1
        return np.inf if self.trial(rank).separated else self.score(rank)

    def score(self, rank: int) -> float:
        """The criterion at a rank that has been tried."""
        score = self._trials[rank].scores[self.criterion]
        # Adding the swing keeps an oscillating fit from winning by a lucky last step.
        return np.inf if np.isnan(score) else score + self._trials[rank].swing

    @property
    def best(self) -> int:
        """The best rank that has been tried."""
        return self._candidates()[0]

    def _candidates(self) -> list[int]:
        """The ranks that may be chosen, best first."""
        ranks = sorted(self._trials)
        ranks = [rank for rank in ranks if not self._trials[rank].tied] or ranks
        if self.criterion == "loo":
            return sorted(ranks, key=self.score)
        # Enough axes separate any classes, and then GCV is zero. So a rank that separates
        # them is allowed only if it is also the best by deviance + rank * log(n), as in BIC.
        price = np.log(self._fitter.n)
        by_bic = min(ranks, key=lambda rank: self._trials[rank].scores["deviance"] + price * rank)
        sound = [rank for rank in ranks if rank == by_bic or not self._trials[rank].separated]
        return sorted(sound, key=self.score)

    def settle(self) -> Fit:
        """The exact fit at the best rank, after refitting every rank that could be the best."""
        unit = self._unit(self._trials[self.best].scores)
        refits = _Refits(margin=_FIRST_MARGIN * unit, ranks=set())
        while (rank := self._next_refit(refits)) is not None:
            self._refit(rank, refits)
        rank, fit = self._leader(refits), refits.best
        if fit is None or len(fit.axes) != rank or self.family is not self._fitter.family:
            return self._fitter.at_rank(rank, self._fitter.family)
        return fit

    def _leader(self, refits: _Refits) -> int:
        """The best rank so far; once too many refits have oscillated, the best of the refitted."""
        ranks = self._candidates()
        if refits.n_oscillating >= _OSCILLATING_REFITS:
            ranks = [rank for rank in ranks if rank in refits.ranks] or ranks
        return ranks[0]

    def _next_refit(self, refits: _Refits) -> int | None:
        """The leader, or else the best approximate trial that could overtake it, if any."""
        if (leader := self._leader(refits)) not in refits.ranks:
            return leader
        best, *others = self._candidates()
        # An oscillating rank is slow to refit, and could win by little but luck.
        is_thorough = self.criterion != "loo" and self._fitter.n < _MANY_ROWS
        if refits.n_oscillating >= _OSCILLATING_REFITS or not is_thorough:
            others = [rank for rank in others if self._trials[rank].converged]
        for rank in others:
            lowest = self.score(rank) - _SWING_FACTOR * self._trials[rank].swing
            if not self._trials[rank].exact and lowest <= self.score(best) + refits.margin:
                return rank
        return None

    def _refit(self, rank: int, refits: _Refits) -> None:
        """Fit exactly, from the user's start, and widen the margin by the trial's error."""
        old = self._trials[rank]
        before = self.score(rank)
        fit = self._fitter.at_rank(rank, self.family)
        new = self._record(rank, fit, exact=True)
        refits.ranks.add(rank)
        refits.n_oscillating += not new.converged
        if old.converged and new.converged and not new.separated:
            refits.margin = max(refits.margin, _ERROR_FACTOR * abs(self.score(rank) - before))
        if rank == next((each for each in self._candidates() if each in refits.ranks), None):
            refits.best = fit

    def passed_over(self, chosen: int) -> list[int]:
        """The ranks that score better than ``chosen`` only by separating the classes."""
        best = self._trials[chosen].scores[self.criterion] if chosen in self._trials else -np.inf
        return [
            rank
            for rank, trial in self._trials.items()
            if trial.scores[self.criterion] < best and trial.separated and not trial.tied
        ]

    def rows(self) -> Rows:
        """Every criterion, for each rank that was tried."""
        return {
            rank: t.scores | {"converged": t.converged, "tied": t.tied, "exact": t.exact}
            for rank, t in self._trials.items()
        }
