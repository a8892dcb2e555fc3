"""Nodes of any type, in any flat container."""

import datetime
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import distglm as dg
from distglm.metrics import ShortestPath
from tests.checks import close

NODES = {
    "integers": [7, 0, 3, 12],
    "floats": [0.5, 1.0, 2.5, -1.0],
    "text": ["a", "b", "c", "d"],
    "mixed": [1, "b", 2.5, (0, 1)],
    "tuples": [(0, 0), (0, 1), (1, 1), (2, 1)],
    "dates": [datetime.date(2020, 1, day) for day in (1, 2, 3, 4)],
    "times": list(pd.date_range("2020", periods=4)),
    "sets": [frozenset({j, j + 1}) for j in range(4)],
}
CONTAINERS = {
    "list": list,
    "tuple": tuple,
    "array": lambda nodes: pd.Series(nodes).to_numpy(),
    "series": pd.Series,
    "index": pd.Index,
    "keys": lambda nodes: dict.fromkeys(nodes).keys(),
}


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
@pytest.mark.parametrize("nodes", NODES.values(), ids=NODES)
def test_a_path_is_a_line_whatever_its_nodes(nodes, container):
    edges = list(pairwise(nodes))
    for graph in (edges, nx.Graph(edges), pd.DataFrame(edges, columns=["source", "target"])):
        model = dg.DBLM(ShortestPath(graph), eff_rank=1).fit(container(nodes[:3]), [1, 3, 5])
        close(model.predict(container(nodes[::-1])), [7, 5, 3, 1])
        close(model.predict(container(nodes[3:])), [7])


@pytest.mark.parametrize("container", [set, frozenset])
def test_a_set_has_no_order(container):
    with pytest.raises(ValueError, match="A set has no order"):
        ShortestPath(nx.path_graph("abc")).fit(container("abc"))


def test_a_grid_with_its_own_views():
    grid = nx.grid_2d_graph(2, 3)
    steps = np.abs(np.array(grid.nodes)[:, None] - np.array(grid.nodes)).sum(axis=2)
    close(ShortestPath(grid.edges).fit(grid.nodes).squared_distances(), steps**2)


def test_local_and_pls_models_take_a_range_of_nodes():
    path = ShortestPath(nx.path_graph(9))
    for model in (dg.LocalDBLM(path, bandwidth=5.0, eff_rank=1), dg.DBPLS(path, n_components=1)):
        close(model.fit(range(9), 2.0 * np.arange(9)).predict((2, 5)), [4, 10])


@pytest.mark.parametrize("rows", [[[0], [2]], [(0,), (2,)], [{"node": 0}, {"node": 2}]])
def test_rows_of_one_cell_are_still_a_table(rows):
    close(ShortestPath(nx.path_graph(3)).fit(rows).squared_distances()[0], [0, 4])


@pytest.mark.parametrize(
    ("nodes", "message"),
    [([0, None], "missing value .* row 1"), ([0, 9], r"no edge touches \(9\)"), ([], "0 sample")],
)
def test_bad_nodes_are_named(nodes, message):
    with pytest.raises(ValueError, match=message):
        ShortestPath(nx.path_graph(3)).fit(nodes)


@pytest.mark.parametrize("kind", ["integers", "tuples"])
def test_a_model_of_listed_nodes_can_be_saved(kind, tmp_path):
    nodes = NODES[kind]
    model = dg.DBLM(ShortestPath(list(pairwise(nodes))), eff_rank=1).fit(nodes[:3], [1, 3, 5])
    dg.save(model, tmp_path / "model")
    close(dg.load(tmp_path / "model").predict(nodes), [1, 3, 5, 7])
