"""Plots of a `DBPLS`: its scores and components, and its results by wavelength."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distglm._core.arguments import integer
from distglm._core.messages import count, quote, suggestion
from distglm._core.typing import Vector
from distglm.inference._record import record_as
from distglm.metrics import Functional
from distglm.metrics._by_column import NoColumnsError
from distglm.models import DBPLS, Classifier
from distglm.models.distance._pls import PLSRecord
from distglm.models.distance._pls_classes import DiscriminantRecord, JointDiscriminantRecord
from distglm.models.distance._pls_columns import coefficients, loadings, vip
from distglm.models.distance._pls_responses import ResponsesRecord
from distglm.plots._canvas import (
    GREY,
    RED,
    Painter,
    colour_bar,
    legend,
    panel,
    plain,
    style,
    whole_ticks,
    zero_line,
)
from distglm.plots._marks import (
    MOST_POINTS,
    cloud,
    coloured_cloud,
    jittered,
    label_extremes,
    sampled,
)
from distglm.plots._rows import Plotted
from distglm.plots._wavelengths import draw_by_column
from distglm.terms._base import listed

#: More lines of loadings than this hide one another.
_USUAL_LOADINGS = 3
#: The overview has a panel for each of so many responses.
_MOST_RESPONSES = 9


def _target(record: PLSRecord) -> str:
    if isinstance(record, DiscriminantRecord):
        return "classes"
    return "responses" if isinstance(record, ResponsesRecord) else "response"


def pls_scores(
    model: DBPLS | Classifier,
    pair: Sequence[int] = (1, 2),
    *,
    response: Hashable | None = None,
    n_labels: int = 3,
    ax: Axes | None = None,
) -> Figure:
    """The rows' scores on two PLS components, coloured by their response or class.

    The response shaped the scores, so even classes that are drawn at random can look apart here.
    Only cross-validation shows whether they are.

    Parameters
    ----------
    model : DBPLS, or a Classifier of one
    pair : (int, int), default=(1, 2)
        Which two, counted from 1. If there is only one, the response is drawn against it.
    response : str, optional
        Which of several responses to colour by; the first by default.
    n_labels : int, default=3
        How many rows to name: those with the most outlying scores.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    record = record_as(model, PLSRecord, "PLS scores")
    shares = enumerate(100 * record.explained_response, start=1)
    names = [f"Component {j} ({share:.1f} % of {_target(record)})" for j, share in shares]
    if np.shape(pair) != (2,):
        raise ValueError(f"pair must be two numbers, such as (1, 2), not {pair!r}.")
    which = [integer("Each of pair", number) - 1 for number in pair]
    is_single = record.rank == 1 and which == [0, 1]
    if max(which) >= record.rank and not is_single:
        raise ValueError(f"The model has {count(record.rank, 'dimension')}, not {max(which) + 1}.")
    labels, values, classes, title = _colours(record, response)
    n_labels = integer("n_labels", n_labels, 0)
    scores = (record.training_scores * record.lengths)[record.training_weights > 0]
    x = scores[:, which[0]]
    if is_single:
        y, size = values if classes is None else jittered(values), np.abs(x)
    else:
        y = scores[:, which[1]]
        size = (x / x.std()) ** 2 + (y / y.std()) ** 2
    figure, ax = panel(ax, "PLS scores", names[which[0]], title if is_single else names[which[1]])
    if classes is not None:
        _class_clouds(ax, x, y, values, classes)
        if is_single:
            ax.set_yticks(range(len(classes)), [plain(label, 14) for label in classes])
    elif is_single:
        cloud(ax, x, y)
    else:
        colour_bar(ax, coloured_cloud(ax, x, y, values), plain(title))
    label_extremes(ax, x, y, size, labels, n_labels)
    return figure


def _colours(
    record: PLSRecord, response: Hashable | None
) -> tuple[pd.Index, Vector, list[Hashable] | None, str]:
    """The used rows' labels and responses; the classes, if those are codes; and their name."""
    if isinstance(record, ResponsesRecord):
        record = record.of_response(record.responses[0] if response is None else response)
    elif response is not None:
        raise ValueError("response chooses among several responses, and the model has one.")
    name = record.names.response or "Response"
    if isinstance(record, JointDiscriminantRecord):
        used = record.training_weights > 0
        assert record.class_rows is not None
        kept = record.class_rows
        return kept.labels[used], kept.response.y[used], record.family.classes, name
    rows = Plotted(record)
    return rows.labels, rows.response, record.reading.labels, name


