"""The exact route: every row is an anchor, and the n × n covariance is factorised."""

from typing import Any

import numpy as np
from scipy import linalg

from distglm._core.typing import Matrix, Vector
from distglm.families._base import Response
from distglm.metrics.learned._variogram import Expansion, Pairs, Variogram, centred
from distglm.metrics.learned._ways import Ways
from distglm.solvers.adaptive._evidence import SINGLE_PRECISION_UP_TO, Evidence
from distglm.solvers.adaptive._likelihood import Likelihood, Working


def _factor(matrix: Matrix) -> Matrix:
    """The lower Cholesky factor, written over a symmetric matrix."""
    return np.asarray(linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False))


def _solve(factor: Matrix, right: Matrix) -> Matrix:
    right = np.asarray(right, factor.dtype)
    return np.asarray(linalg.cho_solve((factor, True), right, check_finite=False))


def _half_solve(factor: Matrix, right: Matrix) -> Matrix:
    right = np.asarray(right, factor.dtype)
    return np.asarray(linalg.solve_triangular(factor, right, lower=True, check_finite=False))


class _Kriging:
    """One linear predictor with a free intercept: ``C = K + diag(1 / precision)``."""

    def __init__(self, kernel: Matrix, precision: Vector) -> None:
        matrix = kernel.copy()
        matrix.flat[:: len(matrix) + 1] += 1 / precision
        self.factor = _factor(matrix)
        ones = _solve(self.factor, np.ones(len(matrix)))
        #: The intercept's precision, and its weight on each row.
        self.total = float(ones.sum())
        self.mean = ones / self.total

    def times(self, right: Matrix) -> Matrix:
        """``R @ right``."""
        return _solve(self.factor, right - self.mean @ right)

    def inverse(self) -> Matrix:
        """``R``."""
        potri, syr = linalg.get_lapack_funcs("potri", (self.factor,)), _syr(self.factor)
        lower = syr(
            -self.total,
            self.mean,
            lower=True,
            a=potri(self.factor, lower=True)[0],
            overwrite_a=True,
        )
        whole: Matrix = lower + lower.T
        whole.flat[:: len(whole) + 1] /= 2
        return whole.T if whole.flags.f_contiguous else whole

    def diagonal(self) -> Vector:
        """Of ``R``."""
        root = linalg.get_lapack_funcs("trtri", (self.factor,))(self.factor, lower=True)[0]
        return np.asarray(np.vecdot(root.T, root.T) - self.total * self.mean**2)


def _syr(like: Matrix) -> Any:
    return linalg.get_blas_funcs("syr", (like,))


class System:
    """The working model of all the linear predictors, factorised.

    Several classes are coupled only through the rows' free effects, so each is factorised alone,
    and then ``Σ_c R_c`` (as in algorithm 3.3 of Rasmussen and Williams, 2006).
    """

    def __init__(self, kernel: Matrix, precision: Matrix) -> None:
        self.kernel, self._precision = kernel, precision
        self._each = [_Kriging(kernel, column) for column in precision.T]
        self._coupling = None
        if len(self._each) > 1:
            self._inverses = [each.inverse() for each in self._each]
            total = np.sum(self._inverses, axis=0)
            # The rows' effects and the intercepts share a constant, which this fixes.
            self._coupling = _factor(total + np.trace(total) / len(total) ** 2)

    def solve(self, right: Matrix) -> tuple[Matrix, Matrix]:
        """The intercepts and ``α``, of shapes (L, k) and (L, n, k), for responses like ``α``."""
        if self._coupling is not None:
            pulls = sum(each.times(z) for each, z in zip(self._each, right, strict=True))
            right = right - _solve(self._coupling, np.asarray(pulls))
        pairs = list(zip(self._each, right, strict=True))
        intercepts = np.array([each.mean @ z for each, z in pairs], dtype=np.float64)
        return intercepts, np.array([each.times(z) for each, z in pairs], dtype=np.float64)

    def inverse(self) -> Matrix:
        """The sum of the diagonal blocks of ``R``."""
        if self._coupling is None:
            return self._each[0].inverse()
        total: Matrix = np.sum(self._inverses, axis=0)
        for inverse in self._inverses:
            half = _half_solve(self._coupling, inverse.T)
            total -= half.T @ half
        return total

    def covariances(self, cross: Matrix, prior: Vector, totals: Vector) -> Matrix:
        """Of shape (k, L, L), for rows with these covariances ``cross`` with the anchors."""
        size = len(self._each)
        found = np.zeros((len(cross), size, size))
        for c, each in enumerate(self._each):
            half, unexplained = (
                _half_solve(each.factor, cross.T),
                totals - each.total * (cross @ each.mean),
            )
            found[:, c, c] = prior - np.vecdot(half.T, half.T) + unexplained**2 / each.total
        if self._coupling is not None:
            halves = [
                _half_solve(self._coupling, inverse @ cross.T + np.outer(each.mean, totals)).T
                for each, inverse in zip(self._each, self._inverses, strict=True)
            ]
            stacked = np.stack(halves, axis=1)
            found += stacked @ stacked.transpose(0, 2, 1)
        return found

    def own_covariances(self) -> Matrix:
        """`covariances` of the anchors themselves."""
        if self._coupling is not None:
            return self.covariances(
                self.kernel, np.diagonal(self.kernel), np.ones(len(self.kernel))
            )
        return _variances(self._each[0].diagonal(), self._precision)


