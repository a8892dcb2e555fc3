"""Short cuts lead to the fixed point of the paper's steps, and sooner."""

import numpy as np
import pytest

import distglm as dg
from distglm.solvers._mixing import Mixing
from tests import literal, samples
from tests.checks import close


@pytest.mark.parametrize(("family", "rank"), [("binomial", 9), ("binomial", 17), ("poisson", 13)])
def test_a_slow_fit_reaches_the_literal_fixed_point_in_half_the_steps(family, rank):
    table = samples.mixed_table(120)
    y = samples.response(table, family)
    expected = literal.dbglm(literal.gower(table), y, family, rank=rank, max_iter=200)
    model = dg.DBGLM(family, metric="gower", eff_rank=rank).fit(table, y)
    assert expected.converged
    assert 2 * model.n_iter_ < expected.n_iter
    close(model.deviance_, expected.deviance, 1e-9)
    close(model.fitted_values_, expected.mu, 1e-6)


def distance_from_zero(rates, spread, steps=12):
    """After mixed steps of the map ``x ↦ rates * x``, from ones."""
    mixing, x, weights = Mixing(), np.ones(len(rates)), np.full(len(rates), 1 / len(rates))
    for _ in range(steps):
        move = np.multiply(rates, x) - x
        mixed = mixing.shortcut(x, move, weights, spread)
        x = x + move if mixed is None else mixed
    return np.abs(x).max()


def test_small_moves_are_mixed_and_large_ones_are_not():
    assert distance_from_zero([0.9, -0.95, 0.3], spread=100) < 1e-8
    assert distance_from_zero([0.9, -0.95, 0.3], spread=1) == pytest.approx(0.95**12)


def test_a_fixed_point_that_repels_the_steps_is_not_sought():
    assert distance_from_zero([1.2, 1.2], spread=100) == pytest.approx(1.2**12)
