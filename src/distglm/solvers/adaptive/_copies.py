"""Rows that were entered more than once."""

from dataclasses import dataclass, replace

import numpy as np

from distglm._core.typing import Indices, Matrix
from distglm.families._base import Response

#: Repeats are copies if at least this share of the repeated predictors have a single response.
_AGREEING = 0.9
#: They are not if any two rows' responses agree this often, as when most are zero. Nor do they
#: matter if they are no more than the second share of the rows.
_BY_CHANCE, _FEW = 0.1, 0.01
#: With fewer distinct rows than this, they are rather a design whose response has no noise.
_LEAST_DISTINCT = 30
#: Coordinates, which are of size one, are equal if they agree to so many decimals.
_DECIMALS = 9


@dataclass(frozen=True)
class Copies:
    """Measurements that agree to the last digit are copies, and not replicates.

    Taken for replicates they would prove that there is no noise, and the fit would interpolate.
    """

    #: One row of each set of copies, and each row's position among those.
    kept: Indices
    which: Indices

    @classmethod
    def none(cls, n: int) -> "Copies":
        return cls(np.arange(n), np.arange(n))

    @classmethod
    def among(cls, points: Matrix, response: Response) -> "Copies":
        n, keys = len(points), np.column_stack([points.round(_DECIMALS), response.offset]) + 0.0
        lines = np.ascontiguousarray(keys).view(f"V{keys.itemsize * keys.shape[1]}")[:, 0]
        _, first, group, sizes = np.unique(lines, True, True, True)
        agree = np.bincount(group, response.y != response.y[first][group]) == 0
        if len(first) == n or len(first) < _LEAST_DISTINCT or agree[sizes > 1].mean() < _AGREEING:
            return cls.none(n)
        shares = np.unique(response.y[first], return_counts=True)[1] / len(first)
        found = cls(*np.unique(np.where(agree[group], first[group], np.arange(n)), False, True))
        return found if shares @ shares < _BY_CHANCE and found.count > _FEW * n else cls.none(n)

    @property
    def count(self) -> int:
        return len(self.which) - len(self.kept)

    def once(self, response: Response) -> Response:
        """Each set as one row of its mean weight."""
        weights = np.bincount(self.which, response.weights) / np.bincount(self.which)
        return replace(response[self.kept], weights=weights)
