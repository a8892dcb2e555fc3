"""The Durbin–Watson test (Wilson 2019, appendix A.4).

The statistic's matrix ``A`` is diagonal in the cosine basis, so both its moments and its exact
characteristic function need only the design's orthonormal basis there, never an n × n matrix.
"""

import numpy as np
from scipy import fft, integrate, stats

from distglm._core.activity import reported
from distglm._core.memory import require_memory
from distglm._core.messages import choice, warn
from distglm._core.typing import Matrix, Vector
from distglm.exceptions import ApproximationWarning
from distglm.geometry._rounding import TINY
from distglm.inference._record import FitRecord, Fitted, record_of
from distglm.inference._residuals import residuals
from distglm.inference._tests import TestResult

#: The default is exact while n p² is below this.
_EXACT_WORK = 2e6
#: Below this the integral has only rounding left, and the beta law takes over.
_SMALLEST_EXACT = 1e-9
#: The integral's tolerance: a hundredth of the smallest p-value that it is used for.
_INTEGRAL_TOL = 1e-11
#: The error that a fit's tolerance leaves in its degrees of freedom, or in its residuals' sum.
_FIT_ERROR = 1e-6


def _moments(roots: Vector, basis: Matrix) -> tuple[float, float]:
    """The statistic's mean ``tr(MA) / m`` and variance ``2 (tr((MA)²) - m mean²) / (m (m + 2))``.

    ``A = diag(roots)``, and ``M = I - Q Qᵀ`` has rank ``m``, for the orthonormal ``basis`` Q.
    """
    size = len(roots) - basis.shape[1]
    turned = basis * roots[:, None]
    inner = basis.T @ turned
    mean = (roots.sum() - np.trace(inner)) / size
    square = roots @ roots - 2 * (turned**2).sum() + (inner**2).sum()
    return float(mean), float(max(2 * (square - size * mean**2) / (size * (size + 2)), TINY))


def _tails(statistic: float, roots: Vector, basis: Matrix, exact: bool) -> Vector:
    """The chances of a smaller and of a larger statistic, with ``basis`` projected out.

    The approximation is a beta law on (0, 4) with the exact `_moments`. The exact tails are those
    of ``εᵀ M (A - statistic I) M ε`` about zero, by inverting its characteristic function.
    """
    mean, variance = _moments(roots, basis)
    total = mean * (4 - mean) / variance - 1
    law = stats.beta(total * mean / 4, total * (1 - mean / 4))
    approximate = np.array([law.cdf(statistic / 4), law.sf(statistic / 4)])
    if not exact or approximate.min() < _SMALLEST_EXACT:
        return approximate
    shifted = (roots - statistic) / np.linalg.norm(roots - statistic)

    def integrand(t: float) -> float:
        # Imhof (1961). The small matrix has its eigenvalues in the right half-plane, so their
        # principal logarithms follow the determinant's phase.
        damping = 1 / (1 + (t * shifted) ** 2)
        inner = (basis.T * damping) @ basis + 1j * ((basis.T * (t * shifted * damping)) @ basis)
        log = -0.5 * np.log(damping).sum() - 1j * np.arctan(t * shifted).sum()
        return float(np.exp(-0.5 * (log + np.log(np.linalg.eigvals(inner)).sum())).imag / t)

    tolerances = {"epsabs": _INTEGRAL_TOL, "epsrel": _INTEGRAL_TOL}
    integral = integrate.quad(integrand, 0, np.inf, limit=300, full_output=1, **tolerances)[0]
    return np.asarray(np.clip(0.5 + np.array([-1, 1]) * integral / np.pi, 0.0, 1.0))


def _basis(record: FitRecord) -> Matrix:
    """An orthonormal basis (n, p) of the weighted design, in the cosine basis."""
    linear = record.theory()
    free = linear.problem.free
    weights = record.per_row.working_weights[record.per_row.used]
    require_memory(4 * len(weights) * len(free), "The design of this test", "Use method='bounds'.")
    parts = [np.hstack([c.X.head(), c.X.levels.toarray()])[:, free] for c in linear.chunks]
    weighted = np.vstack(parts) * np.sqrt(weights)[:, None]
    return np.linalg.qr(fft.dct(weighted, axis=0, norm="ortho"))[0]


def _p_value(tails: Vector, side: str) -> float:
    """A positive correlation makes the statistic small."""
    return float({"greater": tails[0], "less": tails[1]}.get(side, min(2 * tails.min(), 1.0)))


@reported("Testing serial correlation")
def durbin_watson(
    model: Fitted, alternative: str = "two-sided", method: str | None = None
) -> TestResult:
    """Test the Pearson residuals, in row order, for first-order serial correlation.

    Parameters
    ----------
    model : fitted model
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The sign of the correlation. A two-sided p-value is twice the smaller tail.
    method : {"exact", "beta", "bounds"}, optional
        How the p-value is found. ``"exact"`` is Imhof's integral, which is exact for a Gaussian
        linear model, down to p-values of 1e-9. ``"beta"`` is a beta distribution with the exact
        mean and variance. ``"bounds"`` gives Durbin and Watson's bounds, with the upper one as
        ``p_value``. The default is exact for small designs and beta for large ones. A penalised,
        local or PLS model has only the bounds.

    Returns
    -------
    TestResult
    """
    record = record_of(model)
    side = choice("alternative", alternative, ("greater", "less", "two_sided"))
    errors = residuals(record, "pearson", None)[record.per_row.used]
    n, size = record.n, int(np.ceil(record.edf - _FIT_ERROR))
    if n - size < 2 or not errors.any():
        raise ValueError(
            "The test needs two residual degrees of freedom, and residuals that are not all zero."
        )
    statistic = float((np.diff(errors) ** 2).sum() / (errors @ errors))
    linear = record.linear if record.has_coefficients else None
    projects = linear is not None and not (linear.is_penalised or linear.obstacle)
    default = "bounds" if not projects else "exact" if n * size**2 <= _EXACT_WORK else "beta"
    is_shaped = linear is not None and linear.is_shaped
    default = "bounds" if is_shaped else default
    method = default if method is None else choice("method", method, ("exact", "beta", "bounds"))
    if method != "bounds" and not projects:
        raise ValueError(
            "The residuals of a penalised or local model are no projection. Use method='bounds'."
        )
    if is_shaped and method != "bounds":
        warn(
            f"The response shaped these components, so method={method!r} would reject too often. "
            "Using the bounds.",
            ApproximationWarning,
        )
        method = "bounds"
    roots = 2 * (1 - np.cos(np.pi * np.arange(n) / n))
    name = f"Durbin-Watson test, {method}"
    if method != "bounds":
        tails = _tails(statistic, roots, _basis(record), method == "exact")
        return TestResult(statistic, n - size, _p_value(tails, side), name)
    # The constant, an eigenvector of A, is known to be projected out if the residuals sum to 0.
    first = int(size > 0 and abs(errors.sum()) < _FIT_ERROR * np.abs(errors).sum())
    # Whatever the design, the law lies between those from the smallest and the largest roots.
    extremes = roots[first : first + n - size], roots[size:]
    both = [_tails(statistic, r, np.empty((n - size, 0)), exact=n < 20_000) for r in extremes]
    lower, upper = _p_value(np.min(both, axis=0), side), _p_value(np.max(both, axis=0), side)
    return TestResult(statistic, n - size, upper, name, (lower, upper))
