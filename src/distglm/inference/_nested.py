"""The test of a model against a larger one that contains it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distglm._core.activity import reported
from distglm._core.messages import warn
from distglm._core.typing import Indices, Vector
from distglm._linalg.symmetric import Factorisation
from distglm.exceptions import ApproximationWarning, DistGLMWarning
from distglm.inference._linearised import Linearised, Part
from distglm.inference._record import FitRecord, Fitted, record_of
from distglm.inference._score import RandomColumns, Score, Spectrum, combined
from distglm.inference._terms import as_result, known_for
from distglm.inference._tests import TestResult, referred, require_same_rows
from distglm.inference._working import Stacked, WorkingModel

#: Two degrees of freedom that agree to six digits are the same.
_SAME = 1e-6
#: A nested model's linear predictor is reproduced to this share of its range; or, since a
#: constant one has no range, to the second share of its size.
_NESTED_RANGE, _NESTED_SIZE = 1e-5, 1e-9
#: Penalised columns may be collinear, so least squares on them takes this share as a ridge.
_STEADYING = 1e-12


@reported("Comparing nested models")
def anova(m0: Fitted, m1: Fitted) -> TestResult:
    """Test a model against a larger one that contains it.

    Without penalties the test is of the drop in deviance. With a known dispersion that is a χ²
    test. Otherwise it is an F test (Wilson 2019, appendix B), in which the dispersion is the larger
    model's mean deviance, or Pearson's estimate if the response can be zero. Models that estimate a
    shape, such as ``theta`` or a Tweedie power, are compared by their likelihoods.

    Under a penalty, or with a rank chosen from the data, the drop follows neither distribution. A
    score test then asks whether the columns that the larger model adds explain the smaller model's
    residuals.

    Parameters
    ----------
    m0, m1 : fitted models
        On the same rows, in either order.

    Returns
    -------
    TestResult
        Its p-value is NaN, with a warning, if no valid test exists. The score test needs the
        training rows, and a smaller model whose axes were not chosen by the response.
    """
    records = record_of(m0), record_of(m1)
    require_same_rows(list(records))
    _require_same_family(*records)
    small, large = sorted(records, key=_size)
    if small.linear.is_selected:
        return _no_test("the response chose the smaller model's axes. Fix its rank")
    if not _is_nested(small, large):
        warn(
            "The smaller model is not contained in the larger, so the p-value is only a guide.",
            ApproximationWarning,
        )
    if not (small.linear.is_penalised or large.linear.is_penalised or large.linear.is_selected):
        return _by_deviance(small, large)
    lacks_axes = large.linear.is_selected and large.linear.candidates is None
    if small.rows is None or large.rows is None or lacks_axes:
        return _no_test("it needs the training rows, which a model does not keep. Fit in memory")
    if (result := as_result(combined(list(_scores(small, large))), large)) is None:
        raise ValueError(
            "The larger model adds no column to the smaller, so there is nothing to test. To "
            "compare their penalties, use compare."
        )
    return result


def _size(record: FitRecord) -> tuple[float, float]:
    """What orders two models. Shrinking can leave the larger one with fewer degrees of freedom."""
    linear = record.theory()
    return np.inf if linear.is_selected else (linear.precision.diagonal > 0).sum(), record.edf


def _estimates_shape(record: FitRecord) -> bool:
    return record.family.n_extra_parameters > (not record.family.has_unit_dispersion)


def _require_same_family(first: FitRecord, second: FitRecord) -> None:
    a, b = first.family, second.family
    same_kind = type(a) is type(b) and a.link == b.link
    if not (same_kind if _estimates_shape(first) and _estimates_shape(second) else a == b):
        raise ValueError(f"The families differ: {a!r} and {b!r}. Use compare.")


def _no_test(reason: str) -> TestResult:
    warn(f"These models have no valid test: {reason}, or use compare.", DistGLMWarning)
    return TestResult(np.nan, np.nan, np.nan, "No valid test")


def _by_deviance(small: FitRecord, large: FitRecord) -> TestResult:
    if (rank := large.edf - small.edf) < _SAME:
        raise ValueError("The models have equal degrees of freedom, so neither contains the other.")
    if np.isnan(large.deviance):
        return _no_test("one class's log odds has no deviance of its own. See term_tests")
    df = large.error_df
    if _estimates_shape(small) and _estimates_shape(large):
        drop, dispersion = small.scores["aic"] - large.scores["aic"] + 2 * rank, 1.0
    else:
        drop = small.deviance - large.deviance
        # Among many zeros the mean deviance is far below the dispersion.
        is_pearson = large.known_dispersion or large.family.includes_ends
        dispersion = large.dispersion if is_pearson else large.deviance / df
    return referred("Deviance", max(drop, 0.0) / dispersion, rank, df)


def _spans(linear: Linearised, values: Vector) -> bool:
    """Whether least squares on the model's design reproduces ``values``."""
    design, free = Stacked.of(linear), linear.problem.free
    gram = design.gram(np.ones(len(values))).masked(free)
    steadied = gram + gram.of_diagonal(_STEADYING * gram.diagonal, len(gram.dense))
    fitted = design @ Factorisation(steadied).solve(design.sums(values) * free)
    worst = np.abs(fitted - values).max()
    return bool(worst <= _NESTED_RANGE * np.ptp(values) + _NESTED_SIZE * np.abs(values).max())


def _is_nested(small: FitRecord, large: FitRecord) -> bool:
    if small.rows is None or large.rows is None:
        return True
    return _spans(large.linear, (small.rows.eta - large.rows.response.offset)[small.rows.used])


def _is_shared(small: Linearised, large: Linearised, label: str) -> bool:
    """Whether a term of ``large`` is in ``small`` too: by its label, its kind and its columns."""
    part, twin = large.terms[label], small.terms.get(label)
    if twin is None or twin.kind != part.kind:
        return False
    coef = np.zeros(len(large.state.coef))
    coef[part.own] = np.random.default_rng(0).normal(size=len(part.own))
    return _spans(small, Stacked.of(large) @ coef)


def _scores(small: FitRecord, large: FitRecord) -> Iterator[Score | None]:
    """A test of each penalised part that ``large`` adds, and one of all its unpenalised columns."""
    linear, null = large.linear, WorkingModel.of(small.linear, None)

    def null_for(part: Part) -> WorkingModel:
        return replace(null, known=known_for(large, part))

    if linear.candidates is not None:
        yield Spectrum.of(null, linear.candidates()).over_ridges()
        return
    is_penalised = linear.problem.quadratic(linear.state.lams).diagonal > 0
    is_plain = linear.problem.free & ~is_penalised
    for label, part in linear.terms.items():
        if not _is_shared(small.linear, linear, label):
            if len(own := part.own[is_penalised[part.own]]):
                yield RandomColumns.of(linear, own).test(null_for(part))
        elif part.kind != "plain" or (part.own >= linear.n_mixed).all():
            # A dense plain column stays, since the solvers mix it with others that may be new.
            is_plain[part.own] = False
    plain: Indices = np.flatnonzero(is_plain)
    yield RandomColumns.of(linear, plain).test_as_fixed(null_for(Part(plain, "plain", len(plain))))
