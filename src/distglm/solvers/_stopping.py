"""When the paper's iteration has converged."""

from dataclasses import dataclass

import numpy as np

from distglm._core.arguments import integer, number
from distglm._core.typing import Indices, Vector

#: R's names for how an iteration ended. `Stopping.criterion` gives positions in this.
CRITERIA = ("maxiter", "DevStat", "muStat")
#: R adds this to the deviance, so that a perfect fit converges too.
_GUARD = 0.1


@dataclass(frozen=True)
class Stopping:
    """The criteria of Boj et al. (2016, section 3), and a limit on the steps."""

    max_iter: int = 100
    eps1: float = 1e-10
    eps2: float = 1e-10
    #: Damp and hold an oscillating fit much sooner, which is good enough to screen ranks.
    stop_early: bool = False

    @classmethod
    def read(cls, max_iter: object, eps1: object, eps2: object) -> "Stopping":
        """From a user's arguments."""
        return cls(integer("max_iter", max_iter), number("eps1", eps1), number("eps2", eps2))

    def criterion(
        self, before: Vector, after: Vector, change: Vector, null: Vector, rounding: Vector
    ) -> Indices:
        """Which of the `CRITERIA` a full step meets, for each fit; 0 if neither.

        ``before`` and ``after`` are its deviances, and ``change`` is ``Σ|Δμ| / Σ|μ|``.

        - DevStat: ``|Δ deviance| < eps1 (0.1 + deviance)``. The 0.1 shrinks with a ``null``
          deviance below 1, or else a response in tiny units would stop at once.
        - muStat: ``change < eps2``. One huge mean can hide how the others move, so the deviance
          must also be nearly still, or move only by its ``rounding``.
        """
        moved = np.abs(after - before)
        by_deviance = moved < self.eps1 * (_GUARD * np.minimum(null, 1.0) + after)
        if not (change < self.eps2).any():
            return by_deviance.astype(np.intp)
        is_still = moved <= np.sqrt(self.eps2) * (_GUARD + after) + rounding
        by_means = (change < self.eps2) & is_still
        return np.asarray(np.where(by_deviance, 1, 2 * by_means) * np.isfinite(after))
