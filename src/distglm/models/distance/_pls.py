"""A fit of distance-based partial least squares: its steps and its record."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.messages import count, warn
from distglm._core.typing import Matrix, Vector
from distglm._inputs.training import Training
from distglm.exceptions import SelectionWarning
from distglm.families import Gaussian
from distglm.families._base import Response
from distglm.geometry._base import Axes
from distglm.geometry._coordinates import Coordinates
from distglm.geometry._kernels import Kernel
from distglm.geometry._pls import pls_axes
from distglm.geometry._routes import geometry_of
from distglm.geometry._rules import Cut
from distglm.inference._linearised import Linearised
from distglm.inference._summary import Facts, Table, figure
from distglm.metrics._base import Encoded
from distglm.models.distance._pls_folds import (
    Folds,
    Split,
    count_copies,
    describe_splits,
)
from distglm.models.distance._pls_spreads import warn_of_narrow_columns
from distglm.models.distance._record import TESTED_AXES, AxesRecord, leading_axes
from distglm.solvers._stopping import Stopping
from distglm.solvers.axes._fitter import MemoryFitter
from distglm.solvers.axes._iwls import Fit

#: The number of components unless it is given, and the most that a search tries; as in dbstats.
_DEFAULT_SIZE, _DEFAULT_TOP = 2, 10
#: Cross-validation tries this many, and doubles them up to the limit while the best is in the upper
#: half: the error of spectra often rests on a plateau before it falls again.
_CV_FIRST_TOP, _CV_LAST_TOP = 20, 80
#: Errors within this share of the least are a tie, which the fewest components win.
_TIE = 1e-9
#: Up to so many rows, decomposing the matrix takes a few milliseconds.
_EXACT_ROWS = 200


@dataclass(frozen=True, kw_only=True)
class PLSRecord(AxesRecord):
    """Regression on components that the response has shaped."""

    #: What turns scores of unit variance into those of ordinary PLS.
    lengths: Vector
    #: Each component's share of the geometric variability.
    explained_variability: Vector
    #: Whether the number of components was neither given nor chosen. None in a model file from
    #: before this was kept, whose summary stays as it was written.
    is_default: bool | None = None
    #: How the rows were split, if the number was cross-validated.
    folds: str = ""
    #: The held-out rows that had an exact copy in their fold's training rows.
    n_copies: int = 0

    @property
    def explained_response(self) -> Vector:
        """Each component's share of the response's variance."""
        return self.coef[1:, 0] ** 2 * self.information / (self.null_deviance or 1.0)

    @property
    def outputs(self) -> pd.Index:
        """What each linear predictor predicts."""
        return pd.Index([self.response_name])

    @property
    def training_weights(self) -> Vector:
        """Of all the training rows, those of weight zero included."""
        return self.per_row.response.weights

    @property
    def is_selected(self) -> bool:
        return True

    def linearise(self) -> Linearised:
        return replace(super().linearise(), is_shaped=True)

    def structure(self) -> Facts:
        facts = {
            "Metric": f"{self.metric.name} (route: {self.route})",
            "Components": f"{self.rank}, {self._how_many()}",
        }
        if self.chosen_by == "cv":
            error, spread = self.selection.loc[self.rank, ["cv", "cv_std_error"]]
            margin = f" (standard error {figure(spread, 2)})" if np.isfinite(spread) else ""
            facts["CV error"] = f"{figure(error, 4)}{margin}, by {self.folds or 'refits'}"
        if self.n_copies:
            facts["Repeats"] = (
                f"{count(self.n_copies, 'held-out row')} had an exact copy in training; unless by "
                "chance, the CV error is too low"
            )
        return facts

    def _how_many(self) -> str:
        if self.is_default:
            return "the default, not chosen from the data; method='cv' (--method cv) chooses"
        if self.chosen_by == "ncomp":
            return "as given"
        tried = self.selection.index
        return f"chosen by {str(self.chosen_by).upper()} among {tried.min()} to {tried.max()}"

    def convergence(self) -> Facts:
        if self.is_default is None:
            return {}
        return {"Criteria": "hold the components fixed, so OCV is not the leave-one-out error"}

    def tables(self) -> list[Table]:
        if not self.rank:
            return []
        shares = {"Distances": self.explained_variability, "Response": self.explained_response}
        table = 100 * pd.DataFrame(shares, index=range(1, self.rank + 1)).cumsum()
        return [Table("Variability explained, cumulative %", table.map("{:.2f}".format))]

    def attributes(self) -> dict[str, Any]:
        own = {
            name: getattr(self, name) for name in ("explained_variability", "explained_response")
        }
        return super().attributes() | own | {"n_components": self.rank}


@dataclass(frozen=True)
class Prepared:
    """The rows of a fit, with their distances and folds."""

    training: Training
    kernel: Kernel
    left_out: Encoded | None
    #: None unless the number of components is cross-validated.
    splits: list[Split] | None


def _tested_axes(kernel: Kernel, response: Response) -> Matrix:
    """`leading_axes`; or rough ones from a few products, where exact ones would outcost the fit.

    The test holds its level on any columns that owe nothing to the response.
    """
    if kernel.n <= _EXACT_ROWS:
        return leading_axes(geometry_of(kernel.metric, None), response)
    root = np.sqrt(response.weights / response.weights.sum())[:, None]

    def times(block: Matrix) -> Matrix:
        image = root * kernel.product(root * (block - root @ (root.T @ block)))
        return np.asarray(image - root @ (root.T @ image))

    basis = np.linalg.qr(times(np.random.default_rng(0).normal(size=(kernel.n, TESTED_AXES))))[0]
    vectors, sizes, _ = np.linalg.svd(times(basis), full_matrices=False)
    return np.asarray(vectors * np.sqrt(sizes) / root)


class OneResponse:
    """The fit of one response, with ``size`` components or else those that ``method`` chooses."""

    def __init__(self, method: str, size: int | None) -> None:
        self._method = method
        self._size = size

    def solve(self, prepared: Prepared) -> PLSRecord:
        """Find the components, choose their number, and fit."""
        response, kernel, splits = prepared.training.response, prepared.kernel, prepared.splits
        shares = response.weights / response.weights.sum()
        y = response.y - response.offset
        if splits is None:
            searched = min(max(kernel.n // 2, 1), _DEFAULT_TOP)
            top = self._size or (_DEFAULT_SIZE if self._method == "ncomp" else searched)
            curve = None
        else:
            folds = Folds(prepared.training, kernel, splits, y)
            top, curve, _ = cross_validated(folds, splits, self._size)
        # One more than is wanted shows whether the range held the search back.
        axes, lengths = pls_axes(kernel, shares, y, top + 1)
        warn_of_narrow_columns(kernel.metric, axes, top)
        fitter = MemoryFitter(Coordinates(axes.basis), Gaussian(), response, None, Stopping(), True)
        fit, selection = self._choose(axes, fitter, top, curve)
        explained = fit.axes.eigenvalues / (kernel.trace(shares) or 1.0)
        placement = fit.axes.placement()
        record = PLSRecord(
            **AxesRecord.fields_of(fit, fitter, placement, prepared.training, prepared.left_out),
            selection=selection,
            chosen_by=self._method,
            metric=kernel.metric,
            rel_gvar=float(explained.sum()),
            route=kernel.route,
            lengths=lengths[: len(fit.axes)],
            explained_variability=explained,
            is_default=self._method == "ncomp" and self._size is None,
            folds="" if splits is None else describe_splits(splits, kernel.n),
            n_copies=0 if splits is None else count_copies(splits, kernel, response.y),
        )
        if kernel.metric.reads_matrix:
            record = replace(record, leading_axes=_tested_axes(kernel, response))
        return record

    def _choose(
        self, axes: Axes, fitter: MemoryFitter, top: int, curve: pd.DataFrame | None
    ) -> tuple[Fit, pd.DataFrame]:
        def fit(size: int) -> Fit:
            return fitter.by_rule(Cut(axes.first(size)), fitter.family)

        last = min(top, len(axes))
        best = last if curve is None else best_by_cv(curve, len(axes), self._size)
        sizes = pd.RangeIndex(min(1, best), last + 1, name="n_components")
        selection = pd.DataFrame([fitter.scores(fit(size)) for size in sizes], sizes)
        if curve is not None:
            selection = selection.join(curve)
        elif self._method != "ncomp":
            best = int(selection[self._method].fillna(np.inf).idxmin())
            if best == top < len(axes):
                warn(
                    f"{self._method.upper()} is best at the last number tried. It holds the "
                    "components fixed, although the response shaped them, so it can keep falling "
                    "while predictions get worse. Use method='cv'.",
                    SelectionWarning,
                )
        elif self._size is not None:
            warn_if_fewer(best, top)
        return fit(best), selection


def cross_validated(
    folds: Folds, splits: list[Split], most: int | None
) -> tuple[int, pd.DataFrame, Matrix]:
    """The most components that were tried, and their `Folds.curve`."""
    # No fold can tell more components apart than its rows allow.
    room = max(max(len(split.train) for split in splits) - 1, 1)
    limit = min(most or _CV_LAST_TOP, room)
    top = limit if most else min(_CV_FIRST_TOP, limit)
    curve, errors = folds.curve(top)
    while top < limit and _least(curve["cv"]) > top // 2:
        top = min(2 * top, limit)
        curve, errors = folds.curve(top)
    return top, curve, errors


def best_by_cv(curve: pd.DataFrame, n_found: int, most: int | None) -> int:
    """The best number among the ``n_found`` that exist; with a warning if it is at either end."""
    top = int(curve.index[-1])
    last = min(top, n_found)
    best = _least(curve["cv"].loc[:last])
    if best == 0 < last:
        warn("No number of components beats the mean, so none is kept.", SelectionWarning)
    elif best == top < n_found and top in (most, _CV_LAST_TOP):
        warn("CV is best at the last number tried. Raise n_components.", SelectionWarning)
    return best


def warn_if_fewer(n_found: int, n_wanted: int) -> None:
    """Say so if the distances or the response ran out before the components did."""
    if n_found < n_wanted:
        warn(f"Only {count(n_found, 'component')} can be found, not {n_wanted}.", SelectionWarning)


def _least(errors: pd.Series) -> int:
    """The fewest components whose error is the least."""
    return int((errors <= (1 + _TIE) * errors.min()).idxmax())
