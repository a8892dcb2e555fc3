"""The additive model of several classes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special
from sklearn.linear_model import LogisticRegression

import distglm as dg
from distglm.exceptions import SeparationWarning
from tests.checks import close


def sample(n=500):
    rng = np.random.default_rng(1)
    x, z = rng.random((2, n))
    g = rng.integers(0, 3, n)
    curves = 1.5 * np.sin(6 * x) + 0.4 * (g == 1), 2 * z - 1 + x**2, np.cos(5 * z) - 0.5
    y = (np.column_stack([0 * x, *curves]) + rng.gumbel(size=(n, 4))).argmax(axis=1)
    return pd.DataFrame({"x": x, "z": z, "g": np.array(list("abc"))[g], "y": y})


DATA = sample()


def fit(formula, data=DATA, weights=None, **options):
    model = dg.GAM(formula, family="multinomial", **options)
    return dg.Classifier(model).fit(data, sample_weight=weights)


def test_linear_terms_are_statsmodels_and_weights_repeat_rows():
    weights = np.arange(len(DATA)) % 3
    repeated = DATA.loc[DATA.index.repeat(weights)]
    expected = sm.MNLogit(repeated.y, sm.add_constant(repeated[["x", "z"]])).fit(disp=False)
    classifier = fit("y ~ x + z", weights=weights)
    (joint,) = classifier.estimators_
    close(classifier.predict_proba(repeated), expected.predict())
    close(np.column_stack([joint.intercept_, joint.coef_]), expected.params.T)
    close(joint.coef_table()["std_error"], expected.bse.T.to_numpy().ravel(), 1e-6)
    close([joint.aic_, joint.deviance_], [expected.aic, -2 * expected.llf])
    close(joint.null_deviance_, -2 * expected.llnull)

    row = np.array([1.0, DATA.x[0], DATA.z[0]])

    def chances(coef):
        return special.softmax(np.r_[0, coef.reshape(3, 3) @ row])

    coef = expected.params.T.to_numpy().ravel()
    slopes = np.array([chances(coef + h) - chances(coef - h) for h in 1e-6 * np.eye(9)]) / 2e-6
    errors = np.sqrt(np.diagonal(slopes.T @ expected.cov_params().to_numpy() @ slopes))
    close(joint.predict_interval(DATA[:1]).xs("std_error", axis=1, level=1).iloc[0], errors, 1e-6)


def test_smoothing_is_mgcvs(tmp_path):
    """The values are those of mgcv 1.8-41's ``multinom``."""
    classifier = fit("y ~ s(x) + s(z) + g")
    (joint,) = classifier.estimators_
    close(joint.term_edf_[:2].to_numpy(), [[5.205, 1, 1.488], [1, 1, 2.829]], 1e-3)
    close(classifier.predict_proba(DATA)[0], [0.2063764, 0.4488448, 0.2345374, 0.1102415], 1e-4)
    assert "3 against 0" in joint.summary().as_text()

    scores = classifier.decision_function(DATA)
    close(joint.log_odds(2).predict_link(DATA), scores[:, 2])
    close(joint.predict_terms(DATA)[2].sum(axis=1) + joint.intercept_[1], scores[:, 2])

    dg.save(classifier, tmp_path / "model")
    (loaded,) = dg.load(tmp_path / "model").estimators_
    close(loaded.predict_interval(DATA[:5]), joint.predict_interval(DATA[:5]), 1e-12)


def test_ridge_is_scikit_learns():
    expected = LogisticRegression(C=1 / 3, tol=1e-10).fit(DATA[["x", "z"]], DATA.y)
    found = fit("y ~ linear(x, z, penalty=Ridge(3))").predict_proba(DATA)
    close(found, expected.predict_proba(DATA[["x", "z"]]), 1e-6)


def test_lasso_does_not_depend_on_the_first_class():
    formula = "y ~ linear(x, z, penalty=Lasso(6))"
    forward, backward = fit(formula), fit(formula, DATA.assign(y=-DATA.y))
    close(backward.predict_proba(DATA)[:, ::-1], forward.predict_proba(DATA), 1e-6)
    assert 3.5 < forward.estimators_[0].edf_ < 8.5


def test_a_large_category_is_fitted_with_the_rest():
    data = DATA.assign(y=DATA.y % 3, h=(np.arange(len(DATA)) % 210).astype(str))
    columns = pd.get_dummies(data.h).to_numpy(dtype=float)
    expected = LogisticRegression(C=1 / 2, tol=1e-10, max_iter=1000).fit(columns, data.y)
    found = fit("y ~ C(h, penalty=Ridge(2))", data).predict_proba(data)
    close(found, expected.predict_proba(columns), 1e-5)


def test_a_class_that_a_level_lacks_is_separation():
    with pytest.warns(SeparationWarning):
        fit("y ~ g", DATA[(DATA.g != "b") | (DATA.y != 3)])


def test_what_has_no_meaning_is_refused():
    with pytest.raises(ValueError, match="offset would be added"):
        fit("y ~ x + offset(z)")
    with pytest.raises(ValueError, match="class 2 has no row"):
        fit("y ~ x", weights=DATA.y != 2)
    with pytest.raises(ValueError, match="ADMM does not"):
        fit("y ~ x", solver="admm")
    with pytest.raises(ValueError, match="through a Classifier"):
        dg.GAM("y ~ x", family="multinomial").fit(DATA)
    with pytest.raises(ValueError, match="Distance term"):
        dg.Classifier(dg.DBGLM("multinomial")).fit(DATA[["x"]], DATA.y)
    with pytest.raises(ValueError, match="are against 0"):
        fit("y ~ x").estimators_[0].log_odds(0)
