"""Random effects on groups that are tiny, sparse or far apart."""

import numpy as np
import pandas as pd
import pytest

import distglm as dg
from distglm.families import Huber, Quantile


def grouped(count, size, seed=0):
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(count), size)
    return rng, pd.DataFrame({"g": g, "x": rng.random(len(g)), "b": rng.normal(size=count)[g]})


@pytest.mark.parametrize("unit", [1, 7.3])
def test_sparse_counts_do_not_pass_for_underdispersed(unit):
    rng, data = grouped(210, 5)
    data["y"] = unit * rng.poisson(0.05, len(data))
    model = dg.GAM("y ~ x + (1|g)", family="quasipoisson").fit(data)
    assert model.dispersion_ / unit == pytest.approx(1, abs=0.2)
    assert model.edf_ < 20


def test_binary_pairs_are_smoothed_as_a_binomial():
    rng, data = grouped(150, 2)
    data["y"] = rng.logistic(data.x + data.b) > 0.5
    exact, quasi = (
        dg.GAM("y ~ x + (1|g)", family=f).fit(data) for f in ("binomial", "quasibinomial")
    )
    assert quasi.coef_[0] == pytest.approx(exact.coef_[0], rel=0.15)


@pytest.mark.parametrize("family", [Quantile(0.9), Quantile(0.5), Huber(0.5)], ids=repr)
@pytest.mark.parametrize("size", [2, 3])
def test_idle_small_groups_are_shrunk_under_a_robust_loss(family, size):
    rng, data = grouped(300, size)
    model = dg.GAM("~ x + (1|g)", family=family).fit(data, rng.normal(data.x))
    assert model.edf_ < 60
    below = rng.normal(data.x) < model.fitted_values_
    assert below.mean() == pytest.approx(family.tau, abs=0.05)


def test_a_group_for_every_row_needs_a_known_dispersion():
    rng, data = grouped(300, 1)
    data["y"] = rng.normal(2 * data.b)
    with pytest.raises(ValueError, match="a group for every row"):
        dg.GAM("y ~ (1|g)").fit(data)
    lam = dg.GAM("y ~ (1|g)", dispersion=1).fit(data).smoothing_parameters_.iloc[0]
    assert 1 / lam == pytest.approx(data.y.var() - 1, rel=1e-3)


@pytest.mark.parametrize("count", [50, 250])
def test_groups_far_apart_get_their_variance(count):
    rng, data = grouped(count, 5)
    data["y"] = rng.normal(1e4 * data.b)
    model = dg.GAM("y ~ (1|g)").fit(data)
    deviation = (model.dispersion_ / model.smoothing_parameters_.iloc[0]) ** 0.5
    assert deviation == pytest.approx(data.groupby("g").y.mean().std(), rel=0.01)
    with pytest.warns(dg.exceptions.ConvergenceWarning, match="did not settle"):
        model.fit(data.assign(y=rng.normal(1e7 * data.b)))


@pytest.mark.parametrize("family", ["gaussian", Quantile(0.5)], ids=repr)
def test_the_bootstrap_varies_the_groups(family):
    rng, data = grouped(30, 10)
    data = data.assign(t=data.g % 2, y=rng.normal(data.b))
    means = data.groupby(["t", "g"]).y.mean().groupby("t")
    table = dg.inference.bootstrap(
        dg.GAM("y ~ t + (1|g)", family=family).fit(data), 60
    ).coef_table()
    assert table.std_error["t"] == pytest.approx(np.hypot(*means.sem()), rel=0.25)
