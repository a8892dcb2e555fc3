import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist, squareform
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import r2_score
from sklearn.model_selection import cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks

import distglm as dg
from distglm.exceptions import DataWarning
from tests import literal, samples
from tests.checks import close

TABLE = samples.mixed_table(90)
Y = samples.response(TABLE, "poisson")


def model():
    return dg.DBGLM("poisson", metric="gower", eff_rank=5)


def exceptions(estimator):
    inner = getattr(estimator, "estimator", estimator)
    if isinstance(inner, dg.AdaptiveDBGLM):
        reason = "A weight is a precision, and a repeated row is more evidence about the distance."
        return {"check_sample_weight_equivalence_on_dense_data": reason}
    if getattr(inner, "metric", None) == "gower":
        return {"check_estimators_pickle": "Its NaNs leave two rows with no column in common."}
    if isinstance(inner, dg.DBPLS) or inner.get_params().get("rel_gvar"):
        return {}
    reason = (
        "The criteria count rows, so a repeated row and a weight can lead to different choices."
    )
    return {"check_sample_weight_equivalence_on_dense_data": reason}


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [
        dg.DBLM(),
        dg.DBLM("gower", rel_gvar=0.95),
        dg.DBLM("precomputed"),
        dg.DBLM("gram"),
        dg.DBGLM(),
        dg.DBGLM("poisson", rel_gvar=1.0),
        dg.Classifier(dg.DBGLM("binomial")),
        dg.LocalDBLM(),
        dg.DBPLS(),
        dg.GAM(),
        dg.AdaptiveDBGLM(),
    ],
    expected_failed_checks=exceptions,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [
        dg.LocalDBGLM("poisson", n_bandwidths=2),
        dg.AdaptiveDBGLM("poisson"),
        dg.AdaptiveDBGLM(metric="precomputed"),
        dg.Classifier(dg.AdaptiveDBGLM("multinomial")),
    ],
    expected_failed_checks=exceptions,
)
def test_scikit_learn_checks_of_the_slower_models(estimator, check):
    check(estimator)


@pytest.mark.parametrize("metric", ["gower", "euclidean", "precomputed_squared"])
def test_a_weight_of_zero_drops_the_row_and_two_repeats_it(metric):
    weights = np.tile([1, 0, 2], 30)
    rows, X = np.repeat(np.arange(90), weights), TABLE.assign(x0=np.where(weights, TABLE.x0, 40))
    repeated, new = X.iloc[rows], X
    if metric == "precomputed_squared":
        X = literal.gower(X)
        repeated, new = X[np.ix_(rows, rows)], X[:, rows]
    weighted = (
        model().set_params(metric=metric, eff_rank=2).fit(X, np.where(weights, Y, np.nan), weights)
    )
    expected = model().set_params(metric=metric, eff_rank=2).fit(repeated, Y[rows])
    close(weighted.fitted_values_, expected.predict(new))
    close(weighted.predict(X), expected.predict(new))
    close(weighted.deviance_, expected.deviance_)
    assert (weighted.df_null_, weighted.df_residual_) == (59, 57)
    assert not weighted.leverage_[weights == 0].any()


@pytest.mark.parametrize("metric", ["gower", "euclidean", "manhattan"])
@pytest.mark.parametrize("options", [{}, {"rel_gvar": 0.9}])
@pytest.mark.parametrize("n", [7, 600])
def test_identical_rows_give_the_intercept_only_model(metric, options, n):
    X, y = TABLE.iloc[[0] * n], np.resize(Y, n)
    fitted = dg.DBGLM("poisson", metric=metric, **options).fit(X, y)
    assert fitted.eff_rank_ == 0
    close(fitted.predict(TABLE[:2]), [y.mean()] * 2)
    close(fitted.deviance_, fitted.null_deviance_)


def test_an_empty_column_is_left_out_of_euclidean_distances():
    with pytest.warns(DataWarning, match="no values: column 'gone'"):
        padded = dg.DBLM(eff_rank=4).fit(TABLE.assign(gone=np.nan, same=3), Y)
    close(padded.fitted_values_, dg.DBLM(eff_rank=4).fit(TABLE, Y).fitted_values_)


def test_columns_are_matched_by_name():
    fitted = model().fit(TABLE, Y)
    close(fitted.predict(TABLE.iloc[:, ::-1].assign(id=range(90))), fitted.fitted_values_)
    with pytest.raises(ValueError, match="no column 'x0'. Did you mean 'X0'"):
        fitted.predict(TABLE.rename(columns={"x0": "X0"}))


def test_predicting_without_the_offset_warns():
    fitted = model().fit(TABLE, Y, offset=TABLE.x1)
    with pytest.warns(DataWarning, match="offset"):
        bare = fitted.predict(TABLE)
    close(bare * np.exp(TABLE.x1), fitted.fitted_values_)
    close(fitted.predict(TABLE, offset=0), bare)


@pytest.mark.parametrize(
    ("family", "given", "message"),
    [
        ("poisson", {"y": [1, -2, -3]}, "zero or positive, but row 'b' is -2"),
        ("gamma", {"y": [1, 0, 3]}, "positive, but row 'b' is 0"),
        ("binomial", {"y": [1, 0, 3]}, "between 0 and 1 .*, but row 'c' is 3"),
        ("binomial", {"y": list("xyz")}, "dg.Classifier"),
        ("gaussian", {"y": list("xyz")}, "must hold numbers"),
        ("gaussian", {"y": [1, None, 3]}, "missing.*row 'b'"),
        ("gaussian", {"y": [1, 2]}, "y has 2 rows, but X has 3"),
        ("gaussian", {"sample_weight": [1, -1, 1]}, "negative, but row 'b'"),
        ("gaussian", {"offset": [0, 0, -np.inf]}, "offset must be finite .* row 'c'"),
        ("gaussian", {"offset": "x"}, "only with a formula"),
    ],
)
def test_bad_rows_are_named(family, given, message):
    with pytest.raises(ValueError, match=message):
        dg.DBGLM(family).fit(
            pd.DataFrame({"x": [1, 2, 4]}, list("abc")), **{"y": [1, 2, 3]} | given
        )


