"""REML and GCV as functions of the smoothing parameters, on the loss's quadratic model.

That model needs no rows. One pass over them gives the first-order effect of the coefficients on the
Hessian, so that at a fit the criterion and its gradient are those of the Laplace approximation
(Wood 2011), and not merely of the working model.

The active kinks and constraints of unsmoothed terms stay active. Those of a smoothed term are
ignored.
"""

import numpy as np

from distglm._core.typing import Vector
from distglm._linalg.symmetric import Factorisation, Symmetric
from distglm.solvers.penalised._pooling import Pooling
from distglm.solvers.penalised._problem import Expansion, Problem, State

#: Floors that keep the criteria finite for an exact fit: on the deviance as a share of the scale,
#: and on the residual degrees of freedom of GCV.
LEAST_DEVIANCE = 1e-18
_LEAST_GCV_FREEDOM = 1e-6
#: The step of a central difference in ``log(lam)``. Its error is about the square of this.
LOG_STEP = 1e-3


class Criterion:
    """The criterion ``name`` near one fit. Its values are on the scale of a log-likelihood.

    ``H`` is the Hessian of half the deviance, and ``M`` adds the ridges and active kinks to it.
    With the diagonal smoothing penalty ``T = Σ λⱼ Sⱼ`` and ``V = (M + T)⁻¹``, the coefficients
    would move by ``δ = -V (gradient + T β)``, and so ``∂β / ∂log λⱼ = -λⱼ V Sⱼ β``.
    """

    def __init__(self, name: str, problem: Problem, state: State, here: Expansion) -> None:
        self.name, self.problem, self.coef, self.here = name, problem, state.coef, here
        self._gradient = here.gradient + problem.ridge_matrix @ state.coef
        #: The deviance plus twice the ridges.
        self._level = here.deviance + 2 * problem.ridges.value(state.coef)
        self._matrix = here.hessian + problem.ridge_matrix
        self._downdate = None
        if (splitting := problem.splitting).size and state.split is not None:
            data = here.hessian.diagonal
            held, self._downdate = splitting.solution_curvature(state.split, data, False)
            self._matrix += held
            self._gradient += splitting.adjoint @ (state.split.multipliers * ~splitting.of_smoothed)
        self.pooling = Pooling.of(problem, here.hessian)
        self._base = None
        if not problem.smooths_levels.any():
            self._base = Factorisation(self._matrix, self._downdate, to_shift=True)
        self._last: tuple[Vector, Factorisation] | None = None
        # The `Tuner` fills in the rest from the rows.
        #: The gradient (p,) of the criterion's log-determinant or trace in the coefficients.
        self.drift = np.zeros_like(state.coef)
        self.dispersion: float | None = None
        #: The deviance over the dispersion: about the rows, for REML less the unpenalised part.
        self.count = float(problem.n)

    def factor(self, lams: Vector) -> Factorisation:
        """``M + T``, factorised."""
        if self._last is None or not np.array_equal(lams, self._last[0]):
            total, q = lams @ self.problem.shapes, self.problem.q
            if self._base is None:
                matrix = self._matrix + Symmetric.of_diagonal(total, q)
                self._last = lams.copy(), Factorisation(matrix, self._downdate)
            else:
                self._last = lams.copy(), self._base.shifted(total[:q])
        return self._last[1]

    def freedom(self, lams: Vector) -> Vector:
        """Each coefficient's degrees of freedom, (p,): the diagonal of ``V H``."""
        return self.factor(lams).influence(self.here.hessian, self.problem.has_only_ties)

    def variances(self, lams: Vector) -> Vector:
        """The diagonal of ``V`` (p,), wherever there is smoothing."""
        factor = self.factor(lams)
        if self._base is None:
            return np.concatenate([factor.dense_variances(), factor.level_variances(tied=True)])
        return np.pad(factor.dense_variances(), (0, len(self.coef) - self.problem.q))

    def move(self, lams: Vector) -> Vector:
        """``δ``, (p,)."""
        return -self.factor(lams).solve(self._gradient + lams @ self.problem.shapes * self.coef)

    def penalised_deviance(self, lams: Vector, move: Vector) -> float:
        """The deviance plus twice the quadratic penalties, after the ``move``."""
        change = move @ (2 * self._gradient + self._matrix @ move)
        change += lams @ self.problem.shapes @ (self.coef + move) ** 2
        return max(self._level + float(change), LEAST_DEVIANCE * self.problem.scale)

    def value(self, lams: Vector) -> float:
        """The criterion, up to a constant."""
        plain = (self._reml if self.name == "reml" else self._gcv)(lams, self.move(lams))
        return plain + self.pooling.value(lams)

    def with_gradient(self, lams: Vector) -> tuple[float, Vector]:
        """The criterion, and its gradient (s,) in ``log(lams)``."""
        move = self.move(lams)
        prior, pull = self.pooling.value(lams), self.pooling.gradient(lams)
        if self.name == "reml":
            return self._reml(lams, move) + prior, self._reml_gradient(lams, move) + pull
        return self._gcv(lams, move) + prior, self._gcv_gradient(lams, move) + pull

    def _reml(self, lams: Vector, move: Vector) -> float:
        """Minus the log of the marginal likelihood: ``(Dₚ / φ + log|M + T| - log|T|₊) / 2``.

        ``Dₚ`` is the penalised deviance, and ``|T|₊`` the product of the positive entries. An
        unknown dispersion ``φ`` is profiled out, which makes the first term ``count * log Dₚ``.
        """
        total, fit = lams @ self.problem.shapes, self.penalised_deviance(lams, move)
        value = fit / self.dispersion if self.dispersion else self.count * np.log(fit)
        value += self.factor(lams).log_determinant - np.log(total[total > 0]).sum()
        return float(value + self.drift @ move) / 2

    def _reml_gradient(self, lams: Vector, move: Vector) -> Vector:
        total, coef = lams @ self.problem.shapes, self.coef + move
        dispersion = self.dispersion or self.penalised_deviance(lams, move) / self.count
        prior = (total > 0) / np.where(total > 0, total, 1.0)
        # Derivatives in each entry of T.
        slopes = coef**2 / dispersion + self.variances(lams) - prior
        slopes -= self.factor(lams).solve(self.drift) * coef
        return lams * (self.problem.shapes @ slopes) / 2

    def _deviance_and_trace(self, lams: Vector, move: Vector) -> tuple[float, float]:
        here = self.here
        deviance = here.deviance + float(move @ (2 * here.gradient + here.hessian @ move))
        trace = float(self.freedom(lams).sum() + self.drift @ move)
        return max(deviance, LEAST_DEVIANCE * self.problem.scale), trace

    def _gcv(self, lams: Vector, move: Vector) -> float:
        """``count / 2 * log D - n log(n - τ)``, for the deviance ``D`` and freedom ``τ``.

        With a known dispersion ``φ`` it is UBRE instead: ``D / (2 φ) + τ``.
        """
        deviance, trace = self._deviance_and_trace(lams, move)
        if self.dispersion:
            return deviance / self.dispersion / 2 + trace
        left = max(self.problem.n - trace, _LEAST_GCV_FREEDOM)
        return float(self.count / 2 * np.log(deviance) - self.problem.n * np.log(left))

    def _gcv_gradient(self, lams: Vector, move: Vector) -> Vector:
        here, problem, factor = self.here, self.problem, self.factor(lams)
        deviance, trace = self._deviance_and_trace(lams, move)
        columns = factor.dense_columns()
        # Derivatives in each entry of T, for the dense coefficients.
        coef = (self.coef + move)[: problem.q]
        of_deviance = -2 * ((here.gradient + here.hessian @ move) @ columns) * coef
        of_trace = -(columns * (here.hessian @ columns)).sum(axis=0) - self.drift @ columns * coef
        if self.dispersion:
            slopes = of_deviance / self.dispersion + 2 * of_trace
        else:
            left = max(problem.n - trace, _LEAST_GCV_FREEDOM)
            slopes = self.count * of_deviance / deviance + 2 * problem.n * of_trace / left
        gradient = lams * (problem.shapes[:, : problem.q] @ slopes) / 2
        pull = self.pooling.gradient(lams)
        # For the sparse part that would need all of V, so a difference is taken.
        for j in np.flatnonzero(problem.smooths_levels):
            ratios = np.exp(LOG_STEP * (np.arange(len(lams)) == j))
            gradient[j] = (self.value(lams * ratios) - self.value(lams / ratios)) / (2 * LOG_STEP)
            gradient[j] -= pull[j]
        return np.asarray(gradient)
