"""The record of a local fit. Each prediction is a new fit, so it keeps the whole problem."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from distglm._core.memory import require_memory
from distglm._core.messages import count, warn
from distglm._core.typing import Data, Indices, Matrix, Vector
from distglm._inputs.predictors import two_inputs
from distglm._inputs.response import RowIndex
from distglm.exceptions import (
    ApproximationWarning,
    ConvergenceWarning,
    DataWarning,
    SelectionWarning,
    SeparationWarning,
)
from distglm.families import Family
from distglm.inference._record import record_as
from distglm.inference._summary import Facts, figure
from distglm.metrics._matrices import Pairs, positions
from distglm.models.distance._record import DistanceRecord
from distglm.solvers._edges import edge_warning
from distglm.solvers.local._problem import LocalProblem, Setting, Targets

Notice = tuple[str, type[Warning]]

#: A bandwidth that exceeds the chosen one by less than this share has only been rounded.
_ROUNDING = 1e-9


def warn_once(notices: list[Notice]) -> None:
    """One warning for all that went amiss, of the first one's kind."""
    if notices:
        warn(" ".join(text for text, _ in notices), notices[0][1])


def notices_of(outcome: np.ndarray, family: Family) -> list[Notice]:
    """What a user should know of some local fits."""
    cases: list[tuple[np.ndarray, str, type[Warning]]] = [
        (
            ~outcome["converged"],
            "{} did not converge; their last step is used.",
            ConvergenceWarning,
        ),
        (outcome["on_edge"], edge_warning(family, "{}"), ConvergenceWarning),
        (outcome["separated"], "{} met separation, or only one class.", SeparationWarning),
        (outcome["held"], "In {} the axes did not settle, and were held.", ApproximationWarning),
        (outcome["tied"], "In {} eff_rank cuts through tied eigenvalues.", SelectionWarning),
    ]
    among = count(len(outcome), "local fit")
    return [(text.format(f"{m.sum():,} of {among}"), kind) for m, text, kind in cases if m.any()]


@dataclass(frozen=True, kw_only=True)
class LocalRecord(DistanceRecord):
    """A distance-based fit about each row, with its neighbours weighted by a kernel."""

    has_coefficients = False

    problem: LocalProblem
    setting: Setting
    #: Whether the neighbourhoods and the fits had inputs of their own.
    paired: bool
    #: Those of each training row's own fit.
    ranks: Indices
    bandwidths: Vector
    #: The rows of weight zero.
    left_out: Targets | None
    n_jobs: int | None = None

    def new_rows(self, X: Data, offset: Data) -> tuple[Any, RowIndex, Vector]:
        # As in R, the second distance may follow the first as an argument of its own.
        X, offset = ((X, offset), None) if isinstance(offset, Pairs) else (X, offset)
        return super().new_rows(X, offset)

    def locate_predictors(self, X: Data) -> tuple[Targets, RowIndex]:
        X_near, X_fit = two_inputs(X)
        if self.paired and X_near is X_fit and X is X_near:
            raise ValueError(
                "The model was fitted on two inputs. Pass new rows as such a pair too."
            )
        fit, rows = super().locate_predictors(X_fit)
        if self.problem.neighbourhood is self.metric:
            if X is not X_near:
                raise ValueError("The model was fitted on one input, but new rows came as a pair.")
            return self.problem.targets(fit, fit), rows
        near, near_rows = self._measure(self.problem.neighbourhood, X_near)
        if len(near) != len(fit):
            raise ValueError(f"The two inputs have {len(near):,} and {len(fit):,} rows.")
        if rows.aligned and near_rows.aligned:
            order = positions(fit.labels, near.labels)
            near = near[order] if (order >= 0).all() else near
        return self.problem.targets(near, fit), rows

    def _run(self, targets: Targets, smoother: Matrix | None = None) -> np.ndarray:
        try:
            return np.asarray(self.problem.run(targets, [self.setting], self.n_jobs, smoother)[0])
        finally:
            self.problem.geometry.release()

    def linear_predictors(self, located: Targets) -> Matrix:
        return self.predictor_with_variance(located)[0][:, None]

    def predictor_with_variance(self, located: Targets) -> tuple[Vector, Vector]:
        outcome = self._run(located)
        eta, n_bounded = self.problem.bounded(outcome)
        # Separation and the like are ordinary, and the fit has spoken of them.
        is_news = self.converged and not outcome["converged"].all()
        notices = notices_of(outcome, self.family)[:1] if is_news else []
        if n_bounded:
            text = (
                f"{count(n_bounded, 'prediction')} from far or separable neighbours ran "
                "far outside the responses' range, and was held near it."
            )
            notices.append((text, DataWarning))
        warn_once(notices)
        return eta, outcome["variance"]

    def smoother_matrix(self) -> Matrix:
        """Each training row's line of the hat matrix of its own fit."""
        used = self.per_row.used
        n, m = len(used), int(used.sum())
        size = n * n * (1 if m == n else 2)
        require_memory(size, f"The {n:,} × {n:,} smoother", "Its diagonal is in leverage_.")
        self._run(self.problem.training, lines := np.empty((m, m)))
        if self.left_out is None:
            return lines
        self._run(self.left_out, others := np.empty((n - m, m)))
        matrix = np.zeros((n, n))
        matrix[np.ix_(used, used)] = lines
        matrix[np.ix_(~used, used)] = others
        return matrix

    def linearise(self) -> NoReturn:
        raise ValueError(
            "A local model has no coefficients of its own. It offers predict_interval, residuals, "
            "influence, and dg.inference.compare."
        )

    def without_rows(self) -> NoReturn:
        raise ValueError("A local model predicts by fitting its training rows anew, so needs them.")

    def structure(self) -> Facts:
        tried, bandwidth = (
            self.selection.index.get_level_values("bandwidth"),
            self.setting.bandwidth,
        )
        how = "fixed"
        if self.chosen_by is not None:
            how = f"chosen by {self.chosen_by.upper()} among {tried.min():.4g} to {tried.max():.4g}"
        if widened := int((self.bandwidths > bandwidth * (1 + _ROUNDING)).sum()):
            how += f"; widened at {count(widened, 'row')}"
        ranks, rule = self.ranks[self.per_row.used], self.setting.rule
        asked = f"eff_rank={rule.rank}" if rule.rank else f"rel_gvar={rule.share:g}"
        asked += ", chosen with the bandwidth" if self.selection.index.nlevels > 1 else ""
        kernel = self.problem.window.kernel
        return {
            "Metric": self.metric.name,
            "Neighbourhoods": f"{self.problem.neighbourhood.name}, {kernel} kernel",
            "Bandwidth": f"{figure(bandwidth, 5)}, {how}",
            "Local ranks": f"{ranks.min()} to {ranks.max()}, for {asked}",
            "Trace of the smoother": f"{self.edf:.2f}",
        }

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | {
            "bandwidth": self.setting.bandwidth,
            "eff_rank": self.setting.rule.rank or round(np.median(self.ranks[self.per_row.used])),
            "local_ranks": self.ranks,
            "local_bandwidths": self.bandwidths,
            "neighborhood_metric": self.problem.neighbourhood,
        }


def smoother_matrix(self: Any) -> Matrix:
    """The matrix whose row ``i`` is row ``i`` of the hat matrix of its own local fit.

    It includes the intercept, and its trace is ``edf_``. The local fits are run again.

    Returns
    -------
    ndarray of shape (n, n)
    """
    return record_as(self, LocalRecord, "smoother").smoother_matrix()
