"""A fit's deviance on rows that it did not see, where that costs less than fitting it again."""

from dataclasses import dataclass, replace

import numpy as np

from distglm._core.messages import count
from distglm._core.typing import Matrix
from distglm.inference._classes import class_deviance
from distglm.inference._record import FitRecord
from distglm.models.adaptive._record import AdaptiveRecord
from distglm.models.additive._classes_record import AdditiveClassesRecord
from distglm.models.additive._record import AdditiveRecord
from distglm.models.distance._global import GlobalRecord
from distglm.models.distance._local_record import LocalRecord
from distglm.models.distance._pls import PLSRecord
from distglm.models.distance._pls_classes import DiscriminantRecord
from distglm.solvers._criteria import EXACT_FIT
from distglm.solvers.penalised._classes import row_covariances
from distglm.solvers.penalised._setup import null_intercept

#: If more than this share of the rows have a coefficient to themselves, there is no estimate.
_MOST_ALONE = 0.05
#: Unlike a leverage, its product with the observed information can pass 1. It stops here.
_MOST_RAISED = 0.9

_APPROXIMATE = "Approximate leave-one-out"
_OWN_FOLDS = "The fit's own cross-validation"
_ONE_STEP = (
    "Leave-one-out predicts each row from all the others, here by a formula rather than by "
    "fitting again."
)


@dataclass(frozen=True)
class LeftOut:
    """The deviance, summed over all the rows; the method's name; and what it does not allow for."""

    deviance: float
    method: str
    note: str
    #: The predicted means of the rows of positive weight, if known; of a joint fit, (n, K).
    means: Matrix | None = None
    #: Whether the rows that were left out had a say in the fit's tuning.
    is_tuned: bool = True


def left_out(record: FitRecord) -> LeftOut | None:
    """None if the fit offers nothing that can be trusted."""
    if isinstance(record, AdaptiveRecord):
        note = f"{_ONE_STEP} {_flattered('the weights of the distance')}"
        return LeftOut(record.loo_deviance, _APPROXIMATE, note)
    # A separating fit seems to predict every row, however few of them place the boundary.
    is_separated = any("separat" in note for note in record.warnings)
    if isinstance(record, AdditiveClassesRecord):
        return None if is_separated else _one_joint_step(record)
    if isinstance(record, DiscriminantRecord):
        tuned = "the number of components and " * (record.chosen_by == "cv") + "the calibration"
        deviance = (1 - record.held_out_explained) * record.null_deviance
        return LeftOut(deviance, _OWN_FOLDS, _folds_note(record, tuned))
    if record.rows is None:
        return None
    if isinstance(record, LocalRecord):
        return _refitted_locally(record)
    if record.chosen_by == "cv" and isinstance(record, PLSRecord | AdditiveRecord):
        return _of_search(record)
    if isinstance(record, GlobalRecord | AdditiveRecord) and not record.linear.obstacle:
        return None if is_separated else _one_step(record)
    return None


def _flattered(what: str) -> str:
    return (
        f"It does not allow for the model's own tuning: every row had a say in {what}, which "
        "tends to make the figure too good."
    )


def _of_search(record: PLSRecord | AdditiveRecord) -> LeftOut:
    """The cross-validation that chose the complexity."""
    chosen: float
    if isinstance(record, PLSRecord):
        chosen, what = record.rank, "the number of components"
    else:
        chosen, what = record.penalty_scale, "the strength of the penalty"
    deviance = record.selection.loc[chosen, "cv"] * record.per_row.response.weights.sum()
    return LeftOut(float(deviance), _OWN_FOLDS, _folds_note(record, what))


def _folds_note(record: FitRecord, what: str) -> str:
    note = f"Cross-validation predicts each part of the rows from the others. {_flattered(what)}"
    if isinstance(record, PLSRecord) and record.n_copies:
        note += f" So do the {count(record.n_copies, 'row')} with an exact copy in another part."
    return note


