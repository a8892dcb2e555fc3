"""Seeded trials, each saying which intervals covered and which tests rejected a true null."""

import warnings

import numpy as np
import pandas as pd

import distglm as dg
from tests import literal, samples

inference = dg.inference
_LINEAR = pd.DataFrame(np.random.default_rng(0).normal(size=(26, 3)), columns=list("abc"))
_C = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 1, -1]])
_MIXED = samples.mixed_table(121, numeric=2, levels=(3,))


def covers(table, truth):
    return bool(((table.lower <= truth) & (truth <= table.upper)).all())


def linear(rng):
    """Exact theory: a Gaussian linear model on 25 rows."""
    mean = 1 + 2 * _LINEAR.a.to_numpy()
    y, train, new = mean + 1.5 * rng.normal(size=26), _LINEAR[:25], _LINEAR[25:]
    model, small = (dg.GAM(formula).fit(train, y[:25]) for formula in ("~ a + b + c", "~ a"))
    lower, upper = inference.dispersion_interval(model)
    return {
        "covers: coefficient": covers(model.coef_table().loc[["a"]], 2),
        "covers: mean": covers(model.predict_interval(new), mean[25]),
        "covers: new response": covers(model.predict_interval(new, "prediction"), y[25]),
        "covers: dispersion": lower <= 2.25 <= upper,
        "rejects: F test": inference.anova(small, model).p_value < 0.05,
        "rejects: outlier test": inference.outlier_test(model, [3, 8]).p_value < 0.05,
        "rejects: Durbin-Watson": inference.durbin_watson(model).p_value < 0.05,
        "at least covers: Bonferroni": covers(
            inference.contrast(model, _C, adjust="bonferroni"), 0
        ),
        "at least covers: Scheffé": covers(inference.contrast(model, _C, adjust="scheffe"), 0),
    }


def powered(rng):
    """The rate of rejection, beside the power that was computed for it."""
    y = (_LINEAR @ [2, 0.6, -0.4]).to_numpy() + 1.5 * rng.normal(size=26)
    model = dg.GAM("~ a + b + c").fit(_LINEAR, y)
    return {
        "power: simulated": inference.wald_test(model, _C[:2]).p_value < 0.05,
        "power: computed": inference.power(model, _C[:2], [0.6, -0.4], dispersion=2.25),
    }


def poisson(rng):
    """Large-sample theory on 120 counts."""
    X = _MIXED[["x0", "x1"]]
    y = rng.poisson(np.exp(1 + 0.4 * X.x0))
    model, small = (
        dg.GAM(f, family="poisson").fit(X[:120], y[:120]) for f in ("~ x0 + x1", "~ x0")
    )
    return {
        "covers: Wald": covers(model.coef_table().loc[["x0"]], 0.4),
        "covers: HC3": covers(model.coef_table(cov="HC3").loc[["x0"]], 0.4),
        "covers: profile": covers(model.coef_table(method="profile").loc[["x0"]], 0.4),
        "at least covers: new count": covers(model.predict_interval(X[120:], "prediction"), y[120]),
        "rejects: deviance test": inference.anova(small, model).p_value < 0.05,
    }


def smooth(rng):
    """Approximate: REML splines on 200 rows, one of which has no effect."""
    X = pd.DataFrame(rng.uniform(size=(200, 2)), columns=["x", "idle"])
    mean = np.sin(6 * X.x.to_numpy())
    model = dg.GAM("~ s(x) + s(idle)").fit(X, mean + 0.5 * rng.normal(size=200))
    band = model.predict_interval(X)
    return {
        "covers: mean, averaged over rows": np.mean((band.lower <= mean) & (mean <= band.upper)),
        "rejects: smooth term": inference.term_tests(model).p_value["s(idle)"] < 0.05,
    }


def chosen_rank(rng):
    """Approximate: a Gower DB-LM on 120 rows, whose rank OCV chose."""
    mean = samples.signal(_MIXED)
    y = mean + 0.7 * rng.normal(size=121)
    model, idle = (dg.DBLM("gower").fit(_MIXED[:120], v[:120]) for v in (y, y - mean))
    fixed = dg.DBLM("gower", eff_rank=8).fit(_MIXED[:120], (y - mean)[:120])
    band = model.predict_interval(_MIXED)
    return {
        "covers: mean, averaged over rows": np.mean((band.lower <= mean) & (mean <= band.upper)),
        "covers: new response": covers(model.predict_interval(_MIXED[120:], "prediction"), y[120]),
        "rejects: no effect, rank chosen": inference.term_tests(idle).p_value["axes"] < 0.05,
        "rejects: no effect, rank fixed": inference.term_tests(fixed).p_value["axes"] < 0.05,
    }


#: Functions of five uniform columns and a category, each with a spread near one.
TRUTHS = {
    "linear": lambda x, g: 2 * x[0] - 1.5 * x[1] + x[2],
    "additive": lambda x, g: np.sin(2 * np.pi * x[0]) + 4 * (x[1] - 0.5) ** 2 + x[2],
    "friedman": lambda x, g: (
        2 * np.sin(np.pi * x[0] * x[1]) + 4 * (x[2] - 0.5) ** 2 + 2 * x[3] + x[4]
    ),
    "mixed": lambda x, g: np.sin(5 * x[0]) * (1 + (g == 0)) / 2 + 2 * abs(x[1] - 0.5) + 0.6 * g,
    "step": lambda x, g: 1.5 * (x[0] > 0.4) + 2 * abs(x[1] - 0.5) + x[2],
}


def _drawn(rng, family, truth, n):
    """A table, its means and a response; and the model to fit."""
    x, g = rng.uniform(size=(5, n)), rng.integers(0, 3, n)
    eta = TRUTHS[truth](x, g)
    eta -= eta.mean()
    if family == "gaussian":
        mean, y = eta, eta + 0.5 * rng.normal(size=n)
    elif family == "binomial":
        y = rng.random(n) < (mean := 1 / (1 + np.exp(-1.5 * eta)))
    else:
        mean = np.exp(0.5 + 0.7 * eta)
        y = rng.poisson(mean) if family == "poisson" else rng.gamma(5, mean / 5)
    table = pd.DataFrame(x.T).add_prefix("x").assign(g=pd.Categorical(g))
    return table, mean, 1.0 * y, dg.AdaptiveDBGLM(family, link="log" if family == "gamma" else None)


def adaptive(rng, family, truth, n):
    """The shares of 500 new rows that an adaptive model's intervals cover."""
    X, mean, y, model = _drawn(rng, family, truth, n + 500)
    model.fit(X[:n], y[:n])
    found = {}
    for label, kind, target in (("mean", "confidence", mean), ("new response", "prediction", y)):
        band = model.predict_interval(X[n:], kind)
        found[f"covers: {label}"] = np.mean((band.lower <= target[n:]) & (target[n:] <= band.upper))
    return found


def adaptive_noise(rng, family, truth, n=400):
    """What twenty idle columns do to an adaptive model."""
    X, _, y, model = _drawn(rng, family, truth, n + 2000)
    noise = pd.DataFrame(rng.normal(size=(len(X), 20))).add_prefix("noise")
    plain, padded = (
        literal.statsmodels_family(family).deviance(
            y[n:], model.fit(table[:n], y[:n]).predict(table[n:])
        )
        for table in (X, X.join(noise))
    )
    share = model.importances_[noise.columns].sum()
    return {"importance of the noise": share, "added deviance": padded / plain - 1}


def rates(trial, repeats):
    with warnings.catch_warnings(action="ignore"):
        return pd.DataFrame(trial(np.random.default_rng([1, j])) for j in range(repeats)).mean()
