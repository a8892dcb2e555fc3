"""Seeded trials of the tests of distances, random effects, smooths and chosen ranks.

Each gives p-values by name. The null hypothesis is true unless the name starts with "power".
"""

import warnings

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial.distance import pdist, squareform

import distglm as dg

inference = dg.inference
F = dg.families


def _tweedie(rng, mean):
    """Power 1.5 and dispersion 4: about 60 % zeros at a mean of one."""
    return rng.gamma(rng.poisson(np.sqrt(mean) / 2), 2 * np.sqrt(mean))


#: The family that is fitted, and a draw of responses for a linear predictor near zero.
LAWS = {
    "gaussian": ("gaussian", lambda rng, eta: eta + rng.normal(size=len(eta))),
    "binomial": ("binomial", lambda rng, eta: 1.0 * (rng.random(len(eta)) < special.expit(eta))),
    "poisson": ("poisson", lambda rng, eta: rng.poisson(np.exp(eta))),
    "gamma": (F.Gamma("log"), lambda rng, eta: rng.gamma(2, np.exp(eta) / 2)),
    "nb": ("nb", lambda rng, eta: rng.poisson(rng.gamma(2, np.exp(eta + 1) / 2))),
    "tweedie": (F.Tweedie(1.5), lambda rng, eta: _tweedie(rng, np.exp(eta))),
    "tw": ("tw", lambda rng, eta: _tweedie(rng, np.exp(eta))),
    "beta": ("betar", lambda rng, eta: rng.beta(*(8 * special.expit([eta, -eta])))),
    "rare": ("binomial", lambda rng, eta: 1.0 * (rng.random(len(eta)) < special.expit(eta - 2))),
    "overdispersed": ("poisson", lambda rng, eta: 3 * rng.poisson(np.exp(eta) / 3)),
    "median": ("quantile", lambda rng, eta: eta + rng.standard_t(3, len(eta))),
    "huber": ("huber", lambda rng, eta: eta + rng.standard_t(3, len(eta))),
}


def community(rng, n, species=40):
    """Counts along two gradients, and the stronger gradient."""
    gradients = rng.normal(size=(n, 2))
    logs = gradients @ (rng.normal(size=(2, species)) * [[0.8], [0.4]]) + rng.normal(size=species)
    return rng.poisson(3 * np.exp(logs + 0.6 * rng.normal(size=(n, species)))), gradients[:, 0]


def _bray_curtis(counts):
    return squareform(pdist(counts / counts.sum(axis=1, keepdims=True), "braycurtis"))


def permuted(rng, y, x, apart, draws=499):
    """Freedman and Lane's permutation test of ``rᵀ G r / rᵀ r``, by plain linear algebra."""
    basis = np.linalg.qr(np.column_stack([np.ones(len(y)), x]))[0]
    away = np.eye(len(y)) - basis @ basis.T
    gram, residuals = -0.5 * away @ apart**2 @ away, away @ y
    rows = np.vstack([residuals, rng.permuted(np.tile(residuals, (draws, 1)), axis=1)]) @ away
    ratios = (rows @ gram * rows).sum(axis=1) / (rows**2).sum(axis=1)
    return np.mean(ratios >= ratios[0])


def distance(rng, law, n=70):
    """`distance_test` with Bray-Curtis, after a covariate that follows the main gradient."""
    family, draw = LAWS[law]
    counts, gradient = community(rng, n)
    x = 0.7 * gradient + 0.7 * rng.normal(size=n)
    null = dg.GAM("~ x", family=family).fit({"x": x}, draw(rng, 0.5 * x))
    shares = counts / counts.sum(axis=1, keepdims=True)
    others = pdist(np.sqrt(shares)), pdist(counts > 0, "jaccard")
    several = [dg.Dist(each) for each in (_bray_curtis(counts), *others)]
    found = inference.distance_test(null, several)
    return {"distance_test": found.parts[0].p_value, "of three distances": found.p_value}


