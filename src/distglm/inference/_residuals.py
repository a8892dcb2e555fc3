"""Residuals, as R defines them."""

import numpy as np

from distglm._messages import choice
from distglm._typing import Vector
from distglm.families import Family
from distglm.families._base import Response

_KINDS = ("deviance", "pearson", "response", "working")


def residuals(kind: str, family: Family, response: Response, eta: Vector, mu: Vector) -> Vector:
    """One residual for each row."""
    kind, errors = choice("kind of residual", kind, _KINDS), response.y - mu
    if kind == "response":
        return errors
    if kind == "working":
        return errors / family.link.slope(eta)
    # A row of weight zero may lie outside the family's range.
    with np.errstate(all="ignore"):
        if kind == "pearson":
            squares = errors**2 / family.variance(mu)
        else:
            squares = np.maximum(family.unit_deviance(response.y, mu), 0.0)
        return np.where(
            response.weights > 0, np.sign(errors) * np.sqrt(response.weights * squares), 0
        )
