"""Formulas in scikit-learn's searches, also where the fits run in other processes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import r2_score
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    cross_val_predict,
    cross_val_score,
    validation_curve,
)
from sklearn.pipeline import make_pipeline

import distglm as dg
from distglm.exceptions import DataWarning
from tests.checks import close

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"a": RNG.uniform(1, 5, 90), "b": RNG.normal(size=90)})
DATA["y"] = DATA.a**3 + DATA.b + RNG.normal(size=90)
DATA["label"] = np.where(DATA.b + RNG.normal(size=90) > 0, "up", "down")


def by_hand(x, y):
    """Each fold's R² of a straight line."""
    lines = [(np.polyfit(x[old], y[old], 1), new) for old, new in KFold(3).split(x)]
    return [r2_score(y[new], np.polyval(line, x[new])) for line, new in lines]


def test_the_response_comes_from_the_formula_or_is_repeated():
    model, expected = dg.GAM("log(y + 9) ~ a"), by_hand(DATA.a, np.log(DATA.y + 9))
    close(cross_val_score(model, DATA, cv=3), expected)
    close(cross_val_score(model, DATA, np.log(DATA.y + 9), cv=3, scoring="r2"), expected)
    assert len(cross_val_predict(model, DATA, cv=3)) == 90
    with pytest.raises(ValueError, match="already names the response, and y differs"):
        model.fit(DATA, DATA.y)


def test_a_score_drops_the_rows_that_a_fit_would():
    gappy = DATA.assign(a=DATA.a.mask(DATA.index == 3), y=DATA.y.mask(DATA.index == 5))
    kept = DATA.drop([3, 5])
    for model in (dg.GAM("y ~ a").fit(DATA), dg.dblm("y ~ a", DATA)):
        with pytest.warns(DataWarning, match="Dropped 2 of 90 rows"):
            found = model.score(gappy, sample_weight="b^2")
        close(found, r2_score(kept.y, model.predict(kept), sample_weight=kept.b**2))


@pytest.mark.xdist_group("processes")
@pytest.mark.slow
def test_the_callers_functions_reach_other_processes():
    def cube(x):
        return x**3

    def root(x):
        return x**0.5

    options = {"cv": 3, "n_jobs": 2, "error_score": "raise"}
    expected = by_hand(DATA.a**3, DATA.y)
    close(cross_val_score(dg.GAM("y ~ cube(a)"), DATA, **options), expected)
    terms = dg.GAM(terms=[dg.terms.Linear("cube(a)")])
    close(cross_val_score(make_pipeline(terms), DATA, DATA.y, **options), expected)
    grid = {"formula": ["y ~ root(a)", "y ~ a", "y ~ cube(a)"]}
    search = GridSearchCV(dg.GAM(), grid, **options).fit(DATA)
    close(search.best_score_, np.mean(expected))
    nested = cross_val_score(GridSearchCV(dg.GAM(), grid, cv=2), DATA, **options)
    close(nested, expected)

    def ones(x):
        return np.ones(len(x))

    weights = {"sample_weight": "ones(a)"}
    close(cross_val_score(dg.GAM("y ~ cube(a)"), DATA, params=weights, **options), expected)
    curve = {"param_name": "formula", "param_range": ["y ~ a", "y ~ cube(a)"]}
    close(validation_curve(dg.GAM(), DATA, None, **curve, **options)[1][1], expected)


def test_a_function_outlives_the_place_where_the_model_was_made():
    def make():
        def cube(x):
            return x**3

        return dg.GAM("y ~ cube(a)")

    model = pickle.loads(pickle.dumps(make()))
    close(model.fit(DATA).coef_, np.polyfit(DATA.a**3, DATA.y, 1)[:1])


def test_a_function_that_is_redefined_before_the_fit():
    def f(x):
        return x

    model = dg.GAM("y ~ f(a)")

    def f(x):  # noqa: F811
        return x**3

    close(model.fit(DATA).coef_, np.polyfit(DATA.a**3, DATA.y, 1)[:1])


def test_a_classifier_takes_its_labels_from_the_formula():
    plain = dg.Classifier(dg.GAM("~ a + b", family="binomial"))
    named = dg.Classifier(dg.GAM("label ~ . - y", family="binomial"))
    expected = cross_val_score(plain, DATA, DATA.label, cv=KFold(3))
    close(cross_val_score(named, DATA, cv=KFold(3)), expected)
    close(cross_val_score(named, DATA, DATA.label, cv=KFold(3), scoring="accuracy"), expected)
    with pytest.warns(DataWarning, match="Dropped 1 of 90"):
        named.fit(DATA.assign(label=DATA.label.mask(DATA.index == 0)))
    close(named.predict_proba(DATA), plain.fit(DATA[1:], DATA.label[1:]).predict_proba(DATA))
