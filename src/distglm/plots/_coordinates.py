"""Plots of the distances' geometry: eigenvalues and principal coordinates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distglm._core.activity import reported
from distglm._core.arguments import integer
from distglm._core.typing import Data, Matrix, Vector
from distglm.geometry._base import Axes as PrincipalAxes
from distglm.geometry._routes import geometry_of
from distglm.inference._classes import class_of
from distglm.inference._record import record_as
from distglm.inference._sites import Sites
from distglm.metrics._base import Encoded
from distglm.metrics._precomputed import Precomputed
from distglm.metrics.learned._metric import LearnedDistance
from distglm.models._base import Model
from distglm.models.adaptive._record import AdaptiveRecord
from distglm.models.distance._global import GlobalRecord
from distglm.models.distance._record import DistanceRecord
from distglm.plots._canvas import (
    BLUE,
    GREY,
    RED,
    legend,
    panel,
    subtitle,
    whole_ticks,
    zero_line,
)
from distglm.plots._marks import cloud, label_extremes
from distglm.plots._ordination import axis_name, draw_directions, draw_sites, leading_species
from distglm.plots._rows import require_rows
from distglm.plots._term_frame import caption

#: Up to this many rows, eigenvalues that the fit did not keep are found without being asked for.
_QUICK_ROWS = 3000
_EXTRA_AXES = 30
_USUAL_SPECIES = 6


def _kept(record: DistanceRecord) -> Vector:
    return record.eigenvalues if isinstance(record, GlobalRecord) else np.empty(0)


def _can_measure(record: DistanceRecord) -> bool:
    return not isinstance(record.metric, Precomputed)


def _has_table(record: DistanceRecord) -> bool:
    return record.rows is not None and record.rows.table is not None


def _learned_axes(record: AdaptiveRecord, number: int) -> PrincipalAxes:
    """Of the training rows, or else of the typical ones, which stand for them and their weights."""
    if (rows := record.rows) is not None and rows.table is not None:
        weights = rows.response.weights[rows.used]
        geometry = record.geometry_of_rows(rows.table[rows.used])
    else:
        weights = np.ones(len(record.typical_points))
        metric = LearnedDistance(record.metric.space, record.metric.variogram)
        metric.holding(Encoded(record.typical_points, pd.RangeIndex(len(weights))))
        geometry = geometry_of(metric, None)
    return geometry.leading(weights / weights.sum(), number).first(number)


def _leading(record: DistanceRecord, number: int) -> PrincipalAxes:
    """The leading axes found afresh, under the weights that the fit's own axes had."""
    if isinstance(record, AdaptiveRecord):
        return _learned_axes(record, number)
    rows = require_rows(record)
    if not _can_measure(record):
        raise ValueError(
            "A model fitted on a matrix does not keep it, and this one has only "
            f"{len(_kept(record))} of its principal axes. Fit a DBLM of a higher eff_rank for more."
        )
    metric = record.metric
    if isinstance(record, GlobalRecord):
        weights = rows.working_weights[rows.used]
        geometry = geometry_of(metric, record.correction, record.landmarks, record.random_state)
    else:
        weights = rows.response.weights[rows.used]
        geometry = geometry_of(metric, None, None, 0)
    return geometry.leading(weights / weights.sum(), number).first(number)


