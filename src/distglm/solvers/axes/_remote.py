"""The fit of a landmark model whose rows are elsewhere.

Its coordinates are fixed, so a step needs only their weighted cross-products, and the axes come
from a few stand-in points with the same moments. A position is the coefficients of a constant and
the coordinates, and then the share of R's starting values that is mixed in.
"""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from distglm._core.typing import Matrix, Vector
from distglm.families import Family
from distglm.families._base import Total
from distglm.geometry._base import EXACT, Axes, Geometry
from distglm.geometry._landmarks import Nystrom, stand_in
from distglm.geometry._rules import Cut, FixedRank, Rule, Share
from distglm.solvers._criteria import EXACT_FIT, from_sums
from distglm.solvers._descent import fit_null
from distglm.solvers._fits import TINY, Fits, Point, RowDerivatives, deviance_at
from distglm.solvers._iteration import iterate
from distglm.solvers._rows import Chunk, Rows, at_means
from distglm.solvers._start import Moments, checked_start
from distglm.solvers._stopping import Stopping
from distglm.solvers.axes._fitter import Fitter
from distglm.solvers.axes._iwls import Fit
from distglm.solvers.axes._left_out import LeavingOut


def _start(chunk: Chunk, family: Family, mean: Vector) -> Vector:
    return checked_start(family, chunk.response, mean=mean) - chunk.response.offset


def _eta(chunk: Chunk, position: Matrix) -> Matrix:
    """A chunk's state is its `_start`."""
    return np.asarray(chunk.eta(position[0, :-1]) + position[0, -1] * chunk.state)[None]


@np.errstate(all="ignore")
def _apply(chunk: Chunk, function: Callable[..., Any], positions: list[Matrix], rest: Any) -> Any:
    return function(chunk.response, *(_eta(chunk, each) for each in positions), *rest)


@np.errstate(all="ignore")
def _measure(chunk: Chunk, family: Family, now: Matrix, before: Matrix, gram: bool) -> Any:
    """Three sums for `Fits.measure`; and ``Xᵀ W z``, beside ``Xᵀ W X`` if ``gram``."""
    response, eta = chunk.response, _eta(chunk, now)
    mu = family.link.inverse(eta)
    change = np.abs(mu - family.link.inverse(_eta(chunk, before))).sum()
    sums = np.array([deviance_at(family, response, eta, mu)[0], change, np.abs(mu).sum()])
    weights, residuals = family.working(response, eta[0], mu[0])
    target = chunk.X.sums(weights * (eta[0] - response.offset + residuals))
    return sums, target, chunk.X.gram(weights).dense if gram else None


@np.errstate(all="ignore")
def _expand(chunk: Chunk, position: Matrix, derivatives: RowDerivatives) -> Any:
    slopes, curvatures = derivatives(chunk.response, _eta(chunk, position))
    return chunk.X.sums(slopes[0]), chunk.X.gram(curvatures[0]).dense


@np.errstate(all="ignore")
def _totals(
    chunk: Chunk, family: Family, coef: Vector, dispersion: float, spread: Matrix | None
) -> Vector:
    response, mu = chunk.response, family.link.inverse(chunk.eta(coef))
    squares, left_out = response.weights * (response.y - mu) ** 2, 0.0
    if spread is not None:
        room = 1 - response.weights * ((chunk.X @ spread) ** 2).sum(axis=1)
        left_out = (squares / np.where(room > EXACT_FIT, room, 0.0) ** 2).sum()
    return np.array([family.log_likelihood(response, mu, dispersion), left_out])


def _left_out(chunk: Chunk, coef: Vector, mapping: Matrix, leaving: LeavingOut) -> Vector:
    return leaving.sums(chunk.response, chunk.eta(mapping @ coef), chunk.X @ mapping[:, 1:])


def _to_coordinates(axes: Axes) -> Matrix:
    """From an intercept and the axes' coefficients to those of a constant and the coordinates."""
    first = np.r_[1.0, -axes.centre @ axes.loadings]
    return np.vstack([first, np.column_stack([np.zeros(len(axes.centre)), axes.loadings])])


