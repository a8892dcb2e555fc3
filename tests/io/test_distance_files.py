import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from distglm.io import read_distances

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def written(D, labels, shape, above, left, separator, mark):
    """The text of a matrix, as R, pandas or a spreadsheet would save it."""
    lines = [([""] if left else []) + labels] if above else []
    for i, row in enumerate(D):
        cells = [f"{value:.6f}".replace(".", mark) for value in row]
        n = {"square": len(cells), "diagonal": i + 1, "strict": i, "padded": i + 1}[shape]
        padding = [""] * (len(cells) - n) if shape == "padded" else []
        lines.append(([labels[i]] if left else []) + cells[:n] + padding)
    return "\r\n".join(separator.join(line) for line in lines) + "\r\n"


@pytest.mark.parametrize("seed", range(120))
def test_every_way_of_saving_gives_the_matrix(seed, tmp_path):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(n := int(rng.integers(4, 12)), 2)) * 10.0 ** rng.integers(-1, 4)
    D = cdist(points, points).round(6)
    labels = [str(rng.choice(["é", "site ", "S"])) + str(k) for k in rng.permutation(n)]
    above, left = rng.random(2) < 0.5
    if above and left and seed % 2:
        labels = [str(101 + k) for k in range(n)]
    separator, mark = [(",", "."), (";", ","), ("\t", "."), ("\t", ","), (";", ".")][
        rng.integers(5)
    ]
    shape = rng.choice(["square", "diagonal", "strict", "padded"])
    data = written(D, labels, shape, above, left, separator, mark).encode(
        rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    )
    (path := tmp_path / "d").write_bytes(gzip.compress(data) if seed % 3 == 0 else data)
    found = read_distances(path)
    assert_allclose(found, D, atol=1e-9)
    if above or left:
        assert list(found.index) == list(found.columns) == labels
    else:
        assert isinstance(found, np.ndarray)


@pytest.mark.parametrize(
    "text",
    [
        "0 1 2\n1 0 3\n2 3 0\n",
        '"a" "b" "c"\n"a" 0 1 2\n"b" 1 0 3\n"c" 2 3 0\n',
        "    3\na   \nb   1\nc   2 3\n",
        "Distances in km\n\n,a,b,c\na,0,1,2\nb,1,0,3\nc,2,3,0\n",
        "site,a,b,c\na,0,1,2\nb,,0,3\nc,,,0\n",
        ",0,1,2\n0,0,1,2\n1,1,0,3\n2,2,3,0\n",
    ],
)
def test_other_programs_layouts(text, tmp_path):
    (path := tmp_path / "d").write_text(text)
    assert_array_equal(read_distances(path), [[0, 1, 2], [1, 0, 3], [2, 3, 0]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no distances|empty"),
        ("0,1,2\n1,0,3\n", "square matrix or a triangle.*2 rows of 3"),
        ("0,1,2\n1,0\n2,3,0\n", "line 2 has 2"),
        ("0,1,2\n1,0,far\n2,3,0\n", "Line 2, column 3 is 'far'"),
        ("0;1,234\n1,234;0\n", "--decimal"),
    ],
)
def test_a_bad_file_is_named_as_such(text, message, tmp_path):
    (path := tmp_path / "d").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_distances(path)


@pytest.mark.parametrize("labels", [["a", "b", "c"], [7, 8, 9]])
@pytest.mark.parametrize(("header", "index"), [(True, True), (True, False), (False, False)])
@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_new_rows_need_not_be_square(labels, header, index, n, tmp_path):
    block = pd.DataFrame(np.arange(3 * n).reshape(n, 3) + 0.5, columns=labels)
    block.to_csv(path := tmp_path / "d", header=header, index=index)
    assert_array_equal(read_distances(path, columns=labels), block)


def test_npy_is_mapped_and_never_unpickled(tmp_path):
    np.save(path := tmp_path / "d.npy", 1 - np.eye(3))
    found = read_distances(path)
    assert isinstance(found, np.memmap)
    assert_array_equal(found, 1 - np.eye(3))
    np.save(path := tmp_path / "objects.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(ValueError, match="npy"):
        read_distances(path)
