"""What an ordination plot holds: the sites, and arrows for the fit and for species."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from distglm._core.typing import Data, Matrix, Vector
from distglm.inference._principal import Principal
from distglm.inference._sites import Sites
from distglm.inference._species import correlations, species_table
from distglm.plots._canvas import RED, colour_bar, legend, plain, style
from distglm.plots._marks import MOST_POINTS, coloured_cloud, sampled

_SPECIES_COLOUR = "#404040"
#: The room that a character and a line of an arrow's label take, in points.
_LETTER, _LINE = 5.2, 10.0
#: The panel reaches this many times as far as the arrows, across and up, to hold their names.
_ROOM = (1.8, 1.2)


def axis_name(principal: Principal, j: int) -> str:
    """With its share of the variability."""
    imaginary = ", negative eigenvalue" if principal.eigenvalues[j] < 0 else ""
    return f"Axis {j + 1} ({100 * principal.shares[j]:.1f} %{imaginary})"


def _arrows(principal: Principal, pair: list[int], columns: Matrix) -> Matrix:
    """For each column (n, m), the way it rises fastest in the plane, (m, 2).

    That is the direction of its regression on the two coordinates. The length is the regression's
    multiple correlation: 1 if the plane holds all of the column's variation.
    """
    along = np.nan_to_num(correlations(columns, principal.scores[:, pair], principal.weights))
    slopes = along / principal.lengths[pair]
    sizes = np.linalg.norm(slopes, axis=1)
    # An axis that is drawn against itself counts once.
    multiple = np.linalg.norm(along[:, : len(set(pair))], axis=1)
    return np.asarray(slopes * (multiple / np.where(sizes, sizes, 1))[:, None])


def leading_species(sites: Sites, species: Data, number: int) -> tuple[Matrix, list[Any]]:
    """The amounts and names of those that follow the fit most closely, for any class."""
    table = species_table(sites, species)
    sizes = np.nan_to_num(np.abs(correlations(table.to_numpy(), sites.fitted, sites.weights)))
    order = np.argsort(-sizes.max(axis=1), kind="stable")[:number]
    order = order[sizes[order].any(axis=1)]
    return table.to_numpy()[:, order], list(table.columns[order])


def _draw_arrows(ax: Axes, tips: Matrix, names: list[Any], looks: list[dict[str, Any]]) -> None:
    """Arrows from the centre. A name moves up or down until it is clear of the earlier ones."""
    ax.update_datalim(tips * _ROOM)
    ax.autoscale_view()
    ax.apply_aspect()
    taken: list[Bbox] = []
    for tip, name, look in zip(tips, names, looks, strict=True):
        head = {"arrowstyle": "-|>", "shrinkA": 0, "shrinkB": 0, "lw": look["lw"]}
        arrow = ax.annotate("", tip, (0, 0), arrowprops=head | {"color": look["color"]})
        arrow.set(gid=look["gid"], label=str(name), in_layout=False)
        text, (side, up) = plain(name), np.where(tip < 0, -1, 1)
        left, middle = ax.transData.transform(tip) * 72 / ax.figure.dpi
        for shift in up * _LINE * (0.3 + np.arange(2 * len(tips)) / 2):
            across = sorted([left, left + side * _LETTER * len(text)])
            box = Bbox.from_extents(across[0], middle + shift, across[1], middle + shift + _LINE)
            if not box.count_overlaps(taken):
                break
        taken.append(box)
        leader = {"arrowstyle": "-", "lw": 0.4, "ls": ":", "shrinkA": 0, "relpos": (side < 0, 0.5)}
        label = ax.annotate(
            text,
            tip,
            (3 * side, shift),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
            fontsize=8,
            color=look["color"],
            fontweight="bold" if look["gid"] == "fit" else "normal",
            fontstyle="normal" if look["gid"] == "fit" else "italic",
            bbox={"facecolor": "white", "alpha": 0.6, "linewidth": 0, "pad": 0.5},
            arrowprops=leader if abs(shift) > _LINE else None,
        )
        label.set_in_layout(False)


def draw_sites(ax: Axes, sites: Sites, x: Vector, y: Vector) -> None:
    """Coloured by their class, or else by their response."""
    response, record = sites.rows.response.y[sites.rows.used], sites.records[0]
    classes = sites.classes or record.reading.labels
    if classes is None:
        colour_bar(ax, coloured_cloud(ax, x, y, response), plain(record.response_name, 40))
        return
    shown, handles = sampled(len(x), MOST_POINTS), []
    for j in range(len(classes)):
        own = shown[response[shown] == j]
        look = {"color": style(j)["color"], "marker": "os^Dv"[j % 5], "linewidths": 0}
        handles.append(ax.scatter(x[own], y[own], 20, alpha=0.7, **look))
    legend(ax, handles, ["the rest" if label is None else label for label in classes])


def draw_directions(
    ax: Axes, sites: Sites, principal: Principal, pair: list[int], leading: tuple[Matrix, list[Any]]
) -> None:
    """The arrows of the fit, and then those of the ``leading`` species."""
    record = sites.records[0]
    # Beside covariates, the response itself may rise another way than the distance's part does.
    part = "fitted" if sites.position is None else "effect on"
    names: list[Any] = [f"{part} {record.response_name}"]
    looks = [{"color": RED, "lw": 2.0, "gid": "fit"}]
    if sites.classes is not None:
        names = list(sites.classes)
        looks = [looks[0] | {"color": style(j)["color"]} for j in range(len(names))]
    elif record.reading.labels is not None:
        names = [record.reading.labels[1]]
    elif record.family.link.slope(np.ones(1))[0] < 0:
        # The arrow points to a high linear predictor, and so to a low mean.
        names = [f"lower {record.response_name}"]
    names += leading[1]
    looks += [{"color": _SPECIES_COLOUR, "lw": 0.8, "gid": "species"}] * len(leading[1])
    tips = _arrows(principal, pair, np.hstack([sites.fitted, leading[0]]))
    # A correlation of one reaches about as far as the sites do.
    reach = np.sqrt(2 * np.abs(principal.eigenvalues[pair]).sum())
    shown = np.flatnonzero(tips.any(axis=1))
    _draw_arrows(ax, reach * tips[shown], [names[j] for j in shown], [looks[j] for j in shown])
