"""How well the model predicts, against the mean."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from distglm._core.messages import count, quote, silenced
from distglm._core.typing import Matrix
from distglm.families._base import Response
from distglm.inference._classes import class_deviance, confusion, from_binomial
from distglm.inference._cross_validation import CrossValidation, cross_validate
from distglm.inference._prediction import means_at
from distglm.inference._record import FitRecord
from distglm.io._report._doubt import doubt
from distglm.io._report._html import number, paragraph, percent, table
from distglm.io._report._left_out import LeftOut, left_out
from distglm.io._report._subject import Part, Subject
from distglm.models.distance._local_record import LocalRecord
from distglm.models.distance._pls import PLSRecord
from distglm.models.distance._pls_classes import DiscriminantRecord
from distglm.models.distance._pls_responses import ResponsesRecord
from distglm.plots._rows import is_discrete
from distglm.solvers.penalised._setup import null_intercept

#: A model may be cross-validated unasked if it has so many rows, and so many cells in its table.
_QUICK_ROWS, _QUICK_CELLS, _FOLDS = range(20, 2001), 2_000_000, 5
#: A share below this may look like failure to a reader who is used to R².
_LITTLE = 0.25
_WITHIN = "within the margin of error of zero"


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
    #: Out of sample, a share up to this one may be luck.
    doubt: float = 0.0
    #: Whether the rows that judge the model had a say in its tuning.
    is_tuned: bool = False

    @property
    def is_doubtful(self) -> bool:
        return 0 < self.explained <= self.doubt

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
        held_out = _left_out(subject) if subject.validation is None else []
        if subject.validation is None and _wants_folds(subject.record, held_out):
            subject = replace(subject, validation=_unasked(subject))
        if (validation := subject.validation) is not None and validation.responses is not None:
            pairs = zip(subject.parts, validation.responses.values(), strict=True)
            held_out = [_cross_validated(subject, part, own) for part, own in pairs]
        elif validation is not None:
            held_out = [_cross_validated(subject, Part(subject.record), validation)]
        return cls(subject, held_out, _in_sample(subject))

    @property
    def beats_mean(self) -> bool:
        """By more than luck might."""
        return any(score.explained > score.doubt for score in self.held_out or self.in_sample)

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
        baseline = _baseline(self.subject)
        if shares.max() <= 0:
            return f"{where}, the model predicts no better than {baseline}."
        low, high = percent(shares.min()), percent(shares.max())
        text = f"{where}, the model explains {high} of the deviance."
        if low != high:
            part = "response" if self.subject.classes is None else "class"
            text = f"{where}, the model explains {low} to {high} of each {part}'s deviance."
        if not self.held_out:
            return f"{text} That flatters it: it was not tried on rows that it had not seen."
        if not self.beats_mean:
            return f"The model may be no better than {baseline}. {text} That is {_WITHIN}."
        if doubted := [score.part for score in self.held_out if score.is_doubtful]:
            return f"{text} For {' and '.join(doubted)}, that is {_WITHIN}."
        return text


def _is_constant(record: FitRecord) -> bool:
    """Then the null deviance is rounding. Beside an offset, only counts of zero make it so."""
    if record.rows is None:
        return False
    y = record.rows.response.y[record.rows.used]
    return bool(
        np.ptp(y) == 0 and (not record.reading.has_offset or y[0] in record.family.mean_range)
    )


def _wants_folds(record: FitRecord, shortcuts: list[Score]) -> bool:
    """PLS has no shortcut, but is quick to fit. Other models get folds to settle a doubt."""
    if type(record) in (PLSRecord, ResponsesRecord) and record.chosen_by != "cv":
        return True
    is_open = any(score.is_doubtful and score.is_tuned for score in shortcuts)
    return is_open and not isinstance(record, LocalRecord)


def _unasked(subject: Subject) -> CrossValidation | None:
    record = subject.record
    if subject.model is record:
        return None
    kept = None if subject.rows is None else subject.rows.table
    if kept is None or record.n not in _QUICK_ROWS or kept.size > _QUICK_CELLS:
        return None
    try:
        with silenced():
            return cross_validate(subject.model, _FOLDS)
    except ValueError:
        # Such as a level that only one fold has. The verdict then says what it rests on.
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
        whole = replace(found[0], deviance=class_deviance(response, chances))
        score = _scored(subject.record, whole, *classes.deviances)
        return [replace(score, right=_right(response, chances))]
    scores = []
    for part, each in zip(subject.parts, found, strict=True):
        fit = part.record
        scores.append(replace(_scored(fit, each, fit.deviance, fit.null_deviance), part=part.name))
    return scores


def _scored(record: FitRecord, found: LeftOut, deviance: float, null_deviance: float) -> Score:
    in_sample, explained = (_explained(each, null_deviance) for each in (deviance, found.deviance))
    return Score(
        found.method,
        explained,
        _error(record, found.deviance),
        record.held_out_right if isinstance(record, DiscriminantRecord) else np.nan,
        found.note,
        doubt=doubt(record, null_deviance, in_sample, explained, found.is_tuned),
        is_tuned=found.is_tuned,
    )


def _explained(deviance: float, null_deviance: float) -> float:
    return 1 - deviance / null_deviance if null_deviance > 0 else np.nan


def _right(response: Response, probabilities: Matrix) -> float:
    counts = confusion(response, probabilities)
    return float(np.trace(counts) / counts.sum())


def _cross_validated(subject: Subject, part: Part, validation: CrossValidation) -> Score:
    record, n_held = part.record, int(validation.folds["rows"].sum())
    deviance, null = record.deviance, _null_deviance(subject, record)
    if subject.classes is not None:
        deviance, null = subject.classes.deviances
    note = (
        "Cross-validation predicts each fold of the rows by a fit to the others. Each of those "
        "fits did its own tuning, so the figure allows for that; it does not allow for having "
        "picked this model among several."
    )
    if (n_judged := len(np.unique(validation._positions))) < record.n:
        note += f" Its line is of only {count(n_judged, 'row')}, and the others are of all."
    return Score(
        f"Cross-validation, {count(len(validation.folds), 'fold')}",
        validation.explained,
        np.sqrt(validation) if record.family.name == "gaussian" else np.nan,
        np.nan if validation.accuracy is None else validation.accuracy,
        note,
        part.name,
        doubt(record, null, _explained(deviance, null), validation.explained, n_held=n_held),
    )


def _lacks_intercept(record: FitRecord) -> bool:
    return (layout := getattr(record, "layout", None)) is not None and not layout.intercept


def _null_deviance(subject: Subject, record: FitRecord) -> float:
    """That of `_baseline`: folds judge against the mean even if the model has no intercept."""
    if subject.validation is None or record.rows is None or not _lacks_intercept(record):
        return record.null_deviance
    response, family = record.rows.response.take(record.rows.used), record.family
    means = means_at(family, null_intercept(response, family) + response.offset)
    return family.deviance(response, means)


def _in_sample(subject: Subject) -> list[Score]:
    label = "The rows it was fitted to (in sample)"
    if (classes := subject.classes) is not None and (rows := classes.rows) is not None:
        right = _right(rows.response, rows.probabilities)
        return [Score(label, classes.deviance_explained, right=right)]
    scores = []
    for part in subject.parts:
        explained = _explained((fit := part.record).deviance, _null_deviance(subject, fit))
        scores.append(Score(label, explained, _error(fit, fit.deviance), part=part.name))
    return scores


def _of_the_mean(subject: Subject) -> list[Score]:
    """Only where the table has a measure that is not relative to it already."""
    if (classes := subject.classes) is not None and (rows := classes.rows) is not None:
        label = f"No model: always {quote(classes.labels[rows.totals.argmax()])}"
        return [Score(label, 0.0, right=rows.totals.max() / rows.totals.sum())]
    label = f"No model: {_baseline(subject)}"
    errors = [(p, _error(p.record, _null_deviance(subject, p.record))) for p in subject.parts]
    return [Score(label, 0.0, e, part=part.name) for part, e in errors if not np.isnan(e)]


def _baseline(subject: Subject) -> str:
    """What the null model predicts."""
    record = subject.record
    if _lacks_intercept(record) and subject.validation is None:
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
