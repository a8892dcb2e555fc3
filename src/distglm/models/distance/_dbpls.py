"""Distance-based partial least squares."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from distglm._core.arguments import integer
from distglm._core.messages import choice, count, warn
from distglm._core.typing import Data, Matrix
from distglm.exceptions import SelectionWarning
from distglm.geometry._base import Axes
from distglm.geometry._coordinates import Coordinates
from distglm.geometry._kernels import kernel_of
from distglm.geometry._pls import pls_axes
from distglm.geometry._rules import Cut
from distglm.inference._summary import Facts, Table
from distglm.metrics import Metric
from distglm.models.distance._axes import AxesModel
from distglm.solvers.axes._fitter import MemoryFitter
from distglm.solvers.axes._iwls import Fit

_METHODS = ("ncomp", "ocv", "gcv", "aic", "bic")


class DBPLS(ClassNamePrefixFeaturesOutMixin, TransformerMixin, AxesModel):  # type: ignore[misc]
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

    def transform(self, X: Data) -> Matrix:
        """The scores of new rows.

        Returns
        -------
        ndarray of shape (m, n_components_)
        """
        check_is_fitted(self)
        return self._placement(self._locate(X)[0]) * self._lengths

    @property
    def scores_(self) -> Matrix:
        """The scores of the training rows."""
        return np.asarray(self._scores * self._lengths)

    def _fit(self, X: Data, y: Data, weights: Data, offset: Data) -> Self:
        with self._fitting():
            self._method = (
                "ncomp" if self.method is None else choice("method", self.method, _METHODS)
            )
            training = self._read(self._family(), X, y, weights, offset)
            response, kernel = training.response, kernel_of(self.metric_)
            shares, top = response.weights / response.weights.sum(), self._top(kernel.n)
            axes, lengths = pls_axes(kernel, shares, response.y - response.offset, top + 1)
            fitter = MemoryFitter(
                Coordinates.of_axes(axes), self._family(), response, None, self._stopping(), True
            )
            fit = self._choose(axes, fitter, top)
            self._keep(fit, fit.axes.placement(), training, fitter.scores(fit))
            self.n_components_ = self._n_features_out = self.eff_rank_
            self._lengths, self._route = lengths[: self.eff_rank_], kernel.route
            self.explained_variability_ = fit.axes.eigenvalues / (kernel.trace(shares) or 1.0)
            self.explained_response_ = (
                fit.coef[1:] ** 2 * response.weights.sum() / (self.null_deviance_ or 1.0)
            )
            self.rel_gvar_ = float(self.explained_variability_.sum())
            self.metric_.release()
        return self

    def _top(self, n: int) -> int:
        if self.n_components is not None:
            return integer("n_components", self.n_components)
        return 2 if self._method == "ncomp" else min(max(n // 2, 1), 10)

    def _choose(self, axes: Axes, fitter: MemoryFitter, top: int) -> Fit:
        def fit(size: int) -> Fit:
            return fitter.by_rule(Cut(axes.first(size)), fitter.family)

        best = min(top, len(axes))
        sizes = pd.RangeIndex(min(1, best), best + 1, name="n_components")
        self.selection_ = pd.DataFrame([fitter.scores(fit(k)) for k in sizes], sizes)
        if self._method != "ncomp":
            best = int(self.selection_[self._method].fillna(np.inf).idxmin())
            if best == top < len(axes):
                message = (
                    f"{self._method.upper()} is best at the last number tried. Raise n_components."
                )
                warn(message, SelectionWarning)
        elif best < top and self.n_components is not None:
            warn(f"Only {count(best, 'component')} can be found, not {top}.", SelectionWarning)
        return fit(best)

    def _structure(self) -> Facts:
        how = "as given"
        if self._method != "ncomp":
            how = f"chosen by {self._method.upper()} among 1 to {self.selection_.index.max()}"
        metric = f"{self.metric_.name} (route: {self._route})"
        return {"Metric": metric, "Components": f"{self.n_components_}, {how}"}

    def _tables(self) -> list[Table]:
        shares = {"Distances": self.explained_variability_, "Response": self.explained_response_}
        table = 100 * pd.DataFrame(shares, index=range(1, self.n_components_ + 1)).cumsum()
        return [Table("Variability explained, cumulative %", table.map("{:.2f}".format))]
