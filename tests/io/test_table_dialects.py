"""Tables as R's write.table and QIIME 2 write them."""

import gzip
import itertools

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from distglm.exceptions import DataWarning
from distglm.io import read_table
from tests.io.pipes import piped

pytestmark = pytest.mark.filterwarnings("ignore::distglm.exceptions.DataWarning")

TABLE = pd.DataFrame(
    {
        "gap": [np.nan, 0.25, 2.5, 7.125],
        "y": [1.5, -2.25, 4.125, 3.5],
        "n": [12, 7, 30, 5],
        "g": ["u", "v", "u", "v"],
        "note": ['5" nail', 'say "hi", ok', '"', "a;b\\c d"],
    }
)
ROW_NAMES = [None, list("1234"), ["9", "2", "11", "4"], list("ABCD"), [f"gi|{k}" for k in "1234"]]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "table").write_text(text)
        return read_table(tmp_path / "table", **options)

    return read


def write_table(table, names, sep, quote, dec, na):
    """What R's function of that name writes."""

    def spell(value):
        if isinstance(value, str):
            return '"' + value.replace('"', '\\"') + '"' if quote else value
        return na if pd.isna(value) else str(value).replace(".", dec)

    rows = [list(row) for row in table.itertuples(index=False)]
    if names:
        rows = [[name, *row] for name, row in zip(names, rows, strict=True)]
    return "".join(sep.join(map(spell, row)) + "\n" for row in [table.columns, *rows])


@pytest.mark.parametrize("columns", ["y", "y g", "gap y n g", "gap y n g note"])
@pytest.mark.parametrize("sep", " \t,;")
@pytest.mark.parametrize("names", ROW_NAMES)
def test_write_table(read, columns, sep, names):
    table = TABLE[columns.split()]
    for quote, dec, na in itertools.product([True, False], ".,", ["NA", ""]):
        text = write_table(table, names, sep, quote, dec, na)
        if dec == sep or (not quote and "note" in table):
            continue
        if names and sep == "," and not quote:
            with pytest.raises(ValueError, match="row names take an empty one"):
                read(text)
        else:
            assert_frame_equal(read(text), table, obj=text)


def test_a_printed_table_is_aligned_with_spaces(read):
    text = "       y  n g\nA   1.50 12 u\nB  -2.25  7 v\nC  4.125 30 u\nD   3.50  5 v\n"
    with pytest.warns(DataWarning, match="spaces as the separator"):
        assert_frame_equal(read(text), TABLE[["y", "n", "g"]])


def test_a_backslash_may_end_a_cell_of_csv(read):
    frame = read('"path","n"\n"C:\\data\\",1\n"a\\""b",2\n')
    assert frame.to_dict("list") == {"path": ["C:\\data\\", 'a\\"b'], "n": [1, 2]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("town\nNew York\nLos Angeles\n", ["New York", "Los Angeles"]),
        ("town name\nNew York\nParis\nRome\n", ["New York", "Paris", "Rome"]),
        ("plot\nsite 1\nsite 2\n", ["site 1", "site 2"]),
        ("month\nJan 2020\nFeb 2020\nMar 2020\n", ["Jan 2020", "Feb 2020", "Mar 2020"]),
        ("sampling month\nDec 2019\nJan 2020\n", ["Dec 2019", "Jan 2020"]),
        ("site name\nPlot 1\nPlot 2\nPlot 3\n", ["Plot 1", "Plot 2", "Plot 3"]),
        ("site\nNorth 1\nSouth 2\n", ["North 1", "South 2"]),
        ("dose\n1 mg\n2 mg\n", ["1 mg", "2 mg"]),
        ("when\n2020-01-01 10:14:24\n", [pd.Timestamp("2020-01-01 10:14:24")]),
        ("mass\n7 kg\n9 kg\n", ["7 kg", "9 kg"]),
        ("cost\n1 234\n2 500\n", [1234, 2500]),
        ("date of birth\n2 Feb 2024\n", [pd.Timestamp("2024-02-02")]),
    ],
)
def test_one_column_may_hold_spaces(read, text, expected):
    assert read(text).to_dict("list") == {text.split("\n")[0]: expected}


def test_one_column_or_two_is_said_and_can_be_chosen(read):
    text = "net cost\n1 234\n2 500\n"
    with pytest.warns(DataWarning, match="--separator space"):
        assert read(text).to_dict("list") == {"net cost": [1234, 2500]}
    assert read(text, separator="space").to_dict("list") == {"net": [1, 2], "cost": [234, 500]}


@pytest.mark.parametrize("title", ["Towns", "Survey 2024", '"Towns"'])
def test_a_title_is_no_short_header(read, title):
    frame = read(f"{title}\ntown name,size\nNew York,3\nSan Jose,4\n")
    assert frame.to_dict("list") == {"town name": ["New York", "San Jose"], "size": [3, 4]}


@pytest.mark.parametrize("sep", ",;\t")
def test_a_year_may_head_a_column_below_a_title(read, sep):
    frame = read("Sales\ncountry,2019\nFR,1\nDE,3\n".replace(",", sep))
    assert frame.to_dict("list") == {"country": ["FR", "DE"], "2019": [1, 3]}


def test_a_sorted_column_may_start_with_one_word(read):
    assert read("g n\n" + "u 1\nu 2\n" * 40 + "v 3\n").shape == (81, 2)


