"""Refits under other weights: the bootstrap, and estimated variance weights."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from joblib import effective_n_jobs

from distglm._core.activity import reported
from distglm._core.arguments import integer, number
from distglm._core.messages import warn
from distglm._core.parallel import run_parallel
from distglm._core.typing import Data, Matrix, Vector
from distglm.exceptions import ConvergenceWarning, DistGLMWarning
from distglm.families._robust import Loss
from distglm.inference._linearised import Linearised, probability
from distglm.inference._prediction import means_at
from distglm.inference._record import FitRecord, Fitted, record_of
from distglm.inference._residuals import residuals
from distglm.solvers._rows import Chunk
from distglm.solvers.penalised._blurring import dispersion_of
from distglm.solvers.penalised._newton import Limits
from distglm.solvers.penalised._problem import State
from distglm.solvers.penalised._routes import CoordinateRoute
from distglm.solvers.penalised._solve import Plan, solve
from distglm.terms._cubic import Cubic

#: Percentiles of a few hundred refits need far fewer digits than one fit does.
_PLAN = Plan(False, "reml", None, Limits(tol=1e-8))
#: A floor under ``1 - leverage``, which is zero for a row that is fitted exactly.
_LEAST_ROOM = 1e-8
#: The last change in a log variance: far below the default ``tol`` of `reweight`.
_CURVE_TOL = 1e-9


class Bootstrap:
    """The refits of `bootstrap`, with percentile intervals.

    Attributes
    ----------
    coefficients : DataFrame of shape (n_resamples, p)
    """

    def __init__(self, model: Fitted, draws: Matrix) -> None:
        self._record = record_of(model)
        self._linear, self._draws = self._record.linear, draws
        self.coefficients = pd.DataFrame(self._linear.to_user(draws).T, columns=self._linear.names)

    def coef_table(self, level: float = 0.95) -> pd.DataFrame:
        """Intervals for the coefficients.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``lower``, ``upper``, and ``share_zero``, the share of
            refits in which the coefficient is exactly zero.
        """
        values = self.coefficients.to_numpy().T
        table = _percentiles("estimate", self._linear.estimate, values, level)
        return table.assign(share_zero=(values == 0).mean(axis=1)).set_axis(self._linear.names)

    @reported("Finding intervals")
    def predict_interval(
        self, X: Data, level: float = 0.95, *, offset: Data = None
    ) -> pd.DataFrame:
        """Intervals for what the model predicts: the mean, or the quantile.

        Returns
        -------
        DataFrame
            ``mean``, ``std_error``, ``lower`` and ``upper``.
        """
        located, rows, shift = self._record.new_rows(X, offset)
        coefs = np.column_stack([self._linear.state.coef, self._draws])
        tables = []
        start = 0
        for design in self._linear.design(located):
            stop = start + len(design.dense)
            means = means_at(self._record.family, design @ coefs + shift[start:stop, None])
            tables.append(_percentiles("mean", means[:, 0], means[:, 1:], level))
            start = stop
        return pd.concat(tables).set_axis(rows.labels)


def draws_of(bootstrap: Bootstrap, record: FitRecord) -> Matrix:
    """The solvers' coefficients (p, n_resamples), if ``bootstrap`` is of this fit."""
    if isinstance(bootstrap, Bootstrap) and np.array_equal(bootstrap._record.coef, record.coef):
        return bootstrap._draws
    raise ValueError("bootstrap must come from dg.inference.bootstrap of this fit.")


def _percentiles(name: str, estimate: Vector, values: Matrix, level: float) -> pd.DataFrame:
    tail = (1 - probability("level", level)) / 2
    lower, upper = np.quantile(values, [tail, 1 - tail], axis=1)
    error = values.std(axis=1, ddof=1)
    return pd.DataFrame({name: estimate, "std_error": error, "lower": lower, "upper": upper})


def _random_deviations(record: FitRecord) -> Vector:
    """The standard deviation of each coefficient that is a random effect, and zero for the rest."""
    problem, state = record.linear.problem, record.linear.state
    precisions = state.lams @ problem.shapes
    if not (is_random := problem.random & (precisions > 0)).any():
        return np.zeros(len(precisions))
    dispersion = record.dispersion
    if isinstance(state.family, Loss):
        dispersion = dispersion_of(problem, state.family, state.coef)
    return np.sqrt(np.divide(dispersion, precisions, out=0 * precisions, where=is_random))


def _offset_by(chunk: Chunk, coef: Vector) -> Chunk:
    return replace(chunk, response=replace(chunk.response, offset=chunk.eta(coef)))


def _refits(
    linear: Linearised, first: State, deviations: Vector, seeds: list[Any]
) -> list[tuple[Vector, bool]]:
    results = []
    for seed in seeds:
        rng, start, centres = np.random.default_rng(seed), first, 0 * deviations
        factors = rng.exponential(size=linear.problem.n)
        problem = linear.reweighted(factors / factors.mean())
        if deviations.any():
            centres = rng.normal(0, deviations)
            problem = replace(problem, rows=problem.rows.map(_offset_by, centres))
            start = replace(first, coef=first.coef - centres)
        if linear.active is None:
            state = solve(problem, start, _PLAN)
        else:
            state = CoordinateRoute(problem, start).solve(1.0, start, _PLAN)
        results.append((state.coef + centres, state.converged))
    return results


