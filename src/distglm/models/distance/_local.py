"""The steps of a local fit, of `LocalDBLM` or `LocalDBGLM`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distglm._core.arguments import integer, number, pair
from distglm._core.messages import choice
from distglm._core.typing import Vector
from distglm._inputs.predictors import ByMetric, fit_input, two_inputs
from distglm._inputs.training import Training
from distglm.exceptions import SelectionWarning
from distglm.families import Family
from distglm.geometry._local import LocalGeometry, LocalRank
from distglm.inference._record import RowResults
from distglm.metrics import Metric
from distglm.metrics._base import Encoded
from distglm.metrics._names import as_metric
from distglm.metrics._precomputed import Precomputed
from distglm.models.distance._local_record import LocalRecord, Notice, notices_of, warn_once
from distglm.models.distance._rank import RankChoice
from distglm.models.distance._record import metric_under
from distglm.solvers._criteria import pearson_statistic
from distglm.solvers._descent import null_deviance_of, null_in_memory
from distglm.solvers._stopping import Stopping
from distglm.solvers.local._bandwidth import LocalFit, left_out_deviance_above, search_bandwidth
from distglm.solvers.local._neighbours import KERNELS, Window, distance_quantiles
from distglm.solvers.local._problem import LocalProblem, Targets

_DEFAULT_BANDWIDTHS = 10
#: The quantiles of the distances that bound the default search, as in dbstats.
_DEFAULT_RANGE = [0.05, 0.5]
#: A fit is called worse than the mean beyond this ratio of deviances. On pure noise the smoothest
#: local fit is itself a few per cent worse, and harmless.
_CLEARLY_WORSE = 1.1


@dataclass(frozen=True)
class _Prepared:
    training: Training
    problem: LocalProblem
    bandwidths: Vector
    #: The rows of weight zero.
    left_out: Targets | None


def _rules(eff_rank: Any, rel_gvar: Any) -> list[LocalRank]:
    def listed(value: Any) -> list[Any]:
        return sorted(set(value)) if np.ndim(value) == 1 and len(value) else [value]

    pairs = ((rank, share) for rank in listed(eff_rank) for share in listed(rel_gvar))
    choices = (RankChoice.read(("rel_gvar",), None, rank, share) for rank, share in pairs)
    return [LocalRank(c.rank) if c.rank else LocalRank(share=c.share) for c in choices]


def _criterion(model: Any, criteria: tuple[str, ...]) -> str | None:
    if isinstance(model.bandwidth, str) and model.bandwidth != "quartile":
        return choice("bandwidth", model.bandwidth, criteria)
    if model.bandwidth != "quartile":
        number("bandwidth", model.bandwidth, above=0)
    if model.bandwidth_range is not None or model.n_bandwidths != _DEFAULT_BANDWIDTHS:
        raise ValueError(
            "bandwidth_range and n_bandwidths belong to a search, but "
            f"bandwidth={model.bandwidth!r} is fixed."
        )
    return None


def local_predictors(self: Any, family: Family) -> ByMetric:
    """What ``X`` means to a local model."""
    near = None if self.neighborhood_metric is None else as_metric(self.neighborhood_metric)
    return ByMetric(metric_under(family, self.metric), neighbourhood=near, takes_pair=True)


class LocalMethod:
    """The arguments of a `LocalDBLM` or a `LocalDBGLM`, checked."""

    def __init__(
        self,
        model: Any,
        family: Family,
        predictors: ByMetric,
        criteria: tuple[str, ...],
        stopping: Stopping,
    ) -> None:
        self._model, self._family, self._predictors = model, family, predictors
        self._stopping, self._with_ocv = stopping, "ocv" in criteria
        self._rules = _rules(model.eff_rank, model.rel_gvar)
        kernel = choice("kernel", model.kernel, KERNELS)
        self._window = Window(kernel, integer("min_neighbors", model.min_neighbors))
        self._criterion = _criterion(model, criteria)
        family.require_likelihood(self._criterion)

    def prepare(self, training: Training) -> _Prepared:
        """Fit both metrics, and list the bandwidths to try."""
        metric = self._predictors.metric
        left_out = metric.fit_kept(training.X, training.used)
        near, near_left_out = self._neighbourhood(training) or (metric, left_out)
        data = self._family, training.response, self._stopping
        problem = LocalProblem(LocalGeometry(metric), near, self._window, *data)
        others = problem.targets(near_left_out, left_out) if near_left_out and left_out else None
        return _Prepared(training, problem, self._bandwidths(near), others)

    def _neighbourhood(self, training: Training) -> tuple[Metric, Encoded | None] | None:
        """The neighbourhoods' metric and its rows of weight zero; None if they are the fit's."""
        X, own = two_inputs(training.given)[0], self._predictors.neighbourhood
        is_shared = X is training.given
        if is_shared and own is None:
            return None
        metric = as_metric(self._model.metric) if own is None else own
        if is_shared and any(isinstance(m, Precomputed) for m in (metric, self._predictors.metric)):
            raise ValueError(
                "With a neighborhood_metric and a precomputed matrix, X must be a pair: "
                "(the neighbourhood's input, the fit's input)."
            )
        X, rows = fit_input(metric, X)
        if len(X) != len(training.used):
            raise ValueError(f"The two inputs have {len(X):,} and {len(training.used):,} rows.")
        if rows.aligned and training.rows.aligned and not rows.labels.equals(training.rows.labels):
            X = X.reordered(training.rows.labels)
        return metric, metric.fit_kept(X, training.used)

    def _bandwidths(self, metric: Metric) -> Vector:
        model = self._model
        if self._criterion is None:
            is_quartile = model.bandwidth == "quartile"
            return (
                distance_quantiles(metric, [0.25])
                if is_quartile
                else np.array([model.bandwidth], float)
            )
        if model.bandwidth_range is None:
            low, high = distance_quantiles(metric, _DEFAULT_RANGE)
        else:
            ends = pair("bandwidth_range", model.bandwidth_range)
            low, high = (number("Each of bandwidth_range", end, above=0) for end in ends)
        size = integer("n_bandwidths", model.n_bandwidths, 2)
        return np.geomspace(low, high, size if low < high else 1)

    def solve(self, prepared: _Prepared) -> LocalRecord:
        """Choose the bandwidth and the rank, and fit about every row."""
        training, n_jobs = prepared.training, self._model.n_jobs
        search = prepared.bandwidths, self._rules, self._criterion or "gcv"
        fit, selection = search_bandwidth(prepared.problem, *search, n_jobs, self._with_ocv)
        family, response, outcome = fit.problem.family, training.response, fit.outcome
        eta = outcome["eta"] + response.offset
        mu = family.link.inverse(eta)
        working = family.working(response, eta, mu)[0]
        if prepared.left_out is not None:
            others = fit.problem.bounded(
                fit.problem.run(prepared.left_out, [fit.setting], n_jobs)[0]
            )
            eta = training.spread(eta, others[0] + training.everyone.offset[~training.used])
        rows = RowResults.of(training, eta, working, outcome["leverage"].copy())
        # After one object was given twice, new rows may come once or as a pair.
        paired = len(set(map(id, two_inputs(training.given)))) == 2
        null_deviance = null_deviance_of(null_in_memory(family.frozen(), response))
        overfit = _overfitting(fit, null_deviance, n_jobs) if self._criterion else []
        fit.problem.geometry.release()
        # A criterion that overfits would only do worse in a wider range.
        limits = _at_limits(fit, prepared.bandwidths, with_lower=not overfit)
        warn_once(notices_of(outcome, family) + limits + overfit)
        return LocalRecord(
            reading=training.reading,
            family=family,
            coef=np.empty((0, 1)),
            n=len(mu),
            edf=float(outcome["leverage"].sum()),
            scores=fit.scores,
            null_deviance=null_deviance,
            pearson=pearson_statistic(family, response, mu),
            selection=selection,
            chosen_by=self._criterion,
            n_iter=int(outcome["n_iter"].max()),
            converged=bool(outcome["converged"].all()),
            rows=replace(rows, table=None) if paired else rows,
            metric=self._predictors.metric,
            rel_gvar=float(np.median(outcome["share"])),
            problem=fit.problem,
            setting=fit.setting,
            paired=paired,
            ranks=training.spread(outcome["rank"].copy()),
            bandwidths=training.spread(outcome["bandwidth"].copy()),
            left_out=prepared.left_out,
        )


def _overfitting(fit: LocalFit, null_deviance: float, n_jobs: int | None) -> list[Notice]:
    """Say so if the chosen fit predicts rows that it has not seen worse than the mean does."""
    weights = fit.problem.response.weights
    n = len(weights)
    # Without one row, the others must still fill a neighbourhood.
    if n <= max(fit.problem.window.least, 2) or not null_deviance > 0:
        return []
    # The mean too does worse on a row that is left out of it.
    of_mean = null_deviance / weights.sum() * (n / (n - 1)) ** 2
    deviance = left_out_deviance_above(fit, _CLEARLY_WORSE * of_mean, n_jobs)
    if deviance is None:
        return []
    if np.isinf(deviance):
        text = (
            "This fit can fail on new rows: some that are left out get a mean outside the family's "
            "range. Try another link."
        )
    else:
        text = (
            "This fit predicts worse than the overall mean: rows that are left out have "
            f"{deviance / of_mean:.3g} times the deviance. Use AdaptiveDBGLM; or smooth more, as "
            "with bandwidth='lcv', kernel='normal', eff_rank=[1, 2, 3] and n_bandwidths=3."
        )
    return [(text, SelectionWarning)]


def _at_limits(fit: LocalFit, bandwidths: Vector, with_lower: bool) -> list[Notice]:
    texts, chosen = [], fit.setting.bandwidth
    if len(bandwidths) > 1 and chosen in bandwidths[[0, -1] if with_lower else [-1]]:
        side = "lower" if chosen == bandwidths[0] else "upper"
        texts.append(
            f"The best bandwidth is at the {side} edge of the range. Widen bandwidth_range."
        )
    asked, reached = fit.setting.rule.rank, int(fit.outcome["rank"].max())
    if reached < asked:
        texts.append(f"eff_rank={asked} exceeds every neighbourhood's rank ({reached} at most).")
    return [(text, SelectionWarning) for text in texts]