def distance_nulls(rng, law, n=70):
    """The same under weights and an offset, and after a smooth or a random effect."""
    family, draw = LAWS[law]
    counts, gradient = community(rng, n)
    data = pd.DataFrame({"x": 0.7 * gradient + 0.7 * rng.normal(size=n)})
    data["g"] = pd.qcut(data.x, 10, labels=list("abcdefghij"))
    weights, offset = rng.integers(1, 6, n), 0.4 * rng.normal(size=n)
    means = [
        draw(rng, np.full(w, eta)).mean()
        for w, eta in zip(weights, 0.5 * data.x + offset, strict=True)
    ]
    effects = 0.7 * rng.normal(size=10)[data.g.cat.codes]
    nulls = {
        "weights and offset": dg.GAM("~ x", family=family).fit(data, means, weights, offset),
        "after a smooth": dg.GAM("~ s(x)", family=family).fit(data, draw(rng, np.sin(2 * data.x))),
        "after a random effect": dg.GAM(terms=[dg.terms.Random("g")], family=family).fit(
            data, draw(rng, effects)
        ),
    }
    apart = dg.Dist(_bray_curtis(counts))
    return {name: inference.distance_test(null, apart).p_value for name, null in nulls.items()}


def distance_power(rng, law, n=70):
    """An effect along the main gradient, found by `distance_test` and by permutation."""
    family, draw = LAWS[law]
    counts, gradient = community(rng, n)
    x, apart = 0.7 * gradient + 0.7 * rng.normal(size=n), _bray_curtis(counts)
    y = draw(rng, 0.5 * x + (0.9 if law == "binomial" else 0.45) * gradient)
    null = dg.GAM("~ x", family=family).fit({"x": x}, y)
    return {
        "power: distance_test": inference.distance_test(null, dg.Dist(apart)).p_value,
        "power: permutation": permuted(rng, y, x, apart),
    }


