"""Which predictors matter to an adaptive model."""

from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distglm._core.activity import reported
from distglm._core.messages import count
from distglm.inference._record import record_as
from distglm.models import AdaptiveDBGLM
from distglm.models.adaptive._record import AdaptiveRecord
from distglm.plots._canvas import BLUE, GREY, note, panel, plain

_MOST_BARS = 20
#: More bars than this get smaller names.
_ROOMY = 12
#: A panel is as tall as so many bars, however few it has.
_LEAST_BARS = 4


def ranked(record: AdaptiveRecord) -> list[tuple[Hashable, float]]:
    """The columns or groups with their shares, the largest first."""
    return list(record.shares.importances.sort_values(ascending=False, kind="stable").items())


@reported("Plotting")
def importances(model: AdaptiveDBGLM, *, ax: Axes | None = None) -> Figure:
    """Each column's or group's share of the variation of an adaptive fit, the largest first.

    The bars are ``model.importances_``, and the label below them has ``model.interaction_share_``.
    Beyond twenty, the last bar is the sum of the rest.

    Parameters
    ----------
    model : AdaptiveDBGLM
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    record = record_as(model, AdaptiveRecord, "importances; fit an AdaptiveDBGLM for them")
    bars = ranked(record)
    colours = [BLUE] * len(bars)
    if len(bars) > _MOST_BARS:
        bars, rest = bars[: _MOST_BARS - 1], bars[_MOST_BARS - 1 :]
        colours = [*colours[: len(bars)], GREY]
        bars.append((f"({count(len(rest), 'other')})", sum(share for _, share in rest)))
    names, shares = zip(*bars, strict=True)
    size = "small" if len(bars) <= _ROOMY else "x-small"

    figure, ax = panel(ax, "Importance", "", "")
    ax.set_xlabel(f"Share of the fit's variation\n{_interaction(record)}")
    drawn = ax.barh(range(len(bars)), shares, 0.7, color=colours)
    ax.bar_label(drawn, [f"{100 * share:.1f} %" for share in shares], padding=3, fontsize=size)
    ax.set_yticks(range(len(bars)), [plain(name) for name in names], fontsize=size)
    ax.tick_params(axis="y", length=0)
    spare = 0.6 + max(_LEAST_BARS - len(bars), 0) / 2
    # The longest bar leaves room for its label.
    ax.set(xlim=(0.0, 1.25 * max(shares) or 1.0), ylim=(len(bars) - 1 + spare, -spare))
    ax.set_xticks([tick for tick in ax.get_xticks() if tick <= min(ax.get_xlim()[1], 1.0)])
    ax.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g} %")
    if not any(shares):
        note(ax, "The fit is flat")
    return figure


def _interaction(record: AdaptiveRecord) -> str:
    if not record.metric.variogram.has_interactions:
        return "(interactions switched off)"
    if np.isnan(record.shares.interaction):
        return "(one distance, taken whole)"
    return f"({100 * record.shares.interaction:.1f} % of it is interaction)"
