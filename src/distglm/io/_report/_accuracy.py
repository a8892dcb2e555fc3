"""How well the model predicts, against the mean."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from distglm._core.messages import count, quote, silenced
from distglm._core.typing import Matrix
from distglm.families._base import Response
from distglm.inference._classes import class_deviance, confusion, from_binomial
from distglm.inference._cross_validation import CrossValidation, cross_validate
from distglm.inference._record import FitRecord
from distglm.io._report._html import number, paragraph, percent, table
from distglm.io._report._left_out import left_out
from distglm.io._report._subject import Subject
from distglm.models.distance._pls import PLSRecord
from distglm.models.distance._pls_classes import DiscriminantRecord
from distglm.plots._rows import is_discrete

#: PLS has no formula for leaving rows out, but its fit is a few products with the distances. So it
#: is cross-validated unasked, with so many rows and cells in its table.
_QUICK_ROWS, _QUICK_CELLS, _FOLDS = range(20, 2001), 2_000_000, 5
#: A share below this may look like failure to a reader who is used to R².
_LITTLE = 0.25


@dataclass(frozen=True)
class Score:
    """A line of the table. What does not apply is NaN."""

    method: str
    explained: float
    #: The root mean squared error of a Gaussian model; a classifier's share of right classes.
    error: float = np.nan
    right: float = np.nan
    note: str = ""
    #: The class or the response, unless it is of the whole model.
    part: str = ""

    @property
    def label(self) -> str:
        return f"{self.part}: {_lower(self.method)}" if self.part else self.method


def _lower(text: str) -> str:
    return text[0].lower() + text[1:]


@dataclass(frozen=True)
class Accuracy:
    """Of the whole model, or else of each of its parts."""

    subject: Subject
    held_out: list[Score]
    in_sample: list[Score]

    @classmethod
    def of(cls, subject: Subject) -> "Accuracy":
        validation = _unasked(subject) if subject.validation is None else subject.validation
        if validation is None:
            held_out = _left_out(subject)
        elif validation.responses is None:
            held_out = [_cross_validated(subject.record, validation)]
        else:
            pairs = zip(subject.parts, validation.responses.values(), strict=True)
            held_out = [_cross_validated(part.record, own, part.name) for part, own in pairs]
        return cls(subject, held_out, _in_sample(subject))

    @property
    def beats_mean(self) -> bool:
        return any(score.explained > 0 for score in self.held_out or self.in_sample)

    def section(self) -> Iterator[str]:
        if all(_is_constant(part.record) for part in self.subject.parts):
            yield paragraph("The response never varies, so there is nothing to explain.", "verdict")
            return
        yield paragraph(self._verdict(), "verdict")
        scores = [*self.held_out, *self.in_sample, *_of_the_mean(self.subject)]
        columns = {"Deviance explained": [percent(score.explained) for score in scores]}
        if any(errors := [number(score.error) for score in scores]):
            columns["Typical error"] = errors
        if any(rights := ["" if np.isnan(s.right) else percent(s.right) for s in scores]):
            columns["Right class"] = rights
        yield table(pd.DataFrame(columns, [score.label for score in scores]), "Judged by")
        yield paragraph(_meaning(self.subject, scores[0].explained), "aside")
        for note in dict.fromkeys(score.note for score in self.held_out):
            yield paragraph(note, "aside")

    def _verdict(self) -> str:
        shares = np.array([score.explained for score in self.held_out or self.in_sample])
        if np.isnan(shares).any():
            return "The share of the deviance that the model explains is not defined here."
        where = (
            f"Out of sample ({_lower(self.held_out[0].method)})" if self.held_out else "In sample"
        )
        if not self.beats_mean:
            return f"{where}, the model predicts no better than {_baseline(self.subject)}."
        low, high = percent(shares.min()), percent(shares.max())
        text = f"{where}, the model explains {high} of the deviance."
        if low != high:
            part = "response" if self.subject.classes is None else "class"
            text = f"{where}, the model explains {low} to {high} of each {part}'s deviance."
        if not self.held_out:
            text += " That flatters it: it was not tried on rows that it had not seen."
        return text


def _is_constant(record: FitRecord) -> bool:
    """Then the null deviance is rounding. Beside an offset, only counts of zero make it so."""
    if record.rows is None:
        return False
    y = record.rows.response.y[record.rows.used]
    return bool(
        np.ptp(y) == 0 and (not record.reading.has_offset or y[0] in record.family.mean_range)
    )


def _unasked(subject: Subject) -> CrossValidation | None:
    record = subject.record
    if type(record) is not PLSRecord or record.chosen_by == "cv" or subject.model is record:
        return None
    kept = None if record.rows is None else record.rows.table
    if kept is None or record.n not in _QUICK_ROWS or kept.size > _QUICK_CELLS:
        return None
    try:
        with silenced():
            return cross_validate(subject.model, _FOLDS)
    except ValueError:
        # Such as a level that only one fold has. The verdict then says that it is in sample.
        return None


def _error(record: FitRecord, deviance: float) -> float:
    """From the deviance of all the rows."""
    if record.family.name != "gaussian" or record.rows is None:
        return np.nan
    return float(np.sqrt(deviance / record.rows.response.weights.sum()))


def _left_out(subject: Subject) -> list[Score]:
    """For each part; but for a classifier as a whole, if each row's probabilities are known."""
    found = [each for part in subject.parts if (each := left_out(part.record)) is not None]
    if len(found) < len(subject.parts):
        return []
    means = [each.means for each in found if each.means is not None]
    if (classes := subject.classes) is not None and len(means) == len(found):
        response = classes.per_row.response.take(classes.per_row.used)
        chances = means[0] if classes.is_joint else from_binomial(np.column_stack(means))
        explained = _explained(class_deviance(response, chances), classes.deviances[1])
        return [Score(found[0].method, explained, np.nan, _right(response, chances), found[0].note)]
    return [
        Score(
            each.method,
            _explained(each.deviance, part.record.null_deviance),
            _error(part.record, each.deviance),
            part.record.held_out_right if isinstance(part.record, DiscriminantRecord) else np.nan,
            note=each.note,
            part=part.name,
        )
        for part, each in zip(subject.parts, found, strict=True)
    ]


