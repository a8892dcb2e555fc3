"""Distances along a graph."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from distglm._core.arguments import number
from distglm._core.blocks import row_blocks
from distglm._core.messages import listing, quote, warn
from distglm._core.typing import Data, Indices, Matrix
from distglm._data.graphs import as_node_column, describe, read_graph
from distglm._data.tables import as_table, refuse
from distglm.exceptions import DataWarning
from distglm.metrics._base import Encoded, TableMetric, only_column

_OPTION = "Pass ShortestPath(graph, disconnected=d) to set unconnected nodes a distance d apart."


class ShortestPath(TableMetric):
    """The length of the shortest path between two nodes of an undirected graph.

    ``X`` is a list, tuple, array or Series of nodes of any type, or a table with one column of
    them. Paths run through the whole graph, so any node can be predicted, whether or not it has
    a response.

    Parameters
    ----------
    graph : data frame, list of pairs, sparse matrix or NetworkX graph
        A frame has columns ``source``, ``target`` and perhaps ``weight``. A sparse adjacency
        matrix has the nodes 0, 1, 2, ...
    weight : str or None, default="weight"
        The column or attribute that holds the edges' lengths, if there is one. None counts
        steps.
    disconnected : float, optional
        The distance between nodes that no path joins, and from a node that the graph does not
        list. By default such nodes are an error.

    Examples
    --------
    >>> ShortestPath([("a", "b"), ("b", "c")]).fit(["a", "b"]).squared_distances(["c"])
    array([[4., 1.]])
    """

    def __init__(
        self, graph: Any, weight: str | None = "weight", disconnected: float | None = None
    ) -> None:
        self.graph = graph
        self.weight = weight
        self.disconnected = disconnected

    def __repr__(self) -> str:
        apart = "" if self.disconnected is None else f", disconnected={self.disconnected!r}"
        weight = "" if self.weight == "weight" else f", weight={self.weight!r}"
        return f"ShortestPath({describe(self.graph)}{weight}{apart})"

    def as_training_table(self, X: Data) -> pd.DataFrame:
        return as_table(as_node_column(X))

    def locate(self, X: Data, owner: str | None = None) -> Encoded:
        return super().locate(as_node_column(X), owner)

    def _learn(self, table: pd.DataFrame) -> None:
        if self.disconnected is not None:
            number("disconnected", self.disconnected, above=0)
        graph, column = read_graph(self.graph, self.weight), only_column(table, self.name)
        if self.disconnected is not None:
            unlisted = column[(graph.find(column) < 0) & column.notna()].unique()
            graph = graph.with_nodes(unlisted)
        self._graph, self._home = graph, graph.find(column[:1])
        for derived in ("_lengths", "_components"):
            self.__dict__.pop(derived, None)

    @cached_property
    def _lengths(self) -> Any:
        graph = self._graph
        edges = pd.DataFrame({"from": graph.source, "to": graph.target, "length": graph.weights})
        edges = edges.groupby(["from", "to"], as_index=False).min()
        # One more node, joined to nothing, stands for any that a prediction brings.
        size, ends = len(graph.nodes) + 1, edges[["from", "to"]].to_numpy(np.int32).T
        return sparse.csr_array((edges["length"].to_numpy(), tuple(ends)), (size, size))

    @cached_property
    def _components(self) -> Any:
        return csgraph.connected_components(self._lengths, directed=False)[1]

    def _encode(self, table: pd.DataFrame) -> Indices:
        column = only_column(table, self.name)
        refuse(column.isna().to_numpy(), column, "a missing value (NaN)", "Every row needs a node.")
        found = self._graph.find(column)
        if self.disconnected is None:
            example = listing(column[found < 0], 1)
            refuse(found < 0, column, f"a node that no edge touches ({example})", _OPTION)
            self._require_connected(np.r_[self._home, found])
        elif (found < 0).any():
            warn(f"Not in the graph, so unconnected: {listing(column[found < 0])}.", DataWarning)
        return np.where(found < 0, len(self._graph.nodes), found)

    def _require_connected(self, nodes: Indices) -> None:
        components, first = np.unique(self._components[nodes], return_index=True)
        if len(components) > 1:
            sizes = np.bincount(self._components)[components]
            parts = [
                f"that of node {quote(self._graph.nodes[nodes[first[j]]])} (size {sizes[j]:,})"
                for j in np.argsort(-sizes, kind="stable")[:6]
            ]
            raise ValueError(
                f"The graph is disconnected: the rows lie in {len(components)} components, such "
                f"as {', '.join(parts)}. {_OPTION}"
            )

    def _between(self, points: Indices, others: slice | Indices) -> Matrix:
        sources, which = np.unique(points, return_inverse=True)
        targets = self.training.points[others]
        parts = []
        for block in row_blocks(len(sources), len(self._components)):
            parts.append(csgraph.dijkstra(self._lengths, False, sources[block])[:, targets])
        lengths = np.vstack(parts)
        if self.disconnected is not None:
            lengths[np.isinf(lengths)] = self.disconnected
        return np.asarray(lengths[which] ** 2)
