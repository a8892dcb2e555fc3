"""Every name that SciPy knows a distance by."""

import numpy as np
import pytest
from scipy.spatial import distance

import distglm as dg
from distglm.exceptions import DataWarning
from distglm.metrics import Pairwise, StringDistance
from distglm.metrics._scipy import SCIPY_NAMES
from distglm.metrics._strings import STRING_DISTANCES
from tests.checks import close

pytestmark = pytest.mark.filterwarnings("ignore:The distances are not Euclidean")

COUNTS = np.random.default_rng(0).poisson(1.5, (30, 8)) + np.eye(8)[0]
Y = np.arange(30.0)
ALIASES = [(name, main) for main, others in SCIPY_NAMES.items() for name in (main, *others)]
#: From the numbers of joint presences a, of mismatches b and c, and of joint absences d.
ON_PRESENCE = {
    "dice": lambda a, b, c, d: (b + c) / (2 * a + b + c),
    "jaccard": lambda a, b, c, d: (b + c) / (a + b + c),
    "rogerstanimoto": lambda a, b, c, d: 2 * (b + c) / (a + d + 2 * (b + c)),
    "russellrao": lambda a, b, c, d: (b + c > 0) * (b + c + d) / (a + b + c + d),
    "sokalsneath": lambda a, b, c, d: 2 * (b + c) / (a + 2 * (b + c)),
    "yule": lambda a, b, c, d: 2 * b * c / np.maximum(a * d + b * c, 1),
}


def test_no_alias_of_scipy_is_missed():
    theirs = {name: info.canonical_name for name, info in distance._METRIC_ALIAS.items()}
    # Before SciPy 1.17: a similarity, and a second name for Rogers and Tanimoto's distance.
    for name in ("kulczynski1", "sokalmichener"):
        theirs.pop(name, None)
    assert theirs.items() <= set(ALIASES)


@pytest.mark.parametrize(("name", "main"), ALIASES)
def test_an_alias_in_any_case_is_its_distance_whatever_the_batch(name, main):
    expected = Pairwise(main).fit(COUNTS).squared_distances()[:2]
    batch = np.vstack([COUNTS[:2], 50 * COUNTS[2]])
    close(Pairwise(name.title()).fit(COUNTS).squared_distances(batch)[:2], expected)


@pytest.mark.filterwarnings("ignore:Rank 2 cuts through tied")
@pytest.mark.parametrize("name", [*SCIPY_NAMES, "MAHAL", "Euclid", "js"])
def test_every_name_fits_and_puts_equal_rows_at_zero(name):
    X = np.vstack([COUNTS, COUNTS]) / 10
    model = dg.DBLM(name, eff_rank=2).fit(X, np.r_[Y, Y])
    assert not np.diagonal(model.metric_.squared_distances(), 30).any()
    close(model.predict(X[:1]), model.fitted_values_[:1])


@pytest.mark.parametrize(
    ("name", "option"), [("se", "V"), ("Mahal", "VI"), ("test_mahalanobis", "VI")]
)
def test_scales_are_the_training_ones_unless_given(name, option):
    covariance = np.cov(COUNTS.T)
    inverse = np.linalg.inv(covariance if option == "VI" else np.diag(np.diag(covariance)))
    gaps = 3.0 - COUNTS
    new, expected = np.full((1, 8), 3.0), ((gaps @ inverse) * gaps).sum(axis=1)
    for options in (None, {option: None}):
        close(Pairwise(name, options).fit(COUNTS).squared_distances(new)[0], expected)
    unit = {option: np.eye(8) if option == "VI" else np.ones(8)}
    close(Pairwise(name, unit).fit(COUNTS).squared_distances(new)[0], (gaps**2).sum(axis=1))


@pytest.mark.parametrize("name", ["seuclidean", "mahalanobis"])
def test_one_row_has_no_scales(name):
    assert Pairwise(name).fit(COUNTS[:1]).squared_distances(COUNTS[:2]).tolist() == [[0], [0]]


def test_hamming_takes_categories_under_any_name():
    rows = [["a", "u"], ["a", "v"], ["b", "w"]]
    close(Pairwise("Matching").fit(rows).squared_distances()[0], [0, 0.25, 1])


@pytest.mark.parametrize("name", ON_PRESENCE)
def test_counts_are_read_as_presence(name):
    has, lacks = (COUNTS > 0) * 1.0, (COUNTS == 0) * 1.0
    expected = ON_PRESENCE[name](has @ has.T, has @ lacks.T, lacks @ has.T, lacks @ lacks.T) ** 2
    for training in (COUNTS, COUNTS / 10, COUNTS > 0):
        close(Pairwise(name).fit(training).squared_distances(7 * COUNTS), expected)


