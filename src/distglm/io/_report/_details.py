"""For a statistician: how the complexity was chosen, and the summary."""

import re
from collections.abc import Iterator

import pandas as pd

from distglm import plots
from distglm._core.messages import count
from distglm.inference._class_summary import summarise_classes
from distglm.inference._describe import summarise
from distglm.inference._record import FitRecord
from distglm.io._report._html import folded, number, painter, paragraph, pictures, subheading, table
from distglm.io._report._subject import Subject
from distglm.models.adaptive._record import AdaptiveRecord
from distglm.models.additive._classes_record import AdditiveClassesRecord
from distglm.models.additive._record import AdditiveRecord
from distglm.models.distance._global import GlobalRecord
from distglm.models.distance._pls import PLSRecord
from distglm.plots._canvas import Painter
from distglm.plots._dependence import MOST_PANELS
from distglm.plots._searches import has_search

#: Enough to tell neighbouring settings' criteria apart.
_DIGITS = 4
#: The decimal number that opens a cell of the summary, unless it is a name of the user's.
_DECIMAL = re.compile(
    r"(?<!Response</th>)(?<!Offset</th>)(?<!Weights</th>)(<td[^>]*>)\s*(-?\d+\.\d+(?:e[-+]\d+)?)"
    r"(?=</td>| on | \()"
)


def details(subject: Subject) -> Iterator[str]:
    """Last, since few readers need them."""
    yield subheading("How the complexity was chosen")
    records = [subject.record] if subject.classes is None else subject.classes.records
    names = [part.name for part in subject.parts] if len(records) > 1 else [""]
    for name, record in zip(names, records, strict=True):
        yield from (paragraph(f"{name}: {text}" if name else text) for text in _how(record))
    drawings = [painter(plots.selection, record) for record in records if _is_searched(record)]
    if len(records) == 1:
        drawings += _geometry(subject.record)
    yield pictures(drawings[:MOST_PANELS])
    for name, record in zip(names, records, strict=True):
        yield from _tables(record, f": {name}" if name else "")
    yield subheading("Summary")
    if subject.classes is not None:
        summary = summarise_classes(subject.classes, with_notes=False)
    else:
        summary = summarise(subject.record, with_notes=False)
    yield _DECIMAL.sub(_rounded, summary.as_html())


def _rounded(cell: re.Match[str]) -> str:
    digits = cell[2].partition("e")[0].replace(".", "").lstrip("-0")
    return cell[0] if len(digits) <= _DIGITS else f"{cell[1]}{number(float(cell[2]), _DIGITS)}"


def _how(record: FitRecord) -> Iterator[str]:
    if isinstance(record, AdaptiveRecord):
        yield from _learning(record)
    elif _is_searched(record):
        yield f"The fit chose among {count(len(record.selection), 'setting')}."
    elif isinstance(record, AdditiveRecord | AdditiveClassesRecord) and any(
        smoother.is_chosen for block in record.layout.blocks for smoother in block.smoothers
    ):
        yield (
            f"The smoothing was chosen by {record.smoothing.upper()}, which leaves "
            f"{record.edf:.1f} effective degrees of freedom."
        )
    else:
        yield "Nothing was searched for: the complexity was given, or is the default."


def _learning(record: AdaptiveRecord) -> Iterator[str]:
    rows = f"{record.n_learned:,} rows"
    rows = f"all {rows}" if record.n_learned == record.n else f"a sample of {rows}"
    ended = "took" if record.converged else "had not converged after"
    yield (
        "The weights of the distance, which set how much each predictor counts and how far the "
        f"fit bends, were chosen to maximise the marginal likelihood of {rows}, under a weak "
        f"prior. The fit {ended} {count(record.n_iter, 'step')}. No rank was chosen: the axes of "
        "that distance are shrunk by their eigenvalues, which leaves "
        f"{record.edf:.1f} effective degrees of freedom."
    )
    if record.n_landmarks is not None:
        yield (
            "The fit is approximate: it is a function of the distances to "
            f"{count(record.n_landmarks, 'landmark')}."
        )


def _is_searched(record: FitRecord) -> bool:
    return has_search(record) and record.chosen_by != "ncomp"


def _geometry(record: FitRecord) -> Iterator[Painter]:
    if isinstance(record, PLSRecord) and record.rank:
        yield painter(plots.pls_components, record)
        if record.row_scores is not None:
            yield painter(plots.pls_scores, record)
    elif isinstance(record, GlobalRecord) and record.rows is not None and record.rank:
        yield painter(plots.spectrum, record)


def _tables(record: FitRecord, of: str) -> Iterator[str]:
    if _is_searched(record):
        tried = record.selection.reset_index()
        first = tried.columns[0]
        tried.index = tried.pop(first).map(lambda value: number(value, _DIGITS))
        yield folded(f"Every setting tried{of}", table(tried, first, _DIGITS))
    if isinstance(record, AdditiveClassesRecord) and len(record.lams):
        lams = {str(label): part.smoothing_parameters for label, part in record.log_odds.items()}
        title = "The smoothing parameters of each class's log odds against the first"
        yield folded(title, table(pd.DataFrame(lams), "Smooth"))
    elif isinstance(record, AdditiveRecord) and len(record.lams):
        lams_table = record.smoothing_parameters.to_frame("Parameter")
        yield folded(f"The smoothing parameters{of}", table(lams_table, "Smooth"))
