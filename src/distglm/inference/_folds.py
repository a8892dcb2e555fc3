"""What the folds of every model share: their weights, and the table of their predictions."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from distglm._core.typing import Indices, Vector
from distglm.families._base import Response


def training_weights(response: Response, train: Indices) -> Vector:
    """The weights of all the rows, with zero for those outside ``train``."""
    weights = np.zeros(len(response.weights))
    weights[train] = response.weights[train]
    return weights


class Lines:
    """The rows that each fold holds out, as the lines of a table in the data's order."""

    def __init__(self, held: list[Indices], response: Response, labels: pd.Index) -> None:
        positions = np.concatenate(held)
        self._order = np.argsort(positions, kind="stable")
        self._folds = self.of([np.full(len(rows), fold) for fold, rows in enumerate(held)])
        self.positions = positions[self._order]
        self.response, self.labels = response.take(self.positions), labels[self.positions]

    def of(self, by_fold: list[np.ndarray]) -> np.ndarray:
        """Each fold's values for its rows, put on these lines."""
        return np.asarray(np.concatenate(by_fold)[self._order])

    def table(self, observed: ArrayLike, predicted: ArrayLike) -> pd.DataFrame:
        """`CrossValidation.predictions`."""
        columns = {
            "fold": self._folds,
            "observed": observed,
            "predicted": predicted,
            "weight": self.response.weights,
            "offset": self.response.offset,
        }
        return pd.DataFrame(columns, self.labels)
