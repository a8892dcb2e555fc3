"""Gower's geometry through cross-tabulations, against the literal algorithm and plain products."""

import tracemalloc

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import distglm as dg
from distglm.geometry import _slots
from distglm.geometry._routes import geometry_of, uncollapsed
from distglm.geometry._tabulated import Tabulated
from tests import literal, samples
from tests.checks import close

pytestmark = pytest.mark.filterwarnings("ignore:The distances are not Euclidean")
N = 520


def with_flags(table):
    return samples.with_gaps(table, 0.05, columns=["x0"]).assign(flag=table.x2 > 1.5)


#: The change to the table, and whether every value then has a slot.
TABLES = {
    "values": (lambda table: (2 * table.select_dtypes("number")).round(1).join(table.g0), True),
    "values, patterns": (lambda table: with_flags(table.round(1)), True),
    "knots": (lambda table: table.round({"x1": 1}), False),
    "knots, patterns": (with_flags, False),
}


@pytest.fixture
def few_rows(monkeypatch):
    """Tabulate a table that is small enough for the literal algorithm."""
    monkeypatch.setattr(_slots, "_FEWEST_ROWS", 0)
    monkeypatch.setattr(_slots, "_FEWEST_ROWS_FOR_KNOTS", 0)
    monkeypatch.setattr(_slots, "_KNOT_CELLS_PER_ROW", 150)
    monkeypatch.setattr(_slots, "_EXACT_CELLS_PER_ROW", 400)


def case(name):
    table = samples.mixed_table(N + 20, numeric=3)
    y, table = samples.response(table, "poisson")[:N], TABLES[name][0](table)
    # The new rows reach outside the training range.
    return table[:N], table[N:].assign(x1=3 * table.x1[N:] - 1), y


def geometry(name):
    found = geometry_of(dg.metrics.Gower().fit(case(name)[0]), None)
    assert isinstance(found, Tabulated)
    assert found._slots.is_exact == TABLES[name][1]
    return found


@pytest.mark.usefixtures("few_rows")
@pytest.mark.parametrize("name", TABLES)
def test_a_fit_agrees_with_the_literal_algorithm(name, tmp_path):
    train, new, y = case(name)
    rng = np.random.default_rng(0)
    weights, offset = rng.integers(1, 4, N), rng.uniform(0, 0.2, N)
    expected = literal.dbglm(
        literal.gower(train), y, "poisson", weights=weights, offset=offset, rank=9
    )
    model = dg.DBGLM("poisson", metric="gower", eff_rank=9).fit(train, y, weights, offset)
    close(model.deviance_, expected.deviance, 1e-9)
    close(model.eigenvalues_, expected.step.values, 1e-6)
    close(model.leverage_, np.diag(expected.step.hat()) + expected.step.w, 1e-5)
    close(model.predict(new, 0.01), expected.predict(literal.gower(train, new), 0.01), 1e-6)
    close(model.predict(train, offset), model.fitted_values_, 1e-10)
    dg.save(model, tmp_path / "model")
    close(dg.load(tmp_path / "model").predict(new, 0.01), model.predict(new, 0.01), 1e-12)


@pytest.mark.usefixtures("few_rows")
@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("count", [1, 12, 150])
def test_the_axes_are_eigenvectors_under_uneven_weights(name, count):
    weights = np.random.default_rng(0).lognormal(0, 1.5, N)
    weights /= weights.sum()
    axes = geometry(name).leading(weights, count).first(count)
    step = literal.Step.of(literal.gower(case(name)[0]), weights, rank=len(axes))
    close(axes.eigenvalues, step.values, 1e-8)
    scores = axes.scores()
    close(scores @ (scores.T * weights), step.hat(), 1e-6)


