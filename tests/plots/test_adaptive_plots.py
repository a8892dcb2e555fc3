from functools import cache

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist

import distglm as dg
from distglm import plots
from distglm.inference._record import record_of
from distglm.plots._dependence import effect_painters
from tests.plots.drawn import band, line, marked, points, titles

# With 40 rows of equal weight, an effect is a mean over them all.
N = 40
# Its zero is a mean over other pairings of rows and values than the rows' own.
ZERO = 0.01
RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "noise": RNG.normal(size=N),
        "zone": RNG.choice(["a", "b", "c"], N),
        "dose": RNG.uniform(-2, 2, N),
    }
)
Y = 3 * X.dose + 2 * (X.zone == "b") + RNG.normal(0, 0.3, N)
LABELS = np.array(["low", "mid", "top"])[np.digitize(Y + RNG.normal(size=N), [-1.5, 2.5])]
WAVES = pd.DataFrame(RNG.normal(size=(N, 24))).add_prefix("w")
MATRIX = cdist(X[["dose"]], X[["dose"]])
CHECKS = ["Residuals vs fitted", "Normal Q-Q"]


def joint(data, **options):
    classifier = dg.Classifier(dg.AdaptiveDBGLM("multinomial", **options))
    return classifier.fit(data, LABELS).estimators_[0]


@cache
def fit(name):
    groups = dg.metrics.WeightedSum([(list(WAVES), "euclidean"), (["zone", "dose"], "gower")])
    return {
        "table": lambda: dg.AdaptiveDBGLM().fit(X, Y),
        "wide": lambda: dg.AdaptiveDBGLM(interactions=False).fit(WAVES.join(X.dose), Y),
        "groups": lambda: dg.AdaptiveDBGLM(metric=groups).fit(WAVES.join(X), Y),
        "whole": lambda: dg.AdaptiveDBGLM(metric="cosine").fit(WAVES, Y),
        "matrix": lambda: dg.AdaptiveDBGLM(metric="precomputed").fit(MATRIX, Y),
        "dask": lambda: dg.adaptive_dbglm("y ~ .", dd.from_pandas(X.assign(y=Y), 2)),
        "classes": lambda: joint(X),
        "classes_matrix": lambda: joint(MATRIX, metric="precomputed"),
    }[name]()


def moved(model, **values):
    return model.predict_link(X.assign(**values)).mean(axis=0) - model.predict_link(X).mean(axis=0)


@pytest.mark.parametrize("name", ["table", "dask"])
def test_effects_are_centred_mean_predictions_by_importance(name):
    figure = plots.effects(model := fit(name))
    assert titles(figure) == ["dose", "zone", "noise"]
    assert len({ax.get_ylim() for ax in figure.axes}) == 1
    x, y = line(figure.axes[0], "effect")
    assert (x[0], x[-1]) == (X.dose.min(), X.dose.max())
    assert_allclose(y[::8], [moved(model, dose=value) for value in x[::8]], atol=ZERO)
    zones = figure.axes[1]
    assert [tick.get_text() for tick in zones.get_xticklabels()] == ["a", "b", "c"]
    assert_allclose(line(zones, "effect")[1], [moved(model, zone=z) for z in "abc"], atol=ZERO)


@pytest.mark.parametrize(("options", "level"), [({}, 0.95), ({"level": 0.5}, 0.5)])
def test_bands_have_the_level_that_they_state(options, level):
    curve, zones = plots.effects(model := fit("table"), ["dose", "zone"], **options).axes
    reach = np.array([[-1], [1]]) * stats.t.ppf((1 + level) / 2, N - 1)
    intervals = np.array(marked(zones, "band")[0].get_segments())[:, :, 1].T
    for name, ends in {"dose": band(curve), "zone": intervals}.items():
        effect, error = model.effect(name)[["effect", "std_error"]].to_numpy().T
        assert_allclose(ends, effect + reach * error)
    assert curve.get_title("right") == f"{100 * level:g} % band"


def test_bands_can_be_left_out():
    assert not any(marked(ax, "band") for ax in plots.effects(fit("table"), level=None).axes)
    with pytest.raises(ValueError, match="level must be below 1"):
        plots.effects(fit("table"), level=95)


