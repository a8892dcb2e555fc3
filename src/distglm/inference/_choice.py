"""Choosing between models."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.activity import reported
from distglm._core.arguments import number
from distglm._core.messages import listing, quote
from distglm._inputs.splits import listed_splits
from distglm.inference._class_choice import compare_classifiers
from distglm.inference._classes import classes_of
from distglm.inference._cross_validation import cross_validate, require_cv
from distglm.inference._record import FitRecord, Fitted, record_of
from distglm.inference._tests import require_same_rows


class NoCriteriaError(ValueError, AttributeError):
    """AIC or its kin was asked of a model that has none. `hasattr` then says False."""


def _with_criteria(record: FitRecord) -> FitRecord:
    if "aic" not in record.scores:
        raise NoCriteriaError(
            f"A {record.name} of several responses or of classes has no AIC or Cp. Judge it by "
            "cross-validation."
        )
    return record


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
    record = _with_criteria(record_of(model))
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
    return float(
        _with_criteria(record).scores["aic"]
        + (2 * size * (size + 1) / room if room > 0 else np.inf)
    )


def _require_tables(named: dict[Any, Any]) -> None:
    """Refits need the predictors, and `compare` has no argument for a matrix."""
    for name, model in named.items():
        rows = (classes_of(model) or record_of(model)).rows
        if rows is not None and rows.table is None:
            raise ValueError(
                f"Model {quote(name)} was fitted on a matrix, which it does not keep. Leave out "
                "cv, and use cross_validate(model, cv, X=matrix)."
            )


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
        ``cp`` under the dispersion of the largest model of each family. Classifiers have
        ``accuracy`` and any ``cv_accuracy`` in place of ``aicc``, ``gcv`` and ``cp``. Those of one
        class against the rest have no AIC or BIC.
    """
    is_one = len(models) == 1 and isinstance(models[0], Mapping | list | tuple)
    given = models[0] if is_one else models
    named = dict(given if isinstance(given, Mapping) else enumerate(given))
    if not named or not all(hasattr(model, "__distglm_record__") for model in named.values()):
        kinds = listing([type(model).__name__ for model in named.values()])
        raise ValueError(f"compare takes fitted distglm models, not {kinds}.")
    if cv is not None:
        require_cv(cv)
        _require_tables(named)
    if any(classes_of(model) is not None for model in named.values()):
        return compare_classifiers(named, cv, n_jobs)
    records = [_with_criteria(record_of(model)) for model in named.values()]
    require_same_rows(records)
    if cv is not None and not isinstance(cv, Real):
        cv = listed_splits(cv, records[0].per_row.response.y)
    rows = {}
    for (name, model), record in zip(named.items(), records, strict=True):
        family = record.family
        scores = record.scores | {"aicc": corrected_aic(record)}
        largest = max((r for r in records if r.family.name == family.name), key=lambda r: r.edf)
        rows[name] = {"model": record.name, "family": family.name, "edf": record.edf}
        rows[name] |= {key: scores[key] for key in ("deviance", "aic", "aicc", "bic", "gcv")}
        rows[name]["cp"] = mallows_cp(model, largest) if family.is_exponential else np.nan
        rows[name] |= {} if cv is None else {"cv": float(cross_validate(model, cv, n_jobs=n_jobs))}
    table = pd.DataFrame.from_dict(rows, "index")
    table.insert(5, "delta_aic", table["aic"] - table["aic"].min())
    return table
