"""``distglm tariff`` writes what `relativities` gives, and nothing that a spreadsheet would run."""

from io import StringIO

import openpyxl
import pandas as pd
import pytest

import distglm as dg
from distglm.cli import main
from tests.checks import close
from tests.portfolio import portfolio

DATA = portfolio(300, 0).replace({"zone": {"city": "=1+1", "rural": "#N/A\a"}})
NUMBERS = ["relativity", "lower", "upper", "exposure"]


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fitted = dg.GAM("rate ~ zone + age", family="poisson").fit(DATA, sample_weight="years")
    dg.save(fitted, "whole.model")
    dg.save(fitted, "bare.model", training_rows=False)
    DATA.drop(columns="rate").to_csv("policies.csv", index=False)
    return fitted


def test_csv_from_the_models_rows_or_from_a_file(model, capsys):
    expected = dg.inference.relativities(model, bands={"age": [25, 40, 60]}, base={"age": 30})
    for files in ["whole.model"], ["bare.model", "policies.csv"]:
        assert main(["tariff", *files, "--bands", "age=25,40,60", "--base", "age=30"]) == 0
        table = pd.read_csv(StringIO(capsys.readouterr().out))
        close(table[NUMBERS], expected[NUMBERS], 1e-12)
        assert "'=1+1" in list(table.level)


def test_intervals_from_a_bootstrap(model):
    assert main(["tariff", "whole.model", "--bootstrap", "4", "--out", "tariff.csv"]) == 0
    expected = dg.inference.relativities(model, bootstrap=dg.inference.bootstrap(model, 4))
    close(pd.read_csv("tariff.csv")[NUMBERS], expected[NUMBERS])


def test_a_workbook_holds_text_as_text(model):
    assert main(["tariff", "whole.model", "--bands", "8", "--out", "tariff.xlsx"]) == 0
    close(pd.read_excel("tariff.xlsx")[NUMBERS], dg.inference.relativities(model, bands=8)[NUMBERS])
    book = openpyxl.load_workbook("tariff.xlsx")
    cells = [(cell.value, cell.data_type) for cell in book["Tariff"]["B"][2:4]]
    assert cells == [("#N/A\\x07", "s"), ("=1+1", "s")]
    assert dict(book["Notes"].values)["Weights"] == "years"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("bare.model", "give a table as DATA"),
        ("whole.model --out tariff.xls", "as .csv or .xlsx"),
        ("whole.model --base town", "COLUMN=VALUE"),
        ("whole.model --bands age=young,old", "rising edges"),
        ("whole.model --weights years", "need DATA"),
        ("bare.model policies.csv --out policies.csv", "would overwrite"),
    ],
)
def test_refusals(model, capsys, arguments, message):
    assert main(["tariff", *arguments.split()]) == 1
    assert message in capsys.readouterr().err
