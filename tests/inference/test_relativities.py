"""Tariffs, against statsmodels and against the model's own predictions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod import families

import distglm as dg
from distglm.exceptions import DataWarning, DistGLMWarning
from distglm.inference import relativities
from tests.checks import close
from tests.portfolio import portfolio

DATA = portfolio(600, 0)
NUMBERS = ["relativity", "lower", "upper"]
pytestmark = pytest.mark.filterwarnings("ignore:With these bands")


def fit(terms, data=DATA, **options):
    formula = f"claims ~ {terms} + offset(log(years))"
    return dg.GAM(formula, family="poisson", **options).fit(data)


def lines(tariff, factor):
    return tariff[tariff.factor == factor].set_index("level")


def reference(terms):
    return smf.glm(f"claims ~ {terms}", DATA, family=families.Poisson(), exposure=DATA.years).fit()


def multiplied(tariff, rows):
    """The rate that a colleague would look up, and the rows moved to their bands' values."""
    levels, moved, rate = {}, rows.copy(), tariff.relativity[0]
    for name in tariff.factor[1:].unique():
        table = lines(tariff, name)
        if ":" in name:
            levels[name] = [
                " : ".join(p) for p in zip(*map(levels.get, name.split(":")), strict=True)
            ]
        elif table.index[0].startswith("["):
            starts = [float(level[1:].split(",")[0]) for level in table.index if level[0] == "["]
            found = table.index[np.searchsorted(starts, rows[name], "right") - 1]
            levels[name] = np.where(rows[name].isna(), "(missing)", found)
            moved[name] = table.value[levels[name]].to_numpy()
        else:
            levels[name] = rows[name].astype(object).fillna("(missing)").map(str)
        rate = rate * table.relativity[levels[name]].to_numpy()
    return rate, moved


@pytest.fixture(scope="module")
def model():
    return fit("zone * fuel + age + log(age)")


def test_categories_are_a_glm_with_the_bases_as_references():
    tariff = relativities(fit("zone * fuel + C(power)"), base={"power": 3}, level=0.9)
    glm = reference(
        "C(zone, Treatment('town')) * C(fuel, Treatment('petrol')) + C(power, Treatment(3))"
    )
    expected = np.exp(np.column_stack([glm.params, glm.conf_int(0.1)]))
    close(tariff.loc[~tariff.is_base, NUMBERS], expected, 1e-6)
    assert (tariff.loc[tariff.is_base, NUMBERS] == 1).all(axis=None)
    close(lines(tariff, "zone:fuel").exposure, DATA.groupby(["zone", "fuel"]).years.sum())
    assert tariff.attrs["error"] < 1e-12


def test_a_band_is_priced_at_its_median_by_all_the_terms_of_its_column(model):
    tariff = relativities(model, bands={"age": [25, 40, 60]}, base={"age": 30})
    table = lines(tariff, "age")
    assert list(table.index) == ["[18, 25)", "[25, 40)", "[40, 60)", "[60, 79]"]
    bands = DATA.groupby(np.digitize(DATA.age, [25, 40, 60]))
    ages = [np.quantile(b.age, 0.5, weights=b.years, method="inverted_cdf") for _, b in bands]
    close(table.value, ages)
    close(table.exposure, bands.years.sum())
    glm, ages = reference("zone * fuel + age + np.log(age)"), np.array(ages)[[0, 2, 3]]
    contrasts = np.zeros((3, len(glm.params)))
    contrasts[:, -2:] = np.column_stack(
        [ages - table.value.iloc[1], np.log(ages / table.value.iloc[1])]
    )
    test = glm.t_test(contrasts)
    close(table.loc[~table.is_base, NUMBERS], np.exp(np.c_[test.effect, test.conf_int()]), 1e-6)
    ours, theirs = multiplied(tariff, DATA)[0] * DATA.years, model.predict(DATA)
    close(tariff.attrs["balance"], ours.sum() / theirs.sum())
    close(tariff.attrs["error"], np.abs(ours - theirs).sum() / theirs.sum())
    with pytest.warns(DistGLMWarning, match="below the model's"):
        relativities(model, bands=1)


