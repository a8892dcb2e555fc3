import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import distglm as dg
from distglm import plots
from tests.plots.drawn import band, labels, line, marked, points, titles
from tests.samples import mixed_table, response

DATA = mixed_table(200, levels=(3, 2))
DATA["y"] = response(DATA, "gamma")


def varied(**columns):
    return DATA.iloc[[0] * len(next(iter(columns.values())))].assign(**columns)


@pytest.fixture(scope="module")
def model():
    formula = "y ~ s(log(x2)) + g0 + s(x0, by=g0) + x1 + te(x3, x4, k=3)"
    weights = np.r_[0.0, np.ones(199)]
    return dg.GAM(formula, family="gamma", link="log").fit(DATA, sample_weight=weights)


def test_curves_are_the_predicted_terms(model):
    logged, _, by, *_ = plots.terms(model).axes
    x, y = line(logged, "effect")
    assert_allclose(y, model.predict_terms(varied(x2=np.exp(x))).iloc[:, 0], atol=1e-10)
    for level, curve in zip(DATA["g0"].cat.categories, marked(by, "effect"), strict=True):
        x, y = curve.get_xydata().T
        assert_allclose(y, model.predict_terms(varied(x0=x, g0=level)).iloc[:, 2], atol=1e-10)
        assert x[-1] == DATA[1:].query("g0 == @level")["x0"].max()


def test_bands_of_levels_and_lines_are_the_coefficients_intervals(model):
    levels, straight = plots.terms(model, ["g0", "x1"], level=0.9).axes
    table = model.coef_table(0.9)[["lower", "upper"]]
    assert_allclose(band(levels).T, [[0, 0], *table.loc[["g0[level1]", "g0[level2]"]].values])
    x, ends = line(straight, "effect")[0], band(straight)
    assert_allclose(ends[:, -1], (x[-1] - DATA["x1"][1:].mean()) * table.loc["x1"])


def test_a_splines_band_is_the_means_without_the_intercepts_share():
    # With unit weights and a Gaussian family, a centred curve is orthogonal to the intercept.
    model = dg.GAM("y ~ s(x0, dof=4)").fit(DATA)
    (ax,) = plots.terms(model).axes
    mean = model.predict_interval(varied(x0=line(ax, "effect")[0]))
    t = (mean["upper"] - mean["mean"]) / mean["std_error"]
    half = t * np.sqrt(mean["std_error"] ** 2 - model.dispersion_ / 200)
    assert_allclose(np.diff(band(ax), axis=0)[0] / 2, half, rtol=1e-6)


def test_partial_residuals(model):
    (ax,) = plots.terms(model, 0, partial_residuals=True).axes
    partial = model.predict_terms(DATA).iloc[:, 0] + model.residuals("working")
    assert_allclose(points(ax), [np.log(DATA["x2"][1:]), partial[1:]])


def test_a_surfaces_contours_have_the_predicted_heights(model):
    ax = plots.terms(model, 4).axes[0]
    (filled,) = marked(ax, "effect")
    step = filled.levels[1] - filled.levels[0]
    for middle, path in zip(filled.layers, filled.get_paths(), strict=True):
        if len(path):
            x, y = path.vertices.T
            heights = model.predict_terms(varied(x3=x, x4=y)).iloc[:, 4]
            assert np.abs(heights - middle).max() < 0.55 * step


def test_without_theory_the_band_is_the_bootstraps_or_none(model):
    held = dg.GAM("y ~ C(g0, constraint='increasing')").fit(DATA)
    assert not marked(plots.terms(held).axes[0], "band")
    draws = dg.inference.bootstrap(held, 10)
    (ax,) = plots.terms(held, bootstrap=draws).axes
    assert_allclose(band(ax).T, draws.coef_table()[["lower", "upper"]][1:], atol=1e-12)
    with pytest.raises(ValueError, match="of this fit"):
        plots.terms(model, bootstrap=draws)


def test_many_levels_are_sorted_and_their_ends_named():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": [f"g{j % 250}" for j in range(750)], "x": rng.normal(size=750)})
    model = dg.GAM("y ~ g + x").fit(data.assign(y=rng.normal(size=750)))
    (ax,) = plots.terms(model, "g").axes
    table = model.coef_table().filter(like="g[", axis=0).sort_values("estimate")
    ends = band(ax).T
    assert_allclose(ends[ends.any(axis=1)], table[["lower", "upper"]])
    assert table.index[-1][2:-1] in labels(ax)


@pytest.mark.filterwarnings("ignore::distglm.exceptions.DataWarning")
@pytest.mark.parametrize(
    ("term", "x_label", "n_panels"),
    [
        ("poly(x0, 2)", "x0", 1),
        ("x0:g0", "x0", 1),
        ("x0:x1", "x0", 1),
        ("g0:g1", "Column", 1),
        ("linear(x0, x1)", "Column", 1),
        ("s(x0, by=x1)", "x0", 1),
        ("te(x0, x1, k=3, by=g1)", "x0", 2),
        ("te(x0, x1, x2, k=3, lam=1)", "x0", 1),
        ("dist(x0)", "x0", 1),
        ("s(I(0 * x0))", "I(0 * x0)", 1),
        ("dist(x0, g0, metric='gower', eff_rank=4)", "Coordinate 1", 1),
    ],
)
def test_every_kind_of_term_has_a_picture(term, x_label, n_panels):
    model = dg.GAM(f"y ~ {term}").fit(DATA)
    figure = plots.terms(model, partial_residuals=True)
    assert [ax.get_xlabel() for ax in figure.axes] == [x_label] * n_panels
    if term in ("poly(x0, 2)", "dist(x0)"):
        x, y = line(figure.axes[0], "effect")
        assert_allclose(y + DATA["y"].mean(), model.predict(varied(x0=x)))


def test_terms_need_no_training_rows(tmp_path):
    model = dg.GAM("y ~ s(x0) + g0 + s(x2, by=g0) + x1 + te(x3, x4, k=3)").fit(DATA)
    before = band(plots.terms(model, 0).axes[0])
    dg.save(model, tmp_path / "model", training_rows=False)
    model = dg.load(tmp_path / "model")
    figure = model.plot()
    assert titles(figure) == list(model.term_edf_.index)
    assert_allclose(band(figure.axes[0]), before)
    with pytest.raises(ValueError, match="each row's results"):
        plots.terms(model, partial_residuals=True)


def test_unknown_terms_are_refused(model):
    with pytest.raises(ValueError, match=r"Did you mean 's\(log\(x2\)\)'"):
        plots.terms(model, "s(log(x))")
    with pytest.raises(ValueError, match="no terms"):
        plots.terms(dg.GAM("y ~ 1").fit(DATA))
