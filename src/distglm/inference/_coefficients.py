"""Intervals for coefficients, their combinations, and the dispersion."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from distglm._core.activity import reported
from distglm._core.messages import choice, listing, suggestion
from distglm._core.typing import Data, Indices, Matrix, Vector
from distglm._linalg.symmetric import Symmetric
from distglm.inference._linearised import (
    Linearised,
    f_quantile,
    f_tail,
    probability,
    whitening,
)
from distglm.inference._profile import profile_limits
from distglm.inference._record import FitRecord, Fitted, record_of
from distglm.inference._satterthwaite import wald_df
from distglm.solvers._criteria import EXACT_FIT
from distglm.solvers._rows import Chunk

_SANDWICHES = ("hc0", "hc1", "hc2", "hc3")
#: Variances are found for so many coefficients at a time.
_BLOCK = 256


def _meat(chunk: Chunk, linear: Linearised, power: int) -> Symmetric:
    """``Xᵀ diag((w r)² / (1 - h)^power) X``, for working weights w, residuals r and leverage h."""
    family = linear.state.family
    eta = chunk.eta(linear.state.coef)
    weights, residuals = family.working(chunk.response, eta, family.link.inverse(eta))
    squares = (weights * residuals) ** 2
    if power:
        # A row of leverage one is fitted exactly, and says nothing about its variance.
        room = 1 - weights * linear.variances(chunk.X)
        squares = np.where(room > EXACT_FIT, squares / np.maximum(room, EXACT_FIT) ** power, 0.0)
    return chunk.X.gram(squares)


def covariance(record: FitRecord, rows: Matrix, cov: str | None = None) -> Matrix:
    """The covariance of ``rows @ coefficients``, (q, q) for ``rows`` (q, p).

    With ``P`` the information plus the penalties' curvature, the coefficients' covariance is
    ``dispersion * P⁻¹``, or the sandwich ``P⁻¹ M P⁻¹`` with ``M`` from `_meat`. Its ``power`` is
    0 for HC0 and HC1, 1 for HC2 and 2 for HC3.
    """
    linear = record.theory()
    combinations = linear.lines(rows).T
    solved = linear.factor.solve(combinations)
    if cov is None:
        return np.asarray(record.dispersion * (combinations.T @ solved))
    kind = _SANDWICHES.index(choice("cov", cov, _SANDWICHES))
    meat = linear.problem.rows.sum(_meat, linear, max(kind - 1, 0))
    correction = record.n / record.df_residual if kind == 1 else 1
    return np.asarray(solved.T @ (meat @ solved) * correction)


def combinations(record: FitRecord, C: Any) -> pd.DataFrame:
    """The hypothesis matrix, with a label for each row."""
    linear = record.theory()
    names = pd.Index(linear.names)
    items = [C] if isinstance(C, str | dict) else C
    is_list = isinstance(items, list | tuple)
    if is_list and items and all(isinstance(item, str | dict) for item in items):
        labels = [item if isinstance(item, str) else j for j, item in enumerate(items)]
        weights = [{item: 1.0} if isinstance(item, str) else item for item in items]
        C = pd.DataFrame(weights, labels).fillna(0.0)
    if isinstance(C, pd.DataFrame) and not isinstance(C.columns, pd.RangeIndex):
        for name in C.columns.difference(names):
            raise ValueError(f"There is no coefficient {name!r}. {suggestion(name, names)}")
        table = C.reindex(columns=names, fill_value=0.0).astype(np.float64)
    else:
        table = pd.DataFrame(np.atleast_2d(np.asarray(C, dtype=np.float64)))
    if table.shape[1] != len(names) or not np.isfinite(table.to_numpy()).all():
        raise ValueError(f"C needs {len(names)} finite columns, one for each of {listing(names)}.")
    if (used := linear.aliased & table.to_numpy().any(axis=0)).any():
        raise ValueError(
            f"C involves {listing(names[used])}, which is aliased and has no estimate."
        )
    return table


def for_each_row(name: str, values: Data, size: int) -> Vector:
    """One number for all rows of ``C``, or one for each."""
    vector = np.ravel(np.asarray(values, dtype=np.float64))
    if len(vector) not in (1, size):
        raise ValueError(f"{name} has {len(vector)} values, but C has {size} rows.")
    return np.broadcast_to(vector, size)


def _table(
    estimate: Vector, variance: Vector, null: Any, reach: Any, df: Any, index: Any
) -> pd.DataFrame:
    """Wald tests against ``null``, and the intervals ``estimate ± reach * std_error``."""
    error = np.sqrt(np.maximum(variance, 0.0))
    table = pd.DataFrame({"estimate": estimate, "std_error": error}, index)
    with np.errstate(divide="ignore", invalid="ignore"):
        table["statistic"] = (estimate - null) / error
    table["p_value"] = f_tail(table["statistic"] ** 2, 1, df)
    table["lower"] = estimate - reach * error
    table["upper"] = estimate + reach * error
    return table


def coefficient_tests(
    record: FitRecord, which: Indices, level: float = 0.95, cov: str | None = None
) -> pd.DataFrame:
    """Wald's tests and intervals for some of the reported coefficients."""
    linear, variances, dfs = record.theory(), [], []
    # Only the diagonal is needed. A sandwich would take a pass over the rows for each block.
    for block in np.array_split(which, 1 if cov else 1 + len(which) // _BLOCK):
        rows = 1.0 * (block[:, None] == np.arange(len(linear.names)))
        variances.append(np.diagonal(covariance(record, rows, cov)))
        dfs.append(wald_df(linear, linear.lines(rows), record.error_df))
    variance, df = np.concatenate(variances), np.concatenate(dfs)
    reach = stats.t.isf((1 - probability("level", level)) / 2, df)
    names = [linear.names[j] for j in which]
    table = _table(linear.estimate[which], variance, 0.0, reach, df, names)
    for part in linear.terms.values():
        # A coefficient that the response has shrunk has no normal law about zero.
        if part.is_tuned:
            table.loc[np.isin(linear.shown[which], part.own), "p_value"] = np.nan
    # Selection biases the axes' coefficients, and through the dispersion the intercept's test.
    return table.assign(p_value=np.nan) if linear.is_selected else table


def coef_table(record: FitRecord, level: float, cov: str | None, method: str) -> pd.DataFrame:
    """See ``Model.coef_table``."""
    linear = record.theory()
    profile = choice("method", method, ("wald", "profile")) == "profile"
    if profile and cov is not None:
        raise ValueError("A profile interval comes from the likelihood, so it cannot use cov.")
    table = coefficient_tests(record, np.arange(len(linear.names)), level, cov)
    if profile:
        reaches = ((table["upper"] - table["estimate"]) / table["std_error"]).to_numpy()
        for j in np.flatnonzero(table["std_error"] > 0):
            table.iloc[j, -2:] = profile_limits(linear, int(j), reaches[j], record.dispersion)
    table.loc[linear.aliased] = np.nan
    return table


@reported("Testing contrasts")
def contrast(
    model: Fitted | FitRecord,
    C: Any,
    d: Data = 0,
    adjust: str | None = None,
    *,
    level: float = 0.95,
    cov: str | None = None,
) -> pd.DataFrame:
    """Estimate linear combinations of the coefficients, and test each against ``d``.

    Parameters
    ----------
    model : fitted model
    C : array of shape (q, p), data frame, or list of names or dicts
        Columns are in the order of ``coef_table``, the intercept first. By name:
        ``["age", {"zone[b]": 1, "zone[c]": -1}]``.
    d : float or array of shape (q,), default=0
        The values under the null hypothesis. The estimates and intervals are of ``C β``.
    adjust : {"bonferroni", "scheffe"}, optional
        Make the intervals and p-values hold for all rows at once; Scheffé's hold for every
        combination of them too.
    level : float, default=0.95
    cov : {"HC0", "HC1", "HC2", "HC3"}, optional
        Use a sandwich estimate of the covariance.

    Returns
    -------
    DataFrame
        With the columns of ``coef_table``. If the response chose or shaped the axes, p is NaN.
    """
    record = record_of(model)
    rows = combinations(record, C)
    alpha = 1 - probability("level", level)
    adjust = None if adjust is None else choice("adjust", adjust, ("bonferroni", "scheffe"))
    matrix = covariance(record, rows.to_numpy(), cov)
    size, lines = len(rows), record.linear.lines(rows.to_numpy())
    df = wald_df(record.linear, lines, record.error_df, jointly=adjust == "scheffe")
    rank = max(whitening(matrix).shape[1], 1) if adjust == "scheffe" else 1
    n_tests = size if adjust == "bonferroni" else 1
    reach = np.sqrt(rank * np.array([f_quantile(alpha / n_tests, rank, each) for each in df]))
    estimate = rows.to_numpy() @ record.theory().estimate
    table = _table(estimate, np.diagonal(matrix), for_each_row("d", d, size), reach, df, rows.index)
    table["p_value"] = np.minimum(n_tests * f_tail(table["statistic"] ** 2 / rank, rank, df), 1.0)
    return table.assign(p_value=np.nan) if record.linear.is_selected else table


def dispersion_interval(
    model: Fitted, level: float = 0.95, *, limit: str = "both"
) -> tuple[float, float]:
    """A confidence interval for the dispersion, from the χ² law of Pearson's statistic.

    For the estimate ``s²`` on ``ν`` degrees of freedom, ``ν s² / σ²`` has the law ``χ²(ν)``. So the
    upper limit alone is ``ν s² / q``, where ``q`` is that law's quantile at ``1 - level`` (Wilson
    2019, appendix A.2). This is exact for a Gaussian linear model, whose dispersion is the variance
    of a row of weight one. For skewed families it is too narrow unless the dispersion is small.

    Parameters
    ----------
    model : fitted model
    level : float, default=0.95
    limit : {"both", "upper", "lower"}, default="both"
        With one limit, the whole chance of error lies beyond it, and the other end is 0 or ``inf``.

    Returns
    -------
    lower, upper : float
    """
    record = record_of(model)
    if np.isinf(df := record.error_df) or not record.family.is_exponential:
        raise ValueError(
            f"This model does not estimate a dispersion ({record.family!r}). A quasi family would."
        )
    alpha = 1 - probability("level", level)
    tails = {"both": (alpha / 2, alpha / 2), "upper": (0.0, alpha), "lower": (alpha, 0.0)}
    below, above = tails[choice("limit", limit, tuple(tails))]
    pearson = df * record.dispersion
    lower = pearson / stats.chi2.isf(below, df)
    upper = pearson / stats.chi2.ppf(above, df) if above else np.inf
    return float(lower), float(upper)
