"""The one base class of the estimators: the path through a fit, and what a fitted model offers.

An estimator holds its arguments, and after a fit a `FitRecord`, from which its fitted attributes
are copied. All the work is elsewhere.
"""

import copy
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self, TypeVar

import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from distglm._core.activity import reported, working
from distglm._core.messages import concerning, recording, silenced, warn
from distglm._core.typing import Data, Vector
from distglm._data.tables import is_dask
from distglm._inputs.predictors import Predictors
from distglm._inputs.response import read_response
from distglm._inputs.training import Request, read
from distglm.exceptions import DistGLMWarning
from distglm.families import Family
from distglm.families._multinomial import Multinomial
from distglm.families._names import as_family
from distglm.inference._choice import corrected_aic
from distglm.inference._classes import contrast_words
from distglm.inference._coefficients import coef_table
from distglm.inference._describe import summarise
from distglm.inference._prediction import predict_interval
from distglm.inference._record import FitRecord, NoRowsError, record_of
from distglm.inference._residuals import influence, residuals
from distglm.inference._summary import Summary
from distglm.models._joint import JointRecord
from distglm.models._lazy import lazily

_PER_ROW = ("y_", "fitted_values_", "prior_weights_", "working_weights_", "variance_", "leverage_")
#: scikit-learn shows this many items of a list, and dots if there are more.
_MOST_SHOWN = 30
M = TypeVar("M", bound="Model")


class Method(Protocol):
    """An estimator's arguments, checked, with the two steps that differ between models."""

    def prepare(self, training: Any) -> Any:
        """From the training data to a geometry or a design."""

    def solve(self, prepared: Any) -> FitRecord:
        """From that to the record of the fit."""


