"""Terms drawn along numbers: curves, surfaces and maps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from distglm._core.typing import Matrix, Vector
from distglm._data.levels import codes
from distglm._data.tables import numbers
from distglm._formula import Factor
from distglm.plots._canvas import (
    BLUE,
    GREY,
    colour_bar,
    date_ticks,
    describe,
    legend,
    plain,
    style,
    zero_line,
)
from distglm.plots._effects import Effect, Estimate, Values
from distglm.plots._marks import MOST_POINTS, cloud, coloured_cloud, rug, sampled
from distglm.terms._default_blocks import GAP, CurveBlock

_CURVE_POINTS, _SURFACE_POINTS = 200, 60
#: More curves than this get neither colours nor bands.
_MOST_CURVES = 8
#: A surface is blank where no row is within this share of the panel, as in mgcv.
_TOO_FAR = 0.1


@dataclass(frozen=True)
class Span:
    """A numeric factor, and the range to draw it over."""

    factor: Factor
    low: float
    high: float

    def grid(self, size: int) -> Vector:
        return np.linspace(self.low, self.high, size)


def _values(columns: Mapping[Factor, Any], size: int) -> Values:
    """Rows from arrays, and from single values that all of them share."""
    index = pd.RangeIndex(size)
    return {
        f: pd.DataFrame({f.text: v if isinstance(v, np.ndarray) else [v] * size}, index)
        for f, v in columns.items()
    }


def effect_label(effect: Effect) -> str:
    """What the vertical axis measures."""
    link = str(effect.record.family.link)
    return "Effect" if link == "identity" else f"Effect ({link} scale)"


def _line(ax: Axes, x: Vector, estimate: Estimate, position: int = 0) -> Any:
    look = style(position)
    if (ends := estimate.ends) is not None:
        ax.fill_between(x, *ends, color=look["color"], alpha=0.22, lw=0, gid="band", zorder=2)
    return ax.plot(x, estimate.values, linewidth=1.8, gid="effect", **look)[0]


def _frame(ax: Axes, effect: Effect, name: Any, column: pd.Series | None) -> None:
    describe(ax, effect.block.label, name, effect_label(effect))
    zero_line(ax)
    date_ticks(ax.xaxis, column)
    if column is not None:
        x = numbers(column)
        rug(ax, x[np.isfinite(x)])


def curve(effect: Effect, span: Span, ax: Axes) -> None:
    """The effect of one factor."""
    x, column = span.grid(_CURVE_POINTS), effect.column(span.factor)
    _frame(ax, effect, span.factor.text, column)
    _line(ax, x, effect.at(_values({span.factor: x}, len(x))))
    if effect.partial_residuals and column is not None:
        cloud(ax, numbers(column), effect.partial(), GREY)


def default_curve(effect: Effect, ax: Axes) -> None:
    """A default term of numbers in the column's own units, and the effect of a missing value."""
    block = effect.block
    assert isinstance(block, CurveBlock)
    (factor,), warp = block.factors, block.warp
    # An even grid would step over the crowded end of a skewed column.
    ranked = np.interp(np.linspace(0, 1, _CURVE_POINTS), warp.scores, warp.nodes)
    x = np.linspace(warp.low, warp.high, _CURVE_POINTS)
    x, column = np.union1d(x, np.clip(ranked, warp.low, warp.high)), effect.column(factor)
    _frame(ax, effect, factor.text, column)
    _line(ax, x, effect.at(_values({factor: x}, len(x))))
    if block.has_gap_effect:
        height = effect.at(_values({factor: np.nan}, 1)).values[0]
        legend(ax, [ax.axhline(height, linewidth=1.2, gid="missing", **style(1))], [GAP], "")
    if effect.partial_residuals and column is not None:
        seen = column.notna().to_numpy()
        cloud(ax, numbers(column)[seen], effect.partial()[seen], GREY)


def basis_curve(effect: Effect, column: pd.Series, ax: Axes) -> None:
    """The effect of an expression with several columns, such as ``poly(x, 2)``, against ``x``."""
    observed = numbers(column)
    x = np.linspace(observed.min(), observed.max(), _CURVE_POINTS)
    _frame(ax, effect, column.name, column)
    _line(ax, x, effect.at(effect.evaluate(pd.DataFrame({column.name: x}))))
    if effect.partial_residuals:
        cloud(ax, observed, effect.partial(), GREY)


def slope_curve(effect: Effect, span: Span, by: Factor, ax: Axes) -> None:
    """The coefficient of ``by`` as it varies. Partial residuals are not on its scale."""
    x = span.grid(_CURVE_POINTS)
    _frame(ax, effect, span.factor.text, effect.column(span.factor))
    ax.set_ylabel(plain(f"Coefficient of {by.text}", 40))
    _line(ax, x, effect.at(_values({span.factor: x, by: 1.0}, len(x))))


