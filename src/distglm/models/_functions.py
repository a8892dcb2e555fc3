"""The global estimators under the names and arguments of R's dbstats."""

import inspect
from typing import Any

from distglm._core.typing import Data
from distglm._inputs.predictors import wrapped_metric
from distglm._inputs.training import Beside, Request
from distglm.families import Family, Link
from distglm.models._base import M, Model
from distglm.models.adaptive._model import AdaptiveDBGLM
from distglm.models.distance._dbglm import DBGLM, DBLM
from distglm.models.distance._dbpls import DBPLS

_R_NAMES = {
    "sample_weight": "weights",
    "max_iter": "maxiter",
    "n_components": "ncomp",
    "kernel": "kind_of_kernel",
    "bandwidth": "user_h",
    "bandwidth_range": "h_range",
    "n_bandwidths": "noh",
    "min_neighbors": "k_knn",
    "neighborhood_metric": "metric1",
}


def dblm(
    formula: str | Data,
    data: Data = None,
    *,
    y: Data = None,
    metric: Any = None,
    method: str | None = None,
    full_search: bool = True,
    weights: Data = None,
    offset: Data = None,
    rel_gvar: float | None = None,
    eff_rank: int | None = None,
    range_eff_rank: tuple[int, int] | None = None,
    correction: str | None = None,
    landmarks: int | None = None,
) -> DBLM:
    """Fit a distance-based linear model from a formula or a matrix.

    Parameters
    ----------
    formula, data, y, metric, weights, offset
        As for `dbglm`.
    method, full_search, rel_gvar, eff_rank, range_eff_rank, correction, landmarks
        As for `DBLM`.

    Returns
    -------
    DBLM
        Fitted. Its ``predict`` takes what the fit took.
    """
    model = DBLM(
        metric_for(formula, metric),
        method=method,
        eff_rank=eff_rank,
        rel_gvar=rel_gvar,
        range_eff_rank=range_eff_rank,
        full_search=full_search,
        correction=correction,
        landmarks=landmarks,
    )
    return fit_call("dblm", model, formula, data, y=y, sample_weight=weights, offset=offset)


def dbglm(
    formula: str | Data,
    data: Data = None,
    family: str | Family = "gaussian",
    *,
    y: Data = None,
    link: str | Link | None = None,
    metric: Any = None,
    method: str | None = None,
    full_search: bool = True,
    weights: Data = None,
    offset: Data = None,
    mustart: Data = None,
    rel_gvar: float | None = None,
    eff_rank: int | None = None,
    range_eff_rank: tuple[int, int] | None = None,
    correction: str | None = None,
    landmarks: int | None = None,
    maxiter: int = 100,
    eps1: float = 1e-10,
    eps2: float = 1e-10,
) -> DBGLM:
    """Fit a distance-based generalised linear model from a formula or a matrix.

    Parameters
    ----------
    formula : str, Dist, D2, Gram or table of predictors
        A formula such as ``"claims ~ age + log(power) + C(zone) + offset(log(years))"``. Rows
        that the model cannot use are dropped with a warning, and listed in ``dropped_rows_``.
    data : data frame, or array of shape (n,)
        The formula's columns. Without a formula, the response.
    y : array of shape (n,), optional
        The response, where there is no formula.
    metric : str, callable or Metric, optional
        ``"euclidean"`` unless given. A `Dist`, `D2` or `Gram` needs none.
    weights, offset, mustart : array of shape (n,) or str, optional
        With a formula they may name a column, or be an expression such as ``"log(years)"``.
        An offset given so is looked for in new data too.
    maxiter : int, default=100
        `DBGLM`'s ``max_iter``.
    family, link, method, full_search, rel_gvar, eff_rank, range_eff_rank, correction, landmarks
        As for `DBGLM`, like ``eps1`` and ``eps2``.
        R's spellings, such as ``"Gamma"`` and ``"rel.gvar"``, are understood.

    Returns
    -------
    DBGLM
        Fitted. Its ``predict`` takes what the fit took.

    Examples
    --------
    >>> data = {"claims": [7, 5, 2, 3, 2, 1], "age": [22, 35, 47, 51, 64, 70]}
    >>> dbglm("claims ~ age", data, "poisson").predict({"age": [40]}).round(1)
    array([3.8])
    """
    model = DBGLM(
        family,
        link=link,
        metric=metric_for(formula, metric),
        method=method,
        eff_rank=eff_rank,
        rel_gvar=rel_gvar,
        range_eff_rank=range_eff_rank,
        full_search=full_search,
        correction=correction,
        landmarks=landmarks,
        max_iter=maxiter,
        eps1=eps1,
        eps2=eps2,
    )
    inputs = {"y": y, "sample_weight": weights, "offset": offset, "mustart": mustart}
    return fit_call("dbglm", model, formula, data, **inputs)


