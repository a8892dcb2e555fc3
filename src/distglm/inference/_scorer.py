"""A scorer for scikit-learn that keeps a model's offset and weights."""

from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest

from distglm._core.typing import Data
from distglm._data.tables import as_table
from distglm._formula import Evaluator, Factor
from distglm.inference._classes import records_of
from distglm.inference._outcomes import outcomes_of

_PER_ROW = ("sample_weight", "offset")


class DevianceScorer:
    """Minus the mean deviance, as the ``scoring`` of scikit-learn's searches and cross-validation.

    scikit-learn's own scorers call ``predict(X)``, and so lose an offset that is not in ``X``. This
    one finds the offset and the weights in one of three places, and raises an error if the model
    was fitted with either and it is in none:

    - the formula's ``offset()``, and the columns that the fit named;
    - the columns that are named here;
    - arrays, passed to the search under scikit-learn's metadata routing.

    The deviance is that of the fitted model's own family, divided by the sum of the weights. For a
    `distglm.Classifier` it is twice the log loss. Scores compare only under one family with one
    shape, so fix a Tweedie power or a negative binomial's theta before a search.

    Parameters
    ----------
    sample_weight, offset : str or float, optional
        A column of ``X``, an expression such as ``"log(years)"``, or one number for all rows. For a
        pipeline they are read before its first step.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn.model_selection import cross_val_score
    >>> from distglm import GAM
    >>> data = pd.DataFrame({"n": [1, 4, 2, 5], "years": [1, 3, 2, 4]})
    >>> model = GAM("n ~ 1 + offset(log(years))", family="poisson")
    >>> cross_val_score(model, data, scoring=DevianceScorer(), cv=2).round(3).tolist()
    [-0.047, -0.054]
    """

    def __init__(
        self, *, sample_weight: str | float | None = None, offset: str | float | None = None
    ) -> None:
        self.sample_weight = sample_weight
        self.offset = offset
        for name in _PER_ROW:
            if not isinstance(getattr(self, name), str | int | float | None):
                raise ValueError(
                    f"{name} must name a column, since the scorer cannot tell which of an array's "
                    "values belong to a fold. Pass arrays through scikit-learn's metadata routing."
                )

    def __call__(
        self,
        estimator: Any,
        X: Data,
        y: Data = None,
        *,
        sample_weight: Data = None,
        offset: Data = None,
    ) -> float:
        """Score a fitted model, or a pipeline or a search that ends in one. Higher is better.

        Returns
        -------
        float
        """
        inputs = {"sample_weight": sample_weight, "offset": offset}
        for name in _PER_ROW:
            if (own := getattr(self, name)) is not None:
                if inputs[name] is not None and not np.array_equal(inputs[name], own):
                    raise ValueError(f"{name} is given twice: as {own!r}, and with the rows.")
                inputs[name] = own
        while isinstance(estimator, Pipeline) or hasattr(estimator, "best_estimator_"):
            if not isinstance(estimator, Pipeline):
                estimator = estimator.best_estimator_
                continue
            if len(estimator) > 1:
                inputs = {name: _read_early(value, X) for name, value in inputs.items()}
                X = estimator[:-1].transform(X)
            estimator = estimator[-1]
        found = outcomes_of(estimator, X, y, inputs["sample_weight"], inputs["offset"])
        rows = found[0]
        if rows.response.offset.any() and records_of(estimator)[0].names.offset is None:
            raise ValueError("The scorer has an offset, but the fit had none. Pass it to both.")
        with np.errstate(all="ignore"):
            if len(found) == 1:
                deviance = rows.family.deviance(rows.response, rows.mu)
            else:
                own = np.sum([each.response.y * each.mu for each in found], axis=0)
                deviance = -2 * rows.response.weights @ np.log(own)
        # A mean outside the family's range is as bad as a prediction can be.
        return -np.inf if np.isnan(deviance) else float(-deviance / rows.response.weights.sum())

    def get_metadata_routing(self) -> Any:
        """Ask scikit-learn for the weights and the offset, unless they are named here.

        Returns
        -------
        sklearn.utils.metadata_routing.MetadataRequest
        """
        request = MetadataRequest(owner=type(self).__name__)
        for name in _PER_ROW:
            request.score.add_request(param=name, alias=getattr(self, name) is None)
        return request

    def _accept_sample_weight(self) -> bool:
        """What a search without routing asks of each of several scorers."""
        return True

    def __repr__(self) -> str:
        given = (f"{n}={getattr(self, n)!r}" for n in _PER_ROW if getattr(self, n) is not None)
        return f"{type(self).__name__}({', '.join(given)})"


def _read_early(value: Data, X: Data) -> Data:
    """A named column's values, before a transformer drops or rescales it."""
    if not isinstance(value, str):
        return value
    table = as_table(X)
    return Evaluator().total([Factor.named(value, table.columns)], table)
