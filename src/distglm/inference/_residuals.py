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


@np.errstate(all="ignore")
def signed(family: Family, response: Response, mu: Vector, pearson: bool) -> Vector:
    """Pearson's or deviance residuals; zero at weight zero, where a response may be anything."""
    errors = response.y - mu
    squares = (
        errors**2 / family.variance(mu)
        if pearson
        else np.maximum(family.unit_deviance(response.y, mu), 0.0)
    )
    return np.where(
        response.weights > 0, np.sign(errors) * np.sqrt(response.weights * squares), 0.0
    )


def _room(record: FitRecord) -> Vector:
    """One less the leverage; NaN for a row that is fitted exactly."""
    room = 1 - record.leverage
    return np.where(room > 1e-10, room, np.nan)


def _spread_without(record: FitRecord, deviance: Vector, room: Vector) -> Vector:
    """The root of the mean deviance with each row left out."""
    return np.asarray(
        np.sqrt(
            np.maximum(deviance @ deviance - deviance**2 / room, 0.0)
            / np.float64(record.df_residual - 1)
        )
    )


@np.errstate(all="ignore")
def residuals(record: FitRecord, kind: str, random_state: int | None) -> Vector:
    """See ``Model.residuals``."""
    kind = choice("kind of residual", kind, KINDS)
    family, response, mu = record.family, record.per_row.response, record.mu
    if kind in ("response", "working"):
        return np.asarray(
            (response.y - mu) / (family.link.slope(record.per_row.eta) if kind == "working" else 1)
        )
    if kind in ("deviance", "pearson"):
        return signed(family, response, mu, kind == "pearson")
    used = response.weights > 0
    if kind == "anscombe":
        gap = anscombe(family, response.y) - anscombe(family, mu)
        return np.where(used, np.sqrt(response.weights) * gap / family.variance(mu) ** (1 / 6), 0.0)
    if kind == "quantile":
        result = np.zeros(len(mu))
        result[used] = _quantile(
            family, response.take(used), mu[used], record.dispersion, random_state
        )
        return result
    deviance, room = signed(family, response, mu, False), _room(record)
    if kind == "standardized":
        scale = record.dispersion if family.is_exponential else record.deviance / record.df_residual
        return np.asarray(deviance / np.sqrt(scale * room))
    pearson = signed(family, response, mu, family.is_exponential)
    left_out = np.sign(deviance) * np.sqrt(deviance**2 + (1 - room) * pearson**2 / room)
    known = record.known_dispersion
    return np.asarray(
        left_out / (np.sqrt(known) if known else _spread_without(record, deviance, room))
    )


def _quantile(
    family: Family, response: Response, mu: Vector, dispersion: float, seed: int | None
) -> Vector:
    """Dunn and Smyth (1996). Each tail is computed from its own side, to keep its digits."""
    law = law_of(
        family,
        mu,
        response.weights if response.trials is None else response.trials,
        dispersion,
        response.y,
    )
    below, at, above = law.masses(response.y)
    share = np.random.default_rng(seed).random(len(mu))
    lower, upper = below + share * at, above + (1 - share) * at
    tail = special.ndtri(np.maximum(np.minimum(lower, upper), 1e-300))
    return np.asarray(np.where(lower < upper, tail, -tail))


@np.errstate(all="ignore")
def influence(record: FitRecord) -> pd.DataFrame:
    """See ``Model.influence``."""
    family, response, mu = record.family, record.per_row.response, record.mu
    leverage, room, n, p = record.leverage, _room(record), record.n, record.edf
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
        "high_cooks_distance": cooks > cooks_cutoff(record),
    }
    return pd.DataFrame(columns, record.per_row.labels)


def cooks_cutoff(record: FitRecord) -> float:
    """Cook's: a move to the edge of the 10 % confidence region."""
    return float(stats.f.ppf(0.10, record.edf, record.df_residual))
