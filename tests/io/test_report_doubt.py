"""A report does not say that a model beats the mean on evidence that could be luck."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import distglm as dg
from distglm.inference._record import record_of
from distglm.io._report._accuracy import Accuracy
from distglm.io._report._doubt import doubt
from distglm.io._report._subject import Subject
from tests.io.reports import read
from tests.io.test_report_accuracy import section

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def sample(slope, n=100):
    random = np.random.default_rng(0)
    X = pd.DataFrame(random.normal(size=(n, 2)), columns=["a", "b"])
    return X, slope * X.a + random.normal(size=n)


def test_doubt_is_two_standard_errors_of_the_rows_gains():
    X, y = sample(0.3, 2000)
    peer = sm.OLS(y, sm.add_constant(X)).fit()
    errors = peer.get_influence().resid_press
    gains = ((y - y.mean()) ** 2 - errors**2) / peer.centered_tss
    record = record_of(dg.GAM("~ a + b").fit(X, y))
    found = doubt(record, peer.centered_tss, peer.rsquared, gains.sum())
    assert_allclose(found, 2 * gains.std() * np.sqrt(len(y)), 0.1)


@pytest.mark.parametrize("cv", [None, 5])
def test_a_small_gain_is_said_to_be_in_doubt(cv):
    page = read(dg.GAM("~ a + b").fit(*sample(0.38)), cv=cv)
    assert page.sections["How well"].strip().startswith("The model may be no better than the mean")
    assert "may be only noise" in page.sections["Which predictors matter"]
    assert "margin of error" not in section(dg.GAM("~ a + b").fit(*sample(1.0)), cv).text


def test_folds_settle_a_doubt_that_tuning_leaves():
    X, y = sample(0.3)
    model = dg.DBLM().fit(X, y)
    (score,) = Accuracy.of(Subject.of(model, None)).held_out
    assert score.explained == dg.inference.cross_validate(model, 5).explained
    # A model of a matrix cannot be fitted again.
    page = section(dg.DBLM("gram").fit(X.to_numpy() @ X.to_numpy().T, y))
    assert "Approximate leave-one-out" in page.lines["s"]
    assert "margin of error" in page.text


def test_beside_folds_a_model_without_an_intercept_is_judged_against_the_mean():
    X, y = sample(1.0)
    X, y = X.assign(a=X.a + 10), y + 10
    lines = section(dg.GAM("~ 0 + a").fit(X, y), 5).lines["s"]
    explained = 1 - sm.OLS(y, X.a).fit().ssr / (len(y) * y.var(ddof=0))
    assert lines["The rows it was fitted to (in sample)"][0] == f"{100 * explained:.0f} %"
    assert lines["No model: the mean"][1] == f"{y.std(ddof=0):#.3g}"