def adaptive_dbglm(
    formula: str | Data,
    data: Data = None,
    family: str | Family = "gaussian",
    *,
    y: Data = None,
    link: str | Link | None = None,
    metric: Any = None,
    weights: Data = None,
    offset: Data = None,
    interactions: bool = True,
    landmarks: int | None = None,
    random_state: int | None = 0,
    maxiter: int = 100,
) -> AdaptiveDBGLM:
    """Fit an adaptive distance-based model from a formula or a matrix.

    Parameters
    ----------
    formula, data, y, weights, offset
        As for `dbglm`. A formula need only list the predictors, since their curves and
        interactions are learned. Rows with gaps in them are kept.
    metric : str, callable or Metric, optional
        ``"gower"`` unless given. A `Dist`, `D2` or `Gram` needs none.
    family, link, interactions, landmarks, random_state
        As for `AdaptiveDBGLM`.
    maxiter : int, default=100
        `AdaptiveDBGLM`'s ``max_iter``.

    Returns
    -------
    AdaptiveDBGLM
        Fitted. Its ``predict`` takes what the fit took.

    Examples
    --------
    >>> data = {"claims": [7, 5, 2, 3, 2, 1], "age": [22, 35, 47, 51, 64, 70]}
    >>> adaptive_dbglm("claims ~ age", data, "poisson").predict({"age": [40]}).round()
    array([4.])
    """
    model = AdaptiveDBGLM(
        family,
        link=link,
        metric=metric_for(formula, metric, "gower"),
        interactions=interactions,
        landmarks=landmarks,
        random_state=random_state,
        max_iter=maxiter,
    )
    inputs = {"y": y, "sample_weight": weights, "offset": offset}
    return fit_call("adaptive_dbglm", model, formula, data, **inputs)


def dbplsr(
    formula: str | Data,
    data: Data = None,
    *,
    y: Data = None,
    metric: Any = None,
    ncomp: int | None = None,
    method: str | None = None,
    weights: Data = None,
    offset: Data = None,
    cv: Any = None,
) -> DBPLS:
    """Fit distance-based partial least squares from a formula or a matrix.

    Parameters
    ----------
    formula, data, y, metric, weights, offset
        As for `dbglm`.
    ncomp, method, cv
        `DBPLS`'s ``n_components``, ``method`` and ``cv``. ``method="cv"`` chooses the number.

    Returns
    -------
    DBPLS
        Fitted. Its ``predict`` takes what the fit took.
    """
    model = DBPLS(metric_for(formula, metric), n_components=ncomp, method=method, cv=cv)
    return fit_call("dbplsr", model, formula, data, y=y, sample_weight=weights, offset=offset)


def metric_for(source: Data, metric: Any, default: str = "euclidean") -> Any:
    """The ``metric`` parameter that goes with a function's first argument."""
    implied = wrapped_metric(source.matrix if isinstance(source, Beside) else source)
    if implied is not None and metric is not None and metric != implied:
        raise ValueError(f"metric={metric!r} contradicts a {type(source).__name__}; leave it out.")
    return implied or (default if metric is None else metric)


def fit_call(name: str, model: M, source: Data, data: Data, **inputs: Data) -> M:
    """Fit ``model`` on a formula and its data, or on ``source`` and a response."""
    if isinstance(source, str):
        return model._fit(Request(data, inputs, source, _call(name, model, repr(source), inputs)))
    if data is not None and inputs["y"] is not None:
        raise ValueError("Without a formula the second argument is the response: give it once.")
    matrix, named = source, inputs
    if isinstance(source, Beside):
        matrix, named = source.matrix, inputs | {"y": source.formula.partition("~")[0].strip()}
        if "offset(" in source.formula:
            named["offset"] = inputs["offset"] or ...
    call = _call(name, model, repr(matrix) if wrapped_metric(matrix) else "X", named)
    return model._fit(Request(source, inputs if data is None else inputs | {"y": data}, call=call))


def _call(name: str, model: Model, source: str, inputs: dict[str, Data]) -> str:
    """The call under R's names, with the arguments that differ from their defaults."""
    names, defaults = dict(_R_NAMES), inspect.signature(type(model)).parameters
    if getattr(model, "neighborhood_metric", None) is not None:
        names["metric"] = "metric2"
    if isinstance(getattr(model, "bandwidth", None), str):
        names["bandwidth"] = "method_h"
    settings = model.get_params(deep=False).items()
    shown = {key: repr(v) for key, v in settings if repr(v) != repr(defaults[key].default)}
    if isinstance(getattr(model, "cv", None), list | tuple):
        shown["cv"] = "..."
    shown |= {
        k: repr(v) if isinstance(v, str) else "..." for k, v in inputs.items() if v is not None
    }
    arguments = (f"{names.get(key, key)}={text}" for key, text in shown.items())
    return f"{name}({', '.join([source, *arguments])})"
