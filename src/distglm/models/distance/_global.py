"""A global distance-based fit, of `DBLM` or `DBGLM`: its steps and its record."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.messages import choice, count, warn
from distglm._core.typing import Vector
from distglm._inputs.predictors import ByMetric
from distglm._inputs.training import AnyTraining, Training
from distglm.exceptions import (
    ApproximationWarning,
    ConvergenceWarning,
    DataWarning,
    SelectionWarning,
    SeparationWarning,
)
from distglm.families import Family
from distglm.geometry._base import Geometry
from distglm.geometry._corrections import CORRECTIONS
from distglm.geometry._landmarks import settled, warn_of_redrawing
from distglm.geometry._routes import geometry_of
from distglm.inference._principal import Principal
from distglm.inference._summary import Facts
from distglm.metrics._base import Encoded
from distglm.metrics._precomputed import Precomputed
from distglm.models.distance._rank import RankChoice
from distglm.models.distance._record import AxesRecord, leading_axes
from distglm.solvers._edges import edge_warning
from distglm.solvers._stopping import Stopping
from distglm.solvers.axes._fitter import Fitter, MemoryFitter
from distglm.solvers.axes._iwls import Fit
from distglm.solvers.axes._remote import RemoteFitter
from distglm.solvers.axes._search import RankSearch

#: Where the least working weight is below this share of the largest, so many training rows are
#: predicted as a check. An error below the last share of the linear predictor is harmless.
_UNEVEN = 1e-5
_PROBES = 100
_MISPLACED = 1e-5


@dataclass(frozen=True, kw_only=True)
class GlobalRecord(AxesRecord):
    """Regression on the leading principal axes of the distances."""

    eigenvalues: Vector
    negative_share: float
    #: False if the total variability was estimated from a sample of rows.
    exact_total: bool
    #: The ``rel_gvar`` that was asked for, if that chose the rank.
    wanted_share: float
    #: The estimator's arguments of these names; and the error that the landmarks bring.
    correction: str | None
    landmarks: Any
    random_state: Any
    landmark_error: float | None

    @property
    def is_selected(self) -> bool:
        return self.chosen_by not in ("eff_rank", "rel_gvar")

    def _geometry(self) -> Geometry:
        return geometry_of(self.metric, self.correction, self.landmarks, self.random_state)

    def principal(self, table: pd.DataFrame | None, weights: Vector, n_axes: int) -> Principal:
        """The fit's own axes; or, if more are wanted, all found again under its working weights."""
        rows = self.per_row
        working = rows.working_weights[rows.used] / rows.working_weights[rows.used].sum()
        own = Principal(
            eigenvalues=self.eigenvalues,
            scores=self.training_scores[rows.used],
            placement=self.placement,
            weights=working,
            total=float(np.abs(self.eigenvalues).sum()) / self.rel_gvar,
            negative_share=self.negative_share,
            correction=self.correction,
            is_approximate=self.landmark_error is not None or not self.exact_total,
            is_reweighted=not np.allclose(working, weights / weights.sum(), atol=0),
        )
        if n_axes <= self.rank or isinstance(self.metric, Precomputed):
            return own.first(n_axes)
        if self.landmark_error is not None and self.random_state is None:
            warn_of_redrawing("it")
        geometry = self._geometry()
        axes = geometry.leading(working, n_axes).first(n_axes)
        placement = geometry.placement(axes)
        return replace(own, eigenvalues=axes.eigenvalues, scores=axes.scores(), placement=placement)

    def structure(self) -> Facts:
        method, ranks = str(self.chosen_by), self.selection.index
        how = {"eff_rank": "as given", "rel_gvar": f"for rel_gvar={self.wanted_share:g}"}.get(
            method, f"chosen by {method.upper()} among {ranks.min()} to {ranks.max()}"
        )
        if (self.selection["exact"] | self.selection["converged"]).mean() < 0.5:
            how += ", most of them only approximated"
        estimated = "" if self.exact_total else " (estimated from a sample of rows)"
        corrected = f", correction {self.correction}" if self.correction else ""
        facts = {
            "Metric": f"{self.metric.name}{corrected} (route: {self.route})",
            "Effective rank": f"{self.rank}, {how}",
            "Geometric variability": f"{100 * self.rel_gvar:.2f} %{estimated}",
        }
        if self.landmark_error is not None:
            error = f"{100 * self.landmark_error:.2g} % in the inner products of held-out rows"
            facts["Approximation"] = f"approximate, by landmarks; estimated error {error}"
        if self.negative_share:
            share = f"{100 * self.negative_share:.3g} % of the spectrum{estimated}"
            facts["Negative eigenvalues"] = share
        return facts

    def convergence(self) -> Facts:
        steps = {
            "Fisher scoring iterations": str(self.n_iter),
            "Convergence criterion": self.criterion,
        }
        # Only least squares has OCV, and it needs no iteration.
        return {} if "ocv" in self.scores else steps

    def attributes(self) -> dict[str, Any]:
        own = ("eigenvalues", "negative_share", "landmark_error")
        return super().attributes() | {name: getattr(self, name) for name in own}


