"""Row names on the command line: labels for distances, and never a predictor."""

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
    "from zero": list(range(14)),
    "subset": list(range(2, 44, 3)),
}
FIT = "--model", "dblm", "--eff-rank", 2, "--out", "m"


def write_table(frame, path):
    frame.to_csv(path, sep=" ", index_label=False)


WRITERS = [
    pd.DataFrame.to_csv,
    write_table,
    pd.DataFrame.to_parquet,
    lambda frame, path: frame.rename_axis("site").to_parquet(path),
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


@pytest.mark.parametrize("kind", LABELS)
def test_a_table_may_hold_some_of_the_rows(run, kind):
    sites = SITES.set_axis(LABELS[kind])
    part = sites.sort_values("a")[3:]
    part.to_csv("t")
    between(sites, sites[::-1]).to_csv("D")
    assert "Left out 3 rows" in run("fit", "t", "y ~ 1", "--distances", "D", *FIT)[1]
    found = pd.read_csv(io.StringIO(run("predict", "m", "D")[0]))
    assert_allclose(found.prediction, least_squares(part, sites))


def test_a_reversed_range_in_parquet_is_a_label(run):
    SITES[::-1].to_parquet("t")
    between(SITES, SITES).to_csv("D")
    run("fit", "t", "y ~ 1", "--distances", "D", *FIT)
    assert_allclose(dg.load("m").y_, SITES.y)


def test_row_names_win_over_a_column_that_counts(run):
    sites = SITES.set_axis(LABELS["from one"])
    sites.sort_values("y").assign(rank=range(1, 15)).to_csv("t")
    between(sites, sites).to_csv("D")
    assert "also in column 'rank'" in run("fit", "t", "y ~ 1", "--distances", "D", *FIT)[1]
    assert_allclose(dg.load("m").y_, sites.y)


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


def test_a_named_index_is_there_for_whoever_asks(run):
    table = SITES.set_index("a")
    table.to_parquet("t")
    assert_frame_equal(read_table("t"), table)
    run("fit", "t", "y ~ a + b", *FIT)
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
