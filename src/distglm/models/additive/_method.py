"""The steps of an additive fit: from terms and rows to a design, and then to its coefficients."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.arguments import flag, integer, number
from distglm._core.messages import choice, count, listing, warn
from distglm._core.parallel import threads_over_rows
from distglm._core.typing import Matrix, Vector
from distglm._inputs.predictors import ByTerms
from distglm._inputs.training import AnyTraining, Training
from distglm.exceptions import ConvergenceWarning, DataWarning, SeparationWarning
from distglm.families import Family
from distglm.families._base import Response
from distglm.inference._record import RowResults
from distglm.models.additive._record import AdditiveRecord
from distglm.penalties._constraints import Bounds
from distglm.solvers._edges import edge_warning
from distglm.solvers._rows import Chunk, Rows, local_parts
from distglm.solvers.penalised._newton import Limits
from distglm.solvers.penalised._path import CORRECTED_BIC, choose_scale
from distglm.solvers.penalised._problem import Problem, State
from distglm.solvers.penalised._routes import CoordinateRoute, Route, coordinate_columns
from distglm.solvers.penalised._setup import null_deviance, null_fit, refuse_overwhelming, set_up
from distglm.solvers.penalised._solve import Plan, Solution
from distglm.terms._defaults import Setting, default_blocks
from distglm.terms._layout import Layout
from distglm.terms._random import RandomBlock
from distglm.terms._smooth import blocks_of
from distglm.terms._source import Source

#: From this many dense coefficients, BLAS makes better use of the threads than the rows do.
_LARGE_SYSTEM = 800


@dataclass(frozen=True)
class _Prepared:
    training: AnyTraining
    layout: Layout
    #: The rows of positive weight, in the solvers' columns.
    rows: Rows
    #: Which solvers take the problem.
    route: type[Route] = Route


def _raw(part: tuple[pd.DataFrame, Response], layout: Layout) -> Chunk:
    return Chunk(layout.raw(part[0]), part[1])


def _off_the_ends(part: tuple[pd.DataFrame, Response], family: Family) -> tuple[int, int]:
    y, (low, high) = part[1].y, family.mean_range
    return int((y > low).sum()), int((y < high).sum())


def _threads(training: AnyTraining, layout: Layout) -> AbstractContextManager[None]:
    is_small = isinstance(training, Training) and layout.q < _LARGE_SYSTEM
    return threads_over_rows() if is_small else nullcontext()


class AdditiveMethod:
    """The arguments of a `GAM`, checked."""

    def __init__(self, model: Any, family: Family, predictors: ByTerms) -> None:
        self._family, self._predictors = family, predictors
        self._has_terms = model.formula is not None or model.terms is not None
        self._lenient = choice("unseen", model.unseen, ("error", "neutral")) == "neutral"
        self._select = not self._has_terms if model.select is None else flag("select", model.select)
        self._solver = choice("solver", model.solver, ("auto", "newton", "admm"))
        if self._solver == "admm" and family.is_exponential and not family.is_convex:
            raise ValueError(
                f"The {family.name} loss is not convex under the {family.link} link, so ADMM need "
                "not converge. Use solver='auto'."
            )
        dispersion = 1.0 if family.has_unit_dispersion else None
        if model.dispersion is not None:
            if family.has_unit_dispersion or not family.is_exponential:
                raise ValueError(
                    f"{family!r} has no dispersion to fix. For counts use a quasi family."
                )
            dispersion = number("dispersion", model.dispersion, above=0)
        self._scale: float | str
        if isinstance(model.penalty_scale, str):
            self._scale = choice("penalty_scale", model.penalty_scale, ("cv", "bic"))
            family.require_likelihood(self._scale, instead="cv")
        else:
            self._scale = number("penalty_scale", model.penalty_scale)
        limits = Limits(integer("max_iter", model.max_iter), number("tol", model.tol))
        smoothing = choice("smoothing", model.smoothing, ("reml", "gcv"))
        self._plan = Plan(self._solver == "admm", smoothing, dispersion, limits)

    def prepare(self, training: AnyTraining) -> _Prepared:
        """Learn the terms' levels and knots, and turn the rows into their columns."""
        reading, source, parts = training.reading, *_source_of(training)
        intercept = reading.design is None or reading.design.formula.intercept
        if self._has_terms:
            blocks = blocks_of(self._predictors.listed(reading.design), source)
        else:
            blocks = default_blocks(source, reading.columns.names, self._setting(source, parts))
        plain = Layout.of(blocks, intercept, reading.evaluate)
        spared = 0
        if self._solver == "auto" and self._scale != 0 and isinstance(training, Training):
            spared = coordinate_columns(plain, self._family, len(training.response.y))
        plain.require_room(spared)
        with _threads(training, plain):
            rows = parts.map(_raw, plain)
            layout = plain.calibrated(rows.sum(lambda c: plain.survey(c.X, c.response.weights)))
            if self._select:
                layout = replace(layout, blocks=[block.selectable() for block in layout.blocks])
            rows = rows.map(lambda chunk: replace(chunk, X=layout.finish(chunk.X))).kept()
        return _Prepared(training, layout, rows, CoordinateRoute if spared else Route)

    def _setting(self, source: Source, parts: Rows) -> Setting:
        """Rows of counts or of a binary response are worth at most twice the rarer outcome's."""
        n_effective = source.n
        if self._family.includes_ends:
            n_effective = min(n_effective, 2 * max(min(parts.sum(_off_the_ends, self._family)), 1))
        return Setting(self._select, str(self._family.link) != "identity", n_effective)

    def solve(self, prepared: _Prepared) -> AdditiveRecord:
        """Choose the penalties' scale and the smoothing, and minimise."""
        training, layout, plan = prepared.training, prepared.layout, self._plan
        with _threads(training, layout):
            null, null_state = null_fit(prepared.rows, self._family)
            if plan.dispersion is None:
                _refuse_groups_of_one(layout, null.n)
            by_coordinates = prepared.route is CoordinateRoute
            problem, start, aliased = set_up(
                layout, prepared.rows, null, null_state, by_coordinates
            )
            scale, start, selection, path = self._choose_scale(problem, start, prepared.route)
            self._checked(problem.scaled(scale), start)
            route = prepared.route(problem, start)
            solution = route.describe(scale, route.solve(scale, start, plan), plan.dispersion)
            state = solution.state
            baseline = null_deviance(null, null_state, state.family, layout.intercept)
            rows = (
                _row_results(prepared, training, solution)
                if isinstance(training, Training)
                else None
            )
        _warn_of(solution, list(layout.names[aliased]))
        return AdditiveRecord(
            **self._recorded(prepared, solution, scale, selection),
            n=problem.n,
            aliased=aliased,
            family=state.family,
            coef=state.coef[:, None],
            null_deviance=baseline,
            given_dispersion=plan.dispersion,
            rows=rows,
            free=problem.free,
            path=None if path is None else layout.to_user(path.T).T,
            tied=solution.tied,
            solver=route.name(scale, state, plan),
            active=route.active(state),
        )

    def _recorded(
        self, prepared: _Prepared, solution: Solution, scale: float, selection: pd.DataFrame | None
    ) -> dict[str, Any]:
        """The fields of a record that are alike for one linear predictor and for several."""
        state, edf = solution.state, float(solution.freedom.sum())
        converged = bool(state.converged and state.tuned)
        if selection is None:
            row = {**solution.scores, "edf": edf, "converged": converged}
            selection = pd.DataFrame(row, pd.Index([scale], name="penalty_scale"))
        return {
            "reading": prepared.training.reading,
            "edf": edf,
            "scores": solution.scores,
            "pearson": float(solution.pearson),
            "selection": selection,
            "chosen_by": self._chosen_by(selection),
            "n_iter": len(state.history),
            "converged": converged,
            "layout": prepared.layout,
            "lenient": self._lenient,
            "smoothing": self._plan.smoothing,
            "lams": state.lams,
            "penalty_scale": scale,
            "information": solution.information,
            "precision": solution.precision,
            "downdate": solution.downdate,
            "freedom": solution.freedom,
            "objective": solution.objective,
            "history": pd.DataFrame(list(state.history)).rename_axis("step"),
        }

    def _choose_scale(
        self, problem: Problem, start: State, route: type[Route] = Route
    ) -> tuple[float, State, pd.DataFrame | None, Matrix | None]:
        if self._scale != 1 and all(isinstance(piece.penalty, Bounds) for piece in problem.pieces):
            raise ValueError(f"penalty_scale={self._scale!r} has no penalty to act on.")
        if isinstance(self._scale, str):
            scale, selection, path = choose_scale(route(problem, start), self._plan, self._scale)
            return scale, start, selection, path
        return self._scale, start, None, None

    def _chosen_by(self, selection: pd.DataFrame) -> str | None:
        if not isinstance(self._scale, str):
            return None
        return CORRECTED_BIC if CORRECTED_BIC in selection else self._scale

    def _checked(self, problem: Problem, start: State) -> Problem:
        if start.expansion is not None:
            refuse_overwhelming(problem, start.expansion.hessian.diagonal)
        if self._solver == "newton" and (problem.has_kinks or not self._family.is_smooth):
            raise ValueError(
                "Newton's method needs a smooth loss and penalties and no constraints. Use "
                "solver='auto'."
            )
        return problem


