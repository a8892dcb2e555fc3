"""Every route against the literal algorithm, and against what must not matter."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import distglm as dg
from tests import literal, samples
from tests.checks import close, slow

pytestmark = pytest.mark.filterwarnings("ignore:The distances are not Euclidean")


def euclidean(train, new):
    coded = pd.get_dummies(pd.concat([train, new])).to_numpy(dtype=float)
    return cdist(coded[len(train) :], coded[: len(train)], "sqeuclidean")


def manhattan(train, new):
    return cdist(new, train, "cityblock") ** 2


def with_flags(table):
    return samples.with_gaps(table, 0.05, columns=("x0", "g0")).assign(flag=table.x2 > 1.5)


# name: rows, a change to the table, metric, the same distances written out, route
ROUTES = {
    "coordinates": (150, lambda t: t, "euclidean", euclidean, "coordinates"),
    "few_values": (520, lambda t: t.round(), "gower", literal.gower, "coordinates"),
    "small_dense": (240, samples.with_gaps, "gower", literal.gower, "coordinates"),
    "structured": (520, lambda t: t.round({"x1": 1}), "gower", literal.gower, "structured Gower"),
    "patterns": (520, with_flags, "gower", literal.gower, "structured Gower"),
    "dense": (330, lambda t: t, "gower", literal.gower, "dense matrix"),
    "indefinite": (330, lambda t: t.iloc[:, :5], "manhattan", manhattan, "dense matrix"),
}
FAMILIES = ["poisson", "binomial", "gamma", "gaussian"]


def case(name, seed):
    n, change, metric, squared, _ = ROUTES[name]
    table, family = samples.mixed_table(n + 15, seed), FAMILIES[seed % 4]
    y, table = samples.response(table, family, seed)[:n], change(table)
    return table[:n], table[n:], y, family, metric, squared


@pytest.mark.parametrize("seed", [0, *slow([1, 2, 3])])
@pytest.mark.parametrize("name", ROUTES)
@pytest.mark.parametrize("rule", ["rank", "share"])
def test_route_agrees_with_the_literal_algorithm(name, seed, rule):
    train, new, y, family, metric, squared = case(name, seed)
    rng = np.random.default_rng(seed)
    weights, offset = rng.integers(1, 4, len(y)), rng.uniform(0, 0.02, len(y))
    # At some ranks the paper's iteration cycles for ever; test_iwls.py has those.
    for _ in range(15):
        value = int(rng.integers(3, 14)) if rule == "rank" else rng.uniform(0.4, 0.88)
        given = {"weights": weights, "offset": offset, "max_iter": 40, rule: value}
        if (expected := literal.dbglm(squared(train, train), y, family, **given)).converged:
            break
    assert expected.converged
    model = dg.DBGLM(family, metric=metric, **{"eff_rank" if rule == "rank" else "rel_gvar": value})
    model.fit(train, y, weights, offset)
    assert f"(route: {ROUTES[name][-1]})" in str(model.summary())
    assert model.eff_rank_ == expected.rank
    close(model.fitted_values_, expected.mu, 1e-6)
    close(model.predict(new, 0.01), expected.predict(squared(train, new), 0.01), 1e-6)
    close(model.predict(train, offset), model.fitted_values_, 1e-10)
    close([model.deviance_, model.gcv_], [expected.deviance, expected.gcv])
    close(model.eigenvalues_, expected.step.values, 1e-6)
    close(model.rel_gvar_, expected.rel_gvar, 1e-6)
    close(model.hat_matrix(), expected.step.hat(), 1e-5)
    close(model.leverage_, np.diag(expected.step.hat()) + expected.step.w, 1e-5)
    spectrum = expected.step.spectrum
    assert model.negative_share_ == pytest.approx(
        -spectrum[spectrum < 0].sum() / np.abs(spectrum).sum(), abs=1e-6
    )


@pytest.mark.parametrize("name", ROUTES)
def test_row_order_does_not_matter(name):
    train, new, y, family, metric, _ = case(name, 0)
    order = np.random.default_rng(0).permutation(len(y))
    model = dg.DBGLM(family, metric=metric, eff_rank=7)
    close(model.fit(train.iloc[order], y[order]).predict(new), model.fit(train, y).predict(new))


@pytest.mark.parametrize("n", [80, 300])
@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_units_of_the_distances_do_not_matter(n, scale):
    table = samples.with_gaps(samples.mixed_table(n))
    distances, y = (
        np.sqrt(literal.gower(table)),
        samples.response(samples.mixed_table(n), "poisson"),
    )
    model = dg.DBGLM("poisson", metric="precomputed", rel_gvar=0.8)
    close(
        model.fit(scale * distances, y).predict(scale * distances),
        model.fit(distances, y).predict(distances),
    )


def test_a_low_rank_matrix_becomes_coordinates():
    points = np.random.default_rng(0).normal(size=(400, 6)) * np.geomspace(1, 1e4, 6)
    y = points @ np.geomspace(1, 1e-4, 6)
    model = dg.DBLM("precomputed", rel_gvar=1.0).fit(cdist(points, points), y)
    assert "route: coordinates" in str(model.summary())
    assert model.eff_rank_ == 6
    close(model.fitted_values_, y, 1e-6)


@pytest.mark.parametrize("shape", [(30, 90), (1050, 1020)])
def test_wide_tables(shape):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(shape[0] + 5, shape[1])) / np.arange(1, shape[1] + 1)
    train, y = points[5:], points[5:, :3].sum(axis=1)
    expected = literal.dbglm(cdist(train, train, "sqeuclidean"), y, rank=8)
    model = dg.DBLM(eff_rank=8).fit(train, y)
    close(model.predict(points[:5]), expected.predict(cdist(points[:5], train, "sqeuclidean")))
    close(model.rel_gvar_, expected.rel_gvar)


def test_badly_scaled_and_collinear_columns_keep_their_rank():
    rng = np.random.default_rng(0)
    base, y = rng.normal(size=(100, 3)), rng.poisson(3, 100)
    awkward = np.column_stack(
        [base * [1e-7, 1, 1e7] + [0, 1e5, 0], base[:, 2] / 3, np.full(100, 0.1)]
    )
    model = dg.DBGLM("poisson", rel_gvar=1.0)
    expected = model.fit(base, y).fitted_values_
    close(model.fit(awkward, y).predict(awkward), expected)
    assert model.eff_rank_ == 3


def test_structured_gower_forms_no_square_matrix():
    table = samples.mixed_table(20_000)
    y, model = samples.response(table, "poisson"), dg.DBGLM("poisson", metric="gower", eff_rank=12)
    model.fit(table[:600], y[:600])
    tracemalloc.start()
    model.fit(table, y).predict(table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(y) ** 2 / 50


def test_a_matrix_too_large_for_memory_is_refused():
    points = np.random.default_rng(0).normal(size=(900_000, 1))
    with pytest.raises(MemoryError, match=r"900,000 × 900,000 .* 6,480.0 GB.*Gower"):
        dg.DBLM("manhattan").fit(points, points[:, 0])


def test_a_large_non_euclidean_spectrum_is_estimated_and_says_so(monkeypatch):
    table = samples.with_gaps(samples.mixed_table(1200), 0.2)
    y = samples.response(samples.mixed_table(1200), "gaussian")
    exact = dg.DBLM("gower", rel_gvar=0.7).fit(table, y)
    monkeypatch.setattr("distglm.geometry._kernels.Kernel.spectrum_rows", 600)
    with pytest.warns(dg.exceptions.ApproximationWarning):
        model = dg.DBLM("gower", rel_gvar=0.7).fit(table, y)
    assert "estimated from a sample" in str(model.summary())
    close(model.negative_share_, exact.negative_share_, 0.1)


def test_numba_is_loaded_only_where_it_is_used():
    code = (
        "import sys, distglm; distglm.DBLM('gower').fit([[1], [2], [4]], [1, 2, 2]);"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=True)
