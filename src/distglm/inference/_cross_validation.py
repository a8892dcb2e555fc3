"""Cross-validation: each row predicted by a fit that did not see it."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

from distglm._core.activity import reported
from distglm._core.arguments import integer
from distglm._core.messages import silenced, warn
from distglm._core.parallel import run_parallel
from distglm._core.typing import Data, Indices, Vector
from distglm._inputs.splits import listed_splits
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
from distglm.inference._folds import Lines, training_weights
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
    responses : dict or None
        For a `DBPLS` of several responses, each one's own `CrossValidation`, from the same fits.
        The deviances of the whole are their sums, so a response of large variance counts for more.
        ``predictions["observed"]`` and ``predictions["predicted"]`` have a column for each.
    """

    folds: pd.DataFrame
    predictions: pd.DataFrame
    null_deviance: float
    accuracy: float | None = None
    probabilities: pd.DataFrame | None = None
    confusion: pd.DataFrame | None = None
    responses: "dict[Hashable, CrossValidation] | None" = None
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

    def _traced(self, records: list[FitRecord], lines: Lines) -> Self:
        """With what ties it to the fit that was cross-validated."""
        self._family, self._dispersions = records[0].family, [r.dispersion for r in records]
        self._positions = lines.positions
        return self

    @property
    def explained(self) -> float:
        return 1 - self / self.null_deviance if 0 < self.null_deviance < np.inf else np.nan


@dataclass(frozen=True)
class _Fold:
    """What a fit without some rows says of them."""

    #: The held-out rows' positions; and for each response their means under the model and under
    #: the null model.
    held: Indices
    means: list[Vector]
    null_means: list[Vector]
    edf: float
    #: Those that the whole fit did not give.
    warnings: list[str]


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


def _by_response(record: Any) -> list[FitRecord]:
    return [record] if record.has_one_response else list(record.each.values())


def _held_out(model: Fitted, X: Data, train: Indices, test: Indices) -> _Fold:
    record = record_of(model)
    responses = [part.per_row.response for part in _by_response(record)]
    weights = training_weights(responses[0], train)
    fit = record_of(model.__distglm_refit__(weights, X))
    with silenced():
        nulls = [null_intercept(r.take(weights > 0), record.family) + r.offset for r in responses]
    return _Fold(
        test,
        [means_at(record.family, part.per_row.eta[test]) for part in _by_response(fit)],
        [means_at(record.family, eta[test]) for eta in nulls],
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


def _scores(record: FitRecord, fold: _Fold, j: int) -> dict[str, float]:
    held = record.per_row.response.take(fold.held)
    return {
        "rows": int((held.weights > 0).sum()),
        "weight": held.weights.sum(),
        "deviance": _mean_deviance(record.family, held, fold.means[j]),
        "null_deviance": _mean_deviance(record.family, held, fold.null_means[j]),
        "edf": fold.edf,
    }


def _of_response(record: FitRecord, folds: list[_Fold], j: int) -> CrossValidation:
    """``record`` is that of response ``j``."""
    table = _table([_scores(record, fold, j) for fold in folds])
    lines = Lines([fold.held for fold in folds], record.per_row.response, record.per_row.labels)
    predictions = lines.table(lines.response.y, lines.of([fold.means[j] for fold in folds]))
    return CrossValidation._of(table, predictions)._traced([record], lines)


def _of_several(each: dict[Hashable, CrossValidation]) -> CrossValidation:
    first = next(iter(each.values()))
    table = first.folds.copy()
    for key in ("deviance", "null_deviance"):
        table[key] = sum(one.folds[key] for one in each.values())
    columns: dict[tuple[str, Hashable], np.ndarray] = {}
    for key in first.predictions:
        parts = each if key in ("observed", "predicted") else {"": first}
        columns |= {(key, name): one.predictions[key].to_numpy() for name, one in parts.items()}
    result = CrossValidation._of(table, pd.DataFrame(columns, first.predictions.index))
    result.responses = each
    return result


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
        rows = classes.per_row
        splits = _checked(class_splits(cv, classes, random_state), len(rows.labels))
        folds = _fitted(class_fold, model, X, splits, n_jobs)
        warn_of_unseen(classes, folds)
        table = _table([class_scores(rows.response, fold) for fold in folds])
        lines = Lines([fold.held for fold in folds], rows.response, rows.labels)
        predictions, probabilities, confusion = class_tables(classes, folds, lines)
        result = CrossValidation._of(table, predictions)
        result.probabilities, result.confusion = probabilities, confusion
        return result._traced(classes.records, lines)
    record = record_of(model)
    if isinstance(cv, Real):
        cv = KFold(integer("cv", cv, 2), shuffle=True, random_state=random_state)
    parts = _by_response(record)
    y = parts[0].per_row.response.y
    splits = _checked(listed_splits(cv, y), len(y))
    folds = _fitted(_held_out, model, X, splits, n_jobs)
    each = [_of_response(part, folds, j) for j, part in enumerate(parts)]
    if record.has_one_response:
        return each[0]
    return _of_several(dict(zip(cast(Any, record).responses, each, strict=True)))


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
