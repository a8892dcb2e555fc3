"""Intervals for a new row's mean, and for its response."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from distglm._core.typing import Matrix, Vector
from distglm.families import Family, Gaussian
from distglm.families._laws import law_of
from distglm.inference._linearised import error_df, multiplier

if TYPE_CHECKING:
    from distglm.models._base import Model

_DRAWS = 4000
_ROWS_AT_ONCE = 250


@np.errstate(all="ignore")
def means_at(family: Family, eta: Matrix) -> Matrix:
    """The means, held at the edge of their range where ``eta`` has left its domain."""
    if family.link.name in ("inverse", "inverse_squared", "sqrt") and family.mean_range[0] == 0:
        eta = np.maximum(eta, 0.0)
    return np.clip(family.link.inverse(eta), *family.mean_range)


def intervals(
    model: "Model",
    eta: Vector,
    variances: Vector,
    level: float,
    weights: Vector | None,
    seed: int | None,
) -> pd.DataFrame:
    """For the mean; or, given the new rows' ``weights``, for their responses."""
    family, df, dispersion = model.family_, error_df(model), model.dispersion_
    reach, error, mean = (
        multiplier(level, df),
        np.sqrt(dispersion * variances),
        means_at(family, eta),
    )
    spread = error * np.abs(family.link.slope(eta))
    if weights is None:
        lower, upper = np.sort(
            [means_at(family, eta + sign * reach * error) for sign in (-1, 1)], axis=0
        )
    else:
        spread = np.sqrt(spread**2 + dispersion * family.variance(mean) / weights)
        lower, upper = mean - reach * spread, mean + reach * spread
        if family != Gaussian():
            random = np.random.default_rng(seed)
            for start in range(0, len(eta), _ROWS_AT_ONCE):
                rows = slice(start, start + _ROWS_AT_ONCE)
                lower[rows], upper[rows] = _simulate(
                    model, eta[rows], error[rows], weights[rows], level, random
                )
    return pd.DataFrame({"mean": mean, "std_error": spread, "lower": lower, "upper": upper})


def _simulate(
    model: "Model",
    eta: Vector,
    error: Vector,
    weights: Vector,
    level: float,
    random: np.random.Generator,
) -> Matrix:
    df, shape = error_df(model), (_DRAWS, 1)
    # The dispersion is uncertain too, which is what turns a normal law into Student's.
    ratios = (
        np.ones(shape)
        if np.isinf(df) or model.family_.includes_ends
        else df / random.chisquare(df, shape)
    )
    means = means_at(model.family_, eta + error * np.sqrt(ratios) * random.standard_normal(shape))
    if model.family_.mean_range[0] == 0:
        # Beyond these the samplers overflow.
        means = np.clip(means, 1e-300, 1e15 if model.family_.includes_ends else 1e100)
    draws = law_of(model.family_, means, weights / ratios, model.dispersion_).draw(random)
    tails = [(1 - level) / 2, (1 + level) / 2]
    return np.quantile(draws.reshape(means.shape), tails, axis=0, method="inverted_cdf")
