"""The steps of an additive fit to several classes."""

from dataclasses import replace
from typing import Any

import numpy as np

from distglm._core.memory import require_memory
from distglm._core.messages import quote
from distglm._core.typing import Mask, Matrix, Vector
from distglm._inputs.predictors import ByTerms
from distglm._inputs.training import AnyTraining, Training
from distglm.families import Binomial
from distglm.families._multinomial import Multinomial
from distglm.inference._classes import ClassRows
from distglm.models._joint import NO_OFFSET, require_classes
from distglm.models.additive._classes_record import AdditiveClassesRecord
from distglm.models.additive._method import (
    AdditiveMethod,
    _Prepared,
    _source_of,
    _threads,
    _warn_of,
)
from distglm.solvers._rows import Chunk, Rows
from distglm.solvers.penalised._classes import ClassChunk, ClassesProblem
from distglm.solvers.penalised._problem import State
from distglm.solvers.penalised._setup import null_fit, set_up
from distglm.solvers.penalised._smoothing import initial_lams
from distglm.solvers.penalised._solve import describe, solve
from distglm.terms._defaults import Setting
from distglm.terms._source import Source

#: About how many matrices of the size of the Hessian a fit holds at once.
_COPIES = 12


class ClassesMethod(AdditiveMethod):
    """The arguments of a multinomial `GAM`, checked."""

    def __init__(self, model: Any, family: Multinomial, predictors: ByTerms) -> None:
        require_classes(family, "dg.GAM(formula, family='multinomial')")
        if model.dispersion is not None:
            raise ValueError("The multinomial family has no dispersion to fix.")
        super().__init__(model, Binomial(), predictors)
        if self._solver == "admm":
            raise ValueError("ADMM does not fit several classes at once. Use solver='auto'.")
        self._multinomial = family

    def prepare(self, training: AnyTraining) -> _Prepared:
        """The classes tie every level to the others' copies of it, so none is held apart."""
        assert isinstance(training, Training)
        if training.reading.has_offset:
            raise ValueError(NO_OFFSET)
        prepared = super().prepare(training)
        size = prepared.layout.size * (len(self._multinomial.classes) - 1)
        advice = "Merge rare levels or classes; or use family='binomial', one class at a time."
        require_memory(_COPIES * size**2, f"A joint model of {size:,} coefficients", advice)
        if not prepared.layout.large:
            return prepared
        layout = replace(prepared.layout, large=[])
        parts = _source_of(training)[1]
        rows = parts.map(lambda part: Chunk(layout.finish(layout.raw(part[0])), part[1]))
        return _Prepared(training, layout, rows)

    def _setting(self, source: Source, parts: Rows) -> Setting:
        """Each log odds rests on the rows of two classes."""
        n_classes = len(self._multinomial.classes)
        return Setting(self._select, True, 2 * source.n / n_classes, n_classes - 1)

    def solve(self, prepared: _Prepared) -> AdditiveClassesRecord:  # type: ignore[override]
        """Choose the penalties' scale and each class's smoothing, and minimise."""
        layout, plan, n_classes = prepared.layout, self._plan, len(self._multinomial.classes)
        with _threads(prepared.training, layout):
            problem, start, aliased, baseline = self._set_up(prepared)
            scale, start, selection, _ = self._choose_scale(problem, start)
            scaled = self._checked(problem.scaled(scale), start)
            solution = describe(scaled, solve(scaled, start, plan), plan.dispersion)
            solution = replace(solution, n_separated=problem.n_separated(solution.state))
        state = solution.state
        _warn_of(solution, list(layout.names[aliased]))
        coef = np.insert(state.coef.reshape(n_classes - 1, -1).T, 0, 0.0, axis=1)
        return AdditiveClassesRecord(
            **self._recorded(prepared, solution, scale, selection),
            n=problem.n,
            aliased=aliased,
            family=self._multinomial,
            coef=coef,
            null_deviance=baseline,
            rows=None,
            class_rows=_class_rows(prepared, coef),
            free=problem.free[: layout.size],
            solver="newton with admm" if scaled.has_kinks else "newton",
        )

    def _set_up(self, prepared: _Prepared) -> tuple[ClassesProblem, State, Mask, float]:
        """The problem, the null model as its start, the aliased columns, and the null deviance."""
        layout, classes = prepared.layout, self._multinomial.classes
        totals = prepared.rows.sum(_class_weights, len(classes))
        if not totals.all():
            raise ValueError(
                f"The class {quote(classes[totals.argmin()])} has no row that the model can use "
                "with a positive weight. Leave its rows out."
            )
        # What is aliased or penalised does not depend on the response, so any one class will do.
        binary = prepared.rows.map(_of_first_class)
        single, _, aliased = set_up(layout, binary, *null_fit(binary, self._family))
        coef = np.zeros((len(classes) - 1, layout.size))
        shares = totals / totals.sum() if layout.intercept else np.ones(len(classes)) / len(classes)
        coef[:, 0] = np.log(shares[1:] / shares[0])
        baseline = float(-2 * totals @ np.log(shares))
        rows = prepared.rows.map(ClassChunk.of)
        problem = ClassesProblem.of(single, rows, len(classes), baseline / 2)
        here = problem.expand(self._family, coef.ravel())
        assert here is not None
        lams = initial_lams(problem, here.hessian)
        return problem, State(self._family, coef.ravel(), lams, expansion=here), aliased, baseline


def _class_rows(prepared: _Prepared, coef: Matrix) -> ClassRows:
    training, layout = prepared.training, prepared.layout
    assert isinstance(training, Training)
    table = training.X[list(dict.fromkeys(n for f in layout.factors for n in f.columns))]
    eta = np.vstack(prepared.rows.sum(lambda chunk: [chunk.X @ coef]))
    if (others := ~training.used).any():
        eta = training.spread(eta, layout.product(table[others], coef, lenient=True))
    return replace(ClassRows.of(training, Multinomial.probabilities(eta)), table=table)


def _class_weights(chunk: Chunk, n_classes: int) -> Vector:
    classes, weights = chunk.response.y.astype(np.intp), chunk.response.weights
    return np.asarray(np.bincount(classes, weights, n_classes), dtype=np.float64)


def _of_first_class(chunk: Chunk) -> Chunk:
    return replace(chunk, response=replace(chunk.response, y=(chunk.response.y == 0) * 1.0))
