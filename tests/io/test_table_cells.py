"""What the cells of a column become."""

import numpy as np
import pandas as pd
import pytest

from distglm.exceptions import DataWarning
from distglm.io import read_table


@pytest.fixture
def column(tmp_path):
    def column(cells, separator=",", beside="a", **options):
        rows = [f'"{cell}"{separator}"{beside}"\n' for cell in cells]
        path = tmp_path / "table.csv"
        path.write_text(f"x{separator}other\n" + "".join(rows), encoding="utf-8")
        return read_table(path, separator=separator, columns=lambda names: ["x"], **options)["x"]

    return column


def check(found, expected, dtype=None):
    pd.testing.assert_series_equal(
        found, pd.Series(expected, dtype=dtype, name="x"), check_exact=True
    )


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "2.0", "3e0"], [1, 2, 3]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["0.000000012345678901234567", "inf"], [0.000000012345678901234567, np.inf]),
        (["9007199254740993", "1"], [9007199254740993, 1]),
        (["1", "", "NA", "NaN", "#N/A"], [1, np.nan, np.nan, np.nan, np.nan]),
        (["−1.5", "1\u00a0234.5", "1'000", "１２"], [-1.5, 1234.5, 1000, 12]),
        (["", "NA"], [np.nan, np.nan]),
        (["TRUE", "false", "True"], [True, False, True]),
        (["None", "mild", "n/a", "NA", ""], ["None", "mild", "n/a", np.nan, np.nan]),
        (["None", "None"], ["None", "None"]),
        (["a", "b", "3"], ["a", "b", "3"]),
    ],
)
def test_values(column, cells, expected):
    check(column(cells), expected)


def test_booleans_with_gaps(column):
    check(column(["TRUE", "NA", "FALSE"]), [True, None, False], "boolean")


@pytest.mark.parametrize(
    ("cells", "expected", "remark"),
    [
        (["1,5", "2"], [1.5, 2], "decimal mark in 'x'"),
        (["1.234,5", "1.000"], [1234.5, 1000], "decimal mark"),
        (["1,234.5", "1,000", "12,34,567"], [1234.5, 1000, 1234567], "thousands"),
        (["1", "n/a", "2"], [1, np.nan, 2], "Read 'n/a' as missing"),
        (["10001", "01001", "NA"], ["10001", "01001", np.nan], "leading zeros"),
        (["EU", "NA", "AS"], ["EU", np.nan, "AS"], "'NA' as missing"),
        (["1", "2", "3+"] * 2, ["1", "2", "3+"] * 2, "mix of numbers and words"),
        (["male", "male", "Male"], ["male", "male", "Male"], "lone 'Male' apart from 'male'"),
        (["$5", "7 kg", "3%"], ["$5", "7 kg", "3%"], "unit or currency"),
    ],
)
def test_guessed_values(column, cells, expected, remark):
    with pytest.warns(DataWarning, match=remark):
        check(column(cells), expected)


@pytest.mark.parametrize(
    ("cells", "complaint"),
    [
        (["1", "2", "about 3"], "Column 'x', line 4: 'about 3' is not a number"),
        (["1", "2", "Total"], "line 4: 'Total' looks like the label of a totals row"),
        (["#DIV/0!", "2.5"], "line 2: '#DIV/0!' is not a number"),
        ([*range(30), *["<LOD"] * 10], "line 32: '<LOD'"),
        (["1.5", "2.5", "3,5"], "line 4: '3,5'.*--decimal"),
        (["12", "1,234"], "line 3: '1,234' may have.*--decimal"),
        (["TRUE", "FALSE", "maybe"], "'maybe' is not a boolean"),
        (["2024-01-31", "2024-02-01", "soon"], "'soon' is not a date"),
        (["2024-01-31", "2024-02-30"], "line 3: '2024-02-30' is not a valid date"),
        (["01/01/2024", "01/02/2024"], "line 3: '01/02/2024' may have the day or the month"),
        (["13/01/2024", "01/13/2024"], "not a valid date"),
    ],
)
def test_faults(column, cells, complaint):
    with pytest.raises(ValueError, match=complaint):
        column(cells)


@pytest.mark.filterwarnings("ignore::distglm.exceptions.DataWarning")
@pytest.mark.parametrize(
    ("cell", "if_point", "if_comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)]
)
def test_two_readings_are_settled_by_option_or_by_other_columns(column, cell, if_point, if_comma):
    with pytest.raises(ValueError, match="--decimal"):
        column([cell], ";")
    check(column([cell], ";", decimal="."), [if_point])
    check(column([cell], ";", decimal=","), [if_comma])
    check(column([cell], ";", beside="0.5"), [if_point])
    check(column([cell], ";", beside="0,5"), [if_comma])


@pytest.mark.parametrize(("cell", "decimal"), [("1,5", "."), ("1.5", ",")])
def test_a_contradicted_decimal_option_is_an_error(column, cell, decimal):
    with pytest.raises(ValueError, match="--decimal"):
        column([cell], ";", decimal=decimal)


def test_dates(column):
    cells = ["2024-01-31", "2024-03-01T12:00+02:00", "2024/3/1 9:30:15", "2 Feb 2024", "NA"]
    expected = ["2024-01-31", "2024-03-01 10:00", "2024-03-01 09:30:15", "2024-02-02", "NaT"]
    check(column(cells), np.array(expected, "datetime64[us]"))
    check(column(["01.02.2024"]), np.array(["2024-02-01"], "datetime64[us]"))


@pytest.mark.parametrize(
    ("cells", "first"), [(["31/01/2024", "1/2/24"], "day"), (["01/31/2024", "2/1/24"], "month")]
)
def test_one_date_settles_the_order_of_the_others(column, cells, first):
    with pytest.warns(DataWarning, match=f"{first} first"):
        check(column(cells), np.array(["2024-01-31", "2024-02-01"], "datetime64[us]"))


def test_text_is_kept_as_written(column):
    cells = ["1", "01", "1.50", "TRUE", "2024-01-01", "None"]
    check(column([*cells, "NA"], text=["x"]), [*cells, np.nan])
    assert column(["NA", ""], text=["x"]).isna().all()
