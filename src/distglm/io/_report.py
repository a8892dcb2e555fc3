"""One self-contained HTML page about a fitted model."""

import base64
import io
import os
from collections.abc import Callable, Iterator
from html import escape
from typing import Any

import pandas as pd

from distglm import __version__, plots
from distglm._core.activity import reported
from distglm._core.messages import count
from distglm.inference._describe import summarise
from distglm.inference._record import FitRecord, Fitted, record_of
from distglm.inference._residuals import influence
from distglm.inference._summary import figure
from distglm.io._atomic import replacing
from distglm.models._joint import JointRecord
from distglm.models.adaptive._classes import ClassesRecord
from distglm.models.adaptive._record import AdaptiveRecord
from distglm.models.additive._classes_record import AdditiveClassesRecord
from distglm.models.additive._record import AdditiveRecord
from distglm.models.distance._global import GlobalRecord
from distglm.models.distance._pls import PLSRecord
from distglm.plots._bands import telling_columns, wide_groups
from distglm.plots._canvas import detached
from distglm.plots._dependence import MOST_PANELS

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h2 { border-bottom: 1px solid #ddd; margin-top: 2.2rem; }
h4 { display: none; }
table { border-collapse: collapse; margin: 0.6rem 0; font-variant-numeric: tabular-nums;
        display: block; overflow-x: auto; }
th, td { padding: 0.12rem 1.2rem 0.12rem 0; text-align: right; }
tbody th { font-weight: 500; text-align: left; }
code { overflow-wrap: anywhere; }
img { max-width: 100%; height: auto; }
.warnings { background: #fff6e0; border-left: 4px solid #e69f00; padding: 0.6rem 1rem 0.6rem 2rem; }
footer { color: #666; font-size: 0.85rem; margin-top: 3rem; }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_LISTED = 10


@reported("Writing the report")
def report(model: Fitted, path: str | os.PathLike[str] | None = None) -> str:
    """Describe a fitted model on one HTML page that needs no other file and no network.

    The page has any warnings, the summary, how the complexity was chosen, the effects and the
    diagnostics; for an adaptive model, also the importances.

    Parameters
    ----------
    model : fitted model
    path : str or path-like, optional
        Where to write it.

    Returns
    -------
    str
        The page.
    """
    record = record_of(model)
    notes = "".join(f"<li>{escape(note)}</li>" for note in record.warnings)
    sections = {
        "Warnings": f'<ul class="warnings">{notes}</ul>' if notes else "<p>The fit gave none.</p>",
        "Summary": summarise(record, with_notes=False).as_html(),
        "How the complexity was chosen": "".join(_choice(record)),
        "Effects": "".join(_effects(record)),
        "Diagnostics": "".join(_diagnostics(record)),
    }
    body = "\n".join(f"<h2>{heading}</h2>\n{content}" for heading, content in sections.items())
    page = (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escape(record.title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        f"<h1>{escape(record.title)}</h1>\n{body}\n<footer>distglm "
        f"{__version__}</footer>\n</body>\n</html>\n"
    )
    if path is not None:
        with replacing(path) as stream:
            stream.write(page.encode("utf-8", "replace"))
    return page


def _picture(draw: Callable[..., Any], record: FitRecord, what: str, **options: Any) -> str:
    """A plot, or the reason why this model has none."""
    try:
        with detached():
            drawn = draw(record, **options)
    except ValueError as error:
        return f"<p>{escape(what)} not shown: {escape(str(error))}</p>"
    drawn.savefig(stream := io.BytesIO(), format="png", dpi=130)
    data, width = base64.b64encode(stream.getvalue()).decode(), round(88 * drawn.get_figwidth())
    return f'<p><img alt="{escape(what)}" width="{width}" src="data:image/png;base64,{data}"></p>'


def _table(table: Any) -> str:
    cells = table.reset_index().map(
        lambda value: figure(value, 6) if isinstance(value, float) else value
    )
    return str(cells.to_html(index=False, border=0))


def _learning(record: AdaptiveRecord) -> Iterator[str]:
    rows = f"{record.n_learned:,} rows"
    rows = f"all {rows}" if record.n_learned == record.n else f"a sample of {rows}"
    ended = "took" if record.converged else "had not converged after"
    yield (
        "<p>The weights of the distance, which set how much each predictor counts and how far the "
        f"fit bends, were chosen to maximise the marginal likelihood of {rows}, under a weak "
        f"prior. The fit {ended} {count(record.n_iter, 'step')}. No rank was chosen: the axes of "
        "that distance are shrunk by their eigenvalues, which leaves "
        f"{record.edf:.1f} effective degrees of freedom.</p>"
    )
    if record.n_landmarks is not None:
        yield (
            f"<p>The fit is approximate: it is a function of the distances to "
            f"{count(record.n_landmarks, 'landmark')}.</p>"
        )


def _choice(record: FitRecord) -> Iterator[str]:
    if isinstance(record, AdaptiveRecord):
        yield from _learning(record)
        return
    searched = len(record.selection) > 1
    if searched:
        yield _picture(plots.selection, record, "The criterion")
        yield f"<details><summary>Every setting tried</summary>{_table(record.selection)}</details>"
    if isinstance(record, AdditiveRecord) and len(record.smoothing_parameters):
        yield _table(
            record.smoothing_parameters.rename_axis("smooth").to_frame("smoothing parameter")
        )
    elif isinstance(record, AdditiveClassesRecord) and len(record.lams):
        lams = {str(label): part.smoothing_parameters for label, part in record.log_odds.items()}
        yield "<p>The smoothing parameters of each class's log odds against the first.</p>"
        yield _table(pd.DataFrame(lams).rename_axis("smooth"))
    elif not searched:
        yield "<p>Nothing was searched for: the complexity was given.</p>"
    if isinstance(record, GlobalRecord):
        yield _picture(plots.spectrum, record, "The eigenvalues")


def _learned_effects(record: AdaptiveRecord) -> Iterator[str]:
    if len(record.metric.space.members) > 1:
        yield (
            "<p>Each predictor's share of the variation of the linear predictor, its interactions "
            "included.</p>"
        )
        yield _picture(plots.importances, record, "Importances")
    if record.typical_table is None:
        yield "<p>The model was fitted on a matrix, so it has no columns to vary.</p>"
    if columns := telling_columns(record):
        text = (
            "How the linear predictor moves with one column while the others keep their values, "
            "about its mean, with pointwise 95 % bands."
        )
        if isinstance(record, ClassesRecord):
            text += " Each class is set against the mean of all the classes."
        if len(columns) > MOST_PANELS:
            text += f" These are the {MOST_PANELS} most important of {len(columns):,} columns."
        yield f"<p>{text}</p>"
        yield _picture(plots.effects, record, "Effects")
    for group in wide_groups(record):
        first, last = (escape(str(name)) for name in (group[0], group[-1]))
        yield (
            f"<p>The {len(group):,} columns from {first} to {last} count as one group, so their "
            "single effects are not drawn.</p>"
        )


def _effects(record: FitRecord) -> Iterator[str]:
    if isinstance(record, AdaptiveRecord):
        yield from _learned_effects(record)
        return
    if isinstance(record, AdditiveRecord):
        yield "<p>Each term's part of the linear predictor, with any 95 % band.</p>"
        yield _picture(plots.terms, record, "The terms")
        return
    if isinstance(record, AdditiveClassesRecord):
        first = record.family.classes[0]
        for label, part in record.log_odds.items():
            what = f"The log odds of {label} against {first}"
            yield f"<p>{escape(what)}: each term's part, with any 95 % band.</p>"
            yield _picture(plots.terms, part, what)
        return
    has_table = record.rows is not None and record.rows.table is not None
    if has_table:
        yield "<p>The mean prediction as one predictor varies and the others keep their values.</p>"
        yield _picture(plots.effects, record, "Effects")
    if isinstance(record, PLSRecord):
        yield _picture(plots.pls_components, record, "The components")
    elif isinstance(record, GlobalRecord) and record.rows:
        yield _picture(plots.principal_coordinates, record, "The principal coordinates")
    elif not has_table:
        yield "<p>The model keeps no table of predictors whose effects could be drawn.</p>"


def _diagnostics(record: FitRecord) -> Iterator[str]:
    if isinstance(record, JointRecord):
        own = (
            isinstance(record, ClassesRecord) * "the leave-one-out deviance in the summary, or by "
        )
        yield (
            f"<p>A joint model of several classes has no residuals. Judge it by {own}"
            "cross-validation.</p>"
        )
        return
    if record.rows is None:
        yield "<p>The model keeps no residuals: it was fitted on Dask, or saved without rows.</p>"
        return
    yield _picture(plots.diagnostics, record, "Residuals and influence")
    table = influence(record).iloc[:, :3].assign(response=record.rows.response.y, fitted=record.mu)
    yield "<p>The most influential rows, counted from 0 unless they have labels:</p>"
    yield _table(
        table.nlargest(_MOST_LISTED, "cooks_distance").rename_axis(
            ["row"] * table.index.nlevels if table.index.nlevels == 1 else table.index.names
        )
    )
