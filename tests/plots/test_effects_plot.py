import numpy as np
import pytest
from numpy.testing import assert_allclose

import distglm as dg
from tests.io.specimens import OLD, fit


def test_each_point_is_the_weighted_mean_prediction():
    X = OLD[["x", "größe", "day"]]
    model = dg.DBGLM("gamma", link="log", metric="gower", eff_rank=4).fit(X, OLD.y, OLD.years)
    curve, levels, dates = dg.plots.effects(model).axes

    def mean(**values):
        return np.average(model.predict(X.assign(**values)), weights=OLD.years)

    x, y = curve.lines[0].get_data()
    assert (x[0], x[-1]) == (X.x.min(), X.x.max())
    assert_allclose(y, [mean(x=value) for value in x])
    assert [tick.get_text() for tick in levels.get_xticklabels()] == ["S", "M", "L"]
    assert_allclose(levels.lines[0].get_ydata(), [mean(größe=level) for level in "SML"])
    assert_allclose(dates.lines[0].get_ydata()[0], mean(day=X.day.min()))


def test_a_formula_is_drawn_in_its_own_scale():
    model = dg.dblm("y ~ log(years) + x", OLD, rel_gvar=1.0)
    x, y = dg.plots.effects(model, "log(years)").axes[0].lines[0].get_data()
    slopes = np.linalg.lstsq(np.c_[np.log(OLD.years), OLD.x, np.ones(len(OLD))], OLD.y)[0]
    assert_allclose(np.diff(y) / np.diff(x), slopes[0])


@pytest.mark.parametrize(
    ("name", "which", "message"),
    [
        ("dblm", "zome", "Did you mean 'zone'"),
        ("dblm_matrix", None, "no table"),
    ],
)
def test_what_cannot_be_drawn_is_refused(name, which, message):
    with pytest.raises(ValueError, match=message):
        dg.plots.effects(fit(name)[0], which)