def _variances(diagonal: Vector, precision: Matrix) -> Matrix:
    """From the diagonal of ``R``: a row's leverage is ``1 - R_ii / precision``."""
    leverage = np.clip(1 - diagonal[:, None] / precision, 0.0, 1.0)
    return np.asarray((leverage / precision)[:, :, None])


class ExactRoute:
    """The marginal likelihood of some rows, in single precision where that is safe."""

    def __init__(self, ways: Ways, points: Matrix, dtype: Any = np.float32) -> None:
        self._ways, self._points = ways, points
        self._pairs = Pairs(ways, points, points, dtype)

    def evidence(
        self, variogram: Variogram, working: Working, loadings: Any, price: float
    ) -> Evidence:
        expansion = Expansion(variogram, self._pairs)
        means = expansion.values.mean(axis=1)
        condition = means @ working.precision.max(axis=1)
        if self._pairs.dtype == np.float32 and condition > SINGLE_PRECISION_UP_TO:
            self._pairs = Pairs(self._ways, self._points, self._points)
            return self.evidence(variogram, working, loadings, price)
        system = System(centred(expansion.values, means), working.precision)
        intercepts, alpha = (each[..., 0] for each in system.solve(working.response.T[:, :, None]))
        low = alpha.astype(self._pairs.dtype)
        f = intercepts + system.kernel @ low.T
        factors = system.inverse()
        covariances = _variances(np.diagonal(factors), working.precision) if len(low) == 1 else None
        edf = float(np.vecdot(factors, system.kernel).sum())
        factors *= price
        factors -= np.einsum("ci,cj->ij", low, low)
        # The covariance is minus the variogram, apart from terms that the intercepts absorb.
        gradient = expansion.row_slopes(factors).sum(axis=0) / 2
        moves = np.array(
            [
                np.column_stack([-expansion.row_slopes(a) @ loadings, a / precision])
                for a, precision in zip(alpha, working.precision.T, strict=True)
            ]
        )
        information = np.tensordot(moves, system.solve(moves)[1], ([0, 1], [0, 1])) / 2
        return Evidence(gradient, information, f, covariances, edf)


class ExactProblem:
    """The penalised deviance at given weights, for `find_mode`.

    The coefficients, of shape (n + 1, L), are the intercepts and ``α``: ``f = intercept + K α``.
    """

    def __init__(self, kernel: Matrix, response: Response, likelihood: Likelihood) -> None:
        self._kernel, self._response, self._likelihood = kernel, response, likelihood

    def fitted(self, coef: Matrix) -> Matrix:
        return np.asarray(coef[0] + self._kernel @ coef[1:])

    def start(self, working: Working) -> Matrix:
        """The coefficients of a working model, whose curvature is kept."""
        self._factorise(working.precision)
        return self._solve(working.response)

    def evaluate(self, coef: Matrix) -> tuple[float, Matrix]:
        f, likelihood = self.fitted(coef), self._likelihood
        deviance = likelihood.deviances(self._response, f).sum() / likelihood.dispersion
        objective = float(deviance + np.vdot(coef[1:], f - coef[0])) / 2
        return objective, likelihood.working(self._response, f).score - coef[1:]

    def direction(self, coef: Matrix, slope: Matrix) -> tuple[Matrix, float]:
        step = self._solve(slope / self.precision)
        return step, float(np.vdot(slope, self.fitted(step)))

    def refresh(self, coef: Matrix, observed: bool) -> None:
        self._factorise(
            self._likelihood.working(self._response, self.fitted(coef), observed).precision
        )

    def _factorise(self, precision: Matrix) -> None:
        self.precision, self.system = precision, System(self._kernel, precision)

    def _solve(self, response: Matrix) -> Matrix:
        intercepts, alpha = self.system.solve(response.T[:, :, None])
        return np.vstack([intercepts.T, alpha[:, :, 0].T])
