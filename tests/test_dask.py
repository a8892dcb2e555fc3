"""Fits on Dask against the same fits in memory, on a cluster of worker processes on loopback."""

import os
import signal
import warnings
from itertools import pairwise

import dask
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream

import distglm as dg
from distglm.solvers._dask_rows import DaskRows
from tests import samples
from tests.checks import close

pytestmark = [
    pytest.mark.xdist_group("dask"),
    pytest.mark.filterwarnings(
        "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
    ),
]

TABLE = samples.mixed_table(3000, numeric=3, levels=(4,))
DATA = TABLE.assign(
    y=samples.response(TABLE, "poisson"),
    w=np.resize([1.0, 2.0, 0.0, 1.0], 3000),
    years=1 + TABLE.x1,
    g0=TABLE.g0.astype(str).mask(TABLE.index > 2960, "only in the last"),
)


def partitioned(data):
    """Five partitions, of which the first and another are empty."""
    cuts = [0, 0, 700, 700, 2100, len(data)]
    parts = [dask.delayed(data.iloc[a:b], traverse=False) for a, b in pairwise(cuts)]
    return dd.from_delayed(parts, meta=data.iloc[:0], verify_meta=False)


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as attached,
    ):
        yield attached


def same(remote, local, tolerance=1e-7):
    close(remote.predict(DATA[:200]), local.predict(DATA[:200]), tolerance)
    for name in ("deviance_", "null_deviance_", "edf_", "aic_", "dispersion_"):
        close(getattr(remote, name), getattr(local, name), tolerance)


FORMULA = "y ~ s(x0) + te(x1, x2, k=4) + g0 + offset(log(years))"


def test_dasks_own_scheduler_serves_and_rows_are_dropped():
    data = DATA.assign(x0=DATA.x0.mask(DATA.index.isin(range(700, 2100))))
    with (
        dask.config.set(scheduler="threads"),
        pytest.warns(dg.exceptions.DataWarning, match="Dropped 1,400 of 3,000"),
    ):
        remote, local = (
            dg.GAM(FORMULA, family="poisson").fit(d) for d in (partitioned(data), data)
        )
    same(remote, local)


@pytest.mark.slow
def test_newton_on_a_cluster(client, monkeypatch):
    monkeypatch.setattr("distglm._inputs.partitions._BUCKET", 500)
    frame = partitioned(DATA)
    remote, local = (
        dg.GAM(FORMULA, family="poisson").fit(d, sample_weight="w") for d in (frame, DATA)
    )
    same(remote, local)
    close(remote.coef_table().std_error, local.coef_table().std_error, 1e-5)
    assert "only in the last" in str(remote.summary())
    lazy = remote.predict(frame)
    assert isinstance(lazy, dd.Series)
    close(lazy.compute(), local.fitted_values_)
    with pytest.raises(AttributeError, match="Dask frame keeps nothing"):
        remote.residuals()


@pytest.mark.parametrize(
    ("family", "solver"),
    [("quantile", "auto"), ("binomial", "admm")],
)
@pytest.mark.slow
def test_admm_on_a_cluster(client, family, solver):
    data = DATA.assign(
        y=np.where(DATA.y > 2, "yes", "no") if family == "binomial" else DATA.y + DATA.x1
    )
    terms = [
        dg.terms.Linear(["x0", "x2"]),
        dg.terms.Categorical("g0", penalty=dg.penalties.Lasso(8)),
    ]
    model = dg.GAM(terms=terms, family=family, solver=solver, max_iter=30)
    expected, frame = model.fit(data, data.y).objective_, partitioned(data)
    close(model.fit(frame, frame.y).objective_, expected, 1e-8)
    assert (model.history_.stage == "admm").sum() >= 10


