"""One Newton step: minimising the loss's quadratic model plus the penalties.

ADMM (Boyd et al. 2011) finds roughly which kinks are active, and is slow after that. The polish
keeps its splitting and multipliers, but minimises the augmented Lagrangian by semismooth Newton
steps while the step size grows: the method of multipliers, which ends superlinearly.

The *step size* is a number: the weights ``ρ`` are that multiple of `Splitting.scales`. The primal
residual is ``A β - z``, and the dual residual is the error in the Lagrangian's gradient in ``β``.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distglm._core.typing import Vector
from distglm._linalg.symmetric import Factorisation, Symmetric
from distglm.solvers.penalised._problem import Expansion, Problem, State, record
from distglm.solvers.penalised._splitting import DAMPING, Split, relaxed

#: ADMM reviews its step size only this often, since a change costs a factorisation.
REVIEW_EVERY = 10
#: The step size is kept while the ratio in `rebalanced` is within these bounds.
_BALANCED = (0.33, 3.0)
#: Bounds on one change and on the step size, so that a freak residual cannot ruin the system.
_CHANGE_RANGE = (0.03, 30.0)
_STEP_RANGE = (1e-5, 1e5)
#: Relative residuals below this are mostly rounding, and their ratio means nothing.
_LEAST_RESIDUAL = 1e-12
#: ADMM hands over to the polish after so many steps, or at this relative residual. Its steps are
#: cheaper than those of the polish, but gain less and less.
_ADMM_STEPS = 150
_ROUGH = 5e-5
#: ``z`` or ``u`` can be all zero, so residuals are relative to at least this share of the scale.
_LEAST_NORM = 1e-4

#: The polish's tolerance, relative to the scale: tight, yet some digits above rounding.
_ACCURACY = 1e-11
#: The relative rounding error of ``A β``: a few times machine epsilon.
_ROUNDING = 1e-15
#: Rounding can stop a residual short of the tolerance, so this multiple of it is accepted.
_LENIENCY = 300
#: Progress has stalled, or is slow, if a round leaves more than this share of the primal residual.
_STALLED, _SLOW = 0.5, 0.2
#: The polish's first step size: a multiple of ADMM's last, or fixed after a warm start. A larger
#: one needs fewer rounds, but more Newton steps in each.
_HANDOVER_GROWTH = 30.0
_WARM_STEP = 300.0
#: A large step size costs digits. Past the first it grows only if progress is slow, and it never
#: passes the second.
_LARGE_STEP, _LARGEST_STEP = 1e5, 1e10
#: Against endless loops: the most turns of any one loop, and Newton steps in a whole polish.
_MAX_TURNS, _MAX_NEWTON_STEPS = 60, 600
#: The next round moves the multipliers again, so a round is solved to this share of their change.
_FORCING = 0.1
#: A line search accepts the full step, or a shorter one, once the slope has fallen to this share
#: of its first value. Less costs more proximal steps, and more costs more factorisations.
_FULL_STEP_SLOPE, _SHORT_STEP_SLOPE = 1e-3, 0.01


@dataclass(frozen=True)
class Solved:
    """A minimiser, with a `record` of each review of ADMM and each round of the polish."""

    coef: Vector
    split: Split
    converged: bool
    history: list[dict[str, Any]]


@dataclass(frozen=True)
class _Round:
    """Where the polish stands between two rounds."""

    move: Vector
    split: Split
    #: The step size for the next round.
    step: float
    primal: float = np.inf
    converged: bool = False


def minimise_model(problem: Problem, state: State, here: Expansion) -> Solved:
    """Minimise ``bᵀ δ + δᵀ H δ / 2 + Σₖ gₖ(Aₖ (β + δ))`` over the move ``δ`` (p,).

    The gradient ``b`` and Hessian ``H`` are those of ``here`` plus the quadratic penalties'.
    Without other penalties the answer is Newton's step, ``δ = -H⁻¹ b``.
    """
    quadratic = problem.quadratic(state.lams)
    hessian = here.hessian + quadratic
    gradient = here.gradient + quadratic @ state.coef
    if problem.splitting.size:
        return _Quadratic(problem, state, here, hessian, gradient).solve(state.split)
    coef = state.coef - Factorisation(hessian).solve(gradient)
    return Solved(coef, Split(np.empty(0), np.empty(0)), converged=True, history=[])


def rebalanced(step: float, primal: float, dual: float) -> float:
    """``step * √(primal / dual)`` if the two relative residuals are far apart, else ``step``.

    A larger step size lowers the primal residual and raises the dual one.
    """
    ratio = np.sqrt(max(primal, _LEAST_RESIDUAL) / max(dual, _LEAST_RESIDUAL))
    if _BALANCED[0] < ratio < _BALANCED[1]:
        return step
    return float(np.clip(step * np.clip(ratio, *_CHANGE_RANGE), *_STEP_RANGE))


class _Quadratic:
    """The problem of `minimise_model`, where it has kinks or constraints."""

    def __init__(
        self, problem: Problem, state: State, here: Expansion, hessian: Symmetric, gradient: Vector
    ) -> None:
        self._splitting = splitting = problem.splitting
        self._gradient, self._origin = gradient, state.coef
        self._diagonal = splitting.floored(here.hessian.diagonal)
        whole = np.maximum(self._diagonal, hessian.diagonal)
        self._inverse = (whole > 0) / np.where(whole > 0, whole, 1.0)
        # There may be more coefficients than rows. The polish centres the damping on its last
        # round, so that it vanishes at the solution.
        self._damped = hessian + Symmetric.of_diagonal(DAMPING * self._diagonal, splitting.q)
        self._base = splitting.scales(self._diagonal)
        self._start = splitting.operator @ state.coef
        self._scale = np.sqrt(problem.scale)
        self._n_steps = 0
        self._history: list[dict[str, Any]] = []

    def solve(self, warm: Split | None) -> Solved:
        """Polish from the ``warm`` start, or from ADMM's result if there is none."""
        last = self._admm() if warm is None else _Round(0 * self._origin, warm, _WARM_STEP)
        for _ in range(_MAX_TURNS):
            last = self._polish(last)
            if last.converged or self._n_steps > _MAX_NEWTON_STEPS:
                break
        coef = self._splitting.snapped(self._origin + last.move, last.split.values)
        return Solved(coef, last.split, last.converged, self._history)

    def _primal(self, values: Vector) -> float:
        """The norm of a vector like ``z`` (m,), in units of the root of the objective."""
        return float(np.sqrt(self._base @ values**2))

    def _dual(self, gradient: Vector) -> float:
        """The norm of a gradient (p,), in the same units."""
        return float(np.sqrt(self._inverse @ gradient**2))

    def _admm(self) -> _Round:
        """Alternate ``δ = (H + Aᵀ ρ A)⁻¹ (Aᵀ (ρ (z - A β) - u) - b)`` with `Splitting.split_at`."""
        splitting = self._splitting
        floor = _LEAST_NORM * self._scale
        coupling = splitting.tension(self._base)
        split = Split(self._start, 0 * self._start)
        step, factor = 1.0, None
        for n_iter in range(1, _ADMM_STEPS + 1):
            rho = step * self._base
            factor = factor or Factorisation(self._damped + coupling * step)
            pull = splitting.adjoint @ (rho * (split.values - self._start) - split.multipliers)
            move = factor.solve(pull - self._gradient)
            image = self._start + splitting.operator @ move
            old = split
            split = splitting.split_at(relaxed(image, old, rho), rho)
            if n_iter % REVIEW_EVERY:
                continue
            primal = self._primal(image - split.values) / max(self._primal(split.values), floor)
            dual = self._dual(splitting.adjoint @ (rho * (split.values - old.values)))
            dual /= max(self._dual(splitting.adjoint @ split.multipliers), floor)
            self._history.append(record("admm", np.nan, primal, dual))
            if max(primal, dual) < _ROUGH:
                break
            if (new := rebalanced(step, primal, dual)) != step:
                step, factor = new, None
        return _Round(move, split, _HANDOVER_GROWTH * max(step, 1.0))

    def _polish(self, last: _Round) -> _Round:
        """One round of the method of multipliers: minimise, test, and choose the next step size."""
        step = last.step
        rho = step * self._base
        sizes = np.abs(self._start) + np.abs(self._splitting.operator @ last.move)
        rounding = _ROUNDING * self._primal(sizes)
        primal_tolerance = _ACCURACY * self._scale + 10 * rounding
        dual_tolerance = _ACCURACY * self._scale + step * rounding

        move, split, dual = self._minimise(last, rho, dual_tolerance)
        primal = self._primal((split.multipliers - last.split.multipliers) / rho)
        dual += DAMPING * self._dual(self._diagonal * (move - last.move))
        self._history.append(record("polish", np.nan, primal / self._scale, dual / self._scale))

        if primal > _STALLED * last.primal:
            primal_tolerance *= _LENIENCY
        converged = primal <= primal_tolerance and dual <= _LENIENCY * dual_tolerance
        if primal > primal_tolerance and (step < _LARGE_STEP or primal > _SLOW * last.primal):
            step = min(10 * step, _LARGEST_STEP)
        return _Round(move, split, step, primal, bool(converged))

    def _minimise(self, last: _Round, rho: Vector, tolerance: float) -> tuple[Vector, Split, float]:
        """Minimise the augmented Lagrangian at ``last``'s multipliers ``u``, by Newton's method.

        With ``z`` minimised out, its gradient is ``b + H δ + Aᵀ ρ (v - prox(v))`` at the point
        ``v = A (β + δ) + u / ρ``. Returns ``δ``, the new split and the norm of that gradient.
        """
        splitting, move = self._splitting, last.move
        shift = self._start + last.split.multipliers / rho
        linear = self._gradient - DAMPING * self._diagonal * move
        for n_iter in range(_MAX_TURNS + 1):
            point = shift + splitting.operator @ move
            split = splitting.split_at(point, rho)
            smooth = linear + self._damped @ move
            gradient = smooth + splitting.adjoint @ split.multipliers
            size = self._dual(gradient)
            change = np.sqrt(((split.multipliers - last.split.multipliers) ** 2 / rho).sum())
            if size <= max(tolerance, _FORCING * change) or n_iter == _MAX_TURNS:
                break
            self._n_steps += 1
            weights, downdate = splitting.curvature(point, rho)
            hessian = self._damped + splitting.tension(weights)
            direction = -Factorisation(hessian, downdate).solve(gradient)
            length = self._line_search(point, rho, smooth, direction, gradient @ direction)
            move = move + length * direction
        return move, split, size

    def _line_search(
        self, point: Vector, rho: Vector, smooth: Vector, direction: Vector, first: float
    ) -> float:
        """The length in (0, 1] at which the Lagrangian's slope along ``direction`` reaches zero.

        The slope starts at ``first`` and rises, since the function is convex. ``smooth`` (p,) is
        the gradient of its quadratic part.
        """
        image = self._splitting.operator @ direction
        level = smooth @ direction
        curvature = direction @ (self._damped @ direction)
        weighted, step = rho * image, 1 / rho

        def slope(t: float) -> float:
            moved = point + t * image
            excess = moved - self._splitting.prox(moved, step)
            return float(level + t * curvature + weighted @ excess)

        low, below = 0.0, first
        high, above = 1.0, slope(1.0)
        if above <= _FULL_STEP_SLOPE * abs(first) or first >= 0:
            return 1.0
        for attempt in range(_MAX_TURNS):
            # The secant is exact on one linear stretch; bisection crosses the others.
            t = low - below * (high - low) / (above - below)
            if attempt % 2:
                t = np.sqrt(t * high)
            if abs(value := slope(t)) <= _SHORT_STEP_SLOPE * abs(first) and attempt:
                break
            if value < 0:
                low, below = t, value
            else:
                high, above = t, value
        return float(t)