def test_nothing_is_changed_or_carried_over():
    metric, family = dg.metrics.Gower(weights={"x0": 2}), dg.families.NegativeBinomial()
    fitted = dg.DBGLM(family, metric=metric, eff_rank=3)
    X, y, w = TABLE.copy(), Y**2, np.ones(90)
    first = fitted.fit(X, y, w).predict(TABLE)
    assert X.equals(TABLE)
    assert (y == Y**2).all()
    assert family.theta is None
    assert not hasattr(metric, "_training")
    assert not hasattr(clone(fitted), "deviance_")
    X["x0"], y[:], w[:] = 0.0, 0.0, 0.0
    close(fitted.predict(TABLE), first, 0)
    close(fitted.y_, Y**2, 0)
    with pytest.raises(ValueError, match="positive"):
        fitted.fit(TABLE, -1 - Y)
    close(fitted.predict(TABLE), first, 0)
    fitted.set_params(metric="euclidean").fit(TABLE[["x1", "x2", "x3"]].to_numpy(), Y**2)
    assert not hasattr(fitted, "feature_names_in_")


def test_a_pickle_holds_no_square_matrix():
    table = samples.mixed_table(600)
    y, distances = samples.response(table, "poisson"), np.sqrt(literal.gower(table))
    for metric, X in (("precomputed", distances), ("gower", table)):
        fitted = model().set_params(metric=metric).fit(X, y)
        expected, saved = fitted.predict(X), pickle.dumps(fitted)
        assert len(saved) < distances.nbytes / 10
        close(pickle.loads(saved).predict(X), expected, 1e-14)


def test_the_summary_holds_the_papers_table():
    fitted = dg.dbglm(
        "y ~ .", TABLE.assign(y=Y, **{"<b>": 1}), "poisson", metric="gower", eff_rank=5
    )
    text, html = str(fitted.summary()), fitted.summary()._repr_html_()
    for part in (
        "1st Qu.",
        f"{np.median(fitted.residuals()):.4g}",
        "Dispersion",
        f"{fitted.null_deviance_:.2f} on 89 degrees of freedom",
        f"{fitted.deviance_:.2f} on 84 degrees of freedom",
        "Fisher scoring iterations",
        "DevStat",
        *(f"{value:.7g}" for value in (fitted.aic_, fitted.bic_, fitted.gcv_)),
    ):
        assert part in text
        assert part in html
    assert "dbglm('y ~ .', " in text
    marked = dg.dblm("y ~ `<i>`", {"y": Y, "<i>": TABLE.x0}).summary().as_html()
    assert "&lt;i&gt;" in marked
    assert "<i>" not in marked


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_classifier_is_logistic_regression(n_classes):
    X, labels = TABLE.iloc[:, :5], np.array(["few", "some", "many"])[Y.astype(int) % n_classes]
    expected = OneVsRestClassifier(LogisticRegression(C=1e12, tol=1e-10)).fit(X, labels)
    fitted = dg.Classifier(dg.DBGLM("binomial", rel_gvar=1.0)).fit(X, labels)
    close(fitted.predict_proba(X), expected.predict_proba(X), 1e-5)
    close(fitted.decision_function(X), expected.decision_function(X), 1e-5)
    assert list(fitted.predict(X)) == list(expected.predict(X))


def test_the_classifier_on_a_matrix_and_with_the_wrong_family(penguins):
    known = penguins.dropna()
    distances = squareform(pdist(known[["bill_depth_mm", "body_mass_g"]]))
    classifier = dg.Classifier(dg.DBGLM("binomial", metric="precomputed", rel_gvar=1.0))
    assert cross_val_score(classifier, distances, known.sex, cv=3).mean() > 0.75
    with pytest.raises(ValueError, match="family='binomial'"):
        dg.Classifier(dg.DBLM()).fit(TABLE, Y > 2)


def test_an_offset_reaches_scoring_through_metadata_routing():
    with config_context(enable_metadata_routing=True):
        routed = (
            dg.DBGLM("poisson", eff_rank=2)
            .set_fit_request(offset=True)
            .set_score_request(offset=True)
        )
        first = cross_val_score(routed, TABLE, Y, params={"offset": TABLE.x1}, cv=2)[0]
    fitted = routed.fit(TABLE[45:], Y[45:], offset=TABLE.x1[45:])
    close(first, r2_score(Y[:45], fitted.predict(TABLE[:45], TABLE.x1[:45])))


def test_predict_goes_through_a_subclasss_predict_link():
    class Loaded(dg.DBGLM):
        def predict_link(self, X, offset=None):
            return super().predict_link(X, offset) + np.log(1.2)

    loaded = Loaded(**model().get_params()).fit(TABLE, Y)
    close(loaded.predict(TABLE), 1.2 * model().fit(TABLE, Y).predict(TABLE))


@pytest.mark.parametrize("estimator", [model(), dg.GAM(family="poisson"), dg.LocalDBGLM("poisson")])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_failed_fit_leaves_the_last_one_whole(estimator):
    before = dict(vars(estimator.fit(TABLE[["x0"]], Y)))
    with pytest.raises(ValueError, match="zero or positive"):
        estimator.fit(TABLE, -1 - Y)
    assert vars(estimator).keys() == before.keys()
    assert all(value is before[name] for name, value in vars(estimator).items())