@reported("Bootstrapping")
def bootstrap(
    model: Fitted,
    n_resamples: int = 500,
    *,
    random_state: int | None = 0,
    n_jobs: int | None = None,
) -> Bootstrap:
    """Refit under random weights: intervals for a lasso, constraints or a quantile loss.

    In each refit, every row's weight is multiplied by an exponential draw. That acts like
    resampling rows, but never loses a rare level. Knots, axes, smoothing and the penalties' scale
    stay as they were fitted. The intervals show how much the estimates vary, and not how much a
    penalty biases them.

    Reweighting rows would miss the uncertainty that comes of having sampled the groups of a random
    effect. So each group's effect is shrunk towards a fresh draw from the effects' distribution,
    instead of towards zero.

    Parameters
    ----------
    model : fitted model
        Any but a local one.
    n_resamples : int, default=500
    random_state : int or None, default=0
        The result does not depend on ``n_jobs``.
    n_jobs : int, optional

    Returns
    -------
    Bootstrap
    """
    linear = record_of(model).linear
    seeds = np.random.SeedSequence(random_state).spawn(integer("n_resamples", n_resamples, 2))
    step = max(1, min(25, len(seeds) // effective_n_jobs(n_jobs)))
    # Done once, not in each worker: encoding the rows, and finding which constraints are active
    # and which coefficients the penalties hold at zero.
    problem, start = linear.problem, linear.state
    if linear.obstacle and linear.active is None:
        start = replace(start, split=solve(problem, start, _PLAN).split)
    deviations = _random_deviations(record_of(model))
    jobs = [(linear, start, deviations, seeds[j : j + step]) for j in range(0, len(seeds), step)]
    batches = run_parallel(_refits, jobs, n_jobs, "Batches", threads=False)
    coefs, converged = zip(*(result for batch in batches for result in batch), strict=True)
    if n_failed := converged.count(False):
        warn(f"{n_failed} of {len(seeds)} refits did not converge.", ConvergenceWarning)
    return Bootstrap(model, np.column_stack(coefs))


def _variance_curve(x: Vector, squares: Vector) -> Vector:
    """The mean of ``squares`` as the exponential of a natural spline of ``x`` with three knots.

    Fisher scoring for a gamma model with a log link. With an orthonormal basis ``Q`` the step in
    ``log μ`` is ``Q Qᵀ (squares / μ - 1)``, here damped to less than one in every row.
    """
    cubic = Cubic(np.unique(np.quantile(x, [0.05, 0.5, 0.95])))
    slots, values = cubic.entries(x)
    basis = np.linalg.qr(np.einsum("ij,ijk->ik", values, cubic.transform[slots]))[0]
    log = np.full(len(x), np.log(squares.mean()))
    for _ in range(200):
        move = basis @ (basis.T @ (squares * np.exp(-log) - 1))
        log += move / (1 + np.abs(move).max())
        if np.abs(move).max() < _CURVE_TOL:
            break
    return np.asarray(np.exp(log))


@reported("Reweighting")
def reweight(model: Fitted, *, X: Data = None, max_iter: int = 50, tol: float = 1e-4) -> Any:
    """Refit with weights estimated from how the residuals' size depends on the fitted values.

    Use it when the variance changes with the mean in a way that the family does not describe. The
    squared Pearson residuals, corrected for leverage, are smoothed against the linear predictor.
    The weights are divided by that curve, and this is repeated until they settle.

    Parameters
    ----------
    model : fitted model
    X : matrix, optional
        As for `cross_validate`.
    max_iter : int, default=50
    tol : float, default=1e-4
        Stop when no weight changes by more than this share.

    Returns
    -------
    fitted model
        A new one, with the weights in ``prior_weights_``. Its inference takes them as known.
    """
    record = record_of(model)
    if record.known_dispersion or not record.family.is_exponential:
        raise ValueError(
            f"Only a model that estimates its dispersion can be reweighted, not {record.family!r}."
        )
    tol = number("tol", tol)
    used, given = record.per_row.used, record.per_row.response.weights
    refitted, current = model, record
    called = " times ".join(filter(None, [record.names.weights, "those estimated by reweight"]))
    for _ in range(integer("max_iter", max_iter)):
        room = np.maximum(1 - current.leverage, _LEAST_ROOM)
        now = current.per_row.response.weights
        squares = (residuals(current, "pearson", None) ** 2 / room * given)[used] / now[used]
        if not squares.any():
            return refitted
        inverse = 1 / _variance_curve(current.per_row.eta[used], squares)
        weights = given.copy()
        weights[used] *= inverse / inverse.mean()
        change = np.abs(weights[used] / now[used] - 1).max()
        refitted = model.__distglm_refit__(weights, X, called)
        current = record_of(refitted)
        if change < tol:
            break
    else:
        message = f"The weights still changed by {change:.2g} after {max_iter} refits."
        warn(message, ConvergenceWarning)
    for note in set(current.warnings) - set(record.warnings):
        warn(note, DistGLMWarning)
    return refitted
