"""Terms drawn along numbers: curves, surfaces and maps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from distglm._core.typing import Indices, Matrix, Vector
from distglm._data.levels import codes
from distglm._data.tables import numbers
from distglm._formula import Factor
from distglm.plots._canvas import BLUE, GREY, colour_bar, date_ticks, legend, style
from distglm.plots._effects import Effect, Estimate, Values
from distglm.plots._marks import MOST_POINTS, cloud, coloured_cloud, rug, sampled
from distglm.plots._term_frame import (
    FLATTENING,
    Support,
    bars_along,
    caption,
    explain,
    limit_height,
    neutral_line,
    title,
)
from distglm.terms._default_blocks import GAP, CurveBlock

_CURVE_POINTS, _SURFACE_POINTS = 200, 60
#: More curves than this get neither colours nor bands.
_MOST_CURVES = 8
#: A surface is blank where no row is within this share of the panel, as in mgcv.
_TOO_FAR = 0.1
#: If a surface's colours are cut off, they still cover this share of the rows.
_COLOURED_SHARE = 0.99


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


def _line(ax: Axes, x: Vector, estimate: Estimate, position: int = 0) -> Any:
    look = style(position)
    if (ends := estimate.ends) is not None:
        ax.fill_between(x, *ends, color=look["color"], alpha=0.22, lw=0, gid="band", zorder=2)
    return ax.plot(x, estimate.values, linewidth=1.8, gid="effect", **look)[0]


def _frame(ax: Axes, effect: Effect, name: Any, column: pd.Series | None, by: Any = None) -> None:
    """All but the curve, which is the coefficient of ``by`` if that is given."""
    if by is None:
        title(ax, effect, name, effect.label)
        explain(ax, effect)
    else:
        title(ax, effect, name, effect.slope_label(f"Coefficient of {by}", by))
    neutral_line(ax, effect.neutral if by is None else effect.is_relative)
    if column is not None and effect.scale is not None:
        bars_along(ax, effect, numbers(column))
    elif column is not None:
        x = numbers(column)
        rug(ax, x[np.isfinite(x)])
    date_ticks(ax.xaxis, column)


def _support(
    effect: Effect, grid: Vector, column: pd.Series | None, rows: Any = slice(None)
) -> Support | None:
    if column is None or effect.exposure is None:
        return None
    return Support.along(grid, numbers(column)[rows], effect.exposure.amounts[rows])


def _single(
    ax: Axes, effect: Effect, x: Vector, estimate: Estimate, column: pd.Series | None
) -> list[float]:
    """Draw one curve and any partial residuals, and return the heights that must stay in view."""
    _line(ax, x, estimate)
    if not effect.partial_residuals or column is None:
        return [effect.neutral]
    seen = column.notna().to_numpy()
    partial = effect.partial[seen]
    cloud(ax, numbers(column)[seen], partial, GREY)
    return [effect.neutral, partial.min(), partial.max()]


def curve(effect: Effect, span: Span, ax: Axes) -> None:
    """The effect of one factor."""
    x, column = span.grid(_CURVE_POINTS), effect.column(span.factor)
    estimate = effect.at(_values({span.factor: x}, len(x)))
    _frame(ax, effect, span.factor.text, column)
    in_view = _single(ax, effect, x, estimate, column)
    limit_height(ax, [(estimate, _support(effect, x, column))], in_view)


def default_curve(effect: Effect, ax: Axes) -> None:
    """A default term of numbers in the column's own units, and the effect of a missing value."""
    block = effect.block
    assert isinstance(block, CurveBlock)
    (factor,), warp = block.factors, block.warp
    # An even grid would step over the crowded end of a skewed column.
    ranked = np.interp(np.linspace(0, 1, _CURVE_POINTS), warp.scores, warp.nodes)
    x = np.linspace(warp.low, warp.high, _CURVE_POINTS)
    x, column = np.union1d(x, np.clip(ranked, warp.low, warp.high)), effect.column(factor)
    estimate = effect.at(_values({factor: x}, len(x)))
    _frame(ax, effect, factor.text, column)
    in_view = _single(ax, effect, x, estimate, column)
    if block.has_gap_effect:
        height = effect.at(_values({factor: np.nan}, 1)).values[0]
        legend(ax, [ax.axhline(height, linewidth=1.2, gid="missing", **style(1))], [GAP], "")
        in_view.append(height)
    limit_height(ax, [(estimate, _support(effect, x, column))], in_view)


