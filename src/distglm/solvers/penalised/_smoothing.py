"""Updating the smoothing parameters between Newton steps, by REML, GCV or degrees of freedom.

The updates lead to a local minimum of the criterion. `_modes` looks for better ones.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize

from distglm._core.typing import Matrix, Vector
from distglm._linalg.symmetric import Symmetric
from distglm.families import Family, Gaussian
from distglm.solvers._criteria import quasi_count
from distglm.solvers._rows import Chunk, at_means
from distglm.solvers.penalised._criterion import LEAST_DEVIANCE, LOG_STEP, Criterion
from distglm.solvers.penalised._descent import Trust, descend
from distglm.solvers.penalised._overdispersion import may_be_overdispersed, widen
from distglm.solvers.penalised._pooling import Pooling
from distglm.solvers.penalised._problem import TINY, Expansion, Problem, State
from distglm.solvers.penalised._sharing import Sharing

#: The effect of the coefficients on the Hessian falls as 1/n, and past this is not computed.
#: Random effects are the exception: each level may have few rows, however many there are in all.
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
#: A random effect's variance, and so the standard errors, go on changing. Its lower bound is where
#: the sum of its levels would be lost beside the intercept, in rounding.
_LEAST_RANDOM_LAM = 1e-11
#: The criterion is flat near those bounds, so a start keeps this far inside them, in ``log(lam)``.
_START_MARGINS = (12, -14)
#: The error in ``log(lam)`` when meeting a ``dof``; its effect is far below `_SETTLED`.
_DOF_TOLERANCE = 1e-8
#: The least residual degrees of freedom of REML, which keeps it finite for an exact fit.
_LEAST_REML_FREEDOM = 0.5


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
    lams = np.array([_FIRST_LAM * np.median(r) if s.lam is None else s.lam for s, r in pairs])
    if problem.pooled.any():
        lams[problem.pooled] = Pooling.of(problem, hessian).start
    return Sharing(problem.smoothers).agreed(lams)


def log_limits(problem: Problem, hessian: Symmetric) -> Matrix:
    """The least and the greatest ``log(lam)`` of each smoother, (s, 2)."""
    ends = np.array([(ratios.min(), ratios.max()) for ratios in _ratios(problem, hessian)])
    least = [_LEAST_RANDOM_LAM if s.is_random else _LAM_RANGE[0] for s in problem.smoothers]
    return np.column_stack([np.log(ends[:, 0] * least), np.log(ends[:, 1] * _LAM_RANGE[1])])


class Tuner:
    """Updates the smoothing parameters of one fit. ``dispersion`` is None if it is unknown.

    With ``keep_start`` the first update goes on from the state's parameters, however extreme.
    """

    def __init__(self, name: str, dispersion: float | None, keep_start: bool = False) -> None:
        self.name, self.dispersion, self._keep_start = name, dispersion, keep_start
        self.rounds = 0
        self.settled = False
        #: The last round's criterion, if some parameter is chosen by it.
        self.criterion: Criterion | None = None
        #: The largest change in a coefficient's degrees of freedom in the last round.
        self._change = np.inf
        self._has_drift = False
        self._trust: Trust | None = None

    def update(self, problem: Problem, state: State, here: Expansion) -> State:
        """The state with better smoothing parameters."""
        self.rounds += 1
        if not problem.is_tuned or self.rounds > _MAX_ROUNDS:
            self.settled = True
            return replace(state, tuned=not problem.is_tuned or self._change < _NEARLY_SETTLED)
        criterion = Criterion(self.name, problem, state, here)
        limits, sharing = log_limits(problem, here.hessian), Sharing(problem.smoothers)
        before = criterion.freedom(state.lams)
        complete = self._prepare(criterion, state, before) if sharing.size else True
        lams = _meet_dofs(criterion, state.lams, limits)
        if sharing.size:
            lams = self._descended(criterion, sharing, lams, sharing.limits(limits))
            lams = _meet_dofs(criterion, lams, limits)
        if self.rounds > _MAX_ROUNDS // 3:
            # Damp late updates: a kink that comes and goes with the smoothing makes them oscillate.
            share = _MAX_ROUNDS / 3 / self.rounds / 2
            lams = state.lams ** (1 - share) * lams**share
        self._change = float(np.abs(criterion.freedom(lams) - before).max())
        knows_kinks = state.split is not None or not problem.splitting.size
        self.settled = complete and knows_kinks and self._change < _SETTLED
        if not self.settled:
            return replace(state, lams=lams)
        is_chosen = sharing.spread(np.ones(sharing.size)) > 0
        is_capped = [s.is_random for s in problem.smoothers] & np.isclose(
            lams, np.exp(limits[:, 0]), atol=0
        )
        return replace(state, tuned=not (is_chosen & is_capped).any())

    def _descended(
        self, criterion: Criterion, sharing: Sharing, lams: Vector, limits: Matrix
    ) -> Vector:
        """``lams`` moved towards the nearest minimum, with their logs within ``limits`` (g, 2)."""
        logs = np.clip(sharing.logs(lams), *limits.T)
        if self.rounds == 1 and not self._keep_start:
            logs = np.clip(logs, *(limits + _START_MARGINS).T)
        if not self._has_drift:
            return sharing.lams(descend(criterion, sharing, lams, logs, limits), lams)
        self._trust = self._trust or Trust.first(len(logs))
        found = descend(criterion, sharing, lams, logs, self._trust.around(logs, limits))
        self._trust = self._trust.after(found - logs)
        return sharing.lams(found, lams)

    def _prepare(self, criterion: Criterion, state: State, freedom: Vector) -> bool:
        """Fill in the dispersion, count and drift; False if the drift is still to come."""
        problem, family = criterion.problem, state.family
        criterion.dispersion = self.dispersion
        if not family.is_exponential:
            squares, curvature = problem.rows.sum(_calibration, family, state.coef)
            # Residuals are smaller than errors, as in least squares.
            squares *= problem.n / max(problem.n - freedom.sum(), _LEAST_REML_FREEDOM)
            criterion.dispersion = squares / curvature or LEAST_DEVIANCE * problem.scale
        if criterion.dispersion is None and self.name == "reml":
            criterion.count = self._count(criterion, state, freedom)
        elif criterion.dispersion is None:
            criterion.count = _sparse_count(criterion, state)
        if problem.pooled.any() and may_be_overdispersed(problem, family, self.dispersion):
            widen(criterion, state, float(freedom.sum()))
        self.criterion = criterion
        is_small = problem.n <= _CORRECTED_ROWS or problem.smooths_levels.any()
        # Default terms go without the drift. Near separation it keeps asking for less smoothing.
        is_wanted = is_small and not problem.pooled.any()
        if not (family.is_exponential and family != Gaussian() and is_wanted):
            return True
        self._has_drift |= self._keep_start or self._change < _CORRECTED_CHANGE
        if self._has_drift:
            criterion.drift = _drift(criterion, state)
        return self._has_drift

    def _count(self, criterion: Criterion, state: State, freedom: Vector) -> float:
        """`Criterion.count`, at the dispersion that the last round's count gives."""
        problem, total = criterion.problem, state.lams @ criterion.problem.shapes
        unpenalised = freedom.sum() - (1 - total * criterion.variances(state.lams))[total > 0].sum()
        family, count = state.family, problem.n - unpenalised
        fit = criterion.penalised_deviance(state.lams, 0 * state.coef)
        if family.is_quasi:
            count = _sparse_count(criterion, state) - unpenalised
        elif family.includes_ends:
            # Among zeros the count moves so fast with the dispersion that rounds would oscillate.
            over_rows = at_means(problem.rows, family, state.coef)
            count = family.deviance_count(over_rows, fit, problem.n, unpenalised)
        elif family != Gaussian():
            dispersion = fit / (self.criterion or criterion).count + TINY
            count = problem.rows.sum(_saturated_count, family, dispersion) - unpenalised
        return float(max(count, _LEAST_REML_FREEDOM))


