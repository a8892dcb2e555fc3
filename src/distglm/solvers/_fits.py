"""What the iteration asks of the fits that it moves, wherever their rows are.

Every array leads with one line for each fit: ``b`` neighbourhoods of a local model, or just one
global model. A fit's *position* is its linear predictor in whatever form its rows call for; a
weighted mean of two positions is a position. Its *coefficients* (b, 1 + k) are an intercept and
one for each of the axes that its last step found.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from distglm._core.typing import Indices, Mask, Matrix, Vector
from distglm.families import Family
from distglm.families._base import Response, Total
from distglm.solvers._edges import (
    ON_EDGE,
    barrier,
    count_on_edge,
    count_separated,
    distance_to_edge,
    has_edge,
)
from distglm.solvers._start import Moments

#: From a response and its linear predictors, each row's slope and curvature of an objective.
RowDerivatives = Callable[[Response, Matrix], tuple[Matrix, Matrix]]
#: Keeps means that are all zero from giving a change of 0 / 0.
TINY = float(np.finfo(np.float64).tiny)


class Lines:
    """An object in which whatever can be indexed has one line for each fit."""

    def __getitem__(self, which: Mask) -> Self:
        if which.all():
            return self
        part, lines = copy.copy(self), np.flatnonzero(which)
        for name, value in vars(self).items():
            if hasattr(value, "__getitem__"):
                setattr(part, name, value[lines])
        return part


@dataclass
class Point(Lines):
    """Positions, with what was found on evaluating them."""

    position: Matrix
    #: Infinite outside the domain.
    deviance: Vector
    #: The deviance plus any barrier.
    objective: Vector
    #: ``Σ|Δμ| / Σ|μ|`` from the point before.
    change: Vector
    #: Whatever the next step needs: the means, or the cross-products of rows that are elsewhere.
    cache: Matrix

    def updated(self, which: Mask, other: "Point") -> "Point":
        """A copy whose lines ``which`` are those of ``other``."""
        if which.all():
            return other
        result = copy.deepcopy(self)
        for name, values in vars(result).items():
            values[which] = getattr(other, name)
        return result


class Fits(Lines, ABC):
    """Fits that take their steps together. Each remembers the axes of its last step."""

    #: The intercept and the offset alone.
    intercept: Vector
    null_deviance: Vector

    def __init__(self, family: Family, moments: Moments) -> None:
        self.family = family
        self.n_rows = int(moments.n[0])
        self.is_constant = (moments.least == moments.greatest).all(axis=1)
        self.rounding = moments.rounding(family)
        #: The null model's distance from the edge of the domain, of shape (b, 1).
        self.reach = distance_to_edge(family, moments.centre(family))[:, None]
        #: The barrier's strength, which is zero until the axes are held.
        self.strength = np.zeros(len(self.reach))
        #: Whether the last axes span the same space under any weights.
        self.has_fixed_span = np.ones(len(self.reach), dtype=bool)
        #: Whether the last step is known to be the answer, and whether its axes were exact.
        self.is_final = np.zeros(len(self.reach), dtype=bool)
        self.is_exact = True

    @abstractmethod
    def step(self, current: Point, n_iter: int, exact: bool) -> Matrix:
        """Find the axes under ``current``'s working weights; regress its working response."""

    @abstractmethod
    def position(self, coef: Matrix) -> Matrix:
        """Where these coefficients put the fits. An intercept may come alone."""

    @abstractmethod
    def measure(self, position: Matrix, before: Point | None) -> tuple[Vector, Vector, Matrix]:
        """A `Point`'s ``deviance``, ``change`` and ``cache``."""

    @abstractmethod
    def total(self, function: Callable[..., Any], positions: list[Matrix], *rest: Any) -> Any:
        """``function(response, *linear predictors, *rest)``, summed over the chunks of rows."""

    @abstractmethod
    def expand(self, position: Matrix, derivatives: RowDerivatives) -> tuple[Matrix, Matrix]:
        """The gradient (b, 1 + k) and the Hessian (b, 1 + k, 1 + k) in the coefficients."""

    @abstractmethod
    def inner(self, left: Matrix, right: Matrix) -> Vector:
        """The inner products of two moves, under the last working weights."""

    def hold(self, coef: Matrix) -> Matrix:
        """Settle on the axes to hold, and give ``coef``, of the last step, on them."""
        return coef

    def notice(self, coef: Matrix, full: Point) -> None:
        """See where a full step led."""

    def shortcut(self, coef: Matrix, current: Point, full: Point) -> Matrix | None:
        """Positions that should be nearer to the fixed point than ``full``, if any are known."""
        return None

    def at_means(self, position: Matrix) -> Total:
        """What sums a function of the response and the means, for one fit at ``position``."""
        return lambda function: self.total(_of_means, [position], function, self.family)

    def adapted(self, point: Point) -> Point:
        """``point`` after any shape that the family estimates has been updated for it."""
        family = self.family
        self.family = family.adapted_by(self.at_means(point.position))
        if self.family is family:
            return point
        self.start_from(self.intercept)
        return self.at(point.position)

    def at(self, position: Matrix, before: Point | None = None) -> Point:
        """Evaluate the fits at ``position``."""
        deviance, change, cache = self.measure(position, before)
        objective = deviance
        if self.strength.any():
            height = self.total(barrier, [position], self.family, self.reach)
            objective = np.where(np.isinf(deviance), np.inf, deviance + 2 * self.strength * height)
        return Point(position, deviance, objective.copy(), change, cache)

    def start_from(self, intercept: Vector) -> None:
        """Take this for the null model."""
        self.intercept = intercept
        self.null_deviance = self.total(_deviance, [self.position(intercept[:, None])], self.family)

    def null(self) -> Point:
        """The null model, as a point to step from."""
        return self.at(self.position(self.intercept[:, None]))

    def on_edge(self, point: Point, share: float = ON_EDGE) -> Mask:
        """Whether some row's linear predictor is on a finite edge of its domain."""
        if not has_edge(self.family):
            return np.zeros(len(point.deviance), dtype=bool)
        return np.asarray(
            self.total(count_on_edge, [point.position], self.family, self.reach, share) > 0
        )

    def separated(self, before: Point, after: Point, converged: Mask) -> Indices:
        """How many rows' means are running off to the edge of their range."""
        if not self.family.includes_ends:
            return np.zeros(len(converged), dtype=np.intp)
        positions = [before.position, after.position]
        return np.asarray(self.total(count_separated, positions, self.family, converged[:, None]))


