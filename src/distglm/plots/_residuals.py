"""Plots of the residuals."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from distglm._core.activity import reported
from distglm._core.messages import canonical
from distglm._core.typing import Data
from distglm._data.levels import codes, levels_of
from distglm._data.tables import holds_times, kind_of, numbers
from distglm._formula import Evaluator, Factor
from distglm._inputs.response import RowIndex
from distglm.models._base import Model
from distglm.plots._canvas import (
    GREY,
    RED,
    date_ticks,
    legend,
    level_ticks,
    note,
    whole_ticks,
    zero_line,
)
from distglm.plots._frames import Frame
from distglm.plots._marks import MOST_POINTS, cloud, jittered, spaced, trend
from distglm.plots._rows import Plotted

#: A long Q-Q plot keeps this many points of each tail, and as many from between them.
_TAIL = 1000
#: A curve is drawn through so many points.
_CURVE = 200
#: Squares are so skewed that this share of them may have to be left off.
_LARGEST_SQUARES = 0.03


def _named(kind: str) -> str:
    return f"{canonical(kind).capitalize()} residual"


@reported("Plotting")
def residuals_vs_fitted(
    model: Model,
    *,
    scale: str = "link",
    kind: str = "deviance",
    n_labels: int = 3,
    ax: Axes | None = None,
) -> Figure:
    """Residuals against fitted values, with a smooth that should stay level.

    Parameters
    ----------
    model : fitted model
    scale : {"link", "response"}, default="link"
        The scale of the fitted values.
    kind : str, default="deviance"
        The kind of residual, as for ``model.residuals``.
    n_labels : int, default=3
        How many rows to name: those with the largest residuals.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    rows = Plotted(model, n_labels)
    x, name = rows.fitted_values(scale)
    y = rows.residuals(kind)
    figure, ax = rows.panel(ax, "Residuals vs fitted", name, _named(kind))
    zero_line(ax)
    rows.scatter(ax, x, y, smooth=True)
    return figure


def observed_vs_fitted(model: Model, *, n_labels: int = 3, ax: Axes | None = None) -> Figure:
    """The response against its fitted mean, with the line on which they agree.

    Parameters
    ----------
    model : fitted model
    n_labels : int, default=3
        How many rows to name: those with the largest deviance residuals.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    rows = Plotted(model, n_labels)
    x, name = rows.fitted_values("response")
    figure, ax = rows.panel(ax, "Observed vs fitted", name, f"Observed {rows.record.response_name}")
    ends = [x.min(), x.max()]
    ax.plot(ends, ends, color=RED, linewidth=1.2)
    rows.scatter(ax, x, rows.response, np.abs(rows.residuals("deviance")))
    return figure


@reported("Plotting")
def normal_qq(
    model: Model, *, kind: str = "standardized", n_labels: int = 3, ax: Axes | None = None
) -> Figure:
    """Sorted residuals against normal quantiles, with the line through their quartiles.

    Quantile residuals have the diagonal instead.

    Parameters
    ----------
    model : fitted model
    kind : str, default="standardized"
        As for ``model.residuals``. Only ``"quantile"`` residuals are normal for small counts.
    n_labels : int, default=3
        How many rows to name: those with the largest residuals.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    rows = Plotted(model, n_labels)
    y = rows.residuals(kind)
    figure, ax = rows.panel(ax, "Normal Q-Q", "Normal quantile", _named(kind))
    known = np.flatnonzero(np.isfinite(y))
    if not (n := len(known)):
        note(ax, "Not defined for any row")
        return figure
    order, x = known[np.argsort(y[known])], np.full(len(y), np.nan)
    shift = 3 / 8 if n <= 10 else 1 / 2  # R's ppoints
    x[order] = special.ndtri((np.arange(1, n + 1) - shift) / (n + 1 - 2 * shift))
    low, high = np.quantile(y[known], [0.25, 0.75])
    ends = x[order[[0, -1]]]
    line = (low + high) / 2 + ends * (high - low) / (2 * special.ndtri(0.75))
    if canonical(kind) == "quantile":
        # These are standard normal, so a line of their own would hide overdispersion.
        line = ends
    ax.plot(ends, line, gid="reference", color=GREY, linewidth=1, linestyle="--")
    frame = Frame.around(ax, x, y)
    order = order[~frame.is_off[order]]
    if len(order) > MOST_POINTS:
        between = order[_TAIL:-_TAIL]
        order = np.r_[order[:_TAIL], between[spaced(len(between), _TAIL)], order[-_TAIL:]]
    cloud(ax, x[order], y[order])
    rows.label(ax, frame.x, frame.y, np.abs(y))
    return figure


