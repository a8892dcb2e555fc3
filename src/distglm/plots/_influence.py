"""Plots of how much each row moves the fit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distglm._core.activity import reported
from distglm._core.messages import choice
from distglm.models._base import Model
from distglm.plots._canvas import BLUE, RED, legend, note, whole_ticks, zero_line
from distglm.plots._marks import cloud
from distglm.plots._rows import Plotted

#: More spikes than this are narrower than a pixel, so only the tallest of each run shows.
_MOST_SPIKES = 1000


@reported("Plotting")
def cooks_distance(model: Model, *, n_labels: int = 3, ax: Axes | None = None) -> Figure:
    """Cook's distance of each row, as a spike.

    Parameters
    ----------
    model : fitted model
    n_labels : int, default=3
        How many rows to name: those with the largest distances.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    rows = Plotted(model, n_labels)
    x, y = rows.positions, rows.influence()["cooks_distance"].to_numpy()
    figure, ax = rows.panel(ax, "Cook's distance", "Row position", "Cook's distance")
    whole_ticks(ax.xaxis)
    known = np.flatnonzero(np.isfinite(y))
    if not len(known):
        note(ax, "Not defined for any row")
        return figure
    runs = np.array_split(known, min(len(known), _MOST_SPIKES))
    tallest = [run[y[run].argmax()] for run in runs]
    ax.vlines(x[tallest], 0.0, y[tallest], color=BLUE, linewidth=1.5 if len(runs) < 100 else 0.8)
    ax.set_ylim(0.0, 1.08 * y[known].max() or 1.0)
    rows.label(ax, x, y, y)
    return figure


@reported("Plotting")
def residuals_vs_leverage(
    model: Model, *, kind: str = "pearson", n_labels: int = 3, ax: Axes | None = None
) -> Figure:
    """Standardized Pearson residuals against leverage, with contours of Cook's distance.

    Contours are at 0.5 and 1; if no row reaches 0.5, at about the largest and half of it.

    Parameters
    ----------
    model : fitted model
    kind : {"pearson", "quantile"}, default="pearson"
        Quantile residuals suit small counts, but do not determine Cook's distance, so they have
        no contours.
    n_labels : int, default=3
        How many rows to name: those with the largest Cook's distances.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    rows = Plotted(model, n_labels)
    x, cooks = rows.influence()[["leverage", "cooks_distance"]].to_numpy().T
    is_pearson = choice("kind", kind, ("pearson", "quantile")) == "pearson"
    y, name = rows.residuals(kind), "Standardized Pearson" if is_pearson else "Quantile"
    if is_pearson:
        with np.errstate(all="ignore"):
            y /= np.sqrt(rows.record.dispersion * (1 - x))
    known = np.isfinite(cooks)
    y[~known] = np.nan
    figure, ax = rows.panel(ax, "Residuals vs leverage", "Leverage", f"{name} residual")
    zero_line(ax)
    cloud(ax, x, y)
    if known.any() and cooks[known].max() > 0:
        ax.set_xlim(0.0, min(1.08 * x[known].max(), 1.02))
        if is_pearson:
            _contours(ax, float(cooks[known].max()), rows.record.edf)
    rows.label(ax, x, y, cooks)
    return figure


def _contours(ax: Axes, largest: float, edf: float) -> None:
    top = 1.0 if largest >= 0.5 else float(f"{largest:.0e}")
    levels = (top / 2, top)
    leverage = np.linspace(0.0, min(ax.get_xlim()[1], 1.0), 201)[1:]
    # The contours run off to infinity; the points set the limits, with room for the legend above.
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.2 * (high - low))
    handles = []
    for level, dashes in zip(levels, ("--", "-"), strict=True):
        height = np.sqrt(level * edf * (1 - leverage) / leverage)
        x, y = np.r_[leverage, np.nan, leverage], np.r_[height, np.nan, -height]
        handles += ax.plot(x, y, dashes, color=RED, linewidth=0.9, gid="contour")
    names = [f"{level:g}" for level in levels]
    legend(ax, handles, names, "Cook's distance", loc="upper right", ncols=2)
