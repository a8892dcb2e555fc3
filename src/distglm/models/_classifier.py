"""Binomial and multinomial models as scikit-learn classifiers."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, MetaEstimatorMixin, clone
from sklearn.utils import assert_all_finite, get_tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from distglm._core.activity import reported
from distglm._core.messages import quote
from distglm._core.typing import Data, Matrix, Vector
from distglm._data.tables import as_table, is_dask, text_flags
from distglm._formula import Factor, Formula
from distglm._formula.factor import Binder
from distglm._formula.parser import parse_formula
from distglm._formula.printer import printed
from distglm._inputs.design import Design, require_same_response
from distglm._inputs.response import RowIndex
from distglm.families._multinomial import Multinomial
from distglm.inference._record import record_of
from distglm.models._base import Model


class Classifier(ClassifierMixin, MetaEstimatorMixin, BaseEstimator):  # type: ignore[misc]
    """A model that predicts labels.

    A multinomial model fits several classes jointly; a binomial one, each against the rest.

    Parameters
    ----------
    estimator : estimator
        Any model of this library with ``family="binomial"`` or ``"quasibinomial"``, or a `GAM`
        or an `AdaptiveDBGLM` with ``family="multinomial"``.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    estimators_ : list
        For two classes one fitted model, of the second class. For more, the one joint model, or
        else one for each class.

    Examples
    --------
    >>> from distglm import DBGLM
    >>> X, y = [[1], [2], [3], [4], [5], [6]], ["no", "no", "yes", "no", "yes", "yes"]
    >>> Classifier(DBGLM("binomial")).fit(X, y).predict([[0], [7]]).tolist()
    ['no', 'yes']
    """

    #: The estimator's formula, if it names the response.
    _design: Design | None = None

    def __init__(self, estimator: Model) -> None:
        self.estimator = estimator

    @reported("Fitting Classifier")
    def fit(self, X: Data, y: Data = None, sample_weight: Data = None, offset: Data = None) -> Self:
        """Fit a copy of the estimator, or one for each class.

        Parameters
        ----------
        X, sample_weight, offset
            As for the estimator.
        y : array of shape (n,), optional
            Class labels, unless the estimator's formula names them.

        Returns
        -------
        self
        """
        family = self.estimator._family() if isinstance(self.estimator, Model) else None
        if family is None or not (family.is_binomial or isinstance(family, Multinomial)):
            raise ValueError(
                "Classifier needs a model with family='binomial' or 'multinomial': "
                f"{self.estimator!r}."
            )
        if is_dask(X):
            raise TypeError(
                "Classifier does not fit a Dask frame. Pass X.compute(); or, for two classes, fit "
                "the binomial model itself."
            )
        estimator, design = self.estimator, _design_of(self.estimator, X)
        if design is not None:
            estimator, X, y = _one_sided(estimator, design, as_table(X), y)
        if y is None:
            raise ValueError("Classifier requires y to be passed, but the target y is None.")
        labels = column_or_1d(np.asarray(y), warn=True)
        index = y.index if isinstance(y, pd.Series | pd.DataFrame) else pd.RangeIndex(len(labels))
        missing = pd.isna(labels)
        if missing.any() and design is None:
            raise ValueError(f"y is missing (NaN) in row {quote(index[missing.argmax()])}.")
        labels = labels[~missing]
        if labels.dtype == object:
            labels = pd.Series(labels).infer_objects().to_numpy()
        assert_all_finite(labels, input_name="y")
        check_classification_targets(labels)
        classes = np.unique(labels)
        if len(classes) < 2:
            raise ValueError("Classifier needs at least two classes, but y has only one class.")

        if not isinstance(family, Multinomial):
            responses = [labels == label for label in classes[int(len(classes) == 2) :]]
        else:
            responses = [np.searchsorted(classes, labels)]
            # Of two classes, the joint model is the binomial one.
            joint = family.of_classes(classes.tolist()) if len(classes) > 2 else "binomial"
            estimator = clone(estimator).set_params(family=joint)

        def with_gaps(response: np.ndarray) -> pd.Series:
            """Missing where the label is, so that the formula drops the row with a count."""
            values = np.full(len(missing), np.nan)
            values[~missing] = response
            return pd.Series(values, index)

        self.estimators_ = [
            clone(estimator).fit(X, with_gaps(each), sample_weight, offset) for each in responses
        ]
        self.classes_, self._design = classes, design
        return self

    @property
    def n_features_in_(self) -> int:
        """The number of columns in the fit."""
        return int(self.estimators_[0].n_features_in_)

    @property
    def feature_names_in_(self) -> Any:
        """Their names, if they were all text."""
        return self.estimators_[0].feature_names_in_

    @property
    def _is_joint(self) -> bool:
        return len(self.estimators_) == 1 and len(self.classes_) > 2

    @reported("Predicting")
    def decision_function(self, X: Data, offset: Data = None) -> Vector | Matrix:
        """The linear predictors; a binomial model's less their value at even odds.

        Returns
        -------
        ndarray of shape (m,) for two classes, else (m, n_classes)
        """
        check_is_fitted(self)
        if self._is_joint:
            return np.asarray(self.estimators_[0].predict_link(X, offset))
        even = self.estimators_[0].family_.link(np.array([0.5]))
        scores = np.column_stack([model.predict_link(X, offset) for model in self.estimators_])
        return np.asarray((scores[:, 0] if len(self.classes_) == 2 else scores) - even)

    @reported("Predicting")
    def predict_proba(self, X: Data, offset: Data = None) -> Matrix:
        """The probability of each class. Those of one class against the rest are rescaled.

        Returns
        -------
        ndarray of shape (m, n_classes)
        """
        check_is_fitted(self)
        if self._is_joint:
            return np.asarray(self.estimators_[0].predict(X, offset))
        means = np.column_stack([model.predict(X, offset) for model in self.estimators_])
        # The log and identity links can leave [0, 1], of which `predict` has warned.
        means = np.clip(means, np.finfo(np.float64).tiny, 1.0)
        if len(self.classes_) == 2:
            return np.column_stack([1 - means, means])
        return np.asarray(means / means.sum(axis=1, keepdims=True))

    def predict(self, X: Data, offset: Data = None) -> Any:
        """The likeliest class.

        Returns
        -------
        ndarray of shape (m,)
        """
        best = self.predict_proba(X, offset).argmax(axis=1)
        return self.classes_[best]

    def score(
        self, X: Data, y: Data = None, sample_weight: Data = None, offset: Data = None
    ) -> float:
        """The share of rows whose class is predicted. The arguments are those of `fit`.

        Returns
        -------
        float
        """
        check_is_fitted(self)
        first = record_of(self.estimators_[0])
        if y is None and self._design is not None:
            y = self._design.response(as_table(X))
        if y is None:
            raise ValueError("Classifier requires y to be passed, but the target y is None.")
        X, y, sample_weight, offset = first.scored_rows(X, y, sample_weight, offset)
        rows = first.locate(X)[1]
        right = rows.table("y", y).iloc[:, 0].to_numpy() == self.predict(X, offset)
        return float(np.average(right, weights=rows.vector("sample_weight", sample_weight, 1.0)))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags = get_tags(self.estimator).input_tags
        return tags


def _design_of(estimator: Model, X: Data) -> Design | None:
    """The estimator's formula, if it has one with a response."""
    text = getattr(estimator, "formula", None)
    if not isinstance(text, str) or parse_formula(text)[0] is None:
        return None
    table = as_table(X)
    return Design(Formula.parse(text, table.columns), columns=text_flags(table))


def _one_sided(
    estimator: Any, design: Design, table: pd.DataFrame, y: Data
) -> tuple[Model, pd.DataFrame, pd.Series]:
    """An estimator and predictors for any response, and the labels that the formula names."""
    with estimator._borrowed.lent():
        response = design.response(table)
    if response.shape[1] != 1:
        raise ValueError(f"Classifier needs one column of labels, unlike {design.formula.text!r}.")
    if y is not None:
        require_same_response(design.formula, response, RowIndex(table.index).table("y", y))
    right = parse_formula(design.formula.text)[1]
    # The dot must not take in the response.
    formula = design.formula
    named = {*design.needed, *(label for factor in formula.removed for label in factor.columns)}
    unused = [label for label in formula.response[0].columns if label not in named]
    if set(unused) & set(Factor.of(Binder(table.columns)(right)).columns):
        raise ValueError(f"In {formula.text!r}, the response cannot also be a term.")
    one_sided = clone(estimator).set_params(formula=f"~ {printed(right)}")
    return one_sided, table.drop(columns=unused), response.iloc[:, 0]
