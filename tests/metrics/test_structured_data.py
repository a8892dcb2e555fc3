"""Curves, graphs, strings, and sums of metrics."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import distglm as dg
from distglm.metrics import Functional, ShortestPath, StringDistance, WeightedSum
from tests import literal, samples
from tests.checks import close

GRID = np.sort(np.r_[0, 2, np.random.default_rng(0).uniform(0, 2, 60)])
CUBICS = [np.polynomial.Polynomial(c) for c in np.random.default_rng(1).normal(size=(4, 4))]
CURVES = np.array([cubic(GRID) for cubic in CUBICS])


@pytest.mark.parametrize("derivative", range(4))
def test_cubics_have_their_exact_distances_on_any_grid(derivative):
    integrals = [((cubic - CUBICS[0]).deriv(derivative) ** 2).integ() for cubic in CUBICS]
    expected = [integral(2) - integral(0) for integral in integrals]
    gappy = np.where(np.random.default_rng(2).random(CURVES.shape) < 0.2, np.nan, CURVES)
    for curves, grid in (
        (CURVES, GRID),
        (gappy, GRID),
        (pd.DataFrame(CURVES[:, ::-1], columns=GRID[::-1]), None),
    ):
        close(Functional(derivative, 7, grid).fit(curves).squared_distances()[0], expected)


def test_curves_that_cannot_be_represented():
    with pytest.raises(ValueError, match="The grid has too few points"):
        Functional(n_basis=70, grid=GRID).fit(CURVES)
    with pytest.raises(ValueError, match="Row 0 has too few points"):
        Functional(n_basis=12, grid=GRID).fit(np.where(GRID < 1, np.nan, CURVES))
    with pytest.raises(ValueError, match="grid has 5 points"):
        Functional(grid=GRID[:5]).fit(CURVES)


def weighted_graph():
    graph = nx.connected_watts_strogatz_graph(40, 4, 0.2, seed=0)
    for j, (a, b) in enumerate(graph.edges):
        graph[a][b]["weight"] = 1 + j % 7 / 3
    return graph


@pytest.mark.parametrize("weight", ["weight", None])
def test_every_form_of_a_graph(weight):
    graph = weighted_graph()
    expected = nx.floyd_warshall_numpy(graph, range(40), weight=weight) ** 2
    edges, adjacency = nx.to_pandas_edgelist(graph), nx.to_scipy_sparse_array(graph, range(40))
    both_ways = pd.concat([edges, edges.rename(columns={"source": "target", "target": "source"})])
    nodes = np.arange(40)[:, None]
    for form in (
        graph,
        edges,
        both_ways,
        list(edges.itertuples(index=False)),
        adjacency,
        sparse.tril(adjacency),
    ):
        metric = ShortestPath(form, weight).fit(nodes[:25])
        close(metric.squared_distances(nodes), expected[:, :25])
    close(metric.squared_distances(["30"]), expected[[30], :25])


@pytest.mark.filterwarnings("ignore:The distances are not Euclidean")
def test_nodes_without_a_response_are_predicted():
    graph, nodes = weighted_graph(), pd.DataFrame({"node": range(40)})
    squared = nx.floyd_warshall_numpy(graph, range(40)) ** 2
    y = np.where(nodes.node < 30, np.sqrt(squared[0]), np.nan)
    model = dg.DBLM(ShortestPath(graph), eff_rank=4).fit(nodes, y, np.isfinite(y))
    expected = literal.dbglm(squared[:30, :30], y[:30], rank=4).predict(squared[:, :30])
    close(model.fitted_values_, expected)
    close(model.predict(nodes), expected)


def test_a_disconnected_graph():
    edges = [("a", "b"), ("b", "c"), ("x", "y")]
    with pytest.raises(
        ValueError, match=r"2 components.*'a' \(size 3\).*'x' \(size 2\).*disconnected="
    ):
        ShortestPath(edges).fit(["a", "c", "x"])
    with pytest.raises(ValueError, match="disconnected"):
        ShortestPath(edges).fit(["a", "c"]).squared_distances(["y"])
    with pytest.raises(ValueError, match="no edge touches .'island'.*disconnected="):
        ShortestPath(edges).fit(["a", "island"])
    metric = ShortestPath(edges, disconnected=5).fit(["a", "c", "x", "island"])
    close(metric.squared_distances()[[0, 3]], [[0, 4, 25, 25], [25, 25, 25, 0]])
    with pytest.warns(dg.exceptions.DataWarning, match="'elsewhere'"):
        close(metric.squared_distances(["elsewhere"]), [[25] * 4])
    with pytest.raises(ValueError, match="undirected"):
        ShortestPath(nx.DiGraph(edges)).fit(["a"])


def edit_distance(a, b):
    costs = list(range(len(b) + 1))
    for i, letter in enumerate(a):
        previous, costs = costs, [i + 1]
        for j, other in enumerate(b):
            costs.append(min(previous[j] + (letter != other), previous[j + 1] + 1, costs[j] + 1))
    return costs[-1]


def test_string_distances():
    rng = np.random.default_rng(0)
    words = ["".join(rng.choice(list("acgté"), size)) for size in rng.integers(0, 30, 25)]
    expected = np.array([[edit_distance(a, b) for b in words] for a in words], dtype=float)
    close(
        dg.DBLM("levenshtein", eff_rank=1).fit(words, expected[0]).metric_.squared_distances(),
        expected**2,
    )
    longer = np.maximum(np.maximum.outer(*[list(map(len, words))] * 2), 1)
    close(StringDistance(normalize=True).fit(words).squared_distances(), (expected / longer) ** 2)
    close(StringDistance("osa").fit(["abcd"]).squared_distances(["bacd"]), [[1]])
    with pytest.raises(ValueError, match="missing value .NaN. in row 1"):
        StringDistance().fit(["a", None])
    with pytest.raises(ValueError, match="WeightedSum"):
        StringDistance().fit([["a", "b"]])


@pytest.mark.parametrize("n", [60, 600])
@pytest.mark.parametrize("other", ["gower", "euclidean"])
def test_a_spectrum_and_categories_together(n, other):
    table = samples.mixed_table(n + 4, numeric=1)
    y, train = samples.response(table, "gamma")[:n], slice(n)
    curves = np.random.default_rng(0).normal(size=(n + 4, 12)).cumsum(axis=1)
    data = pd.concat([table, pd.DataFrame(curves).add_prefix("nm")], axis=1)
    parts = [
        Functional(1).fit(curves[train]).squared_distances(curves),
        literal.gower(table[train], table)
        if other == "gower"
        else cdist(
            *(pd.get_dummies(t).astype(float) for t in (table, table[train])), "sqeuclidean"
        ),
    ]
    squared = parts[0] / parts[0][train].mean() + 3 * parts[1] / parts[1][train].mean()
    metric = WeightedSum(
        [(slice("nm0", None), Functional(1)), (list(table), other, 3)], normalize=True
    )
    model = dg.DBGLM("gamma", link="log", metric=metric, eff_rank=3).fit(data[train], y)
    close(model.metric_.squared_distances(data), squared)
    close(
        model.predict(data),
        literal.dbglm(squared[train], y, "gamma", "log", rank=3).predict(squared),
        1e-6,
    )
    assert "dense" not in str(model.summary())
