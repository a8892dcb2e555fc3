"""Residuals and influence, as R defines them."""

import numpy as np
import pandas as pd
from scipy import special, stats

from distglm._core.messages import choice
from distglm._core.typing import Vector
from distglm.families import Family
from distglm.families._base import Response
from distglm.families._laws import anscombe, law_of
from distglm.inference._record import FitRecord
from distglm.solvers._criteria import EXACT_FIT

KINDS = (
    "deviance",
    "pearson",
    "response",
    "working",
    "anscombe",
    "quantile",
    "standardized",
    "studentized",
)
#: Keeps a quantile residual finite, at about 37, where its tail probability underflows.
_LEAST_TAIL = 1e-300


@np.errstate(all="ignore")
def signed(family: Family, response: Response, mu: Vector, pearson: bool) -> Vector:
    """Pearson's residuals ``(y - μ) √(w / V(μ))``, or the deviance's ``±√(w d(y, μ))``.

    They are zero at weight zero, where a response may be anything.
    """
    errors, weights = response.y - mu, response.weights
    if pearson:
        squares = errors**2 / family.variance(mu)
    else:
        squares = np.maximum(family.unit_deviance(response.y, mu), 0.0)
    return np.where(weights > 0, np.sign(errors) * np.sqrt(weights * squares), 0.0)


def _room(record: FitRecord) -> Vector:
    """One less the leverage; NaN for a row that is fitted exactly."""
    room = 1 - record.leverage
    return np.where(room > EXACT_FIT, room, np.nan)


def _spread_without(record: FitRecord, deviance: Vector, room: Vector) -> Vector:
    """The scale with each row left out: ``√((Σ d² - dᵢ² / (1 - hᵢ)) / (n - p - 1))``."""
    left_out = np.maximum(deviance @ deviance - deviance**2 / room, 0.0)
    return np.asarray(np.sqrt(left_out / np.float64(record.df_residual - 1)))


@np.errstate(all="ignore")
def residuals(record: FitRecord, kind: str, random_state: int | None) -> Vector:
    """See ``Model.residuals``.

    For deviance and Pearson residuals ``d`` and ``r``, leverage ``h`` and the scale ``s``,
    standardized ones are ``d / (s √(1 - h))`` and studentized ones ``±√(d² + h r² / (1 - h)) / s``.
    The latter leave the row out of ``s``, unless the dispersion is known.
    """
    kind = choice("kind of residual", kind, KINDS)
    family, response, mu = record.family, record.per_row.response, record.mu
    if kind in ("response", "working"):
        slope = family.link.slope(record.per_row.eta) if kind == "working" else 1
        return np.asarray((response.y - mu) / slope)
    if kind in ("deviance", "pearson"):
        return signed(family, response, mu, kind == "pearson")
    used = response.weights > 0
    if kind == "anscombe":
        gap = anscombe(family, response.y) - anscombe(family, mu)
        return np.where(used, np.sqrt(response.weights) * gap / family.variance(mu) ** (1 / 6), 0.0)
    if kind == "quantile":
        result = np.zeros(len(mu))
        result[used] = _quantile(record, response.take(used), mu[used], random_state)
        return result
    deviance, room = signed(family, response, mu, False), _room(record)
    if kind == "standardized":
        scale = record.dispersion if family.is_exponential else record.deviance / record.df_residual
        return np.asarray(deviance / np.sqrt(scale * room))
    pearson = signed(family, response, mu, family.is_exponential)
    left_out = np.sign(deviance) * np.sqrt(deviance**2 + (1 - room) * pearson**2 / room)
    known = record.known_dispersion
    spread = np.sqrt(known) if known else _spread_without(record, deviance, room)
    return np.asarray(left_out / spread)


def _quantile(record: FitRecord, response: Response, mu: Vector, seed: int | None) -> Vector:
    """``Φ⁻¹(P(Y < y) + u P(Y = y))`` for a uniform ``u`` (Dunn and Smyth 1996).

    Each tail is computed from its own side, to keep its digits.
    """
    weights = response.weights if response.trials is None else response.trials
    law = law_of(record.family, mu, weights, record.dispersion, response.y)
    below, at, above = law.masses(response.y)
    share = np.random.default_rng(seed).random(len(mu))
    lower, upper = below + share * at, above + (1 - share) * at
    tail = special.ndtri(np.maximum(np.minimum(lower, upper), _LEAST_TAIL))
    return np.asarray(np.where(lower < upper, tail, -tail))


@np.errstate(all="ignore")
def influence(record: FitRecord) -> pd.DataFrame:
    """See ``Model.influence``. The cut-offs for influence are Wilson's (2019, appendix A.4).

    In the notation of `residuals`, Cook's distance is ``h r² / ((1 - h)² p dispersion)``, and
    DFFITS is ``d √h / ((1 - h) s)`` with the row left out of ``s``.
    """
    family, response, mu = record.family, record.per_row.response, record.mu
    leverage, room = record.leverage, _room(record)
    n, p = record.n, record.edf
    deviance, pearson = signed(family, response, mu, False), signed(family, response, mu, True)
    cooks = (pearson / room) ** 2 * leverage / (record.dispersion * p)
    dffits = deviance * np.sqrt(leverage) / (room * _spread_without(record, deviance, room))
    columns = {
        "leverage": leverage,
        "cooks_distance": cooks,
        "dffits": dffits,
        "high_leverage": leverage > 2 * p / n,
        "large_residual": np.abs(residuals(record, "studentized", None)) > 2,
        "high_dffits": np.abs(dffits) > 2 * np.sqrt(p / np.float64(n - p)),
        # A move to the edge of the 10 % confidence region.
        "high_cooks_distance": cooks > stats.f.ppf(0.10, p, record.df_residual),
    }
    return pd.DataFrame(columns, record.per_row.labels)
