"""Formulas in model files: old meanings are kept, and no text is run."""

import json
import math
import os
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special
from sklearn.base import clone

import distglm as dg
from distglm.cli import main
from distglm.exceptions import DataWarning
from tests.audit import watched
from tests.io.forgery import Forgery
from tests.io.formula_specimens import FOLDER, MISTAKEN, NEW, OLD, SOUND, new_rows, tenths


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.model"


def assert_predicts_as_released(model, name):
    expected = json.loads((FOLDER / f"{name}.json").read_text())
    assert_allclose(model.predict(new_rows(name)), expected, rtol=1e-9)


@pytest.mark.parametrize("name", MISTAKEN)
def test_a_mistaken_meaning_is_kept_with_a_warning(name, path):
    for file in (FOLDER / f"{name}.model", path):
        with pytest.warns(DataWarning) as caught:
            model = dg.load(file)
        assert any(pd.Series([str(w.message)]).str.contains(MISTAKEN[name][1])[0] for w in caught)
        assert_predicts_as_released(model, name)
        dg.save(model, path)


@pytest.mark.parametrize("name", [name for name in SOUND if name != "hidden"])
def test_a_sound_meaning_is_kept_in_silence(name, path):
    functions = SOUND[name][1]
    model = dg.load(FOLDER / f"{name}.model", functions)
    assert_predicts_as_released(model, name)
    dg.save(model, path)
    assert_predicts_as_released(dg.load(path, functions), name)
    assert set(model.feature_names_in_) <= set(OLD.columns)


def test_a_mistake_that_only_new_rows_can_show():
    model = dg.load(FOLDER / "hidden.model")
    with pytest.warns(DataWarning, match=r"computed I\(\(u \+ v\) \* a\) wrongly"):
        assert_predicts_as_released(model, "hidden")


@pytest.mark.filterwarnings("ignore:This model was fitted by")
def test_refits_keep_the_old_meaning_but_a_new_fit_corrects_it():
    model = dg.load(FOLDER / "or.model")
    assert_allclose(model.__distglm_refit__(np.ones(30), None).coef_, model.coef_)
    assert_allclose(clone(model).fit(OLD).coef_, np.polyfit(1 * OLD.u + OLD.v, OLD.y, 1)[:1])


def test_all_that_was_learnt_is_saved(path):
    formula = (
        "y ~ ns(a, 3) + I(b > median(b)) + cut(b, 2) + relevel(factor(k), '2') + I(size < 'L') "
        "+ interaction(u, v):as.numeric(size) + ifelse(k %in% 1:2, pi, b) + offset(a / max(a))"
    )
    with pytest.warns(DataWarning, match="Aliased"):
        model = dg.GAM(formula).fit(OLD)
    dg.save(model, path)
    assert_allclose(dg.load(path).predict(OLD[4:5].astype({"size": str})), model.fitted_values_[4])


def test_a_saved_classifier_scores_by_its_formula(path):
    data = OLD.rename(columns={"y": "y.1"})
    model = dg.Classifier(dg.GAM("y.1 > median(y.1) ~ b", family="binomial")).fit(data)
    dg.save(model, path)
    right = model.predict(OLD[:7]) == (OLD.y > OLD.y.median())[:7]
    assert dg.load(path).score(data[:7]) == pytest.approx(right.mean())


def test_a_matrix_models_offset_remembers_the_training_rows(tmp_path, capsys):
    table = OLD.rename(index="r{}".format)
    distances = pd.DataFrame(np.abs(np.subtract.outer(*[OLD.a.values] * 2)), *[table.index] * 2)
    for name, part in {"t": table, "D": distances, "t2": table[:2], "D2": distances[:2]}.items():
        part.to_csv(tmp_path / name)
    t, D, t2, D2, saved = (str(tmp_path / name) for name in ("t", "D", "t2", "D2", "m"))
    assert main(["fit", t, "y", "--distances", D, "--offset", "b - mean(b)", "--out", saved]) == 0
    assert main(["predict", saved, t2, "--distances", D2, "--out", str(tmp_path / "p")]) == 0
    assert_allclose(pd.read_csv(tmp_path / "p").prediction, dg.load(saved).fitted_values_[:2])


