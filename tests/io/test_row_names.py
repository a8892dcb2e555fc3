"""Row names on the command line: labels for distances, and never a predictor."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.spatial.distance import cdist

import distglm as dg
from distglm.cli import main
from distglm.io import read_table
from tests.io.pipes import piped

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RNG = np.random.default_rng(0)
SITES = pd.DataFrame(RNG.normal(size=(14, 4)), columns=["a", "b", "y", "shift"]).round(4)
LABELS = {
    "words": [f"site{k}" for k in range(14)],
    "from one": list(range(1, 15)),
    "subset": list(range(2, 44, 3)),
}
FIT = "--model", "dblm", "--eff-rank", 2, "--out", "m"


def write_table(frame, path):
    frame.to_csv(path, sep=" ", index_label=False)


def write_csv(frame, path):
    """As R does, with quotes round the row names."""
    frame.rename(str).to_csv(path, quoting=csv.QUOTE_NONNUMERIC)


WRITERS = [
    pd.DataFrame.to_csv,
    write_table,
    pd.DataFrame.to_parquet,
    lambda frame, path: frame.to_excel(path, engine="openpyxl"),
]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        found = main(list(map(str, arguments)))
        out, err = capsys.readouterr()
        assert found == status, err
        return out, err

    return run


def between(rows, columns):
    return pd.DataFrame(cdist(rows[["a", "b"]], columns[["a", "b"]]), rows.index, columns.index)


def least_squares(old, new):
    """Euclidean distances at full rank give the linear model."""
    coef = np.linalg.lstsq(old[["a", "b"]].assign(one=1), old.y, rcond=None)[0]
    return new[["a", "b"]].assign(one=1) @ coef


@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize("write", WRITERS)
def test_fit_and_predict_match_rows_by_name(run, kind, write):
    sites = SITES.set_axis(LABELS[kind])
    old, new = sites[:10], sites[10:]
    write(old.sort_values("y"), "old.xlsx")
    write(new.sort_values("y"), "new.xlsx")
    write_matrix = write if write is write_table else pd.DataFrame.to_csv
    write_matrix(between(old, old), "D")
    write_matrix(between(new, old[::-1]), "E")
    run("fit", "old.xlsx", "y ~ 1", "--distances", "D", *FIT)
    out, _ = run("predict", "m", "new.xlsx", "--distances", "E", "--offset", "shift")
    found, expected = pd.read_csv(io.StringIO(out)), new.sort_values("y")
    assert list(found.label) == list(expected.index)
    assert_allclose(found.prediction, least_squares(old, expected) + expected["shift"])


@pytest.mark.parametrize("labels", [*LABELS.values(), range(14)])
def test_a_table_may_hold_some_of_the_rows(run, labels):
    sites = SITES.set_axis(labels)
    part = sites.sort_values("a")[3:]
    (write_csv if labels[0] == 1 else pd.DataFrame.to_csv)(part, "t")
    between(sites, sites[::-1]).to_csv("D")
    assert "Left out 3 rows" in run("fit", "t", "y ~ 1", "--distances", "D", *FIT)[1]
    found = pd.read_csv(io.StringIO(run("predict", "m", "D")[0]))
    assert_allclose(found.prediction, least_squares(part, sites))


def test_a_reversed_range_in_parquet_is_a_label(run):
    sites = SITES.set_axis(pd.RangeIndex(1, 15))
    sites[::-1].to_parquet("t")
    between(sites, sites).to_csv("D")
    run("fit", "t", "y ~ 1", "--distances", "D", *FIT)
    assert_allclose(dg.load("m").y_, SITES.y)


@pytest.mark.parametrize("counting", ["table's row names", "distances' labels"])
def test_a_count_from_one_is_a_label_but_never_in_silence(run, counting):
    sites = SITES.set_axis(LABELS["from one"])
    table, ordered = sites, sites.sort_values("y")
    if counting == "distances' labels":
        table, ordered = ordered, table
    write_csv(table, "t")
    write_csv(between(ordered, ordered), "D")
    err = run("fit", "t", "y ~ 1", "--distances", "D", *FIT)[1]
    assert f"by label, though the {counting} only count" in err
    assert_allclose(dg.load("m").y_, ordered.y)
    table.to_csv("t", index=False)  # The warning's remedy.
    run("fit", "t", "y ~ 1", "--distances", "D", *FIT)
    assert_allclose(dg.load("m").y_, table.y)


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("renumbered", ["table", "matrix"])
def test_a_count_from_zero_is_a_position_but_never_in_silence(run, write, renumbered):
    ordered = SITES.sort_values("y")
    afresh = ordered.reset_index(drop=True)
    table, points = (afresh, ordered) if renumbered == "table" else (ordered, afresh)
    write(table, "t.xlsx")
    between(points, points).to_csv("D")
    err = run("fit", "t.xlsx", "y ~ 1", "--distances", "D", *FIT)[1]
    assert "by position, though" in err
    assert_allclose(dg.load("m").fitted_values_, least_squares(ordered, ordered))


@pytest.mark.parametrize("write", [pd.DataFrame.to_csv, pd.DataFrame.to_parquet])
def test_a_named_index_is_a_label_though_it_counts_from_zero(run, write):
    write(SITES.sort_values("y").rename_axis("id"), "t")
    between(SITES, SITES).to_csv("D")
    assert "position" not in run("fit", "t", "y ~ 1", "--distances", "D", *FIT)[1]
    assert_allclose(dg.load("m").y_, SITES.y)


def test_a_column_wins_over_row_numbers_that_a_sort_left(run):
    sites = SITES.set_axis(LABELS["from one"])
    ordered = sites.sort_values("y").assign(id=range(1, 15))
    write_csv(ordered, "t")
    between(*[ordered.set_index("id")] * 2).to_csv("D")
    assert "also in the row names" in run("fit", "t", "y ~ 1", "--distances", "D", *FIT)[1]
    assert_allclose(dg.load("m").y_, ordered.y)


@pytest.mark.parametrize("step", [1, -1])
def test_a_subset_is_not_matched_off_by_one(run, step):
    from_one, rows = SITES.set_axis(LABELS["from one"]), [2, 3, 5, 8, 9, 11]
    SITES.iloc[rows].to_csv("pandas table")
    write_csv(between(from_one[::step], from_one[::step]), "R matrix")
    write_csv(from_one.iloc[rows], "R table")
    between(SITES[::step], SITES[::step]).to_csv("pandas matrix")
    for table, matrix in ("pandas table", "R matrix"), ("R table", "pandas matrix"):
        assert "may count from" in run("fit", table, "y", "--distances", matrix, status=1)[1]


@pytest.mark.parametrize(
    "index",
    [
        pd.interval_range(0, 14),
        pd.timedelta_range(0, periods=14),
        pd.MultiIndex.from_product([["u", "v"], range(7)]),
    ],
)
def test_an_index_that_makes_no_labels_is_passed_over(run, index):
    SITES.set_axis(index).to_parquet("t")
    between(SITES, SITES).to_csv("D", index=False, header=False)
    run("fit", "t", "y ~ 1", "--distances", "D", *FIT)
    assert_allclose(dg.load("m").y_, SITES.y)


@pytest.mark.parametrize("header", [False, True])
def test_a_column_too_many_is_no_label(run, header):
    sites = SITES.set_axis(LABELS["words"])
    sites.assign(y=sites.y.mask(sites.index == "site4")).to_csv("t")
    between(sites, sites).to_csv("D")
    run("fit", "t", "y ~ 1", "--distances", "D", *FIT)
    between(sites[1:4], sites).add_prefix("V").to_csv("E", index=False, header=header)
    assert "13 training rows, and found 3 rows of 14" in run("predict", "m", "E", status=1)[1]


def test_labels_do_not_stand_in_for_a_dropped_row(run):
    kept = SITES.drop(4)
    SITES.assign(y=kept.y).to_csv("t", index=False)
    between(SITES, SITES).to_csv("D", index=False, header=False)
    run("fit", "t", "y ~ 1", "--distances", "D", *FIT)
    new = SITES[:2].set_axis([101, 102])
    between(new, kept).to_csv("E", header=False)
    assert "could hold labels or distances" in run("predict", "m", "E", status=1)[1]
    for rows, index in (new, True), (new, False), (new[:1], False):
        between(rows, SITES).to_csv("E", header=False, index=index)
        found = pd.read_csv(io.StringIO(run("predict", "m", "E")[0]))
        assert_allclose(found.prediction, least_squares(kept, rows))


def test_a_response_of_ranks_is_no_label(run):
    sites = SITES.set_axis(LABELS["from one"]).assign(y=lambda t: t.y.rank().astype(int))
    sites.to_csv("t", index=False)
    between(sites, sites).to_csv("D")
    run("fit", "t", "y ~ 1", "--distances", "D", *FIT)
    assert_allclose(dg.load("m").y_, sites.y)


@pytest.mark.parametrize("labelled", [False, True])
def test_names_that_the_distances_lack_leave_the_order_and_a_warning(run, labelled):
    SITES.set_axis(LABELS["subset"]).to_csv("t")
    between(SITES, SITES).to_csv("D", index=labelled, header=labelled)
    assert "by position" in run("fit", "t", "y ~ 1", "--distances", "D", *FIT)[1]
    assert_allclose(dg.load("m").y_, SITES.y)


def test_rows_that_were_numbered_afresh_are_no_subset(run):
    SITES[3:].reset_index(drop=True).to_csv("t")
    between(SITES, SITES).to_csv("D")
    assert (
        "11 rows, but the distances have 14"
        in run("fit", "t", "y", "--distances", "D", status=1)[1]
    )


def test_a_misspelt_row_name_is_named(run):
    sites = SITES.set_axis(LABELS["words"])
    sites.rename({"site3": "sight3"}).to_csv("t")
    between(sites, sites).to_csv("D")
    assert "differ in 'sight3', 'site3'" in run("fit", "t", "y", "--distances", "D", status=1)[1]


@pytest.mark.parametrize("kind", ["words", "subset"])
@pytest.mark.parametrize("write", WRITERS)
def test_row_names_are_no_predictor(run, kind, write):
    write(SITES.set_axis(LABELS[kind]).drop(columns="shift"), "t.xlsx")
    run("fit", "t.xlsx", "y ~ .", *FIT)
    assert_allclose(dg.load("m").fitted_values_, least_squares(SITES, SITES))


def test_a_named_index_is_a_column(run):
    table = SITES.drop(columns="shift")
    table.set_index("a").to_parquet("t")
    assert_frame_equal(read_table("t"), table[["b", "y", "a"]])
    run("fit", "t", "y ~ .", *FIT)
    found = pd.read_csv(io.StringIO(run("predict", "m", "t")[0]))
    assert_allclose(found.prediction, least_squares(SITES, SITES))


def test_the_index_of_dask_is_no_column(tmp_path):
    pytest.importorskip("dask.dataframe").from_pandas(SITES, npartitions=2).to_parquet(tmp_path)
    assert_frame_equal(read_table(tmp_path / "part.0.parquet"), SITES[:7])


def test_qiime_categories_are_fitted_as_such(run, tmp_path):
    rows = "".join(f"s{k}\t{k % 3 + 1}\t{[1, 9, 2][k % 3] + k // 3}\n" for k in range(6))
    (tmp_path / "t").write_text("#SampleID\tplot\ty\n#q2:types\tcategorical\tnumeric\n" + rows)
    run("fit", "t", "y ~ plot", "--model", "gam", "--out", "m")
    found = pd.read_csv(io.StringIO(run("predict", "m", "t")[0]))
    assert_allclose(found.prediction, [1.5, 9.5, 2.5] * 2)


def test_both_files_may_be_pipes(run):
    sites = SITES.set_axis(LABELS["words"])
    table = sites[::-1].to_csv(index_label="SITE", sep=";").encode()
    matrix = gzip.compress(between(sites, sites).to_csv().encode())
    with piped(table) as data, piped(matrix) as distances:
        assert "semicolon" in run("fit", data, "y ~ site", "--distances", distances, *FIT)[1]
    with piped(table) as data, piped(matrix) as distances:
        found = pd.read_csv(io.StringIO(run("predict", "m", data, "--distances", distances)[0]))
    assert_allclose(found.prediction, least_squares(sites, sites[::-1]))
