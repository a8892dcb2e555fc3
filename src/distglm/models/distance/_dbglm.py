"""The global distance-based estimators."""

from typing import Any, Self

from distglm._core.typing import Data
from distglm._inputs.predictors import ByMetric
from distglm._inputs.training import Request
from distglm.families import Family, Link
from distglm.metrics import Metric
from distglm.models._base import Method, Model
from distglm.models.distance._global import GlobalMethod
from distglm.models.distance._record import hat_matrix, metric_under
from distglm.solvers._stopping import Stopping


class DBLM(Model):
    """The distance-based linear model.

    Weighted least squares on the leading principal coordinates of the distances (Cuadras and
    Arenas 1990; Boj et al. 2016, section 2.1).

    Parameters
    ----------
    metric, eff_rank, rel_gvar, range_eff_rank, full_search, correction, landmarks, random_state
        As for `DBGLM`.
    method : {"ocv", "gcv", "aic", "bic", "eff_rank", "rel_gvar"}, optional
        How the rank is chosen. By default ``"ocv"``, leave-one-out cross-validation, unless
        ``eff_rank`` or ``rel_gvar`` is given.

    Attributes
    ----------
    ocv_ : float
        The weighted mean squared leave-one-out error on the fitted axes; infinite if some row
        has leverage 1.

    Notes
    -----
    The other attributes are those of `DBGLM`.

    Examples
    --------
    >>> model = DBLM(rel_gvar=1.0).fit([[0.0], [1.0], [2.0]], [1.0, 3.0, 5.0])
    >>> model.predict([[4.0]]).round(6)
    array([9.])
    """

    _title = "Distance-based linear model"

    def __init__(
        self,
        metric: str | Metric | Any = "euclidean",
        *,
        method: str | None = None,
        eff_rank: int | None = None,
        rel_gvar: float | None = None,
        range_eff_rank: tuple[int, int] | None = None,
        full_search: bool = True,
        correction: str | None = None,
        landmarks: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.metric = metric
        self.method = method
        self.eff_rank = eff_rank
        self.rel_gvar = rel_gvar
        self.range_eff_rank = range_eff_rank
        self.full_search = full_search
        self.correction = correction
        self.landmarks = landmarks
        self.random_state = random_state

    hat_matrix = hat_matrix

    def _predictors(self, family: Family) -> ByMetric:
        return ByMetric(metric_under(family, self.metric), takes_dask=True)

    def _method(self, family: Family, predictors: ByMetric) -> Method:
        return GlobalMethod(self, family, predictors, ("ocv", "gcv", "aic", "bic"), Stopping())


class DBGLM(Model):
    """The distance-based generalised linear model (Boj et al. 2016, section 3).

    Each step of iteratively weighted least squares regresses on the leading principal
    coordinates of the distances under that step's weights. With the Euclidean metric at full
    rank this is the ordinary GLM.

    Parameters
    ----------
    family : str or Family, default="gaussian"
        ``"gaussian"``, ``"binomial"``, ``"poisson"``, ``"gamma"``, ``"inverse_gaussian"``,
        ``"quasibinomial"``, ``"quasipoisson"``, ``"quasi"``, ``"tweedie"``, ``"tw"``, ``"beta"``,
        ``"negative_binomial"``, or an object from `distglm.families`.
    link : str, optional
        The family's default, as in R, unless given.
    metric : str, callable or Metric, default="euclidean"
        ``"euclidean"``, ``"manhattan"``, ``"gower"``, a SciPy name, a function of two rows, or
        an object from `distglm.metrics`. With ``"precomputed"``, ``"precomputed_squared"`` or
        ``"gram"``, ``X`` is the matrix itself.
    method : {"loo", "gcv", "aic", "bic", "eff_rank", "rel_gvar"}, optional
        How the rank is chosen. By default ``"loo"``, unless ``eff_rank`` or ``rel_gvar`` is
        given. That is the mean deviance of rows left out in turn, approximated by one step from
        the fit, with a charge for fits that nearly separate classes or counts. ``"gcv"`` is the
        paper's criterion, which takes too many axes for a 0/1 response or sparse counts.
    eff_rank : int, optional
        Use this many axes.
    rel_gvar : float in (0, 1], optional
        Use the fewest axes that hold this share of the geometric variability (0.95 under
        ``method="rel_gvar"``). 1.0 takes every axis.
    range_eff_rank : (int, int), optional
        The ranks to search, by default from 1 to ``min(n // 2, 100)``. Ranks that the distances
        do not have are left out.
    full_search : bool, default=True
        Score every rank. If False, Brent's method finds a local minimum in fewer fits.
    correction : {"clip", "sqrt", "lingoes", "cailliez"}, optional
        For non-Euclidean distances: drop the axes of negative eigenvalues, take the distances'
        roots, or add the least constant that helps to their squares or to themselves. By
        default negative eigenvalues are kept, with their sign.
    landmarks : int, optional
        Approximate the distances from those to this many random rows (Nyström's method), so
        that no n × n matrix is needed. Required for a Dask frame.
    random_state : int or None, default=0
        Seeds the choice of landmarks.
    max_iter : int, default=100
        The most steps. Steps that oscillate are damped, and axes that have not settled after
        about 60 are held, with a warning.
    eps1, eps2 : float, default=1e-10
        Stop when the relative change in the deviance, or in the means, is below this.

    Attributes
    ----------
    fitted_values_, y_, prior_weights_, working_weights_, leverage_ : ndarray of shape (n,)
        The leverage includes the intercept's share.
    variance_ : ndarray of shape (n,)
        The variance function at the fitted values; a row's variance is
        ``dispersion_ * variance_ / prior_weights_``.
    deviance_, null_deviance_, dispersion_, aic_, bic_, gcv_ : float
        As in R's ``glm``. AIC and BIC are NaN for a family without a likelihood.
    eff_rank_, edf_, df_residual_, df_null_ : int
        ``edf_`` is the rank plus one, for the intercept.
    eigenvalues_ : ndarray of shape (eff_rank_,)
        Those of the kept axes, under the last working weights scaled to sum to one.
    rel_gvar_, negative_share_ : float
        The shares of the kept and of the negative eigenvalues in the sum of all their sizes.
    landmark_error_ : float or None
        The relative error of the approximated inner products, estimated on other rows.
    selection_ : DataFrame
        Every criterion by rank. ``tied`` ranks cut through equal eigenvalues and are not
        chosen. Ranks that are not ``exact`` were fitted in a subspace, or only forecast
        from another rank's fit, in which case they are not ``converged`` either.
    family_ : Family
    metric_ : Metric
    n_iter_ : int
    converged_ : bool
    convergence_criterion_ : {"DevStat", "muStat", "maxiter"}
    call_ : str
        How the model was specified.
    warnings_ : list of str
        What the fit warned of.

    Examples
    --------
    >>> import pandas as pd
    >>> X = pd.DataFrame({"age": [22, 35, 47, 51, 64, 70], "town": list("aabbab")})
    >>> model = DBGLM("poisson", metric="gower", eff_rank=2).fit(X, [7, 5, 2, 3, 2, 1])
    >>> model.predict(pd.DataFrame({"age": [40], "town": ["a"]})).round(1)
    array([4.1])
    """

    _title = "Distance-based generalised linear model"

    def __init__(
        self,
        family: str | Family = "gaussian",
        *,
        link: str | Link | None = None,
        metric: str | Metric | Any = "euclidean",
        method: str | None = None,
        eff_rank: int | None = None,
        rel_gvar: float | None = None,
        range_eff_rank: tuple[int, int] | None = None,
        full_search: bool = True,
        correction: str | None = None,
        landmarks: int | None = None,
        random_state: int | None = 0,
        max_iter: int = 100,
        eps1: float = 1e-10,
        eps2: float = 1e-10,
    ) -> None:
        self.family = family
        self.link = link
        self.metric = metric
        self.method = method
        self.eff_rank = eff_rank
        self.rel_gvar = rel_gvar
        self.range_eff_rank = range_eff_rank
        self.full_search = full_search
        self.correction = correction
        self.landmarks = landmarks
        self.random_state = random_state
        self.max_iter = max_iter
        self.eps1 = eps1
        self.eps2 = eps2

    def fit(
        self,
        X: Data,
        y: Data,
        sample_weight: Data = None,
        offset: Data = None,
        mustart: Data = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : data frame or array of shape (n, p), or matrix of shape (n, n)
            With a labelled matrix, a labelled response, weights and offset are aligned to it.
        y : array of shape (n,)
            For a binomial family also two labels, or (n, 2) successes and failures.
        sample_weight : array of shape (n,), optional
            Prior weights. A row of weight zero is left out, and gets a predicted value.
        offset : array of shape (n,), optional
            A known part of the linear predictor, such as the log of an exposure.
        mustart : array of shape (n,), optional
            Starting means.

        Returns
        -------
        self
        """
        inputs = {"y": y, "sample_weight": sample_weight, "offset": offset, "mustart": mustart}
        return self._fit(Request(X, inputs))

    hat_matrix = hat_matrix

    def _predictors(self, family: Family) -> ByMetric:
        return ByMetric(metric_under(family, self.metric), takes_dask=True)

    def _method(self, family: Family, predictors: ByMetric) -> Method:
        stopping = Stopping.read(self.max_iter, self.eps1, self.eps2)
        return GlobalMethod(self, family, predictors, ("loo", "gcv", "aic", "bic"), stopping)
