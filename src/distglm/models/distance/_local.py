"""The steps of a local fit, shared by `LocalDBLM` and `LocalDBGLM`."""

from typing import Any, ClassVar, NoReturn, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from distglm._core.arguments import integer, number, pair
from distglm._core.memory import require_memory
from distglm._core.messages import choice, count, warn
from distglm._core.typing import Data, Matrix, Vector
from distglm._inputs.response import RowIndex
from distglm.exceptions import (
    ApproximationWarning,
    ConvergenceWarning,
    DataWarning,
    SelectionWarning,
    SeparationWarning,
)
from distglm.geometry._local import LocalGeometry, LocalRank
from distglm.inference._summary import Facts, figure
from distglm.metrics import Metric
from distglm.metrics._base import Encoded
from distglm.metrics._matrices import Pairs, positions
from distglm.metrics._names import as_metric
from distglm.metrics._precomputed import Precomputed
from distglm.models.distance._metric import DistanceModel, Training, fit_input
from distglm.models.distance._rank import RankChoice
from distglm.solvers._edges import edge_warning
from distglm.solvers.local._bandwidth import LocalFit, search_bandwidth
from distglm.solvers.local._neighbours import KERNELS, Window, distance_quantiles
from distglm.solvers.local._problem import LocalProblem, Targets

_DEFAULT_BANDWIDTHS = 10
Notice = tuple[str, type[Warning]]


def _two(X: Data) -> tuple[Data, Data]:
    """The inputs of the neighbourhood's metric and of the fit's."""
    both = (
        isinstance(X, tuple) and len(X) == 2 and all(len(getattr(x, "shape", ())) == 2 for x in X)
    )
    return (X[0], X[1]) if both or (isinstance(X, tuple) and isinstance(X[0], Pairs)) else (X, X)


def _warn_once(notices: list[Notice]) -> None:
    if notices:
        warn(" ".join(text for text, _ in notices), notices[0][1])


