"""Penalties on the sizes of coefficients.

`Penalty` defines the methods: ``prox`` is the proximal step, and ``stiffness`` the identity less
its Jacobian. Their ``point`` and ``step`` have one entry for each penalised value.
"""

from dataclasses import dataclass

import numpy as np

from distglm._core.arguments import number
from distglm._core.typing import Mask, Vector
from distglm.penalties._base import Penalty


@dataclass(frozen=True)
class Ridge(Penalty):
    """``strength / 2 * sum(coef**2)``: shrinks every coefficient."""

    needs = "any"
    is_quadratic = True
    is_smooth = True

    def value(self, values: Vector) -> float:
        return 0.5 * self.strength * float(values @ values)

    def prox(self, point: Vector, step: Vector) -> Vector:
        return point / (1 + step * self.strength)

    def stiffness(self, point: Vector, step: Vector) -> tuple[Vector, None]:
        return step * self.strength / (1 + step * self.strength), None


@dataclass(frozen=True)
class Lasso(Penalty):
    """``strength * sum(|coef|)``: sets small coefficients to exactly zero."""

    def value(self, values: Vector) -> float:
        return self.strength * float(np.abs(values).sum())

    def prox(self, point: Vector, step: Vector) -> Vector:
        # Soft thresholding, in a form that gives exact zeros.
        threshold = step * self.strength
        return point - np.minimum(np.maximum(point, -threshold), threshold)

    def stiffness(self, point: Vector, step: Vector) -> tuple[Vector, None]:
        return (np.abs(point) <= step * self.strength).astype(np.float64), None

    def kinks(self, values: Vector) -> Mask:
        return np.asarray(values == 0)

    def dual_norm(self, multipliers: Vector) -> float:
        return float(np.abs(multipliers).max(initial=0.0))


@dataclass(frozen=True)
class Huber(Penalty):
    """Like `Ridge` for a coefficient within ``delta`` of zero, and growing linearly beyond.

    Attributes
    ----------
    strength : float
    delta : float, default=1.0
    """

    delta: float = 1.0
    is_smooth = True

    def __post_init__(self) -> None:
        super().__post_init__()
        number("delta", self.delta, above=0)

    def value(self, values: Vector) -> float:
        inner = np.clip(values, -self.delta, self.delta)
        return self.strength * float(inner @ (values - inner / 2))

    def prox(self, point: Vector, step: Vector) -> Vector:
        ridge = step * self.strength
        inside = np.abs(point) <= self.delta * (1 + ridge)
        return np.where(inside, point / (1 + ridge), point - ridge * self.delta * np.sign(point))

    def stiffness(self, point: Vector, step: Vector) -> tuple[Vector, None]:
        ridge = step * self.strength
        return np.where(np.abs(point) <= self.delta * (1 + ridge), ridge / (1 + ridge), 0.0), None


@dataclass(frozen=True)
class GroupLasso(Penalty):
    """``strength`` times the norm of all a term's coefficients: keeps or removes the whole term.

    Attributes
    ----------
    strength : float
    norm : {2, numpy.inf}, default=2
        The Euclidean norm, or the largest size (also ``"inf"`` or ``"max"``).
    """

    norm: float | str = 2
    needs = "any"
    is_separable = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.norm not in (2, np.inf, "inf", "max"):
            raise ValueError(f"GroupLasso's norm must be 2 or numpy.inf, not {self.norm!r}.")

    def value(self, values: Vector) -> float:
        return self.strength * float(np.linalg.norm(values, 2 if self.norm == 2 else np.inf))

    def prox(self, point: Vector, step: Vector) -> Vector:
        # The point less its projection on a ball of the dual norm. The group shares one step.
        threshold = step[0] * self.strength
        if (size := self.dual_norm(point)) <= threshold:
            return np.zeros_like(point)
        if self.norm == 2:
            return np.asarray(point * (1 - threshold / size))
        # Clip at the level where the parts that are cut off add up to the threshold.
        largest_sums = np.sort(np.abs(point))[::-1].cumsum()
        ceiling = ((largest_sums - threshold) / np.arange(1, len(point) + 1)).max()
        return np.asarray(np.clip(point, -ceiling, ceiling))

    def stiffness(self, point: Vector, step: Vector) -> tuple[Vector, Vector | None]:
        threshold = step[0] * self.strength
        if (size := self.dual_norm(point)) <= threshold:
            return np.ones_like(point), None
        if self.norm == 2:
            return np.full_like(point, threshold / size), np.sqrt(threshold / size) * point / size
        # The clipped values can move only together.
        capped = np.abs(point) >= np.abs(self.prox(point, step)).max()
        return capped.astype(np.float64), np.sign(point) * capped / np.sqrt(capped.sum())

    def kinks(self, values: Vector) -> Mask:
        return np.full(len(values), not values.any())

    def dual_norm(self, multipliers: Vector) -> float:
        return float(np.linalg.norm(multipliers, 2 if self.norm == 2 else 1))
