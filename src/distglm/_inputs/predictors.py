"""What ``X`` means to each kind of model: rows for a metric to measure, or columns for terms."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.messages import warn
from distglm._core.typing import Data
from distglm._data.tables import Columns, as_table, plain_numbers
from distglm._formula import Evaluator, Factor
from distglm._formula.factor import joined
from distglm._inputs.design import Design
from distglm._inputs.response import RowIndex
from distglm.exceptions import DataWarning
from distglm.metrics import Dist, Metric
from distglm.metrics._matrices import Pairs, is_skbio, labels_of
from distglm.metrics._precomputed import Precomputed
from distglm.terms import Term
from distglm.terms._formula import formula_terms
from distglm.terms._source import Source


class Predictors(ABC):
    """The questions that reading asks of a model."""

    takes_dask: bool = True
    #: Whether ``y`` may have a column for each of several responses.
    takes_responses: bool = False

    def table(self, data: Data) -> Data:
        """A formula's data, unless this model can have no formula."""
        return data

    @abstractmethod
    def gaps(self, design: Design, table: pd.DataFrame) -> pd.DataFrame:
        """The missing cells for which a formula has to drop a row."""

    def of_formula(self, design: Design, table: pd.DataFrame) -> pd.DataFrame:
        """``X``, from a formula's usable rows."""
        return table

    @abstractmethod
    def take(self, X: Data, design: Design | None) -> tuple[Any, RowIndex, Columns]:
        """``X`` in the form that the fit takes, its rows, and the input's columns."""

    def as_they_stand(self, taken: pd.DataFrame, design: Design | None) -> pd.DataFrame:
        """The columns of a table from `take` that the fit uses without a transformation."""
        return taken

    @abstractmethod
    def of_partitions(
        self, design: Design, empty: pd.DataFrame, free: Sequence[Hashable], has_formula: bool
    ) -> tuple[Design, list[Factor], Columns]:
        """The design of a Dask frame, the factors that it reads, and the input's columns.

        ``empty`` has the frame's columns, of which ``free`` are no other argument's.
        """

    def describe(self, tags: Any) -> None:  # noqa: B027
        """Fill in scikit-learn's input tags."""


@dataclass
class ByMetric(Predictors):
    """Rows that ``metric`` measures; and a local model's ``neighbourhood``, if it has its own."""

    metric: Metric
    takes_dask: bool = False
    neighbourhood: Metric | None = None
    takes_pair: bool = False
    takes_responses: bool = False

    def table(self, data: Data) -> Data:
        if isinstance(self.metric, Precomputed):
            raise ValueError(
                "A formula or a Dask frame cannot use a precomputed metric. Pass dg.Dist(D) and y."
            )
        return data

    def gaps(self, design: Design, table: pd.DataFrame) -> pd.DataFrame:
        predictors, metrics = design.predictors(table), (self.metric, self.neighbourhood)
        return pd.concat(
            [each.unusable(predictors) for each in metrics if each is not None], axis=1
        )

    def of_formula(self, design: Design, table: pd.DataFrame) -> pd.DataFrame:
        if not design.formula.intercept:
            text = design.formula.text
            raise ValueError(f"A distance-based model always has an intercept, unlike {text!r}.")
        return design.predictors(table)

    def take(self, X: Data, design: Design | None) -> tuple[Any, RowIndex, Columns]:
        X, rows = fit_input(self.metric, two_inputs(X)[1] if self.takes_pair else X)
        is_table = isinstance(X, pd.DataFrame)
        names = design.needed if design else tuple(X.columns if is_table else range(len(X)))
        return X.copy() if is_table else X, rows, Columns(names)

    def of_partitions(
        self, design: Design, empty: pd.DataFrame, free: Sequence[Hashable], has_formula: bool
    ) -> tuple[Design, list[Factor], Columns]:
        formula = design.formula
        if not has_formula:
            formula = replace(formula, terms=tuple((Factor.column(name),) for name in free))
        if any(len(term) > 1 for term in formula.terms) or not formula.intercept:
            raise ValueError(
                "On a Dask frame a distance model takes an intercept and no interactions."
            )
        design = replace(design, formula=formula)
        return design, [term[0] for term in formula.terms], Columns(design.needed)

    def describe(self, tags: Any) -> None:
        tags.allow_nan = self.metric.allows_missing
        if isinstance(self.metric, Precomputed):
            tags.pairwise = True
            tags.positive_only = self.metric.kind != "gram"


