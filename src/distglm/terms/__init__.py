"""The terms of an additive model. Each turns some columns into a block of coefficients.

A column is a name, a position in an array, or an expression such as ``"log(density)"``.
"""

from distglm.terms._base import Term
from distglm.terms._distance import Distance
from distglm.terms._parametric import Categorical, Linear
from distglm.terms._random import Random, RandomCurves
from distglm.terms._splines import Spline, Tensor, ThinPlate

__all__ = [
    "Categorical",
    "Distance",
    "Linear",
    "Random",
    "RandomCurves",
    "Spline",
    "Tensor",
    "Term",
    "ThinPlate",
]
