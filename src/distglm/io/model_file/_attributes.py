"""The attributes that an object in a model file must have, may have, and of what types.

A dataclass declares its own. A constructor's arguments may be anything, since a fit checks them.
"""

from collections.abc import Hashable
from dataclasses import fields, is_dataclass
from functools import cache
from inspect import get_annotations
from typing import Any, ClassVar, Literal, get_origin, get_type_hints

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator

from distglm import families, metrics
from distglm._core.typing import Indices, Mask, Matrix, Vector
from distglm._data.graphs import Graph
from distglm._data.tables import Columns
from distglm._formula import Evaluator, Factor
from distglm._inputs.design import Design
from distglm.families._base import Response
from distglm.families._links import Link
from distglm.geometry._coordinates import Coordinates
from distglm.geometry._local import LocalGeometry
from distglm.geometry._placement import Placement
from distglm.io.model_file._conformity import conforms, require, shown
from distglm.metrics import Metric
from distglm.metrics._base import Encoded
from distglm.metrics._gower import GowerLayout, _Variable
from distglm.metrics._numeric import Euclidean, Foreign, Manhattan
from distglm.metrics._precomputed import Precomputed
from distglm.metrics._sum import Parts
from distglm.models import DBPLS, GAM, Classifier
from distglm.models._base import Model
from distglm.models.additive._steps import Predictor
from distglm.models.distance._axes import AxesModel
from distglm.models.distance._global import GlobalModel
from distglm.models.distance._local import LocalModel
from distglm.models.distance._metric import DistanceModel
from distglm.models.distance._rank import RankChoice
from distglm.solvers._rows import LocalRows
from distglm.solvers.local._problem import LocalProblem, Setting, Targets
from distglm.solvers.penalised._problem import Problem
from distglm.solvers.penalised._solve import Solution
from distglm.terms._base import Block
from distglm.terms._layout import Layout
from distglm.terms._parametric import CategoryBlock, _ProductBlock
from distglm.terms._splines import SmoothBlock

Types = dict[str, Any]


def _each(annotation: Any, names: str) -> Types:
    return dict.fromkeys(names.split(), annotation)


_LEVELS = {"_levels": dict[Hashable, list[Hashable]], "_empty": list[Hashable]}

#: What every instance of a class has; an estimator, once it is fitted.
_REQUIRED: dict[type, Types] = {
    Model: {
        "_design": Design | None,
        "_table": pd.DataFrame | None,
        "_labels": list[Any] | None,
        "_cache": dict,
        "_fitted_names": tuple[str, ...],
        "_known_dispersion": float | None,
        "family_": families.Family,
        "selection_": pd.DataFrame,
        "warnings_": list[str],
        "call_": str,
        **_each(int, "n_features_in_ _n n_iter_"),
        **_each(bool, "_has_offset converged_"),
        **_each(float, "edf_ df_null_ df_residual_ deviance_ null_deviance_ dispersion_"),
    },
    DistanceModel: {"metric_": Metric, "eff_rank_": int | None, "rel_gvar_": float | None},
    AxesModel: {
        "_coef": Vector,
        "eff_rank_": int,
        **_each(Placement, "_placement _linear"),
        **_each(float, "_information rel_gvar_"),
        **_each(str, "convergence_criterion_ _route"),
    },
    GlobalModel: {
        "_rule": RankChoice,
        "eigenvalues_": Vector,
        "negative_share_": float,
        "_exact_total": bool,
        "landmark_error_": float | None,
    },
    DBPLS: {
        "_method": str,
        **_each(int, "n_components_ _n_features_out"),
        **_each(Vector, "_lengths explained_variability_ explained_response_"),
    },
    LocalModel: {
        "_criterion": str | None,
        "_paired": bool,
        "neighborhood_metric_": Metric,
        "_problem": LocalProblem,
        "_setting": Setting,
        "bandwidth_": float,
        "local_ranks_": Indices,
        "local_bandwidths_": Vector,
    },
    GAM: {
        "_columns": Columns,
        "_lenient": bool,
        "_path": Matrix | None,
        "_linear": Predictor,
        "_solution": Solution,
        "_problem": Problem,
        "coef_": Vector,
        "coef_names_": np.ndarray,
        "aliased_": list[str],
        "history_": pd.DataFrame,
        **_each(str, "solver_ convergence_criterion_"),
        **_each(float, "penalty_scale_ _width intercept_ objective_"),
        **_each(pd.Series, "term_edf_ smoothing_parameters_"),
    },
    Classifier: {"estimators_": list[Model], "classes_": np.ndarray},
    families.Family: {"_link_given": bool, "link": Link},
    families.Tweedie: {"power": float, "includes_ends": bool},
    families.NegativeBinomial: {
        "theta": float | None,
        "_estimating": bool,
        "n_extra_parameters": int,
    },
    families.Quantile: {"tau": float},
    families.Huber: {"delta": float},
    Metric: {"columns": Columns, "training": Encoded},
    Euclidean: _LEVELS,
    Manhattan: _LEVELS,
    metrics.Pairwise: {"_options": dict[str, Any]},
    metrics.Functional: _each(Matrix, "_basis _root"),
    metrics.Gower: {
        "_variables": list[_Variable],
        "layout": GowerLayout,
        "_observed": tuple[Mask, pd.Index],
    },
    metrics.ShortestPath: {
        "_lengths": sparse.csr_array,
        "_graph": Graph,
        **_each(Indices, "_components _home"),
    },
    metrics.StringDistance: {"_kind": str},
    metrics.WeightedSum: {"parts": list[Metric], "part_weights": list[float]},
    Precomputed: {
        "_asymmetry": float,
        "column_labels": pd.Index | None,
        "_kept": Indices,
        "_norms": Vector,
        "_source": Matrix | None,
    },
    Foreign: {"_fitted": Any},
    Coordinates: {
        "clip": bool,
        "_last": Any,
        "points": Matrix,
        "source": Placement | None,
        "noise": float,
        "signs": Vector | None,
        **_each(int, "_last_count n dimension"),
    },
    LocalGeometry: {"metric": Metric, "coordinates": Coordinates | None, "_kernel": Any},
    LocalRows: {"chunks": list[Any]},
    Layout: {
        "blocks": list[Block],
        "intercept": bool,
        "evaluate": Evaluator,
        "spans": list[slice],
        "means": dict[int, Vector],
        "_transform": sparse.csr_array,
        **_each(list[int], "_large _dense _sparse"),
        **_each(int, "size d q"),
        **_each(Mask, "penalised reference aliased"),
        **_each(Indices, "_plain _kept"),
        **_each(Matrix, "_shift _triangle"),
    },
}

