"""Tests of linear hypotheses, nested models, whole terms and outliers; and their power."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from distglm._core.arguments import number
from distglm._core.messages import warn
from distglm._core.typing import Data, Matrix, Vector
from distglm._linalg.symmetric import Factorisation
from distglm.exceptions import ApproximationWarning, ConvergenceWarning
from distglm.geometry._rounding import NEGLIGIBLE
from distglm.inference._coefficients import combinations, covariance, for_each_row, whitening
from distglm.inference._linearised import f_quantile, f_tail, probability
from distglm.inference._record import FitRecord, Fitted, record_of
from distglm.solvers._rows import add
from distglm.solvers.penalised._newton import Limits, newton

#: Two values of a hypothesis, or two degrees of freedom, that agree to six digits are the same.
_SAME = 1e-6
#: Below this noncentrality the power is the test's level, but for rounding.
_NO_EFFECT = 1e-12
#: A nested model's linear predictor is reproduced to this share of its range; or, since a
#: constant one has no range, to the second share of its size.
_NESTED_RANGE, _NESTED_SIZE = 1e-5, 1e-9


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
    """

    __test__ = False

    statistic: float
    df: float | tuple[float, float]
    p_value: float
    method: str
    p_bounds: tuple[float, float] | None = None


def _result(name: str, chi_square: float, rank: float, df: float) -> TestResult:
    """A χ² test if ``df`` is infinite, and otherwise an F test of ``chi_square / rank``."""
    p_value = float(f_tail(chi_square / rank, rank, df))
    if np.isinf(df):
        return TestResult(float(chi_square), rank, p_value, f"{name} chi-square test")
    return TestResult(float(chi_square / rank), (rank, df), p_value, f"{name} F test")


def _distance(matrix: Matrix, gap: Vector) -> tuple[float, int]:
    """``gapᵀ matrix⁻¹ gap`` and the rank; redundant rows must agree with the others."""
    root = whitening(matrix)
    if not root.shape[1]:
        raise ValueError("C tests nothing: its rows are zero, or involve only fixed coefficients.")
    scores = root.T @ gap
    slack = _SAME * (np.abs(gap) + np.sqrt(np.diagonal(matrix)))
    if root.shape[1] < len(gap) and (np.abs(matrix @ root @ scores - gap) > slack).any():
        raise ValueError("The rows of C are dependent, and their values contradict one another.")
    return float(scores @ scores), root.shape[1]


def wald_test(model: Fitted, C: Any, d: Data = 0, *, cov: str | None = None) -> TestResult:
    """Test ``C β = d`` jointly: by F if the dispersion is estimated, else by χ².

    Parameters
    ----------
    model, C, d, cov
        As for `contrast`.

    Returns
    -------
    TestResult
    """
    record = record_of(model)
    rows = combinations(record, C).to_numpy()
    gap = rows @ record.theory().estimate - for_each_row("d", d, len(rows))
    return _result("Wald", *_distance(covariance(record, rows, cov), gap), record.error_df)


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
        From the noncentral F or χ² law. For a GLM the information is that at the fit.
    """
    record = record_of(model)
    rows = combinations(record, C).to_numpy()
    df = record.error_df
    alpha = probability("alpha", alpha)
    if dispersion is not None and np.isinf(df):
        raise ValueError(f"This model's dispersion is known to be {record.dispersion:g}.")
    ratio = 1.0
    if dispersion is not None:
        ratio = number("dispersion", dispersion, above=0) / record.dispersion
    matrix = ratio * covariance(record, rows)
    noncentrality, rank = _distance(matrix, for_each_row("effect", effect, len(rows)))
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


def _is_nested(small: FitRecord, large: FitRecord) -> bool:
    """Whether least squares on the larger design reproduces the smaller model's ``η``."""
    if small.rows is None or large.rows is None:
        return True
    linear = large.theory()
    eta = small.per_row.eta[small.per_row.used]
    parts = [(chunk.X, part - chunk.response.offset) for chunk, part in linear.beside(eta)]
    sums, gram = reduce(add, ((X.sums(part), X.gram(np.ones(len(part)))) for X, part in parts))
    coef = Factorisation(gram.masked(linear.problem.free)).solve(sums * linear.problem.free)
    worst = max(np.abs(X @ coef - part).max() for X, part in parts)
    return bool(worst <= _NESTED_RANGE * np.ptp(eta) + _NESTED_SIZE * np.abs(eta).max())


