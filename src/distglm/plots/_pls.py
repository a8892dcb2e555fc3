"""Plots of a `DBPLS`: its scores and what its components explain."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distglm.inference._record import record_as
from distglm.models import DBPLS
from distglm.models.distance._pls import PLSRecord
from distglm.plots._canvas import legend, panel, style, whole_ticks
from distglm.plots._coordinates import read_pair, score_map
from distglm.plots._rows import Plotted


def pls_scores(
    model: DBPLS, pair: Sequence[int] = (1, 2), *, n_labels: int = 3, ax: Axes | None = None
) -> Figure:
    """The rows' scores on two PLS components, coloured by their response.

    Parameters
    ----------
    model : DBPLS
    pair : (int, int), default=(1, 2)
        Which two, counted from 1. If there is only one, the response is drawn against it.
    n_labels : int, default=3
        How many rows to name: those with the most outlying scores.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    record = record_as(model, PLSRecord, "PLS scores")
    rows, scores = Plotted(record, n_labels), record.training_scores * record.lengths
    shares = enumerate(100 * record.explained_response, start=1)
    names = [f"Component {j} ({share:.1f} % of response)" for j, share in shares]
    return score_map(rows, scores[rows.used], names, read_pair(pair), "PLS scores", ax)


def pls_components(model: DBPLS, *, ax: Axes | None = None) -> Figure:
    """The shares of the distances and of the response that the components explain.

    Bars are each component's share, and lines the running totals.

    Parameters
    ----------
    model : DBPLS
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
    legend(ax, handles, ["distances", "response"])
    return figure
