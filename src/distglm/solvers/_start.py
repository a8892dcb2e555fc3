"""Where a fit starts: R's starting means, and a first intercept for the null model."""

from dataclasses import astuple, dataclass

import numpy as np

from distglm._core.typing import Matrix, Vector
from distglm.families import Family
from distglm.families._base import Response
from distglm.families._links import Log

#: A hundred times the rounding of one row's deviance, relative to its ``y² / V``.
_ROUNDING = 1e-14


@np.errstate(all="ignore")
def starting_eta(family: Family, response: Response, mean: Vector | None = None) -> Matrix:
    """R's starting means on the link's scale, or their ``mean`` where the link cannot take them."""
    mu = family.starting_means(response)
    eta = family.link(mu)
    usable = np.isfinite(eta) & (family.link.slope(eta) != 0)
    if usable.all():
        return eta
    mean = np.average(mu, -1, response.weights, keepdims=True) if mean is None else mean
    return np.where(usable, eta, family.link(mean))


@np.errstate(all="ignore")
def checked_start(
    family: Family, response: Response, mustart: Vector | None = None, mean: Vector | None = None
) -> Vector:
    """`starting_eta`, or the link of ``mustart``; refused if it is outside the domain."""
    eta = starting_eta(family, response, mean) if mustart is None else family.link(mustart)
    mu = family.mean_at(eta) if np.isfinite(eta).all() else None
    if mu is None or not np.isfinite(family.deviance(response, mu)):
        what = "The response's mean" if mustart is None else "Some of mustart"
        raise ValueError(
            f"{what} is outside the range of a {family.name} mean under the {family.link} link. "
            "Choose another link" + ("." if mustart is None else " or other starting values.")
        )
    return eta


@dataclass(frozen=True)
class Moments:
    """Weighted sums over the rows, and extremes; one line for each fit."""

    #: Of the response and of the offset, side by side.
    least: Matrix
    greatest: Matrix
    n: Vector
    weight: Vector
    y: Vector
    squares: Vector
    start: Vector
    offset: Vector
    exposure: Vector

    @classmethod
    def of(cls, response: Response, family: Family) -> "Moments":
        """Of a response with arrays of shape (n,) or (b, n)."""
        y, weights, offset = map(np.atleast_2d, (response.y, response.weights, response.offset))
        total, zero = weights.sum(axis=1), np.zeros(len(y))
        sums = [np.vecdot(weights, v) for v in (y, y**2, family.starting_means(response))]
        least, greatest, offsets = zero, zero, [zero, total]
        if offset.any():
            least, greatest = offset.min(axis=1), offset.max(axis=1)
            offsets = [np.vecdot(weights, offset), np.vecdot(weights, Log().inverse(offset))]
        ends = np.column_stack([y.min(axis=1), least]), np.column_stack([y.max(axis=1), greatest])
        return cls(ends[0], ends[1], zero + y.shape[1], total, *sums, *offsets)

    def __add__(self, other: "Moments") -> "Moments":
        least = np.minimum(self.least, other.least)
        greatest = np.maximum(self.greatest, other.greatest)
        return Moments(least, greatest, *np.add(astuple(self)[2:], astuple(other)[2:]))

    @np.errstate(all="ignore")
    def centre(self, family: Family) -> Vector:
        """The link of the mean response; of the mean start, where the former is not finite."""
        mean = self.y / self.weight
        inside = (family.mean_range[0] < mean) & (mean < family.mean_range[1])
        return family.link(np.where(inside, mean, self.start / self.weight))

    @np.errstate(all="ignore")
    def rounding(self, family: Family) -> Vector:
        """How far apart two deviances can be from rounding alone."""
        variance = family.variance(family.link.inverse(self.centre(family)))
        return np.nan_to_num(_ROUNDING * self.squares / variance)

    @np.errstate(all="ignore")
    def intercept(self, family: Family) -> tuple[Vector, bool]:
        """An intercept that is valid if any is, and whether it is known to be the best."""
        centre, is_log = self.centre(family), family.link.name == "log"
        guess = centre - (
            np.log(self.exposure / self.weight) if is_log else self.offset / self.weight
        )
        # The intercepts that keep the rows of least and of greatest offset in the domain.
        least, greatest = self.least[:, 1], self.greatest[:, 1]
        low, high = family.eta_range[0] - least, family.eta_range[1] - greatest
        inside = (low < guess) & (guess < high)
        # Failing that, the row nearest the edge gets the mean; or else the middle of the interval.
        safe = centre - (least if np.isfinite(low).all() else greatest)
        safe = np.where((low < safe) & (safe < high), safe, (low + high) / 2)
        constant = (least == greatest).all()
        by_mean = family.is_exponential and family.has_linear_score
        solved = by_mean and (constant or (is_log and family.is_canonical))
        return np.where(inside, guess, safe), bool(solved and inside.all())
