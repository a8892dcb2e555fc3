"""The global estimators under the names and arguments of R's dbstats."""

import inspect
import re
from functools import partial
from typing import Any, TypeVar

from distglm._core.messages import recording
from distglm._core.typing import Data
from distglm._data.tables import is_dask
from distglm._inputs.design import read_sample
from distglm.families import Family, Link
from distglm.metrics._names import as_metric
from distglm.models.distance._dbglm import DBGLM, DBLM
from distglm.models.distance._dbpls import DBPLS
from distglm.models.distance._global import GlobalModel
from distglm.models.distance._metric import DistanceModel, unusable_by, wrapped_metric

Fitted = TypeVar("Fitted", bound=DistanceModel)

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
) -> DBPLS:
    """Fit distance-based partial least squares from a formula or a matrix.

    Parameters
    ----------
    formula, data, y, metric, weights, offset
        As for `dbglm`.
    ncomp, method
        `DBPLS`'s ``n_components`` and ``method``.

    Returns
    -------
    DBPLS
        Fitted. Its ``predict`` takes what the fit took.
    """
    model = DBPLS(metric_for(formula, metric), n_components=ncomp, method=method)
    return fit_call("dbplsr", model, formula, data, y=y, sample_weight=weights, offset=offset)


def metric_for(source: Data, metric: Any) -> Any:
    """The ``metric`` parameter that goes with a function's first argument."""
    implied = wrapped_metric(source)
    if implied is not None and metric is not None and metric != implied:
        raise ValueError(f"metric={metric!r} contradicts a {type(source).__name__}; leave it out.")
    return implied or ("euclidean" if metric is None else metric)


def fit_call(name: str, model: Fitted, source: Data, data: Data, **inputs: Data) -> Fitted:
    """Fit ``model`` on a formula and its data, or on ``source`` and a response."""
    if isinstance(source, str):
        _fit_formula(model, source, data, inputs)
    else:
        if data is not None and inputs["y"] is not None:
            raise ValueError("Without a formula the second argument is the response: give it once.")
        model.fit(source, **(inputs if data is None else inputs | {"y": data}))
    shown = repr(source) if isinstance(source, str) or wrapped_metric(source) else "X"
    arguments = [
        f"{_R_NAMES.get(key, key)}={value!r}"
        for key, value in model.get_params(deep=False).items()
        if repr(value) != repr(inspect.signature(type(model)).parameters[key].default)
    ]
    if getattr(model, "neighborhood_metric", None) is not None:
        arguments = [re.sub("^metric=", "metric2=", argument) for argument in arguments]
    if isinstance(getattr(model, "bandwidth", None), str):
        arguments = [re.sub("^user_h=", "method_h=", argument) for argument in arguments]
    for key, value in inputs.items():
        if value is not None:
            arguments.append(
                f"{_R_NAMES.get(key, key)}={repr(value) if isinstance(value, str) else '...'}"
            )
    model.call_ = f"{name}({', '.join([shown, *filter(None, arguments)])})"
    return model


def _fit_formula(model: DistanceModel, text: str, data: Data, inputs: dict[str, Data]) -> None:
    if is_dask(data) and isinstance(model, GlobalModel):
        model._fit_partitions(text, data, dict(inputs))
        return
    near = getattr(model, "neighborhood_metric", None)
    metrics = [model._table_metric(model._family()), *([] if near is None else [as_metric(near)])]
    with recording():
        sample = read_sample(text, data, inputs, partial(unusable_by, metrics), model._is_binomial)
        if not sample.design.formula.intercept:
            raise ValueError(f"A distance-based model always has an intercept, unlike {text!r}.")
        model.fit(sample.design.predictors(sample.table), **sample.inputs)
    model._adopt(sample)
