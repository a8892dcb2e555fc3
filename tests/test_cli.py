import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import distglm as dg
from distglm.cli import main
from tests.conftest import PENGUINS
from tests.io.specimens import NEW, OLD, distances

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def run(capsys, *arguments):
    status = main([str(argument) for argument in arguments])
    return status, *capsys.readouterr()


def test_fit_prints_the_summary_of_the_python_call(capsys, penguins):
    formula = "body_mass_g ~ species + sex + bill_length_mm"
    status, out, err = run(capsys, "fit", PENGUINS, formula, "--family", "gamma", "--link", "log")
    expected = dg.dbglm(formula, penguins, "gamma", link="log", metric="gower")
    assert (status, out) == (0, f"{expected.summary()}\n")
    assert "distglm: warning: Dropped 2 of 344 rows" in err


def test_numbers_alone_are_euclidean_and_case_is_forgiven(capsys):
    arguments = [
        "BODY_MASS_G ~ Year + bill_depth_mm",
        "--model",
        "dblm",
        "--weights",
        "flipper_length_mm",
    ]
    status, out, err = run(capsys, "fit", PENGUINS, *arguments)
    assert status == 0
    assert "Euclidean" in out
    assert "Took column 'body_mass_g', 'year'" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([PENGUINS, "body_mas_g ~ ."], "Did you mean 'body_mass_g'?"),
        (["no-such-file.csv", "y ~ x"], "no-such-file.csv"),
        ([PENGUINS, "year ~ sex", "--model", "dblm", "--link", "log"], "--link does not apply"),
        ([PENGUINS, "year ~ island", "--family", "binomial"], "between 0 and 1"),
    ],
)
def test_an_error_is_one_line(capsys, arguments, message):
    status, out, err = run(capsys, "fit", *arguments)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_does_not_load_the_numerical_stack(flag):
    command = [sys.executable, "-X", "importtime", "-m", "distglm", flag]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "distglm" in done.stdout
    assert "numpy" not in done.stderr


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in {"old": OLD, "new": NEW}.items():
        table.to_csv(f"{name}.csv", index_label="id")
        distances(table).to_csv(f"{name}_distances.csv")
    return tmp_path


def succeed(capsys, *arguments):
    status, out, err = run(capsys, *arguments)
    assert status == 0, err
    return out


def predicted(capsys, *arguments):
    return pd.read_csv(
        io.StringIO(succeed(capsys, "predict", "m", *arguments)), skip_blank_lines=False
    )


@pytest.mark.parametrize(
    ("formula", "options", "in_python"),
    [
        (
            "y ~ x + day + zone",
            "--model dblm --eff-rank 2",
            lambda f: dg.dblm(f, OLD, metric="gower", eff_rank=2),
        ),
        (
            "n ~ x + C(years)",
            "--family poisson --offset log(years) --method bic",
            lambda f: dg.dbglm(
                f, OLD, "poisson", metric="gower", offset="log(years)", method="bic"
            ),
        ),
        (
            "n ~ x + z",
            "--family tweedie=1.2 --weights years --rel-gvar 1",
            lambda f: dg.dbglm(f, OLD, dg.families.Tweedie(1.2), weights="years", rel_gvar=1.0),
        ),
        (
            "y ~ x + z",
            "--model ldblm --bandwidth 1 --kernel normal",
            lambda f: dg.ldblm(f, OLD, user_h=1, kind_of_kernel="normal"),
        ),
        (
            "hit ~ x + z",
            "--model ldbglm --family binomial --bandwidth aic",
            lambda f: dg.ldbglm(f, OLD, family="binomial", method_h="aic"),
        ),
        ("y ~ x + z + u", "--model dbplsr --components 2", lambda f: dg.dbplsr(f, OLD, ncomp=2)),
        (
            "y ~ s(z) + zone",
            "--model gam --smoothing gcv",
            lambda f: dg.GAM(f, smoothing="gcv").fit(OLD),
        ),
    ],
)
def test_every_model_is_fitted_saved_and_used(capsys, folder, formula, options, in_python):
    printed = succeed(capsys, "fit", "old.csv", formula, *options.split(), "--out", "m")
    assert succeed(capsys, "summary", "m") == printed
    found = predicted(capsys, "new.csv", "--interval", "confidence", "--level", 0.9, "--keep", "id")
    assert list(found.pop("id")) == list(NEW.index)
    assert_allclose(found, in_python(formula).predict_interval(NEW, level=0.9), rtol=1e-7)


