"""Tests of linear hypotheses and of outliers, and their power."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from distglm._core.activity import reported
from distglm._core.arguments import number
from distglm._core.messages import warn
from distglm._core.typing import Data, Matrix, Vector
from distglm.exceptions import ConvergenceWarning, DistGLMWarning
from distglm.inference._coefficients import combinations, covariance, for_each_row
from distglm.inference._linearised import f_quantile, f_tail, probability, whitening
from distglm.inference._record import FitRecord, Fitted, record_of
from distglm.inference._satterthwaite import wald_df
from distglm.solvers._criteria import pearson_statistic
from distglm.solvers._rows import at_means
from distglm.solvers.penalised._newton import Limits, newton

#: Two values of a hypothesis that agree to six digits are the same.
_SAME = 1e-6
#: Below this noncentrality the power is the test's level, but for rounding.
_NO_EFFECT = 1e-12


@dataclass(frozen=True)
class TestResult:
    """The outcome of a test.

    Attributes
    ----------
    statistic : float
    df : float or (float, float)
        One number for a χ² statistic, and two for an F statistic.
    p_value : float
    method : str
    p_bounds : (float, float) or None
        For the Durbin–Watson bounds test, the least and the most that the p-value can be.
    parts : dict or None
        For a test of several distances, the test of each, by its position or key.
    """

    __test__ = False

    statistic: float
    df: float | tuple[float, float]
    p_value: float
    method: str
    p_bounds: tuple[float, float] | None = None
    parts: "dict[Any, TestResult] | None" = field(default=None, repr=False, compare=False)


def referred(name: str, chi_square: float, rank: float, df: float) -> TestResult:
    """A χ² test if ``df`` is infinite, and otherwise an F test of ``chi_square / rank``."""
    p_value = float(f_tail(chi_square / rank, rank, df))
    if np.isinf(df):
        return TestResult(float(chi_square), rank, p_value, f"{name} chi-square test")
    return TestResult(float(chi_square / rank), (rank, df), p_value, f"{name} F test")


def wald_statistic(matrix: Matrix, gap: Vector) -> tuple[float, int]:
    """``gapᵀ matrix⁻¹ gap`` and the rank; redundant rows must agree with the others."""
    root = whitening(matrix)
    if not root.shape[1]:
        raise ValueError("C tests nothing: its rows are zero, or involve only fixed coefficients.")
    scores = root.T @ gap
    slack = _SAME * (np.abs(gap) + np.sqrt(np.diagonal(matrix)))
    if root.shape[1] < len(gap) and (np.abs(matrix @ root @ scores - gap) > slack).any():
        raise ValueError("The rows of C are dependent, and their values contradict one another.")
    return float(scores @ scores), root.shape[1]


def _df(record: FitRecord, rows: Matrix) -> float:
    linear = record.theory()
    return float(wald_df(linear, linear.lines(rows), record.error_df, jointly=True)[0])


@reported("Testing")
def wald_test(model: Fitted, C: Any, d: Data = 0, *, cov: str | None = None) -> TestResult:
    """Test ``C β = d`` jointly: by F if the dispersion is estimated, else by χ².

    Parameters
    ----------
    model, C, d, cov
        As for `contrast`.

    Returns
    -------
    TestResult
        Its p-value is NaN, with a warning, if the response chose or shaped the model's axes.
    """
    record = record_of(model)
    rows = combinations(record, C).to_numpy()
    gap = rows @ record.theory().estimate - for_each_row("d", d, len(rows))
    result = referred(
        "Wald", *wald_statistic(covariance(record, rows, cov), gap), _df(record, rows)
    )
    if not record.linear.is_selected:
        return result
    warn(
        "The response had a say in this model's axes, so a Wald test would reject too often. Use "
        "term_tests, or fix the rank.",
        DistGLMWarning,
    )
    return replace(result, p_value=np.nan)


@reported("Finding the power")
def power(
    model: Fitted, C: Any, effect: Data, alpha: float = 0.05, dispersion: float | None = None
) -> float:
    """The chance that `wald_test` rejects, on this design, when ``C β - d`` equals ``effect``.

    Parameters
    ----------
    model, C
        As for `contrast`.
    effect : float or array of shape (q,)
    alpha : float, default=0.05
    dispersion : float, optional
        Its true value; the model's by default.

    Returns
    -------
    float
        From the noncentral F or χ² distribution. For a GLM it uses the standard errors at the
        fitted coefficients, though the effect itself would change them.
    """
    record = record_of(model)
    rows = combinations(record, C).to_numpy()
    df = _df(record, rows)
    alpha = probability("alpha", alpha)
    if dispersion is not None and record.known_dispersion:
        raise ValueError(f"This model's dispersion is known to be {record.dispersion:g}.")
    ratio = 1.0
    if dispersion is not None:
        ratio = number("dispersion", dispersion, above=0) / record.dispersion
    matrix = ratio * covariance(record, rows)
    noncentrality, rank = wald_statistic(matrix, for_each_row("effect", effect, len(rows)))
    if noncentrality < _NO_EFFECT:
        return alpha
    critical = f_quantile(alpha, rank, df)
    if np.isinf(df):
        return float(stats.ncx2.sf(critical * rank, rank, noncentrality))
    return float(stats.ncf.sf(critical, rank, df, noncentrality))


def require_same_rows(records: list[FitRecord]) -> None:
    """Refuse models whose deviances cannot be compared."""
    first = records[0]
    for record in records:
        same = record.n == first.n
        if same and record.rows is not None and first.rows is not None:
            a, b = record.rows.response, first.rows.response
            same = np.array_equal(a.y, b.y, equal_nan=True) and np.array_equal(a.weights, b.weights)
        if not same:
            raise ValueError(
                "The models must have the same rows, response and weights. If a formula dropped "
                "rows with missing values, drop them from the data first."
            )


@reported("Testing outliers")
def outlier_test(model: Fitted, rows: Data) -> TestResult:
    """Test whether some rows are outliers, by giving each a mean of its own: the mean-shift test.

    The p-value holds for rows that you named before seeing the residuals. If you picked the most
    extreme of ``n`` rows, multiply it by ``n``.

    Parameters
    ----------
    model : fitted model
    rows : int, sequence of int or boolean mask
        Positions among the model's rows, from 0.

    Returns
    -------
    TestResult
    """
    record = record_of(model)
    linear = record.theory()
    used = record.per_row.used
    kept = np.ones(len(used))
    try:
        kept[np.asarray(rows)] = 0.0
    except IndexError:
        raise ValueError(
            f"rows must be positions from 0 to {len(kept) - 1}, or a mask, not {rows!r}."
        ) from None
    size, df = int((kept == 0).sum()), record.error_df
    if not 0 < size < record.df_residual or not used[kept == 0].all():
        raise ValueError(
            "rows must name rows of positive weight, fewer than the residual degrees of freedom."
        )
    whole, without = linear.problem, linear.reweighted(kept[used])
    state = newton(without, replace(linear.state, expansion=None), Limits())
    if not state.converged:
        warn("The fit without those rows did not converge.", ConvergenceWarning)
    before, after = (
        problem.deviance(state.family, coef) + 2 * problem.penalty(coef, state.lams)
        for problem, coef in ((whole, linear.state.coef), (without, state.coef))
    )
    spread = without.deviance(state.family, state.coef)
    if state.family.includes_ends:
        # Among many zeros the mean deviance is far below the dispersion.
        over_rows = at_means(without.rows, state.family, state.coef)
        spread = over_rows(partial(pearson_statistic, state.family))
    dispersion = record.known_dispersion or spread / (df - size)
    return referred("Mean-shift", max(before - after, 0.0) / dispersion, size, df - size)
