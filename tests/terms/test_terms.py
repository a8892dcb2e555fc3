import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.interpolate import CubicSpline

import distglm as dg
from distglm.exceptions import DataWarning
from tests import literal, samples
from tests.checks import close, slow
from tests.convex import P, T, cubic_basis

TABLE = samples.mixed_table(250, numeric=3, levels=(3, 4))
DATA = TABLE.assign(y=samples.response(TABLE, "gaussian"))


def penalised(X, roots, y):
    stacked = np.vstack([X, *roots])
    return X @ np.linalg.lstsq(stacked, np.r_[y, np.zeros(len(stacked) - len(y))])[0]


@pytest.mark.parametrize("cyclic", [False, True])
@pytest.mark.parametrize("rounded", [False, True])
def test_a_spline_is_penalised_least_squares(cyclic, rounded):
    table = samples.mixed_table(40_000 if rounded else 200, numeric=1, levels=())
    x, y = table.x0.round(1 if rounded else 9).to_numpy(), samples.response(table, "gaussian")
    spline, root = cubic_basis(x, 8, cyclic)
    model = dg.GAM(terms=[T.Spline(0, 8, lam=0.7, cyclic=cyclic)]).fit(x[:, None], y)
    close(model.fitted_values_, penalised(spline(x), [0.7**0.5 * root], y))
    assert abs(model.predict_terms(x[:, None]).mean().iloc[0]) < 1e-10
    heights, far = model.predict(spline.x[:, None]), np.array([-9.0, 9.0])
    if cyclic:
        close(model.predict(x[:5, None] + 3 * np.ptp(x)), model.fitted_values_[:5])
    else:
        ends, curve = spline.x[[0, -1]], CubicSpline(spline.x, heights, bc_type="natural")
        close(model.predict(far[:, None]), curve(ends) + curve(ends, 1) * (far - ends))


def test_a_tensor_product_is_penalised_least_squares():
    (first, root1), (second, root2) = cubic_basis(DATA.x0, 5), cubic_basis(DATA.x1, 4)
    X = np.einsum("ij,ik->ijk", first(DATA.x0), second(DATA.x1)).reshape(250, -1)
    roots = [np.kron(root1, np.eye(4)), 0.1 * np.kron(np.eye(5), root2)]
    model = dg.GAM("y ~ te(x0, x1, k=(5, 4), lam=(1, 0.01))").fit(DATA)
    close(model.fitted_values_, penalised(X, roots, DATA.y))


def test_splines_by_a_factor_and_by_a_number():
    spline, root = cubic_basis(DATA.x0, 6)
    X = np.hstack(
        [spline(DATA.x0) * (DATA.g0 == level).to_numpy()[:, None] for level in DATA.g0.unique()]
    )
    model = dg.GAM("y ~ g0 + s(x0, k=6, by=g0, lam=1)").fit(DATA)
    close(model.fitted_values_, penalised(X, [np.kron(np.eye(3), root)], DATA.y))
    assert len(dg.GAM("y ~ g0 + s(x0, by=g0)").fit(DATA).smoothing_parameters_) == 3
    X = np.column_stack([np.ones(250), spline(DATA.x0) * DATA[["x1"]].to_numpy()])
    model = dg.GAM("y ~ s(x0, k=6, by=x1, lam=1)").fit(DATA)
    close(model.fitted_values_, penalised(X, [np.pad(root, ((0, 0), (1, 0)))], DATA.y))
    with pytest.warns(DataWarning, match="Add 'g0' as a term"):
        dg.GAM("y ~ s(x0, by=g0)").fit(DATA)


@pytest.mark.parametrize("seed", [0, *slow([1, 2])])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "quantile"])
@pytest.mark.parametrize(
    "constraint", ["increasing", "decreasing", "convex", ["increasing", "concave"], (-0.2, 0.3)]
)
def test_constraints_hold_on_a_dense_grid(constraint, family, seed):
    table = samples.mixed_table(150, seed, numeric=3, levels=())
    y = samples.response(table, "poisson", seed) + (table.x2 > 1) * 2
    terms = [T.Spline("x2", constraint=constraint), T.Spline("x0", 5)]
    model = dg.GAM(terms=terms, family=family).fit(table, y)
    low, high = (table.x2.min(), table.x2.max()) if isinstance(constraint, tuple) else (-2, 12)
    curve = model.predict_terms(pd.DataFrame({"x2": np.linspace(low, high, 5000), "x0": 0}))[
        "s(x2)"
    ]
    slack = {
        "increasing": np.diff(curve),
        "decreasing": -np.diff(curve),
        "convex": 100 * np.diff(curve, 2),
        "concave": -100 * np.diff(curve, 2),
        (-0.2, 0.3): np.r_[curve + 0.2, 0.3 - curve],
    }
    for each in constraint if isinstance(constraint, list) else [constraint]:
        assert slack[each].min() > -1e-9


def test_a_constraint_that_does_not_bind_changes_nothing():
    data = DATA.assign(y=DATA.y / 10 + np.exp(DATA.x1))
    free = dg.GAM("y ~ s(x1)").fit(data).fitted_values_
    close(dg.GAM("y ~ s(x1, constraint='increasing')").fit(data).fitted_values_, free, 1e-5)


