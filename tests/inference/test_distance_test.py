import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist

import distglm as dg
from distglm.inference import _distance_test, distance_test
from distglm.inference._chi_squares import exceeds
from tests import levels

RNG = np.random.default_rng(3)
N = 40
COUNTS, GRADIENT = levels.community(RNG, N, 12)
NAMES = pd.Index([f"s{j}" for j in range(N)])
DATA = pd.DataFrame({"x": GRADIENT + RNG.normal(size=N), "z": RNG.normal(size=N)}, NAMES)
DATA["y"] = DATA.x + 0.3 * GRADIENT + RNG.normal(size=N)
APART = pd.DataFrame(cdist(COUNTS, COUNTS, "braycurtis"), NAMES, NAMES)
NULL = dg.GAM("y ~ x").fit(DATA)
EXPECTED = distance_test(NULL, dg.Dist(APART)).p_value


@pytest.mark.parametrize("df", [0.3, 1, 7, 5000])
@pytest.mark.parametrize("chance", [0.9999, 0.5, 0.05, 1e-9])
def test_the_law_of_a_sum_is_chi_square_and_f_where_those_apply(df, chance):
    threshold = 2 * stats.chi2.isf(chance, df)
    assert_allclose(exceeds(np.array([2.0]), np.array([df]), threshold), chance, rtol=1e-5)
    for other in (1, 30, 1e5):
        # Older SciPy overshoots some far quantiles, to where no tail is left.
        quantile = stats.f.isf(chance, df, other)
        found = exceeds(np.array([1 / df, -quantile / other]), np.array([df, other]))
        assert_allclose(found, chance * (stats.f.sf(quantile, df, other) > 0), rtol=1e-5)


def test_the_law_of_a_sum_on_many_scales_and_at_its_ends():
    rng = np.random.default_rng(0)
    for _ in range(25):
        weights, dfs = rng.normal(size=5) * 10 ** rng.uniform(-5, 0, 5), 10 ** rng.uniform(0, 5, 5)
        weights[0] = -(weights[1:] @ dfs[1:]) / dfs[0] * rng.normal(1, 0.03)
        drawn = rng.chisquare(dfs, (10_000, 5)) @ weights
        assert exceeds(weights, dfs) == pytest.approx(np.mean(drawn > 0), abs=0.02)
    one = np.ones(1)
    assert (exceeds(one, one, 1e-40), exceeds(one, one, 1e9), exceeds(-one, one)) == (1, 0, 0)
    assert exceeds(np.array([1, -1e-17]), np.array([3.0, 1.0])) == 1


def test_a_distance_along_one_column_gives_that_columns_t_test():
    weights, offset = RNG.uniform(0.5, 3, N), RNG.normal(size=N)
    null, full = (dg.GAM(f).fit(DATA, None, weights, offset) for f in ("y ~ x", "y ~ x + z"))
    found = distance_test(null, "euclidean", DATA[["z"]])
    assert_allclose(found.p_value, full.coef_table().p_value["z"], rtol=1e-6)


def test_the_p_value_is_the_share_of_normal_errors_with_a_larger_ratio():
    away = np.eye(N) - (X := np.column_stack([np.ones(N), DATA.x])) @ np.linalg.pinv(X)
    values, vectors = np.linalg.eigh(dg.Dist(APART).to_gram().values)
    assert values.min() < -0.01
    rows = np.vstack([DATA.y, np.random.default_rng(0).normal(size=(100_000, N))]) @ away
    ratios = (rows @ vectors) ** 2 @ np.abs(values) / (rows**2).sum(axis=1)
    assert pytest.approx(np.mean(ratios >= ratios[0]), abs=0.005) == EXPECTED


def test_every_form_of_the_same_distances_agrees():
    order = RNG.permutation(N)
    shuffled, table = APART.iloc[order, order[::-1]], pd.DataFrame(COUNTS, NAMES).iloc[order]
    by_column = dg.GAM("y ~ x").fit(DATA.reset_index())
    found = [
        distance_test(NULL, dg.Dist(shuffled * 1e-8)),
        distance_test(NULL, dg.D2(APART.to_numpy() ** 2)),
        distance_test(NULL, dg.Dist(APART).to_gram()),
        distance_test(NULL, "braycurtis", table),
        distance_test(by_column, dg.Dist(shuffled), DATA.reset_index()["index"]),
        distance_test(NULL, [dg.Dist(APART)]),
        *distance_test(NULL, [dg.Dist(shuffled), "braycurtis"], table).parts.values(),
    ]
    assert_allclose([each.p_value for each in found], EXPECTED, rtol=1e-6)
    rooted = distance_test(NULL, dg.Dist(APART), correction="sqrt").p_value
    assert_allclose(rooted, distance_test(NULL, dg.D2(APART)).p_value, rtol=1e-6)


