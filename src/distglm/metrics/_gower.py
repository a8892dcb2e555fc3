"""Gower's distance for mixed tables: equation (13) of Boj et al. (2016)."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from distglm._core.blocks import row_blocks
from distglm._core.messages import choice, quote
from distglm._core.typing import Indices, Mask, Matrix, Vector
from distglm._data.levels import MISSING, UNSEEN, codes, levels_of
from distglm._data.tables import kind_of, numbers, refuse, require_columns
from distglm.metrics._base import TableMetric, extremes_and_levels

_TYPES = ("numeric", "ordinal", "nominal", "symmetric", "asymmetric")


@dataclass(frozen=True)
class Variable:
    """One column's encoding: a position in [0, 1], a level's code, or 0 and 1.

    Missing is NaN. An ordered level that training did not see has no position, and is infinite.
    """

    name: Hashable
    kind: str
    weight: float
    levels: tuple[Any, ...] = ()
    low: float = 0.0
    span: float = 1.0

    def encode(self, column: pd.Series) -> Vector:
        if self.kind == "numeric":
            return (numbers(column) - self.low) / self.span
        found = codes(column, self.levels)
        values = np.where(found == MISSING, np.nan, found)
        if self.kind == "asymmetric":
            refuse(found == UNSEEN, column, "neither True nor False", "Declare it 'nominal'.")
        if self.kind == "ordinal":
            return np.where(found == UNSEEN, np.inf, (values - self.low) / self.span)
        return values


def learn_variable(column: pd.Series, declared: str | None, weight: float) -> Variable | None:
    """None for a column that cannot tell the training rows apart."""
    kind = declared or kind_of(column)
    kind = {"boolean": "asymmetric", "symmetric": "nominal"}.get(kind, kind)
    levels: Sequence[Any] = ()
    if kind == "asymmetric":
        levels = (False, True)
    elif kind == "ordinal" and isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories
    elif kind != "numeric":
        levels = levels_of(column)
    variable = Variable(column.name, kind, weight, tuple(levels))
    values = variable.encode(column)
    low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    if weight == 0 or not low < high:
        return None
    return Variable(column.name, kind, weight, variable.levels, low, high - low)


@dataclass(frozen=True)
class GowerLayout:
    """The roles of the encoded columns.

    A row's *pattern* is which columns it lacks and what its asymmetric booleans are. Two
    patterns fix the denominator of Gower's coefficient and the booleans' part of its numerator.
    """

    names: list[Hashable]
    weights: Vector
    ranged: Mask
    nominal: Mask

    @property
    def asymmetric(self) -> Mask:
        return ~(self.ranged | self.nominal)

    def patterns(self, points: Matrix) -> tuple[Indices, Indices]:
        """One example row of each pattern, commonest first, and each row's pattern."""
        flags = np.hstack([np.isnan(points), points[:, self.asymmetric] == 1])
        flags = flags[:, flags.any(axis=0)]
        which = np.zeros(len(points), dtype=np.intp)
        for byte in np.packbits(flags, axis=1).T:
            which = pd.factorize(which * 256 + byte)[0]
        order = np.argsort(-np.bincount(which), kind="stable")
        which = np.argsort(order)[which]
        examples = np.empty(len(order), dtype=np.intp)
        examples[which[::-1]] = np.arange(len(points))[::-1]
        return examples, which

    def pair_terms(self, left: Matrix, right: Matrix) -> tuple[Matrix, Matrix]:
        """One over each pair's denominator, and the weight of its differing booleans."""
        plain, flag = ~self.asymmetric, self.asymmetric
        counted = (~np.isnan(left[:, plain]) * self.weights[plain]) @ ~np.isnan(right[:, plain]).T
        true, false = ((left[:, flag] == value) * self.weights[flag] for value in (1, 0))
        right_true, right_false = right[:, flag].T == 1, right[:, flag].T == 0
        differing = true @ right_false + false @ right_true
        counted += differing + true @ right_true
        # Nothing counts between two rows that are False throughout: they are identical.
        return np.divide(1.0, counted, out=np.zeros_like(counted), where=counted > 0), differing


