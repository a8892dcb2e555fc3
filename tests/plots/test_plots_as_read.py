"""What a reader takes from a plot: its heights, its ticks and its range."""

from itertools import pairwise

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose

import distglm as dg
from distglm.plots._canvas import lone_panel
from distglm.plots._searches import _focus

RNG = np.random.default_rng(0)
X = pd.DataFrame({"a": RNG.normal(size=1000), "b": RNG.normal(size=1000)})
Y = 2 * X.a + X.b + 0.1 * RNG.normal(size=len(X))


def test_an_effect_is_the_mean_over_all_rows_to_well_within_its_band():
    model = dg.GAM("~ a + b").fit(X, Y)
    (ax,) = dg.plots.effects(model, "a").axes
    x, y = next(line for line in ax.lines if line.get_gid() == "effect").get_data()
    exact = [model.predict(X.assign(a=value)).mean() for value in x]
    assert_allclose(y, exact, atol=0.1 / np.sqrt(len(X)))


def test_a_model_of_counts_needs_no_axes_for_calibration():
    model = dg.GAM("~ a", family="poisson").fit(X[:50], RNG.poisson(2, 50))
    for size, last in (3, "Normal Q-Q"), (4, "Calibration"):
        axes = plt.subplots(1, size)[1]
        model.plot(axes=axes)
        assert axes[-1].get_title("left").startswith(last)


def test_long_numbers_do_not_run_together():
    model = dg.GAM("~ a + b").fit(X, 90_000 + 8000 * Y)
    dg.plots.observed_vs_fitted(model, ax=(ax := lone_panel())).draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert all(left.x1 + 2 < right.x0 for left, right in pairwise(boxes))


def test_a_search_is_legible_when_most_of_its_settings_are_far_off():
    scores = pd.Series(np.r_[np.linspace(1, 1.2, 40), np.linspace(10, 50, 60)])
    _focus(ax := lone_panel(), scores, "ocv", None)
    assert 1.2 < ax.get_ylim()[1] < 5
