"""How a model's predictions move with each column."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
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
from distglm.plots._varied import Varied, is_costly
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
    values (10 if the local fits iterate), and a category its 24 most common levels.

    Bands are pointwise. They take as given those rows, and what the fit chose: its axes and rank,
    bandwidth, smoothing or learned distance. A fit that is too simple is wrong by more than its
    band. There are none for `DBPLS`, for a local model other than least squares, or for a `GAM`
    with a lasso-like penalty, a constraint or a robust loss.

    Parameters
    ----------
    model : fitted model or Classifier
        Fitted on a table, not on a matrix. Several classes get a curve each. One that was fitted
        against the rest has its own model's probability, which ``predict_proba`` rescales.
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
    drawings = effect_painters(model, which, level, tails)
    # On scales of their own, a negligible effect would look like a large one.
    is_shared = axes is None or isinstance(records_of(model)[0], AdaptiveRecord)
    return paint(on_one_scale(drawings) if is_shared else drawings, axes)


def effect_painters(
    model: Any,
    which: Any = None,
    level: Any = "auto",
    tails: bool = False,
    most: int = MOST_PANELS,
) -> list[Painter]:
    """What draws each panel of `effects`. Unless told ``which``, it chooses at ``most`` so many."""
    sources = [_source(record) for record in records_of(model)]
    first, obstacle = sources[0], None
    table = first.table if isinstance(first, Varied) else seen_rows(first)
    for source in sources:
        obstacle = obstacle or (why_no_band(source.record) if isinstance(source, Varied) else None)
    if is_auto := isinstance(level, str) and level == "auto":
        level = None if obstacle else USUAL_LEVEL
    elif level is not None:
        level = probability("level", level)
        if obstacle:
            raise ValueError(f"These effects have no bands, so level does not apply: {obstacle}.")
    if which is None:
        # Each class's first column, then each one's second, and so on.
        ranks = zip_longest(*(_foremost(source, most) for source in sources))
        which = list(dict.fromkeys(name for rank in ranks for name in rank if name is not None))
        which = which[:most]
    panel = _Panel(sources, table, level, is_auto and level is None, tails)
    names = _checked(listed(which), table)
    return [partial(panel.draw, name, j == 0) for j, name in enumerate(names)]


def _source(record: FitRecord) -> AdaptiveRecord | Varied:
    """An adaptive model has effects of its own."""
    source = record if isinstance(record, AdaptiveRecord) else Varied.of(record)
    if source is None:
        raise ValueError("The model keeps no table of predictors to vary.")
    return source


def _foremost(source: AdaptiveRecord | Varied, most: int) -> list[Hashable]:
    if isinstance(source, AdaptiveRecord):
        names, wide = telling_columns(source), wide_groups(source)
    elif source.table.shape[1] <= most:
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

    #: One, or one for each class against the rest.
    sources: list[AdaptiveRecord | Varied]
    table: pd.DataFrame
    level: float | None
    #: Whether the user may expect a band that the model does not have.
    lacks_band: bool
    tails: bool

    def draw(self, name: Hashable, has_legend: bool, ax: Axes) -> None:
        records = [each.record if isinstance(each, Varied) else each for each in self.sources]
        first, classes = records[0], []
        if isinstance(first, AdaptiveRecord):
            describe(ax, name, name, effect_label(first))
            zero_line(ax)
        else:
            describe(ax, name, name, _mean_label(first))
        subtitle(ax, class_of(first) if len(records) == 1 else "Each against the rest")
        if isinstance(first, JointRecord):
            classes = list(first.family.classes)
        elif len(records) > 1:
            classes = [record.reading.labels[1] for record in records if record.reading.labels]
        if (column := self.table[name].dropna()).empty:
            note(ax, "No values")
            return
        tables = [table for source in self.sources for table in self._tables(source, column)]
        draw_effect(ax, column, tables, self.level, classes if has_legend else ())
        if self.lacks_band:
            corner(ax, "no band")

    def _tables(self, source: AdaptiveRecord | Varied, column: pd.Series) -> list[pd.DataFrame]:
        shown = column if self.tails else without_tails(column)
        if isinstance(source, Varied):
            values = grid_of(shown, is_costly(source.record))
            return partial_dependence(source, column.name, values, self.level)
        grid = None if len(shown) == len(column) else grid_of(shown)
        return learned_effect(source, column.name, grid, self.level or USUAL_LEVEL)
