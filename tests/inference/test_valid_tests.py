"""Tests of penalised terms and chosen ranks. benchmarks/coverage.py measures their levels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist

import distglm as dg
from distglm.inference import _score, anova, term_tests
from tests import levels

pytestmark = pytest.mark.filterwarnings("ignore::distglm.exceptions.SelectionWarning")

RNG = np.random.default_rng(1)
GROUPS = np.repeat(np.arange(8), 10)
DATA = pd.DataFrame(RNG.normal(size=(80, 3)), columns=list("xab"))
DATA = DATA.assign(g=pd.Categorical(GROUPS), w=RNG.normal(size=8)[GROUPS], f=list("pq") * 40)
DATA["y"] = DATA.x + 0.8 * RNG.normal(size=8)[GROUPS] + RNG.normal(size=80)


def fit(formula, data=DATA, **options):
    return dg.GAM(formula, **options).fit(data)


def test_a_balanced_random_effect_has_the_analysis_of_variance():
    model, table = fit("y ~ (1 | g)"), DATA.y.to_numpy().reshape(8, 10)
    expected = stats.f_oneway(*table).pvalue
    assert_allclose(
        [term_tests(model).p_value.iloc[0], anova(fit("y ~ 1"), model).p_value], expected, rtol=1e-6
    )
    deviation = np.sqrt(table.mean(axis=1).var(ddof=1) - table.var(axis=1, ddof=1).mean() / 10)
    line = next(row for row in str(model.summary()).splitlines() if row.startswith("(1 | g)"))
    assert float(line.split()[4]) == pytest.approx(deviation, rel=1e-3)


def test_a_covariate_between_groups_is_judged_on_the_groups():
    model, means = fit("y ~ w + (1 | g)"), DATA.groupby("g", observed=True)[["w", "y"]].mean()
    expected = fit("y ~ w", means).coef_table().loc["w"]
    assert_allclose(model.coef_table().loc["w"], expected, rtol=2e-3)
    found = [
        term_tests(model).p_value["w"],
        dg.inference.wald_test(model, "w").p_value,
        dg.inference.contrast(model, "w").p_value["w"],
    ]
    assert_allclose(found, expected.p_value, rtol=2e-3)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_moments_of_many_levels_give_the_spectrums_test(family, monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": rng.integers(0, 120, 400), "h": rng.integers(0, 9, 400)})
    data["y"] = rng.poisson(np.exp(0.1 * data.h + 0.2 * rng.normal(size=120)[data.g]))
    model = fit("y ~ (1 | g) + (1 | h)", data, family=family)
    monkeypatch.setattr(_score.Spectrum, "over_ridges", _score.Spectrum.test)
    exact = term_tests(model)
    monkeypatch.setattr(_score, "_MOST_COLUMNS", 50)
    estimated = term_tests(model)
    assert estimated.p_value.iloc[0] != exact.p_value.iloc[0]
    assert_allclose(stats.norm.isf(estimated.p_value), stats.norm.isf(exact.p_value), atol=0.1)


def test_a_terms_test_does_not_depend_on_its_ridge():
    terms = [f"dist(a, b, metric='gower'{option})" for option in ("", ", lam=1e-3", ", dof=2")]
    found = [term_tests(fit(f"y ~ s(x) + {term}")).p_value.iloc[1] for term in terms]
    found.append(anova(fit(f"y ~ s(x) + {terms[0]}"), fit("y ~ s(x)")).p_value)
    assert_allclose(found, found[0], rtol=1e-3)


def test_anova_of_a_plain_column_beside_a_penalty_is_its_t_test_as_that_vanishes():
    small, large = (fit(f"y ~ {b}s(x, lam=1e12) + a") for b in ("", "b + "))
    expected = fit("y ~ x + a + b").coef_table().p_value["b"]
    assert_allclose(anova(small, large).p_value, expected, rtol=1e-4)
    with pytest.raises(ValueError, match="adds no column"):
        anova(fit("y ~ s(x, dof=3)"), fit("y ~ s(x)"))


def test_wiggles_are_found_beside_a_line():
    data = DATA.assign(y=np.sin(4 * DATA.x) + 0.5 * DATA.a)
    assert anova(fit("y ~ x", data), fit("y ~ s(x, k=15)", data)).p_value < 1e-6


def test_each_curve_of_a_by_factor_has_a_row():
    model = fit(
        "y ~ f + s(x, by=f)", DATA.assign(y=np.sin(2 * DATA.x) * (DATA.f == "q") + DATA.a / 4)
    )
    tests = term_tests(model)
    assert tests.p_value["s(x):fq"] < 1e-6 < 0.01 < tests.p_value["s(x):fp"]
    assert_allclose(tests.edf.sum() + 1, model.edf_)
    assert "s(x):fq" in str(model.summary())


@pytest.mark.filterwarnings("ignore:The distances are not Euclidean")
def test_a_chosen_rank_has_one_test_whatever_was_chosen(tmp_path):
    X, y = DATA[["a", "b"]], DATA.y
    matrix = dg.Dist(cdist(X, X, "cityblock"))
    models = [dg.DBLM("manhattan"), dg.DBLM("manhattan", method="bic"), dg.DBPLS("manhattan")]
    found = [term_tests(model.fit(X, y)).p_value["axes"] for model in models]
    for model in (dg.DBLM("precomputed"), dg.DBPLS("precomputed")):
        dg.save(model.fit(matrix, y), tmp_path / "model")
        found.append(term_tests(dg.load(tmp_path / "model")).p_value["axes"])
    found.append(anova(fit("y ~ 1"), models[0]).p_value)
    assert_allclose(found, found[0], rtol=1e-5)
    one = term_tests(dg.DBLM().fit(X[["a"]], y)).p_value["axes"]
    assert_allclose(one, stats.pearsonr(X.a, y).pvalue, rtol=1e-6)


def test_rough_axes_of_a_large_matrix_give_nearly_the_same_test():
    rng = np.random.default_rng(0)
    X, weights = rng.random((250, 3)), rng.uniform(0.5, 2, 250)
    y, squared = 0.6 * X[:, 0] + rng.normal(size=250), cdist(X, X, "cityblock")
    models = (kind("precomputed_squared").fit(squared, y, weights) for kind in (dg.DBLM, dg.DBPLS))
    assert_allclose(*(term_tests(model).p_value for model in models), rtol=0.25)


def test_among_zeros_anova_does_not_take_the_dispersion_from_the_deviance():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=1500), "y": rng.gamma(rng.poisson(0.1, 1500))})
    for family in (dg.families.Tweedie(1.5), "tw"):
        small, large = (fit(formula, data, family=family) for formula in ("y ~ 1", "y ~ x"))
        assert_allclose(anova(small, large).statistic, term_tests(large).statistic, rtol=0.2)


def test_a_column_in_small_units_is_not_overlooked():
    X = DATA[["a", "x"]] * [1e7, 1]
    assert term_tests(dg.DBLM().fit(X, DATA.y)).p_value["axes"] < 1e-4


def test_no_p_value_is_given_where_it_would_be_wrong(tmp_path):
    X = DATA[["x", "a", "b"]]
    chosen, fixed = (dg.DBLM("gower", eff_rank=k).fit(X, DATA.y) for k in (None, 3))
    assert chosen.coef_table().p_value.isna().all()
    assert fixed.coef_table().p_value.notna().all()
    assert dg.inference.contrast(chosen, "axis 1").p_value.isna().all()
    with pytest.warns(dg.exceptions.DistGLMWarning, match="reject too often"):
        assert np.isnan(dg.inference.wald_test(chosen, "axis 1").p_value)
    with pytest.warns(dg.exceptions.DistGLMWarning, match="no valid test"):
        assert np.isnan(anova(chosen, dg.DBPLS("gower").fit(X, DATA.y)).p_value)
    with pytest.warns(dg.exceptions.ApproximationWarning, match="Using the bounds"):
        assert dg.inference.durbin_watson(dg.DBPLS().fit(X, DATA.y), method="exact").p_bounds
    model = fit("y ~ x + dist(a, b)")
    assert list(model.coef_table().p_value.isna()) == [False, False, True, True]
    dg.save(model, tmp_path / "model", training_rows=False)
    bare = dg.load(tmp_path / "model")
    with pytest.warns(dg.exceptions.DistGLMWarning, match="without the training rows"):
        assert list(term_tests(bare).p_value.isna()) == [False, True]
    assert "needs the training rows" in str(bare.summary())


@pytest.mark.parametrize(
    ("trial", "law"),
    [
        (levels.distance, "binomial"),
        (levels.distance_term, "gaussian"),
        (levels.random_effect, "poisson"),
    ],
)
@pytest.mark.slow
def test_p_values_under_the_null_are_uniform(trial, law):
    for name, found in levels.p_values(trial, law, 15).items():
        assert stats.kstest(found, "uniform").pvalue > 0.005, name


def test_real_effects_are_found():
    assert max(levels.term_power(np.random.default_rng(0), "gaussian", 600).values()) < 1e-3
