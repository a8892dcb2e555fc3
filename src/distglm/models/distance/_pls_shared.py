"""Components that several columns of ``y`` share (PLS2): several responses, or classes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.typing import Matrix, Vector
from distglm.geometry._base import Axes
from distglm.geometry._pls import pls_axes
from distglm.models.distance._pls import (
    PLSRecord,
    Prepared,
    best_by_cv,
    cross_validated,
    warn_if_fewer,
)
from distglm.models.distance._pls_folds import Folds, count_copies, describe_splits
from distglm.models.distance._pls_spreads import warn_of_narrow_columns


@dataclass(frozen=True, kw_only=True)
class SharedRecord(PLSRecord):
    """A fit on components that several columns have shaped."""

    #: Each component's share of those columns' summed variance.
    shares: Vector

    @property
    def explained_response(self) -> Vector:
        return self.shares

    def convergence(self) -> dict[str, str]:
        return {}


@dataclass(frozen=True)
class Shared:
    """The ``k`` components of ``q`` columns, and the columns' regression on them."""

    prepared: Prepared
    axes: Axes
    lengths: Vector
    #: The columns, (n, q), and their means and slopes, (k + 1, q).
    y: Matrix
    coef: Matrix
    #: None if no row is held out.
    folds: Folds | None
    #: A line for each number that was tried; and its held-out mean squared errors, (lines, q).
    selection: pd.DataFrame
    errors: Matrix | None
    is_chosen: bool

    @classmethod
    def of(cls, prepared: Prepared, y: Matrix, size: int | None, is_chosen: bool) -> "Shared":
        """``size`` components; or, if their number ``is_chosen``, at most so many."""
        training, kernel, splits = prepared.training, prepared.kernel, prepared.splits
        folds = curve = errors = None
        if splits is not None:
            folds = Folds(training, kernel, splits, y)
            top, curve, errors = cross_validated(folds, splits, size)
        if not is_chosen:
            assert size is not None
            top = size
        weights = training.response.weights
        # One more than is wanted shows whether the range held the search back.
        axes, lengths = pls_axes(kernel, weights / weights.sum(), y, top + 1)
        warn_of_narrow_columns(kernel.metric, axes, top)
        last = min(top, len(axes))
        if curve is not None and is_chosen:
            best = best_by_cv(curve, len(axes), size)
            first = min(1, best)
        else:
            best = first = last
            warn_if_fewer(best, top)
        selection = pd.DataFrame(index=pd.RangeIndex(first, last + 1, name="n_components"))
        if curve is not None and errors is not None:
            # Folds that are too small for the given number use all the components they have.
            lines = np.minimum(selection.index, len(curve) - 1)
            selection, errors = curve.iloc[lines].set_axis(selection.index), errors[lines]
        axes = axes.first(best)
        coef = np.column_stack([axes.regress(column) for column in y.T])
        # Or a constant column would have a variance, and a share of it explained, made of rounding.
        is_constant = np.ptp(y, axis=0) == 0
        coef[0, is_constant], coef[1:, is_constant] = y[0, is_constant], 0.0
        if errors is not None:
            errors[:, is_constant] = 0.0
        return cls(prepared, axes, lengths[:best], y, coef, folds, selection, errors, is_chosen)

    @property
    def variances(self) -> Vector:
        """Of the columns."""
        return np.asarray(self.axes.weights @ (self.y - self.coef[0]) ** 2)

    def everyones_scores(self) -> Matrix:
        """Of all the training rows, those of weight zero included."""
        left_out, scores = self.prepared.left_out, self.axes.scores()
        if left_out is None:
            return scores
        return self.prepared.training.spread(scores, self.axes.placement()(left_out))

    def fields(self) -> dict[str, Any]:
        """Those of a `SharedRecord` that do not depend on what the columns are."""
        training, kernel = self.prepared.training, self.prepared.kernel
        splits = self.prepared.splits
        explained = self.axes.eigenvalues / (kernel.trace(self.axes.weights) or 1.0)
        return {
            "reading": training.reading,
            "n": kernel.n,
            "chosen_by": "cv" if self.is_chosen else "ncomp",
            "n_iter": 1,
            "metric": kernel.metric,
            "rel_gvar": float(explained.sum()),
            "placement": self.axes.placement(),
            "row_scores": self.everyones_scores(),
            "information": float(training.response.weights.sum()),
            "criterion": "",
            "route": kernel.route,
            "lengths": self.lengths,
            "explained_variability": explained,
            "is_default": False,
            "folds": "" if splits is None else describe_splits(splits, kernel.n),
            "n_copies": 0 if splits is None else count_copies(splits, kernel, self.y),
            "shares": (self.coef[1:] ** 2).sum(axis=1) / (self.variances.sum() or 1.0),
        }
