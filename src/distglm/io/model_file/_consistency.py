"""Whether the attributes of an object from a model file agree with one another.

Two things are checked: words that select code, and sizes that compiled code relies on. SciPy's
sparse products and the library's Numba loops index arrays without looking at their bounds.
"""

import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from distglm._data.graphs import Graph
from distglm._formula import Factor
from distglm.geometry._corrections import CORRECTIONS, Correction
from distglm.geometry._local import LocalGeometry
from distglm.io.model_file._conformity import conforms, require, shown
from distglm.metrics import Gower, Metric, Pairwise, ShortestPath, StringDistance, WeightedSum
from distglm.metrics._base import Encoded
from distglm.metrics._gower import _Variable
from distglm.metrics._matrices import PAIRS
from distglm.metrics._precomputed import Precomputed
from distglm.metrics._scipy import lacks_scales
from distglm.metrics._strings import STRING_DISTANCES
from distglm.metrics._sum import Parts
from distglm.models import DBPLS, GAM, Classifier
from distglm.models._base import Model
from distglm.models.distance._global import GlobalModel
from distglm.models.distance._local import LocalModel
from distglm.penalties import Penalty
from distglm.solvers.local._neighbours import KERNELS, Window
from distglm.terms._cubic import Cubic
from distglm.terms._layout import Layout
from distglm.terms._parametric import CategoryBlock, _ProductBlock
from distglm.terms._splines import SmoothBlock


def check_consistency(made: Any) -> None:
    """Refuse an object, of well-typed attributes, that no fit could have made."""
    if hasattr(made, "__sklearn_is_fitted__") and not made.__sklearn_is_fitted__():
        return
    for base in reversed(type(made).__mro__):
        if base in _CHECKS:
            _CHECKS[base](made)


def _one_of(what: str, word: Any, options: Collection[str]) -> None:
    require(isinstance(word, str) and word in options, f"unknown {what} {shown(word)}")


def _within(positions: np.ndarray, size: int) -> bool:
    return positions.ndim == 1 and bool(((positions >= 0) & (positions < size)).all())


def _model(model: Model) -> None:
    for name in model._fitted_names:
        require(name in vars(model), f"its model lacks {shown(name)}")
    require(model._labels is None or len(model._labels) == 2, "its response has not two labels")
    if hasattr(model, "y_"):
        response = model._response
        vectors = [model.y_, model.fitted_values_, model.prior_weights_, model.working_weights_]
        vectors += [model._eta, response.y, response.weights, response.offset]
        shapes = {vector.shape for vector in vectors}
        require(shapes == {model._index.shape}, "its numbers of rows disagree")


def _searched(model: Model, criterion: str) -> None:
    _one_of("criterion", criterion, model.selection_.columns)


def _global(model: GlobalModel) -> None:
    method = model._rule.method
    _one_of("method", method, (*model._criteria, "eff_rank", "rel_gvar"))
    if method in model._criteria:
        _searched(model, method)
    require(model.selection_.index.names == ["eff_rank"], "its table of ranks is mislabelled")


def _pls(model: DBPLS) -> None:
    if model._method != "ncomp":
        _searched(model, model._method)
    require(model.selection_.index.names == ["n_components"], "its table of sizes is mislabelled")


def _local(model: LocalModel) -> None:
    if model._criterion is not None:
        _one_of("criterion", model._criterion, model._criteria)
        _searched(model, model._criterion)
    require(
        hasattr(model, "_left_out") or (model.prior_weights_ > 0).all(),
        "it lacks its rows of weight zero",
    )
    first, *others = model.selection_.index.names
    require(
        first == "bandwidth" and others in ([], ["eff_rank"], ["rel_gvar"]),
        "its table of bandwidths is mislabelled",
    )


def _gam(model: GAM) -> None:
    layout = model._linear.layout
    require(model._linear.coef.shape == (layout.size,), "its coefficients do not fit its terms")
    labels = {block.label for block in layout.blocks}
    require(labels == set(model.term_edf_.index), "its terms' names disagree")
    require(conforms(model.coef_names_.tolist(), list[str]), "its coefficients have no names")
    require(model.selection_.index.names == ["penalty_scale"], "its table of scales is mislabelled")
    steps = {"objective", "primal_residual", "dual_residual"}
    require(model.history_.empty or steps <= set(model.history_), "its history is mislabelled")


def _classifier(model: Classifier) -> None:
    if hasattr(model, "estimators_"):
        n_classes = len(model.classes_)
        require(
            n_classes > 1
            and len(model.estimators_) == (1 if n_classes == 2 else n_classes)
            and all(each.__sklearn_is_fitted__() for each in model.estimators_),
            "it has not a fitted model for each class",
        )
    require(isinstance(model.estimator, Model), "its Classifier has no estimator")


def _neighbourhoods(geometry: LocalGeometry) -> None:
    if geometry.coordinates is not None:
        complete = hasattr(geometry, "_floor") and geometry.coordinates.source is not None
        require(complete, "its coordinates are incomplete")


def _factor(factor: Factor) -> None:
    require(factor.is_column or isinstance(factor.text, str), "an expression is not text")


