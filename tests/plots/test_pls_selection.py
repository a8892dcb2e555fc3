import numpy as np
from sklearn.model_selection import KFold

import distglm as dg
from tests.checks import close

RNG = np.random.default_rng(0)
X = RNG.normal(size=(30, 6)).cumsum(axis=1)
Y = X[:, 1] + RNG.normal(size=30)


def test_the_cross_validated_error_has_a_band(tmp_path):
    dg.save(dg.DBPLS(method="cv", cv=KFold(5)).fit(X, Y), tmp_path / "model")
    model = dg.load(tmp_path / "model")
    assert "by 5 folds" in str(model.summary())
    ax, table = dg.plots.selection(model).axes[0], model.selection_
    close(ax.lines[0].get_ydata(), table.cv)
    corners = ax.collections[0].get_paths()[0].vertices
    heights = corners[corners[:, 0] == 3, 1]
    close([heights.min(), heights.max()], table.cv[3] + np.array([-1, 1]) * table.cv_std_error[3])


def test_a_number_that_was_not_chosen_is_not_called_so():
    legend = dg.plots.selection(dg.DBPLS().fit(X, Y)).axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["not chosen: 2"]
