"""Cross-validation of a Classifier."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import confusion_matrix, log_loss
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.multiclass import OneVsRestClassifier

import distglm as dg
from distglm.exceptions import DataWarning
from distglm.inference import compare, cross_validate
from tests.classes import SHAPES, TABLE, X, fitted

FOLDS = StratifiedKFold(3, shuffle=True, random_state=0)
# So weak a penalty is none, in a spelling that every version of scikit-learn takes.
LOGISTIC = LogisticRegression(C=1e12, solver="newton-cg", tol=1e-10)


def theirs(model, y, cv=FOLDS, **params):
    return cross_val_predict(model, X, y, cv=cv, method="predict_proba", params=params)


@pytest.mark.parametrize("shape", SHAPES)
def test_folds_agree_with_scikit_learns_logistic_regression(shape):
    y, found = TABLE[SHAPES[shape][1]], cross_validate(fitted(shape), 3)
    expected = theirs(OneVsRestClassifier(LOGISTIC) if shape == "rest" else LOGISTIC, y)
    assert_allclose(found.probabilities, expected, atol=1e-5)
    assert_allclose(found, 2 * log_loss(y, expected), rtol=1e-5)
    assert_allclose(found.null_deviance, 2 * log_loss(y, theirs(DummyClassifier(), y)))
    predicted = np.unique(y)[expected.argmax(axis=1)]
    assert found.accuracy == pytest.approx(np.mean(predicted == y))
    assert (found.confusion == confusion_matrix(y, predicted)).all(axis=None)
    assert list(found.predictions.observed) == list(y)
    by_fold = (y == predicted).groupby(found.predictions.fold).mean()
    assert_allclose(found.folds.accuracy, by_fold)


def test_weights_count_in_the_fits_and_in_the_scores():
    found = cross_validate(fitted("joint", sample_weight=TABLE.w), 3)
    expected = theirs(LOGISTIC, TABLE.kind, sample_weight=TABLE.w)
    assert_allclose(found, 2 * log_loss(TABLE.kind, expected, sample_weight=TABLE.w), rtol=1e-5)


def test_two_classes_keep_their_offset_as_a_plain_model_does():
    splits = list(FOLDS.split(X, TABLE.is_oak))
    plain = dg.DBGLM("binomial", eff_rank=2).fit(X, TABLE.is_oak, offset=TABLE.w / 2)
    a, b = cross_validate(fitted("two", offset=TABLE.w / 2), splits), cross_validate(plain, splits)
    assert_allclose([a, a.null_deviance], [b, b.null_deviance])


def test_a_matrix_gives_what_its_table_does():
    D = cdist(X, X)
    model = dg.Classifier(dg.DBGLM("binomial", metric="precomputed", eff_rank=2)).fit(D, TABLE.kind)
    assert_allclose(cross_validate(model, 2, X=D), cross_validate(fitted("rest"), 2), rtol=1e-6)
    with pytest.raises(ValueError, match="Pass the training matrix"):
        cross_validate(model, 2)


@pytest.mark.parametrize("shape", ["rest", "joint"])
def test_a_class_that_a_fit_lacks_gets_probability_zero(shape):
    train = np.flatnonzero((TABLE.kind != "elm") & (TABLE.index < 60))
    test = np.setdiff1d(TABLE.index, train)
    with pytest.warns(DataWarning, match="holds out every row of 'elm'"):
        found = cross_validate(fitted(shape), [(train, test)])
    expected = LOGISTIC.fit(X.iloc[train], TABLE.kind[train]).predict_proba(X.iloc[test])
    assert_allclose(found.probabilities, np.insert(expected, 1, 0.0, axis=1), atol=1e-5)
    assert found == np.inf
    assert 0 < found.accuracy < 1
    with pytest.raises(ValueError, match="fewer than two classes"):
        cross_validate(fitted(shape), [(np.flatnonzero(TABLE.kind == "oak"), test)])


def test_compare_puts_classifiers_on_the_same_folds():
    models = {shape: fitted(shape) for shape in ("rest", "joint")}
    table = compare(models, cv=2)
    alone = cross_validate(models["joint"], 2)
    assert list(table.loc["joint", ["cv", "cv_accuracy"]]) == [alone, alone.accuracy]
    assert_allclose(table.accuracy, [model.score(X, TABLE.kind) for model in models.values()])
    assert list(pd.isna(table.aic)) == [True, False]
    with pytest.raises(ValueError, match="same rows, classes and weights"):
        compare(models["joint"], fitted("two"))
    with pytest.raises(ValueError, match="only with other Classifiers"):
        compare(models["rest"], models["rest"].estimators_[0])


def test_models_with_only_an_intercept_are_their_own_null_model():
    of_labels = dg.Classifier(dg.GAM("kind ~ 1", family="multinomial")).fit(TABLE[["kind"]])
    for model in (of_labels, dg.GAM("x ~ 1").fit(TABLE)):
        found = cross_validate(model, 2)
        assert_allclose(found, found.null_deviance)
