"""Iteratively weighted least squares with a DB-LM for each step (Boj et al. 2016, section 3).

The axes follow the working weights, so this is a fixed-point iteration and the deviance need
not fall. It departs from the paper only in ways that keep the fixed point: early steps use
roughly converged axes, and a step is shortened if it leaves the domain or overshoots. For an
iteration that never settles, see `distglm.solvers._settling`.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from distglm._arguments import integer, number
from distglm._typing import Vector
from distglm.families import Family
from distglm.families._base import Response
from distglm.geometry._base import EXACT, Axes
from distglm.geometry._coordinates import Coordinates
from distglm.geometry._rules import FixedRank, Rule, intercept_only
from distglm.solvers._settling import Settler

_MAX_HALVINGS = 60
#: Axes are found to this share of the distance that the weights have just moved.
_FORCING = 0.3
_ROUGHEST = 0.01
_ROUGH_STEPS = 15
_OVERSHOOT = 1.1


@dataclass(frozen=True)
class Stopping:
    """The paper's criteria: relative change in the deviance (``eps1``) or the mean (``eps2``)."""

    max_iter: int = 100
    eps1: float = 1e-10
    eps2: float = 1e-10
    #: Give up early on a fit that oscillates, as a search may.
    hurried: bool = False

    @classmethod
    def read(cls, max_iter: object, eps1: object, eps2: object) -> "Stopping":
        """From a user's arguments."""
        return cls(integer("max_iter", max_iter), number("eps1", eps1), number("eps2", eps2))


@dataclass(frozen=True)
class Point:
    """A valid linear predictor, offset included."""

    eta: Vector
    mu: Vector
    deviance: float


@dataclass(frozen=True)
class Fit:
    """The last step: ``point.eta = offset + axes.combine(coef)``."""

    family: Family
    point: Point
    axes: Axes
    coef: Vector
    working_weights: Vector
    n_iter: int
    #: "DevStat", "muStat" or "maxiter", as in R.
    criterion: str
    tied: bool = False
    #: How many rows have a mean that is running off to the edge of its range.
    n_separated: int = 0
    #: Whether the optimum lies on, or beyond, the edge of the domain.
    at_boundary: bool = False
    #: How far the deviance ranged over the last few steps, if it did not settle.
    swing: float = 0.0
    #: Whether the axes were stopped from following the weights.
    held: bool = False

    @property
    def converged(self) -> bool:
        return self.criterion != "maxiter"


def point_at(family: Family, response: Response, eta: Vector) -> Point | None:
    """None outside the domain."""
    mu = family._mean(eta)
    if mu is None:
        return None
    with np.errstate(all="ignore"):
        deviance = max(family._deviance(response, mu), 0.0)
    return Point(eta, mu, deviance) if np.isfinite(deviance) else None


def starting_point(family: Family, response: Response, mustart: Vector | None = None) -> Point:
    """R's starting means, or the overall mean for rows where the link cannot take them."""
    mu = family._start(response) if mustart is None else mustart
    with np.errstate(all="ignore"):
        eta = family.link(mu)
        if mustart is None:
            fallback = family.link(np.array([response.weights @ mu / response.weights.sum()]))
            eta = np.where(np.isfinite(eta) & (family.link.slope(eta) != 0), eta, fallback)
    point = point_at(family, response, eta) if np.isfinite(eta).all() else None
    if point is None:
        what = "The response's mean" if mustart is None else "Some of mustart"
        raise ValueError(
            f"{what} is outside the range of a {family.name} mean under the {family.link} link. "
            "Choose another link" + ("." if mustart is None else " or other starting values.")
        )
    return point


def deviance_about_mean(family: Family, response: Response) -> float:
    """The null deviance without an offset."""
    if np.ptp(response.y) == 0:
        return 0.0
    return family._deviance(response, np.full(len(response.y), response.mean))


def null_deviance(family: Family, response: Response) -> float:
    """The deviance of the intercept and the offset alone."""
    if not response.offset.any():
        return deviance_about_mean(family, response)
    family = family._frozen()
    try:
        fit = iwls(intercept_only, family, response, starting_point(family, response), Stopping())
    except ValueError:
        return np.nan
    return fit.point.deviance


