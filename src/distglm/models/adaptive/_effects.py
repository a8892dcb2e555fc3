"""The effect of one column on an adaptive fit, with its band."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from distglm._core.messages import quote, suggestion
from distglm._core.typing import Data, Matrix
from distglm._data.levels import levels_of
from distglm._data.tables import as_series, kind_of, numbers, refuse_changed_kinds
from distglm.inference._linearised import multiplier
from distglm.models.adaptive._rows import sortable
from distglm.models.adaptive._typical import BACKGROUND_ROWS

if TYPE_CHECKING:
    from distglm.models.adaptive._record import AdaptiveRecord

#: By default a number takes so many of its quantiles, and a category so many common levels.
_MOST_VALUES = 24
#: The overall mean, which is an effect's zero, gives each row so many of the column's quantiles.
_REFERENCE_VALUES = 15


def effect_of(
    record: "AdaptiveRecord",
    typical: pd.DataFrame,
    seen: pd.DataFrame,
    name: Hashable,
    values: Data,
    level: float,
) -> pd.DataFrame:
    """The mean linear predictor of some rows with the column at each value, less its overall mean.

    That is a linear function of the fit, so its variance is exact under the posterior.
    """
    if name not in typical.columns:
        raise ValueError(
            f"The model has no column {quote(name)}. {suggestion(name, typical.columns)}"
        )
    reach = multiplier(level, record.error_df)
    grid = _usual_values(seen[name]) if values is None else as_series(values).rename(name)
    if not len(grid):
        raise ValueError(f"There are no values of {quote(name)} at which to find its effect.")
    refuse_changed_kinds({name: record.reading.contents[name]}, grid.to_frame(name))
    rows = typical.iloc[:BACKGROUND_ROWS]
    reference = _with(rows, name, _quantiles(seen[name], _REFERENCE_VALUES * len(rows)))
    found = [
        _at(record, rows, reference, name, grid.iloc[j : j + _MOST_VALUES])
        for j in range(0, len(grid), _MOST_VALUES)
    ]
    effects, errors = (record.unit * np.vstack(each) for each in zip(*found, strict=True))
    tables = [
        pd.DataFrame(
            {
                "effect": effect,
                "std_error": error,
                "lower": effect - reach * error,
                "upper": effect + reach * error,
            },
            pd.Index(grid, name=name),
        )
        for effect, error in zip(effects.T, errors.T, strict=True)
    ]
    if len(tables) == 1:
        return tables[0]
    return pd.concat(tables, axis=1, keys=getattr(record.family, "classes"))  # noqa: B009


def _at(
    record: "AdaptiveRecord",
    rows: pd.DataFrame,
    reference: pd.DataFrame,
    name: Hashable,
    grid: pd.Series,
) -> tuple[Matrix, Matrix]:
    """Effects and standard errors in standard units, a column for each linear predictor."""
    size, space = len(rows), record.metric.space
    points = np.vstack(
        [space.encode(_with(rows, name, grid.repeat(size))), space.encode(reference)]
    )
    at_values = np.eye(len(grid)).repeat(size, axis=1) / size
    weights = np.hstack([at_values, np.full((len(grid), len(reference)), -1 / len(reference))])
    effects, covariances = record.posterior.contrasts(points, weights)
    # Only differences between classes mean anything, so each is set against their mean.
    width = effects.shape[1]
    centring = np.eye(width) - (width > 1) / width
    variances = np.einsum("cd,ide,ce->ic", centring, covariances, centring)
    return effects @ centring, np.sqrt(np.maximum(variances, 0.0))


def _with(rows: pd.DataFrame, name: Hashable, values: pd.Series) -> pd.DataFrame:
    """The rows over and over, with these values in the column."""
    varied = rows.iloc[np.arange(len(values)) % len(rows)].reset_index(drop=True)
    varied[name] = values.array
    return varied


def _quantiles(column: pd.Series, size: int) -> pd.Series:
    """So many of the values, evenly spaced in their order. Gaps have their share."""
    order = np.argsort(sortable(column), kind="stable")
    return column.iloc[order[((np.arange(size) + 0.5) * len(column) / size).astype(np.intp)]]


def _usual_values(column: pd.Series) -> pd.Series:
    """Observed values, since they keep the column's type whatever it is."""
    column = column.dropna()
    distinct = column.drop_duplicates()
    if kind_of(column) == "numeric":
        if len(distinct) <= _MOST_VALUES:
            return distinct.sort_values()
        # Quantiles follow the bulk, and evenly spaced values reach into the tails.
        ordered = column.sort_values()
        values, shares = numbers(ordered), np.linspace(0, 1, _MOST_VALUES)
        spaced = np.searchsorted(values, values[0] + shares[:-1] * (values[-1] - values[0]))
        quantiles = (shares * (len(values) - 1)).round().astype(np.intp)
        return ordered.iloc[np.union1d(spaced, quantiles)].drop_duplicates()
    common = set(column.value_counts().index[:_MOST_VALUES])
    places = {value: j for j, value in enumerate(distinct)}
    return distinct.iloc[[places[value] for value in levels_of(column) if value in common]]
