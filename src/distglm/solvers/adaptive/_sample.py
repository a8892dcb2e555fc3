"""The rows on which the weights are learned, where there are too many to use them all."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distglm._core.typing import Indices, Vector
from distglm.families._base import Response
from distglm.solvers._rows import Rows
from distglm.solvers.adaptive._likelihood import Likelihood

#: Every row's importance is at least this share of the mean.
_LEAST_IMPORTANCE = 0.1
#: Passes that raise the chances to make up for the rows whose chance is held at one.
_PASSES = 5


@dataclass(frozen=True)
class Drawn:
    """The response of a sample, weighted to stand for all the rows.

    A sum over it, times ``inflation``, is an unbiased estimate of the sum over all the rows.
    Without that factor the sample claims only the information that it has.
    """

    response: Response
    #: What each row's own weight has been multiplied by.
    copies: Vector
    inflation: float

    @classmethod
    def whole(cls, response: Response) -> "Drawn":
        return cls(response, np.ones(len(response.y)), 1.0)

    def __getitem__(self, rows: Indices) -> "Drawn":
        return Drawn(self.response[rows], self.copies[rows], self.inflation)


def take(predictors: Any, rows: Indices | slice) -> Any:
    """Some rows of a table, or of anything else that holds rows."""
    return getattr(predictors, "iloc", predictors)[rows]


def _joined(responses: list[Response]) -> Response:
    """One after another."""
    names = ["y", "weights", "offset"] + ["trials"] * (responses[0].trials is not None)
    return Response(*(np.concatenate([getattr(r, name) for r in responses]) for name in names))


def draw_sample(
    rows: Rows, n: int, size: int, null: Likelihood, seed: int
) -> tuple[list[Any], Drawn]:
    """About ``size`` of the ``n`` rows, whose chunks are the predictors, the response and a key.

    Rare events carry most of the information on a discrete response. So its rows are drawn in
    proportion to their scores under the null model, as in a case-control study. The
    predictors come back in pieces.
    """
    chances = _Chances(null, 0.0, np.inf)
    if n > size:
        floor = _LEAST_IMPORTANCE * rows.sum(lambda c: chances.importance(c[1]).sum()) / n or 1.0
        chances = _Chances(null, floor, 1.0)
        chances = replace(chances, factor=size / rows.sum(lambda c: chances.importance(c[1]).sum()))
        for _ in range(_PASSES):
            expected = rows.sum(_expected, chances)
            chances = replace(chances, factor=chances.factor * size / expected)
    pieces, responses, drawn_at, variances = rows.sum(_drawn, chances, seed)
    inflation = float(variances[1] / variances[0]) if variances[0] > 0 else 1.0
    response, copies = _joined(responses), 1 / (inflation * np.concatenate(drawn_at))
    return pieces, Drawn(replace(response, weights=response.weights * copies), copies, inflation)


@dataclass(frozen=True)
class _Chances:
    null: Likelihood
    floor: float
    factor: float

    def scores(self, response: Response) -> Vector:
        working = self.null.working(response, np.zeros((len(response.y), self.null.width)))
        return np.asarray(np.linalg.norm(working.score, axis=1))

    def importance(self, response: Response) -> Vector:
        family = self.null.family
        is_discrete = family.includes_ends or family.has_unit_dispersion
        return self.floor + (self.scores(response) if is_discrete else np.ones(len(response.y)))

    def __call__(self, response: Response) -> Vector:
        if np.isinf(self.factor):
            return np.ones(len(response.y))
        return np.minimum(self.factor * self.importance(response), 1.0)


def _expected(chunk: Any, chances: _Chances) -> float:
    return float(chances(chunk[1]).sum())


def _drawn(chunk: Any, chances: _Chances, seed: int) -> tuple[Any, ...]:
    """The rows drawn, with their chances; and the score's variance in all rows and in a sample."""
    predictors, response, key = chunk
    chance, squares = chances(response), chances.scores(response) ** 2
    rows = np.flatnonzero(np.random.default_rng([seed, key]).random(len(chance)) < chance)
    variances = np.array([squares.sum(), (squares / chance).sum()])
    return [take(predictors, rows)], [response[rows]], [chance[rows]], variances
