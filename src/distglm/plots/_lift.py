"""Predictions against what happened, in bins of equal exposure and as a Lorenz curve."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from distglm._core.activity import reported
from distglm._core.typing import Data
from distglm.inference._lift import binned, gini_of, lorenz_curve, on_common_rows, paired, single
from distglm.inference._outcomes import Outcomes, outcomes_of
from distglm.plots._canvas import BLUE, GREY, RED, describe, legend, panels, style, whole_ticks

#: The tallest bar of exposure takes this share of the panel.
_BARS = 0.15
#: A Lorenz curve is drawn through about this many of its points.
_CURVE_POINTS = 1000


@reported("Plotting")
def calibration(
    model: Any,
    X: Data = None,
    y: Data = None,
    sample_weight: Data = None,
    offset: Data = None,
    *,
    exposure: Data = None,
    bins: int = 10,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Figure:
    """Observed against predicted rates, in bins of equal exposure, with intervals.

    Where an interval misses the diagonal, the predictions of that size are too high or too low.
    `distglm.inference.lift_table` gives the numbers.

    Parameters
    ----------
    model : fitted model, Classifier or CrossValidation
        More than two classes get a curve each.
    X, y, sample_weight, offset
        Held-out rows, as for ``score``. Without them the training rows are used, which flatter
        the model, and the title says so.
    exposure, bins, level
        As for `distglm.inference.lift_table`.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    found = outcomes_of(model, X, y, sample_weight, offset, exposure)
    tables = [binned(rows, bins, level) for rows in found]
    figure, (ax,) = panels(ax, 1)
    first = found[0]
    predicted, observed = f"Predicted {_quantity(first)}", f"Observed {_quantity(first)}"
    if first.family.is_binomial and not first.is_per_exposure:
        of = f" of {first.label}" if len(found) == 1 and first.label is not None else ""
        predicted, observed = f"Predicted probability{of}", f"Observed share{of}"
    describe(ax, "Calibration", predicted, observed, first.caption)
    curves = []
    for j, table in enumerate(tables):
        look, x = style(j), table["predicted"]
        _intervals(ax, x, table, look["color"])
        curves += ax.plot(x, table["observed"], marker="o", ms=4, lw=1, gid="observed", **look)
    middle = float(tables[0]["predicted"].mean())
    ax.axline((middle, middle), slope=1, color=GREY, linewidth=0.8, linestyle=":", zorder=0)
    if len(found) > 1:
        legend(ax, curves, [rows.label for rows in found])
    return figure


