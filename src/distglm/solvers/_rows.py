"""The only way in which the additive solvers touch the rows: sums, and row-wise steps."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.blocks import chunks_of
from distglm._core.parallel import map_threads
from distglm._core.typing import Vector
from distglm._linalg.design_matrix import DesignMatrix
from distglm.families._base import Family, Response, Total


@dataclass(frozen=True)
class Chunk:
    """Some rows of positive weight, with whatever a solver keeps for each."""

    X: DesignMatrix
    response: Response
    state: Any = None

    def eta(self, coef: Vector) -> Vector:
        """The linear predictor, offset included."""
        return np.asarray(self.X @ coef + self.response.offset)


def add(left: Any, right: Any) -> Any:
    """``+``, and item by item for tuples."""
    if isinstance(left, tuple):
        return tuple(add(a, b) for a, b in zip(left, right, strict=True))
    return None if left is None or right is None else left + right


class Rows(ABC):
    """Chunks of rows, wherever they are. The functions must not change their chunk."""

    @abstractmethod
    def sum(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`add` up ``function(chunk, *arguments)`` over the chunks."""

    @abstractmethod
    def map(self, function: Callable[..., Any], *arguments: Any) -> "Rows":
        """The rows whose chunks are ``function(chunk, *arguments)``, perhaps computed lazily."""

    @abstractmethod
    def numbered(self) -> "Rows":
        """The rows with, as each chunk's state, the position of its first row among them all."""

    def kept(self) -> "Rows":
        """The same rows, with every `map` so far computed once and for all."""
        return self

    def step(self, function: Callable[..., Any], *arguments: Any) -> "Rows":
        """The rows with ``function(chunk, *arguments)`` as each chunk's state."""
        return self.map(lambda chunk: replace(chunk, state=function(chunk, *arguments)))


class LocalRows(Rows):
    """Chunks in this process's memory."""

    def __init__(self, chunks: Iterable[Any]) -> None:
        self.chunks = list(chunks)

    def sum(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return reduce(add, map_threads(lambda chunk: function(chunk, *arguments), self.chunks))

    def map(self, function: Callable[..., Any], *arguments: Any) -> "LocalRows":
        return LocalRows(map_threads(lambda chunk: function(chunk, *arguments), self.chunks))

    def numbered(self) -> "LocalRows":
        starts = accumulate((len(chunk.response.y) for chunk in self.chunks), initial=0)
        pairs = zip(self.chunks, starts, strict=False)
        return LocalRows(replace(chunk, state=start) for chunk, start in pairs)


def at_means(rows: Rows, family: Family, coef: Vector) -> Total:
    """What sums a function of the response and the means at ``coef``."""
    return lambda function: rows.sum(_at_means, function, family, coef)


def _at_means(chunk: Chunk, function: Callable[..., Any], family: Family, coef: Vector) -> Any:
    return function(chunk.response, family.link.inverse(chunk.eta(coef)))


def local_parts(table: pd.DataFrame, response: Response) -> LocalRows:
    """A table in memory as pairs of a slice and its response, which a layout makes into chunks."""
    return LocalRows((table.iloc[rows], response.take(rows)) for rows in chunks_of(len(table)))
