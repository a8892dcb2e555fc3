"""What the plots read from a model: its rows of positive weight."""

from typing import Any, TypeVar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from distglm._core.arguments import integer
from distglm._core.messages import choice
from distglm._core.typing import Vector
from distglm.inference._linearised import require_fitted
from distglm.models._base import Model
from distglm.plots._marks import cloud, label_extremes

M = TypeVar("M", bound=Model)


def fitted_as(model: Any, kind: type[M], what: str) -> M:
    """``model``, if it is of the ``kind`` that has ``what``."""
    require_fitted(model)
    if not isinstance(model, kind):
        raise ValueError(f"A {type(model).__name__} has no {what}.")
    return model


def has_rows(model: Model) -> bool:
    """Whether the model keeps a result for each training row."""
    return hasattr(model, "y_")


def require_rows(model: Model) -> None:
    """Refuse a model that keeps none."""
    if not has_rows(model):
        raise ValueError("This plot needs each row's results, which the model does not keep.")


class Plotted:
    """The rows of positive weight, of which ``n_labels`` are named in each panel."""

    def __init__(self, model: Model, n_labels: int = 0) -> None:
        require_fitted(model)
        self.model, self.n_labels = model, integer("n_labels", n_labels, 0)
        require_rows(model)
        self.used = model.prior_weights_ > 0
        self.labels = model._index[self.used]

    @property
    def positions(self) -> Vector:
        """Each row's place among all rows, from zero."""
        return np.flatnonzero(self.used).astype(np.float64)

    @property
    def response(self) -> Vector:
        return self.model.y_[self.used]

    def residuals(self, kind: str) -> Vector:
        return self.model.residuals(kind)[self.used]

    def influence(self) -> pd.DataFrame:
        return self.model.influence()[self.used]

    def fitted_values(self, scale: str) -> tuple[Vector, str]:
        """On the link's scale or the response's, and what to call them."""
        link = str(self.model.family_.link)
        if choice("scale", scale, ("link", "response")) == "response" or link == "identity":
            return self.model.fitted_values_[self.used], "Fitted value"
        return self.model._eta[self.used], f"Linear predictor ({link} link)"

    def label(self, ax: Axes, x: Vector, y: Vector, size: Vector) -> None:
        """Name the rows of largest ``size``."""
        label_extremes(ax, x, y, size, self.labels, self.n_labels)

    def scatter(self, ax: Axes, x: Vector, y: Vector) -> None:
        """Draw the rows, and name those farthest from zero."""
        cloud(ax, x, y)
        self.label(ax, x, y, np.abs(y))
