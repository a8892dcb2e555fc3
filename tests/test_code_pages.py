"""What is printed survives an output whose encoding is not Unicode."""

import io
from contextlib import redirect_stderr, redirect_stdout, suppress

import numpy as np
import pandas as pd
import pytest

import distglm as dg
from distglm.cli import main
from tests.io.specimens import SPECIMENS, fit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
code_pages = pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])

TOWNS = ["Łódź", "Gdańsk", "東京"]


class Terminal(io.TextIOWrapper):
    def isatty(self):
        return True


def run(encoding, *arguments, kind=io.TextIOWrapper):
    """The status, and the bytes of standard output and error."""
    streams, status = [kind(io.BytesIO(), encoding) for _ in range(2)], None
    with redirect_stdout(streams[0]), redirect_stderr(streams[1]), suppress(SystemExit):
        status = main([str(argument) for argument in arguments])
    for stream in streams:
        assert (stream.encoding, stream.errors) == (encoding, "strict")
        stream.flush()
    return status, *(stream.buffer.getvalue() for stream in streams)


@pytest.fixture
def files(tmp_path):
    table = pd.DataFrame({"town": TOWNS * 4, "y": np.arange(12.0)})
    table.to_csv(tmp_path / "towns.csv", index=False)
    dg.save(dg.GAM("y ~ town").fit(table), tmp_path / "model")
    return tmp_path / "model", tmp_path / "towns.csv"


@code_pages
def test_redirected_output_is_utf8(encoding, files):
    status, out, err = run(encoding, "predict", *files, "--keep", "town")
    assert (status, err) == (0, b"")
    assert pd.read_csv(io.BytesIO(out), encoding="utf-8").town.tolist() == TOWNS * 4
    assert "Łódź" in run(encoding, "summary", files[0])[1].decode("utf-8")


@code_pages
def test_a_terminal_gets_escapes_and_is_told_so(encoding, files):
    status, out, err = run(encoding, "predict", *files, "--keep", "town", kind=Terminal)
    assert status == 0
    assert rb"Gda\u0144sk" in out
    assert b"Use --out" in err
    assert rb"\u6771\u4eac" in run(encoding, "summary", files[0], kind=Terminal)[1]


@code_pages
def test_errors_and_usage_name_what_was_typed(encoding, files):
    for arguments in (["fit", files[1], "y ~ `ń`"], ["fit", "ń.csv", "y ~ ."], ["ń"]):
        assert rb"\u0144" in run(encoding, *arguments)[2]


@pytest.mark.parametrize("command", [[], ["fit"], ["predict"], ["summary"]])
def test_help_is_ascii(command):
    out = run("utf-8", *command, "--help")[1]
    assert out.startswith(b"usage")
    assert out.isascii()


@pytest.mark.parametrize("name", SPECIMENS)
def test_a_summary_is_ascii_but_for_the_data(name):
    model = fit(name)[0]
    for each in getattr(model, "estimators_", [model]):
        assert str(each.summary()).replace("größe", "").isascii()


def test_the_call_of_a_matrix_is_ascii():
    x = np.arange(5.0)
    assert "Dist(5 x 5)" in str(dg.dblm(dg.Dist(abs(x - x[:, None])), x**2, eff_rank=1).summary())
