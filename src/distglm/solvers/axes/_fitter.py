"""Fits of one data set at any rank, sharing what work they can."""

import copy
from abc import ABC, abstractmethod
from functools import cached_property, partial

import numpy as np

from distglm._core.typing import Indices, Mask, Vector
from distglm.families import Family
from distglm.families._base import Response, Total
from distglm.geometry._base import Axes, Geometry
from distglm.geometry._rules import Cut, FixedRank, Rule, Share
from distglm.solvers._criteria import criteria, leave_one_out, pearson_statistic
from distglm.solvers._descent import fit_null, null_deviance_of
from distglm.solvers._fits import Fits, InMemory
from distglm.solvers._start import Moments, checked_start
from distglm.solvers._stopping import Stopping
from distglm.solvers.axes._iwls import Fit, iwls
from distglm.solvers.axes._left_out import LeavingOut

#: A geometry with no more axes than this is quicker to search than to screen.
_UNSCREENED = 100
#: A few loose steps at a low rank show roughly where the working weights will lie.
_PILOT_RANK = 10
_PILOT = Stopping(4, 1e-3, 0.0)
#: The prior weights' part in the screen's, which keeps rows in sight if the pilot's collapse.
_PRIOR_SHARE = 0.1
#: A screening fit stops after so many steps, or once the deviance moves by this much of a row's.
_SCREEN_STEPS = 24
_SCREEN_TOLERANCE = 2e-3


def _count_inside(response: Response, family: Family) -> int:
    low, high = family.mean_range
    return int(((low < response.y) & (response.y < high)).sum())


class Fitter(ABC):
    """What a choice of rank needs, wherever the rows are."""

    geometry: Geometry
    #: Whether `prepare` has left the trials little to do.
    has_cheap_trials = False

    def __init__(self, null: Fits, moments: Moments, stopping: Stopping, with_ocv: bool) -> None:
        self.family = null.family
        self.null = null
        self.moments = moments
        self.stopping = stopping
        self.with_ocv = with_ocv
        self.n = int(moments.n[0])
        self.total_weight = float(moments.weight[0])

    @abstractmethod
    def at_rank(self, rank: int, family: Family) -> Fit:
        """The exact fit, from the user's start."""

    @abstractmethod
    def at_share(self, share: float) -> Fit:
        """The same for a share of the variability."""

    @abstractmethod
    def scores(self, fit: Fit) -> dict[str, float]:
        """Every criterion."""

    @abstractmethod
    def total(self, fit: Fit) -> Total:
        """What sums a function of the response and of ``fit``'s means."""

    @abstractmethod
    def gains(self, fit: Fit, top: int) -> tuple[Axes, Vector]:
        """``top`` axes under ``fit``'s weights, and its working response's squares along each."""

    @abstractmethod
    def _left_out(self, fit: Fit, leaving: LeavingOut) -> Vector:
        """`LeavingOut.sums` of all the rows."""

    @abstractmethod
    def prepare(self, top: int) -> int:
        """Get ready for trials up to rank ``top``; how many ranks exist, if no more than that."""

    def trial(self, rank: int, family: Family) -> tuple[Fit, bool]:
        """A fit that is good enough to compare ranks by, and whether it is exact."""
        return self.at_rank(rank, family), True

    def pearson(self, fit: Fit) -> float:
        """Pearson's statistic."""
        return float(self.total(fit)(partial(pearson_statistic, fit.family)))

    def left_out(self, fit: Fit) -> tuple[float, float]:
        """The leave-one-out deviance; and the same with its charge for doubt, the criterion."""
        size = len(fit.coef)
        if self.could_interpolate(len(fit.axes)):
            dispersion = self.null_dispersion(fit.family)
        else:
            dispersion = self.pearson(fit) / max(self.n - size, 1)
        leaving = LeavingOut(fit.family, fit.information, dispersion, self.null.intercept[0])
        plain, doubted = map(float, self._left_out(fit, leaving))
        most = max(plain, fit.deviance + leaving.greatest_doubt(size))
        return plain, most if fit.n_separated else min(doubted, most)

    def could_interpolate(self, ranks: int | Indices) -> bool | Mask:
        """Whether so many axes could leave small residuals, however great the noise.

        Only responses inside the mean's range resist that; on its ends, as classes are, they can
        all be approached at once.
        """
        return 2 * ranks > self._n_inside

    @cached_property
    def _n_inside(self) -> int:
        return int(self.null.total(_count_inside, [], self.family))

    def null_dispersion(self, family: Family) -> float:
        """Pearson's estimate, for the intercept and the offset alone."""
        total = self.null.at_means(self.null.position(self.null.intercept[:, None]))
        return float(total(partial(pearson_statistic, family))) / max(self.n - 1, 1)

    @property
    def n_informative(self) -> int:
        """See `Family.n_informative`."""
        return int(self.null.total(self.family.n_informative, []))

    def geometry_of(self, fit: Fit) -> Geometry:
        """The geometry that ``fit``'s axes and their weights belong to."""
        return self.geometry

    def null_deviance(self, family: Family) -> float:
        """Under the shape that a fit has estimated for its ``family``."""
        null = self.null
        if family is not self.family:
            null = copy.copy(null)
            null.family = family
            fit_null(null, self.moments)
        return null_deviance_of(null)