def _table(rng, n):
    data = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("xzabc"))
    data["a"] = 0.7 * (data.a + data.x)
    return data.assign(g=pd.Categorical(rng.integers(0, n // 8, n)))


def _fitter(rng, law, data, eta):
    """Draws a response, and gives a function that fits a formula to it."""
    family, draw = LAWS[law]
    y = draw(rng, np.asarray(eta))
    return lambda formula, **options: dg.GAM(formula, family=family, **options).fit(data, y)


def _last(model):
    return inference.term_tests(model).p_value.iloc[-1]


_DISTANCE = "~ x + dist(a, b, c, metric='gower')"


def distance_term(rng, law, n=100):
    """A Gower `Distance` term whose columns are confounded with the covariate."""
    data = _table(rng, n)
    fit = _fitter(rng, law, data, 0.5 * data.x)
    large = fit(_DISTANCE)
    return {"term_tests": _last(large), "anova": inference.anova(fit("~ x"), large).p_value}


def random_effect(rng, law, n=160, size=8):
    """An idle random intercept of 20 levels."""
    data = _table(rng, n).assign(g=rng.integers(0, n // size, n))
    return {"term_tests": _last(_fitter(rng, law, data, 0.5 * data.x)("~ x + (1 | g)"))}


def many_levels(rng, law):
    """The same with 700 levels of three rows."""
    return random_effect(rng, law, 2100, 3)


def few_groups(rng, law, n=120):
    """Idle covariates beside a real random intercept of 8 levels."""
    groups = rng.integers(0, 8, n)
    data = _table(rng, n).assign(g=groups, w=rng.normal(size=8)[groups])
    fit = _fitter(rng, law, data, 0.7 * rng.normal(size=8)[groups])
    model = fit("~ x + w + (1 | g)")
    tests = model.coef_table().p_value
    return {
        "within groups": tests["x"],
        "between groups": tests["w"],
        "between groups, anova": inference.anova(fit("~ x + (1 | g)"), model).p_value,
    }


def random_curves(rng, law, n=150):
    """Idle random curves of ten groups."""
    data = _table(rng, n).assign(g=rng.integers(0, 10, n))
    fit = _fitter(rng, law, data, 0.5 * data.x)
    return {"term_tests": _last(fit("~ x + s(x, g, bs='fs', k=4)"))}


def smooths(rng, law, n=200):
    """`anova` of a line, a curve, and a curve with an idle smooth and column; and their tests."""
    data = _table(rng, n)
    line, curve, both = map(
        _fitter(rng, law, data, 0.5 * data.x), ["~ x", "~ s(x)", "~ s(x) + s(a) + b"]
    )
    tests = inference.term_tests(both).p_value
    return {
        "smooth": tests["s(a)"],
        "coefficient": tests["b"],
        "anova: line, curve": inference.anova(line, curve).p_value,
        "anova: added terms": inference.anova(curve, both).p_value,
    }


def other_penalties(rng, law, n=200):
    """Idle curves of a ``by`` factor under ``select=True``, and an idle ridged category."""
    data = _table(rng, n).assign(f=rng.choice(list("pq"), n))
    fit = _fitter(rng, law, data, 0.5 * data.x)
    curves = inference.term_tests(fit("~ x + f + s(a, by=f)", select=True)).p_value
    return {
        "first curve": curves["s(a):fp"],
        "second curve": curves["s(a):fq"],
        "ridged category": _last(fit("~ x + C(g, penalty=Ridge(5))")),
    }


def chosen_rank(rng, law, n=100):
    """Gower models of a response that is noise."""
    family, draw = LAWS[law]
    X, y = _table(rng, n)[list("xab")], draw(rng, np.zeros(n))
    models = {"DBLM": dg.DBLM("gower"), "DBPLS": dg.DBPLS("gower")}
    if law != "gaussian":
        models = {"DBGLM": dg.DBGLM(family, metric="gower", range_eff_rank=(1, 6))}
    found = {}
    for name, model in models.items():
        found[f"{name}, axes"] = _last(model.fit(X, y))
        found[f"{name}, outlier_test"] = inference.outlier_test(model, [3, 8]).p_value
        found[f"{name}, durbin_watson"] = inference.durbin_watson(model).p_value
    return found


def term_power(rng, law, n=100):
    """Real effects: a bent column under a distance, and wiggles about a line."""
    data = _table(rng, n)
    bent = _fitter(rng, law, data, 0.5 * (data.x + np.tanh(data.b)))
    wavy = _fitter(rng, law, data, 0.5 * np.sin(3 * data.x))
    return {
        "power: Distance term": _last(bent(_DISTANCE)),
        "power: anova of a line and a curve": inference.anova(wavy("~ x"), wavy("~ s(x)")).p_value,
    }


def classical(rng, law, n=150):
    """The other tests, of a GLM."""
    family, draw = LAWS[law]
    data = _table(rng, n)
    y = draw(rng, 0.5 * data.x)
    small, large = (dg.GAM(f, family=family).fit(data, y) for f in ("~ x", "~ x + a + b"))
    return {
        "coef_table": large.coef_table().p_value["a"],
        "coef_table, HC3": large.coef_table(cov="HC3").p_value["a"],
        "contrast": inference.contrast(large, {"a": 1, "b": -1}).p_value.iloc[0],
        "wald_test": inference.wald_test(large, ["a", "b"]).p_value,
        "anova": inference.anova(small, large).p_value,
        "outlier_test": inference.outlier_test(large, [3, 8]).p_value,
        "durbin_watson": inference.durbin_watson(large).p_value,
    }


TRIALS = {
    trial.__name__: trial
    for trial in (
        *(distance, distance_nulls, distance_power, distance_term, term_power, chosen_rank),
        *(random_effect, many_levels, few_groups, random_curves),
        *(smooths, other_penalties, classical),
    )
}


def p_values(trial, law, repeats):
    """A row for each seed."""
    with warnings.catch_warnings(action="ignore"):
        return pd.DataFrame(trial(np.random.default_rng([2, j]), law) for j in range(repeats))
