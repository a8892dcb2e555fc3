"""Plots of a classifier, whose panels name the classes."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distglm._core.activity import reported
from distglm._core.messages import choice, quote, suggestion
from distglm._core.typing import Matrix
from distglm.inference import _classes
from distglm.inference._class_summary import weight_text
from distglm.inference._classes import Classes, classes_of
from distglm.inference._cross_validation import CrossValidation
from distglm.inference._linearised import probability
from distglm.models import Classifier
from distglm.models.adaptive._record import AdaptiveRecord
from distglm.models.additive._classes_record import AdditiveClassesRecord
from distglm.models.additive._record import AdditiveRecord
from distglm.models.distance._pls import PLSRecord
from distglm.plots._bands import telling_columns
from distglm.plots._canvas import (
    Painter,
    Panels,
    describe,
    on_one_scale,
    paint,
    panel,
    plain,
    style,
)
from distglm.plots._dependence import effect_painters
from distglm.plots._effects import Effect
from distglm.plots._lift import calibration
from distglm.plots._overview import _PANELS, overview
from distglm.plots._pls import column_panels
from distglm.plots._probabilities import is_number, probability_curves, typical_row, with_legend
from distglm.plots._searches import has_search
from distglm.plots._terms import painters
from distglm.terms._base import listed

#: The usual figure has at most so many panels, and `probabilities` so many columns unasked.
_USUAL_PANELS, _MOST_COLUMNS = 9, 12
#: With more classes than this, a confusion table's cells are too small for their numbers.
_MOST_NUMBERED = 10
#: A cell that is darker than this share of its row has its number in white.
_DARK = 0.55
_USUAL_LEVEL = 0.95


def _fit_of(model: Any) -> Classes:
    if (found := classes_of(model)) is None:
        raise TypeError(f"This plot is of a fitted dg.Classifier, not of {type(model).__name__}.")
    return found


@reported("Plotting")
def confusion(model: Classifier | CrossValidation, *, ax: Axes | None = None) -> Figure:
    """Which classes are taken for which.

    Each cell has the number of rows, or their weight, and is shaded by its share of its line.

    Parameters
    ----------
    model : Classifier or CrossValidation
        A classifier shows its training rows, which flatter it. The result of
        `distglm.inference.cross_validate` shows rows that were held out.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    if isinstance(model, CrossValidation):
        if model.confusion is None:
            raise ValueError("This cross-validation is not of a Classifier, so it has no classes.")
        table, names, title = model.confusion.to_numpy(), list(model.confusion), "Held-out rows"
    else:
        fit = _fit_of(model)
        table = _classes.confusion(fit.per_row.response, fit.per_row.probabilities)
        names, title = fit.labels, "Training rows"
    share = np.trace(table) / table.sum()
    figure, ax = panel(ax, f"{title}: {100 * share:.0f} % right", "Predicted class", "True class")
    _draw_table(ax, table, [plain(name, 14) for name in names])
    return figure


def _draw_table(ax: Axes, table: Matrix, names: list[str]) -> None:
    totals = table.sum(axis=1, keepdims=True)
    shares = np.divide(table, totals, out=np.zeros(table.shape), where=totals > 0)
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    size = "medium" if len(names) <= _MOST_NUMBERED / 2 else "x-small"
    for (i, j), weight in np.ndenumerate(table) if len(names) <= _MOST_NUMBERED else ():
        colour = "white" if shares[i, j] > _DARK else "black"
        ax.text(j, i, weight_text(weight), ha="center", va="center", color=colour, size=size)
    ax.set_xticks(range(len(names)), names, fontsize=size)
    ax.set_yticks(range(len(names)), names, fontsize=size)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    if len(names) * (max(map(len, names)) + 1) > 32:
        ax.tick_params(axis="x", labelrotation=90)


@reported("Plotting")
def probabilities(
    model: Classifier,
    which: Hashable | Sequence[Hashable] | None = None,
    *,
    level: float | None = _USUAL_LEVEL,
    axes: Panels | None = None,
) -> Figure:
    """The probability of each class as one column varies, for an otherwise typical row.

    That row has each number's median and each category's commonest level, and no offset. Where
    columns go together, parts of a curve are of rows unlike any in the data.

    Parameters
    ----------
    model : Classifier
        Fitted on a table, not on a matrix.
    which : column name or list, optional
        By default the first 12, or an adaptive model's 12 most important.
    level : float or None, default=0.95
        Of the bands, which are those of `Classifier.predict_interval`. None draws no bands, nor
        does a classifier that has no such intervals.
    axes : Axes or sequence of Axes, optional
        One for each column.

    Returns
    -------
    Figure
    """
    fit = _fit_of(model)
    if (table := fit.per_row.table) is None:
        raise ValueError("The model was fitted on a matrix, so it has no columns to vary.")
    names = _columns(fit)[:_MOST_COLUMNS] if which is None else listed(which)
    for name in names:
        if name not in table.columns:
            hint = suggestion(name, list(table.columns))
            raise ValueError(f"The model has no column {quote(name)}. {hint}")
    if not names:
        raise ValueError("The model has no column whose own effect is telling. Name one as which.")
    level = None if level is None else probability("level", level)
    return paint(_probability_painters(fit, names, level), axes)


def _probability_painters(
    fit: Classes, names: list[Hashable], level: float | None
) -> list[Painter]:
    rows = fit.per_row
    assert rows.table is not None
    typical = typical_row(rows.table[rows.used], rows.response.weights[rows.used])
    return [
        partial(probability_curves if j else with_legend, fit, typical, name, level)
        for j, name in enumerate(names)
    ]


