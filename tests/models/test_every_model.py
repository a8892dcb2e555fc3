"""Ordinary inputs, on the models that are not the plain global ones."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import distglm as dg
from distglm.exceptions import DataWarning
from tests import samples

X = samples.mixed_table(60, numeric=2, levels=(3,))
Y = samples.response(X, "gaussian")
MODELS = [
    dg.LocalDBLM("gower", bandwidth=0.9, eff_rank=3),
    dg.DBPLS("gower", n_components=2),
    dg.DBLM("gower", landmarks=30, eff_rank=4),
    dg.AdaptiveDBGLM(),
]
each_model = pytest.mark.parametrize("model", MODELS, ids=["local", "pls", "landmarks", "adaptive"])


@each_model
@pytest.mark.parametrize(
    "dress",
    [
        pl.from_pandas,
        lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
        lambda t: t.assign(gap=np.nan),
    ],
)
def test_other_column_types_give_the_same_fit(model, dress):
    expected = clone(model).fit(X, Y).predict(X)
    assert_allclose(clone(model).fit(dress(X), Y).predict(dress(X)), expected)


@each_model
def test_a_prediction_depends_on_its_own_named_cells_alone(model):
    model = clone(model).fit(X, Y)
    assert_allclose(model.predict(X[:1].iloc[:, ::-1].assign(id="a")), model.predict(X)[:1])


@pytest.mark.filterwarnings("ignore::UserWarning")
@each_model
def test_units_do_not_matter_and_identical_rows_give_the_mean(model):
    tiny = clone(model).fit(X.assign(x0=1e8 * X.x0), 1e-12 * Y).fitted_values_
    assert_allclose(1e12 * tiny, clone(model).fit(X, Y).fitted_values_)
    assert_allclose(
        clone(model).fit(X.iloc[[0] * 60].reset_index(drop=True), Y).fitted_values_, Y.mean()
    )


@pytest.mark.parametrize("model", [*MODELS, dg.GAM()])
def test_a_response_in_another_order_is_not_taken_in_silence(model):
    table = X.assign(y=Y).rename("row {}".format)
    with pytest.warns(DataWarning, match="another order"):
        clone(model).fit(table.drop(columns="y"), table.y[::-1])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("family", "value"), [("binomial", 0), ("binomial", 1), ("poisson", 0)])
def test_a_local_model_predicts_a_constant_response(family, value):
    model = dg.LocalDBGLM(family, bandwidth=2.0).fit(X[["x0", "x1"]], np.full(60, value))
    assert_allclose(model.predict(X), value, atol=1e-6)


def test_mistaken_calls_are_explained():
    with pytest.raises(ValueError, match="Write family='gamma'"):
        dg.ldbglm("y ~ x0", X.assign(y=Y), "gamma")
    with pytest.raises(ValueError, match="term of a GAM"):
        dg.dblm("y ~ s(x0)", X.assign(y=Y))
    classifier = dg.Classifier(dg.DBGLM("binomial", eff_rank=1)).fit(X, np.arange(len(X)) % 3)
    for name in ("reweight", "durbin_watson", "dispersion_interval"):
        with pytest.raises(TypeError, match="one of its estimators_"):
            getattr(dg.inference, name)(classifier)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1e-200, 1e-80, 1e200])
@pytest.mark.parametrize("model", [dg.GAM(), dg.GAM("~ s(x0)"), dg.DBLM(), dg.DBPLS()], ids=repr)
def test_a_column_whose_powers_overflow_or_vanish_is_named(model, size):
    with pytest.raises(DataWarning, match="column 'x0' is of size 1e"):
        clone(model).fit(X.assign(x0=size * X.x0 / X.x0.abs().max()), Y)


@pytest.mark.parametrize("size", [2e-50, 0.5e50])
@pytest.mark.parametrize("model", [dg.GAM(), dg.GAM("~ s(x0) + x1")], ids=repr)
def test_up_to_that_size_an_additive_fit_is_the_same(model, size):
    scaled = clone(model).fit(X.assign(x0=size * X.x0 / X.x0.abs().max()), Y)
    assert_allclose(scaled.fitted_values_, clone(model).fit(X, Y).fitted_values_, atol=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("formula", ["~ x0", "~ . - p", "~ log(p)", "~ s(log10(p))"])
def test_such_a_column_does_no_harm_if_it_is_transformed_or_unused(formula):
    table = X.assign(p=10.0 ** -np.linspace(60, 200, len(X)))
    assert not dg.GAM(formula).fit(table, Y).warnings_
