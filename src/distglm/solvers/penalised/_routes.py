"""The two ways to fit a problem at any scale of its penalties, and the choice between them."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from distglm._core.memory import require_memory
from distglm._core.typing import Indices, Mask, Vector
from distglm.families import Family
from distglm.penalties import GroupLasso, Lasso, Ridge
from distglm.solvers._edges import has_edge
from distglm.solvers._rows import Chunk, LocalRows, Rows
from distglm.solvers.penalised._coordinates import Groups
from distglm.solvers.penalised._problem import TINY, Expansion, Problem, State
from distglm.solvers.penalised._solve import Plan, Solution, describe, softened, solve
from distglm.solvers.penalised._splitting import Piece, Split
from distglm.solvers.penalised._subproblem import among_all, core_of, has_kink, subproblem
from distglm.solvers.penalised._working_set import (
    Shrinkage,
    WorkingSets,
    gradient_of,
    information_of,
)
from distglm.terms._layout import Layout

#: With fewer columns under a lasso, the general solvers finish before Numba has loaded.
_MANY_COLUMNS = 50
#: With more rows to a coefficient, passes over the rows are what costs, and Newton makes fewer.
_TALL = 10
#: A strength of this multiple of the whole gradient is taken to hold every kink.
_OVERWHELMING = 1e6
#: The general solvers hold about this many matrices of all the coefficients.
_COPIES = 12


def coordinate_columns(layout: Layout, family: Family, n: int) -> int:
    """How many columns `CoordinateRoute` may leave out; zero if it cannot or should not be used."""
    # Without an intercept, only all the columns together may give a start inside the domain.
    if not family.is_smooth or layout.large or (has_edge(family) and not layout.intercept):
        return 0
    count = 0
    for block in layout.blocks:
        kinked = [p for p in block.penalties if p.strength and type(p) is not Ridge]
        is_norm = all(type(p) is Lasso or p == GroupLasso(p.strength) for p in kinked)
        if block.constraints or len(kinked) > 1 or not is_norm:
            return 0
        count += len(block.names) if kinked and not block.smoothers else 0
    return count if count >= min(_MANY_COLUMNS, n) and n <= _TALL * layout.size else 0


class Route:
    """Newton's method and ADMM on all the coefficients, which takes any problem."""

    def __init__(self, problem: Problem, start: State) -> None:
        self.problem, self.start = problem, start

    def on(self, rows: Rows) -> Self:
        """The same route for other rows."""
        return type(self)(replace(self.problem, rows=rows), replace(self.start, expansion=None))

    def solve(self, scale: float, state: State, plan: Plan, tune: bool = True) -> State:
        """Minimise from ``state``, whose smoothing is kept unless it is to ``tune``."""
        problem = self.problem if tune else self.problem.at(state.lams)
        return solve(problem.scaled(scale), state, plan)

    def describe(self, scale: float, state: State, dispersion: float | None) -> Solution:
        """See `describe`. The matrices cover only the `active` coefficients, if there are such."""
        return describe(self.problem.scaled(scale), state, dispersion)

    def active(self, state: State) -> Indices | None:
        """The coefficients that a fit is described in, unless they are all."""
        return None

    def name(self, scale: float, state: State, plan: Plan) -> str:
        """What found ``state``."""
        if plan.use_admm or not state.family.is_smooth:
            return "admm"
        return "newton with admm" if self.problem.scaled(scale).has_kinks else "newton"

    @cached_property
    def information(self) -> Vector:
        """The diagonal of the loss's Hessian at the start."""
        return self._at_start.hessian.diagonal

    @cached_property
    def _at_start(self) -> Expansion:
        problem, start = self.problem, self.start
        here = problem.expand(softened(problem, start.family, start.coef), start.coef)
        assert here is not None
        return here

    def zeroing_scales(self, kinked: list[Piece], plan: Plan) -> list[float]:
        """For each of these pieces, the least scale that holds all its values at zero.

        One fit is made with everything held. The dual norm of a piece's multipliers is then a
        strength that suffices: for a lasso, the familiar ``max |Xᵀ residuals|``.
        """
        problem, start = replace(self.problem, pieces=kinked), self.start
        strength = _OVERWHELMING * np.abs(self._at_start.gradient).sum() + TINY
        held = []
        for piece in kinked:
            scale = strength / piece.penalty.strength / abs(piece.operator.data).min()
            held.append(replace(piece, penalty=piece.penalty.scaled(scale)))
        split = solve(replace(problem, pieces=held).at(start.lams), start, plan).split
        assert split is not None
        return [
            (penalty.dual_norm(split.multipliers[span]) or 0.0) / penalty.strength
            for penalty, span in problem.splitting.parts
        ]


