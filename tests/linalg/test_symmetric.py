"""The block factorisation against dense algebra, and what it does with a deficient matrix."""

import numpy as np
import pytest
from scipy import linalg, sparse

from distglm._linalg.symmetric import Factorisation, Symmetric
from tests.checks import close

Q, L = 4, 7


def dense_only(matrix):
    return Symmetric(matrix, np.zeros((0, len(matrix))), np.zeros(0))


def with_lowest_eigenvalue(lowest, units=1.0):
    """A correlation matrix with eigenvalues ``lowest`` and ``2 - lowest``, in other units."""
    scale = np.array([units, 1.0])
    return np.array([[1, 1 - lowest], [1 - lowest, 1]]) * scale * scale[:, None]


@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize("downdated", [False, True])
def test_every_result_is_that_of_the_dense_matrix(linked, downdated):
    rng = np.random.default_rng(0)
    X = np.hstack([rng.normal(size=(70, Q)), np.eye(L)[np.arange(70) % L]])
    whole = X.T @ X
    gram = Symmetric(whole[:Q, :Q], whole[Q:, :Q], np.diagonal(whole)[Q:])
    differences = np.diff(np.eye(L), axis=0)
    penalty = 3 * linked * differences.T @ differences
    links = sparse.csr_array(penalty) if linked else None
    downdate = 0.5 * X[:2].T if downdated else None
    system = whole + linalg.block_diag(np.zeros((Q, Q)), penalty)
    if downdated:
        system -= downdate @ downdate.T
    shift = rng.random(Q)
    shifted = system + np.diag(np.pad(shift, (0, L)))

    base = Factorisation(Symmetric(gram.dense, gram.cross, gram.levels, links), downdate)
    close(base.solve(X[0]), np.linalg.solve(system, X[0]), 1e-11)
    factor = base.shifted(shift)
    inverse = np.linalg.inv(shifted)
    close(factor.dense_columns(), inverse[:, :Q], 1e-11)
    close(factor.level_variances(tied=False), np.diagonal(inverse)[Q:], 1e-11)
    close(factor.influence(gram, tied=False), np.diagonal(inverse @ whole), 1e-11)
    change = np.linalg.slogdet(shifted)[1] - np.linalg.slogdet(system)[1]
    close(factor.log_determinant - base.log_determinant, change, 1e-10)


@pytest.mark.parametrize("units", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("lowest", [0.0, -1e-15, -1e-13, -1e-11])
def test_a_matrix_that_is_singular_but_for_rounding_solves_a_consistent_system(lowest, units):
    matrix = with_lowest_eigenvalue(lowest, units)
    scale = np.array([units, 1.0])
    # `scale` is in the range of the singular matrix, and every solution has scale @ x = 1.
    close(scale @ Factorisation(dense_only(matrix)).solve(scale), 1.0, 1e-9)


@pytest.mark.parametrize("units", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("lowest", [-1e-9, -1e-6, -1e-3, -0.5])
def test_a_matrix_that_is_indefinite_beyond_rounding_is_refused(lowest, units):
    close(np.linalg.eigvalsh(with_lowest_eigenvalue(lowest))[0], lowest, 1e-5)
    with pytest.raises(ValueError, match="not positive definite"):
        Factorisation(dense_only(with_lowest_eigenvalue(lowest, units)))


def test_an_indefinite_schur_complement_is_refused():
    whole = with_lowest_eigenvalue(-1e-6)
    with pytest.raises(ValueError, match="not positive definite"):
        Factorisation(Symmetric(whole[:1, :1], whole[1:, :1], whole[1, 1:]))


def test_a_downdate_that_leaves_the_matrix_indefinite_is_refused():
    downdate = np.array([[0.6], [0.8]]) * (1 + 1e-6)
    assert np.linalg.eigvalsh(np.eye(2) - downdate @ downdate.T)[0] < -1e-6
    with pytest.raises(ValueError, match="not positive definite"):
        Factorisation(dense_only(np.eye(2)), downdate).solve(np.ones(2))
