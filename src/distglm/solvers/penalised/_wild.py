"""Wild responses under the quantile and Huber losses.

Those losses are straight in their tails, so a response far from the fit can be pulled in without
moving the solution. Left where it is, it would swamp the objective, against which every tolerance
is measured.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distglm._core.typing import Vector
from distglm._linalg.symmetric import Factorisation
from distglm.families._robust import Loss
from distglm.solvers._rows import Chunk
from distglm.solvers.penalised._problem import Problem, State
from distglm.solvers.penalised._spread import Spread

#: A response is wild if it is this many median deviations from the median.
_WILD = 1000.0


def with_wild_pulled_in(
    problem: Problem, start: State, minimise: Callable[[Problem, State], State]
) -> State:
    """``minimise`` with the wild responses pulled in, unless the fit then comes near them."""
    family, zero = start.family, 0 * start.coef
    assert isinstance(family, Loss)
    spread = Spread.of(problem, zero)
    centre = spread.quantile(0.5)
    reach = _WILD * max(spread.radius(centre, 0.5), family.bend)
    if not problem.rows.sum(_count_wild, centre, reach):
        return minimise(problem, start)
    tame = replace(problem, rows=problem.rows.map(_pulled_in, centre, reach))
    if start.split is None and not start.converged:
        # A first start is the mean, which the wild responses have dragged away.
        shift = Spread.of(problem, start.coef).quantile(0.5)
        sums, gram = problem.constant_system()
        system = Factorisation(gram + problem.quadratic(start.lams))
        start = replace(start, coef=start.coef + shift * system.solve(sums))
    tame = replace(tame, scale=min(problem.scale, tame.deviance(family, start.coef) / 2))
    state = replace(minimise(tame, replace(start, expansion=None)), expansion=None)
    if problem.rows.sum(_count_followed, state.coef, centre, reach):
        return minimise(problem, state)
    return state


def _deviations(chunk: Chunk, centre: float) -> Vector:
    return chunk.response.y - chunk.response.offset - centre


def _count_wild(chunk: Chunk, centre: float, reach: float) -> int:
    return int((np.abs(_deviations(chunk, centre)) > reach).sum())


def _pulled_in(chunk: Chunk, centre: float, reach: float) -> Chunk:
    response, deviations = chunk.response, _deviations(chunk, centre)
    near = response.offset + centre + np.sign(deviations) * reach
    y = np.where(np.abs(deviations) > reach, near, response.y)
    return replace(chunk, response=replace(response, y=y))


def _count_followed(chunk: Chunk, coef: Vector, centre: float, reach: float) -> int:
    """The wild rows whose fit has come half way to where they were put."""
    is_wild = np.abs(_deviations(chunk, centre)) > reach
    return int((is_wild & (np.abs(chunk.X @ coef - centre) > reach / 2)).sum())
