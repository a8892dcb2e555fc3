"""`ldblm` and `ldbglm`: the local estimators under the names and arguments of R's dbstats."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

from distglm._core.messages import canonical
from distglm._core.typing import Data
from distglm._inputs.predictors import wrapped_metric
from distglm.families import Family, Link
from distglm.models._functions import fit_call, metric_for
from distglm.models.distance._ldbglm import LocalDBGLM, LocalDBLM
from distglm.solvers.local._neighbours import KERNELS


def ldblm(
    formula: str | Data,
    data: Data = None,
    y: Data = None,
    *,
    metric: Any = None,
    metric1: Any = None,
    metric2: Any = None,
    kind_of_kernel: int | str = 1,
    method_h: str | None = None,
    user_h: float | None = None,
    h_range: tuple[float, float] | None = None,
    noh: int = 10,
    k_knn: int = 3,
    rel_gvar: float | Sequence[float] | None = None,
    eff_rank: int | Sequence[int] | None = None,
    weights: Data = None,
    offset: Data = None,
    n_jobs: int | None = None,
) -> LocalDBLM:
    """Fit a local distance-based linear model from a formula or from matrices.

    The arguments are those of `ldbglm`; ``method_h`` may also be ``"OCV"``.

    Returns
    -------
    LocalDBLM
        Fitted. Its ``predict`` takes what the fit took.
    """
    source, data, metrics = _sources(formula, data, metric, metric1, metric2)
    window = _window(kind_of_kernel, method_h, user_h, h_range, noh, k_knn)
    model = LocalDBLM(**metrics, **window, eff_rank=eff_rank, rel_gvar=rel_gvar, n_jobs=n_jobs)
    return fit_call("ldblm", model, source, data, y=y, sample_weight=weights, offset=offset)


def ldbglm(
    formula: str | Data,
    data: Data = None,
    y: Data = None,
    *,
    family: str | Family = "gaussian",
    link: str | Link | None = None,
    metric: Any = None,
    metric1: Any = None,
    metric2: Any = None,
    kind_of_kernel: int | str = 1,
    method_h: str | None = None,
    user_h: float | None = None,
    h_range: tuple[float, float] | None = None,
    noh: int = 10,
    k_knn: int = 3,
    rel_gvar: float | Sequence[float] | None = None,
    eff_rank: int | Sequence[int] | None = None,
    weights: Data = None,
    offset: Data = None,
    maxiter: int = 100,
    eps1: float = 1e-10,
    eps2: float = 1e-10,
    n_jobs: int | None = None,
) -> LocalDBGLM:
    """Fit a local distance-based generalised linear model from a formula or from matrices.

    Call it as ``ldbglm(formula, data)``, ``ldbglm(dist, y)`` or ``ldbglm(dist1, dist2, y)``,
    where the first distance defines the neighbourhoods and the second serves the local fits.

    Parameters
    ----------
    formula, data, y, weights, offset
        As for `dbglm`.
    metric, metric1, metric2 : str, callable or Metric, optional
        ``metric1`` is the neighbourhoods' and ``metric2`` the fits', which is ``metric1`` unless
        given. ``metric`` sets both.
    kind_of_kernel : int or str, default=1
        1 Epanechnikov, 2 biweight, 3 triweight, 4 normal, 5 triangular, 6 uniform.
    method_h : {"GCV", "AIC", "BIC", "LCV", "user_h"}, optional
        GCV unless ``user_h`` is given.
    user_h : float, optional
        A fixed bandwidth. Under ``method_h="user_h"``, by default the distances' first quartile.
    h_range, noh, k_knn, maxiter
        `LocalDBGLM`'s ``bandwidth_range``, ``n_bandwidths``, ``min_neighbors`` and ``max_iter``.
    family, link, rel_gvar, eff_rank, eps1, eps2, n_jobs
        As for `LocalDBGLM`.

    Returns
    -------
    LocalDBGLM
        Fitted. Its ``predict`` takes what the fit took: after two matrices, a pair of them.
    """
    if isinstance(y, Family) or (isinstance(y, str) and y not in getattr(data, "columns", ())):
        raise ValueError(f"The third argument is the response, not {y!r}. Write family={y!r}.")
    source, data, metrics = _sources(formula, data, metric, metric1, metric2)
    window = _window(kind_of_kernel, method_h, user_h, h_range, noh, k_knn)
    model = LocalDBGLM(family, link=link, **metrics, **window, eff_rank=eff_rank, rel_gvar=rel_gvar)
    model.set_params(max_iter=maxiter, eps1=eps1, eps2=eps2, n_jobs=n_jobs)
    return fit_call("ldbglm", model, source, data, y=y, sample_weight=weights, offset=offset)


def _sources(
    first: Data, second: Data, metric: Any, metric1: Any, metric2: Any
) -> tuple[Data, Data, dict[str, Any]]:
    if metric is not None and (metric1 is not None or metric2 is not None):
        raise ValueError("metric sets both metric1 and metric2. Give it or them, not both.")
    near = metric_for(first, metric if metric1 is None else metric1)
    if wrapped_metric(second):
        if isinstance(first, str):
            raise ValueError("A formula takes a table as its data, not a matrix of distances.")
        return (
            (first, second),
            None,
            {"metric": metric_for(second, metric2), "neighborhood_metric": near},
        )
    if metric2 is None:
        return first, second, {"metric": near}
    return first, second, {"metric": metric_for(first, metric2), "neighborhood_metric": near}


def _window(
    kernel: int | str, method: str | None, user_h: float | None, h_range: Any, noh: int, k_knn: int
) -> dict[str, Any]:
    if isinstance(kernel, Integral):
        if not 1 <= kernel <= len(KERNELS):
            raise ValueError(
                f"kind_of_kernel must be a name or a number from 1 to 6, not {kernel}."
            )
        kernel = list(KERNELS)[kernel - 1]
    method = ("gcv" if user_h is None else "user_h") if method is None else canonical(method)
    if user_h is not None and method != "user_h":
        raise ValueError(f"user_h fixes the bandwidth, which contradicts method_h={method!r}.")
    fixed = "quartile" if user_h is None else user_h
    return {
        "kernel": kernel,
        "bandwidth": fixed if method == "user_h" else method,
        "bandwidth_range": h_range,
        "n_bandwidths": noh,
        "min_neighbors": k_knn,
    }
