import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import squareform

import distglm as dg
from distglm.metrics import Aitchison, Hellinger

COUNTS = pd.DataFrame([[10, 0, 3, 7], [1, 5, 0, 2], [40, 8, 9, 1]], columns=list("abcd"))


def test_the_distances_are_vegans():
    """From dist(decostand(x, "hellinger")) and vegdist(x, "aitchison", pseudocount = 0.5)."""
    for metric, expected in [
        (Hellinger(), [0.953096019135, 0.604207843192, 0.833218535626]),
        (Aitchison(0.5), [3.58464375990, 3.20102197296, 3.23753211024]),
    ]:
        assert_allclose(squareform(metric.fit(COUNTS).squared_distances()) ** 0.5, expected)


@pytest.mark.parametrize("name", ["hellinger", "aitchison"])
def test_a_rows_total_does_not_matter(name):
    rng = np.random.default_rng(0)
    X, y = rng.gamma(2, size=(30, 5)), rng.normal(size=30)
    model = dg.DBLM(name, eff_rank=3).fit(X, y)
    assert_allclose(model.predict(X * rng.uniform(1, 100, (30, 1))), model.fitted_values_)


@pytest.mark.parametrize(
    ("metric", "table", "message"),
    [
        (Aitchison(), COUNTS, "row 0, whose column 'b' is zero.*pseudocount"),
        (Aitchison(0), COUNTS, "pseudocount"),
        (Hellinger(), COUNTS - 1, "negative"),
        (Aitchison(1), COUNTS.mul([1, 0, 1], axis=0), "Row 1 is all zeros"),
        (Hellinger(), COUNTS.assign(e=list("xyz")), "categories"),
    ],
)
def test_refusals(metric, table, message):
    with pytest.raises(ValueError, match=message):
        metric.fit(table)
