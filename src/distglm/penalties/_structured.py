"""Penalties on the differences between the levels of a category."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from distglm._core.messages import listing
from distglm._core.typing import Indices, Vector
from distglm._data.graphs import Graph, describe, read_graph
from distglm.penalties._norms import Lasso, Ridge


def differences(first: Indices, second: Indices, weights: Vector, size: int) -> sparse.csr_array:
    """A row ``weight * (coef[second] - coef[first])`` for each pair."""
    rows = np.tile(np.arange(len(first)), 2)
    entries = np.concatenate([-weights, weights]), (rows, np.concatenate([first, second]))
    return sparse.csr_array(entries, shape=(len(first), size))


def steps(size: int) -> sparse.csr_array:
    """The differences between neighbouring levels."""
    return differences(np.arange(size - 1), np.arange(1, size), np.ones(size - 1), size)


@dataclass(frozen=True)
class FusedLasso(Lasso):
    """``strength * sum(|coef[j + 1] - coef[j]|)``: gives neighbouring levels exactly one value."""

    needs = "levels"

    def operator(self, size: int, levels: Sequence[Any]) -> sparse.csr_array:
        return steps(size)


class _Network:
    strength: float
    edges: Any

    def _graph(self, levels: Sequence[Any]) -> tuple[Graph, Indices]:
        graph = read_graph(self.edges)
        found = graph.find(pd.Series(levels, dtype=object))
        if (found < 0).all():
            raise ValueError(
                f"No level ({listing(levels, 3)}) is a node of the graph "
                f"({listing(graph.nodes, 3)})."
            )
        return graph, found

    def more_levels(self, levels: Sequence[Any]) -> list[Any]:
        graph, found = self._graph(levels)
        return list(graph.nodes.delete(found[found >= 0]))

    def _differences(self, levels: Sequence[Any], power: float) -> sparse.csr_array:
        graph, found = self._graph(levels)
        level = np.empty(len(graph.nodes), dtype=np.intp)
        level[found[found >= 0]] = np.flatnonzero(found >= 0)
        used = graph.weights > 0
        ends = level[graph.source[used]], level[graph.target[used]]
        return differences(*ends, graph.weights[used] ** power, len(levels))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.strength!r}, {describe(self.edges)})"


@dataclass(frozen=True, repr=False, eq=False)
class NetworkLasso(_Network, Lasso):
    """``strength * sum(weight * |coef[i] - coef[j]|)`` over edges: fuses levels into regions.

    Attributes
    ----------
    strength : float
    edges : data frame, list of pairs, sparse matrix or NetworkX graph
        A frame has columns ``source``, ``target`` and perhaps ``weight``; an edge that is
        listed twice counts twice. A node without rows still gets a value.
    """

    edges: Any
    needs = "levels"

    def operator(self, size: int, levels: Sequence[Any]) -> sparse.csr_array:
        return self._differences(levels, 1.0)


@dataclass(frozen=True, repr=False, eq=False)
class NetworkRidge(_Network, Ridge):
    """``strength / 2 * sum(weight * (coef[i] - coef[j])**2)`` over edges: smooths over a graph.

    Attributes
    ----------
    strength, edges
        As for `NetworkLasso`.
    """

    edges: Any
    needs = "levels"

    def operator(self, size: int, levels: Sequence[Any]) -> sparse.csr_array:
        return self._differences(levels, 0.5)
