"""How noisy the response is, which decides how much is shrunk."""

from dataclasses import replace

import numpy as np

from distglm._core.typing import Matrix
from distglm.families import Family
from distglm.families._base import Response
from distglm.solvers.adaptive._likelihood import Likelihood, Working
from distglm.solvers.adaptive._sample import Drawn

#: A left-out value is held within so many units of the fitted ones, as a new row's would be.
MARGIN = 0.25
#: A step leaves at least this share of a quasi-likelihood's dispersion, so that it stays positive.
_FASTEST_FALL = 1e-3
#: Set so that simulated 95 % intervals for means cover about that often.
_THRIFT, _THRIFT_OF_COUNTS = 2.0, 0.4


def is_learned(family: Family) -> bool:
    """Whether the dispersion is one more parameter of the marginal likelihood.

    For a discrete response it cannot be: a model that interpolates the counts has no deviance
    left, and the working model would take that for an absence of noise.
    """
    return not (family.includes_ends or family.has_unit_dispersion)


def is_binary(family: Family, response: Response) -> bool:
    """Whether each response is a class, whose variance its mean fixes."""
    is_class = family.is_binomial and bool(np.isin(response.y, (0, 1)).all())
    return is_class or family.name == "multinomial"


def thrift(family: Family, response: Response) -> float:
    """``c`` in the price ``1 + c / √(1 + edf)`` that multiplies the evidence's log determinant.

    A rough enough surface cannot be told from noise, so the marginal likelihood lets it take a
    share of a free dispersion. Intervals for means are then too wide. The price settles the tie
    for the simpler model, and fades as the fit's degrees of freedom grow. The dispersion of counts
    can be raised but not lowered, and that of classes is fixed.
    """
    if is_binary(family, response):
        return 0.0
    return _THRIFT if is_learned(family) else _THRIFT_OF_COUNTS


def from_left_out(
    likelihood: Likelihood, sample: Drawn, working: Working, f: Matrix, covariances: Matrix
) -> Likelihood:
    """The likelihood of counts or shares, with its spread judged by leaving each row out.

    The dispersion is a mean of squared Pearson residuals, each without the share that is the
    fit's own error. Such a square has variance ``2 + 1 / e`` at an expected count ``e``, and is
    weighted by the inverse of that, so that one event at a tiny exposure cannot rule the mean.
    """
    family, response = likelihood.family, sample.response
    cases = response.weights / sample.copies if likelihood.counts_cases else np.ones(len(f))
    working, copies = working.shared_by(cases), sample.copies * cases
    left_out = np.clip(working.left_out(f, covariances), f.min() - MARGIN, f.max() + MARGIN)
    left_out = likelihood.towards(response, working.f, left_out, np.inf)
    if family.frozen() is not family:
        mu = likelihood.means(response, left_out)
        likelihood = replace(likelihood, family=family.adapted(response, mu))
    if family.has_unit_dispersion and family.shape_parameters():
        # The shape has said how large the spread is.
        return likelihood
    there = likelihood.working(response, left_out)
    score, precision = there.score[:, 0], there.precision[:, 0] / copies
    squares = (1 - working.leverage(covariances)) * (score / copies) ** 2 / precision
    expected, least = precision, likelihood.dispersion * _FASTEST_FALL
    if family.has_unit_dispersion:
        least = likelihood.least_dispersion
        expected = precision * likelihood.dispersion / least
    ratio = np.average(squares, weights=copies * expected / (1 + 2 * expected))
    return replace(likelihood, dispersion=max(float(likelihood.dispersion * ratio), least))
