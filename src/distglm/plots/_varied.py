"""A model's table of predictors, and its fit where their values are changed."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, Self

import numpy as np
import pandas as pd

from distglm._core.messages import silenced
from distglm._core.typing import Indices, Matrix, Vector
from distglm._data.tables import plain_numbers
from distglm.families import Gaussian
from distglm.inference._record import FitRecord
from distglm.models._joint import JointRecord
from distglm.models.distance._local_record import LocalRecord
from distglm.models.distance._pls_responses import ResponsesRecord
from distglm.models.distance._record import DistanceRecord

#: In a group of more columns than this, such as a spectrum, no one column has a telling effect.
WIDEST_GROUP = 12
#: Numbered columns are one curve if most of them have this correlation with the next.
_SMOOTH = 0.9
#: Correlations are taken over at most so many rows.
_CORRELATED_ROWS = 5000


@dataclass(frozen=True)
class Varied:
    """The training rows of positive weight."""

    record: FitRecord
    table: pd.DataFrame
    weights: Vector
    #: Their linear predictors without the offset, (n, L); of several classes, centred log odds.
    fit: Matrix

    @classmethod
    def of(cls, record: FitRecord) -> Self | None:
        """None if the model keeps no table. One of several responses is refused."""
        if isinstance(record, ResponsesRecord):
            record.refuse()
        is_joint = isinstance(record, JointRecord)
        # Several responses are refused by name, and not for want of a table.
        own = record.rows if record.has_one_response else record.per_row
        rows: Any = getattr(record, "class_rows", None) if is_joint else own
        if rows is None or rows.table is None or not rows.table.shape[1]:
            return None
        if is_joint:
            fit = _centred(np.log(np.maximum(rows.probabilities, np.finfo(np.float64).tiny)))
        else:
            fit = (rows.eta - rows.response.offset)[:, None]
        table = rows.table if rows.used.all() else rows.table[rows.used]
        return cls(record, table, rows.response.weights[rows.used], fit[rows.used])

    def locate(self, table: pd.DataFrame) -> Any:
        """Rows like the table's, in the form that the record predicts from."""
        if not isinstance(self.record, DistanceRecord):
            return table
        try:
            return self.record.locate_predictors(table)[0]
        except ValueError as error:
            # The error would seem to be about the user's own rows.
            raise ValueError(
                "Changing one column alone makes rows that the distance cannot measure. Among "
                f"those made-up rows: {error}"
            ) from error

    def fit_at(self, table: pd.DataFrame) -> Matrix:
        """`fit` in other rows."""
        # These rows are made up, so what is said of them would not be about the user's data.
        with silenced():
            return _centred(self.record.linear_predictors(self.locate(table)))

    def draws(self, size: int) -> Indices:
        """Rows whose plain mean stands for the weighted mean of all: the fit's quantiles."""
        order = np.argsort(self.fit[:, 0], kind="stable")
        reached = np.cumsum(self.weights[order]) / self.weights.sum()
        return np.asarray(order[np.searchsorted(reached, (np.arange(size) + 0.5) / size)])

    def standing_for_all(self, most: int) -> tuple[Indices, Vector]:
        """All the rows if they are so few, or else some `draws`; and each one's share."""
        if len(self.table) <= most:
            return np.arange(len(self.table)), self.weights / self.weights.sum()
        rows, counts = np.unique(self.draws(most), return_counts=True)
        return rows, counts / most

    @cached_property
    def groups(self) -> list[list[Hashable]]:
        """Each column alone, but for those that sample a curve, such as a spectrum's wavelengths.

        Those are neighbours whose names differ only in a number, and whose values move together.
        """
        groups = []
        for _, run in groupby(self.table.columns, lambda name: re.sub(r"[\d.]+", "0", str(name))):
            names = list(run)
            is_curve = len(names) > WIDEST_GROUP and self._is_smooth(names)
            groups += [names] if is_curve else [[name] for name in names]
        return groups

    @property
    def curves(self) -> list[list[Hashable]]:
        """The `groups` of many columns."""
        return [group for group in self.groups if len(group) > 1]

    def _is_smooth(self, names: list[Hashable]) -> bool:
        rows, shares = self.standing_for_all(_CORRELATED_ROWS)
        if (values := plain_numbers(self.table.iloc[rows][names])) is None:
            return False
        scores = _standardised(values, shares)
        return bool(np.median(shares @ (scores[:, 1:] * scores[:, :-1])) > _SMOOTH)

    def correlations(self, names: list[Hashable]) -> Matrix | None:
        """Of these columns with each linear predictor, (p, L); None unless all are numbers."""
        rows, shares = self.standing_for_all(_CORRELATED_ROWS)
        if (values := plain_numbers(self.table.iloc[rows][names])) is None:
            return None
        fit = _standardised(self.fit[rows], shares)
        return np.asarray((_standardised(values, shares).T * shares) @ fit)


def is_costly(record: FitRecord) -> bool:
    """Whether each prediction is an iterative fit of its own."""
    return isinstance(record, LocalRecord) and record.family != Gaussian()


def _centred(eta: Matrix) -> Matrix:
    """Only differences between classes mean anything."""
    return eta if eta.shape[1] == 1 else eta - eta.mean(axis=1, keepdims=True)


def _standardised(values: Matrix, shares: Vector) -> Matrix:
    """Zero in a column that varies only by rounding."""
    centred = values - shares @ values
    spread = np.sqrt(shares @ centred**2)
    varies = spread > 1e-12 * np.abs(values).max(axis=0)
    return np.asarray(centred / np.where(varies, spread, np.inf))


def group_name(group: list[Hashable]) -> Hashable:
    """A column's name, or the ends of a curve's."""
    return group[0] if len(group) == 1 else f"{group[0]} to {group[-1]}"
