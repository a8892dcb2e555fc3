"""How well a report says that a model predicts."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import KFold, LeaveOneOut, cross_val_predict

import distglm as dg
from distglm.inference._record import record_of
from distglm.io._report._accuracy import Accuracy
from distglm.io._report._left_out import left_out
from distglm.io._report._subject import Subject
from tests.io.reports import Page

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N = 50
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(N, 2)), columns=["a", "b"])
DESIGN = sm.add_constant(X.to_numpy())
Y = X.a + RNG.normal(size=N)
OFFSET, WEIGHTS = RNG.normal(0, 0.5, N), RNG.uniform(0.5, 2, N)
OTHERS = ~np.eye(N, dtype=bool)


def section(model, cv=None):
    return Page("<h2>s</h2>" + "".join(Accuracy.of(Subject.of(model, cv)).section()))


@pytest.mark.parametrize("model", [dg.DBLM(eff_rank=2), dg.GAM("~ a + b")], ids=["DBLM", "GAM"])
def test_least_squares_has_the_press_statistic(model):
    peer = sm.OLS(Y, DESIGN).fit()
    press = peer.get_influence().ess_press
    page = section(model.fit(X, Y))
    errors = {
        "Approximate leave-one-out": press,
        "The rows it was fitted to (in sample)": peer.ssr,
        "No model: the mean": peer.centered_tss,
    }
    for label, squares in errors.items():
        explained = f"{100 * (1 - squares / peer.centered_tss):.0f} %"
        assert page.lines["s"][label] == [explained, f"{np.sqrt(squares / N):#.3g}"]
    assert page.sections["s"].startswith("Out of sample (approximate leave-one-out)")
    assert ("does not allow for the model's own tuning" in page.text) == isinstance(model, dg.DBLM)


@pytest.mark.parametrize(
    ("name", "family", "y"),
    [
        ("poisson", sm.families.Poisson(), RNG.poisson(np.exp(1 + X.a / 2 + OFFSET))),
        ("gamma", sm.families.Gamma(sm.families.links.Log()), RNG.gamma(3, np.exp(X.a + OFFSET))),
    ],
    ids=["poisson", "gamma"],
)
def test_one_step_is_close_to_fitting_without_each_row(name, family, y):
    model = dg.GAM("~ a + b", family=name, link="log").fit(X, y, WEIGHTS, OFFSET)
    fits = [sm.GLM(y[k], DESIGN[k], family, OFFSET[k], var_weights=WEIGHTS[k]) for k in OTHERS]
    means = np.exp(np.vecdot(DESIGN, [fit.fit().params for fit in fits]) + OFFSET)
    optimism = family.deviance(y, means, WEIGHTS) - model.deviance_
    assert_allclose(left_out(record_of(model)).deviance - model.deviance_, optimism, 0.05)


def test_one_joint_step_is_close_to_fitting_without_each_row():
    y = np.digitize(X.a + 2 * np.sin(np.arange(N) ** 2), [-0.7, 0.7])
    model = dg.Classifier(dg.GAM("~ a + b", family="multinomial")).fit(X, y)
    refits = [sm.MNLogit(y[k], DESIGN[k]).fit(disp=0).predict(DESIGN[~k])[0] for k in OTHERS]
    moves = refits - model.predict_proba(X)
    found = left_out(record_of(model.estimators_[0])).means - model.predict_proba(X)
    assert np.linalg.norm(found - moves) < 0.1 * np.linalg.norm(moves)


def test_a_local_model_is_fitted_again_without_each_row():
    model = dg.LocalDBLM(bandwidth=3.0, rel_gvar=1.0).fit(X[:15], Y[:15])
    errors = Y[:15] - cross_val_predict(model, X[:15], Y[:15], cv=LeaveOneOut())
    assert_allclose(left_out(record_of(model)).deviance, errors @ errors)


def test_pls_is_judged_by_folds_and_never_by_its_leverages():
    folds = KFold(5, shuffle=True, random_state=0)
    errors = Y - cross_val_predict(PLSRegression(1, scale=False), X, Y, cv=folds)
    for options, label in [
        ({}, "Cross-validation, 5 folds"),
        ({"method": "cv", "cv": folds}, "The fit's own cross-validation"),
    ]:
        page = section(dg.DBPLS(n_components=1, **options).fit(X, Y))
        assert page.lines["s"][label][1] == f"{np.sqrt(errors @ errors / N):#.3g}"
    assert section(dg.DBPLS().fit(X[:10], Y[:10])).sections["s"].startswith("In sample")


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (dg.DBGLM("binomial", eff_rank=2), X.a > 0),
        (dg.GAM("~ a", family=dg.families.Quantile(0.5)), Y),
    ],
    ids=["separation", "quantile"],
)
def test_a_figure_that_is_only_in_sample_says_so(model, y):
    text = section(model.fit(X, y)).sections["s"]
    assert text.startswith("In sample")
    assert "That flatters it" in text


def test_noise_is_no_better_than_the_mean():
    model = dg.DBLM(eff_rank=20).fit(RNG.normal(size=(N, 20)), Y)
    assert model.deviance_explained_ > 0.2
    assert "predicts no better than the mean" in section(model).text


def test_folds_are_run_or_taken_as_given():
    model = dg.DBLM().fit(X, Y)
    done = dg.inference.cross_validate(model, 3)
    for cv in 3, done:
        line = section(model, cv).lines["s"]["Cross-validation, 3 folds"]
        assert line == [f"{100 * done.explained:.0f} %", f"{np.sqrt(done):#.3g}"]
    with pytest.raises(ValueError, match="of other rows, or of another response"):
        dg.report(dg.DBLM().fit(X, -Y), cv=done)
    with pytest.raises(ValueError, match=r"cross_validate\(model, X=matrix\)"):
        dg.report(dg.DBLM("gram").fit(X.to_numpy() @ X.to_numpy().T, Y), cv=3)
    with pytest.raises(ValueError, match="cv must be"):
        dg.report(model, cv=1)


def test_a_response_of_zeros_is_not_said_to_be_explained():
    model = dg.GAM("~ a", family="poisson").fit(X, np.zeros(N))
    assert (
        section(model).sections["s"] == "The response never varies, so there is nothing to explain."
    )
