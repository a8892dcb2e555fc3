import subprocess
import sys

import pytest

import distglm as dg
from distglm.cli import main
from tests.conftest import PENGUINS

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
