"""Plots of how a fit was found: its search, its penalty path and its solver's steps."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from distglm._core.messages import choice, count
from distglm.inference._classes import class_of
from distglm.inference._record import FitRecord, record_as
from distglm.models import GAM
from distglm.models._base import Model
from distglm.models.adaptive._record import AdaptiveRecord
from distglm.models.additive._record import AdditiveRecord
from distglm.models.distance._local_record import LocalRecord
from distglm.plots._canvas import (
    BLUE,
    COLOURS,
    GREY,
    Panels,
    describe,
    legend,
    panel,
    panels,
    remark,
    style,
    subtitle,
    whole_ticks,
    zero_line,
)
from distglm.plots._frames import mark_edge, short
from distglm.plots._rows import only_record

_CRITERIA = ("gcv", "ocv", "aic", "bic", "bicc", "lcv", "cv", "loo", "deviance")
_SETTINGS = {
    "eff_rank": "Effective rank",
    "bandwidth": "Bandwidth",
    "n_components": "Number of components",
    "penalty_scale": "Penalty scale",
}
#: A search is shown up to so many times the gap between its best score and its median one, if its
#: worst is more than twice as far.
_GAPS_SHOWN, _FEWEST_SETTINGS = 4, 5
#: Smaller gaps mean nothing: a share of a deviance, and a difference in AIC or BIC.
_LEAST_GAP, _LEAST_LIKELIHOOD_GAP = 0.002, 2.0


def has_search(record: FitRecord) -> bool:
    """Whether more than one setting was tried."""
    return len(record.selection) > 1


def _log_axis(ax: Axes, values: Any) -> None:
    ax.set_xscale("log")
    span = np.max(values) / np.min(values)
    if span < 300:
        # Powers of ten alone would leave a narrow range with one tick, or none.
        steps = (1, 2, 5) if span > 8 else (1, 1.5, 2, 3, 4, 5, 7)
        ax.xaxis.set_major_locator(LogLocator(subs=steps))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())


def _mark(ax: Axes, chosen: float) -> tuple[Any, str]:
    line = ax.axvline(chosen, color=GREY, linestyle="--", linewidth=1, gid="choice")
    return line, f"chosen: {chosen:.4g}"


def _focus(ax: Axes, scores: pd.Series, criterion: str, errors: pd.Series | None) -> None:
    """Keep the vertical axis near the best score, if a few would stretch it far."""
    if len(scores := scores.dropna()) < _FEWEST_SETTINGS:
        return
    best = scores.min()
    error = 0.0 if errors is None else float(np.nan_to_num(errors[scores.idxmin()]))
    least = _LEAST_LIKELIHOOD_GAP if criterion in ("aic", "bic", "bicc") else _LEAST_GAP * best
    # The median is itself far off if half the settings are, so the best quarter has a say.
    usual = min(scores.median() - best, _GAPS_SHOWN * (scores.quantile(0.25) - best))
    gap = max(usual, error, least)
    if not gap > 0 or scores.max() < best + 2 * _GAPS_SHOWN * gap:
        return
    top = best + _GAPS_SHOWN * gap
    ax.set_ylim(best - error - 0.1 * (top - best), top)
    off = scores[scores > top]
    mark_edge(ax, off.index.get_level_values(0).to_numpy(), np.full(len(off), top), "^")
    remark(ax, f"{count(len(off), 'setting')} off the plot: up to {short(off.max())}")


def selection(model: Model, criterion: str | None = None, *, ax: Axes | None = None) -> Figure:
    """A criterion against the rank, bandwidth, number of components or penalty scale.

    The model's choice is marked. A joint search of bandwidth and rank has a line for each rank.
    The cross-validated error of PLS has a band of one standard error. Settings that are far worse
    than most are marked on the upper edge, so that they do not flatten the rest.

    Parameters
    ----------
    model : fitted model
    criterion : str, optional
        A criterion in ``model.selection_``; by default the one that made the choice.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    if isinstance(record := only_record(model), AdaptiveRecord):
        raise ValueError(
            "An adaptive model learns many weights at once, by marginal likelihood, so it has no "
            "one setting to plot a criterion against. See plots.importances."
        )
    if not has_search(record):
        raise ValueError("The model tried only one setting, so there is no search to plot.")
    table = record.selection
    offered = [name for name in _CRITERIA if name in table]
    chooser = record.chosen_by if record.chosen_by in _CRITERIA else "gcv"
    name = choice("criterion", chooser if criterion is None else criterion, offered)
    scores = table[name].where(np.isfinite(table[name]))
    setting, *others = table.index.names
    shown = {"deviance": "Deviance", "loo": "Left-out deviance"}.get(name, name.upper())
    along = _SETTINGS[setting]
    figure, ax = panel(ax, f"{shown} vs {along.lower()}", along, shown)
    subtitle(ax, class_of(record))
    handles: list[Any] = []
    names = []
    for j, (rank, line) in enumerate(scores.groupby(level=1) if others else [(None, scores)]):
        line = line.sort_index()
        drawn = ax.plot(line.index.get_level_values(0), line, marker="o", markersize=3, **style(j))
        if others:
            handles += drawn
            names.append(f"{others[0]} = {rank:g}")
    if "exact" in table and (rough := scores[~(table["exact"] | table["converged"])]).size:
        handles += ax.plot(rough.index, rough, "o", color=BLUE, mfc="white", ms=3, gid="forecasts")
        names.append("forecast, or not settled")
    if f"{name}_std_error" in table:
        margin = table[f"{name}_std_error"]
        band = (table.index, scores - margin, scores + margin)
        handles.append(ax.fill_between(*band, color=BLUE, alpha=0.15, linewidth=0, gid="band"))
        names.append("± 1 standard error")
    chosen = key = record.attributes()[setting]
    if others and isinstance(record, LocalRecord):
        key = (chosen, record.setting.rule.rank or record.setting.rule.share)
    ax.plot(chosen, scores.get(key, np.nan), "o", color="black", fillstyle="none", ms=9, gid="best")
    mark, text = _mark(ax, chosen)
    if record.chosen_by == "ncomp":
        text = f"not chosen: {chosen}"
    if setting in ("bandwidth", "penalty_scale"):
        _log_axis(ax, table.index.get_level_values(0))
    else:
        whole_ticks(ax.xaxis)
    _focus(ax, scores, name, table.get(f"{name}_std_error"))
    legend(ax, [*handles, mark], [*names, text])
    return figure


