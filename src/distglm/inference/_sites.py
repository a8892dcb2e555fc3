"""A model as an ecologist sees it: sites, a distance between them, and its part in the fit."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from distglm._core.blocks import chunks_of
from distglm._core.messages import count, listing, quote, suggestion
from distglm._core.typing import Data, Matrix, Vector
from distglm._formula import side_by_side
from distglm.families._multinomial import Multinomial
from distglm.geometry._landmarks import warn_of_redrawing
from distglm.geometry._routes import geometry_of
from distglm.inference._classes import ClassRows, classes_of, records_of
from distglm.inference._principal import Principal
from distglm.inference._record import FitRecord, NoRowsError, RowResults
from distglm.metrics import Metric
from distglm.metrics._base import Encoded
from distglm.metrics._lookup import Lookup
from distglm.metrics._names import as_metric
from distglm.metrics._precomputed import Precomputed
from distglm.terms._distance import DistanceBlock
from distglm.terms._layout import Layout

#: A term with fewer degrees of freedom than this has in effect left the model.
_NO_EDF = 0.1


class OfDistances(Protocol):
    """The record of a model all of whose predictors one metric measures."""

    @property
    def metric(self) -> Metric: ...

    def measured(self, X: Data) -> Encoded:
        """New rows, as the metric encodes them."""

    def principal(self, table: pd.DataFrame | None, weights: Vector, n_axes: int) -> Principal:
        """Up to ``n_axes`` axes of the rows that have these predictors and weights."""


def _distance_term(record: FitRecord, layout: Layout, term: str | None) -> int:
    """The position of the `Distance` term that is meant."""
    found = {b.label: j for j, b in enumerate(layout.blocks) if isinstance(b, DistanceBlock)}
    if not found:
        raise ValueError(
            f"This {record.name} measures no distances. Give it a dg.terms.Distance term."
        )
    if term is None and len(found) > 1:
        raise ValueError(f"The model has several distances. Choose term= from {listing(found)}.")
    if term is not None and term not in found:
        hint = suggestion(term, list(found))
        raise ValueError(f"The model has no Distance term {quote(term)}. {hint}")
    return next(iter(found.values())) if term is None else found[term]


@dataclass(frozen=True)
class Sites:
    """The training rows of positive weight, under one of the model's distances."""

    #: One; or one for each class against the rest.
    records: list[Any]
    rows: RowResults | ClassRows
    #: Those of a model of three or more classes, or of a joint one.
    classes: list[Hashable] | None
    #: The position of an additive model's `Distance` term.
    position: int | None

    @classmethod
    def of(cls, model: Any, term: str | None) -> Self:
        """Refuses a model that has no distance, or keeps no rows."""
        records = records_of(model)
        first, position = records[0], None
        if isinstance(layout := getattr(first, "layout", None), Layout):
            position = _distance_term(first, layout, term)
        elif term is not None:
            raise ValueError(f"term chooses among the terms of a GAM, and a {first.name} has none.")
        rows: RowResults | ClassRows | None = first.rows
        classes = None
        if isinstance(first.family, Multinomial):
            rows, classes = getattr(first, "class_rows", None), list(first.family.classes)
        elif (fit := classes_of(model)) is not None and len(fit.labels) > 2:
            rows, classes = fit.rows, fit.labels
        if first.coef.shape[1] > 1 and not isinstance(first.family, Multinomial):
            raise ValueError("This takes one response at a time, and the model has several.")
        if rows is None:
            raise NoRowsError
        return cls(records, rows, classes, position)

    @property
    def _block(self) -> DistanceBlock:
        block: DistanceBlock = self.records[0].layout.blocks[self.position]
        return block

    @property
    def weights(self) -> Vector:
        return self.rows.response.weights[self.rows.used]

    @cached_property
    def table(self) -> pd.DataFrame | None:
        """The columns that the distance measures; None if the model was given a matrix."""
        if self.rows.table is None:
            return None
        table = self.rows.table[self.rows.used]
        if self.position is None:
            return table
        return side_by_side(self.records[0].layout.evaluate, self._block.factors, table)

    @property
    def matrix_labels(self) -> pd.Index | None:
        """Those of the matrix in which the sites' distances are looked up, if there is one."""
        metric = self.records[0].metric if self.position is None else self._block.placement.metric
        return metric.matrix.index if isinstance(metric, Lookup) else None

    @property
    def has_label_column(self) -> bool:
        """Whether `table` is just the labels by which a matrix gives the distances."""
        return self.matrix_labels is not None

    @property
    def labels(self) -> pd.Index:
        if self.has_label_column and self.table is not None:
            return pd.Index(self.table.iloc[:, 0])
        return self.rows.labels[self.rows.used]

    @cached_property
    def fitted(self) -> Matrix:
        """The distance's part of each linear predictor, (n, L), up to a constant.

        Those of a joint model are each class's less the mean of all, so that no class is special.
        """
        first, used = self.records[0], self.rows.used
        if self.position is not None:
            parts = np.hstack([self._term_part(record) for record in self.records])
        elif isinstance(first.family, Multinomial):
            assert isinstance(self.rows, ClassRows)
            parts = np.log(np.maximum(self.rows.probabilities[used], np.finfo(np.float64).tiny))
        else:
            each = [record.per_row for record in self.records]
            parts = np.column_stack([rows.eta[used] - rows.response.offset[used] for rows in each])
        if isinstance(first.family, Multinomial):
            parts = parts - parts.mean(axis=1, keepdims=True)
        return parts

    @property
    def is_shrunk_away(self) -> bool:
        """Whether a `Distance` term's penalty has left it a direction but next to no size."""
        if self.position is None:
            return False
        layout = self.records[0].layout
        freedom = np.concatenate([record.freedom for record in self.records])
        return bool(
            freedom.reshape(-1, layout.size)[:, layout.placed[self.position][1]].sum() < _NO_EDF
        )

    def _term_part(self, record: Any) -> Matrix:
        assert self.table is not None
        block, span = record.layout.placed[self.position]
        direction = record.layout.to_user(record.coef)[span]
        placement = block.placement.then(direction, np.zeros(direction.shape[1]))
        located = placement.metric.locate(self.table)
        return np.vstack([placement(located[rows]) for rows in chunks_of(len(located))])

    def principal(self, n_axes: int) -> Principal:
        """Up to ``n_axes`` leading axes."""
        if self.position is None:
            if len(self.records) > 1:
                raise ValueError(
                    "Each class has a model with axes of its own. Pass one of the classifier's "
                    "estimators_, or use a GAM with a Distance term, whose classes share theirs."
                )
            record: OfDistances = self.records[0]
            found = record.principal(self.table, self.weights, n_axes)
        else:
            block = self._block
            # The term's own metric may hold only its landmarks.
            metric = as_metric(block.placement.metric).fit(self.table)
            # The placement has the correction only where it changed the distances.
            learned = block.placement.correction
            correction = block.correction or (learned.name if learned else None)
            if block.approximation and (block.landmarks is None or block.random_state is None):
                warn_of_redrawing(block.label)
            geometry = geometry_of(metric, correction, block.landmarks, block.random_state)
            found = Principal.of(geometry, self.weights, n_axes, correction)
        if not len(found.eigenvalues):
            raise ValueError("The distances are all zero, so they have no axes.")
        return found

    def measured(self, X: Data) -> Encoded:
        """New rows. Of an additive model's columns they need only the distance's."""
        first = self.records[0]
        if self.position is None:
            encoded: Encoded = first.measured(X)
            return encoded
        table = side_by_side(first.layout.evaluate, self._block.factors, first.fitted_table(X))
        located = self._block.placement.metric.locate(table)
        if self.has_label_column:
            return Encoded(located.points, pd.Index(table.iloc[:, 0]))
        return located

    def require_axes(self, principal: Principal, wanted: int) -> None:
        """Say why there are fewer axes than were asked for."""
        if (found := len(principal.eigenvalues)) >= wanted:
            return
        if self.position is None and isinstance(self.records[0].metric, Precomputed):
            raise ValueError(
                f"A model fitted on a matrix does not keep it, and this one has only {found} of "
                f"its principal axes, not {wanted}. Fit with a higher eff_rank for more, or make "
                "the matrix a Distance term of a GAM."
            )
        raise ValueError(f"The distances have {count(found, 'dimension')}, not {wanted}.")