def basis_curve(effect: Effect, column: pd.Series, ax: Axes) -> None:
    """The effect of an expression with several columns, such as ``poly(x, 2)``, against ``x``."""
    observed = numbers(column)
    x = np.linspace(observed.min(), observed.max(), _CURVE_POINTS)
    estimate = effect.at(effect.evaluate(pd.DataFrame({column.name: x})))
    _frame(ax, effect, column.name, column)
    in_view = _single(ax, effect, x, estimate, column)
    limit_height(ax, [(estimate, _support(effect, x, column))], in_view)


def slope_curve(effect: Effect, span: Span, by: Factor, ax: Axes) -> None:
    """The coefficient of ``by`` as it varies. Partial residuals are not on its scale."""
    x, column = span.grid(_CURVE_POINTS), effect.column(span.factor)
    estimate = effect.slopes(_values({span.factor: x, by: 1.0}, len(x)))
    _frame(ax, effect, span.factor.text, column, by.text)
    _line(ax, x, estimate)
    limit_height(ax, [(estimate, _support(effect, x, column))], [effect.is_relative])


def curves(effect: Effect, span: Span, by: Factor, levels: list[Any], ax: Axes) -> None:
    """A curve for each level of ``by``, over the range of that level's rows."""
    column = effect.column(span.factor)
    few = len(levels) <= _MOST_CURVES
    _frame(ax, effect, span.factor.text, column)
    ranges, found = np.tile([span.low, span.high], (len(levels), 1)), np.empty(0, np.intp)
    if column is not None:
        observed, found = numbers(column), codes(effect.column(by), levels)
        # The first level of an ordered category may have no curve.
        ranges = pd.Series(observed).groupby(found).agg(["min", "max"]).loc[0:].to_numpy()
    grids = np.linspace(ranges[:, 0], ranges[:, 1], _CURVE_POINTS if few else 40, axis=1)
    each = pd.Series(levels, dtype=object).repeat(grids.shape[1]).to_numpy()
    values = _values({span.factor: grids.ravel(), by: each}, grids.size)
    whole = effect.at(values) if few else Estimate(effect.of(effect.encode(values)), None)
    if few:
        parts = [whole.take(part) for part in np.arange(grids.size).reshape(grids.shape)]
        handles = [_line(ax, grids[j], part, j) for j, part in enumerate(parts)]
        legend(ax, handles, levels, by.text)
        drawn = [(p, _support(effect, grids[j], column, found == j)) for j, p in enumerate(parts)]
    else:
        heights = whole.values.reshape(grids.shape)
        ax.plot(grids.T, heights.T, color=BLUE, linewidth=0.8, alpha=0.5, gid="effect")
        order = np.argsort(grids.ravel())
        drawn = [(whole.take(order), _support(effect, grids.ravel()[order], column))]
    in_view = [effect.neutral]
    if effect.partial_residuals and column is not None:
        partial = effect.partial
        in_view += [partial.min(), partial.max()]
        if few and len(partial) <= MOST_POINTS:
            for j in range(len(levels)):
                cloud(ax, observed[found == j], partial[found == j], style(j)["color"])
        else:
            cloud(ax, observed, partial, GREY)
    limit_height(ax, drawn, in_view)


def _cells(points: Matrix, spans: list[Span]) -> tuple[Indices, Indices]:
    """The row and column of a surface's grid at which each point lies."""
    across, up = (
        np.searchsorted(span.grid(_SURFACE_POINTS)[:-1], column)
        for span, column in zip(spans, points.T, strict=True)
    )
    return up, across


