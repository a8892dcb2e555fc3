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
from distglm._data.tables import kind_of, numbers
from distglm._formula import Evaluator, Factor
from distglm._inputs.response import RowIndex
from distglm.models._base import Model
from distglm.plots._canvas import (
    GREY,
    RED,
    date_ticks,
    level_ticks,
    note,
    panel,
    whole_ticks,
    zero_line,
)
from distglm.plots._marks import MOST_POINTS, cloud, jittered, spaced, trend
from distglm.plots._rows import Plotted

#: A long Q-Q plot keeps this many points of each tail, and as many from between them.
_TAIL = 1000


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
    figure, ax = panel(ax, "Residuals vs fitted", name, _named(kind))
    zero_line(ax)
    trend(ax, x, y)
    rows.scatter(ax, x, y)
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
    figure, ax = panel(ax, "Observed vs fitted", name, "Response")
    ends = [x.min(), x.max()]
    ax.plot(ends, ends, color=RED, linewidth=1.2)
    cloud(ax, x, rows.response)
    rows.label(ax, x, rows.response, np.abs(rows.residuals("deviance")))
    return figure


@reported("Plotting")
def normal_qq(
    model: Model, *, kind: str = "standardized", n_labels: int = 3, ax: Axes | None = None
) -> Figure:
    """Sorted residuals against normal quantiles, with the line through their quartiles.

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
    figure, ax = panel(ax, "Normal Q-Q", "Normal quantile", _named(kind))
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
    ax.plot(ends, line, color=GREY, linewidth=1, linestyle="--")
    if n > MOST_POINTS:
        between = order[_TAIL:-_TAIL]
        order = np.r_[order[:_TAIL], between[spaced(len(between), _TAIL)], order[-_TAIL:]]
    cloud(ax, x[order], y[order])
    rows.label(ax, x, y, np.abs(y))
    return figure


@reported("Plotting")
def scale_location(
    model: Model, *, scale: str = "link", n_labels: int = 3, ax: Axes | None = None
) -> Figure:
    """The root of the standardized residuals' size against fitted values.

    A smooth that is not level speaks against the family's variance function.

    Parameters
    ----------
    model : fitted model
    scale : {"link", "response"}, default="link"
        The scale of the fitted values.
    n_labels : int, default=3
        How many rows to name: those with the largest residuals.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    rows = Plotted(model, n_labels)
    x, name = rows.fitted_values(scale)
    y = np.sqrt(np.abs(rows.residuals("standardized")))
    figure, ax = panel(ax, "Scale-location", name, "√|Standardized residual|")
    trend(ax, x, y)
    rows.scatter(ax, x, y)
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
    figure, ax = panel(ax, "Residuals vs predictor", str(column.name), _named(kind))
    zero_line(ax)
    if kind_of(column) == "numeric" or column.isna().all():
        x = numbers(column, finite=False)
        date_ticks(ax.xaxis, column)
        trend(ax, x, y)
    else:
        found = codes(column, levels := levels_of(column))
        x = np.where(found >= 0, jittered(found), np.nan)
        means = pd.Series(y).groupby(found).mean().loc[0:]
        ax.plot(means.index, means, "D", color=RED, markersize=5 if len(levels) < 50 else 1.5)
        level_ticks(ax, levels)
    rows.scatter(ax, x, y)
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
    figure, ax = panel(ax, "Residuals in row order", "Row position", _named(kind))
    whole_ticks(ax.xaxis)
    zero_line(ax)
    trend(ax, x, y)
    rows.scatter(ax, x, y)
    return figure