def _class_clouds(ax: Axes, x: Vector, y: Vector, codes: Vector, classes: list[Hashable]) -> None:
    """Of very many rows, a random sample of each class."""
    handles = []
    for code in range(len(classes)):
        own = np.flatnonzero(codes == code)
        own = own[sampled(len(own), MOST_POINTS // len(classes))]
        look = {"color": style(code)["color"], "marker": "os^Dv"[code % 5], "linewidths": 0}
        handles.append(ax.scatter(x[own], y[own], s=16, alpha=0.7, **look))
    legend(ax, handles, classes)
    # Without an edge, the legend's marks would pass for rows.
    if (box := ax.get_legend()) is not None:
        box.get_frame().set_edgecolor(GREY)


def pls_components(model: DBPLS | Classifier, *, ax: Axes | None = None) -> Figure:
    """The shares of the distances and of the response that the components explain.

    Bars are each component's share, and lines the running totals.

    Parameters
    ----------
    model : DBPLS, or a Classifier of one
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    if not (record := record_as(model, PLSRecord, "PLS components")).rank:
        raise ValueError("The model found no components.")
    figure, ax = panel(ax, "PLS components", "Component", "Explained, %")
    whole_ticks(ax.xaxis)
    x, handles = np.arange(1, record.rank + 1), []
    for j, shares in enumerate((record.explained_variability, record.explained_response)):
        ax.bar(x + 0.3 * (j - 0.5), 100 * shares, 0.3, color=style(j)["color"], alpha=0.45)
        handles += ax.plot(x, 100 * shares.cumsum(), marker="os"[j], markersize=4, **style(j))
    legend(ax, handles, ["distances", _target(record)])
    return figure


def pls_coefficients(
    model: DBPLS | Classifier,
    which: Hashable | Sequence[Hashable] | None = None,
    *,
    ax: Axes | None = None,
) -> Figure:
    """A model's ``coefficients_`` against wavelength, or as bars if the columns are no curve.

    The axis is the grid of a functional metric; or, for more than twelve columns, the numbers in
    their names, such as ``900`` or ``"nm900"``.

    Parameters
    ----------
    model : DBPLS, or a Classifier of one
    which : label or list, optional
        Of several responses or classes, those to draw; all by default.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    record = record_as(model, PLSRecord, "PLS coefficients")
    table = coefficients(record)[1]
    if which is not None:
        is_label = isinstance(which, tuple) and which in table.columns
        if not (names := [which] if is_label else listed(which)):
            raise ValueError("which must name at least one response or class.")
        for name in names:
            if name not in table.columns:
                hint = suggestion(name, table.columns)
                raise ValueError(f"The model has no coefficients for {quote(name)}. {hint}")
        table = table[names]
    title = f"Coefficients: {table.columns[0]}" if table.shape[1] == 1 else "Coefficients"
    unit = "Log odds per unit" if isinstance(record, DiscriminantRecord) else "Coefficient"
    figure, ax = panel(ax, title, "", unit)
    zero_line(ax)
    draw_by_column(ax, table, record.metric)
    return figure


def pls_loadings(
    model: DBPLS | Classifier,
    components: int | Sequence[int] | None = None,
    *,
    ax: Axes | None = None,
) -> Figure:
    """A model's ``loadings_``, on the axis that `pls_coefficients` has.

    Parameters
    ----------
    model : DBPLS, or a Classifier of one
    components : int or list of int, optional
        Which, counted from 1; by default the first three.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    if not (record := record_as(model, PLSRecord, "PLS loadings")).rank:
        raise ValueError("The model found no components.")
    table = loadings(record)
    if components is None:
        table = table.iloc[:, :_USUAL_LOADINGS]
    elif numbers := np.atleast_1d(components).tolist():
        table = table[[integer("Each of components", j, 1, record.rank) for j in numbers]]
    else:
        raise ValueError("components must have at least one number.")
    title = f"Loadings: component {table.columns[0]}" if table.shape[1] == 1 else "Loadings"
    figure, ax = panel(ax, title, "", f"Loading{_compared(record)}")
    zero_line(ax)
    draw_by_column(ax, table, record.metric, "Component")
    return figure


def pls_vip(model: DBPLS | Classifier, *, ax: Axes | None = None) -> Figure:
    """A model's ``vip_``, on the axis that `pls_coefficients` has.

    A column above the dashed line at 1 counts for more than the average column.

    Parameters
    ----------
    model : DBPLS, or a Classifier of one
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    record = record_as(model, PLSRecord, "VIP scores")
    table = vip(record).to_frame()
    figure, ax = panel(ax, "Importance in projection", "", f"VIP{_compared(record)}")
    ax.axhline(1.0, color=GREY, linewidth=1, linestyle="--", gid="average")
    draw_by_column(ax, table, record.metric)
    ax.set_ylim(bottom=0.0)
    return figure


def _compared(record: PLSRecord) -> str:
    order = record.metric.derivative if isinstance(record.metric, Functional) else 0
    return f" of derivative {order}" if order else ""


def column_panels(record: PLSRecord) -> list[str]:
    """The names of those plots by column that the model has."""
    readers = {"pls_coefficients": coefficients, "pls_vip": vip}
    names = []
    for name, read in readers.items() if record.rank else ():
        with suppress(NoColumnsError):
            read(record)
            names.append(name)
    return names


def response_painters(record: ResponsesRecord, n_labels: int = 3) -> list[Painter]:
    """Each of the first nine responses against its fitted values."""
    parts = list(record.each.values())[:_MOST_RESPONSES]
    return [partial(_observed, Plotted(part, n_labels)) for part in parts]


def _observed(rows: Plotted, ax: Axes) -> None:
    name, fitted = rows.record.response_name, rows.record.mu[rows.used]
    panel(ax, f"Observed vs fitted: {name}", "Fitted value", name)
    ends = [fitted.min(), fitted.max()]
    ax.plot(ends, ends, color=RED, linewidth=1.2)
    cloud(ax, fitted, rows.response)
    rows.label(ax, fitted, rows.response, np.abs(rows.response - fitted))
