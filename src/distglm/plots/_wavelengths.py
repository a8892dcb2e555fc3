"""Values by column: as curves against wavelength, or else as bars against the columns' names."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from distglm._core.typing import Vector
from distglm.metrics import Functional, Metric
from distglm.plots._canvas import legend, level_ticks, style

#: Up to so many columns, names like x1 and x2 are of separate variables, not of a curve's points.
_MOST_VARIABLES = 12
#: More bars than this are too thin to see.
_MOST_BARS = 60
#: A step of more than so many usual steps is a region that was left out, which no line crosses.
_GAP = 5
_NUMBERED = re.compile(r"(\D*?)(\d+(?:\.\d+)?)(\D*(?:-1)?)")


@dataclass(frozen=True)
class Wavelengths:
    """Where each column lies on the horizontal axis, and what the axis is called."""

    positions: Vector
    title: str

    def with_gaps(self, values: np.ndarray) -> tuple[Vector, np.ndarray]:
        """The positions and ``values`` (p, ...) in rising order, with NaN in any wide gap."""
        order = np.argsort(self.positions, kind="stable")
        x, steps = self.positions[order], np.diff(self.positions[order])
        # Against its neighbours, so that a grid may be finer in one part than in another.
        beside = np.maximum(np.r_[0.0, steps[:-1]], np.r_[steps[1:], 0.0])
        gaps = np.flatnonzero((steps > _GAP * beside) & (beside > 0)) + 1
        return np.insert(x, gaps, np.nan), np.insert(values[order], gaps, np.nan, axis=0)


def numbers_in(labels: Sequence[Hashable]) -> Wavelengths | None:
    """From labels that are numbers, or the same text around different numbers, as in nm900."""
    if all(isinstance(label, Real) for label in labels):
        return Wavelengths(np.array(labels, dtype=np.float64), _title(labels, ""))
    plain = pd.to_numeric(np.array(list(map(str, labels)), dtype=object), errors="coerce")
    if np.isfinite(plain).all():
        return Wavelengths(np.asarray(plain, dtype=np.float64), "Wavelength")
    parts = [found.groups() for label in labels if (found := _NUMBERED.fullmatch(str(label)))]
    if len(parts) < len(labels) or len({(before, after) for before, _, after in parts}) > 1:
        return None
    unit = (parts[0][0] + parts[0][2]).strip(" _.")
    return Wavelengths(np.array([float(part[1]) for part in parts]), _title(labels, unit))


def _title(labels: Sequence[Hashable], unit: str) -> str:
    if unit.lower() == "nm":
        return "Wavelength, nm"
    if unit:
        return f"Column ({unit})"
    return "Column" if list(labels) == list(range(len(labels))) else "Wavelength"


def wavelengths_of(metric: Metric, labels: Sequence[Hashable]) -> Wavelengths | None:
    """The metric's grid or the numbers in the labels; None if the columns are not a curve's."""
    found = numbers_in(labels)
    if not isinstance(metric, Functional):
        return found if len(labels) > _MOST_VARIABLES else None
    if metric.grid is None:
        return found or Wavelengths(metric.positions(), "Column")
    if found is not None and np.allclose(found.positions, metric.positions()):
        return found
    return Wavelengths(metric.positions(), "Wavelength")


def draw_by_column(ax: Axes, table: pd.DataFrame, metric: Metric, title: str = "") -> None:
    """A line, or a set of bars, for each of the table's columns; ``title`` heads their legend."""
    if table.index.nlevels > 1 and "group" in table.index.names:
        # The same column in several groups of a sum: a line for each group.
        wide = table.unstack("group").reindex(table.index.get_level_values(1).unique())
        table = wide.set_axis([f"{name}, group {group}" for name, group in wide.columns], axis=1)
    labels, values = list(table.index), table.to_numpy()
    handles: list[object] = []
    if (along := wavelengths_of(metric, labels)) is not None:
        x, lines = along.with_gaps(values)
        for j, line in enumerate(lines.T):
            handles += ax.plot(x, line, linewidth=1.3, gid="values", **style(j))
        ax.set_xlabel(along.title)
    else:
        x, width = np.arange(len(labels), dtype=np.float64), 0.8 / values.shape[1]
        for j, line in enumerate(values.T):
            if len(labels) > _MOST_BARS:
                handles += ax.plot(x, line, linewidth=1.3, gid="values", **style(j))
            else:
                centres = x - 0.4 + width * (j + 0.5)
                handles.append(ax.bar(centres, line, width, color=style(j)["color"]))
        level_ticks(ax, labels)
    if len(handles) > 1:
        legend(ax, handles, table.columns, title)
