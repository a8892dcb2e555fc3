"""Principal coordinates of the training rows, and what their shares are shares of."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from distglm._core.typing import Matrix, Vector
from distglm.geometry._base import Geometry
from distglm.geometry._placement import Placement

#: Scores this close in size count as equally far out, so that rounding chooses no axis' sign.
_SAME_SIZE = 1 - 1e-6
_CORRECTED = {
    "sqrt": "taking square roots",
    "lingoes": "Lingoes' correction",
    "cailliez": "Cailliez's correction",
}


@dataclass(frozen=True, kw_only=True)
class Principal:
    """``k`` axes of the ``n`` rows of positive weight, by falling ``|λ|``."""

    eigenvalues: Vector
    #: (n, k), centred and orthonormal under the ``weights``; and the map from new rows to them.
    scores: Matrix
    placement: Placement
    #: They sum to one.
    weights: Vector
    #: ``Σ|λ|`` over all axes, kept or not; over the positive ones alone if those are clipped.
    total: float
    negative_share: float
    correction: str | None
    #: Whether the total is of landmarks' distances, or estimated from a sample of the rows.
    is_approximate: bool
    #: Whether the fit's working weights are in use, and differ from the rows' own.
    is_reweighted: bool = False

    @classmethod
    def of(cls, geometry: Geometry, weights: Vector, count: int, correction: str | None) -> Self:
        """The leading ``count`` axes, or all if there are fewer."""
        weights = weights / weights.sum()
        axes = geometry.leading(weights, count).first(count)
        variability = geometry.variability(weights)
        return cls(
            eigenvalues=axes.eigenvalues,
            scores=axes.scores(),
            placement=geometry.placement(axes),
            weights=weights,
            total=geometry.total(variability),
            negative_share=float(variability.negative_share),
            correction=correction,
            is_approximate=geometry.error is not None or not variability.exact,
        )

    def first(self, count: int) -> Self:
        """The leading ``count``."""
        picker = np.eye(len(self.eigenvalues))[:, :count]
        return replace(
            self,
            eigenvalues=self.eigenvalues[:count],
            scores=self.scores[:, :count],
            placement=self.placement.then(picker, np.zeros(picker.shape[1])),
        )

    @property
    def lengths(self) -> Vector:
        """``±√|λ|``, which turns scores into coordinates in the distances' own units.

        An eigenvector's sign is arbitrary. This one puts each axis' farthest row on its positive
        side, so that the picture does not flip between machines, or with the number of axes.
        """
        sizes = np.abs(self.scores)
        farthest = (sizes >= _SAME_SIZE * sizes.max(axis=0)).argmax(axis=0)
        signs = np.sign(self.scores[farthest, np.arange(len(farthest))])
        return np.asarray(signs * np.sqrt(np.abs(self.eigenvalues)))

    @property
    def coordinates(self) -> Matrix:
        return self.scores * self.lengths

    @property
    def shares(self) -> Vector:
        return np.abs(self.eigenvalues) / self.total

    @property
    def notes(self) -> list[str]:
        """Whatever keeps the shares from being plain eigenvalues over their sum."""
        notes = []
        if self.correction in _CORRECTED:
            notes.append(f"Distances after {_CORRECTED[self.correction]}")
        if self.negative_share and self.correction == "clip":
            notes.append("Shares of the positive eigenvalues alone")
        elif self.negative_share:
            negative = f"{100 * self.negative_share:.2g} % negative"
            notes.append(f"Shares of all absolute eigenvalues ({negative})")
        if self.is_reweighted:
            notes.append("Rows weighted by the fit's working weights")
        elif not np.allclose(self.weights, self.weights[0], atol=0):
            notes.append("Rows weighted as in the fit")
        if self.is_approximate:
            notes.append("Shares are approximate: from a sample of rows")
        return notes
