"""Random additive models, each written twice: for distglm, and from the definitions for cvxpy."""

import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.special import xlogy

import distglm as dg

T, P = dg.terms, dg.penalties
FAMILIES = [
    "gaussian",
    "poisson",
    "binomial",
    "gamma",
    "quantile",
    "huber",
    "tweedie",
    "negative_binomial",
]


def cubic_basis(x, k, cyclic=False):
    """Cardinal splines on the quantile knots, and a root of the matrix of ``∫ f''²``."""
    knots = np.quantile(np.unique(x), np.linspace(0, 1, k))
    values = np.eye(k - cyclic)[np.arange(k) % (k - cyclic)]
    spline = CubicSpline(knots, values, bc_type="periodic" if cyclic else "natural")
    nodes, weights = np.polynomial.legendre.leggauss(3)
    half = np.diff(knots)[:, None] / 2
    root = spline((knots[:-1, None] + half * (1 + nodes)).ravel(), 2)
    return spline, root * np.sqrt(half * weights).reshape(-1, 1)


def half_deviance(name, y, eta, w):
    """A distglm family and link, and half the deviance of ``eta``."""
    r = y - eta
    if name == "gaussian":
        return {}, w @ cp.square(r) / 2
    if name == "quantile":
        return {"family": dg.families.Quantile(0.3)}, w @ cp.maximum(0.3 * r, -0.7 * r)
    if name == "huber":
        return {"family": dg.families.Huber(0.6)}, w @ cp.huber(r, 0.6) / 2
    if name == "poisson":
        return {"family": name}, w @ (cp.exp(eta) - cp.multiply(y, eta) + xlogy(y, y) - y)
    if name == "binomial":
        return {"family": name}, w @ (cp.logistic(eta) - cp.multiply(y, eta))
    if name == "gamma":
        return {"family": name, "link": "log"}, w @ (
            cp.multiply(y, cp.exp(-eta)) + eta - np.log(y) - 1
        )
    if name == "tweedie":
        return {"family": name}, w @ (
            2 * cp.multiply(y, cp.exp(-eta / 2)) + 2 * cp.exp(eta / 2) - 4 * y**0.5
        )
    level = xlogy(y, y) - (y + 3) * np.log(y + 3) + (y + 3) * np.log(3)
    loss = cp.multiply(y + 3, cp.logistic(eta - np.log(3))) - cp.multiply(y, eta) + level
    return {"family": dg.families.NegativeBinomial(3)}, w @ loss


def _penalty(rng, coef, strength, edges=None):
    kinds = ["none", "ridge", "lasso", "group", "max", "huber", "net"]
    kind = rng.choice(kinds + (["fused", "network", "smooth"] * 2 if edges is not None else []))
    ridge, lasso = cp.sum_squares(coef) / 2, cp.norm1(coef)
    if kind in ("network", "smooth"):
        gaps = coef[edges.source.to_numpy()] - coef[edges.target.to_numpy()]
        if kind == "network":
            return P.NetworkLasso(strength, edges), strength * edges.weight.to_numpy() @ cp.abs(
                gaps
            )
        return P.NetworkRidge(strength, edges), strength / 2 * edges.weight.to_numpy() @ cp.square(
            gaps
        )
    if kind == "fused":
        return P.FusedLasso(strength), strength * cp.norm1(cp.diff(coef))
    return {
        "none": (None, 0),
        "ridge": (P.Ridge(strength), strength * ridge),
        "lasso": (P.Lasso(strength), strength * lasso),
        "group": (P.GroupLasso(strength), strength * cp.norm2(coef)),
        "max": (P.GroupLasso(strength, np.inf), strength * cp.norm_inf(coef)),
        "huber": (P.Huber(strength, 0.2), strength * cp.sum(cp.huber(coef, 0.2)) / 2),
        "net": ([P.Ridge(strength), P.Lasso(strength)], strength * (ridge + lasso)),
    }[kind]


