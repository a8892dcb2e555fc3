"""Choosing smoothing parameters by REML, GCV or degrees of freedom.

Between Newton steps the criterion is minimised on the loss's quadratic model, which needs no
rows. One more pass gives the first-order effect of the coefficients on the Hessian, so that the
fixed point is that of the Laplace approximation (Wood 2011), and not merely of the working model.

While the smoothing is chosen, the active kinks and constraints of unsmoothed terms stay active.
Those of a smoothed term are ignored.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize

from distglm._core.typing import Mask, Matrix, Vector
from distglm._linalg.symmetric import Factorisation, Symmetric
from distglm.families import Family, Gaussian
from distglm.solvers._rows import Chunk
from distglm.solvers.penalised._problem import TINY, Expansion, Problem, State

#: The effect of the coefficients on the Hessian falls as 1/n, and past this is not computed.
_CORRECTED_ROWS = 50_000
#: That effect costs a pass, so it waits until degrees of freedom change by less than this.
_CORRECTED_CHANGE = 0.1
#: After so many updates the smoothing is left where it is, so that the fit can converge.
_MAX_ROUNDS = 40
#: The smoothing has settled when no coefficient's degrees of freedom change by the first amount.
#: If the rounds run out, the second is still too little to warn about.
_SETTLED, _NEARLY_SETTLED = 2e-4, 0.05
#: The first ``lam``, relative to `_ratios`. It leaves a middling coefficient 3/4 of its size.
_FIRST_LAM = 0.3
#: The bounds on ``lam``, relative to `_ratios`. Beyond them the fit all but stops changing.
_LAM_RANGE = (1e-7, 1e7)
#: The criterion is flat near those bounds, which are about 16 in ``log(lam)`` beyond the ratios.
#: A start, and the grid for GCV, keep this far inside the lower and the upper one.
_START_MARGINS, _GRID_MARGINS = (12, 14), (14, 13)
#: Shifts of all ``log(lam)`` together to try as starts: factors of about 20 and 400.
_START_SHIFTS = (0, -6, -3, 3, 6)
#: The criterion is on the scale of a log-likelihood, where these are far below what matters.
_LBFGS = {"ftol": 1e-9, "gtol": 2e-5, "maxcor": 25}
#: The error in ``log(lam)`` when meeting a ``dof``; its effect is far below `_SETTLED`.
_DOF_TOLERANCE = 1e-8
#: Floors that keep the criteria finite for an exact fit: on the deviance as a share of the scale,
#: and on the residual degrees of freedom of GCV and of REML.
_LEAST_DEVIANCE = 1e-18
_LEAST_GCV_FREEDOM, _LEAST_REML_FREEDOM = 1e-6, 0.5


def _ratios(problem: Problem, hessian: Symmetric) -> list[Vector]:
    """For each smoother, the values of ``lam`` that would halve each of its coefficients."""
    diagonal = hessian.diagonal
    ratios = []
    for shape in problem.shapes:
        used = (shape > 0) & (diagonal > 0)
        ratios.append(diagonal[used] / shape[used] if used.any() else np.ones(1))
    return ratios


def initial_lams(problem: Problem, hessian: Symmetric) -> Vector:
    """The smoothing parameters (s,) that are fixed, and moderate values for the others."""
    pairs = zip(problem.smoothers, _ratios(problem, hessian), strict=True)
    return np.array([_FIRST_LAM * np.median(r) if s.lam is None else s.lam for s, r in pairs])


class _Model:
    """The criteria as functions of the smoothing parameters, on the loss's quadratic model.

    ``H`` is the Hessian of half the deviance, and ``M`` adds the ridges and active kinks to it.
    With the diagonal smoothing penalty ``T = Σ λⱼ Sⱼ``, the coefficients would move by
    ``δ = -(M + T)⁻¹ (gradient + T β)``, and so ``∂β / ∂log λⱼ = -λⱼ (M + T)⁻¹ Sⱼ β``.
    """

    def __init__(self, problem: Problem, state: State, here: Expansion) -> None:
        self.problem, self.coef, self.here = problem, state.coef, here
        self.shapes = problem.shapes[:, : problem.q]
        self.gradient = here.gradient + problem.ridge_matrix @ state.coef
        #: The deviance plus twice the ridges.
        self.level = here.deviance + 2 * problem.ridges.value(state.coef)
        self.matrix = here.hessian + problem.ridge_matrix
        downdate = None
        if (splitting := problem.splitting).size and state.split is not None:
            data = here.hessian.diagonal
            held, downdate = splitting.solution_curvature(state.split, data, with_smoothed=False)
            self.matrix += held
            self.gradient += splitting.adjoint @ (state.split.multipliers * ~splitting.of_smoothed)
        self.base = Factorisation(self.matrix, downdate)
        # `Tuner._prepare` fills in the rest from the rows.
        #: The gradient (p,) of the criterion's log-determinant or trace in the coefficients.
        self.drift = np.zeros_like(state.coef)
        self.dispersion: float | None = None
        #: REML's residual degrees of freedom: the rows less the unpenalised coefficients.
        self.count = float(problem.n)

    def factor(self, lams: Vector) -> Factorisation:
        """``M + T``, factorised."""
        return self.base.shifted(lams @ self.shapes)

    def freedom(self, lams: Vector) -> Vector:
        """Each coefficient's degrees of freedom, (p,): the diagonal of ``(M + T)⁻¹ H``."""
        return self.factor(lams).influence(self.here.hessian, self.problem.has_only_ties)

    def _solve(self, lams: Vector) -> tuple[Factorisation, Matrix, Vector, Vector]:
        """The factor, its inverse's dense columns (p, q), ``δ`` (p,) and the dense ``β + δ``."""
        factor = self.factor(lams)
        move = -factor.solve(self.gradient + lams @ self.problem.shapes * self.coef)
        return factor, factor.dense_columns(), move, (self.coef + move)[: self.problem.q]

    def reml(self, lams: Vector) -> tuple[float, Vector]:
        """Minus the log of the marginal likelihood, and its gradient (s,) in ``log(lams)``.

        Up to a constant it is ``(Dₚ / φ + log|M + T| - log|T|₊) / 2`` (Wood 2011), for the
        penalised deviance ``Dₚ`` and the product ``|T|₊`` of the positive entries. An unknown
        dispersion ``φ`` is profiled out, which turns the first term into ``count * log Dₚ``.
        """
        factor, columns, move, coef = self._solve(lams)
        total = lams @ self.shapes
        change = float(move @ (2 * self.gradient + self.matrix @ move) + total @ coef**2)
        fit = max(self.level + change, _LEAST_DEVIANCE * self.problem.scale)
        dispersion = self.dispersion or fit / self.count
        value = fit / dispersion if self.dispersion else self.count * np.log(fit)
        value += factor.log_determinant - np.log(total[total > 0]).sum() + self.drift @ move
        prior = (total > 0) / np.where(total > 0, total, 1.0)
        slopes = coef**2 / dispersion + np.diagonal(columns) - prior - self.drift @ columns * coef
        return float(value / 2), lams * (self.shapes @ slopes) / 2

    def gcv(self, lams: Vector) -> tuple[float, Vector]:
        """GCV on the scale of a log-likelihood, and its gradient (s,) in ``log(lams)``.

        It is ``n / 2 * log(D / (n - τ)²)``, for the deviance ``D`` and the total degrees of
        freedom ``τ``. With a known dispersion ``φ`` it is UBRE instead: ``D / (2 φ) + τ``.
        """
        factor, columns, move, coef = self._solve(lams)
        here, problem = self.here, self.problem
        slope = here.gradient + here.hessian @ move
        deviance = here.deviance + float(move @ (here.gradient + slope))
        deviance = max(deviance, _LEAST_DEVIANCE * problem.scale)
        trace = factor.influence(here.hessian, problem.has_only_ties).sum() + self.drift @ move
        # Derivatives in each entry of T.
        of_deviance = -2 * (slope @ columns) * coef
        of_trace = -(columns * (here.hessian @ columns)).sum(axis=0) - self.drift @ columns * coef
        if self.dispersion:
            value = deviance / self.dispersion + 2 * trace
            slopes = of_deviance / self.dispersion + 2 * of_trace
        else:
            left = max(problem.n - float(trace), _LEAST_GCV_FREEDOM)
            value = problem.n * np.log(deviance / left**2)
            slopes = problem.n * (of_deviance / deviance + 2 * of_trace / left)
        return float(value / 2), lams * (self.shapes @ slopes) / 2