def iwls(rule: Rule, family: Family, response: Response, start: Point, stopping: Stopping) -> Fit:
    """Iterate from ``start`` until a full step on exact axes changes nothing."""
    family = family._adapted(response, start.mu)
    start = replace(start, deviance=family._deviance(response, start.mu))
    current, settler, steady = start, Settler(stopping.hurried), family._has_constant_weights
    # R adds 0.1 to the deviance, which would stop a response in tiny units at once.
    guard = 0.1 * min(1.0, deviance_about_mean(family, response))
    previous: Vector | None = None
    recent: deque[float] = deque(maxlen=4)
    axes = criterion = separating = None
    held = False
    for n_iter in range(1, stopping.max_iter + 1):
        working, residuals = family._working(response, current.eta, current.mu)
        weights = working / working.sum()
        last = n_iter == stopping.max_iter
        rough = not (steady or last or criterion or n_iter > _ROUGH_STEPS)
        tolerance = _forcing(previous, weights) if rough else EXACT
        if axes is not None and not steady and settler.holds(n_iter):
            rule, held = FixedRank(Coordinates.of_axes(axes), len(axes)), True
        axes = None  # Frees the last step's axes, which at a million rows matters.
        # The starting weights can tie axes that the fit's own weights will separate.
        axes, tied = rule(weights, tolerance, n_iter == 1 and not (steady or last))
        coef = axes.regress(current.eta - response.offset + residuals)
        eta = response.offset + axes.combine(coef)
        full = point_at(family, response, eta)
        criterion = None if full is None else _met(stopping, current, full, guard)
        if full is not None and (last or criterion or _classifies(family, response, full)):
            n_separated = count_separated(family, response, current, full, bool(criterion))
            fit = Fit(family, full, axes, coef, working, n_iter, "maxiter", tied, n_separated)
            fit = replace(fit, swing=float(np.ptp([*recent, full.deviance])), held=held)
            if criterion and axes.error <= 10 * EXACT:
                return replace(
                    fit,
                    criterion=criterion,
                    swing=fit.swing * held,
                    at_boundary=_on_edge(family, eta),
                )
            if _classifies(family, response, full) and (
                separating is None or full.deviance < separating.point.deviance
            ):
                separating = replace(fit, n_separated=len(eta))
            if last:
                return fit if separating is None else replace(separating, n_iter=n_iter)
            del fit
        fraction = settler.fraction(n_iter, eta - current.eta, weights)
        current = _advance(family, response, axes, current, eta, full, fraction, n_iter > 1)
        previous = weights
        if not held:
            recent.append(current.deviance)
        if (adapted := family._adapted(response, current.mu)) is not family:
            family = adapted
            current = replace(current, deviance=family._deviance(response, current.mu))
    assert axes is not None
    point, coef = _inside(family, response, axes, current)
    return Fit(
        family, point, axes, coef, working, n_iter, "maxiter", tied, at_boundary=True, held=held
    )


def _on_edge(family: Family, eta: Vector) -> bool:
    nudge = 1e-9 * float(np.abs(eta).max())
    return family._mean(eta - nudge) is None or family._mean(eta + nudge) is None


def _forcing(previous: Vector | None, weights: Vector) -> float:
    if previous is None:
        return _ROUGHEST
    return float(np.clip(_FORCING * np.abs(weights - previous).sum(), EXACT, _ROUGHEST))


def _met(stopping: Stopping, old: Point, new: Point, guard: float) -> str | None:
    if abs(new.deviance - old.deviance) < stopping.eps1 * (guard + new.deviance):
        return "DevStat"
    size = max(np.abs(new.mu).sum(), np.finfo(np.float64).tiny ** 0.5)
    return "muStat" if np.abs(new.mu - old.mu).sum() < stopping.eps2 * size else None


def _advance(
    family: Family,
    response: Response,
    axes: Axes,
    current: Point,
    eta: Vector,
    full: Point | None,
    fraction: float,
    guarded: bool,
) -> Point:
    """Go ``fraction`` of the way to ``eta``, or less if that is invalid or overshoots."""
    ceiling = np.inf
    if guarded and (full is None or full.deviance > current.deviance * _OVERSHOOT):
        # New axes may fit worse than old ones. It is an overshoot only if the step does worse
        # than the present predictor would on the same axes.
        projected = response.offset + axes.combine(axes.regress(current.eta - response.offset))
        anchor = point_at(family, response, projected)
        if anchor is not None:
            ceiling = max(current.deviance, anchor.deviance) * _OVERSHOOT
    for _ in range(_MAX_HALVINGS):
        trial = full
        if fraction < 1:
            trial = point_at(family, response, current.eta + fraction * (eta - current.eta))
        if trial is not None and trial.deviance <= ceiling:
            return trial
        fraction /= 2
    return current


def _inside(family: Family, response: Response, axes: Axes, near: Point) -> tuple[Point, Vector]:
    """Valid coefficients on ``axes`` close to ``near``, pulled towards the overall mean."""
    coef = axes.regress(near.eta - response.offset)
    flat = np.zeros_like(coef)
    with np.errstate(all="ignore"):
        flat[0] = family.link(np.array([response.mean]))[0] - response.offset.min()
    for pull in (0.0, *np.geomspace(1e-12, 1.0, 25)):
        pulled = coef + pull * (flat - coef) if pull else coef
        if point := point_at(family, response, response.offset + axes.combine(pulled)):
            return point, pulled
    raise ValueError(
        f"No step, however short, keeps the {family.name} mean in its range under the "
        f"{family.link} link. Choose a link that cannot leave it, such as {safe_link(family)!r}."
    )


def safe_link(family: Family) -> str:
    """A link under which every linear predictor is valid."""
    return "logit" if family._bounds[1] == 1 else "log"


def _classifies(family: Family, response: Response, point: Point) -> bool:
    """Whether a 0/1 response is on the right side of one half in every row."""
    if family._bounds[1] != 1 or np.abs(response.y - point.mu).max() >= 0.5:
        return False
    return bool(np.isin(response.y, (0, 1)).all()) and not response.offset.any()


def count_separated(family: Family, response: Response, old: Point, new: Point, met: bool) -> int:
    """Rows on the edge of the range whose mean still closes in although the deviance is still."""
    if not family._closed:
        return 0
    with np.errstate(all="ignore"):
        edge = np.isin(response.y, family._bounds) & np.isinf(family.link(response.y))
    y, scale = response.y[edge], min(1.0, response.mean) or 1.0
    gap, before = np.abs(y - new.mu[edge]), np.abs(y - old.mu[edge])
    if edge.all() and gap.max() < 1e-3:
        return len(y)
    running = (gap < 1e-3 * scale) & (gap < 0.7 * before) if met else gap < 1e-10 * scale
    return int((gap < 1e-3 * scale).sum()) if running.any() else 0
