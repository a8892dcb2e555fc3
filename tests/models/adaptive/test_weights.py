"""Weights on counts and classes: survey weights, frequencies and exposures."""

import numpy as np
import pandas as pd
import pytest

import distglm as dg
from distglm.exceptions import DataWarning
from tests import samples
from tests.checks import close

RNG = np.random.default_rng(0)
X = samples.mixed_table(300, numeric=2, levels=(3,))
MEAN = np.exp(1 + 0.5 * samples.signal(X))
GRID = pd.DataFrame(RNG.integers(0, 3, (600, 3)), columns=list("abc")).astype(str)
EFFECT = 1.0 * (GRID.a == "0") - 0.5 * (GRID.b == "1")
ON_GRID = {
    "binomial": 1.0 * (RNG.random(600) < 1 / (1 + np.exp(-EFFECT))),
    "poisson": RNG.poisson(np.exp(EFFECT)),
}


@pytest.mark.parametrize("weight", [1 / 300, 100])
@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "binomial", "quasibinomial"])
def test_the_scale_of_survey_weights_does_not_matter(family, weight):
    y = np.random.default_rng(1).negative_binomial(3, 3 / (3 + MEAN))
    y, model = y > 2 if family in ("binomial", "quasibinomial") else y, dg.AdaptiveDBGLM(family)
    expected, found = (model.fit(X, y, w).predict_interval(X) for w in (None, np.full(300, weight)))
    close(found["mean"], expected["mean"], 1e-3)
    close(found.std_error, expected.std_error, 1e-3)


def test_survey_weights_that_happen_to_be_whole_do_not_count_cases():
    weights, model = np.random.default_rng(1).uniform(500, 1500, 600), dg.AdaptiveDBGLM("binomial")
    expected = model.fit(GRID, ON_GRID["binomial"], weights).predict_interval(GRID)
    with pytest.warns(DataWarning, match="not to count cases"):
        model.fit(GRID, ON_GRID["binomial"], weights.round())
    close(model.predict_interval(GRID), expected, 1e-2)


@pytest.mark.parametrize("family", ON_GRID)
def test_a_table_of_frequencies_is_its_cases(family):
    cases = GRID.assign(y=ON_GRID[family])
    table = cases.value_counts().reset_index()
    long = dg.adaptive_dbglm("y ~ a + b + c", cases, family)
    short = dg.adaptive_dbglm("y ~ a + b + c", table, family, weights="count")
    close(short.predict_interval(GRID), long.predict_interval(GRID), 0.01)
    close(short.loo_deviance_, long.loo_deviance_, 1e-3)
    close(short.dispersion_, long.dispersion_, 0.01)


def test_rates_with_exposures_are_counts_with_offsets():
    years = np.random.default_rng(1).uniform(0.1, 2, 300)
    counts, model = np.random.default_rng(2).poisson(years * MEAN), dg.AdaptiveDBGLM("poisson")
    expected = model.fit(X, counts, offset=np.log(years)).predict(X, offset=0)
    close(model.fit(X, counts / years, years).predict(X), expected, 1e-3)