class Model(RegressorMixin, BaseEstimator, ABC):  # type: ignore[misc]
    """A linear predictor with its family."""

    _title: ClassVar[str]
    #: Whether it can have a linear predictor for each of several classes.
    _takes_classes: ClassVar[bool] = False

    @abstractmethod
    def _predictors(self, family: Family) -> Predictors:
        """What ``X`` means to this model."""

    @abstractmethod
    def _method(self, family: Family, predictors: Any) -> Method:
        """Check the other arguments."""

    def _family(self) -> Family:
        family = as_family(getattr(self, "family", "gaussian"), getattr(self, "link", None))
        if isinstance(family, Multinomial) and not self._takes_classes:
            raise ValueError(
                f"{type(self).__name__} has no multinomial family. Inside dg.Classifier, use "
                "AdaptiveDBGLM('multinomial'); a GAM with that family and a dg.terms.Distance "
                "term; or family='binomial' for one class against the rest."
            )
        return family

    def fit(self, X: Data, y: Data, sample_weight: Data = None, offset: Data = None) -> Self:
        """Fit the model. The arguments are those of `DBGLM.fit`.

        Returns
        -------
        self
        """
        return self._fit(Request(X, {"y": y, "sample_weight": sample_weight, "offset": offset}))

    def _fit(self, request: Request, family: Family | None = None) -> Self:
        """Nothing changes before the last step, so a fit that fails leaves the one before it."""
        with working(f"Fitting {type(self).__name__}"), recording() as notes:
            family = family or self._family()
            predictors = self._predictors(family)
            method = self._method(family, predictors)
            training = read(request, family, predictors)
            prepared = method.prepare(training)
            # Until here a classifier's models meet the same things, whatever their class.
            with concerning(contrast_words(request.labels) if request.labels else None):
                record = method.solve(prepared)
            if caveat := record.family.caveat():
                warn(caveat, DistGLMWarning)
        return publish(
            self, replace(record, call=request.call or self._as_call(), warnings=tuple(notes))
        )

    def _as_call(self) -> str:
        """``repr`` on one line. scikit-learn's would cut a long formula into pieces."""
        formula = getattr(self, "formula", None)
        shown = _abridged(self)
        if formula is not None:
            shown.formula = ""
        if isinstance(getattr(self, "cv", None), list | tuple):
            shown.cv = ""
        text = " ".join(repr(shown).split()).replace("cv=''", "cv=...", 1)
        return text.replace("formula=''", f"formula={formula!r}", 1)

    def predict(self, X: Data, offset: Data = None) -> Any:
        """Predict the mean response.

        Parameters
        ----------
        X : data frame, array or matrix
            New rows in the form that the fit took. Columns are matched by name. After a fit on
            a matrix, the (m, n) matrix from the new rows to the training rows.
        offset : array of shape (m,), optional
            Added to the linear predictor. A model fitted with an offset warns without one,
            unless its formula or a column's name says where to find it. ``offset=0`` gives
            rates, per unit of exposure, also if the formula has an ``offset()``. (If the fit had
            both that and an ``offset`` argument, this one stands for the argument alone.)

        Returns
        -------
        ndarray of shape (m,)
            For a Dask frame, a lazy Dask series.
        """
        if is_dask(X):
            return lazily(self, "predict", X, offset)
        return record_of(self).means(self.predict_link(X, offset))

    @reported("Predicting")
    def predict_link(self, X: Data, offset: Data = None) -> Any:
        """Predict on the scale of the link. The arguments are those of `predict`.

        Returns
        -------
        ndarray of shape (m,)
        """
        if is_dask(X):
            return lazily(self, "predict_link", X, offset)
        record = record_of(self)
        located, _, shift = record.new_rows(X, offset)
        eta = record.linear_predictors(located) + shift[:, None]
        return eta[:, 0] if eta.shape[1] == 1 else eta

    @reported("Finding intervals")
    def predict_interval(
        self,
        X: Data,
        kind: str = "confidence",
        level: float = 0.95,
        *,
        offset: Data = None,
        sample_weight: Data = None,
        random_state: int | None = 0,
    ) -> pd.DataFrame:
        """Predictions with intervals, on the scale of the response.

        Parameters
        ----------
        X, offset
            As for ``predict``.
        kind : {"confidence", "prediction"}, default="confidence"
            For the mean, or for a new response. The latter is exact for a Gaussian linear
            model, and otherwise comes from 4,000 simulated responses for each row.
        level : float, default=0.95
        sample_weight : array of shape (m,), optional
            The weights or binomial trials of the new responses; 1 by default.
        random_state : int or None, default=0

        Returns
        -------
        DataFrame
            ``mean``, ``std_error``, ``lower`` and ``upper``. For several classes these stand under
            each class, and are of its probability.
        """
        if isinstance(record := record_of(self), JointRecord):
            return record.intervals(X, kind, level, offset, sample_weight)
        return predict_interval(record, X, kind, level, offset, sample_weight, random_state)

    @reported("Scoring")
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
        if isinstance(record := record_of(self), JointRecord):
            raise ValueError("A joint model of several classes is scored by its Classifier.")
        X, y, sample_weight, offset = record.scored_rows(X, y, sample_weight, offset)
        located, rows, shift = record.new_rows(X, offset)
        response, _ = read_response(
            record.family, rows, y, sample_weight, None, record.reading.labels
        )
        mu = record.family.link.inverse(record.linear_predictors(located)[:, 0] + shift)
        used = response.weights > 0
        return float(r2_score(response.y[used], mu[used], sample_weight=response.weights[used]))

    @reported("Summarising")
    def summary(self) -> Summary:
        """Describe the fit, as text when printed and as HTML in a notebook.

        Returns
        -------
        Summary
            With methods ``as_text()`` and ``as_html()``.
        """
        return summarise(record_of(self))

    @reported("Testing coefficients")
    def coef_table(
        self, level: float = 0.95, cov: str | None = None, method: str = "wald"
    ) -> pd.DataFrame:
        """The coefficients with their intervals and tests, the intercept first.

        A distance model's coefficients are those of its axes, each scaled to unit variance.
        Penalised coefficients get Bayesian intervals. Aliased ones are NaN. So is the p-value of
        one that the response selected or shrank: test its term with `distglm.inference.term_tests`.

        Parameters
        ----------
        level : float, default=0.95
        cov : {"HC0", "HC1", "HC2", "HC3"}, optional
            A sandwich estimate of the covariance, which does not trust the variance function.
        method : {"wald", "profile"}, default="wald"
            How ``lower`` and ``upper`` are found. Both use Student's t if the dispersion is
            estimated.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``statistic``, ``p_value``, ``lower`` and ``upper``.
        """
        return coef_table(record_of(self), level, cov, method)

    @reported("Finding residuals")
    def residuals(self, kind: str = "deviance", *, random_state: int | None = 0) -> Vector:
        """The residuals of the training rows, as R defines them.

        Parameters
        ----------
        kind : str, default="deviance"
            ``"deviance"``, ``"pearson"``, ``"response"``, ``"working"``, ``"anscombe"``,
            ``"quantile"`` (normal if the model is right), ``"standardized"`` (R's ``rstandard``)
            or ``"studentized"`` (``rstudent``). The last two are NaN at a leverage of 1.
        random_state : int or None, default=0
            For the quantile residuals of a discrete response.

        Returns
        -------
        ndarray of shape (n,)
        """
        return residuals(record_of(self), kind, random_state)

    @reported("Measuring influence")
    def influence(self) -> pd.DataFrame:
        """How much each row moves the fit.

        Returns
        -------
        DataFrame
            ``leverage``, ``cooks_distance`` and ``dffits``; and with ``p`` the model's degrees of
            freedom, the flags ``high_leverage`` (above ``2p/n``), ``large_residual``
            (studentized, beyond 2), ``high_dffits`` (beyond ``2 sqrt(p / (n - p))``) and
            ``high_cooks_distance`` (above the 10 % point of ``F(p, n - p)``).
        """
        return influence(record_of(self))

    @property
    def aicc_(self) -> float:
        """AIC with Hurvich and Tsai's correction for small samples."""
        return corrected_aic(record_of(self))

    @reported("Plotting")
    def plot(self, *arguments: Any, **options: Any) -> Any:
        """The model's usual plots: `distglm.plots.overview`, which lists the arguments.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from distglm.plots import overview

        return overview(self, *arguments, **options)

    def __distglm_record__(self) -> FitRecord:
        check_is_fitted(self)
        record: FitRecord = self._record
        # A local model's number of threads is no part of its fit, and may be set afterwards.
        threads: dict[str, Any] = {"n_jobs": self.n_jobs} if hasattr(record, "n_jobs") else {}
        return replace(record, **threads) if threads else record

    def __distglm_refit__(self, weights: Vector, X: Data, called: str | None = None) -> Self:
        record = record_of(self)
        table, response = record.per_row.table, record.per_row.response
        inputs = {"y": response.y, "sample_weight": weights, "offset": response.offset}
        like = record.reading_for_refit(called)
        request = Request(kept_input(table, X), inputs, call=record.call, like=like)
        twin: Self = clone(self)
        with silenced():
            return twin._fit(request)

    def __sklearn_is_fitted__(self) -> bool:
        return "_record" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # Tags are asked for before a fit, which is where a bad argument is reported.
        with suppress(ValueError):
            tags.target_tags.positive_only = self._family().mean_range[0] == 0
            self._predictors(self._family()).describe(tags.input_tags)
        return tags

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in _PER_ROW and "_record" in vars(self):
                raise NoRowsError(name)
            return object.__getattribute__(self, name)


def kept_input(table: pd.DataFrame | None, X: Data) -> Data:
    """What a refit takes: the ``table`` that the model keeps, or else the user's matrix ``X``."""
    if (X is None) == (table is None):
        raise ValueError(
            "Pass the training matrix as X: the model does not keep it."
            if X is None
            else "X is only for a model that was fitted on a matrix."
        )
    if table is None:
        return X
    # A model with only an intercept keeps no column, and a table must have one.
    return table if table.shape[1] else table.assign(unused=0.0)


def _abridged(value: Any) -> Any:
    """A copy without the items of long lists that ``repr`` would be slow to leave out."""
    if type(value) is list:
        return [_abridged(item) for item in value[: _MOST_SHOWN + 1]]
    if isinstance(value, BaseEstimator):
        value = copy.copy(value)
        vars(value).update({k: _abridged(v) for k, v in vars(value).items() if type(v) is list})
    return value


def publish(model: M, record: FitRecord) -> M:
    """Make ``record`` the model's fit, in place of any earlier one."""
    record = replace(record, name=type(model).__name__, title=model._title)
    attributes = {f"{name}_": value for name, value in record.attributes().items()}
    for name in model._record.attributes() if model.__sklearn_is_fitted__() else ():
        model.__dict__.pop(f"{name}_", None)
    model.__dict__.update(attributes, _record=record)
    return model
