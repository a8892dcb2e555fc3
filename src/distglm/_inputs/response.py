"""From what users pass as response, weights and offset to checked arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning

from distglm._core.messages import listing, quote, warn
from distglm._core.typing import Data, Mask, Vector
from distglm._data.levels import codes, levels_of
from distglm._data.tables import as_series, as_table, is_polars, kind_of, numbers
from distglm.exceptions import DataWarning
from distglm.families import Family, Gaussian
from distglm.families._base import Response
from distglm.metrics._matrices import labels_of, positions

NO_WEIGHT = "Every weight is zero: sample_weight needs a positive value to fit on."
NO_SHARED_OFFSET = "Several responses take no offset. Subtract it from those that it belongs to."


@dataclass(frozen=True)
class RowIndex:
    """The rows that per-row inputs must match: by label if ``aligned``, else by position."""

    labels: pd.Index
    aligned: bool = False
    #: Whether other labels altogether are an error, or just mean that position counts.
    strict: bool = True

    def table(self, name: str, values: Data) -> pd.DataFrame:
        """``values`` as columns, in the rows' order and under their labels."""
        if isinstance(values, str):
            raise ValueError(
                f"{name} is the text {values!r}. Pass the values themselves; column names work "
                "only with a formula."
            )
        has_labels = isinstance(values, pd.Series | pd.DataFrame)
        if not (has_labels or isinstance(values, list | tuple) or is_polars(values)):
            values = np.asarray(values)
        shape = np.shape(values)
        if len(shape) not in (1, 2):
            raise ValueError(f"{name} needs one value for each row, not shape {shape}.")
        table = as_series(values).to_frame(name) if len(shape) == 1 else as_table(values)
        if has_labels and self.aligned:
            table = self._by_label(name, table)
        elif has_labels and self._is_reordered(table.index):
            warn(
                f"{name} has the labels of X in another order, but is matched by position. Use "
                f"{name}.loc[X.index], or {name}.to_numpy() to say that this is meant.",
                DataWarning,
            )
        if len(table) != len(self.labels):
            raise ValueError(f"{name} has {len(table):,} rows, but X has {len(self.labels):,}.")
        return table.set_axis(self.labels)

    def _is_reordered(self, index: pd.Index) -> bool:
        if index.equals(self.labels) or labels_of(index) is None or labels_of(self.labels) is None:
            return False
        return bool(len(index) == len(self.labels) and index.isin(self.labels).all())

    def _by_label(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        if table.index.equals(self.labels) or not self.labels.is_unique:
            return table
        unique = table.index.is_unique
        order = positions(self.labels, table.index) if unique else np.full(len(self.labels), -1)
        if (order >= 0).all() and len(table) == len(order):
            if labels_of(table.index) is None or labels_of(self.labels) is None:
                warn(
                    f"{name} was aligned to the rows by its index, although one of the two is "
                    f"just 0, 1, 2, ... To match by position, pass {name}.to_numpy().",
                    DataWarning,
                )
            return table.iloc[order]
        if not self.strict or labels_of(table.index) is None:
            return table
        if (order >= 0).all():
            extra = table.index[positions(table.index, self.labels) < 0]
            problem = f"has labels that the rows lack: {listing(extra)}"
        else:
            problem = f"lacks the labels {listing(self.labels[order < 0])}"
        raise ValueError(
            f"{name} {problem if unique else 'repeats a label'}. Give both the same labels, or "
            f"pass {name}.to_numpy() to match by position."
        )

    def vector(self, name: str, values: Data, default: float, finite: bool = True) -> Vector:
        """A finite number for each row; a single number serves them all."""
        if values is None:
            return np.full(len(self.labels), default)
        if isinstance(values, int | float | np.number):
            values = np.full(len(self.labels), values)
        table = self.table(name, values)
        if table.shape[1] != 1:
            raise ValueError(f"{name} needs one value for each row, not shape {table.shape}.")
        vector = np.array(numbers(table.iloc[:, 0].rename(name), finite=finite))
        self.refuse(np.isnan(vector), f"{name} must not be missing (NaN)", vector)
        return vector

    def offset(self, values: Data) -> Vector:
        """Offsets. Minus infinity is the log of an exposure of zero."""
        offset = self.vector("offset", values, 0.0, finite=False)
        self.refuse(offset == np.inf, "offset must be finite", offset)
        return offset

    def refuse(self, bad: Mask, rule: str, values: Any, advice: str = "") -> None:
        """Raise, naming the first row that breaks ``rule``."""
        if bad.any():
            row = int(bad.argmax())
            raise ValueError(f"{rule}, but row {quote(self.labels[row])} is {values[row]}.{advice}")


class NoWeightError(ValueError):
    """No row has a positive weight."""


def read_response(
    family: Family,
    rows: RowIndex,
    y: Data,
    sample_weight: Data,
    offset: Data,
    labels: list[Any] | None = None,
) -> tuple[Response, list[Any] | None]:
    """The response, and its two labels if it was given as labels."""
    if y is None:
        raise ValueError("This model requires y to be passed, but the target y is None.")
    weights = rows.vector("sample_weight", sample_weight, 1.0)
    rows.refuse(weights < 0, "sample_weight must not be negative", weights)
    table = rows.table("y", y)
    trials = None
    if table.shape[1] == 2 and family.is_binomial:
        values, trials = _proportions(rows, table, weights)
        weights = weights * trials
    elif table.shape[1] != 1:
        raise ValueError(
            f"y has {table.shape[1]} columns. Only a binomial response may have more than one: "
            "successes and failures. DBPLS fits several responses."
        )
    else:
        if isinstance(y, np.ndarray) and y.ndim == 2:
            message = "A column-vector y was passed when a 1d array was expected."
            warn(message, DataConversionWarning)
        values, labels = _values(table.iloc[:, 0], family.is_binomial, labels)
    used = weights > 0
    if not used.any():
        raise NoWeightError(NO_WEIGHT)
    rule = "y must not be missing (NaN) unless its row has weight 0 or a formula drops it"
    rows.refuse(np.isnan(values) & used, rule, values)
    rule = f"A {family.name} response must be {family.range_text()}"
    rule += " (give two labels as text or a category)" if family.is_binomial else ""
    outside = family.excludes(values) & used
    rows.refuse(outside, rule, values, family.range_advice(values[outside.argmax()]))
    offsets = rows.offset(offset)
    rows.refuse(np.isinf(offsets) & used, "offset must be finite unless the weight is 0", offsets)
    return Response(values, weights, offsets, trials), labels


def read_responses(rows: RowIndex, y: pd.DataFrame, sample_weight: Data, offset: Data) -> Response:
    """Several numeric responses, as one whose ``y`` is (n, q)."""
    each = []
    for name, column in y.items():
        try:
            each.append(read_response(Gaussian(), rows, column, sample_weight, offset)[0])
        except NoWeightError:
            raise
        except ValueError as error:
            raise ValueError(f"{error} (While reading the response {quote(name)}.)") from None
    if each[0].offset.any():
        raise ValueError(NO_SHARED_OFFSET)
    return Response(np.column_stack([one.y for one in each]), each[0].weights, each[0].offset)


def _proportions(rows: RowIndex, table: pd.DataFrame, weights: Vector) -> tuple[Vector, Vector]:
    counts = np.column_stack([numbers(column) for _, column in table.items()])
    rule = "Counts of successes and failures must not be negative or missing"
    rows.refuse(~(counts >= 0).all(axis=1) & (weights > 0), rule, counts)
    trials = np.nan_to_num(counts.sum(axis=1))
    return np.divide(counts[:, 0], trials, out=np.zeros(len(trials)), where=trials > 0), trials


def _values(
    column: pd.Series, binomial: bool, known: list[Any] | None
) -> tuple[Vector, list[Any] | None]:
    if kind_of(column) in ("numeric", "boolean"):
        return np.array(numbers(column)), None
    if not binomial:
        try:
            return np.array(numbers(column)), None
        except ValueError as error:
            raise ValueError(f"{error} For labels use family='binomial' or a Classifier.") from None
    labels = levels_of(column)
    if isinstance(column.dtype, pd.CategoricalDtype) and len(column.cat.categories) == 2:
        labels = list(column.cat.categories)
    labels = known or labels
    if len(labels) != 2:
        raise ValueError(
            f"A binomial response needs two labels, but y has {len(labels)}: {listing(labels)}."
            + (" For more classes use dg.Classifier." if len(labels) > 2 else "")
        )
    if labels[0] is None:
        return np.where(column.isna(), np.nan, column.isin(labels[1:])), labels
    found = codes(column, labels)
    return np.where(found < 0, np.nan, found), labels
