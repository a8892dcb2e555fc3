"""Fits of one data set at any rank, sharing what work they can."""

from abc import ABC, abstractmethod

import numpy as np

from distglm.families import Family
from distglm.families._base import Response
from distglm.geometry._base import Axes, Geometry
from distglm.geometry._rules import FixedRank, GivenAxes, Share
from distglm.solvers._criteria import criteria, leave_one_out
from distglm.solvers._iwls import Fit, Point, Stopping, deviance_about_mean, iwls

#: A geometry with no more axes than this is quicker to search than to screen.
_UNSCREENED = 100
_PILOT_RANK = 10
_SCREEN_STEPS = 24


class Fitter(ABC):
    """What a choice of rank needs, wherever the rows are."""

    n: int
    total_weight: float
    null_deviance: float
    geometry: Geometry

    def __init__(self, family: Family, stopping: Stopping, with_ocv: bool) -> None:
        self.family, self.stopping, self.with_ocv = family, stopping, with_ocv

    @abstractmethod
    def at_rank(self, rank: int, family: Family) -> Fit:
        """The exact fit, from the user's start."""

    @abstractmethod
    def at_share(self, share: float) -> Fit:
        """The same for a share of the variability."""

    @abstractmethod
    def scores(self, fit: Fit) -> dict[str, float]:
        """Every criterion."""

    def prepare(self, top: int) -> int:
        """Get ready for trials up to rank ``top``; how many ranks exist, if no more than that."""
        return self.geometry.dimension

    def trial(self, rank: int, family: Family) -> tuple[Fit, bool]:
        """A fit that is good enough to compare ranks by, and whether it is exact."""
        return self.at_rank(rank, family), True


def scores_of(fit: Fit, response: Response, with_ocv: bool) -> dict[str, float]:
    """Every criterion of a global fit in memory."""
    rank, point = len(fit.axes), fit.point
    scores = criteria(fit.family, response, point.mu, point.deviance, rank + 1, rank)
    if with_ocv:
        scores["ocv"] = leave_one_out(response, point.mu, fit.axes.leverage())
    return scores


class MemoryFitter(Fitter):
    """Trials share one decomposition if the working weights are constant, and else a screen."""

    def __init__(
        self,
        geometry: Geometry,
        family: Family,
        response: Response,
        start: Point,
        stopping: Stopping,
        with_ocv: bool,
    ) -> None:
        super().__init__(family, stopping, with_ocv)
        self.geometry, self._response, self._start = geometry, response, start
        self.n, self.total_weight = geometry.n, float(response.weights.sum())
        self._screen, self._warm = geometry, start
        self._axes: Axes | None = None

    def at_rank(self, rank: int, family: Family) -> Fit:
        return iwls(
            FixedRank(self.geometry, rank), family, self._response, self._start, self.stopping
        )

    def at_share(self, share: float) -> Fit:
        return iwls(
            Share(self.geometry, share), self.family, self._response, self._start, self.stopping
        )

    def scores(self, fit: Fit) -> dict[str, float]:
        return scores_of(fit, self._response, self.with_ocv)

    def prepare(self, top: int) -> int:
        geometry, weights = self.geometry, self._response.weights / self.total_weight
        self.null_deviance = deviance_about_mean(self.family, self._response)
        if self.family._has_constant_weights:
            self._axes = geometry.leading(weights, top + 1).first(top + 1)
            self._scores = np.asfortranarray(self._axes.scores())
            return len(self._axes)
        if geometry.dimension > _UNSCREENED:
            rule = FixedRank(geometry, min(top, _PILOT_RANK))
            pilot = iwls(
                rule, self.family, self._response, self._start, Stopping(4, 1e-3, 0.0)
            ).axes.weights
            # The prior weights keep every row in sight if the pilot's have collapsed.
            weights = 0.9 * pilot + 0.1 * weights
            self._screen = geometry.screen(weights, top + 1)
        return len(self._screen.leading(weights, top + 1))

    def trial(self, rank: int, family: Family) -> tuple[Fit, bool]:
        if self._axes is not None:
            values, weights = self._axes.eigenvalues[:rank], self._axes.weights
            axes = Axes(values, weights, self._scores[:, :rank], np.zeros(rank), np.eye(rank), None)
            fit = iwls(
                GivenAxes(axes, self._axes.cuts_tie(rank)),
                family,
                self._response,
                self._warm,
                self.stopping,
            )
            self._warm = fit.point if fit.converged and not fit.n_separated else self._start
            return fit, True
        if self._screen is self.geometry:
            return self.at_rank(rank, family), True
        # Axes that follow the weights allow several fixed points, and a start from the last
        # rank's fit can reach another one than the paper's start does (motorins, rank 11).
        steps, eps1 = (
            min(self.stopping.max_iter, _SCREEN_STEPS),
            max(self.stopping.eps1, 2e-3 / self.n),
        )
        hurried = Stopping(steps, eps1, self.stopping.eps2, hurried=True)
        return iwls(
            FixedRank(self._screen, rank), family, self._response, self._start, hurried
        ), False