class MemoryFitter(Fitter):
    """Trials share one decomposition if the working weights are constant, and else a screen."""

    def __init__(
        self,
        geometry: Geometry,
        family: Family,
        response: Response,
        mustart: Vector | None,
        stopping: Stopping,
        with_ocv: bool,
    ) -> None:
        self.geometry = geometry
        self._response = response
        self._start = self._warm = checked_start(family, response, mustart)
        moments = Moments.of(response, family)
        self._null = InMemory(family, response, moments)
        super().__init__(fit_null(self._null, moments), moments, stopping, with_ocv)
        self._screen: Geometry | None = None
        self._axes: Axes | None = None

    def by_rule(
        self,
        rule: Rule,
        family: Family,
        stopping: Stopping | None = None,
        start: Vector | None = None,
    ) -> Fit:
        """The fit on the axes that ``rule`` gives at each step."""
        start = self._start if start is None else start
        return iwls(rule, family, self._null, start, stopping or self.stopping)

    def at_rank(self, rank: int, family: Family) -> Fit:
        return self.by_rule(FixedRank(self.geometry, rank), family)

    def at_share(self, share: float) -> Fit:
        return self.by_rule(Share(self.geometry, share), self.family)

    def _means(self, fit: Fit) -> Vector:
        assert fit.eta is not None
        return fit.family.link.inverse(fit.eta)

    def scores(self, fit: Fit) -> dict[str, float]:
        rank, mu = len(fit.axes), self._means(fit)
        scores = criteria(fit.family, self._response, mu, fit.deviance, rank + 1, rank)
        if self.with_ocv:
            scores["ocv"] = leave_one_out(self._response, mu, fit.axes.leverage())
        return scores

    def total(self, fit: Fit) -> Total:
        means = self._means(fit)
        return lambda function: function(self._response, means)

    def gains(self, fit: Fit, top: int) -> tuple[Axes, Vector]:
        assert fit.eta is not None
        weights, residuals = fit.family.working(self._response, fit.eta, self._means(fit))
        axes = self._axes
        if axes is None:
            axes = (self._screen or self.geometry).leading(weights / weights.sum(), top).first(top)
        coef = axes.regress(fit.eta - self._response.offset + residuals)
        return axes, weights.sum() * coef[1:] ** 2

    def _left_out(self, fit: Fit, leaving: LeavingOut) -> Vector:
        assert fit.eta is not None
        sums = np.zeros(2)
        for rows, scores in fit.axes.score_blocks():
            sums += leaving.sums(self._response.take(rows), fit.eta[rows], scores)
        return sums

    def prepare(self, top: int) -> int:
        geometry, weights = self.geometry, self._response.weights / self.total_weight
        if self.family.has_constant_weights:
            self._axes = geometry.leading(weights, top + 1).first(top + 1)
            self._scores = np.asfortranarray(self._axes.scores())
            self.has_cheap_trials = True
            return len(self._axes)
        if geometry.dimension > _UNSCREENED:
            pilot = self.by_rule(FixedRank(geometry, min(top, _PILOT_RANK)), self.family, _PILOT)
            weights = (1 - _PRIOR_SHARE) * pilot.axes.weights + _PRIOR_SHARE * weights
            del pilot
            self._screen = geometry = geometry.screen(weights, top + 1)
        return len(geometry.leading(weights, top + 1))

    def trial(self, rank: int, family: Family) -> tuple[Fit, bool]:
        if self._axes is not None:
            values, weights = self._axes.eigenvalues[:rank], self._axes.weights
            axes = Axes(values, weights, self._scores[:, :rank], np.zeros(rank), np.eye(rank), None)
            fit = self.by_rule(Cut(axes, self._axes.cuts_tie(rank)), family, start=self._warm)
            is_sound = fit.converged and not (fit.n_separated or fit.on_edge)
            self._warm = fit.eta if is_sound and fit.eta is not None else self._start
            return fit, True
        if self._screen is None:
            return self.at_rank(rank, family), True
        # Axes that follow the weights allow several fixed points, and a start from the last
        # rank's fit can reach another one than the paper's start does (motorins, rank 11).
        steps = min(self.stopping.max_iter, _SCREEN_STEPS)
        eps1 = max(self.stopping.eps1, _SCREEN_TOLERANCE / self.n)
        stopping = Stopping(steps, eps1, self.stopping.eps2, stop_early=True)
        return self.by_rule(FixedRank(self._screen, rank), family, stopping), False
