import base64

import numpy as np
import pandas as pd
import pytest

import distglm as dg
from distglm.io._report._html import number, percent
from tests.io.reports import Page, read
from tests.io.specimens import OLD, fit
from tests.plots import test_adaptive_plots as adaptive

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

INPUTS, WHICH = "What was predicted from what", "Which predictors matter"
CHECKS = ["Observed vs fitted", "Residuals vs fitted", "Normal Q-Q"]


def test_a_loaded_model_reports_on_one_page(tmp_path):
    table = OLD.assign(x=OLD.x.mask(OLD.z > 0.95), w=np.minimum(np.arange(48), 2))
    model = dg.GAM("n ~ x + offset(log(years))", family="poisson").fit(table, sample_weight="w")
    dg.save(model, tmp_path / "m")
    text = dg.report(dg.load(tmp_path / "m"), path := tmp_path / "report.html")
    page = Page(path.read_text("utf-8"))
    assert path.read_text("utf-8") == text
    assert list(page.sections) == [
        *(INPUTS, "How well", WHICH),
        *("Warnings", "Effects", "Diagnostics", "Details"),
    ]
    assert page.lines[INPUTS] == {
        "Response": ["n"],
        "Predictors": ["x"],
        "Offset": ["log(years)"],
        "Weights": ["w"],
        "Rows": ["45, leaving out 2 with missing values and 1 of weight zero"],
        "Model": ["Generalised additive model; poisson, log link"],
    }
    assert model.warnings_[0] in page.sections["Warnings"]
    assert page.lines["Details"]["AIC"] == [f"{model.aic_:.1f}"]
    assert page.pictures == ["x", "Calibration, 45 training rows", *CHECKS[1:]]
    images = [source.removeprefix("data:image/png;base64,") for source in page.sources]
    assert [base64.b64decode(image)[:4] for image in images] == [b"\x89PNG"] * 4
    assert "script" not in page.tags


@pytest.mark.parametrize(
    ("name", "first", "says"),
    [
        ("dbglm", "scale(x)", "bands take the axes and their number as given"),
        ("dblm_matrix", "Principal coordinates", "fitted on a matrix"),
        ("dbpls", "x", "no bands: the response shaped the components"),
        ("local_dblm", "x", "bands take the bandwidth as given"),
        ("gam_penalised", "x + u", "no bands: a model with lasso-like"),
    ],
)
def test_each_kind_of_model_has_its_effects(name, first, says):
    page = read(fit(name)[0])
    assert page.pictures[0] == first
    assert says in page.sections["Effects"]


@pytest.mark.parametrize(
    ("name", "pictures", "says"),
    [
        ("table", ["dose", "zone", "noise", *CHECKS], "pointwise 95 % bands"),
        ("matrix", CHECKS, "fitted on a matrix"),
        ("dask", ["dose", "zone", "noise"], "fitted on Dask"),
        ("whole", CHECKS, "the 24 columns from w0 to w23"),
    ],
)
def test_the_report_is_true_of_each_adaptive_fit(name, pictures, says):
    page = read(adaptive.fit(name))
    assert page.pictures == pictures
    assert says in page.text
    assert "marginal likelihood of all 40 rows" in page.text
    assert ("Dask" in page.text) == (name == "dask")


def test_predictors_come_in_the_order_of_their_shares():
    table = pd.DataFrame({"a": [-1, 1] * 20, "b": [-1, -1, 1, 1] * 10})
    page = read(
        dg.GAM("y ~ a + b").fit(table.assign(y=table.a + 2 * table.b + OLD.x[:40].values / 99))
    )
    _, (first, (larger,)), (second, (smaller,)) = page.lines[WHICH].items()
    assert [first, second] == page.pictures[:2] == ["b", "a"]
    assert [int(larger[:-2]), int(smaller[:-2])] == pytest.approx([80, 20], abs=2)


def test_a_wide_table_is_summed_up_without_advice_to_the_reader():
    noise = np.random.default_rng(0).normal(size=(16, 301))
    curves = pd.DataFrame(9 * noise[:, :1] + noise[:, :40]).add_prefix("nm")
    page = read(dg.DBLM("manhattan", eff_rank=1).fit(curves, noise[:, 0]))
    assert page.lines[INPUTS]["Predictors"] == ["nm0 to nm39 (a curve of 40 columns)"]
    assert page.pictures[0] == "nm0 to nm39"
    model = dg.DBLM(eff_rank=3).fit(noise, noise[:, 5])
    page = read(model)
    correlations = np.corrcoef(noise.T, model.fitted_values_)[-1, :-1]
    best = np.abs(correlations).argmax()
    assert list(page.lines[WHICH].items())[1] == (str(best), [f"{correlations[best]:+.2f}"])
    assert "`" not in page.text


