"""Response distributions and their links."""

from distglm.families._base import Family
from distglm.families._continuous import Gamma, Gaussian, InverseGaussian, Tweedie
from distglm.families._counts import (
    Binomial,
    NegativeBinomial,
    Poisson,
    QuasiBinomial,
    QuasiPoisson,
)
from distglm.families._links import Link
from distglm.families._robust import Huber, Quantile

__all__ = [
    "Binomial",
    "Family",
    "Gamma",
    "Gaussian",
    "Huber",
    "InverseGaussian",
    "Link",
    "NegativeBinomial",
    "Poisson",
    "Quantile",
    "QuasiBinomial",
    "QuasiPoisson",
    "Tweedie",
]
