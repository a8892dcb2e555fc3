"""One step of a lasso or group lasso: minimising the loss's quadratic model by coordinates.

For a move ``δ`` from ``β``, and groups ``g`` of neighbouring coefficients, the model is

    bᵀ δ + δᵀ H δ / 2 + Σ strength_g ‖β_g + δ_g‖.

A lasso's groups have one coefficient each. Sweeps over the groups soon find which are zero, but
are slow to settle the others where columns are correlated or nearly as many as the rows. So they
alternate with Newton steps on the groups that are not zero.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from distglm._core.typing import Indices, Mask, Matrix, Vector

#: Curvature, as a share of the data's, that lets more coefficients than rows be factorised. It
#: acts on the move, so it leaves the solution where it is.
_DAMPING = 1e-11
#: Sweeps between two Newton steps: together they cost about as much as one.
_SWEEPS = 15
#: Against an endless loop. The caller tests what it gets, and goes on from there.
_MAX_ROUNDS = 50
#: Shares of a Newton step to try. A group's norm is far from quadratic near zero.
_LENGTHS = 0.25 ** np.arange(6)


@dataclass(frozen=True)
class Groups:
    """``Σ strengths * norms``, for groups that run from each of ``starts`` to the next."""

    #: (G + 1,), ending with the number of coefficients; and (G,), zero where nothing is penalised.
    starts: Indices
    strengths: Vector

    @cached_property
    def sizes(self) -> Indices:
        return self.starts[1:] - self.starts[:-1]

    @cached_property
    def are_single(self) -> bool:
        return bool(self.starts[-1] == len(self.strengths))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Each group's value for each of its coefficients."""
        return values if self.are_single else np.repeat(values, self.sizes)

    def sums(self, values: Vector) -> Vector:
        return values if self.are_single else np.add.reduceat(values, self.starts[:-1])

    def norms(self, values: Vector) -> Vector:
        return np.abs(values) if self.are_single else np.sqrt(self.sums(values**2))

    def value(self, coef: Vector) -> float:
        return float(self.strengths @ self.norms(coef))

    def only(self, chosen: Mask) -> "Groups":
        """The ``chosen`` groups, closed up."""
        return Groups(np.concatenate([[0], self.sizes[chosen].cumsum()]), self.strengths[chosen])

    def gradient(self, coef: Vector) -> Vector:
        """``strength * coef / norm``, and zero in a group that is zero."""
        norms = self.norms(coef)
        directions = coef / self.spread(np.where(norms > 0, norms, 1.0))
        return np.asarray(self.spread(self.strengths) * directions)

    def imbalance(self, coef: Vector, slope: Vector) -> Vector:
        """The least subgradient, given the smooth part's ``slope``. It is zero at the minimum.

        A group at zero absorbs any slope whose norm is within its strength.
        """
        pulls = self.norms(slope)
        absorbed = np.minimum(pulls, self.strengths) / np.where(pulls > 0, pulls, 1.0)
        absorbed[self.norms(coef) > 0] = 0.0
        return np.asarray(slope * self.spread(1 - absorbed) + self.gradient(coef))

    def blocks(self) -> list[tuple[Indices, Indices]]:
        """For each size above one: the groups (k,) that have it, and their positions (k, size)."""
        sizes = np.unique(self.sizes[self.sizes > 1])
        alike = [(np.flatnonzero(self.sizes == size), size) for size in sizes]
        return [(which, self.starts[which, None] + np.arange(size)) for which, size in alike]


