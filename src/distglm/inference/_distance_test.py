"""The test of whether a distance matters, after the covariates."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from distglm._core.activity import reported
from distglm._core.blocks import row_blocks
from distglm._core.messages import choice, count, listing, warn
from distglm._core.typing import Data, Indices, Matrix
from distglm._data.tables import as_table
from distglm.exceptions import DataWarning
from distglm.geometry._corrections import CORRECTIONS
from distglm.geometry._routes import geometry_of
from distglm.inference._record import FitRecord, Fitted, RowResults, record_of
from distglm.inference._score import Spectrum, scaled_axes
from distglm.inference._terms import as_result
from distglm.inference._tests import TestResult
from distglm.inference._working import WorkingModel
from distglm.metrics import Dist, Metric
from distglm.metrics._matrices import Labelled, Pairs, is_skbio, labels_of, positions
from distglm.metrics._names import as_metric
from distglm.metrics._precomputed import Precomputed

#: Up to the first number of rows every axis counts. Beyond, only the second number of leading ones
#: do: the test holds its level on any columns, and the rest would cost more than they add.
_ALL_AXES_ROWS, _LEADING_AXES = 2000, 100
#: The draws that calibrate the least p-value. They leave it an error of about 3 % of itself at 5 %.
_DRAWS = 10_000
#: With fewer draws than this at or below the least p-value, Bonferroni's bound takes over.
_FEWEST_DRAWS = 20
#: A singular value below this share of the largest is rounding.
_NO_DIRECTION = 1e-8


@reported("Testing distances")
def distance_test(
    null: Fitted,
    distances: Any,
    X: Data = None,
    *,
    correction: str | None = None,
    random_state: int | None = 0,
) -> TestResult:
    """Test whether rows that are close have similar responses, after a model's covariates.

    This is the variance-component score test of Lin (1997). Its statistic is ``rᵀ K r``, for the
    null model's weighted residuals ``r`` and the distances' centred inner products ``K``. It is
    divided by the residuals' own size, so overdispersion is not mistaken for an effect. The p-value
    is exact for a Gaussian linear model, and for other families allows for their kurtosis.

    Parameters
    ----------
    null : fitted model
        The model without the distance: a `distglm.GAM` of any family, with any weights, offset,
        smooths and random effects; or a distance model of fixed rank.
    distances : Dist, D2, Gram, metric, or a list or dict of them
        A labelled matrix is matched to the index of the model's data, and may have other rows too.
        One without labels is matched by position. Several distances give one p-value for them all.
    X : table, optional
        If ``distances`` names a metric, the table that it measures, whose rows are matched to the
        model's like those of a matrix. If it holds only labelled matrices, the column with each
        row's label, which is needed when the index does not hold those labels.
    correction : {"clip", "sqrt", "lingoes", "cailliez"}, optional
        As for `distglm.DBGLM`. By default a negative eigenvalue counts by its size.
    random_state : int or None, default=0
        Seeds the simulation that turns several distances' least p-value into one for them all.

    Returns
    -------
    TestResult
        For several distances ``parts`` has each one's own test, and the statistic is that of the
        strongest.

    Examples
    --------
    >>> import distglm as dg
    >>> random = np.random.default_rng(0)
    >>> age, place = random.normal(size=(2, 60))
    >>> data = pd.DataFrame({"age": age, "y": age + place + random.normal(size=60)})
    >>> apart = dg.Dist(abs(place[:, None] - place))
    >>> distance_test(dg.GAM("y ~ age").fit(data), apart).p_value < 0.001
    True
    """
    record = record_of(null)
    working = _working_model(record)
    correction = None if correction is None else choice("correction", correction, CORRECTIONS)
    is_several = isinstance(distances, list | tuple | dict)
    listed = distances if is_several else [distances]
    named = listed if isinstance(listed, dict) else dict(enumerate(listed))
    named = {name: Dist(each) if is_skbio(each) else each for name, each in named.items()}
    if not named:
        raise ValueError("distances is empty. Pass a dg.Dist, or a list of them.")
    has_metric = not all(isinstance(each, Pairs) for each in named.values())
    spectra, results = [], {}
    for name, each in named.items():
        table = None if has_metric and isinstance(each, Pairs) else X
        columns = _columns(_measured(each, table, record.per_row), record.per_row, correction)
        spectra.append(spectrum := Spectrum.of(working, columns))
        if (result := as_result(spectrum.test(), record)) is None:
            raise ValueError(
                f"The distance{f' {name!r}' if is_several else ''} leaves nothing to test: it is "
                "the same for all pairs of rows, or the null model already holds all its axes, "
                "or fits exactly."
            )
        axes = f", on {columns.shape[1]} axes" if record.n > _ALL_AXES_ROWS else ""
        results[name] = replace(result, method=f"Score test of a distance{axes}")
    best = min(results.values(), key=lambda result: result.p_value)
    if not is_several:
        return best
    p_value = _calibrated(best.p_value, spectra, random_state)
    method = f"Score test of {count(len(results), 'distance')}, by the least p-value"
    return replace(best, p_value=p_value, method=method, parts=results)


def _working_model(record: FitRecord) -> WorkingModel:
    if record.coef.shape[1] > 1 and record.has_one_response:
        raise ValueError(
            "distance_test takes one linear predictor, not a joint model of several classes. Test "
            "each class against the rest, with family='binomial'."
        )
    linear = record.linear
    if linear.is_selected:
        raise ValueError(
            "The response chose this null model's axes, which would bias the test. Fix its rank, "
            "or use a GAM with a Distance term."
        )
    if record.per_row and linear.problem.splitting.size:
        raise ValueError(
            "The null model has lasso-like or Huber penalties, or constraints, which leave its "
            "residuals no known law. Use plain terms, smooths or random effects."
        )
    return WorkingModel.of(linear, None)


def _measured(distance: Any, X: Data, rows: RowResults) -> Metric:
    """A metric that is fitted on the null model's rows of positive weight."""
    if isinstance(distance, Pairs) and X is None:
        precomputed = Precomputed(distance.metric_name)
        matrix = precomputed.square(distance)
        order = _matched(matrix.index, matrix.rows is not None, rows, "The matrix")
        labels = pd.RangeIndex(len(order)) if len(set(order)) < len(order) else matrix.index[order]
        return precomputed.fit(Labelled(matrix.values[np.ix_(order, order)], labels, labels))
    is_array = hasattr(distance, "shape") or isinstance(distance, list | float | int)
    if (is_array and not isinstance(distance, Pairs)) or isinstance(
        metric := as_metric(distance), Precomputed
    ):
        raise TypeError(
            "Say what the matrix holds: wrap it in dg.Dist, dg.D2 or dg.Gram. For a table of "
            "predictors, pass a metric and then the table."
        )
    if X is None:
        raise ValueError(f"The {metric.name} metric needs X, the table that it is to measure.")
    table = as_table(X)
    return metric.fit(
        table.iloc[_matched(table.index, isinstance(X, pd.DataFrame | pd.Series), rows, "X")]
    )


