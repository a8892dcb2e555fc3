"""Several responses, against scikit-learn's PLS2."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import KFold, cross_val_predict

import distglm as dg
from distglm.cli import main
from distglm.io._report._accuracy import Accuracy
from distglm.io._report._subject import Subject
from tests.spectra import literal_vip, same_up_to_signs, spectra

X, Y = spectra(40)
NEW, NEW_Y = spectra(8, seed=1)
FOLDS = KFold(4, shuffle=True, random_state=3)
MODEL = dg.DBPLS(n_components=4).fit(X, Y)


def peer(size):
    """NIPALS's inner loop stops at three digits unless it is told otherwise."""
    return PLSRegression(size, scale=False, tol=1e-26, max_iter=5000)


def test_the_fit_is_pls2():
    expected = peer(4).fit(X, Y)
    np.testing.assert_allclose(MODEL.predict(NEW), expected.predict(NEW), rtol=1e-10)
    np.testing.assert_allclose(MODEL.fitted_values_, expected.predict(X), rtol=1e-10)
    np.testing.assert_allclose(MODEL.residuals(), Y - expected.predict(X), atol=1e-9)
    np.testing.assert_allclose(MODEL.coefficients_, expected.coef_.T, atol=1e-10)
    np.testing.assert_allclose(MODEL.intercept_ + NEW @ MODEL.coefficients_, MODEL.predict(NEW))
    np.testing.assert_allclose(MODEL.vip_, literal_vip(expected), rtol=1e-9)
    same_up_to_signs(MODEL.transform(NEW), expected.transform(NEW))
    same_up_to_signs(MODEL.loadings_, expected.x_loadings_)
    assert MODEL.score(NEW, NEW_Y) == pytest.approx(expected.score(NEW, NEW_Y))
    assert list(MODEL.coefficients_) == list(MODEL.deviance_.index) == list(Y)


def test_a_matrix_and_weights_give_the_fit_of_the_repeated_rows():
    weights = np.tile([2, 0, 1, 3], 10)
    gaps = Y.where(pd.Series(weights > 0), axis=0)
    model = dg.DBPLS("precomputed", n_components=3).fit(cdist(X, X), gaps, weights)
    rows = np.repeat(np.arange(40), weights)
    expected = peer(3).fit(X.iloc[rows], Y.iloc[rows])
    np.testing.assert_allclose(model.predict(cdist(NEW, X)), expected.predict(NEW), rtol=1e-9)
    np.testing.assert_allclose(model.fitted_values_, expected.predict(X), rtol=1e-9)


def test_cross_validation_weighs_each_response_by_its_variance():
    model = dg.DBPLS(n_components=8, cv=FOLDS).fit(X, Y)
    held_out = [cross_val_predict(peer(size), X, Y, cv=FOLDS) for size in range(1, 9)]
    errors = np.array([((Y - each) ** 2).mean() for each in held_out])
    relative = (errors / Y.var(ddof=0).to_numpy()).mean(axis=1)
    np.testing.assert_allclose(model.selection_["cv"], relative, rtol=1e-8)
    np.testing.assert_allclose(model.selection_.filter(like="rmse") ** 2, errors, rtol=1e-8)
    assert model.n_components_ == relative.argmin() + 1
    best = np.sqrt(errors[relative.argmin()])
    assert all(f"{error:.4g}" in str(model.summary()) for error in best)
    # The report gives each response's own error too, and not the relative one.
    np.testing.assert_allclose(
        [s.error for s in Accuracy.of(Subject.of(model, None)).held_out], best
    )


def test_the_number_is_chosen_unless_it_is_given():
    assert "chosen by CV" in str(dg.DBPLS().fit(X[:12], Y[:12]).summary())
    assert "4, as given" in str(MODEL.summary())