@pytest.mark.parametrize("formula", ["y", "y ~ 1", "y ~ id"])
def test_a_distance_file_is_matched_by_label(capsys, folder, formula):
    gappy = OLD.assign(y=OLD.y.mask(OLD.z > 0.9))
    gappy[::-1].to_csv("old.csv", index_label="id")
    options = ["--distances", "old_distances.csv", "--weights", "years", "--rel-gvar", 1]
    succeed(capsys, "fit", "old.csv", formula, *options, "--out", "m")
    expected = dg.dblm("y ~ x + z", gappy, weights="years", rel_gvar=1.0).predict(NEW)
    distances(NEW).iloc[:, ::-1].to_csv("new_distances.csv")
    found = predicted(capsys, "new_distances.csv")
    assert list(found.label) == list(NEW.index)
    assert_allclose(found.prediction, expected)
    found = predicted(capsys, "new.csv", "--distances", "new_distances.csv", "--keep", "zone")
    assert list(found.zone) == list(NEW.zone)


def test_npy_distances_are_matched_by_position(capsys, folder):
    np.save("old.npy", distances(OLD))
    np.save("new.npy", distances(NEW))
    succeed(capsys, "fit", "old.csv", "y", "--distances", "old.npy", "--rel-gvar", 1, "--out", "m")
    expected = dg.dblm("y ~ x + z", OLD, rel_gvar=1.0).predict(NEW)
    assert_allclose(predicted(capsys, "new.npy").prediction, expected)


@pytest.mark.parametrize("model", ["dblm", "gam"])
def test_a_row_that_cannot_be_predicted_keeps_its_place(capsys, folder, model):
    succeed(capsys, "fit", "old.csv", "y ~ x + z", "--model", model, "--out", "m")
    whole = predicted(capsys, "new.csv").prediction
    NEW.assign(x=NEW.x.mask(NEW.index == "row 50")).rename(columns=str.upper).to_csv("new.csv")
    status, out, err = run(capsys, "predict", "m", "new.csv")
    assert "No prediction for 1 row with missing values in 'x'" in err
    assert status == 0
    assert_allclose(pd.read_csv(io.StringIO(out)).prediction, whole.mask(whole.index == 2))


def test_a_category_stays_text_where_new_rows_look_like_numbers(capsys, folder):
    table = OLD.assign(zone=OLD.zone.replace({"a": "1", "b": "2"}))
    table.to_csv("old.csv")
    succeed(capsys, "fit", "old.csv", "y ~ zone", "--model", "gam", "--out", "m")
    (folder / "new.csv").write_text("zone\n1\n2\n")
    assert_allclose(predicted(capsys, "new.csv").prediction, table.groupby("zone").y.mean()[:2])


def test_a_spreadsheet_finds_no_formula_in_the_output(capsys, folder):
    succeed(capsys, "fit", "old.csv", "y ~ x", "--out", "m")
    NEW.assign(**{"=note": ["=1+1", "@é", "+A1", "-1.5", "007"]}).to_csv("new.csv")
    succeed(capsys, "predict", "m", "new.csv", "--keep", "=note", "--out", "out.csv")
    lines = (folder / "out.csv").read_text("utf-8").splitlines()
    assert [line.split(",")[0] for line in lines] == [
        "\ufeff'=note",
        "'=1+1",
        "'@é",
        "'+A1",
        "-1.5",
        "007",
    ]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit old.csv y~x --out old.csv", "would overwrite"),
        ("fit old.csv y~x --report nowhere/r.html", "nowhere"),
        ("fit old.csv y~x --cv 5", "needs --report"),
        ("fit old.csv y~x+z --distances old_distances.csv", "the formula is"),
        ("fit new.csv y~id --distances old_distances.csv", "labels differ"),
        ("fit old.csv y~x --family poisson=2", "takes no value"),
        ("summary old.csv", "not a distglm model file"),
        ("predict m old_distances.csv", "no column 'x'"),
        ("predict m new.csv --level 0.9", "needs --interval"),
        ("predict m new.csv --distances new_distances.csv", "fitted on distances"),
    ],
)
def test_a_mistake_is_named_and_no_file_is_touched(capsys, folder, command, message):
    dg.save(dg.dblm("y ~ x", OLD), "m")
    before = {file: file.read_bytes() for file in folder.iterdir()}
    status, out, err = run(capsys, *command.split())
    assert (status, out) == (1, "")
    assert message in err.splitlines()[-1]
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