@reported("Plotting")
def scale_location(
    model: Model,
    *,
    scale: str = "link",
    kind: str = "standardized",
    n_labels: int = 3,
    ax: Axes | None = None,
) -> Figure:
    """The root of the standardized residuals' size against fitted values.

    A smooth that is not level speaks against the family's variance function.

    Parameters
    ----------
    model : fitted model
    scale : {"link", "response"}, default="link"
        The scale of the fitted values.
    kind : str, default="standardized"
        As for ``model.residuals``. Use ``"quantile"`` for small counts.
    n_labels : int, default=3
        How many rows to name: those with the largest residuals.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    rows = Plotted(model, n_labels)
    x, name = rows.fitted_values(scale)
    y = np.sqrt(np.abs(rows.residuals(kind)))
    figure, ax = rows.panel(ax, "Scale-location", name, f"√|{_named(kind)}|")
    rows.scatter(ax, x, y, smooth=True)
    return figure


@reported("Plotting")
def squared_residuals(model: Model, *, n_labels: int = 3, ax: Axes | None = None) -> Figure:
    """Squared residuals against fitted means, to see how the variance depends on the mean.

    This is the plot of Wilson (2019, appendix A.4). The points are ``w (y - μ)²`` for a row of
    weight ``w``, and form a wedge if the variance grows with the mean. Their smooth estimates the
    variance at each mean. The dashed line is what the family assumes: ``dispersion * V(μ)``.

    Parameters
    ----------
    model : fitted model
    n_labels : int, default=3
        How many rows to name: those with the largest squares.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    rows = Plotted(model, n_labels)
    record, weights = rows.record, rows.results.response.weights[rows.used]
    x, name = rows.fitted_values("response")
    y = weights * rows.residuals("response") ** 2
    label = "Squared residual" + (" × weight" if (weights != 1).any() else "")
    figure, ax = rows.panel(ax, "Squared residuals", name, label)
    # The largest squares are most of the variance, so the smooth takes those off the plot too.
    lines = {"smooth": trend(ax, x, y, floor=0.0)}
    if record.family.is_exponential and np.isfinite(record.dispersion):
        means = np.unique(x)
        means = means[spaced(len(means), _CURVE)]
        assumed = record.dispersion * record.family.variance(means)
        (line,) = ax.plot(means, assumed, "--", color="black", linewidth=1, gid="assumed")
        lines["the family's variance"] = line
    frame = Frame.around(ax, x, y, share=_LARGEST_SQUARES)
    cloud(ax, x[~frame.is_off], y[~frame.is_off])
    rows.label(ax, frame.x, frame.y, y)
    if drawn := {text: line for text, line in lines.items() if line is not None}:
        legend(ax, list(drawn.values()), drawn)
    return figure


def _predictor(rows: Plotted, predictor: Data) -> pd.Series:
    table = rows.results.table
    if not isinstance(predictor, str | int):
        column = RowIndex(rows.results.labels).table("predictor", predictor)
        if isinstance(predictor, pd.Series) and predictor.name is not None:
            column.columns = [predictor.name]
    elif table is None:
        raise ValueError("The model keeps no columns. Pass the predictor's values instead.")
    else:
        # A new evaluator, where there is no formula, may use the caller's functions.
        design = rows.record.reading.design
        evaluate = Evaluator() if design is None else design.evaluate
        column = evaluate(Factor.named(predictor, table.columns), table)
    if column.shape[1] != 1:
        raise ValueError(f"predictor must be one column, not {column.shape[1]}.")
    return column.iloc[:, 0]


@reported("Plotting")
def residuals_vs_predictor(
    model: Model,
    predictor: Data,
    *,
    kind: str = "deviance",
    n_labels: int = 3,
    ax: Axes | None = None,
) -> Figure:
    """Residuals against a variable, with a smooth, or the mean of each level.

    Parameters
    ----------
    model : fitted model
    predictor : str, int or array of shape (n,)
        A column that the model uses, or an expression of such columns; or a value for each
        training row, in their order. Rows where it is missing are left out.
    kind : str, default="deviance"
        The kind of residual, as for ``model.residuals``.
    n_labels : int, default=3
        How many rows to name: those with the largest residuals.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    rows = Plotted(model, n_labels)
    column, y = _predictor(rows, predictor)[rows.used], rows.residuals(kind)
    figure, ax = rows.panel(ax, "Residuals vs predictor", str(column.name), _named(kind))
    zero_line(ax)
    if is_number := kind_of(column) == "numeric" or column.isna().all():
        x = numbers(column, finite=False)
        date_ticks(ax.xaxis, column)
    else:
        found = codes(column, levels := levels_of(column))
        x = np.where(found >= 0, jittered(found), np.nan)
        means = pd.Series(y).groupby(found).mean().loc[0:]
        ax.plot(means.index, means, "D", color=RED, markersize=5 if len(levels) < 50 else 1.5)
        level_ticks(ax, levels)
    rows.scatter(ax, x, y, smooth=is_number, is_measure=is_number and not holds_times(column))
    return figure


@reported("Plotting")
def residuals_in_order(
    model: Model, *, kind: str = "deviance", n_labels: int = 3, ax: Axes | None = None
) -> Figure:
    """Residuals in the order of the rows, where drift or serial correlation shows.

    Parameters
    ----------
    model : fitted model
    kind : str, default="deviance"
        The kind of residual, as for ``model.residuals``.
    n_labels : int, default=3
        How many rows to name: those with the largest residuals.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    rows = Plotted(model, n_labels)
    x, y = rows.positions, rows.residuals(kind)
    figure, ax = rows.panel(ax, "Residuals in row order", "Row position", _named(kind))
    whole_ticks(ax.xaxis)
    zero_line(ax)
    rows.scatter(ax, x, y, smooth=True)
    return figure
