"""The terms of an additive model: which picture suits each."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from distglm._core.activity import reported
from distglm._core.messages import choice, quote, suggestion
from distglm._data.tables import kind_of, numbers
from distglm._formula import Factor
from distglm.inference import Bootstrap
from distglm.inference._classes import records_of
from distglm.inference._linearised import probability
from distglm.inference._record import record_as
from distglm.inference._resampling import draws_of
from distglm.models import GAM, Classifier
from distglm.models.additive._classes_record import AdditiveClassesRecord
from distglm.models.additive._record import AdditiveRecord
from distglm.plots._canvas import Painter, Panels, paint
from distglm.plots._curves import (
    Span,
    basis_curve,
    curve,
    curves,
    default_curve,
    distance_map,
    slope_curve,
    surface,
)
from distglm.plots._effects import Effect
from distglm.plots._levels import categories, coefficients, random_effects
from distglm.plots._rows import require_rows
from distglm.plots._term_scale import ResponseScale
from distglm.terms._base import listed
from distglm.terms._default_blocks import CurveBlock, IdleBlock
from distglm.terms._distance import DistanceBlock
from distglm.terms._parametric import CategoryBlock, LinearBlock, ProductBlock
from distglm.terms._random import RandomBlock
from distglm.terms._smooth_block import SmoothBlock
from distglm.terms._thin_plate import Plate


def _smooth(effect: Effect, block: SmoothBlock) -> list[Painter]:
    ranges = np.vstack([basis.ranges for basis in block.margins])
    spans = [Span(factor, *ends) for factor, ends in zip(block.variables, ranges, strict=True)]
    by, levels = block.by, None if block.by_levels is None else block.curve_levels
    if len(spans) == 1:
        if by is None:
            return [partial(curve, effect, spans[0])]
        if levels is None:
            return [partial(slope_curve, effect, spans[0], by)]
        return [partial(curves, effect, spans[0], by, levels)]
    if any(span.low == span.high for span in spans[:2]):
        raise ValueError(f"{block.label} has a constant column, so it is no surface.")
    held: dict[Factor, Any] = dict(zip(block.variables[2:], _middles(block)[2:], strict=True))
    if by is None or levels is None:
        held |= {} if by is None else {by: 1.0}
        return [partial(surface, effect, spans[:2], held, None)]
    return [partial(surface, effect, spans[:2], held | {by: level}, by) for level in levels]


def _middles(block: SmoothBlock) -> list[float]:
    """The median of each variable's knots."""
    each = (
        np.median(basis.knots, axis=0) + (basis.centre if isinstance(basis, Plate) else 0.0)
        for basis in block.margins
    )
    return [float(middle) for middle in np.hstack(list(each))]


def _span(effect: Effect, factor: Factor) -> Span | None:
    """The range of a factor that is one column of numbers, which vary."""
    values = effect.data[factor]
    # A metric takes dates only as dates, so it cannot be given a grid of numbers.
    kinds = "iuf" if isinstance(effect.block, DistanceBlock) else "iufmMO"
    column = values.iloc[:, 0]
    if values.shape[1] > 1 or column.dtype.kind not in kinds or kind_of(column) != "numeric":
        return None
    x = numbers(column.dropna())
    return Span(factor, x.min(), x.max()) if len(x) and x.min() < x.max() else None


def _from_data(effect: Effect) -> Painter | None:
    """A picture of a term that has no knots or levels to tell its range."""
    block, table = effect.block, effect.table
    if table is None:
        return None
    spans = [span for factor in block.factors if (span := _span(effect, factor))]
    if len(spans) == len(block.factors) == 1:
        return partial(curve, effect, spans[0])
    if isinstance(block, LinearBlock):
        sources = {name for factor in block.factors for name in factor.columns}
        column = table[sources.pop()]
        expanded = not sources and len(block.names) > 1 and column.dtype.kind in "iuf"
        return partial(basis_curve, effect, column) if expanded else None
    if len(spans) == len(block.factors) == 2:
        return partial(surface, effect, spans, {}, None)
    if isinstance(block, ProductBlock) and len(block.factors) == 2 and spans:
        for by, levels in zip(block.factors, block.categories, strict=True):
            if levels is not None:
                return partial(curves, effect, spans[0], by, levels)
    mapped = isinstance(block, DistanceBlock) and len(block.names) > 1
    return partial(distance_map, effect) if mapped else None