@pytest.mark.usefixtures("few_rows")
@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("tolerance", [1e-9, 1e-3])
def test_sums_over_the_scores_need_no_scores(name, tolerance):
    rng = np.random.default_rng(0)
    weights, other = rng.dirichlet(np.full(N, 5)), rng.exponential(size=N)
    found = geometry(name)
    exact = found._rows.leading(weights, 8).first(8)
    for axes in (found.leading(weights, 8, tolerance).first(8), exact):
        close(axes.eigenvalues, exact.eigenvalues, tolerance)
        design = np.insert(axes.scores(), 0, 1.0, axis=1)
        close(axes.cross_products(weights), np.eye(9), tolerance)
        close(axes.cross_products(other), design.T @ (design * other[:, None]))
        close(axes.inner(other), other @ design)
        close(axes.combine(other[:9]), design @ other[:9])
        close(axes.leverage(), weights * (design**2).sum(axis=1))
        close(np.vstack([block for _, block in axes.score_blocks()]), design[:, 1:])


@pytest.mark.usefixtures("few_rows")
@pytest.mark.parametrize("name", ["knots", "knots, patterns"])
def test_the_remainder_is_within_its_bound(name):
    from distglm.geometry._reduced import Reduced

    slots, weights = geometry(name)._slots, np.random.default_rng(0).dirichlet(np.ones(N))
    basis = np.zeros((N, slots.size))
    np.add.at(basis, (np.arange(N)[:, None], slots.indices), slots.entries)
    remainder = -literal.gower(case(name)[0]) / 2 - basis @ slots.product(basis.T.copy())
    size = np.linalg.norm(remainder * np.sqrt(np.outer(weights, weights)), 2)
    assert size < slots.remainder(Reduced(slots, weights, None).tables) < 10 * size


def test_knots_take_few_products_with_the_rows(monkeypatch):
    table = samples.mixed_table(12_000)
    y, model = samples.response(table, "poisson"), dg.DBGLM("poisson", metric="gower", eff_rank=12)
    widths, product = [], dg.geometry._kernels.GowerKernel.product

    def counted(kernel, block):
        widths.append(block.shape[1])
        return product(kernel, block)

    monkeypatch.setattr(dg.geometry._kernels.GowerKernel, "product", counted)
    deviance, columns = model.fit(table, y).deviance_, sum(widths)
    monkeypatch.setattr(
        "distglm.models.distance._global.geometry_of", lambda *a: uncollapsed(*a[:2])
    )
    close(model.fit(table, y).deviance_, deviance, 1e-9)
    assert 3 * columns < sum(widths) - columns


@pytest.mark.usefixtures("few_rows")
def test_passes_that_are_split_for_threads_give_the_same_axes(monkeypatch):
    weights = np.random.default_rng(0).dirichlet(np.full(N, 5))
    for module in ("_threads", "_gower"):
        monkeypatch.setattr(f"distglm.geometry.{module}.MANY_ROWS", 100)
    with threadpool_limits(2):
        axes = geometry("knots, patterns").leading(weights, 6).first(6)
    step = literal.Step.of(literal.gower(case("knots, patterns")[0]), weights, rank=6)
    close(axes.scores() @ (axes.scores().T * weights), step.hat(), 1e-7)


def banded(n):
    table = samples.mixed_table(n, numeric=8, levels=(6,))
    y = samples.response(table, "poisson")
    return table.assign(**{f"x{j}": table[f"x{j}"].rank() // (n / 20 + 0.1) for j in range(8)}), y


def test_tables_hold_no_array_of_rows_by_axes():
    table = banded(30_000)[0]
    found, weights = geometry_of(dg.metrics.Gower().fit(table), None), np.full(30_000, 1 / 30_000)
    found.leading(weights, 2).regress(weights)
    tracemalloc.start()
    axes = found.leading(weights, 100)
    axes.regress(weights), found.placement(axes)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 30_000 * 100 / 4


def test_stand_ins_tell_which_values_one_row_alone_has(tmp_path):
    table, y = banded(6000)
    model = dg.DBGLM("poisson", metric="gower", eff_rank=10).fit(table, y)
    dg.save(model, tmp_path / "model", training_rows=False)
    close(dg.load(tmp_path / "model").predict(table), model.fitted_values_, 1e-9)
    table.loc[0, "x3"] = 2.5
    with pytest.raises(ValueError, match="One row alone has some value of 'x3'"):
        dg.save(model.fit(table, y), tmp_path / "model", training_rows=False)
