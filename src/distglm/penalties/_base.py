"""What a penalty has to tell the solvers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from distglm._core.arguments import number
from distglm._core.typing import Mask, Vector


@dataclass(frozen=True)
class Penalty(ABC):
    """The base class of penalties: costs on a term's coefficients, which simplify the fit.

    Each is a convex function of the coefficients, or of linear combinations such as their
    differences.

    Attributes
    ----------
    strength : float
        Multiplies the penalty, which is added to half the deviance. The right value depends on the
        number of rows, since the deviance is a sum, and on the columns' units, since they are not
        standardised.
    """

    strength: float

    #: What the coefficients must be: "any", "separate" (each means something alone) or "levels".
    needs: ClassVar[str] = "separate"
    is_quadratic: ClassVar[bool] = False
    is_smooth: ClassVar[bool] = False
    #: Whether it is a sum over the combinations, so that each may have a step of its own.
    is_separable: ClassVar[bool] = True

    def __post_init__(self) -> None:
        number(f"{type(self).__name__}'s strength", self.strength)

    def operator(self, size: int, levels: Sequence[Any]) -> sparse.csr_array:
        """The combinations that it acts on, one to a row."""
        return sparse.eye_array(size, format="csr")

    def more_levels(self, levels: Sequence[Any]) -> list[Any]:
        """Levels that get a coefficient although no row has them."""
        return []

    @abstractmethod
    def value(self, values: Vector) -> float:
        """The penalty at these values of its combinations."""

    @abstractmethod
    def prox(self, point: Vector, step: Vector) -> Vector:
        """The minimiser of the value plus ``Σ (x - point)² / (2 step)``."""

    @abstractmethod
    def stiffness(self, point: Vector, step: Vector) -> tuple[Vector, Vector | None]:
        """``d`` and ``u`` such that one less `prox`'s Jacobian is ``diag(d) - u uᵀ``."""

    def kinks(self, values: Vector) -> Mask:
        """Which results of `prox` are held exactly where they are."""
        return np.zeros(len(values), dtype=bool)

    def dual_norm(self, multipliers: Vector) -> float | None:
        """The least strength that these multipliers hold at zero, if any does."""
        return None

    def scaled(self, scale: float) -> Self:
        """The same penalty, ``scale`` times as strong."""
        return replace(self, strength=self.strength * scale)