def _matched(index: pd.Index, is_given: bool, rows: RowResults, what: str) -> Indices:
    """Where in ``index`` each of the null model's rows of positive weight is.

    An index that ``is_given`` is the user's own, and not just the count of an array's rows.
    """
    index, labels, used = index.to_flat_index(), rows.labels.to_flat_index(), rows.used
    everyone = labels if rows.dropped is None else labels.append(rows.dropped.to_flat_index())
    # Only under the default numbering is it known where the dropped rows stood.
    is_numbered = labels.is_monotonic_increasing and set(everyone) == set(range(len(everyone)))
    if index.equals(labels):
        return np.flatnonzero(used)
    if labels_of(index) is not None:
        found = positions(labels[used], index) if index.is_unique else np.array([-1])
        if (found >= 0).all():
            if is_numbered and not np.array_equal(found, labels[used]):
                warn(
                    f"{what} was matched to the model's rows by label, although theirs are just "
                    "0, 1, 2, ... To match by position, leave out its labels.",
                    DataWarning,
                )
            return np.asarray(found)
        if not is_numbered:
            problem = (
                f"lacks the rows {listing(labels[used][found < 0])}"
                if index.is_unique
                else "repeats a label"
            )
            raise ValueError(f"{what} {problem}. Its labels must be those of the model's data.")
        warn(
            f"{what} has labels but the model's data have none, so rows are matched by position. "
            "To match by label, fit on data.set_index(...).",
            DataWarning,
        )
    if len(index) == len(labels):
        if is_given and not is_numbered and labels.isin(index).all():
            raise ValueError(
                f"{what} has the model's row numbers in another order, so matching by label and by "
                "position disagree. Give both an index of names, or pass an array in the order of "
                "the model's data."
            )
        return np.flatnonzero(used)
    if is_given and not is_numbered and labels.isin(index).all():
        return np.asarray(index.get_indexer(labels[used]))
    if len(index) == len(everyone) and is_numbered:
        return np.asarray(labels[used], dtype=np.intp)
    dropped = f" and dropped {len(everyone) - len(labels):,}" * (len(everyone) > len(labels))
    raise ValueError(
        f"{what} has {count(len(index), 'row')}, but the model has {len(labels):,}{dropped}, and "
        "no labels say which belong together. Give both the same index."
    )


def _columns(metric: Metric, rows: RowResults, correction: str | None) -> Matrix:
    weights = rows.response.weights[rows.used]
    most = len(weights) if len(weights) <= _ALL_AXES_ROWS else _LEADING_AXES
    return scaled_axes(geometry_of(metric, correction), weights, most)


def _calibrated(least: float, spectra: list[Spectrum], seed: int | None) -> float:
    """The chance that some test's p-value is as small as ``least``.

    The statistics are drawn together from normal errors, and each is turned into a p-value by its
    rank. So the draws give only their dependence; each test keeps its own law.
    """
    bound = min(len(spectra) * least, 1.0)
    if least * _DRAWS < _FEWEST_DRAWS or len(spectra) == 1:
        return bound
    columns = [spectrum.directions * np.sqrt(spectrum.sizes) for spectrum in spectra]
    # Only the errors' part in the span of the columns needs drawing, and the length of the rest.
    basis, sizes, _ = np.linalg.svd(np.hstack([c / np.linalg.norm(c) for c in columns]), False)
    df = spectra[0].null.df
    basis = basis[:, : min(int((sizes > _NO_DIRECTION * sizes[0]).sum()), df)]
    columns, rank = [basis.T @ each for each in columns], basis.shape[1]
    random, ratios = np.random.default_rng(seed), np.empty((_DRAWS, len(spectra)))
    for block in row_blocks(_DRAWS, rank):
        errors = random.normal(size=(len(ratios[block]), rank))
        total = (errors**2).sum(axis=1) + 2 * random.gamma((df - rank) / 2, size=len(errors))
        forms = np.column_stack([((errors @ each) ** 2).sum(axis=1) for each in columns])
        ratios[block] = forms / total[:, None]
    ranks = stats.rankdata(-ratios, axis=0).min(axis=1)
    # The draws give the effective number of tests, which has less error than their plain share.
    reach = round(least * _DRAWS)
    return float(min(least * (ranks <= reach).sum() / reach, bound))
