"""What a route to the marginal likelihood reports, and what the routes share."""

from dataclasses import dataclass
from typing import Any, Protocol

from distglm._core.typing import Matrix, Vector
from distglm.metrics.learned._variogram import Variogram
from distglm.solvers.adaptive._likelihood import Working

#: Single precision serves while the prior variance times the sum of the rows' precisions, which
#: bounds the condition number, is below this: two digits are left, and a search needs no more.
SINGLE_PRECISION_UP_TO = 2e5


@dataclass(frozen=True)
class Evidence:
    """The restricted likelihood of a working model, expanded in the logs of the weights.

    With ``C`` the covariance of the working response ``z``, ``R`` its inverse once the intercepts
    are projected out, and ``α = R z``, the slope in a weight is ``½ tr((ααᵀ - R) ∂C)``. Its
    curvature is taken to be the average information ``½ (∂C α)ᵀ R (∂C α)`` (Gilmour, Thompson
    and Cullis, 1995), which needs no more than one matrix product.
    """

    gradient: Vector
    #: In the prior's ``u``, and last in the log of the dispersion.
    information: Matrix
    #: The working model's fit, and for one linear predictor its variances, of shape (n, 1, 1).
    f: Matrix
    covariances: Matrix | None
    #: The degrees of freedom that the fit spends, apart from the intercepts.
    edf: float


class Route(Protocol):
    """A way to compute with the covariance of some rows."""

    def evidence(
        self, variogram: Variogram, working: Working, loadings: Any, price: float
    ) -> Evidence:
        """``loadings`` are the prior's. ``price`` multiplies the log determinant, and so ``R``."""
