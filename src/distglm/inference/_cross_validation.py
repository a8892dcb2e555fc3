"""Cross-validation: each row predicted by a fit that did not see it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

from distglm._core.activity import reported
from distglm._core.arguments import integer
from distglm._core.messages import silenced, warn
from distglm._core.parallel import run_parallel
from distglm._core.typing import Data, Indices, Vector
from distglm.exceptions import DistGLMWarning
from distglm.families import Family
from distglm.families._base import Response
from distglm.inference._class_folds import (
    class_fold,
    class_scores,
    class_splits,
    class_tables,
    warn_of_unseen,
)
from distglm.inference._classes import classes_of
from distglm.inference._prediction import means_at
from distglm.inference._record import FitRecord, Fitted, record_of
from distglm.solvers.penalised._setup import null_intercept


class CrossValidation(float):
    """The mean held-out deviance, as a float that also carries the details.

    A mean deviance is the held-out rows' deviance divided by the sum of their weights. For a
    Gaussian model it is the mean squared error.

    Attributes
    ----------
    folds : DataFrame
        For each fold, its held-out ``rows`` and their ``weight``, their mean ``deviance`` and
        ``null_deviance``, and the ``edf`` of the fit without them.
    predictions : DataFrame
        A line for each held-out row, under its label and in the data's order: its ``fold``, the
        ``observed`` response, the ``predicted`` mean, and its ``weight`` and ``offset``. A row
        that several folds hold out has several lines.
    null_deviance : float
        The mean held-out deviance of the model with only an intercept and the offset, fitted to
        the same folds. For more than two classes it is that of their shares, without an offset.
    explained : float
        ``1 - deviance / null_deviance``. Below zero, the model predicts worse than the mean.
    accuracy : float or None
        For a `Classifier`, the weighted share of held-out rows whose likeliest class is the true
        one. ``folds`` then has it too, and ``observed`` and ``predicted`` are labels. A row's
        deviance is -2 times the log of the probability that its true class was given.
    probabilities : DataFrame or None
        For a `Classifier`, a column for each class, with the lines of ``predictions``.
    confusion : DataFrame or None
        For a `Classifier`, the weight of the held-out rows by observed and predicted class.
    """

    folds: pd.DataFrame
    predictions: pd.DataFrame
    null_deviance: float
    accuracy: float | None = None
    probabilities: pd.DataFrame | None = None
    confusion: pd.DataFrame | None = None
    #: For lift and calibration: the whole fit's family and dispersion (of each of a classifier's
    #: records), and the position among its rows of each line of ``predictions``.
    _family: Family
    _dispersions: list[float]
    _positions: Indices

    @classmethod
    def _of(cls, folds: pd.DataFrame, predictions: pd.DataFrame) -> Self:
        """Pool the folds, each by its weight."""
        scored = folds[folds["weight"] > 0]
        result = cls(np.average(scored["deviance"], weights=scored["weight"]))
        result.null_deviance = float(np.average(scored["null_deviance"], weights=scored["weight"]))
        if "accuracy" in folds:
            result.accuracy = float(np.average(scored["accuracy"], weights=scored["weight"]))
        result.folds, result.predictions = folds, predictions
        return result

    def _traced(self, records: list[FitRecord], folds: list[Any]) -> Self:
        """With what ties it to the fit that was cross-validated."""
        self._family, self._dispersions = records[0].family, [r.dispersion for r in records]
        self._positions = np.sort(np.concatenate([fold.held for fold in folds]))
        return self

    @property
    def explained(self) -> float:
        return 1 - self / self.null_deviance if 0 < self.null_deviance < np.inf else np.nan


@dataclass(frozen=True)
class _Fold:
    """What a fit without some rows says of them."""

    #: The held-out rows' positions, and their means under the model and under the null model.
    held: Indices
    means: Vector
    null_means: Vector
    edf: float
    #: Those that the whole fit did not give.
    warnings: list[str]


def splits_of(cv: Any, record: FitRecord) -> list[Any]:
    """The (train, test) pairs of a splitter or an iterable."""
    y = record.per_row.response.y
    return list(cv.split(y, y) if hasattr(cv, "split") else cv)


def require_cv(cv: Any) -> None:
    """Text is refused first, since it too has a ``split``."""
    if isinstance(cv, str) or not (isinstance(cv, Real | Iterable) or hasattr(cv, "split")):
        raise ValueError(
            f"cv must be a number of folds, a splitter, or (train, test) pairs, not {cv!r}."
        )


def _checked(splits: list[Any], n: int) -> list[tuple[Indices, Indices]]:
    """The splits as positions among the model's ``n`` rows."""
    try:
        return [(np.arange(n)[train], np.arange(n)[test]) for train, test in splits]
    except (IndexError, TypeError, ValueError) as error:
        raise ValueError(
            f"cv must give (train, test) pairs of positions among the model's {n:,} rows. Rows "
            f"that a formula dropped do not count. The cause: {error}"
        ) from None


