"""Workbooks and Parquet files."""

import datetime as dt
import re
import sys
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from distglm.exceptions import DataWarning
from distglm.io import read_table

ROWS = [
    ["kind", "n", "x", "ok", "day"],
    ["None", 1, 1.234, True, dt.date(2024, 1, 2)],
    ["b", 2, 2.345, None, dt.date(2024, 3, 4)],
]
FRAME = pd.DataFrame(
    {
        "kind": ["None", "b"],
        "n": [1, 2],
        "x": [1.234, 2.345],
        "ok": pd.array([True, None], "boolean"),
        "day": np.array(["2024-01-02", "2024-03-04"], "datetime64[us]"),
    }
)


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    return workbook


@pytest.fixture
def parquet(tmp_path):
    def parquet(columns):
        pq.write_table(pa.table(columns), tmp_path / "table.parquet")
        return tmp_path / "table.parquet"

    return parquet


@pytest.mark.parametrize("decimal", [None, ".", ","])
def test_workbook(workbook, decimal):
    pd.testing.assert_frame_equal(read_table(workbook(Data=ROWS), decimal=decimal), FRAME)


@pytest.mark.parametrize("width", [2, 5])
def test_workbook_with_a_title_and_a_margin(workbook, width):
    path = workbook(Data=[[None, "Survey"], [], *([None, *row[:width]] for row in ROWS)])
    with pytest.warns(DataWarning, match="line 3 as the header"):
        pd.testing.assert_frame_equal(read_table(path), FRAME.iloc[:, :width])


def test_sheets(workbook):
    with pytest.warns(DataWarning, match="sheet 'Data'"):
        assert len(read_table(workbook(Notes=[["Read"], ["me"]], Data=ROWS))) == 2
    path = workbook(First=ROWS, Second=ROWS[:2])
    assert len(read_table(path, sheet="Second")) == 1
    with pytest.raises(ValueError, match=r"'First', 'Second'.*--sheet"):
        read_table(path)
    with pytest.raises(ValueError, match="Did you mean 'Second'"):
        read_table(path, sheet="second")


def test_workbook_faults_name_the_row(workbook):
    with pytest.raises(ValueError, match="Column 'n', line 4: 'many'"):
        read_table(workbook(Data=[*ROWS, ["c", "many"]]))
    with pytest.raises(ValueError, match="Line 4 looks like a totals row"):
        read_table(workbook(Data=[*ROWS, ["Total", 3]]))


def test_formula_gives_its_saved_result(workbook):
    path = workbook(Data=[*ROWS, ["c", "=B2*7"]])
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in members.items():
            archive.writestr(name, re.sub(rb"</f>.*?</c>", b"</f><v>7</v></c>", xml))
    assert read_table(path)["n"].tolist() == [1, 2, 7]


def test_formula_that_was_never_computed(workbook):
    with pytest.warns(DataWarning, match="1 formula with no saved result.*B4"):
        frame = read_table(workbook(Data=[*ROWS, ["c", "=B2+B3"]]))
    np.testing.assert_array_equal(frame["n"], [1, 2, np.nan])


def test_parquet(parquet):
    columns = {name: list(cells) for name, *cells in zip(*ROWS, strict=True)}
    columns |= {"x": [Decimal("1.234"), Decimal("2.345")], "__index_level_0__": [7, 9]}
    frame = read_table(parquet(columns))
    pd.testing.assert_frame_equal(frame.astype({"day": "datetime64[us]"}), FRAME)


def test_columns_and_text(workbook, parquet):
    for path in workbook(Data=ROWS), parquet({"n": [1, 2], "x": [1.234, 2.345], "z": [[1], []]}):
        frame = read_table(path, columns=lambda names: ["n", "x"], text=["n", "x"])
        assert frame.to_dict("list") == {"n": ["1", "2"], "x": ["1.234", "2.345"]}
        assert read_table(path, columns=lambda names: []).shape == (2, 0)


def test_limit_counts_what_a_workbook_expands_to(workbook):
    for rows in [["x" * 1000]] * 200, [{1: "a", 16_000: "b"}] * 3:
        with pytest.raises(ValueError, match="limit of 100,000 bytes"):
            read_table(workbook(Data=rows), max_bytes=100_000)


def test_limit_counts_what_parquet_expands_to(parquet):
    for cells in [0] * 50_000, ["x" * 1000] * 200:
        with pytest.raises(ValueError, match="limit of 100,000 bytes"):
            read_table(parquet({"x": cells}), max_bytes=100_000)


def test_truncated_files(workbook, parquet):
    for path in workbook(Data=ROWS), parquet({"x": [1]}):
        path.write_bytes(path.read_bytes()[:-30])
        with pytest.raises(ValueError, match="not a readable"):
            read_table(path)


def test_missing_extra(workbook, parquet, monkeypatch):
    for path, package in (workbook(Data=ROWS), "openpyxl"), (parquet({"x": [1]}), "pyarrow"):
        monkeypatch.setitem(sys.modules, package, None)
        with pytest.raises(ImportError, match=rf"{package}.*distglm\[files\]"):
            read_table(path)