class Gower(TableMetric):
    """Gower's distance, for tables of numbers, categories and booleans with missing values.

    The *squared* distance is the weighted mean, over the columns that both rows have, of

    - numbers, dates and the codes of ordered categories: ``|x - x'| / range``;
    - booleans: 0 if both are true and 1 if they differ; two false values do not count;
    - anything else: 0 if equal, else 1.

    Ranges and levels are those of the training rows. A level that they lack matches none of
    theirs. A column that is constant or empty in training is left out.

    Parameters
    ----------
    types : dict, optional
        Column name (or position, for an array) to ``"numeric"``, ``"ordinal"``, ``"nominal"``,
        ``"symmetric"`` or ``"asymmetric"``, for columns whose dtype does not say it.
    weights : dict or sequence, optional
        Non-negative weights by column name (others get 1), or one for each column.

    Examples
    --------
    >>> import pandas as pd
    >>> X = pd.DataFrame({"age": [20, 30, 60], "town": ["a", "a", "b"]})
    >>> Gower().fit(X).squared_distances(X[:1])
    array([[0.   , 0.125, 1.   ]])
    """

    allows_missing = True

    def __init__(
        self,
        types: Mapping[Hashable, str] | None = None,
        weights: Mapping[Hashable, float] | Sequence[float] | None = None,
    ) -> None:
        self.types = types
        self.weights = weights

    @property
    def is_euclidean(self) -> bool:
        # Gower (1971) proves it for complete data; missing values can break it.
        return not np.isnan(self.training.points).any()

    @cached_property
    def layout(self) -> GowerLayout:
        """The roles of the encoded columns."""
        names = [variable.name for variable in self._variables]
        kinds = np.array([variable.kind for variable in self._variables], dtype=object)
        weights = np.array([variable.weight for variable in self._variables], dtype=np.float64)
        ranged = (kinds == "numeric") | (kinds == "ordinal")
        return GowerLayout(names, weights, ranged, kinds == "nominal")

    def on_points(self, points: Matrix) -> Self:
        part = super().on_points(points)
        examples = self.layout.patterns(points)[0]
        part._observed = ~np.isnan(points[examples]), part.training.labels[examples]
        return part

    def defining_rows(self, table: pd.DataFrame) -> Indices:
        return extremes_and_levels(table)

    def _declared(self, table: pd.DataFrame) -> list[tuple[pd.Series, str | None, float]]:
        """Each column, with any type that the user gave it, and its weight."""
        types = {name: choice("column type", t, _TYPES) for name, t in (self.types or {}).items()}
        require_columns(table, list(types))
        weighted = zip(table.items(), self._weights(table), strict=True)
        return [(column, types.get(name), weight) for (name, column), weight in weighted]

    def _learn(self, table: pd.DataFrame) -> None:
        found = (learn_variable(*each) for each in self._declared(table))
        self._variables = [variable for variable in found if variable is not None]
        self.__dict__.pop("layout", None)
        # The training rows' own patterns are taken from the first table that is encoded.
        self._observed: tuple[Mask, pd.Index] | None = None

    def _weights(self, table: pd.DataFrame) -> list[float]:
        given: Any = {} if self.weights is None else self.weights
        if isinstance(given, Mapping | pd.Series):
            require_columns(table, list(given.keys()))
            given = [given.get(name, 1.0) for name in table.columns]
        weights = np.asarray(given, dtype=np.float64)
        if weights.shape != (table.shape[1],):
            raise ValueError(f"Gower got {weights.size} weights for {table.shape[1]} columns.")
        if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.max() > 0):
            raise ValueError(f"Gower's weights must be non-negative and not all zero: {given}.")
        return [float(weight) for weight in weights]

    def _encode(self, table: pd.DataFrame) -> Matrix:
        points = np.empty((len(table), len(self._variables)))
        for position, variable in enumerate(self._variables):
            points[:, position] = variable.encode(table[variable.name])
        examples, _ = self.layout.patterns(points)
        observed = ~np.isnan(points[examples]), table.index[examples]
        self._observed = self._observed or observed
        if self._variables:
            _require_overlap(*observed, *self._observed)
        return points

    def _between(self, points: Matrix, others: slice | Indices) -> Matrix:
        layout, training = self.layout, self.training.points[others]
        complete = np.isfinite(points).all(axis=0) & np.isfinite(training).all(axis=0)
        quick = complete & layout.ranged
        scale = layout.weights[quick]
        total: Matrix = cdist(points[:, quick] * scale, training[:, quick] * scale, "cityblock")
        for column in np.flatnonzero(~quick & ~layout.asymmetric):
            new, old = points[:, column, None], training[:, column]
            if layout.nominal[column]:
                gap = (new < old) | (new > old)  # Unlike `!=`, false where either is missing.
            else:
                gap = np.fmax(np.abs(new - old), 0.0)  # Zero where either is missing.
                if np.isinf(new).any() or np.isinf(old).any():
                    gap[np.isinf(gap)] = 1.0
            total += layout.weights[column] * gap
        if complete.all() and len(complete) and not layout.asymmetric.any():
            total /= layout.weights.sum()
            return total
        share, differing = layout.pair_terms(points, training)
        return (total + differing) * share


def _require_overlap(left: Mask, labels: pd.Index, right: Mask, right_labels: pd.Index) -> None:
    if (left.all(axis=0) & right.all(axis=0)).any():
        return
    # Two rows that together observe more values than there are columns must share one.
    sparse = np.flatnonzero(left.sum(axis=1) + right.sum(axis=1).min() <= left.shape[1])
    for block in row_blocks(len(sparse), len(right)):
        apart = np.argwhere(left[sparse[block]].astype(np.float32) @ right.T == 0)
        if len(apart):
            row, other = sparse[block][apart[0, 0]], apart[0, 1]
            raise ValueError(
                f"Row {quote(labels[row])} and training row {quote(right_labels[other])} have no "
                "observed column in common (constant columns aside), so Gower's distance "
                "between them is undefined. Fill in a value or drop one of them."
            )
