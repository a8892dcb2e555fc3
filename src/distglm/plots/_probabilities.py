"""How the probability of each class moves with one column, for an otherwise typical row."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from distglm._core.messages import silenced
from distglm._core.typing import Matrix, Vector
from distglm._data.levels import codes, levels_of
from distglm._data.tables import kind_of, numbers
from distglm.inference._classes import Classes, from_binomial
from distglm.inference._linearised import multiplier
from distglm.inference._prediction import means_at
from distglm.inference._record import FitRecord
from distglm.models._joint import JointRecord
from distglm.models.distance._record import DistanceRecord
from distglm.plots._canvas import GREY, date_ticks, describe, legend, level_ticks, note, style
from distglm.plots._effect_panel import rug_within, without_tails

#: A number takes up to so many of its observed values, and a category so many common levels.
_MOST_VALUES, _MOST_LEVELS = 60, 12
#: The share of the space between two levels over which the classes' points are spread.
_DODGE = 0.6
#: The share by which a panel of levels is widened for its legend.
_LEGEND_ROOM = 0.35


def is_number(column: pd.Series) -> bool:
    """Whether a column is drawn along a scale."""
    return column.dtype.kind in "iufM" and kind_of(column) == "numeric"


def typical_row(table: pd.DataFrame, weights: Vector) -> pd.DataFrame:
    """Each number's weighted median, and each category's commonest level, in their own types."""
    cells = []
    for _, column in table.items():
        known = np.flatnonzero(column.notna())
        if not len(known):
            row = 0
        elif is_number(column):
            order = known[np.argsort(numbers(column.iloc[known]), kind="stable")]
            passed = np.cumsum(weights[order])
            row = order[np.searchsorted(passed, passed[-1] / 2)]
        else:
            levels = codes(column.iloc[known], levels_of(column))
            row = known[(levels == np.bincount(levels, weights[known]).argmax()).argmax()]
        cells.append(column.iloc[[row]].reset_index(drop=True))
    return pd.concat(cells, axis=1)


def _values(column: pd.Series) -> pd.Series:
    """Observed values, since they keep the column's type whatever it is."""
    distinct = column.drop_duplicates()
    if is_number(column):
        ordered = distinct.sort_values()
        x = numbers(ordered)
        spaced = np.searchsorted(x, np.linspace(x[0], x[-1], _MOST_VALUES)).clip(max=len(x) - 1)
        return ordered if len(x) <= _MOST_VALUES else ordered.iloc[np.unique(spaced)]
    common = distinct[distinct.isin(column.value_counts().index[:_MOST_LEVELS])]
    return common.iloc[np.argsort(codes(common, levels_of(column)))]


def _located(record: FitRecord, table: pd.DataFrame) -> Any:
    """``table`` is like the one that the record keeps, in which any formula has been evaluated."""
    return record.locate_predictors(table)[0] if isinstance(record, DistanceRecord) else table


def _probabilities(classes: Classes, table: pd.DataFrame) -> Matrix:
    etas = [record.linear_predictors(_located(record, table)) for record in classes.records]
    if classes.is_joint:
        return classes.records[0].means(etas[0])
    return from_binomial(means_at(classes.records[0].family, np.hstack(etas)))


def _ends(classes: Classes, table: pd.DataFrame, level: float) -> Matrix | None:
    """Those of `Classifier.predict_interval`, of shape (K, m, 2); None if the model has none."""
    if classes.is_against_rest:
        return None
    record = classes.records[0]
    located = _located(record, table)
    try:
        if isinstance(record, JointRecord):
            tables = record.probability_intervals(located, level)
            return np.stack([each[["lower", "upper"]] for each in tables])
        eta, variances = record.predictor_with_variance(located)
    except ValueError:  # Such as a lasso, which has no standard errors.
        return None
    reach = multiplier(level, record.error_df) * np.sqrt(record.dispersion * variances)
    ends = means_at(record.family, np.column_stack([eta - reach, eta + reach])).clip(0, 1)
    return np.stack([1 - ends[:, ::-1], ends])


def probability_curves(
    classes: Classes, typical: pd.DataFrame, name: Hashable, level: float | None, ax: Axes
) -> list[Any]:
    """One column's panel. Returns what stands for each class in a legend."""
    rows = classes.per_row
    assert rows.table is not None
    describe(ax, name, name, "Probability, other columns typical")
    ax.set_ylim(-0.03, 1.03)
    if (column := rows.table[name][rows.used].dropna()).empty:
        note(ax, "No values")
        return []
    values = _values(without_tails(column))
    table = typical.iloc[np.zeros(len(values), np.intp)].reset_index(drop=True)
    table[name] = values.array
    # These rows are made up, so what is said of them would not be about the user's data.
    with silenced():
        probabilities = _probabilities(classes, table)
        ends = None if level is None else _ends(classes, table, level)
    if ends is not None and level is not None:
        ax.set_title(f"{100 * level:g} % limits", loc="right", fontsize="small", color=GREY)
    if is_number(column) and len(values) > 1:
        rug_within(ax, column, *numbers(values)[[0, -1]])
        date_ticks(ax.xaxis, column)
        if column.dtype.kind != "M" and (numbers(values) % 1 == 0).all():
            ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        return _curves(ax, numbers(values), probabilities, ends)
    level_ticks(ax, list(values))
    total = column.nunique()
    ax.set_xlabel(f"The {len(values)} commonest of {total:,} levels" * (total > len(values)))
    return _points(ax, probabilities, ends)


def _curves(ax: Axes, x: Vector, probabilities: Matrix, ends: Matrix | None) -> list[Any]:
    handles = []
    for j, y in enumerate(probabilities.T):
        if ends is not None:
            ax.fill_between(x, *ends[j].T, color=style(j)["color"], alpha=0.14, lw=0, gid="band")
        handles += ax.plot(x, y, linewidth=1.8, gid="probability", **style(j))
    return handles


def _points(ax: Axes, probabilities: Matrix, ends: Matrix | None) -> list[Any]:
    handles, (n_levels, n_classes) = [], probabilities.shape
    for j, y in enumerate(probabilities.T):
        x, colour = np.arange(n_levels) + _DODGE * ((j + 0.5) / n_classes - 0.5), style(j)["color"]
        if ends is not None:
            ax.vlines(x, *ends[j].T, color=colour, lw=1.8, alpha=0.6, gid="band")
        handles += ax.plot(x, y, "o", color=colour, markersize=5, gid="probability")
    return handles


def with_legend(
    classes: Classes, typical: pd.DataFrame, name: Hashable, level: float | None, ax: Axes
) -> None:
    """`probability_curves`, with the classes' names."""
    if not (handles := probability_curves(classes, typical, name, level, ax)):
        return
    if handles[0].get_marker() == "None":
        legend(ax, handles, classes.labels)
        return
    # Among the points its markers would pass for more of them, so it gets swatches and a margin.
    left, right = ax.get_xlim()
    ax.set_xlim(left, right + _LEGEND_ROOM * (right - left))
    swatches = [Patch(color=handle.get_color()) for handle in handles]
    legend(ax, swatches, classes.labels, loc="upper right", handlelength=1.0)
