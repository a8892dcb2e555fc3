"""Choosing between models."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

from distglm._core.activity import reported
from distglm._core.arguments import integer, number
from distglm._core.messages import listing, warn
from distglm._core.parallel import run_parallel
from distglm._core.typing import Data, Indices, Vector
from distglm.exceptions import DistGLMWarning
from distglm.inference._prediction import means_at
from distglm.inference._record import FitRecord, Fitted, record_of
from distglm.inference._tests import require_same_rows


def mallows_cp(model: Fitted, reference: Any = None) -> float:
    """Mallows's Cp: ``deviance / dispersion + 2 edf - n``.

    Parameters
    ----------
    model : fitted model
    reference : fitted model or float, optional
        The largest model under consideration, whose dispersion is used; or the dispersion
        itself. Needed unless the model's is known.

    Returns
    -------
    float
    """
    record = record_of(model)
    if reference is None and not record.known_dispersion:
        raise ValueError(
            "Cp needs a dispersion from outside the model: pass the largest model, or a number."
        )
    if isinstance(reference, Real):
        dispersion = number("The dispersion", reference, above=0)
    else:
        largest = record if reference is None else record_of(reference)
        require_same_rows([record, largest])
        dispersion = largest.dispersion
    return float(record.deviance / dispersion + 2 * record.edf - record.n)


def corrected_aic(record: FitRecord) -> float:
    """``AIC + 2 p (p + 1) / (n - p - 1)``, for ``p`` parameters in all."""
    is_given = bool(record.known_dispersion) and not record.family.has_unit_dispersion
    size = record.edf + record.family.n_extra_parameters - is_given
    room = record.n - size - 1
    return float(record.scores["aic"] + (2 * size * (size + 1) / room if room > 0 else np.inf))


def _splits(cv: Any, record: FitRecord) -> list[Any]:
    y = record.per_row.response.y
    return list(cv.split(y, y) if hasattr(cv, "split") else cv)


def _held_out(model: Fitted, X: Data, train: Indices, test: Indices) -> tuple[Vector, list[str]]:
    """The linear predictor of ``test`` from a fit on ``train``, and that fit's new warnings."""
    record = record_of(model)
    weights = np.zeros(len(record.per_row.eta))
    weights[train] = record.per_row.response.weights[train]
    fold = record_of(model.__distglm_refit__(weights, X))
    return fold.per_row.eta[test], [note for note in fold.warnings if note not in record.warnings]


@reported("Cross-validating")
def cross_validate(
    model: Fitted,
    cv: Any = 5,
    *,
    X: Data = None,
    random_state: int | None = 0,
    n_jobs: int | None = None,
) -> float:
    """The weighted mean deviance of rows that are predicted by fits without them.

    Each fit chooses its own rank, bandwidth or smoothing, and keeps weights and offsets.

    Parameters
    ----------
    model : fitted model
    cv : int, splitter or iterable of (train, test), default=5
        A number of shuffled folds, or splits of the model's rows as in scikit-learn.
    X : matrix, optional
        The training matrix of a model that was fitted on one, since the model does not keep it.
    random_state : int or None, default=0
    n_jobs : int, optional

    Returns
    -------
    float
    """
    record = record_of(model)
    if isinstance(cv, Real):
        cv = KFold(integer("cv", cv, 2), shuffle=True, random_state=random_state)
    splits = _splits(cv, record)
    fits = list(run_parallel(_held_out, [(model, X, *split) for split in splits], n_jobs, "Folds"))
    if notes := [note for _, found in fits for note in found]:
        warn(f"The folds' fits gave {len(notes)} new warnings, such as: {notes[0]}", DistGLMWarning)
    positions = np.arange(len(record.per_row.eta))
    held = record.per_row.response.take(np.concatenate([positions[test] for _, test in splits]))
    mu = means_at(record.family, np.concatenate([eta for eta, _ in fits]))
    used = held.weights > 0
    with np.errstate(all="ignore"):
        mean = record.family.deviance(held.take(used), mu[used]) / held.weights.sum()
    return np.inf if np.isnan(mean) else float(mean)


@reported("Comparing models")
def compare(*models: Any, cv: Any = None, n_jobs: int | None = None) -> pd.DataFrame:
    """Put models of one response side by side.

    Parameters
    ----------
    *models : fitted models, or one list or dict of them
        A dict's keys label the rows. Deviance, GCV, Cp and CV compare only within one family.
    cv : int, splitter or iterable, optional
        Also run `cross_validate`, with the same folds for all.
    n_jobs : int, optional

    Returns
    -------
    DataFrame
        ``family``, ``edf``, ``deviance``, ``aic``, ``delta_aic``, ``aicc``, ``bic``, ``gcv``, and
        ``cp`` under the dispersion of the largest model of each family.
    """
    is_one = len(models) == 1 and isinstance(models[0], Mapping | list | tuple)
    given = models[0] if is_one else models
    named = dict(given if isinstance(given, Mapping) else enumerate(given))
    if not named or not all(hasattr(model, "__distglm_record__") for model in named.values()):
        kinds = listing([type(model).__name__ for model in named.values()])
        raise ValueError(f"compare takes fitted distglm models, not {kinds}.")
    records = list(map(record_of, named.values()))
    require_same_rows(records)
    cv = cv if cv is None or isinstance(cv, Real) else _splits(cv, records[0])
    rows = {}
    for (name, model), record in zip(named.items(), records, strict=True):
        family = record.family
        scores = record.scores | {"aicc": corrected_aic(record)}
        largest = max((r for r in records if r.family.name == family.name), key=lambda r: r.edf)
        rows[name] = {"model": record.name, "family": family.name, "edf": record.edf}
        rows[name] |= {key: scores[key] for key in ("deviance", "aic", "aicc", "bic", "gcv")}
        rows[name]["cp"] = mallows_cp(model, largest) if family.is_exponential else np.nan
        rows[name] |= {} if cv is None else {"cv": cross_validate(model, cv, n_jobs=n_jobs)}
    table = pd.DataFrame.from_dict(rows, "index")
    table.insert(5, "delta_aic", table["aic"] - table["aic"].min())
    return table
