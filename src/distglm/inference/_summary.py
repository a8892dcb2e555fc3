"""A model's summary: the same content as plain text and as HTML."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from distglm._core.typing import Vector

Facts = dict[str, str]

_WIDTH = 88
_LEFT = 'style="text-align: left"'
#: A mean below this share of the values' range is rounding, and is shown as zero.
_ZERO_MEAN = 1e-10


@dataclass(frozen=True)
class Table:
    """A captioned table whose cells are already text."""

    caption: str
    cells: pd.DataFrame
    labelled: bool = True


class Summary:
    """What ``summary()`` returns: print it, or leave it as the last line of a notebook cell."""

    def __init__(
        self, title: str, call: str, blocks: Sequence[Facts | Table], notes: Sequence[str]
    ) -> None:
        self._title, self._call, self._blocks, self._notes = title, call, blocks, notes

    def as_text(self) -> str:
        """The summary as plain text."""
        width = max(len(key) for block in self._blocks if isinstance(block, dict) for key in block)
        parts = [f"{self._title}\n{_wrap('Call: ', self._call)}"]
        for block in self._blocks:
            if isinstance(block, Table):
                parts.append(f"{block.caption}:\n{block.cells.to_string(index=block.labelled)}")
            else:
                parts.append("\n".join(f"{k + ':':<{width + 2}} {v}" for k, v in block.items()))
        if self._notes:
            parts.append("\n".join(_wrap("Note: ", note) for note in self._notes))
        return "\n\n".join(parts)

    def as_html(self) -> str:
        """The summary as a fragment of HTML, with all text escaped."""
        parts = [f"<h4>{escape(self._title)}</h4>", f"<p><code>{escape(self._call)}</code></p>"]
        for block in self._blocks:
            if isinstance(block, Table):
                parts.append(f"<p><b>{escape(block.caption)}</b></p>")
                parts.append(block.cells.to_html(index=block.labelled, border=0))
            else:
                rows = (
                    f"<tr><th {_LEFT}>{escape(key)}</th><td {_LEFT}>{escape(value)}</td></tr>"
                    for key, value in block.items()
                )
                parts.append(f"<table>{''.join(rows)}</table>")
        parts += [f"<p><b>Note:</b> {escape(note)}</p>" for note in self._notes]
        return '<div class="distglm-summary">\n' + "\n".join(parts) + "\n</div>"

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def _wrap(label: str, text: str) -> str:
    indent = " " * len(label)
    return textwrap.fill(label + text, _WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def figure(value: float, digits: int = 7) -> str:
    """A number to ``digits`` significant digits, or R's NA."""
    return "NA" if np.isnan(value) else f"{value:.{digits}g}"


def p_value_text(value: float) -> str:
    """Three digits, down to the precision of a float."""
    return "< 1e-16" if value < 1e-16 else figure(value, 3)


def amount(value: float) -> str:
    """A deviance: two decimals where that is enough."""
    return f"{value:.2f}" if 100 <= abs(value) < 1e12 else figure(value, 5)


def percentage(share: float) -> str:
    """To one decimal, or R's NA. Only the whole is shown as 100 %."""
    if np.isnan(share):
        return "NA"
    text = f"{100 * share:z.1f}"
    return "> 99.9 %" if text == "100.0" and share < 1 else f"{text} %"


def quartiles(caption: str, values: Vector) -> Table:
    """R's six-number summary."""
    low, first, median, third, high = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
    mean = values.mean() * (abs(values.mean()) > _ZERO_MEAN * (high - low))
    names = ["Min.", "1st Qu.", "Median", "Mean", "3rd Qu.", "Max."]
    cells = [f"  {figure(value + 0.0, 4)}" for value in (low, first, median, mean, third, high)]
    return Table(caption, pd.DataFrame([cells], columns=names), labelled=False)
