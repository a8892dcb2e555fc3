"""The steps of a global distance-based fit, shared by `DBLM` and `DBGLM`."""

from functools import partial
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from distglm._core.messages import choice, count, warn
from distglm._core.typing import Data
from distglm._data.tables import is_dask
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
from distglm.geometry._routes import geometry_of
from distglm.inference._summary import Facts
from distglm.metrics._precomputed import Precomputed
from distglm.models.distance._axes import AxesModel
from distglm.models.distance._metric import unusable_by
from distglm.models.distance._rank import RankChoice
from distglm.solvers._edges import edge_warning
from distglm.solvers._stopping import Stopping
from distglm.solvers.axes._fitter import Fitter, MemoryFitter
from distglm.solvers.axes._iwls import Fit
from distglm.solvers.axes._remote import RemoteFitter
from distglm.solvers.axes._search import RankSearch


class GlobalModel(AxesModel):
    """Regression on the leading principal axes of the distances."""

    _criteria: ClassVar[tuple[str, ...]]

    def _fit(self, X: Data, y: Data, weights: Data, offset: Data, mustart: Data = None) -> Self:
        if is_dask(X):
            inputs = {"y": y, "sample_weight": weights, "offset": offset, "mustart": mustart}
            return self._fit_partitions(None, X, inputs)
        with self._fitting():
            family, stopping = self._family(), self._stopping()
            self._rule = self._rank_choice(family)
            training = self._read(family, X, y, weights, offset)
            if mustart is not None:
                mustart = training.rows.vector("mustart", mustart, 0.0)[training.used]
            geometry = geometry_of(
                self.metric_, self._correction(), self.landmarks, self.random_state
            )
            with_ocv = "ocv" in self._criteria
            fitter = MemoryFitter(geometry, family, training.response, mustart, stopping, with_ocv)
            fit = self._solve(fitter)
            placement = fit.axes.placement() if fit.held else geometry.placement(fit.axes)
            self._keep(fit, placement, training, fitter.scores(fit))
            self._describe(geometry, fit)
            self._warn(fit, stopping)
            self.metric_.release()
            placement.metric.release()
        return self

    def _rank_choice(self, family: Family) -> RankChoice:
        rule = RankChoice.read(
            self._criteria,
            self.method,
            self.eff_rank,
            self.rel_gvar,
            self.range_eff_rank,
            self.full_search,
        )
        family.require_likelihood(rule.method)
        return rule

    def _correction(self) -> str | None:
        if self.correction is None:
            return None
        correction = choice("correction", self.correction, CORRECTIONS)
        gram = isinstance(self.metric_, Precomputed) and self.metric_.kind == "gram"
        if gram and correction != "clip":
            raise ValueError(
                f"correction={correction!r} needs distances, which new rows' inner products do "
                "not give. Use correction='clip', or convert with dg.Gram(G).to_d2()."
            )
        return correction

    def _fit_partitions(self, formula: str | None, frame: Data, inputs: dict[str, Data]) -> Self:
        from distglm._inputs.partitions import DaskSource, plan_reading, predictors_of

        with self._fitting():
            family, stopping = self._family(), self._stopping()
            self._rule, self.metric_ = self._rank_choice(family), self._table_metric(family)
            if inputs.pop("mustart", None) is not None:
                raise ValueError("mustart is not supported on a Dask frame.")
            frame, reader = plan_reading(
                frame, formula, inputs, partial(unusable_by, [self.metric_]), self._is_binomial
            )
            self._design, correction = (
                predictors_of(reader, frame.columns, formula is None),
                self._correction(),
            )
            source = DaskSource(
                frame, reader, family, [term[0] for term in self._design.formula.terms]
            )
            nystrom, rows = source.landmarks(
                self.metric_, self._design.predictors, self.landmarks, self.random_state, correction
            )
            fitter = RemoteFitter(
                rows.kept(),
                nystrom,
                correction == "clip",
                family,
                stopping,
                "ocv" in self._criteria,
            )
            fit = self._solve(fitter)
            self._labels, self._has_offset = source.labels, source.has_offset
            self._note_columns(self._design.needed)
            self._keep_axes(fit, fit.axes.placement())
            known = 1.0 if family.has_unit_dispersion else None
            self._store_totals(
                fit.family,
                fitter.n,
                len(fit.coef),
                fitter.scores(fit),
                fitter.pearson(fit),
                known,
            )
            self.null_deviance_ = fitter.null_deviance(fit.family)
            self._describe(nystrom.geometry(fit.axes.basis, correction == "clip"), fit)
            self._warn(fit, stopping)
        return self

    def _solve(self, fitter: Fitter) -> Fit:
        rule = self._rule
        if rule.method in self._criteria:
            fit, self.selection_ = RankSearch(rule.method, rule.bounds, rule.full).run(fitter)
            return fit
        fit = fitter.at_rank(rule.rank, fitter.family) if rule.rank else fitter.at_share(rule.share)
        flags = {"converged": fit.converged, "tied": fit.tied, "exact": True}
        self.selection_ = pd.DataFrame(
            fitter.scores(fit) | flags, pd.Index([len(fit.axes)], name="eff_rank")
        )
        return fit

    def _describe(self, geometry: Geometry, fit: Fit) -> None:
        self.eigenvalues_ = fit.axes.eigenvalues.copy()
        variability = geometry.variability(fit.axes.weights)
        total = geometry.total(variability)
        self.rel_gvar_ = min(float(np.abs(self.eigenvalues_).sum() / total), 1.0) if total else 1.0
        self.negative_share_ = float(variability.negative_share)
        self._route, self._exact_total = geometry.route, variability.exact
        self.landmark_error_ = geometry.error

    def _warn(self, fit: Fit, stopping: Stopping) -> None:
        rank, rule = self.eff_rank_, self._rule
        if rank < rule.rank:
            warn(
                f"eff_rank={rule.rank} exceeds the distances' rank; using {rank}.", SelectionWarning
            )
        if fit.tied:
            warn(
                f"Rank {rank} cuts through tied eigenvalues, so the fit depends on the order of "
                "the rows. Choose another rank, or use rel_gvar, which takes the whole tie.",
                SelectionWarning,
            )
        if negative := int((self.eigenvalues_ < 0).sum()):
            warn(
                f"The distances are not Euclidean, and rank {rank} keeps "
                f"{count(negative, 'negative eigenvalue')}. The fit is valid; to avoid them, see "
                "the correction argument.",
                DataWarning,
            )
        if rule.method == "rel_gvar" and rule.share < 1 and not self._exact_total:
            warn(
                "rel_gvar chose the rank against a total variability that was estimated from a "
                "sample of the rows. Give eff_rank to fix the rank exactly.",
                ApproximationWarning,
            )
        if fit.n_separated:
            warn(
                f"There is separation: the fitted mean of {count(fit.n_separated, 'row')} runs to "
                "the edge of its range. Predictions are finite but overconfident; a lower rank "
                "may help.",
                SeparationWarning,
            )
        separated = fit.n_separated == self._n
        if fit.held and not separated:
            warn(
                f"The axes of rank {rank} kept moving with the working weights, even in damped "
                "steps. They were held, and this is the GLM on those held axes.",
                ApproximationWarning,
            )
        if fit.on_edge:
            warn(edge_warning(fit.family), ConvergenceWarning)
        if not fit.converged and not separated:
            warn(
                f"The fit at rank {rank} did not converge in {count(fit.n_iter, 'step')}; "
                f"the deviance still moves by {fit.swing:.2g}. Raise max_iter, eps1 or eps2.",
                ConvergenceWarning,
            )

    def _structure(self) -> Facts:
        rule, ranks = self._rule, self.selection_.index
        how = {"eff_rank": "as given", "rel_gvar": f"for rel_gvar={rule.share:g}"}.get(
            rule.method, f"chosen by {rule.method.upper()} among {ranks.min()} to {ranks.max()}"
        )
        estimated = "" if self._exact_total else " (estimated from a sample of rows)"
        corrected = f", correction {self.correction}" if self.correction else ""
        facts = {
            "Metric": f"{self.metric_.name}{corrected} (route: {self._route})",
            "Effective rank": f"{self.eff_rank_}, {how}",
            "Geometric variability": f"{100 * self.rel_gvar_:.2f} %{estimated}",
        }
        if self.landmark_error_ is not None:
            error = f"{100 * self.landmark_error_:.2g} % in the inner products of held-out rows"
            facts["Approximation"] = f"approximate, by landmarks; estimated error {error}"
        if self.negative_share_:
            share = f"{100 * self.negative_share_:.3g} % of the spectrum{estimated}"
            facts["Negative eigenvalues"] = share
        return facts
