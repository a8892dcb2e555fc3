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
from distglm._inputs.reading import Reading
from distglm.families._quasi import VARIANCES, Quasi
from distglm.geometry._corrections import CORRECTIONS, Correction
from distglm.inference._classes import ClassRows
from distglm.inference._record import FitRecord, RowResults, record_of
from distglm.io.model_file._conformity import require, shown
from distglm.io.model_file._learned import LEARNED_CHECKS
from distglm.metrics import Gower, Metric, Pairwise, ShortestPath, StringDistance, WeightedSum
from distglm.metrics._base import Encoded
from distglm.metrics._gower import Variable
from distglm.metrics._matrices import PAIRS
from distglm.metrics._precomputed import Precomputed
from distglm.metrics._strings import STRING_DISTANCES
from distglm.metrics._sum import Parts
from distglm.models import Classifier
from distglm.models._base import Model
from distglm.models._joint import JointRecord
from distglm.models.additive._classes_record import AdditiveClassesRecord
from distglm.models.additive._record import AdditiveRecord
from distglm.models.distance._global import GlobalRecord
from distglm.models.distance._local_record import LocalRecord
from distglm.models.distance._pls import PLSRecord
from distglm.models.distance._pls_responses import ResponsesRecord, rmse_column
from distglm.models.distance._pls_shared import SharedRecord
from distglm.models.distance._record import AxesRecord
from distglm.solvers.local._neighbours import KERNELS, Window
from distglm.terms._cubic import Cubic
from distglm.terms._default_blocks import CurveBlock, IdleBlock, ShrunkBlock
from distglm.terms._layout import Layout, is_random_effect
from distglm.terms._p_spline import BSplines
from distglm.terms._parametric import CategoryBlock, ProductBlock
from distglm.terms._random import RandomBlock
from distglm.terms._smooth_block import SmoothBlock
from distglm.terms._thin_plate import Plate, n_polynomials
from distglm.terms._warp import Warp

State = dict[str, Any]
_SCORES = {"deviance", "gcv", "aic", "bic"}


def check_consistency(made: Any, state: State) -> None:
    """Refuse an object, made of a well-typed ``state``, that no fit could have made."""
    for base in reversed(type(made).__mro__):
        if base in _CHECKS:
            _CHECKS[base](made, state)


def _one_of(what: str, word: Any, options: Collection[str]) -> None:
    require(isinstance(word, str) and word in options, f"unknown {what} {shown(word)}")


def _within(positions: np.ndarray, size: int) -> bool:
    return positions.ndim == 1 and bool(((positions >= 0) & (positions < size)).all())


def _record(record: FitRecord, _: State) -> None:
    needed = {"deviance"} if isinstance(record, SharedRecord) else _SCORES
    require(needed <= record.scores.keys() <= _SCORES | {"ocv"}, "its criteria are mislabelled")
    width = len(record.family.classes) if isinstance(record, JointRecord) else 1
    width = len(record.responses) if isinstance(record, ResponsesRecord) else width
    require(record.coef.shape[1:] == (width,), "it has not one linear predictor")
    if record.chosen_by not in (None, "eff_rank", "rel_gvar", "ncomp"):
        _one_of("criterion", record.chosen_by, record.selection.columns)


def _results(rows: RowResults, _: State) -> None:
    response = rows.response
    vectors = [rows.eta, rows.working_weights, response.y, response.weights, response.offset]
    require({v.shape for v in vectors} == {rows.labels.shape}, "its numbers of rows disagree")


def _class_rows(rows: ClassRows, _: State) -> None:
    response, probabilities = rows.response, rows.probabilities
    shapes = {v.shape for v in (response.y, response.weights, response.offset)}
    fits = probabilities.ndim == 2 and shapes == {rows.labels.shape} == {probabilities.shape[:1]}
    require(fits and _within(response.y, probabilities.shape[1]), "its numbers of rows disagree")


def _tried(record: FitRecord, *names: list[str]) -> None:
    require(record.selection.index.names in names, "its table of settings is mislabelled")


def _global(record: GlobalRecord, _: State) -> None:
    _tried(record, ["eff_rank"])
    flags = [record.selection.dtypes.get(name) for name in ("converged", "exact")]
    require(flags == [np.dtype(bool)] * 2, "its table of ranks does not say which were fitted")


def _pls(record: PLSRecord, _: State) -> None:
    _tried(record, ["n_components"])
    if record.chosen_by == "cv":
        is_whole = record.rank in record.selection.index and "cv_std_error" in record.selection
        require(is_whole, "it lacks its cross-validated error")


def _axes(record: AxesRecord, _: State) -> None:
    rows = record.class_rows if isinstance(record, JointRecord) else record.rows
    kept = record.response_rows if isinstance(record, ResponsesRecord) else rows
    require((kept is None) == (record.row_scores is None), "it lacks its rows' scores")


