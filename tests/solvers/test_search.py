from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import distglm as dg
from distglm.exceptions import SelectionWarning, SeparationWarning
from distglm.solvers.axes._trials import Trials
from tests import literal, samples
from tests.checks import close


@pytest.mark.filterwarnings("ignore:GCV is best")
@pytest.mark.parametrize(
    ("n", "family", "link", "seed"),
    [
        (70, "poisson", "log", 0),
        (200, "gamma", "log", 1),
        (200, "binomial", "logit", 2),
        (280, "poisson", "log", 3),
    ],
)
def test_the_search_finds_the_literal_best_rank(n, family, link, seed):
    table = samples.mixed_table(n, seed, numeric=2, levels=(3,))
    y, squared = samples.response(table, family, seed), literal.gower(table)
    fits = [literal.dbglm(squared, y, family, link, rank=k) for k in range(1, 17)]
    best = min(fits, key=lambda fit: fit.gcv)
    model = dg.DBGLM(family, link=link, metric="gower", method="gcv", range_eff_rank=(1, 16)).fit(
        table, y
    )
    assert model.eff_rank_ == best.rank
    close(model.fitted_values_, best.mu, 1e-6)
    rows = model.selection_.assign(literal=[fit.gcv for fit in fits])
    close(rows[rows.exact].gcv, rows[rows.exact].literal, 1e-6)
    close(rows[rows.converged].gcv, rows[rows.converged].literal, 2e-3)


@pytest.mark.parametrize("method", ["ocv", "gcv", "aic", "bic"])
def test_each_criterion_is_that_of_principal_components_regression(method):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 12)) * np.linspace(3, 1, 12)
    y, w = X[:, :4].sum(axis=1) + 3 * rng.normal(size=60), rng.uniform(0.5, 2, 60)
    centred = X - np.average(X, axis=0, weights=w)
    scores = centred @ np.linalg.svd(np.sqrt(w)[:, None] * centred)[2].T

    def criterion(k):
        design = sm.add_constant(scores[:, :k])
        fit = sm.WLS(y, design, w).fit()
        others = [np.arange(60) != i for i in range(60)]
        left_out = [
            design[i] @ sm.WLS(y[o], design[o], w[o]).fit().params for i, o in enumerate(others)
        ]
        return {
            "ocv": np.average((y - left_out) ** 2, weights=w),
            "gcv": 60**2 * fit.ssr / w.sum() / (60 - k) ** 2,
            "aic": fit.aic + 2,
            "bic": fit.bic + 2,
        }[method]

    expected = [criterion(k) for k in range(1, 13)]
    model = dg.DBLM(method=None if method == "ocv" else method.upper()).fit(X, y, w)
    close(model.selection_[method], expected)
    assert model.eff_rank_ == 1 + np.argmin(expected)
    close(getattr(model, f"{method}_"), min(expected))


def test_brents_method_reaches_a_local_minimum_in_fewer_fits():
    table = samples.mixed_table(200)
    y = samples.response(table, "gaussian")
    every = dg.DBLM("gower").fit(table, y).selection_.ocv
    model = dg.DBLM("gower", full_search=False).fit(table, y)
    assert list(every.index) == list(range(1, 101))
    assert len(model.selection_) < 25
    close(model.ocv_, every.loc[model.eff_rank_ - 1 : model.eff_rank_ + 1].min())


def test_the_edge_of_the_range_and_ranks_that_do_not_exist():
    table = samples.mixed_table(200, levels=())
    y = table.sum(axis=1) + 0.01 * samples.signal(table)
    with pytest.warns(SelectionWarning, match="Widen range_eff_rank"):
        dg.DBLM(range_eff_rank=(1, 3)).fit(table, y)
    assert list(dg.DBLM(range_eff_rank=(2, 150)).fit(table, y).selection_.index) == [2, 3, 4, 5]
    with pytest.warns(SelectionWarning, match="exceeds the distances' rank; using 5"):
        assert dg.DBLM(eff_rank=9).fit(table, y).eff_rank_ == 5
    with pytest.raises(ValueError, match="have rank 5"):
        dg.DBLM(range_eff_rank=(7, 9)).fit(table, y)


@pytest.mark.parametrize("size", [4, 150])
def test_tied_eigenvalues(size):
    # Balanced factors: two equal eigenvalues, then three, then those of a fine grid.
    grid = pd.MultiIndex.from_product([list("abc"), list("wxyz"), range(size)]).to_frame(
        index=False
    )
    metric = dg.metrics.Gower(weights=[1, 1, 0.2])
    y = (grid[0] == "a") + np.random.default_rng(0).normal(size=len(grid)) / 9
    with pytest.warns(SelectionWarning, match="tied eigenvalues"):
        dg.DBLM(metric, eff_rank=1).fit(grid, y)
    assert dg.DBLM(metric, rel_gvar=0.1).fit(grid, y).eff_rank_ == 2
    model = dg.DBLM(metric, method="bic", range_eff_rank=(1, 7)).fit(grid, y)
    assert list(model.selection_.index[model.selection_.tied]) == [1, 3, 4]
    assert model.eff_rank_ == 2


def test_separation_by_too_many_axes_is_passed_over():
    table = samples.mixed_table(60, 0)
    with pytest.warns(SeparationWarning, match="passed over"):
        model = dg.DBGLM("binomial", metric="gower", method="gcv").fit(
            table, samples.response(table, "binomial")
        )
    assert model.deviance_ > 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "gcv", "eff_rank": 2}, "contradicts"),
        ({"eff_rank": 2, "rel_gvar": 0.9}, "only one"),
        ({"eff_rank": 2, "range_eff_rank": (1, 3)}, "belongs to a search"),
        ({"rel_gvar": 0.9, "full_search": False}, "belongs to a search"),
        ({"method": "eff_rank"}, "eff_rank must be a whole number"),
        ({"method": "ocv"}, "Unknown method"),
        ({"eff_rank": 2.5}, "whole number"),
        ({"rel_gvar": 95}, "at most 1"),
        ({"range_eff_rank": (3, 1)}, "lowest, highest"),
        ({"max_iter": 0}, "at least 1"),
        ({"correction": "lingos"}, "Did you mean 'lingoes'"),
    ],
)
def test_contradictions_are_errors(options, message):
    with pytest.raises(ValueError, match=message):
        dg.DBGLM(**options).fit([[1], [2], [4]], [1, 2, 3])


@pytest.mark.parametrize(("n", "expected"), [(1000, [1, 2]), (100_000, [1])])
def test_on_many_rows_an_oscillating_rank_is_not_refitted_on_a_chance(n, expected):
    class Scripted:
        """Rank 2 scores worse than rank 1, but by less than it swings."""

        family, total_weight = dg.families.Poisson(), n

        def __init__(self):
            self.n, self.refits = n, []

        def prepare(self, top):
            return top

        def trial(self, rank, family):
            state = {"tied": False, "held": False, "n_separated": 0, "converged": rank == 1}
            swing = 50.0 * (rank - 1)
            return SimpleNamespace(
                **state, family=family, deviance=n, swing=swing, axes=range(rank)
            ), False

        def at_rank(self, rank, family):
            self.refits.append(rank)
            return self.trial(rank, family)[0]

        def scores(self, fit):
            return {"deviance": n, "aic": n + 10.0 * len(fit.axes)}

    ranks = Trials("aic", fitter := Scripted(), 2)
    ranks.trial(1), ranks.trial(2)
    assert len(ranks.settle().axes) == 1
    assert fitter.refits == expected
