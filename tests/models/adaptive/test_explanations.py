"""Importances, interaction and effects, on functions for which they are known."""

import numpy as np
import pandas as pd
import pytest

import distglm as dg
from tests import simulation
from tests.checks import close

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.uniform(-np.sqrt(3), np.sqrt(3), (500, 4)), columns=[*"abc", "idle"])
#: Its three terms have variances 1, 4 and 1.
Y = X.a + 2 * X.b + X.a * X.c + 0.2 * RNG.normal(size=500)


@pytest.fixture(scope="module", params=[None, 150], ids=["exact", "landmarks"])
def model(request):
    return dg.AdaptiveDBGLM(landmarks=request.param).fit(X, Y)


def test_importances_are_sobols_total_effects(model):
    close(model.importances_, np.array([2, 4, 1, 0]) / 7, 0.08)
    assert model.importances_["idle"] < 1e-3


def test_the_share_of_interaction(model):
    close(model.interaction_share_, 1 / 6, 0.2)


def test_an_effect_is_the_centred_partial_dependence(model):
    values = np.linspace(-1.5, 1.5, 7)
    found, truth = model.effect("b", values), 2 * (values - X.b.mean())
    close(found.effect, truth, 0.02)
    assert ((found.lower < truth) & (truth < found.upper)).sum() >= 6
    assert (found.std_error < 0.05).all()


def test_without_interactions_the_fit_is_the_sum_of_its_effects():
    model = dg.AdaptiveDBGLM(interactions=False).fit(X, Y)
    total = sum(model.effect(name, X[name][:20]).effect.to_numpy() for name in X)
    close(total + Y.mean(), model.fitted_values_[:20], 2e-3)
    assert model.interaction_share_ == 0


@pytest.mark.parametrize("columns", [["age", "year", "sex"], ["sex", "age", "year"]])
def test_a_balanced_design_is_explained_whatever_the_order_of_its_columns(columns):
    cells = pd.MultiIndex.from_product(
        [range(40), range(10), ["F", "M"]], names=["age", "year", "sex"]
    )
    table = cells.to_frame(index=False)
    y = table.age / 20 * np.where(table.sex == "M", 1, -1)
    model = dg.AdaptiveDBGLM().fit(table[columns], y + np.random.default_rng(0).normal(0, 0.3, 800))
    # The variance of the age term is 1/3, and its mean square 1.28.
    close(model.importances_[["age", "sex"]], np.array([0.333, 1.284]) / 1.617, 0.04)
    close(model.interaction_share_, 0.333 / 1.284, 0.1)
    assert (model.effect("age", [0, 39]).effect.abs() < 0.12).all()


def test_a_rare_flag_keeps_its_importance():
    table = X[["a"]].assign(flag=np.arange(500) % 100 == 7)
    model = dg.AdaptiveDBGLM().fit(table, X.a + 10 * table.flag + 0.1 * X.idle)
    close(model.importances_, [0.5, 0.5], 0.1)


def test_a_distance_taken_whole_has_no_share_of_interaction():
    model = dg.AdaptiveDBGLM(metric="chebyshev").fit(X[:100], Y[:100])
    assert np.isnan(model.interaction_share_)
    assert "Interaction" not in str(model.summary())


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.slow
def test_intervals_cover(family):
    found = simulation.rates(lambda rng: simulation.adaptive(rng, family, "mixed", 300), 24)
    assert 0.92 <= found["covers: mean"] <= 0.98
    # An interval of whole numbers cannot cover exactly as often as it is asked to.
    assert 0.92 <= found["covers: new response"] <= (0.99 if family == "poisson" else 0.98)


@pytest.mark.slow
def test_noise_columns_cost_little():
    found = simulation.rates(lambda rng: simulation.adaptive_noise(rng, "gaussian", "mixed"), 3)
    assert found["importance of the noise"] < 0.02
    assert found["added deviance"] < 0.05
