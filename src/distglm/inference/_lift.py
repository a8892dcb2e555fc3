"""How well predictions sort and match what happened: bins of equal exposure, and the Gini index."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.activity import reported
from distglm._core.arguments import flag, integer
from distglm._core.typing import Data, Indices, Vector
from distglm.inference._cross_validation import CrossValidation
from distglm.inference._held_out import values_in
from distglm.inference._linearised import multiplier
from distglm.inference._outcomes import Outcomes, outcomes_of
from distglm.inference._record import FitRecord

#: Rows with equal predictors can differ in the last digits of their predictions, by their place in
#: the table. Values this close, relatively, are tied.
_TIED = 1e-10
#: Keeps the rounding of a sum of exposures from deciding the bin of a group that is on an edge.
_ON_EDGE = 1e-9


def ranks(values: Vector) -> Indices:
    """0, 1, 2, ... from the least value to the greatest, with one rank for tied values."""
    order = np.argsort(values)
    ordered = values[order]
    size = np.abs(ordered[1:]) + np.median(np.abs(ordered))
    found = np.empty(len(values), np.intp)
    found[order] = np.r_[0, np.cumsum(np.diff(ordered) > _TIED * size)]
    return found


def equal_bins(values: Vector, exposure: Vector, bins: int) -> Indices:
    """Each row's bin, from 0. Tied rows all go where the middle of their exposure falls."""
    rank = ranks(values)
    shares = np.bincount(rank, exposure) / exposure.sum()
    middles = np.cumsum(shares) - shares / 2
    chosen = np.minimum(np.floor(middles * bins + _ON_EDGE), bins - 1)
    return np.asarray(np.unique(chosen, return_inverse=True)[1][rank])


def binned(rows: Outcomes, bins: int, level: float, rival: Vector | None = None) -> pd.DataFrame:
    """The table of `lift_table`. ``rival`` has another model's expected totals."""
    if not rows.family.is_exponential:
        raise ValueError(
            f"A model with the {rows.family.name} loss does not predict the mean, so its "
            "predictions cannot be compared with the mean of a bin."
        )
    key = rows.rate if rival is None else rows.expected / rival
    which = equal_bins(key, rows.exposure, integer("bins", bins))
    exposure = np.bincount(which, rows.exposure)

    def rate(totals: Vector) -> Vector:
        return np.asarray(np.bincount(which, totals) / exposure)

    table = pd.DataFrame({"rows": np.bincount(which), "exposure": exposure})
    predicted, observed = rate(rows.expected), rate(rows.actual)
    if rival is None:
        table["predicted"] = predicted
    else:
        table = table.assign(ratio=predicted / rate(rival), predicted=predicted, other=rate(rival))
    variances = rows.dispersion * rows.response.weights * rows.family.variance(rows.mu)
    reach = multiplier(level, np.inf) ** 2
    if rows.family.is_binomial:
        trials = np.bincount(which, rows.response.weights)
        share = observed * exposure / trials
        ends = _wilson(share, reach * rows.dispersion / trials) * trials / exposure
    else:
        ends = _ends(rows, observed, predicted, reach * rate(variances) / exposure)
    table = table.assign(observed=observed, lower=ends[0], upper=ends[1])
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="bin"))


def _wilson(share: Vector, k: Vector) -> Any:
    """The two ``p`` with ``(share - p)² = k p (1 - p)``."""
    half = np.sqrt(k * share * (1 - share) + k**2 / 4)
    return np.clip((share + k / 2 + np.outer([-1, 1], half)) / (1 + k), 0.0, 1.0)


def _ends(rows: Outcomes, observed: Vector, predicted: Vector, squared: Vector) -> Any:
    """Limits for a bin's true rate. ``squared`` is ``z²`` times the variance that is predicted."""
    signs = np.array([[-1.0], [1.0]])
    if rows.family.mean_range[0] < 0:
        return observed + signs * np.sqrt(squared)
    if not rows.family.includes_ends:
        return observed * np.exp(signs * np.sqrt(squared) / predicted)
    # The two r with (observed - r)² = k r, which stay apart in a bin that had no event.
    k = squared / predicted
    return np.maximum(observed + k / 2 + signs * np.sqrt(k * observed + k**2 / 4), 0.0)


