"""What the records of all joint fits to several classes have in common."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from distglm._core.messages import choice
from distglm._core.typing import Data, Matrix, Vector
from distglm._inputs.response import RowIndex
from distglm.families import Family
from distglm.families._multinomial import Multinomial, against_rest
from distglm.inference._classes import ClassRows
from distglm.inference._linearised import multiplier
from distglm.inference._record import FitRecord, RowResults

NO_OFFSET = "An offset would be added to every class, and so change nothing."


def require_classes(family: Family, example: str) -> None:
    """Refuse a multinomial family that has not come through a `Classifier`."""
    if isinstance(family, Multinomial) and not family.classes:
        raise ValueError(
            "The multinomial family takes its labels through a Classifier: use "
            f"dg.Classifier({example}).fit(X, labels)."
        )


@dataclass(frozen=True, kw_only=True)
class JointRecord(FitRecord):
    """A linear predictor for each of ``K`` classes."""

    family: Multinomial
    #: In place of ``rows``, which are for one linear predictor. None if saved without them.
    class_rows: ClassRows | None = None

    @abstractmethod
    def covariances(self, located: Any) -> Matrix:
        """Of each new row's linear predictors, (m, K, K)."""

    @property
    def df_null(self) -> int:
        return (self.n - 1) * (len(self.family.classes) - 1)

    @property
    def df_residual(self) -> float:
        return self.n * (len(self.family.classes) - 1) - self.edf

    @property
    def per_row(self) -> RowResults:
        raise ValueError(
            "A joint model of several classes has no residuals. To check it, pass its Classifier "
            "to dg.inference.cross_validate or dg.plots.calibration."
        )

    def means(self, eta: Matrix) -> Matrix:
        return self.family.probabilities(eta)

    def new_rows(self, X: Data, offset: Data) -> tuple[Any, RowIndex, Vector]:
        found = super().new_rows(X, offset)
        if found[2].any():
            raise ValueError(NO_OFFSET)
        return found

    def intervals(
        self, X: Data, kind: str, level: float, offset: Data, weights: Data
    ) -> pd.DataFrame:
        """For each class's probability, by the delta method on its log odds."""
        is_for_mean = choice("kind", kind, ("confidence", "prediction")) == "confidence"
        if not is_for_mean or weights is not None:
            raise ValueError("A class has no prediction interval: its probabilities say it all.")
        located, rows, _ = self.new_rows(X, offset)
        tables = self.probability_intervals(located, level)
        return pd.concat(tables, axis=1, keys=self.family.classes).set_axis(rows.labels)

    def probability_intervals(self, located: Any, level: float) -> list[pd.DataFrame]:
        """`intervals` for rows that are located already: a table for each class."""
        eta, covariances = self.linear_predictors(located), self.covariances(located)
        reach, tables = multiplier(level, np.inf), []
        for c in range(len(self.family.classes)):
            odds, others = against_rest(eta, c)
            slope = -special.softmax(others, axis=1)
            slope[:, c] = 1.0
            error = np.sqrt(np.maximum(np.einsum("ic,icd,id->i", slope, covariances, slope), 0.0))
            mean, lower, upper = (special.expit(odds + sign * reach * error) for sign in (0, -1, 1))
            spread = error * mean * (1 - mean)
            found = {"mean": mean, "std_error": spread, "lower": lower, "upper": upper}
            tables.append(pd.DataFrame(found))
        return tables