def _explained(deviance: float, null_deviance: float) -> float:
    return 1 - deviance / null_deviance if null_deviance > 0 else np.nan


def _right(response: Response, probabilities: Matrix) -> float:
    counts = confusion(response, probabilities)
    return float(np.trace(counts) / counts.sum())


def _cross_validated(record: FitRecord, validation: CrossValidation, part: str = "") -> Score:
    note = (
        "Cross-validation predicts each fold of the rows by a fit to the others. Each of those "
        "fits did its own tuning, so the figure allows for that; it does not allow for having "
        "picked this model among several."
    )
    return Score(
        f"Cross-validation, {count(len(validation.folds), 'fold')}",
        validation.explained,
        np.sqrt(validation) if record.family.name == "gaussian" else np.nan,
        np.nan if validation.accuracy is None else validation.accuracy,
        note,
        part,
    )


def _in_sample(subject: Subject) -> list[Score]:
    label = "The rows it was fitted to (in sample)"
    if (classes := subject.classes) is not None and (rows := classes.rows) is not None:
        right = _right(rows.response, rows.probabilities)
        return [Score(label, classes.deviance_explained, right=right)]
    return [
        Score(label, fit.deviance_explained, _error(fit, fit.deviance), part=name)
        for fit, name in ((part.record, part.name) for part in subject.parts)
    ]


def _of_the_mean(subject: Subject) -> list[Score]:
    """Only where the table has a measure that is not relative to it already."""
    if (classes := subject.classes) is not None and (rows := classes.rows) is not None:
        label = f"No model: always {quote(classes.labels[rows.totals.argmax()])}"
        return [Score(label, 0.0, right=rows.totals.max() / rows.totals.sum())]
    label = f"No model: {_baseline(subject)}"
    errors = [(part, _error(part.record, part.record.null_deviance)) for part in subject.parts]
    return [Score(label, 0.0, e, part=part.name) for part, e in errors if not np.isnan(e)]


def _baseline(subject: Subject) -> str:
    """What the null model predicts."""
    record = subject.record
    layout = getattr(record, "layout", None)
    if layout is not None and not layout.intercept and subject.validation is None:
        return "the offset alone" if record.reading.has_offset else "a linear predictor of zero"
    words = "the mean" if record.family.has_linear_score else "the best constant"
    words = words if subject.classes is None else "the classes' overall shares"
    return words + " with the offset" * record.reading.has_offset


def _meaning(subject: Subject, explained: float) -> str:
    text = (
        f"Deviance measures the errors. Predicting every row by {_baseline(subject)} explains 0 % "
        "of it, and making no error 100 %."
    )
    family = subject.record.family
    if family.name == "gaussian":
        return f"{text} Here that share is R², and the typical error is the root mean square."
    if 0 < explained < _LITTLE and (subject.classes is not None or is_discrete(subject.record)):
        return f"{text} Where single events are mostly chance, even a good model explains little."
    return text
