"""Which species go with the fitted direction."""

from typing import Any

import numpy as np
import pandas as pd

from distglm._core.activity import reported
from distglm._core.messages import listing, quote, warn
from distglm._core.typing import Data, Indices, Matrix, Vector
from distglm._data.tables import as_table, kind_of, numbers
from distglm.exceptions import DataWarning, SelectionWarning
from distglm.geometry._rounding import NEGLIGIBLE
from distglm.inference._distance_test import _matched
from distglm.inference._sites import Sites
from distglm.metrics._matrices import labels_of, positions


def deviations(columns: Matrix, weights: Vector) -> Matrix:
    """Each column less its weighted mean; exactly zero if it varies only by rounding."""
    varies = np.ptp(columns, axis=0) > NEGLIGIBLE * np.abs(columns).max(axis=0)
    return np.asarray((columns - weights @ columns / weights.sum()) * varies)


def correlations(amounts: Matrix, fitted: Matrix, weights: Vector) -> Matrix:
    """Pearson's weighted correlations (p, L) of columns (n, p) and (n, L); NaN for a constant."""
    first, second = (deviations(x, weights) * np.sqrt(weights)[:, None] for x in (amounts, fitted))
    lengths = np.outer(np.linalg.norm(first, axis=0), np.linalg.norm(second, axis=0))
    return np.asarray(np.clip(first.T @ second / np.where(lengths > 0, lengths, np.nan), -1, 1))


def _warn_of_two_orders(sites: Sites, n_rows: int) -> None:
    """A table without labels could follow the matrix as well as the data, if it is as long."""
    labels = sites.matrix_labels
    if labels is not None and len(labels) == n_rows:
        if not np.array_equal(positions(sites.labels, labels), np.flatnonzero(sites.rows.used)):
            warn(
                "species has no labels, so its rows are taken in the order of the model's data, "
                "which is not that of the matrix. Give it the sites' labels as its index.",
                DataWarning,
            )


def _rows_of(sites: Sites, species: Data, index: pd.Index) -> Indices:
    """Where each site is in a separate table."""
    if sites.has_label_column and labels_of(index) is not None:
        if not index.is_unique:
            raise ValueError("species repeats a label. It needs one row for each site.")
        found = positions(sites.labels, index)
        if (found >= 0).all():
            return np.asarray(found)
        if (found >= 0).any() and not index.equals(sites.rows.labels):
            raise ValueError(
                f"species lacks the sites {listing(sites.labels[found < 0].unique())}."
            )
    rows: Any = sites.rows
    matched = _matched(index, isinstance(species, pd.DataFrame | pd.Series), rows, "species")
    if labels_of(index) is None:
        _warn_of_two_orders(sites, len(index))
    return matched


def species_table(sites: Sites, species: Data) -> pd.DataFrame:
    """A column of numbers for each species, and a line for each of the sites, in their order."""
    if species is not None:
        table = as_table(species)
        table = table.iloc[_rows_of(sites, species, table.index)]
    elif sites.table is None or sites.has_label_column:
        raise ValueError(
            "The model was given distances, not species. Pass the site-by-species table as species."
        )
    else:
        table = sites.table
    is_amount = np.array([kind_of(column) in ("numeric", "boolean") for _, column in table.items()])
    if species is not None and not is_amount.all():
        raise ValueError(
            f"Every column of species must hold amounts or presences, unlike "
            f"{listing(table.columns[~is_amount])}. If it names the sites, make it the index."
        )
    if not is_amount.any():
        raise ValueError("The distance measures no column of numbers. Pass a table as species.")
    table = table.iloc[:, np.flatnonzero(is_amount)]
    amounts = np.column_stack([numbers(column) for _, column in table.items()])
    if (gaps := np.argwhere(np.isnan(amounts))).size:
        row, column = gaps[0]
        raise ValueError(
            f"The amount of {quote(table.columns[column])} in row {quote(table.index[row])} is "
            "missing. Pass as species a table without gaps, with 0 where a species is absent."
        )
    return pd.DataFrame(amounts, sites.labels, table.columns)


@reported("Ranking species")
def species_associations(
    model: Any, species: Data = None, *, term: str | None = None
) -> pd.DataFrame:
    """Rank species by how closely they follow the distance's part of the fit.

    That part is a `GAM`'s `distglm.terms.Distance` term, without the covariates beside it. In any
    other model it is the whole linear predictor less the offset.

    The ranking describes the fit, and has no p-values: the same species made the distances, so some
    would correlate with the fit even if the response were noise. Ask `distance_test` first whether
    there is anything to describe. A species can also rank high just by living beside another.

    Parameters
    ----------
    model : fitted model
        A distance-based model, a `GAM` with a `Distance` term, or a `Classifier` of either. It must
        keep its training rows.
    species : table, optional
        A row for each site and a column for each species, used as given: pass square roots or
        presences to rank those. Rows are matched by label as in `distance_test`; if the model found
        its sites in a matrix by a column of labels, by those. By default, the columns of numbers or
        booleans that the distance measured.
    term : str, optional
        The label of the `Distance` term, if there are several.

    Returns
    -------
    DataFrame
        A line for each species, by falling size of ``correlation``: Pearson's, under the rows' own
        weights, and NaN for a species that does not vary. A positive one means more of the species
        where the linear predictor is high, which under an inverse link is where the mean is low.
        ``present`` counts the rows in which it is not zero. With several classes, each has its own
        ranking, under the first level of the index.

    Examples
    --------
    >>> import distglm as dg
    >>> cover = pd.DataFrame({"moss": [9, 7, 4, 2, 0], "fern": [1, 5, 2, 6, 3]})
    >>> model = dg.DBLM("hellinger", eff_rank=1).fit(cover, [8.0, 7.0, 6.0, 3.0, 1.0])
    >>> species_associations(model).index.tolist()
    ['moss', 'fern']
    """
    sites = Sites.of(model, term)
    table = species_table(sites, species)
    found = correlations(table.to_numpy(), sites.fitted, sites.weights)
    if not deviations(sites.fitted, sites.weights).any():
        raise ValueError("The distance has no part in this fit, so species have nothing to follow.")
    if sites.is_shrunk_away:
        warn(
            "The Distance term was shrunk to nearly nothing: the fit hardly uses the community, "
            "and this ranking describes noise.",
            SelectionWarning,
        )
    present, names = (table != 0).sum().to_numpy(), table.columns.to_flat_index().rename("species")
    rankings = [
        pd.DataFrame({"correlation": column, "present": present}, names).sort_values(
            "correlation", key=abs, ascending=False, kind="stable"
        )
        for column in found.T
    ]
    if sites.classes is None:
        return rankings[0]
    return pd.concat(rankings, keys=sites.classes, names=["class"])
