"""Distance-based partial least squares."""

from typing import Any

import pandas as pd
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from distglm._core.activity import reported
from distglm._core.typing import Data, Matrix
from distglm._inputs.predictors import ByMetric
from distglm.families import Family
from distglm.inference._record import record_as
from distglm.metrics import Metric
from distglm.models._base import Method, Model
from distglm.models.distance import _pls_columns
from distglm.models.distance._pls import PLSMethod, PLSRecord
from distglm.models.distance._record import hat_matrix, metric_under


class DBPLS(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Model):  # type: ignore[misc]
    """Distance-based partial least squares regression.

    Where `DBLM` takes the axes along which the distances vary most, this takes those that
    covary most with the response. With Euclidean distances it is ordinary PLS on unscaled
    columns.

    Parameters
    ----------
    metric : str, callable or Metric, default="euclidean"
        As for `DBGLM`.
    n_components : int, optional
        The number of components: 2 by default, which is seldom the best. With a ``method``, the
        most to try. By default ``"cv"`` tries 20, then 40 and 80 while the best is in the upper
        half; the others try ``min(n // 2, 10)``.
    method : {"cv", "ocv", "gcv", "aic", "bic"}, optional
        Choose the number. ``"cv"`` takes the least squared error of rows that are predicted by
        fits without them; if the mean does best it keeps no component, with a warning. The others
        are dbstats's. They hold the components fixed, although the response shaped them, so they
        lean towards too many, and OCV is not the leave-one-out error.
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
    coefficients_ : Series
    intercept_ : float
        ``intercept_ + X @ coefficients_`` is the prediction, less any offset. The metric must be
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
        folds. The other attributes are those of `DBLM`.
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

    hat_matrix = hat_matrix

    def _predictors(self, family: Family) -> ByMetric:
        return ByMetric(metric_under(family, self.metric))

    def _method(self, family: Family, predictors: ByMetric) -> Method:
        return PLSMethod(predictors.metric, self.n_components, self.method, self.cv)