def painters(effect: Effect) -> list[Painter]:
    """What draws each of a term's panels."""
    if isinstance(effect.block, SmoothBlock):
        return _smooth(effect, effect.block)
    if isinstance(effect.block, CurveBlock):
        return [partial(default_curve, effect)]
    if isinstance(effect.block, IdleBlock):
        return [partial(coefficients, effect)]
    if isinstance(effect.block, CategoryBlock):
        return [partial(categories, effect)]
    if isinstance(effect.block, RandomBlock):
        return [partial(random_effects, effect)]
    return [_from_data(effect) or partial(coefficients, effect)]


def _position(term: object, labels: list[str]) -> int:
    if isinstance(term, str) and term in labels:
        return labels.index(term)
    if isinstance(term, int | np.integer) and 0 <= term < len(labels):
        return int(term)
    raise ValueError(f"The model has no term {quote(term)}. {suggestion(term, labels)}")


def _additive_records(model: Any) -> list[AdditiveRecord]:
    """The model's record; or of several classes, one for each class that has terms of its own."""
    records = records_of(model)
    if isinstance(records[0], AdditiveClassesRecord):
        return list(records[0].log_odds.values())
    return [record_as(record, AdditiveRecord, "additive terms") for record in records]


def _require_residuals(record: AdditiveRecord, is_response: bool) -> None:
    require_rows(record)
    if is_response and (link := record.family.link.name) not in ("identity", "log"):
        raise ValueError(
            f"Partial residuals have no place on the response scale of a {link} link. Use "
            "scale='link'."
        )


@reported("Plotting")
def terms(
    model: GAM | Classifier,
    which: str | int | Sequence[str | int] | None = None,
    *,
    scale: str = "link",
    level: float | None = 0.95,
    partial_residuals: bool = False,
    bootstrap: Bootstrap | None = None,
    axes: Panels | None = None,
) -> Figure:
    """Each term's effect, with its pointwise confidence band.

    Splines and linear terms are curves, categories and random effects are points, and smooths of
    several columns are surfaces. Where few rows make a band flare, the panel cuts it off and
    says so; ``ax.autoscale()`` brings it back.

    Parameters
    ----------
    model : GAM, or a Classifier of one
        With several classes, the terms are drawn for one class after another.
    which : str, int or list, optional
        Terms by their labels in ``model.term_edf_``, or by position. By default all.
    scale : {"link", "response"}, default="link"
        On the link's scale the heights are those of ``model.predict_terms``, but a linear term is
        drawn about its mean. On the response's, see the notes.
    level : float or None, default=0.95
        None draws no bands. On a surface, the band's lower end is at no effect along the solid
        line, and its upper end along the dashed one.
    partial_residuals : bool, default=False
        Add each row's effect plus its working residual to curves and categories. On the response
        scale this needs an identity link, or a log link: then it is the row's relativity times
        its observed over its fitted value.
    bootstrap : Bootstrap, optional
        From ``dg.inference.bootstrap(model)``, for percentile bands. Without it, a model with
        lasso-like penalties, constraints or a robust loss has no bands.
    axes : Axes or sequence of Axes, optional
        One for each term; for a tensor by a category, one for each level. Each class needs
        its own.

    Returns
    -------
    Figure

    Notes
    -----
    With ``scale="response"`` and a log link, a term ``f`` is drawn as the relativity
    ``exp(f(x) - r)``. For a category, ``r`` is the effect of the level with most exposure. For any
    other term it is the exposure-weighted average of ``f`` over the training rows. With another
    link ``g``, the height is the mean ``g⁻¹(intercept + f(x) + the other terms' averages)``, at
    an offset of zero. Bands allow for the uncertainty of all of these parts. A coefficient that
    multiplies a number becomes a relativity per unit under a log link, and is otherwise unchanged.

    Bars behind curves and levels show the exposure: each row's weight, times ``exp(offset)`` under
    a log link. A model that keeps no rows has no bars, and averages by its weights alone.
    """
    records = _additive_records(model)
    labels = [block.label for block in records[0].layout.blocks]
    wanted = range(len(labels)) if which is None else listed(which)
    positions = [_position(term, labels) for term in wanted]
    if not positions:
        raise ValueError("There are no terms to plot.")
    is_response = choice("scale", scale, ("link", "response")) == "response"
    if partial_residuals:
        _require_residuals(records[0], is_response)
    level = None if level is None else probability("level", level)
    drawings = []
    for record in records:
        draws = None if bootstrap is None else draws_of(bootstrap, record)
        shown = ResponseScale(record) if is_response else None
        for position in positions:
            drawings += painters(Effect(record, position, level, draws, partial_residuals, shown))
    return paint(drawings, axes)