class CoordinateRoute(Route):
    """Coordinate descent on working sets, for the problems that `coordinate_columns` accepts.

    Its states have no ``split``. One that has was found by the general solvers instead.
    """

    def __init__(self, problem: Problem, start: State) -> None:
        super().__init__(problem, start)
        self._sets = WorkingSets(problem, self.information)
        self._unit = _shrinkage_of(problem)

    def on(self, rows: Rows) -> Self:
        """Rows without weight are dropped if their means could leave the range and stop the fit.

        With many columns that happens often. Cross-validation then finds an infinite deviance.
        """
        return super().on(LocalRows(rows.sum(_weighted)) if has_edge(self.start.family) else rows)

    @cached_property
    def information(self) -> Vector:
        return information_of(self.problem, self.start)

    @cached_property
    def _core(self) -> Mask:
        return core_of(self.problem)

    def _descend(self, scale: float, state: State, plan: Plan) -> State | None:
        """Minimise under the state's smoothing and shape; None if that gets stuck."""
        ridge = scale * self._unit.ridge + state.lams @ self.problem.shapes
        groups = replace(self._unit.groups, strengths=scale * self._unit.groups.strengths)
        found = self._sets.minimise(Shrinkage(ridge, groups), state, plan.limits)
        ran_out = len(found.history) - len(state.history) >= plan.limits.max_iter
        is_stuck = not (found.converged or ran_out) or self.problem.on_edge(
            found.family, found.coef
        )
        return None if is_stuck else found

    def solve(self, scale: float, state: State, plan: Plan, tune: bool = True) -> State:
        """Coordinate descent, unless it gets stuck, as on the edge of a mean's range."""
        # A shape is estimated before any column enters. Under a wrong one, such as too large a
        # theta, so many may enter that no overdispersion is left to correct it.
        has_shape = state.family.frozen() is not state.family
        found = state if has_shape else self._descend(scale, state, plan)
        if found is not None and (has_shape or (tune and self.problem.is_tuned)):
            found = self._tuned(scale, found, plan, tune)
        if found is not None:
            return found
        what = f"Coordinate descent did not converge, and Newton's method on {self.problem.q:,}"
        advice = "Rescale the columns, or choose a link that keeps every mean in its range."
        require_memory(_COPIES * self.problem.q**2, f"{what} coefficients", advice)
        return super().solve(scale, state, plan, tune)

    def _tuned(self, scale: float, state: State, plan: Plan, tune: bool) -> State | None:
        """Let the general solvers choose the smoothing and the family's shape, on a subproblem.

        Columns at zero have no part in that choice. Any that leave zero after it join the
        subproblem, which only grows, and the choice is made again.
        """
        kept = np.zeros(self.problem.q, dtype=bool)
        while (wanted := self._in_use(state.coef) & ~kept).any():
            kept |= wanted
            problem, start = self._within(kept, scale, state)
            tuned = solve(problem if tune else problem.at(state.lams), start, plan)
            found = self._descend(scale, replace(tuned, coef=among_all(tuned.coef, kept)), plan)
            if found is None:
                return None
            state = replace(found, converged=found.converged and tuned.converged)
            if not state.converged:
                break
        return state

    def _in_use(self, coef: Vector) -> Mask:
        groups = self._unit.groups
        return np.asarray(self._core | groups.spread(groups.norms(coef) > 0))

    def _within(self, kept: Mask, scale: float, state: State) -> tuple[Problem, State]:
        """The subproblem, and ``state`` as the general solvers would have left it there."""
        problem = subproblem(self.problem, kept).scaled(scale)
        # A group's multipliers are its penalty's gradient; at zero, any small ones mark the kink.
        multipliers = scale * self._unit.groups.gradient(state.coef)[kept]
        coef, operator = state.coef[kept], problem.splitting.operator
        split = Split(operator @ coef, operator @ multipliers)
        previous = None if state.previous is None else state.previous[kept]
        return problem, replace(state, coef=coef, split=split, previous=previous, expansion=None)

    def _described(self, state: State) -> Mask:
        before = state.coef if state.previous is None else state.previous
        return self._in_use(state.coef) | self._in_use(before)

    def active(self, state: State) -> Indices | None:
        return np.flatnonzero(self._described(state)) if state.split is None else None

    def describe(self, scale: float, state: State, dispersion: float | None) -> Solution:
        if state.split is not None:
            return super().describe(scale, state, dispersion)
        kept = self._described(state)
        found = describe(*self._within(kept, scale, state), dispersion)
        return replace(found, state=state, freedom=among_all(found.freedom, kept))

    def name(self, scale: float, state: State, plan: Plan) -> str:
        return "coordinate descent" if state.split is None else super().name(scale, state, plan)

    def zeroing_scales(self, kinked: list[Piece], plan: Plan) -> list[float]:
        problem, start = self.problem, self.start
        free = problem.free & (self._unit.groups.spread(self._unit.groups.strengths) == 0)
        held = subproblem(replace(problem, free=free, pieces=()), self._core).at(start.lams)
        found = solve(held, replace(start, coef=(start.coef * free)[self._core]), plan)
        gradient = gradient_of(problem, replace(found, coef=among_all(found.coef, self._core)))
        return [
            (piece.penalty.dual_norm(gradient[piece.operator.indices]) or 0.0)
            / piece.penalty.strength
            for piece in kinked
        ]


def _weighted(chunk: Chunk) -> list[Chunk]:
    """The chunk's rows of positive weight, if it has any."""
    X, rows = chunk.X, np.flatnonzero(chunk.response.weights)
    X = replace(X, dense=X.dense[rows], raw=X.raw[rows], levels=X.levels[rows])
    return [Chunk(X, chunk.response.take(rows))] if len(rows) else []


def _shrinkage_of(problem: Problem) -> Shrinkage:
    """The pieces' penalties at a scale of one."""
    ridge, strengths = np.zeros((2, problem.q))
    is_first = np.ones(problem.q + 1, dtype=bool)
    for piece in problem.pieces:
        columns = piece.operator.indices
        if has_kink(piece):
            strengths[columns] = piece.penalty.strength
            is_first[columns[1:]] = piece.penalty.is_separable
        else:
            ridge[columns] += piece.penalty.strength
    starts = np.flatnonzero(is_first)
    return Shrinkage(ridge, Groups(starts, strengths[starts[:-1]]))