def test_each_class_has_a_curve_in_its_colour():
    ax = plots.effects(model := fit("classes"), "dose").axes[0]
    curves, legend = marked(ax, "effect"), ax.get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["low", "mid", "top"]
    colours = [curve.get_color() for curve in curves]
    assert [handle.get_color() for handle in legend.legend_handles] == colours
    assert len(set(colours)) == len(marked(ax, "band")) == 3
    expected = moved(model, dose=X.dose.max())
    assert_allclose([c.get_ydata()[-1] for c in curves], expected - expected.mean(), atol=ZERO)


def test_dates_gaps_and_empty_columns():
    days = pd.Series(pd.date_range("2020", periods=N, freq="10D")).mask(X.noise > 1)
    model = dg.AdaptiveDBGLM().fit(pd.DataFrame({"day": days, "empty": np.nan}), Y)
    (ax,) = plots.effects(model).axes
    assert_allclose(line(ax, "effect")[0][[0, -1]], dates.date2num([days.min(), days.max()]))
    assert isinstance(ax.xaxis.get_major_formatter(), dates.ConciseDateFormatter)


def test_many_columns_are_not_all_drawn():
    def chosen(name):
        return [draw.args[0] for draw in effect_painters(record_of(fit(name)))]

    wide, whole = chosen("wide"), chosen("whole")
    assert (len(wide), wide[0]) == (12, "dose")
    assert chosen("groups") == ["zone", "dose"]
    assert titles(plots.effects(fit("groups"), "w3")) == ["w3"]
    assert (len(whole), whole[0], whole[-1]) == (12, "w0", "w23")


def test_importances_are_sorted_bars():
    figure, ax = plt.subplots()
    model = fit("table")
    assert plots.importances(model, ax=ax) is figure
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["dose", "zone", "noise"]
    assert ax.yaxis_inverted()
    assert_allclose([bar.get_width() for bar in ax.patches], sorted(model.importances_)[::-1])
    assert f"{100 * model.interaction_share_:.1f} % of it is interaction" in ax.get_xlabel()


def test_the_least_important_are_summed():
    ax = plots.importances(fit("wide")).axes[0]
    assert (len(ax.patches), ax.get_yticklabels()[-1].get_text()) == (20, "(6 others)")
    assert_allclose(sum(bar.get_width() for bar in ax.patches), 1)
    assert "switched off" in ax.get_xlabel()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("table", ["Importance", "dose", "zone", "noise", *CHECKS]),
        ("groups", ["Importance", "zone", "dose", *CHECKS]),
        ("dask", ["Importance", "dose", "zone", "noise"]),
        ("classes_matrix", ["Learned spectrum (typical rows)"]),
    ],
)
def test_the_overview_has_what_the_model_has(name, expected):
    assert titles(fit(name).plot()) == expected


def test_other_overviews():
    assert titles(fit("matrix").plot())[:2] == titles(fit("whole").plot())[:2] == CHECKS
    assert titles(fit("classes").plot())[:2] == ["Importance", "dose"]
    figure = fit("wide").plot(which=["importances", "effects"])
    assert len(figure.axes) == 6
    assert len({ax.get_ylim() for ax in figure.axes[1:]}) == 1


def test_the_geometry_is_that_of_the_learned_distance_in_the_rows_order():
    model = fit("table")
    learned = record_of(model).metric
    squared = type(learned)(learned.space, learned.variogram).fit(X).squared_distances()
    centring = np.eye(N) - 1 / N
    values, vectors = np.linalg.eigh(-centring @ squared @ centring / 2)
    drawn = points(plots.principal_coordinates(model).axes[0])
    assert_allclose(np.abs(drawn[0]), np.abs(vectors[:, -1]) * np.sqrt(values[-1]), atol=1e-6)
    for each in (model, fit("dask")):
        assert_allclose(
            line(plots.spectrum(each, 2).axes[0], "positive")[1], values[:-3:-1] / N, 1e-3
        )


@pytest.mark.parametrize(
    ("name", "plot", "message"),
    [
        ("table", plots.selection, "marginal likelihood"),
        ("table", plots.terms, "no additive terms"),
        ("matrix", plots.effects, "fitted on a matrix"),
        ("matrix", plots.principal_coordinates, "fitted on a matrix"),
        ("dask", plots.diagnostics, "fitted on Dask"),
        ("classes", plots.normal_qq, "several classes"),
        ("table", lambda model: plots.effects(model, "doze"), "Did you mean 'dose'"),
    ],
)
def test_what_cannot_be_drawn_is_refused(name, plot, message):
    with pytest.raises(ValueError, match=message):
        plot(fit(name))
    assert not plt.get_fignums()
