"""Terms drawn as points with intervals: categories, and coefficients."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from distglm._core.typing import Indices
from distglm._data.levels import codes
from distglm._data.tables import kind_of
from distglm.penalties import FusedLasso
from distglm.plots._canvas import BLUE, GREY, describe, level_ticks, note, whole_ticks, zero_line
from distglm.plots._curves import effect_label
from distglm.plots._effects import Effect, Estimate
from distglm.plots._marks import cloud, jittered, label_extremes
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
    zero_line(ax)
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
        size = np.abs(x - x.mean())
        label_extremes(ax, x.astype(np.float64), estimate.values, size, names, 4)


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
    block, estimate, ordered = effect.block, effect.coefficients(), _is_ordered(effect)
    describe(ax, block.label, "Level", effect_label(effect))
    x = _points(ax, estimate, block.levels, ordered)
    if effect.partial_residuals:
        found = codes(effect.column(block.factors[0]), block.levels)
        cloud(ax, jittered(x[found]), effect.partial(), GREY)
    if not ordered:
        _name_ends(ax, x, estimate, block.levels)


def random_effects(effect: Effect, ax: Axes) -> None:
    """The predicted intercept or slope of each group."""
    block, estimate = effect.block, effect.coefficients()
    assert isinstance(block, RandomBlock)
    pairs = list(zip(block.factors, block.categories, strict=True))
    slope = ":".join(str(factor.text) for factor, levels in pairs if levels is None)
    groups = [levels for _, levels in pairs if levels is not None]
    names = [
        ":".join(str(levels[j]) for levels, j in zip(groups, cell, strict=True)) or "all"
        for cell in block.cells
    ]
    describe(ax, block.label, "Group", f"Slope of {slope}" if slope else effect_label(effect))
    x = _points(ax, estimate, names, in_order=False)
    if effect.partial_residuals and not slope:
        found = block.encode(effect.data.__getitem__, False).slots[:, 0]
        cloud(ax, jittered(x[found]), effect.partial(), GREY)
    _name_ends(ax, x, estimate, names)


def coefficients(effect: Effect, ax: Axes) -> None:
    """Each coefficient, for a term that has no better picture."""
    block, estimate = effect.block, effect.coefficients()
    describe(ax, block.label, "Column", "Coefficient")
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
    in_order = block.width is None
    x = _points(ax, estimate, names, in_order)
    if not in_order:
        _name_ends(ax, x, estimate, names)
