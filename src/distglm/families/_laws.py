"""A response's whole distribution, for quantile residuals and prediction intervals."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from distglm._core.typing import Matrix, Vector
from distglm.families._base import Family
from distglm.families._beta import Beta
from distglm.families._continuous import Gamma, Gaussian, InverseGaussian
from distglm.families._counts import Binomial, NegativeBinomial, QuasiBinomial, QuasiPoisson
from distglm.families._quasi import Quasi
from distglm.families._tweedie import Tweedie

#: Trials that always agreed would leave the beta law no density.
_MOST_CORRELATION = 0.99


class Law(ABC):
    """One distribution for each row."""

    @abstractmethod
    def masses(self, y: Vector) -> tuple[Vector, Vector, Vector]:
        """The chances of a response below, at and above ``y``."""

    @abstractmethod
    def draw(self, random: np.random.Generator) -> Matrix:
        """One response for each mean."""


@dataclass(frozen=True)
class _Continuous(Law):
    frozen: Any

    def masses(self, y: Vector) -> tuple[Vector, Vector, Vector]:
        return self.frozen.cdf(y), np.zeros(len(y)), self.frozen.sf(y)

    def draw(self, random: np.random.Generator) -> Matrix:
        return np.asarray(self.frozen.rvs(random_state=random))


@dataclass(frozen=True)
class _Counted(Law):
    """A count divided by ``divisor``."""

    frozen: Any
    divisor: Any = 1.0

    def masses(self, y: Vector) -> tuple[Vector, Vector, Vector]:
        counts = np.round(y * self.divisor)
        return self.frozen.cdf(counts - 1), self.frozen.pmf(counts), self.frozen.sf(counts)

    def draw(self, random: np.random.Generator) -> Matrix:
        return np.asarray(self.frozen.rvs(random_state=random) / self.divisor)


@dataclass(frozen=True)
class _Compound(Law):
    """A Poisson number of gamma amounts."""

    rate: Matrix
    shape: float
    scale: Matrix

    def masses(self, y: Vector) -> tuple[Vector, Vector, Vector]:
        # Sum over the number of amounts. Beyond eight standard deviations, and twelve more for
        # the skew of a small rate, its chances are negligible.
        reach = 8 * np.sqrt(self.rate) + 12
        first = np.maximum(np.floor(self.rate - reach), 1)
        zero = np.exp(-self.rate)
        below, above = zero * (y > 0), np.zeros(len(y))
        for step in range(int(2 * reach.max())):
            chance = stats.poisson.pmf(first + step, self.rate)
            shape = (first + step) * self.shape
            below += chance * special.gammainc(shape, y / self.scale)
            above += chance * special.gammaincc(shape, y / self.scale)
        return below, zero * (y == 0), above

    def draw(self, random: np.random.Generator) -> Matrix:
        return np.asarray(random.gamma(random.poisson(self.rate) * self.shape, self.scale))


def _power(family: Family) -> float | None:
    """The ``p`` of a variance function ``mu**p``."""
    if isinstance(family, Tweedie):
        return family._power
    powers = ((Gaussian, 0), (QuasiPoisson, 1), (Gamma, 2), (InverseGaussian, 3))
    return next((power for kind, power in powers if isinstance(family, kind)), None)


def law_of(
    family: Family, mu: Matrix, weights: Vector, dispersion: float, seen: Vector | None = None
) -> Law:
    """The distribution of each row's response, with mean ``mu``.

    A weight divides the variance, as for a mean of so many responses. But if the responses
    ``seen`` are whole counts or beta shares, it is a number of identical rows and leaves the
    variance alone.
    """
    if isinstance(family, Quasi) and not family.is_binomial:
        family = family._relative
    if isinstance(family, Beta):
        return _beta_law(mu, family._size, weights if seen is None else np.ones(len(weights)))
    power = _power(family)
    spread = dispersion / weights
    is_count = family.has_unit_dispersion and not family.is_binomial
    if is_count and seen is not None and (seen % 1 == 0).all():
        weights = spread = np.ones(len(weights))
    if isinstance(family, Binomial):
        trials = np.maximum(np.round(weights), 1).astype(np.int64)
        if dispersion <= 1:
            return _Counted(stats.binom(trials, mu), trials)
        # The beta-binomial law whose variance is the dispersion times the binomial one.
        correlation = np.minimum((dispersion - 1) / np.maximum(trials - 1, 1), _MOST_CORRELATION)
        size = 1 / correlation - 1
        return _Counted(stats.betabinom(trials, size * mu, size * (1 - mu)), trials)
    if isinstance(family, NegativeBinomial):
        theta = family._size
        return _Counted(stats.nbinom(weights * theta, theta / (theta + mu)), weights)
    if power == 0:
        return _Continuous(stats.norm(mu, np.sqrt(spread)))
    if power == 1 and dispersion <= 1:
        return _Counted(stats.poisson(mu / spread), 1 / spread)
    if power == 1:
        # The counts whose variance is the dispersion times their mean.
        return _Counted(stats.nbinom(weights * mu / (dispersion - 1), 1 / dispersion), weights)
    if power == 2:
        return _Continuous(stats.gamma(1 / spread, scale=mu * spread))
    if power == 3:
        return _Continuous(stats.invgauss(mu * spread, scale=1 / spread))
    if isinstance(family, Tweedie) and family.includes_ends:
        return _Compound(*family._as_compound(mu, spread))
    raise ValueError(f"{family!r} does not state a distribution for the response.")


def _beta_law(mu: Matrix, precision: float, weights: Vector) -> Law:
    size = (1 + precision) * weights - 1
    if (size <= 0).any():
        raise ValueError(
            f"No share varies as much as a weight of {np.min(weights):g} says. Under this "
            f"precision, sample_weight must exceed {1 / (1 + precision):.3g}."
        )
    return _Continuous(stats.beta(mu * size, (1 - mu) * size))


def anscombe(family: Family, values: Vector) -> Vector:
    """Anscombe's transform ``∫ V(t)^(-1/3) dt``, which makes a response nearly normal."""
    if isinstance(family, Quasi):
        return anscombe(family._relative, values)
    if isinstance(family, Beta):
        return np.asarray(anscombe(QuasiBinomial(), values) * np.cbrt(1 + family._size))
    if isinstance(family, QuasiBinomial):
        return np.asarray(special.betainc(2 / 3, 2 / 3, values) * special.beta(2 / 3, 2 / 3))
    if isinstance(family, NegativeBinomial):
        series = special.hyp2f1(1 / 3, 2 / 3, 5 / 3, -values / family._size)
        return np.asarray(1.5 * values ** (2 / 3) * series)
    if (power := _power(family)) is None:
        raise ValueError(f"Anscombe residuals are not defined for {family!r}.")
    return np.log(values) if power == 3 else values ** (1 - power / 3) / (1 - power / 3)
