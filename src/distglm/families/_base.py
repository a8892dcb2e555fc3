"""What a response distribution has to tell the solvers."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from distglm._core.typing import Indices, Mask, Vector
from distglm.families._links import Link, as_link
from distglm.families._shapes import Allowance

_POWER_LINKS = ("identity", "inverse", "inverse_squared", "sqrt")
#: The cube root of machine epsilon balances a central difference's rounding and truncation.
_CENTRAL_DIFFERENCE = 1e-5
#: A row on a straight part of its loss keeps this share of Fisher's curvature.
_LEAST_CURVATURE = 1e-6
#: ADMM starts each proximal step from the last one, so a few Newton steps are enough.
_PROX_STEPS = 4
#: An exponential is far from its quadratic model beyond a move of this much in ``eta``.
_LONGEST_MOVE = 2.0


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

    __getitem__ = take


#: Sums a function of the response and the mean over all the rows, wherever they are.
Total = Callable[[Callable[[Response, Vector], Any]], Any]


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
    link: Link
    _default_link: ClassVar[str]
    _link_given: bool
    #: The open interval of the mean.
    mean_range: ClassVar[tuple[float, float]] = (0.0, np.inf)
    #: Whether the response may lie on the ends of that interval, as a count of zero does.
    includes_ends: bool = False
    #: Whether the response is a share of successes.
    is_binomial: ClassVar[bool] = False
    has_unit_dispersion: ClassVar[bool] = False
    #: Parameters that AIC counts beside those of the mean.
    n_extra_parameters: int = 1
    #: False for a loss, such as Huber's, that is no (quasi-)likelihood of an exponential family.
    is_exponential: ClassVar[bool] = True
    #: Whether the loss has a derivative everywhere.
    is_smooth: ClassVar[bool] = True
    #: Whether it states only a variance, and no likelihood.
    is_quasi: ClassVar[bool] = False
    #: Whether the loss's slope is a multiple of ``mu - y``, so that the best constant is the mean.
    has_linear_score: ClassVar[bool] = True
    #: Whether fits estimate its shape, with `_estimated`.
    _estimating = False

    def __init__(self, link: str | Link | None = None) -> None:
        self._link_given = link is not None
        self.link = as_link(self._default_link if link is None else link)

    @abstractmethod
    def variance(self, mu: Vector) -> Vector:
        """The variance function ``V(mu)``."""

    @abstractmethod
    def unit_deviance(self, y: Vector, mu: Vector) -> Vector:
        """Each row's deviance, before weighting."""

    def log_likelihood(self, response: Response, mu: Vector, dispersion: float) -> float:
        """The log-likelihood as in R's ``glm``, a sum over rows; NaN where there is none."""
        return np.nan

    def likelihood_dispersion(self, deviance: float, count: float, total_weight: float) -> float:
        """The dispersion at which AIC evaluates the likelihood, given the `deviance_count`."""
        return np.float64(deviance) / total_weight

    def saturated_count(self, response: Response, dispersion: float) -> float:
        """``-2`` times the saturated log-likelihood's slope in the log of the dispersion."""
        return len(response.y)

    def deviance_count(self, total: Total, deviance: float, n: int, freedom: float = 0.0) -> float:
        """The estimate of ``deviance / dispersion``: the ``n`` rows, less REML's ``freedom``.

        Among many zeros the deviance is much smaller than that, and a likelihood can say how much.
        """
        return n - freedom

    def n_informative(self, response: Response) -> int:
        """About how many coefficients it would take to leave no deviance."""
        return len(response.y)

    def require_likelihood(self, criterion: object, instead: str = "gcv") -> None:
        """Refuse AIC or BIC as a ``criterion`` if there is no likelihood."""
        probe = Response(*np.array([[0.4, 0.6], [1.0, 1.0], [0.0, 0.0]]))
        if criterion in ("aic", "bic") and np.isnan(self.log_likelihood(probe, probe.y, 1.0)):
            raise ValueError(
                f"{self!r} has no likelihood, so {criterion!r} is undefined. Use {instead!r}."
            )

    def starting_means(self, response: Response) -> Vector:
        """R's ``mustart``: the response, moved off the ends of the range."""
        return response.y

    def started(self, total: Total) -> Self:
        """The family with a first guess at its shape, where a fixed one could be far off.

        ``total`` has no means yet, and passes the response in their place.
        """
        return self

    def adapted(self, response: Response, mu: Vector) -> Self:
        """The family with any shape parameter that it estimates updated for ``mu``."""
        return self.adapted_by(lambda function: function(response, mu))

    def adapted_by(self, total: Total, allowance: Allowance | None = None) -> Self:
        """The same for rows that are anywhere; by REML if there is an ``allowance``."""
        return self._estimated(total, allowance or Allowance()) if self._estimating else self

    def _estimated(self, total: Total, allowance: Allowance) -> Self:
        raise NotImplementedError

    def nudged(self) -> tuple[Self, float]:
        """The family with the shape that it estimates moved by a small step, and that step."""
        raise NotImplementedError

    def frozen(self) -> Self:
        """The family with its shape parameters held where they are."""
        return self._changed(_estimating=False) if self._estimating else self

    def caveat(self) -> str | None:
        """What a user should know about the estimated shape."""
        return None

    def shape_parameters(self) -> dict[str, object]:
        """The family's own arguments by name, such as a Tweedie power."""
        return {}

    def _with_link(self, link: str | Link) -> Self:
        wanted = as_link(link)
        if self._link_given and wanted != self.link:
            raise ValueError(f"link={wanted.name!r} contradicts family={self!r}. Give it once.")
        return self._changed(link=wanted, _link_given=True)

    def _changed(self, **attributes: object) -> Self:
        """A copy with these attributes, which has forgotten what followed from the old ones."""
        family = copy.copy(self)
        for name, member in vars(Family).items():
            if isinstance(member, cached_property):
                vars(family).pop(name, None)
        vars(family).update(attributes)
        return family

    def deviance(self, response: Response, mu: Vector) -> float:
        """``Σ weights * unit_deviance``."""
        return float(response.weights @ self.unit_deviance(response.y, mu))

    def working(self, response: Response, eta: Vector, mu: Vector) -> tuple[Vector, Vector]:
        """Fisher scoring's weights and residuals: equations (9) and (10) of Boj et al. (2016).

        They are ``w μ'² / V(μ)`` and ``(y - μ) / μ'``, where ``μ'`` is the slope in ``eta``.
        """
        slope = self.link.slope(eta)
        weights = response.weights * (slope / np.sqrt(self.variance(mu))) ** 2
        return weights, (response.y - mu) / slope

    def _gain(self, eta: Vector) -> Vector:
        """What multiplies ``mu - y`` in the loss's gradient; constant for a canonical link."""
        return self.link.slope(eta) / self.variance(self.link.inverse(eta))

    def difference_step(self, eta: Vector, size: float) -> Vector | float:
        """A step for finite differences that stays in the domain."""
        return size * np.abs(eta) + 1e-300 if self.link.name in _POWER_LINKS else size

    def derivatives(self, y: Vector, eta: Vector, mu: Vector) -> tuple[Vector, Vector]:
        """Half the unit deviance's slope in ``eta``, and its curvature (Fisher's if not convex)."""
        if self.is_canonical:
            constant = float(self._gain(self.link(np.array([0.5])))[0])
            return (mu - y) * constant, self.variance(mu) * constant**2
        slope = self.link.slope(eta)
        gain = slope / self.variance(mu)
        curvature = gain * slope
        if self.is_convex:
            observed = curvature + self.excess_curvature(y, eta, mu)
            curvature = np.maximum(observed, _LEAST_CURVATURE * curvature)
        return (mu - y) * gain, curvature

    def excess_curvature(self, y: Vector, eta: Vector, mu: Vector) -> Vector:
        """The observed curvature less Fisher's: ``(μ - y) d(μ' / V) / dη``."""
        step = self.difference_step(eta, _CENTRAL_DIFFERENCE)
        return (mu - y) * (self._gain(eta + step) - self._gain(eta - step)) / (2 * step)

    def prox(self, y: Vector, point: Vector, step: Vector, start: Vector) -> Vector:
        """Minimise the loss plus ``(eta - point)² / (2 step)`` in each row, by Newton's method."""
        eta = start
        for _ in range(_PROX_STEPS):
            gradient, curvature = self.derivatives(y, eta, self.link.inverse(eta))
            move = -(step * gradient + eta - point) / (step * curvature + 1)
            if self.link.name not in _POWER_LINKS:
                move = np.clip(move, -_LONGEST_MOVE, _LONGEST_MOVE)
            for _ in range(60):
                with np.errstate(all="ignore"):
                    trial = (eta + move)[:, None]
                    outside = ~self.admits(trial, self.link.inverse(trial))
                if not outside.any():
                    break
                move[outside] /= 2
            eta = np.where(outside, eta, eta + move)
        return eta

    def softened(self, width: float) -> "Family":
        """A smooth loss within about ``width`` of this one."""
        return self

    @cached_property
    def _grid(self) -> Vector:
        """Means over most of their range, on which to examine the loss."""
        is_share = self.is_binomial or self.link.name not in (*_POWER_LINKS, "log")
        return np.geomspace(1e-3, 0.999 if is_share else 1e3, 60)

    @cached_property
    def is_canonical(self) -> bool:
        """Whether ``μ' / V(μ)`` is constant, so that Fisher scoring is Newton's method."""
        gain = self._gain(self.link(self._grid))
        return bool(np.ptp(gain) <= 1e-9 * np.abs(gain).max())

    @cached_property
    def is_convex(self) -> bool:
        """Whether the loss is convex in ``eta``, for the least and the greatest response."""
        mu, eta = self._grid, self.link(self._grid)
        gain = self._gain(eta)
        curvature = np.diff((mu - np.array([[1e-9], [mu[-1]]])) * gain, axis=1) / np.diff(eta)
        return bool((curvature >= -1e-9 * np.abs(gain[1:] * np.diff(mu) / np.diff(eta))).all())

    @cached_property
    def eta_range(self) -> tuple[float, float]:
        """The open interval of the linear predictors that give a mean."""
        if self.link.name in ("identity", "inverse") and np.isinf(self.mean_range[0]):
            return -np.inf, np.inf
        with np.errstate(all="ignore"):
            ends = self.link(np.clip(self.mean_range, 0.0, self.link.greatest_mean))
        return float(ends.min()), float(ends.max())

    @property
    def safe_link(self) -> str:
        """A link under which every linear predictor is valid."""
        return "logit" if self.mean_range[1] == 1 else "log"

    def mean_at(self, eta: Vector) -> Vector | None:
        """The mean at ``eta``, or None if that is outside the link's or the family's domain."""
        with np.errstate(all="ignore"):
            mu = self.link.inverse(eta)
        return mu if self.admits(eta, mu) else None

    @cached_property
    def has_constant_weights(self) -> bool:
        """Whether the working weights are the prior ones, up to a factor, whatever the mean."""
        mu, ones = np.array([0.2, 0.5, 0.7]), np.ones(3)
        weights, _ = self.working(Response(mu, ones, 0 * ones), self.link(mu), mu)
        return bool(np.ptp(weights) <= 1e-13 * weights[0])

    def admits(self, eta: Vector, mu: Vector) -> Mask:
        """Whether every value along the last axis is in the domain."""
        low, high = self.mean_range
        inside = (low < mu.min(axis=-1)) & (mu.max(axis=-1) < high)
        floor = self.link.floor
        return np.asarray(inside if floor == -np.inf else inside & (eta.min(axis=-1) > floor))

    def excludes(self, y: Vector) -> Mask:
        """Which responses the family cannot have."""
        low, high = self.mean_range
        return (y < low) | (y > high) if self.includes_ends else (y <= low) | (y >= high)

    def range_text(self) -> str:
        """The responses that it can have, in words."""
        low, high = self.mean_range
        if np.isfinite(high):
            return f"between {low:g} and {high:g}"
        return "zero or positive" if self.includes_ends else "positive"

    def range_advice(self, y: float) -> str:
        """Sentences, after a space, on what to do about a response that it cannot have."""
        return ""

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        arguments = {**self.shape_parameters(), "link": self.link.name}
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in arguments.items())})"


def start_above_zero(response: Response, shift: float) -> float:
    """R's fixed ``shift`` of zero responses, scaled down for a response in tiny units."""
    largest = float(response.y.max())
    return shift * min(1.0, largest) if largest > 0 else shift