def test_a_report_from_a_fit_and_from_its_file(capsys, folder):
    fit = "fit", "old.csv", "y ~ s(z)", "--model", "gam"
    succeed(capsys, *fit, "--out", "m", "--report", "a.html", "--cv", "3")
    succeed(capsys, "summary", "m", "--report", "b.html", "--cv", "3")
    assert "Cross-validation, 3 folds" in (folder / "a.html").read_text("utf-8")
    assert (folder / "a.html").read_bytes() == (folder / "b.html").read_bytes()


def test_a_classifier_saved_from_python(capsys, folder):
    model = dg.Classifier(dg.DBGLM("binomial", eff_rank=2)).fit(OLD[["x", "z"]], OLD.zone)
    dg.save(model, "m")
    assert list(predicted(capsys, "new.csv").prediction) == list(model.predict(NEW))


@pytest.mark.parametrize("model", ["dblm", "ldblm", "gam"])
def test_serial_numbers_do_not_pass_for_dates(capsys, folder, model):
    succeed(capsys, "fit", "old.csv", "y ~ day", "--model", model, "--out", "m")
    (folder / "new.csv").write_text("day\n43840\n")
    status, _, err = run(capsys, "predict", "m", "new.csv")
    assert status == 1
    assert "'day' held dates in training, but now holds numbers" in err


@pytest.mark.parametrize("on_distances", [False, True])
@pytest.mark.parametrize("offset", [["--offset", "log(years)"], []])
def test_the_offset_is_found_again_and_may_have_gaps(capsys, folder, on_distances, offset):
    formula = ("n ~ id" if on_distances else "n ~ x + z") + (
        "" if offset else " + offset(log(years))"
    )
    old, new = (["--distances", f"{name}_distances.csv"] * on_distances for name in ("old", "new"))
    succeed(
        capsys,
        "fit",
        "old.csv",
        formula,
        "--family",
        "poisson",
        "--eff-rank",
        2,
        *old,
        *offset,
        "--out",
        "m",
    )
    rates = dg.dbglm("n ~ x + z", OLD, "poisson", offset="log(years)", eff_rank=2).predict(NEW, 0)
    table = NEW.assign(years=[1, 2, np.nan, 4, 5], unused="01/02/2024", rate=rates).iloc[
        [2, 0, 1, 4, 3]
    ]
    table.to_csv("new.csv", index_label="id")
    assert_allclose(predicted(capsys, "new.csv", *new).prediction, table.rate * table.years)
    if offset:
        assert_allclose(predicted(capsys, "new.csv", *new, "--offset", 0).prediction, table.rate)


def test_a_dropped_row_keeps_its_column_among_unlabelled_distances(capsys, folder):
    gappy = OLD.assign(y=OLD.y.mask(OLD.z > 0.9))
    gappy.to_csv("old.csv")
    np.save("old.npy", distances(OLD))
    np.save("new.npy", distances(NEW))
    succeed(
        capsys,
        "fit",
        "old.csv",
        "y",
        "--distances",
        "old.npy",
        "--weights",
        "1/years",
        "--eff-rank",
        2,
        "--out",
        "m",
    )
    expected = dg.dblm("y ~ x + z", gappy, weights=1 / OLD.years, eff_rank=2).predict(NEW)
    assert_allclose(predicted(capsys, "new.npy").prediction, expected)


@pytest.mark.parametrize("model", ["dbglm", "gam"])
def test_an_intercept_alone_predicts_the_mean(capsys, folder, model):
    succeed(capsys, "fit", "old.csv", "y ~ 1", "--model", model, "--out", "m")
    assert_allclose(predicted(capsys, "new.csv").prediction, np.full(len(NEW), OLD.y.mean()))


def test_a_dot_that_takes_in_an_identifier_is_pointed_out(capsys, folder):
    assert "write '. - id'" in run(capsys, "fit", "old.csv", "y ~ .", "--eff-rank", 2)[2]
    assert "identifier" not in run(capsys, "fit", "old.csv", "y ~ . - id", "--eff-rank", 2)[2]
