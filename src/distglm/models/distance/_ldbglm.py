"""The local distance-based estimators."""

from collections.abc import Sequence
from typing import Any

from distglm._inputs.predictors import ByMetric
from distglm.families import Family, Link
from distglm.metrics import Metric
from distglm.models._base import Method, Model
from distglm.models.distance._local import LocalMethod, local_predictors
from distglm.models.distance._local_record import smoother_matrix
from distglm.solvers._stopping import Stopping


class LocalDBLM(Model):
    """The local distance-based linear model (Boj, Delicado and Fortiana 2010).

    With Euclidean distances and ``rel_gvar=1.0`` it is local linear regression.

    Parameters
    ----------
    metric, neighborhood_metric, kernel, bandwidth_range, n_bandwidths, min_neighbors
        As for `LocalDBGLM`.
    bandwidth : float or {"gcv", "ocv", "aic", "bic", "lcv", "quartile"}, default="gcv"
        OCV takes leave-one-out errors from the leverages; LCV fits again without each row.
    eff_rank, rel_gvar, n_jobs
        As for `LocalDBGLM`.

    Attributes
    ----------
    ocv_ : float
        The mean squared leave-one-out error, from the leverages.

    Notes
    -----
    The other attributes are those of `LocalDBGLM`.

    Examples
    --------
    >>> x = [[0.0], [1.0], [2.0], [3.0], [4.0], [5.0], [6.0]]
    >>> LocalDBLM(bandwidth=1.6).fit(x, [3, 2, 1, 0, 1, 2, 3]).predict([[4.5]]).round(6)
    array([1.5])
    """

    _title = "Local distance-based linear model"

    def __init__(
        self,
        metric: str | Metric | Any = "euclidean",
        *,
        neighborhood_metric: str | Metric | Any = None,
        kernel: str = "epanechnikov",
        bandwidth: float | str = "gcv",
        bandwidth_range: tuple[float, float] | None = None,
        n_bandwidths: int = 10,
        min_neighbors: int = 3,
        eff_rank: int | Sequence[int] | None = None,
        rel_gvar: float | Sequence[float] | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.metric = metric
        self.neighborhood_metric = neighborhood_metric
        self.kernel = kernel
        self.bandwidth = bandwidth
        self.bandwidth_range = bandwidth_range
        self.n_bandwidths = n_bandwidths
        self.min_neighbors = min_neighbors
        self.eff_rank = eff_rank
        self.rel_gvar = rel_gvar
        self.n_jobs = n_jobs

    smoother_matrix = smoother_matrix
    _predictors = local_predictors

    def _method(self, family: Family, predictors: ByMetric) -> Method:
        criteria = ("gcv", "ocv", "aic", "bic", "lcv")
        return LocalMethod(self, family, predictors, criteria, Stopping())


class LocalDBGLM(Model):
    """The local distance-based generalised linear model (Boj et al. 2016, section 4).

    Each row is predicted by its own distance-based GLM, in which near rows weigh most, as in loess.
    A kernel turns distances into those weights, and the bandwidth says how far it reaches.

    Parameters
    ----------
    family, link
        As for `DBGLM`.
    metric : str, callable or Metric, default="euclidean"
        The distance within each local fit, as for `DBGLM`.
    neighborhood_metric : str, callable or Metric, optional
        The distance that decides which rows are near; ``metric`` by default. If the two need
        different inputs, such as two matrices, ``X`` is a pair: first the input of this metric, and
        then that of ``metric``.
    kernel : {"epanechnikov", "biweight", "triweight", "normal", "triangular", "uniform"}
    bandwidth : float or {"gcv", "aic", "bic", "lcv", "quartile"}, default="gcv"
        The kernel's radius (the normal's standard deviation), in units of distance, or a
        criterion to choose it by. LCV is the mean deviance of each row predicted without
        itself. ``"quartile"`` fixes it at the first quartile of the distances. GCV often overfits
        0/1 responses and counts; a search warns if its fit predicts worse than the mean.
    bandwidth_range : (float, float), optional
        By default the 5 % and 50 % quantiles of the distances between rows.
    n_bandwidths : int, default=10
        How many to try, in geometric progression.
    min_neighbors : int, default=3
        The bandwidth is widened wherever fewer rows, the target included, would have weight.
    eff_rank : int or sequence of int, optional
        The rank of each local fit, or less where a neighbourhood has fewer axes. Several, such
        as ``range(1, 6)``, are candidates to be chosen jointly with the bandwidth (by GCV if
        the bandwidth is fixed).
    rel_gvar : float or sequence of float, optional
        Each local fit takes the fewest axes that hold this share of its neighbourhood's
        variability; 0.95 unless ``eff_rank`` is given. Given several, the search chooses one.
    max_iter, eps1, eps2
        As for `DBGLM`, for each local fit.
    n_jobs : int, optional
        The number of threads, as in scikit-learn.

    Attributes
    ----------
    bandwidth_ : float
    local_bandwidths_, local_ranks_ : ndarray of shape (n,)
        Those of each row's own fit; zero for a row of weight zero.
    eff_rank_, rel_gvar_
        The rank that was given or chosen (else the median), and the median share kept.
    edf_ : float
        The effective degrees of freedom: the trace of `smoother_matrix`, whose diagonal is
        ``leverage_``.
    selection_ : DataFrame
        Every criterion by bandwidth, and by rank if there were several.
    n_iter_, converged_
        The most steps that a local fit took, and whether all converged.
    neighborhood_metric_ : Metric
        The fitted metric of the neighbourhoods.

    Notes
    -----
    The other attributes are those of `DBGLM`. A model fitted on a matrix keeps a reference to it.
    """

    _title = "Local distance-based generalised linear model"

    def __init__(
        self,
        family: str | Family = "gaussian",
        *,
        link: str | Link | None = None,
        metric: str | Metric | Any = "euclidean",
        neighborhood_metric: str | Metric | Any = None,
        kernel: str = "epanechnikov",
        bandwidth: float | str = "gcv",
        bandwidth_range: tuple[float, float] | None = None,
        n_bandwidths: int = 10,
        min_neighbors: int = 3,
        eff_rank: int | Sequence[int] | None = None,
        rel_gvar: float | Sequence[float] | None = None,
        max_iter: int = 100,
        eps1: float = 1e-10,
        eps2: float = 1e-10,
        n_jobs: int | None = None,
    ) -> None:
        self.family = family
        self.link = link
        self.metric = metric
        self.neighborhood_metric = neighborhood_metric
        self.kernel = kernel
        self.bandwidth = bandwidth
        self.bandwidth_range = bandwidth_range
        self.n_bandwidths = n_bandwidths
        self.min_neighbors = min_neighbors
        self.eff_rank = eff_rank
        self.rel_gvar = rel_gvar
        self.max_iter = max_iter
        self.eps1 = eps1
        self.eps2 = eps2
        self.n_jobs = n_jobs

    smoother_matrix = smoother_matrix
    _predictors = local_predictors

    def _method(self, family: Family, predictors: ByMetric) -> Method:
        stopping = Stopping.read(self.max_iter, self.eps1, self.eps2)
        return LocalMethod(self, family, predictors, ("gcv", "aic", "bic", "lcv"), stopping)
