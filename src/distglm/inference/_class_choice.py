"""Choosing between classifiers."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from distglm.inference._class_folds import class_splits
from distglm.inference._classes import Classes, classes_of, confusion
from distglm.inference._cross_validation import cross_validate


def compare_classifiers(named: dict[Hashable, Any], cv: Any, n_jobs: int | None) -> pd.DataFrame:
    """See `distglm.inference.compare`."""
    fits = [fit for model in named.values() if (fit := classes_of(model)) is not None]
    if len(fits) < len(named):
        raise ValueError(
            "A Classifier compares only with other Classifiers. Put each model inside one."
        )
    if not all(_has_same_rows(fit, fits[0]) for fit in fits):
        raise ValueError(
            "The classifiers must have the same rows, classes and weights. If a formula dropped "
            "rows with missing values, drop them from the data first."
        )
    splits = None if cv is None else class_splits(cv, fits[0], random_state=0)
    lines = dict(zip(named, map(_line, fits), strict=True))
    for name, model in named.items() if splits is not None else ():
        held_out = cross_validate(model, splits, n_jobs=n_jobs)
        lines[name] |= {"cv": float(held_out), "cv_accuracy": held_out.accuracy}
    table = pd.DataFrame.from_dict(lines, "index")
    table.insert(5, "delta_aic", table["aic"] - table["aic"].min())
    return table


def _has_same_rows(fit: Classes, other: Classes) -> bool:
    if fit.labels != other.labels or fit.records[0].n != other.records[0].n:
        return False
    if fit.rows is None or other.rows is None:
        return True
    a, b = fit.rows.response, other.rows.response
    return np.array_equal(a.y, b.y) and np.array_equal(a.weights, b.weights)


def _line(fit: Classes) -> dict[str, Any]:
    first, accuracy = fit.records[0], np.nan
    if (rows := fit.rows) is not None:
        accuracy = np.trace(confusion(rows.response, rows.probabilities)) / rows.totals.sum()
    # Models that were fitted apart maximise no one likelihood, so they have no AIC or BIC.
    scores = {} if fit.is_against_rest else first.scores
    return {
        "model": first.name,
        "family": first.family.name,
        "edf": sum(record.edf for record in fit.records),
        "deviance": fit.deviances[0],
        "aic": scores.get("aic", np.nan),
        "bic": scores.get("bic", np.nan),
        "accuracy": accuracy,
    }