@reported("Plotting")
def spectrum(model: Model, n_axes: int | None = None, *, ax: Axes | None = None) -> Figure:
    """The eigenvalues of the distances by falling size; negative ones hang below zero.

    An `AdaptiveDBGLM` has those of its learned distance: among up to 400 typical rows, if it
    keeps no table of the training rows.

    Parameters
    ----------
    model : fitted distance-based model
    n_axes : int, optional
        How many. By default those that the fit kept, and 30 more if the model has at most 3,000
        rows and was not fitted on a matrix. Those not kept are computed, which takes time.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    record = record_as(model, DistanceRecord, "spectrum")
    if not (is_learned := isinstance(record, AdaptiveRecord)):
        require_rows(record)
    values = _kept(record)
    rank = len(values)
    if n_axes is None:
        more = not rank or (_can_measure(record) and record.n <= _QUICK_ROWS)
        n_axes = rank + _EXTRA_AXES * more
    n_axes = integer("n_axes", n_axes)
    values = values[:n_axes] if n_axes <= rank else _leading(record, n_axes).eigenvalues
    if not len(values):
        raise ValueError("The distances are all zero, so they have no spectrum.")
    share = record.negative_share if isinstance(record, GlobalRecord) else 0.0
    title = f"Spectrum ({100 * share:.2g} % negative)" if share else "Spectrum"
    if is_learned:
        title = "Learned spectrum" + ("" if _has_table(record) else " (typical rows)")
    figure, ax = panel(ax, title, "Axis", "Eigenvalue")
    whole_ticks(ax.xaxis)
    zero_line(ax)
    x = np.arange(1, len(values) + 1)
    handles, names = [], []
    for which, colour, name in ((values >= 0, BLUE, "positive"), (values < 0, RED, "negative")):
        if which.any():
            ax.vlines(x[which], 0.0, values[which], color=colour, linewidth=1)
            dots = ax.plot(x[which], values[which], "o", color=colour, markersize=3, gid=name)
            if values.min() < 0:
                handles += dots
                names.append(name)
    if 0 < rank < len(values):
        handles.append(ax.axvline(rank + 0.5, color=GREY, linestyle="--", linewidth=1))
        names.append(f"kept: {rank}")
    if handles:
        legend(ax, handles, names)
    return figure


def read_pair(pair: Sequence[int]) -> list[int]:
    if np.shape(pair) != (2,):
        raise ValueError(f"pair must be two numbers, such as (1, 2), not {pair!r}.")
    return [integer("Each of pair", number) - 1 for number in pair]


@reported("Plotting")
def principal_coordinates(
    model: Any,
    pair: Sequence[int] = (1, 2),
    *,
    species: Data = None,
    n_species: int | None = None,
    term: str | None = None,
    n_labels: int = 3,
    ax: Axes | None = None,
) -> Figure:
    """The rows on two principal coordinates of the distances, coloured by their response.

    The scores, and the shares in the axes' labels, are those of `distglm.inference.ordination`.
    Both axes have one scale. An arrow points the way in which the distance's part of the linear
    predictor, or a species, rises fastest in this plane. Its length is in proportion to its
    multiple correlation with the two axes, so a short one varies mostly along other axes.

    Parameters
    ----------
    model : fitted model
        As for `distglm.inference.ordination`.
    pair : (int, int), default=(1, 2)
        Which two, counted from 1. If there is only one, the response is drawn against it.
    species : table, optional
        As for `distglm.inference.species_associations`.
    n_species : int, optional
        How many of the species at the top of that ranking get an arrow. By default six if
        ``species`` is given, and otherwise none.
    term : str, optional
        The label of a `GAM`'s `Distance` term, if there are several.
    n_labels : int, default=3
        How many rows to name: those with the most outlying coordinates.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    sites, which = Sites.of(model, term), read_pair(pair)
    n_labels = integer("n_labels", n_labels, 0)
    if n_species is None:
        n_species = 0 if species is None else _USUAL_SPECIES
    leading: tuple[Matrix, list[Any]] = np.empty((len(sites.weights), 0)), []
    if integer("n_species", n_species, 0):
        leading = leading_species(sites, species, n_species)
    principal = sites.principal(max(which) + 1)
    # With one axis, and nothing asked for that needs a second, the response stands in for it.
    is_line = len(principal.eigenvalues) == 1 and which == [0, 1] and not n_species
    if not is_line:
        sites.require_axes(principal, max(which) + 1)
    record, x = sites.records[0], principal.coordinates[:, which[0]]
    upright = record.response_name if is_line else axis_name(principal, which[1])
    figure, ax = panel(ax, "Principal coordinates", axis_name(principal, which[0]), upright)
    subtitle(ax, None if sites.classes else class_of(record))
    shrunk = "The fit hardly uses these distances" if sites.is_shrunk_away else None
    for note in filter(None, [*principal.notes, shrunk]):
        caption(ax, note)
    if is_line:
        y = sites.rows.response.y[sites.rows.used]
        cloud(ax, x, y)
        label_extremes(ax, x, y, np.abs(x), sites.labels, n_labels)
        return figure
    y = principal.coordinates[:, which[1]]
    draw_sites(ax, sites, x, y)
    # Angles and lengths mean something only on one scale.
    ax.set_aspect("equal", adjustable="datalim")
    draw_directions(ax, sites, principal, which, leading)
    label_extremes(ax, x, y, (principal.scores[:, which] ** 2).sum(axis=1), sites.labels, n_labels)
    return figure
