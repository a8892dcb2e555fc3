import numpy as np
import pytest
from scipy.spatial.distance import cdist

import distglm as dg
from tests import literal
from tests.checks import close


def community(n):
    rng = np.random.default_rng(0)
    sites = rng.gamma(0.6, size=(n + 4, 6))
    return sites[:n], sites[n:], rng.poisson(2 + sites[:n, 0])


def centred(matrix):
    centring = np.eye(len(matrix)) - 1 / len(matrix)
    return -0.5 * centring @ matrix @ centring


def corrected(name, d, d_new):
    """The textbook constants, Cailliez's by his eigenproblem of order 2n."""
    apart, n = 1 - np.eye(len(d)), len(d)
    if name == "lingoes":
        constant = -2 * np.linalg.eigvalsh(centred(d**2))[0]
        return d**2 + constant * apart, d_new**2 + constant
    if name == "cailliez":
        block = np.block([[0 * d, 2 * centred(d**2)], [-np.eye(n), -4 * centred(d)]])
        constant = np.linalg.eigvals(block).real.max()
        return (d + constant * apart) ** 2, (d_new + constant) ** 2
    return (d, d_new) if name == "sqrt" else (d**2, d_new**2)


@pytest.mark.parametrize("n", [50, 280])
@pytest.mark.parametrize("name", ["clip", "sqrt", "lingoes", "cailliez"])
def test_corrections(name, n):
    sites, new, y = community(n)
    squared, squared_new = corrected(name, *(cdist(a, sites, "braycurtis") for a in (sites, new)))
    expected = literal.dbglm(squared, y, "poisson", rank=9, clip=name == "clip")
    model = dg.DBGLM("poisson", metric="braycurtis", eff_rank=9, correction=name).fit(sites, y)
    close(model.predict(new), expected.predict(squared_new), 1e-6)
    close(model.predict(sites), expected.mu, 1e-6)
    close(model.rel_gvar_, expected.rel_gvar, 1e-6)
    assert (model.eigenvalues_ > 0).all()


@pytest.mark.parametrize("name", ["lingoes", "cailliez"])
def test_a_repeated_row_is_still_a_weight_of_two(name):
    sites, new, y = community(40)
    model = dg.DBLM("braycurtis", eff_rank=5, correction=name)
    repeated = model.fit(np.vstack([sites, sites[:7]]), np.r_[y, y[:7]]).predict(new)
    assert model.negative_share_ == 0
    close(model.fit(sites, y, np.where(np.arange(40) < 7, 2, 1)).predict(new), repeated)


def test_negative_eigenvalues_warn_only_when_kept():
    sites, _, y = community(50)
    assert "Negative eigenvalues" in str(dg.DBLM("braycurtis", eff_rank=2).fit(sites, y).summary())
    with pytest.warns(dg.exceptions.DataWarning, match="negative eigenvalue"):
        dg.DBLM("braycurtis", eff_rank=25).fit(sites, y)


def test_inner_products_cannot_be_corrected_as_distances():
    with pytest.raises(ValueError, match="to_d2"):
        dg.DBLM("gram", correction="sqrt").fit(np.eye(4), [1, 2, 3, 4])
