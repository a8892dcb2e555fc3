"""What the plots read from a model: its rows of positive weight."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distglm._core.arguments import integer
from distglm._core.messages import choice
from distglm._core.typing import Vector
from distglm.families import Tweedie
from distglm.families._laws import law_of
from distglm.inference._classes import class_of, records_of
from distglm.inference._record import FitRecord, Fitted, RowResults
from distglm.inference._residuals import influence, residuals
from distglm.models._joint import JointRecord
from distglm.plots._canvas import panel, subtitle
from distglm.plots._frames import Frame
from distglm.plots._marks import cloud, label_extremes, trend

#: A number of successes may be this far from whole, after its share was rounded.
_WHOLE = 1e-4


def only_record(model: Fitted | FitRecord) -> FitRecord:
    """A model's record; a classifier's too, unless it has one for each class."""
    record, *others = records_of(model)
    if others:
        raise ValueError(
            "Each class has a model of its own, against the rest. Pass one of the classifier's "
            "estimators_, or name the panel in classifier.plot() to draw it for each."
        )
    return record


def require_rows(record: FitRecord) -> RowResults:
    """Refuse a model that keeps no result for each training row."""
    if not record.has_one_response:
        return record.per_row
    if record.rows is None:
        cause = (
            "it is a joint model of several classes"
            if isinstance(record, JointRecord)
            else "it was fitted on Dask, or saved without its training rows"
        )
        raise ValueError(
            f"This plot needs each row's results, which the model does not keep: {cause}."
        )
    return record.rows


def is_discrete(record: FitRecord) -> bool:
    """Whether the responses are counts, successes, or amounts with exact zeros.

    Their ordinary residuals fall in stripes, and their quantile residuals do not. A count's family
    on a response that is no count has no law to take quantiles of.
    """
    family, rows = record.family, record.rows
    if rows is None or not family.includes_ends or not np.isfinite(record.dispersion):
        return False
    response = rows.response.take(rows.used)
    sizes = response.weights if response.trials is None else response.trials
    try:
        law_of(family, record.mu[rows.used], sizes, record.dispersion, response.y)
    except ValueError:
        return False
    if isinstance(family, Tweedie) and family.shape_parameters()["power"] != 1:
        return bool((response.y == 0).any())
    return any(np.abs(v - np.round(v)).max() < _WHOLE for v in (response.y, response.y * sizes))


class Plotted:
    """The rows of positive weight, of which ``n_labels`` are named in each panel."""

    def __init__(self, model: Fitted | FitRecord, n_labels: int = 0) -> None:
        self.record, self.n_labels = only_record(model), integer("n_labels", n_labels, 0)
        self.results = require_rows(self.record)
        self.used = self.results.used
        self.labels = self.results.labels[self.used]

    @property
    def positions(self) -> Vector:
        """Each row's place among all rows, from zero."""
        return np.flatnonzero(self.used).astype(np.float64)

    @property
    def response(self) -> Vector:
        return self.results.response.y[self.used]

    def residuals(self, kind: str) -> Vector:
        return residuals(self.record, kind, 0)[self.used]

    def influence(self) -> pd.DataFrame:
        return influence(self.record)[self.used]

    def fitted_values(self, scale: str) -> tuple[Vector, str]:
        """On the link's scale or the response's, and what to call them."""
        link = str(self.record.family.link)
        if choice("scale", scale, ("link", "response")) == "response" or link == "identity":
            fitted = "probability" if self.record.family.is_binomial else self.record.response_name
            return self.record.mu[self.used], f"Fitted {fitted}"
        return self.results.eta[self.used], f"Linear predictor ({link} link)"

    def label(self, ax: Axes, x: Vector, y: Vector, size: Vector) -> None:
        """Name the rows of largest ``size``."""
        label_extremes(ax, x, y, size, self.labels, self.n_labels)

    def panel(self, ax: Axes | None, title: str, x: str, y: str) -> tuple[Figure, Axes]:
        """One titled panel, which names the class that the model is of."""
        figure, ax = panel(ax, title, x, y)
        subtitle(ax, class_of(self.record))
        return figure, ax

    def scatter(
        self,
        ax: Axes,
        x: Vector,
        y: Vector,
        size: Vector | None = None,
        smooth: bool = False,
        is_measure: bool = True,
    ) -> None:
        """Draw the rows, and name those of largest ``size``: by default, farthest from zero.

        A few far rows are marked on the edge, and have no say in the ``smooth``. Unless ``x``
        ``is_measure``, as levels and dates are not, all its range is shown.
        """
        frame = Frame.around(ax, x, y, is_measure)
        shown = ~frame.is_off
        if smooth:
            trend(ax, x[shown], y[shown])
        cloud(ax, x[shown], y[shown])
        self.label(ax, frame.x, frame.y, np.abs(y) if size is None else size)
