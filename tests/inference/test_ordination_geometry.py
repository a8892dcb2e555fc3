"""An ordination is of the distances that the fit used."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import distglm as dg
from distglm.inference import ordination
from distglm.inference._classes import records_of

TABLE = pd.DataFrame(np.random.default_rng(0).poisson(4, (40, 6)) + 1, columns=[*"abcdey"])
SPECIES = [*"abcde"]


def additive(**options):
    return dg.GAM("y ~ 1", terms=[dg.terms.Distance(SPECIES, "braycurtis", lam=1.0, **options)])


def from_an_older_file(model, path):
    (block,) = records_of(model)[0].layout.blocks
    block.correction = block.landmarks = block.random_state = None
    dg.save(model, path)
    return dg.load(path)


@pytest.mark.parametrize(
    "model",
    [
        additive(landmarks=8, random_state=3),
        additive(correction="clip"),
        additive(correction="sqrt"),
        dg.GAM("y ~ dist(a, b, c, metric='manhattan', landmarks=8, lam=1)"),
    ],
)
def test_an_older_file_has_the_fits_ordination(model, tmp_path):
    expected = ordination(model.fit(TABLE), 2)
    found = ordination(from_an_older_file(model, tmp_path / "model"), 2)
    assert_allclose(found.scores, expected.scores, atol=1e-10)
    assert str(found) == str(expected)


def test_landmarks_that_an_older_file_cannot_recall_are_warned_of(tmp_path):
    model = additive(landmarks=8, random_state=None).fit(TABLE)
    loaded = from_an_older_file(model, tmp_path / "model")
    with pytest.warns(dg.exceptions.ApproximationWarning, match="which landmarks"):
        ordination(loaded, 2)


def test_landmarks_without_a_seed_are_drawn_only_once():
    model = additive(landmarks=12, random_state=None, eff_rank=2).fit(TABLE)
    assert ordination(model, 2).axes["fit_share"].sum() == pytest.approx(1)
    model = dg.DBLM("braycurtis", eff_rank=1, landmarks=12, random_state=None)
    model.fit(TABLE[SPECIES], TABLE.y)
    assert_allclose(ordination(model, 2).scores[["axis 1"]], ordination(model, 1).scores, atol=1e-9)


def test_a_distance_model_from_such_a_file_warns_of_axes_beyond_its_own():
    model = dg.DBLM("braycurtis", landmarks=12, eff_rank=2).fit(TABLE[SPECIES], TABLE.y)
    older = replace(records_of(model)[0], random_state=None)
    with pytest.warns(dg.exceptions.ApproximationWarning, match="which landmarks"):
        ordination(older, 3)
