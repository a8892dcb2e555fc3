"""Binomial models as scikit-learn classifiers."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, MetaEstimatorMixin, clone
from sklearn.utils import assert_all_finite, get_tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from distglm._messages import quote
from distglm._typing import Data, Matrix, Vector
from distglm.models._base import Model


class Classifier(ClassifierMixin, MetaEstimatorMixin, BaseEstimator):  # type: ignore[misc]
    """A binomial model that predicts labels, one class against the rest if there are several.

    Parameters
    ----------
    estimator : estimator
        Any model of this library with ``family="binomial"`` or ``"quasibinomial"``.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    estimators_ : list
        For two classes one fitted model, of the second class; otherwise one for each class.

    Examples
    --------
    >>> from distglm import DBGLM
    >>> X, y = [[1], [2], [3], [4], [5], [6]], ["no", "no", "yes", "no", "yes", "yes"]
    >>> Classifier(DBGLM("binomial")).fit(X, y).predict([[0], [7]]).tolist()
    ['no', 'yes']
    """

    def __init__(self, estimator: Model) -> None:
        self.estimator = estimator

    def fit(self, X: Data, y: Data, sample_weight: Data = None, offset: Data = None) -> Self:
        """Fit a copy of the estimator for each class.

        Parameters
        ----------
        X, sample_weight, offset
            As for the estimator.
        y : array of shape (n,)
            Class labels.

        Returns
        -------
        self
        """
        if not isinstance(self.estimator, Model) or self.estimator._family()._bounds[1] != 1:
            raise ValueError(
                f"Classifier needs a model with family='binomial': {self.estimator!r}."
            )
        if y is None:
            raise ValueError("Classifier requires y to be passed, but the target y is None.")
        labels = column_or_1d(np.asarray(y), warn=True)
        index = y.index if isinstance(y, pd.Series | pd.DataFrame) else pd.RangeIndex(len(labels))
        if (missing := pd.isna(labels)).any():
            raise ValueError(f"y is missing (NaN) in row {quote(index[missing.argmax()])}.")
        if labels.dtype == object:
            labels = pd.Series(labels).infer_objects().to_numpy()
        assert_all_finite(labels, input_name="y")
        check_classification_targets(labels)
        classes = np.unique(labels)
        if len(classes) < 2:
            raise ValueError("Classifier needs at least two classes, but y has only one class.")
        self.estimators_ = [
            clone(self.estimator).fit(X, pd.Series(labels == label, index), sample_weight, offset)
            for label in (classes[1:] if len(classes) == 2 else classes)
        ]
        self.classes_ = classes
        return self

    @property
    def n_features_in_(self) -> int:
        """The number of columns in the fit."""
        return int(self.estimators_[0].n_features_in_)

    @property
    def feature_names_in_(self) -> Any:
        """Their names, if they were all text."""
        return self.estimators_[0].feature_names_in_

    def decision_function(self, X: Data, offset: Data = None) -> Vector | Matrix:
        """The linear predictors, less their value at a probability of one half.

        Returns
        -------
        ndarray of shape (m,) for two classes, else (m, n_classes)
        """
        check_is_fitted(self)
        even = self.estimators_[0].family_.link(np.array([0.5]))
        scores = np.column_stack([model.predict_link(X, offset) for model in self.estimators_])
        return np.asarray((scores[:, 0] if len(self.classes_) == 2 else scores) - even)

    def predict_proba(self, X: Data, offset: Data = None) -> Matrix:
        """The probability of each class. Those of one class against the rest are rescaled.

        Returns
        -------
        ndarray of shape (m, n_classes)
        """
        check_is_fitted(self)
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

    def score(self, X: Data, y: Data, sample_weight: Data = None, offset: Data = None) -> float:
        """The share of rows whose class is predicted.

        Returns
        -------
        float
        """
        check_is_fitted(self)
        rows = self.estimators_[0]._locate(X)[1]
        right = rows.table("y", y).iloc[:, 0].to_numpy() == self.predict(X, offset)
        return float(np.average(right, weights=rows.vector("sample_weight", sample_weight, 1.0)))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags = get_tags(self.estimator).input_tags
        return tags
