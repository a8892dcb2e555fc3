"""A PLS fit in terms of the user's columns: coefficients, loadings and VIP."""

import numpy as np
import pandas as pd

from distglm._core.typing import Matrix, Vector
from distglm.metrics._by_column import ColumnMap, NoColumnsError, column_map, expanded_labels
from distglm.models.distance._pls import PLSRecord

#: Results by column must give the fitted values to this share of their reach: four digits.
_LINEAR = 1e-4


def _affine(record: PLSRecord, columns: ColumnMap) -> tuple[Matrix, Vector]:
    """``R`` (d, k) and ``c`` (k,), such that a row with coordinates ``u`` has scores ``u R + c``.

    A placement by distances gives ``-½ Σᵢ ‖u - uᵢ‖² mᵢ``. As the ``mᵢ`` sum to zero, the term in
    ``‖u‖²`` drops out.
    """
    placement = record.placement
    if placement.origin is not None:
        return placement.matrix, placement.constant - placement.origin @ placement.matrix
    origin = columns.points.mean(axis=0)
    centred = columns.points - origin
    slopes = centred.T @ placement.matrix
    at_origin = placement.constant - 0.5 * (centred**2).sum(axis=1) @ placement.matrix
    _require_linear(record, centred @ slopes + at_origin)
    return slopes, at_origin - origin @ slopes


def _require_linear(record: PLSRecord, scores: Matrix) -> None:
    """Refuse a fit whose ``scores`` by the linear map do not give its own fitted values.

    In file format 1, the Mahalanobis distances of nearly collinear columns have few correct
    digits, and PLS made components from that rounding, which is no function of the columns.
    """
    own = record.training_scores[record.training_weights > 0]
    gaps = np.abs((scores - own) @ record.coef[1:]).max(axis=0)
    if (gaps > _LINEAR * np.abs(own @ record.coef[1:]).max(axis=0)).any():
        raise NoColumnsError(
            f"The columns are so nearly collinear that rounding in the {record.metric.name} "
            "distance has shaped this fit, so it has no results by column. Take fewer components "
            "or columns, or standardise them and use 'euclidean'."
        )


def coefficients(record: PLSRecord) -> tuple[pd.Series, pd.DataFrame]:
    """The intercept of each linear predictor, and its coefficients as a column."""
    columns = column_map(record.metric, "coefficients by column")
    if columns.from_columns is None:
        raise NoColumnsError(
            f"The {record.metric.name} distance compares a transformation of the columns that is "
            "not linear, so no coefficients of the columns give the predictions. The transformed "
            "columns have loadings_ and vip_."
        )
    rotation, constant = _affine(record, columns)
    intercepts = pd.Series(record.coef[0] + constant @ record.coef[1:], record.outputs)
    # A column may be in several groups of a sum, or in none.
    labels = pd.Index(expanded_labels(record.metric), tupleize_cols=False)
    slopes = np.zeros((len(labels), len(intercepts)))
    places = labels.get_indexer(pd.Index(columns.labels, tupleize_cols=False))
    np.add.at(slopes, places, columns.from_columns @ (rotation @ record.coef[1:]))
    return intercepts, pd.DataFrame(slopes, labels, record.outputs)


def loadings(record: PLSRecord) -> pd.DataFrame:
    """Each compared column's weighted regression on the scores ``T``: ``Xᵀ D T (Tᵀ D T)⁻¹``."""
    columns = column_map(record.metric, "loadings")
    weights = record.training_weights
    scores, shares = record.training_scores[weights > 0], weights[weights > 0] / weights.sum()
    centred = columns.points - shares @ columns.points
    found = (scores.T * shares) @ centred @ columns.to_compared / record.lengths[:, None]
    return pd.DataFrame(found.T, columns.index, pd.RangeIndex(1, record.rank + 1, name="component"))


def vip(record: PLSRecord) -> pd.Series:
    """Variable importance in projection: ``VIPⱼ² = p Σₐ sₐ wⱼₐ² / Σₐ sₐ``.

    Component ``a`` explains the sum of squares ``sₐ`` of the responses, and has the weights ``wₐ``
    on the ``p`` compared columns, scaled to length one. PLS's weights are orthonormal, and the
    first ``a`` of them span the first ``a`` columns of the rotation, so they are its Q factor.
    """
    columns = column_map(record.metric, "VIP scores")
    if not record.rank:
        raise NoColumnsError("The model kept no component, so there are no VIP scores.")
    weights = np.linalg.qr(_affine(record, columns)[0])[0]
    squares = (weights.T @ columns.to_compared) ** 2 * columns.widths
    squares /= squares.sum(axis=1, keepdims=True)
    mean = np.average(squares, axis=0, weights=record.explained_response)
    return pd.Series(np.sqrt(len(mean) * mean), columns.index, name="VIP")
