"""Many neighbourhoods in step with one another (Boj et al. 2016, section 4).

A local step is microseconds of linear algebra, so only a whole batch can pay for a call from
Python. Arrays have a line for each of ``b`` neighbourhoods, and a column for each of ``m`` members.
"""

import numpy as np

from distglm._core.typing import Indices, Matrix
from distglm.families import Family
from distglm.families._base import Response
from distglm.geometry._local import Batch, LocalAxes, LocalRank
from distglm.solvers._descent import Ending, solve_symmetric
from distglm.solvers._fits import InMemory, Point
from distglm.solvers._iteration import iterate
from distglm.solvers._start import Moments
from distglm.solvers._stopping import Stopping

#: Where the steps would leave the mean of a neighbourhood that holds only one class.
_NEAR_EDGE = 1e-11
#: A rank that has turned back this often is cycling, and the larger one is kept.
_MOST_TURNS = 3

#: What one local fit reports. The variance is that of ``eta``, for a dispersion of one.
OUTCOME = np.dtype(
    [
        *((name, np.float64) for name in ("eta", "leverage", "variance", "share", "bandwidth")),
        *((name, np.intp) for name in ("rank", "n_iter")),
        *((name, np.bool_) for name in ("converged", "separated", "tied", "sparse", "held")),
        ("on_edge", np.bool_),
    ]
)


class _Neighbourhoods(InMemory):
    """The lines ``which`` of a batch."""

    axes: LocalAxes | None = None

    def __init__(self, batch: Batch, rule: LocalRank, family: Family, local: Response) -> None:
        moments = Moments.of(local, family)
        super().__init__(family, local, moments)
        self.which = np.arange(len(local.y))
        self._batch, self._rule, self._steady = batch, rule, family.has_constant_weights
        #: Which way the rank last moved, how often that has turned, and the least rank allowed.
        self._trend, self._turns, self._least = np.zeros((3, len(local.y)), dtype=np.intp)
        # Beside an offset this intercept is only near the best, which is enough for a ceiling.
        self.start_from(moments.intercept(family)[0])

    def scores(self) -> Matrix:
        return super().scores() if self.axes is None else self.axes.scores

    def step(self, current: Point, n_iter: int, exact: bool) -> Matrix:
        z = self.working_response(current)
        if self.axes is None or not self._steady:
            axes = self._batch.axes(self.which, self.shares, self._rule, self._least)
            self._note_ranks(axes.ranks)
            self.axes, self.has_fixed_span = axes, axes.complete | self._steady
        mean = np.vecdot(self.shares, z)[:, None]
        coef = np.hstack([mean, ((self.shares * (z - mean))[:, None] @ self.axes.scores)[:, 0]])
        if n_iter == 1:
            self._take_short_cuts(coef)
        return coef

    def adapted(self, point: Point) -> Point:
        # A family's shape is shared by all the neighbourhoods, and estimated outside their fits.
        return point

    def _note_ranks(self, ranks: Indices) -> None:
        last = ranks if self.axes is None else self.axes.ranks
        moved = np.sign(ranks - last)
        self._turns = self._turns + (moved * self._trend < 0)
        self._trend = np.where(moved == 0, self._trend, moved)
        self._least = np.where(self._turns >= _MOST_TURNS, np.maximum(ranks, last), 0)

    def _take_short_cuts(self, coef: Matrix) -> None:
        """Least squares needs one step, and one class alone would take twenty to a known limit."""
        family, y = self.family, self.response.y
        self.is_final[:] = self._steady and family.link.name == "identity"
        if family.includes_ends:
            pure = np.isin(y[:, 0], family.mean_range) & (np.ptp(y, axis=1) == 0)
            pure &= np.isinf(family.link(y[:, 0]))
            limit = family.link(np.abs(y[pure, 0] - _NEAR_EDGE))
            coef[pure] = 0.0
            coef[pure, 0] = limit - self.response.offset[pure, 0]
            self.is_final |= pure


def _smoother(fits: _Neighbourhoods, ending: Ending, target: Matrix) -> Matrix:
    """``w X (Xᵀ W X)⁻¹ target``: how the target's ``eta`` depends on the working responses."""
    if not ending.by_newton:
        return np.asarray(fits.shares * (1 + (fits.scores() @ target[:, 1:, None])[:, :, 0]))
    fits.working_response(ending.point)
    design, gram = fits.cross_products(fits.shares)
    return np.asarray(fits.shares * (design @ solve_symmetric(gram, target)[:, :, None])[:, :, 0])


@np.errstate(all="ignore")
def local_iwls(
    batch: Batch, rule: LocalRank, family: Family, local: Response, start: Matrix, stop: Stopping
) -> tuple[np.ndarray, Matrix, Matrix]:
    """Fit each line of ``local``, whose weights include the kernel's.

    Returns an `OUTCOME` for each, the weights by which its target's ``eta`` depends on the
    members' working responses, and the members' last ``eta``.
    """
    everyone = _Neighbourhoods(batch, rule, family, local)
    outcome, smoother, eta = np.zeros(len(start), OUTCOME), np.empty_like(start), start.copy()
    for ending in iterate(everyone, everyone.at(start), stop):
        fits = ending.fits
        assert isinstance(fits, _Neighbourhoods)
        assert fits.axes is not None
        target, separated = (
            np.hstack([np.ones((len(fits.which), 1)), fits.axes.target]),
            ending.n_separated > 0,
        )
        smoother[fits.which] = _smoother(fits, ending, target)
        eta[fits.which] = ending.point.position
        found = {
            "eta": np.vecdot(ending.coef, target),
            "share": fits.axes.shares,
            "rank": fits.axes.ranks,
            "tied": fits.axes.tied,
            "n_iter": ending.n_iter,
            "converged": ending.converged | separated,
            "separated": separated,
            "held": ending.by_newton & ~fits.has_fixed_span & ~separated,
            "on_edge": ending.by_newton and fits.on_edge(ending.point),
        }
        for name, values in found.items():
            outcome[name][fits.which] = values
    return outcome, smoother, eta
