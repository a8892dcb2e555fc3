"""The record of a fit: all that predictions, inference, plots, summaries and model files read."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from distglm._core.messages import count, warn
from distglm._core.typing import Data, Mask, Matrix, Vector
from distglm._data.tables import as_table
from distglm._formula import Factor
from distglm._inputs.design import read_scored
from distglm._inputs.names import Names
from distglm._inputs.reading import Reading
from distglm._inputs.response import RowIndex
from distglm._inputs.training import Training
from distglm.exceptions import DistGLMWarning
from distglm.families import Family
from distglm.families._base import Response
from distglm.inference._linearised import Linearised
from distglm.inference._summary import Facts, Table

#: Fewer residual degrees of freedom than this are the rounding of none.
_NO_FREEDOM = 1e-8

R = TypeVar("R", bound="FitRecord")


class NoRowsError(ValueError, AttributeError):
    """A result for each training row was asked of a model that keeps none."""

    def __str__(self) -> str:
        return (
            "A model fitted on a Dask frame keeps nothing for each row, nor does one saved "
            "without its training rows, nor a joint model of several classes. Use predict on the "
            "data; or, for diagnostics, fit in memory."
        )


@dataclass(frozen=True)
class RowResults:
    """A line for each of the ``n`` training rows, those of weight zero included."""

    labels: pd.Index
    response: Response
    #: The linear predictor, offset included.
    eta: Vector
    working_weights: Vector
    #: The predictors, unless they were a matrix or a pair of inputs.
    table: pd.DataFrame | None
    #: The labels of the rows that a formula dropped, if there was one.
    dropped: pd.Index | None
    #: None if it is computed only on request.
    leverage: Vector | None = None

    @classmethod
    def of(cls, training: Training, eta: Vector, working: Vector, leverage: Vector | None) -> Self:
        """``working`` and ``leverage`` are those of the used rows, and ``eta`` is everyone's."""
        table = training.X if isinstance(training.X, pd.DataFrame) else None
        leverage = None if leverage is None else training.spread(leverage)
        labels, everyone, dropped = training.rows.labels, training.everyone, training.dropped
        return cls(labels, everyone, eta, training.spread(working), table, dropped, leverage)

    @property
    def used(self) -> Mask:
        """The rows of positive weight."""
        return self.response.weights > 0


