"""From the ``family`` and ``link`` arguments to one object."""

from collections.abc import Callable
from functools import partial

from distglm._core.messages import choice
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
from distglm.families._multinomial import Multinomial
from distglm.families._quasi import Quasi
from distglm.families._robust import Huber, Quantile
from distglm.families._tweedie import Tweedie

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
        Quasi,
        Tweedie,
        Beta,
        NegativeBinomial,
        Multinomial,
        Quantile,
        Huber,
    )
}
# mgcv's names.
FAMILIES |= {"tw": partial(Tweedie, None), "betar": Beta, "nb": NegativeBinomial}


def as_family(family: str | Family, link: str | Link | None = None) -> Family:
    """The family that a name, class or object stands for, with ``link`` if given."""
    if isinstance(family, type) and issubclass(family, Family):
        family = family()
    if not isinstance(family, Family):
        family = FAMILIES[choice("family", family, FAMILIES)]()
    return family if link is None else family._with_link(link)
