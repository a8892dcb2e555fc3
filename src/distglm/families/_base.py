"""What a response distribution has to tell the solvers."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from distglm._typing import Indices, Mask, Vector
from distglm.families._links import Link, as_link

_POWER_LINKS = ("identity", "inverse", "inverse_squared", "sqrt")


@dataclass(frozen=True)
class Response:
    """The per-row inputs of a fit, each of shape (n,)."""

    y: Vector
    weights: Vector
    offset: Vector
    #: Binomial denominators, where they are not simply the weights.
    trials: Vector | None = None

    def take(self, rows: Indices | Mask | slice) -> "Response":
        """The same response for some of the rows."""
        trials = None if self.trials is None else self.trials[rows]
        return Response(self.y[rows], self.weights[rows], self.offset[rows], trials)

    @property
    def mean(self) -> float:
        """The weighted mean of ``y``."""
        return float(self.weights @ self.y / self.weights.sum())


class Family(ABC):
    """A response distribution, given by its variance function and deviance, with a link.

    Parameters
    ----------
    link : str or Link, optional
        One of ``"identity"``, ``"log"``, ``"logit"``, ``"probit"``, ``"cloglog"``,
        ``"cauchit"``, ``"inverse"``, ``"inverse_squared"`` and ``"sqrt"``. The default is R's.

    Attributes
    ----------
    name : str
        The name that selects the family in an estimator.
    link : Link
        The link function.
    """

    name: ClassVar[str]
    _default_link: ClassVar[str]
    #: The open interval of the mean, and whether the response may lie on its ends.
    _bounds: tuple[float, float] = (0.0, np.inf)
    _closed: bool = False
    _unit_dispersion: ClassVar[bool] = False
    #: Parameters that AIC counts beside those of the mean.
    _n_extra: int = 1
    _is_exponential: ClassVar[bool] = True
    _is_smooth: ClassVar[bool] = True

    def __init__(self, link: str | Link | None = None) -> None:
        self._link_given = link is not None
        self.link = as_link(self._default_link if link is None else link)

    @abstractmethod
    def variance(self, mu: Vector) -> Vector:
        """The variance function ``V(mu)``."""

    @abstractmethod
    def unit_deviance(self, y: Vector, mu: Vector) -> Vector:
        """Each row's deviance, before weighting."""

    def _log_density(self, response: Response, mu: Vector, dispersion: float) -> float:
        """The log-likelihood as in R's ``glm``, a sum over rows; NaN where there is none."""
        return np.nan

    def _likely_dispersion(self, deviance: float, n: int, total_weight: float) -> float:
        """The dispersion at which R's AIC evaluates the likelihood."""
        return np.float64(deviance) / total_weight

    def _saturated_count(self, response: Response, dispersion: float) -> float:
        """``-2`` times the saturated log-likelihood's slope in the log of the dispersion."""
        return len(response.y)

    def _require_likelihood(self, criterion: object) -> None:
        probe = Response(*np.array([[0.4, 0.6], [1.0, 1.0], [0.0, 0.0]]))
        if criterion in ("aic", "bic") and np.isnan(self._log_density(probe, probe.y, 1.0)):
            raise ValueError(
                f"{self!r} has no likelihood, so {criterion!r} is undefined. Use 'gcv'."
            )

    def _start(self, response: Response) -> Vector:
        return response.y

    def _adapted(self, response: Response, mu: Vector) -> Self:
        """The family with any shape parameter that it estimates updated for ``mu``."""
        return self._adapted_by(lambda function: function(response, mu))

    def _adapted_by(self, total: Callable[[Callable[[Response, Vector], float]], float]) -> Self:
        """The same, where ``total`` sums a function of the response and the mean over the rows."""
        return self

    def _frozen(self) -> Self:
        """The family with its shape parameters held where they are."""
        return self

    def _caveat(self) -> str | None:
        """What a user should know about the estimated shape."""
        return None

    def _parameters(self) -> dict[str, object]:
        return {}

    def _with_link(self, link: str | Link) -> Self:
        wanted = as_link(link)
        if self._link_given and wanted != self.link:
            raise ValueError(f"link={wanted.name!r} contradicts family={self!r}. Give it once.")
        family = copy.copy(self)
        family.__dict__.pop("_shape", None)
        family.link, family._link_given = wanted, True
        return family

    def _deviance(self, response: Response, mu: Vector) -> float:
        return float(response.weights @ self.unit_deviance(response.y, mu))

    def _working(self, response: Response, eta: Vector, mu: Vector) -> tuple[Vector, Vector]:
        """Fisher scoring's weights and residuals: equations (9) and (10) of Boj et al."""
        slope = self.link.slope(eta)
        return response.weights * (slope / np.sqrt(self.variance(mu))) ** 2, (
            response.y - mu
        ) / slope

    def _gain(self, eta: Vector) -> Vector:
        """What multiplies ``mu - y`` in the loss's gradient; constant for a canonical link."""
        return self.link.slope(eta) / self.variance(self.link.inverse(eta))

    def _nudge(self, eta: Vector, size: float) -> Vector | float:
        """A step for finite differences that stays in the domain."""
        return size * np.abs(eta) + 1e-300 if self.link.name in _POWER_LINKS else size

    def _derivatives(self, y: Vector, eta: Vector, mu: Vector) -> tuple[Vector, Vector]:
        """Half the unit deviance's slope in ``eta``, and its curvature (Fisher's if not convex)."""
        canonical, convex = self._shape
        if canonical:
            constant = float(self._gain(self.link(np.array([0.5])))[0])
            return (mu - y) * constant, self.variance(mu) * constant**2
        slope = self.link.slope(eta)
        gain = slope / self.variance(mu)
        curvature = gain * slope
        if convex:
            step = self._nudge(eta, 1e-5)
            bend = (self._gain(eta + step) - self._gain(eta - step)) / (2 * step)
            curvature = np.maximum(curvature + (mu - y) * bend, 1e-6 * curvature)
        return (mu - y) * gain, curvature

    def _prox(self, y: Vector, point: Vector, step: Vector, start: Vector) -> Vector:
        """Minimise the loss plus ``(eta - point)² / (2 step)`` in each row, by Newton's method."""
        eta = start
        for _ in range(4):
            gradient, curvature = self._derivatives(y, eta, self.link.inverse(eta))
            move = -(step * gradient + eta - point) / (step * curvature + 1)
            if self.link.name not in _POWER_LINKS:
                move = np.clip(move, -2.0, 2.0)
            for _ in range(60):
                with np.errstate(all="ignore"):
                    trial = (eta + move)[:, None]
                    outside = ~self._admits(trial, self.link.inverse(trial))
                if not outside.any():
                    break
                move[outside] /= 2
            eta = np.where(outside, eta, eta + move)
        return eta

    def _softened(self, width: float) -> "Family":
        """A smooth loss within about ``width`` of this one."""
        return self

    @cached_property
    def _shape(self) -> tuple[bool, bool]:
        """Whether the link is canonical, and whether the loss is convex in ``eta``, on a grid."""
        high = (
            0.999
            if np.isfinite(self._bounds[1]) or self.link.name not in (*_POWER_LINKS, "log")
            else 1e3
        )
        mu = np.geomspace(1e-3, high, 60)
        eta, y = self.link(mu), np.array([[1e-9], [high]])
        gain = self._gain(eta)
        slopes = np.diff((mu - y) * gain, axis=1) / np.diff(eta)
        return bool(np.ptp(gain) <= 1e-9 * np.abs(gain).max()), bool(
            (slopes >= -1e-9 * np.abs(gain[1:] * np.diff(mu) / np.diff(eta))).all()
        )

    def _mean(self, eta: Vector) -> Vector | None:
        """The mean at ``eta``, or None if that is outside the link's or the family's domain."""
        with np.errstate(all="ignore"):
            mu = self.link.inverse(eta)
        return mu if self._admits(eta, mu) else None

    @property
    def _has_constant_weights(self) -> bool:
        """Whether the working weights are the prior ones, up to a factor, whatever the mean."""
        mu, ones = np.array([0.2, 0.5, 0.7]), np.ones(3)
        weights, _ = self._working(Response(mu, ones, 0 * ones), self.link(mu), mu)
        return bool(np.ptp(weights) <= 1e-13 * weights[0])

    def _admits(self, eta: Vector, mu: Vector) -> Mask:
        """Whether every value along the last axis is in the domain."""
        low, high = self._bounds
        inside = (low < mu.min(axis=-1)) & (mu.max(axis=-1) < high)
        return np.asarray(inside & (eta.min(axis=-1) > self.link._floor))

    def _outside(self, y: Vector) -> Mask:
        low, high = self._bounds
        return (y < low) | (y > high) if self._closed else (y <= low) | (y >= high)

    def _range_text(self) -> str:
        low, high = self._bounds
        if np.isfinite(high):
            return f"between {low:g} and {high:g}"
        return "zero or positive" if self._closed else "positive"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        arguments = {**self._parameters(), "link": self.link.name}
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in arguments.items())})"


def start_above_zero(response: Response, shift: float) -> float:
    """R's fixed ``shift`` of zero responses, scaled down for a response in tiny units."""
    largest = float(response.y.max())
    return shift * min(1.0, largest) if largest > 0 else shift