def penalty_path(model: GAM, *, ax: Axes | None = None) -> Figure:
    """The penalised coefficients against the penalty scale, with the choice marked.

    The seven that are largest at the choice are named; the others are grey.

    Parameters
    ----------
    model : GAM
        Fitted with ``penalty_scale="cv"`` or ``"bic"``.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    record = record_as(only_record(model), AdditiveRecord, "penalty path")
    if (path := record.path) is None:
        raise ValueError("The model has no penalty path. Fit it with penalty_scale='cv' or 'bic'.")
    layout, scales = record.layout, record.selection.index.to_numpy()
    spans = [s for block, s in layout.placed if block.penalties]
    penalised = np.r_[tuple(spans)]
    sizes = np.abs(path[:, penalised])
    at_choice = sizes[np.abs(scales - record.penalty_scale).argmin()]
    order = penalised[np.lexsort((-sizes.max(axis=0), -at_choice))]
    named, rest = np.split(order, [len(COLOURS)])
    figure, ax = panel(ax, "Penalty path", "Penalty scale", "Coefficient")
    subtitle(ax, class_of(record))
    _log_axis(ax, scales)
    zero_line(ax)
    lines = [np.column_stack([scales, path[:, j]]) for j in rest]
    faint = 0.5 if len(rest) < 200 else 0.1
    ax.add_collection(LineCollection(lines, color=GREY, lw=0.6, alpha=faint, rasterized=True))
    handles = [ax.plot(scales, path[:, j], **style(k))[0] for k, j in enumerate(named)]
    mark, text = _mark(ax, record.penalty_scale)
    legend(ax, [*handles, mark], [*layout.names[named], text])
    return figure


def convergence(model: GAM, *, axes: Panels | None = None) -> Figure:
    """The objective, and the relative primal and dual residuals, at each step of the solver.

    Parameters
    ----------
    model : GAM
    axes : two Axes, optional

    Returns
    -------
    Figure
    """
    record = record_as(only_record(model), AdditiveRecord, "solver history")
    if (history := record.history).empty:
        raise ValueError("The solver took no steps, so there is no history to plot.")
    figure, (left, right) = panels(axes, 2)
    describe(left, "Objective", "Step", "Objective")
    describe(right, "Convergence", "Step", "Relative residual")
    dots: dict[str, Any] = {"marker": "o", "markersize": 3 if len(history) < 100 else 0}
    # The ADMM steps inside a Newton step have no objective of their own.
    objective = history["objective"].dropna()
    left.plot(objective, color=BLUE, marker="o", markersize=3 if len(objective) < 100 else 0)
    residuals = history[["primal_residual", "dual_residual"]]
    positive = residuals.where(residuals > 0).dropna(axis=1, how="all")
    handles = [right.plot(positive[name], **dots, **style(j))[0] for j, name in enumerate(positive)]
    if handles:
        right.set_yscale("log")
        legend(right, handles, [name.removesuffix("_residual") for name in positive])
    for ax in (left, right):
        subtitle(ax, class_of(record))
        whole_ticks(ax.xaxis)
    return figure
