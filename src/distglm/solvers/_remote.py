"""The IWLS of a landmark model whose rows are elsewhere.

Its coordinates are fixed, so a step needs only their weighted cross-products, and the axes come
from a few stand-in points with the same moments. Steps are halved at the domain's edge, but
never damped.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from distglm._typing import Matrix, Vector
from distglm.families import Family
from distglm.geometry._base import EXACT, Axes, Geometry
from distglm.geometry._landmarks import Nystrom, stand_in
from distglm.geometry._rules import FixedRank, Rule, Share
from distglm.solvers._criteria import from_sums
from distglm.solvers._fitter import Fitter
from distglm.solvers._iwls import Fit, Point, Stopping, count_separated, safe_link, starting_point
from distglm.solvers._newton import adapted
from distglm.solvers._rows import Chunk, Rows
from distglm.solvers._setup import null_fit

_MAX_HALVINGS = 40


def _eta(chunk: Chunk, family: Family, coef: Vector | None, start: float) -> Vector:
    """The predictor at ``coef``, plus the share ``start`` of the starting one."""
    eta = chunk.response.offset + (0.0 if coef is None else chunk.X @ coef)
    if start:
        eta = eta + start * (starting_point(family, chunk.response).eta - chunk.response.offset)
    return np.asarray(eta)


@np.errstate(all="ignore")
def _sums(
    chunk: Chunk, family: Family, now: tuple[Any, float], before: tuple[Any, float], gram: bool
) -> tuple[Any, ...]:
    response, eta = chunk.response, _eta(chunk, family, *now)
    if (mu := family._mean(eta)) is None:
        return None, None, None
    weights, residuals = family._working(response, eta, mu)
    old = Point(eta, family.link.inverse(_eta(chunk, family, *before)), 0.0)
    separated = count_separated(family, response, old, Point(eta, mu, 0.0), True)
    totals = [
        family._deviance(response, mu),
        np.abs(mu - old.mu).sum(),
        np.abs(mu).sum(),
        separated,
    ]
    target = chunk.X.sums(weights * (eta - response.offset + residuals))
    return np.array(totals), target, chunk.X.gram(weights).dense if gram else None


@np.errstate(all="ignore")
def _totals(
    chunk: Chunk, family: Family, coef: Vector, dispersion: float, spread: Matrix | None
) -> Vector:
    response, mu = chunk.response, family.link.inverse(chunk.eta(coef))
    squares, left_out = response.weights * (response.y - mu) ** 2, 0.0
    if spread is not None:
        room = 1 - response.weights * ((chunk.X @ spread) ** 2).sum(axis=1)
        left_out = (squares / np.where(room > 1e-10, room, 0.0) ** 2).sum()
    return np.array(
        [
            family._log_density(response, mu, dispersion),
            (squares / family.variance(mu)).sum(),
            left_out,
        ]
    )


def _to_coordinates(axes: Axes) -> Matrix:
    """From an intercept and the axes' coefficients to those of a constant and the coordinates."""
    first = np.r_[1.0, -axes.centre @ axes.loadings]
    return np.vstack([first, np.column_stack([np.zeros(len(axes.centre)), axes.loadings])])


class RemoteFitter(Fitter):
    """``rows`` hold a constant and the landmarks' coordinates."""

    def __init__(
        self,
        rows: Rows,
        nystrom: Nystrom,
        clip: bool,
        family: Family,
        stopping: Stopping,
        with_ocv: bool,
    ) -> None:
        super().__init__(family, stopping, with_ocv)
        self._rows, self._nystrom, self._clip = rows, nystrom, clip
        self.null = null_fit(rows, family)
        self.n, self.total_weight = self.null[0].n, self.null[0].total_weight
        self.null_deviance = self.null[0].deviance(family, self.null[1].coef)
        self._first = rows.sum(_sums, family, (None, 1.0), (None, 1.0), True)
        self.geometry = stand_in(nystrom, self._first[2], clip)[0]

    def prepare(self, top: int) -> int:
        geometry, weights = stand_in(self._nystrom, self._first[2], self._clip)
        return len(geometry.leading(weights, top + 1))

    def at_rank(self, rank: int, family: Family) -> Fit:
        return self._iterate(lambda geometry: FixedRank(geometry, rank), family)

    def at_share(self, share: float) -> Fit:
        rule = Share(self.geometry, share)
        return self._iterate(rule.on, self.family)

    def _iterate(self, rule: Callable[[Geometry], Rule], family: Family) -> Fit:
        stop, steady = self.stopping, family._has_constant_weights
        now: tuple[Any, float] = (None, 1.0)
        (totals, target, moments), criterion = self._first, None
        guard = 0.1 * min(1.0, self.null_deviance)
        for n_iter in range(1, stop.max_iter + 1):
            self.geometry, weights = stand_in(self._nystrom, moments, self._clip)
            axes, tied = rule(self.geometry)(weights, EXACT, n_iter == 1 and not steady)
            mapping, total = _to_coordinates(axes), moments[0, 0]
            coef = mapping.T @ target / total
            for halvings in range(_MAX_HALVINGS):
                part = 0.5**halvings
                step = (
                    part * mapping @ coef + (0 if now[0] is None else (1 - part) * now[0]),
                    (1 - part) * now[1],
                )
                found, target, gram = self._rows.sum(_sums, family, step, now, not steady)
                if found is not None and np.isfinite(found[0]):
                    break
            swing = np.inf if found is None else abs(found[0] - totals[0])
            if found is None or (halvings and n_iter == stop.max_iter):
                raise ValueError(
                    f"The steps keep leaving the range of a {family.name} mean. Try "
                    f"link={safe_link(family)!r}."
                )
            if not halvings and swing < stop.eps1 * (guard + found[0]):
                criterion = "DevStat"
            elif not halvings and found[1] < stop.eps2 * found[2]:
                criterion = "muStat"
            now, totals, moments = step, found, moments if gram is None else gram
            if criterion or n_iter == stop.max_iter:
                break
            if not now[1] and (updated := adapted(self._rows, family, now[0])) is not family:
                family = updated
                totals, target, moments = self._rows.sum(_sums, family, now, now, True)
        point = Point(np.empty(0), np.empty(0), float(totals[0]))
        return Fit(
            family,
            point,
            axes,
            coef,
            np.array([total]),
            n_iter,
            criterion or "maxiter",
            tied,
            int(totals[3]),
            swing=0.0 if criterion else swing,
        )

    def totals(self, fit: Fit) -> Vector:
        """The log-likelihood, Pearson's statistic, and the sum of squared leave-one-out errors."""
        mapping = _to_coordinates(fit.axes)
        dispersion = fit.family._likely_dispersion(fit.point.deviance, self.n, self.total_weight)
        spread = mapping / np.sqrt(self.total_weight) if self.with_ocv else None
        return np.asarray(
            self._rows.sum(_totals, fit.family, mapping @ fit.coef, dispersion, spread)
        )

    def scores(self, fit: Fit) -> dict[str, float]:
        (likelihood, _, left_out), rank = self.totals(fit), len(fit.axes)
        scores = from_sums(
            fit.point.deviance,
            likelihood,
            self.n,
            self.total_weight,
            rank + 1,
            fit.family._n_extra,
            rank,
        )
        return scores | ({"ocv": left_out / self.total_weight} if self.with_ocv else {})
