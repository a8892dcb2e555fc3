"""Format version 2: every kind of object that a model file may hold, and its fields.

The tags and the fields' names are the format, and do not change when the code does: after renaming
an attribute, write ``field=attribute`` here. A dataclass's own annotations give its fields' types.
One of its fields that older files lack is written ``field?``, and takes its default in those.
An estimator, metric or term also stores its constructor's arguments, whose names are public, and
has the fields listed here only once it is fitted. Nothing else is stored: whatever can be derived
is computed again, and no solver's state is needed.
"""

from collections.abc import Hashable
from dataclasses import dataclass, is_dataclass
from inspect import Parameter, signature
from typing import Any, get_type_hints

import numpy as np
import pandas as pd

from distglm import families, metrics, models, penalties, terms
from distglm._core.typing import Indices, Mask, Matrix, Vector
from distglm._data.graphs import Graph
from distglm._data.tables import Columns
from distglm._formula import Evaluator, Factor, Formula
from distglm._inputs.design import Design
from distglm._inputs.names import Names
from distglm._inputs.reading import Reading
from distglm._linalg.symmetric import Symmetric
from distglm.families._base import Response
from distglm.families._links import LINKS
from distglm.families._multinomial import Multinomial
from distglm.geometry._corrections import Correction
from distglm.geometry._local import LocalGeometry, LocalRank
from distglm.geometry._placement import Placement
from distglm.inference._classes import ClassRows
from distglm.inference._record import RowResults
from distglm.metrics._base import Encoded
from distglm.metrics._gower import Variable
from distglm.metrics._lookup import Lookup
from distglm.metrics._matrices import PAIRS, Labelled
from distglm.metrics._numeric import Foreign
from distglm.metrics._precomputed import Precomputed
from distglm.metrics._sum import Parts
from distglm.metrics.learned._columns import ColumnPart, Ruler
from distglm.metrics.learned._groups import Embedding, GroupPart
from distglm.metrics.learned._metric import LearnedDistance
from distglm.metrics.learned._space import Space
from distglm.metrics.learned._variogram import Variogram
from distglm.metrics.learned._ways import Ways
from distglm.models._base import Model
from distglm.models.adaptive._classes import ClassesRecord
from distglm.models.adaptive._record import AdaptiveRecord
from distglm.models.additive._classes_record import AdditiveClassesRecord
from distglm.models.additive._record import AdditiveRecord
from distglm.models.distance._global import GlobalRecord
from distglm.models.distance._local_record import LocalRecord
from distglm.models.distance._pls import PLSRecord
from distglm.models.distance._pls_classes import DiscriminantRecord, JointDiscriminantRecord
from distglm.models.distance._pls_responses import ResponseRows, ResponsesRecord
from distglm.penalties._constraints import Bounds
from distglm.solvers._stopping import Stopping
from distglm.solvers.local._neighbours import Window
from distglm.solvers.local._problem import LocalProblem, Setting, Targets
from distglm.terms._base import Smoother
from distglm.terms._cubic import Cubic
from distglm.terms._default_blocks import CurveBlock, IdleBlock, ShrunkBlock
from distglm.terms._distance import DistanceBlock
from distglm.terms._layout import Calibration, Layout
from distglm.terms._p_spline import BSplines
from distglm.terms._parametric import CategoryBlock, LinearBlock, ProductBlock
from distglm.terms._random import RandomBlock
from distglm.terms._smooth_block import SmoothBlock
from distglm.terms._thin_plate import Plate
from distglm.terms._warp import Warp


@dataclass(frozen=True)
class Entry:
    """One kind of object: for each field of the file, the attribute that holds it and its type."""

    kind: type
    fields: dict[str, tuple[str, Any]]
    #: The constructor's parameters, if they are stored.
    arguments: dict[str, Parameter]
    #: A dataclass's fields that are newer than some files, and then take their defaults.
    optional: frozenset[str]


