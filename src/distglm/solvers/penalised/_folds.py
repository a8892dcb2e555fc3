"""Cross-validating a path of penalties."""

from dataclasses import replace

import numpy as np

from distglm._core.typing import Vector
from distglm.families import Family
from distglm.solvers._rows import Chunk
from distglm.solvers.penalised._problem import State
from distglm.solvers.penalised._routes import Route
from distglm.solvers.penalised._solve import Plan

#: More folds train on more of the rows, and cost a whole path each.
_FOLDS = 5
#: Rows are dealt to the folds in runs of this many, so that no chunk needs a shuffle of them all.
_RUN = 2**15


class Folds:
    """Five fits that follow the whole data's down the path, each without one fold of the rows."""

    def __init__(self, route: Route, plan: Plan) -> None:
        problem, self._plan = route.problem, plan
        rows = problem.rows.numbered().map(_dealt, problem.n).kept()
        self._routes = [route.on(rows.map(_folded, k, False)) for k in range(_FOLDS)]
        self._tests = [replace(problem, rows=rows.map(_folded, k, True)) for k in range(_FOLDS)]
        self._states = [route.start] * _FOLDS
        #: For each scale, each fold's coefficients.
        self._coefs: list[list[Vector]] = []
        self._known: dict[Family, list[float]] = {}

    def fit(self, scale: float, whole: State) -> bool:
        """Go on to ``scale``, with the ``whole`` fit's smoothing and shape; True if converged."""
        # The deviance is a sum, so the penalties shrink with the share of rows that is used.
        share = 1 - 1 / _FOLDS
        family, lams = whole.family.frozen(), share * whole.lams
        for k, route in enumerate(self._routes):
            state = replace(self._states[k], family=family, lams=lams, expansion=None, history=())
            state = route.solve(share * scale, state, self._plan, tune=False)
            self._states[k] = replace(state, expansion=None)
        self._coefs.append([state.coef for state in self._states])
        return all(state.converged for state in self._states)

    def deviances(self, family: Family) -> Vector:
        """The mean deviance of the rows left out, at each scale so far."""
        known = self._known.setdefault(family, [])
        for coefs in self._coefs[len(known) :]:
            pairs = zip(self._tests, coefs, strict=True)
            known.append(sum(test.deviance(family, coef) for test, coef in pairs))
        return np.asarray(np.divide(known, self._tests[0].total_weight))


def _dealt(chunk: Chunk, n: int) -> Chunk:
    """A numbered chunk with its rows' folds as its state. Only their places among ``n`` count."""
    start, end = chunk.state, chunk.state + len(chunk.response.y)
    first = start - start % _RUN
    sizes = [min(_RUN, n - run) for run in range(first, end, _RUN)]
    shuffled = np.concatenate([np.random.default_rng(0).permutation(size) for size in sizes])
    return replace(chunk, state=(shuffled[start - first : end - first] % _FOLDS).astype(np.int8))


def _folded(chunk: Chunk, fold: int, held_out: bool) -> Chunk:
    """The chunk with weight only in ``fold`` if ``held_out``, and otherwise only outside it."""
    weights = chunk.response.weights * ((chunk.state == fold) == held_out)
    return replace(chunk, response=replace(chunk.response, weights=weights))
