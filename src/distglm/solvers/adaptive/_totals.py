"""What is summed over the rows of a finished fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from distglm._core.typing import Vector
from distglm.solvers._criteria import from_sums, pearson_statistic
from distglm.solvers.adaptive._dispersion import MARGIN, is_learned
from distglm.solvers.adaptive._fit import Fit
from distglm.solvers.adaptive._likelihood import Likelihood

#: A fit within so many standard units of the edge of the domain is on it.
_ON_EDGE = 1e-4


@dataclass(frozen=True)
class Totals:
    edf: float
    scores: dict[str, float]
    pearson: float
    dispersion: float
    loo_deviance: float
    #: The range to which ``f`` is held for a new row.
    bounds: tuple[float, float]
    is_on_edge: bool
    #: Whether every response is at the same end of its range.
    is_one_sided: bool

    @classmethod
    def of(cls, fit: Fit, refits_noise: bool) -> "Totals":
        """A dispersion that was learned on fewer landmarks than the fit's should be refitted."""
        likelihood, family = fit.likelihood, fit.likelihood.family
        extremes = np.array(fit.rows.sum(_extremes, likelihood))
        low, high = extremes[:, 0].min(axis=0), extremes[:, 1].max(axis=0)
        room = np.full(2, np.inf)
        if likelihood.width == 1:
            room = np.abs(np.subtract(family.eta_range, [low[1], high[1]])) / likelihood.unit
        bounds = _bounds(likelihood, np.array([low[0], high[0]]), room)
        is_on_edge, held = bool(room.min() < _ON_EDGE), bounds
        if is_on_edge:
            # A row on the edge has a leverage of one, so the step that leaves it out has no bound.
            held = max(bounds[0], low[0] - MARGIN), min(bounds[1], high[0] + MARGIN)
        sums = fit.rows.sum(_sums, likelihood, held)
        n, total, edf, deviance, left_out, pearson = map(float, sums)
        dispersion = likelihood.dispersion
        if refits_noise and is_learned(family) and n - edf > 1 and deviance > 0:
            dispersion = deviance / (n - edf)
        if is_learned(family) and deviance > 0:
            # The search follows the deviance, which overstates the variance of skewed amounts.
            dispersion *= pearson / deviance
        over_rows = partial(_total, fit)
        count = family.deviance_count(over_rows, deviance, int(n))
        at = family.likelihood_dispersion(deviance, count, total)
        log_likelihood = over_rows(partial(family.log_likelihood, dispersion=at))
        scores = from_sums(
            deviance, log_likelihood, int(n), total, edf, family.n_extra_parameters, edf, count
        )
        is_one_sided = bool(low[2] == high[2] and low[2] in family.mean_range)
        return cls(edf, scores, pearson, dispersion, left_out, bounds, is_on_edge, is_one_sided)


def _bounds(likelihood: Likelihood, fitted: Vector, room: Vector) -> tuple[float, float]:
    """Just beyond the ``fitted`` range, on each side where the link could make a mean run away.

    ``room`` is how far the fit stays from each edge of the domain.
    """
    family = likelihood.family
    is_gentle = family.link.name == "identity" or family.is_binomial or likelihood.width > 1
    margins = np.where(is_gentle & np.isinf(room), np.inf, np.minimum(MARGIN, room / 2))
    return float(fitted[0] - margins[0]), float(fitted[1] + margins[1])


def _extremes(chunk: Any, likelihood: Likelihood) -> list[Any]:
    fits, response = chunk
    values = fits.f, likelihood.eta(response, fits.f), response.y
    return [[[each.min() for each in values], [each.max() for each in values]]]


def _sums(chunk: Any, likelihood: Likelihood, bounds: tuple[float, float]) -> Vector:
    fits, response = chunk
    deviance, left_out = (
        likelihood.deviances(response, f).sum() for f in (fits.f, np.clip(fits.left_out, *bounds))
    )
    pearson = np.nan
    if likelihood.width == 1:
        pearson = pearson_statistic(likelihood.family, response, likelihood.means(response, fits.f))
    return np.array(
        [len(fits.f), response.weights.sum(), fits.leverage.sum(), deviance, left_out, pearson]
    )


def _total(fit: Fit, function: Callable[..., Any]) -> Any:
    """The sum over the rows of a function of the response and the mean."""
    return fit.rows.sum(_at_means, function, fit.likelihood)


@np.errstate(all="ignore")
def _at_means(chunk: Any, function: Callable[..., Any], likelihood: Likelihood) -> Any:
    fits, response = chunk
    return function(response, likelihood.means(response, fits.f))
