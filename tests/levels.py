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


def distance_term(rng, law, n=120):
    """A Gower `Distance` term whose columns are confounded with the covariate."""
    family, draw = LAWS[law]
    data = _table(rng, n)
    y, formula = draw(rng, 0.5 * data.x), "~ x + dist(a, b, c, metric='gower')"
    small, large = (dg.GAM(f, family=family).fit(data, y) for f in ("~ x", formula))
    moved = dg.GAM(formula, family=family).fit(data, draw(rng, 0.5 * (data.x + np.tanh(data.b))))
    return {
        "term_tests": inference.term_tests(large).p_value.iloc[1],
        "anova": inference.anova(small, large).p_value,
        "power: term_tests": inference.term_tests(moved).p_value.iloc[1],
    }


def random_effect(rng, law, n=160, size=8):
    """An idle random intercept; and idle covariates beside a real one."""
    family, draw = LAWS[law]
    groups = rng.integers(0, n // size, n)
    data = _table(rng, n).assign(g=pd.Categorical(groups), w=rng.normal(size=n)[groups])
    y, terms = draw(rng, 0.5 * data.x), [dg.terms.Random("g")]
    small, large = (dg.GAM("~ x", terms=t, family=family).fit(data, y) for t in (None, terms))
    y = draw(rng, 0.7 * rng.normal(size=n)[groups])
    real = dg.GAM("~ x + w", terms=terms, family=family).fit(data, y)
    tests = inference.term_tests(real).p_value
    return {
        "term_tests": inference.term_tests(large).p_value["s(g)"],
        "anova": inference.anova(small, large).p_value,
        "covariate within groups": tests["x"],
        "covariate between groups": tests["w"],
        "power: term_tests": tests["s(g)"],
    }


def few_levels(rng, law):
    """The same with 8 levels of 15 rows."""
    return random_effect(rng, law, 120, 15)


def random_curves(rng, law, n=150):
    """Idle random curves and slopes of ten groups."""
    family, draw = LAWS[law]
    data = _table(rng, n).assign(g=pd.Categorical(rng.integers(0, 10, n)))
    y, found = draw(rng, 0.5 * data.x), {}
    for name, term in {"curves": "s(x, g, bs='fs', k=4)", "slopes": "(0 + x | g)"}.items():
        model = dg.GAM(f"~ x + {term}", family=family).fit(data, y)
        found[name] = inference.term_tests(model).p_value.iloc[1]
    return found


def many_levels(rng, law):
    """The same with 700 levels of three rows."""
    return random_effect(rng, law, 2100, 3)


def smooths(rng, law, n=200):
    """Idle smooths and coefficients, and `anova` of a line against a curve."""
    family, draw = LAWS[law]
    data = _table(rng, n).assign(f=rng.choice(list("pq"), n))
    y = draw(rng, 0.5 * data.x)

    def fit(formula, y=y, **options):
        return dg.GAM(formula, family=family, **options).fit(data, y)

    line, curve, both = fit("~ x"), fit("~ s(x)"), fit("~ s(x) + s(a) + b")
    tests = inference.term_tests(both).p_value
    wavy = draw(rng, 0.5 * np.sin(3 * data.x))
    return {
        "smooth": tests["s(a)"],
        "coefficient beside smooths": tests["b"],
        "smooth under select": inference.term_tests(fit("~ s(x) + s(a)", select=True)).p_value[
            "s(a)"
        ],
        "curve of a by factor": inference.term_tests(fit("~ x + f + s(z, by=f)")).p_value.iloc[-1],
        "ridged category": inference.term_tests(fit("~ x + C(g, penalty=Ridge(5))")).p_value.iloc[
            1
        ],
        "anova: line, curve": inference.anova(line, curve).p_value,
        "anova: added terms": inference.anova(curve, both).p_value,
        "power: line, curve": inference.anova(fit("~ x", wavy), fit("~ s(x)", wavy)).p_value,
    }


def chosen_rank(rng, law, n=100):
    """Gower models of a response that is noise."""
    family, draw = LAWS[law]
    X, y = _table(rng, n)[list("xab")], draw(rng, np.zeros(n))
    chosen = (
        dg.DBLM("gower")
        if law == "gaussian"
        else dg.DBGLM(family, metric="gower", range_eff_rank=(1, 6))
    )
    fixed = dg.DBGLM(family, metric="gower", eff_rank=4).fit(X, y)
    found = {
        "rank chosen": inference.term_tests(chosen.fit(X, y)).p_value["axes"],
        "rank fixed": inference.term_tests(fixed).p_value["axes"],
        "intercept, rank chosen": chosen.coef_table().p_value["Intercept"]
        if law in ("gaussian", "binomial", "poisson", "gamma")
        else np.nan,
        "outlier_test, rank chosen": inference.outlier_test(chosen, [3, 8]).p_value,
        "durbin_watson, rank chosen": inference.durbin_watson(chosen).p_value,
    }
    if law == "gaussian":
        pls = dg.DBPLS("gower").fit(X, y)
        found["DBPLS"] = inference.term_tests(pls).p_value["axes"]
        found["outlier_test, DBPLS"] = inference.outlier_test(pls, [3, 8]).p_value
        found["durbin_watson, DBPLS"] = inference.durbin_watson(pls).p_value
    y = draw(rng, 0.5 * np.tanh(2 * X.b))
    return found | {"power: rank chosen": inference.term_tests(chosen.fit(X, y)).p_value["axes"]}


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


def p_values(trial, law, repeats):
    """A row for each seed."""
    with warnings.catch_warnings(action="ignore"):
        return pd.DataFrame(trial(np.random.default_rng([2, j]), law) for j in range(repeats))
