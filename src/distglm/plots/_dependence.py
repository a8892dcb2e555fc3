"""How a distance-based model's predictions move with each column."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distglm._core.activity import reported
from distglm._core.messages import quote, silenced, suggestion
from distglm._core.typing import Indices, Vector
from distglm._data.levels import levels_of
from distglm._data.tables import kind_of
from distglm.inference._linearised import probability
from distglm.inference._record import record_as, record_of
from distglm.models._base import Model
from distglm.models.adaptive._record import AdaptiveRecord
from distglm.models.distance._record import DistanceRecord
from distglm.plots._bands import USUAL_LEVEL, banded_effect, seen_rows, telling_columns, wide_groups
from distglm.plots._canvas import (
    BLUE,
    Painter,
    Panels,
    date_ticks,
    describe,
    level_ticks,
    on_one_scale,
    paint,
)
from distglm.plots._marks import spaced
from distglm.terms._base import listed

MOST_PANELS, _MOST_LEVELS, _GRID, _SAMPLE = 12, 24, 20, 50


@reported("Plotting")
def effects(
    model: Model,
    which: Hashable | Sequence[Hashable] | None = None,
    *,
    level: float | Literal["auto"] | None = "auto",
    axes: Panels | None = None,
) -> Figure:
    """Partial dependence: how the fit moves as one column varies and the others stay.

    For an `AdaptiveDBGLM` this is ``model.effect``: centred, on the link's scale, with pointwise
    bands, and with a curve for each class if there are several.

    For other models it is the mean prediction, weighted, over up to 50 evenly spaced training
    rows, with no offset. A number takes up to 20 of its observed values, and a category its 24
    most common levels.

    Parameters
    ----------
    model : distance-based model
        Fitted on a table, not on a matrix. For a `GAM`, see `terms`.
    which : column name or list, optional
        By default all, if there are at most 12. An adaptive model has its 12 most important
        drawn, the most important first. Groups of more than 12 columns, such as a spectrum, are
        passed over; if there is nothing else, evenly spaced columns stand for the first.
    level : float, "auto" or None, default="auto"
        Of the bands, which only an adaptive model has: 0.95 by default. None draws no bands.
    axes : Axes or sequence of Axes, optional
        One for each column.

    Returns
    -------
    Figure
    """
    drawings = effect_painters(model, which, level)
    # On scales of their own, a negligible effect would look like a large one.
    is_shared = axes is None or isinstance(record_of(model), AdaptiveRecord)
    return paint(on_one_scale(drawings) if is_shared else drawings, axes)


def effect_painters(
    model: Model, which: Any = None, level: Any = "auto", most: int = MOST_PANELS
) -> list[Painter]:
    """What draws each panel of `effects`. An adaptive model chooses at ``most`` so many."""
    record = record_as(model, DistanceRecord, "distance; use plots.terms")
    is_auto = isinstance(level, str) and level == "auto"
    if isinstance(record, AdaptiveRecord):
        table = seen_rows(record)
        names = _checked(_foremost(record, most) if which is None else listed(which), table)
        if level is not None:
            level = USUAL_LEVEL if is_auto else probability("level", level)
        return [partial(banded_effect, record, n, level, j == 0) for j, n in enumerate(names)]
    if not is_auto and level is not None:
        raise ValueError(
            f"The effects of a {record.name} have no bands, so level does not apply. Those of an "
            "AdaptiveDBGLM have."
        )
    if (kept := record.rows) is None or kept.table is None:
        raise ValueError("The model keeps no table of predictors to vary.")
    table, weights = kept.table[kept.used], kept.response.weights[kept.used]
    if which is None and table.shape[1] > MOST_PANELS:
        raise ValueError(f"The model has {table.shape[1]} columns. Choose some with `which`.")
    names = _checked(list(table.columns) if which is None else listed(which), table)
    rows = np.unique(np.linspace(0, len(table) - 1, _SAMPLE).astype(int))
    return [partial(_panel, record, table, rows, weights[rows], name) for name in names]


def _foremost(record: AdaptiveRecord, most: int) -> list[Hashable]:
    if (names := telling_columns(record)) or not (groups := wide_groups(record)):
        return names[:most]
    return [groups[0][j] for j in spaced(len(groups[0]), most)]


def _checked(names: list[Hashable], table: pd.DataFrame) -> list[Hashable]:
    for name in names:
        if name not in table.columns:
            hint = suggestion(name, list(table.columns))
            raise ValueError(f"The model has no column {quote(name)}. {hint}")
    if not names:
        raise ValueError("There are no columns to plot.")
    return names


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