def test_a_constant_response_changes_nothing():
    plain = dg.DBPLS(cv=FOLDS).fit(X, Y)
    model = dg.DBPLS(cv=FOLDS).fit(X, Y.assign(flat=0.7))
    np.testing.assert_allclose(model.selection_["cv"], plain.selection_["cv"])
    np.testing.assert_allclose(model.predict(NEW), np.c_[plain.predict(NEW), np.full(8, 0.7)])


def test_a_formula_names_the_responses_and_drops_incomplete_rows():
    table = pd.concat([Y[["fat", "water"]], X], axis=1)
    table.loc[3, "water"] = np.nan
    with pytest.warns(dg.exceptions.DataWarning, match="Dropped 1 of 40"):
        model = dg.dbplsr("cbind(fat, log(water)) ~ .", table, ncomp=3)
    responses = np.c_[Y["fat"], np.log(Y["water"])][table.index != 3]
    expected = peer(3).fit(X.drop(3), responses)
    np.testing.assert_allclose(model.predict(NEW), expected.predict(NEW))
    assert list(model.intercept_.index) == ["fat", "log(water)"]
    assert model.score(table.drop(3)) == pytest.approx(expected.score(X.drop(3), responses))


def test_score_matches_the_responses_by_name():
    assert MODEL.score(NEW, NEW_Y[["salt", "fat", "water"]]) == MODEL.score(NEW, NEW_Y)
    for wrong in (NEW_Y["fat"], NEW_Y.rename(columns={"salt": "ash"})):
        with pytest.raises(ValueError, match="the model's responses are 'fat', 'water', 'salt'"):
            MODEL.score(NEW, wrong)


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: model.predict_interval(NEW),
        lambda model: model.coef_table(),
        lambda model: model.influence(),
        lambda model: dg.inference.distance_test(model, dg.Dist(cdist(X, X))),
        dg.inference.bootstrap,
        dg.inference.dispersion_interval,
        dg.inference.durbin_watson,
        dg.inference.term_tests,
        dg.plots.effects,
        dg.plots.normal_qq,
    ],
)
def test_nothing_is_answered_for_one_response_alone(ask):
    with pytest.raises(ValueError, match="needs a model of one response"):
        ask(MODEL)


def test_what_does_not_apply_is_refused():
    with pytest.raises(ValueError, match="take no offset"):
        dg.DBPLS().fit(X, Y, offset=np.ones(40))
    with pytest.raises(ValueError, match="take no offset"):
        MODEL.predict(NEW, offset=1.0)
    with pytest.raises(ValueError, match="'gcv' is for one response"):
        dg.DBPLS(method="gcv").fit(X, Y)
    with pytest.raises(ValueError, match=r"row 2 is nan.*'salt'"):
        dg.DBPLS().fit(X, Y.assign(salt=Y["salt"].mask(Y.index == 2)))
    with pytest.raises(ValueError, match="no AIC"):
        dg.inference.compare(MODEL, MODEL)


def test_the_command_line_writes_a_column_for_each_response(tmp_path):
    data, model, out = (str(tmp_path / name) for name in ("data.csv", "model.dgm", "out.csv"))
    pd.concat([Y, X], axis=1).to_csv(data, index=False)
    formula = "cbind(fat, water, salt) ~ ."
    main(["fit", data, formula, "--model", "dbplsr", "--components", "4", "--out", model])
    main(["predict", model, data, "--out", out])
    found = pd.read_csv(out)
    assert list(found) == ["prediction_fat", "prediction_water", "prediction_salt"]
    np.testing.assert_allclose(found, MODEL.predict(X))


def test_score_matches_numbered_responses_by_name_too():
    numbered = Y.set_axis([2, 0, 1], axis=1)
    model = dg.DBPLS(n_components=2).fit(X, numbered)
    assert model.score(X, numbered[[0, 1, 2]]) == pytest.approx(model.score(X, numbered.to_numpy()))
    assert model.score(X, numbered) == pytest.approx(model.score(X, numbered.to_numpy()))
