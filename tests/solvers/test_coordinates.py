"""Coordinate descent against cvxpy, scikit-learn and the general solvers."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Lasso

import distglm as dg
from tests.checks import close
from tests.convex import FAMILIES, P, T, cubic_basis, half_deviance

NAME = "coordinate descent"


def wide(n=40, p=60, family="gaussian", correlation=0.6):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    for j in range(1, p):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    data = pd.DataFrame(X).add_prefix("x")
    data = data.assign(u=rng.normal(size=n), t=rng.random(n), g=np.arange(n) % 4)
    eta = 0.6 * X[:, 0] - 0.5 * X[:, 20] + 0.3 * data.u.to_numpy() + np.sin(5 * data.t.to_numpy())
    y = {
        "binomial": rng.random(n) < 1 / (1 + np.exp(-eta)),
        "gamma": rng.gamma(4, np.exp(eta) / 4),
        **dict.fromkeys(["poisson", "tweedie", "negative_binomial"], rng.poisson(np.exp(1 + eta))),
    }.get(family, eta + rng.normal(0, 0.5, n))
    return data, y.astype(float), list(data.columns[:p])


def by_newton(monkeypatch, model, *data):
    """The same fit by the route that narrow problems take."""
    monkeypatch.setattr("distglm.models.additive._method.coordinate_columns", lambda *_: 0)
    other = dg.GAM(**model.get_params(deep=False)).fit(*data)
    assert other.solver_ == "newton with admm"
    return other


@pytest.mark.parametrize("name", [name for name in FAMILIES if name != "quantile"])
def test_every_kind_of_term_together_reaches_cvxpys_optimum(name):
    data, y, names = wide(family=name)
    rng = np.random.default_rng(1)
    w, offset = rng.integers(1, 4, len(y)).astype(float), rng.normal(0, 0.2, len(y))
    terms = [
        T.Linear(names[:30], penalty=P.Lasso(2)),
        T.Linear(names[30:40], penalty=[P.Lasso(1), P.Ridge(3)]),
        *(T.Linear(names[j : j + 5], penalty=P.GroupLasso(4)) for j in range(40, 60, 5)),
        T.Linear("u"),
        T.Categorical("g", penalty=P.GroupLasso(1)),
        T.Spline("t", 5, lam=0.01),
    ]
    coef, levels, heights = cp.Variable(61), cp.Variable(4), cp.Variable(5)
    spline, root = cubic_basis(data.t, 5)
    eta = data[[*names, "u"]].to_numpy() @ coef + levels[data.g.to_numpy()] + offset
    family, loss = half_deviance(name, y, eta + spline(data.t) @ heights, w)
    cost = 2 * cp.norm1(coef[:30]) + cp.norm1(coef[30:40]) + 1.5 * cp.sum_squares(coef[30:40])
    cost += sum(4 * cp.norm2(coef[j : j + 5]) for j in range(40, 60, 5)) + cp.norm2(levels)
    optimum = cp.Problem(cp.Minimize(loss + cost + 0.005 * cp.sum_squares(root @ heights)))
    optimum.solve(cp.CLARABEL)
    model = dg.GAM(terms=terms, **family).fit(data, y, w, offset)
    assert model.solver_ == NAME
    assert model.objective_ == pytest.approx(optimum.value, rel=1e-6)
    close(model.coef_[:61], coef.value, 2e-3)


@pytest.mark.parametrize(("correlation", "strength"), [(0.0, 5.0), (0.0, 0.001), (0.9999, 0.01)])
def test_the_conditions_for_a_minimum_hold_in_every_column(correlation, strength):
    data, y, names = wide(30, 200, correlation=correlation)
    X = data[names] * 10 ** np.linspace(-2, 2, 200)
    X = X.assign(x5=X.x190, x6=1.0, x7=0.0)
    model = dg.GAM(terms=[T.Linear(names, penalty=P.Lasso(strength))]).fit(X, y)
    pulls, used = X.to_numpy().T @ (y - model.fitted_values_) / strength, model.coef_ != 0
    assert model.solver_ == NAME
    assert np.abs(pulls[~used]).max() <= 1 + 1e-4
    close(pulls[used], np.sign(model.coef_[used]), 1e-4)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "nb"])
def test_smoothing_and_shape_are_chosen_as_by_the_general_solvers(monkeypatch, family):
    data, y, names = wide(120, family="gaussian" if family == "gaussian" else "poisson")
    y = np.round(y * np.resize([0.3, 1.7], 120)) if family == "nb" else y
    terms = [T.Linear(names, penalty=P.Lasso(15)), T.Spline("t", 6), T.Categorical("g")]
    model = dg.GAM(terms=terms, family=family).fit(data, y)
    expected = by_newton(monkeypatch, model, data, y)
    assert model.solver_ == NAME
    assert 2 < model.term_edf_["s(t)"] < 5
    for name in ("fitted_values_", "term_edf_", "leverage_", "aic_"):
        close(getattr(model, name), getattr(expected, name), 1e-3)


def test_a_fit_on_the_edge_goes_to_the_general_solvers():
    data, y, names = wide(12, 21, family="poisson")
    y[data.x0 < 0] = 0
    terms = [T.Linear(names, penalty=P.Lasso(4))]
    with pytest.warns(dg.exceptions.ConvergenceWarning, match="edge"):
        model = dg.GAM(terms=terms, family="poisson", link="identity").fit(data, y)
    assert model.solver_ == "newton with admm"


@pytest.mark.parametrize(
    "options",
    [
        {"penalty": P.Lasso(5), "constraint": "nonnegative"},
        {"penalty": P.GroupLasso(50, np.inf)},
        {"penalty": [P.Lasso(5), P.GroupLasso(5)]},
    ],
)
def test_other_penalties_go_to_the_general_solvers(options):
    data, y, names = wide()
    assert dg.GAM(terms=[T.Linear(names, **options)]).fit(data, y).solver_ == "newton with admm"


@pytest.mark.parametrize("strength", [2.0, 1e30])
def test_without_an_intercept(strength):
    data, y, names = wide()
    model = dg.GAM("y ~ 0", terms=[T.Linear(names, penalty=P.Lasso(strength))])
    model.fit(data.assign(y=y + 1))
    expected = Lasso(strength / 40, fit_intercept=False, tol=1e-13).fit(data[names], y + 1)
    assert model.solver_ == NAME
    assert model.coef_ == pytest.approx(expected.coef_, abs=1e-7)


def test_what_goes_wrong_is_told():
    data, y, names = wide(family="binomial")
    lasso = T.Linear(names, penalty=P.Lasso(1))
    with pytest.warns(dg.exceptions.ConvergenceWarning, match="did not converge in 1 step"):
        dg.GAM(terms=[lasso], family="binomial", max_iter=1).fit(data, y)
    with pytest.warns(dg.exceptions.SeparationWarning):
        dg.GAM(terms=[lasso, T.Linear("u")], family="binomial").fit(data, data.u > 0)
    terms = [lasso, T.Categorical("g"), T.Categorical("h")]
    with pytest.warns(dg.exceptions.DataWarning, match=r"Aliased.*h\[1\]"):
        dg.GAM(terms=terms).fit(data.assign(h=data.g % 2), y)


def test_no_matrix_of_all_the_columns_is_formed(tmp_path):
    data, y, names = wide(20, 1500, correlation=0.0)
    model = dg.GAM(terms=[T.Linear(names, penalty=P.Lasso(4))]).fit(data, y)
    tracemalloc.start()
    summary, leverage = str(model.fit(data, y).summary()), model.leverage_
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 1500**2 / 3
    assert NAME in summary
    used = np.column_stack([np.ones(20), data[names].to_numpy()[:, model.coef_ != 0]])
    close(leverage, np.diag(used @ np.linalg.pinv(used)), 1e-5)
    dg.save(model, tmp_path / "lasso.distglm")
    close(dg.load(tmp_path / "lasso.distglm").predict(data), model.fitted_values_)


def test_the_bootstrap_agrees_with_the_general_solvers(monkeypatch):
    data, y, names = wide()
    model = dg.GAM(terms=[T.Linear(names, penalty=P.Lasso(2))], penalty_scale=2).fit(data, y)
    both = model, by_newton(monkeypatch, model, data, y)
    ours, expected = (dg.inference.bootstrap(each, 3).coefficients for each in both)
    close(ours.to_numpy(), expected, 1e-5)