@pytest.mark.parametrize(
    "terms",
    [
        "s(age, by=fuel, k=5) + fuel + (1 | zone)",
        "0 + zone:fuel:age + I(power * age)",
        "poly(age, 2) + I(age < 21) + cut(power, c(0, 1, 2, 3, 4))",
    ],
)
def test_the_product_is_the_models_rate(terms):
    model = fit(terms)
    rate, moved = multiplied(relativities(model, bands=5), DATA)
    close(rate, model.predict(moved, offset=0), 1e-10)


def test_the_default_gam_prices_missing_values():
    X = DATA[["age", "zone"]].mask(np.random.default_rng(0).random((600, 2)) < 0.1)
    model = dg.GAM(family="poisson").fit(X, DATA.rate, sample_weight=DATA.years)
    tariff = relativities(model, bands=4)
    rate, moved = multiplied(tariff, X)
    close(rate, model.predict(moved), 1e-10)
    close(lines(tariff, "age").exposure["(missing)"], DATA.years[X.age.isna()].sum())


def test_steps_of_a_number_keep_their_edges():
    tariff = relativities(fit("cut(age, c(0, 30, 99))"), base={"age": 20})
    assert list(tariff.level[1:]) == ["(0,30]", "(30,99]"]
    close(tariff.relativity[2], np.exp(reference("I(age > 30)").params.iloc[1]))
    assert "[18, 21)" in list(relativities(fit("age + I(age < 21)"), bands=3).level)


def test_edges_that_span_the_data_or_leave_a_band_empty(model):
    table = lines(relativities(model, bands={"age": [0, 10, 30.2, 30.8, 79]}), "age")
    assert list(table.index) == ["[10, 30.2)", "[30.2, 30.8)", "[30.8, 79]"]
    assert (table.value.iloc[1], table.exposure.iloc[1]) == (30.5, 0)


def test_random_effects_have_the_interval_of_their_contrast():
    model = fit("(1 | zone) + fuel")
    names = list(model.coef_names_)
    expected = dg.inference.contrast(model, {names[0]: 1, names[2]: -1})
    found = lines(relativities(model), "zone").loc[["city"], NUMBERS]
    close(found, np.exp(expected[["estimate", "lower", "upper"]]))


def test_odds_ratios_and_an_estimated_dispersion():
    cells = DATA.assign(none=1 - DATA["any"]).groupby(["fuel", "zone"], as_index=False).sum()
    model = dg.GAM("cbind(any, none) ~ fuel", family="binomial").fit(cells)
    glm = smf.glm("any + none ~ I(fuel == 'diesel')", cells, family=families.Binomial()).fit()
    for tariff in relativities(model), relativities(model, cells):
        found = tariff.loc[~tariff.is_base, ["odds_ratio", "lower", "upper"]]
        close(found, np.exp(np.c_[glm.params, glm.conf_int()]), 1e-6)
        assert tariff.exposure[0] == len(DATA)
    gamma = dg.GAM("years ~ fuel", family="gamma", link="log").fit(DATA, sample_weight="power")
    law = families.Gamma(families.links.Log())
    glm = smf.glm("years ~ fuel", DATA, family=law, var_weights=DATA.power).fit(use_t=True)
    tariff = relativities(gamma, DATA.drop(columns="years"), base={"fuel": "diesel"})
    close(tariff.loc[[0, 2], NUMBERS], np.exp(np.c_[glm.params, glm.conf_int()]), 1e-6)
    assert tariff.exposure[0] == DATA.power.sum()


def test_lines_that_the_data_do_not_determine_have_no_interval():
    data = DATA[(DATA.zone != "city") | (DATA.fuel != "diesel")]
    with pytest.warns(DataWarning, match="Aliased"):
        model = fit("zone * fuel + s(age, k=4)", data)
    with pytest.warns(DataWarning, match="do not determine"):
        tariff = relativities(model)
    assert list(tariff.level[tariff.lower.isna()]) == ["city : diesel"]


