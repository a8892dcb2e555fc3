"""Every shape of distance file, as R, PHYLIP and mothur write them, and through a pipe."""

import gzip
import io
import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist, squareform

from distglm.exceptions import DataWarning
from distglm.io import read_distances
from tests.io.pipes import piped

pytestmark = pytest.mark.filterwarnings("ignore::distglm.exceptions.DataWarning")

N = 6
POINTS = np.random.default_rng(0).normal(size=(N, 3))
D = cdist(POINTS, POINTS).round(4)
PARTS = {
    "square": lambda row, column: True,
    "lower": lambda row, column: column <= row,
    "strictly lower": lambda row, column: column < row,
    "upper": lambda row, column: column >= row,
    "strictly upper": lambda row, column: column > row,
}
LABELS = {
    "words": [f"S{k}" for k in range(N)],
    "numbers": [str(100 + 7 * k) for k in (3, 0, 5, 1, 2, 4)],
    "counting": [str(k + 1) for k in range(N)],
    "bars": [f"gi|{k}|{k + 1}" for k in range(N)],
    "spaces": [f"E coli {k}" for k in range(N)],
}


@pytest.fixture
def read(tmp_path):
    def read(contents, **options):
        path = tmp_path / "d"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return read_distances(path, **options)

    return read


def cells_of(part, pad=None):
    rows = [[f"{D[i, j]:.4f}" if PARTS[part](i, j) else pad for j in range(N)] for i in range(N)]
    return [[cell for cell in row if cell is not None] for row in rows]


def check(found, labels, context=None):
    assert_array_equal(found, D, err_msg=repr(context))
    if labels:
        assert list(found.index) == list(found.columns) == labels, context
    else:
        assert isinstance(found, np.ndarray), context


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize("sides", ["both", "no corner", "above", "left", "neither"])
@pytest.mark.slow
def test_each_part_with_any_padding_and_labels(read, part, kind, sides):
    for pad, separator, quote in itertools.product(["NA", "nan", "", None], ",\t; ", ['"', ""]):
        if separator == " " and kind == "spaces" and not quote:
            continue
        names = [quote + label + quote for label in LABELS[kind]]
        rows = cells_of(part, pad)
        if sides in ("both", "no corner", "left"):
            rows = [[name, *row] for name, row in zip(names, rows, strict=True)]
        if sides in ("both", "no corner", "above"):
            rows = [[quote * 2] * (sides == "both") + names, *rows]
        text = "".join(separator.join(row) + "\n" for row in rows)
        check(read(text), sides != "neither" and LABELS[kind], text)


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize("per_line", [1, 2, 4, N])
@pytest.mark.parametrize(("after", "between"), [(" ", " "), ("\t", "\t"), ("\t", " "), ("", "  ")])
def test_phylip_and_mothur(read, part, kind, per_line, after, between):
    text = f"    {N}\n"
    for label, cells in zip(LABELS[kind], cells_of(part), strict=True):
        lines = [between.join(cells[at : at + per_line]) for at in range(0, len(cells), per_line)]
        text += label.ljust(10) + after + "\n ".join(lines) + "\n"
    check(read(text), LABELS[kind], text)


def test_a_phylip_label_may_touch_its_first_distance(read):
    found = read("2\nSalmonella0.00 0.25\nE. coli K10.25 0.00\n")
    assert list(found.index) == ["Salmonella", "E. coli K1"]
    assert_array_equal(found, [[0, 0.25], [0.25, 0]])


@pytest.mark.parametrize("kind", ["words", "numbers"])
@pytest.mark.parametrize("part", ["square", "strictly lower"])
def test_a_file_shorter_than_its_count_is_refused(read, kind, part):
    rows = ["\t".join([a, *b]) for a, b in zip(LABELS[kind], cells_of(part), strict=True)]
    with pytest.raises(ValueError, match="announces 6 rows"):
        read("\n".join([str(N), *rows[:-1]]))


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ('"","V1","V2","V3"\n"1",0,3,4\n"2",3,0,5\n"3",4,5,0\n', "123"),
        ('"X1" "X2" "X3"\n"1" 0 3 4\n"2" 3 0 5\n"3" 4 5 0\n', "123"),
        ("  a b\nb 3  \nc 4 5\n", "abc"),
        (",b,c\na,3,4\nb,,5\n", "abc"),
        ('"a\\"" "b" "c"\n"a\\"" 0 3 4\n"b" 3 0 5\n"c" 4 5 0\n', ['a"', "b", "c"]),
        ("a|0|3|4\nb|3|0|5\nc|4|5|0\n", "abc"),
        ("k;a,0,3,4\nk;b,3,0,5\nk;c,4,5,0\n", ["k;a", "k;b", "k;c"]),
        ("3\n4 5\n", None),
    ],
)
def test_small_layouts(read, text, labels):
    found = read(text)
    assert_array_equal(found, [[0, 3, 4], [3, 0, 5], [4, 5, 0]])
    assert list(getattr(found, "index", [])) == list(labels or [])


