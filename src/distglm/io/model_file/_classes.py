"""The only classes that a model file may name.

A file calls a class by its group and name, so to rename one, or to change its attributes,
needs a migration in `distglm.io.model_file._file`.
"""

from collections.abc import Callable
from inspect import isabstract, isclass
from types import ModuleType
from typing import Any

from sklearn.base import BaseEstimator

from distglm import families, metrics, models, penalties, terms
from distglm._data.graphs import Graph
from distglm._data.tables import Columns
from distglm._formula import Evaluator, Factor, Formula
from distglm._inputs import design as _design
from distglm._linalg.symmetric import Symmetric
from distglm.families import _base, _links
from distglm.geometry import _coordinates, _corrections, _local, _placement
from distglm.metrics import _base as metric_base
from distglm.metrics import _gower, _numeric, _precomputed, _sum
from distglm.models.additive import _steps as _additive
from distglm.models.distance import _rank
from distglm.penalties._constraints import Bounds
from distglm.solvers import _rows
from distglm.solvers import _stopping as _iwls
from distglm.solvers.local import _neighbours
from distglm.solvers.local import _problem as local_solver
from distglm.solvers.penalised import _problem, _splitting
from distglm.solvers.penalised import _solve as additive_solver
from distglm.terms import _base as term_base
from distglm.terms import _cubic, _distance, _layout, _parametric, _splines


def _public(module: ModuleType, base: type) -> list[type]:
    found = [getattr(module, name) for name in module.__all__]
    return [k for k in found if isclass(k) and issubclass(k, base) and not isabstract(k)]


_GROUPS: dict[str, list[type]] = {
    "model": _public(models, BaseEstimator),
    "family": [*_public(families, families.Family), _base.Response],
    "link": [type(link) for link in _links.LINKS.values()],
    "metric": [
        *_public(metrics, metrics.Metric),
        _precomputed.Precomputed,
        _numeric.Foreign,
        metric_base.Encoded,
        _gower._Variable,
        _gower.GowerLayout,
        _sum.Parts,
        Graph,
    ],
    "geometry": [
        _placement.Placement,
        _corrections.Correction,
        _coordinates.Coordinates,
        _local.LocalGeometry,
        _local.LocalRank,
    ],
    "formula": [Formula, Factor, Evaluator, _design.Design, Columns],
    "penalty": [*_public(penalties, penalties.Penalty), Bounds],
    "term": [
        *_public(terms, terms.Term),
        term_base.Smoother,
        _parametric.LinearBlock,
        _parametric.CategoryBlock,
        _parametric._ProductBlock,
        _splines.SmoothBlock,
        _distance.DistanceBlock,
        _cubic.Cubic,
        _layout.Layout,
    ],
    "fit": [
        _rank.RankChoice,
        _iwls.Stopping,
        _neighbours.Window,
        local_solver.LocalProblem,
        local_solver.Setting,
        local_solver.Targets,
        _additive.Predictor,
        additive_solver.Solution,
        _problem.Problem,
        _problem.State,
        _splitting.Piece,
        _splitting.Split,
        _rows.LocalRows,
        Symmetric,
    ],
}

CLASSES: dict[str, type] = {
    f"{group}.{kind.__name__.lstrip('_')}": kind
    for group, kinds in _GROUPS.items()
    for kind in kinds
}
CLASSES["metric.Rows"] = CLASSES.pop("metric.Encoded")
NAMES = {kind: name for name, kind in CLASSES.items()}

#: Attributes that are rebuilt on demand, and what a loaded object starts with instead.
TRANSIENT: dict[str, Callable[[], Any]] = {
    "_cache": dict,
    "_last": lambda: None,
    "_kernel": lambda: None,
}
