"""How a distance-based model's predictions move with each column."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distglm._core.messages import quote, silenced, suggestion
from distglm._core.typing import Indices, Vector
from distglm._data.levels import levels_of
from distglm._data.tables import kind_of
from distglm.inference._record import record_as
from distglm.models._base import Model
from distglm.models.distance._record import DistanceRecord
from distglm.plots._canvas import BLUE, Panels, date_ticks, describe, level_ticks, paint
from distglm.plots._marks import spaced
from distglm.terms._base import listed

_MOST_PANELS, _MOST_LEVELS, _GRID, _SAMPLE = 12, 24, 20, 50


def effects(
    model: Model,
    which: Hashable | Sequence[Hashable] | None = None,
    *,
    axes: Panels | None = None,
) -> Figure:
    """Partial dependence: the mean prediction as one column varies and the others stay.

    The mean is weighted, over up to 50 evenly spaced training rows, with no offset. A number
    takes up to 20 of its observed values, and a category its 24 most common levels.

    Parameters
    ----------
    model : distance-based model
        Fitted on a table, not on a matrix. For a `GAM`, see `terms`.
    which : column name or list, optional
        By default all, if there are at most 12.
    axes : Axes or sequence of Axes, optional
        One for each column.

    Returns
    -------
    Figure
    """
    record = record_as(model, DistanceRecord, "distance; use plots.terms")
    if (kept := record.rows) is None or kept.table is None:
        raise ValueError("The model keeps no table of predictors to vary.")
    table, weights = kept.table[kept.used], kept.response.weights[kept.used]
    names = list(table.columns) if which is None else listed(which)
    if which is None and len(names) > _MOST_PANELS:
        raise ValueError(f"The model has {len(names)} columns. Choose some with `which`.")
    for name in names:
        if name not in table.columns:
            hint = suggestion(name, list(table.columns))
            raise ValueError(f"The model has no column {quote(name)}. {hint}")
    if not names:
        raise ValueError("There are no columns to plot.")
    rows = np.unique(np.linspace(0, len(table) - 1, _SAMPLE).astype(int))
    figure = paint([partial(_panel, record, table, rows, weights[rows], n) for n in names], axes)
    if axes is None:
        # On scales of their own, a negligible effect would look like a large one.
        ends = [ax.get_ylim() for ax in figure.axes if ax.lines]
        for ax in figure.axes if ends else ():
            ax.set_ylim(np.min(ends), np.max(ends))
    return figure


def _is_scale(column: pd.Series) -> bool:
    return column.dtype.kind in "iufM" and kind_of(column) == "numeric"


def _grid(column: pd.Series) -> pd.Series:
    """Observed values, since they keep the column's type whatever it is."""
    values = column.dropna().drop_duplicates()
    if _is_scale(column):
        ordered = values.sort_values()
        return ordered.iloc[spaced(len(ordered), _GRID)]
    common = set(column.value_counts().index[:_MOST_LEVELS])
    places = {level: j for j, level in enumerate(values)}
    return values.iloc[[places[v] for v in levels_of(column) if v in common and v in places]]


def _panel(
    record: Any, table: pd.DataFrame, rows: Indices, weights: Vector, name: Hashable, ax: Axes
) -> None:
    describe(ax, name, name, "Mean prediction")
    if not len(grid := _grid(table[name])):
        return
    varied = table.iloc[np.tile(rows, len(grid))].reset_index(drop=True)
    varied[name] = grid.repeat(len(rows)).array
    # These rows are made up, so what is said of them would not be about the user's data.
    with silenced():
        eta = record.linear_predictors(record.locate_predictors(varied)[0])
    means = record.family.link.inverse(eta).reshape(len(grid), -1) @ weights / weights.sum()
    if _is_scale(grid):
        ax.plot(grid.to_numpy(None if grid.dtype.kind == "M" else float), means, color=BLUE)
        date_ticks(ax.xaxis, grid)
    else:
        ax.plot(means, "o", color=BLUE)
        level_ticks(ax, list(grid))
        ax.set_xlabel("")