def test_rows_that_the_null_left_out_are_left_out():
    kept = NAMES.drop(["s3", "s20"])
    expected = distance_test(dg.GAM("y ~ x").fit(DATA.loc[kept]), dg.Dist(APART.loc[kept, kept]))
    gappy = DATA.assign(x=DATA.x.drop(["s3", "s20"]))
    with pytest.warns(dg.exceptions.DataWarning):
        named, numbered = (dg.GAM("y ~ x").fit(d) for d in (gappy, gappy.reset_index(drop=True)))
    found = [
        distance_test(named, dg.Dist(APART)),
        distance_test(numbered, dg.Dist(APART.to_numpy())),
        distance_test(numbered, dg.Dist(APART.loc[kept, kept].to_numpy())),
        distance_test(dg.GAM("y ~ x").fit(DATA, None, NAMES.isin(kept) * 1.0), dg.Dist(APART)),
    ]
    with pytest.warns(dg.exceptions.DataWarning, match="matched by position"):
        found.append(distance_test(numbered, dg.Dist(APART)))
    assert_allclose([each.p_value for each in found], expected.p_value, rtol=1e-6)
    with pytest.raises(ValueError, match="no labels say which"):
        distance_test(named, dg.Dist(APART.to_numpy()))


def test_row_numbers_in_another_order_are_refused():
    null = dg.GAM("y ~ x").fit(DATA.reset_index(drop=True).sort_values("x"))
    with pytest.raises(ValueError, match="in another order"):
        distance_test(null, "braycurtis", pd.DataFrame(COUNTS))


def test_several_distances_pay_for_their_independence_only():
    twice = distance_test(NULL, {"a": dg.Dist(APART), "b": dg.Dist(2 * APART)})
    assert_allclose([twice.p_value, twice.parts["b"].p_value], EXPECTED, rtol=0.01)
    columns = np.linalg.qr(np.column_stack([np.ones(N), DATA.x, RNG.normal(size=(N, 3))]))[0]
    apart = distance_test(NULL, [dg.Dist(abs(c[:, None] - c)) for c in columns.T[2:]])
    least = min(part.p_value for part in apart.parts.values())
    assert apart.p_value == pytest.approx(1 - (1 - least) ** 3, rel=0.08)


def test_many_rows_are_tested_on_the_leading_axes(monkeypatch):
    monkeypatch.setattr(_distance_test, "_ALL_AXES_ROWS", 30)
    monkeypatch.setattr(_distance_test, "_LEADING_AXES", 20)
    found = distance_test(NULL, dg.Dist(APART))
    assert "on 20 axes" in found.method
    assert found.p_value == pytest.approx(EXPECTED, rel=0.2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((APART,), "wrap it in dg.Dist"),
        (([],), "is empty"),
        (("gower",), "needs X"),
        ((dg.Dist(APART.iloc[1:, 1:]),), "lacks the rows 's0'"),
        ((dg.Dist(APART.to_numpy()[1:, 1:]),), "has 39 rows"),
        ((dg.Dist(1 - np.eye(N)),), "nothing to test"),
        ((dg.Dist(np.zeros((N, N))),), "nothing to test"),
        (("euclidean", DATA[["x"]]), "nothing to test"),
        ((dg.Dist(np.triu(APART) + 2 * np.tril(APART)),), "symmetric"),
    ],
)
def test_distances_that_cannot_be_tested(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        distance_test(NULL, *arguments)


@pytest.mark.filterwarnings("ignore::distglm.exceptions.SelectionWarning")
def test_nulls_that_would_bias_the_test():
    for null, message in [
        (dg.GAM("y ~ linear(x, penalty=Lasso(1))").fit(DATA), "lasso-like"),
        (dg.DBLM().fit(DATA[["x", "z"]], DATA.y), "Fix its rank"),
        (dg.GAM("y ~ x", family="huber").fit(DATA, None, RNG.random(N)), "equal weights"),
    ]:
        with pytest.raises(ValueError, match=message):
            distance_test(null, dg.Dist(APART))
    fixed = dg.DBLM(eff_rank=1).fit(DATA[["x"]], DATA.y)
    assert_allclose(distance_test(fixed, dg.Dist(APART)).p_value, EXPECTED, rtol=1e-6)


def test_it_agrees_with_a_permutation_test():
    found = levels.p_values(levels.distance_power, "gaussian", 8).to_numpy()
    assert_allclose(found[:, 0], found[:, 1], atol=0.07)
