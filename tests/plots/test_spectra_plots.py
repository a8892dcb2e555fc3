"""What the plots by wavelength draw."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import distglm as dg
from distglm.metrics import Functional
from distglm.plots._canvas import COLOURS, GREY, detached
from tests.spectra import GRID, spectra

X, Y = spectra(24)


@pytest.fixture(autouse=True)
def _no_pyplot():
    with detached():
        yield


def lines(figure: Figure):
    return [line.get_xydata() for line in figure.axes[0].lines if line.get_gid() == "values"]


def texts(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("table", "metric", "x"),
    [
        (X, "euclidean", GRID),
        (X.set_axis(GRID, axis=1), "euclidean", GRID),
        (X.set_axis(list(map(str, GRID)), axis=1), Functional(1), GRID),
        (X.to_numpy(), Functional(1, grid=GRID / 7), GRID / 7),
    ],
    ids=["prefixed", "numbers", "text", "grid"],
)
def test_results_are_drawn_against_wavelength(table, metric, x):
    model = dg.DBPLS(metric, n_components=4).fit(table, Y["fat"])
    np.testing.assert_allclose(
        lines(dg.plots.pls_coefficients(model)), [np.c_[x, model.coefficients_]]
    )
    np.testing.assert_allclose(lines(dg.plots.pls_vip(model)), [np.c_[x, model.vip_]])
    np.testing.assert_allclose(
        lines(dg.plots.pls_loadings(model, 4)), [np.c_[x, model.loadings_[4]]]
    )


def test_no_line_crosses_a_region_that_was_left_out():
    model = dg.DBPLS().fit(X.drop(columns=X.columns[10:20]), Y["fat"])
    (line,) = lines(dg.plots.pls_vip(model))
    assert np.flatnonzero(np.isnan(line[:, 1])).tolist() == [10]


def test_a_few_columns_are_named_bars():
    model = dg.DBPLS().fit(X.iloc[:, ::8].set_axis(["x1", "x2", "x3", "x4"], axis=1), Y["fat"])
    (ax,) = dg.plots.pls_coefficients(model).axes
    assert [label.get_text() for label in ax.get_xticklabels()] == ["x1", "x2", "x3", "x4"]
    np.testing.assert_allclose([bar.get_height() for bar in ax.patches], model.coefficients_)


def test_each_response_and_class_is_named():
    model = dg.DBPLS(n_components=3).fit(X, Y)
    assert texts(dg.plots.pls_coefficients(model).axes[0]) == list(Y)
    (line,) = lines(dg.plots.pls_coefficients(model, "salt"))
    np.testing.assert_allclose(line[:, 1], model.coefficients_["salt"])
    colours = dg.plots.pls_scores(model, response="water").axes[0].collections[0].get_array()
    np.testing.assert_allclose(colours, Y["water"])
    titles = [ax.get_title("left") for ax in model.plot().axes]
    assert {f"Observed vs fitted: {name}" for name in Y} < set(titles)
    with pytest.raises(ValueError, match="Did you mean 'salt'"):
        dg.plots.pls_coefficients(model, "sal")

    grade = pd.qcut(Y["fat"], 3, labels=["a", "b", "c"])
    classifier = dg.Classifier(dg.DBPLS(n_components=3, method="ncomp", cv=3)).fit(X, grade)
    (ax,) = dg.plots.pls_scores(classifier).axes
    assert texts(ax) == ["a", "b", "c"]
    scores = classifier.estimators_[0].scores_[grade == "b", :2]
    np.testing.assert_allclose(ax.collections[1].get_offsets(), scores)


def drawn(ax):
    """The curves in the order of their last values."""
    values = np.array([path.vertices for path in ax.collections[0].get_paths()])
    return values, np.argsort(values[:, -1, 1])


def test_the_derivatives_of_cubics_are_exact_and_keep_their_colours():
    grid, sizes = np.linspace(1, 3, 20), np.array([1.0, 2.0, 3.0, 4.0])
    table = pd.DataFrame(np.outer(sizes, grid**3), columns=grid)
    table.iloc[1, 5] = np.nan
    axes = dg.plots.curves(table, ["b", "a", None, "b"], derivatives=[1, 2]).axes
    for ax, shape in zip(axes, (3 * grid**2, 6 * grid), strict=True):
        values, order = drawn(ax)
        np.testing.assert_allclose(values[order, :, 1], np.outer(sizes, shape))
        np.testing.assert_allclose(values[0, :, 0], grid)
        colours = [to_hex(colour).upper() for colour in ax.collections[0].get_colors()[order]]
        assert colours == [COLOURS[1], COLOURS[0], GREY, COLOURS[1]]
    assert texts(axes[1]) == ["a", "b"]
    (ax,) = dg.plots.curves(table, 10 * sizes, derivatives=1).axes
    np.testing.assert_allclose(ax.collections[0].get_array()[drawn(ax)[1]], 10 * sizes)


def test_the_derivatives_are_those_that_the_metric_compares():
    grid = np.linspace(0, 1, 1001)
    table = np.sin(np.outer([9, 14], grid))
    metric = Functional(2, 8, grid)
    values = drawn(dg.plots.curves(table, metric=metric).axes[2])[0][:, :, 1]
    integral = np.trapezoid((values[0] - values[1]) ** 2, grid)
    assert integral == pytest.approx(metric.fit(table).squared_distances()[0, 1], rel=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"by": [1, 2]}, "by has 2 rows"),
        ({"derivatives": [4]}, "derivatives"),
        ({"derivatives": []}, "at least one"),
        ({"metric": "euclidean"}, "Functional"),
    ],
)
def test_bad_arguments_to_curves(options, cause):
    with pytest.raises(ValueError, match=cause):
        dg.plots.curves(X, **options)


def test_a_derivative_follows_the_axis_when_the_header_falls():
    rising = np.outer([1.0, 2.0], GRID)
    table = pd.DataFrame(rising, columns=list(map(str, GRID))).iloc[:, ::-1]
    (drawn,) = dg.plots.curves(table, derivatives=1).axes[0].collections
    assert all((segment[:, 1] > 0).all() for segment in drawn.get_segments())


def test_a_tuple_can_be_the_label_of_one_response():
    named = Y.iloc[:, :2].set_axis([("a", 1), ("a", 2)], axis=1)
    model = dg.DBPLS(n_components=2).fit(X, named)
    (line,) = lines(dg.plots.pls_coefficients(model, ("a", 2)))
    np.testing.assert_allclose(line[:, 1], model.coefficients_.iloc[:, 1])
