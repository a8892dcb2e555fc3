"""The cross-validated number of components, against scikit-learn and literal refits."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    LeaveOneOut,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_val_predict,
)

import distglm as dg
from distglm.cli import main
from distglm.exceptions import ApproximationWarning, SelectionWarning
from tests import samples
from tests.checks import close

RNG = np.random.default_rng(0)
X = RNG.normal(size=(30, 50)).cumsum(axis=1)
Y = X[:, 10] - X[:, 40] / 3 + RNG.normal(size=30)
WEIGHTS, OFFSET = RNG.uniform(0.5, 4, 30), RNG.normal(size=30)
FOLDS = list(KFold(3, shuffle=True, random_state=1).split(X))
at_any_edge = pytest.mark.filterwarnings("ignore:CV is best at the last")


def refitted(metric, data, y, splits, k, weights=WEIGHTS, offset=OFFSET):
    """The held-out error of separate fits on the rows of each split."""
    errors, held = [], []
    for train, test in splits:
        if metric in ("precomputed", "gram"):
            old, new = data[np.ix_(train, train)], data[np.ix_(test, train)]
        else:
            old, new = (pd.DataFrame(data).iloc[rows] for rows in (train, test))
        with warnings.catch_warnings(action="ignore"):
            model = dg.DBPLS(metric, n_components=k)
            model.fit(old, y[train], weights[train], offset[train])
            errors += list((y[test] - model.predict(new, offset[test])) ** 2)
        held += list(weights[test])
    return np.average(errors, weights=held)


def test_the_default_is_scikit_learns_leave_one_out():
    model = dg.DBPLS(n_components=8, method="cv").fit(X, Y)
    peers = [PLSRegression(k, scale=False) for k in range(1, 9)]
    errors = np.array([(Y - cross_val_predict(p, X, Y, cv=LeaveOneOut())) ** 2 for p in peers])
    close(model.selection_.cv.loc[:8], errors.mean(axis=1))
    close(model.selection_.cv_std_error.loc[:8], errors.std(axis=1, ddof=1) / np.sqrt(30))
    assert model.n_components_ == 1 + errors.mean(axis=1).argmin()
    close(model.predict(X), peers[model.n_components_ - 1].fit(X, Y).predict(X))
    assert model.selection_.ocv[8] < model.selection_.cv[8] / 2
    assert "by leave-one-out" in str(model.summary())


def test_many_rows_get_ten_folds():
    rng = np.random.default_rng(1)
    data = rng.normal(size=(210, 4)) * [1, 2, 3, 4]
    y = data[:, 0] + rng.normal(size=210)
    model = dg.DBPLS(method="cv").fit(data, y)
    folds = KFold(10, shuffle=True, random_state=0)
    errors = (y - cross_val_predict(PLSRegression(3, scale=False), data, y, cv=folds)) ** 2
    means = [errors[test].mean() for _, test in folds.split(y)]
    close(model.selection_.loc[3, ["cv", "cv_std_error"]], [np.mean(means), pd.Series(means).sem()])
    assert list(model.selection_.index) == [1, 2, 3, 4]
    assert "by 10 folds" in str(model.summary())


TABLE = samples.mixed_table(30).assign(rare=["a"] * 29 + ["b"], signal=Y + RNG.normal(size=30))


@at_any_edge
@pytest.mark.parametrize(
    ("metric", "data"),
    [
        ("gower", TABLE),
        ("euclidean", TABLE),
        ("manhattan", TABLE),
        ("seuclidean", X),
        ("hellinger", np.exp(X / 5)),
        (dg.metrics.Functional(), X),
        (lambda a, b: np.abs(a - b).max(), X),
        ("precomputed", cdist(X, X, "cityblock")),
        ("gram", X @ X.T),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_kind_of_metric_matches_literal_refits(metric, data):
    model = dg.DBPLS(metric, n_components=4, method="cv", cv=FOLDS).fit(data, Y, WEIGHTS, OFFSET)
    close(model.selection_.cv.loc[[1, 4]], [refitted(metric, data, Y, FOLDS, k) for k in (1, 4)])


@at_any_edge
@pytest.mark.parametrize("metric", ["gower", "euclidean"])
@pytest.mark.parametrize("cv", [TimeSeriesSplit(3), ShuffleSplit(2, random_state=0)])
def test_splits_need_not_cover_the_rows(metric, cv):
    model = dg.DBPLS(metric, n_components=12, method="cv", cv=cv).fit(X, Y, WEIGHTS, OFFSET)
    # The first of the series' splits has only nine rows, and runs out of components.
    close(model.selection_.cv[12], refitted(metric, X, Y, cv.split(X), 12), 1e-6)


@pytest.mark.parametrize("metric", ["gower", "euclidean"])
def test_a_weight_of_zero_drops_a_row(metric):
    used = np.arange(30) % 7 > 0
    model = dg.DBPLS(metric, method="cv", cv=4)
    expected = model.fit(X[used], Y[used]).selection_
    close(model.fit(X, Y, 1.0 * used).selection_.cv, expected.cv)
    kept = [(train[used[train]], test[used[test]]) for train, test in FOLDS]
    found = model.set_params(cv=FOLDS).fit(X, Y, WEIGHTS * used, OFFSET).selection_.cv[2]
    close(found, refitted(metric, X, Y, kept, 2))


def test_repeating_the_folds_does_not_shrink_the_standard_error():
    once, often = (dg.DBPLS(method="cv", cv=FOLDS * r).fit(X, Y).selection_ for r in (1, 10))
    close(often.cv, once.cv)
    assert (often.cv_std_error / once.cv_std_error).between(0.8, 1).all()


def test_the_range_grows_until_the_error_has_turned():
    rng = np.random.default_rng(2)
    scales = np.geomspace(1, 300, 26)
    data = rng.normal(size=(120, 26))
    y = data.sum(axis=1) + 0.01 * rng.normal(size=120)
    assert dg.DBPLS(method="cv", cv=4).fit(data * scales, y).n_components_ > 20
    with pytest.warns(SelectionWarning, match="Raise n_components"):
        dg.DBPLS(n_components=5, method="cv", cv=4).fit(data * scales, y)


def test_noise_gets_the_mean():
    rng = np.random.default_rng(3)
    data, y = rng.normal(size=(40, 20)), rng.normal(size=40)
    with pytest.warns(SelectionWarning, match="beats the mean"):
        model = dg.DBPLS(method="cv").fit(data, y)
    close(model.predict(data), np.full(40, y.mean()))
    close(model.selection_.cv[0], y.var() * (40 / 39) ** 2)
    assert "0, chosen by CV among 0 to 20" in str(model.summary())


def test_a_metric_that_a_fold_cannot_fit_is_reported():
    class Strict:
        def fit(self, rows):
            self.rows = rows

        def squared_distances(self, rows):
            if rows[:, 0].max() > self.rows[:, 0].max():
                raise ValueError("Out of range.")
            return cdist(rows, self.rows, "sqeuclidean")

    with pytest.warns(ApproximationWarning, match="In 1 fold the metric keeps .* Out of range"):
        model = dg.DBPLS(Strict(), method="cv", cv=FOLDS).fit(X, Y)
    close(model.selection_.cv[3], refitted("euclidean", X, Y, FOLDS, 3, np.ones(30), np.zeros(30)))


@pytest.mark.parametrize("metric", ["euclidean", "gower", "precomputed"])
def test_the_summary_counts_copies_that_were_split_up(metric):
    rows = np.r_[:30, :4]
    data = cdist(X[rows], X[rows]) if metric == "precomputed" else X[rows]
    y = Y[rows] + (np.arange(34) == 33)
    model = dg.DBPLS(metric, method="cv")
    assert "6 held-out rows had an exact copy" in str(model.fit(data, y).summary())
    model.set_params(cv=list(GroupKFold(3).split(y, groups=rows)))
    assert "exact copy" not in str(model.fit(data, y).summary())


def test_the_summary_says_where_the_number_came_from():
    default, given = (str(dg.DBPLS(n_components=k).fit(X, Y).summary()) for k in (None, 2))
    assert "2, the default, not chosen from the data; method='cv'" in default
    assert "2, as given" in given
    assert "OCV is not the leave-one-out error" in given


def test_inference_takes_the_number_as_chosen():
    model = dg.DBPLS(method="cv", cv=FOLDS).fit(X, Y)
    assert model.call_ == "DBPLS(cv=..., method='cv')"
    assert model.coef_table().p_value.iloc[1:].isna().all()
    fixed = dg.DBPLS(n_components=1).fit(X, Y)
    close(dg.inference.term_tests(model).p_value, dg.inference.term_tests(fixed).p_value)
    assert 0 < dg.inference.cross_validate(model, 3) < Y.var()


@pytest.mark.parametrize(
    ("cv", "message"),
    [
        (1, "at least 2"),
        (31, "at most 30"),
        (True, "whole number"),
        ("loo", "a number of folds"),
        ([0, 1] * 15, "a number of folds"),
        ([(Y > 0, Y < 0)], "a number of folds"),
        ([([0, 1], [30])], "position 30, but there are 30 rows"),
        ([([0, 1], [1])], "a row twice"),
        ([([], [1])], "no row of positive weight to train"),
        (iter([]), "generator is spent"),
        (GroupKFold(), "needs groups"),
    ],
)
def test_bad_folds(cv, message):
    with pytest.raises(ValueError, match=message):
        dg.DBPLS(method="cv", cv=cv).fit(X, Y)


def test_folds_are_never_ignored():
    with pytest.raises(ValueError, match="only by method='cv'"):
        dg.DBPLS(method="gcv", cv=5).fit(X, Y)
    assert "by 5 folds" in str(dg.DBPLS(cv=5).fit(X, Y).summary())


def test_the_function_and_the_command_line(tmp_path, capsys):
    table = pd.DataFrame(X).add_prefix("x").assign(y=Y)
    table.to_csv(path := tmp_path / "spectra.csv", index=False)
    expected = dg.DBPLS(method="cv", cv=5).fit(X, Y)
    close(dg.dbplsr("y ~ .", table, method="cv", cv=5).selection_, expected.selection_)
    assert "cv=..." in dg.dbplsr("y ~ .", table, method="cv", cv=FOLDS).call_
    command = ["fit", str(path), "y ~ .", "--model", "dbplsr", "--method", "cv", "--folds", "5"]
    assert main([*command, "--out", str(tmp_path / "model")]) == 0
    assert f"{expected.n_components_}, chosen by CV" in capsys.readouterr().out
    close(dg.load(tmp_path / "model").selection_, expected.selection_)