def _sparse_count(criterion: Criterion, state: State) -> float:
    """The deviance over the dispersion: the number of rows, unless many responses can be zero."""
    problem, family = criterion.problem, state.family
    arguments = at_means(problem.rows, family, state.coef), criterion.here.deviance, problem.n
    if family.is_quasi:
        return quasi_count(family, *arguments, pooled=bool(problem.random.any()))
    return family.deviance_count(*arguments)


def _drift(criterion: Criterion, state: State) -> Vector:
    """`Criterion.drift`: ``Xᵀ (w l‴ h)``, where ``l‴`` is the slope in ``η`` of a row's curvature.

    For REML ``h = diag(X V Xᵀ)``. For GCV it is ``diag(X V T V Xᵀ)``, which is the rate at which
    the first falls as all the smoothing parameters grow together.
    """
    problem = criterion.problem

    def at(lams: Vector) -> Vector:
        factor = criterion.factor(lams)
        covariance = factor.dense_columns(), factor.level_covariance(problem.has_only_ties)
        return problem.drift(state.family, state.coef, *covariance)

    if criterion.name == "reml":
        return at(state.lams)
    ratio = np.exp(LOG_STEP)
    return (at(state.lams / ratio) - at(state.lams * ratio)) / (2 * LOG_STEP)


def _meet_dofs(criterion: Criterion, lams: Vector, limits: Matrix) -> Vector:
    """``lams`` with those of each curve that has a ``dof`` scaled until it has that many."""
    smoothers = criterion.problem.smoothers
    curves = {(s.span.start, s.span.stop, s.dof) for s in smoothers if s.dof is not None}
    for start, stop, dof in curves:
        lams = _meet_dof(criterion, lams, limits, slice(start, stop), dof)
    return lams


def _meet_dof(
    criterion: Criterion, lams: Vector, limits: Matrix, span: slice, dof: float
) -> Vector:
    """Shift one curve's ``log(lams)`` together, from the middle of their limits, to ``dof``."""
    own = np.array([s.span == span and s.dof == dof for s in criterion.problem.smoothers])
    middle = np.exp(limits.mean(axis=1))
    reach = float(np.ptp(limits[own], axis=1).max()) / 2

    def at(shift: float) -> Vector:
        return np.where(own, middle * np.exp(shift), lams)

    def excess(shift: float) -> float:
        return float(criterion.freedom(at(shift))[span].sum() - dof)

    if excess(reach) >= 0:
        return at(reach)
    if excess(-reach) <= 0:
        return at(-reach)
    return at(optimize.brentq(excess, -reach, reach, xtol=_DOF_TOLERANCE))


def _saturated_count(chunk: Chunk, family: Family, dispersion: float) -> float:
    return family.saturated_count(chunk.response, dispersion)


def _calibration(chunk: Chunk, family: Family, coef: Vector) -> tuple[float, float]:
    """``Σ (w l′)²`` and ``Σ w l″``. Their ratio serves as the dispersion of a loss ``l``.

    It makes the gradient's variance equal the Hessian, as it does for a likelihood.
    """
    response, eta = chunk.response, chunk.eta(coef)
    gradient, curvature = family.derivatives(response.y, eta, eta)
    return float(((response.weights * gradient) ** 2).sum()), float(response.weights @ curvature)
