"""One form for the graphs that users bring."""

from collections.abc import Hashable, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from distglm._core.messages import quote
from distglm._core.typing import Data, Indices, Vector
from distglm._data.tables import as_table, numbers, refuse, require_columns


@dataclass(frozen=True)
class Graph:
    """An undirected graph as it was listed: an edge may appear twice, or in both directions."""

    nodes: pd.Index
    source: Indices
    target: Indices
    weights: Vector

    def with_nodes(self, more: Any) -> "Graph":
        """The graph with further nodes that no edge touches."""
        extra = pd.Index(list(more), tupleize_cols=False)
        return replace(self, nodes=self.nodes.append(extra)) if len(extra) else self

    def as_table(self) -> pd.DataFrame:
        """An edge table of the same graph, in which a loop lists each node."""
        every = np.arange(len(self.nodes))
        source, target = (self.nodes[np.r_[every, end]] for end in (self.source, self.target))
        weights = np.r_[np.zeros(len(every)), self.weights]
        return pd.DataFrame({"source": source, "target": target, "weight": weights})

    def find(self, column: pd.Series) -> Indices:
        """Each value's position among the nodes, or -1. The text "12" finds the node 12."""
        values = pd.Index(column.astype(object), dtype=object)
        found = self.nodes.astype(object).get_indexer(values)
        if (found < 0).any() and (names := self.nodes.astype(str)).is_unique:
            found = np.where(found < 0, names.get_indexer(values.astype(str)), found)
        return np.asarray(found, dtype=np.intp)


def read_graph(graph: Any, weight: str | None = "weight") -> Graph:
    """From an edge table, a list of edges, a sparse adjacency matrix or a NetworkX graph."""
    if sparse.issparse(graph):
        nodes, edges = pd.RangeIndex(graph.shape[0]), _adjacency_edges(graph)
    elif hasattr(graph, "is_directed"):
        if graph.is_directed():
            raise ValueError("The graph must be undirected. Pass graph.to_undirected().")
        nodes = pd.Index(list(graph.nodes), tupleize_cols=False)
        listed = list(graph.edges(data=weight or False, default=None))
        edges = pd.DataFrame(listed, columns=["source", "target", *filter(None, [weight])])
        if weight and edges[weight].isna().all():
            edges = edges.drop(columns=weight)
    else:
        edges = _edge_table(graph)
        if list(edges.columns) in ([0, 1], [0, 1, 2]):
            edges = edges.set_axis(["source", "target", "weight"][: edges.shape[1]], axis=1)
        require_columns(edges, ["source", "target"])
        ends = pd.concat([edges["source"], edges["target"]])
        refuse(ends.isna().to_numpy(), ends.rename("source or target"), "no node", "Drop the edge.")
        nodes = pd.Index(ends.unique(), tupleize_cols=False)
    weights = np.ones(len(edges))
    if weight is not None and (weight != "weight" or weight in edges.columns):
        require_columns(edges, [weight])
        weights = numbers(edges[weight])
        refuse(~(weights >= 0), edges[weight], "a negative or missing weight", "Correct the edge.")
    source, target = (nodes.get_indexer(edges[end]) for end in ("source", "target"))
    proper = source != target
    return Graph(nodes, source[proper], target[proper], weights[proper])


def _edge_table(edges: Any) -> pd.DataFrame:
    if isinstance(edges, Sequence | Set) and len(edges):
        if all(isinstance(edge, tuple | list) for edge in edges):
            # NumPy would take nodes that are tuples, as a grid's are, for a third dimension.
            return pd.DataFrame([tuple(edge) for edge in edges], dtype=object).infer_objects()
    return as_table(edges)


def _adjacency_edges(matrix: Any) -> pd.DataFrame:
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"An adjacency matrix must be square, not {matrix.shape}.")
    matrix = sparse.csr_array(matrix, dtype=np.float64)
    upper, lower = sparse.triu(matrix, 1, "csr"), sparse.tril(matrix, -1).T.tocsr()
    if upper.count_nonzero() and lower.count_nonzero():
        rows, columns = (abs(upper - lower) > 1e-9 * abs(upper).max()).nonzero()
        if len(rows):
            raise ValueError(
                "An adjacency matrix must be symmetric or triangular, but differs at "
                f"({quote(rows[0])}, {quote(columns[0])}). Pass A.maximum(A.T)."
            )
    edges = (upper if upper.count_nonzero() else lower).tocoo()
    table = pd.DataFrame({"source": edges.row, "target": edges.col, "weight": edges.data})
    return table[table["weight"] != 0]


def as_node_column(X: Data) -> Data:
    """A flat collection of nodes as a Series. Anything else is left to be read as a table."""
    # Other kinds of Set, such as a dictionary's keys and a graph's nodes, keep an order.
    if isinstance(X, set | frozenset):
        raise ValueError("A set has no order in which to pair its nodes with rows. Pass a list.")
    if isinstance(X, np.ndarray):
        flat = X.ndim == 1 and not X.dtype.names
    else:
        collections = Sequence | Set | pd.Index | pd.api.extensions.ExtensionArray
        flat = isinstance(X, collections) and not isinstance(X, str)
    if not flat or any(_is_row(item) for item in X):
        return X
    return pd.Series(list(X), dtype=object).infer_objects()


def _is_row(item: object) -> bool:
    """Whether ``item`` is a row of a table. A longer tuple can only be a node, such as a grid's."""
    return not isinstance(item, Hashable) or (isinstance(item, tuple) and len(item) == 1)


def describe(graph: Any) -> str:
    """A short stand-in for a graph in a ``repr``."""
    if sparse.issparse(graph) or hasattr(graph, "is_directed"):
        return f"<{type(graph).__name__}>"
    return f"<{len(graph):,} edges>"
