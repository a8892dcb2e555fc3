"""PLS discriminant analysis: PLS2 on the classes' indicators, with calibrated probabilities."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from scipy import special

from distglm._core.messages import listing, warn
from distglm._core.typing import Data, Matrix, Vector
from distglm._inputs.response import RowIndex
from distglm._inputs.training import Training
from distglm.exceptions import ConvergenceWarning
from distglm.families import Binomial
from distglm.families._base import Response
from distglm.families._multinomial import Multinomial
from distglm.inference._classes import ClassRows, class_deviance, class_of, confusion
from distglm.inference._record import NoRowsError, RowResults
from distglm.inference._summary import Facts, percentage
from distglm.models._joint import JointRecord
from distglm.models.distance._pls import Prepared
from distglm.models.distance._pls_shared import Shared, SharedRecord
from distglm.solvers._calibration import Calibration, calibrate, class_scores

_NO_OFFSET = "PLS-DA takes no offset."


@dataclass(frozen=True, kw_only=True)
class DiscriminantRecord(SharedRecord):
    """``coef`` gives log odds. On its own it is of two classes, and has the binomial family."""

    #: Of the held-out rows: the share whose class is the likeliest, and the deviance explained.
    held_out_right: float
    held_out_explained: float

    def linearise(self) -> NoReturn:
        raise ValueError(
            "PLS-DA has no intervals or tests: the classes shaped its components, and its "
            "probabilities are fitted to held-out rows. Judge it by dg.inference.cross_validate."
        )

    @property
    def outputs(self) -> pd.Index:
        return pd.Index([class_of(self)])

    def new_rows(self, X: Data, offset: Data) -> tuple[Any, RowIndex, Vector]:
        found = super().new_rows(X, offset)
        if found[2].any():
            raise ValueError(_NO_OFFSET)
        return found

    def structure(self) -> Facts:
        facts = super().structure()
        if "CV error" in facts:
            facts["CV error is"] = "the mean, over the indicators, of squared error / variance"
        return facts | {
            "Probabilities": f"fitted to the held-out rows of {self.folds}",
            "Right on held-out rows": (
                f"{percentage(self.held_out_right)}, with {percentage(self.held_out_explained)} of "
                "the deviance explained; a little high, as they tuned the model"
            ),
        }


@dataclass(frozen=True, kw_only=True)
class JointDiscriminantRecord(JointRecord, DiscriminantRecord):
    """Of more than two classes."""

    def covariances(self, located: Any) -> NoReturn:
        self.linearise()

    @property
    def outputs(self) -> pd.Index:
        return pd.Index(self.family.classes, tupleize_cols=False)

    @property
    def training_weights(self) -> Vector:
        if self.class_rows is None:
            raise NoRowsError
        return self.class_rows.response.weights

    @property
    def training_scores(self) -> Matrix:
        if self.row_scores is None:
            raise NoRowsError
        return self.row_scores

    def without_rows(self) -> Self:
        return replace(DiscriminantRecord.without_rows(self), class_rows=None)


def fit_discriminant(
    prepared: Prepared, family: Multinomial, size: int | None, is_chosen: bool
) -> DiscriminantRecord:
    """Find the indicators' components, and calibrate on the rows that the folds held out."""
    training, classes = prepared.training, family.classes
    response = training.response
    if training.everyone.offset.any():
        raise ValueError(_NO_OFFSET)
    _require_every_class(response, family, "has no row of positive weight")
    held = _held_out(prepared)
    _require_every_class(held, family, "is never held out by cv")
    indicators = np.eye(len(classes))[response.y.astype(np.intp)]
    shared = Shared.of(prepared, indicators, size, is_chosen)
    calibration, held_out = _calibrated(shared, held)
    coef = np.vstack([calibration.intercepts, shared.coef[1:] @ calibration.matrix])
    fields = shared.fields()
    eta = coef[0] + fields["row_scores"] @ coef[1:]
    probabilities, priors = family.probabilities(eta), shared.coef[0]
    deviance = class_deviance(training.everyone, probabilities)
    fields |= {
        "edf": len(coef) * (len(classes) - 1),
        "scores": {"deviance": deviance},
        "null_deviance": _null_deviance(response, priors),
        "pearson": np.nan,
        "selection": shared.selection,
        "n_iter": calibration.n_iter,
        "converged": calibration.converged,
        "held_out_right": float(np.trace(confusion(held, held_out)) / held.weights.sum()),
        "held_out_explained": 1 - class_deviance(held, held_out) / _null_deviance(held, priors),
    }
    if len(classes) > 2:
        rows = ClassRows.of(training, probabilities)
        return JointDiscriminantRecord(
            **fields, family=family, coef=coef, rows=None, class_rows=rows
        )
    fields["reading"] = replace(training.reading, labels=list(classes))
    results = _binomial_rows(training, fields["row_scores"], eta[:, 1] - eta[:, 0])
    return DiscriminantRecord(**fields, family=Binomial(), coef=np.diff(coef), rows=results)


def _require_every_class(response: Response, family: Multinomial, flaw: str) -> None:
    present = set(response.y.astype(np.intp))
    if absent := [label for code, label in enumerate(family.classes) if code not in present]:
        raise ValueError(f"The class {listing(absent)} {flaw}, so it can have no probability.")


def _held_out(prepared: Prepared) -> Response:
    """Each split's test rows in turn. Neither repeats nor the weights' unit add evidence."""
    assert prepared.splits is not None
    tested = np.concatenate([split.test for split in prepared.splits])
    held = prepared.training.response.take(tested)
    return replace(held, weights=held.weights * len(np.unique(tested)) / held.weights.sum())


def _calibrated(shared: Shared, held: Response) -> tuple[Calibration, Matrix]:
    """The calibration, and the probabilities that it gives the held-out rows."""
    assert shared.folds is not None
    departures = shared.folds.departures(len(shared.axes))
    theta = class_scores(shared.coef[0], shared.coef[1:])
    calibration = calibrate(departures, held.y.astype(np.intp), held.weights, theta)
    if not calibration.converged:
        warn("The calibration of the probabilities did not converge.", ConvergenceWarning)
    return calibration, Multinomial.probabilities(calibration(departures))


def _null_deviance(response: Response, priors: Vector) -> float:
    return class_deviance(response, np.broadcast_to(priors, (len(response.y), len(priors))))


def _binomial_rows(training: Training, scores: Matrix, eta: Vector) -> RowResults:
    """With the leverages that a logistic regression on the scores has at these log odds."""
    used = training.used
    working = training.response.weights * special.expit(eta[used]) * special.expit(-eta[used])
    design = np.insert(scores[used], 0, 1.0, axis=1) * np.sqrt(working)[:, None]
    leverage = (np.linalg.qr(design)[0] ** 2).sum(axis=1)
    return RowResults.of(training, eta, working, leverage)