def minimise_by_coordinates(
    hessian: Matrix, slope: Vector, coef: Vector, groups: Groups, enough: float
) -> Vector:
    """The model's minimiser, once a sweep changes ``Σ Hⱼⱼ δⱼ²`` by at most ``enough``.

    The unpenalised coefficients come first. They are eliminated exactly, which also rids the
    others of their correlation with the intercept. ``hessian`` is overwritten.
    """
    diagonal = np.diagonal(hessian)
    # A column of zeros has no slope, so any curvature leaves it to its penalty.
    np.fill_diagonal(hessian, np.where(diagonal > 0, diagonal * (1 + _DAMPING), _DAMPING))
    u = np.count_nonzero(groups.strengths == 0)
    lower = np.linalg.cholesky(hessian[:u, :u])
    whiten = lapack.dtrtri(lower, lower=True)[0] if u else lower
    coupling, pull = whiten @ hessian[:u, u:], whiten @ slope[:u]
    penalised = coef[u:].copy()
    if len(penalised):
        schur = np.subtract(hessian[u:, u:], np.dot(coupling.T, coupling), order="C")
        rest = groups.only(groups.strengths > 0)
        _descend(schur, slope[u:] - pull @ coupling, penalised, rest, enough)
    move = -(pull + coupling @ (penalised - coef[u:])) @ whiten
    return np.concatenate([coef[:u] + move, penalised])


def _descend(hessian: Matrix, slope: Vector, coef: Vector, groups: Groups, enough: float) -> None:
    """Alternate sweeps and Newton steps. Both update ``slope`` and ``coef`` in place."""
    from distglm.solvers.penalised._sweeps import sweep

    layout = groups.starts, groups.strengths, *_axes(hessian, groups)
    for _ in range(_MAX_ROUNDS):
        if sweep(hessian, slope, coef, *layout, _SWEEPS, enough) <= enough:
            return
        _newton_step(hessian, slope, coef, groups)


def _axes(hessian: Matrix, groups: Groups) -> tuple[Matrix, Vector]:
    """The eigenvectors, one to a row, and eigenvalues of each group's block of ``hessian``."""
    axes, curvatures = np.zeros((len(hessian), groups.sizes.max())), np.zeros(len(hessian))
    for _, at in groups.blocks():
        values, vectors = np.linalg.eigh(hessian[at[:, :, None], at[:, None, :]])
        axes[at, : at.shape[1]] = vectors.transpose(0, 2, 1)
        curvatures[at] = np.maximum(values, np.finfo(float).eps * values[:, -1:])
    return axes, curvatures


def _newton_step(hessian: Matrix, slope: Vector, coef: Vector, groups: Groups) -> None:
    """Move the groups that are not zero, on which the penalty is smooth, if that is a gain.

    The Hessian of ``‖β‖`` is ``(I - u uᵀ) / ‖β‖``, for the direction ``u`` of ``β``.
    """
    from distglm.solvers.penalised._sweeps import slide

    norms = groups.norms(coef)
    active = groups.only(norms > 0)
    columns = np.flatnonzero(groups.spread(norms > 0))
    if not len(columns):
        return
    start, rows = coef[columns], hessian[columns]
    system = rows.take(columns, axis=1)
    for which, at in active.blocks():
        norm = norms[norms > 0][which, None, None]
        across = np.eye(at.shape[1]) - start[at][:, :, None] * start[at][:, None, :] / norm**2
        system[at[:, :, None], at[:, None, :]] += (
            active.strengths[which, None, None] / norm * across
        )
    lower, failed = lapack.dpotrf(system.T, lower=True, overwrite_a=True)
    if failed:
        return
    end = start.copy()
    slide(lower.T, -slope[columns] - active.gradient(start), end, active.spread(active.sizes == 1))
    move = end - start
    change = move @ rows
    linear, quadratic = slope[columns] @ move, change[columns] @ move / 2
    for length in _LENGTHS:
        trial = start + length * move
        # The penalty's change, without the rounding error of a difference of two norms.
        growth = active.sums((trial - start) * (trial + start))
        rise = active.strengths @ (growth / (active.norms(trial) + norms[norms > 0]))
        if length * linear + length**2 * quadratic + rise <= 0:
            coef[columns] = trial
            slope += length * change
            return
