"""Distances between compositions: rows of counts or shares, whose totals do not matter."""

from abc import abstractmethod

import numpy as np
import pandas as pd

from distglm._core.arguments import number
from distglm._core.messages import listing, quote
from distglm._core.typing import Indices, Mask, Matrix
from distglm.metrics._numeric import Tabular, squared_euclidean


class _Compositional(Tabular):
    """The Euclidean distance after each row has been transformed."""

    @property
    def has_coordinates(self) -> bool:
        return True

    def _learn(self, table: pd.DataFrame) -> None:
        super()._learn(table)
        if self._levels:
            raise ValueError(
                f"The {self.name} distance needs counts or shares, but column "
                f"{listing(self._levels)} holds categories."
            )

    def _encode(self, table: pd.DataFrame) -> Matrix:
        amounts = super()._encode(table)
        table = table.drop(columns=self._empty)
        self._refuse(amounts < 0, table, "negative", "Amounts must be zero or more.")
        if (empty := ~amounts.any(axis=1)).any():
            raise ValueError(
                f"Row {quote(table.index[empty.argmax()])} is all zeros, so it has no composition "
                f"for the {self.name} distance to compare. Drop it."
            )
        return self._transformed(amounts, table)

    @abstractmethod
    def _transformed(self, amounts: Matrix, table: pd.DataFrame) -> Matrix:
        """The coordinates of ``amounts``, which are the values of ``table``."""

    def _refuse(self, bad: Mask, table: pd.DataFrame, what: str, remedy: str) -> None:
        if bad.any():
            row, column = np.argwhere(bad)[0]
            raise ValueError(
                f"The {self.name} distance is undefined for row {quote(table.index[row])}, whose "
                f"column {quote(table.columns[column])} is {what}. {remedy}"
            )

    def _between(self, points: Matrix, others: slice | Indices) -> Matrix:
        return squared_euclidean(points, self.training.points[others])


class Hellinger(_Compositional):
    """The Euclidean distance between the square roots of the rows' shares, from 0 to √2.

    Examples
    --------
    >>> Hellinger().fit([[5, 0]]).squared_distances([[0, 80]])
    array([[2.]])
    """

    def _transformed(self, amounts: Matrix, table: pd.DataFrame) -> Matrix:
        return np.asarray(np.sqrt(amounts / amounts.sum(axis=1, keepdims=True)))


class Aitchison(_Compositional):
    """The Euclidean distance between centred log-ratios, ``log x - mean(log x)`` in each row.

    Parameters
    ----------
    pseudocount : float, optional
        Added to every cell first. A zero has no logarithm, so without this it is an error. Results
        depend on the value: 0.5 or 1 is usual for counts, and less than the least share for shares.
    """

    def __init__(self, pseudocount: float | None = None) -> None:
        self.pseudocount = pseudocount

    @property
    def name(self) -> str:
        added = "" if self.pseudocount is None else f" (pseudocount {self.pseudocount})"
        return f"Aitchison{added}"

    def _transformed(self, amounts: Matrix, table: pd.DataFrame) -> Matrix:
        if self.pseudocount is not None:
            amounts = amounts + number("pseudocount", self.pseudocount, above=0)
        remedy = (
            "Choose what to add to every cell, as in dg.metrics.Aitchison(pseudocount=0.5), or use "
            "'hellinger', which takes zeros."
        )
        self._refuse(amounts == 0, table, "zero", remedy)
        logs = np.log(amounts)
        return np.asarray(logs - logs.mean(axis=1, keepdims=True))
