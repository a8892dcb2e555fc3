import numpy as np
import pytest

import distglm as dg
from tests.checks import close
from tests.plots.drawn import line, marked, titles
from tests.terms.mgcv_data import DATA


@pytest.fixture(scope="module")
def model():
    terms = "o + s(x, bs='tp') + s(x, by=o) + (v || h) + s(z, h, bs='fs', k=4) + s(v, z, k=8)"
    return dg.GAM(f"y ~ {terms}").fit(DATA)


def effect(model, term, **columns):
    rows = DATA.iloc[[0] * len(next(iter(columns.values())))].assign(**columns)
    return model.predict_terms(rows)[term]


def test_curves_are_the_predicted_terms(model):
    plate, differences, curves = dg.plots.terms(model, ["s(x)", "s(x):o", "s(z, h)"]).axes
    x, y = line(plate, "effect")
    close(y, effect(model, "s(x)", x=x))
    for level, curve in zip("bc", marked(differences, "effect"), strict=True):
        x, y = curve.get_xydata().T
        close(y, effect(model, "s(x):o", x=x, o=level))
        assert x[-1] == DATA.x[DATA.o == level].max()
    z, y = marked(curves, "effect")[3].get_xydata().T
    close(y, effect(model, "s(z, h)", z=z, h="h03"))


def test_a_random_slope_is_a_point_for_each_group(model):
    (ax,) = dg.plots.terms(model, "(0 + v | h)", partial_residuals=True).axes
    groups = [label.get_text() for label in ax.get_xticklabels()]
    assert groups == list(np.unique(DATA.h))
    close(line(ax, "effect")[1], effect(model, "(0 + v | h)", h=groups, v=1.0))


def test_the_overview_has_every_term(model):
    assert set(model.term_edf_.index) <= set(titles(model.plot()))