def test_a_module_lends_only_what_is_harmless(path):
    this = sys.modules[tenths.__module__]
    model = dg.GAM("y ~ special.expit(b) + I(a * math.e) + this.tenths(k)").fit(OLD)
    dg.save(model, path)
    loaded = dg.load(path, {"special": special, "math": math, "this": this})
    assert_allclose(loaded.predict(NEW), model.predict(NEW))
    dg.save(dg.GAM("y ~ pd.Series(a)").fit(OLD), path)
    with pytest.raises(ValueError, match="calls 'pd.Series'. If you trust it to"):
        dg.load(path, {"pd": pd})
    assert dg.load(path, {"pd.Series": pd.Series}).predict(NEW).shape == (10,)


@pytest.mark.parametrize("make", [dg.terms.Linear, lambda text: dg.terms.Linear(["a", text])])
def test_a_columns_name_is_not_run_by_a_new_fit_that_lacks_the_column(make, path):
    bait = path.with_name("bait.npy")
    text = f"np.save({bait.as_posix()!r}, a)"
    table = OLD[["a"]].assign(**{text: OLD.b})
    model = dg.GAM(terms=[make(text)]).fit(table, OLD.y)
    dg.save(model, path)
    loaded = dg.load(path)
    assert_allclose(clone(loaded).fit(table, OLD.y).coef_, model.coef_)
    with pytest.raises(ValueError, match="The data have no column"):
        clone(loaded).fit(OLD[["a"]], OLD.y)
    assert not bait.exists()


CODE = [
    *("scale(open(BAIT, 'w'))", "np.save(BAIT, a)", "a.to_csv(BAIT)", "np.load(BAIT)"),
    *("pd.read_pickle(BAIT)", "pd.eval('a')", "np.testing.Ridge(a)", "I(a.__class__)"),
    *("np.log(a, dtype='(2,)f8,f8')", "I(np.f2py)", "__import__('this')", "I(a[0])"),
    "np.power([9], [999999999], dtype='O')",
    *("I(a > pd.Timestamp('2020', tz='dateutil/' + BAIT))", "s(a, k=exec('1'))"),
]


@pytest.fixture(scope="module", params=[1, 2])
def honest(request, tmp_path_factory):
    """A file of each version that loads and predicts."""
    functions, path = SOUND["functions"][1], tmp_path_factory.mktemp("honest") / "model"
    shutil.copy(FOLDER / "functions.model", path)
    if request.param == 2:
        dg.save(dg.load(path, functions), path)
    dg.load(path, functions).predict(NEW)
    return path


@pytest.mark.parametrize("code", CODE)
@pytest.mark.parametrize("place", ["formula", "factor", "term"])
def test_no_stored_text_is_run(code, place, honest, path):
    functions, bait = SOUND["functions"][1], path.with_name("bait")
    forgery, text = Forgery(honest), code.replace("BAIT", repr(bait.as_posix()))
    objects = forgery.document["objects"]
    if place == "formula":
        objects[-1]["state"]["formula"] = f"{text} ~ a"
    elif place == "term":
        state = {"columns": text, "penalty": None, "constraint": None}
        objects.append({"class": "term.Linear", "state": state})
    else:
        expressions = [o for o in objects if o["state"].get("text") == "tenths(a)"]
        objects.append({**expressions[0], "state": {**expressions[0]["state"], "text": text}})
    forgery.write(path)
    with watched() as seen, pytest.raises(ValueError, match="listed functions|If you trust it"):
        dg.load(path, functions)
    assert [(event.name, os.fspath(event.subject)) for event in seen] == [("open", str(path))]


@pytest.mark.parametrize("formula", ["y ~ .", "y ~ log(`900`) + b"])
def test_a_distance_model_of_columns_labelled_by_numbers_is_saved(formula, path):
    data = OLD[["a", "b", "y"]].rename(columns={"a": 900})
    model = dg.dblm(formula, data, eff_rank=2)
    dg.save(model, path)
    assert_allclose(dg.load(path).predict(data), model.fitted_values_)
