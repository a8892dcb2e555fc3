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

__all__ = [
    "Binomial",
    "Family",
    "Gamma",
    "Gaussian",
    "InverseGaussian",
    "Link",
    "NegativeBinomial",
    "Poisson",
    "QuasiBinomial",
    "QuasiPoisson",
    "Tweedie",
]
