"""What every fitted model holds and does."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from distglm._core.messages import count, quote, recording, silenced, warn
from distglm._core.typing import Data, Vector
from distglm._data.tables import as_table, is_dask, text_flags
from distglm._formula import Factor, Formula
from distglm._inputs.design import Design, Sample, read_scored
from distglm._inputs.response import RowIndex, read_response
from distglm.exceptions import DataWarning, DistGLMWarning
from distglm.families import Family, Gaussian
from distglm.families._base import Response
from distglm.inference._linearised import Linearised, linearised
from distglm.inference._residuals import signed
from distglm.inference._summary import Facts, Summary, Table, amount, figure, quartiles
from distglm.models._inferring import InferenceMethods
from distglm.models._lazy import lazily
from distglm.solvers._descent import null_deviance_of, null_in_memory

_PER_ROW = (
    "y_",
    "fitted_values_",
    "prior_weights_",
    "working_weights_",
    "variance_",
    "leverage_",
    "_response",
    "_eta",
    "_scores",
)
_CRITERIA = ("aic", "bic", "gcv", "ocv")


class Model(InferenceMethods, RegressorMixin, BaseEstimator, ABC):  # type: ignore[misc]
    """A fitted linear predictor with its family."""

    _title: ClassVar[str]
    _has_coefficients: ClassVar[bool] = True

    def predict(self, X: Data, offset: Data = None) -> Any:
        """Predict the mean response.

        Parameters
        ----------
        X : data frame, array or matrix
            New rows in the form that the fit took. Columns are matched by name. After a fit on
            a matrix, the (m, n) matrix from the new rows to the training rows.
        offset : array of shape (m,), optional
            Added to the linear predictor. A model fitted with an offset warns without one,
            unless its formula or a column's name says where to find it.

        Returns
        -------
        ndarray of shape (m,)
            For a Dask frame, a lazy Dask series.
        """
        if is_dask(X):
            return lazily(self._fitted.predict, X, offset)
        eta = self.predict_link(X, offset)
        family = self.family_
        with np.errstate(all="ignore"):
            mu = family.link.inverse(eta)
        outside = ~np.isfinite(mu) | family.excludes(mu) | (eta < family.link.floor)
        if outside.any():
            warn(
                f"The {family.link} link puts {count(int(outside.sum()), 'prediction')} outside "
                f"the range of a {family.name} mean. Another link may suit these rows.",
                DistGLMWarning,
            )
        return mu

    def predict_link(self, X: Data, offset: Data = None) -> Any:
        """Predict on the scale of the link. The arguments are those of `predict`.

        Returns
        -------
        ndarray of shape (m,)
        """
        if is_dask(X):
            return lazily(self._fitted.predict_link, X, offset)
        located, _, shift = self._new_rows(X, offset)
        return self._predictor(located) + shift

    def score(
        self, X: Data, y: Data = None, sample_weight: Data = None, offset: Data = None
    ) -> float:
        """R², the share of the response's variance that `predict` accounts for.

        The arguments are those of ``fit``. After a formula with a response, ``y`` may be left
        out, and rows that the model cannot use are dropped with a warning. To score with an
        offset in cross-validation, enable scikit-learn's metadata routing and call
        ``set_score_request(offset=True)``.

        Returns
        -------
        float
        """
        X, y, sample_weight, offset = self._scored_rows(X, y, sample_weight, offset)
        located, rows, shift = self._new_rows(X, offset)
        response, _ = read_response(self.family_, rows, y, sample_weight, None, self._labels)
        used, mu = response.weights > 0, self.family_.link.inverse(self._predictor(located) + shift)
        return float(r2_score(response.y[used], mu[used], sample_weight=response.weights[used]))

    def summary(self) -> Summary:
        """Describe the fit, as text when printed and as HTML in a notebook.

        Returns
        -------
        Summary
            With methods ``as_text()`` and ``as_html()``.
        """
        check_is_fitted(self)
        family, rows, spread = self.family_, f"{self._n:,}", []
        if hasattr(self, "y_"):
            used = self.prior_weights_ > 0
            rows += "" if used.all() else f" (and {(~used).sum():,} of weight zero)"
            spread = [quartiles("Deviance residuals", self.residuals()[used])]
        shape = "".join(
            f" ({name} {value:.5g})" for name, value in family.shape_parameters().items()
        )
        head = {"Family": f"{family.name}{shape}, {family.link} link", "Rows": rows}
        if self._labels is not None:
            head["Response"] = f"{quote(self._labels[1])} against {quote(self._labels[0])}"
        quality = {
            "Dispersion": figure(self.dispersion_),
            "Null deviance": _on_df(self.null_deviance_, self.df_null_),
            "Residual deviance": _on_df(self.deviance_, self.df_residual_),
        }
        scores = {name.upper(): getattr(self, f"{name}_", None) for name in _CRITERIA}
        blocks: list[Facts | Table] = [
            head | self._structure(),
            *spread,
            *self._tables(),
            quality | self._convergence(),
            {name: figure(value) for name, value in scores.items() if value is not None},
        ]
        return Summary(self._title, self.call_, blocks, self.warnings_)

    @abstractmethod
    def _locate(self, X: Data) -> tuple[Any, RowIndex]:
        """New rows in the form that `_predictor` takes."""

    @abstractmethod
    def _predictor(self, located: Any) -> Vector:
        """The linear predictor without the offset."""

    @abstractmethod
    def _structure(self) -> Facts:
        """The summary's lines on what kind of model this is."""

    @abstractmethod
    def _linearise(self) -> Linearised:
        """The fit as a regression on a known design."""

    @abstractmethod
    def _fit_like(self, other: Any, X: Data, weights: Vector) -> None:
        """Fit ``other``'s rows under new weights."""

    @abstractmethod
    def _factors(self) -> list[Factor]:
        """What a prediction evaluates."""

    @abstractmethod
    def _unusable(self, table: pd.DataFrame) -> pd.DataFrame:
        """The missing cells that keep new rows from being predicted."""

    def _needed_columns(self) -> tuple[list[str] | None, list[str], list[str]]:
        """Columns that new rows must have (None if unnamed), may have, and hold as text."""
        design = self._design or Design(Formula.parse("~ 1", []), columns=text_flags(self._table))
        known = [name for name in design.columns if isinstance(name, str)]
        names = [str(n) for f in (*self._factors(), *design.formula.offsets) for n in f.columns]
        optional = [str(n) for n in design.named_offset.columns] if design.named_offset else []
        text = [name for name in known if design.columns[name]]
        return (list(dict.fromkeys(names)) if known else None), optional, text

    def _linearised(self) -> Linearised:
        if "linearised" not in self._cache:
            self._cache["linearised"] = self._linearise()
        linear: Linearised = self._cache["linearised"]
        return linear

    def _predictor_with_variance(self, located: Any) -> tuple[Vector, Vector]:
        """`_predictor`, and its variance for a dispersion of one."""
        linear = linearised(self)
        parts = [(X @ linear.state.coef, linear.variances(X)) for X in linear.design(located)]
        eta, variances = (np.concatenate(part) for part in zip(*parts, strict=True))
        return eta, variances

    def _refitted(self, weights: Vector, X: Data = None) -> Self:
        """A new model of the same rows. Those of weight zero are predicted."""
        if (X is None) == (self._table is None):
            raise ValueError(
                "Pass the training matrix as X: the model does not keep it."
                if X is None
                else "X is only for a model that was fitted on a matrix."
            )
        twin: Self = clone(self)
        with silenced():
            twin._fit_like(self, self._table if X is None else X, weights)
        twin._design, twin._labels, twin.call_ = self._design, self._labels, self.call_
        return twin

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in _PER_ROW and "_fitted_names" in self.__dict__:
                raise AttributeError(
                    f"A model fitted on a Dask frame keeps nothing for each row ({name}). Use "
                    "predict on the frame, or fit a sample in memory for diagnostics."
                )
            return object.__getattribute__(self, name)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        return state | {"_cache": {}} if "_cache" in state else state

    def _tables(self) -> list[Table]:
        return []

    def _convergence(self) -> Facts:
        return {}

    def _family(self) -> Family:
        return Gaussian()

    @property
    def _is_binomial(self) -> bool:
        return self._family().is_binomial

    def _scored_rows(self, X: Data, y: Data, weights: Data, offset: Data) -> tuple[Data, ...]:
        """The arguments of `score`, read through the formula if there is one."""
        check_is_fitted(self)
        if self._design is None:
            return X, y, weights, offset
        table = self._as_fitted_table(X)
        inputs = {"y": y, "sample_weight": weights, "offset": offset}
        sample = read_scored(self._design, table, inputs, self._unusable(table))
        return sample.table, *map(sample.inputs.get, inputs)

    def _as_fitted_table(self, X: Data) -> pd.DataFrame:
        return as_table(X)

    def _new_rows(self, X: Data, offset: Data) -> tuple[Any, RowIndex, Vector]:
        check_is_fitted(self)
        if self._design is not None:
            X = as_table(X)
        located, rows = self._locate(X)
        shift = rows.offset(offset)
        lacking = offset is None and self._has_offset
        if self._design is not None:
            shift, lacking = self._design.offset(X, None if offset is None else shift)
        if lacking:
            warn(
                "The model was fitted with an offset, but none is given for these rows, so it is "
                "taken as 0. Pass offset=, or offset=0 to say that this is meant.",
                DataWarning,
            )
        return located, rows, shift

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        """Start a fit from nothing, and put the last fit back if this one fails."""
        before = dict(vars(self))
        for name in before.get("_fitted_names", ()):
            self.__dict__.pop(name, None)
        settings = set(vars(self))
        try:
            with recording() as notes:
                self._design: Design | None = None
                self._table: Any = None
                self._labels: list[Any] | None = None
                self._cache: dict[str, Any] = {}
                yield
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise
        self.warnings_ = list(notes)
        self.call_ = self._as_call()
        self._fitted_names: tuple[str, ...] = tuple({*vars(self), "_fitted_names"} - settings)

    def _as_call(self) -> str:
        """``repr`` on one line. scikit-learn's would cut a long formula into pieces."""
        formula = getattr(self, "formula", None)
        shown = self if formula is None else copy.copy(self)
        if formula is not None:
            shown.formula = ""
        return " ".join(repr(shown).split()).replace("formula=''", f"formula={formula!r}", 1)

    def _adopt(self, sample: Sample) -> None:
        """Make a model that was fitted on a formula's columns take the formula's data."""
        self._take_design(sample.design)
        self.dropped_rows_ = sample.dropped
        self._fitted_names += ("dropped_rows_",)

    def _take_design(self, design: Design) -> None:
        self._design = design
        self._note_columns(design.needed)
        # Columns that are labelled by numbers have no feature names.
        self._fitted_names = tuple({*self._fitted_names, "feature_names_in_"} & vars(self).keys())

    def _note_columns(self, names: tuple[Any, ...]) -> None:
        self.n_features_in_ = len(names)
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(name, str) for name in names):
            self.feature_names_in_ = np.array(names, dtype=object)

    def _store(
        self,
        family: Family,
        response: Response,
        index: pd.Index,
        eta: Vector,
        edf: float,
        scores: dict[str, float],
    ) -> None:
        """Record a fit of all rows, those of weight zero included."""
        used = response.weights > 0
        self.family_ = family
        self._store_rows(response, index, eta)
        pearson = signed(family, response, self.fitted_values_, pearson=True)
        known = 1.0 if family.has_unit_dispersion else None
        self._store_totals(family, int(used.sum()), edf, scores, float(pearson @ pearson), known)
        self.null_deviance_ = null_deviance_of(null_in_memory(family, response.take(used)))

    def _store_rows(self, response: Response, index: pd.Index, eta: Vector) -> None:
        with np.errstate(all="ignore"):
            self.fitted_values_ = self.family_.link.inverse(eta)
            self.variance_ = self.family_.variance(self.fitted_values_)
        self._response, self._eta, self._index = response, eta, index
        self.y_, self.prior_weights_, self._has_offset = (
            response.y,
            response.weights,
            bool(response.offset.any()),
        )

    def _store_totals(
        self,
        family: Family,
        n: int,
        edf: float,
        scores: dict[str, float],
        pearson: float,
        dispersion: float | None,
    ) -> None:
        self.family_, self.edf_, self.df_null_, self.df_residual_ = family, edf, n - 1, n - edf
        for name, value in scores.items():
            setattr(self, f"{name}_", value)
        self._n, self._known_dispersion = n, dispersion
        self.dispersion_ = dispersion or float(pearson / (n - edf) if n - edf > 1e-8 else np.nan)
        if caveat := family.caveat():
            warn(caveat, DistGLMWarning)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted_names")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # Tags are asked for before a fit, which is where a bad family is reported.
        with suppress(ValueError):
            tags.target_tags.positive_only = self._family().mean_range[0] == 0
        return tags


def _on_df(deviance: float, df: float) -> str:
    return f"{amount(deviance)} on {round(df, 2):.12g} degrees of freedom"
