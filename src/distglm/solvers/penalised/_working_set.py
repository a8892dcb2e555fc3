"""A lasso, elastic net or group lasso on many columns, of which few are used at a time.

Each step takes the gradient in every column, and the Hessian only in a *working set*: the groups
that are unpenalised or not zero, and those that most break the conditions for a minimum. The fit
ends when no column breaks them. No matrix of all the columns is formed unless that is cheaper.
"""

from dataclasses import dataclass, replace

import numpy as np

from distglm._core.memory import require_memory
from distglm._core.messages import progress
from distglm._core.typing import Indices, Mask, Matrix, Vector
from distglm.families import Family, Gaussian
from distglm.solvers._rows import Chunk, Rows
from distglm.solvers.penalised._coordinates import Groups, minimise_by_coordinates
from distglm.solvers.penalised._newton import Limits
from distglm.solvers.penalised._problem import Problem, State, record

#: The stage that `State.history` shows for these steps.
STAGE = "coordinates"
#: A working set takes in as many new groups as it has active ones, and at least this many or
#: this share of the rows. Fewer would cost more steps, and many more would mostly stay at zero.
_LEAST_NEW, _NEW_PER_ROW = 20, 0.2
#: The imbalance measures what each coordinate could gain alone. Correlated ones can gain more
#: together, so alone they must gain less than this share of the tolerance.
_ALONE = 1e-6
#: A step's model is solved to this share of the imbalance at its start; the next step's differs.
_FORCING = 1e-6
#: Armijo's rule: a step must deliver this share of its predicted gain.
_SUFFICIENT = 0.1
#: Objectives that differ by less than this share of the scale may differ by rounding alone.
_ROUNDING = 1e-13
#: A step is halved until it is below rounding.
_LENGTHS = np.exp2(-np.arange(50.0))
#: Up to this share of the columns, copying them out is quicker than a product with all.
_FEW = 0.1
#: A step holds about this many matrices of its working set.
_COPIES = 6


@dataclass(frozen=True)
class Shrinkage:
    """The penalties, ``Σ ridge * coef² / 2`` plus the ``groups``' norms."""

    ridge: Vector
    groups: Groups

    def value(self, coef: Vector) -> float:
        return float(self.ridge @ coef**2) / 2 + self.groups.value(coef)


@dataclass(frozen=True)
class _Point:
    coef: Vector
    objective: float
    #: The gradient of half the deviance and the ridges.
    slope: Vector


class WorkingSets:
    """Minimises a problem's loss plus any `Shrinkage`. The problem's own penalties are not read.

    ``information`` (p,) is about the Hessian's diagonal. It makes the columns' units irrelevant.
    """

    def __init__(self, problem: Problem, information: Vector) -> None:
        self._problem, self._information = problem, information
        #: The Hessian of least squares in all columns, and the cells computed before it was.
        self._whole: Matrix | None = None
        self._n_cells = 0
        #: The last family and coefficients, with their `_gradient`. The next scale starts there.
        self._last: tuple[Family, Vector, tuple[float, Vector | None]] | None = None

    @np.errstate(over="ignore", invalid="ignore")
    def minimise(self, shrinkage: Shrinkage, state: State, limits: Limits) -> State:
        """Proximal Newton steps from ``state``, whose family and smoothing stay as they are.

        The *imbalance* is ``Σ vⱼ² / Hⱼⱼ``, for the objective's least subgradient ``v``. It is zero
        exactly where the Karush–Kuhn–Tucker conditions hold.
        """
        problem, family, groups = self._problem, state.family, shrinkage.groups
        state = replace(state, split=None, expansion=None, previous=None, converged=False)
        if (here := self._at(family, shrinkage, state.coef)) is None:
            return state
        curvature = self._information + shrinkage.ridge
        curvature[curvature == 0] = np.inf
        history, previous, converged = list(state.history), None, False
        imbalances = groups.sums(groups.imbalance(here.coef, here.slope) ** 2 / curvature)
        for _ in progress(range(limits.max_iter), "Working sets", total=float("inf")):
            tolerance = limits.tol * problem.magnitude(here.objective)
            chosen = _chosen(groups, here.coef, imbalances, problem.n)
            enough = max(_FORCING * imbalances.sum(), _ALONE * tolerance / 100)
            try:
                target = self._step(family, shrinkage, here, chosen, enough)
            except np.linalg.LinAlgError:
                # On the edge of its range a mean has infinite weight.
                break
            gain = groups.value(here.coef) - groups.value(target)
            gain -= float(here.slope @ (target - here.coef))
            there = self._line_search(family, shrinkage, here, target, gain, gain < tolerance)
            if there is None:
                break
            previous, here = here.coef, there
            imbalances = groups.sums(groups.imbalance(here.coef, here.slope) ** 2 / curvature)
            left = float(imbalances.sum())
            history.append(record(STAGE, here.objective, 0.0, np.sqrt(left / problem.scale)))
            # Rounding can keep the stricter test from being met. The step itself then shows what
            # the columns can gain together, provided that it had all that want to move.
            is_spent = gain < tolerance and not imbalances[~chosen].any()
            if converged := bool(left <= (1 if is_spent else _ALONE) * tolerance):
                break
        state = replace(state, coef=here.coef, previous=previous, history=tuple(history))
        return replace(state, converged=converged)

    def _at(self, family: Family, shrinkage: Shrinkage, coef: Vector) -> _Point | None:
        if self._last is None or self._last[0] is not family or self._last[1] is not coef:
            self._last = family, coef, self._problem.rows.sum(_gradient, family, coef)
        deviance, gradient = self._last[2]
        if gradient is None:
            return None
        slope = gradient * self._problem.free + shrinkage.ridge * coef
        return _Point(coef, max(deviance, 0.0) / 2 + shrinkage.value(coef), slope)

    def _step(
        self, family: Family, shrinkage: Shrinkage, here: _Point, chosen: Mask, enough: float
    ) -> Vector:
        """The minimiser of the quadratic model over the ``chosen`` groups."""
        groups = shrinkage.groups
        columns = np.flatnonzero(groups.spread(chosen) & self._problem.free)
        hessian = self._hessian(family, here.coef, columns)
        hessian.flat[:: len(columns) + 1] += shrinkage.ridge[columns]
        is_plain = groups.spread(groups.strengths)[columns] == 0
        order = np.argsort(~is_plain, kind="stable")
        if (order[1:] < order[:-1]).any():
            columns, hessian = columns[order], hessian[np.ix_(order, order)]
        labels = groups.spread(np.arange(len(chosen)))[columns]
        firsts = np.flatnonzero(np.diff(labels, prepend=-1))
        own = Groups(np.append(firsts, len(columns)), groups.strengths[labels[firsts]])
        target = here.coef.copy()
        slope, coef = here.slope[columns], here.coef[columns]
        target[columns] = minimise_by_coordinates(hessian, slope, coef, own, enough)
        return target

    def _hessian(self, family: Family, coef: Vector, columns: Indices) -> Matrix:
        """The Hessian of half the deviance in ``columns``, outside which ``coef`` is zero.

        That of least squares never changes. Once its parts have cost as much as the whole, the
        whole is kept, if it is no larger than the design.
        """
        problem = self._problem
        self._n_cells += len(columns) ** 2
        is_worth_keeping = problem.q <= problem.n and self._n_cells > problem.q**2
        if self._whole is None and is_worth_keeping and family == Gaussian():
            self._whole = _gram(problem.rows, family, coef, np.arange(problem.q))
        if self._whole is not None:
            return self._whole[np.ix_(columns, columns)]
        return _gram(problem.rows, family, coef, columns)

    def _line_search(
        self,
        family: Family,
        shrinkage: Shrinkage,
        here: _Point,
        target: Vector,
        gain: float,
        is_small: bool,
    ) -> _Point | None:
        """The first point from ``target`` back towards ``here`` that is a gain, if any is."""
        for length in _LENGTHS:
            coef = target if length == 1 else here.coef + length * (target - here.coef)
            if (there := self._at(family, shrinkage, coef)) is None:
                continue
            if there.objective < here.objective - _SUFFICIENT * length * max(gain, 0.0):
                return there
            # A full step near the minimum gains too little for the objective to show it.
            is_level = there.objective < here.objective + _ROUNDING * self._problem.scale
            if length == 1 and (is_small or is_level):
                return there
        return None


