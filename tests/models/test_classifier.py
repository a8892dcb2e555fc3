"""What a Classifier says of itself."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.metrics import confusion_matrix, log_loss

import distglm as dg
from distglm.inference._classes import class_of, classes_of, records_of
from tests.classes import SHAPES, TABLE, X, fitted


def reloaded(model, folder, **options):
    dg.save(model, folder / "model", **options)
    return dg.load(folder / "model")


@pytest.mark.parametrize("shape", SHAPES)
def test_the_summary_agrees_with_scikit_learns_scores(shape, tmp_path):
    weights = TABLE.w * (TABLE.index > 4)
    model, y = fitted(shape, sample_weight=weights), TABLE[SHAPES[shape][1]]
    shares = weights.groupby(y).sum() / weights.sum()
    losses = (
        log_loss(y, p, sample_weight=weights) for p in (model.predict_proba(X), [shares] * len(y))
    )
    assert_allclose(model.deviance_explained_, 1 - next(losses) / next(losses))
    text = " ".join(model.summary().as_text().split())
    table = confusion_matrix(y, model.predict(X), sample_weight=weights).astype(int)
    for label, line in zip(model.classes_, table, strict=True):
        assert f"{label} {' '.join(map(str, line))} {line.sum()} " in text
    assert f"Response: {y.name} " in text
    assert "Weight of the training rows" in text
    assert "Rows: 70 (and 5 of weight zero)" in text
    assert reloaded(model, tmp_path).summary().as_html() == model.summary().as_html()


def test_a_joint_adaptive_model_keeps_its_rows_in_their_order():
    weights = np.arange(45) % 5 > 0
    model = dg.Classifier(dg.AdaptiveDBGLM("multinomial", interactions=False))
    model.fit(X[:45], TABLE.kind[:45], weights)
    assert_allclose(classes_of(model).rows.probabilities, model.predict_proba(X[:45]), atol=1e-6)


@pytest.mark.parametrize("shape", ["rest", "joint"])
def test_a_file_without_rows_has_a_summary_without_them(shape, tmp_path):
    model = reloaded(fitted(shape), tmp_path, training_rows=False)
    assert classes_of(model).rows is None
    assert "'ash', 'elm', 'oak'" in str(model.summary())
    assert "raining rows" not in str(model.summary())


def test_each_class_model_knows_its_class_and_response(tmp_path):
    model = reloaded(fitted("rest"), tmp_path)
    names = [f"'{label}' against the rest" for label in model.classes_]
    assert list(map(class_of, records_of(model))) == names
    elm = model.estimators_[1]
    assert f"kind: {names[1]}" in str(elm.summary())
    assert elm.score(X, TABLE.kind) == elm.score(X, TABLE.kind == "elm")
    assert class_of(records_of(fitted("two"))[0]) == "'yes' against 'no'"
    assert class_of(records_of(fitted("joint"))[0]) is None


def test_a_warning_names_its_class_and_one_about_the_rows_is_given_once():
    table = TABLE.assign(x=TABLE.x + 20 * (TABLE.kind == "elm"), z=TABLE.z.mask(TABLE.index == 0))
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        model = dg.Classifier(dg.GAM("kind ~ x + z", family="binomial")).fit(table)
    dropped, separated = model.warnings_
    assert [str(each.message) for each in given] == [dropped, separated]
    assert dropped == "Dropped 1 of 75 rows for missing values in 'z'."
    assert separated.endswith("(In the model of 'elm' against the rest.)")
    kept = [[dropped], [dropped, separated], [dropped]]
    assert [each.warnings_ for each in model.estimators_] == kept


def test_intervals_of_two_classes_are_those_of_statsmodels():
    design = sm.add_constant(X)
    found = fitted("two").predict_interval(X, 0.9)
    for label in ("no", "yes"):
        logit = sm.GLM((TABLE.is_oak == label) * 1, design, sm.families.Binomial()).fit(tol=1e-12)
        expected = logit.get_prediction(design).summary_frame(alpha=0.1)
        assert_allclose(found[label], expected, rtol=1e-4)


def test_one_record_serves_inference_and_several_say_what_to_call():
    two, rest = fitted("two"), fitted("rest")
    tests = map(dg.inference.term_tests, (two, two.estimators_[0]))
    pd.testing.assert_frame_equal(*tests)
    tests = dg.inference.term_tests(rest).loc["elm"], dg.inference.term_tests(rest.estimators_[1])
    assert_allclose(*tests)
    assert list(dg.inference.term_tests(fitted("joint")).index.unique("class")) == ["elm", "oak"]
    with pytest.raises(TypeError, match=r"For 'ash', pass classifier.estimators_\[0\]"):
        dg.inference.bootstrap(rest)
    with pytest.raises(ValueError, match="family='multinomial'"):
        rest.predict_interval(X)
