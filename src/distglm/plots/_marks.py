"""Ways to draw a value for each row that stay quick and legible however many rows there are."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

from distglm._core.typing import Indices, Vector
from distglm.plots._canvas import BLUE, RED, note, plain

#: With more points than this, a cloud is shaded by its density.
MOST_POINTS = 5000
_CELLS = 120
#: Points with no more than this many in their cell are still drawn.
_LONELY = 2


def spaced(n: int, most: int) -> Indices:
    """Up to ``most`` evenly spaced positions among ``n``, both ends included."""
    return np.linspace(0, n - 1, min(n, most)).round().astype(np.intp)


def sampled(n: int, most: int) -> Indices:
    """Up to ``most`` positions, at random so as to follow no period in the rows' order."""
    return np.sort(np.random.default_rng(0).choice(n, min(n, most), replace=False))


def jittered(positions: Any) -> Vector:
    """Whole positions spread sideways, in the same way each time."""
    return np.asarray(positions + np.random.default_rng(0).uniform(-0.25, 0.25, len(positions)))


def _binned(values: Vector) -> tuple[Indices, Vector]:
    edges = np.histogram_bin_edges(values[:0], _CELLS, _padded(values))
    return np.clip(np.searchsorted(edges, values) - 1, 0, _CELLS - 1), edges


def _padded(values: Vector) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    room = 0.0 if high - low > 1e-9 * abs(high) else 0.01 * abs(high) or 0.5
    return low - room, high + room


def _dots(n: int) -> dict[str, Any]:
    return {"s": float(np.clip(400 / np.sqrt(max(n, 1)), 5, 22)), "linewidths": 0}


def _cells(x: Vector, y: Vector) -> tuple[Indices, Indices, tuple[Vector, Vector]]:
    """Each point's cell, each cell's count, and the cells' edges."""
    (across, x_edges), (up, y_edges) = _binned(x), _binned(y)
    cell = up * _CELLS + across
    return cell, np.bincount(cell, minlength=_CELLS**2), (x_edges, y_edges)


def _mesh(ax: Axes, edges: tuple[Vector, Vector], values: Any, **options: Any) -> ScalarMappable:
    mesh = ax.pcolormesh(*edges, values.reshape(_CELLS, _CELLS), rasterized=True, **options)
    mesh.sticky_edges.x.clear()
    mesh.sticky_edges.y.clear()
    return mesh


def cloud(ax: Axes, x: Vector, y: Vector, colour: str = BLUE) -> None:
    """A scatter plot; of many rows, their density on a log scale and the outlying points."""
    known = np.isfinite(x) & np.isfinite(y)
    x, y = x[known], y[known]
    dots, alpha = _dots(len(x)), 0.55
    if not len(x):
        note(ax, "Not defined for any row")
    elif len(x) > MOST_POINTS:
        cell, counts, edges = _cells(x, y)
        shades = LinearSegmentedColormap.from_list("density", ["white", colour])
        crowded, top = np.ma.masked_less_equal(counts, _LONELY), max(counts.max(), 10)
        _mesh(ax, edges, crowded, cmap=shades, norm=LogNorm(top**-0.25, top))
        lonely = counts[cell] <= _LONELY
        x, y, alpha = x[lonely], y[lonely], 0.3
    ax.scatter(x, y, color=colour, alpha=alpha, rasterized=len(x) > 1000, **dots)