@pytest.mark.parametrize("n_columns", [3, 8, 2000])
@pytest.mark.parametrize("name", ["cosine", "correlation", "jensenshannon"])
def test_proportional_rows_are_at_zero(name, n_columns):
    X = np.random.default_rng(0).gamma(0.5, size=(20, n_columns))
    metric = Pairwise(name).fit(X)
    for factor in (0.3, 7, 1e8):
        found = metric.squared_distances(factor * X)
        assert not np.diagonal(found).any()
        close(found, distance.squareform(distance.pdist(X, name)) ** 2)


def test_nearly_proportional_rows_keep_their_small_distance():
    gap = 1e-5
    metric = Pairwise("jensenshannon").fit([[0.5, 0.5]])
    # To second order the divergence is the sum of (p - q)² / (4 (p + q)).
    close(metric.squared_distances([[0.5 + gap, 0.5 - gap]]), [[gap**2 / 2]], 1e-4)


@pytest.mark.parametrize(
    "name", sorted({*SCIPY_NAMES} - {"cosine", "correlation", "jensenshannon"})
)
def test_empty_rows_have_distances(name):
    found = Pairwise(name).fit(np.vstack([COUNTS, np.zeros((2, 8))])).squared_distances()
    assert found[30, 31] == 0
    assert (found[30, :30] > 0).all() == (name != "yule")


@pytest.mark.parametrize(
    ("name", "row", "cause"),
    [
        ("cosine", [0, 0, 0], "is all zeros"),
        ("jensenshannon", [0, 0, 0], "is all zeros"),
        ("jensenshannon", [1, -1, 2], "has a negative value"),
        ("correlation", [0, 0, 0], "has the same value in every column"),
        ("correlation", [0.1, 0.1, 0.1], "has the same value in every column"),
    ],
)
def test_a_row_without_a_shape_is_named(name, row, cause):
    sound = [[1, 2, 4], [3, 1, 1]]
    with pytest.raises(ValueError, match=f"Training row 2 {cause}"):
        dg.DBLM(name).fit([*sound, row], Y[:3])
    with pytest.raises(ValueError, match=f"Row 1 {cause}"):
        Pairwise(name).fit(sound).squared_distances([sound[0], row])


def test_an_unknown_name_is_refused_by_fit():
    with pytest.raises(ValueError, match="Did you mean 'jaccard'"):
        Pairwise("jacard").fit(COUNTS)


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("name", STRING_DISTANCES)
def test_only_equal_strings_are_at_zero(name, normalize):
    words = np.array(["", "", "anna", "anna", "hanna"])
    found = StringDistance(name.upper(), normalize).fit(words).squared_distances()
    assert np.array_equal(found == 0, words == words[:, None])


def as_in_format_1(name, X):
    """The state that such a file holds: the rows as they came, and no scales under an alias."""
    metric = Pairwise("euclidean").fit(X)
    metric.metric = name
    del metric._verbatim
    return metric


@pytest.mark.parametrize(
    ("name", "X", "mistake"),
    [
        ("dice", COUNTS / 10, "does not read counts as presence"),
        ("russellrao", (COUNTS > 0) | (COUNTS > 0)[:, ::-1], "apart from itself"),
        ("mahal", COUNTS, "depends on the other rows"),
        ("SEuclidean", COUNTS, "depends on the other rows"),
        ("correlation", np.array([[1, 2, 4], [3, 1, 1], [0.1, 0.1, 0.1]]), "rounding errors"),
        ("dice", COUNTS > 0, None),
        ("jaccard", COUNTS, None),
        ("correlation", COUNTS, None),
    ],
)
def test_an_old_state_keeps_its_meaning_and_knows_its_mistake(name, X, mistake):
    metric, new = as_in_format_1(name, X), X[:2, ::-1]
    close(metric.squared_distances(new), distance.cdist(new, X, name) ** 2)
    assert (mistake in metric.stored_mistake()) if mistake else not metric.stored_mistake()


@pytest.mark.parametrize("name", ["dice", "mahal", "SEuclidean"])
def test_a_new_fit_has_no_mistake(name):
    assert as_in_format_1(name, COUNTS).fit(COUNTS).stored_mistake() is None


def test_an_old_dice_state_warns_of_new_counts():
    with pytest.warns(DataWarning, match="needs 0 and 1"):
        as_in_format_1("dice", COUNTS > 0).squared_distances(COUNTS / 10)


@pytest.mark.parametrize(("name", "option"), [("mahalanobis", "VI"), ("seuclidean", "V")])
def test_scales_of_another_size_are_refused(name, option):
    X = np.random.default_rng(0).normal(size=(9, 3))
    with pytest.raises(ValueError, match=rf"{option} has shape \(1, 1\), but 3 columns need"):
        dg.metrics.Pairwise(name, {option: [[1.0]]}).fit(X).squared_distances(X)
