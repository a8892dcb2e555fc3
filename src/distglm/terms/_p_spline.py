"""P-splines: B-splines on even knots, with a penalty on differences (Eilers and Marx 1996)."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from distglm._core.typing import Indices, Matrix, Vector

#: The knots reach this share of the range beyond the data, as they do in mgcv.
_OVERHANG = 1e-3


@dataclass(frozen=True)
class BSplines:
    """B-splines as raw columns, continued beyond their range in straight lines, or periodically."""

    #: With ``degree`` of them beyond each end of the range.
    knots: Vector
    degree: int
    #: If so, the last ``degree`` raw columns must be given the coefficients of the first.
    cyclic: bool = False
    dimension = 1

    @classmethod
    def between(cls, low: float, high: float, width: int, degree: int, cyclic: bool) -> "BSplines":
        """``width`` splines on evenly spaced knots."""
        overhang = 0.0 if cyclic else _OVERHANG * (high - low)
        step = (high - low + 2 * overhang) / (width - degree)
        return cls(low - overhang + step * np.arange(-degree, width + 1), degree, cyclic)

    @property
    def width(self) -> int:
        """The number of raw columns."""
        return len(self.knots) - self.degree - 1

    @property
    def ranges(self) -> Matrix:
        """The ends of the range, (1, 2)."""
        return self.knots[None, [self.degree, self.width]]

    def entries(self, x: Vector) -> tuple[Indices, Matrix]:
        """The ``degree + 1`` raw columns that are not zero at each point, and their values."""
        low, high = self.ranges[0]
        x = low + (x - low) % (high - low) if self.cyclic else x
        inside = np.clip(x, low, high)
        matrix = BSpline.design_matrix(inside, self.knots, self.degree)
        slots = matrix.indices.reshape(len(x), -1).astype(np.intp)
        values = matrix.data.reshape(slots.shape)
        if (beyond := x != inside).any():
            slopes = BSpline(self.knots, np.eye(self.width), self.degree)(inside[beyond], 1)
            slopes = np.take_along_axis(slopes, slots[beyond], axis=1)
            values[beyond] += slopes * (x - inside)[beyond, None]
        return slots, values
