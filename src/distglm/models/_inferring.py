"""The inference that every model offers as methods. The work is in `distglm.inference`."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from distglm._core.messages import choice
from distglm._core.typing import Data, Vector
from distglm.inference._coefficients import coef_table
from distglm.inference._prediction import intervals
from distglm.inference._residuals import influence, residuals

if TYPE_CHECKING:
    from distglm.models._base import Model


class InferenceMethods:
    """Part of `Model`, kept apart for its length."""

    @property
    def _fitted(self) -> "Model":
        check_is_fitted(self)
        return cast("Model", self)

    def coef_table(
        self, level: float = 0.95, cov: str | None = None, method: str = "wald"
    ) -> pd.DataFrame:
        """The coefficients with their intervals and tests, the intercept first.

        A distance model's coefficients are those of its axes, each scaled to unit variance.
        Penalised coefficients get Bayesian intervals. Aliased ones are NaN.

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
        return coef_table(self._fitted, level, cov, method)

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
            ``mean``, ``std_error``, ``lower`` and ``upper``.
        """
        model, weights = self._fitted, None
        located, rows, shift = model._new_rows(X, offset)
        if choice("kind", kind, ("confidence", "prediction")) == "prediction":
            weights = rows.vector("sample_weight", sample_weight, 1.0)
            rows.refuse(weights <= 0, "sample_weight must be positive", weights)
        elif sample_weight is not None:
            raise ValueError(
                "sample_weight describes new responses, so it needs kind='prediction'."
            )
        eta, variances = model._predictor_with_variance(located)
        return intervals(model, eta + shift, variances, level, weights, random_state).set_axis(
            rows.labels
        )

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
        return residuals(self._fitted, kind, random_state)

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
        return influence(self._fitted)

    @property
    def aicc_(self) -> float:
        """AIC with Hurvich and Tsai's correction for small samples."""
        model = self._fitted
        fixed = bool(model._known_dispersion) and not model.family_.has_unit_dispersion
        size = model.edf_ + model.family_.n_extra_parameters - fixed
        return float(
            model.aic_
            + (2 * size * (size + 1) / (model._n - size - 1) if model._n > size + 1 else np.inf)
        )

    def plot(self, *arguments: Any, **options: Any) -> Any:
        """The model's usual plots: `distglm.plots.overview`, which lists the arguments.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from distglm.plots import overview

        return overview(self._fitted, *arguments, **options)