def coloured_cloud(ax: Axes, x: Vector, y: Vector, values: Vector) -> ScalarMappable:
    """A scatter plot coloured by ``values``; of many rows, by their mean in each cell."""
    if len(x) <= MOST_POINTS:
        return ax.scatter(x, y, c=values, cmap="viridis", **_dots(len(x) // 2))
    cell, counts, edges = _cells(x, y)
    means = np.bincount(cell, values, len(counts)) / np.ma.masked_equal(counts, 0)
    # Cells of one or two rows would otherwise use up the range of colours.
    return _mesh(ax, edges, means, cmap="viridis", norm=Normalize(*_bulk(means.compressed())))


def _bulk(values: Vector) -> tuple[float, float]:
    low, high = np.quantile(values, [0.02, 0.98])
    return (low, high) if low < high else _padded(values)


def trend(ax: Axes, x: Vector, y: Vector, floor: float = -np.inf) -> Line2D | None:
    """A local linear smooth, fitted to the means of a few hundred groups of neighbouring points."""
    known = np.isfinite(x) & np.isfinite(y)
    x, y = x[known], y[known]
    if len(x) < 10 or np.ptp(x) <= 1e-9 * np.abs(x).max():
        return None
    # Cut by value, with a group for the points on each cut, so that ties are never split.
    cuts = np.unique(np.quantile(x, np.linspace(0, 1, 201)[1:-1]))
    group = np.searchsorted(cuts, x, "left") + np.searchsorted(cuts, x, "right")
    sizes = np.bincount(group)
    at, means = (np.bincount(group, v)[sizes > 0] / sizes[sizes > 0] for v in (x, y))
    gaps = (at - at[:, None]) / np.ptp(at)
    reach = np.quantile(np.abs(gaps), 0.6 if len(x) <= MOST_POINTS else 0.25, axis=1)
    weights = sizes[sizes > 0] * np.clip(1 - np.abs(gaps / reach[:, None]) ** 3, 0, None) ** 3
    weights /= weights.sum(axis=1, keepdims=True)
    centres = (weights * gaps).sum(axis=1)
    gaps -= centres[:, None]
    slopes = (weights * gaps) @ means / ((weights * gaps**2).sum(axis=1) + 1e-12)
    heights = np.maximum(weights @ means - slopes * centres, floor)
    return ax.plot(at, heights, color=RED, linewidth=1.5, gid="trend")[0]


def rug(ax: Axes, x: Vector) -> None:
    """Ticks where the data lie: evenly spaced quantiles if they are many."""
    ticks = np.unique(np.sort(x)[spaced(len(x), 400)])
    along = ax.get_xaxis_transform()
    ax.vlines(ticks, 0, 0.025, transform=along, color="black", linewidth=0.5, alpha=0.5, gid="rug")


def label_extremes(ax: Axes, x: Vector, y: Vector, size: Vector, names: Any, number: int) -> None:
    """Name the ``number`` points of largest ``size``. Call it last: it needs the axes' limits."""
    known = np.flatnonzero(np.isfinite(x) & np.isfinite(y) & np.isfinite(size))
    if not (number := min(number, len(known))):
        return
    largest = known[np.argpartition(-size[known], number - 1)[:number]]
    ax.autoscale_view()
    points, taken = 72 / ax.figure.dpi, list[Bbox]()
    for row in largest[np.argsort(-size[largest], kind="stable")]:
        text, spot = plain(names[row], 18), ax.transData.transform((x[row], y[row]))
        # Labels lean towards the middle, and move on until they are clear of earlier ones.
        side, up = np.where(spot > ax.bbox.get_points().mean(axis=0), -1, 1)
        for step in range(2 * number):
            offset = np.array([5.0 * side, 12.0 * step * up])
            left, bottom = spot * points + offset
            box = Bbox([[left, bottom], [left + side * 5.5 * len(text), bottom + 10]])
            if not box.count_overlaps(taken):
                break
        # The layout may yet shrink the panel, so leave some room.
        taken.append(Bbox(np.sort(box.get_points(), axis=0)).padded(6, 1))
        label = ax.annotate(
            text,
            (x[row], y[row]),
            tuple(offset),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
            fontsize=8,
            bbox={"facecolor": "white", "alpha": 0.6, "linewidth": 0, "pad": 0.5},
            arrowprops={"arrowstyle": "-", "linewidth": 0.4, "shrinkA": 0} if step else None,
        )
        label.set_in_layout(False)
