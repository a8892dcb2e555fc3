"""Intervals for a group that training did not see."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import distglm as dg


def groups(rng, first, count, size):
    g = np.repeat(np.arange(count), size)
    x = rng.uniform(-1, 1, len(g))
    y = x + rng.normal(0, 2, count)[g] + rng.normal(0, 3, count)[g] * x + rng.normal(size=len(g))
    return pd.DataFrame({"g": (first + g).astype(str), "x": x, "y": y})


@pytest.mark.parametrize(
    ("terms", "count"), [("(x||g)", 60), ("(x||g)", 300), ("s(x, g, bs='fs', k=4)", 60)]
)
def test_a_new_group_is_covered(terms, count):
    rng = np.random.default_rng(0)
    model = dg.GAM(f"y ~ x + {terms}", unseen="neutral").fit(groups(rng, 0, count, 10))
    new = groups(rng, 1000, 3000, 1)
    band = model.predict_interval(new, "prediction")
    assert 0.9 < new.y.between(band.lower, band.upper).mean() < 0.98


def test_a_known_group_is_as_before():
    data = groups(np.random.default_rng(0), 0, 20, 10)
    strict, lenient = (dg.GAM("y ~ (x||g)", unseen=way).fit(data) for way in ("error", "neutral"))
    pd.testing.assert_frame_equal(strict.predict_interval(data), lenient.predict_interval(data))


def test_a_new_group_has_its_chances_of_each_class_covered():
    rng = np.random.default_rng(0)
    effects = rng.normal(size=(1040, 3)) * [0, 1, 1]
    g = np.repeat(np.arange(40), 20)
    labels = (effects[g] + rng.gumbel(size=(len(g), 3))).argmax(axis=1)
    model = dg.Classifier(dg.GAM("~ (1|g)", family="multinomial", unseen="neutral"))
    (joint,) = model.fit(pd.DataFrame({"g": g}), labels).estimators_
    band = joint.predict_interval(pd.DataFrame({"g": np.arange(40, 1040)}))[1]
    chances = pd.Series(special.softmax(effects[40:], axis=1)[:, 1])
    assert 0.88 < chances.between(band.lower, band.upper).mean() < 0.99
