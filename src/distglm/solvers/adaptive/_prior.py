"""What is believed of the weights before the response is seen.

The logs of the weights are ``centre + loadings @ u``, for independent Student ``u``. Each
``u`` moves a set of weights together, so that a column that matters in one way is expected to
matter in the others.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from distglm._core.typing import Indices, Vector
from distglm.metrics.learned._space import Space
from distglm.metrics.learned._variogram import Variogram
from distglm.metrics.learned._ways import ROLES, Ways

#: Spreads on the log scale. Of the overall size of each sum of differences, and of
#: each sill; and of a part's relevance in all the sums.
_OVERALL, _RELEVANCE = 3.0, 1.3
#: Within one sum: of a role's relevance, of a part's, and of a single weight's own departure.
_ROLE, _WITHIN, _DEPARTURE = 2.0, 0.5, 1.0
#: Student's degrees of freedom. Heavy tails let a few columns stand far out from many idle ones.
_TAILS = 2.0
#: The typical size of the additive part, and that of the sills together.
_ADDITIVE, _SILLS = 0.3, 0.3
#: The typical squared distance inside each Matérn correlation: one of long range, and one of short.
_REACHES = (0.15, 1.5)
#: A number shares its part between a line and two curves; effects of a tail or a value are rarer.
_SHARES = {
    "line": 0.5,
    "curve": 0.5,
    "wave": 0.3,
    "tail": 0.07,
    "value": 0.07,
    "level": 1.0,
    "gap": 0.5,
}
#: Each ``u`` is a dimension of Newton's system. Beyond so many ways, a part has only its relevance.
_MOST_WAYS = 400


@dataclass(frozen=True)
class Prior:
    """Of the logs of a `Variogram`'s weights, in the order ``additive``, ``joint``, ``sills``."""

    ways: Ways
    n_sills: int
    centre: Vector
    loadings: Any

    @classmethod
    def of(cls, space: Space, interactions: bool) -> "Prior":
        """Parts start equal, or in the ratios of the weights that the user gave them."""
        ways, reaches = space.ways, _REACHES if interactions else ()
        given = np.array([part.weight for part in space.parts])
        shares = given[ways.part] / given.sum() * np.array([_SHARES[r] for r in ROLES])[ways.role]
        typical = [
            *np.outer([_ADDITIVE, *reaches], shares).flat,
            *(_SILLS / len(reaches) for _ in reaches),
        ]
        # For each weight of a way: which sum it is in, its role, and its part.
        sums = np.arange(1 + len(reaches)).repeat(len(ways))
        roles, parts = (np.tile(each, 1 + len(reaches)) for each in (ways.role, ways.part))
        sets = [(sums, _OVERALL), (sums * len(ROLES) + roles, _ROLE), (parts, _RELEVANCE)]
        if len(ways) <= _MOST_WAYS:
            sets += [(sums * len(given) + parts, _WITHIN), (np.arange(len(sums)), _DEPARTURE)]
        of_ways = sparse.hstack([_together(*each) for each in sets])
        loadings = sparse.block_diag(
            [of_ways, _together(np.arange(len(reaches)), _OVERALL)], format="csr"
        )
        return cls(ways, len(reaches), np.log(typical), loadings)

    @property
    def size(self) -> int:
        return int(self.loadings.shape[1])

    def variogram(self, u: Vector) -> Variogram:
        weights, sills = np.split(
            np.exp(self.centre + self.loadings @ u), [len(self.centre) - self.n_sills]
        )
        weights = weights.reshape(1 + self.n_sills, len(self.ways))
        return Variogram(self.ways, weights[0], weights[1:], sills)


def pull_to_centre(u: Vector) -> Vector:
    """The precision of the normal density whose slope at ``u`` is the prior's."""
    return (_TAILS + 1) / (_TAILS + u**2)


def _together(sets: Indices, deviation: float) -> Any:
    """A column for each set of weights."""
    labels, columns = np.unique(sets, return_inverse=True)
    entries = np.full(len(sets), deviation), (np.arange(len(sets)), columns)
    return sparse.csr_array(entries, shape=(len(sets), len(labels)))
