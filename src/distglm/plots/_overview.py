"""Several panels together."""

from collections.abc import Callable, Sequence
from functools import partial
from inspect import signature

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distglm._core.activity import reported
from distglm._core.arguments import integer
from distglm._core.messages import choice
from distglm.inference._classes import class_of
from distglm.inference._record import FitRecord, record_as
from distglm.models._base import Model
from distglm.models.adaptive._record import AdaptiveRecord
from distglm.models.additive._record import AdditiveRecord
from distglm.models.distance._pls import PLSRecord
from distglm.models.distance._pls_responses import ResponsesRecord
from distglm.plots._bands import telling_columns
from distglm.plots._canvas import Painter, Panels, on_one_scale, paint, subtitle
from distglm.plots._coordinates import principal_coordinates, spectrum
from distglm.plots._dependence import effect_painters
from distglm.plots._effects import Effect
from distglm.plots._importances import importances
from distglm.plots._influence import cooks_distance, residuals_vs_leverage
from distglm.plots._lift import calibration
from distglm.plots._pls import (
    column_panels,
    pls_coefficients,
    pls_components,
    pls_loadings,
    pls_scores,
    pls_vip,
    response_painters,
)
from distglm.plots._residuals import (
    normal_qq,
    observed_vs_fitted,
    residuals_in_order,
    residuals_vs_fitted,
    scale_location,
    squared_residuals,
)
from distglm.plots._rows import is_discrete, only_record
from distglm.plots._searches import has_search, penalty_path, selection
from distglm.plots._terms import painters
from distglm.terms._base import listed

#: An overview has room for this many panels of terms.
_MOST_TERMS = 12
#: An adaptive model's effects fill an overview up to so many panels, but take so many at least.
_FULL, _LEAST_EFFECTS = 6, 3

_SINGLE: tuple[Callable[..., Figure], ...] = (
    calibration,
    cooks_distance,
    importances,
    normal_qq,
    observed_vs_fitted,
    penalty_path,
    pls_coefficients,
    pls_components,
    pls_loadings,
    pls_scores,
    pls_vip,
    principal_coordinates,
    residuals_in_order,
    residuals_vs_fitted,
    residuals_vs_leverage,
    scale_location,
    selection,
    spectrum,
    squared_residuals,
)
_PANELS = {plot.__name__: plot for plot in _SINGLE}


def _takes_quantiles(record: FitRecord, kind: str) -> bool:
    kind = choice("kind", kind, ("auto", "deviance", "quantile"))
    return is_discrete(record) if kind == "auto" else kind == "quantile"


def _figure_one(record: FitRecord, by_quantiles: bool) -> list[str]:
    third, last = "scale_location", "observed_vs_fitted"
    if by_quantiles:
        third, last = "calibration", "scale_location"
    checks = ["residuals_vs_fitted", "normal_qq", third]
    influence = ["cooks_distance", "residuals_vs_leverage"]
    return [*checks, *influence, "selection" if has_search(record) else last]


def _usual(record: FitRecord, by_quantiles: bool, axes: Panels | None) -> list[str]:
    checks = ["residuals_vs_fitted", "normal_qq"]
    agreement = "calibration" if by_quantiles else "observed_vs_fitted"
    search = ["selection"] if has_search(record) else []
    if isinstance(record, ResponsesRecord):
        own = ["pls_scores", "pls_components"] if record.rank else []
        return [*own, *search, "observed_vs_fitted", *column_panels(record)]
    if isinstance(record, PLSRecord) and record.rank:
        return ["pls_scores", "pls_components", *search, "observed_vs_fitted", *checks]
    if isinstance(record, AdditiveRecord) and record.layout.blocks:
        names = ["terms", *(checks if record.rows else []), *search]
        # Calibration is an extra, which the user's own axes may have no room for.
        needed = len(_term_panels(record)) + len(names)
        has_room = axes is None or np.size(np.asarray(axes, dtype=object)) >= needed
        return names + [agreement] * (by_quantiles and has_room and record.rows is not None)
    if isinstance(record, AdaptiveRecord):
        own = ["importances"] if len(record.metric.space.members) > 1 else []
        own += ["effects"] if telling_columns(record) else []
        if record.rows is None:
            return own or ["spectrum"]
        if own:
            return [*own, *[agreement] * (by_quantiles or "effects" not in own), *checks]
    return _figure_one(record, by_quantiles)


