"""The record of an additive model of several classes."""

from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from distglm._core.messages import listing, quote
from distglm._core.typing import Data, Mask, Matrix, Vector
from distglm._formula import Factor
from distglm._inputs.response import RowIndex
from distglm._linalg.symmetric import Factorisation, Symmetric
from distglm.families import Binomial
from distglm.inference._linearised import Linearised
from distglm.inference._summary import Facts, Table
from distglm.models._joint import JointRecord
from distglm.models.additive._record import AdditiveRecord
from distglm.solvers.penalised._classes import all_dense, row_covariances
from distglm.terms._layout import Layout


@dataclass(frozen=True, kw_only=True)
class AdditiveClassesRecord(JointRecord):
    """``coef`` (p, K) has each class's log odds against the first, whose own column is zero.

    The other fields are those of `AdditiveRecord`. ``free`` and ``aliased`` serve every class; the
    rest are stacked over the classes after the first.
    """

    layout: Layout
    lenient: bool
    free: Mask
    aliased: Mask
    smoothing: str
    lams: Vector
    penalty_scale: float
    information: Symmetric
    precision: Symmetric
    downdate: Matrix | None
    freedom: Vector
    objective: float
    solver: str
    history: pd.DataFrame

    @cached_property
    def covariance(self) -> Matrix:
        """Of the stacked coefficients."""
        return Factorisation(self.precision, self.downdate).dense_columns()

    @cached_property
    def log_odds(self) -> dict[Hashable, AdditiveRecord]:
        """For each class after the first, its part of the fit as a binomial model."""
        return {label: self._part(j) for j, label in enumerate(self.family.classes[1:])}

    def _part(self, j: int) -> AdditiveRecord:
        classes, size = self.family.classes, self.layout.size
        own = slice(j * size, (j + 1) * size)
        # Inverting its block of the covariance allows for the other classes' being estimated too.
        marginal = Factorisation(all_dense(self.covariance[own, own])).dense_columns()
        # The information that, beside this precision, leaves the degrees of freedom as they are.
        information = marginal @ self.covariance[own] @ self.information.dense[:, own]
        # The deviance and the criteria belong to the whole model.
        changes: dict[str, Any] = {
            "reading": replace(self.reading, labels=[classes[0], classes[j + 1]]),
            "family": Binomial(),
            "coef": self.coef[:, [j + 1]],
            "edf": float(self.freedom[own].sum()),
            "scores": dict.fromkeys(self.scores, np.nan),
            "null_deviance": np.nan,
            "pearson": np.nan,
            "lams": self.lams.reshape(len(classes) - 1, -1)[j],
            "path": None,
            "information": all_dense((information + information.T) / 2),
            "precision": all_dense((marginal + marginal.T) / 2),
            "downdate": None,
            "tied": True,
            "freedom": self.freedom[own],
        }
        shared = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "class_rows"}
        return AdditiveRecord(**shared | changes)

    def against_first(self, label: Hashable) -> AdditiveRecord:
        """One of `log_odds`, or an error that lists them."""
        if label not in self.log_odds:
            raise ValueError(
                f"The log odds are against {quote(self.family.classes[0])}. Choose from "
                f"{listing(list(self.log_odds))}, not {quote(label)}."
            )
        return self.log_odds[label]

    @property
    def _any(self) -> AdditiveRecord:
        return next(iter(self.log_odds.values()))

    @property
    def df_null(self) -> int:
        return self._any.df_null * len(self.log_odds)

    def locate(self, X: Data) -> tuple[pd.DataFrame, RowIndex]:
        return self._any.locate(X)

    def fitted_table(self, X: Data) -> pd.DataFrame:
        return self._any.fitted_table(X)

    def factors(self) -> list[Factor]:
        return self.layout.factors

    def unusable(self, table: pd.DataFrame) -> pd.DataFrame:
        return self._any.unusable(table)

    def linear_predictors(self, located: pd.DataFrame) -> Matrix:
        return self.layout.product(located, self.coef, self.lenient)

    def covariances(self, located: pd.DataFrame) -> Matrix:
        if obstacle := self._any.linear.obstacle:
            raise ValueError(f"A model with {obstacle} has no intervals for its probabilities.")
        chunks = self.layout.chunks(located, self.lenient)
        covariances = np.concatenate([row_covariances(X, self.covariance) for X in chunks])
        for c, part in enumerate(self.log_odds.values() if self.lenient else (), 1):
            covariances[:, c, c] += self.layout.new_group_variances(located, part.lams)
        for c in range(1, len(self.family.classes)):
            covariances[:, c, c] += self.layout.gap_variances(located, self.coef[:, c])
        return covariances

    def linearise(self) -> Linearised:
        raise ValueError(
            "A joint model of several classes has coefficients for each. For one class's tests "
            "and plots, use model.log_odds(label), where model is the Classifier's estimators_[0]."
        )

    def without_rows(self) -> Self:
        return replace(self, class_rows=None, layout=self._any.without_rows().layout)

    def structure(self) -> Facts:
        whole = {"Effective degrees of freedom": f"{self.edf:.2f}"}
        return {"Classes": listing(self.family.classes, 12)} | self._any.structure() | whole

    def tables(self) -> list[Table]:
        first = quote(self.family.classes[0])
        return [
            replace(table, caption=f"{quote(label)} against {first}. {table.caption}")
            for label, part in self.log_odds.items()
            for table in part.tables()
        ]

    def convergence(self) -> Facts:
        return self._any.convergence()

    def attributes(self) -> dict[str, Any]:
        parts = {label: part.attributes() for label, part in self.log_odds.items()}
        found = self._any.attributes() | super().attributes()
        for name in ("intercept", "coef"):
            found[name] = np.array([part[name] for part in parts.values()])
        for name in ("term_edf", "smoothing_parameters"):
            found[name] = pd.DataFrame({label: part[name] for label, part in parts.items()})
        return found