def _chosen(groups: Groups, coef: Vector, imbalances: Vector, n: int) -> Mask:
    """The working set."""
    chosen = (groups.norms(coef) > 0) | (groups.strengths == 0)
    wanting = np.flatnonzero((imbalances > 0) & ~chosen)
    n_new = max(_LEAST_NEW, int(_NEW_PER_ROW * n / groups.sizes.mean()), np.count_nonzero(chosen))
    chosen[wanting[np.argsort(-imbalances[wanting])[:n_new]]] = True
    return np.asarray(chosen)


def gradient_of(problem: Problem, state: State) -> Vector:
    """The gradient (p,) of half the deviance, at a fit."""
    return np.asarray(problem.rows.sum(_gradient, state.family, state.coef)[1] * problem.free)


def information_of(problem: Problem, state: State) -> Vector:
    """The diagonal (p,) of the Hessian of half the deviance."""
    return np.asarray(problem.rows.sum(_diagonal, state.family, state.coef) * problem.free)


def _eta(chunk: Chunk, coef: Vector) -> Vector:
    """The linear predictor, from only the columns in use if they are few."""
    used = np.flatnonzero(coef)
    if len(used) > _FEW * len(coef):
        return chunk.eta(coef)
    return np.asarray(chunk.X.take(used) @ coef[used] + chunk.response.offset)


@np.errstate(all="ignore")
def _gradient(chunk: Chunk, family: Family, coef: Vector) -> tuple[float, Vector | None]:
    response, eta = chunk.response, _eta(chunk, coef)
    mu = family.mean_at(eta)
    if mu is None or not np.isfinite(deviance := family.deviance(response, mu)):
        return np.inf, None
    return deviance, chunk.X.sums(response.weights * family.derivatives(response.y, eta, mu)[0])


@np.errstate(all="ignore")
def _weights(chunk: Chunk, family: Family, coef: Vector) -> Vector:
    """Each row's weight in the Hessian."""
    response, eta = chunk.response, chunk.eta(coef)
    return response.weights * family.derivatives(response.y, eta, family.link.inverse(eta))[1]


def _diagonal(chunk: Chunk, family: Family, coef: Vector) -> Vector:
    X, weights = chunk.X, _weights(chunk, family, coef)
    dense = np.einsum("ij,ij,i->j", X.dense, X.dense, weights)
    return np.concatenate([dense, (X.raw @ X.transform).power(2).T @ weights])


def _gram(rows: Rows, family: Family, coef: Vector, columns: Indices) -> Matrix:
    def part(chunk: Chunk) -> Matrix:
        chunk = replace(chunk, X=chunk.X.take(columns))
        return chunk.X.gram(_weights(chunk, family, coef[columns])).dense

    what = f"A fit that uses {len(columns):,} coefficients"
    require_memory(_COPIES * len(columns) ** 2, what, "Strengthen the penalties.")
    return np.asarray(rows.sum(part))
