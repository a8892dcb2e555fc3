"""Which predictors matter to a model."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distglm._core.activity import reported
from distglm._core.messages import count
from distglm.inference._classes import class_of
from distglm.models._base import Model
from distglm.models.adaptive._record import AdaptiveRecord
from distglm.plots._canvas import BLUE, GREY, note, panel, plain, subtitle
from distglm.plots._rows import only_record
from distglm.plots._shares import shares_of

_MOST_BARS = 20
#: More bars than this get smaller names.
_ROOMY = 12
#: A panel is as tall as so many bars, however few it has.
_LEAST_BARS = 4


def leading(shares: pd.Series, most: int) -> list[tuple[Hashable, float]]:
    """At ``most`` so many names with their shares; beyond that, the last sums the rest."""
    bars = list(shares.items())
    if len(bars) <= most:
        return bars
    rest = shares.iloc[most - 1 :]
    return [*bars[: most - 1], (f"({count(len(rest), 'other')})", rest.sum())]


@reported("Plotting")
def importances(model: Model, *, ax: Axes | None = None) -> Figure:
    """Each predictor's share of the variation of the fit, the largest first.

    A predictor counts by how far the linear predictor moves, in mean square, when a row takes that
    predictor's value from another row: Sobol's total effect, which includes its interactions. That
    says what this fit leans on. Predictors that carry the same information split their share.

    For an `AdaptiveDBGLM` the bars are ``model.importances_``, and the label below them has
    ``model.interaction_share_``. Other models are measured on 2,000 pairs of rows (250 for a local
    model, and as few among many predictors), so their shares are good to a few points. A local
    model whose fits iterate gets only 100, so its shares are rough. The columns of a curve, such
    as a spectrum, count as one. Beyond twenty, the last bar sums the rest.

    Parameters
    ----------
    model : fitted model or Classifier
        Fitted on a table of at most 300 predictors, unless it is adaptive. For one class against
        the rest, pass one of the classifier's ``estimators_``.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    found = shares_of(record := only_record(model))
    names, shares = zip(*(bars := leading(found, _MOST_BARS)), strict=True)
    colours = [BLUE] * (len(bars) - 1) + [GREY if len(found) > len(bars) else BLUE]
    size = "small" if len(bars) <= _ROOMY else "x-small"

    figure, ax = panel(ax, "Importance", "", "")
    subtitle(ax, class_of(record))
    below = f"\n{_interaction(record)}" if isinstance(record, AdaptiveRecord) else ""
    ax.set_xlabel(f"Share of the fit's variation{below}")
    drawn = ax.barh(range(len(bars)), shares, 0.7, color=colours)
    digits = int(isinstance(record, AdaptiveRecord))
    texts = [f"{100 * share:.{digits}f} %" for share in shares]
    ax.bar_label(drawn, texts, padding=3, fontsize=size)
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
