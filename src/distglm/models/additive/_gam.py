"""The generalised additive model."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from distglm._core.arguments import integer, number
from distglm._core.messages import choice, count
from distglm._core.parallel import threads_over_rows
from distglm._core.typing import Data, Vector
from distglm._data.tables import Columns, as_table, is_dask, refuse_changed_kinds
from distglm._formula import Evaluator, Factor, side_by_side
from distglm._formula.callers import Borrowed
from distglm._inputs.design import read_sample
from distglm._inputs.response import RowIndex, read_response
from distglm.families import Family, Link
from distglm.families._base import Response
from distglm.families._names import as_family
from distglm.inference._linearised import Linearised
from distglm.inference._summary import Facts, Table, figure
from distglm.models._base import Model
from distglm.models.additive._borrowing import expressions_in, searched_values
from distglm.models.additive._steps import (
    Predictor,
    default_terms,
    encode,
    gaps,
    given_terms,
    lay_out,
    linearise,
    local_parts,
)
from distglm.models.additive._summary import structure, tables, warn_of
from distglm.penalties._constraints import Bounds
from distglm.solvers._rows import LocalRows, Rows
from distglm.solvers.penalised._newton import Limits
from distglm.solvers.penalised._path import choose_scale
from distglm.solvers.penalised._problem import Problem, State
from distglm.solvers.penalised._setup import null_deviance, null_fit, refuse_overwhelming, set_up
from distglm.solvers.penalised._solve import Plan, Solution, describe, solve
from distglm.terms import Term
from distglm.terms._layout import Layout
from distglm.terms._source import Source

#: From this many dense coefficients, BLAS makes better use of the threads than the rows do.
_LARGE_SYSTEM = 800


def _used(table: pd.DataFrame, response: Response) -> tuple[pd.DataFrame, Response]:
    used = response.weights > 0
    return (table, response) if used.all() else (table[used], response.take(used))


class GAM(Model):
    """A generalised additive model with penalties, constraints and automatic smoothing.

    Minimises half the deviance plus the terms' penalties, with a free intercept.

    Parameters
    ----------
    formula : str, optional
        Such as ``"y ~ s(age, k=12) + te(lon, lat) + power + C(region) + offset(log(years))"``.
        ``s``, ``te``, ``dist``, ``C`` and ``linear`` take the arguments of the classes in
        `distglm.terms`, as constants. Rows that it cannot use are dropped with a warning.
    terms : list of Term, optional
        Instead of a formula, or beside it. With neither, each numeric column gets a spline and
        each other column a category.
    family : str or Family, default="gaussian"
        As for `DBGLM`, or ``dg.families.Quantile(tau)`` or ``dg.families.Huber(delta)``.
    link : str, optional
    smoothing : {"reml", "gcv"}, default="reml"
        How smoothing parameters are chosen where a term does not fix them. With a known
        dispersion GCV is UBRE, as in mgcv.
    penalty_scale : float or {"cv", "bic"}, default=1.0
        Multiplies every ``penalty`` (not the smoothing), or is chosen along a path by five-fold
        cross-validation or BIC.
    solver : {"auto", "newton", "admm"}, default="auto"
        Newton's method takes smooth problems. ADMM takes every convex one. ``"auto"`` takes
        Newton steps wherever the loss is smooth, with ADMM inside each if a penalty is not.
    dispersion : float, optional
        Its known value, for a family that would estimate it.
    unseen : {"error", "neutral"}, default="error"
        What a level that training did not see gives: an error, or its term's average.
    max_iter : int, default=500
        The most steps of each solver.
    tol : float, default=1e-10
        Stop when a step would improve the objective by less than this share.

    Attributes
    ----------
    intercept_ : float
    coef_ : ndarray
        The terms' coefficients in order, named in ``coef_names_``. Those in ``aliased_`` add
        nothing to earlier ones, and are zero.
    objective_ : float
    edf_ : float
        The effective degrees of freedom, the intercept included.
    term_edf_, smoothing_parameters_ : Series
        By term, and by smoothing penalty.
    penalty_scale_ : float
    selection_ : DataFrame
        Every criterion by ``penalty_scale``.
    history_ : DataFrame
        The stage, objective, and relative primal and dual residuals of each step.
    solver_ : str
        The other attributes are those of `DBGLM` that do not concern the rank.

    Examples
    --------
    >>> data = {"dose": [0, 1, 2, 3, 4, 5], "effect": [1.0, 3.0, 2.0, 5.0, 4.0, 6.0]}
    >>> GAM("effect ~ C(dose, constraint='increasing')").fit(data).fitted_values_.round(6)
    array([1. , 2.5, 2.5, 4.5, 4.5, 6. ])
    """

    _title = "Generalised additive model"
    _borrowed = Borrowed()

    def __init__(
        self,
        formula: str | None = None,
        *,
        terms: Sequence[Term] | None = None,
        family: str | Family = "gaussian",
        link: str | Link | None = None,
        smoothing: str = "reml",
        penalty_scale: float | str = 1.0,
        solver: str = "auto",
        dispersion: float | None = None,
        unseen: str = "error",
        max_iter: int = 500,
        tol: float = 1e-10,
    ) -> None:
        self.formula = formula
        self.terms = terms
        self.family = family
        self.link = link
        self.smoothing = smoothing
        self.penalty_scale = penalty_scale
        self.solver = solver
        self.dispersion = dispersion
        self.unseen = unseen
        self.max_iter = max_iter
        self.tol = tol
        self._borrow()

    def set_params(self, **params: Any) -> Self:
        super().set_params(**params)
        self._borrow()
        return self

    def __sklearn_clone__(self) -> Self:
        self._borrow(*searched_values())
        twin: Self = super().__sklearn_clone__()
        twin._borrow(earlier=self._borrowed)
        return twin

    def _borrow(self, *values: Any, earlier: Borrowed | None = None) -> None:
        """Note the caller's functions now, since a fit may run where the caller is not."""
        texts = expressions_in([self.formula, self.terms, *values])
        if (borrowed := (earlier or self._borrowed).with_those_in(texts)).functions:
            self._borrowed = borrowed

    def fit(self, X: Data, y: Data = None, sample_weight: Data = None, offset: Data = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : data frame, Dask frame or array of shape (n, p)
            With a Dask frame the other arguments are names of its columns, or Dask series.
        y : array of shape (n,), optional
            Needless if the formula names it, and then it must be the same. For a binomial family
            also two labels, or (n, 2) successes and failures.
        sample_weight, offset : array of shape (n,), optional
            With a formula they may also name a column, or be an expression.

        Returns
        -------
        self
        """
        with self._fitting(), self._borrowed.lent():
            inputs = {"y": y, "sample_weight": sample_weight, "offset": offset}
            if is_dask(X):
                self._fit_partitions(X, inputs)
                return self
            table, inputs = self._read(
                X if isinstance(X, pd.DataFrame) else as_table(X).copy(), inputs
            )
            evaluate = self._design.evaluate if self._design else Evaluator()
            self._fit_table(table, evaluate, *map(inputs.get, ("y", "sample_weight", "offset")))
        return self

    def predict_terms(self, X: Data) -> pd.DataFrame:
        """Each term's part of the linear predictor.

        Returns
        -------
        DataFrame of shape (m, n_terms)
            With ``intercept_`` and the offset, a row adds up to `predict_link`.
        """
        check_is_fitted(self)
        return self._linear.by_term(self._locate(X)[0], self._lenient)

    @property
    def leverage_(self) -> Vector:
        """The diagonal of the hat matrix, computed when it is first asked for."""
        check_is_fitted(self)
        if "leverage" not in self._cache:
            linear, leverage = self._linearised(), np.zeros(len(self.y_))
            variances = np.concatenate([linear.variances(chunk.X) for chunk in linear.chunks])
            leverage[self.prior_weights_ > 0] = variances
            self._cache["leverage"] = leverage * self.working_weights_
        return np.asarray(self._cache["leverage"])

    def _fit_table(
        self, table: pd.DataFrame, evaluate: Evaluator, y: Data, weights: Data, offset: Data
    ) -> None:
        family = self._family()
        plan = self._plan(family)
        everyone, self._labels = read_response(family, RowIndex(table.index), y, weights, offset)
        training, response = _used(table, everyone)
        layout = self._lay_out(Source(training, response.weights, evaluate))
        with threads_over_rows() if layout.q < _LARGE_SYSTEM else nullcontext():
            chunks = self._solve(layout, local_parts(training, response), family, plan)
            etas = chunks.sum(lambda chunk: [chunk.eta(self._linear.coef)])
        del chunks
        self._keep_rows(table, everyone, np.concatenate(etas))

    def _fit_partitions(self, frame: Data, inputs: dict[str, Data]) -> None:
        from distglm._inputs.partitions import DaskSource, plan_reading

        family = self._family()
        plan, given = self._plan(family), list(getattr(frame, "columns", ()))
        frame, reader = plan_reading(
            frame, self.formula, inputs, partial(gaps, self.terms), self._is_binomial
        )
        self._design = reader.design
        outer = [name for factor in reader.named.values() for name in factor.columns]
        self._columns = Columns(tuple(name for name in given if name not in outer))
        self._note_columns(self._columns.names)
        columns = [c for term in given_terms(self._design, self.terms) for c in term.columns_read()]
        if self.formula is None and self.terms is None:
            columns = list(self._columns.names)
        factors = [
            Source(frame._meta, np.empty(0), Evaluator()).factor(column) for column in columns
        ]
        source = DaskSource(frame, reader, family, factors)
        self._labels, self._has_offset = source.labels, source.has_offset
        self._solve(self._lay_out(source), source.rows, family, plan)

    def _fit_like(self, other: Any, X: Data, weights: Vector) -> None:
        with self._fitting():
            self._design, self._columns = other._design, other._columns
            self._note_columns(self._columns.names)
            evaluate = other._linear.layout.evaluate
            self._fit_table(X, evaluate, other.y_, weights, other._response.offset)

    def _linearise(self) -> Linearised:
        def parts() -> Rows:
            return local_parts(*_used(self._table, self._response))

        return linearise(self._linear.layout, self._solution, self._problem, parts, self._lenient)

    def _family(self) -> Family:
        return as_family(self.family, self.link)

    def _plan(self, family: Family) -> Plan:
        self._lenient = choice("unseen", self.unseen, ("error", "neutral")) == "neutral"
        solver = choice("solver", self.solver, ("auto", "newton", "admm"))
        if solver == "admm" and family.is_exponential and not family.is_convex:
            raise ValueError(
                f"The {family.name} loss is not convex under the {family.link} link, so ADMM need "
                "not converge. Use solver='auto'."
            )
        dispersion = 1.0 if family.has_unit_dispersion else None
        if self.dispersion is not None:
            if family.has_unit_dispersion or not family.is_exponential:
                raise ValueError(
                    f"{family!r} has no dispersion to fix. For counts use a quasi family."
                )
            dispersion = number("dispersion", self.dispersion, above=0)
        if isinstance(self.penalty_scale, str):
            family.require_likelihood(choice("penalty_scale", self.penalty_scale, ("cv", "bic")))
        else:
            number("penalty_scale", self.penalty_scale)
        limits = Limits(integer("max_iter", self.max_iter), number("tol", self.tol))
        return Plan(
            solver == "admm",
            choice("smoothing", self.smoothing, ("reml", "gcv")),
            dispersion,
            limits,
        )

    def _read(
        self, table: pd.DataFrame, inputs: dict[str, Data]
    ) -> tuple[pd.DataFrame, dict[str, Data]]:
        self._columns = Columns(tuple(as_table(table).columns))
        self._note_columns(self._columns.names)
        if self.formula is None:
            return table, inputs
        if not isinstance(self.formula, str):
            raise ValueError(f"formula must be text, not {self.formula!r}. Pass terms as terms=.")
        sample = read_sample(
            self.formula, table, inputs, partial(gaps, self.terms), self._is_binomial
        )
        self._design, self.dropped_rows_ = sample.design, sample.dropped
        return sample.table, sample.inputs

    def _lay_out(self, source: Source) -> Layout:
        terms = given_terms(self._design, self.terms)
        if self.formula is None and self.terms is None:
            terms = default_terms(source, self._columns.names)
        return lay_out(terms, source, self._design is None or self._design.formula.intercept)

    def _solve(self, layout: Layout, parts: Rows, family: Family, plan: Plan) -> Rows:
        rows = encode(layout, parts)
        null, null_state = null_fit(rows, family)
        problem, start = set_up(layout, rows, null, null_state)
        problem, start = self._scaled(problem, start, plan, layout)
        if self.solver == "newton" and (problem.has_kinks or not family.is_smooth):
            raise ValueError(
                "Newton's method needs a smooth loss and penalties and no constraints. Use "
                "solver='auto'."
            )
        solution = describe(problem, solve(problem, start, plan), plan.dispersion)
        newton = "newton with admm" if problem.has_kinks else "newton"
        self.solver_ = "admm" if plan.use_admm or not family.is_smooth else newton
        self._keep(layout, problem, solution, plan)
        self.null_deviance_ = null_deviance(null, null_state, self.family_, layout.intercept)
        warn_of(self, solution)
        return rows

    def _scaled(
        self, problem: Problem, start: State, plan: Plan, layout: Layout
    ) -> tuple[Problem, State]:
        if self.penalty_scale != 1 and all(
            isinstance(piece.penalty, Bounds) for piece in problem.pieces
        ):
            raise ValueError(f"penalty_scale={self.penalty_scale!r} has no penalty to act on.")
        self._path = None
        if isinstance(self.penalty_scale, str):
            scale, start, self.selection_, path = choose_scale(
                problem, start, plan, self.penalty_scale.lower()
            )
            self._path = layout.to_user(path.T).T
        else:
            scale = float(self.penalty_scale)
        self.penalty_scale_, problem = scale, problem.scaled(scale)
        if start.expansion is not None:
            refuse_overwhelming(problem, start.expansion.hessian.diagonal)
        return problem, start

    def _keep(self, layout: Layout, problem: Problem, solution: Solution, plan: Plan) -> None:
        state = solution.state
        self._linear, self._solution = (
            Predictor(layout, state.coef),
            replace(solution, state=replace(state, expansion=None, history=())),
        )
        self._problem = replace(problem.at(state.lams), rows=LocalRows([]))
        self._width = solution.width
        coef, shown = layout.to_user(state.coef), layout.shown[int(layout.intercept) :]
        self.intercept_ = float(coef[0]) if layout.intercept else 0.0
        self.coef_, self.coef_names_ = coef[shown], layout.names[shown]
        self.aliased_ = list(layout.names[layout.aliased])
        self.objective_, self.converged_ = solution.objective, state.converged and state.tuned
        self.history_ = pd.DataFrame(list(state.history)).rename_axis("step")
        self.n_iter_ = len(self.history_)
        self.convergence_criterion_ = "tol" if self.converged_ else "maxiter"
        edfs = {
            b.label: solution.freedom[span].sum()
            for b, span in zip(layout.blocks, layout.spans, strict=True)
        }
        self.term_edf_ = pd.Series(edfs, dtype=float, name="edf").round(6) + 0.0
        self.smoothing_parameters_ = pd.Series(
            state.lams, [s.name for s in problem.smoothers], name="lam"
        )
        edf = float(solution.freedom.sum())
        self._store_totals(
            state.family, problem.n, edf, solution.scores, solution.pearson, plan.dispersion
        )
        self.df_null_ += not layout.intercept
        if self._path is None:
            index = pd.Index([self.penalty_scale_], name="penalty_scale")
            self.selection_ = pd.DataFrame(
                {**solution.scores, "edf": edf, "converged": self.converged_}, index
            )

    def _keep_rows(self, table: pd.DataFrame, everyone: Response, used_eta: Vector) -> None:
        factors = self._factors()
        needed = dict.fromkeys(name for factor in factors for name in factor.columns)
        self._table = table[list(needed)]
        eta, used = everyone.offset.copy(), everyone.weights > 0
        eta[used] = used_eta
        if not used.all():
            eta[~used] += self._linear(self._table[~used], lenient=True)
        self._store_rows(everyone, table.index, eta)
        with np.errstate(all="ignore"):
            working = self.family_.working(everyone, eta, self.fitted_values_)[0]
            if not self.family_.is_exponential:
                soft = self.family_.softened(self._width)
                working = everyone.weights * soft.derivatives(everyone.y, eta, eta)[1]
        self.working_weights_ = np.where(everyone.weights > 0, working, 0.0)

    def _locate(self, X: Data) -> tuple[pd.DataFrame, RowIndex]:
        table = as_table(X)
        if not (
            self._columns.named
            and Columns(tuple(table.columns)).named
            and not isinstance(X, pd.Series)
        ):
            table = self._columns.select(X, type(self).__name__)
        refuse_changed_kinds(self._table, table)
        return table, RowIndex(table.index)

    def _as_fitted_table(self, X: Data) -> pd.DataFrame:
        return self._locate(X)[0]

    def _factors(self) -> list[Factor]:
        return [factor for block in self._linear.layout.blocks for factor in block.factors]

    def _unusable(self, table: pd.DataFrame) -> pd.DataFrame:
        layout, table = self._linear.layout, self._locate(table)[0]
        parts = [
            block.unusable(side_by_side(layout.evaluate, block.factors, table))
            for block in layout.blocks
        ]
        return pd.concat([table.iloc[:, :0], *parts], axis=1)

    def _predictor(self, located: pd.DataFrame) -> Vector:
        return self._linear(located, self._lenient)

    def _structure(self) -> Facts:
        return structure(self)

    def _tables(self) -> list[Table]:
        return tables(self)

    def _convergence(self) -> Facts:
        ending = "converged" if self.converged_ else "did not converge"
        return {
            "Objective": figure(self.objective_),
            "Solver": f"{self.solver_}, {ending} in {count(self.n_iter_, 'step')}",
        }