@pytest.mark.parametrize("columns", ["when y", "g when", "y when g", "when until"])
@pytest.mark.parametrize("names", ROW_NAMES[:4])
@pytest.mark.parametrize("quote", [True, False])
def test_write_table_leaves_times_unquoted(read, columns, names, quote):
    times = pd.Series(pd.date_range("2020-01-01 10:14:24", periods=4, freq="25h"))
    table = TABLE.assign(when=times, until=times + pd.Timedelta("1h"))[columns.split()]
    found = read(write_table(table, names, " ", quote, ".", "NA"))
    assert found.to_dict("list") == table.to_dict("list")


@pytest.mark.parametrize("name", ["", '"A" '])
def test_a_time_may_be_the_only_column(read, name):
    frame = read(f'"when"\n{name}2020-01-01 10:14:24\n')
    assert frame.to_dict("list") == {"when": [pd.Timestamp("2020-01-01 10:14:24")]}


def test_a_date_and_a_time_may_have_a_heading_each(read):
    frame = read("day time y\n2020-01-01 10:14:24 1.5\n2020-01-02 11:00:00 2.5\n")
    assert frame["time"].tolist() == ["10:14:24", "11:00:00"]


def test_bars_in_the_header_and_the_labels_do_not_separate(read):
    assert read("db|id,y\ngi|a,1.5\ngi|b,2.5\n").to_dict("list") == {
        "db|id": ["gi|a", "gi|b"],
        "y": [1.5, 2.5],
    }


METADATA = [
    ["# Collected in 2024, by two teams"],
    ["#SampleID", "plot", "depth", "ph", "site"],
    ["#q2:types", "categorical", "numeric", "", "Categorical"],
    ["1", "1.10", "007", "6.125", "3"],
    ["# The next one was lost"],
    ["#2", "1.2", "5", "7", "3"],
    ["3", "1.1", "12", "5.5"],
]


@pytest.mark.parametrize("identifier", ["#SampleID", "sample-id", "id", "#OTU ID"])
@pytest.mark.parametrize("as_workbook", [False, True])
def test_qiime_metadata(tmp_path, identifier, as_workbook):
    rows = [[cell.replace("#SampleID", identifier) for cell in row] for row in METADATA]
    path = tmp_path / "metadata"
    path.write_text("".join("\t".join(row) + "\n" for row in rows))
    if as_workbook:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    expected = {
        identifier: ["1", "3"],
        "plot": ["1.10", "1.1"],
        "depth": [7, 12],
        "ph": [6.125, 5.5],
        "site": ["3", np.nan],
    }
    with pytest.warns(DataWarning, match="Skipped 3 comment lines"):
        assert_frame_equal(read_table(path), pd.DataFrame(expected))


def test_comments_need_no_row_of_types(read):
    assert read("#SampleID\ty\n#about\tthis\nA\t1\n#B\t2\nC\t3\n")["y"].tolist() == [1, 3]


@pytest.mark.parametrize("name", ["id", "colour", "sample_name", "Sample ID", "SampleID"])
@pytest.mark.parametrize("sep", ",\t")
def test_a_hash_starts_data_in_other_tables(read, name, sep):
    text = f"{name},y,z\n#1,1,5\n#2,,6\n#N/A,3,7\nx,4,8\n".replace(",", sep)
    assert read(text)["z"].tolist() == [5, 6, 7, 8]


def test_a_short_row_is_a_comment_below_any_of_qiimes_headers(read):
    assert read("sample-id\ty\n#lost\nA\t1\n#2\t2\nC\t3\n")["y"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("y g\n1.5 u\n2.5 New York\n3 v\n", "Line 3 has 3 cells separated by spaces.*Quote"),
        ("a,b\n1,2,5\n2,5,5\n", "row names take an empty one"),
        ("name,y\nSmith,John,1.5\nDoe,Jane,2.5\n", "quote the cells that hold the separator"),
        ("name,price,rate\nA,1,200,0.5\nB,2,300,0.7\n", "Line 2 has 4 cells"),
        ("name,price\nA,1,200.50\nB,2,300.25\n", "Line 2 has 3 cells"),
        ("a,b,c\n1,2.5,3,\n4,5.5,6,check\n7,8.5,9,\n", "Line 2 has 4 cells"),
        ("a\tb\tc\n1\t2.5\t3\t\n4\t5.5\t6\tcheck\n7\t8.5\t9\t\n", "Line 2 has 4 cells"),
        ('"when" "y"\n01/02/2020 10:14 1.5\n13/02/2020 11:15 2.5\n', "Line 2 has 3 cells"),
        ("id\ty\n#q2:types\tnumber\nA\t1\n", "Line 2 gives column 'y' the type 'number'"),
        ("id\ty\n#q2:types\tnumeric\nA\tlow\nB\thigh\n", "line 3: 'low'.*declared numeric"),
        ("id\ty\n#q2:types\tnumeric\nA\t1\t2\n", "Line 3 has 3 cells"),
        ("id\ty\n#q2:types\tnumeric\n", "no rows of data"),
    ],
)
def test_what_cannot_be_told_is_refused(read, text, complaint):
    with pytest.raises(ValueError, match=complaint):
        read(text)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("writer", ["to_csv", "to_parquet", "to_excel"])
def test_any_format_comes_through_a_pipe(tmp_path, pack, writer):
    getattr(TABLE, writer)(path := tmp_path / "table.xlsx", index=False)
    with piped(pack(path.read_bytes())) as pipe:
        assert_frame_equal(read_table(pipe), TABLE)


def test_a_short_header_may_end_with_a_separator_like_its_rows(read):
    assert read("y\tn\t\nA\t1.5\t3\t\nB\t2.5\t4\t\n").to_dict("list") == {
        "y": [1.5, 2.5],
        "n": [3, 4],
    }
