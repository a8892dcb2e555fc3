"""Intervals for a new row's mean, and for its response."""

import numpy as np
import pandas as pd

from distglm._core.messages import choice
from distglm._core.typing import Data, Matrix, Vector
from distglm.families import Family, Gaussian
from distglm.families._laws import law_of
from distglm.inference._linearised import multiplier
from distglm.inference._record import FitRecord

_DRAWS = 4000
#: With `_DRAWS`, a million simulated responses at a time.
_ROWS_AT_ONCE = 250
#: Beyond these means the samplers overflow; soonest for a family whose response can be zero.
_LEAST_MEAN, _MOST_MEAN, _MOST_COUNT = 1e-300, 1e100, 1e15


@np.errstate(all="ignore")
def means_at(family: Family, eta: Matrix) -> Matrix:
    """The means, held at the edge of their range where ``eta`` has left its domain."""
    if family.link.name in ("inverse", "inverse_squared", "sqrt") and family.mean_range[0] == 0:
        eta = np.maximum(eta, 0.0)
    return np.clip(family.link.inverse(eta), *family.mean_range)


def predict_interval(
    record: FitRecord,
    X: Data,
    kind: str,
    level: float,
    offset: Data,
    weights: Data,
    seed: int | None,
) -> pd.DataFrame:
    """See ``Model.predict_interval``.

    A mean's interval is ``g⁻¹(η ± t se(η))``, for the link ``g``. A new response of weight ``w``
    has the variance ``se(μ)² + dispersion * V(μ) / w``. Its interval is ``μ ± t`` times the root
    of that in a Gaussian linear model, and is simulated in any other.
    """
    located, rows, shift = record.new_rows(X, offset)
    for_response = choice("kind", kind, ("confidence", "prediction")) == "prediction"
    if weights is not None and not for_response:
        raise ValueError("sample_weight describes new responses, so it needs kind='prediction'.")
    weights = rows.vector("sample_weight", weights, 1.0)
    rows.refuse(weights <= 0, "sample_weight must be positive", weights)
    eta, variances = record.predictor_with_variance(located)
    eta = eta + shift
    family = record.family
    reach = multiplier(level, record.error_df)
    error = np.sqrt(record.dispersion * variances)
    mean = means_at(family, eta)
    spread = error * np.abs(family.link.slope(eta))
    ends = np.sort([means_at(family, eta + sign * reach * error) for sign in (-1, 1)], axis=0)
    if for_response:
        spread = np.sqrt(spread**2 + record.dispersion * family.variance(mean) / weights)
        ends = mean + np.outer([-reach, reach], spread)
        random = np.random.default_rng(seed)
        for start in range(0, len(eta) if family != Gaussian() else 0, _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            ends[:, part] = _simulate(record, eta[part], error[part], weights[part], level, random)
    columns = {"mean": mean, "std_error": spread, "lower": ends[0], "upper": ends[1]}
    return pd.DataFrame(columns, rows.labels)


def _simulate(
    record: FitRecord,
    eta: Vector,
    error: Vector,
    weights: Vector,
    level: float,
    random: np.random.Generator,
) -> Matrix:
    """The (2, m) ends of central intervals, from responses drawn at ``η ~ N(eta, error²)``."""
    family, df = record.family, record.error_df
    shape = (_DRAWS, 1)
    # The dispersion is uncertain too, which is what turns a normal law into Student's.
    is_fixed = np.isinf(df) or family.includes_ends
    ratios = np.ones(shape) if is_fixed else df / random.chisquare(df, shape)
    means = means_at(family, eta + error * np.sqrt(ratios) * random.standard_normal(shape))
    if family.mean_range[0] == 0:
        means = np.clip(means, _LEAST_MEAN, _MOST_COUNT if family.includes_ends else _MOST_MEAN)
    draws = law_of(family, means, weights / ratios, record.dispersion).draw(random)
    tails = [(1 - level) / 2, (1 + level) / 2]
    return np.quantile(draws.reshape(means.shape), tails, axis=0, method="inverted_cdf")
