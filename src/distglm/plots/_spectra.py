"""Curves and their derivatives, as in Figure 2 of Boj et al. (2016)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from sklearn.base import clone

from distglm._core.activity import reported
from distglm._core.arguments import integer
from distglm._core.typing import Data, Indices, Matrix
from distglm._data.levels import codes, levels_of
from distglm._data.tables import as_table, kind_of, numbers
from distglm._inputs.response import RowIndex
from distglm.metrics import Functional
from distglm.plots._canvas import (
    BLUE,
    COLOURS,
    GREY,
    Panels,
    colour_bar,
    describe,
    legend,
    paint,
    plain,
    style,
)
from distglm.plots._marks import sampled
from distglm.plots._wavelengths import Wavelengths, wavelengths_of

#: More curves than this only blacken the page, so a random sample is drawn.
_MOST_CURVES = 500
#: Each colour with each kind of dashes.
_MOST_CLASSES = 4 * len(COLOURS)
_TITLES = ("Curves", "First derivative", "Second derivative", "Third derivative")


@dataclass(frozen=True)
class _Colouring:
    """Each curve's number; or its position among ``levels``, which is negative if it has none."""

    values: np.ndarray
    levels: list[object] | None
    name: str


@reported("Plotting")
def curves(
    X: Data,
    by: Data = None,
    *,
    metric: Functional | None = None,
    derivatives: int | Sequence[int] = (0, 1, 2),
    axes: Panels | None = None,
) -> Figure:
    """Curves, such as spectra, and their derivatives, coloured by a class or a number.

    The curves are drawn as measured. The derivatives are those of the splines that
    `distglm.metrics.Functional` fits and compares, so the plot helps to choose its arguments. Of
    more than 500 curves a random sample is drawn, and the titles say so.

    Parameters
    ----------
    X : data frame or array of shape (n, p)
        A curve in each row.
    by : array of shape (n,), optional
        Text, categories, booleans and 0/1 get a colour for each class; other numbers a colour
        scale. A curve whose value is missing is grey.
    metric : Functional, optional
        Its ``n_basis`` and ``grid`` are used; by default those of ``Functional()``.
    derivatives : int or sequence of int, default=(0, 1, 2)
        A panel for each, from 0 to 3.
    axes : Axes or sequence of Axes, optional
        One for each panel.

    Returns
    -------
    Figure
    """
    if not isinstance(metric := Functional() if metric is None else metric, Functional):
        raise ValueError(f"metric must be a dg.metrics.Functional, not {metric!r}.")
    listed = derivatives if isinstance(derivatives, Sequence | np.ndarray) else [derivatives]
    if not (orders := [integer("Each of derivatives", each, 0, 3) for each in listed]):
        raise ValueError("derivatives must have at least one of 0, 1, 2 and 3.")
    table = as_table(X)
    # A sample in random order, so that no class is always drawn on top.
    rows = np.random.default_rng(0).permutation(sampled(len(table), _MOST_CURVES))
    colouring = None if by is None else _colouring(RowIndex(table.index), by, rows)
    subtitle = f"{len(rows):,} of {len(table):,}, at random" if len(rows) < len(table) else ""
    drawings = []
    for j, order in enumerate(orders):
        values, along, unit = _derivative(table.iloc[rows], metric, order)
        text = (_TITLES[order], along.title, unit, subtitle)
        drawings.append(partial(_draw, values, along, colouring, text, j == len(orders) - 1))
    return paint(drawings, axes)


def _derivative(
    table: pd.DataFrame, metric: Functional, order: int
) -> tuple[Matrix, Wavelengths, str]:
    """The curves' derivatives (n, p), their axis, and the vertical axis's label."""
    fitted = clone(metric).set_params(derivative=order).fit(table)
    along = wavelengths_of(fitted, list(table.columns))
    assert along is not None
    if not order:
        return np.column_stack([numbers(column) for _, column in table.items()]), along, "Value"
    is_own_axis = np.allclose(along.positions, fitted.positions())
    label = "Derivative" if is_own_axis else "Derivative by column"
    # The metric counts columns with text for names from the left, even if their numbers fall.
    direction = np.sign(np.cov(along.positions, fitted.positions())[0, 1]) or 1.0
    return direction**order * fitted.training.points @ fitted.to_derivative(), along, label


def _colouring(everyone: RowIndex, by: Data, rows: Indices) -> _Colouring:
    if (table := everyone.table("by", by)).shape[1] != 1:
        raise ValueError(f"by needs one value for each curve, not shape {table.shape}.")
    column, name = table.iloc[:, 0], getattr(by, "name", None)
    name = "" if name is None else str(name)
    if kind_of(column) == "numeric" and not column.dropna().isin([0, 1]).all():
        return _Colouring(numbers(column)[rows], None, name)
    if len(levels := levels_of(column)) > _MOST_CLASSES:
        raise ValueError(
            f"by has {len(levels):,} classes, but only {_MOST_CLASSES} can be told apart."
        )
    return _Colouring(codes(column, levels)[rows], levels, name)


def _draw(
    values: Matrix,
    along: Wavelengths,
    colouring: _Colouring | None,
    text: tuple[str, str, str, str],
    has_key: bool,
    ax: Axes,
) -> None:
    describe(ax, *text)
    x, heights = along.with_gaps(values.T)
    points = [np.column_stack([x, height]) for height in heights.T]
    lines = LineCollection(points, linewidths=0.6, alpha=0.7, gid="curves")
    ax.add_collection(lines)
    ax.autoscale_view()
    if colouring is None:
        lines.set_color(BLUE)
    elif colouring.levels is None:
        lines.set_array(np.ma.masked_invalid(colouring.values))
        lines.set_cmap(colormaps["viridis"].with_extremes(bad=GREY))
        if has_key:
            colour_bar(ax, lines, plain(colouring.name))
    else:
        unknown: dict[str, Any] = {"color": GREY, "linestyle": "-"}
        styles = [style(code) if code >= 0 else unknown for code in colouring.values]
        lines.set_color([each["color"] for each in styles])
        lines.set_linestyle([each["linestyle"] for each in styles])
        if has_key:
            handles = [Line2D([], [], **style(j)) for j in range(len(colouring.levels))]
            legend(ax, handles, colouring.levels, colouring.name)
