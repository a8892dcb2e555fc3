"""Which smoothing parameters a criterion chooses, and which of them are one and the same."""

from collections.abc import Sequence

import numpy as np

from distglm._core.messages import listing
from distglm._core.typing import Matrix, Vector
from distglm.terms._base import Smoother


class Sharing:
    """Maps the ``s`` smoothing parameters to the ``g`` logarithms that are searched, and back.

    Smoothers with one ``id`` share a parameter, and if one of them fixes it, it is fixed for all.
    """

    def __init__(self, smoothers: Sequence[Smoother]) -> None:
        groups: dict[int | str, list[int]] = {}
        for j, smoother in enumerate(smoothers):
            groups.setdefault(j if smoother.id is None else smoother.id, []).append(j)
        self._fixed: list[tuple[list[int], float]] = []
        self._chosen: list[list[int]] = []
        for group in groups.values():
            members = [smoothers[j] for j in group]
            given = {member.lam for member in members if member.lam is not None}
            has_dof = any(member.dof is not None for member in members)
            if len(given) > 1 or (has_dof and len(group) > 1):
                raise ValueError(
                    f"{listing([member.name for member in members])} share an id, and so one "
                    "smoothing parameter. Give them no dof, and at most one lam."
                )
            if given:
                self._fixed.append((group, given.pop()))
            elif not has_dof:
                self._chosen.append(group)
        self.size = len(self._chosen)
        self._members = np.zeros((self.size, len(smoothers)))
        for line, group in zip(self._members, self._chosen, strict=True):
            line[group] = 1.0

    def summed(self, values: Vector) -> Vector:
        """A value for each smoother, such as a gradient, added up within the groups."""
        return self._members @ values

    def spread(self, values: Vector) -> Vector:
        """Each smoother's group's value, or zero if it is not searched."""
        return values @ self._members

    def logs(self, lams: Vector) -> Vector:
        """The mean ``log(lam)`` of each group."""
        return np.array([np.log(lams[group]).mean() for group in self._chosen])

    def lams(self, logs: Vector, others: Vector) -> Vector:
        """All the smoothing parameters. Those that are not searched are as in ``others``."""
        return np.where(self._members.any(axis=0), np.exp(self.spread(logs)), others)

    def limits(self, limits: Matrix) -> Matrix:
        """The widest of each group's limits, (g, 2)."""
        return np.array([(limits[g, 0].min(), limits[g, 1].max()) for g in self._chosen])

    def agreed(self, lams: Vector) -> Vector:
        """``lams`` with one value for each ``id``."""
        lams = self.lams(self.logs(lams), lams)
        for group, lam in self._fixed:
            lams[group] = lam
        return lams
