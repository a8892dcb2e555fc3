import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import distglm as dg
from distglm import plots
from tests.plots.drawn import band, line, marked, points

N, Z = 400, stats.norm.isf(0.025)
rng = np.random.default_rng(1)
DATA = pd.DataFrame(
    {
        "x": rng.integers(20, 60, N),
        "z": rng.uniform(size=N),
        "g": rng.choice(list("abc"), N, p=[0.5, 0.3, 0.2]),
    }
)
# The level with most rows is not the one with most exposure.
DATA["years"] = rng.uniform(0.5, 1, N) * np.where(DATA["g"] == "b", 4, 1)
DATA["n"] = rng.poisson(DATA["years"] * np.exp(0.02 * (DATA["x"] - 40) + 0.4 * (DATA["g"] == "c")))
DATA["yes"] = 1 * (DATA["n"] > 1)
DESIGN = np.column_stack([np.ones(N), DATA["x"], DATA["g"] == "b", DATA["g"] == "c"])


def captions(ax):
    return "".join(text.get_text() for text in marked(ax, "caption"))


def shown(ax):
    return np.vstack([line(ax, "effect")[1], band(ax)])


def wald(fit, rows):
    errors = np.sqrt(np.einsum("ij,jk,ik->i", rows, fit.cov_params(), rows))
    return rows @ fit.params + np.outer([0, -Z, Z], errors)


@pytest.fixture(scope="module")
def counts():
    return dg.GAM("n ~ x + g + offset(log(years))", family="poisson").fit(DATA)


def test_relativities_are_statsmodels_contrasts(counts):
    poisson = sm.families.Poisson()
    fit = sm.GLM(DATA["n"].to_numpy(), DESIGN, poisson, exposure=DATA["years"].to_numpy()).fit()
    number, levels = plots.terms(counts, scale="response").axes
    from_mean = line(number, "effect")[0] - np.average(DATA["x"], weights=DATA["years"])
    assert_allclose(shown(number), np.exp(wald(fit, np.outer(from_mean, [0, 1, 0, 0]))), 1e-5)
    against_b = np.array([[0, 0, -1, 0], [0, 0, 0, 0], [0, 0, -1, 1]])
    assert_allclose(shown(levels), np.exp(wald(fit, against_b)), 1e-5)
    assert captions(levels) == "1 at the base level, b"


def test_bars_are_the_exposure(counts):
    number, levels = (
        marked(ax, "exposure")[0] for ax in plots.terms(counts, scale="response").axes
    )
    assert_allclose(number.patches[0].get_data().values, DATA.groupby("x")["years"].sum())
    assert_allclose([bar.get_height() for bar in levels.patches], DATA.groupby("g")["years"].sum())
    assert not marked(plots.terms(counts).axes[0], "exposure")


def test_rates_with_weights_look_like_counts_with_an_offset(counts):
    rates = dg.GAM("I(n / years) ~ x + g", family="quasipoisson").fit(DATA, sample_weight="years")
    both = (plots.terms(model, scale="response").axes for model in (counts, rates))
    for first, second in zip(*both, strict=True):
        assert_allclose(line(first, "effect"), line(second, "effect"), 1e-6)
        assert marked(second, "exposure")[0].get_ylabel() == "Weight"


@pytest.mark.parametrize("formula", ["yes ~ x + g", "yes ~ 0 + x + g", "yes ~ x + g + I(2 * x)"])
@pytest.mark.filterwarnings("ignore::distglm.exceptions.DistGLMWarning")
def test_probabilities_hold_the_other_terms_at_their_average(formula):
    fit = sm.GLM(DATA["yes"].to_numpy(), DESIGN, sm.families.Binomial()).fit()
    model = dg.GAM(formula, family="binomial").fit(DATA)
    number, levels = plots.terms(model, ["x", "g"], scale="response").axes
    rows = np.tile(DESIGN.mean(axis=0), (200, 1))
    rows[:, 1] = line(number, "effect")[0]
    assert_allclose(shown(number), special.expit(wald(fit, rows)), 1e-5)
    rows = np.column_stack([np.ones(3), np.full(3, DATA["x"].mean()), np.eye(3)[:, 1:]])
    assert_allclose(shown(levels), special.expit(wald(fit, rows)), 1e-5)
    assert ("the part in I(2 * x)" in captions(number)) == ("I(" in formula)


@pytest.mark.parametrize("term", ["s(z)", "many"])
def test_a_lone_term_is_the_predicted_mean_even_if_the_link_falls(term):
    data = DATA.assign(y=DATA["years"] + DATA["z"], many=pd.Categorical(np.arange(N) % 201))
    model = dg.GAM(f"y ~ {term}", family="gamma", link="inverse").fit(data)
    (ax,) = plots.terms(model, scale="response").axes
    new = data[:201] if term == "many" else pd.DataFrame({"z": line(ax, "effect")[0]})
    expected = model.predict_interval(new)[["mean", "lower", "upper"]]
    assert_allclose(line(ax, "effect")[1], expected["mean"], 1e-6)
    if term == "many":
        ends = np.array([segment[:, 1] for segment in marked(ax, "band")[0].get_segments()][:1])
        assert_allclose(ends, expected.iloc[:1, 1:], 1e-6)
    else:
        assert_allclose(band(ax).T, expected.iloc[:, 1:], 1e-6)


