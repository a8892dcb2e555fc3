"""Whether the model suits the rows."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from distglm import plots
from distglm.inference._record import FitRecord
from distglm.inference._residuals import influence
from distglm.io._report._html import painter, paragraph, pictures, subheading, table
from distglm.io._report._subject import Subject
from distglm.plots._canvas import Painter
from distglm.plots._rows import is_discrete

_MOST_LISTED = 5

_CALIBRATION = (
    "Rows are grouped by their prediction. Where intervals miss the diagonal, predictions of that "
    "size are too high or too low; but one in twenty misses by chance."
)


def diagnostics(subject: Subject) -> Iterator[str]:
    """Agreement, residuals and influence; for several classes, which are taken for which."""
    if subject.rows is None:
        yield paragraph(
            "The model keeps no residuals: it was fitted on Dask, or saved without rows."
        )
        return
    judged: Any = subject.validation
    panels: list[tuple[Painter, str]] = []
    if subject.classes is not None:
        judged = subject if judged is None else judged
        panels = [
            (painter(plots.confusion, judged), "On the diagonal, the predicted class is right."),
            (painter(plots.calibration, judged), _CALIBRATION),
        ]
    if subject.has_many_classes:
        yield pictures(*zip(*panels, strict=True))
        return
    parts, others = subject.drawn_parts
    if others:
        yield paragraph(others)
    for part in parts:
        record = part.record
        if part.name:
            yield subheading(part.name)
        shown = [*(panels or [_agreement(record, judged)]), *_residuals(record)]
        yield pictures(*zip(*shown, strict=True))
        yield from _influential(record)


def _agreement(record: FitRecord, validation: Any) -> tuple[Painter, str]:
    if is_discrete(record):
        return painter(
            plots.calibration, record if validation is None else validation
        ), _CALIBRATION
    caption = "The rows that the model was fitted to. On the line, it has them right."
    return painter(plots.observed_vs_fitted, record), caption


def _residuals(record: FitRecord) -> list[tuple[Painter, str]]:
    level = "The cloud should be level and of even height. A bend is a trend that the model missed."
    straight = "Ends that are steeper than the line mean larger errors than a normal law has."
    options = {}
    if is_discrete(record):
        options = {"kind": "quantile"}
        straight = (
            "Quantile residuals are standard normal if the model is right. Points that rise more "
            "steeply than the line vary more than it allows."
        )
    # Probabilities mean more to a reader than log odds, and cannot run away.
    scale = "response" if record.family.is_binomial else "link"
    return [
        (painter(plots.residuals_vs_fitted, record, scale=scale, **options), level),
        (painter(plots.normal_qq, record, **options), straight),
    ]


def _influential(record: FitRecord) -> Iterator[str]:
    rows, measures = record.per_row, influence(record)
    columns = {
        "Observed": rows.response.y,
        "Fitted": record.mu,
        "Leverage": measures["leverage"].to_numpy(),
        "Cook's distance": measures["cooks_distance"].to_numpy(),
    }
    listed = pd.DataFrame(columns, rows.labels)[rows.used].dropna(subset="Cook's distance")
    if listed.empty:
        return
    yield paragraph(
        "These rows move the fit most, so an error in them matters most. Rows are counted from 0, "
        "unless they have labels."
    )
    yield table(listed.nlargest(_MOST_LISTED, "Cook's distance"), "Row")