class LocalModel(DistanceModel):
    """A distance-based fit about each row, with its neighbours weighted by a kernel."""

    _criteria: ClassVar[tuple[str, ...]]
    _has_coefficients = False

    def smoother_matrix(self) -> Matrix:
        """The matrix whose row ``i`` is row ``i`` of the hat matrix of its own local fit.

        It includes the intercept, and its trace is ``edf_``. The local fits are run again.

        Returns
        -------
        ndarray of shape (n, n)
        """
        check_is_fitted(self)
        used = self.prior_weights_ > 0
        n, m = len(used), int(used.sum())
        require_memory(
            n * n * (1 if m == n else 2),
            f"The {n:,} × {n:,} smoother",
            "Its diagonal is in leverage_.",
        )
        lines = np.empty((m, m))
        self._run(self._problem.training, lines)
        if m == n:
            return lines
        matrix, others = np.zeros((n, n)), np.empty((n - m, m))
        self._run(self._left_out, others)
        matrix[np.ix_(used, used)], matrix[np.ix_(~used, used)] = lines, others
        return matrix

    def _fit(self, X: Data, y: Data, weights: Data, offset: Data) -> Self:
        with self._fitting():
            family, stopping, rules = self._family(), self._stopping(), self._rules()
            window = Window(
                choice("kernel", self.kernel, KERNELS), integer("min_neighbors", self.min_neighbors)
            )
            self._criterion = self._read_criterion()
            family.require_likelihood(self._criterion)
            training = self._read(family, _two(X)[1], y, weights, offset)
            near, left_out = self._neighbourhood(X, training)
            geometry = LocalGeometry(self.metric_)
            problem = LocalProblem(geometry, near, window, family, training.response, stopping)
            bandwidths = self._bandwidths(near)
            fit, self.selection_ = search_bandwidth(
                problem,
                bandwidths,
                rules,
                self._criterion or "gcv",
                self.n_jobs,
                "ocv" in self._criteria,
            )
            self._keep(fit, training, left_out)
            _warn_once(self._notices(fit.outcome) + self._edges(bandwidths, rules))
            geometry.release()
        return self

    def _read_criterion(self) -> str | None:
        if isinstance(self.bandwidth, str) and self.bandwidth != "quartile":
            return choice("bandwidth", self.bandwidth, self._criteria)
        if self.bandwidth != "quartile":
            number("bandwidth", self.bandwidth, above=0)
        if self.bandwidth_range is not None or self.n_bandwidths != _DEFAULT_BANDWIDTHS:
            raise ValueError(
                "bandwidth_range and n_bandwidths belong to a search, but "
                f"bandwidth={self.bandwidth!r} is fixed."
            )
        return None

    def _rules(self) -> list[LocalRank]:
        def listed(value: Any) -> list[Any]:
            return sorted(set(value)) if np.ndim(value) == 1 and len(value) else [value]

        choices = [
            RankChoice.read(("rel_gvar",), None, rank, share)
            for rank in listed(self.eff_rank)
            for share in listed(self.rel_gvar)
        ]
        return [LocalRank(c.rank) if c.rank else LocalRank(share=c.share) for c in choices]

    def _neighbourhood(self, given: Data, training: Training) -> tuple[Metric, Encoded | None]:
        X, X_fit = _two(given)
        shared = X is given
        # After one object was given twice, new rows may come once or as a pair.
        self._paired = X is not X_fit
        self._table = None if self._paired else self._table
        if shared and self.neighborhood_metric is None:
            metric, left_out = self.metric_, training.left_out
        else:
            metric = as_metric(
                self.metric if self.neighborhood_metric is None else self.neighborhood_metric
            )
            if shared and (
                isinstance(metric, Precomputed) or isinstance(self.metric_, Precomputed)
            ):
                raise ValueError(
                    "With a neighborhood_metric and a precomputed matrix, X must be a pair: "
                    "(the neighbourhood's input, the fit's input)."
                )
            X, rows = fit_input(metric, X)
            if len(X) != len(training.used):
                raise ValueError(f"The two inputs have {len(X):,} and {len(training.used):,} rows.")
            if (
                rows.aligned
                and training.rows.aligned
                and not rows.labels.equals(training.rows.labels)
            ):
                X = X.reordered(training.rows.labels)
            left_out = metric.fit_kept(X, training.used)
        self.neighborhood_metric_ = metric
        return metric, left_out

    def _bandwidths(self, metric: Metric) -> Vector:
        if self._criterion is None:
            quartile = self.bandwidth == "quartile"
            return (
                distance_quantiles(metric, [0.25])
                if quartile
                else np.array([self.bandwidth], float)
            )
        if self.bandwidth_range is None:
            low, high = distance_quantiles(metric, [0.05, 0.5])
        else:
            ends = pair("bandwidth_range", self.bandwidth_range)
            low, high = (number("Each of bandwidth_range", end, above=0) for end in ends)
        size = integer("n_bandwidths", self.n_bandwidths, 2)
        return np.geomspace(low, high, size if low < high else 1)

    def _keep(self, fit: LocalFit, training: Training, near_left_out: Encoded | None) -> None:
        self._problem, self._setting, outcome = fit.problem, fit.setting, fit.outcome
        self.bandwidth_ = fit.setting.bandwidth
        self.eff_rank_ = fit.setting.rule.rank or round(float(np.median(outcome["rank"])))
        self.rel_gvar_ = float(np.median(outcome["share"]))
        self.local_ranks_ = training.spread(outcome["rank"]).astype(int)
        self.local_bandwidths_ = training.spread(outcome["bandwidth"])
        self.leverage_ = training.spread(outcome["leverage"])
        self.n_iter_, self.converged_ = (
            int(outcome["n_iter"].max()),
            bool(outcome["converged"].all()),
        )
        family, response = fit.problem.family, training.response
        eta = outcome["eta"] + response.offset
        self.working_weights_ = training.spread(
            family.working(response, eta, family.link.inverse(eta))[0]
        )
        eta = training.spread(eta)
        if training.left_out is not None and near_left_out is not None:
            self._left_out = self._targets(near_left_out, training.left_out)
            others = ~training.used
            eta[others] = (
                fit.problem.bounded(self._run(self._left_out))[0] + training.everyone.offset[others]
            )
        edf = float(self.leverage_.sum())
        self._store(family, training.everyone, training.rows.labels, eta, edf, fit.scores)

    def _notices(self, outcome: np.ndarray) -> list[Notice]:
        def among(field: np.ndarray) -> str:
            return f"{field.sum():,} of {count(len(field), 'local fit')}"

        notices: list[Notice] = []
        if not outcome["converged"].all():
            text = f"{among(~outcome['converged'])} did not converge; their last step is used."
            notices.append((text, ConvergenceWarning))
        if outcome["separated"].any():
            text = f"{among(outcome['separated'])} met separation, or only one class."
            notices.append((text, SeparationWarning))
        if outcome["on_edge"].any():
            notices.append(
                (edge_warning(self._problem.family, among(outcome["on_edge"])), ConvergenceWarning)
            )
        if outcome["held"].any():
            text = (
                f"In {among(outcome['held'])} the axes kept moving with the weights, and were held."
            )
            notices.append((text, ApproximationWarning))
        if outcome["tied"].any():
            text = f"In {among(outcome['tied'])} eff_rank cuts through tied eigenvalues."
            notices.append((text, SelectionWarning))
        return notices

    def _edges(self, bandwidths: Vector, rules: list[LocalRank]) -> list[Notice]:
        notices: list[Notice] = []
        if len(bandwidths) > 1 and self.bandwidth_ in bandwidths[[0, -1]]:
            side = "lower" if self.bandwidth_ == bandwidths[0] else "upper"
            text = f"The best bandwidth is at the {side} edge of the range. Widen bandwidth_range."
            notices.append((text, SelectionWarning))
        rule, reached = self._setting.rule, int(self.local_ranks_.max())
        if reached < rule.rank:
            text = f"eff_rank={rule.rank} exceeds every neighbourhood's rank ({reached} at most)."
            notices.append((text, SelectionWarning))
        return notices

    def _new_rows(self, X: Data, offset: Data) -> tuple[Any, RowIndex, Vector]:
        # As in R, the second distance may follow the first as an argument of its own.
        return super()._new_rows(
            *(((X, offset), None) if isinstance(offset, Pairs) else (X, offset))
        )

    def _locate(self, X: Data) -> tuple[Targets, RowIndex]:
        X_near, X_fit = _two(X)
        if self._paired and X_near is X_fit and X is X_near:
            raise ValueError(
                "The model was fitted on two inputs. Pass new rows as such a pair too."
            )
        fit, rows = super()._locate(X_fit)
        if self.neighborhood_metric_ is self.metric_:
            if X is not X_near:
                raise ValueError("The model was fitted on one input, but new rows came as a pair.")
            return self._targets(fit, fit), rows
        near, near_rows = self._measure(self.neighborhood_metric_, X_near)
        if len(near) != len(fit):
            raise ValueError(f"The two inputs have {len(near):,} and {len(fit):,} rows.")
        if (
            rows.aligned
            and near_rows.aligned
            and ((order := positions(fit.labels, near.labels)) >= 0).all()
        ):
            near = near[order]
        return self._targets(near, fit), rows

    def _targets(self, near: Encoded, fit: Encoded) -> Targets:
        metric = self.neighborhood_metric_
        if isinstance(metric, Precomputed) and metric.kind == "gram":
            near = metric.with_norms(near)
        return Targets(near, fit)

    def _run(self, targets: Targets, smoother: Matrix | None = None) -> np.ndarray:
        try:
            return np.asarray(self._problem.run(targets, [self._setting], self.n_jobs, smoother)[0])
        finally:
            self._problem.geometry.release()

    def _linearise(self) -> NoReturn:
        raise ValueError(
            "A local model has no coefficients of its own. It offers predict_interval, residuals, "
            "influence, and dg.inference.compare."
        )

    def _predictor(self, located: Targets) -> Vector:
        return self._predictor_with_variance(located)[0]

    def _predictor_with_variance(self, located: Targets) -> tuple[Vector, Vector]:
        outcome = self._run(located)
        eta, n_bounded = self._problem.bounded(outcome)
        # Separation is ordinary, and the fit has spoken of it.
        notices = [
            n for n in self._notices(outcome) if n[1] is ConvergenceWarning and self.converged_
        ]
        if n_bounded:
            text = (
                f"{count(n_bounded, 'prediction')} from far or separable neighbours ran "
                "far outside the responses' range, and was held near it."
            )
            notices.append((text, DataWarning))
        _warn_once(notices)
        return eta, outcome["variance"]

    def _structure(self) -> Facts:
        tried = self.selection_.index.get_level_values("bandwidth")
        how = "fixed"
        if self._criterion is not None:
            how = (
                f"chosen by {self._criterion.upper()} among {tried.min():.4g} to {tried.max():.4g}"
            )
        used, rule = self.prior_weights_ > 0, self._setting.rule
        widened = int((self.local_bandwidths_ > self.bandwidth_ * (1 + 1e-9)).sum())
        ranks, kernel = self.local_ranks_[used], self._problem.window.kernel
        joint = ", chosen with the bandwidth" if self.selection_.index.nlevels > 1 else ""
        return {
            "Metric": self.metric_.name,
            "Neighbourhoods": f"{self.neighborhood_metric_.name}, {kernel} kernel",
            "Bandwidth": f"{figure(self.bandwidth_, 5)}, {how}"
            + (f"; widened at {count(widened, 'row')}" if widened else ""),
            "Local ranks": f"{ranks.min()} to {ranks.max()}, for "
            + (f"eff_rank={rule.rank}" if rule.rank else f"rel_gvar={rule.share:g}")
            + joint,
            "Trace of the smoother": f"{self.edf_:.2f}",
        }
