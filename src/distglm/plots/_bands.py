"""The effects of an adaptive model's columns, with their bands."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from distglm._core.messages import silenced
from distglm._core.typing import Vector
from distglm._data.tables import holds_times, kind_of, numbers
from distglm.metrics.learned._groups import GroupPart
from distglm.models.adaptive._classes import ClassesRecord
from distglm.models.adaptive._record import AdaptiveRecord
from distglm.plots._canvas import (
    GREY,
    date_ticks,
    describe,
    legend,
    level_ticks,
    note,
    style,
    zero_line,
)
from distglm.plots._importances import ranked
from distglm.plots._marks import rug

USUAL_LEVEL = 0.95
#: In a group of more columns than this, such as a spectrum, no one column has a telling effect.
_WIDEST_GROUP = 12
#: A number with at most so many values has each of them marked and named.
_FEW_VALUES = 6
#: The classes' points share so much of the room between two levels.
_DODGE = 0.6
#: A title of more characters than this moves up a line, clear of the note on the bands.
_SHORT_TITLE = 20


def seen_rows(record: AdaptiveRecord) -> pd.DataFrame:
    """The training rows' predictors, or those of the typical rows if the model keeps no others."""
    if record.typical_table is None:
        raise ValueError("The model was fitted on a matrix, so it has no columns to vary.")
    rows = record.rows
    return record.typical_table if rows is None or rows.table is None else rows.table[rows.used]


def _groups(record: AdaptiveRecord) -> list[list[Hashable]]:
    """The columns behind each importance, the largest first, less those that have no values."""
    if record.typical_table is None:
        return []
    space, has_values = record.metric.space, seen_rows(record).notna().any().to_dict()
    groups = []
    for name, _ in ranked(record):
        columns = [name] if name in has_values else []
        for part in (space.parts[j] for j in space.members[name]):
            columns += part.metric.columns.names if isinstance(part, GroupPart) else [part.name]
        groups.append([column for column in dict.fromkeys(columns) if has_values[column]])
    return groups


def telling_columns(record: AdaptiveRecord) -> list[Hashable]:
    """The columns outside wide groups, the most important first."""
    narrow = [group for group in _groups(record) if len(group) <= _WIDEST_GROUP]
    return list(dict.fromkeys(column for group in narrow for column in group))


def wide_groups(record: AdaptiveRecord) -> list[list[Hashable]]:
    """The columns of each wide group, the most important first."""
    return [group for group in _groups(record) if len(group) > _WIDEST_GROUP]


def _label(record: AdaptiveRecord) -> str:
    if isinstance(record, ClassesRecord):
        return "Effect (centred log odds)"
    link = str(record.family.link)
    return "Effect" if link == "identity" else f"Effect ({link} scale)"


def banded_effect(
    record: AdaptiveRecord, name: Hashable, level: float | None, has_legend: bool, ax: Axes
) -> None:
    """One column's panel: a curve or points for each linear predictor."""
    describe(ax, name, name, _label(record))
    if (column := seen_rows(record)[name].dropna()).empty:
        note(ax, "No values")
        return
    # These rows are made up, so what is said of them would not be about the user's data.
    with silenced():
        found = record.effect(name, None, level or USUAL_LEVEL)
    classes = record.family.classes if isinstance(record, ClassesRecord) else ()
    # By position, since pandas takes the classes True and False for a mask.
    width = found.shape[1] // max(len(classes), 1)
    tables = [found.iloc[:, j : j + width] for j in range(0, found.shape[1], width)]
    tables = [table.droplevel(0, axis=1) for table in tables] if classes else tables
    is_curve = kind_of(column) == "numeric" and len(found) > 1
    zero_line(ax)
    handles = (_curves if is_curve else _points)(ax, column, tables, level is not None)
    if level is not None:
        text = f"{100 * level:g} % {'band' if is_curve else 'intervals'}"
        if len(title := ax.get_title("left")) > _SHORT_TITLE:
            ax.set_title(f"{title}\n", fontsize="medium", fontweight="bold", loc="left")
        ax.set_title(text, loc="right", fontsize="small", color=GREY)
    if classes and has_legend:
        legend(ax, handles, classes)


def _curves(ax: Axes, column: pd.Series, tables: list[pd.DataFrame], banded: bool) -> list[Any]:
    x, handles = numbers(tables[0].index.to_series()), []
    marker = "o" if len(x) <= _FEW_VALUES else ""
    for j, table in enumerate(tables):
        look = style(j)
        if banded:
            alpha = 0.22 / np.sqrt(len(tables))
            ends = table["lower"], table["upper"]
            ax.fill_between(x, *ends, color=look["color"], alpha=alpha, lw=0, gid="band")
        y = table["effect"].to_numpy()
        handles += ax.plot(x, y, linewidth=1.8, marker=marker, markersize=4, gid="effect", **look)
    rug(ax, numbers(column))
    _number_ticks(ax, column, x)
    return handles


def _number_ticks(ax: Axes, column: pd.Series, x: Vector) -> None:
    if not holds_times(column):
        if len(x) <= _FEW_VALUES and (np.diff(x) == 1).all():
            ax.set_xticks(x)
    elif hasattr(column.iloc[0], "year"):
        date_ticks(ax.xaxis, pd.to_datetime(column.iloc[:1]))
    else:
        ax.set_xlabel(f"{ax.get_xlabel()} (days)")


def _points(ax: Axes, column: pd.Series, tables: list[pd.DataFrame], banded: bool) -> list[Any]:
    levels, handles = list(tables[0].index), []
    for j, table in enumerate(tables):
        x = np.arange(len(levels)) + _DODGE * ((j + 0.5) / len(tables) - 0.5)
        colour = style(j)["color"]
        if banded:
            ax.vlines(x, table["lower"], table["upper"], color=colour, lw=1.8, gid="band")
        y = table["effect"].to_numpy()
        handles += ax.plot(x, y, "o", color=colour, markersize=5, gid="effect")
    level_ticks(ax, levels)
    total = column.nunique()
    ax.set_xlabel(f"The {len(levels)} commonest of {total:,} levels" if total > len(levels) else "")
    return handles
