"""A quasi-likelihood with a chosen variance function."""

from distglm._core.typing import Vector
from distglm.families._base import Family, Response
from distglm.families._continuous import Gamma, Gaussian, InverseGaussian
from distglm.families._counts import QuasiBinomial, QuasiPoisson
from distglm.families._links import Link

#: For each variance function, the family that has it.
VARIANCES: dict[str, Family] = {
    "constant": Gaussian(),
    "mu": QuasiPoisson(),
    "mu^2": Gamma(),
    "mu^3": InverseGaussian(),
    "mu(1-mu)": QuasiBinomial(),
}


class Quasi(Family):
    """R's ``quasi``: a variance function and a link, with a free dispersion and no likelihood.

    Quantile residuals and prediction intervals need a distribution, and borrow that of the family
    with the same variance function. Under ``"mu(1-mu)"`` they are not available.

    Parameters
    ----------
    variance : {"constant", "mu", "mu^2", "mu^3", "mu(1-mu)"}, default="constant"
        Under ``"mu^2"`` and ``"mu^3"`` a zero has an infinite deviance, and is an error.
    link : str or Link, default="identity"
        The default is R's, whatever the variance.
    """

    name = "quasi"
    _default_link = "identity"
    is_quasi = True

    def __init__(self, variance: str = "constant", link: str | Link | None = None) -> None:
        spelled = str(variance).casefold().replace(" ", "").replace("**", "^").replace("*", "")
        if spelled not in VARIANCES:
            options = ", ".join(map(repr, VARIANCES))
            raise ValueError(f"Unknown variance {variance!r}. Choose from {options}.")
        super().__init__(link)
        self._variance = spelled

    @property
    def _relative(self) -> Family:
        return VARIANCES[self._variance]

    @property
    def mean_range(self) -> tuple[float, float]:  # type: ignore[override]
        return self._relative.mean_range

    @property
    def includes_ends(self) -> bool:  # type: ignore[override]
        return self._relative.includes_ends

    @property
    def is_binomial(self) -> bool:  # type: ignore[override]
        return self._relative.is_binomial

    def variance(self, mu: Vector) -> Vector:
        return self._relative.variance(mu)

    def unit_deviance(self, y: Vector, mu: Vector) -> Vector:
        return self._relative.unit_deviance(y, mu)

    def starting_means(self, response: Response) -> Vector:
        return self._relative.starting_means(response)

    def shape_parameters(self) -> dict[str, object]:
        return {"variance": self._variance}

    def range_advice(self, y: float) -> str:
        return " For zeros, use family='tw' or the variance 'mu'." if y == 0 else ""
