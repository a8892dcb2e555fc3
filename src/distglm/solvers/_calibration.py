"""From held-out least-squares predictions of class indicators to the classes' probabilities.

Regression on indicators gives numbers that sum to one, but are not probabilities: they leave
[0, 1], and a class that lies between two others may never be the largest. Discriminant analysis
on the same predictors mends both. Its log odds can be written in terms of the regression (Hastie,
Tibshirani and Buja 1994, on optimal scoring). With ``d`` the fitted indicators less their means,

    eta_c = a_c + Σ_l s_l (d · θ_l) θ_lc,

where ``θ_l`` gives each class a score on the ``l``-th discriminant axis. The textbook's slopes
``s_l = 1 / (1 - R²_l)`` come from the training rows, which PLS can fit all but exactly, even on
noise. Here the slopes and the intercepts are instead fitted, by multinomial likelihood, to ``d``
from fits that never saw the row.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from distglm._core.typing import Indices, Matrix, Vector

#: An axis whose R² is below this share of the largest is rounding.
_NO_AXIS = 1e-12
#: The largest gradient, for each held-out row, at which the search has converged.
_GRADIENT_TOL = 1e-6
#: Keeps the search's trial steps from overflowing. The penalty stops far short of it.
_MOST_LOG_SLOPE = 30.0


@dataclass(frozen=True)
class Calibration:
    """The classes' linear predictors are ``intercepts + departures @ matrix``."""

    intercepts: Vector
    matrix: Matrix
    n_iter: int
    converged: bool

    def __call__(self, departures: Matrix) -> Matrix:
        return self.intercepts + departures @ self.matrix


def class_scores(priors: Vector, slopes: Matrix) -> Matrix:
    """``θ`` (K, r), of unit variance under the classes' ``priors``.

    ``slopes`` (k, K) are the indicators' on orthonormal scores, so the singular values of
    ``slopes / sqrt(priors)`` are the canonical correlations.
    """
    if not len(slopes):
        return np.empty((len(priors), 0))
    _, correlations, vectors = np.linalg.svd(slopes / np.sqrt(priors), full_matrices=False)
    kept = correlations**2 > _NO_AXIS * correlations[0] ** 2
    return np.asarray((vectors[kept] / np.sqrt(priors)).T)


def calibrate(departures: Matrix, codes: Indices, weights: Vector, theta: Matrix) -> Calibration:
    """Minimise ``-Σ w log p + Σ_l log(1 + s_l)`` over the intercepts and the slopes ``s ≥ 0``.

    ``departures`` (m, K) are held out, and ``weights`` sum to the number of distinct rows.

    A negative slope is ruled out because, where there is no signal, leaving a row out pushes its
    prediction away from its class: that could be learnt, but is of no use for a new row. The
    penalty is a prior that is flat in ``log s`` for large slopes. It keeps them finite when every
    held-out row is right, and leaves a doubt that shrinks with the number of rows.
    """
    n_classes, n_axes = theta.shape
    along, own = departures @ theta, (np.arange(len(codes)), codes)
    total = weights.sum()

    def objective(point: Vector) -> tuple[float, Vector]:
        # In log(1 + s) the penalty is linear, and slopes of all sizes are found alike.
        intercepts, logs = point[:n_classes], point[n_classes:]
        log_p = special.log_softmax(intercepts + along * np.expm1(logs) @ theta.T, axis=1)
        errors = np.exp(log_p)
        errors[own] -= 1.0
        by_slope = weights @ (errors @ theta * along) * np.exp(logs) + 1.0
        gradient = np.concatenate([weights @ errors, by_slope])
        return (logs.sum() - weights @ log_p[own]) / total, gradient / total

    # At slopes of one the probabilities are, near the priors, the regression's own predictions.
    priors = np.bincount(codes, weights, n_classes) / total
    start = np.concatenate([np.log(priors), np.full(n_axes, np.log(2.0))])
    bounds = [(None, None)] * n_classes + [(0.0, _MOST_LOG_SLOPE)] * n_axes
    options = {"gtol": _GRADIENT_TOL / 1000, "ftol": 0.0, "maxiter": 2000}
    found = optimize.minimize(objective, start, jac=True, bounds=bounds, options=options)
    intercepts, logs = found.x[:n_classes], found.x[n_classes:]
    is_held = np.concatenate([np.zeros(n_classes, bool), (logs == 0) & (found.jac[n_classes:] > 0)])
    converged = bool(np.abs(found.jac[~is_held]).max() <= _GRADIENT_TOL)
    matrix = theta * np.expm1(logs) @ theta.T
    return Calibration(intercepts, matrix, int(found.nit), converged)
