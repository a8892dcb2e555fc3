"""Distance-based partial least squares."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin, clone
from sklearn.metrics import r2_score

from distglm._core.activity import reported
from distglm._core.messages import silenced
from distglm._core.typing import Data, Matrix, Vector
from distglm._data.tables import is_dask
from distglm._inputs.predictors import ByMetric
from distglm._inputs.response import read_responses
from distglm._inputs.training import Request
from distglm.families import Family
from distglm.families._multinomial import Multinomial
from distglm.inference._record import NoRowsError, record_as, record_of
from distglm.inference._residuals import residuals
from distglm.metrics import Metric
from distglm.models._base import Method, Model, kept_input
from distglm.models.distance import _pls_columns
from distglm.models.distance._pls import PLSRecord
from distglm.models.distance._pls_classes import DiscriminantRecord
from distglm.models.distance._pls_method import PLSMethod
from distglm.models.distance._pls_responses import ResponsesRecord
from distglm.models.distance._record import hat_matrix, metric_under


class DBPLS(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Model):  # type: ignore[misc]
    """Distance-based partial least squares regression.

    Where `DBLM` takes the axes along which the distances vary most, this takes those that
    covary most with the response. With Euclidean distances it is ordinary PLS on unscaled
    columns.

    ``y`` may have a column for each of several responses, which then share their components
    (PLS2). They are not rescaled, so one of large variance has more say in the components. Inside
    a `Classifier` it is PLS discriminant analysis, with probabilities that are fitted to held-out
    rows. Both choose the number of components by cross-validation unless it is given, and neither
    has intervals or tests.

    Parameters
    ----------
    metric : str, callable or Metric, default="euclidean"
        As for `DBGLM`.
    n_components : int, optional
        The number of components: for one response 2 by default, which is seldom the best. With a
        ``method``, the most to try. By default ``"cv"`` tries 20, then 40 and 80 while the best is
        in the upper half; the others try ``min(n // 2, 10)``.
    method : {"cv", "ocv", "gcv", "aic", "bic"}, optional
        Choose the number. ``"cv"`` takes the least squared error of rows that are predicted by
        fits without them; if the mean does best it keeps no component, with a warning. The others
        are dbstats's. They hold the components fixed, although the response shaped them, so they
        lean towards too many, and OCV is not the leave-one-out error. They are for one response.
    cv : int, splitter or list of (train, test), optional
        A number of folds, shuffled with a fixed seed, or splits of the model's rows as in
        scikit-learn. It implies ``method="cv"``, whose default is leave-one-out up to 200 rows,
        and else 10 folds. Keep replicates together with
        ``list(GroupKFold().split(X, groups=groups))``.

    Attributes
    ----------
    n_components_ : int
    scores_ : ndarray of shape (n, n_components_)
        The training rows' scores, scaled as in ordinary PLS.
    explained_variability_, explained_response_ : ndarray of shape (n_components_,)
        Each component's share of the geometric variability (the trace of the Gram matrix), and
        of the response's variance.
    coefficients_ : Series, or DataFrame with a column for each response or class
    intercept_ : float, or Series
        ``intercept_ + X @ coefficients_`` is `predict_link`, less any offset. The metric must be
        linear in the columns: ``"euclidean"``, ``"seuclidean"``, ``"mahalanobis"``, `Functional`
        or a `WeightedSum` of these. A category has an entry ``name[level]`` for each level.
    loadings_ : DataFrame of shape (p, n_components_)
        The regression of each column on the scores. The columns are as the metric compares them:
        standardised for ``"seuclidean"``, the derivative for `Functional`, and so on.
    vip_ : Series
        Each such column's variable importance in projection. The mean of the squares is 1.
    rel_gvar_ : float
        The sum of ``explained_variability_``.
    selection_ : DataFrame
        Every criterion by number of components. After ``method="cv"`` also ``cv``, the weighted
        mean squared error of the held-out rows, and ``cv_std_error``, from its spread between the
        folds. Of several responses, ``cv`` is the mean of their errors, each over its variance,
        and ``rmse[name]`` has each one's root mean squared error.

    Notes
    -----
    The other attributes are those of `DBLM`. With several responses, ``deviance_`` and the like
    are Series.
    """

    _title = "Distance-based partial least squares"

    def __init__(
        self,
        metric: str | Metric | Any = "euclidean",
        *,
        n_components: int | None = None,
        method: str | None = None,
        cv: Any = None,
    ) -> None:
        self.metric = metric
        self.n_components = n_components
        self.method = method
        self.cv = cv

    def predict_link(self, X: Data, offset: Data = None) -> Any:
        """The same as `predict`; inside a `Classifier`, the log odds.

        Returns
        -------
        ndarray of shape (m,), or (m, q) for several responses or classes
        """
        self._refuse_dask(X)
        return super().predict_link(X, offset)

    def predict(self, X: Data, offset: Data = None) -> Any:
        """Predict the responses. The arguments are those of `DBGLM.predict`.

        Returns
        -------
        ndarray of shape (m,), or (m, q) for several responses
        """
        self._refuse_dask(X)
        return super().predict(X, offset)

    def _refuse_dask(self, X: Data) -> None:
        if is_dask(X) and record_of(self).coef.shape[1] > 1:
            raise TypeError(
                "A model of several responses or classes does not predict a Dask frame. Pass "
                "X.compute(), or use map_partitions."
            )

    @reported("Scoring")
    def score(
        self, X: Data, y: Data = None, sample_weight: Data = None, offset: Data = None
    ) -> float:
        """R², as in `DBGLM.score`. For several responses, the plain mean of theirs.

        Returns
        -------
        float
        """
        if not isinstance(record := record_of(self), ResponsesRecord):
            return super().score(X, y, sample_weight, offset)
        X, y, sample_weight, offset = record.scored_rows(X, y, sample_weight, offset)
        located, rows, _ = record.new_rows(X, offset)
        response = read_responses(rows, record.in_order(rows, y), sample_weight, None)
        used = response.weights > 0
        predicted = record.linear_predictors(located)[used]
        return float(r2_score(response.y[used], predicted, sample_weight=response.weights[used]))

    def residuals(self, kind: str = "deviance", *, random_state: int | None = 0) -> Vector | Matrix:
        """The residuals of the training rows, as in `DBGLM.residuals`.

        Returns
        -------
        ndarray of shape (n,), or (n, q) for several responses
        """
        if not isinstance(record := record_of(self), ResponsesRecord):
            return super().residuals(kind, random_state=random_state)
        return np.column_stack([residuals(r, kind, random_state) for r in record.each.values()])

    @reported("Finding scores")
    def transform(self, X: Data) -> Matrix:
        """The scores of new rows.

        Returns
        -------
        ndarray of shape (m, n_components_)
        """
        record = record_as(self, PLSRecord, "components")
        return record.placement(record.locate(X)[0]) * record.lengths

    @property
    def scores_(self) -> Matrix:
        """The scores of the training rows."""
        record = record_as(self, PLSRecord, "components")
        return record.training_scores * record.lengths

    @property
    def coefficients_(self) -> pd.Series | pd.DataFrame:
        """The coefficients of the user's own columns."""
        table = _pls_columns.coefficients(record_as(self, PLSRecord, "components"))[1]
        return table.iloc[:, 0] if table.shape[1] == 1 else table

    @property
    def intercept_(self) -> float | pd.Series:
        """The intercept that goes with `coefficients_`."""
        values = _pls_columns.coefficients(record_as(self, PLSRecord, "components"))[0]
        return float(values.iloc[0]) if len(values) == 1 else values

    @property
    def loadings_(self) -> pd.DataFrame:
        """The pattern that each component stands for in the columns."""
        return _pls_columns.loadings(record_as(self, PLSRecord, "components"))

    @property
    def vip_(self) -> pd.Series:
        """Each column's variable importance in projection."""
        return _pls_columns.vip(record_as(self, PLSRecord, "components"))

    @property
    def _n_features_out(self) -> int:
        return int(self.n_components_)

    def hat_matrix(self) -> Matrix:
        """The hat matrix of the regression on the components, without the intercept.

        Returns
        -------
        ndarray of shape (n, n)
        """
        if isinstance(record := record_of(self), DiscriminantRecord):
            raise ValueError(
                "PLS-DA has no hat matrix: its log odds are no weighted least squares."
            )
        # The responses share their components, and so their hat matrix.
        one = record.each[record.responses[0]] if isinstance(record, ResponsesRecord) else record
        return hat_matrix(one)

    def __distglm_refit__(self, weights: Vector, X: Data, called: str | None = None) -> Self:
        if isinstance(record := record_of(self), DiscriminantRecord):
            raise ValueError("PLS-DA is refitted through its Classifier. Pass that instead.")
        if not isinstance(record, ResponsesRecord):
            return super().__distglm_refit__(weights, X, called)
        if (rows := record.response_rows) is None:
            raise NoRowsError
        inputs = {"y": rows.y, "sample_weight": weights}
        request = Request(kept_input(rows.table, X), inputs, call=record.call, like=record.reading)
        twin: Self = clone(self)
        with silenced():
            return twin._fit(request)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def _fit_classes(self, request: Request, labels: list[Hashable]) -> Self:
        """PLS-DA, for a `Classifier`. The request's ``y`` holds positions among the ``labels``."""
        return self._fit(request, Multinomial().of_classes(labels))

    def _predictors(self, family: Family) -> ByMetric:
        return ByMetric(metric_under(family, self.metric), takes_responses=True)

    def _method(self, family: Family, predictors: ByMetric) -> Method:
        return PLSMethod(family, predictors.metric, self.n_components, self.method, self.cv)
