"""Choosing the rank by a criterion, sharing the work between ranks.

Each rank first gets a *trial*, which may be a cheap approximate fit. Those that could be the best
are then refitted exactly. Since the axes follow the working weights, the fit at some rank may
oscillate and never converge; its *swing* is the range of its criterion over the last few steps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize

from distglm._core.messages import progress, warn
from distglm.exceptions import SelectionWarning, SeparationWarning
from distglm.solvers.axes._fitter import Fitter
from distglm.solvers.axes._iwls import Fit

#: The default range stops here, or at half the rows: near ``n`` every criterion interpolates.
#: Of a Tweedie response only the positive rows count, since the others' means can all run to zero.
_DEFAULT_TOP = 100
#: How many oscillating ranks are worth an exact refit.
_OSCILLATING_REFITS = 3
#: From so many rows on, an oscillating rank is too costly to refit unless it has the best score.
_MANY_ROWS = 100_000
#: A fit counts as separating the classes beyond this share of rows. A few, as in one small
#: category, do little harm to the criterion.
_SEPARATED = 0.1
#: A deviance below this share of the null deviance is an exact fit, to eleven digits.
_EXACT_FIT = 1e-22
#: Brent's method cannot interpolate an infinite score, so it is given this one.
_HUGE = 1e100
#: A trial is refitted if it scores within a margin of the best. That starts at this share of
#: `_Ranks._unit`, a twentieth of what AIC charges for a parameter.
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
    #: The last refit that scored best. No other is kept, since fits are large.
    best: Fit | None = None


@dataclass(frozen=True)
class RankSearch:
    """Minimise ``criterion`` over ``bounds``, at every rank or by Brent's method."""

    criterion: str
    bounds: tuple[int, int] | None
    full: bool

    def run(self, fitter: Fitter) -> tuple[Fit, pd.DataFrame]:
        """The fit at the best rank, and the table of all that were tried."""
        low, high = self.bounds or (1, min(max(fitter.n_informative // 2, 1), _DEFAULT_TOP))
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
            _descend(lambda rank: ranks.untied_score(rank, high), low, high)
        fit = ranks.settle()
        ranks.report(len(fit.axes), high)
        if self.criterion == "gcv" and len(fit.axes) > low:
            _warn_of_sparse_counts(fitter, fit)
        return fit, ranks.table()


def _warn_of_sparse_counts(fitter: Fitter, fit: Fit) -> None:
    """GCV charges an axis twice the mean deviance, and an idle one gains about the dispersion."""
    family = fit.family
    # Classes have their own guard, and a Tweedie likelihood corrects the charge.
    is_count = family.includes_ends and (family.is_quasi or family.has_unit_dispersion)
    if is_count and not family.is_binomial and 2 * fit.deviance < fitter.pearson(fit):
        advice = "the rank of a Poisson fit under " if family.is_quasi else ""
        warn(
            "The counts are so sparse that the deviance understates their noise, and GCV takes "
            f"too many axes. Use {advice}method='bic', or AdaptiveDBGLM.",
            SelectionWarning,
        )


def _descend(score: Callable[[int], float], low: int, high: int) -> None:
    """Visit ranks by Brent's method, then step downhill until no neighbour scores better."""
    found = optimize.minimize_scalar(
        lambda x: min(score(round(x)), _HUGE), bounds=(low, high), options={"xatol": 0.5}
    )
    best, last = round(found.x), None
    while best != last:
        last = best
        best = min(best, max(best - 1, low), min(best + 1, high), key=score)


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
        separation = fit.n_separated / self._fitter.n if fit.family.is_binomial else 0.0
        swing = fit.swing / (fit.deviance or 1.0) * self._fitter.n * self._unit(scores)
        converged = fit.converged and not fit.held
        self._trials[rank] = _Trial(scores, fit.tied, converged, separation, exact, swing)
        return self._trials[rank]

    def _unit(self, scores: dict[str, float]) -> float:
        """Roughly how much the criterion rises when the deviance grows by ``1 / n`` of itself."""
        if self._criterion in ("gcv", "ocv"):
            return scores[self._criterion] / self._fitter.n
        is_known = self._family.has_unit_dispersion
        total = scores["deviance"] if is_known else self._fitter.total_weight
        return max(float(total) / self._fitter.n, 1.0)

    def trial(self, rank: int) -> _Trial:
        """The criteria at ``rank``."""
        if rank not in self._trials:
            self._record(rank, *self._fitter.trial(rank, self._family))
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
        return np.inf if self.trial(rank).separated else self._score(rank)

    def _score(self, rank: int) -> float:
        score = self._trials[rank].scores[self._criterion]
        # Adding the swing keeps an oscillating fit from winning by a lucky last step.
        return np.inf if np.isnan(score) else score + self._trials[rank].swing

    def _candidates(self) -> list[int]:
        """The ranks that may be chosen, best first."""
        ranks = sorted(self._trials)
        ranks = [rank for rank in ranks if not self._trials[rank].tied] or ranks
        # Enough axes separate any classes, and then GCV is zero. So a rank that separates
        # them is allowed only if it is also the best by deviance + rank * log(n), as in BIC.
        price = np.log(self._fitter.n)
        by_bic = min(ranks, key=lambda rank: self._trials[rank].scores["deviance"] + price * rank)
        sound = [rank for rank in ranks if rank == by_bic or not self._trials[rank].separated]
        return sorted(sound, key=self._score)

    def settle(self) -> Fit:
        """The exact fit at the best rank, after refitting every rank that could be the best."""
        unit = self._unit(self._trials[self._candidates()[0]].scores)
        refits = _Refits(margin=_FIRST_MARGIN * unit, ranks=set())
        while (rank := self._next_refit(refits)) is not None:
            self._refit(rank, refits)
        rank, fit = self._leader(refits), refits.best
        if fit is None or len(fit.axes) != rank or self._family is not self._fitter.family:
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
        if refits.n_oscillating >= _OSCILLATING_REFITS or self._fitter.n >= _MANY_ROWS:
            others = [rank for rank in others if self._trials[rank].converged]
        for rank in others:
            lowest = self._score(rank) - _SWING_FACTOR * self._trials[rank].swing
            if not self._trials[rank].exact and lowest <= self._score(best) + refits.margin:
                return rank
        return None

    def _refit(self, rank: int, refits: _Refits) -> None:
        """Fit exactly, from the user's start, and widen the margin by the trial's error."""
        old = self._trials[rank]
        before = self._score(rank)
        fit = self._fitter.at_rank(rank, self._family)
        new = self._record(rank, fit, exact=True)
        refits.ranks.add(rank)
        refits.n_oscillating += not new.converged
        if old.converged and new.converged and not new.separated:
            refits.margin = max(refits.margin, _ERROR_FACTOR * abs(self._score(rank) - before))
        if rank == self._candidates()[0]:
            refits.best = fit

    def report(self, chosen: int, high: int) -> None:
        """Warn of whatever makes the choice doubtful."""
        name = self._criterion.upper()
        if chosen == high < self.available and not self._trials[high].separated:
            warn(
                f"{name} is best at rank {chosen}, the last one searched, and the distances have "
                "more axes. Widen range_eff_rank.",
                SelectionWarning,
            )
        values = {rank: trial.scores[self._criterion] for rank, trial in self._trials.items()}
        better = [rank for rank in values if values[rank] < values.get(chosen, -np.inf)]
        untied = [rank for rank in better if not self._trials[rank].tied]
        if separated := [rank for rank in untied if self._trials[rank].separated]:
            warn(
                f"Rank {min(separated)} was passed over: it gives separation of the "
                f"classes, which {name} cannot tell from a good fit. Consider method='bic'.",
                SeparationWarning,
            )

    def table(self) -> pd.DataFrame:
        """Every criterion by rank."""
        ranks, trials = zip(*sorted(self._trials.items()), strict=True)
        rows = [
            t.scores | {"converged": t.converged, "tied": t.tied, "exact": t.exact} for t in trials
        ]
        columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return pd.DataFrame(columns, pd.Index(ranks, name="eff_rank"))