class Tuner:
    """Updates the smoothing parameters of one fit. ``dispersion`` is None if it is unknown."""

    def __init__(self, criterion: str, dispersion: float | None) -> None:
        self.criterion, self.dispersion = criterion, dispersion
        self.rounds = 0
        self.settled = False
        #: The largest change in a coefficient's degrees of freedom in the last round.
        self._change = np.inf
        #: The last round's `_Model.count`.
        self._count = 0.0

    def update(self, problem: Problem, state: State, here: Expansion) -> State:
        """The state with better smoothing parameters."""
        self.rounds += 1
        if not problem.is_tuned or self.rounds > _MAX_ROUNDS:
            self.settled = True
            return replace(state, tuned=not problem.is_tuned or self._change < _NEARLY_SETTLED)
        model = _Model(problem, state, here)
        ratios = _ratios(problem, here.hessian)
        limits = np.log(np.array([(r.min(), r.max()) for r in ratios]) * _LAM_RANGE)
        before = model.freedom(state.lams)
        chosen = np.array([s.lam is None and s.dof is None for s in problem.smoothers])
        complete = self._prepare(model, state, before) if chosen.any() else True
        lams = _meet_dofs(model, state.lams, limits)
        if chosen.any():
            lams = self._optimise(model, lams, chosen, limits)
            lams = _meet_dofs(model, lams, limits)
        if self.rounds > _MAX_ROUNDS // 3:
            # Damp late updates: a kink that comes and goes with the smoothing makes them oscillate.
            share = _MAX_ROUNDS / 3 / self.rounds / 2
            lams = state.lams ** (1 - share) * lams**share
        self._change = float(np.abs(model.freedom(lams) - before).max())
        knows_kinks = state.split is not None or not problem.splitting.size
        self.settled = complete and knows_kinks and self._change < _SETTLED
        return state if self.settled else replace(state, lams=lams)

    def _prepare(self, model: _Model, state: State, freedom: Vector) -> bool:
        """Fill in the model's dispersion, drift and count; False if the drift is still to come."""
        problem, family = model.problem, state.family
        model.dispersion = self.dispersion
        if not family.is_exponential:
            squares, curvature = problem.rows.sum(_calibration, family, state.coef)
            model.dispersion = squares / curvature or _LEAST_DEVIANCE * problem.scale
        total = state.lams @ model.shapes
        factor = model.factor(state.lams)
        columns = factor.dense_columns()
        unpenalised = freedom.sum() - (1 - total * np.diagonal(columns))[total > 0].sum()
        needed = family.is_exponential and family != Gaussian() and problem.n <= _CORRECTED_ROWS
        if needed and self._change < _CORRECTED_CHANGE:
            penalised_deviance = model.level + total @ state.coef[: problem.q] ** 2
            dispersion = float(penalised_deviance) / (self._count or problem.n) + TINY
            is_reml = self.criterion == "reml"
            variances = factor.level_variances(problem.has_only_ties) if is_reml else None
            columns = columns if is_reml else columns * np.sqrt(total)
            arguments = family, state.coef, columns, variances, dispersion
            model.drift, model.count = problem.drift(*arguments)
        self._count = model.count = max(model.count - unpenalised, _LEAST_REML_FREEDOM)
        return not needed or self._change < _CORRECTED_CHANGE

    def _optimise(self, model: _Model, lams: Vector, chosen: Mask, limits: Matrix) -> Vector:
        """Minimise the criterion over the ``chosen`` logs of ``lams``, within ``limits`` (s, 2)."""

        def at(logs: Vector) -> Vector:
            trial = lams.copy()
            trial[chosen] = np.exp(logs)
            return trial

        def criterion(logs: Vector, base: float = 0.0) -> tuple[float, Vector]:
            value, gradient = (model.reml if self.criterion == "reml" else model.gcv)(at(logs))
            return value - base, gradient[chosen]

        low, high = limits[chosen].T
        start = np.clip(np.log(lams[chosen]), low, high)
        if self.rounds <= 2:
            start = np.clip(start, low + _START_MARGINS[0], high - _START_MARGINS[1])
            shifted = (np.clip(start + shift, low, high) for shift in _START_SHIFTS)
            start = min(shifted, key=lambda logs: criterion(logs)[0])
            # GCV has local minima, so each parameter in turn is also tried on a grid.
            for j in range(len(start) if self.criterion == "gcv" else 0):
                grid = np.linspace(low[j] + _GRID_MARGINS[0], high[j] - _GRID_MARGINS[1], 12)
                tried = (np.where(np.arange(len(start)) == j, value, start) for value in grid)
                start = min(start, *tried, key=lambda logs: criterion(logs)[0])
        # ``ftol`` is relative, so the criterion is measured from its value at the start.
        base = criterion(start)[0]
        found = optimize.minimize(
            criterion, start, (base,), "L-BFGS-B", jac=True, bounds=limits[chosen], options=_LBFGS
        )
        return at(found.x)


