import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist, squareform

import distglm as dg
from distglm.metrics import Euclidean, Manhattan, Pairwise
from tests import samples
from tests.checks import close

POINTS = np.random.default_rng(0).uniform(size=(30, 4))
Y = POINTS.sum(axis=1) ** 2


@pytest.mark.parametrize(("kind", "name"), [(Euclidean, "euclidean"), (Manhattan, "cityblock")])
def test_a_category_is_one_indicator_per_level(kind, name):
    table = samples.mixed_table(25).astype({"g0": object})
    table.loc[24, "g0"] = "unseen"
    coded = pd.get_dummies(table).to_numpy(dtype=float)
    close(kind().fit(table[:24]).squared_distances(table), cdist(coded, coded[:24], name) ** 2)


@pytest.mark.filterwarnings("ignore:The distances are not Euclidean")
@pytest.mark.parametrize("name", ["braycurtis", "cosine", "chebyshev", "seuclidean", "mahalanobis"])
def test_scipy_names_use_only_the_training_rows(name):
    model = dg.DBLM(name, eff_rank=4).fit(POINTS, Y)
    close(model.metric_.squared_distances(), squareform(pdist(POINTS, name)) ** 2)
    close(model.predict(np.vstack([POINTS[:2], 50 * POINTS[2]]))[:2], model.fitted_values_[:2])


def test_options_callables_and_duck_typed_metrics():
    class Cubic:
        def fit(self, X):
            self.rows = X

        def squared_distances(self, X):
            return cdist(X, self.rows, "minkowski", p=3) ** 2

    expected = dg.DBLM("precomputed", eff_rank=3).fit(pdist(POINTS, "minkowski", p=3), Y)
    own = Cubic()
    for metric in (Pairwise("minkowski", {"p": 3}), lambda a, b: np.linalg.norm(a - b, 3), own):
        close(dg.DBLM(metric, eff_rank=3).fit(POINTS, Y).predict(POINTS), expected.fitted_values_)
    assert not hasattr(own, "rows")


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        (lambda a, b: max(a[0] - b[0], 0), "not symmetric"),
        (lambda a, b: a @ b, "diagonal"),
        (lambda a, b: a[0] - b[0], "negative"),
        (lambda a, b: np.nan, "between row 0 and training row 1 is nan"),
        ("euclidian", "Did you mean 'euclidean'"),
    ],
)
def test_a_function_that_is_no_distance(metric, message):
    with pytest.raises(ValueError, match=message):
        dg.DBLM(metric).fit(POINTS, Y)


def test_two_empty_sites_are_the_same_site():
    sites = np.array([[0, 0], [0, 0], [1, 2]])
    close(Pairwise("braycurtis").fit(sites).squared_distances()[0], [0, 0, 1])


def test_bad_cells_are_named():
    table = samples.mixed_table(9)
    with pytest.raises(ValueError, match=r"'x1' has a missing value \(NaN\) in row 4"):
        Euclidean().fit(table.assign(x1=table.x1.mask(table.index == 4)))
    with pytest.raises(ValueError, match=r"'x1' has an infinite value \(inf\) in row 4"):
        dg.metrics.Gower().fit(table.assign(x1=table.x1.mask(table.index == 4, np.inf)))
    with pytest.raises(ValueError, match="'g0', 'g1', 'g2' holds categories"):
        Pairwise("cosine").fit(table)
    with pytest.raises(ValueError, match="'x0' must hold numbers, but row 0 is 'ten'"):
        Euclidean().fit(table).squared_distances(table.assign(x0="ten"))
    with pytest.warns(dg.exceptions.DataWarning, match="'a' mixes text .'n/a' in row 2"):
        Euclidean().fit(pd.DataFrame({"a": [1.5, 2.5, "n/a"]}))
