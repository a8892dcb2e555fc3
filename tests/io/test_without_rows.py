"""``save(..., training_rows=False)``: the same answers, and none of the data."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import distglm as dg
from distglm.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def policies(n, seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "age": rng.integers(2, 8, n) * 10.0,
            "zone": rng.choice(list("abc"), n),
            "urban": rng.random(n) < 0.5,
            "value": rng.lognormal(size=n),
            "mileage": rng.lognormal(size=n),
            "years": rng.uniform(0.2, 1, n),
        },
        [f"policy-{j}" for j in range(n)],
    )
    table["gappy"] = np.where(rng.random(n) < 0.3, np.nan, rng.integers(0, 3, n))
    return table.assign(cost=rng.gamma(2, np.exp(table.age / 50) * table.years))


OLD, NEW = policies(701, 0), policies(20, 1).assign(age=lambda t: t.age + 3.5)
GAMMA = {"family": "gamma", "link": "log", "offset": "log(years)"}
FITS = {
    "additive": lambda: dg.GAM("cost ~ s(value) + zone + dist(mileage, age)").fit(OLD),
    "euclidean": lambda: dg.dbglm("cost ~ value + mileage + zone", OLD, **GAMMA),
    "landmarks": lambda: dg.dblm("cost ~ value + mileage", OLD, landmarks=50),
    "gower": lambda: dg.dbglm(
        "cost ~ age + zone + urban + gappy", OLD, metric="gower", eff_rank=6, **GAMMA
    ),
    "pls": lambda: dg.dbplsr("cost ~ age + zone", OLD, metric="gower"),
    "fitted metric": lambda: dg.dblm(
        "cost ~ value + mileage", OLD, metric=dg.metrics.Euclidean().fit(OLD[["value", "mileage"]])
    ),
    "sum": lambda: dg.dblm(
        "cost ~ value + mileage",
        OLD,
        metric=dg.metrics.WeightedSum([("value", "euclidean"), ("mileage", "euclidean", 2)]),
    ),
}


def assert_holds_no_rows(path):
    with zipfile.ZipFile(path) as archive:
        assert b"policy-" not in archive.read("model.json")
        arrays = [
            np.load(io.BytesIO(archive.read(n))) for n in archive.namelist() if n != "model.json"
        ]
    assert not [array.shape for array in arrays if len(OLD) in array.shape]
    stored = np.concatenate([array.ravel() for array in arrays if array.dtype.kind == "f"])
    assert not np.isin(OLD[["cost", "years", "mileage"]], stored).any()
    assert np.isin(OLD.value, stored).sum() <= 10  # A spline's knots.


@pytest.mark.parametrize("name", FITS)
def test_predictions_intervals_and_tests_are_the_same(name, tmp_path):
    model = FITS[name]()
    dg.save(model, tmp_path / "model", training_rows=False)
    assert_holds_no_rows(tmp_path / "model")
    bare = dg.load(tmp_path / "model")
    for kind in ("confidence", "prediction"):
        assert_allclose(bare.predict_interval(NEW, kind), model.predict_interval(NEW, kind), 1e-8)
    assert_allclose(bare.coef_table(), model.coef_table())
    assert str(bare.summary()).endswith(str(model.summary()).partition("Dispersion")[2])
    assert "<h1>" in dg.report(bare)
    with pytest.raises(ValueError, match="without its training rows"):
        bare.residuals()
    assert not hasattr(bare, "y_")
    assert len(model.residuals()) == len(OLD)


def test_a_classifier(tmp_path):
    model = dg.Classifier(dg.GAM("zone ~ s(value)", family="binomial")).fit(OLD)
    dg.save(model, tmp_path / "model", training_rows=False)
    assert_holds_no_rows(tmp_path / "model")
    assert_allclose(dg.load(tmp_path / "model").predict_proba(NEW), model.predict_proba(NEW))


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (dg.DBLM("gower", eff_rank=2), "One row alone has some value of 'value'"),
        (dg.DBLM("manhattan", eff_rank=2), "distance to each training row"),
        (dg.DBLM(eff_rank=2, correction="sqrt"), "corrected"),
        (dg.LocalDBLM(bandwidth=30.0), "local model"),
    ],
)
def test_a_model_that_needs_its_rows_says_so(model, reason, tmp_path):
    model.fit(OLD[["age", "value"]][:100], OLD.cost[:100])
    with pytest.raises(ValueError, match=reason):
        dg.save(model, tmp_path / "model", training_rows=False)
    assert not list(tmp_path.iterdir())


def test_from_the_command_line(tmp_path, capsys):
    data, model = str(tmp_path / "data.csv"), str(tmp_path / "model")
    OLD.to_csv(data)
    fit = ["fit", data, "cost ~ value + mileage", "--no-training-rows"]
    assert main(fit) == 1
    assert "needs --out" in capsys.readouterr().err
    assert main([*fit, "--out", model]) == main(["predict", model, data]) == 0
    assert_holds_no_rows(model)
