"""What surrounds a term in its panel: captions, bars of exposure, and the vertical limits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from distglm._core.typing import Indices, Mask, Vector
from distglm.plots._canvas import BLUE, GREY, describe, plain
from distglm.plots._effects import Effect, Estimate

_BAR_COLOUR, _CAPTION_COLOUR = "#E3E3E3", "#595959"
#: The tallest bar takes this share of the panel's height.
_BAR_HEIGHT = 0.3
#: Whole numbers over a range up to this, such as ages, get a bar each; other numbers get bins.
_MOST_WHOLE, _BINS = 100, 30
#: More levels than this have bars that touch.
_MOST_SEPARATE = 60
#: The size of a caption's text, and the height of its lines, in points.
_CAPTION_SIZE, _CAPTION_LINE = 8, 10

#: A sparse tail holds this share of the exposure. In small data it is three rows, up to a tenth.
_TAIL, _TAIL_ROWS, _LONGEST_TAIL = 0.025, 3, 0.1
#: An effect that rests on no more rows than this need not be in view at all.
_FEW_ROWS = 10
#: A band flares where it is this many times as wide as at the median row; or, if the rows are
#: not known, as at the median point of the panel.
_FLARE, _FLARE_WITHOUT_ROWS = 10.0, 3.0
#: A panel is cut only if it would be this many times as tall as its well-supported part.
FLATTENING = 3.0
#: A cut panel goes on beyond that part, by this share of its height at either end.
_ROOM = 0.3


def title(ax: Axes, effect: Effect, x: Any, y: str, held: str = "") -> None:
    """The term's name and the axes' labels."""
    describe(ax, effect.block.label, x, y, held)
    if effect.class_caption:
        caption(ax, effect.class_caption)


def caption(ax: Axes, text: str) -> None:
    """Add a line of small text between the title and the panel."""
    earlier = [each for each in ax.texts if each.get_gid() == "caption"]
    lines = [*(earlier[0].get_text().split("\n") if earlier else ()), plain(text, 60)]
    if earlier:
        earlier[0].set_text("\n".join(lines))
    else:
        place = {"xycoords": "axes fraction", "textcoords": "offset points", "va": "bottom"}
        look = {"fontsize": _CAPTION_SIZE, "color": _CAPTION_COLOUR, "gid": "caption"}
        ax.annotate(lines[0], (0, 1), (0, 3), **place, **look)  # type: ignore[arg-type]
    pad = 6 + _CAPTION_LINE * len(lines)
    ax.set_title(ax.get_title("left"), loc="left", pad=pad, fontsize="medium", fontweight="bold")


def explain(ax: Axes, effect: Effect) -> None:
    """Say what the heights are measured against."""
    for line in effect.captions:
        caption(ax, line)


def neutral_line(ax: Axes, height: float) -> None:
    """The height at which the term has no effect."""
    ax.axhline(height, color=GREY, linewidth=0.8, linestyle=":")


def _bar_panel(ax: Axes, name: str) -> Axes:
    """A strip along the foot of the panel, behind all else, with its own scale on the right."""
    strip = ax.inset_axes((0.0, 0.0, 1.0, _BAR_HEIGHT), sharex=ax, zorder=0)
    strip.set(gid="exposure", facecolor="none")
    strip.xaxis.set_visible(False)
    strip.spines[["left", "top", "bottom"]].set_visible(False)
    strip.spines["right"].set_color(GREY)
    strip.yaxis.set(label_position="right", ticks_position="right")
    strip.yaxis.set_major_locator(MaxNLocator(3))
    strip.yaxis.set_major_formatter(
        lambda value, _: EngFormatter(sep="")(value) if value >= 1000 else f"{value:g}"
    )
    strip.tick_params(colors=_CAPTION_COLOUR, labelsize=_CAPTION_SIZE, length=2)
    strip.set_ylabel(plain(name), color=_CAPTION_COLOUR, fontsize=_CAPTION_SIZE)
    strip.grid(False)
    return strip


def _edges(x: Vector) -> Vector:
    low, high = x.min(), x.max()
    if (x == np.round(x)).all():
        # Bins of a whole width, or some would hold one more of the possible values than others.
        width = 1 if high - low <= _MOST_WHOLE else np.ceil((high - low + 1) / _BINS)
        return np.arange(low - 0.5, high + width, width)
    return np.histogram_bin_edges(x, min(_BINS, int(np.ceil(np.sqrt(len(x))))))


def bars_along(ax: Axes, effect: Effect, x: Vector) -> None:
    """The exposure in bins of a number, which each training row has in ``x``."""
    assert effect.exposure is not None
    known = np.isfinite(x)
    totals, edges = np.histogram(x[known], _edges(x[known]), weights=effect.exposure.amounts[known])
    strip = _bar_panel(ax, effect.exposure.name)
    strip.stairs(totals, edges, fill=True, color=_BAR_COLOUR).sticky_edges.x.clear()


def bars_by_level(ax: Axes, effect: Effect, x: Indices) -> None:
    """The exposure of each level, which is drawn at ``x``."""
    assert effect.exposure is not None
    assert effect.level_exposure is not None
    totals, strip = effect.level_exposure[np.argsort(x)], _bar_panel(ax, effect.exposure.name)
    if len(x) <= _MOST_SEPARATE:
        strip.bar(np.arange(len(x)), totals, 0.7, color=_BAR_COLOUR)
    else:
        # So many intervals would hide whatever is behind them.
        strip.set_zorder(3)
        strip.stairs(totals, np.arange(len(x) + 1) - 0.5, fill=True, color=GREY, alpha=0.3)


@dataclass(frozen=True)
class Support:
    """How much data lie behind each point that is drawn."""

    #: The exposure at or near each point.
    amounts: Vector
    #: The points outside the sparse tails; and those that rest on more than a few rows.
    common: Mask
    supported: Mask

    @classmethod
    def along(cls, grid: Vector, x: Vector, amounts: Vector) -> "Support":
        """Of an ascending ``grid``, from the rows' values ``x`` and their exposure."""
        known = np.isfinite(x)
        nearest = np.searchsorted((grid[1:] + grid[:-1]) / 2, x[known])
        totals = np.asarray(np.bincount(nearest, amounts[known], len(grid)), np.float64)
        outwards = np.minimum(totals.cumsum(), totals[::-1].cumsum()[::-1]) / totals.sum()
        tail = _tail(n := int(known.sum()))
        return cls(totals, outwards > tail, outwards > min(tail, _FEW_ROWS / n))

    @classmethod
    def of_levels(cls, totals: Vector, n_rows: Indices) -> "Support":
        """The sparse levels are the rarest, which together hold as much as a curve's two tails."""
        ascending = np.sort(totals)
        as_rare = ascending.cumsum()[np.searchsorted(ascending, totals, "right") - 1]
        common = as_rare > 2 * _tail(int(n_rows.sum())) * totals.sum()
        return cls(totals, common, common | (n_rows > _FEW_ROWS))


