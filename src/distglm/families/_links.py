"""Link functions: ``eta = g(mu)``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from distglm._core.messages import choice
from distglm._core.typing import Vector

_EPS = float(np.finfo(np.float64).eps)
# exp(±200) can still be cubed. R floors the mean at machine epsilon, which would tie a fit
# to the response's units.
_LARGEST_EXPONENT = 200.0


@dataclass(frozen=True)
class Link(ABC):
    """A monotone map from the mean ``mu`` to the linear predictor ``eta``."""

    name: ClassVar[str]
    #: The linear predictor must exceed this.
    floor: ClassVar[float] = -np.inf
    #: No linear predictor gives more.
    greatest_mean: ClassVar[float] = np.inf

    @abstractmethod
    def __call__(self, mu: Vector) -> Vector:
        """The linear predictor at ``mu``."""

    @abstractmethod
    def inverse(self, eta: Vector) -> Vector:
        """The mean at ``eta``."""

    @abstractmethod
    def slope(self, eta: Vector) -> Vector:
        """The derivative of the mean with respect to ``eta``."""

    def __str__(self) -> str:
        return self.name


class Identity(Link):
    """``eta = mu``."""

    name = "identity"

    def __call__(self, mu: Vector) -> Vector:
        return mu

    def inverse(self, eta: Vector) -> Vector:
        return eta

    def slope(self, eta: Vector) -> Vector:
        return np.ones_like(eta)


class Log(Link):
    """``eta = log(mu)``."""

    name = "log"

    def __call__(self, mu: Vector) -> Vector:
        return np.log(mu)

    def inverse(self, eta: Vector) -> Vector:
        bounded = np.minimum(eta, _LARGEST_EXPONENT, dtype=np.float64)
        return np.exp(np.maximum(bounded, -_LARGEST_EXPONENT, out=bounded), out=bounded)

    def slope(self, eta: Vector) -> Vector:
        return self.inverse(eta)


class Inverse(Link):
    """``eta = 1 / mu``."""

    name = "inverse"

    def __call__(self, mu: Vector) -> Vector:
        return 1.0 / mu

    def inverse(self, eta: Vector) -> Vector:
        return 1.0 / eta

    def slope(self, eta: Vector) -> Vector:
        return -1.0 / eta**2


class InverseSquared(Link):
    """``eta = 1 / mu**2``."""

    name = "inverse_squared"

    def __call__(self, mu: Vector) -> Vector:
        return 1.0 / mu**2

    def inverse(self, eta: Vector) -> Vector:
        return 1.0 / np.sqrt(eta)

    def slope(self, eta: Vector) -> Vector:
        return -0.5 / (eta * np.sqrt(eta))


class Sqrt(Link):
    """``eta = sqrt(mu)``."""

    name = "sqrt"
    floor = 0.0

    def __call__(self, mu: Vector) -> Vector:
        return np.sqrt(mu)

    def inverse(self, eta: Vector) -> Vector:
        return eta**2

    def slope(self, eta: Vector) -> Vector:
        return 2.0 * eta


class _Probability(Link):
    """The quantile function of a distribution. Means stay one rounding error inside (0, 1)."""

    greatest_mean = 1.0

    @abstractmethod
    def _cdf(self, eta: Vector) -> Vector: ...

    @abstractmethod
    def _density(self, eta: Vector) -> Vector: ...

    def inverse(self, eta: Vector) -> Vector:
        return np.clip(self._cdf(eta), _EPS, 1.0 - _EPS)

    def slope(self, eta: Vector) -> Vector:
        return np.maximum(self._density(eta), _EPS)


class Logit(_Probability):
    """``eta = log(mu / (1 - mu))``."""

    name = "logit"

    def __call__(self, mu: Vector) -> Vector:
        return np.asarray(special.logit(mu))

    def _cdf(self, eta: Vector) -> Vector:
        return np.asarray(special.expit(eta))

    def _density(self, eta: Vector) -> Vector:
        tail = np.exp(-np.abs(eta))
        return np.asarray(tail / (1.0 + tail) ** 2)


class Probit(_Probability):
    """The standard normal quantile."""

    name = "probit"

    def __call__(self, mu: Vector) -> Vector:
        return np.asarray(special.ndtri(mu))

    def _cdf(self, eta: Vector) -> Vector:
        return np.asarray(special.ndtr(eta))

    def _density(self, eta: Vector) -> Vector:
        return np.asarray(np.exp(-0.5 * eta**2) / np.sqrt(2.0 * np.pi))


class CLogLog(_Probability):
    """``eta = log(-log(1 - mu))``."""

    name = "cloglog"

    def __call__(self, mu: Vector) -> Vector:
        return np.log(-np.log1p(-mu))

    def _cdf(self, eta: Vector) -> Vector:
        return -np.expm1(-np.exp(np.minimum(eta, _LARGEST_EXPONENT)))

    def _density(self, eta: Vector) -> Vector:
        eta = np.minimum(eta, _LARGEST_EXPONENT)
        return np.exp(eta - np.exp(eta))


class Cauchit(_Probability):
    """The Cauchy quantile."""

    name = "cauchit"

    def __call__(self, mu: Vector) -> Vector:
        # The tangent of a rounded right angle is finite.
        ends = (mu == 0) | (mu == 1)
        return np.where(ends, np.copysign(np.inf, mu - 0.5), np.tan(np.pi * (mu - 0.5)))

    def _cdf(self, eta: Vector) -> Vector:
        return np.arctan2(1.0, -eta) / np.pi

    def _density(self, eta: Vector) -> Vector:
        return 1.0 / (np.pi * (1.0 + eta**2))


LINKS: dict[str, Link] = {
    link.name: link
    for link in (
        Identity(),
        Log(),
        Logit(),
        Probit(),
        CLogLog(),
        Cauchit(),
        Inverse(),
        InverseSquared(),
        Sqrt(),
    )
}


def as_link(link: str | Link) -> Link:
    """The link that a name, in our spelling or R's, stands for."""
    if isinstance(link, Link):
        return link
    return LINKS[choice("link", "inverse_squared" if link == "1/mu^2" else link, LINKS)]