def single(found: list[Outcomes]) -> Outcomes:
    """The outcomes of a model that has one prediction for each row."""
    if len(found) > 1:
        raise ValueError(
            f"This needs one prediction for each row, and the Classifier has {len(found)}. "
            "plots.calibration and inference.lift_table take the classes one by one."
        )
    return found[0]


def on_common_rows(found: list[Outcomes]) -> list[Outcomes]:
    """Several models' outcomes on the rows that all of them can use, in one order."""
    kinds = {rows.kind for rows in found}
    if len(kinds) > 1:
        kinds = {"partly training" if any("training" in kind for kind in kinds) else "given"}
    ways = [[pd.Index(rows.positions) for rows in found]]
    # A fit's own rows are counted after its formula has dropped some, so labels come first.
    if all(rows.source is None and rows.labels.is_unique for rows in found):
        labels = [rows.labels for rows in found]
        if 2 * len(_shared(labels)) > min(map(len, labels)):
            ways.insert(0, labels)
    for keys in ways:
        shared = _shared(keys)
        taken = [rows.take(own.get_indexer(shared)) for rows, own in zip(found, keys, strict=True)]
        if len(shared) and all(np.allclose(r.actual, taken[0].actual, atol=0) for r in taken):
            return [replace(rows, kind=min(kinds)) for rows in taken]
    raise ValueError("The models must be judged on the same rows and the same response.")


def _shared(keys: list[pd.Index]) -> pd.Index:
    """Those of the first that all have. Each is unique."""
    return keys[0][np.all([own.get_indexer(keys[0]) >= 0 for own in keys], axis=0)]


def paired(rows: Outcomes, other: Any, arguments: tuple[Data, ...]) -> tuple[Outcomes, Vector]:
    """The rows that ``other`` predicts too, and its expected totals for them."""
    if isinstance(other, FitRecord | CrossValidation) or hasattr(other, "predict"):
        rows, theirs = on_common_rows([rows, single(outcomes_of(other, *arguments))])
        rival = theirs.expected
    else:
        rival = rows.response.weights * _given_means(rows, other)
    if not (np.all(rival > 0) and np.all(rows.expected > 0)):
        raise ValueError("A double lift sorts by a ratio, so all predictions must be positive.")
    return rows, rival


def _given_means(rows: Outcomes, other: Data) -> Vector:
    if (source := rows.source) is None:
        raise ValueError("Predictions as `other` are for the rows of X, which is not given.")
    if isinstance(other, str):
        values = values_in(other, source.X)
    elif np.shape(other) == (n := len(source.given.labels),):
        values = source.given.table("other", other).iloc[source.positions]
    else:
        raise ValueError(
            f"other must be a fitted model, a column of X, or {n:,} predictions, one for each "
            f"row of X; not a {type(other).__name__} of shape {np.shape(other)}."
        )
    means = source.index.vector("other", values, 1.0)
    return means[np.searchsorted(source.positions, rows.positions)]


def lorenz_curve(rows: Outcomes, key: Vector | None = None) -> tuple[Vector, Vector]:
    """The shares of the exposure and of the response, summed from the lowest prediction up."""
    if np.any(rows.actual < 0) or not rows.actual.any():
        raise ValueError(
            "A Lorenz curve shares out the response's total, so the response must be positive in "
            "some row and negative in none."
        )
    rank = ranks(rows.rate if key is None else key)
    across, up = (np.r_[0.0, np.bincount(rank, v).cumsum()] for v in (rows.exposure, rows.actual))
    return across / across[-1], up / up[-1]


def gini_of(across: Vector, up: Vector) -> float:
    """Twice the area between a Lorenz curve and the diagonal."""
    return float(1 - 2 * np.trapezoid(up, across))


def _require_unseen(model: Any, X: Data) -> None:
    """A bare number cannot say, as a plot does, that it is of the rows that were fitted."""
    if X is None and not isinstance(model, CrossValidation):
        raise ValueError(
            "Pass rows that the model has not seen as X, or pass the result of cross_validate as "
            "the model. Training rows flatter it; to use them all the same, pass them as X."
        )


