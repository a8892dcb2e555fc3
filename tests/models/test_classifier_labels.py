"""Labels with gaps, or of another kind than the classes."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import distglm as dg
from distglm.exceptions import DataWarning
from tests.classes import TABLE, X, fitted


def test_a_score_leaves_out_rows_without_a_label():
    model, known = fitted("rest"), TABLE.x < 0.3
    right = (model.predict(X) == TABLE.kind)[known]
    with pytest.warns(DataWarning, match=f"Left out {(~known).sum()} rows"):
        score = model.score(X, TABLE.kind.where(known), TABLE.w)
    assert score == pytest.approx(np.average(right, weights=TABLE.w[known]))
    with pytest.raises(ValueError, match="missing in every row"):
        model.score(X, [None] * len(X))


def test_a_score_warns_of_labels_that_are_coded_otherwise():
    with pytest.warns(DataWarning, match="the classes are 'no', 'yes'"):
        assert fitted("two").score(X, (TABLE.is_oak == "yes").astype(int)) == 0


@pytest.mark.parametrize("dtype", ["Int64", "category"])
def test_a_gap_leaves_whole_labels_whole(dtype):
    codes = TABLE.kind.map({"ash": 2, "elm": 10, "oak": 2**53 + 1}).astype(dtype)
    table = X.assign(code=codes.mask(X.index == 3))
    with pytest.warns(DataWarning, match="Dropped 1 of 75"):
        model = dg.Classifier(dg.GAM("code ~ x", family="multinomial")).fit(table)
    assert model.classes_.tolist() == [2, 10, 2**53 + 1]


def test_a_columns_name_is_not_taken_for_labels():
    with pytest.raises(ValueError, match="Pass the labels themselves"):
        dg.Classifier(dg.GAM("~ x", family="binomial")).fit(TABLE, "kind")


def test_a_classifier_is_reweighted_as_its_model_is():
    model = dg.GAM("~ x", family="quasibinomial")
    alone = dg.inference.reweight(model.fit(X, TABLE.is_oak), tol=0.1)
    wrapped = dg.inference.reweight(dg.Classifier(model).fit(X, TABLE.is_oak), tol=0.1)
    np.testing.assert_allclose(wrapped.predict_proba(X)[:, 1], alone.predict(X))
    assert "estimated by reweight" in str(wrapped.summary())


def test_compare_says_why_it_cannot_cross_validate():
    with pytest.raises(ValueError, match="cv must be a number of folds"):
        dg.inference.compare(fitted("two"), cv="loo")
    model = dg.Classifier(dg.DBGLM("binomial", metric="gram", eff_rank=2))
    with pytest.raises(ValueError, match="Model 0 was fitted on a matrix"):
        dg.inference.compare(model.fit(X @ X.T, TABLE.kind), cv=2)


@pytest.mark.parametrize("container", [pd.Series, partial(np.array, dtype=object)])
def test_labels_that_mix_text_and_numbers_are_refused(container):
    labels = container([1, "1", 2] * 10)
    with pytest.raises(ValueError, match="mixes text, such as '1', with other labels"):
        dg.Classifier(dg.GAM(family="binomial")).fit(np.arange(30.0)[:, None], labels)
