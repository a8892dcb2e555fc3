"""Repeated rows, the screen for many rows, landmarks, and matrices read in place."""

import tracemalloc

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import distglm as dg
from distglm.geometry._routes import geometry_of
from tests import literal, samples
from tests.checks import close


@pytest.mark.parametrize("size", [40, 520])
def test_repeated_rows_are_collapsed(size):
    base = samples.with_gaps(samples.mixed_table(size), 0.05, columns=["x0"])
    rows = np.random.default_rng(0).permutation(np.arange(1100) % size)
    table, y = base.iloc[rows], samples.response(samples.mixed_table(size).iloc[rows], "poisson")
    model = dg.DBGLM("poisson", metric="gower", eff_rank=2).fit(table, y)
    assert f"on {size} distinct rows" in str(model.summary())
    counts = np.bincount(rows)
    expected = literal.dbglm(
        literal.gower(base), np.bincount(rows, y) / counts, "poisson", weights=counts, rank=2
    )
    close(model.fitted_values_, expected.mu[rows], 1e-6)
    close(model.predict(base), expected.mu, 1e-6)
    close(model.leverage_.sum(), 3)


@pytest.mark.filterwarnings("ignore:GCV is best")
def test_a_search_of_many_rows_screens_by_knots_and_finds_the_exact_best():
    table = samples.mixed_table(16_000, numeric=2, levels=(3,))
    y, weights = samples.response(table, "poisson"), np.full(16_000, 1 / 16_000)
    geometry = geometry_of(dg.metrics.Gower().fit(table), None)
    screen = geometry.screen(weights, 20)
    assert screen.route == "knots and levels"
    close(
        screen.leading(weights, 20).eigenvalues / geometry.leading(weights, 20).eigenvalues[:20],
        np.ones(20),
        0.01,
    )
    model = dg.DBGLM("poisson", metric="gower", method="gcv", range_eff_rank=(10, 14)).fit(table, y)
    exact = [
        dg.DBGLM("poisson", metric="gower", eff_rank=k).fit(table, y).gcv_ for k in range(10, 15)
    ]
    close(model.selection_.gcv, exact, 1e-4)
    close(model.gcv_, min(exact))


def community(n):
    rng = np.random.default_rng(0)
    place = rng.uniform(size=(n, 2))
    sites = rng.poisson(40 * np.exp(-8 * cdist(place, rng.uniform(size=(15, 2))) ** 2))
    return sites, np.sin(5 * place[:, 0]) + rng.normal(0, 0.2, n)


def test_landmarks_approach_the_exact_fit_and_estimate_their_error():
    sites, y = community(600)
    exact = dg.DBLM("braycurtis", eff_rank=4).fit(sites, y)
    models = [dg.DBLM("braycurtis", eff_rank=4, landmarks=m).fit(sites, y) for m in (20, 200, 600)]
    gaps = [np.abs(model.fitted_values_ - exact.fitted_values_).max() for model in models]
    assert gaps[0] > 2 * gaps[1] > 1e-7 > gaps[2]
    assert models[0].landmark_error_ > models[1].landmark_error_ > models[2].landmark_error_ == 0
    close(models[1].predict(sites), models[1].fitted_values_)
    assert "approximate, by landmarks" in str(models[1].summary())
    geometry = geometry_of(exact.metric_, None, 200)
    points = geometry.points - geometry.points.mean(axis=0)
    gram = literal.Step.of(cdist(sites, sites, "braycurtis") ** 2, np.ones(600), rank=1).gram
    true = np.linalg.norm(points * geometry.signs @ points.T - gram) / np.linalg.norm(gram)
    assert 0.5 < models[1].landmark_error_ / true < 2
    other = dg.DBLM("braycurtis", eff_rank=4, landmarks=20, random_state=1).fit(sites, y)
    assert other.deviance_ != models[0].deviance_ == models[0].fit(sites, y).deviance_
    matrix = dg.DBLM("precomputed", eff_rank=4, landmarks=200).fit(
        d := cdist(sites, sites, "braycurtis"), y
    )
    close(matrix.predict(d), models[1].fitted_values_)


def test_landmarks_compute_few_distances_and_serve_an_additive_term():
    sites, y = community(500)
    calls = []

    def distance(a, b):
        calls.append(None)
        return np.linalg.norm(a[:3] - b[:3])

    model = dg.DBLM(distance, rel_gvar=1.0, landmarks=12).fit(sites, y)
    assert len(calls) < 1.15 * 500 * 12
    close(model.fitted_values_, dg.DBLM(rel_gvar=1.0).fit(sites[:, :3], y).fitted_values_)
    gam = dg.GAM(terms=[dg.terms.Distance(range(15), "braycurtis", landmarks=80)]).fit(sites, y)
    assert "approximate, by 80 landmarks" in str(gam.summary())
    assert gam.dispersion_ < 0.07


@pytest.mark.parametrize("mapped", [False, True])
@pytest.mark.slow
def test_a_float32_or_mapped_matrix_is_never_copied(tmp_path, mapped):
    table = samples.mixed_table(4000, numeric=2, levels=())
    y, matrix = samples.response(table, "gaussian"), np.sqrt(literal.gower(table))
    if mapped:
        np.save(tmp_path / "d.npy", matrix)
    matrix = np.load(tmp_path / "d.npy", mmap_mode="r") if mapped else matrix.astype(np.float32)
    tracemalloc.start()
    model = dg.DBLM("precomputed", eff_rank=6).fit(matrix, y)
    predicted = model.predict(matrix)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.6 * 4 * 4000**2
    close(predicted, dg.DBLM("gower", eff_rank=6).fit(table, y).fitted_values_, 1e-5)