def _draw(plot: Callable[..., Figure], model: Model, options: dict[str, object], ax: Axes) -> None:
    taken = signature(plot).parameters
    plot(model, ax=ax, **{name: value for name, value in options.items() if name in taken})
    subtitle(ax, class_of(only_record(model)))


@reported("Plotting")
def overview(
    model: Model,
    which: str | Sequence[str] | None = None,
    *,
    scale: str = "link",
    kind: str = "auto",
    n_labels: int = 3,
    axes: Panels | None = None,
) -> Figure:
    """The usual plots of a model; ``model.plot()`` calls this.

    Global and local models get `diagnostics`. `DBPLS` gets its scores, components and search,
    and a `GAM` its terms (the first twelve panels) and search; each with plots of the residuals.
    An `AdaptiveDBGLM` gets its importances, the effects of its most important columns, and plots
    of the residuals, as far as it has them. Counts and 0/1 responses also get `calibration`.

    Parameters
    ----------
    model : fitted model
    which : str or list of str, optional
        Other panels, by the names of their functions, such as ``["normal_qq", "spectrum"]``.
    scale : {"link", "response"}, default="link"
        The scale of the fitted values.
    kind : {"auto", "deviance", "quantile"}, default="auto"
        Of the residuals. Those of counts, of 0/1 responses and of amounts with exact zeros fall in
        stripes, so ``"auto"`` gives these quantile residuals, which are normal if the model is
        right. ``"deviance"`` gives any model the panels of the paper's Figure 1.
    n_labels : int, default=3
        How many extreme rows to name in each panel.
    axes : sequence of Axes, optional
        One for each panel. A `GAM`'s calibration comes last, and only if an axes is left for it.

    Returns
    -------
    Figure
    """
    record = only_record(model)
    by_quantiles = _takes_quantiles(record, kind)
    names = _usual(record, by_quantiles, axes) if which is None else listed(which)
    if not names:
        raise ValueError("which must name at least one panel.")
    given = {
        "scale": choice("scale", scale, ("link", "response")),
        "n_labels": integer("n_labels", n_labels, 0),
    }
    given |= {"kind": "quantile"} if by_quantiles else {}
    drawings: list[Painter] = []
    for name in [choice("panel", name, (*_PANELS, "effects", "terms")) for name in names]:
        if name == "terms":
            drawings += _term_panels(record_as(record, AdditiveRecord, "additive terms"))
        elif name == "observed_vs_fitted" and isinstance(record, ResponsesRecord):
            drawings += response_painters(record, n_labels)
        elif name == "effects":
            room = max(_FULL - (len(names) - 1), _LEAST_EFFECTS)
            drawings += on_one_scale(effect_painters(record, most=room))
        else:
            drawings.append(partial(_draw, _PANELS[name], model, given))
    return paint(drawings, axes)


def _term_panels(record: AdditiveRecord) -> list[Painter]:
    if not (number := min(len(record.layout.blocks), _MOST_TERMS)):
        raise ValueError("There are no terms to plot.")
    return [draw for j in range(number) for draw in painters(Effect(record, j))][:_MOST_TERMS]


@reported("Plotting")
def diagnostics(
    model: Model,
    *,
    scale: str = "link",
    kind: str = "auto",
    n_labels: int = 3,
    axes: Panels | None = None,
) -> Figure:
    """The six panels of Figure 1 in Boj et al. (2016), for any model.

    They are `residuals_vs_fitted`, `normal_qq`, `scale_location`, `cooks_distance`,
    `residuals_vs_leverage` and `selection`; or `observed_vs_fitted` if there was no search.

    With quantile residuals, which counts and 0/1 responses get by default, the third is
    `calibration`, and `scale_location` stands in for the search.

    Parameters
    ----------
    model, scale, kind, n_labels, axes
        As for `overview`.

    Returns
    -------
    Figure
    """
    record = only_record(model)
    names = _figure_one(record, _takes_quantiles(record, kind))
    return overview(model, names, scale=scale, kind=kind, n_labels=n_labels, axes=axes)