def _far_from(cells: tuple[Indices, Indices]) -> Any:
    """Which points of a surface's grid have no row nearby."""
    empty = np.ones((_SURFACE_POINTS, _SURFACE_POINTS), dtype=bool)
    empty[cells] = False
    return ndimage.distance_transform_edt(empty) > _TOO_FAR * _SURFACE_POINTS


def _fill(ax: Axes, effect: Effect, x: Matrix, y: Matrix, heights: Any, at_rows: Vector) -> None:
    """Colours that diverge from no effect, over a range that a few outlying rows do not set."""
    departures, usual = heights - effect.neutral, np.abs(at_rows - effect.neutral)
    top = float(np.abs(departures).max()) or 1.0
    reach = float(np.quantile(usual, _COLOURED_SHARE, method="lower")) if len(usual) else top
    if is_cut := top > FLATTENING * reach > 0:
        caption(ax, "Colours cut off where the rows are few")
        top = reach
    ends = effect.neutral + np.array([-top, top])
    if effect.scale is not None and departures.min() < departures.max():
        # Symmetric steps would reach negative relativities, or probabilities above one.
        ends = np.clip(ends, heights.min(), heights.max())
    steps = np.asarray(MaxNLocator(12, symmetric=effect.scale is None).tick_values(*ends))
    norm = CenteredNorm(effect.neutral, np.abs(steps - effect.neutral).max())
    extend = "both" if is_cut else "neither"
    filled = ax.contourf(x, y, heights, steps, cmap="RdBu_r", norm=norm, extend=extend)
    filled.set_gid("effect")
    colour_bar(ax, filled, effect.label)


def surface(
    effect: Effect, spans: list[Span], held: dict[Factor, Any], level: Factor | None, ax: Axes
) -> None:
    """The effect of two factors, with any others ``held``; only the rows of the held ``level``."""
    first, second = (span.factor for span in spans)
    x, y = np.meshgrid(*(span.grid(_SURFACE_POINTS) for span in spans))
    estimate = effect.at(_values({first: x.ravel(), second: y.ravel(), **held}, x.size))
    at = [f"{f.text} = {format(v, '.4g') if isinstance(v, float) else v}" for f, v in held.items()]
    title(ax, effect, first.text, second.text, ", ".join(at))
    explain(ax, effect)
    heights = estimate.values.reshape(x.shape)
    far, at_rows = np.zeros(x.shape, dtype=bool), np.empty(0)
    if effect.data:
        points = np.column_stack([numbers(effect.column(f)) for f in (first, second)])
        if level is not None:
            points = points[codes(effect.column(level), [held[level]]) == 0]
        points = points[np.isfinite(points).all(axis=1)]
        cells, shown = _cells(points, spans), points[sampled(len(points), 1000)]
        far, at_rows = _far_from(cells), heights[cells]
        ax.scatter(shown[:, 0], shown[:, 1], s=2, color="black", alpha=0.35, linewidths=0, zorder=3)
    _fill(ax, effect, x, y, np.ma.array(heights, mask=far), at_rows)
    if estimate.ends is not None:
        for end, dashes in zip(estimate.ends, ("solid", "dashed"), strict=True):
            bound = np.ma.array(end.reshape(x.shape) - effect.neutral, mask=far)
            if bound.min() < 0 < bound.max():
                ax.contour(x, y, bound, [0.0], colors="black", linewidths=0.8, linestyles=dashes)
    date_ticks(ax.xaxis, effect.column(first))
    date_ticks(ax.yaxis, effect.column(second))


def distance_map(effect: Effect, ax: Axes) -> None:
    """A sample of the rows on the term's leading coordinates, coloured by their effect."""
    assert effect.table is not None
    coordinates = effect.encode(effect.data, sampled(len(effect.table), MOST_POINTS))
    assert isinstance(coordinates, np.ndarray)
    title(ax, effect, "Coordinate 1", "Coordinate 2")
    explain(ax, effect)
    dots = coloured_cloud(ax, coordinates[:, 0], coordinates[:, 1], effect.of(coordinates))
    colour_bar(ax, dots, effect.label)
