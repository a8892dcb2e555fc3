"""The record of an additive fit."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from distglm._core.messages import count
from distglm._core.typing import Data, Indices, Mask, Matrix, Vector
from distglm._data.tables import Columns, as_table, refuse_changed_kinds
from distglm._formula import Factor, side_by_side
from distglm._inputs.response import RowIndex
from distglm._linalg.symmetric import Symmetric
from distglm.inference._linearised import Linearised, Part
from distglm.inference._record import FitRecord
from distglm.inference._shrunk import ShrunkPart
from distglm.inference._summary import Facts, Table, figure
from distglm.models.additive._tables import summary_tables
from distglm.solvers._rows import Chunk, local_parts
from distglm.solvers.penalised._newton import Limits
from distglm.solvers.penalised._overdispersion import allows_overdispersion
from distglm.solvers.penalised._problem import Problem, State
from distglm.solvers.penalised._setup import null_fit, problem_of
from distglm.solvers.penalised._smoothing import initial_lams
from distglm.solvers.penalised._solve import Plan, solve
from distglm.terms._base import Block
from distglm.terms._default_blocks import DefaultBlock
from distglm.terms._distance import DistanceBlock
from distglm.terms._layout import Layout, is_random_effect
from distglm.terms._smooth_block import SmoothBlock


def _kind(block: Block) -> Any:
    """See `Part`."""
    if not (block.smoothers or block.penalties):
        return "plain"
    if isinstance(block, DistanceBlock):
        return "distance"
    if isinstance(block, SmoothBlock) and not block.is_random:
        return "smooth"
    return "random" if block.smoothers else "ridge"


@dataclass(frozen=True, kw_only=True)
class AdditiveRecord(FitRecord):
    """Whatever has a value for each coefficient is in the solvers' order and columns."""

    layout: Layout
    #: Whether a level that training did not see gets its term's average.
    lenient: bool
    #: The coefficients that were estimated; and those of the others that are not references.
    free: Mask
    aliased: Mask
    #: The criterion for the smoothing parameters, and their values.
    smoothing: str
    lams: Vector
    penalty_scale: float
    #: The user's coefficients at each scale in ``selection``, if there was a search.
    path: Matrix | None
    #: As in `Linearised`.
    information: Symmetric
    precision: Symmetric
    downdate: Matrix | None
    tied: bool
    #: Each coefficient's degrees of freedom.
    freedom: Vector
    objective: float
    solver: str
    history: pd.DataFrame
    #: As in `Linearised`.
    active: Indices | None = None

    @property
    def df_null(self) -> int:
        return self.n - self.layout.intercept

    @property
    def term_edf(self) -> pd.Series:
        edf = {block.label: self.freedom[span].sum() for block, span in self.layout.placed}
        return pd.Series(edf, dtype=float, name="edf").round(6) + 0.0

    @property
    def smoothing_parameters(self) -> pd.Series:
        names = [smoother.name for block in self.layout.blocks for smoother in block.smoothers]
        return pd.Series(self.lams, names, name="lam")

    def locate(self, X: Data) -> tuple[pd.DataFrame, RowIndex]:
        table, columns = as_table(X), self.reading.columns
        is_named = columns.named and Columns(tuple(table.columns)).named
        if not is_named or isinstance(X, pd.Series):
            table = columns.select(X, self.name)
        read = {name for factor in self.layout.factors for name in factor.columns}
        refuse_changed_kinds({n: v for n, v in self.reading.contents.items() if n in read}, table)
        return table, RowIndex(table.index)

    def fitted_table(self, X: Data) -> pd.DataFrame:
        return self.locate(X)[0]

    def factors(self) -> list[Factor]:
        return self.layout.factors

    def unusable(self, table: pd.DataFrame) -> pd.DataFrame:
        table, evaluate = self.locate(table)[0], self.layout.evaluate
        parts = [b.unusable(side_by_side(evaluate, b.factors, table)) for b in self.layout.blocks]
        return pd.concat([table.iloc[:, :0], *parts], axis=1)

    def linear_predictors(self, located: pd.DataFrame) -> Matrix:
        return self.layout.product(located, self.coef, self.lenient)

    def predictor_with_variance(self, located: pd.DataFrame) -> tuple[Vector, Vector]:
        eta, variances = super().predictor_with_variance(located)
        if self.lenient:
            variances = variances + self.layout.new_group_variances(located, self.lams)
        if (of_gaps := self.layout.gap_variances(located, self.coef[:, 0])).any():
            variances = variances + of_gaps / (self.dispersion or 1.0)
        return eta, variances

    def linearise(self) -> Linearised:
        layout, shown, obstacle = self.layout, self.layout.shown, None
        penalties = [p.scaled(self.penalty_scale) for b in layout.blocks for p, _ in b.pieces()]
        if any(penalty.strength and not penalty.is_quadratic for penalty in penalties):
            obstacle = "lasso-like or Huber penalties, or constraints,"
        return Linearised(
            state=State(self.family.frozen(), self.coef[:, 0], self.lams, converged=True),
            information=self.information,
            precision=self.precision,
            names=list(layout.names[shown]),
            aliased=self.aliased[shown],
            shown=shown,
            to_user=lambda coef: layout.to_user(coef)[shown],
            design=lambda table: layout.chunks(table, self.lenient),
            build_problem=self._problem,
            refit=self._refit,
            n_mixed=layout.d,
            terms=self._parts(),
            downdate=self.downdate,
            tied=self.tied,
            active=self.active,
            obstacle=obstacle if self.family.is_exponential else f"the {self.family.name} loss",
        )

    def _parts(self) -> dict[str, Part]:
        parts = {}
        for block, span in self.layout.placed:
            is_tuned = any(s.is_chosen for s in block.smoothers)
            is_tuned |= bool(block.penalties and self.chosen_by)
            for label, curve in block.curves():
                own = np.r_[span][curve]
                edf = float(self.freedom[own].sum())
                free = self.free[own]
                parts[label] = Part(own[free], _kind(block), edf, is_tuned)
                if (
                    isinstance(block, DefaultBlock)
                    and block.smoothers
                    and not is_random_effect(block)
                ):
                    shape = np.sum([smoother.shape[free] for smoother in block.smoothers], axis=0)
                    parts[label] = ShrunkPart(own[free], "smooth", edf, is_tuned, shape=shape)
        return parts

    def _problem(self) -> Problem:
        kept, layout = self.per_row, self.layout
        assert kept.table is not None
        parts = local_parts(kept.table[kept.used], kept.response.take(kept.used))
        rows = parts.map(lambda part: Chunk(layout.finish(layout.raw(part[0])), part[1]))
        problem = problem_of(layout, rows, null_fit(rows, self.family.frozen())[0], self.free)
        return problem.scaled(self.penalty_scale).at(self.lams)

    def _refit(self, free: Mask) -> tuple[Problem, State]:
        """The smoothing is chosen again: a term that is left out may have done another's work."""
        whole = self.linear.problem
        problem = problem_of(self.layout, whole.rows, whole, free).scaled(self.penalty_scale)
        acting = [smoother for smoother in problem.smoothers if smoother.shape[free].any()]
        problem = replace(problem, smoothers=acting)
        coef = self.coef[:, 0] * free
        if self.layout.intercept:
            coef = np.pad(null_fit(whole.rows, self.family)[1].coef, (0, len(free) - 1))
        if (here := problem.expand(self.family, coef)) is None:
            raise ValueError(
                f"Without a term no start is valid. Try link={self.family.safe_link!r}."
            )
        start = State(self.family, coef, initial_lams(problem, here.hessian), expansion=here)
        plan = Plan(False, self.smoothing, self.given_dispersion, Limits())
        return problem, solve(problem, start, plan)

    def without_rows(self) -> Self:
        blocks = [block.without_rows() for block in self.layout.blocks]
        return replace(self, rows=None, layout=replace(self.layout, blocks=blocks))

    def structure(self) -> Facts:
        facts, blocks = {"Effective degrees of freedom": f"{self.edf:.2f}"}, self.layout.blocks
        if any(s.is_chosen for block in blocks for s in block.smoothers):
            facts["Smoothing"] = self.smoothing.upper()
        if any(isinstance(block, DefaultBlock) for block in blocks):
            facts["Terms"] = "default: a shrunk effect for each column"
            facts["Missing values"] = "kept; where training had none, the term's average"
            if "Smoothing" in facts and allows_overdispersion(self.family, self.given_dispersion):
                facts["Smoothing"] += ", allowing for overdispersion"
        for block in blocks:
            if isinstance(block, DistanceBlock) and block.approximation:
                facts[block.label] = block.approximation
        if any(block.penalties for block in blocks):
            chosen = f", chosen by {self.chosen_by.upper()}" if self.chosen_by else ""
            facts["Penalty scale"] = figure(self.penalty_scale, 4) + chosen
        return facts

    def tables(self) -> list[Table]:
        return summary_tables(self, self.layout, self.smoothing_parameters)

    def convergence(self) -> Facts:
        ending = "converged" if self.converged else "did not converge"
        steps = f"{self.solver}, {ending} in {count(self.n_iter, 'step')}"
        return {"Objective": figure(self.objective), "Solver": steps}

    def attributes(self) -> dict[str, Any]:
        layout, coef = self.layout, self.layout.to_user(self.coef[:, 0])
        shown = layout.shown[int(layout.intercept) :]
        own = "objective history solver penalty_scale term_edf smoothing_parameters"
        found = super().attributes() | {name: getattr(self, name) for name in own.split()}
        return found | {
            "intercept": float(coef[0]) if layout.intercept else 0.0,
            "coef": coef[shown],
            "coef_names": layout.names[shown],
            "aliased": list(layout.names[self.aliased]),
            "convergence_criterion": "tol" if self.converged else "maxiter",
        }
