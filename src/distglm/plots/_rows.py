"""What the plots read from a model: its rows of positive weight."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from distglm._core.arguments import integer
from distglm._core.messages import choice
from distglm._core.typing import Vector
from distglm.inference._record import FitRecord, Fitted, RowResults, record_of
from distglm.inference._residuals import influence, residuals
from distglm.models._joint import JointRecord
from distglm.plots._marks import cloud, label_extremes


def require_rows(record: FitRecord) -> RowResults:
    """Refuse a model that keeps no result for each training row."""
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


class Plotted:
    """The rows of positive weight, of which ``n_labels`` are named in each panel."""

    def __init__(self, model: Fitted | FitRecord, n_labels: int = 0) -> None:
        self.record, self.n_labels = record_of(model), integer("n_labels", n_labels, 0)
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
            return self.record.mu[self.used], "Fitted value"
        return self.results.eta[self.used], f"Linear predictor ({link} link)"

    def label(self, ax: Axes, x: Vector, y: Vector, size: Vector) -> None:
        """Name the rows of largest ``size``."""
        label_extremes(ax, x, y, size, self.labels, self.n_labels)

    def scatter(self, ax: Axes, x: Vector, y: Vector) -> None:
        """Draw the rows, and name those farthest from zero."""
        cloud(ax, x, y)
        self.label(ax, x, y, np.abs(y))
