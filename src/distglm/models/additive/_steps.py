"""The steps of an additive fit: from a table and terms to a solution and its description."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.blocks import chunks_of
from distglm._core.messages import listing, warn
from distglm._core.typing import Vector
from distglm._data.tables import kind_of
from distglm._formula import Factor
from distglm._inputs.design import Design
from distglm.exceptions import DataWarning
from distglm.families._base import Response
from distglm.inference._linearised import Linearised
from distglm.solvers._rows import Chunk, LocalRows, Rows
from distglm.solvers.penalised._problem import Problem
from distglm.solvers.penalised._solve import Solution
from distglm.terms import Categorical, Spline, Term
from distglm.terms._formula import formula_terms
from distglm.terms._layout import Layout, Survey
from distglm.terms._parametric import CategoryBlock, Linear
from distglm.terms._source import Source
from distglm.terms._splines import SmoothBlock


def default_terms(source: Source, names: Iterable[Hashable]) -> list[Term]:
    """A spline for each number, and a category for the rest."""
    terms: list[Term] = []
    for name in names:
        factor = Factor.column(name)
        if kind_of(source.sample(factor).iloc[:, 0]) != "numeric":
            terms.append(Categorical(factor))
        else:
            size = len(source.knots(factor, 10))
            terms.append(Spline(factor, size) if size > 2 else Linear(factor))
    return terms


def given_terms(design: Design | None, terms: Any) -> list[Term]:
    """The formula's terms, then the ``terms`` argument's."""
    listed = [terms] if isinstance(terms, Term) else list(terms or [])
    for term in listed:
        if not isinstance(term, Term):
            raise ValueError(f"terms must come from dg.terms, like Spline('age'), not {term!r}.")
    return ([] if design is None else formula_terms(design.formula)) + listed


def gaps(terms: Any, design: Design, table: pd.DataFrame) -> pd.DataFrame:
    """The missing cells that keep the terms from using a row."""
    source = Source(table, np.empty(0), design.evaluate)
    parts = [
        term.unusable(
            pd.concat([source.sample(source.factor(c)) for c in term.columns_read()], axis=1)
        )
        for term in given_terms(design, terms)
    ]
    return pd.concat([pd.DataFrame(index=table.index), *parts], axis=1)


def _raw(part: tuple[pd.DataFrame, Response], layout: Layout) -> Chunk:
    return Chunk(layout.raw(part[0]), part[1])


def _survey(chunk: Chunk, layout: Layout) -> Survey:
    return layout.survey(chunk.X, chunk.response.weights)


def _finished(chunk: Chunk, layout: Layout) -> Chunk:
    return replace(chunk, X=layout.finish(chunk.X))


def lay_out(terms: list[Term], source: Source, intercept: bool) -> Layout:
    """Learn the terms from the data."""
    layout = Layout([term.build(source) for term in terms], intercept, source.evaluate)
    labels = pd.Index([block.label for block in layout.blocks])
    for j in np.flatnonzero(labels.duplicated()):
        layout.blocks[j].label += f" ({(labels[:j] == labels[j]).sum() + 1})"
    if not layout.size:
        raise ValueError("The model has neither terms nor an intercept.")
    main = {b.factors[0].columns for b in layout.blocks if isinstance(b, CategoryBlock)}
    for block in layout.blocks:
        if isinstance(block, SmoothBlock) and block.by_levels and block.by is not None:
            if block.by.columns not in main:
                warn(
                    f"The curves of {block.label} are centred. Add {listing([block.by.text])} as "
                    "a term to let their levels differ.",
                    DataWarning,
                )
    return layout


def encode(layout: Layout, parts: Rows) -> Rows:
    """Turn ``parts``, pairs of a table and its response, into chunks; and calibrate ``layout``."""
    rows = parts.map(_raw, layout)
    layout.calibrate(rows.sum(_survey, layout))
    return rows.map(_finished, layout).kept()


def local_parts(table: pd.DataFrame, response: Response) -> LocalRows:
    """A table in memory as the ``parts`` of `encode`."""
    return LocalRows((table.iloc[rows], response.take(rows)) for rows in chunks_of(len(table)))


def _encoded(part: tuple[pd.DataFrame, Response], layout: Layout) -> Chunk:
    return Chunk(layout.encode(part[0]), part[1])


def linearise(
    layout: Layout, solution: Solution, problem: Problem, parts: Callable[[], Rows], lenient: bool
) -> Linearised:
    """An additive fit for inference. ``problem`` lacks its rows, which ``parts`` gives again."""
    shown, family = layout.shown, solution.state.family
    obstacle = "lasso-like or Huber penalties, or constraints," if problem.splitting.size else None
    terms = {
        block.label: (
            np.arange(span.start, span.stop)[problem.free[span]],
            bool(block.smoothers or block.penalties),
        )
        for block, span in zip(layout.blocks, layout.spans, strict=True)
    }
    return Linearised(
        state=replace(solution.state, family=family.frozen()),
        information=solution.information,
        precision=solution.precision,
        names=list(layout.names[shown]),
        aliased=layout.aliased[shown],
        shown=shown,
        to_user=lambda coef: layout.to_user(coef)[shown],
        design=lambda table: (
            layout.encode(table.iloc[rows], lenient) for rows in chunks_of(len(table))
        ),
        build_problem=lambda: replace(problem, rows=parts().map(_encoded, layout)),
        terms=terms,
        downdate=solution.downdate,
        tied=solution.tied,
        obstacle=obstacle if family.is_exponential else f"the {family.name} loss",
    )


@dataclass(frozen=True)
class Predictor:
    """A layout with its coefficients."""

    layout: Layout
    coef: Vector

    def __call__(self, table: pd.DataFrame, lenient: bool, coef: Any = None) -> Vector:
        """The linear predictor without the offset, or the design times another ``coef``."""
        coef = self.coef if coef is None else coef
        return np.concatenate(
            [self.layout.encode(table.iloc[rows], lenient) @ coef for rows in chunks_of(len(table))]
        )

    def by_term(self, table: pd.DataFrame, lenient: bool) -> pd.DataFrame:
        """Each term's part, in the user's coefficients, so that the intercept is what is left."""
        layout, labels = self.layout, [block.label for block in self.layout.blocks]
        user, parts = layout.to_user(self.coef), np.zeros((layout.size, len(labels)))
        for j, span in enumerate(layout.spans):
            parts[span, j] = user[span]
        values = [
            layout.as_given(layout.raw(table.iloc[rows], lenient)) @ parts
            for rows in chunks_of(len(table))
        ]
        return pd.DataFrame(np.concatenate(values), table.index, labels)
