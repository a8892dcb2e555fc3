"""IWLS for many neighbourhoods in step with one another (Boj et al. 2016, section 4).

The steps are those of `distglm.solvers._iwls`. There a step is milliseconds of linear algebra;
here it is microseconds, so only a whole batch can pay for a call from Python.
"""

from dataclasses import dataclass

import numpy as np

from distglm._typing import Indices, Mask, Matrix, Vector
from distglm.families import Family
from distglm.families._base import Response
from distglm.geometry._local import Batch, LocalRank
from distglm.solvers._iwls import Stopping

_MAX_HALVINGS = 40
_NEAR_EDGE = 1e-11

#: What one local fit reports. The variance is that of ``eta``, for a dispersion of one.
OUTCOME = np.dtype(
    [
        *((name, np.float64) for name in ("eta", "leverage", "variance", "share", "bandwidth")),
        *((name, np.intp) for name in ("rank", "n_iter")),
        *((name, np.bool_) for name in ("converged", "separated", "tied", "sparse")),
    ]
)


@dataclass
class _State:
    """The neighbourhoods that are still iterating."""

    which: Indices
    y: Matrix
    weights: Matrix
    offset: Matrix
    eta: Matrix
    mu: Matrix
    deviance: Vector
    null: Vector
    target: Vector
    #: The last rank, which way it last moved, how often that has turned, and the rank held.
    rank: Indices
    trend: Indices
    turns: Indices
    least: Indices

    def __getitem__(self, keep: Mask) -> "_State":
        return _State(*(values[keep] for values in vars(self).values()))

    def note_ranks(self, ranks: Indices, first: bool) -> None:
        """Hold the larger rank where the rank cycles."""
        moved = np.sign(ranks - self.rank) * (not first)
        self.turns += moved * self.trend < 0
        self.trend = np.where(moved == 0, self.trend, moved)
        self.least = np.where(self.turns >= 3, np.maximum(ranks, self.rank), 0)
        self.rank = ranks


def _evaluate(family: Family, y: Matrix, weights: Matrix, eta: Matrix) -> tuple[Matrix, Vector]:
    """The means, and deviances that are infinite outside the domain."""
    mu = family.link.inverse(eta)
    deviance = np.einsum("ij,ij->i", weights, family.unit_deviance(y, mu))
    valid = family._admits(eta, mu) & np.isfinite(deviance)
    return mu, np.where(valid, np.maximum(deviance, 0.0), np.inf)


def _begin(family: Family, local: Response, eta: Matrix) -> _State:
    y, weights, b = local.y, local.weights, len(eta)
    shares = weights / weights.sum(axis=1, keepdims=True)
    mean = (shares * y).sum(axis=1, keepdims=True)
    null = np.nan_to_num((weights * family.unit_deviance(y, mean)).sum(axis=1), posinf=0.0)
    target = (shares * (eta - local.offset)).sum(axis=1)
    counters = np.zeros((4, b), dtype=np.intp)
    point = _evaluate(family, y, weights, eta)
    return _State(
        np.arange(b), y, weights, local.offset, eta, *point, np.abs(null), target, *counters
    )


