"""The folds of a classifier's cross-validation."""

import warnings
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold, StratifiedKFold

from distglm._core.arguments import integer
from distglm._core.messages import listing, silenced, warn
from distglm._core.typing import Data, Indices, Matrix
from distglm._inputs.splits import listed_splits
from distglm.exceptions import DataWarning
from distglm.families._base import Response
from distglm.inference._classes import Classes, class_deviance, confusion, from_binomial
from distglm.inference._folds import Lines, training_weights
from distglm.inference._prediction import means_at
from distglm.solvers.penalised._setup import null_intercept


@dataclass(frozen=True)
class ClassFold:
    """What a classifier without some rows says of them."""

    #: The held-out rows' positions, and their (m, K) probabilities under it and the null model.
    held: Indices
    probabilities: Matrix
    null_probabilities: Matrix
    edf: float
    #: Those that the whole fit did not give.
    warnings: list[str]
    #: The classes that are held out, but that no training row has.
    unseen: Indices


def class_splits(cv: Any, classes: Classes, random_state: int | None) -> list[Any]:
    """The (train, test) pairs. A number of folds gives each its share of every class."""
    rows = classes.per_row
    if not isinstance(cv, Real):
        return listed_splits(cv, rows.codes)
    # Rows of weight zero must not use up a class's places.
    n_folds, strata = integer("cv", cv, 2), np.where(rows.used, rows.codes, -1)
    can_share = n_folds <= np.unique_counts(strata).counts.max()
    kind = StratifiedKFold if can_share else KFold
    with warnings.catch_warnings():
        # A class with fewer rows than folds does no harm while each fit has some of them.
        warnings.filterwarnings("ignore", "The least populated class")
        return list(kind(n_folds, shuffle=True, random_state=random_state).split(strata, strata))


def class_fold(model: Any, X: Data, train: Indices, test: Indices) -> ClassFold:
    """Fit on ``train``. A class that it lacks gets the probability zero."""
    classes: Classes = model.__distglm_classes__()
    rows = classes.per_row
    weights = training_weights(rows.response, train)
    fit: Classes = model.__distglm_refit__(weights, X).__distglm_classes__()
    totals = np.bincount(rows.codes, weights, len(rows.totals))
    probabilities = np.zeros((len(test), len(totals)))
    probabilities[:, totals > 0] = fit.per_row.probabilities[test]
    null = np.tile(totals / totals.sum(), (len(test), 1))
    if not classes.is_joint and not classes.is_against_rest:
        family = classes.records[0].family
        with silenced():
            intercept = null_intercept(rows.response.take(weights > 0), family)
        null = from_binomial(means_at(family, intercept + rows.response.offset[test, None]))
    return ClassFold(
        test,
        probabilities,
        null,
        sum(record.edf for record in fit.records),
        [note for note in fit.warnings if note not in classes.warnings],
        np.setdiff1d(rows.codes[test][rows.used[test]], np.flatnonzero(totals)),
    )


def warn_of_unseen(classes: Classes, folds: list[ClassFold]) -> None:
    """A held-out class that its fold's fit never saw makes the deviance infinite."""
    if unseen := sorted({code for fold in folds for code in fold.unseen}):
        warn(
            f"A fold holds out every row of {listing([classes.labels[code] for code in unseen])}. "
            "Its fit gives those rows the probability 0, so the deviance is infinite, though the "
            "accuracy still holds. Merge rare classes, or choose other folds.",
            DataWarning,
        )


def class_scores(response: Response, fold: ClassFold) -> dict[str, float]:
    """A line of `CrossValidation.folds`. The means are NaN if no held-out row has weight."""
    held = response.take(fold.held)
    total = held.weights.sum() or np.nan
    return {
        "rows": int((held.weights > 0).sum()),
        "weight": held.weights.sum(),
        "deviance": class_deviance(held, fold.probabilities) / total,
        "null_deviance": class_deviance(held, fold.null_probabilities) / total,
        "accuracy": np.trace(confusion(held, fold.probabilities)) / total,
        "edf": fold.edf,
    }


def class_tables(
    classes: Classes, folds: list[ClassFold], lines: Lines
) -> tuple[pd.DataFrame, ...]:
    """The ``predictions``, ``probabilities`` and ``confusion`` of a `CrossValidation`."""
    held, names = lines.response, pd.Index(classes.labels)
    probabilities = lines.of([fold.probabilities for fold in folds])
    table = confusion(held, probabilities)
    table = table.astype(np.int64) if np.isin(held.weights, (0, 1)).all() else table
    return (
        lines.table(names[held.y.astype(np.intp)], names[probabilities.argmax(axis=1)]),
        pd.DataFrame(probabilities, lines.labels, names),
        pd.DataFrame(table, names.rename("observed"), names.rename("predicted")),
    )