def _entry(kind: type, names: str = "", typed: dict[str, Any] | None = None) -> Entry:
    hints = get_type_hints(kind) if is_dataclass(kind) else {}
    given = {name: hints[name.split("=")[-1].rstrip("?")] for name in names.split()} | (typed or {})
    optional = frozenset(name.split("=")[0].rstrip("?") for name in given if "?" in name)
    given = {name.replace("?", ""): hint for name, hint in given.items()}
    fields = {name.split("=")[0]: (name.split("=")[-1], hint) for name, hint in given.items()}
    arguments = dict(signature(kind).parameters) if hasattr(kind, "get_params") else {}
    return Entry(kind, fields, arguments, optional)


def _family(kind: type, typed: dict[str, Any] | None = None) -> Entry:
    return _entry(kind, "", {"link": families.Link, "link_given=_link_given": bool} | (typed or {}))


def _metric(kind: type, typed: dict[str, Any] | None = None) -> Entry:
    return _entry(kind, "", {"columns": Columns, "training": Encoded} | (typed or {}))


def _model(kind: type, record: Any) -> Entry:
    return _entry(kind, "", {"record=_record": record})


_FIT = (
    "reading family coef n edf scores null_deviance pearson given_dispersion selection chosen_by "
    "n_iter converged rows call warnings "
)
_AXES = _FIT + "metric rel_gvar placement row_scores information criterion route leading_axes? "
_PLS = _AXES + "lengths explained_variability is_default? folds? n_copies? "
_PLS_DA = _PLS + "shares held_out_right held_out_explained "
_ADAPTIVE = (
    _FIT + "metric rel_gvar precision root usual_remainder origin unit noise bounds "
    "loo_deviance n_learned typical_points typical_table"
)
_BLOCK = "label factors names width reference shows_reference smoothers penalties constraints "
_LEVELS = {"levels=_levels": dict[Hashable, list[Hashable]], "empty=_empty": list[Hashable]}
_SHAPE = {"estimating=_estimating": bool, "n_extra=n_extra_parameters": int}
_POWER = {"power": float | None, "includes_ends": bool} | {f"{n}?": t for n, t in _SHAPE.items()}
_PAIRWISE = {"learnt_options=_options": dict[str, Any], "verbatim=_verbatim": bool}
_GOWER = {"variables=_variables": list[Variable], "observed=_observed": tuple[Mask, pd.Index]}
_MATRIX = {
    "asymmetry=_asymmetry": float,
    "labels=column_labels": pd.Index | None,
    "kept=_kept": Indices,
    "norms=_norms": Vector,
    "source=_source": Matrix | None,
}
_SUM = {"parts": list[metrics.Metric], "weights=part_weights": list[float]}
_CLASSES = {"estimators=estimators_": list[Model], "classes=classes_": np.ndarray}