def _columns(fit: Classes) -> list[Hashable]:
    """Those worth a panel: not the points of a spectrum, nor the rows' own labels."""
    if fit.rows is None or (table := fit.rows.table) is None:
        return []
    first = fit.records[0]
    if isinstance(first, AdaptiveRecord):
        # Each class's most important column, then each one's second, and so on.
        each = [telling_columns(r) for r in fit.records if isinstance(r, AdaptiveRecord)]
        names = list(dict.fromkeys(name for rank in zip(*each, strict=True) for name in rank))
    elif isinstance(first, AdditiveRecord | AdditiveClassesRecord):
        names = list(table.columns)
    else:
        names = list(table.columns) if table.shape[1] <= _MOST_COLUMNS else []
    return [name for name in names if not _is_identifier(table[name])]


def _is_identifier(column: pd.Series) -> bool:
    return not is_number(column) and column.is_unique


def _own_probabilities(fit: Classes, ax: Axes) -> None:
    """For each class, the spread of the probabilities that its rows are given of being in it."""
    rows, boxes = fit.per_row, []
    describe(ax, "Training rows: how sure", "Probability given to the true class", "")
    for code in range(len(fit.labels)):
        own = rows.used & (rows.codes == code)
        values = np.full(5, np.nan)
        if own.any():
            values = np.quantile(
                rows.probabilities[own, code],
                [0.05, 0.25, 0.5, 0.75, 0.95],
                weights=rows.response.weights[own],
                method="inverted_cdf",
            )
        boxes.append(values)
    for j, (low, first, median, third, high) in enumerate(boxes):
        colour = style(j)["color"]
        ax.hlines([j, j], [low, first], [high, third], color=colour, lw=[1.2, 6], gid="spread")
        ax.plot(median, j, "o", color="white", markeredgecolor=colour, markersize=8, gid="median")
    ax.set_yticks(range(len(boxes)), [plain(label, 14) for label in fit.labels])
    ax.set(xlim=(-0.03, 1.03), ylim=(len(boxes) - 0.4, -0.6))
    ax.set_xlabel(f"{ax.get_xlabel()}\n(median, middle half and middle 90 %)")


def _usual(model: Classifier, fit: Classes) -> list[Painter]:
    first = fit.records[0]
    if fit.rows is None:
        if isinstance(first, AdditiveRecord | AdditiveClassesRecord):
            return _named(model, fit, "terms")
        if isinstance(first, AdaptiveRecord) and telling_columns(first):
            return _named(model, fit, "effects")
        raise ValueError(
            "The usual plots are of the training rows, which this classifier was saved without."
        )
    drawings = [*_named(model, fit, "confusion"), *_named(model, fit, "certainty")]
    if isinstance(first, AdaptiveRecord) and not fit.is_against_rest:
        drawings += _named(model, fit, "importances") * (len(first.metric.space.members) > 1)
    if isinstance(first, PLSRecord) and first.rank:
        own = ["pls_scores", *["selection"] * has_search(first), *column_panels(first)]
        drawings += [draw for name in own for draw in _named(model, fit, name)]
    if names := _columns(fit)[: _USUAL_PANELS - len(drawings)]:
        drawings += _probability_painters(fit, names, _USUAL_LEVEL)
    return drawings


def _named(model: Classifier, fit: Classes, name: str) -> list[Painter]:
    """The classifier's own panels of this name, or else those of each class's model."""
    if name == "confusion":
        return [lambda ax: confusion(model, ax=ax)]
    if name == "calibration":
        return [lambda ax: calibration(model, ax=ax)]
    if name == "certainty":
        return [partial(_own_probabilities, fit)]
    if name == "probabilities":
        if not (names := _columns(fit)[:_MOST_COLUMNS]):
            raise ValueError("The model keeps no column whose own effect is telling.")
        return _probability_painters(fit, names, _USUAL_LEVEL)
    records: list[Any] = fit.records
    if name == "terms" and isinstance(records[0], AdditiveClassesRecord):
        records = list(records[0].log_odds.values())
    return [draw for record in records for draw in _of_record(record, name)]


def _of_record(record: Any, name: str) -> list[Painter]:
    if name == "terms" and isinstance(record, AdditiveRecord) and record.layout.blocks:
        terms = range(len(record.layout.blocks))
        return [draw for j in terms for draw in painters(Effect(record, j))]
    if name == "effects":
        return on_one_scale(effect_painters(record))
    return [lambda ax: overview(record, name, axes=ax)]


@reported("Plotting")
def classes(
    model: Classifier, which: str | Sequence[str] | None = None, *, axes: Panels | None = None
) -> Figure:
    """The usual plots of a classifier; ``classifier.plot()`` calls this.

    They are the `confusion` of the training rows; how sure the model is of those rows' true
    classes; an adaptive model's `importances`; and the `probabilities` of the classes along as
    many columns as make nine panels.

    Parameters
    ----------
    model : Classifier
    which : str or list of str, optional
        Other panels: ``"confusion"``, ``"certainty"``, ``"probabilities"``, ``"calibration"``,
        or any other that `overview` knows, such as ``"terms"``. The others are drawn for each
        class that has a model.
    axes : sequence of Axes, optional
        One for each panel.

    Returns
    -------
    Figure
    """
    fit = _fit_of(model)
    if which is None:
        return paint(_usual(model, fit), axes)
    if not (names := listed(which)):
        raise ValueError("which must name at least one panel.")
    known = ("confusion", "certainty", "probabilities", "effects", "terms", *_PANELS)
    names = [choice("panel", name, known) for name in names]
    return paint([draw for name in names for draw in _named(model, fit, name)], axes)
