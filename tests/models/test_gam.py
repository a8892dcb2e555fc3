import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import distglm as dg
from distglm.exceptions import ConvergenceWarning, DataWarning, SeparationWarning
from tests import literal, samples
from tests.checks import close
from tests.convex import P, T

TABLE = samples.mixed_table(200, numeric=3, levels=(4,))
DATA = TABLE.assign(y=samples.response(TABLE, "poisson"))
DESIGN = sm.add_constant(pd.get_dummies(TABLE, drop_first=True, dtype=float))


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial", "gamma", "inverse_gaussian"])
def test_linear_terms_give_the_glm(family):
    y, w, offset = (
        samples.response(TABLE, family),
        np.resize([1, 3], 200),
        np.resize([0, 0.02, 0.01], 200),
    )
    model = dg.GAM("~ .", family=family).fit(TABLE, y, w, offset)
    expected = sm.GLM(
        y, DESIGN, literal.statsmodels_family(family), offset=offset, var_weights=w
    ).fit(tol=1e-12)
    close(np.r_[model.intercept_, model.coef_], expected.params)
    close(model.dispersion_, expected.scale)
    twin = dg.DBGLM(family, rel_gvar=1.0).fit(TABLE, y, w, offset)
    for name in (
        "deviance_",
        "null_deviance_",
        "aic_",
        "bic_",
        "df_residual_",
        "leverage_",
        "working_weights_",
    ):
        close(getattr(model, name), getattr(twin, name), 1e-5)


def test_negative_binomial_grouped_counts_and_a_known_dispersion():
    counts = np.random.default_rng(0).negative_binomial(2, 2 / (2 + np.exp(1 + TABLE.x1)))
    model = dg.GAM("~ .", family="negative_binomial").fit(TABLE, counts)
    expected = sm.NegativeBinomial(counts, DESIGN).fit(method="newton", disp=False)
    close(
        [model.family_.theta, model.aic_ / 1000],
        [1 / expected.params.iloc[-1], expected.aic / 1000],
        1e-5,
    )
    grouped = dg.GAM("cbind(y, n) ~ .", family="binomial").fit(DATA.assign(n=counts + 1))
    close(grouped.aic_, sm.GLM(np.c_[DATA.y, counts + 1], DESIGN, sm.families.Binomial()).fit().aic)
    known = dg.GAM("y ~ .", dispersion=4.0).fit(DATA)
    assert known.dispersion_ == 4
    close(known.aic_, 200 * np.log(8 * np.pi) + known.deviance_ / 4 + 2 * 7)


def test_weights_drop_and_repeat_rows():
    weights = np.resize([1, 0, 2], 200)
    data = DATA.assign(g0=DATA.g0.astype(str).mask(DATA.index == 1, "only here"))
    model = dg.GAM(
        "y ~ s(x0, lam=1) + C(g0, penalty=Lasso(2)) + x1", family="poisson", unseen="neutral"
    )
    weighted, repeated = (
        clone(model).fit(data, sample_weight=weights),
        model.fit(data.loc[data.index.repeat(weights)]),
    )
    close(weighted.coef_, repeated.coef_, 1e-6)
    close(weighted.fitted_values_, repeated.predict(data))


def test_missing_values():
    data = DATA.assign(x0=DATA.x0.mask(DATA.index == 4), years=1 + TABLE.x1)
    with pytest.warns(DataWarning, match="Dropped 1 of 200 rows .* 'x0'"):
        model = dg.GAM("y ~ s(x0) + offset(log(years))", family="poisson").fit(
            data, sample_weight="years"
        )
    kept = data.drop(4)
    expected = dg.GAM(terms=[T.Spline("x0")], family="poisson").fit(
        kept, kept.y, kept.years, np.log(kept.years)
    )
    close(model.predict(kept), expected.fitted_values_)
    with pytest.raises(ValueError, match=r"'x0' has a missing value \(NaN\) in row 4"):
        dg.GAM(terms=[T.Spline("x0")]).fit(data, data.y)


