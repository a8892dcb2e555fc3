"""Distance-based partial least squares."""

from typing import Any

from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from distglm._core.activity import reported
from distglm._core.typing import Data, Matrix
from distglm._inputs.predictors import ByMetric
from distglm.families import Family
from distglm.inference._record import record_as
from distglm.metrics import Metric
from distglm.models._base import Method, Model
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
        The number of components, 2 by default. With a ``method``, the most to try: by default
        ``min(n // 2, 10)``.
    method : {"ocv", "gcv", "aic", "bic"}, optional
        Choose the number by this criterion. Each counts a component as one parameter, although
        the response shaped it, so they lean towards too many; ``GridSearchCV`` does not.

    Attributes
    ----------
    n_components_ : int
    scores_ : ndarray of shape (n, n_components_)
        The training rows' scores, scaled as in ordinary PLS.
    explained_variability_, explained_response_ : ndarray of shape (n_components_,)
        Each component's share of the geometric variability (the trace of the Gram matrix), and
        of the response's variance.
    rel_gvar_ : float
        The sum of ``explained_variability_``.
    selection_ : DataFrame
        Every criterion by number of components. The other attributes are those of `DBLM`.
    """

    _title = "Distance-based partial least squares"

    def __init__(
        self,
        metric: str | Metric | Any = "euclidean",
        *,
        n_components: int | None = None,
        method: str | None = None,
    ) -> None:
        self.metric = metric
        self.n_components = n_components
        self.method = method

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
    def _n_features_out(self) -> int:
        return int(self.n_components_)

    hat_matrix = hat_matrix

    def _predictors(self, family: Family) -> ByMetric:
        return ByMetric(metric_under(family, self.metric))

    def _method(self, family: Family, predictors: ByMetric) -> Method:
        return PLSMethod(predictors.metric, self.n_components, self.method)
