"""``distglm test``, and a matrix as a term of a gam."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import distglm as dg
from tests.test_cli import run, succeed

RNG = np.random.default_rng(0)
IDS = [f"{j:03}" for j in range(30)]
PLACES = RNG.normal(size=(30, 2))
DATA = pd.DataFrame({"x": RNG.normal(size=30).round(3)}, IDS)
DATA["y"] = RNG.poisson(np.exp(1 + 0.3 * DATA.x + 0.2 * PLACES[:, 0]))
MATRICES = {
    f"{name}.csv": pd.DataFrame(cdist(PLACES, PLACES, name), IDS, IDS)
    for name in ("cityblock", "cosine")
}
TEST = ("test", "data.csv", "y ~ x", "--family", "poisson", "--distances")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA[::-1].to_csv("data.csv", index_label="id")
    for path, matrix in MATRICES.items():
        matrix.to_csv(path)


def p_values(out):
    return [float(line.split()[-1]) for line in out.split("p-value\n")[1].splitlines()]


@pytest.mark.parametrize("labels", [(), ("--labels", "id")])
def test_the_p_values_are_pythons(capsys, labels):
    null = dg.GAM("y ~ x", family="poisson").fit(DATA)
    result = dg.inference.distance_test(null, [dg.Dist(m) for m in MATRICES.values()])
    *each, both = p_values(succeed(capsys, *TEST, *MATRICES, *labels))
    assert_allclose(each, [part.p_value for part in result.parts.values()], rtol=0.005)
    assert both == pytest.approx(result.p_value, rel=0.2)


def test_a_dot_leaves_out_the_labels_and_a_gap_drops_its_row(capsys):
    DATA.assign(x=DATA.x[1:]).to_csv("data.csv", index_label="id")
    null = dg.GAM("y ~ x").fit(DATA[1:])
    expected = dg.inference.distance_test(null, dg.Dist(MATRICES["cosine.csv"])).p_value
    for more in (["y ~ .", "--labels", "id"], ["y ~ x"]):
        status, out, err = run(capsys, "test", "data.csv", *more, "--distances", "cosine.csv")
        assert (status, err.count("\n")) == (0, 1)
        assert_allclose(p_values(out), expected, rtol=0.005)


def test_a_matrix_is_a_term_of_a_gam(capsys):
    DATA[:25].to_csv("old.csv", index_label="id")
    options = ["--distances", "cosine.csv", "--labels", "id", "--correction", "sqrt"]
    succeed(capsys, "fit", "old.csv", "y ~ .", "--model", "gam", *options, "--out", "m")
    succeed(capsys, "predict", "m", "data.csv", "--out", "p.csv")
    term = dg.terms.Distance("id", dg.Dist(MATRICES["cosine.csv"]), correction="sqrt")
    model = dg.GAM("y ~ x", terms=[term]).fit(DATA.assign(id=IDS)[:25])
    assert_allclose(pd.read_csv("p.csv").prediction[::-1], model.predict(DATA.assign(id=IDS)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*TEST, "cosine.csv", "cosine.csv"], "names a file twice"),
        ([*TEST, "cosine.csv", "--labels", "x"], "which the matrix lacks"),
        ([*TEST, "cosine.csv", "--metric", "gower"], "--metric for --distances"),
        (["fit", "data.csv", "y ~ x", "--model", "gam", "--distances", "cosine.csv"], "--labels"),
        (["fit", "data.csv", "y ~ x", "--labels", "id"], "--labels is for"),
        (["fit", "data.csv", "y ~ x", "--select"], "--select does not apply"),
    ],
)
def test_refusals(capsys, arguments, message):
    status, out, err = run(capsys, *arguments)
    assert (status, out) == (1, "")
    assert message in err.splitlines()[-1]