@dataclass
class ByTerms(Predictors):
    """Columns that a formula's terms read, and then those of the ``terms`` argument."""

    terms: Any
    #: Whether the model has the default terms, which take missing values.
    takes_gaps: bool = False

    def listed(self, design: Design | None) -> list[Term]:
        """All the terms that were asked for."""
        listed = [self.terms] if isinstance(self.terms, Term) else list(self.terms or [])
        for term in listed:
            if not isinstance(term, Term):
                raise ValueError(
                    f"terms must come from dg.terms, like Spline('age'), not {term!r}."
                )
        return ([] if design is None else formula_terms(design.formula)) + listed

    def table(self, data: Data) -> pd.DataFrame:
        return data if isinstance(data, pd.DataFrame) else as_table(data).copy()

    def gaps(self, design: Design, table: pd.DataFrame) -> pd.DataFrame:
        source, parts = Source(table, np.empty(0), design.evaluate), []
        for term in self.listed(design):
            factors = joined([source.factor(column) for column in term.columns_read()])
            values = [source.sample(factor) for factor in factors]
            parts.append(term.unusable(pd.concat(values, axis=1)))
        return pd.concat([pd.DataFrame(index=table.index), *parts], axis=1)

    def take(self, X: Data, design: Design | None) -> tuple[Any, RowIndex, Columns]:
        table = as_table(self.table(X))
        return table, RowIndex(table.index), Columns(tuple(table.columns))

    def as_they_stand(self, taken: pd.DataFrame, design: Design | None) -> pd.DataFrame:
        if design is None and self.terms is None:
            return taken
        plain = [f.columns[0] for f in self._factors(design, taken) if f.is_column]
        return taken.loc[:, taken.columns.isin(plain)]

    def of_partitions(
        self, design: Design, empty: pd.DataFrame, free: Sequence[Hashable], has_formula: bool
    ) -> tuple[Design, list[Factor], Columns]:
        if has_formula or self.terms is not None:
            return design, self._factors(design, empty), Columns(tuple(free))
        source = Source(empty, np.empty(0), Evaluator())
        return design, list(map(source.factor, free)), Columns(tuple(free))

    def _factors(self, design: Design | None, table: pd.DataFrame) -> list[Factor]:
        """What the `listed` terms read from a table with these columns."""
        source = Source(table, np.empty(0), Evaluator())
        return [source.factor(c) for term in self.listed(design) for c in term.columns_read()]

    def describe(self, tags: Any) -> None:
        tags.allow_nan = self.takes_gaps


def wrapped_metric(X: Data) -> str | None:
    """The ``metric`` that a `Dist`, `D2`, `Gram` or scikit-bio matrix calls for."""
    if isinstance(X, Pairs):
        return X.metric_name
    return Dist.metric_name if is_skbio(X) else None


def refuse_matrix(metric: Metric, X: Data) -> None:
    """A wrapped matrix is for a precomputed metric only."""
    if (kind := wrapped_metric(X)) and not metric.reads_matrix:
        raise ValueError(
            f"X is a {type(X).__name__}, but the model's metric works on predictors. To fit on "
            f"the matrix, use metric={kind!r}."
        )


def two_inputs(X: Data) -> tuple[Data, Data]:
    """The inputs of a local model's neighbourhoods and of its fits."""
    if isinstance(X, tuple):
        are_tables = len(X) == 2 and all(len(getattr(x, "shape", ())) == 2 for x in X)
        if are_tables or isinstance(X[0], Pairs):
            return X[0], X[1]
    return X, X


def fit_input(metric: Metric, X: Data) -> tuple[Any, RowIndex]:
    """``X`` in the form that ``metric`` is fitted on, and its rows."""
    if isinstance(metric, Precomputed):
        matrix = metric.square(X)
        return matrix, RowIndex(matrix.index, matrix.rows is not None, matrix.strict)
    refuse_matrix(metric, X)
    table = metric.as_training_table(X)
    if metric.reads_matrix:
        return table, RowIndex(table.index, labels_of(table.index) is not None)
    if len(table) == table.shape[1] > 3 and (values := plain_numbers(table)) is not None:
        if values.any() and not np.diagonal(values).any() and np.allclose(values[0], values[:, 0]):
            warn(
                "X looks like a distance matrix but is used as a table of predictors. If it is "
                "one, use metric='precomputed'.",
                DataWarning,
            )
    return table, RowIndex(table.index)