def test_a_lasso_takes_its_intervals_from_a_bootstrap():
    term = dg.terms.Categorical("zone", penalty=dg.penalties.Lasso(0.5))
    model = dg.GAM("claims ~ offset(log(years))", terms=[term], family="poisson").fit(DATA)
    with pytest.warns(DistGLMWarning, match="no Wald intervals"):
        assert lines(relativities(model), "zone").lower.isna().sum() == 2
    refits = dg.inference.bootstrap(model, 8)
    gaps = refits.coefficients["zone[city]"] - refits.coefficients["zone[town]"]
    city = lines(relativities(model, bootstrap=refits), "zone").loc["city"]
    close([city.lower, city.upper], np.exp(gaps.quantile([0.025, 0.975])))


def test_a_distance_model_has_only_an_approximate_tariff():
    data = DATA[:150]
    model = dg.dbglm(
        "claims ~ age + power + offset(log(years))", data, "poisson", metric="euclidean", eff_rank=2
    )
    with pytest.raises(ValueError, match="approximate=True"):
        relativities(model)
    with pytest.warns(DistGLMWarning, match="only approximates the DBGLM"):
        tariff = relativities(model, bands={"age": [30, 50]}, approximate=True)
    eta = model.predict_link(data, offset=0)
    rows = data.assign(eta=eta, band=np.digitize(data.age, [30, 50]))
    nearest = np.exp(
        smf.wls("eta ~ C(band) + C(power)", rows, weights=data.years).fit().fittedvalues
    )
    nearest *= model.predict(data).sum() / (nearest @ data.years)
    close(multiplied(tariff, data)[0], nearest)
    assert tariff.lower.isna().all()


def test_a_model_without_rows_takes_a_table(model, tmp_path):
    dg.save(model, tmp_path / "model", training_rows=False)
    bare = dg.load(tmp_path / "model")
    with pytest.raises(ValueError, match="keeps no training rows"):
        relativities(bare)
    shuffled = DATA.sample(frac=1, random_state=0).drop(columns="claims")
    pd.testing.assert_frame_equal(relativities(bare, shuffled), relativities(model))
    renamed = shuffled.rename(columns={"years": "time"})
    pd.testing.assert_frame_equal(relativities(bare, renamed, exposure="time"), relativities(model))
    with pytest.warns(DataWarning, match="leaves out 'city'"):
        relativities(bare, DATA[DATA.zone != "city"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"base": {"zone": "twon"}}, "Did you mean 'town'"),
        ({"base": {"age": 5}}, "no level 5"),
        ({"bands": {"agee": 3}}, "no rating factor"),
        ({"bands": {"zone": 3}}, "have no bands"),
        ({"bands": {"age": [40, 30]}}, "rising"),
        ({"bands": [30, 40]}, "must be a dict"),
        ({"exposure": "years"}, "Pass the table as X"),
        ({"sample_weight": "years"}, "rows of X"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ValueError, match=message):
        relativities(model, **options)


def test_what_has_no_tariff():
    with pytest.raises(ValueError, match="link='log'"):
        relativities(dg.GAM("years ~ zone", family="gamma").fit(DATA))
    with pytest.raises(ValueError, match="joins 4 columns"):
        relativities(fit("zone:fuel:age:power"))


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]"])
@pytest.mark.parametrize("bands", [None, 3, [0.3, 0.7]])
def test_single_precision_has_the_levels_and_bands_that_its_decimals_have(dtype, bands):
    data = DATA.assign(share=np.resize([0.1, 0.3, 0.7, 0.9, 1.1], len(DATA)))
    options = {} if bands is None else {"bands": {"share": bands}}
    expected = relativities(fit("share", data), **options)
    found = relativities(fit("share", data.astype({"share": dtype})), **options)
    assert found.level.tolist() == expected.level.tolist()
    close(found.exposure, expected.exposure)
