import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import distglm as dg
from tests.test_cli import predicted, run, succeed

RNG = np.random.default_rng(0)
OLD = pd.DataFrame(
    {
        "x": RNG.uniform(-1, 1, 40),
        "z": RNG.normal(size=40),
        "zone": RNG.choice(["a", "b"], 40),
        "years": RNG.uniform(1, 3, 40),
        "w": RNG.integers(1, 4, 40),
    }
).round(3)
OLD["n"] = RNG.poisson(OLD.years * np.exp(1 + OLD.x))
NEW = OLD[:4].assign(x=[0.1, np.nan, 0.5, np.nan], zone=["a", "b", None, None])
ADAPTIVE = ("--model", "adaptive")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    OLD.to_csv("old.csv", index=False)


def test_numbers_alone_are_gowers_too_and_options_arrive(capsys):
    options = ["--no-interactions", "--landmarks", 12, "--weights", "w", "--max-iter", 90]
    out = succeed(capsys, "fit", "old.csv", "n ~ x + z", *ADAPTIVE, *options)
    model = dg.adaptive_dbglm(
        "n ~ x + z", OLD, weights="w", interactions=False, landmarks=12, maxiter=90
    )
    assert out == f"{model.summary()}\n"
    assert all(words in out for words in ("Gower", "switched off", "12 landmarks"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([*ADAPTIVE, "--eff-rank", 2], "--eff-rank does not apply to --model adaptive"),
        ([*ADAPTIVE, "--method", "gcv"], "--method does not apply"),
        ([*ADAPTIVE, "--bandwidth", 1], "--bandwidth does not apply"),
        ([*ADAPTIVE, "--correction", "clip"], "--correction does not apply"),
        ([*ADAPTIVE, "--out", "m", "--no-training-rows"], "--no-training-rows does not apply"),
        (["--no-interactions"], "--no-interactions does not apply to --model dbglm"),
        (["--no-interactions", "--model", "gam"], "--no-interactions does not apply"),
    ],
)
def test_options_that_do_not_apply_are_refused(capsys, options, message):
    status, out, err = run(capsys, "fit", "old.csv", "n ~ x", *options)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err


@pytest.mark.parametrize("kind", ["confidence", "prediction"])
@pytest.mark.filterwarnings("default:Column .x. has . missing")
def test_rows_with_gaps_get_intervals(capsys, kind):
    options = ["--family", "poisson", "--link", "log", "--offset", "log(years)", "--out", "m"]
    succeed(capsys, "fit", "old.csv", "n ~ x + zone", *ADAPTIVE, *options)
    model = dg.adaptive_dbglm("n ~ x + zone", OLD, "poisson", offset="log(years)")
    # The last row alone leaves its columns without a single value to tell their type.
    for new in (NEW, NEW[3:]):
        new.to_csv("new.csv", index=False)
        found = predicted(capsys, "new.csv", "--interval", kind)
        assert_allclose(found, model.predict_interval(new, kind), equal_nan=False)


@pytest.mark.parametrize("labelled", [True, False])
def test_a_matrix(capsys, labelled):
    names = [f"row{j}" for j in range(40)]
    matrix = pd.DataFrame(cdist(OLD[["x", "z"]], OLD[["x", "z"]]), names, names)
    layout = {"index": labelled, "header": labelled}
    matrix.to_csv("d.csv", **layout)
    matrix[:3].to_csv("new.csv", **layout)
    OLD.assign(**{"name": names} if labelled else {}).to_csv("old.csv", index=False)
    succeed(capsys, "fit", "old.csv", "n ~ 1", *ADAPTIVE, "--distances", "d.csv", "--out", "m")
    expected = dg.AdaptiveDBGLM(metric="precomputed").fit(matrix.to_numpy(), OLD.n)
    found = predicted(capsys, "new.csv", "--interval", "confidence").iloc[:, -4:]
    assert_allclose(found, expected.predict_interval(matrix.to_numpy()[:3]), 1e-4)
