"""PLS-DA: its components against scikit-learn's, and its probabilities against the truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from scipy.spatial.distance import cdist
from sklearn.cross_decomposition import PLSRegression
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold

import distglm as dg
from distglm.io._report._accuracy import _left_out
from distglm.io._report._subject import Subject
from distglm.solvers._calibration import class_scores
from tests.spectra import literal_vip, same_up_to_signs, spectra

X, Y = spectra(45)
NEW = spectra(8, seed=1)[0]
GRADE = pd.Series(
    np.array(["a", "b", "c"])[Y.div(Y.std()).sub(Y.mean() / Y.std()).values.argmax(1)]
)
FOLDS = list(StratifiedKFold(3).split(X, GRADE))


def pls_da(**options):
    return dg.Classifier(dg.DBPLS(**options))


def peer(size):
    return PLSRegression(size, scale=False, tol=1e-26, max_iter=5000)


def clouds(centres, n, width, seed):
    """Normal classes of equal size, and their true probabilities."""
    centres = np.pad(np.array(centres, dtype=float), [(0, 0), (0, width - len(centres[0]))])
    codes = np.arange(n) % len(centres)
    points = centres[codes] + np.random.default_rng(seed).normal(size=(n, width))
    return points, codes, special.softmax(-cdist(points, centres, "sqeuclidean") / 2, axis=1)


def test_the_components_are_pls2_of_the_indicators():
    classifier = pls_da(n_components=4, method="ncomp", cv=FOLDS).fit(X, GRADE)
    model, expected = classifier.estimators_[0], peer(4).fit(X, pd.get_dummies(GRADE, dtype=float))
    same_up_to_signs(model.transform(NEW), expected.transform(NEW))
    same_up_to_signs(model.loadings_, expected.x_loadings_)
    np.testing.assert_allclose(model.vip_, literal_vip(expected), rtol=1e-8)
    by_hand = special.softmax(model.intercept_ + NEW @ model.coefficients_, axis=1)
    np.testing.assert_allclose(by_hand, classifier.predict_proba(NEW), atol=1e-10)


def test_with_the_textbook_slopes_the_calibration_is_discriminant_analysis():
    indicators = pd.get_dummies(GRADE, dtype=float).to_numpy()
    priors, pls = indicators.mean(axis=0), peer(4).fit(X, indicators)
    scores = pls.x_scores_ / pls.x_scores_.std(axis=0)
    slopes = scores.T @ indicators / 45
    theta = class_scores(priors, slopes)
    squares = ((slopes @ theta) ** 2).sum(axis=0)
    found = slopes @ (theta / (1 - squares)) @ theta.T
    expected = LinearDiscriminantAnalysis(solver="lsqr").fit(scores, GRADE).coef_.T
    np.testing.assert_allclose(np.diff(found), np.diff(expected), atol=1e-9)


def test_two_classes_are_a_logistic_regression_on_held_out_predictions():
    is_a = (GRADE == "a").to_numpy(dtype=float)
    held_out = np.empty(45)
    for train, test in FOLDS:
        fit = peer(3).fit(X.iloc[train], is_a[train])
        held_out[test] = fit.predict(X.iloc[test]) - is_a[train].mean()

    def objective(point):
        eta = point[0] + point[1] * held_out
        return (np.logaddexp(0, eta) - is_a * eta).sum() + np.log1p(point[1] * is_a.var())

    a, b = optimize.minimize(objective, [0, 4], method="Nelder-Mead", tol=1e-10).x
    expected = special.expit(a + b * (peer(3).fit(X, is_a).predict(NEW) - is_a.mean()))
    model = pls_da(n_components=3, method="ncomp", cv=FOLDS).fit(X, GRADE == "a")
    np.testing.assert_allclose(model.predict_proba(NEW)[:, 1], expected, atol=1e-6)
    explained = 1 - log_loss(is_a, special.expit(a + b * held_out)) / log_loss(
        is_a, np.full(45, is_a.mean())
    )
    assert f"{100 * explained:.1f} % of the deviance" in str(model.summary())
    assert _left_out(Subject.of(model, None))[0].explained == pytest.approx(explained)


def test_noise_that_is_fitted_exactly_gets_no_confidence():
    (points, codes, _), (new, new_codes, _) = (clouds([[0]] * 3, n, 100, n) for n in (45, 900))
    model = pls_da(n_components=6, method="ncomp", cv=5).fit(points, codes)
    assert model.estimators_[0].explained_response_.sum() > 0.95
    assert log_loss(new_codes, model.predict_proba(new)) < np.log(3) + 0.2


def test_a_class_between_two_others_is_not_masked():
    (points, codes, _), (new, new_codes, truth) = (
        clouds([[-3], [0], [3]], n, 4, n) for n in (150, 1500)
    )
    model = pls_da(cv=5).fit(points, codes)
    assert (model.predict(new)[new_codes == 1] == 1).mean() > 0.75
    assert log_loss(new_codes, model.predict_proba(new)) < log_loss(new_codes, truth) + 0.04


def test_classes_that_never_meet_leave_a_doubt_that_shrinks_with_the_rows():
    doubts = []
    for n in (20, 200):
        points, codes, _ = clouds([[0], [30]], n, 3, n)
        model = pls_da(n_components=1, method="ncomp", cv=5).fit(points, codes)
        assert model.estimators_[0].converged_
        doubts.append(model.predict_proba(points).min(axis=1).mean())
    assert 0.1 > doubts[0] > 5 * doubts[1] > 1e-4


def test_the_weights_unit_and_a_matrix_change_nothing():
    weights = np.tile([1.0, 0.0, 2.5], 15)
    model = pls_da(cv=FOLDS).fit(X, GRADE, weights)
    other = pls_da(metric="precomputed", cv=FOLDS).fit(cdist(X, X), GRADE, 100 * weights)
    np.testing.assert_allclose(other.predict_proba(cdist(NEW, X)), model.predict_proba(NEW), 1e-4)


@pytest.mark.parametrize("labels", [GRADE, GRADE == "a"], ids=["three", "two"])
def test_cross_validation_refits_the_classifier(labels):
    model = pls_da(n_components=3, method="ncomp", cv=3).fit(X, labels)
    losses = []
    for train, test in FOLDS:
        fold = pls_da(n_components=3, method="ncomp", cv=3).fit(X.iloc[train], labels[train])
        losses.append(2 * log_loss(labels[test], fold.predict_proba(X.iloc[test])))
    assert dg.inference.cross_validate(model, FOLDS) == pytest.approx(np.mean(losses))
    with pytest.raises(ValueError, match="Classifier"):
        dg.inference.cross_validate(model.estimators_[0])
    with pytest.raises(ValueError, match="PLS-DA has no intervals"):
        model.predict_interval(NEW)


def test_what_leaves_a_class_no_probability_is_refused():
    with pytest.raises(ValueError, match="'b' has no row of positive weight"):
        pls_da().fit(X, GRADE, 1.0 * (GRADE != "b"))
    test = np.flatnonzero(GRADE != "c")[:10]
    with pytest.raises(ValueError, match="'c' is never held out"):
        pls_da(cv=[(np.setdiff1d(np.arange(45), test), test)]).fit(X, GRADE)
    with pytest.raises(ValueError, match="no offset"):
        pls_da().fit(X, GRADE, offset=np.ones(45))
