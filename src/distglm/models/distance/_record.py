"""What the records of distance-based fits share."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from distglm._core.activity import reported
from distglm._core.blocks import chunks_of
from distglm._core.memory import require_memory
from distglm._core.typing import Data, Mask, Matrix, Vector
from distglm._data.tables import as_table, refuse_changed_kinds
from distglm._formula import Factor
from distglm._inputs.predictors import refuse_matrix
from distglm._inputs.response import RowIndex
from distglm._inputs.training import Training
from distglm._linalg.design_matrix import DesignMatrix
from distglm._linalg.symmetric import Symmetric
from distglm.families import Family
from distglm.families._base import Response
from distglm.geometry._anonymous import without_training_rows
from distglm.geometry._base import Geometry
from distglm.geometry._placement import Placement
from distglm.geometry._routes import geometry_of
from distglm.inference._linearised import Linearised, Part
from distglm.inference._principal import Principal
from distglm.inference._record import FitRecord, RowResults, record_as
from distglm.inference._score import scaled_axes
from distglm.metrics import Metric
from distglm.metrics._base import Encoded
from distglm.metrics._matrices import labels_of
from distglm.metrics._names import as_metric
from distglm.metrics._precomputed import Precomputed
from distglm.solvers._rows import Chunk, LocalRows
from distglm.solvers.axes._fitter import Fitter
from distglm.solvers.axes._iwls import Fit
from distglm.solvers.penalised._newton import Limits
from distglm.solvers.penalised._problem import Problem, State
from distglm.solvers.penalised._setup import null_fit
from distglm.solvers.penalised._solve import Plan, solve

_FROM_FIT = ("family", "n_iter", "converged", "criterion", "information")
#: The number of `leading_axes`. More would slow a fit on a matrix, and add little power.
TESTED_AXES = 32


def leading_axes(geometry: Geometry, response: Response) -> Matrix:
    """Axes that owe nothing to the response, on which to test a model whose own axes do."""
    return scaled_axes(geometry, response.weights, TESTED_AXES)


def metric_under(family: Family, metric: Any) -> Metric:
    """A fresh metric for a distance model of ``family``."""
    if not family.is_exponential:
        raise ValueError(f"{family!r} is a loss for GAM; give it a dg.terms.Distance term.")
    return as_metric(metric)


@dataclass(frozen=True, kw_only=True)
class DistanceRecord(FitRecord):
    """A fit whose predictors a metric measures."""

    metric: Metric
    #: The share of the geometric variability that its axes hold.
    rel_gvar: float

    def locate(self, X: Data) -> tuple[Any, RowIndex]:
        return self.locate_predictors(self._predictors(X))

    def _predictors(self, X: Data) -> Data:
        if self.reading.design is None:
            return X
        refuse_matrix(self.metric, X)
        return self.reading.design.predictors(as_table(X))

    def measured(self, X: Data) -> Encoded:
        """New rows as `metric` encodes them, whatever else a prediction would need."""
        refuse_changed_kinds(self.reading.contents, X := self._predictors(X))
        return self._measure(self.metric, X)[0]

    def geometry_of_rows(self, table: pd.DataFrame | None) -> Geometry:
        """That of the training rows of positive weight, whose predictors are ``table``."""
        if isinstance(self.metric, Precomputed):
            raise ValueError(
                f"A {self.name} fitted on a matrix does not keep it, so it has no principal "
                "coordinates. Fit a DBLM, or make the matrix a Distance term of a GAM."
            )
        return geometry_of(self.metric, None)

    def principal(self, table: pd.DataFrame | None, weights: Vector, n_axes: int) -> Principal:
        """Up to ``n_axes`` principal axes of those rows, which have these prior ``weights``."""
        return Principal.of(self.geometry_of_rows(table), weights, n_axes, None)

    def locate_predictors(self, X: Data) -> tuple[Any, RowIndex]:
        """`locate` for rows in which any formula has been evaluated already."""
        refuse_changed_kinds(self.reading.contents, X)
        return self._measure(self.metric, X)

    def _measure(self, metric: Metric, X: Data) -> tuple[Encoded, RowIndex]:
        refuse_matrix(metric, X)
        rows = metric.locate(X, self.name)
        by_label = metric.reads_matrix and labels_of(rows.labels) is not None
        return rows, RowIndex(rows.labels, aligned=by_label)

    def factors(self) -> list[Factor]:
        if self.reading.design is None:
            return [Factor.column(name) for name in self.metric.columns.names]
        return [factor for term in self.reading.design.formula.terms for factor in term]

    def unusable(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.reading.design is not None:
            table = self.reading.design.predictors(table)
        return self.metric.unusable(self.metric.columns.select(table, self.name))

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | {"metric": self.metric, "rel_gvar": self.rel_gvar}


@dataclass(frozen=True, kw_only=True)
class AxesRecord(DistanceRecord):
    """One regression on ``k`` axes, which are orthonormal under its working weights."""

    #: The map from new rows to their scores; and the training rows' (n, k), if they are kept.
    placement: Placement
    row_scores: Matrix | None
    #: The sum of the working weights.
    information: float
    #: How the iteration ended, in R's word; and how the distances were held.
    criterion: str
    route: str
    #: What `leading_axes` gave, if the axes are selected and the distances were a matrix, which a
    #: model does not keep.
    leading_axes: Matrix | None = None

    @staticmethod
    def fields_of(
        fit: Fit, fitter: Fitter, placement: Placement, training: Any, left_out: Encoded | None
    ) -> dict[str, Any]:
        """The fields that follow from a fit. ``left_out`` are the rows of weight zero."""
        rows = scores = None
        if isinstance(training, Training) and fit.eta is not None:
            scores, eta = fit.axes.scores(), fit.eta
            leverage = fit.axes.weights * (1 + np.vecdot(scores, scores))
            if left_out is not None:
                placed, offset = placement(left_out), training.everyone.offset[~training.used]
                scores = training.spread(scores, placed)
                eta = training.spread(eta, fit.coef[0] + placed @ fit.coef[1:] + offset)
            rows = RowResults.of(training, eta, fit.axes.weights * fit.information, leverage)
        return {
            **{name: getattr(fit, name) for name in _FROM_FIT},
            "reading": training.reading,
            "coef": fit.coef[:, None],
            "n": fitter.n,
            "edf": len(fit.coef),
            "scores": fitter.scores(fit),
            "null_deviance": fitter.null_deviance(fit.family),
            "pearson": fitter.pearson(fit),
            "rows": rows,
            "placement": placement,
            "row_scores": scores,
        }

    @property
    def rank(self) -> int:
        return len(self.coef) - 1

    @property
    def training_scores(self) -> Matrix:
        """`row_scores`, or an error that says why there are none."""
        assert self.per_row and self.row_scores is not None  # noqa: PT018
        return self.row_scores

    @cached_property
    def _predictor(self) -> Placement:
        return self.placement.then(self.coef[1:], self.coef[0])

    def linear_predictors(self, located: Encoded) -> Matrix:
        return self._predictor(located)

    def linearise(self) -> Linearised:
        size = len(self.coef)
        information = Symmetric.of_diagonal(np.full(size, self.information), size)
        return Linearised(
            state=State(self.family.frozen(), self.coef[:, 0], np.empty(0), converged=True),
            information=information,
            precision=information,
            names=["Intercept", *(f"axis {j}" for j in range(1, size))],
            aliased=np.zeros(size, dtype=bool),
            shown=np.arange(size),
            to_user=np.array,
            design=self._design,
            build_problem=self._problem,
            refit=self._refit,
            terms={"axes": Part(np.arange(1, size), "plain", self.rank)},
            is_selected=self.is_selected,
            candidates=self._candidates if self.is_selected and self._has_distances else None,
        )

    @property
    @abstractmethod
    def is_selected(self) -> bool:
        """Whether the response had a say in the axes, or in their number."""

    def _geometry(self) -> Geometry:
        return geometry_of(self.metric, None)

    @property
    def _has_distances(self) -> bool:
        is_kept = self.leading_axes is not None or not self.metric.reads_matrix
        return self.rows is not None and is_kept

    def _candidates(self) -> Matrix:
        if self.leading_axes is not None:
            return self.leading_axes
        return leading_axes(self._geometry(), self.per_row.response.take(self.per_row.used))

    def _refit(self, free: Mask) -> tuple[Problem, State]:
        problem = replace(self.linear.problem, free=free)
        start = null_fit(problem.rows, self.family)[1]
        start = State(self.family, np.pad(start.coef, (0, self.rank)), np.empty(0))
        return problem, solve(problem, start, Plan(False, "reml", None, Limits()))

    def _design(self, located: Encoded) -> Iterator[DesignMatrix]:
        for rows in chunks_of(len(located)):
            yield DesignMatrix.of_dense(self.placement(located[rows]))

    def _problem(self) -> Problem:
        used, size = self.per_row.used, len(self.coef)
        X = DesignMatrix.of_dense(self.training_scores[used])
        rows = LocalRows([Chunk(X, self.per_row.response.take(used))])
        null = null_fit(rows, self.family.frozen())[0]
        return replace(null, rows=rows, q=size, free=np.ones(size, dtype=bool))

    def without_rows(self) -> Self:
        placement = without_training_rows(self.placement)
        return replace(
            self,
            rows=None,
            row_scores=None,
            leading_axes=None,
            placement=placement,
            metric=placement.metric,
        )

    def attributes(self) -> dict[str, Any]:
        own = {"eff_rank": self.rank, "convergence_criterion": self.criterion}
        return super().attributes() | own


@reported("Forming the hat matrix")
def hat_matrix(self: Any) -> Matrix:
    """The hat matrix of the last step: equation (1) of Boj et al., without the intercept.

    Returns
    -------
    ndarray of shape (n, n)
    """
    record = record_as(self, AxesRecord, "hat matrix")
    scores, weights = record.training_scores, record.per_row.working_weights
    n = len(scores)
    require_memory(n * n, f"The {n:,} × {n:,} hat matrix", "Its diagonal is in leverage_.")
    return np.asarray(scores @ (scores.T * (weights / weights.sum())))
