"""A fit of distance-based partial least squares: its steps and its record."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.arguments import integer
from distglm._core.messages import choice, count, warn
from distglm._core.typing import Matrix, Vector
from distglm._inputs.training import Training
from distglm.exceptions import SelectionWarning
from distglm.families import Gaussian
from distglm.families._base import Response
from distglm.geometry._base import Axes
from distglm.geometry._coordinates import Coordinates
from distglm.geometry._kernels import Kernel, kernel_of
from distglm.geometry._pls import pls_axes
from distglm.geometry._routes import geometry_of
from distglm.geometry._rules import Cut
from distglm.inference._linearised import Linearised
from distglm.inference._summary import Facts, Table
from distglm.metrics import Metric
from distglm.metrics._base import Encoded
from distglm.models.distance._record import TESTED_AXES, AxesRecord, leading_axes
from distglm.solvers._stopping import Stopping
from distglm.solvers.axes._fitter import MemoryFitter
from distglm.solvers.axes._iwls import Fit

_METHODS = ("ncomp", "ocv", "gcv", "aic", "bic")
#: The number of components unless it is given, and the most that a search tries; as in dbstats.
_DEFAULT_SIZE, _DEFAULT_TOP = 2, 10
#: Up to so many rows, decomposing the matrix takes a few milliseconds.
_EXACT_ROWS = 200


@dataclass(frozen=True, kw_only=True)
class PLSRecord(AxesRecord):
    """Regression on components that the response has shaped."""

    #: What turns scores of unit variance into those of ordinary PLS.
    lengths: Vector
    #: Each component's share of the geometric variability.
    explained_variability: Vector

    @property
    def explained_response(self) -> Vector:
        """Each component's share of the response's variance."""
        return self.coef[1:, 0] ** 2 * self.information / (self.null_deviance or 1.0)

    @property
    def is_selected(self) -> bool:
        return True

    def linearise(self) -> Linearised:
        return replace(super().linearise(), is_shaped=True)

    def structure(self) -> Facts:
        how = f"chosen by {str(self.chosen_by).upper()} among 1 to {self.selection.index.max()}"
        return {
            "Metric": f"{self.metric.name} (route: {self.route})",
            "Components": f"{self.rank}, {'as given' if self.chosen_by == 'ncomp' else how}",
        }

    def tables(self) -> list[Table]:
        shares = {"Distances": self.explained_variability, "Response": self.explained_response}
        table = 100 * pd.DataFrame(shares, index=range(1, self.rank + 1)).cumsum()
        return [Table("Variability explained, cumulative %", table.map("{:.2f}".format))]

    def attributes(self) -> dict[str, Any]:
        own = {
            name: getattr(self, name) for name in ("explained_variability", "explained_response")
        }
        return super().attributes() | own | {"n_components": self.rank}


@dataclass(frozen=True)
class _Prepared:
    training: Training
    kernel: Kernel
    left_out: Encoded | None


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


class PLSMethod:
    """The arguments of a `DBPLS`, checked."""

    def __init__(self, metric: Metric, n_components: Any, method: Any) -> None:
        self._metric = metric
        self._method = "ncomp" if method is None else choice("method", method, _METHODS)
        self._size = None if n_components is None else integer("n_components", n_components)

    def prepare(self, training: Training) -> _Prepared:
        """Fit the metric, and choose how to multiply by its distances."""
        left_out = self._metric.fit_kept(training.X, training.used)
        return _Prepared(training, kernel_of(self._metric), left_out)

    def solve(self, prepared: _Prepared) -> PLSRecord:
        """Find the components, choose their number, and fit."""
        response, kernel = prepared.training.response, prepared.kernel
        searched = min(max(kernel.n // 2, 1), _DEFAULT_TOP)
        top = self._size or (_DEFAULT_SIZE if self._method == "ncomp" else searched)
        shares = response.weights / response.weights.sum()
        axes, lengths = pls_axes(kernel, shares, response.y - response.offset, top + 1)
        fitter = MemoryFitter(Coordinates(axes.basis), Gaussian(), response, None, Stopping(), True)
        fit, selection = self._choose(axes, fitter, top)
        explained = fit.axes.eigenvalues / (kernel.trace(shares) or 1.0)
        placement = fit.axes.placement()
        record = PLSRecord(
            **AxesRecord.fields_of(fit, fitter, placement, prepared.training, prepared.left_out),
            selection=selection,
            chosen_by=self._method,
            metric=self._metric,
            rel_gvar=float(explained.sum()),
            route=kernel.route,
            lengths=lengths[: len(fit.axes)],
            explained_variability=explained,
        )
        if self._metric.reads_matrix:
            record = replace(record, leading_axes=_tested_axes(kernel, response))
        self._metric.release()
        return record

    def _choose(self, axes: Axes, fitter: MemoryFitter, top: int) -> tuple[Fit, pd.DataFrame]:
        def fit(size: int) -> Fit:
            return fitter.by_rule(Cut(axes.first(size)), fitter.family)

        best = min(top, len(axes))
        sizes = pd.RangeIndex(min(1, best), best + 1, name="n_components")
        selection = pd.DataFrame([fitter.scores(fit(size)) for size in sizes], sizes)
        if self._method != "ncomp":
            best = int(selection[self._method].fillna(np.inf).idxmin())
            if best == top < len(axes):
                text = f"{self._method.upper()} is best at the last number tried."
                warn(f"{text} Raise n_components.", SelectionWarning)
        elif best < top and self._size is not None:
            warn(f"Only {count(best, 'component')} can be found, not {top}.", SelectionWarning)
        return fit(best), selection
