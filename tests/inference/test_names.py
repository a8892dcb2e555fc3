"""A summary says what was predicted, beside which offset and under which weights."""

import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import distglm as dg
from distglm.cli import main
from tests.io.specimens import FOLDER, NEW


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=60), "years": rng.uniform(0.5, 3, 60)})
    claims = rng.poisson(2 * data.years * np.exp(0.5 * data.x))
    return data.assign(claims=claims, w=rng.uniform(1, 2, 60))


def lines(model):
    return dict(re.findall(r"(?m)^([A-Z][\w ]+): +(.*)$", model.summary().as_text()))


def named(model):
    return [lines(model).get(key) for key in ("Response", "Offset", "Weights")]


@pytest.mark.parametrize("fit", [dg.dbglm, dg.ldbglm, dg.adaptive_dbglm])
@pytest.mark.filterwarnings("ignore::distglm.exceptions.DistGLMWarning")
def test_a_formula_and_named_columns(fit, data, tmp_path):
    model = fit("claims ~ x", data, family="poisson", weights="w", offset="log(years)")
    dg.save(model, tmp_path / "m")
    assert named(model) == named(dg.load(tmp_path / "m")) == ["claims", "log(years)", "w"]


@pytest.mark.parametrize("frame", [pd.DataFrame, lambda data: dd.from_pandas(data, 2)])
def test_both_parts_of_an_offset(frame, data):
    model = dg.GAM("claims ~ x + offset(log(years))", family="poisson")
    assert named(model.fit(frame(data), offset="w")) == ["claims", "log(years) + w", None]


def test_values_are_not_passed_off_as_the_column_that_they_came_from(data):
    model = dg.DBGLM("poisson").fit(data[["x"]], data.claims, data.w.to_numpy(), np.log(data.years))
    assert named(model) == ["claims", "the values given (named years)", "the values given"]
    assert named(dg.DBPLS().fit(data[["x"]].to_numpy(), data.w.to_numpy())) == ["y", None, None]


def test_estimated_weights_say_so(data):
    model = dg.inference.reweight(dg.GAM("claims ~ x").fit(data, sample_weight="w"))
    assert named(model) == ["claims", None, "w times those estimated by reweight"]


def test_the_deviance_explained_of_a_linear_model_is_r_squared(data):
    model = dg.GAM("claims ~ x").fit(data, sample_weight="w")
    r_squared = smf.wls("claims ~ x", data, weights=data.w).fit().rsquared
    assert model.deviance_explained_ == pytest.approx(r_squared)
    assert lines(model)["Deviance explained"] == f"{100 * r_squared:.1f} %"


@pytest.mark.parametrize(
    "fit",
    [
        lambda formula, data: dg.GAM(formula, family="poisson").fit(data),
        lambda formula, data: dg.dbglm(formula, data, "poisson"),
        lambda formula, data: dg.dbglm(formula, data, "poisson", metric="gower", eff_rank=2),
        lambda formula, data: dg.adaptive_dbglm(formula, data, "poisson"),
    ],
)
def test_an_offset_of_zero_gives_rates_and_needs_no_exposure(fit, data):
    model = fit("claims ~ x + offset(log(years))", data)
    rates = model.predict(data) / data.years
    for new in (data, data[["x"]]):
        np.testing.assert_allclose(model.predict(new, offset=0), rates)
        np.testing.assert_allclose(model.predict_interval(new, offset=0)["mean"], rates)
    with pytest.raises(ValueError, match="years"):
        model.predict(data[["x"]])
    with pytest.raises(ValueError, match="For rates, pass offset=0"):
        model.predict(data, offset=np.zeros(len(data)))
    with pytest.raises(ValueError, match="would set rates against"):
        model.score(data, offset=0)


def test_rates_on_the_command_line(data, tmp_path):
    model = dg.GAM("claims ~ x + offset(log(years))", family="poisson").fit(data)
    saved, new, out = (str(tmp_path / name) for name in ("m", "new.csv", "out.csv"))
    dg.save(model, saved)
    data[["x"]].to_csv(new, index=False)
    assert main(["predict", saved, new, "--offset", "0", "--out", out]) == 0
    np.testing.assert_allclose(pd.read_csv(out).prediction, model.predict(data) / data.years)


def test_a_share_explained_that_is_not_against_the_mean_says_so(data):
    lines = [str(dg.GAM(f"claims ~ {one} + x").fit(data).summary()) for one in (0, 1)]
    share = smf.ols("claims ~ 0 + x", data).fit().rsquared
    assert f"{100 * share:.1f} %, against coefficients of 0 and not the mean" in lines[0]
    assert "not the mean" not in lines[1]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("dbglm", ["n", "log(years)", None]),
        ("dbglm_files", ["y", "the values given", None]),
        ("local_weighted", ["y", None, "the values given"]),
    ],
)
def test_a_file_of_format_1_names_what_its_formula_and_rows_show(name, expected, tmp_path):
    model = dg.load(FOLDER / "version1" / f"{name}.model")
    dg.save(model, tmp_path / "again.model")
    assert named(model) == named(dg.load(tmp_path / "again.model")) == expected


def test_an_older_fit_is_not_judged_without_its_weights():
    model = dg.load(FOLDER / "version1" / "local_weighted.model")
    with pytest.raises(ValueError, match="fitted with weights"):
        dg.inference.gini(model, NEW[["x", "z"]], NEW.y)


def test_nor_is_one_that_was_saved_without_rows(data, tmp_path):
    model = dg.GAM("claims ~ x").fit(data, sample_weight=data.w.to_numpy())
    dg.save(model, tmp_path / "bare.model", training_rows=False)
    with pytest.raises(ValueError, match="fitted with weights"):
        dg.inference.gini(dg.load(tmp_path / "bare.model"), data)