def test_a_distance_term_is_kernel_ridge_regression():
    train, columns = DATA[:90], ["x0", "x2", "g0"]
    term = T.Distance(columns, "gower", rel_gvar=1.0, lam=0.3)
    model = dg.GAM(terms=[term, T.Linear("x1")]).fit(train, train.y)
    kernel, free = (
        -0.5 * literal.gower(train[columns], DATA[columns]),
        np.column_stack([np.ones(250), DATA.x1]),
    )
    system = np.block(
        [[kernel[:90] + 0.3 * np.eye(90), free[:90]], [free[:90].T, np.zeros((2, 2))]]
    )
    close(
        model.predict(DATA),
        np.hstack([kernel, free]) @ np.linalg.solve(system, np.r_[train.y, 0, 0]),
    )
    chosen = dg.GAM("y ~ x1 + dist(x0, x2, g0, metric='gower')").fit(
        samples.with_gaps(DATA, columns=["x0"])
    )
    assert len(chosen.fitted_values_) == 250
    assert 5 < chosen.term_edf_["dist(x0, x2, g0)"] < 50


@pytest.mark.parametrize(
    "terms",
    [
        "x0 * g0",
        "g0 * g1",
        "g0 + g0:x1 + np.log(x2)",
        "x0:x1 + I(x2**2)",
        "g0 + x0 - 1",
        "x0 - 1",
        "x0:g0:g1",
        "1",
    ],
)
def test_linear_terms_are_least_squares(terms):
    model, expected = (
        dg.GAM(f"y ~ {terms}").fit(DATA[:200]),
        smf.ols(f"y ~ {terms}", DATA[:200]).fit(),
    )
    close(model.predict(DATA[200:]), expected.predict(DATA[200:]))
    close(
        np.sort(np.r_[[model.intercept_] * ("- 1" not in terms), model.coef_]),
        np.sort(expected.params),
    )
    close(model.predict_terms(DATA).sum(axis=1) + model.intercept_, model.predict(DATA))


def test_a_large_plain_category():
    data = DATA.loc[np.arange(1000) % 250].assign(id=np.arange(1000) // 4 % 220).reset_index()
    data["twin"] = data.id % 2
    with pytest.warns(DataWarning, match="Aliased.*'twin'"):
        model = dg.GAM("y ~ x0 + C(id) + g0 + twin").fit(data)
    expected = smf.ols("y ~ x0 + C(id) + g0", data).fit()
    close(model.fitted_values_, expected.fittedvalues)
    close(model.leverage_, expected.get_influence().hat_matrix_diag)


def test_collinear_and_constant_columns_are_reported():
    data = DATA.assign(sum=DATA.x0 + 1e6 * DATA.x1, one=3.0, copy=DATA.g0)
    with pytest.warns(DataWarning, match="Aliased"):
        model = dg.GAM("y ~ x0 + x1 + sum + one + g0 + copy + x2 + s(x2, lam=1)").fit(data)
    assert model.aliased_ == ["sum", "one", "copy[level1]", "copy[level2]", "s(x2).1"]
    expected = dg.GAM("y ~ x0 + x1 + g0 + s(x2, lam=1)").fit(data)
    close(model.fitted_values_, expected.fitted_values_)
    close(model.edf_, expected.edf_)


@pytest.mark.parametrize("distinct", [1, 2, 3, 5])
def test_few_distinct_values_give_a_smaller_basis(distinct):
    data = DATA.assign(x=np.arange(250) % distinct)
    with pytest.warns(DataWarning, match=f"{distinct} distinct value"):
        model = dg.GAM("y ~ s(x, lam=0)").fit(data)
    close(model.fitted_values_, data.groupby("x").y.transform("mean"))


@pytest.mark.parametrize("term", ["g0", "s(x0, by=g0) + g0", "C(g0, penalty=Lasso(1))"])
def test_an_unseen_level(term):
    new = DATA[:3].assign(g0=["level1", "novel", "level0"])
    with pytest.raises(ValueError, match="'g0' has the level 'novel'.*row 1.*unseen='neutral'"):
        dg.GAM(f"y ~ {term}").fit(DATA).predict(new)
    model = dg.GAM(f"y ~ {term}", unseen="neutral").fit(DATA)
    close(model.predict(new)[1], DATA.y.mean())
    close(model.predict(new)[0], model.predict(new[:1])[0])


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (T.Spline("x0", penalty=P.Lasso(1)), "use Ridge or GroupLasso"),
        (T.Linear("x0", penalty=P.FusedLasso(1)), "levels of a Categorical"),
        (T.Linear("x0", constraint="convex"), "no curvature"),
        (T.Linear("x0", constraint=[(1, 2), "nonpositive"]), "No value satisfies"),
        (T.Linear("x0", penalty=2.0), "must come from dg.penalties"),
        (T.Linear("g0"), "Use Categorical"),
        (T.Spline("g0"), "needs a column of numbers"),
        (T.Spline("x0", constraint="nonnegative"), "centred"),
        (T.Spline("x0", cyclic=True, constraint="increasing"), "cyclic"),
        (T.Spline("x0", cyclic=(0, 1)), "outside its period"),
        (T.Spline("x0", dof=12), "between 1 and 9"),
        (T.Spline("x0", dof=3, lam=1), "only one"),
        (T.Spline("x0", constraint="rising"), "Unknown constraint"),
        (T.Tensor("x0", "x1", constraint="increasing"), "one-dimensional"),
        (T.Distance("x0", constraint="nonnegative"), "arbitrary"),
        (T.Categorical("g0", penalty=P.NetworkLasso(1, [(1, 2)])), "No level"),
        (T.Spline("x00"), "Did you mean 'x0'"),
    ],
)
def test_what_has_no_meaning_is_refused(term, message):
    with pytest.raises(ValueError, match=message):
        dg.GAM(terms=[term]).fit(DATA, DATA.y)