def _refitted_locally(record: LocalRecord) -> LeftOut | None:
    """Each row's own fit again, without that row: the cost of trying one more bandwidth."""
    problem = record.problem
    # Without one row, the others must still fill a neighbourhood.
    if record.n <= max(problem.window.least, 2):
        return None
    try:
        setting = replace(record.setting, leave_out=True)
        outcome = problem.run(problem.training, [setting], record.n_jobs)[0]
    finally:
        problem.geometry.release()
    mu = record.family.mean_at(problem.bounded(outcome)[0] + problem.response.offset)
    if mu is None:
        return None
    note = "Leave-one-out predicts each row by a local fit to the others."
    note += f" {_flattered('the bandwidth')}" if record.chosen_by else ""
    deviance = record.family.deviance(problem.response, mu)
    return LeftOut(deviance, "Leave-one-out", note, mu, bool(record.chosen_by))


@np.errstate(all="ignore")
def _one_step(record: GlobalRecord | AdditiveRecord) -> LeftOut | None:
    """One Newton step for each row: ``η₋ = η - r h / (1 - c h)`` (Pregibon 1981).

    ``r`` is the working residual, ``h`` the leverage, and ``c`` the ratio of the row's observed
    information to its expected one. That is exact for least squares. Unlike the criterion that
    chooses a rank, it puts no cap on a row's deviance.
    """
    family, rows = record.family, record.per_row
    response, eta, mu = rows.response.take(rows.used), rows.eta[rows.used], record.mu[rows.used]
    leverage = record.leverage[rows.used]
    if (is_alone := leverage > 1 - np.sqrt(EXACT_FIT)).mean() > _MOST_ALONE:
        return None
    weights, residuals = family.working(response, eta, mu)
    ratio = response.weights * family.derivatives(response.y, eta, mu)[1] / weights
    room = 1 - np.fmin(ratio * leverage, np.maximum(leverage, _MOST_RAISED))
    eta = eta - residuals * leverage / room
    note = _ONE_STEP
    if is_alone.any():
        eta[is_alone] = null_intercept(response, family) + response.offset[is_alone]
        note += f" The mean stands in for {count(int(is_alone.sum()), 'row')} unlike any other."
    if (means := family.mean_at(eta)) is None:
        return None
    if tuned := _tuned(record):
        note += f" {_flattered(tuned)}"
    return LeftOut(family.deviance(response, means), _APPROXIMATE, note, means, bool(tuned))


def _one_joint_step(record: AdditiveClassesRecord) -> LeftOut | None:
    """The same for ``K`` classes: ``η₋ = η - V (I - W V)⁻¹ w (y - p)``.

    ``V`` (K, K) is the covariance of the row's linear predictors, and ``W = w (diag p - p pᵀ)``.
    """
    rows, first = record.class_rows, next(iter(record.log_odds.values()))
    if rows is None or rows.table is None or first.linear.obstacle:
        return None
    table, response = rows.table[rows.used], rows.response.take(rows.used)
    chunks = record.layout.chunks(table, record.lenient)
    V = np.concatenate([row_covariances(X, record.covariance) for X in chunks])
    p, w, eye = rows.probabilities[rows.used], response.weights[:, None], np.eye(V.shape[1])
    room = eye - (w * p)[:, :, None] * (eye - p[:, None, :]) @ V
    if (np.linalg.det(room) < np.sqrt(EXACT_FIT)).any():
        return None
    scores = w * (eye[rows.codes[rows.used]] - p)
    eta = record.linear_predictors(table) - (V @ np.linalg.solve(room, scores[:, :, None]))[:, :, 0]
    means = record.means(eta)
    note = f"{_ONE_STEP} {_flattered(tuned)}" if (tuned := _tuned(first)) else _ONE_STEP
    return LeftOut(class_deviance(response, means), _APPROXIMATE, note, means, bool(tuned))


def _tuned(record: GlobalRecord | AdditiveRecord) -> str:
    """What the fit chose from the rows, and leaving one out does not choose again."""
    if isinstance(record, GlobalRecord):
        chosen = ["the axes"] + ["their number"] * record.is_selected
    else:
        chosen = ["the smoothing"] * any(part.is_tuned for part in record.linear.terms.values())
    chosen += ["the family's shape"] * (record.family.frozen() is not record.family)
    return " and ".join(chosen)
