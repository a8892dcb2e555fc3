"""Binomial and multinomial models as scikit-learn classifiers."""

from dataclasses import replace
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, MetaEstimatorMixin, clone
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from distglm._core.activity import reported
from distglm._core.messages import count, listing, one_of_several, quote, silenced, warn
from distglm._core.typing import Data, Mask, Matrix, Vector
from distglm._data.tables import as_table, is_dask
from distglm._formula.callers import Borrowed
from distglm._inputs.design import Design
from distglm._inputs.labels import one_sided, read_labels
from distglm._inputs.training import Request
from distglm.exceptions import DataWarning
from distglm.families._multinomial import Multinomial
from distglm.inference._class_summary import summarise_classes
from distglm.inference._classes import Classes, binomial_labels, from_binomial
from distglm.inference._record import FitRecord, record_of
from distglm.inference._summary import Summary
from distglm.models._base import Model, kept_input
from distglm.models.additive._gam import GAM
from distglm.models.distance._dbpls import DBPLS

C = TypeVar("C", bound="Classifier")


class Classifier(ClassifierMixin, MetaEstimatorMixin, BaseEstimator):  # type: ignore[misc]
    """A model that predicts labels.

    A multinomial model fits several classes jointly; a binomial one, each against the rest.

    Parameters
    ----------
    estimator : estimator
        Any model of this library with ``family="binomial"`` or ``"quasibinomial"``, or a `GAM`
        or an `AdaptiveDBGLM` with ``family="multinomial"``. A `DBPLS` gives PLS-DA.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    estimators_ : list
        For two classes one fitted model, of the second class. For more, the one joint model, or
        else one for each class, in the order of ``classes_``. The functions of `distglm.inference`
        and `distglm.plots` take the classifier itself if it has only one.
    deviance_explained_ : float
    warnings_ : list of str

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
        inputs = {"y": y, "sample_weight": sample_weight, "offset": offset}
        return fit_classes(self, Request(X, inputs, getattr(self.estimator, "formula", None)))

    def _fit_codes(self, estimator: Model, request: Request, classes: np.ndarray) -> Self:
        """The request's ``y`` holds positions among ``classes``, or NaN for a row to be dropped."""
        family, labels, codes = estimator._family(), classes.tolist(), request.inputs["y"]
        if isinstance(estimator, DBPLS):
            self.estimators_ = [clone(estimator)._fit_classes(request, labels)]
            self.classes_ = classes
            return self
        if isinstance(family, Multinomial):
            # Of two classes, the joint model is the binomial one.
            joint = family.of_classes(labels) if len(labels) > 2 else "binomial"
            estimator = clone(estimator).set_params(family=joint)
        if isinstance(family, Multinomial) and len(labels) > 2:
            models = [clone(estimator)._fit(request)]
        else:
            models, given = [], list[str]()
            for code, pair in enumerate(binomial_labels(labels), int(len(labels) == 2)):
                # The second term keeps the gaps.
                inputs = request.inputs | {"y": (codes == code) + 0.0 * codes}
                with one_of_several(given):
                    own = replace(request, inputs=inputs, labels=pair)
                    models.append(clone(estimator)._fit(own))
        self.estimators_, self.classes_ = models, classes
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
    def warnings_(self) -> list[str]:
        """The text of each warning that the fit gave."""
        return self.__distglm_classes__().warnings

    @property
    def deviance_explained_(self) -> float:
        """``1 - deviance / null deviance``, of the probabilities of the training rows."""
        return self.__distglm_classes__().deviance_explained

    @property
    def _is_joint(self) -> bool:
        return self.__distglm_classes__().is_joint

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
        return from_binomial(means)

    @reported("Finding intervals")
    def predict_interval(
        self, X: Data, level: float = 0.95, *, offset: Data = None
    ) -> pd.DataFrame:
        """The probability of each class, with a confidence interval.

        It needs two classes or a joint model. Models of one class against the rest are fitted
        apart, so nothing says how uncertain their rescaled probabilities are.

        Parameters
        ----------
        X, offset
            As for `predict`.
        level : float, default=0.95

        Returns
        -------
        DataFrame
            ``mean``, ``std_error``, ``lower`` and ``upper``, under each class.
        """
        if (classes := self.__distglm_classes__()).is_against_rest:
            raise ValueError(
                "Probabilities that are rescaled from one model for each class have no intervals. "
                "Fit a GAM or an AdaptiveDBGLM with family='multinomial'; or, for the class "
                "classes_[j] before rescaling, use estimators_[j].predict_interval."
            )
        found = self.estimators_[0].predict_interval(X, level=level, offset=offset)
        if classes.is_joint:
            return found
        ends = {"lower": 1 - found["upper"], "upper": 1 - found["lower"]}
        first = found.assign(mean=1 - found["mean"], **ends)
        return pd.concat([first, found], axis=1, keys=classes.labels)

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

        Rows without a label are left out, with a warning.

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
        labels = rows.table("y", y).iloc[:, 0]
        known = _scorable(labels, self.classes_)
        right = labels[known].to_numpy() == self.predict(X, offset)[known]
        weights = rows.vector("sample_weight", sample_weight, 1.0)
        return float(np.average(right, weights=weights[known]))

    @reported("Summarising")
    def summary(self) -> Summary:
        """Describe the fit, as text when printed and as HTML in a notebook.

        It has the classes, how well the training rows are classified, and the chief facts of
        the models in ``estimators_``, each of which also has a summary of its own.

        Returns
        -------
        Summary
            With methods ``as_text()`` and ``as_html()``.
        """
        return summarise_classes(self.__distglm_classes__())

    @reported("Plotting")
    def plot(self, *arguments: Any, **options: Any) -> Any:
        """The classifier's usual plots: `distglm.plots.classes`, which lists the arguments.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from distglm.plots._classes import classes

        return classes(self, *arguments, **options)

    def __distglm_classes__(self) -> Classes:
        check_is_fitted(self)
        return Classes.of(self.classes_.tolist(), list(map(record_of, self.estimators_)))

    def __distglm_record__(self) -> FitRecord:
        if (classes := self.__distglm_classes__()).is_against_rest:
            raise TypeError(
                "This Classifier has a model for each class against the rest. Use one of its "
                f"estimators_, which are in the order of classes_: {listing(classes.labels)}. For "
                f"{quote(classes.labels[0])}, pass classifier.estimators_[0]."
            )
        return classes.records[0]

    def __distglm_refit__(self, weights: Vector, X: Data, called: str | None = None) -> Self:
        """The new classifier has only those classes that have some weight."""
        classes = self.__distglm_classes__()
        rows, record = classes.per_row, classes.records[0]
        X = kept_input(rows.table, X)
        present = np.unique(rows.codes[weights > 0])
        if len(present) < 2:
            raise ValueError(
                "A classifier cannot be fitted to training rows that have fewer than two classes."
            )
        # A row of another class has no weight, so any code will do for it.
        codes = np.where(np.isin(rows.codes, present), np.searchsorted(present, rows.codes), 0)
        inputs = {"y": codes, "sample_weight": weights, "offset": rows.response.offset}
        like = replace(record.reading_for_refit(called), labels=None)
        request = Request(X, inputs, call=record.call, like=like)
        twin: Self = clone(self)
        twin._design = self._design
        with silenced():
            return twin._fit_codes(self.estimators_[0], request, self.classes_[present])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags = get_tags(self.estimator).input_tags
        return tags


def _scorable(labels: pd.Series, classes: np.ndarray) -> Mask:
    """The rows that have a label, with a warning of whatever would make a score mislead."""
    known: Mask = labels.notna().to_numpy()
    if not known.any():
        raise ValueError("y is missing in every row, so there is nothing to score.")
    if not known.all():
        warn(f"Left out {count(int((~known).sum()), 'row')} where y is missing.", DataWarning)
    if set(given := labels[known].unique().tolist()).isdisjoint(classes.tolist()):
        warn(
            f"No row can be right: y holds {listing(given)}, and the classes are "
            f"{listing(classes.tolist())}.",
            DataWarning,
        )
    return known


def fit_classes(classifier: C, request: Request) -> C:
    """Fit ``classifier`` to the labels that are the request's ``y``, or its formula's response."""
    estimator = classifier.estimator
    family = estimator._family() if isinstance(estimator, Model) else None
    has_classes = family is not None and (family.is_binomial or isinstance(family, Multinomial))
    if not (has_classes or isinstance(estimator, DBPLS)):
        raise ValueError(
            "Classifier needs a model with family='binomial' or 'multinomial', or a DBPLS: "
            f"{estimator!r}."
        )
    if is_dask(request.X):
        raise TypeError(
            "Classifier does not fit a Dask frame. Pass X.compute(); or, for two classes, fit "
            "the binomial model itself."
        )
    call = request.call or estimator._as_call()
    with getattr(estimator, "_borrowed", Borrowed()).lent():
        request, design = one_sided(request)
    if design is not None and isinstance(estimator, GAM):
        estimator = clone(estimator).set_params(formula=request.formula)
    classes, codes = read_labels(request.inputs["y"], may_lack=design is not None)
    # As a table it keeps its name, for the formula to say why it drops a row.
    y = codes if design is None else codes.to_frame()
    request = replace(request, inputs=request.inputs | {"y": y}, call=call)
    classifier._fit_codes(estimator, request, classes)._design = design
    return classifier
