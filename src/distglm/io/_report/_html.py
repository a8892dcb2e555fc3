"""Pieces of the page. Each function takes plain text, and escapes it."""

import base64
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distglm.plots._canvas import Painter, lone_panel

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { line-height: 1.2; margin-bottom: 0; }
h2 { border-bottom: 1px solid #ddd; margin: 2.2rem 0 0.6rem; }
h4 { display: none; }
p, li { max-width: 48rem; }
table { border-collapse: collapse; margin: 0.6rem 0; font-variant-numeric: tabular-nums;
        display: block; overflow-x: auto; }
th, td { padding: 0.15rem 1rem 0.15rem 0; text-align: right; vertical-align: top; }
thead th { border-bottom: 1px solid #ddd; vertical-align: bottom; }
tbody th, thead th:first-child, .facts td { text-align: left; }
tbody th { font-weight: 500; }
.numbers td, .dataframe td, .shares td { white-space: nowrap; }
.facts th, .aside, figcaption, footer { color: #595959; }
.facts td, code { overflow-wrap: anywhere; }
.shares td, .shares thead th { text-align: left; }
.bar { display: inline-block; height: 0.8em; margin-right: 0.4em; background: #0072b2; }
.shares { --bar: min(18rem, 36vw); }
.shares.several { --bar: min(7rem, 10vw); }
.verdict { font-size: 1.15rem; font-weight: 600; }
.aside, figcaption, footer, .distglm-summary { font-size: 0.9rem; }
.panels { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(17rem, 100%), 1fr));
          gap: 1rem; margin: 1rem 0; }
figure { margin: 0; }
img { width: 100%; max-width: 26rem; height: auto; }
.warnings { background: #fff6e0; border-left: 4px solid #e69f00;
            padding: 0.6rem 1rem 0.6rem 2rem; }
summary { cursor: pointer; }
footer { margin-top: 3rem; }
@media print {
  html { font-size: 10pt; }
  body { font-size: 1rem; margin: 0; max-width: none; }
  table { display: table; }
  figure, tr, .warnings, .shares, .facts { break-inside: avoid; }
  h2, h3, p:has(+ .panels, + table) { break-after: avoid; }
  .panels { grid-template-columns: repeat(3, 1fr); }
  .bar, .warnings { print-color-adjust: exact; -webkit-print-color-adjust: exact; }
  details:not([open]) { display: none; }
}
"""
#: Enough for a phone's screen, or for a third of a printed page's width.
_DPI = 150


def paragraph(text: str, kind: str = "") -> str:
    """``kind`` is a class of the style sheet."""
    return f'<p class="{kind}">{escape(text)}</p>' if kind else f"<p>{escape(text)}</p>"


def subheading(text: str) -> str:
    return f"<h3>{escape(text)}</h3>"


def folded(title: str, html: str) -> str:
    """What few readers want, behind its title."""
    return f"<details><summary>{escape(title)}</summary>{html}</details>"


def number(value: Any, digits: int = 3) -> str:
    """So many significant digits, or all those of the whole part. What is no float stays."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.isna(value):
        return ""
    if not isinstance(value, float):
        return str(value)
    if 10 ** (digits - 1) <= abs(value) < 1e9 or (value.is_integer() and abs(value) < 1e9):
        return f"{value:z,.0f}"
    return f"{value:#.{digits}g}".removesuffix(".")


def percent(share: float) -> str:
    """Whole, or to one decimal near either end, where that decimal is much of what there is."""
    if np.isnan(share):
        return "not defined"
    if share in (0, 1):
        return f"{100 * share:z.0f} %"
    if share < -10:
        return "below -1,000 %"
    if 0.9995 <= share < 1:
        return "over 99.9 %"
    return f"{100 * share:z.{int(abs(share) < 0.0995 or 0.95 < share < 1)}f} %"


def _table(kind: str, head: Sequence[object], lines: Iterable[tuple[object, Iterable[str]]]) -> str:
    """The cells are HTML already."""
    top = "".join(f"<th>{escape(str(name))}</th>" for name in head)
    body = "".join(
        f"<tr><th>{escape(str(label))}</th>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"
        for label, cells in lines
    )
    top = f"<thead><tr>{top}</tr></thead>" if top else ""
    return f'<table class="{kind}">{top}<tbody>{body}</tbody></table>'


def facts(lines: Mapping[str, str]) -> str:
    """Names with their values."""
    return _table("facts", (), ((key, [escape(text)]) for key, text in lines.items()))


def table(frame: pd.DataFrame, corner: str, digits: int = 3) -> str:
    """Rounded numbers, with the index under the heading ``corner``."""
    lines = (
        (label, [escape(number(value, digits)) for value in values])
        for label, *values in frame.itertuples(name=None)
    )
    return _table("numbers", [corner, *frame.columns], lines)


def bars(frame: pd.DataFrame, corner: str, text: Callable[[float], str]) -> str:
    """A table whose cells have a bar for their size, beside their ``text``."""
    longest = np.abs(frame.to_numpy()).max() or 1.0

    def cell(value: float) -> str:
        width = f"width: calc({abs(value) / longest:.3f} * var(--bar))"
        return f'<span class="bar" style="{width}"></span>{escape(text(value))}'

    lines = ((label, map(cell, values)) for label, *values in frame.itertuples(name=None))
    return _table("shares" + " several" * (frame.shape[1] > 1), [corner, *frame.columns], lines)


def painter(plot: Callable[..., Figure], *arguments: Any, **options: Any) -> Painter:
    """One of the plots of a single panel."""
    return lambda ax: plot(*arguments, ax=ax, **options)


def pictures(drawings: Sequence[Painter], captions: Sequence[str] = ()) -> str:
    """Each panel is a picture of its own, so that the page can give them as many columns as fit.

    A panel that cannot be drawn gives way to the reason.
    """
    # All are drawn before any is rendered, since the last may set the limits of the others.
    drawn = [_drawn(draw) for draw in drawings]
    figures = []
    for j, ax in enumerate(drawn):
        if isinstance(ax, str):
            figures.append(paragraph(f"A plot is not shown. {ax}", "aside"))
        else:
            below = f"<figcaption>{escape(captions[j])}</figcaption>" if captions else ""
            figures.append(f"<figure>{_image(ax)}{below}</figure>")
    return f'<div class="panels">{"".join(figures)}</div>' if figures else ""


def cause_of(error: Exception) -> str:
    """An error's first sentence. The others are advice for a programmer, not for the reader."""
    return str(error).partition(". ")[0].removesuffix(".") + "."


def _drawn(draw: Painter) -> Axes | str:
    try:
        draw(ax := lone_panel())
    except ValueError as error:
        return cause_of(error)
    return ax


def _image(ax: Axes) -> str:
    title = ", ".join(ax.get_title("left").strip().split("\n")).replace(r"\$", "$")
    data = base64.b64encode(_png(ax.figure.figure)).decode()
    return f'<img alt="{escape(title)}" src="data:image/png;base64,{data}">'


def _png(figure: Figure) -> bytes:
    # Left to `savefig`, the layout would cost a second drawing of the whole figure.
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
    figure.set_layout_engine(None)
    figure.savefig(stream := io.BytesIO(), format="png", dpi=_DPI)
    return stream.getvalue()
