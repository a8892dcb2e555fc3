"""Response distributions and their links."""

from distglm.families._base import Family
from distglm.families._beta import Beta
from distglm.families._continuous import Gamma, Gaussian, InverseGaussian
from distglm.families._counts import (
    Binomial,
    NegativeBinomial,
    Poisson,
    QuasiBinomial,
    QuasiPoisson,
)
from distglm.families._links import Link
from distglm.families._quasi import Quasi
from distglm.families._robust import Huber, Quantile
from distglm.families._tweedie import Tweedie

__all__ = [
    "Beta",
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
    "Quasi",
    "QuasiBinomial",
    "QuasiPoisson",
    "Tweedie",
]