def _meet_dofs(model: _Model, lams: Vector, limits: Matrix) -> Vector:
    """``lams`` with those of each curve that has a ``dof`` scaled until it has that many."""
    smoothers = model.problem.smoothers
    curves = {(s.span.start, s.span.stop, s.dof) for s in smoothers if s.dof is not None}
    for start, stop, dof in curves:
        lams = _meet_dof(model, lams, limits, slice(start, stop), dof)
    return lams


def _meet_dof(model: _Model, lams: Vector, limits: Matrix, span: slice, dof: float) -> Vector:
    """Shift one curve's ``log(lams)`` together, from the middle of their limits, to ``dof``."""
    own = np.array([smoother.span == span for smoother in model.problem.smoothers])
    middle = np.exp(limits.mean(axis=1))
    reach = float(np.ptp(limits[own], axis=1).max()) / 2

    def at(shift: float) -> Vector:
        return np.where(own, middle * np.exp(shift), lams)

    def excess(shift: float) -> float:
        return float(model.freedom(at(shift))[span].sum() - dof)

    if excess(reach) >= 0:
        return at(reach)
    if excess(-reach) <= 0:
        return at(-reach)
    return at(optimize.brentq(excess, -reach, reach, xtol=_DOF_TOLERANCE))


def _calibration(chunk: Chunk, family: Family, coef: Vector) -> tuple[float, float]:
    """``Σ w l′²`` and ``Σ w l″``. Their ratio serves as the dispersion of a loss ``l``."""
    response, eta = chunk.response, chunk.eta(coef)
    gradient, curvature = family.derivatives(response.y, eta, eta)
    return float(response.weights @ gradient**2), float(response.weights @ curvature)