SCHEMA: dict[str, Entry] = {
    "model.DBLM": _model(models.DBLM, GlobalRecord),
    "model.DBGLM": _model(models.DBGLM, GlobalRecord),
    "model.DBPLS": _model(models.DBPLS, PLSRecord),
    "model.LocalDBLM": _model(models.LocalDBLM, LocalRecord),
    "model.LocalDBGLM": _model(models.LocalDBGLM, LocalRecord),
    "model.GAM": _model(models.GAM, AdditiveRecord | AdditiveClassesRecord),
    "model.AdaptiveDBGLM": _model(models.AdaptiveDBGLM, AdaptiveRecord),
    "model.Classifier": _entry(models.Classifier, "", _CLASSES | {"design=_design": Design | None}),
    "record.Global": _entry(
        GlobalRecord,
        _AXES + "eigenvalues negative_share exact_total wanted_share correction landmarks "
        "random_state landmark_error",
    ),
    "record.PLS": _entry(PLSRecord, _PLS),
    "record.PLSResponses": _entry(
        ResponsesRecord, _PLS + "shares responses deviances null_deviances response_rows"
    ),
    "record.ResponseRows": _entry(ResponseRows, "labels y weights table dropped"),
    "record.PLSTwoClasses": _entry(DiscriminantRecord, _PLS_DA),
    "record.PLSClasses": _entry(JointDiscriminantRecord, _PLS_DA + "class_rows"),
    "record.Local": _entry(
        LocalRecord, _FIT + "metric rel_gvar problem setting paired ranks bandwidths left_out"
    ),
    "record.Additive": _entry(
        AdditiveRecord,
        _FIT + "layout lenient free aliased smoothing lams penalty_scale path information "
        "precision downdate tied freedom objective solver history active?",
    ),
    "record.AdditiveClasses": _entry(
        AdditiveClassesRecord,
        _FIT + "layout lenient free aliased smoothing lams penalty_scale information precision "
        "downdate freedom objective solver history class_rows?",
    ),
    "record.Adaptive": _entry(AdaptiveRecord, _ADAPTIVE),
    "record.Classes": _entry(ClassesRecord, _ADAPTIVE + " class_rows?"),
    "record.ClassRows": _entry(ClassRows, "labels response probabilities table dropped"),
    "record.Reading": _entry(
        Reading, "columns contents design evaluate labels has_offset table_offsets names?"
    ),
    "record.Names": _entry(Names, "response offset weights weights_are_named?"),
    "record.Rows": _entry(RowResults, "labels response eta working_weights table dropped leverage"),
    "fit.Symmetric": _entry(Symmetric, "dense cross levels links overlaps?"),
    "fit.LocalProblem": _entry(
        LocalProblem, "geometry neighbourhood window family response stopping"
    ),
    "fit.Setting": _entry(Setting, "bandwidth rule"),
    "fit.Stopping": _entry(Stopping, "max_iter eps1 eps2"),
    "fit.Targets": _entry(Targets, "near fit"),
    "fit.Window": _entry(Window, "kernel least"),
    "family.Response": _entry(Response, "y weights offset trials"),
    "family.Beta": _family(families.Beta, {"precision": float | None} | _SHAPE),
    "family.Binomial": _family(families.Binomial),
    "family.Gamma": _family(families.Gamma),
    "family.Gaussian": _family(families.Gaussian),
    "family.Huber": _family(families.Huber, {"delta": float}),
    "family.InverseGaussian": _family(families.InverseGaussian),
    "family.Multinomial": _family(Multinomial, {"classes": list[Hashable]}),
    "family.NegativeBinomial": _family(families.NegativeBinomial, {"theta": float | None} | _SHAPE),
    "family.Poisson": _family(families.Poisson),
    "family.Quantile": _family(families.Quantile, {"tau": float}),
    "family.Quasi": _family(families.Quasi, {"variance=_variance": str}),
    "family.QuasiBinomial": _family(families.QuasiBinomial),
    "family.QuasiPoisson": _family(families.QuasiPoisson),
    "family.Tweedie": _family(families.Tweedie, _POWER),
    **{f"link.{name}": _entry(type(link)) for name, link in LINKS.items()},
    "metric.Euclidean": _metric(metrics.Euclidean, _LEVELS),
    "metric.Manhattan": _metric(metrics.Manhattan, _LEVELS),
    "metric.Hellinger": _metric(metrics.Hellinger, _LEVELS),
    "metric.Aitchison": _metric(metrics.Aitchison, _LEVELS),
    "metric.Lookup": _metric(Lookup),
    **{
        f"metric.{kind.__name__}": _entry(kind, "", {"given=_given": Labelled})
        for kind in PAIRS.values()
    },
    "metric.Labelled": _entry(Labelled, "values rows columns strict"),
    "metric.Pairwise": _metric(metrics.Pairwise, _LEVELS | _PAIRWISE),
    "metric.Functional": _metric(
        metrics.Functional, {"basis=_basis": Matrix, "root=_root": Matrix}
    ),
    "metric.Gower": _metric(metrics.Gower, _GOWER),
    "metric.ShortestPath": _metric(
        metrics.ShortestPath, {"network=_graph": Graph, "home=_home": Indices}
    ),
    "metric.StringDistance": _metric(metrics.StringDistance, {"kind=_kind": str}),
    "metric.WeightedSum": _metric(metrics.WeightedSum, _SUM),
    "metric.Precomputed": _metric(Precomputed, _MATRIX),
    "metric.Foreign": _metric(Foreign),
    "metric.Learned": _metric(LearnedDistance),
    "metric.Rows": _entry(Encoded, "labels", {"points": np.ndarray | pd.DataFrame | Parts}),
    "metric.Parts": _entry(Parts, "rows"),
    "metric.Variable": _entry(
        Variable, "name kind weight low span", {"levels": tuple[Hashable, ...]}
    ),
    "metric.Graph": _entry(Graph, "nodes source target weights"),
    "learned.Space": _entry(Space, "source columns parts ways members matrix"),
    "learned.Column": _entry(ColumnPart, "variable roles ruler"),
    "learned.Ruler": _entry(Ruler, "mean deviation median knots ranks values"),
    "learned.Group": _entry(GroupPart, "weight metric embeddings centre size"),
    "learned.Embedding": _entry(Embedding, "means matrix negative_share"),
    "learned.Ways": _entry(Ways, "part role kind start stop scale"),
    "learned.Variogram": _entry(Variogram, "ways additive joint sills"),
    "geometry.Placement": _entry(Placement, "metric matrix constant origin correction"),
    "geometry.Correction": _entry(Correction, "name constant zero"),
    "geometry.LocalGeometry": _entry(LocalGeometry, "metric"),
    "geometry.LocalRank": _entry(LocalRank, "rank share"),
    "formula.Formula": _entry(Formula, "text response terms offsets intercept removed"),
    "formula.Factor": _entry(Factor, "is_column columns legacy", {"text": Hashable}),
    "formula.Evaluator": _entry(Evaluator, "functions states partitioned mistakes"),
    "formula.Design": _entry(Design, "formula named_offset outer_offset columns evaluate levels"),
    "formula.Columns": _entry(Columns, "names"),
    "penalty.Ridge": _entry(penalties.Ridge, "strength"),
    "penalty.Lasso": _entry(penalties.Lasso, "strength"),
    "penalty.Huber": _entry(penalties.Huber, "strength delta"),
    "penalty.GroupLasso": _entry(penalties.GroupLasso, "strength norm"),
    "penalty.FusedLasso": _entry(penalties.FusedLasso, "strength"),
    "penalty.NetworkLasso": _entry(penalties.NetworkLasso, "strength edges"),
    "penalty.NetworkRidge": _entry(penalties.NetworkRidge, "strength edges"),
    "penalty.Bounds": _entry(Bounds, "strength order lower upper"),
    "term.Categorical": _entry(terms.Categorical),
    "term.Distance": _entry(terms.Distance),
    "term.Linear": _entry(terms.Linear),
    "term.Random": _entry(terms.Random),
    "term.RandomCurves": _entry(terms.RandomCurves),
    "term.ThinPlate": _entry(terms.ThinPlate),
    "term.Spline": _entry(terms.Spline),
    "term.Tensor": _entry(terms.Tensor),
    "term.LinearBlock": _entry(LinearBlock, _BLOCK),
    "term.CategoryBlock": _entry(CategoryBlock, _BLOCK, {"values": list[Hashable]}),
    "term.ProductBlock": _entry(ProductBlock, _BLOCK, {"categories": list[list[Hashable] | None]}),
    "term.RandomBlock": _entry(
        RandomBlock, _BLOCK + "cells", {"categories": list[list[Hashable] | None]}
    ),
    "term.SmoothBlock": _entry(
        SmoothBlock,
        _BLOCK + "margins by single differences? is_random?",
        {"by_levels": list[Hashable] | None},
    ),
    "term.DistanceBlock": _entry(
        DistanceBlock, _BLOCK + "placement approximation correction? landmarks? random_state?"
    ),
    "term.CurveBlock": _entry(CurveBlock, _BLOCK + "n_gaps warp n_knots single covariance"),
    "term.ShrunkBlock": _entry(ShrunkBlock, _BLOCK + "n_gaps shares", {"values": list[Hashable]}),
    "term.IdleBlock": _entry(IdleBlock, _BLOCK + "reason"),
    "term.Warp": _entry(Warp, "low high reach nodes scores"),
    "term.Smoother": _entry(Smoother, "name shape span lam dof id? is_random? pooling?"),
    "term.Cubic": _entry(Cubic, "knots cyclic"),
    "term.Plate": _entry(Plate, "knots centre order radial sizes"),
    "term.BSplines": _entry(BSplines, "knots degree cyclic"),
    "term.Layout": _entry(Layout, "blocks intercept evaluate large calibration"),
    "term.Calibration": _entry(Calibration, "means shift kept triangle"),
}
TAGS = {entry.kind: tag for tag, entry in SCHEMA.items()}