@dataclass(frozen=True, kw_only=True)
class FitRecord(ABC):
    """One fit. A kind of model adds what it needs to predict, and says how to describe it."""

    has_coefficients: ClassVar[bool] = True
    #: If not, the deviances are sums over responses, which the summary's tables tell apart.
    has_one_response: ClassVar[bool] = True

    reading: Reading
    family: Family
    #: Of shape (p, L), for ``L`` linear predictors: one, or one for each of several classes.
    coef: Matrix
    #: The number of rows of positive weight, and the degrees of freedom of their means.
    n: int
    edf: float
    #: The deviance, and each criterion.
    scores: dict[str, float]
    null_deviance: float
    pearson: float
    #: The dispersion, if the user gave it.
    given_dispersion: float | None = None
    #: Every setting that was tried, and the name of what chose among them.
    selection: pd.DataFrame
    chosen_by: str | None
    n_iter: int
    converged: bool
    #: None after a fit on Dask, or if the model was saved without them.
    rows: RowResults | None
    #: Filled in on publishing: the estimator's class, its title, and what the user saw of the fit.
    name: str = ""
    title: str = ""
    call: str = ""
    warnings: tuple[str, ...] = ()

    @abstractmethod
    def locate(self, X: Data) -> tuple[Any, RowIndex]:
        """New rows, checked and in the form that `linear_predictors` takes."""

    @abstractmethod
    def linear_predictors(self, located: Any) -> Matrix:
        """Of shape (m, L), without the offset."""

    @abstractmethod
    def linearise(self) -> Linearised:
        """The fit as a regression on a known design."""

    @abstractmethod
    def factors(self) -> list[Factor]:
        """What a prediction evaluates."""

    @abstractmethod
    def unusable(self, table: pd.DataFrame) -> pd.DataFrame:
        """The missing cells that keep new rows from being predicted."""

    @abstractmethod
    def structure(self) -> Facts:
        """The summary's lines on what kind of model this is."""

    def tables(self) -> list[Table]:
        """The summary's tables."""
        return []

    def convergence(self) -> Facts:
        """The summary's lines on how the solver ended."""
        return {}

    def without_rows(self) -> Self:
        """The record with only what predictions and intervals need; refused if that is rows."""
        return replace(self, rows=None)

    def attributes(self) -> dict[str, Any]:
        """The estimator's fitted attributes, without their trailing underscores."""
        names = self.reading.columns.names
        own = "family edf df_null df_residual null_deviance deviance_explained dispersion selection"
        own += " n_iter converged"
        found = {name: getattr(self, name) for name in own.split()} | self.scores
        found |= {"call": self.call, "warnings": list(self.warnings), "n_features_in": len(names)}
        if all(isinstance(name, str) for name in names):
            found["feature_names_in"] = np.array(names, dtype=object)
        if (rows := self.rows) is not None:
            with np.errstate(all="ignore"):
                found |= {"fitted_values": self.mu, "variance": self.family.variance(self.mu)}
            found |= {"y": rows.response.y, "prior_weights": rows.response.weights}
            optional = {"leverage": rows.leverage, "dropped_rows": rows.dropped}
            found |= {name: value for name, value in optional.items() if value is not None}
            found["working_weights"] = rows.working_weights
        return found

    @property
    def deviance(self) -> float:
        return self.scores["deviance"]

    @property
    def deviance_explained(self) -> float:
        """``1 - deviance / null deviance``; NaN if the null model leaves nothing to explain."""
        return 1 - self.deviance / self.null_deviance if self.null_deviance > 0 else np.nan

    @property
    def names(self) -> Names:
        """What the user calls the response, the offset and the weights."""
        return self.reading.names

    def reading_for_refit(self, called: str | None) -> Reading:
        """The same reading, but of other weights, which a summary calls ``called``."""
        names = replace(self.names, weights=called, weights_are_named=False)
        return replace(self.reading, names=names)

    @property
    def response_name(self) -> str:
        """What the user calls the response, or else "y"."""
        return self.names.response or "y"

    @property
    def df_null(self) -> int:
        return self.n - 1

    @property
    def df_residual(self) -> float:
        return self.n - self.edf

    @property
    def known_dispersion(self) -> float | None:
        return 1.0 if self.family.has_unit_dispersion else self.given_dispersion

    @property
    def dispersion(self) -> float:
        """Pearson's estimate, unless it is known."""
        freedom = self.df_residual
        return self.known_dispersion or (
            self.pearson / freedom if freedom > _NO_FREEDOM else np.nan
        )

    @property
    def error_df(self) -> float:
        """The degrees of freedom of the dispersion's estimate; infinite if it is known."""
        return np.inf if self.known_dispersion else max(float(self.df_residual), 0.0)

    @property
    def per_row(self) -> RowResults:
        """`rows`, or an error that says why there are none."""
        if self.rows is None:
            raise NoRowsError
        return self.rows

    @cached_property
    def mu(self) -> Vector:
        """The training rows' fitted means."""
        with np.errstate(all="ignore"):
            return self.family.link.inverse(self.per_row.eta)

    @cached_property
    def leverage(self) -> Vector:
        """The diagonal of the hat matrix, ``w x V xᵀ`` unless the fit has found it."""
        if (rows := self.per_row).leverage is not None:
            return rows.leverage
        variances = np.zeros(len(rows.eta))
        variances[rows.used] = np.concatenate(
            [self.linear.variances(c.X) for c in self.linear.chunks]
        )
        return variances * rows.working_weights

    @cached_property
    def linear(self) -> Linearised:
        """`linearise`, once."""
        return self.linearise()

    def theory(self) -> Linearised:
        """`linear`, or an error that says why the fit has no Wald theory."""
        if self.linear.obstacle:
            raise ValueError(
                f"A model with {self.linear.obstacle} has no Wald or likelihood theory. Use "
                "dg.inference.bootstrap(model) for its intervals."
            )
        return self.linear

    def new_rows(self, X: Data, offset: Data) -> tuple[Any, RowIndex, Vector]:
        """`locate`, and the rows' offset."""
        X = X if self.reading.design is None else as_table(X)
        located, rows = self.locate(X)
        return located, rows, self.reading.offset(X, rows, offset)

    def fitted_table(self, X: Data) -> pd.DataFrame:
        """``X`` under the training data's names."""
        return as_table(X)

    def scored_rows(self, X: Data, y: Data, weights: Data, offset: Data) -> tuple[Data, ...]:
        """The arguments of ``score``, read through the formula if there is one."""
        if self.reading.design is None:
            return X, y, weights, offset
        self.reading.refuse_rates(offset)
        table, inputs = self.fitted_table(X), {"y": y, "sample_weight": weights, "offset": offset}
        sample = read_scored(self.reading.design, table, inputs, self.unusable(table))
        return sample.table, *map(sample.inputs.get, inputs)

    def means(self, eta: Vector) -> Vector:
        """The means of new rows, with a warning if the link takes some out of range."""
        family = self.family
        with np.errstate(all="ignore"):
            mu = family.link.inverse(eta)
        if n_outside := int(
            (~np.isfinite(mu) | family.excludes(mu) | (eta < family.link.floor)).sum()
        ):
            warn(
                f"The {family.link} link puts {count(n_outside, 'prediction')} outside "
                f"the range of a {family.name} mean. Another link may suit these rows.",
                DistGLMWarning,
            )
        return mu

    def predictor_with_variance(self, located: Any) -> tuple[Vector, Vector]:
        """The linear predictor without the offset, and its variance for a dispersion of one."""
        linear = self.theory()
        parts = [(X @ linear.state.coef, linear.variances(X)) for X in linear.design(located)]
        eta, variances = (np.concatenate(part) for part in zip(*parts, strict=True))
        return eta, variances

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


class Fitted(Protocol):
    """All that the layers below the estimators may ask of one."""

    def __distglm_record__(self) -> FitRecord:
        """The record of its fit."""

    def __distglm_refit__(self, weights: Vector, X: Data, called: str | None = None) -> Self:
        """A new model of the same rows under other weights, which its summary calls ``called``.

        ``X`` is the matrix, if it had one.
        """


def record_of(model: Any) -> FitRecord:
    """The record of a fitted model; anything else is refused."""
    if isinstance(model, FitRecord):
        return model
    if not hasattr(model, "__distglm_record__"):
        hint = " Use one of its estimators_." if hasattr(model, "estimators_") else ""
        raise TypeError(f"Expected a fitted distglm model, not {type(model).__name__}.{hint}")
    record: FitRecord = model.__distglm_record__()
    return record


def record_as(model: Any, kind: type[R], what: str) -> R:
    """The same, if it is of the ``kind`` that has ``what``."""
    if not isinstance(record := record_of(model), kind):
        article = "An" if record.name.startswith("A") else "A"
        raise ValueError(f"{article} {record.name} has no {what}.")
    return record