def curves(effect: Effect, span: Span, by: Factor, levels: list[Any], ax: Axes) -> None:
    """A curve for each level of ``by``, over the range of that level's rows."""
    column = effect.column(span.factor)
    few = len(levels) <= _MOST_CURVES
    _frame(ax, effect, span.factor.text, column)
    ranges = np.tile([span.low, span.high], (len(levels), 1))
    if column is not None:
        observed, found = numbers(column), codes(effect.column(by), levels)
        # The first level of an ordered category may have no curve.
        ranges = pd.Series(observed).groupby(found).agg(["min", "max"]).loc[0:].to_numpy()
    grids = np.linspace(ranges[:, 0], ranges[:, 1], _CURVE_POINTS if few else 40, axis=1)
    each = pd.Series(levels, dtype=object).repeat(grids.shape[1]).to_numpy()
    values = _values({span.factor: grids.ravel(), by: each}, grids.size)
    if few:
        whole = effect.at(values)
        handles = []
        for j, part in enumerate(np.arange(grids.size).reshape(grids.shape)):
            ends = None if whole.ends is None else whole.ends[:, part]
            handles.append(_line(ax, grids[j], Estimate(whole.values[part], ends), j))
        legend(ax, handles, levels, by.text)
    else:
        heights = effect.of(effect.encode(values)).reshape(grids.shape)
        ax.plot(grids.T, heights.T, color=BLUE, linewidth=0.8, alpha=0.5, gid="effect")
    if effect.partial_residuals and column is not None:
        partial = effect.partial()
        if few and len(partial) <= MOST_POINTS:
            for j in range(len(levels)):
                cloud(ax, observed[found == j], partial[found == j], style(j)["color"])
        else:
            cloud(ax, observed, partial, GREY)


def _far_from(points: Matrix, spans: list[Span]) -> Any:
    """Which points of a surface's grid have no row nearby."""
    empty = np.ones((_SURFACE_POINTS, _SURFACE_POINTS), dtype=bool)
    across, up = (
        np.searchsorted(span.grid(_SURFACE_POINTS)[:-1], column)
        for span, column in zip(spans, points.T, strict=True)
    )
    empty[up, across] = False
    return ndimage.distance_transform_edt(empty) > _TOO_FAR * _SURFACE_POINTS


def surface(
    effect: Effect, spans: list[Span], held: dict[Factor, Any], level: Factor | None, ax: Axes
) -> None:
    """The effect of two factors, with any others ``held``; only the rows of the held ``level``."""
    first, second = (span.factor for span in spans)
    x, y = np.meshgrid(*(span.grid(_SURFACE_POINTS) for span in spans))
    estimate = effect.at(_values({first: x.ravel(), second: y.ravel(), **held}, x.size))
    at = [f"{f.text} = {format(v, '.4g') if isinstance(v, float) else v}" for f, v in held.items()]
    describe(ax, effect.block.label, first.text, second.text, ", ".join(at))
    far = np.zeros(x.shape, dtype=bool)
    if effect.data:
        points = np.column_stack([numbers(effect.column(f)) for f in (first, second)])
        if level is not None:
            points = points[codes(effect.column(level), [held[level]]) == 0]
        points = points[np.isfinite(points).all(axis=1)]
        far, shown = _far_from(points, spans), points[sampled(len(points), 1000)]
        ax.scatter(shown[:, 0], shown[:, 1], s=2, color="black", alpha=0.35, linewidths=0, zorder=3)
    heights = np.ma.array(estimate.values.reshape(x.shape), mask=far)
    top = float(np.abs(heights).max()) or 1.0
    steps = np.asarray(MaxNLocator(12, symmetric=True).tick_values(-top, top))
    filled = ax.contourf(x, y, heights, steps, cmap="RdBu_r")
    filled.set_gid("effect")
    colour_bar(ax, filled, effect_label(effect))
    if estimate.ends is not None:
        for end, dashes in zip(estimate.ends, ("solid", "dashed"), strict=True):
            bound = np.ma.array(end.reshape(x.shape), mask=far)
            if bound.min() < 0 < bound.max():
                ax.contour(x, y, bound, [0.0], colors="black", linewidths=0.8, linestyles=dashes)
    date_ticks(ax.xaxis, effect.column(first))
    date_ticks(ax.yaxis, effect.column(second))


def distance_map(effect: Effect, ax: Axes) -> None:
    """A sample of the rows on the term's leading coordinates, coloured by their effect."""
    assert effect.table is not None
    coordinates = effect.encode(effect.data, sampled(len(effect.table), MOST_POINTS))
    assert isinstance(coordinates, np.ndarray)
    describe(ax, effect.block.label, "Coordinate 1", "Coordinate 2")
    dots = coloured_cloud(ax, coordinates[:, 0], coordinates[:, 1], effect.of(coordinates))
    colour_bar(ax, dots, effect_label(effect))