def _refuse_groups_of_one(layout: Layout, n: int) -> None:
    for block in layout.blocks:
        if isinstance(block, RandomBlock) and len(block.names) >= n:
            if any(s.is_chosen for s in block.smoothers):
                raise ValueError(
                    f"{block.label} has a group for every row, so its variance cannot be told "
                    "from the dispersion. Drop it, or give dispersion= if that is known."
                )


def _source_of(training: AnyTraining) -> tuple[Source, Rows]:
    """The rows of positive weight: as the terms see them, and as pairs of table and response."""
    if not isinstance(training, Training):
        return training, training.rows
    table = training.X if training.used.all() else training.X[training.used]
    reading, response = training.reading, training.response
    source = Source(table, response.weights, reading.evaluate, reading.columns.names)
    return source, local_parts(table, response)


@np.errstate(all="ignore")
def _row_results(prepared: _Prepared, training: Training, solution: Solution) -> RowResults:
    layout, response = prepared.layout, training.response
    family, coef = solution.state.family, solution.state.coef
    eta: Vector = np.concatenate(prepared.rows.sum(lambda chunk: [chunk.eta(coef)]))
    if family.is_exponential:
        working = family.working(response, eta, family.link.inverse(eta))[0]
    else:
        curvature = solution.smooth.derivatives(response.y, eta, eta)[1]
        working = response.weights * curvature
    table = training.X[list(dict.fromkeys(n for f in layout.factors for n in f.columns))]
    if (others := ~training.used).any():
        predicted = layout.product(table[others], coef, lenient=True)
        eta = training.spread(eta, predicted + training.everyone.offset[others])
    return replace(RowResults.of(training, eta, working, None), table=table)


def _warn_of(solution: Solution, aliased: list[str]) -> None:
    state = solution.state
    if aliased:
        warn(f"Aliased with earlier columns, and set to zero: {listing(aliased)}.", DataWarning)
    if solution.on_edge:
        warn(edge_warning(state.family), ConvergenceWarning)
    if solution.n_separated:
        warn(
            f"There is separation: the fitted mean of {count(solution.n_separated, 'row')} "
            "runs to the edge of its range. Predictions are finite but overconfident; a Ridge "
            "penalty would help.",
            SeparationWarning,
        )
    elif not state.converged:
        steps = count(len(state.history), "step")
        warn(f"The fit did not converge in {steps}. Raise max_iter or tol.", ConvergenceWarning)
    elif not state.tuned:
        text = "The smoothing parameters did not settle. Fix them with dof= or lam=."
        warn(text, ConvergenceWarning)