@dataclass(frozen=True)
class _Prepared:
    training: AnyTraining
    fitter: Fitter
    #: The rows of weight zero, as the metric encodes new ones.
    left_out: Encoded | None = None


class GlobalMethod:
    """The arguments of a `DBLM` or a `DBGLM`, checked. The first of ``criteria`` is the default."""

    def __init__(
        self,
        model: Any,
        family: Family,
        predictors: ByMetric,
        criteria: tuple[str, ...],
        stopping: Stopping,
    ) -> None:
        arguments = model.eff_rank, model.rel_gvar, model.range_eff_rank, model.full_search
        self._rule = RankChoice.read(criteria, model.method, *arguments)
        family.require_likelihood(self._rule.method)
        self._family, self._metric, self._stopping = family, predictors.metric, stopping
        self._criteria = criteria
        self._landmarks = model.landmarks, settled(model.landmarks, model.random_state)
        self._correction = model.correction
        if model.correction is not None:
            self._correction = choice("correction", model.correction, CORRECTIONS)
        is_gram = isinstance(self._metric, Precomputed) and self._metric.kind == "gram"
        if is_gram and self._correction not in (None, "clip"):
            raise ValueError(
                f"correction={self._correction!r} needs distances, which new rows' inner products "
                "do not give. Use correction='clip', or convert with dg.Gram(G).to_d2()."
            )

    def prepare(self, training: AnyTraining) -> _Prepared:
        """Fit the metric, and choose how to hold its distances."""
        metric, correction = self._metric, self._correction
        settings = self._stopping, "ocv" in self._criteria
        if isinstance(training, Training):
            left_out = metric.fit_kept(training.X, training.used)
            geometry = geometry_of(metric, correction, *self._landmarks)
            data = self._family, training.response, training.mustart
            return _Prepared(training, MemoryFitter(geometry, *data, *settings), left_out)
        nystrom, rows = training.landmarks(
            metric, training.predictors, *self._landmarks, correction
        )
        fitter = RemoteFitter(rows.kept(), nystrom, correction == "clip", self._family, *settings)
        return _Prepared(training, fitter)

    def solve(self, prepared: _Prepared) -> GlobalRecord:
        """Choose the rank, and fit."""
        fitter = prepared.fitter
        fit, selection = self._choose(fitter)
        geometry = fitter.geometry_of(fit)
        placement = geometry.placement(fit.axes) if fit.is_principal else fit.axes.placement()
        variability = geometry.variability(fit.axes.weights)
        total, eigenvalues = geometry.total(variability), fit.axes.eigenvalues.copy()
        record = GlobalRecord(
            **AxesRecord.fields_of(fit, fitter, placement, prepared.training, prepared.left_out),
            selection=selection,
            chosen_by=self._rule.method,
            metric=self._metric,
            rel_gvar=min(float(np.abs(eigenvalues).sum() / total), 1.0) if total else 1.0,
            route=geometry.route,
            eigenvalues=eigenvalues,
            negative_share=float(variability.negative_share),
            exact_total=variability.exact,
            wanted_share=self._rule.share,
            correction=self._correction,
            landmarks=self._landmarks[0],
            random_state=self._landmarks[1],
            landmark_error=geometry.error,
        )
        training = prepared.training
        if record.is_selected and self._metric.reads_matrix and isinstance(training, Training):
            record = replace(record, leading_axes=leading_axes(fitter.geometry, training.response))
        _warn_of_rank(record, self._rule, fit.tied)
        _warn_of_iteration(fit, record.n)
        if not fit.n_separated:
            _warn_if_misplaced(record, fit)
        self._metric.release()
        placement.metric.release()
        return record

    def _choose(self, fitter: Fitter) -> tuple[Fit, pd.DataFrame]:
        rule = self._rule
        if rule.method in self._criteria:
            return RankSearch(rule.method, rule.bounds, rule.full).run(fitter)
        fit = fitter.at_rank(rule.rank, fitter.family) if rule.rank else fitter.at_share(rule.share)
        row = fitter.scores(fit) | {"converged": fit.converged, "tied": fit.tied, "exact": True}
        return fit, pd.DataFrame(row, pd.Index([len(fit.axes)], name="eff_rank"))