def _rows(rows: Encoded) -> None:
    parts = rows.points.rows if isinstance(rows.points, Parts) else [rows.points]
    require(all(len(part) == len(rows) for part in parts), "its numbers of rows disagree")


def _pairwise(metric: Pairwise) -> None:
    if callable(metric.metric):
        return
    require(hasattr(metric, "_levels") and hasattr(metric, "_empty"), "its metric has no levels")
    require(isinstance(metric.metric, str) and "out" not in metric._options, "unknown metric")
    # SciPy knows best which names and options it takes. Without scales it needs rows to pool.
    pooled = lacks_scales(metric._kind or "", metric._options)
    metric._between(metric.training.points[:1], slice(None if pooled else 1))


def _gower(metric: Gower) -> None:
    layout, points = metric.layout, metric.training.points
    shapes = {layout.weights.shape, layout.ranged.shape, layout.nominal.shape, points.shape[1:]}
    require(
        shapes == {(len(metric._variables),)}
        and points.dtype == np.float64
        and {variable.name for variable in metric._variables} <= set(metric.columns.names),
        "the columns of its Gower distance disagree",
    )


def _sum(metric: WeightedSum) -> None:
    names = {name for part in metric.parts for name in part.columns.names}
    require(
        names <= set(metric.columns.names)
        and len(metric.part_weights) == len(metric.parts)
        and isinstance(metric.training.points, Parts) != metric.has_coordinates,
        "the groups of its WeightedSum disagree",
    )


def _graph(graph: Graph) -> None:
    size = len(graph.nodes)
    require(
        graph.nodes.is_unique and _within(graph.source, size) and _within(graph.target, size),
        "its graph's edges and nodes disagree",
    )


def _paths(metric: ShortestPath) -> None:
    size = len(metric._graph.nodes) + 1
    require(
        metric._lengths.shape == (size, size)
        and (metric._lengths.data >= 0).all()
        and len(metric._components) == size
        and _within(metric._components, size)
        and _within(metric.training.points, size),
        "its graph's paths and nodes disagree",
    )


def _precomputed(metric: Precomputed) -> None:
    _one_of("kind of matrix", metric.kind, PAIRS)
    size = len(metric.columns.names)
    require(
        len(metric._norms) == size and _within(metric._kept, size),
        "its matrix's numbers of rows disagree",
    )


def _layout(layout: Layout) -> None:
    require(
        sorted(layout._dense + layout._sparse + layout._large) == list(range(len(layout.blocks)))
        and len(layout.spans) == len(layout.blocks)
        and layout.size == layout.intercept + sum(len(block.names) for block in layout.blocks)
        and 0 <= layout.d <= layout.q <= layout.size
        and all(
            (block.width is None) == (j in layout._dense) for j, block in enumerate(layout.blocks)
        )
        and layout._transform.shape[0] == sum(layout.blocks[j].width or 0 for j in layout._sparse)
        and all(isinstance(layout.blocks[j], CategoryBlock) for j in layout._large)
        and _within(layout._kept, layout.d),
        "the sizes of its terms disagree",
    )


def _category(block: CategoryBlock) -> None:
    require(block.width == len(block.values) > 0, "a term's levels and coefficients disagree")


def _product(block: _ProductBlock) -> None:
    cells = math.prod(len(levels) for levels in block.categories if levels is not None)
    require(
        cells > 0 and (block.width or 0) % cells == 0 and block.width != 0,
        "an interaction's levels and coefficients disagree",
    )


def _smooth(block: SmoothBlock) -> None:
    width = math.prod(margin.width for margin in block.margins)
    curves = 1 if block.by_levels is None else len(block.by_levels)
    require(
        0 < len(block.margins) <= len(block.factors)
        and len(block.single) == width
        and block.width == width * curves > 0,
        "a smooth's knots and coefficients disagree",
    )


_CHECKS: dict[type, Callable[[Any], None]] = {
    Model: _model,
    GlobalModel: _global,
    DBPLS: _pls,
    LocalModel: _local,
    GAM: _gam,
    Classifier: _classifier,
    LocalGeometry: _neighbourhoods,
    Factor: _factor,
    Encoded: _rows,
    Metric: lambda metric: require(len(metric.training), "its metric has no rows"),
    Pairwise: _pairwise,
    Gower: _gower,
    _Variable: lambda variable: _one_of(
        "type of column", variable.kind, ("numeric", "ordinal", "nominal", "asymmetric")
    ),
    WeightedSum: _sum,
    Graph: _graph,
    ShortestPath: _paths,
    StringDistance: lambda metric: _one_of("string distance", metric._kind, STRING_DISTANCES),
    Precomputed: _precomputed,
    Correction: lambda correction: _one_of("correction", correction.name, CORRECTIONS),
    Window: lambda window: _one_of("kernel", window.kernel, KERNELS),
    Penalty: lambda penalty: penalty.__post_init__(),
    Layout: _layout,
    CategoryBlock: _category,
    _ProductBlock: _product,
    SmoothBlock: _smooth,
    Cubic: lambda basis: require(basis.knots.ndim == 1 and basis.width, "a smooth has no knots"),
}