@pytest.mark.slow
def test_an_adaptive_model_on_a_cluster(client):
    formula, frame = "y ~ x0 + x1 + x2 + g0 + offset(log(years))", partitioned(DATA)
    remote, local = (
        dg.adaptive_dbglm(formula, d, "poisson", weights="w", landmarks=150) for d in (frame, DATA)
    )
    same(remote, local, 1e-4)
    close(remote.importances_, local.importances_, 1e-4)
    close(remote.loo_deviance_, local.loo_deviance_, 1e-4)
    close(remote.predict(frame).compute(), local.fitted_values_, 1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"family": "poisson", "eff_rank": 6},
        {"family": "negative_binomial", "rel_gvar": 0.7},
        {"method": "bic", "range_eff_rank": (3, 5)},
    ],
)
@pytest.mark.filterwarnings("ignore:BIC is best")
@pytest.mark.slow
def test_landmark_models_on_a_cluster(client, options):
    given = {"metric": "gower", "landmarks": 60, "weights": "w", **options}
    remote, local = (
        dg.dbglm("y ~ x0 + x1 + x2 + g0", d, **given) for d in (partitioned(DATA), DATA)
    )
    same(remote, local, 1e-5)
    close(
        [remote.rel_gvar_, remote.landmark_error_], [local.rel_gvar_, local.landmark_error_], 1e-5
    )
    close(remote.predict_interval(DATA[:3]), local.predict_interval(DATA[:3]), 1e-5)


@pytest.mark.slow
def test_a_distance_term_and_a_linear_landmark_model(client):
    formula, frame = (
        "y ~ x1 + dist(x0, g0, metric='gower', landmarks=40, eff_rank=12)",
        partitioned(DATA),
    )
    same(dg.GAM(formula).fit(frame), dg.GAM(formula).fit(DATA), 1e-5)
    model = dg.DBLM("manhattan", landmarks=30, eff_rank=2)
    expected = model.fit(DATA[["x0", "x1"]], DATA.y).ocv_
    close(model.fit(frame[["x0", "x1", "y"]], "y").ocv_, expected)
    with pytest.raises(ValueError, match="need landmarks"):
        dg.DBLM().fit(frame, "y")
    with pytest.raises(ValueError, match="each partition apart"):
        dg.GAM("y ~ scale(x0)").fit(frame)


@pytest.mark.slow
def test_joblibs_dask_backend_spreads_local_fits_bootstraps_and_folds(client):
    small = DATA[:120]
    lasso = dg.GAM("y ~ linear(x0, x1, penalty=Lasso(3))").fit(small)

    def results(n_jobs):
        local = dg.LocalDBLM(bandwidth=1.0, n_jobs=n_jobs).fit(small[["x0"]], small.y)
        draws = dg.inference.bootstrap(lasso, 6, n_jobs=n_jobs).coefficients.to_numpy()
        return np.r_[
            local.fitted_values_,
            draws.ravel(),
            dg.inference.cross_validate(lasso, 3, n_jobs=n_jobs),
        ]

    with joblib.parallel_config(backend="dask"), get_task_stream(client) as tasks:
        spread = results(2)
    assert len(tasks.data) >= 3
    close(spread, results(1))


@pytest.mark.slow
def test_a_lost_worker_costs_time_not_the_result(client, monkeypatch):
    calls, step = [], DaskRows.step

    def step_and_stop_a_worker(self, *arguments):
        calls.append(None)
        if len(calls) == 5:
            holders = [address for address, keys in client.has_what().items() if keys]
            os.kill(client.run(os.getpid)[holders[0]], signal.SIGKILL)
        return step(self, *arguments)

    monkeypatch.setattr(DaskRows, "step", step_and_stop_a_worker)
    model = dg.GAM("y ~ s(x0, lam=1) + g0", family="poisson", solver="admm", max_iter=10)
    expected = model.fit(DATA).history_
    found = model.fit(partitioned(DATA)).history_
    assert len(calls) > 5
    close(found.objective, expected.objective)