@pytest.mark.parametrize(
    ("estimator", "classes", "first"),
    [
        (dg.DBGLM("binomial", eff_rank=2), 2, "x, 'b' against '<a>'"),
        (dg.GAM("~ x + u", family="binomial"), 3, "x, Each against the rest"),
        (dg.GAM("~ x + u", family="multinomial"), 3, "x"),
    ],
    ids=["two", "rest", "joint"],
)
def test_a_classifier(estimator, classes, first):
    X = OLD[["x", "u"]]
    y = pd.cut(OLD.x + 2 * np.sin(np.arange(48) ** 2), classes, labels=["<a>", "b", "c"][:classes])
    model = dg.Classifier(estimator).fit(X, y.astype(str).rename("kind"))
    page = read(model)
    assert page.lines[INPUTS]["Response"] == ["kind"]
    assert page.lines[INPUTS]["Classes"][0].startswith(f"'<a>' ({100 * (y == '<a>').mean():.0f} %)")
    right = page.lines["How well"]["The rows it was fitted to (in sample)"][1]
    assert right == f"{100 * model.score(X, y.astype(str)):.0f} %"
    assert page.pictures[0] == first
    assert "a" not in page.tags


def test_a_joint_model_without_its_classifier_or_its_rows(tmp_path):
    model = dg.Classifier(dg.GAM("größe ~ s(x, k=4)", family="multinomial")).fit(OLD)
    dg.save(model, tmp_path / "m", training_rows=False)
    page = read(dg.load(tmp_path / "m").estimators_[0])
    assert len(page.pictures) == 2
    assert "The log odds of S against L" in page.sections["Effects"]
    assert page.sections["How well"].startswith("\nIn sample")


@pytest.mark.parametrize("make", [dg.dblm, lambda formula, data: dg.GAM(formula).fit(data)])
def test_users_text_stays_text(make):
    name, level = '<i>"$\\frac{$</i>', "<script>$^$"
    columns = {name: OLD.zone.replace("b", level).mask(OLD.z > 0.9), "<s>": OLD.y}
    page = read(make(f"`<s>` ~ `{name}` + x", OLD.assign(**columns).rename(index="<u>{}".format)))
    assert not page.tags & {"i", "script", "u", "s"}
    assert name in page.pictures
    assert name in page.lines[WHICH]
    assert "<u>row" in page.text


def test_figures_are_rounded_for_reading():
    values = [0.123456, 12.0, 1234.567, 99.96, 1.234e-7, -0.0, np.nan]
    assert list(map(number, values)) == ["0.123", "12", "1,235", "100", "1.23e-07", "0", ""]
    shares = [0.4567, 0.0123, 0.9876, 0.99999, 1.0, -1e-9, -np.inf]
    texts = ["46 %", "1.2 %", "98.8 %", "over 99.9 %", "100 %", "0.0 %", "below -1,000 %"]
    assert list(map(percent, shares)) == texts


def test_a_model_of_rates_has_its_relativities():
    model = dg.GAM("n ~ hit + offset(log(years))", family="poisson").fit(OLD)
    totals = OLD.groupby("hit")[["n", "years"]].sum()
    base = totals.n[most := totals.years.idxmax()] / totals.years[most]
    (_, *lines) = read(model).lines["Effects"].values()
    assert lines[0][1] == f"{base:#.3g}"


def test_made_up_rows_that_a_distance_refuses_are_not_blamed_on_the_data():
    model = dg.DBLM("hellinger", eff_rank=1).fit(np.eye(2)[np.arange(48) % 2], OLD.y)
    page = Page(dg.report(model))
    assert "most correlated with the fit" in page.sections[WHICH]
    assert "makes rows that the distance cannot measure.A plot" in page.sections["Effects"]
    assert "zeros" not in page.text


def test_bands_that_overdispersion_makes_too_narrow_are_called_so():
    model = dg.GAM("n ~ x", family="poisson").fit(table := OLD.assign(n=10 * OLD.n))
    means = model.fitted_values_
    spread = ((table.n - means) ** 2).sum() / means.sum() * 48 / 46
    page = read(model)
    assert f"about {np.sqrt(spread):.1f} times as wide" in page.sections["Effects"]
    assert page.lines["Details"]["Null deviance"][0].startswith(f"{model.null_deviance_:,.0f} on")


def test_several_responses_of_a_spectrum():
    noise = np.random.default_rng(0).normal(size=(20, 15))
    curves = pd.DataFrame(9 * noise[:, :1] + noise).add_prefix("nm")
    y = pd.DataFrame({"fat": noise[:, 0], "water": noise[:, 0] + noise[:, 1]})
    model = dg.DBPLS(n_components=1).fit(curves, y)
    page = read(model)
    titles = ["Importance in projection", "Coefficients: fat", "Coefficients: water"]
    assert page.pictures[:3] == titles
    error = np.sqrt(((y.water - model.fitted_values_[:, 1]) ** 2).mean())
    line = page.lines["How well"]["water: the rows it was fitted to (in sample)"]
    assert line[1] == f"{error:#.3g}"
    with pytest.raises(ValueError, match="needs a model of one response"):
        dg.plots.effects(model)