class _Remote(Fits):
    """One fit. A point's cache is ``[Xᵀ W X, Xᵀ W z]``."""

    rule: Callable[[Geometry], Rule]
    cut: Cut

    def __init__(
        self, rows: Rows, nystrom: Nystrom, clip: bool, family: Family, moments: Moments
    ) -> None:
        super().__init__(family, moments)
        self._rows, self._nystrom, self._clip = rows, nystrom, clip
        self._mapping = np.eye(1 + len(nystrom.signs), 1)
        #: The cross-products under the last step's working weights.
        self.gram: Matrix | None = None

    def stand_in(self, point: Point) -> tuple[Geometry, Vector]:
        """A geometry, and its weights, with the rows' moments under ``point``'s weights."""
        self.gram = point.cache[0, :, :-1]
        return stand_in(self._nystrom, self.gram, self._clip)

    def step(self, current: Point, n_iter: int, exact: bool) -> Matrix:
        geometry, weights = self.stand_in(current)
        steady = self.family.has_constant_weights
        self.cut = self.rule(geometry)(weights, EXACT, n_iter == 1 and not (steady or exact))
        self.has_fixed_span = np.array([steady or self.cut.complete])
        self._mapping = _to_coordinates(self.cut.axes)
        return np.asarray(current.cache[:, :, -1] @ self._mapping / current.cache[0, 0, 0])

    def position(self, coef: Matrix) -> Matrix:
        return np.append(self._mapping[:, : coef.shape[1]] @ coef[0], 0.0)[None]

    def measure(self, position: Matrix, before: Point | None) -> tuple[Vector, Vector, Matrix]:
        known = self.gram if self.family.has_constant_weights else None
        last = position if before is None else before.position
        sums, target, gram = self._rows.sum(_measure, self.family, position, last, known is None)
        cache = np.column_stack([gram if known is None else known, target])
        return sums[:1], sums[1:2] / (sums[2] + TINY), cache[None]

    def total(self, function: Callable[..., Any], positions: list[Matrix], *rest: Any) -> Any:
        return self._rows.sum(_apply, function, positions, rest)

    def expand(self, position: Matrix, derivatives: RowDerivatives) -> tuple[Matrix, Matrix]:
        gradient, hessian = self._rows.sum(_expand, position, derivatives)
        return (gradient @ self._mapping)[None], (self._mapping.T @ hessian @ self._mapping)[None]

    def inner(self, left: Matrix, right: Matrix) -> Vector:
        assert self.gram is not None
        return np.asarray(left[:, :-1] @ self.gram @ right[0, :-1] / self.gram[0, 0])


class RemoteFitter(Fitter):
    """``rows`` hold a constant and the landmarks' coordinates."""

    @np.errstate(all="ignore")
    def __init__(
        self,
        rows: Rows,
        nystrom: Nystrom,
        clip: bool,
        family: Family,
        stopping: Stopping,
        with_ocv: bool,
    ) -> None:
        moments = rows.sum(lambda chunk: Moments.of(chunk.response, family))
        rows = rows.step(_start, family, moments.start / moments.weight)
        self._rows, self._fits = rows, _Remote(rows, nystrom, clip, family, moments)
        self._start = self._fits.at(np.append(np.zeros(1 + len(nystrom.signs)), 1.0)[None])
        self.geometry, self._weights = self._fits.stand_in(self._start)
        self._nystrom, self._clip = nystrom, clip
        super().__init__(fit_null(self._fits, moments), moments, stopping, with_ocv)

    def prepare(self, top: int) -> int:
        return len(self.geometry.leading(self._weights, top + 1))

    def at_rank(self, rank: int, family: Family) -> Fit:
        return self._iterate(lambda geometry: FixedRank(geometry, rank), family)

    def at_share(self, share: float) -> Fit:
        return self._iterate(Share(self.geometry, share).on, self.family)

    @np.errstate(all="ignore")
    def _iterate(self, rule: Callable[[Geometry], Rule], family: Family) -> Fit:
        fits, start = copy.copy(self._fits), self._start
        fits.rule, fits.family = rule, family
        if family is not self.family:
            fits.start_from(fits.intercept)
            start = fits.at(start.position)
        ending = next(iterate(fits, start, self.stopping))
        assert fits.gram is not None
        fit = Fit.of(ending, fits.cut, float(fits.gram[0, 0]))
        if fit.is_principal:
            return fit
        points, weights = stand_in(self._nystrom, ending.point.cache[0, :, :-1], self._clip)
        information = float(ending.point.cache[0, 0, 0])
        return fit.under(replace(fit.axes, basis=points.points), weights, information)

    def geometry_of(self, fit: Fit) -> Geometry:
        return self._nystrom.geometry(fit.axes.basis, self._clip)

    def _totals(self, fit: Fit, count: float) -> Vector:
        """The log-likelihood, and the sum of squared leave-one-out errors."""
        mapping = _to_coordinates(fit.axes)
        dispersion = fit.family.likelihood_dispersion(fit.deviance, count, self.total_weight)
        spread = mapping / np.sqrt(self.total_weight) if self.with_ocv else None
        coef = mapping @ fit.coef
        return np.asarray(self._rows.sum(_totals, fit.family, coef, dispersion, spread))

    def total(self, fit: Fit) -> Total:
        return at_means(self._rows, fit.family, _to_coordinates(fit.axes) @ fit.coef)

    @np.errstate(all="ignore")
    def gains(self, fit: Fit, top: int) -> tuple[Axes, Vector]:
        position = np.append(_to_coordinates(fit.axes) @ fit.coef, 0.0)[None]
        _, target, gram = self._rows.sum(_measure, fit.family, position, position, True)
        geometry, weights = stand_in(self._nystrom, gram, self._clip)
        axes = geometry.leading(weights, top).first(top)
        return axes, (target @ _to_coordinates(axes))[1:] ** 2 / gram[0, 0]

    def _left_out(self, fit: Fit, leaving: LeavingOut) -> Vector:
        return np.asarray(self._rows.sum(_left_out, fit.coef, _to_coordinates(fit.axes), leaving))

    def scores(self, fit: Fit) -> dict[str, float]:
        count = fit.family.deviance_count(self.total(fit), fit.deviance, self.n)
        likelihood, left_out = self._totals(fit, count)
        rank, extra = len(fit.axes), fit.family.n_extra_parameters
        scores = from_sums(
            fit.deviance, likelihood, self.n, self.total_weight, rank + 1, extra, rank, count
        )
        return scores | ({"ocv": left_out / self.total_weight} if self.with_ocv else {})
