"""What a fitted classifier shows to inference, plots and the report: its classes and records."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from distglm._core.messages import quote
from distglm._core.typing import Indices, Mask, Matrix, Vector
from distglm._inputs.training import Training
from distglm.families._base import Response
from distglm.inference._record import FitRecord, record_of

_TINY = np.finfo(np.float64).tiny


@dataclass(frozen=True)
class ClassRows:
    """A line for each of a classifier's ``n`` training rows, those of weight zero included."""

    labels: pd.Index
    #: Its ``y`` is the position of each row's class among the ``K`` classes.
    response: Response
    #: Of shape (n, K).
    probabilities: Matrix
    #: As in `RowResults`.
    table: pd.DataFrame | None
    dropped: pd.Index | None

    @classmethod
    def of(cls, training: Training, probabilities: Matrix) -> Self:
        """``probabilities`` are everyone's."""
        table = training.X if isinstance(training.X, pd.DataFrame) else None
        return cls(training.rows.labels, training.everyone, probabilities, table, training.dropped)

    @property
    def used(self) -> Mask:
        """The rows of positive weight."""
        return self.response.weights > 0

    @property
    def codes(self) -> Indices:
        """``response.y`` as whole numbers."""
        return self.response.y.astype(np.intp)

    @property
    def totals(self) -> Vector:
        """The weight of each class."""
        n_classes = self.probabilities.shape[1]
        return np.asarray(np.bincount(self.codes, self.response.weights, n_classes), np.float64)


@dataclass(frozen=True)
class Classes:
    """A classifier's fit, in one of three shapes.

    Two classes have one binomial record, of the second class. More have either one joint record,
    with a linear predictor for each class, or a binomial record for each against the rest.
    """

    labels: list[Hashable]
    records: list[FitRecord]

    @classmethod
    def of(cls, labels: list[Hashable], records: list[FitRecord]) -> Self:
        """Binomial records from an older model file are told their classes here."""
        if records[0].coef.shape[1] == 1 and records[0].reading.labels is None:
            records = [
                replace(record, reading=replace(record.reading, labels=pair))
                for record, pair in zip(records, binomial_labels(labels), strict=True)
            ]
        return cls(labels, records)

    @property
    def is_joint(self) -> bool:
        return bool(self.records[0].coef.shape[1] > 1)

    @property
    def is_against_rest(self) -> bool:
        return len(self.records) > 1

    @property
    def warnings(self) -> list[str]:
        """Those of all the records, each once."""
        return list(dict.fromkeys(note for record in self.records for note in record.warnings))

    @cached_property
    def rows(self) -> ClassRows | None:
        """None if the model keeps no training rows."""
        if self.is_joint:
            joint: Any = self.records[0]
            return cast(ClassRows | None, joint.class_rows)
        if (kept := self.records[0].rows) is None:
            return None
        response = kept.response
        if self.is_against_rest:
            marks = np.column_stack([record.per_row.response.y for record in self.records])
            response = replace(response, y=marks.argmax(axis=1).astype(np.float64))
        probabilities = from_binomial(np.column_stack([record.mu for record in self.records]))
        return ClassRows(kept.labels, response, probabilities, kept.table, kept.dropped)

    @property
    def per_row(self) -> ClassRows:
        """`rows`, or an error that says why there are none."""
        if self.rows is None:
            raise ValueError(
                "This needs the classifier's training rows, and it was saved without them. Fit it "
                "again."
            )
        return self.rows

    @property
    def deviances(self) -> tuple[float, float]:
        """The deviance and the null deviance.

        Against the rest they are those of the rescaled probabilities and of the classes' shares,
        which need the training rows, and are NaN without them.
        """
        if not self.is_against_rest:
            return self.records[0].deviance, self.records[0].null_deviance
        if (rows := self.rows) is None:
            return np.nan, np.nan
        shares = np.broadcast_to(rows.totals / rows.totals.sum(), rows.probabilities.shape)
        response = rows.response
        return class_deviance(response, rows.probabilities), class_deviance(response, shares)

    @property
    def deviance_explained(self) -> float:
        """``1 - deviance / null deviance``."""
        deviance, null_deviance = self.deviances
        return 1 - deviance / null_deviance if null_deviance > 0 else np.nan


def classes_of(model: Any) -> Classes | None:
    """The fit of a `Classifier`; None for anything else."""
    return model.__distglm_classes__() if hasattr(model, "__distglm_classes__") else None


def records_of(model: Any) -> list[FitRecord]:
    """A record for each class of a classifier of one against the rest; else the only record."""
    classes = classes_of(model)
    return [record_of(model)] if classes is None else classes.records


def class_parts(model: Any) -> dict[Hashable, FitRecord]:
    """The binomial record of each of a classifier's classes, if it has more than one."""
    if (classes := classes_of(model)) is None:
        return {}
    if classes.is_against_rest:
        return dict(zip(classes.labels, classes.records, strict=True))
    return dict(getattr(classes.records[0], "log_odds", {}))


def class_of(record: FitRecord) -> str | None:
    """Such as ``'Adelie' against the rest``, for a binomial model of labels; else None."""
    labels = record.reading.labels
    return None if labels is None else contrast_words(labels)


def contrast_words(labels: list[Hashable]) -> str:
    """A binomial model's success against its failure, which is None for all other classes."""
    failure, success = labels
    return f"{quote(success)} against {'the rest' if failure is None else quote(failure)}"


def binomial_labels(classes: list[Hashable]) -> list[list[Hashable]]:
    """The failure and the success of each binomial model that these classes need."""
    return [list(classes)] if len(classes) == 2 else [[None, label] for label in classes]


def from_binomial(means: Matrix) -> Matrix:
    """The classes' probabilities (m, K), from a column of means for each binomial model."""
    # The log and identity links can leave [0, 1].
    means = np.clip(means, _TINY, 1.0)
    if means.shape[1] == 1:
        return np.column_stack([1 - means, means])
    return np.asarray(means / means.sum(axis=1, keepdims=True))


def class_deviance(response: Response, probabilities: Matrix) -> float:
    """``-2 Σ w log p``, where ``p`` is the probability that a row's own class was given."""
    used = np.flatnonzero(response.weights > 0)
    own = probabilities[used, response.y[used].astype(np.intp)]
    with np.errstate(divide="ignore"):
        return float(-2 * response.weights[used] @ np.log(own))


def confusion(response: Response, probabilities: Matrix) -> Matrix:
    """The weight of the rows of each class (down) by their likeliest class (across)."""
    table = np.zeros((probabilities.shape[1],) * 2)
    np.add.at(table, (response.y.astype(np.intp), probabilities.argmax(axis=1)), response.weights)
    return table