def anova(m0: Fitted, m1: Fitted) -> TestResult:
    """Test a model against a larger one that contains it, by the drop in deviance.

    With a known dispersion the drop is referred to χ². Otherwise it is divided by the larger
    model's mean deviance, and referred to F (Wilson 2019, appendix B). Negative binomial models
    are compared by their likelihoods, each at its own ``theta``.

    Parameters
    ----------
    m0, m1 : fitted models
        On the same rows, in either order.

    Returns
    -------
    TestResult
    """
    small, large = sorted(map(record_of, (m0, m1)), key=lambda record: record.edf)
    require_same_rows([small, large])
    families = small.family, large.family
    estimated = [family.n_extra_parameters and family.has_unit_dispersion for family in families]
    same_kind = type(small.family) is type(large.family) and small.family.link == large.family.link
    if not (same_kind if all(estimated) else small.family == large.family):
        raise ValueError(
            f"The families differ: {small.family!r} and {large.family!r}. Use compare."
        )
    small.theory()
    if (rank := large.edf - small.edf) < _SAME:
        raise ValueError("The models have equal degrees of freedom, so neither contains the other.")
    if not _is_nested(small, large):
        warn(
            "The smaller model is not contained in the larger, so the p-value is only a guide.",
            ApproximationWarning,
        )
    if all(estimated):
        drop = small.scores["aic"] - large.scores["aic"] + 2 * rank
    else:
        drop = small.deviance - large.deviance
    df = large.error_df
    dispersion = large.known_dispersion or large.deviance / df
    return _result("Deviance", max(drop, 0.0) / dispersion, rank, df)


def outlier_test(model: Fitted, rows: Data) -> TestResult:
    """Test whether some rows have means of their own: the mean-shift test.

    The p-value holds for rows named in advance. For the most extreme of ``n``, multiply it
    by ``n``.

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
    dispersion = record.known_dispersion or without.deviance(state.family, state.coef) / (df - size)
    return _result("Mean-shift", max(before - after, 0.0) / dispersion, size, df - size)


def _smooth_test(
    coef: Vector, spread: Matrix, information: Matrix, rank: float, df: float
) -> TestResult:
    """Wood (2013): a Wald test of a term's fitted values on ``rank`` directions.

    With ``RᵀR = information``, the scores ``z`` are ``R coef`` along the leading eigenvectors of
    ``R spread Rᵀ``, standardised. For ``rank = k + ν``, with ``k`` whole, the statistic is

        z₁² + ... + zₖ² + ν zₖ₊₁² ± √(2 ν (1 - ν)) zₖ zₖ₊₁,

    which has the mean and variance of χ² on ``rank``. An eigenvector's sign is arbitrary, so the
    p-value is the mean for both signs, and the statistic is reported without the last part.
    """
    root = whitening(information).T @ information
    sizes, directions = np.linalg.eigh(root @ spread @ root.T)
    kept = np.flatnonzero(sizes > NEGLIGIBLE * sizes.max())[::-1]
    scores = directions[:, kept].T @ root @ coef / np.sqrt(sizes[kept])
    rank = float(np.clip(rank, 1, len(kept)))
    whole, part = int(rank), rank % 1
    statistic = float(scores[:whole] @ scores[:whole])
    mixed = 0.0
    if part:
        statistic += part * scores[whole] ** 2
        mixed = np.sqrt(2 * part * (1 - part)) * scores[whole - 1] * scores[whole]
    p_value = np.mean([_result("", statistic + sign * mixed, rank, df).p_value for sign in (1, -1)])
    return replace(_result("Smooth", statistic, rank, df), p_value=float(p_value))


def term_tests(model: Fitted | FitRecord) -> pd.DataFrame:
    """Test each term against zero, given the others.

    An unpenalised term gets a Wald test. A smooth or ridged one gets the approximate test of
    Wood (2013). A distance model has one term, its axes.

    Parameters
    ----------
    model : fitted model

    Returns
    -------
    DataFrame
        ``edf``, the test's ``df``, ``statistic`` (F, or χ² if the dispersion is known) and
        ``p_value``, by term.
    """
    record = record_of(model)
    linear, df = record.theory(), record.error_df
    size = len(linear.state.coef)
    rows = {}
    for label, (own, penalised) in linear.terms.items():
        rows[label] = (0.0, 0.0, np.nan, np.nan)
        picker = np.zeros((size, len(own)))
        picker[own, np.arange(len(own))] = 1.0
        columns, informed = linear.factor.solve(picker), linear.information @ picker
        spread = record.dispersion * columns[own]
        if not (np.diagonal(spread) > 0).any():
            continue
        edf = float((columns * informed).sum())
        if penalised:
            # The test's rank is the term's part of tr(2 F - F²), for F = precision⁻¹ information.
            squared = float((linear.factor.solve(linear.information @ columns) * informed).sum())
            rank = 2 * edf - squared
            result = _smooth_test(linear.state.coef[own], spread, informed[own], rank, df)
        else:
            # The solvers' orthonormal columns mix the terms, so take the reported coefficients.
            lines = linear.mapping[np.isin(linear.shown, own)]
            spread = record.dispersion * lines @ linear.factor.solve(lines.T)
            result = _result("Wald", *_distance(spread, lines @ linear.state.coef), df)
            edf = float(np.ravel(result.df)[0])
        rows[label] = (edf, np.ravel(result.df)[0], result.statistic, result.p_value)
    return pd.DataFrame.from_dict(rows, "index", columns=["edf", "df", "statistic", "p_value"])
