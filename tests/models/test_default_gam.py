"""A GAM with neither formula nor terms."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import distglm as dg
from distglm.exceptions import DataWarning, SeparationWarning


def mixed(n=400, seed=0):
    """A table with a skewed number, a category and an idle column of each; and the true mean."""
    rng = np.random.default_rng(seed)
    u, g = rng.random(n), rng.choice(list("abcd"), n)
    columns = {"x": np.exp(12 * u), "g": g, "idle": rng.random(n), "h": rng.choice(list("uvw"), n)}
    return pd.DataFrame(columns), np.sin(6 * u) + (g == "a"), rng


def with_gaps():
    table, truth, rng = mixed()
    table.loc[:59, "x"], table.loc[50:99, "g"] = np.nan, None
    return table, rng.normal(truth + 2 * table.x.isna(), 0.3)


def error(model, table, truth):
    return np.sqrt(np.mean((model.predict_link(table) - truth) ** 2))


SHAPES = {
    "skewed": lambda u: np.exp(12 * u),
    "skewed to the left": lambda u: -np.exp(-12 * u),
    "zeros": lambda u: np.where(u < 0.7, 0, np.exp(12 * u)),
    "few values": lambda u: 10 ** np.floor(5 * u),
    "wild": lambda u: np.where(u == u.max(), 1e12, u),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_curve_is_found_however_its_column_is_spread(shape):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"x": SHAPES[shape](rng.random(600))})
    truth = np.sin(7 * table.x.rank(pct=True))
    model = dg.GAM().fit(table, rng.normal(truth, 0.3))
    # Twelve parameters known exactly would leave 0.3 * √(12 / 600) = 0.042.
    assert error(model, table, truth) < 0.07


@pytest.mark.parametrize("law", ["uniform", "lognormal"])
def test_a_straight_line_is_that_of_least_squares(law):
    rng = np.random.default_rng(2)
    x = getattr(rng, law)(size=500)
    y = rng.normal(3 * x, 0.3)
    model = dg.GAM().fit({"x": x}, y)
    assert error(model, {"x": x}, np.polyval(np.polyfit(x, y, 1), x)) < 0.02
    assert model.predict({"x": [1.1 * x.max()]})[0] == pytest.approx(3.3 * x.max(), rel=0.02)


def test_far_beyond_the_data_a_log_link_stays_near_the_responses():
    rng = np.random.default_rng(3)
    x = rng.random(400)
    y = rng.poisson(np.exp(3 * x))
    low, edge, far = dg.GAM(family="poisson").fit({"x": x}, y).predict({"x": [-1e9, 1, 1e9]})
    assert 0.3 < low < 1
    assert edge < far < 2.5 * edge


def test_a_category_is_the_random_effect_of_a_formula():
    rng = np.random.default_rng(4)
    g = rng.zipf(1.5, 300).clip(max=40)
    data = pd.DataFrame({"g": g.astype(str), "y": rng.normal(rng.normal(size=41)[g])})
    ours, written = dg.GAM().fit(data[["g"]], data.y), dg.GAM("y ~ (1 | g)").fit(data)
    np.testing.assert_allclose(ours.fitted_values_, written.fitted_values_, atol=1e-3)
    with pytest.raises(ValueError, match="training did not see"):
        ours.predict({"g": [None, "new"]})
    lenient = dg.GAM(unseen="neutral").fit(data[["g"]], data.y)
    assert lenient.predict({"g": ["new"]})[0] == pytest.approx(data.y.mean())


def test_large_categories_are_the_crossed_effects_of_a_formula(tmp_path):
    rng = np.random.default_rng(5)
    g, h = rng.integers(0, 260, (2, 1200))
    table = pd.DataFrame({"g": g, "h": h}).astype(str)
    y = rng.normal(rng.normal(size=260)[g] + rng.normal(size=260)[h])
    dg.save(dg.GAM().fit(table, y), tmp_path / "model")
    written = dg.GAM("~ (1 | g) + (1 | h)").fit(table, y).fitted_values_
    np.testing.assert_allclose(dg.load(tmp_path / "model").predict(table), written, atol=2e-3)


def test_idle_terms_shrink_unless_select_is_refused():
    table, truth, rng = mixed()
    y = rng.normal(truth, 0.3)
    table = table.assign(**{f"idle{j}": rng.random(len(y)) for j in range(3)})
    assert dg.GAM().fit(table, y).term_edf_[2:].median() < 0.5
    assert dg.GAM(select=False).fit(table, y).term_edf_.filter(like="idle").min() > 0.999


def test_gaps_in_training_have_an_effect_of_their_own():
    table, y = with_gaps()
    model = dg.GAM().fit(table, y)
    assert len(model.fitted_values_) == len(table)
    assert model.fitted_values_[:60].mean() == pytest.approx(y[:60].mean(), abs=0.02)
    assert {"s(x)[(missing)]", "g[(missing)]"} <= set(model.coef_names_)
    text = str(model.summary())
    assert "60 missing values" in text
    assert "50 missing values" in text


def test_one_gap_has_no_effect_of_its_own():
    table, truth, rng = mixed()
    table.loc[0, "x"], truth[0] = np.nan, 3.0
    model = dg.GAM().fit(table, rng.normal(truth, 0.3))
    effects = model.predict_terms(table)["s(x)"]
    assert effects[0] == pytest.approx(effects[1:].mean(), abs=1e-10)
    assert "average effect for 1 missing value" in str(model.summary())


@pytest.mark.parametrize(("column", "label"), [("x", "s(x)"), ("g", "g")])
def test_a_new_gap_gets_the_average_effect_and_its_spread(column, label):
    table, truth, rng = mixed()
    model = dg.GAM().fit(table, rng.normal(truth, 0.3))
    effects, new = model.predict_terms(table)[label], table.head(3).assign(**{column: None})
    np.testing.assert_allclose(model.predict_terms(new)[label], effects.mean(), atol=1e-10)
    np.testing.assert_allclose(model.predict_interval(new).std_error, effects.std(), rtol=0.03)


def test_columns_that_tell_nothing_are_left_out_and_named():
    table, truth, rng = mixed(100)
    y = rng.normal(truth, 0.3)
    more = table.assign(same=1.5, word="w", empty=np.nan, id=[f"r{i}" for i in range(100)])
    with pytest.warns(DataWarning, match="Left out") as caught:
        model = dg.GAM().fit(more, y)
    assert all(f"'{name}'" in str([w.message for w in caught]) for name in more.columns[4:])
    assert not model.term_edf_[4:].any()
    new = more.assign(same=9.0, word="other", empty=1.0, id="new")
    np.testing.assert_allclose(model.predict(new), dg.GAM().fit(table, y).fitted_values_, atol=1e-8)


def test_units_row_order_and_partitions_do_not_matter():
    dd = pytest.importorskip("dask.dataframe")
    table, y = with_gaps()
    expected = dg.GAM().fit(table, y).fitted_values_
    other = table.assign(x=table.x * 1e-20, idle=1e3 * table.idle + 1e6)[::-1]
    np.testing.assert_allclose(
        dg.GAM().fit(other, y[::-1]).fitted_values_[::-1], expected, atol=1e-6
    )
    on_dask = dg.GAM().fit(dd.from_pandas(table.assign(y=y), npartitions=8), "y")
    np.testing.assert_allclose(on_dask.predict(table), expected, atol=1e-6)
    assert dg.inference.term_tests(on_dask).p_value.notna().all()


def test_more_columns_than_rows():
    rng = np.random.default_rng(6)
    X = rng.normal(size=(440, 50))
    truth = 2 * X[:, 0] + X[:, 1]
    y = rng.normal(truth)
    assert error(dg.GAM().fit(X[:40], y[:40]), X[40:], truth[40:]) < 0.6 * truth.std()
    noise = dg.GAM().fit(X[:40], (y - truth)[:40])
    assert noise.predict(X[40:]).std() < 0.4


@pytest.mark.parametrize("family", ["poisson", "gamma"])
def test_heavy_tails_are_not_taken_for_signal(family):
    rng = np.random.default_rng(7)
    X, y = rng.random((400, 6)), np.exp(rng.normal(2, 1.2, 400))
    model = dg.GAM(family=family, link="log").fit(X, np.ceil(y))
    assert model.edf_ < 6
    assert "allowing for overdispersion" in str(model.summary())


def test_separated_classes_are_predicted_and_reported():
    table = mixed(200)[0]
    with pytest.warns(SeparationWarning):
        model = dg.GAM(family="binomial").fit(table, table.g == "a")
    np.testing.assert_allclose(model.predict(table), table.g == "a", atol=0.01)


def test_a_balanced_category_is_tested_as_by_analysis_of_variance():
    rng = np.random.default_rng(8)
    g = np.repeat(list("abcde"), 40)
    for shift in (0.0, 0.5):
        y = rng.normal(shift * (g == "a"))
        found = dg.inference.term_tests(dg.GAM().fit({"g": g}, y)).loc["g"]
        expected = stats.f_oneway(*y.reshape(5, -1))
        # The two estimate the dispersion a little differently.
        assert found.statistic == pytest.approx(expected.statistic, rel=0.02)
        assert found.df == pytest.approx(4)
        assert found.p_value == pytest.approx(expected.pvalue, rel=0.1)


def test_several_classes():
    table, truth, rng = mixed(600)
    logits = np.column_stack([0 * truth, 2 * truth, -2 * truth])
    labels = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
    table.loc[:9, "idle"] = np.nan
    model = dg.Classifier(dg.GAM(family="multinomial")).fit(table, labels)
    assert np.abs(model.predict_proba(table) - special.softmax(logits, axis=1)).mean() < 0.05


def test_a_saved_model_is_drawn_in_its_column_s_units(tmp_path):
    from matplotlib import pyplot

    table, y = with_gaps()
    model = dg.GAM().fit(table, y)
    dg.save(model, tmp_path / "model")
    with warnings.catch_warnings(action="error"):
        figure = dg.plots.terms(dg.load(tmp_path / "model"), partial_residuals=True)
    lines = {line.get_gid(): line.get_xydata() for line in figure.axes[0].lines}
    pyplot.close(figure)
    x, heights = lines["effect"].T
    assert (x[0], x[-1]) == (table.x.min(), table.x.max())
    rows = table.iloc[[0] * (len(x) + 1)].assign(x=np.r_[x, np.nan])
    np.testing.assert_allclose(
        np.r_[heights, lines["missing"][0, 1]], model.predict_terms(rows)["s(x)"], atol=1e-10
    )


@pytest.mark.parametrize(
    ("family", "link", "strength", "shape", "seed"),
    [("gamma", "inverse", 1, 3, 19), ("inverse_gaussian", "log", 3, 2, 1)],
)
def test_an_early_step_does_not_shrink_a_strong_effect_away(family, link, strength, shape, seed):
    rng, n = np.random.default_rng(seed), 200
    table = pd.DataFrame(
        {"x": rng.normal(size=n), "z": rng.lognormal(size=n), "g": rng.choice(list("abcd"), n)}
    )
    truth = strength * (np.sin(1.5 * table.x) + 0.5 * (table.g == "a"))
    y = np.exp(truth) * rng.gamma(shape, 1 / shape, n)
    model = dg.GAM(family=family, link=link).fit(table, y)
    assert np.std(np.log(model.fitted_values_) - truth) < np.std(truth) / 2


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_overdispersed_rates_and_proportions_beat_the_mean(family):
    rng, n = np.random.default_rng(0), 200
    table, sizes = rng.normal(size=(n, 6)), rng.integers(50, 500, n)
    truth = special.expit(0.4 * table[:, 0] - 2)
    y = rng.binomial(sizes, rng.beta(20 * truth, 20 * (1 - truth))) / sizes
    model = dg.GAM(family=family).fit(table, y, sample_weight=sizes)
    assert np.std(model.fitted_values_ - truth) < np.std(truth) / 2
