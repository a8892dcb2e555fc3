"""Limits that a few extreme values cannot stretch, and marks for what lies beyond them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from distglm._core.messages import count
from distglm._core.typing import Mask, Vector
from distglm.plots._canvas import RED, remark

#: Fewer points than this have no bulk to tell an extreme one from.
_FEWEST = 12
#: At each end so many points may be left off, or this share of them if that is more.
_FEW, USUAL_SHARE = 5, 0.002
#: A point is left off if it is more than so many times the range of the rest away from them. The
#: extremes of a normal or an exponential sample stay on.
_FAR = 1.5
#: The room around the points that are shown, as a share of their range.
_MARGIN = 0.06
#: Outside these sizes a tick's number is long, and an axis has at most so many steps.
_SHORT, _FEWER_TICKS = (0.02, 1e4), 5
_WAYS = {"<": "left to", ">": "right to", "v": "down to", "^": "up to"}


def _limits(values: Vector, share: float) -> tuple[float, float] | None:
    """Room for all but the far values; None if there are none."""
    ordered = np.sort(values[np.isfinite(values)])
    if (n := len(ordered)) < _FEWEST:
        return None
    spared = min(-(-n // 20), max(_FEW, int(share * n)))
    low, high = ordered[spared], ordered[-1 - spared]
    reach = _FAR * (high - low)
    near = ordered[(low - reach <= ordered) & (ordered <= high + reach)]
    if len(near) == n or high - low <= 1e-9 * abs(high):
        return None
    room = _MARGIN * (near[-1] - near[0])
    return float(near[0] - room), float(near[-1] + room)


@dataclass(frozen=True)
class Frame:
    """Where a scatter plot's points appear: those beyond its limits are held on its edge."""

    x: Vector
    y: Vector
    is_off: Mask

    @classmethod
    def around(
        cls, ax: Axes, x: Vector, y: Vector, limits_x: bool = True, share: float = USUAL_SHARE
    ) -> Self:
        """Limit each axis that a few points would stretch, and mark and count those points.

        ``share`` is the most that may be left off at each end of the vertical axis.
        """
        held, is_off = [x, y], np.zeros(len(x), dtype=bool)
        is_known = np.isfinite(x) & np.isfinite(y)
        marks = []
        for j, (values, shapes) in enumerate([(x, "<>"), (y, "v^")]):
            ends = _limits(values[is_known], share if j else USUAL_SHARE)
            if ends is not None and (j or limits_x):
                ax.set(**{"ylim" if j else "xlim": ends})
                held[j] = np.clip(values, *ends)
                for beyond, shape in zip((values < ends[0], values > ends[1]), shapes, strict=True):
                    marks.append((beyond & is_known & ~is_off, shape, values))
                    is_off = is_off | marks[-1][0]
        if limits_x:
            roomy_ticks(ax, held[0][is_known])
        farthest = []
        for which, shape, values in marks:
            if which.any():
                mark_edge(ax, held[0][which], held[1][which], shape)
                extreme = values[which].min() if shape in "<v" else values[which].max()
                farthest.append(f"{_WAYS[shape]} {short(extreme)}")
        if farthest:
            remark(ax, f"{count(int(is_off.sum()), 'row')} off the plot: {', '.join(farthest)}")
        return cls(held[0], held[1], is_off)


def roomy_ticks(ax: Axes, x: Vector) -> None:
    """Fewer ticks along the foot if their numbers are long, or they would run together."""
    largest, locator = np.abs(x).max(initial=0.0), ax.xaxis.get_major_locator()
    if isinstance(locator, MaxNLocator) and not _SHORT[0] <= largest < _SHORT[1]:
        locator.set_params(nbins=_FEWER_TICKS)


def mark_edge(ax: Axes, x: Vector, y: Vector, shape: str, colour: str = RED) -> None:
    """Triangles on the edge, which point to where their points are."""
    (marks,) = ax.plot(x, y, shape, color=colour, markersize=5, clip_on=False, gid="off")
    marks.set_in_layout(False)


def short(value: float) -> str:
    """Three significant digits, with an exponent only for extreme sizes."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 1e3 <= abs(rounded) < 1e9 else f"{rounded:g}"
