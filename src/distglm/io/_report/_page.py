"""The page: its sections, in the order in which a reader wants them."""

import os
from collections.abc import Iterable, Iterator
from html import escape
from typing import Any

from distglm import __version__
from distglm._core.activity import reported
from distglm._core.messages import silenced
from distglm.io._atomic import replacing, require_writable
from distglm.io._report._accuracy import Accuracy
from distglm.io._report._details import details
from distglm.io._report._diagnostics import diagnostics
from distglm.io._report._effects import effects
from distglm.io._report._html import STYLE, paragraph
from distglm.io._report._inputs import inputs
from distglm.io._report._predictors import Predictors
from distglm.io._report._subject import Subject

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


@reported("Writing the report")
def report(model: Any, path: str | os.PathLike[str] | None = None, *, cv: Any = None) -> str:
    """Describe a fitted model for a colleague, on one HTML page that needs no other file.

    The page says what was predicted from what, how well, and which predictors matter. Then come
    any warnings, the effects with their bands, the diagnostics, and last the details.

    Without ``cv``, the accuracy is out of sample where that is cheap: most models have a
    leave-one-out deviance, which does not allow for their own tuning. If that leaves it in doubt
    whether the model beats the mean, one of up to 2,000 rows is cross-validated, unless it is
    local. The page says which figure it gives, and says so if it is within its margin of error.

    Parameters
    ----------
    model : fitted model or Classifier
    path : str or path-like, optional
        Where to write it.
    cv : int, splitter, iterable of (train, test) or CrossValidation, optional
        Judge the model by `distglm.inference.cross_validate`, which fits it again for each fold;
        or by that function's result for this model, which one fitted on a matrix needs.

    Returns
    -------
    str
        The page.
    """
    if path is not None:
        # Before the folds, so that their work is not lost to a mistyped folder.
        require_writable(path)
    subject = Subject.of(model, cv)
    # The fit's warnings are on the page. Any others would be about rows that the page made up.
    with silenced():
        body = "\n".join(
            f"<h2>{heading}</h2>\n" + "\n".join(pieces) for heading, pieces in _sections(subject)
        )
    title = escape(f"A model of {subject.record.response_name}")
    page = (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{title}</title>\n<style>{STYLE}</style>\n</head>\n<body>\n"
        f"<h1>{title}</h1>\n{body}\n<footer>distglm {__version__}</footer>\n</body>\n</html>\n"
    )
    if path is not None:
        with replacing(path) as stream:
            stream.write(page.encode("utf-8", "replace"))
    return page


def _sections(subject: Subject) -> list[tuple[str, Iterable[str]]]:
    accuracy, predictors = Accuracy.of(subject), Predictors.of(subject)
    return [
        ("What was predicted from what", inputs(subject)),
        ("How well", accuracy.section()),
        ("Which predictors matter", predictors.section(accuracy.beats_mean)),
        ("Warnings", _warnings(subject)),
        ("Effects", effects(subject, predictors)),
        ("Diagnostics", diagnostics(accuracy.subject)),
        ("Details", details(subject)),
    ]


def _warnings(subject: Subject) -> Iterator[str]:
    if not subject.warnings:
        yield paragraph("The fit gave none.")
        return
    yield paragraph(
        "These are the fit's own words. Any advice is for whoever fits the model again."
    )
    notes = "".join(f"<li>{escape(note)}</li>" for note in subject.warnings)
    yield f'<ul class="warnings">{notes}</ul>'