def test_a_model_without_rows_averages_by_its_weights(tmp_path):
    model = dg.GAM("yes ~ s(z) + x + g", family="binomial").fit(DATA)
    dg.save(model, tmp_path / "model", training_rows=False)
    light = dg.load(tmp_path / "model")
    for term in ("s(z)", "g"):
        first, second = (plots.terms(m, term, scale="response").axes[0] for m in (model, light))
        assert_allclose(shown(first), shown(second))


def test_partial_residuals_are_observed_over_fitted(counts):
    (ax,) = plots.terms(counts, "x", scale="response", partial_residuals=True).axes
    relativity = np.exp(counts.coef_[0] * (DATA["x"] - np.average(DATA["x"], None, DATA["years"])))
    assert_allclose(points(ax)[1], relativity * DATA["n"] / counts.fitted_values_)
    model = dg.GAM("yes ~ x", family="binomial").fit(DATA)
    with pytest.raises(ValueError, match="logit link"):
        plots.terms(model, scale="response", partial_residuals=True)
    with pytest.raises(ValueError, match="scale"):
        plots.terms(model, scale="odds")


def test_a_surface_and_a_slope_are_relativities():
    model = dg.GAM("n ~ te(x, z, k=3, lam=1) + s(x, by=years, lam=1)", family="poisson").fit(DATA)
    surface, slope = plots.terms(model, scale="response").axes
    (filled,), centre = marked(surface, "effect"), model.predict_terms(DATA).iloc[:, 0].mean()
    step = filled.levels[1] - filled.levels[0]
    for middle, path in zip(filled.layers, filled.get_paths(), strict=True):
        if len(path):
            new = pd.DataFrame(path.vertices, columns=["x", "z"]).assign(years=1.0)
            heights = np.exp(model.predict_terms(new).iloc[:, 0] - centre)
            assert np.abs(heights - middle).max() < 0.55 * step
    x, y = line(slope, "effect")
    new = pd.DataFrame({"x": x, "z": 0.5, "years": 1.0})
    assert_allclose(y, np.exp(model.predict_terms(new).iloc[:, 1]))


@pytest.mark.parametrize("scale", ["link", "response"])
@pytest.mark.filterwarnings("ignore::distglm.exceptions.DistGLMWarning")
def test_one_far_row_or_an_empty_level_does_not_set_the_range(scale):
    data = DATA.copy()
    data.loc[0, ["z", "n"]] = 6.0, 0
    data.loc[1, ["g", "n"]] = "rare", 0
    model = dg.GAM("n ~ poly(z, 3) + g + x", family="poisson").fit(data)
    curve, levels, straight = plots.terms(model, scale=scale).axes
    bulk = (line(curve, "effect")[0] > 0.05) & (line(curve, "effect")[0] < 0.95)
    for ax, ends in ((curve, band(curve)[:, bulk]), (levels, band(levels)[:, :3])):
        low, high = ax.get_ylim()
        assert low <= ends.min() < ends.max() <= high
        assert high - low < 3 * np.ptp(ends)
        assert "Cut off" in captions(ax)
    # Its relativity of zero is in view, but not its effect of about -20.
    assert bool(marked(levels, "outside")) == (scale == "link")
    assert "Cut off" not in captions(straight)


def test_an_effect_that_a_tail_establishes_stays_in_view():
    x = np.r_[np.linspace(0, 1, 1970), np.linspace(2, 3, 30)]
    y = 20 * (x > 1.5) + np.random.default_rng(0).normal(size=len(x))
    (ax,) = plots.terms(dg.GAM("y ~ s(x)").fit(pd.DataFrame({"x": x, "y": y}))).axes
    assert ax.get_ylim()[1] > 19


@pytest.mark.parametrize(
    ("family", "expected"),
    [
        ("binomial", [f"'{label}' against the rest" for label in "abc"]),
        ("multinomial", ["'b' against 'a'", "'c' against 'a'"]),
    ],
)
def test_each_class_is_named(family, expected):
    model = dg.Classifier(dg.GAM("g ~ z", family=family)).fit(DATA)
    assert [captions(ax) for ax in plots.terms(model).axes] == expected


def test_a_joint_models_probability_is_among_two_classes():
    model = dg.Classifier(dg.GAM("g ~ s(z, lam=1)", family="multinomial")).fit(DATA)
    ax = plots.terms(model, scale="response").axes[-1]
    z, heights = line(ax, "effect")
    a, _, c = model.predict_proba(pd.DataFrame({"z": z})).T
    assert_allclose(heights, c / (a + c))
    assert "'c', given 'a' or 'c'" in captions(ax)


def test_the_base_level_is_the_tariffs_where_most_values_are_missing():
    X = pd.DataFrame({"zone": ["a"] * 20 + ["b"] * 30 + [None] * 50})
    y = np.random.default_rng(0).poisson(np.repeat([1, 3, 9], [20, 30, 50]))
    model = dg.GAM(family="poisson").fit(X, y)
    (ax,) = plots.terms(model, scale="response").axes
    assert_allclose(line(ax, "effect")[1], dg.inference.relativities(model).relativity[1:])
