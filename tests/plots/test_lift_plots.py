"""The plots of predictions against outcomes show the tables' numbers, and say which rows."""

import numpy as np
import pandas as pd
import pytest

import distglm as dg
from distglm import plots
from distglm.inference import gini, lift_table
from distglm.inference._record import record_of
from tests.checks import close
from tests.plots.drawn import line, marked, titles
from tests.portfolio import portfolio

DATA = portfolio(500, 0)
TRAIN, TEST = DATA[:300], DATA[300:]


@pytest.fixture(scope="module")
def model():
    return dg.GAM("claims ~ zone + age + offset(log(years))", family="poisson").fit(TRAIN)


def test_the_plots_show_the_table(model):
    table = lift_table(model, TEST)
    (ax,) = plots.calibration(model, TEST).axes
    close(line(ax, "observed"), [table.predicted, table.observed])
    close(np.array(marked(ax, "intervals")[0].get_segments())[:, :, 1], table[["lower", "upper"]])
    (ax,) = plots.lift(model, TEST).axes
    close(line(ax, "predicted"), [table.index, table.predicted])
    (ax,) = plots.double_lift(model, TEST.years, TEST).axes
    close(line(ax, "other")[1], np.ones(10))
    close(line(ax, "observed")[1], table.observed)


def test_the_lorenz_curve_encloses_the_index(model):
    (ax,) = plots.lorenz({"new": model}, TEST).axes
    across, up = line(ax, "lorenz")
    close(1 - 2 * np.trapezoid(up, across), gini(model, TEST), 1e-3)
    assert ax.get_legend().get_texts()[0].get_text() == f"new: Gini {gini(model, TEST):.3f}"


def test_training_rows_are_called_so(model):
    shuffled = TRAIN[::-1].reset_index(drop=True)
    cases = [(None, "300 training"), (shuffled, "300 training"), (TRAIN[:50], "50 training")]
    cases += [(DATA, "500 partly training"), (TEST.reset_index(), "200 held-out")]
    for rows, words in cases:
        assert titles(plots.calibration(model, rows)) == [f"Calibration\n{words} rows"]
    (ax,) = plots.calibration(record_of(model)).axes
    close(line(ax, "observed")[1], lift_table(model, TRAIN).observed)


def test_a_curve_for_each_class():
    labels = pd.cut(TRAIN.rate, [-1, 0, 1.5, 99], labels=["a", "b", "c"])
    model = dg.Classifier(dg.GAM("~ age", family="binomial")).fit(TRAIN, labels)
    (ax,) = plots.calibration(model).axes
    table = lift_table(model, TRAIN, labels)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["a", "b", "c"]
    for label, curve in zip("abc", marked(ax, "observed"), strict=True):
        close(curve.get_xydata(), table.loc[label, ["predicted", "observed"]])
