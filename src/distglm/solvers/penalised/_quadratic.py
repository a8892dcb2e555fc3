"""A quadratic plus the penalties: ADMM, then a polish to full accuracy.

ADMM (Boyd et al. 2011) finds roughly which kinks are active, and is slow after that. The polish
keeps its splitting and multipliers, but minimises the augmented Lagrangian by semismooth Newton
steps while the step size grows: the method of multipliers, which ends superlinearly.
"""

from dataclasses import dataclass

import numpy as np

from distglm._core.typing import Vector
from distglm._linalg.symmetric import Factorisation, Symmetric
from distglm.solvers.penalised._splitting import Split, Splitting

RELAXATION = 1.6
_ADMM_STEPS = 150
_ROUGH = 5e-5
_POLISH_ROUNDS, _NEWTON_STEPS, _ALL_NEWTON_STEPS = 60, 60, 600
_LARGE_STEP, _LARGEST_STEP = 1e5, 1e10
#: Keeps a system with more coefficients than rows solvable; it vanishes at the solution.
_PROXIMAL = 1e-9


@dataclass(frozen=True)
class Solved:
    """A minimiser, and the relative residuals at every tenth ADMM step and each round of polish."""

    coef: Vector
    split: Split
    converged: bool
    residuals: list[tuple[str, float, float]]


def rebalanced(step: float, primal: float, dual: float) -> float:
    """The step size that would even out the relative residuals, once they are far apart."""
    ratio = np.sqrt(max(primal, 1e-12) / max(dual, 1e-12))
    return step if 0.33 < ratio < 3 else float(np.clip(step * np.clip(ratio, 0.03, 30), 1e-5, 1e5))


