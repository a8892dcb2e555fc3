"""Aliased columns, against the rank of the design itself."""

import numpy as np
import pandas as pd
import pytest

import distglm as dg


@pytest.mark.parametrize("n", [1000, 200_000])
@pytest.mark.parametrize("seed", range(3))
def test_a_rare_level_that_is_the_sum_of_common_ones_is_aliased(n, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"g": rng.choice(list("bcdef"), n), "h": rng.choice(list("ab"), n)})
    # The first row alone has g's reference level, and alone has h's last.
    data.loc[0] = "a", "z"
    with pytest.warns(dg.exceptions.DataWarning, match="Aliased"):
        model = dg.GAM("~ g + h").fit(data, rng.normal(size=n), rng.uniform(0.5, 2, n))
    assert model.aliased_ == ["h[z]"]
    assert model.edf_ == np.linalg.matrix_rank(pd.get_dummies(data).to_numpy(float))
