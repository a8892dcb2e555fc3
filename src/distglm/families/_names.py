"""From the ``family`` and ``link`` arguments to one object."""

from collections.abc import Callable

from distglm._core.messages import choice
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
from distglm.families._multinomial import Multinomial
from distglm.families._robust import Huber, Quantile

FAMILIES: dict[str, Callable[[], Family]] = {
    family.name: family
    for family in (
        Gaussian,
        Binomial,
        Poisson,
        Gamma,
        InverseGaussian,
        QuasiBinomial,
        QuasiPoisson,
        Tweedie,
        NegativeBinomial,
        Multinomial,
        Quantile,
        Huber,
    )
}


def as_family(family: str | Family, link: str | Link | None = None) -> Family:
    """The family that a name, class or object stands for, with ``link`` if given."""
    if isinstance(family, type) and issubclass(family, Family):
        family = family()
    if not isinstance(family, Family):
        family = FAMILIES[choice("family", family, FAMILIES)]()
    return family if link is None else family._with_link(link)
