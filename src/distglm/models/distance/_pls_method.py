"""The arguments of a `DBPLS`, and which fit they ask for: one response, several, or classes."""

from typing import Any

from distglm._core.arguments import integer
from distglm._core.messages import choice
from distglm._inputs.training import Training
from distglm.families import Family
from distglm.families._multinomial import Multinomial
from distglm.geometry._kernels import kernel_of
from distglm.metrics import Metric
from distglm.models.distance._pls import OneResponse, PLSRecord, Prepared
from distglm.models.distance._pls_classes import fit_discriminant
from distglm.models.distance._pls_folds import read_splits
from distglm.models.distance._pls_responses import fit_responses

_METHODS = ("ncomp", "cv", "ocv", "gcv", "aic", "bic")


class PLSMethod:
    """The arguments of a `DBPLS`, checked."""

    def __init__(
        self, family: Family, metric: Metric, n_components: Any, method: Any, cv: Any
    ) -> None:
        self._classes = family if isinstance(family, Multinomial) else None
        self._metric = metric
        self._given = None if method is None else choice("method", method, _METHODS)
        self._size = None if n_components is None else integer("n_components", n_components)
        # Classes need folds for their probabilities, even if the number of components is given.
        if cv is not None and self._given not in (None, "cv") and self._classes is None:
            raise ValueError(
                f"Folds (cv, or --folds) are used only by method='cv', not {method!r}."
            )
        self._cv = cv

    def _method(self, training: Training) -> str:
        """What sets the number of components. Only for one response is there a default number."""
        if self._classes is None and not training.responses:
            return self._given or ("ncomp" if self._cv is None else "cv")
        is_fixed = self._size is not None and self._cv is None
        method = self._given or ("ncomp" if is_fixed else "cv")
        if method not in ("cv", "ncomp"):
            raise ValueError(
                f"method={method!r} is for one response. For several responses or for classes, "
                "use method='cv' or give n_components."
            )
        if method == "ncomp" and self._size is None:
            raise ValueError("For several responses or classes, method='ncomp' needs n_components.")
        return method

    def prepare(self, training: Training) -> Prepared:
        """Fit the metric, choose how to multiply by its distances, and split the rows."""
        by_class, splits = self._classes is not None, None
        is_chosen = self._method(training) == "cv"
        left_out = self._metric.fit_kept(training.X, training.used)
        if is_chosen or by_class:
            splits = read_splits(self._cv, training, by_class)
        return Prepared(training, kernel_of(self._metric), left_out, splits)

    def solve(self, prepared: Prepared) -> PLSRecord:
        """Find the components, choose their number, and fit."""
        method = self._method(prepared.training)
        record: PLSRecord
        if self._classes is not None:
            record = fit_discriminant(prepared, self._classes, self._size, method == "cv")
        elif prepared.training.responses:
            record = fit_responses(prepared, self._size, method == "cv")
        else:
            record = OneResponse(method, self._size).solve(prepared)
        self._metric.release()
        return record
