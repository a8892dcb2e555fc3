"""What weights mean on counts and classes, whose dispersion cannot simply absorb their scale.

In a table of frequencies they count cases. On rates and shares they are exposures and trials. On
any other rows of whole numbers, as in a survey, they say only how much a row matters. Read as
counts, a weight of ten would there be ten cases that agree, which a flexible model would fit
exactly. So the dispersion is then ``Σw² / Σw``, which leaves the rows their effective number
(Kish, 1965).
"""

from dataclasses import replace
from typing import Any

import numpy as np

from distglm._core.messages import warn
from distglm._core.typing import Matrix, Vector
from distglm.exceptions import DataWarning
from distglm.families._base import Response
from distglm.solvers._rows import Rows
from distglm.solvers.adaptive._likelihood import Likelihood

#: In a table of frequencies, at least this share of the weight is in rows whose predictors come
#: again with another response; and at most the second share in rows that come again whole.
_SHARED, _REPEATED = 0.5, 0.05


def under_weights(null: Likelihood, rows: Rows, points: Matrix, sample: Response) -> Likelihood:
    """The null likelihood, with the dispersion that the weights call for."""
    family = null.family
    if not (family.has_unit_dispersion or family.is_binomial) or sample.trials is not None:
        return null
    total, squares, not_one, fractional_weights, fractional_responses = rows.sum(_sums)
    if not not_one or fractional_responses:
        return null
    if not fractional_weights and _share_repeated(points, sample) > _SHARED:
        whole_rows = np.column_stack([points, sample.offset, sample.y])
        if _share_repeated(whole_rows, sample) <= _REPEATED:
            return replace(null, counts_cases=True)
        warn(
            "The weights are taken to say how much each row matters, and not to count cases, since "
            "some rows have the same predictors and response. If they do count cases, add up the "
            "weights of such rows first.",
            DataWarning,
        )
    return replace(null, dispersion=squares / total, least_dispersion=squares / total)


def _sums(chunk: Any) -> Vector:
    weights, y = chunk[1].weights, chunk[1].y
    counts = [np.count_nonzero(each) for each in (weights != 1, weights % 1, y % 1)]
    return np.array([weights.sum(), weights @ weights, *counts])


def _share_repeated(lines: Matrix, sample: Response) -> float:
    _, which, repeats = np.unique(lines, axis=0, return_inverse=True, return_counts=True)
    return float(np.average(repeats[which] > 1, weights=sample.weights))