@pytest.mark.slow
def test_the_callers_functions_and_a_reference_level_reach_the_workers(client):
    def tenths(values):
        return values / 10

    formula = (
        "y ~ tenths(x0) + C(g0, ref='only in the last') + cut(x1, c(-Inf, 0.5, Inf)) "
        "+ as.numeric(factor(w))"
    )
    expected = dg.GAM(formula).fit(DATA)
    model = dg.GAM(formula).fit(partitioned(DATA))
    assert list(model.coef_names_) == list(expected.coef_names_)
    close(model.coef_, expected.coef_)
    close(model.predict(partitioned(DATA)).compute(), expected.fitted_values_)
    distance = dg.dblm("y ~ tenths(x0)", partitioned(DATA), landmarks=20, eff_rank=1)
    close(distance.deviance_, dg.GAM("y ~ x0").fit(DATA).deviance_)
    assert list(distance.feature_names_in_) == ["x0"]


@pytest.mark.parametrize("term", ["I(x0 > median(x0))", "cut(x0, 3)", "I(scale(x0) * np.sin(x1))"])
def test_nothing_is_learnt_from_one_partition(term):
    with pytest.raises(ValueError, match="would learn from each partition apart"):
        dg.GAM(f"y ~ {term}").fit(partitioned(DATA))


def test_a_series_is_called_by_its_argument():
    frame = partitioned(DATA.assign(w=DATA.w.mask(DATA.index == 5)))
    with pytest.warns(dg.exceptions.DataWarning, match="missing values in 'sample_weight'"):
        dg.GAM("y ~ x0").fit(frame, sample_weight=frame.w)


@pytest.mark.parametrize(
    "left", ["hit", "relevel(text, 'yes')", "cut(y, c(-1, 2, Inf), c('z', 'a'))"]
)
def test_levels_keep_their_order(left):
    text = np.where(DATA.y > 2, "yes", "no")
    data = DATA.assign(text=text, hit=pd.Categorical(text, ["yes", "no"])).sort_values("g0")
    formula = f"{left} ~ x0 + interaction(g0, x1 > 0.5)"
    with warnings.catch_warnings(action="ignore", category=dg.exceptions.DistGLMWarning):
        remote, local = (
            dg.GAM(formula, family="binomial").fit(d) for d in (partitioned(data), data)
        )
    assert list(remote.coef_names_) == list(local.coef_names_)
    close(remote.predict(data), local.fitted_values_, 1e-5)


def typed_rows():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.normal(size=120), "k": np.sort(rng.integers(1, 12, 120))})
    table["flag"] = np.where(rng.random(120) < 0.1, None, rng.random(120) < 0.5)
    return table.assign(y=table.a + table.k / 3 + table.flag.eq(True) + rng.normal(size=120))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("term", ["ordered(k)", "flag", "I(flag & a > 0)"])
@pytest.mark.parametrize(
    "fit",
    [
        lambda text, X: dg.dblm(text, X, metric="gower", landmarks=120, eff_rank=3),
        lambda text, X: dg.GAM(text).fit(X),
    ],
)
def test_columns_are_read_as_in_memory(fit, term):
    table = typed_rows()
    here, there = (fit(f"y ~ a + {term}", X) for X in (table, dd.from_pandas(table, npartitions=4)))
    new = table.dropna()
    for model in (here, there):
        close(model.predict(dd.from_pandas(new, npartitions=2)).compute(), here.predict(new))
    close(there.predict(new), here.predict(new))


def test_a_partition_of_negative_responses_starts_under_the_log_link():
    table = pd.DataFrame({"x": np.arange(8.0), "y": [-0.3, 0.2, -0.4, 0.3, 2, 4, 9, 20]})
    frame = dd.from_pandas(table, npartitions=2)
    here, there = (dg.dbglm("y ~ x", X, link="log", landmarks=8) for X in (table, frame))
    close(there.predict(table), here.predict(table), 1e-6)


def test_a_lazy_prediction_keeps_its_fit():
    table = typed_rows()
    model = dg.GAM("y ~ a").fit(table)
    expected, lazy = model.predict(table), model.predict(dd.from_pandas(table, npartitions=2))
    model.fit(table.assign(y=-table.y))
    close(lazy.compute(), expected)
