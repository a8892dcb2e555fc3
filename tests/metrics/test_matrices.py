from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist
from sklearn.model_selection import GridSearchCV, cross_val_predict

import distglm as dg
from tests.checks import close

RNG = np.random.default_rng(0)
POINTS, NEW = RNG.normal(size=(40, 4)) + 3, RNG.normal(size=(5, 4)) + 3
Y = POINTS @ [1, 2, 0, -1] + RNG.normal(size=40)
D, D_NEW = cdist(POINTS, POINTS), cdist(NEW, POINTS)
LABELS = [f"site{i}" for i in range(40)]
EXPECTED = dg.DBLM(eff_rank=3).fit(POINTS, Y)


def fit(matrix, y=Y, metric="precomputed", **given):
    return dg.DBLM(metric, eff_rank=3).fit(matrix, y, **given)


def test_every_way_in_gives_the_same_model():
    for metric, kind, train, new in [
        ("precomputed", dg.Dist, D, D_NEW),
        ("precomputed", dg.Dist, pdist(POINTS), D_NEW),
        ("precomputed_squared", dg.D2, D**2, D_NEW**2),
        ("gram", dg.Gram, POINTS @ POINTS.T, NEW @ POINTS.T),
    ]:
        for model in (fit(train, metric=metric), dg.dblm(kind(train), Y, eff_rank=3)):
            close(model.predict(new), EXPECTED.predict(NEW))
            close(model.predict(kind(new)), EXPECTED.predict(NEW))
            close(model.predict(train), EXPECTED.fitted_values_)
    close(fit(D).predict(dg.D2(D_NEW**2)), EXPECTED.predict(NEW))


def test_conversions():
    weights = np.arange(1.0, 41)
    centred = POINTS - np.average(POINTS, axis=0, weights=weights)
    close(dg.Dist(D).to_gram(weights).values, centred @ centred.T)
    close(np.asarray(dg.Dist(dg.Gram(POINTS @ POINTS.T))), D)
    close(dg.Gram(dg.D2(D**2)).to_d2().values, D**2)
    assert list(dg.Dist(pd.DataFrame(D, LABELS, LABELS)).to_gram().to_dist().labels) == LABELS


def test_rounding_is_accepted_and_adds_no_rank():
    nudged = D.copy()
    nudged[3, 5] += 1e-10
    for matrix, tolerance in ((nudged, 1e-9), (D.astype(np.float32), 1e-6)):
        model = dg.DBLM("precomputed", rel_gvar=1.0).fit(matrix, Y)
        assert (model.eff_rank_, model.negative_share_) == (4, 0)
        close(fit(matrix).fitted_values_, EXPECTED.fitted_values_, tolerance)
    close(fit(nudged).fitted_values_, fit(nudged.T).fitted_values_, 1e-14)


def changed(cell, value):
    matrix = D.copy()
    matrix[cell] = value
    return pd.DataFrame(matrix, LABELS, LABELS)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (changed((7, 2), 99), r"not symmetric.*\('site7', 'site2'\) is 99"),
        (changed((7, 2), np.nan), r"NaN.*\('site7', 'site2'\) is nan"),
        (changed(([2, 7], [7, 2]), -1), r"negative.*\('site2', 'site7'\) is -1"),
        (changed((4, 4), 0.5), r"diagonal.*\('site4', 'site4'\) is 0.5\.$"),
        (np.exp(-D), "similarity"),
        (np.tril(D), r"D \+ D.T"),
        (D[:, :30], "must be square"),
        (dg.Gram(D), "looks like a matrix of distances"),
    ],
)
def test_a_matrix_that_cannot_be_distances(matrix, message):
    with pytest.raises(ValueError, match=message):
        fit(matrix)


def test_bad_new_rows():
    with pytest.raises(ValueError, match="39 features, but DBLM is expecting 40"):
        fit(D).predict(D_NEW[:, 1:])
    with pytest.raises(ValueError, match=r"row 0, column 0 is -"):
        fit(D).predict(-D_NEW)
    with pytest.raises(ValueError, match="cannot be converted"):
        fit(D).predict(dg.Gram(D_NEW))


def test_labels_align_everything():
    frame = pd.DataFrame(D, LABELS, LABELS)
    y, weights = pd.Series(Y, LABELS), pd.Series(np.arange(40.0), LABELS)
    expected = dg.DBLM(eff_rank=3).fit(POINTS, Y, np.arange(40.0))
    for matrix in (frame, frame[LABELS[::-1]], SimpleNamespace(data=D, ids=LABELS), dg.Dist(frame)):
        model = fit(matrix, y.sample(frac=1, random_state=0), sample_weight=weights[::-1])
        close(model.fitted_values_, expected.fitted_values_)
        close(
            model.predict(pd.DataFrame(D_NEW, columns=LABELS).iloc[:, ::-1]), expected.predict(NEW)
        )
    with pytest.raises(ValueError, match="y lacks the labels 'site3'"):
        fit(frame, y.rename({"site3": "other"}))
    with pytest.raises(ValueError, match="lack a column for 'site0'"):
        fit(frame).predict(frame.iloc[:2, 1:])


def test_nested_cross_validation_slices_the_matrix():
    def predictions(metric, X):
        search = GridSearchCV(dg.DBLM(metric), {"eff_rank": [1, 2, 4]}, cv=3)
        return cross_val_predict(search, X, Y, cv=4)

    close(predictions("precomputed", D), predictions("euclidean", POINTS))
    close(predictions("gram", POINTS @ POINTS.T), predictions("euclidean", POINTS))


def test_a_matrix_under_the_wrong_metric():
    with pytest.raises(ValueError, match="metric='precomputed_squared'"):
        dg.DBLM().fit(dg.D2(D**2), Y)
    with pytest.raises(ValueError, match="contradicts"):
        dg.dblm(dg.Dist(D), Y, metric="gower")
    with pytest.warns(dg.exceptions.DataWarning, match="looks like a distance matrix"):
        dg.DBLM(eff_rank=2).fit(D, Y)


def test_cross_validation_keeps_a_wrappers_kind_and_labels():
    model, y = dg.DBLM("precomputed", eff_rank=3), pd.Series(Y, LABELS)
    squared = dg.D2(pd.DataFrame(D**2, LABELS, LABELS))
    close(cross_val_predict(model, squared, y), cross_val_predict(model, D, Y))
    with pytest.raises(ValueError, match="lacks the labels"):
        cross_val_predict(model, squared, y[::-1])
    close(model.fit(squared, y).score(squared, y[::-1]), EXPECTED.score(POINTS, Y))


def test_a_plain_numbering_is_aligned_with_a_warning():
    with pytest.warns(dg.exceptions.DataWarning, match="aligned"):
        model = fit(pd.DataFrame(D), pd.Series(Y)[::-1])
    close(model.predict(pd.DataFrame(D).iloc[:, ::-1]), EXPECTED.fitted_values_)
    close(
        fit(pd.DataFrame(D, columns=LABELS), pd.Series(Y, LABELS)[::-1]).deviance_,
        EXPECTED.deviance_,
    )