def _held_out(model: Fitted, X: Data, train: Indices, test: Indices) -> _Fold:
    record = record_of(model)
    response = record.per_row.response
    weights = np.zeros(len(response.y))
    weights[train] = response.weights[train]
    fit = record_of(model.__distglm_refit__(weights, X))
    with silenced():
        intercept = null_intercept(response.take(weights > 0), record.family)
    return _Fold(
        test,
        means_at(record.family, fit.per_row.eta[test]),
        means_at(record.family, intercept + response.offset[test]),
        fit.edf,
        [note for note in fit.warnings if note not in record.warnings],
    )


def _mean_deviance(family: Family, response: Response, means: Vector) -> float:
    """Infinite if a mean is outside the family's range; NaN if no row has weight."""
    used = response.weights > 0
    if not used.any():
        return np.nan
    with np.errstate(all="ignore"):
        mean = family.deviance(response.take(used), means[used]) / response.weights.sum()
    return np.inf if np.isnan(mean) else float(mean)


def _scores(record: FitRecord, fold: _Fold) -> dict[str, float]:
    held = record.per_row.response.take(fold.held)
    return {
        "rows": int((held.weights > 0).sum()),
        "weight": held.weights.sum(),
        "deviance": _mean_deviance(record.family, held, fold.means),
        "null_deviance": _mean_deviance(record.family, held, fold.null_means),
        "edf": fold.edf,
    }


def _predictions(record: FitRecord, folds: list[_Fold]) -> pd.DataFrame:
    positions = np.concatenate([fold.held for fold in folds])
    held = record.per_row.response.take(positions)
    columns = {
        "fold": np.repeat(np.arange(len(folds)), [len(fold.held) for fold in folds]),
        "observed": held.y,
        "predicted": np.concatenate([fold.means for fold in folds]),
        "weight": held.weights,
        "offset": held.offset,
    }
    table = pd.DataFrame(columns, record.per_row.labels[positions])
    return table.iloc[np.argsort(positions, kind="stable")]


@reported("Cross-validating")
def cross_validate(
    model: Fitted,
    cv: Any = 5,
    *,
    X: Data = None,
    random_state: int | None = 0,
    n_jobs: int | None = None,
) -> CrossValidation:
    """How well rows are predicted by fits without them.

    Each fit chooses its own rank, bandwidth or smoothing, and keeps weights and offsets.

    Parameters
    ----------
    model : fitted model or Classifier
    cv : int, splitter or iterable of (train, test), default=5
        A number of shuffled folds, or splits of the model's rows as in scikit-learn; rows that
        a formula dropped have no position. For a `Classifier`, a number of folds gives each its
        share of every class.
    X : matrix, optional
        The training matrix of a model that was fitted on one, since the model does not keep it.
    random_state : int or None, default=0
    n_jobs : int, optional

    Returns
    -------
    CrossValidation
        A float, the weighted mean deviance of the held-out rows. Its attributes give each fold,
        the out-of-fold predictions, and the share of the deviance that is explained.
    """
    require_cv(cv)
    if (classes := classes_of(model)) is not None:
        splits = _checked(class_splits(cv, classes, random_state), len(classes.per_row.labels))
        folds = _fitted(class_fold, model, X, splits, n_jobs)
        warn_of_unseen(classes, folds)
        table = _table([class_scores(classes.per_row.response, fold) for fold in folds])
        predictions, probabilities, confusion = class_tables(classes, folds)
        result = CrossValidation._of(table, predictions)
        result.probabilities, result.confusion = probabilities, confusion
        return result._traced(classes.records, folds)
    record = record_of(model)
    if isinstance(cv, Real):
        cv = KFold(integer("cv", cv, 2), shuffle=True, random_state=random_state)
    splits = _checked(splits_of(cv, record), len(record.per_row.labels))
    folds = _fitted(_held_out, model, X, splits, n_jobs)
    table = _table([_scores(record, fold) for fold in folds])
    return CrossValidation._of(table, _predictions(record, folds))._traced([record], folds)


def _fitted(
    fit: Callable[..., Any], model: Fitted, X: Data, splits: list[Any], n_jobs: int | None
) -> list[Any]:
    folds = list(run_parallel(fit, [(model, X, *split) for split in splits], n_jobs, "Folds"))
    if any(np.isin(test, train).any() for train, test in splits):
        warn("cv tests some rows that it also trains on, which flatters the model.", DistGLMWarning)
    if notes := [note for fold in folds for note in fold.warnings]:
        warn(f"The folds' fits gave {len(notes)} new warnings, such as: {notes[0]}", DistGLMWarning)
    return folds


def _table(lines: list[dict[str, float]]) -> pd.DataFrame:
    if not any(line["rows"] for line in lines):
        raise ValueError("cv holds out no row of positive weight.")
    return pd.DataFrame(lines).rename_axis("fold")
