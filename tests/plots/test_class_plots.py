"""The plots of a Classifier show its own numbers, under the classes' names."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import confusion_matrix

import distglm as dg
from distglm.plots._canvas import detached
from tests.classes import SHAPES, TABLE, X, fitted


@pytest.fixture(autouse=True)
def _no_pyplot():
    with detached():
        yield


@pytest.mark.parametrize("shape", SHAPES)
def test_the_usual_figure(shape):
    model, y = fitted(shape), TABLE[SHAPES[shape][1]]
    table, certainty, along_x, _ = model.plot().axes
    expected = confusion_matrix(y, model.predict(X))
    assert [int(text.get_text()) for text in table.texts] == list(expected.ravel())
    assert [text.get_text() for text in along_x.get_legend().texts] == list(model.classes_)

    own = model.predict_proba(X)[y == model.classes_[0], 0]
    assert_allclose(certainty.lines[0].get_xdata(), np.sort(own)[(len(own) - 1) // 2])

    curves = [line for line in along_x.lines if line.get_gid() == "probability"]
    rows = {"x": curves[0].get_xdata(), "z": np.full(len(curves[0].get_xdata()), X.z.median())}
    assert_allclose(np.transpose([line.get_ydata() for line in curves]), model.predict_proba(rows))
    bands = [each for each in along_x.collections if each.get_gid() == "band"]
    assert len(bands) == (0 if shape == "rest" else len(curves))
    for label, band in zip(model.classes_, bands, strict=False):
        heights, ends = band.get_paths()[0].vertices[:, 1], model.predict_interval(rows)[label]
        assert_allclose([heights.min(), heights.max()], [ends.lower.min(), ends.upper.max()])


@pytest.mark.parametrize(("shape", "which"), [("rest", "normal_qq"), ("rest", "effects")])
def test_a_named_panel_is_drawn_for_each_class(shape, which):
    titles = [ax.get_title("left") for ax in fitted(shape).plot(which).axes]
    classes = [title.splitlines()[-1] for title in titles[:: len(titles) // 3]]
    assert classes == [f"'{label}' against the rest" for label in ("ash", "elm", "oak")]


def test_held_out_rows_are_called_so():
    folds = dg.inference.cross_validate(fitted("two"), 2)
    (ax,) = dg.plots.confusion(folds).axes
    assert ax.get_title("left").startswith("Held-out rows")
    assert [int(text.get_text()) for text in ax.texts] == list(folds.confusion.to_numpy().ravel())
