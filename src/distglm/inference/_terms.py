"""A test for each term of a model."""

from dataclasses import replace

import numpy as np
import pandas as pd

from distglm._core.activity import reported
from distglm._core.messages import listing, warn
from distglm._core.typing import Indices, Matrix, Vector
from distglm.exceptions import ConvergenceWarning, DistGLMWarning
from distglm.geometry._rounding import NEGLIGIBLE
from distglm.inference._classes import class_parts
from distglm.inference._linearised import Linearised, Part, whitening
from distglm.inference._record import FitRecord, Fitted, record_of
from distglm.inference._satterthwaite import wald_df
from distglm.inference._score import RandomColumns, Score, Spectrum
from distglm.inference._shrunk import ShrunkPart, shrunk_test
from distglm.inference._tests import TestResult, referred, wald_statistic
from distglm.inference._working import WorkingModel


@reported("Testing terms")
def term_tests(model: Fitted | FitRecord) -> pd.DataFrame:
    """Test each term against zero, given the others.

    An unpenalised term gets a Wald test, and a smooth the approximate test of Wood (2013). A
    distance, a random effect or a term with a ridge gets a score test, for which the model is
    fitted again without it. The terms of a `GAM` that has neither formula nor ``terms`` get a score
    test that needs no refit.

    A distance model has one term: its axes. They get the score test if the response was used to
    choose their number, or to build them, as in partial least squares.

    Parameters
    ----------
    model : fitted model or Classifier
        More than two classes have a block of rows each: against the rest, or in a joint model
        against the first class.

    Returns
    -------
    DataFrame
        ``edf``, the test's ``df``, ``statistic`` (F, or χ² if the dispersion is known) and
        ``p_value``, by term; a smooth with a ``by`` factor has a row for each curve. A term that
        adds nothing to the others' columns has NaN. So, with a warning, does one whose test needs
        the training rows when the model keeps none.
    """
    if parts := class_parts(model):
        return pd.concat(map(term_tests, parts.values()), keys=list(parts), names=["class", "term"])
    record = record_of(model)
    if untested := lacking_rows(record):
        warn(
            f"No valid test of {listing(untested)} can be made without the training rows, which "
            "this model does not keep. Fit it in memory; or, of several classes, fit one against "
            "the rest.",
            DistGLMWarning,
        )
    return table_of_tests(record, record.theory().terms)


def lacking_rows(record: FitRecord) -> list[str]:
    """The terms that could be tested only if the model kept more."""
    linear = record.theory()
    if linear.is_selected:
        return list(linear.terms) if linear.candidates is None else []
    needy = [label for label, part in linear.terms.items() if part.kind in ("random", "distance")]
    return needy if record.rows is None else []


def table_of_tests(record: FitRecord, terms: dict[str, Part]) -> pd.DataFrame:
    """`term_tests` for some of the terms."""
    rows, untested = {}, lacking_rows(record)
    for label, part in terms.items():
        result = None if label in untested or not len(part.own) else _test(record, label, part)
        df = 0.0 if result is None else np.ravel(result.df)[0]
        found = (np.nan, np.nan) if result is None else (result.statistic, result.p_value)
        rows[label] = (part.edf, np.nan if label in untested else df, *found)
    return pd.DataFrame.from_dict(rows, "index", columns=["edf", "df", "statistic", "p_value"])


def _test(record: FitRecord, label: str, part: Part) -> TestResult | None:
    linear, df = record.theory(), record.error_df
    if not record.dispersion > 0:
        return None
    if part.kind == "plain" and not linear.is_selected:
        # The solvers' orthonormal columns mix the terms, so take the reported coefficients.
        lines = linear.lines_of(np.flatnonzero(np.isin(linear.shown, part.own)))
        spread = record.dispersion * lines @ linear.factor.solve(lines.T)
        found = wald_statistic(spread, lines @ linear.state.coef)
        own_df = wald_df(linear, lines, df, jointly=True)[0]
        return replace(referred("Wald", *found, df), p_value=referred("", *found, own_df).p_value)
    if isinstance(part, ShrunkPart):
        return as_result(shrunk_test(linear, part, record.dispersion, df), record)
    # Without rows a ridge of the user's own strength can still have the smooth's test.
    if part.kind == "smooth" or record.rows is None:
        return _smooth_test(linear, part.own, record.dispersion, df)
    without = linear.without(part.own)
    if not without.state.converged:
        warn(
            f"The fit without {label}, which its test needs, did not converge.", ConvergenceWarning
        )
    null = WorkingModel.of(without, known_for(record, part))
    if linear.candidates is not None:
        return as_result(Spectrum.of(null, linear.candidates()).over_ridges(), record)
    return as_result(RandomColumns.of(linear, part.own).test(null), record)


def known_for(record: FitRecord, part: Part) -> float | None:
    """The dispersion that a score test of ``part`` may take as known.

    A distance's many small axes would pick up any overdispersion as an effect. And a family's
    estimated shape has already matched the residuals' size.
    """
    has_shape = record.family.has_unit_dispersion and record.family.n_extra_parameters
    is_distance = part.kind == "distance" or record.linear.is_selected
    return None if has_shape or is_distance else record.known_dispersion


def as_result(score: Score | None, record: FitRecord) -> TestResult | None:
    """With the statistic on the scale of the model's other tests."""
    if score is None:
        return None
    result = referred("", score.statistic, score.df, record.error_df)
    return replace(result, p_value=score.p_value, method="Score test")


def _smooth_test(
    linear: Linearised, own: Indices, dispersion: float, df: float
) -> TestResult | None:
    picker = linear.picker(own)
    columns, informed = linear.factor.solve(picker), linear.information @ picker
    if not (np.diagonal(columns[own]) * np.diagonal(informed[own]) > 0).any():
        return None
    # The test's rank is the term's part of tr(2 F - F²), for F = precision⁻¹ information.
    twice = 2 * columns - linear.factor.solve(linear.information @ columns)
    rank = float((twice * informed).sum())
    return _wood_test(linear.state.coef[own], dispersion * columns[own], informed[own], rank, df)


def _wood_test(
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
    p_value = np.mean(
        [referred("", statistic + sign * mixed, rank, df).p_value for sign in (1, -1)]
    )
    return replace(referred("Smooth", statistic, rank, df), p_value=float(p_value))
