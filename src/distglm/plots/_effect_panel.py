"""One column's effect as a panel: which values it takes, and its curve or points with a band."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from distglm._core.messages import count
from distglm._core.typing import Vector
from distglm._data.levels import levels_of
from distglm._data.tables import holds_times, kind_of, numbers
from distglm.plots._canvas import GREY, date_ticks, legend, level_ticks, remark, style
from distglm.plots._frames import roomy_ticks, short
from distglm.plots._marks import rug, spaced

#: A number takes so many values, and a category so many of its commonest levels.
_GRID, _MOST_LEVELS = 20, 24
#: A number takes fewer values where each is many iterative fits.
_COARSE_GRID = 10
#: At each end this share of the rows is a tail, in a column of at least so many values.
_TAIL, _FEWEST_VALUES = 0.01, 20
#: A tail is left off if it is longer than this share of the range between the tails.
_LONG = 0.75
#: A number with at most so many values has each of them marked and named.
_FEW_VALUES = 6
#: The classes' points share so much of the room between two levels.
_DODGE = 0.6
#: A band is cut off at so many times the curve's height, or its own usual width, from the curve.
_WIDEST_BAND = 2.0
#: A title of more characters than this moves up a line, clear of the note on the bands.
_SHORT_TITLE = 20


def is_scale(column: pd.Series) -> bool:
    """Whether the column holds numbers or times, along which an effect is a curve."""
    return kind_of(column) == "numeric"


def without_tails(column: pd.Series) -> pd.Series:
    """The known values, less a long thin tail at either end."""
    column = column.dropna()
    if len(column) < _FEWEST_VALUES or not is_scale(column):
        return column
    x = numbers(column)
    ordered, spared = np.sort(x), int(np.ceil(_TAIL * len(x)))
    low, high = ordered[spared], ordered[-1 - spared]
    if not (reach := _LONG * (high - low)):
        return column
    low = low if ordered[0] < low - reach else ordered[0]
    high = high if ordered[-1] > high + reach else ordered[-1]
    return column[(low <= x) & (x <= high)]


def grid_of(column: pd.Series, is_coarse: bool = False) -> pd.Series:
    """Observed values, since they keep the column's type whatever it is."""
    values = column.drop_duplicates()
    if is_scale(column):
        ordered, size = values.sort_values(), _COARSE_GRID if is_coarse else _GRID
        if len(ordered) <= size:
            return ordered
        # Quantiles follow the bulk, and evenly spaced values keep the steps short in the tails.
        x = numbers(ordered)
        even = np.searchsorted(x, np.linspace(x[0], x[-1], size // 2)[:-1])
        return ordered.iloc[np.union1d(spaced(len(x), size - len(even) + 1), even)]
    common = set(column.value_counts().index[:_MOST_LEVELS])
    places = {level: j for j, level in enumerate(values)}
    return values.iloc[[places[v] for v in levels_of(column) if v in common and v in places]]


def draw_effect(
    ax: Axes,
    column: pd.Series,
    tables: list[pd.DataFrame],
    level: float | None,
    classes: Sequence[Hashable] = (),
) -> None:
    """A curve or points for each table, with the bands if there is a ``level``.

    ``column`` holds the known values in the data. ``classes`` name the tables in a legend.
    """
    is_curve = is_scale(column) and len(tables[0]) > 1
    if level is not None:
        tables = _held_in_view(ax, tables)
        corner(ax, f"{100 * level:g} % {'band' if is_curve else 'intervals'}")
    handles = (_curves if is_curve else _points)(ax, column, tables, level is not None)
    if classes:
        legend(ax, handles, classes)


def corner(ax: Axes, text: str) -> None:
    """A note opposite the title."""
    if len((title := ax.get_title("left")).split("\n")[-1]) > _SHORT_TITLE:
        ax.set_title(f"{title}\n", fontsize="medium", fontweight="bold", loc="left")
    ax.set_title(text, loc="right", fontsize="small", color=GREY)


def _held_in_view(ax: Axes, tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Limit the axis where a part of a band, such as a rare level's, would flatten the rest."""
    effect, lower, upper = pd.concat(tables)[["effect", "lower", "upper"]].to_numpy().T
    widths = (upper - lower)[np.isfinite(upper - lower)]
    reach = _WIDEST_BAND * max(np.ptp(effect), np.median(widths) if len(widths) else 0.0)
    floor, ceiling = effect.min() - reach, effect.max() + reach
    is_off = (lower < floor) | (upper > ceiling)
    if not (0 < reach < np.inf and is_off.any()):
        return tables
    shown = np.r_[effect, lower[~is_off], upper[~is_off]]
    room = 0.1 * (np.nanmax(shown) - np.nanmin(shown)) or reach
    ax.set_ylim(np.nanmin(shown) - room, np.nanmax(shown) + room)
    remark(ax, "The band runs off the plot")
    # Matplotlib would leave out an infinite end.
    return [table.clip(floor - 1e4 * reach, ceiling + 1e4 * reach) for table in tables]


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
    rug_within(ax, column, x[0], x[-1])
    _number_ticks(ax, column, x)
    return handles


def rug_within(ax: Axes, column: pd.Series, low: float, high: float) -> None:
    """Ticks for the values that the panel reaches, and a line on any that it does not."""
    seen = numbers(column)
    is_shown = (low <= seen) & (seen <= high)
    rug(ax, seen[is_shown])
    if not is_shown.all():
        ends = {"down": int(seen.argmin()), "up": int(seen.argmax())}
        ways = [f"{way} to {_value(column, j)}" for way, j in ends.items() if not is_shown[j]]
        remark(ax, f"{count(int((~is_shown).sum()), 'row')} off the plot: {', '.join(ways)}")


def _value(column: pd.Series, position: int) -> str:
    value = column.iloc[position]
    return f"{value:%Y-%m-%d}" if hasattr(value, "year") else short(numbers(column)[position])


def _number_ticks(ax: Axes, column: pd.Series, x: Vector) -> None:
    if not holds_times(column):
        if len(x) <= _FEW_VALUES and (np.diff(x) == 1).all():
            ax.set_xticks(x)
        else:
            roomy_ticks(ax, x)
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
