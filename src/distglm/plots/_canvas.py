"""Figures, colours and text."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeAlias

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from distglm._core.messages import count

Panels: TypeAlias = Axes | Sequence[Axes] | np.ndarray
Painter: TypeAlias = Callable[[Axes], object]

#: Okabe and Ito's colours, which colour-blind readers can tell apart, less the faint yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREY = COLOURS[0], COLOURS[1], "#8C8C8C"
_SMALL_PRINT = "#595959"
#: Of one panel among several, in inches.
_PANEL_SIZE = (4.0, 3.2)

_detached: ContextVar[bool] = ContextVar("detached", default=False)


@contextmanager
def detached() -> Iterator[None]:
    """Make figures that pyplot does not know of: they need no backend, and no closing."""
    token = _detached.set(True)
    try:
        yield
    finally:
        _detached.reset(token)


class _ShownOnce(Figure):
    """A notebook shows a cell's last value, and then every open figure: this one only once."""

    def _repr_mimebundle_(self, **_: Any) -> None:
        from matplotlib import pyplot

        # Other backends, such as ipympl's, need the figure open.
        if mpl.get_backend().endswith("inline"):
            pyplot.close(self)


def _new_figure(width: float, height: float) -> Figure:
    if _detached.get():
        return Figure((width, height), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=_ShownOnce)


def panels(axes: Panels | None, number: int) -> tuple[Figure, list[Axes]]:
    """The user's axes and their figure, or a new grid."""
    if axes is None:
        columns = 2 if number == 4 else min(number, 3 if number <= 12 else 4)
        rows = -(-number // columns)
        width, height = _PANEL_SIZE
        figure = _new_figure(*((width * columns, height * rows) if number > 1 else (6.0, 4.2)))
        made = [figure.add_subplot(rows, columns, j + 1) for j in range(number)]
        for ax in made:
            ax.spines[["top", "right"]].set_visible(False)
        return figure, made
    given = list(np.asarray(axes, dtype=object).ravel())
    if len(given) < number or not all(isinstance(ax, Axes) for ax in given):
        raise ValueError(f"This plot has {count(number, 'panel')}. Pass Matplotlib axes for each.")
    # The axes may belong to a subfigure, whose own `figure` is the whole.
    return given[0].figure.figure, given[:number]


def lone_panel() -> Axes:
    """A panel of a grid's size, in a figure of its own that pyplot does not know of."""
    with detached():
        ax = _new_figure(*_PANEL_SIZE).add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def paint(drawings: Sequence[Painter], axes: Panels | None) -> Figure:
    """Give each painter a panel."""
    figure, each = panels(axes, len(drawings))
    try:
        for draw, ax in zip(drawings, each, strict=True):
            draw(ax)
    except Exception:
        # A half-drawn figure would turn up at the user's next `show`.
        if axes is None and not _detached.get():
            from matplotlib import pyplot

            pyplot.close(figure)
        raise
    return figure


def on_one_scale(drawings: Sequence[Painter]) -> list[Painter]:
    """The same painters, whose panels get common vertical limits once the last is drawn."""
    drawn: list[Axes] = []

    def draw(painter: Painter, ax: Axes) -> None:
        painter(ax)
        drawn.append(ax)
        if len(drawn) == len(drawings):
            ends = [each.get_ylim() for each in drawn if each.lines]
            for each in drawn if ends else ():
                each.set_ylim(np.min(ends), np.max(ends))

    return [partial(draw, painter) for painter in drawings]


def panel(ax: Axes | None, title: str, x: str, y: str) -> tuple[Figure, Axes]:
    """One titled panel."""
    figure, (ax,) = panels(ax, 1)
    describe(ax, title, x, y)
    return figure, ax


def describe(ax: Axes, title: object, x: object, y: object, subtitle: str = "") -> None:
    """Set the title and the axes' labels."""
    heading = "\n".join(plain(line, 36) for line in (title, subtitle) if line)
    ax.set_title(heading, fontsize="medium", fontweight="bold", loc="left")
    ax.set(xlabel=plain(x, 48), ylabel=plain(y, 40))
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "linear":
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))


def plain(value: object, most: int = 24) -> str:
    """Users' text on one short line, with no dollar sign left to start a formula."""
    text = " ".join(str(value).split())
    if len(text) > most:
        # Names often differ only at their ends.
        text = f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"
    return text.replace("$", r"\$") if mpl.rcParams["text.parse_math"] else text


def style(position: int) -> dict[str, Any]:
    """A line's colour and dashes."""
    turn, colour = divmod(position, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": ("-", "--", ":", "-.")[turn % 4]}


def legend(
    ax: Axes, handles: Sequence[Any], names: Iterable[object], title: object = "", **place: Any
) -> None:
    """A small legend, by default where it hides least."""
    place = {"loc": "best", "ncols": 1 + len(handles) // 9, **place}
    box = ax.legend(
        handles,
        ["entry"] * len(handles),
        title=plain(title) or None,
        fontsize="small",
        title_fontsize="small",
        labelspacing=0.25,
        framealpha=0.7,
        edgecolor="none",
        **place,
    )
    # Set afterwards, since Matplotlib drops an entry whose name starts with an underscore.
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(plain(name, 30))


def colour_bar(ax: Axes, shaded: ScalarMappable, label: str) -> None:
    """A bar that belongs to the panel, and so leaves the user's grid as it is."""
    ax.figure.colorbar(shaded, cax=ax.inset_axes((1.03, 0.0, 0.04, 1.0)), label=label)


def note(ax: Axes, text: str) -> None:
    """Say why a panel is empty."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY)


def remark(ax: Axes, text: str) -> None:
    """A line of small print under the panel, on what it leaves out."""
    ax.annotate(
        text,
        (0.5, 0.0),
        (0.0, -2.0),
        xycoords=next((t for t in reversed(ax.texts) if t.get_gid() == "remark"), ax.xaxis.label),
        textcoords="offset points",
        ha="center",
        va="top",
        fontsize="small",
        color=_SMALL_PRINT,
        annotation_clip=False,
        gid="remark",
    )


def subtitle(ax: Axes, text: str | None) -> None:
    """Add a line to the panel's title, unless it has it already."""
    if text and (line := plain(text, 40)) not in (title := ax.get_title("left")):
        ax.set_title(f"{title.rstrip()}\n{line}", fontsize="medium", fontweight="bold", loc="left")


def zero_line(ax: Axes) -> None:
    """The line of no effect, or no error."""
    ax.axhline(0.0, color=GREY, linewidth=0.8, linestyle=":")


def whole_ticks(axis: Axis) -> None:
    """Ticks for something that is counted."""
    axis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axis.set_major_formatter("{x:,.0f}")


def level_ticks(ax: Axes, names: Sequence[object]) -> None:
    """Name the positions 0, 1, ...; only some of them if they are many."""
    positions = range(0, len(names), -(-len(names) // 24))
    texts = [plain(names[j], 18) for j in positions]
    ax.set_xticks(positions, texts, fontsize="small" if len(texts) > 8 else None)
    ax.set_xlim(-0.6, len(names) - 0.4)
    if len(texts) * (max(map(len, texts)) + 1) > 40:
        ax.tick_params(axis="x", labelrotation=90)


def date_ticks(axis: Axis, column: pd.Series | None) -> None:
    """Show dates as such. The models, like Matplotlib, count them in days from 1970."""
    if column is not None and column.dtype.kind == "M":
        locator: Any = dates.AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
