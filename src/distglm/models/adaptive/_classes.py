"""The record of a joint fit to several classes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from distglm._core.messages import choice, listing
from distglm._core.typing import Data, Matrix, Vector
from distglm._inputs.response import RowIndex
from distglm.families._multinomial import Multinomial
from distglm.inference._linearised import multiplier
from distglm.inference._record import RowResults
from distglm.inference._summary import Facts
from distglm.models.adaptive._record import AdaptiveRecord


@dataclass(frozen=True, kw_only=True)
class ClassesRecord(AdaptiveRecord):
    """A linear predictor for each class, all under one learned distance."""

    family: Multinomial

    @property
    def df_null(self) -> int:
        return (self.n - 1) * (len(self.origin) - 1)

    @property
    def df_residual(self) -> float:
        return self.n * (len(self.origin) - 1) - self.edf

    @property
    def per_row(self) -> RowResults:
        raise ValueError(
            "A joint model of several classes has no residuals or refits of its own. Use its "
            "Classifier's predict_proba, and scikit-learn's cross-validation."
        )

    def means(self, eta: Matrix) -> Matrix:
        return self.family.probabilities(eta)

    def new_rows(self, X: Data, offset: Data) -> tuple[Data, RowIndex, Vector]:
        found = super().new_rows(X, offset)
        if found[2].any():
            raise ValueError("An offset would be added to every class, and so change nothing.")
        return found

    def structure(self) -> Facts:
        return {"Classes": listing(self.family.classes, 12)} | super().structure()

    def intervals(
        self, X: Data, kind: str, level: float, offset: Data, weights: Data
    ) -> pd.DataFrame:
        """For each class's probability, by the delta method on its log odds."""
        if (
            choice("kind", kind, ("confidence", "prediction")) != "confidence"
            or weights is not None
        ):
            raise ValueError("A class has no prediction interval: its probabilities say it all.")
        located, rows, _ = self.new_rows(X, offset)
        eta, covariances = (
            self.linear_predictors(located),
            self.posterior.covariances(located.points),
        )
        reach, columns = multiplier(level, np.inf), {}
        for c, label in enumerate(self.family.classes):
            others = np.where(np.arange(eta.shape[1]) == c, -np.inf, eta)
            odds, slope = (
                eta[:, c] - special.logsumexp(others, axis=1),
                -special.softmax(others, axis=1),
            )
            slope[:, c] = 1.0
            error = np.sqrt(np.maximum(np.einsum("ic,icd,id->i", slope, covariances, slope), 0.0))
            mean, lower, upper = (special.expit(odds + sign * reach * error) for sign in (0, -1, 1))
            found = {
                "mean": mean,
                "std_error": error * mean * (1 - mean),
                "lower": lower,
                "upper": upper,
            }
            columns[label] = pd.DataFrame(found, rows.labels)
        return pd.concat(columns, axis=1)
