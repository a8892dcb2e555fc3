"""The record of an adaptive fit."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from distglm._core.messages import count, warn
from distglm._core.typing import Data, Matrix, Vector
from distglm.exceptions import ApproximationWarning
from distglm.geometry._base import Geometry
from distglm.geometry._routes import geometry_of
from distglm.inference._linearised import Linearised
from distglm.inference._summary import Facts, Table, amount, figure
from distglm.metrics._base import Encoded
from distglm.metrics.learned._metric import LearnedDistance
from distglm.models.adaptive._effects import effect_of
from distglm.models.adaptive._shares import Shares
from distglm.models.distance._record import DistanceRecord
from distglm.solvers.adaptive._posterior import Posterior

#: The summary lists so many of the most important predictors.
_MOST_LISTED = 15
#: Up to this many rows, the exact axes of the learned distance are quick to find.
_EXACT_ROWS = 3000


@dataclass(frozen=True, kw_only=True)
class AdaptiveRecord(DistanceRecord):
    """``η = offset + origin + unit * f``, for a `Posterior` ``f``. The metric has its anchors."""

    has_coefficients = False

    metric: LearnedDistance
    #: The posterior's fields of these names. An exact fit has the first, and any other the rest.
    precision: Matrix | None
    root: Matrix | None
    usual_remainder: float
    origin: Vector
    unit: float
    #: The dispersion.
    noise: float
    #: The range to which ``f`` is held for a new row.
    bounds: tuple[float, float]
    loo_deviance: float
    #: The number of rows on which the weights were learned.
    n_learned: int
    #: A few rows that stand for all: their coordinates, and their predictors if those are a table.
    typical_points: Matrix
    typical_table: pd.DataFrame | None

    @cached_property
    def posterior(self) -> Posterior:
        variogram, anchors = self.metric.variogram, self.metric.training.points
        return Posterior(
            variogram, anchors, self.coef, self.precision, self.root, self.usual_remainder
        )

    @cached_property
    def shares(self) -> Shares:
        """The importances and the share of interaction."""
        return Shares.of(self.posterior, self.metric.space, self.typical_points)

    @property
    def n_landmarks(self) -> int | None:
        return None if self.root is None else len(self.metric.training)

    def effect(self, name: Hashable, values: Data, level: float) -> pd.DataFrame:
        """See `AdaptiveDBGLM.effect`."""
        if self.typical_table is None:
            raise ValueError("The model was fitted on a matrix, so it has no columns to vary.")
        seen = self.typical_table
        if self.rows is not None and self.rows.table is not None:
            seen = self.rows.table[self.rows.used]
        return effect_of(self, self.typical_table, seen, name, values, level)

    def geometry_of_rows(self, table: pd.DataFrame | None) -> Geometry:
        if table is None:
            raise ValueError(
                "An adaptive model fitted on a matrix does not keep it, so it cannot place each "
                "row."
            )
        # The fit's own metric holds landmarks, or the rows in another order.
        metric = LearnedDistance(self.metric.space, self.metric.variogram).fit(table)
        return geometry_of(metric, None, self.n_landmarks if len(table) > _EXACT_ROWS else None)

    def linear_predictors(self, located: Encoded) -> Matrix:
        return np.asarray(self.origin + self.unit * self._held(self.posterior.mean(located.points)))

    def _held(self, f: Matrix) -> Matrix:
        held = np.clip(f, *self.bounds)
        if n_held := int((held != f).any(axis=1).sum()):
            warn(
                f"{count(n_held, 'prediction')} lay beyond the fitted means, where the "
                f"{self.family.link} link could run away, and stopped just outside their range.",
                ApproximationWarning,
            )
        return held

    def predictor_with_variance(self, located: Encoded) -> tuple[Vector, Vector]:
        f = self.posterior.mean(located.points)
        held, variances = self._held(f), self.posterior.covariances(located.points)[:, 0]
        # The interval of a prediction that was held back must still reach where it was going.
        variances = np.maximum(variances, 0.0) + (f - held) ** 2
        return (self.origin + self.unit * held)[:, 0], variances[:, 0] * self.unit**2 / self.noise

    def linearise(self) -> Linearised:
        raise ValueError(
            "An adaptive model has no coefficients to test or to resample. Its uncertainty is in "
            "predict_interval and effect; to compare models, use loo_deviance_ or "
            "dg.inference.cross_validate."
        )

    @property
    def known_dispersion(self) -> float | None:
        return 1.0 if self.family.has_unit_dispersion and self.noise == 1 else None

    @property
    def dispersion(self) -> float:
        return self.noise

    @property
    def error_df(self) -> float:
        # The marginal likelihood takes its scale from every row, however closely they are fitted.
        return np.inf if self.known_dispersion else float(self.n - 1)

    def structure(self) -> Facts:
        space, route = self.metric.space, "exact"
        if self.n_landmarks is not None:
            route = (
                f"approximate, by {count(self.n_landmarks, 'landmark')}, which hold "
                f"{100 * self.rel_gvar:.1f} % of the variability"
            )
        sample = "" if self.n_learned == self.n else f" on a sample of {self.n_learned:,} rows"
        facts = {"Metric": f"{space.source}, with weights learned{sample}", "Fit": route}
        for group in space.groups:
            if group.embeddings and (share := group.embeddings[0].negative_share):
                key = "Negative eigenvalues" + f" ({group.metric.name})" * (len(space.groups) > 1)
                facts[key] = f"{100 * share:.3g} % of the spectrum, left out"
        facts["Effective degrees of freedom"] = f"{self.edf:.1f}"
        if not self.metric.variogram.has_interactions:
            facts["Interaction"] = "switched off"
        elif np.isfinite(share := self.shares.interaction):
            facts["Interaction"] = f"{100 * share:.1f} % of the fit's variance"
        return facts

    def tables(self) -> list[Table]:
        importances = self.shares.importances.sort_values(ascending=False, kind="stable")
        if len(importances) < 2:
            return []
        shown, rest = importances.iloc[:_MOST_LISTED], importances.iloc[_MOST_LISTED:]
        lines = [
            *shown.items(),
            *[(f"({count(len(rest), 'other')})", rest.sum())] * bool(len(rest)),
        ]
        cells = [f"{100 * share:.1f} %" for _, share in lines]
        return [Table("Importance", pd.DataFrame({"share": cells}, [str(n) for n, _ in lines]))]

    def convergence(self) -> Facts:
        explained = 1 - self.loo_deviance / self.null_deviance if self.null_deviance else np.nan
        ended = "" if self.converged else " (not converged)"
        return {
            "Leave-one-out deviance": (
                f"{amount(self.loo_deviance)} ({figure(100 * explained, 3)} % explained)"
            ),
            "Steps": f"{self.n_iter}{ended}",
        }

    def without_rows(self) -> Self:
        raise ValueError(
            "An adaptive model predicts from its distances to training rows, so it cannot be "
            "saved without them."
        )

    def attributes(self) -> dict[str, Any]:
        own = {"loo_deviance": self.loo_deviance, "n_landmarks": self.n_landmarks}
        # Fitting the metric on other rows must not move the model's anchors.
        return super().attributes() | own | {"metric": copy.copy(self.metric)}
