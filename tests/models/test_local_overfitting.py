"""A local model says so when its search ends in a fit that is worse than the mean."""

import re
import warnings

import numpy as np
import pytest

import distglm as dg
from tests.checks import close

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 4))
NOISE = {
    "binomial": 1.0 * (RNG.random(60) < 0.3),
    "poisson": 1.0 * RNG.poisson(0.4, 60),
    "gaussian": RNG.normal(size=60),
}


@pytest.mark.parametrize("family", NOISE)
def test_noise_is_reported_and_the_advice_helps(family):
    y = NOISE[family]
    with pytest.warns(UserWarning, match="worse than the overall mean") as caught:
        model = dg.LocalDBGLM(family).fit(X, y)
    assert len(caught) == 1
    assert "lower edge" not in model.warnings_[0]
    advised = dg.LocalDBGLM(family, bandwidth="lcv", kernel="normal", eff_rank=[1, 2, 3])
    with warnings.catch_warnings(action="ignore"):
        advised.set_params(n_bandwidths=3).fit(X, y)
    assert "worse than" not in " ".join(advised.warnings_)


def test_the_ratio_is_that_of_literal_refits():
    x, y = X[:25], NOISE["gaussian"][:25]
    with warnings.catch_warnings(action="ignore"):
        model = dg.LocalDBLM().fit(x, y)
        fixed, others = dg.LocalDBLM(bandwidth=model.bandwidth_), ~np.eye(25, dtype=bool)
        ours = [fixed.fit(x[rest], y[rest]).predict(x[~rest])[0] for rest in others]
    means = [y[rest].mean() for rest in others]
    stated = float(re.search(r"have (\S+) times", model.warnings_[0])[1])
    close(stated, np.sum((y - ours) ** 2) / np.sum((y - means) ** 2), 0.02)


def test_a_fit_with_signal_is_not_reported():
    x = np.linspace(0, 6, 150)[:, None]
    y = np.random.default_rng(1).poisson(np.exp(1 + np.sin(x[:, 0])))
    with warnings.catch_warnings(action="ignore"):
        assert "worse than" not in " ".join(dg.LocalDBGLM("poisson").fit(x, y).warnings_)