@reported("Binning predictions")
def lift_table(
    model: Any,
    X: Data = None,
    y: Data = None,
    sample_weight: Data = None,
    offset: Data = None,
    *,
    other: Any = None,
    exposure: Data = None,
    bins: int = 10,
    level: float = 0.95,
) -> pd.DataFrame:
    """Predicted and observed rates in bins of equal exposure, from the lowest prediction up.

    These are the numbers of `distglm.plots.lift`, `distglm.plots.calibration` and, with
    ``other``, `distglm.plots.double_lift`. A bin's rate is ``Σ weight * y / Σ exposure``. Rows
    with the same prediction are never parted, so bins can be unequal, and fewer than ``bins``.

    Parameters
    ----------
    model : fitted model, Classifier or CrossValidation
        The last brings its own rows, each predicted by a fit without it.
    X, y, sample_weight, offset
        Held-out rows, as for ``score``. The last three may name columns of ``X``. If the fit had
        an offset or weights, so must these rows; columns that the fit named are found in ``X``.
    other : fitted model, CrossValidation, str or array of shape (m,), optional
        A rival, or its predictions on the scale of ``predict``, which may be a column of ``X``.
        Rows are then sorted by the ratio of the model's prediction to the rival's.
    exposure : str or array of shape (m,), optional
        By default a row's weight, times ``exp(offset)`` if the link is the logarithm. Give it if
        the offset holds more than the exposure.
    bins : int, default=10
    level : float, default=0.95

    Returns
    -------
    DataFrame
        For each bin its ``rows``, ``exposure``, ``predicted`` and ``observed``; with ``other``,
        also ``ratio`` and ``other``. For more than two classes, the bins of each class.

        ``lower`` and ``upper`` are limits for the bin's true rate, from what was observed and the
        model's variance function and dispersion. They are Wilson's for a binomial response, whose
        weights are trials; score limits for counts and Tweedie amounts; and otherwise normal,
        on the log scale if the response is positive.
    """
    _require_unseen(model, X)
    arguments = X, y, sample_weight, offset, exposure
    found = outcomes_of(model, *arguments)
    if other is not None:
        rows, rival = paired(single(found), other, arguments)
        return binned(rows, bins, level, rival)
    tables = {rows.label: binned(rows, bins, level) for rows in found}
    return pd.concat(tables, names=["class"]) if len(found) > 1 else tables[found[0].label]


@reported("Finding the Gini index")
def gini(
    model: Any,
    X: Data = None,
    y: Data = None,
    sample_weight: Data = None,
    offset: Data = None,
    *,
    exposure: Data = None,
    normalize: bool = False,
) -> float:
    """The Gini index: how well the predicted rates rank the rows.

    It is twice the area between the diagonal and the curve of `distglm.plots.lorenz`. With
    exposures ``e``, observed rates ``r`` and predicted rates ``p``, that is

    ``Σᵢ Σⱼ eᵢ eⱼ sign(pᵢ - pⱼ) (rᵢ - rⱼ) / (2 Σ e Σ e r)``.

    One rate for all gives 0, and a ranking that is backwards a negative index. It says nothing
    of whether the rates are at the right level.

    Parameters
    ----------
    model, X, y, sample_weight, offset, exposure
        As for `lift_table`. The response must not be negative.
    normalize : bool, default=False
        Divide by the index of ranking the rows by what was observed. For a 0/1 response the
        result is ``2 AUC - 1``; it is larger if a row holds several trials, which cannot be parted.

    Returns
    -------
    float
    """
    _require_unseen(model, X)
    rows = single(outcomes_of(model, X, y, sample_weight, offset, exposure))
    index = gini_of(*lorenz_curve(rows))
    if not flag("normalize", normalize):
        return index
    if not ranks(observed := rows.actual / rows.exposure).any():
        raise ValueError("Every row has the same observed rate, so no ranking is best.")
    return index / gini_of(*lorenz_curve(rows, observed))
