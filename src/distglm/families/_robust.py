"""Losses that are not likelihoods of an exponential family, for additive models only."""

import numpy as np
from scipy import special

from distglm._core.arguments import number
from distglm._core.typing import Vector
from distglm.families._base import Family, Response

#: Huber's loss is straight beyond ``delta``. This share of the weight ``delta / |r|`` keeps
#: Newton's system solvable; more would slow it, and none of it moves the solution.
_TAIL_CURVATURE = 1e-4


class Loss(Family):
    """A convex function of the residual. Its "deviance" is twice the loss."""

    _default_link = "identity"
    mean_range = (-np.inf, np.inf)
    is_exponential = False
    #: Seen from afar, the loss has a kink at this quantile of the residuals. Its slope goes up by
    #: ``rise`` there, over the residuals within ``bend`` of it.
    tau = 0.5
    rise = 1.0
    bend = 0.0

    def __init__(self) -> None:
        super().__init__("identity")

    def variance(self, mu: Vector) -> Vector:
        return np.ones_like(mu)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self.shape_parameters().values()))})"


class Quantile(Loss):
    """Quantile regression: the loss is ``r * (tau - (r < 0))`` for a residual ``r``.

    Parameters
    ----------
    tau : float in (0, 1), default=0.5
        The quantile. One half gives least absolute deviations.
    """

    name = "quantile"
    is_smooth = False
    n_extra_parameters = 0

    def __init__(self, tau: float = 0.5) -> None:
        super().__init__()
        self.tau = number("tau", tau, above=0, most=1)
        if self.tau == 1:
            raise ValueError("tau must be below 1.")

    def unit_deviance(self, y: Vector, mu: Vector) -> Vector:
        return np.asarray(2 * (y - mu) * (self.tau - (y < mu)))

    def log_likelihood(self, response: Response, mu: Vector, dispersion: float) -> float:
        # The asymmetric Laplace law, as in R's quantreg; its scale is the mean loss.
        scale = dispersion / 2
        level = np.log(self.tau * (1 - self.tau) / scale) * response.weights.sum()
        return float(level - self.deviance(response, mu) / dispersion)

    def prox(self, y: Vector, point: Vector, step: Vector, start: Vector) -> Vector:
        return np.asarray(point + np.clip(y - point, (self.tau - 1) * step, self.tau * step))

    def softened(self, width: float) -> "Family":
        return _SoftQuantile(self.tau, width)

    def shape_parameters(self) -> dict[str, object]:
        return {"tau": self.tau}


class _SoftQuantile(Loss):
    """The quantile loss behind a logarithmic barrier: rounded within about ``width`` of zero.

    Twice the quantile loss is ``|r| + (2 tau - 1) r``. Here ``|r|`` becomes
    ``R - width * log((1 + R / width) / 2)``, with the radius ``R = √(r² + width²)``.
    """

    name = "softened quantile"

    def __init__(self, tau: float, width: float) -> None:
        super().__init__()
        self.tau, self.width = tau, width

    def unit_deviance(self, y: Vector, mu: Vector) -> Vector:
        radius = np.hypot(y - mu, self.width)
        rounded = radius - self.width * np.log(0.5 + 0.5 * radius / self.width)
        # The minimum lies off zero; this constant keeps it from being negative.
        lift = -self.width * np.log(2 * self.tau * (1 - self.tau))
        return np.asarray(rounded + (2 * self.tau - 1) * (y - mu) + lift)

    def derivatives(self, y: Vector, eta: Vector, mu: Vector) -> tuple[Vector, Vector]:
        radius = np.hypot(y - eta, self.width)
        share = 0.5 / (self.width + radius)
        return 0.5 - self.tau - (y - eta) * share, self.width * share / radius

    def shape_parameters(self) -> dict[str, object]:
        return {"tau": self.tau, "width": self.width}


class Blurred(Loss):
    """``gain`` times the quantile loss of a residual with logistic noise of scale ``width`` added.

    That is ``(tau - 1) r + width * log(1 + exp(r / width))``, the loss of Fasiolo et al. (2021).
    """

    name = "blurred quantile"

    def __init__(self, tau: float, width: float, gain: float) -> None:
        super().__init__()
        self.tau, self.width, self.gain = tau, width, gain

    def unit_deviance(self, y: Vector, mu: Vector) -> Vector:
        scaled = (y - mu) / self.width
        loss = np.logaddexp((self.tau - 1) * scaled, self.tau * scaled)
        return np.asarray(2 * self.gain * self.width * loss)

    def derivatives(self, y: Vector, eta: Vector, mu: Vector) -> tuple[Vector, Vector]:
        scaled = (y - eta) / self.width
        below = special.expit(-scaled)
        tail = _TAIL_CURVATURE * self.tau * (1 - self.tau) / (1 + np.abs(scaled))
        curvature = np.maximum(below * (1 - below), tail) / self.width
        return self.gain * (below - self.tau), self.gain * curvature

    def shape_parameters(self) -> dict[str, object]:
        return {"tau": self.tau, "width": self.width, "gain": self.gain}


class Parabola(Loss):
    """``curvature * r**2 / 2``: what a loss with a kink is on average, near its minimum."""

    name = "parabola"

    def __init__(self, curvature: float) -> None:
        super().__init__()
        self.curvature = curvature

    def unit_deviance(self, y: Vector, mu: Vector) -> Vector:
        return self.curvature * (y - mu) ** 2

    def derivatives(self, y: Vector, eta: Vector, mu: Vector) -> tuple[Vector, Vector]:
        return self.curvature * (eta - y), np.full(len(y), self.curvature)

    def shape_parameters(self) -> dict[str, object]:
        return {"curvature": self.curvature}


class Huber(Loss):
    """Huber's loss: ``r**2 / 2`` for a residual within ``delta``, and linear beyond.

    Parameters
    ----------
    delta : float, default=1.345
        In the response's units; 1.345 times the noise's standard deviation is usual.
    """

    name = "huber"

    def __init__(self, delta: float = 1.345) -> None:
        super().__init__()
        self.delta = number("delta", delta, above=0)

    @property
    def rise(self) -> float:  # type: ignore[override]
        return 2 * self.delta

    @property
    def bend(self) -> float:  # type: ignore[override]
        return self.delta

    def unit_deviance(self, y: Vector, mu: Vector) -> Vector:
        inner = np.clip(y - mu, -self.delta, self.delta)
        return np.asarray(inner * (2 * (y - mu) - inner))

    def derivatives(self, y: Vector, eta: Vector, mu: Vector) -> tuple[Vector, Vector]:
        size = np.abs(y - eta)
        tail = _TAIL_CURVATURE * self.delta / np.maximum(size, self.delta)
        curvature = np.where(size <= self.delta, 1.0, tail)
        return np.clip(eta - y, -self.delta, self.delta), curvature

    def prox(self, y: Vector, point: Vector, step: Vector, start: Vector) -> Vector:
        return np.asarray(point + step * np.clip((y - point) / (1 + step), -self.delta, self.delta))

    def shape_parameters(self) -> dict[str, object]:
        return {"delta": self.delta}