def random_model(seed, n=120, n_levels=7):
    """Returns the estimator's arguments, its fit's arguments, and cvxpy's optimum."""
    rng = np.random.default_rng(seed)
    scales = 10.0 ** rng.uniform(-3, 3, 3)
    plain = rng.normal(size=(n, 3)) + rng.normal(size=(n, 1)) + [0, 30, 0]
    levels = rng.permutation(np.arange(n) % n_levels)
    data = pd.DataFrame(plain * scales, columns=list("abc")).assign(
        g=levels, x=rng.uniform(0, 5, n)
    )
    truth = (
        0.3 * (plain[:, 0] - plain[:, 2])
        + 0.5 * np.sin(5 * levels / n_levels)
        + 0.4 * np.sin(data.x.to_numpy())
    )
    name = FAMILIES[seed % len(FAMILIES)]
    y = {
        "binomial": rng.random(n) < 1 / (1 + np.exp(-truth)),
        "gamma": rng.gamma(3, np.exp(truth) / 3),
        **dict.fromkeys(
            ["poisson", "tweedie", "negative_binomial"], rng.poisson(np.exp(1 + truth))
        ),
    }.get(name, truth + rng.standard_t(4, n)).astype(float)
    w, offset = rng.integers(1, 4, n).astype(float), rng.normal(0, 0.1, n)

    # cvxpy gets the well-scaled columns, with the scales moved into the penalties.
    eta, cost, limits, terms = cp.Variable() + offset, 0, [], []
    for columns in ([0], [1, 2]):
        slopes = cp.Variable(len(columns))
        coef = cp.multiply(slopes, 1 / scales[columns])
        penalty, value = _penalty(rng, coef, 10 ** rng.uniform(-1, 1.3) * scales[columns].min())
        top = 0.2 / scales[columns].max()
        constraint, held = [
            (None, []),
            ("nonnegative", [slopes >= 0]),
            (
                (top / 4, top),
                [slopes >= top / 4 * scales[columns], slopes <= top * scales[columns]],
            ),
            (None, []),
        ][rng.integers(4)]
        terms.append(T.Linear(list(data.columns[columns]), penalty=penalty, constraint=constraint))
        eta, cost, limits = (
            eta + (plain - plain.mean(axis=0))[:, columns] @ slopes,
            cost + value,
            limits + held,
        )

    effects = cp.Variable(n_levels)
    ends = rng.integers(0, n_levels, (2 * n_levels, 2))
    edges = pd.DataFrame(ends, columns=["source", "target"]).assign(
        weight=rng.uniform(0.5, 2, len(ends))
    )
    penalty, value = _penalty(rng, effects, 10 ** rng.uniform(-1, 1), edges)
    shapes = {
        "increasing": [cp.diff(effects) >= 0],
        "concave": [cp.diff(effects, 2) <= 0],
        (-0.1, 0.2): [effects >= -0.1, effects <= 0.2],
        None: [],
    }
    constraint = [*shapes, None][rng.integers(5)]
    terms.append(T.Categorical("g", penalty=penalty, constraint=constraint))
    eta, cost, limits = eta + effects[levels], cost + value, limits + shapes[constraint]

    (spline, root), heights, lam = cubic_basis(data.x, 6), cp.Variable(6), 10 ** rng.uniform(-2, 1)
    penalty, constraint = [
        (None, None),
        (None, "convex"),
        (P.GroupLasso(rng.uniform(1, 20)), None),
    ][rng.integers(3)]
    terms.append(T.Spline("x", 6, lam=lam, penalty=penalty, constraint=constraint))
    eta, cost = eta + spline(data.x) @ heights, cost + lam / 2 * cp.sum_squares(root @ heights)
    cost += penalty.strength * cp.norm2(heights) if penalty else 0
    limits += [cp.sum(heights) == 0] + (
        [spline(spline.x[1:-1], 2) @ heights >= 0] if constraint else []
    )

    family, loss = half_deviance(name, y, eta, w)
    problem = cp.Problem(cp.Minimize(loss + cost), limits)
    with warnings.catch_warnings(action="ignore"):
        for tolerance in (1e-10, 1e-9, 1e-8):
            try:
                problem.solve(
                    cp.CLARABEL,
                    tol_gap_abs=tolerance,
                    tol_gap_rel=tolerance,
                    tol_feas=tolerance,
                    max_step_fraction=0.9,
                )
            except cp.SolverError:
                continue
            if problem.status == cp.OPTIMAL:
                break
    return {"terms": terms, **family}, (data, y, w, offset), problem.value
