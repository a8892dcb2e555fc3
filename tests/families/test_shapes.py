"""Tweedie, beta, negative binomial and quasi families. Values from R are mgcv 1.8-41's, by REML."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats
from statsmodels.othermod.betareg import BetaModel

import distglm as dg
from distglm.exceptions import DistGLMWarning, SelectionWarning
from distglm.families import Beta, Quasi, Tweedie
from distglm.families._base import Response
from tests.checks import close

CURVES = "y ~ s(x) + s(z)"


def table(draw, n, seed=0):
    """A response drawn at ``sin(5 x)``, beside the noise ``z``."""
    rng = np.random.default_rng(seed)
    x, z = rng.random((2, n))
    return pd.DataFrame({"x": x, "z": z, "y": draw(rng, np.sin(5 * x))})


def compound(power, dispersion, level):
    def draw(rng, eta):
        mu = level * np.exp(eta)
        number = rng.poisson(mu ** (2 - power) / (dispersion * (2 - power)))
        scale = dispersion * (power - 1) * mu ** (power - 1)
        return rng.gamma(number * (2 - power) / (power - 1), scale)

    return draw


def shares(rng, eta):
    return rng.beta(8 * special.expit(eta), 8 * (1 - special.expit(eta)))


def counts(rng, eta):
    return rng.negative_binomial(2, 2 / (2 + 3 * np.exp(eta)))


def rare(rng, eta):
    return rng.poisson(0.04 * np.exp(eta))


LOSSES, SHARES = table(compound(1.5, 100, 50), 1000), table(shares, 100, 1)


def tweedie_log_density(y, mu, dispersion, power, most=60):
    """The mixture over the number of amounts, term by term."""
    number = np.arange(1, most)[:, None]
    rate = mu ** (2 - power) / (dispersion * (2 - power))
    shape, scale = (2 - power) / (power - 1), dispersion * (power - 1) * mu ** (power - 1)
    amounts = stats.gamma.logpdf(np.where(y > 0, y, 1), number * shape, scale=scale)
    return np.where(
        y > 0, special.logsumexp(stats.poisson.logpmf(number, rate) + amounts, 0), -rate
    )


@pytest.mark.parametrize("power", [1.01, 1.1, 1.5, 1.99])
@pytest.mark.parametrize("dispersion", [0.05, 1.0, 40.0])
def test_tweedie_density_is_the_mixture_and_a_weight_divides_its_dispersion(power, dispersion):
    y, mu, weights = np.array([[0, 0.01, 3, 70], [2, 0.5, 2, 60], [1, 0.3, 2, 1.5]])
    found = Tweedie(power).log_likelihood(Response(y, weights, 0 * y), mu, dispersion)
    close(found, tweedie_log_density(y, mu, dispersion / weights, power, 6000).sum(), 1e-10)


def test_tweedie_power_and_aic_maximise_the_likelihood():
    data = LOSSES[:400]
    weights = np.random.default_rng(1).uniform(0.5, 2, len(data))
    model = dg.GAM("y ~ x", family="tw").fit(data, sample_weight=weights)
    y, mu = data.y.to_numpy(), model.fitted_values_

    def loss(at):
        return -tweedie_log_density(y, mu, np.exp(at[0]) / weights, at[1], 15).sum()

    best = optimize.minimize(loss, [4.5, 1.5], bounds=[(2, 7), (1.2, 1.8)], tol=1e-12)
    close(model.family_.power, best.x[1], 1e-4)
    close(model.aic_, 2 * best.fun + 8)
    fixed = dg.GAM("y ~ x", family=Tweedie(model.family_.power)).fit(data, sample_weight=weights)
    close(fixed.aic_, model.aic_ - 2)


@pytest.mark.parametrize(
    ("family", "data", "edf", "shape"),
    [
        (Tweedie(1.5), LOSSES, 3.6121, 1.5),
        ("tw", LOSSES, 3.6756, 1.4694),
        ("tw", table(compound(1.1, 1.5, 1), 200), 4.3526, 1.0547),
        ("betar", SHARES, 4.2693, 8.3794),
        ("nb", table(counts, 100), 2.8461, 1.7457),
    ],
)
def test_smoothing_and_shape_are_mgcvs(family, data, edf, shape):
    model = dg.GAM(CURVES, family=family).fit(data)
    close(model.term_edf_.to_numpy(), [edf, 1.0], 2e-3)
    close(*model.family_.shape_parameters().values(), shape, 5e-4)


@pytest.mark.parametrize("smoothing", ["reml", "gcv"])
def test_quasi_family_smooths_sparse_counts_as_their_true_law_does(smoothing):
    data = table(rare, 2000)
    quasi, true = (
        dg.GAM(CURVES, family=family, smoothing=smoothing).fit(data)
        for family in ("quasipoisson", "poisson")
    )
    assert quasi.deviance_ < 0.4 * len(data)
    close(quasi.term_edf_.to_numpy(), true.term_edf_.to_numpy(), 0.02)


def test_gcv_does_not_fit_the_noise_among_many_zeros():
    assert dg.GAM(CURVES, family="tweedie", smoothing="gcv").fit(LOSSES).term_edf_["s(z)"] < 1.1
    data = table(compound(1.5, 100, 50), 120)
    model = dg.DBGLM("tw", metric="gower").fit(data[["x", "z"]], data.y)
    assert model.selection_.index.max() == np.count_nonzero(data.y) // 2


def test_rank_search_by_gcv_warns_of_sparse_counts():
    data = table(rare, 300)
    model = dg.DBGLM("quasipoisson", metric="gower", method="gcv", range_eff_rank=(1, 5))
    with pytest.warns(DistGLMWarning) as caught:
        model.fit(data[["x"]], data.y)
    assert any(w.category is SelectionWarning and "sparse" in str(w.message) for w in caught)


def test_tweedie_fit_does_not_depend_on_units_or_the_scale_of_the_weights():
    plain = dg.GAM("y ~ s(x)", family="tw").fit(LOSSES)
    scaled = dg.GAM("I(1000 * y) ~ s(x)", family="tw").fit(LOSSES, sample_weight=1e-4)
    close(scaled.fitted_values_, 1000 * plain.fitted_values_, 1e-4)
    close(scaled.family_.power, plain.family_.power, 2e-4)


def test_power_at_its_limit_is_reported():
    with pytest.warns(DistGLMWarning, match="limit of 1.01"):
        dg.GAM("y ~ x", family="tw").fit(table(rare, 300))


def piled(rng, eta):
    mu = 0.02 * np.exp(eta)
    return rng.beta(3 * mu, 3 * (1 - mu)).clip(1e-300)


@pytest.mark.parametrize(
    ("data", "link", "intercept"),
    [(SHARES, "logit", 1), (SHARES, "cloglog", 0), (table(piled, 200), "logit", 1)],
)
@pytest.mark.filterwarnings("ignore:df_model")  # statsmodels miscounts without an intercept.
def test_beta_is_statsmodels(data, link, intercept):
    model = dg.GAM(f"y ~ {intercept} + x", family="beta", link=link).fit(data)
    design = sm.add_constant(data[["x"]]).iloc[:, 1 - intercept :]
    theirs = {"logit": sm.families.links.Logit(), "cloglog": sm.families.links.CLogLog()}[link]
    expected = BetaModel(data.y, design, link=theirs).fit(disp=False, gtol=1e-7)
    close(model.fitted_values_, expected.predict(), 1e-4)
    close(model.family_.precision, np.exp(expected.params.iloc[-1]), 1e-4)
    close(model.aic_, 2 * (len(expected.params) - expected.llf))
    assert model.n_iter_ < 15


def test_beta_deviance_information_and_residuals_follow_from_its_density():
    family, y = Beta(3.0), np.array([1e-12, 0.2, 0.999])
    mu = np.array([0.3, 0.6, 0.8])

    def log_density(y, mu):
        return stats.beta.logpdf(y, 3 * mu, 3 * (1 - mu))

    best = [
        optimize.minimize_scalar(lambda m, v=v: -log_density(v, m), bounds=(1e-6, 1 - 1e-6)).fun
        for v in y
    ]
    close(family.unit_deviance(y, mu), -2 * (np.array(best) + log_density(y, mu)), 1e-6)
    weights, _ = family.working(Response(y, np.ones(3), 0 * y), special.logit(mu), mu)
    variance_of_logit = special.polygamma(1, 3 * mu) + special.polygamma(1, 3 * (1 - mu))
    close(weights, (3 * mu * (1 - mu)) ** 2 * variance_of_logit, 1e-8)

    model = dg.GAM("y ~ x", family=family).fit(SHARES)
    law = stats.beta(3 * model.fitted_values_, 3 * (1 - model.fitted_values_))
    close(model.residuals("quantile"), special.ndtri(law.cdf(SHARES.y)))


def test_beta_weights_repeat_rows():
    weights = np.arange(len(SHARES)) % 3
    weighted = dg.GAM("y ~ x", family="beta").fit(SHARES, sample_weight=weights)
    repeated = dg.GAM("y ~ x", family="beta").fit(SHARES.loc[SHARES.index.repeat(weights)])
    close(weighted.coef_table().to_numpy(), repeated.coef_table().to_numpy(), 1e-5)
    close(weighted.aic_, repeated.aic_)


def test_tiny_shares_are_fitted_like_gamma_amounts():
    data = SHARES.assign(y=SHARES.y * 1e-7)
    expected = dg.GAM("y ~ s(x)", family="gamma", link="log").fit(data).fitted_values_
    close(dg.GAM("y ~ s(x)", family="beta").fit(data).fitted_values_, expected, 0.15)
    close(dg.AdaptiveDBGLM("beta").fit(data[["x"]], data.y).fitted_values_, expected, 0.15)


@pytest.mark.parametrize(("family", "data"), [("tw", LOSSES[:300]), ("beta", SHARES)])
def test_every_route_finds_the_same_shape(family, data):
    X = data[["x", "z"]]
    expected = dg.GAM("y ~ x + z", family=family).fit(data)
    on_dask = dg.GAM("y ~ x + z", family=family).fit(dd.from_pandas(data, 2))
    for model in (on_dask, dg.DBGLM(family, rel_gvar=1.0).fit(X, data.y)):
        close(model.predict(X), expected.fitted_values_, 1e-4)
        close([model.aic_, model.null_deviance_], [expected.aic_, expected.null_deviance_], 1e-5)


@pytest.mark.parametrize(
    ("family", "draw", "truth"), [("tw", compound(1.6, 2, 1), 1.6), ("beta", shares, 8)]
)
def test_local_and_adaptive_models_estimate_the_shape(family, draw, truth):
    data = table(draw, 120)
    for model in (dg.LocalDBGLM(family, bandwidth=0.3), dg.AdaptiveDBGLM(family)):
        found = model.fit(data[["x"]], data.y).family_.shape_parameters().values()
        close(*found, truth, 0.06 if family == "tw" else 0.25)


@pytest.mark.parametrize(("family", "draw"), [("tw", compound(1.6, 0.5, 3)), ("beta", shares)])
def test_prediction_intervals_cover(family, draw):
    model, new = dg.GAM("y ~ s(x)", family=family).fit(table(draw, 600)), table(draw, 400, 1)
    ends = model.predict_interval(new, "prediction", 0.8)
    assert 0.74 < new.y.between(ends.lower, ends.upper).mean() < 0.86


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize(
    ("variance", "link", "theirs"),
    [
        ("constant", "log", sm.families.Gaussian(sm.families.links.Log())),
        ("mu", None, sm.families.Poisson(sm.families.links.Identity())),
        ("mu**2", "log", sm.families.Gamma(sm.families.links.Log())),
        ("mu^3", "log", sm.families.InverseGaussian(sm.families.links.Log())),
        ("mu(1-mu)", "probit", sm.families.Binomial(sm.families.links.Probit())),
    ],
)
def test_quasi_is_statsmodels_with_a_free_dispersion(variance, link, theirs):
    expected = sm.GLM(SHARES.y, sm.add_constant(SHARES.x), theirs).fit(scale="X2", tol=1e-12)
    family = Quasi(variance, link)
    additive = dg.GAM("y ~ x", family=family).fit(SHARES)
    close(additive.coef_table()["std_error"], expected.bse, 1e-4)
    for model in (additive, dg.DBGLM(family, rel_gvar=1.0).fit(SHARES[["x"]], SHARES.y)):
        close(model.fitted_values_, expected.mu, 1e-4)
        close(model.dispersion_, expected.scale, 1e-4)
        assert np.isnan(model.aic_)


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match=r"strictly between 0 and 1.*quasibinomial"):
        dg.GAM("y ~ x", family="betar").fit(SHARES.round(1).assign(y=lambda d: d.y.round()))
    with pytest.raises(ValueError, match="not 'log'"):
        dg.GAM("y ~ x", family="beta", link="log").fit(SHARES)
    with pytest.raises(ValueError, match="precision must be"):
        Beta(0)
    with pytest.raises(ValueError, match="Unknown variance 'log'"):
        Quasi("log")
    with pytest.raises(ValueError, match="For zeros, use family='tw'"):
        dg.GAM("y ~ x", family=Quasi("mu^2", "log")).fit(LOSSES)
