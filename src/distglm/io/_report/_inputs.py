"""What was predicted from what."""

from collections.abc import Hashable, Iterator

import numpy as np

from distglm._core.messages import count, quote
from distglm.inference._describe import inputs_of
from distglm.io._report._html import facts, percent
from distglm.io._report._subject import Subject
from distglm.models.distance._record import DistanceRecord
from distglm.plots._varied import group_name

#: So many predictors, or classes, are named.
_MOST_NAMED = 20


def inputs(subject: Subject) -> Iterator[str]:
    """The response, the predictors, the offset, the weights and the rows."""
    lines = inputs_of(subject.record)
    response = lines.pop("Response")
    if subject.classes is not None:
        response, lines = subject.record.response_name, {"Classes": _classes(subject)} | lines
    lines = {"Response": response, "Predictors": _predictors(subject)} | lines
    yield facts(lines | {"Rows": _rows(subject), "Model": _model(subject)})


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")


def _classes(subject: Subject) -> str:
    assert subject.classes is not None
    names = list(map(quote, subject.classes.labels))
    if (rows := subject.classes.rows) is not None:
        shares = rows.totals / rows.totals.sum()
        names = [f"{name} ({percent(share)})" for name, share in zip(names, shares, strict=True)]
    return _some(names)


def _predictors(subject: Subject) -> str:
    record = subject.record
    groups: list[list[Hashable]]
    if (varied := subject.parts[0].varied) is not None:
        groups = varied.groups
    elif isinstance(record, DistanceRecord) and record.metric.reads_matrix:
        return "a matrix of distances between the rows"
    else:
        columns = dict.fromkeys(name for factor in record.factors() for name in factor.columns)
        groups = [[name] for name in columns]
    if groups and all(isinstance(name, int | np.integer) for group in groups for name in group):
        return f"{count(sum(map(len, groups)), 'column')}, known by their numbers"
    sizes = [f" (a curve of {len(group):,} columns)" * (len(group) > 1) for group in groups]
    names = [f"{group_name(group)}{size}" for group, size in zip(groups, sizes, strict=True)]
    return _some(names) or "none"


def _rows(subject: Subject) -> str:
    unused = []
    if (rows := subject.rows) is not None:
        if rows.dropped is not None and len(rows.dropped):
            unused.append(f"{len(rows.dropped):,} with missing values")
        if not rows.used.all():
            unused.append(f"{(~rows.used).sum():,} of weight zero")
    return f"{subject.record.n:,}" + (f", leaving out {' and '.join(unused)}" if unused else "")


def _model(subject: Subject) -> str:
    record, classes = subject.record, subject.classes
    text = f"{record.title}; {record.family.name.replace('_', ' ')}, {record.family.link} link"
    if classes is not None and classes.is_against_rest:
        return f"{text}; one for each class against the rest"
    return text