class Quadratic:
    """``gradientᵀ δ + δᵀ hessian δ / 2 + penalties(origin + δ)``."""

    def __init__(
        self,
        splitting: Splitting,
        hessian: Symmetric,
        gradient: Vector,
        origin: Vector,
        scale: float,
        information: Vector,
    ) -> None:
        self._splitting, self._gradient, self._origin = splitting, gradient, origin
        self._diagonal = splitting.floored(information)
        whole = np.maximum(self._diagonal, hessian.diagonal)
        self._inverse = (whole > 0) / np.where(whole > 0, whole, 1.0)
        self._damped = hessian + Symmetric.of_diagonal(_PROXIMAL * self._diagonal, splitting.q)
        self._base, self._start = splitting.scales(self._diagonal), splitting.operator @ origin
        self._scale, self._n_steps = np.sqrt(scale), 0
        self._residuals: list[tuple[str, float, float]] = []

    def solve(self, warm: Split | None, accuracy: float) -> Solved:
        """``accuracy`` bounds the residuals, relative to the scale."""
        move, step = np.zeros_like(self._origin), 300.0
        if warm is None:
            move, warm, step = self._admm()
        move, split, converged = self._polish(move, warm.multipliers, step, accuracy * self._scale)
        return Solved(
            self._splitting.snapped(self._origin + move, split.values),
            split,
            converged,
            self._residuals,
        )

    def _primal(self, values: Vector) -> float:
        return float(np.sqrt(self._base @ values**2))

    def _dual(self, force: Vector) -> float:
        return float(np.sqrt(self._inverse @ force**2))

    def _admm(self) -> tuple[Vector, Split, float]:
        splitting, move = self._splitting, np.zeros_like(self._origin)
        tension, values, multipliers = splitting.tension(self._base), self._start, 0 * self._start
        step, factor, floor = 1.0, None, 1e-4 * self._scale
        for n_iter in range(1, _ADMM_STEPS + 1):
            if factor is None:
                rho, factor = step * self._base, Factorisation(self._damped + tension * step)
            pull = splitting.adjoint @ (rho * (values - self._start) - multipliers)
            move = factor.solve(pull - self._gradient)
            image = self._start + splitting.operator @ move
            point = RELAXATION * image + (1 - RELAXATION) * values + multipliers / rho
            old, values = values, splitting.prox(point, 1 / rho)
            multipliers = rho * (point - values)
            if n_iter % 10:
                continue
            primal = self._primal(image - values) / max(self._primal(values), floor)
            dual = self._dual(splitting.adjoint @ (rho * (values - old)))
            dual /= max(self._dual(splitting.adjoint @ multipliers), floor)
            self._residuals.append(("admm", primal, dual))
            if max(primal, dual) < _ROUGH:
                break
            if (new := rebalanced(step, primal, dual)) != step:
                step, factor = new, None
        return move, Split(values, multipliers), max(30 * step, 30.0)

    def _polish(
        self, move: Vector, multipliers: Vector, step: float, tolerance: float
    ) -> tuple[Vector, Split, bool]:
        last = np.inf
        for _ in range(_POLISH_ROUNDS):
            centre = move
            rho = step * self._base
            rounding = 1e-15 * self._primal(
                np.abs(self._start) + np.abs(self._splitting.operator @ move)
            )
            move, split, dual = self._minimise(move, multipliers, rho, tolerance + step * rounding)
            primal = self._primal((split.multipliers - multipliers) / rho)
            drift = _PROXIMAL * self._dual(self._diagonal * (move - centre))
            multipliers = split.multipliers
            self._residuals.append(("polish", primal / self._scale, (dual + drift) / self._scale))
            # Rounding can stop progress a little short of the tolerance.
            enough = (tolerance + 10 * rounding) * (300 if primal > 0.5 * last else 1)
            if primal <= enough and dual + drift <= 300 * (tolerance + step * rounding):
                return move, split, True
            if self._n_steps > _ALL_NEWTON_STEPS:
                break
            # A large step costs digits, so past a point it grows only if progress is slow.
            if primal > enough and (step < _LARGE_STEP or primal > 0.2 * last):
                step = min(10 * step, _LARGEST_STEP)
            last = primal
        return move, split, False

    def _minimise(
        self, move: Vector, multipliers: Vector, rho: Vector, tolerance: float
    ) -> tuple[Vector, Split, float]:
        """The augmented Lagrangian, with the penalties' own values minimised out."""
        splitting, shift = self._splitting, self._start + multipliers / rho
        linear = self._gradient - _PROXIMAL * self._diagonal * move
        for n_iter in range(_NEWTON_STEPS + 1):
            point = shift + splitting.operator @ move
            values = splitting.prox(point, 1 / rho)
            split, smooth = Split(values, rho * (point - values)), linear + self._damped @ move
            gradient = smooth + splitting.adjoint @ split.multipliers
            size = self._dual(gradient)
            # No use in solving much beyond what the next multipliers will change.
            change = np.sqrt(((split.multipliers - multipliers) ** 2 / rho).sum())
            if size <= max(tolerance, 0.1 * change) or n_iter == _NEWTON_STEPS:
                break
            self._n_steps += 1
            weights, downdate = splitting.curvature(point, rho)
            direction = -Factorisation(self._damped + splitting.tension(weights), downdate).solve(
                gradient
            )
            move = (
                move
                + self._line_search(point, rho, smooth, direction, gradient @ direction) * direction
            )
        return move, split, size

    def _line_search(
        self, point: Vector, rho: Vector, smooth: Vector, direction: Vector, first: float
    ) -> float:
        """Where the slope along ``direction``, which rises from ``first``, crosses zero."""
        image, bend = self._splitting.operator @ direction, direction @ (self._damped @ direction)
        pulled, level, step = rho * image, smooth @ direction, 1 / rho

        def slope(t: float) -> float:
            moved = point + t * image
            return float(level + t * bend + pulled @ (moved - self._splitting.prox(moved, step)))

        (low, below), (high, above) = (0.0, first), (1.0, slope(1.0))
        if above <= 1e-3 * abs(first) or first >= 0:
            return 1.0
        for attempt in range(60):
            # The secant is exact on one linear stretch; bisection crosses the others.
            t = low - below * (high - low) / (above - below)
            if attempt % 2:
                t = np.sqrt(t * high)
            if abs(value := slope(t)) <= 0.01 * abs(first) and attempt:
                break
            (low, below), (high, above) = (
                ((t, value), (high, above)) if value < 0 else ((low, below), (t, value))
            )
        return float(t)
