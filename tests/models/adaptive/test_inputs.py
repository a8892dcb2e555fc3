"""What the adaptive model takes, and what must not change its answer."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import distglm as dg
from distglm.exceptions import (
    ApproximationWarning,
    ConvergenceWarning,
    DataWarning,
    SeparationWarning,
)
from tests import samples
from tests.checks import close

X = samples.mixed_table(200, numeric=3, levels=(3,))
Y = {name: samples.response(X, name) for name in ("gaussian", "binomial", "poisson", "gamma")}
NUMBERS = X[["x0", "x1", "x2"]].abs()
each_route = pytest.mark.parametrize("landmarks", [None, 80], ids=["exact", "landmarks"])


@each_route
@pytest.mark.parametrize(
    ("family", "link", "kind"),
    [
        *[("gaussian", link, "gaussian") for link in ("identity", "log", "inverse")],
        *[("binomial", link, "binomial") for link in ("logit", "cloglog", "cauchit", "log")],
        *[("gamma", link, "gamma") for link in ("inverse", "log", "identity")],
        ("poisson", "sqrt", "poisson"),
        ("inverse_gaussian", None, "gamma"),
        ("negative_binomial", None, "poisson"),
        ("quasipoisson", None, "poisson"),
        ("quasibinomial", None, "binomial"),
        (dg.families.Tweedie(1.5), None, "poisson"),
    ],
)
def test_every_family_and_link_finds_the_signal(family, link, kind, landmarks):
    model = dg.AdaptiveDBGLM(family, link=link, landmarks=landmarks).fit(X, Y[kind])
    assert np.corrcoef(model.fitted_values_, samples.signal(X))[0, 1] > 0.7
    assert model.deviance_ < model.loo_deviance_ < model.null_deviance_
    close(model.predict(X), model.fitted_values_, 1e-4)


@each_route
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_order_of_the_rows_does_not_matter(family, landmarks):
    table, order = samples.with_gaps(X), np.random.default_rng(0).permutation(200)
    first, second = (
        dg.AdaptiveDBGLM(family, landmarks=landmarks).fit(table.iloc[rows], Y[family][rows])
        for rows in (np.arange(200), order)
    )
    close(second.fitted_values_, first.fitted_values_[order], 1e-12)
    close(second.predict_interval(table), first.predict_interval(table), 1e-12)
    close(second.importances_, first.importances_, 1e-12)


@each_route
@pytest.mark.parametrize(
    ("family", "link"), [("gaussian", None), ("gamma", "log"), ("gamma", None)]
)
def test_units_do_not_matter(family, link, landmarks):
    def fit(table, factor, weight):
        model = dg.AdaptiveDBGLM(family, link=link, landmarks=landmarks)
        return model.fit(table, factor * Y[family], np.full(200, weight)).predict_interval(table)

    other = X.assign(x0=1e9 * X.x0, x1=273 + X.x1 / 1000)
    close(1e7 * fit(other, 1e-7, 1e4), fit(X, 1.0, 1.0), 1e-4)


@each_route
def test_a_row_of_weight_zero_is_only_predicted(landmarks):
    kept, model = np.arange(200) % 3 > 0, dg.AdaptiveDBGLM(landmarks=landmarks)
    expected = model.fit(X[kept], Y["gaussian"][kept]).predict(X)
    close(
        model.fit(X, np.where(kept, Y["gaussian"], 1e9), 1.0 * kept).fitted_values_, expected, 1e-4
    )


def test_a_formula_is_its_columns():
    data = X.assign(n=Y["poisson"], years=1 + X.x1)
    model = dg.adaptive_dbglm("n ~ x0 + log(x2) + g0 + offset(log(years))", data, "poisson")
    table, offset = X[["x0", "x2", "g0"]].assign(x2=np.log(X.x2)), np.log(data.years)
    expected = dg.AdaptiveDBGLM("poisson").fit(table, data.n, offset=offset)
    close(model.predict(data), expected.predict(table, offset=offset))
    assert list(model.importances_.index) == ["x0", "log(x2)", "g0"]


@pytest.mark.parametrize("metric", ["chebyshev", "braycurtis"])
def test_a_matrix_is_its_metric(metric):
    y, distances = Y["gaussian"][:150], cdist(NUMBERS, NUMBERS[:150], metric)
    named = dg.AdaptiveDBGLM(metric=metric).fit(NUMBERS[:150], y)
    given = dg.AdaptiveDBGLM(metric="precomputed").fit(distances[:150], y)
    close(given.predict_interval(distances[150:]), named.predict_interval(NUMBERS[150:]), 1e-3)


def test_each_group_of_a_sum_has_its_weight():
    rng = np.random.default_rng(0)
    words = ["".join(rng.choice(list("ab"), 8)) for _ in range(200)]
    table = NUMBERS.assign(word=words)
    y = table.word.str.count("a") + 0.3 * rng.normal(size=200)
    groups = [(["x0", "x1", "x2"], "canberra", 1.0), (["word"], "levenshtein", 1.0)]
    model = dg.AdaptiveDBGLM(metric=dg.metrics.WeightedSum(groups)).fit(table[:150], y[:150])
    assert model.importances_["word"] > 0.97
    assert model.score(table[150:], y[150:]) > 0.7


def test_a_gap_can_have_an_effect_of_its_own():
    table = samples.with_gaps(X, 0.3, columns=["x0"])
    y = 3.0 * table.x0.isna() + 0.1 * np.random.default_rng(0).normal(size=200)
    effect = dg.AdaptiveDBGLM().fit(table, y).effect("x0", [np.nan, 0.0]).effect
    close(effect.iloc[0] - effect.iloc[1], 3.0, 0.03)


def test_copies_of_rows_are_not_taken_for_an_absence_of_noise():
    twice = np.tile(np.arange(200), 2)
    with pytest.warns(DataWarning, match="200 rows with exactly another's"):
        model = dg.AdaptiveDBGLM().fit(X.iloc[twice].reset_index(drop=True), Y["gaussian"][twice])
    close(model.predict(X), dg.AdaptiveDBGLM().fit(X, Y["gaussian"]).predict(X), 5e-3)


@each_route
def test_nothing_to_learn_gives_the_mean(landmarks):
    model, y = dg.AdaptiveDBGLM(landmarks=landmarks), Y["gaussian"]
    close(model.fit(X, np.full(200, 3.0)).predict(X), np.full(200, 3.0))
    same = X.iloc[[0] * 200].reset_index(drop=True)
    close(model.fit(same, y).predict(X[:2]), [y.mean()] * 2)
    assert not model.importances_.any()


@each_route
@pytest.mark.parametrize(
    ("family", "value"),
    [
        ("poisson", 0),
        ("quasipoisson", 0),
        ("negative_binomial", 0),
        (dg.families.Tweedie(1.5), 0),
        ("binomial", 1),
    ],
)
@pytest.mark.filterwarnings("ignore:The counts are not overdispersed")
def test_a_response_at_one_end_is_predicted_there(family, value, landmarks):
    with pytest.warns(SeparationWarning, match="one end"):
        model = dg.AdaptiveDBGLM(family, landmarks=landmarks).fit(X, np.full(200, value))
    np.testing.assert_allclose(model.predict(X), value, atol=1e-6)


@each_route
def test_a_row_on_the_edge_of_the_domain_does_not_swamp_the_others(landmarks):
    with pytest.warns(ConvergenceWarning, match="edge"):
        model = dg.AdaptiveDBGLM("poisson", link="identity", landmarks=landmarks).fit(
            X, Y["poisson"]
        )
    inside = dg.AdaptiveDBGLM("poisson", link="sqrt").fit(X, Y["poisson"])
    close(model.edf_, inside.edf_, 0.3)
    close(model.loo_deviance_, inside.loo_deviance_, 0.15)


def test_approximations_are_not_silent():
    with pytest.warns(ConvergenceWarning, match="raise max_iter"):
        assert not dg.AdaptiveDBGLM(max_iter=1).fit(X, X.x0 * X.x1).converged_
    with pytest.warns(ApproximationWarning, match="3 landmarks hold only"):
        dg.AdaptiveDBGLM(landmarks=3).fit(NUMBERS, Y["gaussian"])
    with pytest.warns(DataWarning, match="'x0' has 1 value far beyond"):
        dg.AdaptiveDBGLM().fit(X, Y["gaussian"]).predict(X[:1].assign(x0=1e3))


@each_route
def test_an_unseen_level_is_less_certain(landmarks):
    table = pd.DataFrame({"g": np.arange(200) % 8, "x": X.x0}).astype({"g": str})
    y = 2 * np.sin(np.arange(200) % 8) + 0.3 * np.random.default_rng(0).normal(size=200)
    model = dg.AdaptiveDBGLM(landmarks=landmarks).fit(table, y)
    errors = model.predict_interval(pd.DataFrame({"g": ["1", "new"], "x": 0.0})).std_error
    assert errors.iloc[0] < 0.1
    close(errors.iloc[1], y.std(), 0.5)


def test_mistaken_calls_are_explained():
    labels = np.resize(list("abc"), 200)
    with pytest.raises(ValueError, match="through a Classifier"):
        dg.AdaptiveDBGLM("multinomial").fit(X, labels)
    with pytest.raises(ValueError, match="landmarks"):
        dg.AdaptiveDBGLM(landmarks=1).fit(X, Y["gaussian"])
    model = dg.AdaptiveDBGLM().fit(X, Y["gaussian"])
    with pytest.raises(ValueError, match="no column 'X0'. Did you mean 'x0'"):
        model.effect("X0")
    with pytest.raises(ValueError, match="no coefficients"):
        dg.inference.term_tests(model)


def test_tied_responses_on_a_grid_are_not_copies():
    rng = np.random.default_rng(0)
    table, y = rng.integers(0, 4, (600, 4)), 1000.0 * (rng.random(600) < 0.02)
    close(dg.AdaptiveDBGLM().fit(table, y).predict(table).mean(), y.mean(), 1e-6)


@pytest.mark.parametrize(("landmarks", "outcome"), [(300, "counted once"), (100, "drop them")])
def test_copies_are_found_among_many_rows(landmarks, outcome):
    rows = np.tile(np.arange(200), 2)
    with pytest.warns(DataWarning, match=outcome):
        model = dg.AdaptiveDBGLM(landmarks=landmarks).fit(X.iloc[rows], Y["gaussian"][rows])
    assert model.dispersion_ > 0.5


def test_levels_without_a_landmark_are_named():
    rng, codes = np.random.default_rng(0), np.arange(600) % 200
    table = pd.DataFrame({"x": rng.normal(size=600), "farm": pd.Categorical(codes)})
    y = 3 * table.x + rng.normal(size=200)[codes] + 0.5 * rng.normal(size=600)
    with pytest.warns(ApproximationWarning, match="of the 200 levels of 'farm' have no landmark"):
        dg.AdaptiveDBGLM(landmarks=140).fit(table, y)
    close(dg.AdaptiveDBGLM(landmarks=400).fit(table, y).dispersion_, 0.25, 0.25)


def test_a_gap_that_training_never_had_is_not_filled_in_silence():
    model = dg.AdaptiveDBGLM().fit(X, Y["gaussian"])
    with pytest.warns(DataWarning, match="'x0' has 2 missing values, and had none"):
        found = model.predict(X[:2].assign(x0=np.nan))
    close(found, model.predict(X[:2].assign(x0=X.x0.median())))


def test_fitting_the_learned_metric_leaves_the_model_alone():
    model = dg.AdaptiveDBGLM().fit(X, Y["gaussian"])
    model.metric_.fit(X[::-1])
    close(model.predict(X), model.fitted_values_)


def test_an_interval_reaches_a_trend_that_the_prediction_does_not_follow():
    time = np.arange(60.0)[:, None]
    counts = np.random.default_rng(0).poisson(np.exp(2 + 0.05 * time[:, 0]))
    with pytest.warns(ApproximationWarning, match="beyond the fitted means"):
        found = dg.AdaptiveDBGLM("poisson").fit(time, counts).predict_interval([[70.0]]).iloc[0]
    assert found["mean"] < np.exp(5.5) < found.upper


def test_the_dispersion_of_very_skewed_amounts():
    table = samples.mixed_table(1000, numeric=2, levels=())
    y = np.random.default_rng(0).gamma(0.25, 4 * np.exp(samples.signal(table)))
    close(dg.AdaptiveDBGLM("gamma", link="log").fit(table, y).dispersion_, 4.0, 0.2)