@reported("Plotting")
def lift(
    model: Any,
    X: Data = None,
    y: Data = None,
    sample_weight: Data = None,
    offset: Data = None,
    *,
    exposure: Data = None,
    bins: int = 10,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Figure:
    """Predicted and observed rates in bins of equal exposure, from the lowest prediction up.

    The steeper the observed rates rise, the better the model separates risks. The grey bars are
    the bins' exposures. The arguments are those of `calibration`.

    Returns
    -------
    Figure
    """
    rows = single(outcomes_of(model, X, y, sample_weight, offset, exposure))
    table = binned(rows, bins, level)
    figure, (ax,) = panels(ax, 1)
    describe(ax, "Lift", "Bin, by prediction", _quantity(rows).capitalize(), rows.caption)
    _by_bin(ax, table, {"predicted": "Predicted"})
    whole_ticks(ax.xaxis)
    if len(table) <= 20:
        ax.set_xticks(table.index)
    return figure


@reported("Plotting")
def double_lift(
    model: Any,
    other: Any,
    X: Data = None,
    y: Data = None,
    sample_weight: Data = None,
    offset: Data = None,
    *,
    names: tuple[str, str] = ("Model", "Other"),
    exposure: Data = None,
    bins: int = 10,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Figure:
    """Two models where they disagree: in bins by the ratio of their predictions.

    The better model is the one that the observed rates follow, above all in the outer bins.

    Parameters
    ----------
    model : fitted model or CrossValidation
    other : fitted model, CrossValidation, str or array of shape (m,)
        The rival, or its predictions for ``X`` on the scale of ``predict``, offset included. They
        may be a column of ``X``.
    X, y, sample_weight, offset, exposure, bins, level, ax
        As for `calibration`.
    names : (str, str), default=("Model", "Other")

    Returns
    -------
    Figure
    """
    if np.shape(names) != (2,):
        raise ValueError(f"names must be a pair, one for each model, not {names!r}.")
    arguments = X, y, sample_weight, offset, exposure
    rows, rival = paired(single(outcomes_of(model, *arguments)), other, arguments)
    table = binned(rows, bins, level, rival)
    figure, (ax,) = panels(ax, 1)
    ratio = f"{names[0]} / {names[1]}, by bin"
    describe(ax, "Double lift", ratio, _quantity(rows).capitalize(), rows.caption)
    _by_bin(ax, table, {"predicted": names[0], "other": names[1]})
    marked = table["ratio"].iloc[:: -(-len(table) // 10)]
    ax.set_xticks(marked.index, [f"{value:.2f}" for value in marked], fontsize="small")
    return figure


@reported("Plotting")
def lorenz(
    model: Any,
    X: Data = None,
    y: Data = None,
    sample_weight: Data = None,
    offset: Data = None,
    *,
    exposure: Data = None,
    ax: Axes | None = None,
) -> Figure:
    """The share of the response against the share of exposure, from the lowest predicted rate up.

    The further the curve sags below the diagonal, the better the model ranks the rows. The legend
    gives `distglm.inference.gini`, which is twice the area between the two.

    Parameters
    ----------
    model : fitted model or CrossValidation, or a dict of them
        A dict's keys name the curves, which are drawn on the rows that all the models can use.
    X, y, sample_weight, offset, exposure, ax
        As for `calibration`.

    Returns
    -------
    Figure
    """
    named = dict(model) if isinstance(model, Mapping) else {"": model}
    if not named:
        raise ValueError("There are no models to plot.")
    arguments = X, y, sample_weight, offset, exposure
    found = on_common_rows([single(outcomes_of(each, *arguments)) for each in named.values()])
    widths = [rows.exposure / rows.exposure.sum() for rows in found]
    if not all(np.allclose(each, widths[0], atol=0) for each in widths):
        # One that counts rows would get credit for knowing that long policies have more claims.
        raise ValueError(
            "The models measure exposure differently, as when only one has an offset, so their "
            "curves do not compare. Pass exposure= for all of them."
        )
    curves = [lorenz_curve(rows) for rows in found]
    figure, (ax,) = panels(ax, 1)
    shares = "Share of exposure, lowest predictions first", "Share of the response"
    describe(ax, "Lorenz curve", *shares, found[0].caption)
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, linestyle=":")
    lines, texts = [], []
    for j, (name, (across, up)) in enumerate(zip(named, curves, strict=True)):
        # Evenly along the curve's length, so that no corner is cut.
        steps = np.searchsorted(across + up, np.linspace(0, 2, _CURVE_POINTS))
        shown = np.unique(np.clip(np.r_[steps - 1, steps], 0, len(up) - 1))
        lines += ax.plot(across[shown], up[shown], gid="lorenz", **style(j))
        texts.append(f"{name}: " * (name != "") + f"Gini {gini_of(across, up):z.3f}")
    legend(ax, lines, texts, loc="upper left")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1.0))
    return figure


def _quantity(rows: Outcomes) -> str:
    return "rate" if rows.is_per_exposure else "mean"


def _intervals(ax: Axes, x: Any, table: pd.DataFrame, colour: str) -> None:
    ax.vlines(x, table["lower"], table["upper"], color=colour, lw=1, alpha=0.6, gid="intervals")


def _by_bin(ax: Axes, table: pd.DataFrame, names: dict[str, str]) -> None:
    """Observed rates with their intervals, a line for each prediction, and the exposure below."""
    x = table.index.to_numpy()
    _intervals(ax, x, table, "black")
    marks: list[Any] = [*ax.plot(x, table["observed"], "ko", ms=4, zorder=3, gid="observed")]
    for column, colour in zip(names, (BLUE, RED), strict=False):
        marks += ax.plot(x, table[column], ".-", color=colour, gid=column)
    low, high = ax.get_ylim()
    heights = _BARS * table["exposure"] / table["exposure"].max()
    along = ax.get_xaxis_transform()
    marks.append(ax.bar(x, heights, transform=along, color=GREY, alpha=0.25, gid="exposure"))
    # The room for the bars is no part of the scale, and gets no ticks.
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    ax.set_ylim(low - (high - low) * _BARS / (1 - _BARS), high)
    legend(ax, marks, ["Observed", *names.values(), "Exposure"], loc="upper left")