def _warn_of_rank(record: GlobalRecord, rule: RankChoice, tied: bool) -> None:
    rank = record.rank
    if rank < rule.rank:
        warn(f"eff_rank={rule.rank} exceeds the distances' rank; using {rank}.", SelectionWarning)
    if tied:
        warn(
            f"Rank {rank} cuts through tied eigenvalues, so the fit depends on the order of "
            "the rows. Choose another rank, or use rel_gvar, which takes the whole tie.",
            SelectionWarning,
        )
    if negative := int((record.eigenvalues < 0).sum()):
        warn(
            f"The distances are not Euclidean, and rank {rank} keeps "
            f"{count(negative, 'negative eigenvalue')}. The fit is valid; to avoid them, see "
            "the correction argument.",
            DataWarning,
        )
    if rule.method == "rel_gvar" and rule.share < 1 and not record.exact_total:
        warn(
            "rel_gvar chose the rank against a total variability that was estimated from a "
            "sample of the rows. Give eff_rank to fix the rank exactly.",
            ApproximationWarning,
        )


def _warn_if_misplaced(record: GlobalRecord, fit: Fit) -> None:
    """Axes that were found under very uneven weights can misplace the rows that had least."""
    if (rows := record.rows) is None:
        return
    weights = rows.working_weights[rows.used]
    eta = rows.eta[rows.used] - rows.response.offset[rows.used]
    if fit.is_principal and weights.min() > _UNEVEN * weights.max():
        return
    probes = np.argsort(weights)[np.linspace(0, len(eta) - 1, _PROBES).astype(np.intp)]
    gaps = np.abs(record.linear_predictors(record.metric.training[probes])[:, 0] - eta[probes])
    if np.any(gaps > _MISPLACED * (np.abs(eta[probes]) + np.median(np.abs(eta)))):
        warn(
            "Very uneven working weights cost the predictions digits: for training rows the linear "
            f"predictor is off by up to {gaps.max():.2g}. Try a lower rank or another link.",
            ApproximationWarning,
        )


def _warn_of_iteration(fit: Fit, n: int) -> None:
    if fit.n_separated:
        warn(
            f"There is separation: the fitted mean of {count(fit.n_separated, 'row')} runs to "
            "the edge of its range. Predictions are finite but overconfident; a lower rank "
            "may help.",
            SeparationWarning,
        )
    if fit.n_separated == n:
        return
    if fit.on_edge:
        warn(edge_warning(fit.family), ConvergenceWarning)
    if fit.held:
        warn(
            f"The axes of rank {len(fit.axes)} did not settle under the working weights. They "
            "were held, and this is the GLM on those held axes.",
            ApproximationWarning,
        )
    if not fit.converged:
        warn(
            f"The fit at rank {len(fit.axes)} did not converge in {count(fit.n_iter, 'step')}. "
            "Raise max_iter, eps1 or eps2.",
            ConvergenceWarning,
        )
