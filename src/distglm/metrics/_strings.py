"""Edit distances between strings, by RapidFuzz."""

from typing import Any

import numpy as np
import pandas as pd

from distglm._core.messages import choice
from distglm._core.typing import Indices, Matrix
from distglm._data.tables import refuse
from distglm.metrics._base import TableMetric, only_column

STRING_DISTANCES = {
    "levenshtein": "Levenshtein",
    "damerau_levenshtein": "DamerauLevenshtein",
    "osa": "OSA",
    "indel": "Indel",
    "hamming": "Hamming",
    "jaro": "Jaro",
    "jaro_winkler": "JaroWinkler",
}


class StringDistance(TableMetric):
    """An edit distance on one column of text, such as names or DNA sequences.

    Parameters
    ----------
    distance : str, default="levenshtein"
        ``"levenshtein"``, ``"damerau_levenshtein"``, ``"osa"``, ``"indel"``, ``"hamming"``
        (extra characters count as mismatches), ``"jaro"`` or ``"jaro_winkler"``.
    normalize : bool, default=False
        Divide by the largest distance that strings of those lengths can have.

    Examples
    --------
    >>> StringDistance().fit(["kitten"]).squared_distances(["sitting"])
    array([[9.]])
    """

    def __init__(self, distance: str = "levenshtein", normalize: bool = False) -> None:
        self.distance = distance
        self.normalize = normalize

    @property
    def name(self) -> str:
        return self.distance

    def _learn(self, table: pd.DataFrame) -> None:
        self._kind = choice("string distance", self.distance, STRING_DISTANCES)

    def _encode(self, table: pd.DataFrame) -> Any:
        column = only_column(table, self.name)
        refuse(column.isna().to_numpy(), column, "a missing value (NaN)", "Use '' for no text.")
        strings = column.to_numpy(dtype=object, copy=True)
        other = np.array([not isinstance(value, str) for value in strings])
        refuse(other, column, "a value that is not text", "Convert the column with astype(str).")
        return strings

    def _between(self, points: Any, others: slice | Indices) -> Matrix:
        from rapidfuzz import distance, process

        kind = getattr(distance, STRING_DISTANCES[self._kind])
        scorer = kind.normalized_distance if self.normalize else kind.distance
        choices = self.training.points[others].tolist()
        distances = process.cdist(points.tolist(), choices, scorer=scorer, dtype=np.float64)
        return np.asarray(distances**2, dtype=np.float64)