def test_containers_names_and_default_terms():
    default = dg.GAM().fit(TABLE, DATA.y)
    assert list(default.term_edf_.index) == ["s(x0)", "s(x1)", "s(x2)", "g0"]
    for table in (
        TABLE,
        TABLE.to_numpy(),
        pl.from_pandas(TABLE),
        TABLE.convert_dtypes(dtype_backend="pyarrow"),
    ):
        close(dg.GAM().fit(table, DATA.y).predict(table), default.fitted_values_)
    expected = dg.GAM("y ~ s(x0) + s(x1) + s(x2) + g0").fit(DATA).fitted_values_
    renamed = DATA.rename(columns={"x0": "âge moyen", "x1": "a.b"})
    model = dg.GAM("y ~ s(`âge moyen`) + s(a.b) + s(exp(log(x2))) + C(g0)").fit(renamed)
    close(model.predict(renamed.iloc[:, ::-1].assign(id=1).drop(columns="y")), expected, 1e-6)


def test_separation_large_counts_and_an_unreachable_tolerance():
    with pytest.warns(SeparationWarning):
        model = dg.GAM("~ x0 + x1", family="binomial").fit(TABLE, TABLE.x0 > 0)
    close(model.fitted_values_, TABLE.x0 > 0, 1e-4)
    with pytest.warns(SeparationWarning):
        dg.GAM("~ g0", family="poisson").fit(TABLE, DATA.y * (TABLE.g0 != "level1"))
    huge = np.random.default_rng(0).poisson(1e9 * np.exp(TABLE.x0))
    close(dg.GAM("~ s(x0)", family="poisson").fit(TABLE, huge).fitted_values_, huge, 1e-4)
    with pytest.warns(ConvergenceWarning, match="7 steps"):
        assert not dg.GAM("y ~ x0", family="poisson", tol=0, max_iter=7).fit(DATA).converged_


def test_an_optimum_outside_the_domain_advises_another_link():
    data = {"x": np.linspace(0, 1, 30), "y": np.r_[np.zeros(20), np.arange(10) * 5]}
    with pytest.warns(ConvergenceWarning, match="link='log'"):
        assert dg.GAM("y ~ x", family="poisson", link="identity").fit(data).fitted_values_.min() > 0


@pytest.mark.parametrize("family", ["gaussian", "poisson", "quantile"])
def test_exact_fits(family):
    close(
        dg.GAM("~ s(x0) + g0", family=family).fit(TABLE, np.full(200, 3.0)).fitted_values_,
        np.full(200, 3),
    )
    line = np.exp(TABLE.x0) if family == "poisson" else TABLE.x0
    close(dg.GAM("~ s(x0) + g0", family=family).fit(TABLE, line).fitted_values_, line, 1e-6)


def test_terms_are_parameters_that_a_fit_leaves_alone():
    terms = [T.Spline("x0", constraint="increasing"), T.Categorical("g0", penalty=P.Lasso(1))]
    before = pickle.dumps(terms)
    search = GridSearchCV(dg.GAM(terms=terms), {"penalty_scale": [0.1, 1e4]}, cv=3).fit(
        TABLE, DATA.y
    )
    assert pickle.dumps(terms) == before
    best = search.best_estimator_
    close(pickle.loads(pickle.dumps(best)).predict(TABLE), best.fitted_values_)


def test_the_design_is_never_one_dense_array():
    table = samples.mixed_table(100_000, numeric=2, levels=(150, 3000))
    data, model = (
        table.assign(y=samples.signal(table)),
        dg.GAM("y ~ s(x0, k=40) + s(x1, k=40) + g0 + C(g1, penalty=Ridge(1))"),
    )
    model.fit(data[:20_000])
    tracemalloc.start()
    model.fit(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(data) * len(model.coef_) / 15


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "y ~ s(x0, x1, bs='cr')"}, "use te"),
        ({"formula": "y ~ s(x0, nots=3)"}, "unexpected keyword argument 'nots'"),
        ({"formula": "y ~ s(x0, k=n)"}, "not a constant"),
        ({"formula": "y ~ s(x0):g0"}, "by="),
        ({"formula": "y ~ x0", "penalty_scale": "cv"}, "no penalty to act on"),
        ({"formula": "y ~ x0", "family": "poisson", "dispersion": 2}, "no dispersion"),
        ({"formula": "y ~ x0", "family": "quantile", "link": "log"}, "contradicts"),
        ({"terms": ["x0"]}, "requires y|must come from"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        dg.GAM(**options).fit(DATA)


def test_a_column_given_by_position_is_the_same_in_a_refit():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(60, 3)), columns=["a", "b", "c"])
    y = table.c + rng.normal(size=60)
    by_position, by_name = (dg.GAM(terms=[dg.terms.Linear(c)]).fit(table, y) for c in (2, "c"))
    assert dg.inference.cross_validate(by_position) == dg.inference.cross_validate(by_name)
