"""What a report is about: one fit, or a classifier, in the terms that every section needs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import pandas as pd

from distglm.inference._classes import Classes, ClassRows, class_of, classes_of
from distglm.inference._cross_validation import CrossValidation, cross_validate
from distglm.inference._record import FitRecord, RowResults, record_of
from distglm.models._joint import JointRecord
from distglm.models.distance._pls_responses import ResponsesRecord
from distglm.plots._varied import Varied

#: So many responses or classes get their own effects and diagnostics.
_MOST_DRAWN = 4
_OTHER_ROWS = "cv is the cross-validation of other rows, or of another response."


@dataclass(frozen=True)
class Part:
    """A fit with effects of its own. It has a ``name`` only if the model has several."""

    record: FitRecord
    name: str = ""

    @cached_property
    def varied(self) -> Varied | None:
        return Varied.of(self.record)


@dataclass(frozen=True)
class Subject:
    model: Any
    #: The model's record; of one class against the rest, the first class's.
    record: FitRecord
    classes: Classes | None
    validation: CrossValidation | None

    @classmethod
    def of(cls, model: Any, cv: Any) -> Self:
        """Cross-validated, if ``cv`` asks for that."""
        classes = classes_of(model)
        record = record_of(model) if classes is None else classes.records[0]
        if classes is None and isinstance(record, JointRecord):
            classes = Classes(list(record.family.classes), [record])
        if cv is None:
            return cls(model, record, classes, None)
        parts = record.each.values() if isinstance(record, ResponsesRecord) else [record]
        rows: list[RowResults | ClassRows]
        rows = [part.per_row for part in parts] if classes is None else [classes.per_row]
        if isinstance(cv, CrossValidation):
            each = [cv] if cv.responses is None else list(cv.responses.values())
            if len(each) != len(rows):
                raise ValueError(_OTHER_ROWS)
            for one, own in zip(each, rows, strict=True):
                _require_same_rows(one, own)
        elif rows[0].table is None:
            raise ValueError(
                "The model was fitted on a matrix, which it does not keep, so the report cannot "
                "refit it. Pass cv=dg.inference.cross_validate(model, X=matrix)."
            )
        else:
            cv = cross_validate(model, cv)
        return cls(model, record, classes, cv)

    @cached_property
    def parts(self) -> list[Part]:
        """One for each response, or each class that has a model of its own; or else the whole."""
        if self.classes is not None and self.classes.is_against_rest:
            return [Part(record, str(class_of(record))) for record in self.classes.records]
        if isinstance(self.record, ResponsesRecord):
            return [Part(record, str(name)) for name, record in self.record.each.items()]
        return [Part(self.record)]

    @property
    def drawn_parts(self) -> tuple[list[Part], str]:
        """The parts that get plots of their own, and a sentence if those are not all."""
        if len(self.parts) <= _MOST_DRAWN:
            return self.parts, ""
        return self.parts[:_MOST_DRAWN], f"These are the first {_MOST_DRAWN} of {len(self.parts)}."

    @property
    def has_many_classes(self) -> bool:
        return self.classes is not None and len(self.classes.labels) > 2

    @property
    def rows(self) -> RowResults | ClassRows | None:
        return self.parts[0].record.rows if self.classes is None else self.classes.rows

    @property
    def warnings(self) -> list[str]:
        return list(self.record.warnings) if self.classes is None else self.classes.warnings

    def __distglm_classes__(self) -> Classes | None:
        """So that a joint model gets a classifier's plots even without its `Classifier`."""
        return self.classes


def _require_same_rows(validation: CrossValidation, rows: RowResults | ClassRows) -> None:
    """As far as labels and responses show. Nothing shows which model of those rows it was of."""
    held = validation.predictions
    is_same = isinstance(rows, ClassRows) == (validation.confusion is not None)
    if is_same and isinstance(rows, RowResults):
        own = pd.MultiIndex.from_arrays([rows.labels.to_flat_index(), rows.response.y])
        pairs = pd.MultiIndex.from_arrays([held.index.to_flat_index(), held["observed"]])
        is_same = bool(pairs.isin(own).all())
    if not (is_same and held.index.isin(rows.labels).all()):
        raise ValueError(_OTHER_ROWS)
