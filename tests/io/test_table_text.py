"""Encodings, separators and the layout of text files."""

import gzip

import pandas as pd
import pytest

from distglm.exceptions import DataWarning
from distglm.io import read_table

CLEAN = "town,size,rate\nMálaga,12,0.5\nNone,7,-1.25\nKöln,30,2.0\n"
FRAME = pd.DataFrame(
    {"town": ["Málaga", "None", "Köln"], "size": [12, 7, 30], "rate": [0.5, -1.25, 2.0]}
)


@pytest.fixture
def read(tmp_path):
    def read(contents, **options):
        path = tmp_path / "table"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return read_table(path, **options)

    return read


@pytest.mark.parametrize(
    "contents",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.rstrip(),
        CLEAN.replace(",", " , "),
        CLEAN.replace("á", "a\u0301"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("rate", "rate,"),
        CLEAN.replace("\n", ",\n").replace("rate,", "rate"),
        CLEAN.replace("None,7", ' "None" , "7" '),
        "\n\n" + CLEAN + ',,\n \n"","",""\n',
        "sep=;\n" + CLEAN.replace(",", ";"),
    ],
)
def test_reads_without_remark(read, contents):
    pd.testing.assert_frame_equal(read(contents), FRAME)


@pytest.mark.parametrize(
    ("contents", "remark"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252. If 'Málaga' on line 2"),
        (CLEAN.replace(",", ";"), "semicolon"),
        (CLEAN.replace(",", "\t"), "tab"),
        ("Towns\n" + CLEAN, "line 2 as the header"),
        ("Towns,,\n,,\n" + CLEAN, "line 3 as the header"),
        ("Source:,census\nYear:,2020\n" + CLEAN, "line 3 as the header"),
        (CLEAN.replace("None", "\n , ,\nNone"), "2 empty rows"),
        (',town,size,rate\n"1",Málaga,12,.5\n"2",None,7,-1.25\n"3",Köln,30,2\n', "row names"),
        ('town,size,rate\n"1",Málaga,12,.5\n"2",None,7,-1.25\n"3",Köln,30,2\n', "row names"),
        ("town,,size,rate\nMálaga,a,12,.5\nNone,b,7,-1.25\nKöln,c,30,2\n", "2, which has no name"),
    ],
)
def test_says_what_it_guessed(read, contents, remark):
    with pytest.warns(DataWarning, match=remark):
        pd.testing.assert_frame_equal(read(contents), FRAME)


@pytest.mark.parametrize(
    ("contents", "complaint"),
    [
        ("", "empty"),
        ("a,b\n", "no rows of data"),
        ("1,2\n3,4\n", "Line 1 should name the columns"),
        ("a,b,a\n1,2,3\n", "2 columns 'a'"),
        ("a,b,c\n1,2,3\n\n4,5\n6,7,8\n", "Line 4 has 2 cells.*--separator"),
        ("a,b\n1,2\n4,5,6\n7,8\n", "Line 3 has 3 cells"),
        ("a,b\n1,2,5\n4,5,5\n", "Line 2 has 3 cells"),
        ("a,b,c\n1,2\n4,5\n", "Line 2 has 2 cells"),
        ('a,b\n"x\ny",2\nz\nw,3\n', "Line 4 has 1 cell "),
        ('a,b\n1,"x\n2,y\n3,"z\n4,w\n', "Line 2 has a quotation mark"),
        (CLEAN + "Total,49,1.25\n\n", "Line 5 looks like a totals row: 49 in column 'size'"),
        ("id,x\na,1\nb,2\nc,3\nd,4\n,10\n", "Line 6 looks like a totals row"),
        ("a,b\nx\0,1\n", "Line 2 has a NUL"),
        (CLEAN.encode() + b"Le\xf3n,1,2\n", "Line 5 is not UTF-8.*retype"),
        ("a,b\nМосква,1\n".encode("cp1251"), "Line 2 is not UTF-8.*--encoding"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "not a readable gzip"),
        (b"\xd0\xcf\x11\xe0 and so on", "old or encrypted workbook"),
    ],
)
def test_refuses_in_one_line(read, contents, complaint):
    with pytest.raises(ValueError, match=complaint) as caught:
        read(contents)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"encoding": "ascii"}, "Line 2 is not ascii"),
        ({"separator": "ab"}, "--separator takes"),
        ({"decimal": ";"}, "--decimal takes"),
        ({"sheet": "Data"}, "--sheet does not apply"),
        ({"columns": lambda names: ["sise"]}, "Did you mean 'size'"),
        ({"max_bytes": 20}, "limit of 20 bytes"),
    ],
)
def test_refuses_options(read, options, complaint):
    with pytest.raises(ValueError, match=complaint):
        read(CLEAN, **options)


def test_options_leave_nothing_to_guess(read):
    contents = "город:x\nМосква:1,234\n".encode("cp1251")
    frame = read(contents, encoding="cp1251", separator=":", decimal=",")
    assert frame.to_dict("list") == {"город": ["Москва"], "x": [1.234]}


def test_limit_counts_what_gzip_expands_to(read):
    with pytest.raises(ValueError, match="limit of 10,000 bytes"):
        read(gzip.compress(b"x\n" + b"1\n" * 50_000), max_bytes=10_000)


def test_quoted_cells_keep_separators_and_empty_lines(read):
    frame = read('a,b\n"x, ""y""\n\nz",1\n5" nail,2\n')
    assert frame.to_dict("list") == {"a": ['x, "y"\n\nz', '5" nail'], "b": [1, 2]}


def test_semicolons_inside_cells_do_not_separate(read):
    assert read("tags,x\na;b;c,1\nd;e;f,2\n")["tags"].tolist() == ["a;b;c", "d;e;f"]


def test_one_column_with_decimal_commas(read):
    with pytest.warns(DataWarning, match="comma as the decimal"):
        assert read("x\n1,5\n2,25\n")["x"].tolist() == [1.5, 2.25]


def test_numbers_may_name_columns(read):
    assert list(read("octane,900,902\n85.3,0.1,0.2\n")) == ["octane", "900", "902"]


def test_total_may_be_a_category(read):
    assert len(read("knee,n\nTotal,1\nPartial,2\nTotal,3\n")) == 3
    with pytest.warns(DataWarning, match="Kept line 4 as data"):
        assert len(read("knee,n\nNone,1\nPartial,2\nTotal,9\n")) == 3


def test_columns_not_needed_cannot_stop_the_reading(read):
    def choose(names):
        assert names == ["y", "mess", "twin", "x"]
        return ["x", "y"]

    frame = read("y,mess,twin,twin,x\n1,1,a,b,4\n,oops,a,b,\n3,2,a,b,6\n", columns=choose)
    pd.testing.assert_frame_equal(frame, pd.DataFrame({"y": [1, None, 3], "x": [4, None, 6]}))


def test_no_columns_needed_still_counts_rows(read):
    assert read(CLEAN, columns=lambda names: []).shape == (3, 0)


def test_stray_cell_far_down_a_long_file(read):
    with pytest.raises(ValueError, match="line 300002"):
        read("x,y\n" + "1,2\n" * 300_000 + "1,two\n")
