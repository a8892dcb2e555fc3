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
@pytest.mark.slow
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


def test_a_left_out_row_with_no_valid_mean_is_reported_as_that():
    rng = np.random.default_rng(3)
    x = rng.normal(size=(60, 2))
    y = np.exp(1.5 * x[:, 0]) * rng.gamma(9, 1, 60)
    with pytest.warns(UserWarning, match="mean outside the family's range"):
        model = dg.LocalDBGLM("gamma", link="inverse").fit(x, y)
    assert "worse than" not in " ".join(model.warnings_)


def test_too_few_rows_to_leave_one_out_are_not_checked():
    with warnings.catch_warnings(record=True, action="always") as caught:
        dg.LocalDBLM().fit(X[:3], NOISE["gaussian"][:3])
    assert not [w for w in caught if w.category is RuntimeWarning or "left out" in str(w.message)]
