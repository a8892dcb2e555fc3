"""Several panels together."""

from collections.abc import Callable, Sequence
from functools import partial
from inspect import signature

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distglm._core.activity import reported
from distglm._core.arguments import integer
from distglm._core.messages import choice
from distglm.inference._record import FitRecord, record_as, record_of
from distglm.models._base import Model
from distglm.models.adaptive._record import AdaptiveRecord
from distglm.models.additive._record import AdditiveRecord
from distglm.models.distance._pls import PLSRecord
from distglm.plots._bands import telling_columns
from distglm.plots._canvas import Painter, Panels, on_one_scale, paint
from distglm.plots._coordinates import principal_coordinates, spectrum
from distglm.plots._dependence import effect_painters
from distglm.plots._effects import Effect
from distglm.plots._importances import importances
from distglm.plots._influence import cooks_distance, residuals_vs_leverage
from distglm.plots._pls import pls_components, pls_scores
from distglm.plots._residuals import (
    normal_qq,
    observed_vs_fitted,
    residuals_in_order,
    residuals_vs_fitted,
    scale_location,
)
from distglm.plots._searches import has_search, penalty_path, selection
from distglm.plots._terms import painters
from distglm.terms._base import listed

#: An overview has room for this many panels of terms.
_MOST_TERMS = 12
#: An adaptive model's effects fill an overview up to so many panels, but take so many at least.
_FULL, _LEAST_EFFECTS = 6, 3

_SINGLE: tuple[Callable[..., Figure], ...] = (
    cooks_distance,
    importances,
    normal_qq,
    observed_vs_fitted,
    penalty_path,
    pls_components,
    pls_scores,
    principal_coordinates,
    residuals_in_order,
    residuals_vs_fitted,
    residuals_vs_leverage,
    scale_location,
    selection,
    spectrum,
)
_PANELS = {plot.__name__: plot for plot in _SINGLE}


def _figure_one(record: FitRecord) -> list[str]:
    checks = ["residuals_vs_fitted", "normal_qq", "scale_location"]
    influence = ["cooks_distance", "residuals_vs_leverage"]
    return [*checks, *influence, "selection" if has_search(record) else "observed_vs_fitted"]


def _usual(record: FitRecord) -> list[str]:
    checks = ["residuals_vs_fitted", "normal_qq"]
    search = ["selection"] if has_search(record) else []
    if isinstance(record, PLSRecord) and record.rank:
        return ["pls_scores", "pls_components", *search, "observed_vs_fitted", *checks]
    if isinstance(record, AdditiveRecord) and record.layout.blocks:
        return ["terms", *(checks if record.rows else []), *search]
    if isinstance(record, AdaptiveRecord):
        own = ["importances"] if len(record.metric.space.members) > 1 else []
        own += ["effects"] if telling_columns(record) else []
        if record.rows is None:
            return own or ["spectrum"]
        if own:
            return [*own, *checks] if "effects" in own else [*own, "observed_vs_fitted", *checks]
    return _figure_one(record)


def _draw(plot: Callable[..., Figure], model: Model, options: dict[str, object], ax: Axes) -> None:
    taken = signature(plot).parameters
    plot(model, ax=ax, **{name: value for name, value in options.items() if name in taken})


@reported("Plotting")
def overview(
    model: Model,
    which: str | Sequence[str] | None = None,
    *,
    scale: str = "link",
    n_labels: int = 3,
    axes: Panels | None = None,
) -> Figure:
    """The usual plots of a model; ``model.plot()`` calls this.

    Global and local models get `diagnostics`. `DBPLS` gets its scores, components and search,
    and a `GAM` its terms (the first twelve panels) and search; each with plots of the residuals.
    An `AdaptiveDBGLM` gets its importances, the effects of its most important columns, and plots
    of the residuals, as far as it has them.

    Parameters
    ----------
    model : fitted model
    which : str or list of str, optional
        Other panels, by the names of their functions, such as ``["normal_qq", "spectrum"]``.
    scale : {"link", "response"}, default="link"
        The scale of the fitted values.
    n_labels : int, default=3
        How many extreme rows to name in each panel.
    axes : sequence of Axes, optional
        One for each panel.

    Returns
    -------
    Figure
    """
    record = record_of(model)
    names = _usual(record) if which is None else listed(which)
    if not names:
        raise ValueError("which must name at least one panel.")
    given = {
        "scale": choice("scale", scale, ("link", "response")),
        "n_labels": integer("n_labels", n_labels, 0),
    }
    drawings: list[Painter] = []
    for name in [choice("panel", name, (*_PANELS, "effects", "terms")) for name in names]:
        if name == "terms":
            drawings += _term_panels(record_as(model, AdditiveRecord, "additive terms"))
        elif name == "effects":
            room = max(_FULL - (len(names) - 1), _LEAST_EFFECTS)
            drawings += on_one_scale(effect_painters(model, most=room))
        else:
            drawings.append(partial(_draw, _PANELS[name], model, given))
    return paint(drawings, axes)


def _term_panels(record: AdditiveRecord) -> list[Painter]:
    if not (number := min(len(record.layout.blocks), _MOST_TERMS)):
        raise ValueError("There are no terms to plot.")
    return [draw for j in range(number) for draw in painters(Effect(record, j))][:_MOST_TERMS]


@reported("Plotting")
def diagnostics(
    model: Model, *, scale: str = "link", n_labels: int = 3, axes: Panels | None = None
) -> Figure:
    """The six panels of Figure 1 in Boj et al. (2016), for any model.

    They are `residuals_vs_fitted`, `normal_qq`, `scale_location`, `cooks_distance`,
    `residuals_vs_leverage` and `selection`; or `observed_vs_fitted` if there was no search.

    Parameters
    ----------
    model, scale, n_labels, axes
        As for `overview`.

    Returns
    -------
    Figure
    """
    return overview(model, _figure_one(record_of(model)), scale=scale, n_labels=n_labels, axes=axes)