def _responses(record: ResponsesRecord, _: State) -> None:
    width = len(set(record.responses))
    fits = {record.deviances.shape, record.null_deviances.shape, record.coef.shape[1:]} == {
        (width,)
    }
    if record.chosen_by == "cv":
        fits &= set(map(rmse_column, record.responses)) <= set(record.selection)
    require(fits and record.rows is None, "its numbers of responses disagree")
    if (rows := record.response_rows) is not None:
        n = len(rows.labels)
        shapes = [rows.y.shape, rows.weights.shape, record.training_scores.shape]
        require(shapes == [(n, width), (n,), (n, record.rank)], "its numbers of rows disagree")


def _local(record: LocalRecord, _: State) -> None:
    require(record.left_out or record.per_row.used.all(), "it lacks its rows of weight zero")
    _tried(record, ["bandwidth"], ["bandwidth", "eff_rank"], ["bandwidth", "rel_gvar"])


def _additive(record: AdditiveRecord, _: State) -> None:
    vectors = record.coef[:, 0], record.free, record.aliased, record.freedom
    sizes = {vector.shape for vector in vectors}
    require(sizes == {(record.layout.size,)}, "its coefficients do not fit its terms")
    if (active := record.active) is not None:
        fits = _within(active, record.layout.q) and bool((np.diff(active) > 0).all())
        require(fits and len(active) == len(record.precision.dense), "its sizes disagree")
    require(record.rows is None or record.rows.table is not None, "it lacks its predictors")
    _tried(record, ["penalty_scale"])
    steps = {"objective", "primal_residual", "dual_residual"}
    require(record.history.empty or steps <= set(record.history), "its history is mislabelled")


def _additive_classes(record: AdditiveClassesRecord, _: State) -> None:
    size, others = record.layout.size, len(record.family.classes) - 1
    matrices = {matrix.dense.shape for matrix in (record.information, record.precision)}
    fits = others > 0 and not record.layout.large and matrices == {(size * others,) * 2}
    fits &= len(record.coef) == size and record.freedom.shape == (size * others,)
    require(fits and record.rows is None, "its coefficients do not fit its classes")
    for part in record.log_odds.values():
        _additive(part, {})


def _classifier(model: Classifier, _: State) -> None:
    n_classes = len(model.classes_)
    are_fitted = all(each.__sklearn_is_fitted__() for each in model.estimators_)
    widths = [record_of(each).coef.shape[1] for each in model.estimators_] if are_fitted else []
    enough = [[1]] if n_classes == 2 else [[1] * n_classes, [n_classes]]
    require(n_classes > 1 and widths in enough, "it has not a fitted model for each class")
    require(isinstance(model.estimator, Model), "its Classifier has no estimator")


def _factor(factor: Factor, _: State) -> None:
    require(factor.is_column or isinstance(factor.text, str), "an expression is not text")


def _rows(rows: Encoded, _: State) -> None:
    parts = rows.points.rows if isinstance(rows.points, Parts) else [rows.points]
    require(all(len(part) == len(rows) for part in parts), "its numbers of rows disagree")


def _pairwise(metric: Pairwise, state: State) -> None:
    if not callable(metric.metric):
        require(
            isinstance(metric.metric, str) and "out" not in state["learnt_options"],
            "unknown metric",
        )
        metric.try_out()


def _gower(metric: Gower, _: State) -> None:
    names, points = metric.layout.names, metric.training.points
    fits = points.shape[1:] == (len(names),) and points.dtype == np.float64
    require(
        fits and set(names) <= set(metric.columns.names),
        "the columns of its Gower distance disagree",
    )


def _sum(metric: WeightedSum, _: State) -> None:
    names = {name for part in metric.parts for name in part.columns.names}
    require(
        names <= set(metric.columns.names)
        and len(metric.part_weights) == len(metric.parts)
        and isinstance(metric.training.points, Parts) != metric.has_coordinates,
        "the groups of its WeightedSum disagree",
    )


def _graph(graph: Graph, _: State) -> None:
    size = len(graph.nodes)
    require(
        graph.nodes.is_unique and _within(graph.source, size) and _within(graph.target, size),
        "its graph's edges and nodes disagree",
    )


def _paths(metric: ShortestPath, state: State) -> None:
    size, lengths = len(state["network"].nodes) + 1, state["network"].weights
    fits = (lengths >= 0).all() and _within(metric.training.points, size)
    require(fits, "its graph's paths and nodes disagree")


def _precomputed(metric: Precomputed, state: State) -> None:
    _one_of("kind of matrix", metric.kind, PAIRS)
    size = len(metric.columns.names)
    fits = len(state["norms"]) == size and _within(state["kept"], size)
    require(fits, "its matrix's numbers of rows disagree")


def _layout(layout: Layout, _: State) -> None:
    categories = [j for j, block in enumerate(layout.blocks) if isinstance(block, CategoryBlock)]
    random = [j for j, block in enumerate(layout.blocks) if is_random_effect(block)]
    fits = sorted(layout.large) in ([], random, *([j] for j in categories))
    require(fits and _within(layout.calibration.kept, layout.d), "the sizes of its terms disagree")


def _category(block: CategoryBlock, _: State) -> None:
    require(
        block.width == len(block.levels) == len(block.names) > 0,
        "a term's levels and coefficients disagree",
    )