#: What a model has besides, unless it was fitted on a Dask frame.
_PER_ROW: dict[type, Types] = {
    Model: {
        "_response": Response,
        "_index": pd.Index,
        **_each(Vector, "y_ fitted_values_ prior_weights_ working_weights_ variance_ _eta"),
    },
    DistanceModel: {"leverage_": Vector},
    AxesModel: {"_scores": Matrix},
}

#: The types of attributes that only some instances have, and closer types than a class declares.
_IF_PRESENT: dict[type, Types] = {
    BaseEstimator: {
        "_sklearn_output_config": dict[
            Literal["transform"], Literal["default", "pandas", "polars"]
        ],
        "_metadata_request": dict[str, dict[str, bool | str | None]],
    },
    Model: {
        "feature_names_in_": np.ndarray,
        "dropped_rows_": pd.Index,
        "_left_out": Targets,
        "_file_offsets": tuple[Factor, ...],
        **_each(float, "aic_ bic_ gcv_ ocv_"),
    },
    metrics.Pairwise: _LEVELS,
    LocalGeometry: {"_floor": float},
    Encoded: {"points": np.ndarray | pd.DataFrame | Parts},
    Factor: {"text": Hashable},
    _Variable: {"levels": tuple[Hashable, ...]},
    CategoryBlock: {"values": list[Hashable]},
    _ProductBlock: {"categories": list[list[Hashable] | None]},
    SmoothBlock: {"by_levels": list[Hashable] | None},
}


def check_attributes(kind: type, state: dict[str, Any]) -> None:
    """Refuse a state that the methods of ``kind`` could not work with."""
    owner = kind.__name__.lstrip("_")
    required = _required(kind, state)
    types = _declared(kind) | required | _inherited(_IF_PRESENT, kind)
    for name in required:
        require(name in state, f"its {owner} lacks {shown(name)}")
    for name, value in state.items():
        require(name in types or _is_free(kind, name), f"{owner} has no attribute {shown(name)}")
        require(
            conforms(value, types.get(name, Any)),
            f"{shown(name)} of its {owner} is of a wrong type",
        )


def _required(kind: type, state: dict[str, Any]) -> Types:
    if is_dataclass(kind):
        # Whether a formula is restricted is for the reader to say, not the file.
        declared = _declared(kind)
        return {n: t for n, t in declared.items() if (kind, n) != (Evaluator, "restricted")}
    fitted = _inherited(_REQUIRED, kind)
    if not issubclass(kind, BaseEstimator):
        return fitted
    if kind is metrics.Functional:
        # A Euclidean distance, but of curves, which have no categories.
        fitted = {name: t for name, t in fitted.items() if name not in _LEVELS}
    per_row = _inherited(_PER_ROW, kind)
    if not per_row.keys().isdisjoint(state):
        fitted |= per_row
    return _arguments(kind) | ({} if fitted.keys().isdisjoint(state) else fitted)


def _inherited(table: dict[type, Types], kind: type) -> Types:
    return {n: t for base in reversed(kind.__mro__) for n, t in table.get(base, {}).items()}


@cache
def _arguments(kind: Any) -> Types:
    return dict.fromkeys(kind._get_param_names(), Any)


@cache
def _declared(kind: type) -> Types:
    """A dataclass's fields; of another class, the defaults that an instance may replace."""
    if is_dataclass(kind):
        hints = get_type_hints(kind)
        return {field.name: hints[field.name] for field in fields(kind)}
    return {
        name: annotation
        for base in reversed(kind.__mro__)
        if base.__module__.startswith("distglm.")
        for name, annotation in get_annotations(base).items()
        if name in vars(base) and not _is_class_variable(annotation)
    }


def _is_class_variable(annotation: Any) -> bool:
    origin: object = get_origin(annotation)
    return origin is ClassVar


def _is_free(kind: type, name: str) -> bool:
    """Whether a user could have left a note of that name on an object without changing it."""
    reserved = name.startswith(("__", "_sk", "_metadata", "_repr_", "_ipython_"))
    return not (is_dataclass(kind) or reserved or any(name in vars(b) for b in kind.__mro__))
