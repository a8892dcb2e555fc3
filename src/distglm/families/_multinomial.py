"""A response that is one of several classes."""

import copy
from collections.abc import Hashable
from typing import Self

import numpy as np
from scipy import special

from distglm._core.typing import Indices, Matrix, Vector
from distglm.families._base import Family, Response
from distglm.families._links import Link


class Multinomial(Family):
    """One of several classes, with a linear predictor for each: ``p_c ∝ exp(eta_c)``.

    It serves `distglm.GAM` and `distglm.AdaptiveDBGLM` inside a `distglm.Classifier`, which takes
    the labels.

    Attributes
    ----------
    classes : list
        The labels; empty until a fit has found them.
    """

    name = "multinomial"
    _default_link = "logit"
    mean_range = (-np.inf, np.inf)
    has_unit_dispersion = True
    n_extra_parameters = 0

    def __init__(self, link: str | Link | None = None) -> None:
        super().__init__(link)
        self._with_link(self.link)
        self.classes: list[Hashable] = []

    def _with_link(self, link: str | Link) -> Self:
        if str(link) != "logit":
            raise ValueError(f"The multinomial family has only the logit link, not {str(link)!r}.")
        return self

    def of_classes(self, classes: list[Hashable]) -> Self:
        """The family of a response whose values are positions among these labels."""
        family = copy.copy(self)
        family.classes = classes
        return family

    @staticmethod
    def probabilities(eta: Matrix) -> Matrix:
        """A line of probabilities for each line of linear predictors."""
        return np.asarray(np.maximum(special.softmax(eta, axis=1), np.finfo(np.float64).tiny))

    def variance(self, mu: Vector) -> Vector:
        return mu * (1.0 - mu)

    def unit_deviance(self, y: Vector, mu: Matrix) -> Vector:
        return np.asarray(-2.0 * np.log(mu[np.arange(len(y)), y.astype(np.intp)]))

    def log_likelihood(self, response: Response, mu: Matrix, dispersion: float) -> float:
        return -self.deviance(response, mu) / 2


def against_rest(eta: Matrix, which: Indices | int) -> tuple[Vector, Matrix]:
    """The log odds of one class in each row against all others; and ``eta`` without that class."""
    own, others = (np.arange(len(eta)), which), eta.copy()
    others[own] = -np.inf
    return eta[own] - np.logaddexp.reduce(others, axis=1), others
