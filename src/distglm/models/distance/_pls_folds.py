"""Cross-validating the number of PLS components, by fits that never see the held-out rows."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import KFold

from distglm._core.activity import progress
from distglm._core.arguments import integer
from distglm._core.messages import count, unheard, warn
from distglm._core.typing import Indices, Matrix, Vector
from distglm._inputs.splits import listed_splits
from distglm._inputs.training import Training
from distglm.exceptions import ApproximationWarning
from distglm.geometry._kernels import Kernel, kernel_of
from distglm.geometry._pls import pls_axes
from distglm.metrics import Metric
from distglm.metrics._compositions import Aitchison, Hellinger
from distglm.metrics._functional import Functional
from distglm.metrics._lookup import Lookup
from distglm.metrics._numeric import Euclidean, Manhattan, Pairwise
from distglm.metrics._paths import ShortestPath
from distglm.metrics._precomputed import Precomputed
from distglm.metrics._strings import StringDistance

#: Up to so many rows each is left out in turn, which takes seconds at most and owes nothing to
#: chance. With more, a tenth of the rows can be spared.
_MOST_LEFT_OUT_SINGLY = 200
_DEFAULT_FOLDS = 10
#: Metrics whose distance between two rows is the same whatever other rows they are fitted on.
_PAIR_BY_PAIR = (
    *(Euclidean, Manhattan, Functional, Hellinger, Aitchison),
    *(Precomputed, Lookup, ShortestPath, StringDistance),
)
#: So many products in single precision tell apart the rows of any table that fits in memory.
_PROBES = 3
_KINDS_OF_CV = "a number of folds, a scikit-learn splitter or a list of (train, test) positions"


@dataclass(frozen=True)
class Split:
    """Positions among the rows of positive weight."""

    train: Indices
    test: Indices


def read_splits(cv: Any, training: Training, by_class: bool = False) -> list[Split]:
    """The splits that the ``cv`` argument stands for. With ``by_class``, ``y`` holds classes."""
    n = len(training.response.y)
    if n < 3:
        raise ValueError(f"method='cv' needs at least 3 rows, not {n} (n_samples={n}).")
    if cv is None:
        cv = n if n <= _MOST_LEFT_OUT_SINGLY else _DEFAULT_FOLDS
    if isinstance(cv, Real) and by_class:
        return _stratified(training.response.y, integer("cv", cv, 2, n))
    if isinstance(cv, Real):
        folds = KFold(integer("cv", cv, 2, n), shuffle=True, random_state=0)
        return [Split(*pair) for pair in folds.split(np.arange(n))]
    if isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        raise ValueError(f"cv must be {_KINDS_OF_CV}, not {cv!r}.")
    splits = [_read_split(pair, training) for pair in listed_splits(cv, training.everyone.y)]
    if not (splits := [split for split in splits if len(split.test)]):
        raise ValueError(
            "cv holds out no row of positive weight. A generator is spent by one fit: pass a list."
        )
    if min(len(split.train) for split in splits) == 0:
        raise ValueError("A split in cv has no row of positive weight to train on.")
    return splits


def _stratified(classes: Vector, n_folds: int) -> list[Split]:
    """Each class is shuffled and dealt to the folds in turn, so a class may be of any size."""
    shuffled = np.random.default_rng(0).permutation(len(classes))
    fold = np.empty(len(classes), dtype=np.intp)
    fold[shuffled[np.argsort(classes[shuffled], kind="stable")]] = np.arange(len(classes)) % n_folds
    return [Split(np.flatnonzero(fold != f), np.flatnonzero(fold == f)) for f in range(n_folds)]


def _read_split(pair: Any, training: Training) -> Split:
    """From positions among all the model's rows."""
    used = training.used
    parts = [np.asarray(part) for part in pair] if isinstance(pair, Iterable) else []
    if len(parts) != 2 or any(p.ndim != 1 or (p.size and p.dtype.kind not in "iu") for p in parts):
        raise ValueError(f"cv must be {_KINDS_OF_CV}.")
    train, test = (part.astype(np.intp) for part in parts)
    both = np.concatenate([train, test])
    if (outside := (both < 0) | (both >= len(used))).any():
        n_dropped = 0 if training.dropped is None else len(training.dropped)
        cause = f", after the formula dropped {n_dropped:,}" if n_dropped else ""
        raise ValueError(
            f"cv has position {both[outside][0]}, but there are {count(len(used), 'row')}{cause}."
        )
    if len(np.unique(both)) < len(both):
        raise ValueError("A split in cv has a row twice: in both of its parts, or twice in one.")
    position = np.cumsum(used) - 1
    return Split(position[train[used[train]]], position[test[used[test]]])


def describe_splits(splits: list[Split], n: int) -> str:
    """What the summary calls them."""
    tested = np.concatenate([split.test for split in splits])
    is_complete = all(len(split.train) + len(split.test) == n for split in splits)
    if not (is_complete and np.array_equal(np.sort(tested), np.arange(n))):
        return count(len(splits), "split")
    return "leave-one-out" if len(splits) == n else f"{len(splits):,} folds"


def count_copies(splits: list[Split], kernel: Kernel, y: Vector | Matrix) -> int:
    """How many rows are held out while one with the same distances and response is trained on.

    Such rows are not kept together, since among categories they are ordinary and independent.
    """
    distinct, kind_of_y = np.unique(y, axis=0, return_inverse=True)
    if len(distinct) == len(y):
        return 0
    # Rows with the same distances have the same products, but for rounding.
    probes = np.random.default_rng(0).normal(size=(kernel.n, _PROBES))
    marks = pd.DataFrame(kernel.product(probes).astype(np.float32)).assign(y=kind_of_y.ravel())
    kinds = marks.groupby(list(marks.columns), sort=False).ngroup().to_numpy()
    copied = [split.test[np.isin(kinds[split.test], kinds[split.train])] for split in splits]
    return len(np.unique(np.concatenate(copied)))