def test_a_count_is_not_the_label_that_the_first_row_lacks(read):
    with pytest.raises(ValueError, match="Give the first row a line with its label"):
        read("4\nb 1\nc 2 3\nd 4 5 6\n")


def test_numbers_label_new_rows_only_on_evidence(read):
    with pytest.warns(DataWarning, match="first column for labels"):
        assert list(read("101,1.5,2.5\n102,3.5,4\n", columns=2).index) == ["101", "102"]
    assert list(read(",a,b\n1.5,1,2\n", columns=2).index) == ["1.5"]
    for text in "0.5,1.5,2.5\n1.5,3.5,4\n", "1,2,3\n4,5,6\n":
        with pytest.raises(ValueError, match="found 2 rows of 3 numbers"):
            read(text, columns=2)


def test_whole_distances_do_not_start_with_a_count(read):
    assert_array_equal(read("2\n7 5\n8 6 4\n"), squareform([2, 7, 8, 5, 6, 4]))


def test_a_triangle_of_inner_products_keeps_its_diagonal(read):
    assert_array_equal(read(",a,b\na,2,NA\nb,1,3\n"), [[2, 1], [1, 3]])


def test_numbers_that_may_be_labels_or_distances_are_pointed_out(read):
    with pytest.warns(DataWarning, match="first column for labels"):
        assert read("10\n30,.5\n20,.2,.3\n50,.1,.4,.6\n").shape == (4, 4)
    with pytest.warns(DataWarning, match="first column for distances"):
        assert read("1\n2,5\n3,2,3\n4,1,4,6\n").shape == (5, 5)


def test_a_gap_in_a_triangle_stays_a_gap(read):
    assert np.isnan(read(",a,b,c\na,NA,NA,4\nb,NA,NA,5\nc,NA,NA,NA\n").loc["b", "a"])


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("binary", [False, True])
def test_a_pipe_and_gzip(read, pack, binary):
    points = np.arange(200.0)[:, None]  # More than a pipe holds at once.
    large = cdist(points, points)
    data = npy(large) if binary else "\n".join(",".join(map(str, row)) for row in large).encode()
    assert_array_equal(read(pack(data)), large)
    with piped(pack(data)) as path:
        assert_array_equal(read_distances(path), large)
    with piped(pack(data)) as path, pytest.raises(ValueError, match="limit of 100,000"):
        read_distances(path, max_bytes=100_000)


@pytest.mark.parametrize("array", [np.asfortranarray(D[:2]), D.astype(">f4"), squareform(D)])
def test_a_mapped_array_keeps_its_layout(read, array):
    assert_array_equal(read(npy(array)), array)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (npy(D)[:-8], "288 bytes, but 280 follow"),
        (npy(D).replace(b"(6, 6), }" + b" " * 10, b"(999999, 999999), }"), "but 288 follow"),
        (npy(np.array([["a"]])), "real numbers"),
        (npy(np.zeros((2, 2, 2))), "shape"),
        (npy(np.zeros((0, 0))), "shape"),
    ],
)
def test_an_array_that_holds_no_distances(read, pack, data, message):
    with pytest.raises(ValueError, match=message):
        read(pack(data))


def test_a_lost_first_cell_makes_labels_with_a_warning(read):
    with pytest.warns(DataWarning, match="such as 1.5 for labels"):
        assert read(",1.5,2.25\n1.5,0,3.5\n2.25,3.5,0\n").shape == (2, 2)


def test_a_blank_corner_does_not_stand_in_for_a_lost_heading(read):
    with pytest.raises(ValueError, match="Expected a square"):
        read(",a,b\na,NA,NA\nb,3,NA\nc,4,5\n")


def test_decimal_commas_in_the_smallest_triangle(read):
    assert_array_equal(read("1,5\n2;3,25\n"), squareform([1.5, 2, 3.25]))
