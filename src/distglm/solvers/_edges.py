"""Fits whose means lie on the edge of their range, or run off to it.

Under some links the linear predictor has a finite edge: a Poisson mean with the identity link
must be positive. A maximum on it is reached along the path of a barrier. Under the other links
the edge is infinitely far, and running to it is separation.

The functions sum over the last axis, so they serve one fit, a batch, or a chunk of rows.
"""

import numpy as np

from distglm._core.typing import Indices, Matrix, Vector
from distglm.families import Family
from distglm.families._base import Response
from distglm.solvers._start import starting_eta

#: A row is on the edge within this share of the distance that its data would give it.
ON_EDGE = 1e-6
#: A barrier is weakened no further once a row is this close, or the next stage would be rounding.
CLOSEST = 1e-9
#: The barrier weakens about a hundredfold at each of these stages.
_STAGES = 5
#: Its first and last strengths, as shares of the null deviance; see `barrier_path`.
_STRONGEST, _WEAKEST = 1e-2, 1e-10
#: A mean is near, or all but at, its response within these shares of the mean response.
_NEAR, _AT = 1e-3, 1e-10
#: A separated row's gap shrinks by 1/e at each step; a converged row's not at all.
_CLOSING = 0.7


def _distances(family: Family, eta: Matrix) -> list[tuple[float, Matrix]]:
    """For each finite edge, the direction that leads away from it and each row's distance."""
    pairs = zip((1.0, -1.0), family.eta_range, strict=True)
    return [(sign, sign * (eta - edge)) for sign, edge in pairs if np.isfinite(edge)]


def has_edge(family: Family) -> bool:
    """Whether some finite linear predictors give no mean."""
    return bool(np.isfinite(family.eta_range).any())


def distance_to_edge(family: Family, eta: Matrix) -> Matrix:
    """From the nearer finite edge; infinite if there is none."""
    low, high = family.eta_range
    return np.minimum(eta - low, high - eta)


@np.errstate(all="ignore")
def count_on_edge(
    response: Response, eta: Matrix, family: Family, reach: Matrix, share: float
) -> Indices:
    """How many rows are within ``share`` of their natural distance from a finite edge.

    That is the lesser of their starting value's distance and of ``reach``, the null model's.
    """
    natural = np.fmin(reach, distance_to_edge(family, starting_eta(family, response)))
    return np.asarray((distance_to_edge(family, eta) < share * natural).sum(axis=-1))


def edge_warning(family: Family, fits: str = "The fit") -> str:
    """What a user should know of a maximum on the edge."""
    return (
        f"{fits} ended on the edge of the range of a {family.name} mean, where standard errors do "
        f"not hold and new rows can fall outside. Try link={family.safe_link!r}."
    )


def barrier_path(n: int) -> Vector:
    """The barrier's strengths for ``n`` rows, as shares of the null deviance.

    The last leaves a row on the edge a few digits above rounding, and moves an interior maximum
    by far less than its standard error.
    """
    return np.geomspace(_STRONGEST / n, _WEAKEST / np.sqrt(n), _STAGES)


def barrier(response: Response, eta: Matrix, family: Family, reach: Matrix) -> Vector:
    """``Σ log(1 + reach / d)`` over distances ``d``. Unlike ``-log d`` it cannot fall for ever."""
    return np.asarray(sum(np.log1p(reach / d).sum(axis=-1) for _, d in _distances(family, eta)))


def barrier_derivatives(family: Family, eta: Matrix, reach: Matrix) -> tuple[Matrix, Matrix]:
    """Each row's slope and curvature of `barrier`."""
    slope, curvature = np.zeros((2, *eta.shape))
    for sign, d in _distances(family, eta):
        slope += sign * (1 / (d + reach) - 1 / d)
        curvature += 1 / d**2 - 1 / (d + reach) ** 2
    return slope, curvature


@np.errstate(all="ignore")
def count_separated(
    response: Response, before: Matrix, after: Matrix, family: Family, converged: Matrix | bool
) -> Indices:
    """How many rows have a mean that runs off to a response on the edge of the range.

    The sign is a mean that still closes in, between the linear predictors ``before`` and
    ``after`` the last step, although the deviance has ``converged``.
    """
    y, ends = response.y, np.array(family.mean_range)
    # A response on an end of the range is unreachable if its link is infinite.
    low, high = np.where(np.isinf(family.link(ends)) & family.includes_ends, ends, np.nan)
    unreachable = (y == low) | (y == high)
    if not unreachable.any():
        return np.zeros(after.shape[:-1], dtype=np.intp)
    scale = np.minimum(y.mean(axis=-1, keepdims=True), 1.0)
    scale[scale == 0] = 1.0
    gap = np.abs(y - family.link.inverse(after))
    near = unreachable & (gap < _NEAR * scale)
    closing = gap < _CLOSING * np.abs(y - family.link.inverse(before))
    running = near & np.where(converged, closing, gap < _AT * scale)
    is_separated = running.any(axis=-1) | near.all(axis=-1)
    return np.where(is_separated, near.sum(axis=-1), 0)