def _learns_from_rows(metric: Metric) -> bool:
    """Unless it is known not to. A subclass may learn what its base does not."""
    is_function = type(metric) is Pairwise and callable(metric.metric)
    return not (is_function or type(metric) in _PAIR_BY_PAIR)


class Folds:
    """Fits of PLS, each without some of the rows.

    A metric that learns from its rows, as Gower's does its ranges, is fitted again in each. For
    any other the whole data's distances serve, with no weight on the rows that are held out.
    """

    def __init__(
        self, training: Training, kernel: Kernel, splits: list[Split], y: Vector | Matrix
    ) -> None:
        """``y`` has a column for each response, if there are several."""
        self._kernel = kernel
        self._splits = splits
        self._weights = training.response.weights
        self._y = y
        self._table = training.X[training.used] if _learns_from_rows(kernel.metric) else None

    def curve(self, top: int) -> tuple[pd.DataFrame, Matrix]:
        """``cv`` and ``cv_std_error`` for 0 to ``top`` components; and each response's error.

        If split ``f`` of ``K`` holds out a share ``p_f`` of all held-out weight, with weighted mean
        squared error ``m_f``, then ``cv = Σ p_f m_f``. Its variance is taken to be
        ``r K / (K - 1) Σ p_f² (m_f - cv)²``. Here ``r`` is how often a tested row is tested on
        average, since repeating the folds brings no new rows.

        Of several responses, ``m_f`` is the mean of their errors, each over its variance.
        """
        failures: list[str] = []
        each = np.array([self._errors(s, top, failures) for s in progress(self._splits, "Folds")])
        if failures:
            warn(
                f"In {count(len(failures), 'fold')} the metric keeps the scales and levels of all "
                f"the rows, since it cannot do without those held out: {failures[0]}",
                ApproximationWarning,
            )
        errors = each @ self._importances()
        shares = np.array([self._weights[split.test].sum() for split in self._splits])
        shares /= shares.sum()
        cv = shares @ errors
        tested = np.concatenate([split.test for split in self._splits])
        repeats = len(tested) / len(np.unique(tested))
        inflation = repeats * len(shares) / (len(shares) - 1) if len(shares) > 1 else np.nan
        std_error = np.sqrt(inflation) * np.hypot.reduce(shares[:, None] * (errors - cv))
        sizes = pd.RangeIndex(top + 1, name="n_components")
        table = pd.DataFrame({"cv": cv, "cv_std_error": std_error}, sizes)
        return table, np.tensordot(shares, each, axes=1)

    def departures(self, size: int) -> Matrix:
        """How far ``size`` components move each held-out row's predictions from its fold's mean.

        The rows are those of each split's ``test`` in turn.
        """
        fits = (self._fit(split, size, []) for split in progress(self._splits, "Folds"))
        return np.concatenate([placed @ coef for _, placed, coef in fits])

    def _importances(self) -> Vector:
        """What each response's squared error counts for. A constant one counts for nothing."""
        if self._y.ndim == 1:
            return np.ones(1)
        shares, varies = self._weights / self._weights.sum(), np.ptp(self._y, axis=0) > 0
        variances = shares @ (self._y - shares @ self._y) ** 2
        return np.asarray(1 / np.where(varies, varies.sum() * variances, np.inf))

    def _errors(self, split: Split, top: int, failures: list[str]) -> Matrix:
        """The held-out rows' weighted mean squared errors, of shape (top + 1, q)."""
        mean, placed, coef = self._fit(split, top, failures)
        # A fit that runs out of components keeps those that it has.
        steps = np.pad(placed[:, :, None] * coef, [(0, 0), (1, top - len(coef)), (0, 0)])
        held_out = self._y[split.test].reshape(len(split.test), -1)
        residuals = (held_out - mean)[:, None] - steps.cumsum(axis=1)
        return np.asarray(np.average(residuals**2, axis=0, weights=self._weights[split.test]))

    def _fit(self, split: Split, top: int, failures: list[str]) -> tuple[Vector, Matrix, Matrix]:
        """The means (q,), the held-out rows' scores (m, k), and the coefficients (k, q)."""
        shares = self._weights[split.train] / self._weights[split.train].sum()
        scores, placed = self._scores(split, shares, min(top, len(split.train) - 1), failures)
        y = self._y[split.train].reshape(len(shares), -1)
        mean = shares @ y
        # The scores are orthonormal, so a component's coefficient is the same in every fit.
        return mean, placed, scores.T @ (shares[:, None] * (y - mean))

    def _scores(
        self, split: Split, shares: Vector, top: int, failures: list[str]
    ) -> tuple[Matrix, Matrix]:
        """The scores of the training rows, and of the held-out rows."""
        if self._table is not None:
            try:
                # A level that only held-out rows have is expected here, and needs no warning.
                with unheard():
                    metric = clone(self._kernel.metric).fit(self._table.iloc[split.train])
                    axes, _ = pls_axes(kernel_of(metric), shares, self._y[split.train], top)
                    held_out = metric.locate(self._table.iloc[split.test])
                    return axes.scores(), axes.placement()(held_out)
            except ValueError as error:
                failures.append(str(error))
        weights = np.zeros(self._kernel.n)
        weights[split.train] = shares
        scores = pls_axes(self._kernel, weights, self._y, top)[0].scores()
        return scores[split.train], scores[split.test]