def _shrunk(block: ShrunkBlock, _: State) -> None:
    fits = block.shares.shape == (len(block.names),) and len(block.smoothers) == 1
    require(fits, "a term's levels and coefficients disagree")


def _curve(block: CurveBlock, _: State) -> None:
    size = len(block.names)
    require(
        block.n_knots >= 2
        and block.width == 2 * block.n_knots + 2
        and block.single.shape == (block.width, size)
        and block.covariance.shape == (size, size),
        "a curve's knots and coefficients disagree",
    )


def _warp(warp: Warp, _: State) -> None:
    fits = warp.nodes.shape == warp.scores.shape and warp.nodes.ndim == 1 and warp.nodes.size > 0
    fits = fits and bool((np.diff(warp.nodes) > 0).all())
    fits = fits and warp.low <= warp.high and warp.reach > 0
    require(fits, "a curve's values and ranks disagree")


def _product(block: ProductBlock, _: State) -> None:
    cells = math.prod(len(levels) for levels in block.categories if levels is not None)
    require(
        cells > 0
        and len(block.names) % cells == 0
        and block.width in (None, len(block.names) or None),
        "an interaction's levels and coefficients disagree",
    )


def _smooth(block: SmoothBlock, _: State) -> None:
    width = math.prod(margin.width for margin in block.margins)
    curves = 1 if block.by_levels is None else len(block.by_levels)
    require(
        0 < sum(margin.dimension for margin in block.margins) <= len(block.factors)
        and len(block.single) == width
        and block.width == width * curves > 0
        and len(block.names) == block.single.shape[1] * (curves - block.differences),
        "a smooth's knots and coefficients disagree",
    )


def _random(block: RandomBlock, _: State) -> None:
    sizes = [len(levels) for levels in block.categories if levels is not None]
    require(
        0 < len(block.factors) == len(block.categories)
        and block.cells.shape == (len(block.names), len(sizes))
        and block.width == len(block.names) > 0
        and all(map(_within, block.cells.T, sizes))
        and len(np.unique(block.cells, axis=0)) == block.width,
        "a random effect's groups and coefficients disagree",
    )


def _plate(basis: Plate, _: State) -> None:
    require(
        basis.centre.ndim == basis.sizes.ndim == 1
        and basis.radial.ndim == 2
        and basis.knots.shape == (len(basis.radial), basis.dimension)
        and 0 < basis.dimension < 2 * basis.order <= 2 * len(basis.sizes) < 2 * len(basis.knots)
        and len(basis.sizes) == n_polynomials(basis.dimension, basis.order),
        "a thin plate's knots and coefficients disagree",
    )


def _b_splines(basis: BSplines, _: State) -> None:
    fits = basis.knots.ndim == 1 and 0 < basis.degree < basis.width
    require(fits and (np.diff(basis.knots) > 0).all(), "a P-spline's knots and degree disagree")


_KINDS_OF_COLUMN = ("numeric", "ordinal", "nominal", "asymmetric")
_CHECKS: dict[type, Callable[[Any, State], None]] = {
    FitRecord: _record,
    AxesRecord: _axes,
    GlobalRecord: _global,
    PLSRecord: _pls,
    SharedRecord: lambda r, _: require(r.shares.shape == (r.rank,), "its components disagree"),
    ResponsesRecord: _responses,
    LocalRecord: _local,
    AdditiveRecord: _additive,
    AdditiveClassesRecord: _additive_classes,
    RowResults: _results,
    ClassRows: _class_rows,
    Reading: lambda r, _: require(r.labels is None or len(r.labels) == 2, "it has not two labels"),
    Classifier: _classifier,
    Quasi: lambda _, state: _one_of("variance", state["variance"], VARIANCES),
    Factor: _factor,
    Encoded: _rows,
    Metric: lambda metric, _: require(len(metric.training), "its metric has no rows"),
    Pairwise: _pairwise,
    Gower: _gower,
    Variable: lambda variable, _: _one_of("type of column", variable.kind, _KINDS_OF_COLUMN),
    WeightedSum: _sum,
    Graph: _graph,
    ShortestPath: _paths,
    StringDistance: lambda _, state: _one_of("string distance", state["kind"], STRING_DISTANCES),
    Precomputed: _precomputed,
    Correction: lambda correction, _: _one_of("correction", correction.name, CORRECTIONS),
    Window: lambda window, _: _one_of("kernel", window.kernel, KERNELS),
    Layout: _layout,
    CategoryBlock: _category,
    ShrunkBlock: _shrunk,
    CurveBlock: _curve,
    IdleBlock: lambda block, _: require(not block.names, "a term that is left out has columns"),
    Warp: _warp,
    ProductBlock: _product,
    RandomBlock: _random,
    SmoothBlock: _smooth,
    Plate: _plate,
    BSplines: _b_splines,
    Cubic: lambda basis, _: require(basis.knots.ndim == 1 and basis.width, "a smooth has no knots"),
    **LEARNED_CHECKS,
}
