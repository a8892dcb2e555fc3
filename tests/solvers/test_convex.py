"""The additive solvers against cvxpy, and against one another."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.isotonic import IsotonicRegression
from sklearn.linear_model import Lasso, QuantileRegressor

import distglm as dg
from tests import samples
from tests.checks import close, slow
from tests.convex import P, T, random_model

TABLE = samples.mixed_table(300, numeric=3, levels=(6,))
Y = samples.response(TABLE, "gaussian")


@pytest.mark.parametrize("seed", [*range(16), 101, *slow([*range(16, 32), 103, 104, 106])])
def test_random_models_reach_cvxpys_optimum(seed):
    options, data, optimum = random_model(seed, *((1000, 230) if seed > 100 else ()))
    for solver in ("auto", "admm"):
        model = dg.GAM(**options, solver=solver).fit(*data)
        assert model.objective_ == pytest.approx(optimum, rel=1e-6)
        close(model.predict(data[0], data[3]), model.fitted_values_, 1e-10)


@pytest.mark.parametrize(
    ("family", "link"),
    [
        *(("gaussian", None), ("poisson", None), ("poisson", "sqrt"), ("poisson", "identity")),
        *(("binomial", "probit"), ("binomial", "cloglog"), ("gamma", None), ("gamma", "log")),
        ("inverse_gaussian", None),
    ],
)
def test_admm_and_newton_agree(family, link):
    data = TABLE.assign(y=samples.response(TABLE, family))
    formula = "y ~ s(x0, k=6) + x1 + C(g0, penalty=Ridge(3))"
    newton, admm = (
        dg.GAM(formula, family=family, link=link, solver=s).fit(data) for s in ("newton", "admm")
    )
    close(admm.fitted_values_, newton.fitted_values_, 1e-5)
    # The iteration itself gets there; the polish only adds digits.
    last = admm.history_[admm.history_.stage == "admm"].iloc[-1]
    assert max(last.primal_residual, last.dual_residual) < 1e-6
    assert last.objective == pytest.approx(newton.objective_, rel=1e-7)


def test_what_a_solver_cannot_do_is_refused():
    data = TABLE.assign(y=samples.response(TABLE, "binomial"))
    with pytest.raises(ValueError, match="not convex under the cauchit link"):
        dg.GAM("y ~ x0", family="binomial", link="cauchit", solver="admm").fit(data)
    expected = sm.GLM(
        data.y, sm.add_constant(data.x0), sm.families.Binomial(sm.families.links.Cauchy())
    )
    close(
        dg.GAM("y ~ x0", family="binomial", link="cauchit").fit(data).deviance_,
        expected.fit().deviance,
    )
    with pytest.raises(ValueError, match="Newton's method needs"):
        dg.GAM("y ~ linear(x0, penalty=Lasso(1))", solver="newton").fit(data)


@pytest.mark.parametrize("solver", ["auto", "admm"])
@pytest.mark.parametrize("shape", [(100, 20), (40, 120)])
def test_lasso_zeros_are_exact_and_count_the_freedom(solver, shape):
    rng = np.random.default_rng(0)
    X = rng.normal(size=shape)
    y = X[:, :4].sum(axis=1) + rng.normal(size=len(X))
    model = dg.GAM(terms=[T.Linear(range(shape[1]), penalty=P.Lasso(12))], solver=solver).fit(X, y)
    expected = Lasso(12 / len(X), tol=1e-14, max_iter=10**5).fit(X, y)
    close(np.r_[model.intercept_, model.coef_], np.r_[expected.intercept_, expected.coef_])
    assert list(model.coef_ == 0) == list(expected.coef_ == 0)
    assert model.edf_ == pytest.approx(1 + np.count_nonzero(expected.coef_), abs=1e-4)


@pytest.mark.parametrize("size", [40, 400])
def test_ties_are_exact_and_count_the_freedom(size):
    x = np.arange(size)
    y = np.sin(3 * x / size) + np.random.default_rng(0).normal(0, 0.3, size)
    rising = dg.GAM(terms=[T.Categorical(0, constraint="increasing")]).fit(x[:, None], y)
    expected = IsotonicRegression().fit_transform(x, y)
    close(rising.fitted_values_, expected)
    assert len(set(rising.coef_)) == len(set(expected))
    fused = dg.GAM(terms=[T.Categorical(0, penalty=P.FusedLasso(1.0))]).fit(x[:, None], y)
    gaps = np.abs(np.diff(fused.coef_))
    assert gaps[gaps > 0].min() > 1e-6
    for model in (rising, fused):
        assert model.edf_ == pytest.approx(len(set(model.coef_)), abs=1e-3)


@pytest.mark.parametrize("size", [30, 260])
@pytest.mark.parametrize("kind", ["group", "network"])
def test_the_freedom_is_the_divergence_of_the_fit(kind, size):
    rng = np.random.default_rng(0)
    data, y = (
        pd.DataFrame({"g": np.arange(size), "x": rng.normal(size=size)}),
        rng.normal(size=size),
    )
    ring = [(j, (j + 1) % size) for j in range(size)]
    model = dg.GAM(
        terms=[
            T.Categorical(
                "g", penalty=P.GroupLasso(3) if kind == "group" else P.NetworkRidge(2, ring)
            ),
            T.Linear("x"),
        ]
    )
    base = model.fit(data, y).fitted_values_
    leverage, edf = model.leverage_, model.edf_
    for row in (0, 7):
        moved = model.fit(data, y + 1e-4 * (np.arange(size) == row)).fitted_values_
        close(leverage[row], (moved - base)[row] / 1e-4, 1e-3)
    close(edf, leverage.sum(), 1e-6)


@pytest.mark.parametrize("tau", [0.05, 0.5, 0.8])
def test_quantile_regression(tau):
    X = TABLE[["x0", "x1", "x2"]] * [1e-3, 1, 1e4]
    model = dg.GAM(terms=[T.Linear(list(X))], family=dg.families.Quantile(tau)).fit(X, Y)
    close(model.fitted_values_, QuantileRegressor(quantile=tau, alpha=0).fit(X, Y).predict(X), 1e-6)


def test_nodes_without_rows_get_values():
    path = pd.DataFrame({"source": list("abcx"), "target": list("bcdy")})
    data = pd.DataFrame({"node": list("aadd"), "y": [0.0, 0.0, 3.0, 3.0]})
    model = dg.GAM(terms=[T.Categorical("node", penalty=P.NetworkRidge(1e-6, path))]).fit(
        data, data.y
    )
    close(model.predict(pd.DataFrame({"node": list("abcd")})), [0, 1, 2, 3], 1e-5)
    assert np.isfinite(model.predict(pd.DataFrame({"node": ["x"]}))).all()


@pytest.mark.parametrize("strength", [1e9, 1e30])
@pytest.mark.parametrize("penalty", [P.Ridge, P.Lasso, P.GroupLasso, P.Huber, P.FusedLasso])
def test_a_huge_penalty_acts(penalty, strength):
    terms = [T.Categorical("g0", penalty=penalty(strength)), T.Spline("x1", lam=strength)]
    if penalty is not P.FusedLasso:
        terms.append(T.Linear("x0", penalty=penalty(strength)))
    if penalty in (P.Ridge, P.GroupLasso):
        terms += [
            T.Spline("x2", penalty=penalty(strength)),
            T.Distance("x0", penalty=penalty(strength)),
        ]
    model = dg.GAM(terms=terms).fit(TABLE, Y)
    close(model.fitted_values_, np.polyval(np.polyfit(TABLE.x1, Y, 1), TABLE.x1), 1e-6)
    assert model.edf_ == pytest.approx(2, abs=1e-3)


def test_a_huge_network_penalty_acts_or_is_refused():
    ring = [(f"level{j}", f"level{(j + 1) % 6}") for j in range(6)]
    for penalty in (P.NetworkLasso(1e30, ring), P.NetworkRidge(1e10, ring)):
        close(
            dg.GAM(terms=[T.Categorical("g0", penalty=penalty)]).fit(TABLE, Y).fitted_values_,
            np.full(300, Y.mean()),
        )
    with pytest.raises(ValueError, match="too strong"):
        dg.GAM(terms=[T.Categorical("g0", penalty=P.NetworkRidge(1e30, ring))]).fit(TABLE, Y)


@pytest.mark.parametrize("criterion", ["cv", "bic"])
def test_the_penalty_path(criterion):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 12))
    y = X[:, :3] @ [2, -1, 1] + rng.normal(size=150)
    terms = [T.Linear(range(12), penalty=P.Lasso(2))]
    model = dg.GAM(terms=terms, penalty_scale=criterion).fit(X, y)
    table = model.selection_
    assert model.penalty_scale_ == table[criterion].idxmin()
    assert table.edf.iloc[0] == pytest.approx(1, abs=1e-4)
    assert table.edf.iloc[1] > 1.5
    close(model.coef_, Lasso(2 * model.penalty_scale_ / 150, tol=1e-12).fit(X, y).coef_)
    assert model.coef_[:3].all()
    assert not model.coef_[3:].all()
    if criterion == "cv":
        folds, errors = np.random.default_rng(0).permutation(150) % 5, np.empty(150)
        for fold in range(5):
            fit = Lasso(2 * table.index[9] / 150, tol=1e-12).fit(X[folds != fold], y[folds != fold])
            errors[folds == fold] = (y - fit.predict(X))[folds == fold]
        close(table.cv.iloc[9], np.mean(errors**2), 1e-6)