def _of_means(
    response: Response, eta: Matrix, function: Callable[[Response, Vector], float], family: Family
) -> float:
    return function(response, family.link.inverse(eta[0]))


def _deviance(response: Response, eta: Matrix, family: Family) -> Vector:
    return deviance_at(family, response, eta, family.link.inverse(eta))


def deviance_at(family: Family, response: Response, eta: Matrix, mu: Matrix) -> Vector:
    """Each line's deviance, which is infinite outside the domain."""
    deviance = np.vecdot(response.weights, family.unit_deviance(response.y, mu))
    valid = family.admits(eta, mu) & np.isfinite(deviance)
    return np.where(valid, np.maximum(deviance, 0.0), np.inf)


class InMemory(Fits):
    """Fits whose positions are their linear predictors. By itself it has no axes."""

    def __init__(self, family: Family, response: Response, moments: Moments) -> None:
        super().__init__(family, moments)
        self.response = response
        #: The sum of each line's last working weights, and their shares of it.
        self.information = np.zeros(len(self.reach))
        self.shares = response.weights

    def scores(self) -> Matrix:
        """The rows' scores on the last axes, of shape (b, n, k)."""
        return np.empty((len(self.reach), self.n_rows, 0))

    def working_response(self, current: Point) -> Matrix:
        """Less the offset. It also brings `shares` and `information` up to date."""
        eta, mu, family = current.position, current.cache, self.family
        if family.has_constant_weights and self.information.any():
            residuals = (self.response.y - mu) / family.link.slope(eta)
        else:
            weights, residuals = family.working(self.response, eta, mu)
            self.information = weights.sum(axis=1)
            self.shares = weights / self.information[:, None]
        return eta - self.response.offset + residuals

    def step(self, current: Point, n_iter: int, exact: bool) -> Matrix:
        z = self.working_response(current)
        return np.asarray(np.vecdot(self.shares, z)[:, None])

    def position(self, coef: Matrix) -> Matrix:
        eta: Matrix = self.response.offset + coef[:, :1]
        if coef.shape[1] > 1:
            eta += (self.scores() @ coef[:, 1:, None])[:, :, 0]
        return eta

    def measure(self, position: Matrix, before: Point | None) -> tuple[Vector, Vector, Matrix]:
        mu, change = self.family.link.inverse(position), np.full(len(position), np.inf)
        if before is not None:
            change = np.abs(mu - before.cache).sum(axis=1) / (np.abs(mu).sum(axis=1) + TINY)
        return deviance_at(self.family, self.response, position, mu), change, mu

    def total(self, function: Callable[..., Any], positions: list[Matrix], *rest: Any) -> Any:
        return function(self.response, *positions, *rest)

    def cross_products(self, weights: Matrix) -> tuple[Matrix, Matrix]:
        """The design ``X`` of a constant and the scores, and ``Xᵀ diag(weights) X``."""
        design = np.insert(self.scores(), 0, 1.0, axis=2)
        return design, design.mT @ (design * weights[:, :, None])

    def expand(self, position: Matrix, derivatives: RowDerivatives) -> tuple[Matrix, Matrix]:
        slopes, curvatures = derivatives(self.response, position)
        design, hessian = self.cross_products(curvatures)
        return (slopes[:, None, :] @ design)[:, 0], hessian

    def inner(self, left: Matrix, right: Matrix) -> Vector:
        return np.asarray(np.vecdot(self.shares * left, right))
