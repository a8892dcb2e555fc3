import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.base import clone

import distglm as dg
from distglm.terms import Distance

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.gamma(2, size=(50, 4)), columns=["age", "a", "b", "c d"])
DATA["y"] = DATA.age + np.log(DATA.a / DATA.b) + 0.3 * RNG.normal(size=50)
SPECIES, IDS = ["a", "b", "c d"], 100 + np.arange(50)
APART = pd.DataFrame(cdist(DATA[SPECIES], DATA[SPECIES], "braycurtis"), IDS, IDS)
OLD, NEW = DATA.assign(id=IDS)[:40], DATA.assign(id=IDS)[40:]


def predictions(term, old=OLD, new=NEW):
    return clone(dg.GAM("y ~ age", terms=[term])).fit(old).predict(new)


@pytest.mark.parametrize("correction", [None, "clip", "sqrt", "lingoes", "cailliez"])
def test_a_labelled_matrix_is_its_metric(correction):
    expected = predictions(Distance(SPECIES, "braycurtis", correction=correction))
    order = RNG.permutation(50)
    matrix = dg.Dist(APART.iloc[order, order].rename(index=str, columns=str))
    for given in (matrix, matrix.to_d2(), matrix.to_gram()):
        found = predictions(Distance("id", given, correction=correction), new=NEW.astype(float))
        assert_allclose(found, expected, rtol=1e-5)


def test_the_square_root_correction_is_that_of_the_distances():
    rooted = predictions(Distance("id", dg.Dist(APART), correction="sqrt"))
    assert_allclose(rooted, predictions(Distance("id", dg.Dist(APART**0.5))), rtol=1e-6)


def test_labels_may_repeat():
    twice = pd.concat([OLD, OLD[:15].assign(y=OLD.y + 1)], ignore_index=True)
    found = predictions(Distance("id", dg.Dist(APART)), twice)
    assert_allclose(found, predictions(Distance(SPECIES, "braycurtis"), twice), rtol=1e-5)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (Distance("id", dg.Dist(APART.iloc[:45, :45])), "label 145, which the matrix lacks"),
        (Distance("id", dg.Dist(APART.to_numpy())), "needs labels"),
        (Distance("id", APART), "Say what it holds"),
        (Distance(["id", "a"], dg.Dist(APART)), "takes one column"),
        (Distance("id", dg.Dist(APART + np.triu(APART))), "symmetric"),
        (Distance("a", correction="root"), "correction"),
    ],
)
def test_refusals(term, message):
    with pytest.raises(ValueError, match=message):
        predictions(term)


def test_the_dot_is_the_columns_that_are_named_nowhere_else(tmp_path):
    model = dg.GAM("y ~ log(age) + dist(., metric='hellinger') - id").fit(OLD)
    expected = dg.GAM("y ~ log(age)", terms=[Distance(SPECIES, "hellinger")]).fit(OLD).predict(NEW)
    dg.save(model, tmp_path / "model")
    assert_allclose(dg.load(tmp_path / "model").predict(NEW), expected)
    with pytest.raises(ValueError, match="no column left"):
        dg.GAM("y ~ age + dist(.)").fit(OLD[["y", "age"]])
