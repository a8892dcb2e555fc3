"""How a model's predictions move with each column."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distglm._core.activity import reported
from distglm._core.messages import quote, suggestion
from distglm.inference._classes import class_of, records_of
from distglm.inference._linearised import probability
from distglm.inference._record import FitRecord
from distglm.models._base import Model
from distglm.models._joint import JointRecord
from distglm.models.adaptive._record import AdaptiveRecord
from distglm.plots._bands import (
    effect_label,
    learned_effect,
    seen_rows,
    telling_columns,
    wide_groups,
)
from distglm.plots._canvas import (
    Painter,
    Panels,
    describe,
    note,
    on_one_scale,
    paint,
    subtitle,
    zero_line,
)
from distglm.plots._effect_panel import corner, draw_effect, grid_of, without_tails
from distglm.plots._marks import spaced
from distglm.plots._partial import partial_dependence, why_no_band
from distglm.plots._shares import MOST_PREDICTORS, shares_of
from distglm.plots._varied import Varied
from distglm.terms._base import listed

MOST_PANELS = 12
USUAL_LEVEL = 0.95


@reported("Plotting")
def effects(
    model: Model,
    which: Hashable | Sequence[Hashable] | None = None,
    *,
    level: float | Literal["auto"] | None = "auto",
    tails: bool = False,
    axes: Panels | None = None,
) -> Figure:
    """Partial dependence: how the fit moves as one column varies and the others stay.

    For an `AdaptiveDBGLM` this is ``model.effect``: centred, and on the link's scale.

    For other models it is the mean prediction, at an offset of zero, over up to 100 training rows
    that stand for all (20 or 50 for a local model). A number takes up to 20 of its observed
    values, and a category its 24 most common levels.

    Bands are pointwise. They take as given those rows, and what the fit chose: its axes and rank,
    bandwidth, smoothing or learned distance. A fit that is too simple is wrong by more than its
    band. There are none for `DBPLS`, for a local model other than least squares, for a `GAM` with
    a lasso-like penalty, a constraint or a robust loss, or for a multinomial `GAM`.

    Parameters
    ----------
    model : fitted model or Classifier
        Fitted on a table, not on a matrix. Several classes get a curve each if they were fitted
        jointly, and otherwise a panel each.
    which : column name or list, optional
        By default all if there are at most 12, and otherwise the 12 most important. An adaptive
        model always has the most important first. The many columns of a curve, such as a spectrum,
        are passed over; if there is nothing else, evenly spaced ones stand for it.
    level : float, "auto" or None, default="auto"
        Of the bands. ``"auto"`` is 0.95 if the model has bands; if not, the panels say so, and a
        number is an error. None draws none.
    tails : bool, default=False
        Whether to draw a number's whole range. By default its outer 1 % of rows are left off where
        they would take up much of the panel, and a line below says so.
    axes : Axes or sequence of Axes, optional
        One for each column.

    Returns
    -------
    Figure
    """
    records = records_of(model)
    drawings = [draw for each in records for draw in effect_painters(each, which, level, tails)]
    # On scales of their own, a negligible effect would look like a large one.
    is_shared = axes is None or isinstance(records[0], AdaptiveRecord)
    return paint(on_one_scale(drawings) if is_shared else drawings, axes)


def effect_painters(
    record: FitRecord,
    which: Any = None,
    level: Any = "auto",
    tails: bool = False,
    most: int = MOST_PANELS,
) -> list[Painter]:
    """What draws each panel of `effects`. Unless told ``which``, it chooses at ``most`` so many."""
    source: AdaptiveRecord | Varied
    if isinstance(record, AdaptiveRecord):
        source, table, obstacle = record, seen_rows(record), None
    elif (varied := Varied.of(record)) is not None:
        source, table, obstacle = varied, varied.table, why_no_band(record)
    else:
        raise ValueError("The model keeps no table of predictors to vary.")
    if is_auto := isinstance(level, str) and level == "auto":
        level = None if obstacle else USUAL_LEVEL
    elif level is not None:
        level = probability("level", level)
        if obstacle:
            raise ValueError(f"These effects have no bands, so level does not apply: {obstacle}.")
    names = _checked(_foremost(source, most) if which is None else listed(which), table)
    panel = _Panel(source, table, level, is_auto and level is None, tails)
    return [partial(panel.draw, name, j == 0) for j, name in enumerate(names)]


def _foremost(source: AdaptiveRecord | Varied, most: int) -> list[Hashable]:
    if isinstance(source, AdaptiveRecord):
        names, wide = telling_columns(source), wide_groups(source)
    elif source.table.shape[1] <= MOST_PANELS:
        return list(source.table.columns)
    elif len(source.groups) > MOST_PREDICTORS:
        raise ValueError(
            f"The model has {source.table.shape[1]} columns. Choose some with `which`."
        )
    else:
        names, wide = [group[0] for group in source.groups if len(group) == 1], source.curves
        if len(names) > most:
            names = [name for name in shares_of(source.record).index if name in names]
    return names[:most] if names or not wide else [wide[0][j] for j in spaced(len(wide[0]), most)]


def _checked(names: list[Hashable], table: pd.DataFrame) -> list[Hashable]:
    for name in names:
        if name not in table.columns:
            hint = suggestion(name, list(table.columns))
            raise ValueError(f"The model has no column {quote(name)}. {hint}")
    if not names:
        raise ValueError("There are no columns to plot.")
    return names


def _mean_label(record: FitRecord) -> str:
    is_share = isinstance(record, JointRecord) or record.family.is_binomial
    what = "Mean probability" if is_share else f"Mean {record.response_name}"
    return what + " at offset 0" * record.reading.has_offset


@dataclass(frozen=True)
class _Panel:
    """What the panels of one model share."""

    source: AdaptiveRecord | Varied
    table: pd.DataFrame
    level: float | None
    #: Whether the user may expect a band that the model does not have.
    lacks_band: bool
    tails: bool

    def draw(self, name: Hashable, has_legend: bool, ax: Axes) -> None:
        source = self.source
        record = source.record if isinstance(source, Varied) else source
        label = _mean_label(record) if isinstance(source, Varied) else effect_label(source)
        describe(ax, name, name, label)
        subtitle(ax, class_of(record))
        if (column := self.table[name].dropna()).empty:
            note(ax, "No values")
            return
        shown = column if self.tails else without_tails(column)
        if isinstance(source, Varied):
            tables = partial_dependence(source, name, grid_of(shown), self.level)
        else:
            grid = None if len(shown) == len(column) else grid_of(shown)
            tables = learned_effect(source, name, grid, self.level or USUAL_LEVEL)
            zero_line(ax)
        classes = record.family.classes if isinstance(record, JointRecord) and has_legend else ()
        draw_effect(ax, column, tables, self.level, classes)
        if self.lacks_band:
            corner(ax, "no band")