def _tail(n: int) -> float:
    return float(np.clip(_TAIL_ROWS / n, _TAIL, _LONGEST_TAIL))


def _well_supported(estimate: Estimate, support: Support | None) -> Vector:
    """The heights that have to be in view.

    They are the whole band where rows are common and it does not flare; and, wherever more than
    a few rows lie, enough of it to show an effect that the data establish.
    """
    lower, upper = (estimate.values, estimate.values) if estimate.ends is None else estimate.ends
    widths, flare = upper - lower, _FLARE
    if support is None:
        everywhere, flare = np.ones(len(widths), dtype=bool), _FLARE_WITHOUT_ROWS
        support = Support(np.ones(len(widths)), everywhere, everywhere)
    common = support.common
    # A base level has an interval of no width, which says nothing of the others'.
    if (counted := (widths > 0) & (support.amounts > 0)).any():
        usual = np.quantile(
            widths[counted], 0.5, weights=support.amounts[counted], method="inverted_cdf"
        )
        common = common & (widths <= flare * usual)
    highest, lowest = lower[support.supported].max(), upper[support.supported].min()
    established = [lowest, highest] if lowest <= highest else []
    return np.concatenate([lower[common], upper[common], established])


def limit_height(
    ax: Axes, drawn: Sequence[tuple[Estimate, Support | None]], also: Sequence[float]
) -> None:
    """Keep sparse data from setting the vertical range, and say so if that cuts anything off.

    The heights in ``also`` stay in view. Call it once all is drawn.
    """
    needed = np.concatenate([*(_well_supported(*each) for each in drawn), also])
    whole = np.concatenate([np.ravel(e.values if e.ends is None else e.ends) for e, _ in drawn])
    needed, whole = needed[np.isfinite(needed)], np.r_[whole, needed]
    low, high = needed.min(), needed.max()
    if low == high or (np.isfinite(whole).all() and np.ptp(whole) <= FLATTENING * (high - low)):
        return
    room, margin = _ROOM * (high - low), ax.margins()[1] * (high - low)  # type: ignore[index]
    ax.set_ylim(max(low - room, whole.min() - margin), min(high + room, whole.max() + margin))
    caption(ax, "Cut off where the data say little")


def mark_outside(ax: Axes, x: Indices, values: Vector) -> None:
    """Arrowheads at the panel's edge for the points beyond it."""
    low, high = ax.get_ylim()
    for outside, edge, marker in ((values < low, low, "v"), (values > high, high, "^")):
        if outside.any():
            heights = np.full(outside.sum(), edge)
            ax.plot(x[outside], heights, marker, color=BLUE, ms=5, clip_on=False, gid="outside")