@np.errstate(all="ignore")
def local_iwls(
    batch: Batch, rule: LocalRank, family: Family, local: Response, start: Matrix, stop: Stopping
) -> tuple[np.ndarray, Matrix, Matrix]:
    """Fit each line of ``local``, whose weights include the kernel's.

    Returns an `OUTCOME` for each, the weights by which its target's ``eta`` depends on the
    members' working responses, and the members' last ``eta``.
    """
    state, steady = _begin(family, local, start), family._has_constant_weights
    pure = np.zeros(len(start), dtype=bool)
    one_step = steady and family.link.name == "identity"
    outcome, smoother, last_eta = np.zeros(len(start), OUTCOME), np.zeros_like(start), start.copy()
    for n_iter in range(1, stop.max_iter + 1):
        working, residuals = family._working(
            Response(state.y, state.weights, state.offset), state.eta, state.mu
        )
        if n_iter == 1 or not steady:
            shares = working / working.sum(axis=1, keepdims=True)
            axes = batch.axes(state.which, shares, rule, state.least)
            state.note_ranks(axes.ranks, n_iter == 1)
        z = state.eta - state.offset + residuals
        mean = np.einsum("ij,ij->i", shares, z)
        coef = (shares * (z - mean[:, None]))[:, None, :] @ axes.scores
        eta = state.offset + mean[:, None] + (axes.scores @ coef.transpose(0, 2, 1))[:, :, 0]
        target = mean + np.einsum("ij,ij->i", coef[:, 0], axes.target)
        old_mu = state.mu
        if n_iter == 1 and family._closed:
            # One class alone would take twenty steps to reach a limit that is known.
            pure = np.isin(state.y[:, 0], family._bounds) & (np.ptp(state.y, axis=1) == 0)
            pure &= np.isinf(family.link(state.y[:, 0]))
            limit = family.link(np.abs(state.y[pure, :1] - _NEAR_EDGE))
            eta[pure] = state.offset[pure] + limit - state.offset[pure, :1]
            target[pure] = (eta - state.offset)[pure, 0]
        met = (
            _step(family, state, eta, target, stop, n_iter > 1)
            | one_step
            | (pure if n_iter == 1 else False)
        )
        done = met | (n_iter == stop.max_iter)
        if not done.any():
            continue
        ended, found = state.which[done], axes[done]
        smoother[ended] = shares[done] * (1 + (found.scores @ found.target[:, :, None])[:, :, 0])
        last_eta[ended] = state.eta[done]
        separated = _separated(family, state[done], old_mu[done], met[done])
        for name, values in {
            "eta": state.target[done],
            "share": found.shares,
            "rank": found.ranks,
            "tied": found.tied,
            "n_iter": n_iter,
            "converged": met[done] | separated,
            "separated": separated,
        }.items():
            outcome[name][ended] = values
        if done.all():
            break
        state = state[~done]
        if steady:
            axes, shares = axes[~done], shares[~done]
    return outcome, smoother, last_eta


def _step(
    family: Family, state: _State, eta: Matrix, target: Vector, stop: Stopping, guarded: bool
) -> Mask:
    """Move to ``eta``, or part of the way where it must be, and say which fits have converged."""
    mu, deviance = _evaluate(family, state.y, state.weights, eta)
    change, size = np.abs(mu - state.mu).sum(axis=1), np.abs(mu).sum(axis=1)
    guard = 0.1 * np.minimum(state.null, 1.0)
    met = np.abs(deviance - state.deviance) < stop.eps1 * (guard + deviance)
    met = (met | (change < stop.eps2 * np.maximum(size, 1e-150))) & np.isfinite(deviance)
    # No fit with an intercept should do worse than the mean.
    ceiling = 1.1 * np.maximum(state.deviance, state.null) if guarded else np.full(len(mu), 1e300)
    bad = np.flatnonzero(~(deviance <= ceiling) & ~met)
    for attempt in range(_MAX_HALVINGS):
        if not len(bad):
            break
        part = 0.5 * (attempt < _MAX_HALVINGS - 1)
        eta[bad] = state.eta[bad] + part * (eta[bad] - state.eta[bad])
        target[bad] = state.target[bad] + part * (target[bad] - state.target[bad])
        mu[bad], deviance[bad] = _evaluate(family, state.y[bad], state.weights[bad], eta[bad])
        bad = bad[~(deviance[bad] <= ceiling[bad])]
    state.eta, state.mu, state.deviance, state.target = eta, mu, deviance, target
    return np.asarray(met)


def _separated(family: Family, state: _State, old_mu: Matrix, met: Mask) -> Mask:
    """Whether some member's mean is running off to the edge of its range."""
    if not family._closed:
        return np.zeros(len(met), dtype=bool)
    edge = np.isin(state.y, family._bounds) & np.isinf(family.link(state.y))
    scale = np.minimum(state.y.max(axis=1, keepdims=True), 1.0)
    gap = np.abs(state.y - state.mu) / np.where(scale > 0, scale, 1.0)
    closing = np.abs(state.y - state.mu) < 0.7 * np.abs(state.y - old_mu)
    running = edge & np.where(met[:, None], closing & (gap < 1e-3), gap < 1e-10)
    return np.asarray(running.any(axis=1) | (edge & (gap < 1e-3)).all(axis=1))
