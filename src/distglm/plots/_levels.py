"""Terms drawn as points with intervals: categories, and coefficients."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from distglm._core.typing import Indices
from distglm._data.tables import kind_of
from distglm.penalties import FusedLasso
from distglm.plots._canvas import BLUE, GREY, level_ticks, note, whole_ticks
from distglm.plots._effects import Effect, Estimate
from distglm.plots._marks import cloud, jittered, label_extremes
from distglm.plots._term_frame import (
    Support,
    bars_by_level,
    explain,
    limit_height,
    mark_outside,
    neutral_line,
    title,
)
from distglm.terms._random import RandomBlock

#: More points than this cannot all be named, so they are sorted unless their order has a meaning.
_MOST_NAMED = 24
_PALE = "#A6CEE4"


def _points(ax: Axes, estimate: Estimate, names: Sequence[Any], in_order: bool) -> Indices:
    """Draw, and return where each point went."""
    values, few = estimate.values, len(names) <= _MOST_NAMED
    x = np.arange(len(values))
    if not (few or in_order):
        x = np.argsort(np.argsort(values, kind="stable"))
    if estimate.ends is not None:
        # Pale and opaque: thousands of translucent lines would add up to hide the points.
        ax.vlines(x, *estimate.ends, color=BLUE if few else _PALE, lw=1.8 if few else 1, gid="band")
    ax.plot(x, values, "o", color=BLUE, markersize=5 if few else 2, gid="effect")
    if few or in_order:
        level_ticks(ax, names)
    else:
        whole_ticks(ax.xaxis)
        ax.set_xlabel(f"{ax.get_xlabel()} ({len(x):,}, sorted)")
    return x


def _name_ends(ax: Axes, x: Indices, estimate: Estimate, names: Sequence[Any]) -> None:
    if len(names) > _MOST_NAMED:
        size, heights = np.abs(x - x.mean()), np.clip(estimate.values, *ax.get_ylim())
        label_extremes(ax, x.astype(np.float64), heights, size, names, 4)


def _levels(ax: Axes, effect: Effect, names: Sequence[Any], in_order: bool) -> None:
    """The height of each level, with the rows behind it."""
    estimate, in_view, support = effect.levels(), [effect.neutral], None
    explain(ax, effect)
    neutral_line(ax, effect.neutral)
    x = _points(ax, estimate, names, in_order)
    if effect.level_exposure is not None:
        n_rows = np.bincount(effect.row_levels, minlength=len(names))
        support = Support.of_levels(effect.level_exposure, n_rows)
        if effect.scale is not None:
            bars_by_level(ax, effect, x)
    if effect.partial_residuals:
        cloud(ax, jittered(x[effect.row_levels]), effect.partial, GREY)
        in_view += [effect.partial.min(), effect.partial.max()]
    limit_height(ax, [(estimate, support)], in_view)
    mark_outside(ax, x, estimate.values)
    if not in_order:
        _name_ends(ax, x, estimate, names)


def _slopes(ax: Axes, effect: Effect, names: Sequence[Any], in_order: bool) -> None:
    """Coefficients that multiply numbers."""
    estimate = effect.coefficients()
    neutral_line(ax, effect.is_relative)
    x = _points(ax, estimate, names, in_order)
    if not in_order:
        _name_ends(ax, x, estimate, names)


def _is_ordered(effect: Effect) -> bool:
    block = effect.block
    column = effect.column(block.factors[0])
    return (
        any(bounds.order for bounds in block.constraints)
        or any(isinstance(penalty, FusedLasso) for penalty in block.penalties)
        or (column is not None and kind_of(column) == "ordinal")
        # Thousands of numbers are codes rather than amounts.
        or (len(block.levels) <= 200 and all(isinstance(level, Real) for level in block.levels))
    )


def categories(effect: Effect, ax: Axes) -> None:
    """The effect of each level."""
    title(ax, effect, "Level", effect.label)
    _levels(ax, effect, effect.block.levels, _is_ordered(effect))


def random_effects(effect: Effect, ax: Axes) -> None:
    """The predicted intercept or slope of each group."""
    block = effect.block
    assert isinstance(block, RandomBlock)
    pairs = list(zip(block.factors, block.categories, strict=True))
    slope = ":".join(str(factor.text) for factor, levels in pairs if levels is None)
    groups = [levels for _, levels in pairs if levels is not None]
    names = [
        ":".join(str(levels[j]) for levels, j in zip(groups, cell, strict=True)) or "all"
        for cell in block.cells
    ]
    label = effect.slope_label(f"Slope of {slope}", slope) if slope else effect.label
    title(ax, effect, "Group", label)
    (_slopes if slope else _levels)(ax, effect, names, in_order=False)


def coefficients(effect: Effect, ax: Axes) -> None:
    """Each coefficient, for a term that has no better picture."""
    block = effect.block
    label = effect.label if effect.has_levels else effect.slope_label("Coefficient", "column")
    title(ax, effect, "Column", label)
    if not block.names:
        note(ax, block.note.capitalize() or "No columns")
        return
    names = block.names
    if not block.has_plain_coefficients:
        names = [str(j + 1) for j in range(len(names))]
    elif block.width is not None:
        # The title has the factors' names, so a cell needs only its levels.
        for factor in block.factors:
            pattern = rf"(?<![^:]){re.escape(str(factor.text))}\[(.*?)\](?=:|$)"
            names = [re.sub(pattern, r"\1", name) for name in names]
    (_levels if effect.has_levels else _slopes)(ax, effect, names, in_order=block.width is None)
