"""Choosing smoothing parameters by REML, GCV or degrees of freedom.

Between Newton steps the criterion is minimised on the loss's quadratic model, which needs no
rows. One more pass gives the first-order effect of the coefficients on the Hessian, so that the
fixed point is that of the Laplace approximation (Wood 2011), and not merely of the working model.

Other terms' kinks and constraints are held as they are. A smoothed term's own are set aside.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize

from distglm._core.typing import Matrix, Vector
from distglm._linalg.symmetric import Factorisation, Symmetric
from distglm.families import Family, Gaussian
from distglm.solvers._rows import Chunk
from distglm.solvers.penalised._problem import Expansion, Problem, State

#: The effect of the coefficients on the Hessian falls as 1/n, and past this is not computed.
_CORRECTED_ROWS = 50_000
_MAX_ROUNDS = 40
#: The change in any coefficient's degrees of freedom at which the smoothing counts as settled.
_SETTLED = 2e-4


def _ratios(problem: Problem, hessian: Symmetric) -> list[Vector]:
    """For each smoother, the values of ``lam`` that would halve each of its coefficients."""
    diagonal = hessian.diagonal
    ratios = [
        diagonal[used] / shape[used]
        for shape in problem.shapes
        for used in [(shape > 0) & (diagonal > 0)]
    ]
    return [values if len(values) else np.ones(1) for values in ratios]


def initial_lams(problem: Problem, hessian: Symmetric) -> Vector:
    """Those that are fixed, and moderate values for the others."""
    pairs = zip(problem.smoothers, _ratios(problem, hessian), strict=True)
    return np.array([0.3 * np.median(ratios) if s.lam is None else s.lam for s, ratios in pairs])


class _Model:
    """The criterion as a function of the smoothing parameters, with the rest of the fit held."""

    def __init__(self, problem: Problem, state: State, here: Expansion) -> None:
        self.problem, self.coef, self.here = problem, state.coef, here
        self.shapes = problem.shapes[:, : problem.q]
        self.gradient = here.gradient + problem.ridge_matrix @ state.coef
        self.level = here.deviance + 2 * problem.ridges.value(state.coef)
        self.matrix, downdate = here.hessian + problem.ridge_matrix, None
        if (splitting := problem.splitting).size and state.split is not None:
            face, downdate = splitting.face(state.split, here.hessian.diagonal, own=False)
            self.matrix += face
            self.gradient = self.gradient + splitting.adjoint @ (
                state.split.multipliers * ~splitting.of_smoothed
            )
        self.base, self.tied = Factorisation(self.matrix, downdate), problem.has_only_ties
        #: The slope of the criterion's log-determinant or trace in the coefficients.
        self.drift = np.zeros_like(state.coef)
        self.dispersion: float | None = None
        self.count = float(problem.n)

    def factor(self, lams: Vector) -> Factorisation:
        return self.base.shifted(lams @ self.shapes)

    def freedom(self, lams: Vector) -> Vector:
        return self.factor(lams).influence(self.here.hessian, self.tied)

    def _solve(self, lams: Vector) -> tuple[Factorisation, Matrix, Vector, Vector]:
        factor, pull = self.factor(lams), self.gradient + lams @ self.problem.shapes * self.coef
        move = -factor.solve(pull)
        return factor, factor.dense_columns(), move, (self.coef + move)[: self.problem.q]

    def reml(self, lams: Vector) -> tuple[float, Vector]:
        """Minus the log of the marginal likelihood, and its gradient in ``log(lams)``."""
        factor, columns, move, coef = self._solve(lams)
        total = lams @ self.shapes
        change = float(move @ (2 * self.gradient + self.matrix @ move) + total @ coef**2)
        fit = max(self.level + change, 1e-18 * self.problem.scale)
        dispersion = self.dispersion or fit / self.count
        value = fit / dispersion if self.dispersion else self.count * np.log(fit)
        value += factor.log_determinant - np.log(total[total > 0]).sum() + self.drift @ move
        prior = (total > 0) / np.where(total > 0, total, 1.0)
        slopes = coef**2 / dispersion + np.diagonal(columns) - prior - self.drift @ columns * coef
        return float(value / 2), lams * (self.shapes @ slopes) / 2

    def gcv(self, lams: Vector) -> tuple[float, Vector]:
        """``n/2`` times the log of GCV, or UBRE if the dispersion is known; and the gradient."""
        factor, columns, move, coef = self._solve(lams)
        here, n = self.here, self.problem.n
        slope = here.gradient + here.hessian @ move
        deviance = max(
            here.deviance + float(move @ (here.gradient + slope)), 1e-18 * self.problem.scale
        )
        trace = float(factor.influence(here.hessian, self.tied).sum() + self.drift @ move)
        of_deviance = -2 * (slope @ columns) * coef
        of_trace = -(columns * (here.hessian @ columns)).sum(axis=0) - self.drift @ columns * coef
        if self.dispersion:
            value, slopes = (
                deviance / self.dispersion + 2 * trace,
                of_deviance / self.dispersion + 2 * of_trace,
            )
        else:
            left = max(n - trace, 1e-6)
            value, slopes = (
                n * np.log(deviance / left**2),
                n * (of_deviance / deviance + 2 * of_trace / left),
            )
        return float(value / 2), lams * (self.shapes @ slopes) / 2


class Tuner:
    """Updates the smoothing parameters of one fit. ``dispersion`` is None if it is unknown."""

    def __init__(self, criterion: str, dispersion: float | None) -> None:
        self.criterion, self.dispersion = criterion, dispersion
        self.rounds, self.settled = 0, False
        self._change, self._count = np.inf, 0.0

    def update(self, problem: Problem, state: State, here: Expansion) -> State:
        """The state with better smoothing parameters."""
        self.rounds += 1
        if not problem.is_tuned or self.rounds > _MAX_ROUNDS:
            self.settled = True
            return replace(state, tuned=not problem.is_tuned or self._change < 0.05)
        model, lams = _Model(problem, state, here), state.lams
        ratios = _ratios(problem, here.hessian)
        limits = np.log([(values.min() * 1e-7, values.max() * 1e7) for values in ratios])
        before = model.freedom(lams)
        chosen = np.array([s.lam is None and s.dof is None for s in problem.smoothers])
        complete = self._prepare(model, state, before) if chosen.any() else True
        lams = _meet_dofs(model, lams, limits)
        if chosen.any():
            lams = self._optimise(model, lams, chosen, limits)
            lams = _meet_dofs(model, lams, limits)
        if self.rounds > _MAX_ROUNDS // 3:
            # A kink that comes and goes with the smoothing would keep it from settling.
            share = _MAX_ROUNDS / 3 / self.rounds / 2
            lams = state.lams ** (1 - share) * lams**share
        self._change = float(np.abs(model.freedom(lams) - before).max())
        self.settled = (
            complete
            and self._change < _SETTLED
            and (state.split is not None or not problem.splitting.size)
        )
        return state if self.settled else replace(state, lams=lams)

    def _prepare(self, model: _Model, state: State, freedom: Vector) -> bool:
        """Fill in what the criterion needs from the rows; False if that is still put off."""
        problem, family, total = model.problem, state.family, state.lams @ model.shapes
        model.dispersion = self.dispersion
        if not family.is_exponential:
            squares, curvature = problem.rows.sum(_calibration, family, state.coef)
            model.dispersion = squares / curvature or 1e-18 * problem.scale
        factor = model.factor(state.lams)
        columns = factor.dense_columns()
        unpenalised = freedom.sum() - (1 - total * np.diagonal(columns))[total > 0].sum()
        needed = family.is_exponential and family != Gaussian() and problem.n <= _CORRECTED_ROWS
        if needed and self._change < 0.1:
            dispersion = (model.level + total @ state.coef[: problem.q] ** 2) / (
                self._count or problem.n
            )
            spread = (
                (columns, factor.level_variances(model.tied))
                if self.criterion == "reml"
                else (columns * np.sqrt(total), None)
            )
            model.drift, model.count = problem.rows.sum(
                _drift, family, state.coef, *spread, dispersion + 1e-300
            )
        self._count = model.count = max(model.count - unpenalised, 0.5)
        return not needed or self._change < 0.1

    def _optimise(self, model: _Model, lams: Vector, chosen: np.ndarray, limits: Matrix) -> Vector:
        def criterion(logs: Vector, base: float = 0.0) -> tuple[float, Vector]:
            trial = lams.copy()
            trial[chosen] = np.exp(logs)
            value, gradient = model.reml(trial) if self.criterion == "reml" else model.gcv(trial)
            return value - base, gradient[chosen]

        low, high = limits[chosen].T
        start = np.clip(np.log(lams[chosen]), low, high)
        if self.rounds <= 2:
            # Off the plateaus, where the gradient says nothing; and GCV has local minima.
            start = np.clip(start, low + 12, high - 14)
            shifted = (np.clip(start + shift, low, high) for shift in (0, -6, -3, 3, 6))
            start = min(shifted, key=lambda logs: criterion(logs)[0])
            for j in range(len(start) if self.criterion == "gcv" else 0):
                values = (start[j], *np.linspace(low[j] + 14, high[j] - 13, 12))
                tried = (np.where(np.arange(len(start)) == j, value, start) for value in values)
                start = min(tried, key=lambda logs: criterion(logs)[0])
        found = optimize.minimize(
            criterion,
            start,
            (criterion(start)[0],),
            jac=True,
            method="L-BFGS-B",
            bounds=limits[chosen],
            options={"ftol": 1e-9, "gtol": 2e-5, "maxcor": 25},
        )
        result = lams.copy()
        result[chosen] = np.exp(found.x)
        return result


def _meet_dofs(model: _Model, lams: Vector, limits: Matrix) -> Vector:
    """Scale the parameters of each curve that has a ``dof`` until it has that many."""
    smoothers, lams = model.problem.smoothers, lams.copy()
    for start, stop, dof in {
        (s.span.start, s.span.stop, s.dof) for s in smoothers if s.dof is not None
    }:
        own = np.array([smoother.span == slice(start, stop) for smoother in smoothers])
        middle = np.exp(limits.mean(axis=1))

        def excess(
            shift: float,
            own: Any = own,
            span: slice = slice(start, stop),
            dof: float = dof,
            middle: Vector = middle,
        ) -> float:
            return float(
                model.freedom(np.where(own, middle * np.exp(shift), lams))[span].sum() - dof
            )

        reach = float(np.ptp(limits[own], axis=1).max()) / 2
        if excess(reach) >= 0 or excess(-reach) <= 0:
            shift = reach if excess(reach) >= 0 else -reach
        else:
            shift = optimize.brentq(excess, -reach, reach, xtol=1e-8)
        lams[own] = middle[own] * np.exp(shift)
    return lams


def _calibration(chunk: Chunk, family: Family, coef: Vector) -> tuple[float, float]:
    """A loss acts like a likelihood whose dispersion is the first sum over the second."""
    response, eta = chunk.response, chunk.eta(coef)
    gradient, curvature = family.derivatives(response.y, eta, eta)
    return float(response.weights @ gradient**2), float(response.weights @ curvature)


def _drift(
    chunk: Chunk,
    family: Family,
    coef: Vector,
    columns: Matrix,
    variances: Vector | None,
    dispersion: float,
) -> tuple[Vector, float]:
    response, eta = chunk.response, chunk.eta(coef)
    step = family.difference_step(eta, 1e-3)
    up, down = (
        family.derivatives(response.y, e, family.link.inverse(e))[1]
        for e in (eta + step, eta - step)
    )
    spread = (
        ((chunk.X @ columns) ** 2).sum(axis=1)
        if variances is None
        else chunk.X.quadratic(columns, variances)
    )
    slopes = np.nan_to_num(response.weights * (up - down) / (2 * step) * spread)
    return chunk.X.sums(slopes), family.saturated_count(response, dispersion)
