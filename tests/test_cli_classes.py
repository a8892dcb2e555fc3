"""The command line for a response of labels."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import distglm as dg
from tests.classes import TABLE, X, fitted
from tests.test_cli import run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
JOINT = ("--model", "gam", "--family", "multinomial")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("data.csv", index=False)


def fit(capsys, formula, *options):
    status, out, err = run(capsys, "fit", "data.csv", formula, "--out", "m", *options)
    assert status == 0, err
    return out, err


def predicted(capsys, *arguments):
    status, out, err = run(capsys, "predict", "m", *(arguments or ["data.csv"]))
    assert status == 0, err
    return pd.read_csv(io.StringIO(out), dtype=str, keep_default_na=False)


def probabilities(table):
    return table.filter(like="probability_").astype(float)


@pytest.mark.parametrize(
    ("shape", "formula", "options"),
    [
        ("rest", "kind ~ x + z", ["--eff-rank", 2]),
        ("rest", "kind ~ x + z", ["--model", "gam", "--family", "binomial"]),
        ("joint", "kind ~ . - is_oak", ["--model", "gam"]),
        ("two", "is_oak ~ x + z", ["--eff-rank", 2]),
    ],
)
def test_labels_get_the_classifier_of_python(capsys, shape, formula, options):
    out, _ = fit(capsys, formula, "--weights", "w", *options)
    assert out == f"{dg.load('m').summary()}\n"
    expected, found = fitted(shape, sample_weight=TABLE.w), predicted(capsys)
    assert list(found) == ["prediction", *(f"probability_{c}" for c in expected.classes_)]
    assert list(found.prediction) == list(expected.predict(X))
    assert_allclose(probabilities(found), expected.predict_proba(X), atol=1e-6)


def test_two_labels_under_binomial_still_give_one_probability(capsys):
    fit(capsys, "is_oak ~ x + z", "--family", "binomial", "--eff-rank", 2)
    assert_allclose(predicted(capsys).astype(float), fitted("two").predict_proba(X)[:, 1:])


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        (["01", "02", "1"], []),
        (["2", "10", "-1"], []),
        (["1.0", "1.50", "2e3"], []),
        (["TRUE", "false", "Größe 大"], []),
        (["EU", "NA", "AS"], []),
        (["01", "NA", "TRUE"], ["--na", "class"]),
    ],
)
def test_labels_come_back_as_written(capsys, labels, options):
    written = dict(zip(["ash", "elm", "oak"], labels, strict=True))
    table = TABLE.assign(kind=TABLE.kind.map(written))
    gaps = pd.DataFrame({"x": [0.0, np.nan], "z": 0.0, "kind": ["", labels[0]]})
    pd.concat([table, gaps]).to_csv("data.csv", index=False)
    fit(capsys, "kind ~ x + z", *JOINT, *options)
    found = predicted(capsys, "data.csv", "--keep", "kind")
    assert list(found.kind) == [*table.kind, *gaps.kind]
    assert list(found.prediction[:-2]) == [written[c] for c in fitted("joint").predict(X)]
    assert set(found) == {"kind", "prediction", *(f"probability_{label}" for label in labels)}
    assert found.prediction.iloc[-1] == ""


def test_na_among_words_is_a_gap_as_r_writes_it(capsys):
    TABLE.assign(kind=TABLE.kind.mask(TABLE.index < 3)).to_csv("data.csv", na_rep="NA")
    _, err = fit(capsys, "kind ~ x", "--model", "gam")
    assert list(dg.load("m").classes_) == ["ash", "elm", "oak"]
    assert "give --na class" in err
    assert "Dropped 3 of 75 rows for missing values in 'kind'" in err


def test_intervals_are_of_the_probabilities(capsys):
    fit(capsys, "kind ~ x + z", *JOINT)
    found = predicted(capsys, "data.csv", "--interval", "confidence", "--level", 0.8)
    expected = fitted("joint").predict_interval(X, 0.8)["elm"][["lower", "upper"]]
    assert_allclose(found[["lower_elm", "upper_elm"]].astype(float), expected)
    assert (
        "no prediction interval"
        in run(capsys, "predict", "m", "data.csv", "--interval", "prediction")[2]
    )


def test_distances_are_matched_by_label(capsys):
    names = [f"tree {j}" for j in TABLE.index]
    pd.DataFrame(cdist(X, X), names, names).to_csv("d.csv")
    table = TABLE.assign(name=names, kind=TABLE.kind.mask(TABLE.index == 7))
    table[::-1].to_csv("data.csv", index=False)
    fit(capsys, "kind ~ name", "--distances", "d.csv", "--eff-rank", 2)
    expected = fitted("rest", sample_weight=TABLE.index != 7).predict_proba(X)
    assert_allclose(probabilities(predicted(capsys, "d.csv")), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["kind ~ x", "--family", "multinomial"], "--family binomial, which fits each class"),
        (["kind ~ x", "--model", "dblm"], "--model dblm is for numbers"),
        (["kind ~ x", "--model", "gam", "--eff-rank", 2], "--eff-rank does not apply"),
        (["x ~ z", *JOINT], "too many to be classes"),
        (["x ~ z", "--na", "missing"], "--na is for a response that is fitted as classes"),
        (["size ~ x"], "such as '2+', that could be meant as numbers"),
    ],
)
def test_what_makes_no_sense_is_refused(capsys, arguments, message):
    TABLE.assign(size=TABLE.w.astype(str).replace("3", "3+").mask(TABLE.w == 2, "2+")).to_csv(
        "data.csv"
    )
    status, out, err = run(capsys, "fit", "data.csv", *arguments)
    assert (status, out) == (1, "")
    assert message in err
