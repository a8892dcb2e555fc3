import numpy as np
import pytest
import statsmodels.api as sm
from scipy import integrate, stats

import distglm as dg
from distglm.families._base import Response
from distglm.families._links import as_link
from tests import literal, samples
from tests.checks import close

X = samples.mixed_table(150, numeric=3, levels=())
DESIGN = sm.add_constant(X.to_numpy())
PAIRS = [
    *(("gaussian", link) for link in ("identity", "log", "inverse")),
    *(("binomial", link) for link in ("logit", "probit", "cloglog", "cauchit")),
    *(("poisson", link) for link in ("log", "sqrt", "identity")),
    *(("gamma", link) for link in ("inverse", "log", "identity")),
    *(("inverse_gaussian", link) for link in ("inverse_squared", "log")),
]


def full_rank(family, **options):
    return dg.DBGLM(family, rel_gvar=1.0, eps1=0, eps2=1e-12, **options)


@pytest.mark.parametrize("name", sorted({link for _, link in PAIRS}))
def test_link_inverts_and_has_its_slope(name):
    link, mu = as_link(name), np.array([0.05, 0.3, 0.6, 0.9])
    eta = link(mu)
    close(link.inverse(eta), mu, 1e-12)
    close(link.slope(eta), (link.inverse(eta + 1e-6) - link.inverse(eta - 1e-6)) / 2e-6, 1e-7)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize(("family", "link"), PAIRS)
def test_euclidean_distances_give_statsmodels_glm(family, link):
    y, rng = samples.response(X, family), np.random.default_rng(1)
    weights = rng.integers(1, 4, len(y)).astype(float)
    offset = rng.uniform(0, 0.01, len(y))
    model = full_rank(family, link=link).fit(X, y, weights, offset)
    kind = literal.statsmodels_family(family, link)
    start = np.linalg.lstsq(DESIGN, kind.link(0.1 * y.mean() + 0.9 * model.fitted_values_))[0]
    given = {"offset": offset, "var_weights": weights}
    expected = sm.GLM(y, DESIGN, kind, **given).fit(start, tol=1e-13, maxiter=500)
    null = sm.GLM(y, DESIGN[:, :1], kind, **given).fit(tol=1e-13)
    close(model.fitted_values_, expected.mu, 1e-6)
    close(model.deviance_, expected.deviance)
    close(model.null_deviance_, null.deviance)
    close(model.dispersion_, expected.scale, 1e-6)
    close(model.variance_, kind.variance(expected.mu), 1e-5)
    close(model.residuals("pearson"), expected.resid_pearson, 1e-5)
    close(model.residuals("deviance"), expected.resid_deviance, 1e-5)
    close(model.residuals("response"), y - expected.mu, 1e-5)
    close(model.residuals("working"), (y - expected.mu) * kind.link.deriv(expected.mu), 1e-5)
    close(model.predict_link(X, offset), kind.link(expected.mu), 1e-5)


def test_aic_and_bic_come_from_the_densities():
    n = len(X)
    densities = {
        "gaussian": lambda y, mu, phi: stats.norm.logpdf(y, mu, phi**0.5),
        "poisson": lambda y, mu, phi: stats.poisson.logpmf(y, mu),
        "binomial": lambda y, mu, phi: stats.bernoulli.logpmf(y, mu),
        "gamma": lambda y, mu, phi: stats.gamma.logpdf(y, 1 / phi, scale=mu * phi),
        "inverse_gaussian": lambda y, mu, phi: stats.invgauss.logpdf(y, mu * phi, scale=1 / phi),
    }
    for family, density in densities.items():
        y = samples.response(X, family)
        model = full_rank(family).fit(X, y)
        fit = -2 * density(y, model.fitted_values_, model.deviance_ / n).sum()
        extra = 2 * (family not in ("poisson", "binomial"))
        close(model.aic_, fit + 8 + extra)
        close(model.bic_, fit + 4 * np.log(n) + extra)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_quasi_families_estimate_the_dispersion_and_have_no_aic(family):
    y = samples.response(X, family)
    model = full_rank(f"quasi{family}").fit(X, y)
    expected = sm.GLM(y, DESIGN, literal.statsmodels_family(family)).fit(scale="X2")
    close(model.dispersion_, expected.scale, 1e-6)
    assert np.isnan([model.aic_, model.bic_]).all()
    with pytest.raises(ValueError, match="no likelihood"):
        dg.DBGLM(f"quasi{family}", method="aic").fit(X, y)


@pytest.mark.parametrize("power", [1.0, 1.3, 1.7, 2.0, 2.5])
def test_tweedie_matches_statsmodels(power):
    y = samples.response(X, "gamma") * ((samples.response(X, "poisson") > 0) | (power >= 2))
    model = full_rank(dg.families.Tweedie(power)).fit(X, y)
    with np.errstate(all="ignore"):
        kind = sm.families.Tweedie(var_power=power) if power > 1 else sm.families.Poisson()
        expected = sm.GLM(y, DESIGN, kind).fit(tol=1e-13)
        close(model.deviance_, expected.deviance)
    close(model.fitted_values_, expected.mu, 1e-6)


def test_tweedie_density_has_unit_mass_and_the_right_mean():
    def density(y):
        response = Response(np.array([y]), np.ones(1), np.zeros(1))
        return np.exp(dg.families.Tweedie(1.4).log_likelihood(response, np.array([2.0]), 1.5))

    close(density(0.0) + integrate.quad(density, 0, 80)[0], 1.0, 1e-6)
    close(integrate.quad(lambda y: y * density(y), 0, 80)[0], 2.0, 1e-6)


def overdispersed():
    return np.random.default_rng(0).negative_binomial(2, 2 / (2 + np.exp(1 + 0.5 * X.x0)))


def test_negative_binomial_estimates_theta():
    y = overdispersed()
    model = full_rank("negative_binomial").fit(X, y)
    expected = sm.NegativeBinomial(y, DESIGN).fit(method="newton", disp=False, tol=1e-12)
    close(model.family_.theta, 1 / expected.params[-1], 1e-6)
    close(model.aic_, expected.aic)
    close(model.fitted_values_, expected.predict(), 1e-6)
    fixed = full_rank(dg.families.NegativeBinomial(model.family_.theta)).fit(X, y)
    close(fixed.aic_, model.aic_ - 2)


def test_negative_binomial_gcv_compares_ranks_under_one_theta():
    table = X.assign(x0=0.01 * X.x0, noise=0.001 * X.x1[::-1].to_numpy())
    model = dg.DBGLM("negative_binomial").fit(table, overdispersed())
    assert model.eff_rank_ == 3
    assert model.selection_.deviance.is_monotonic_decreasing


def test_counts_without_overdispersion_say_so():
    y = np.random.default_rng(0).binomial(6, 0.5, len(X))
    with pytest.warns(UserWarning, match="not overdispersed"):
        model = dg.DBGLM("negative_binomial", eff_rank=3).fit(X, y)
    close(model.fitted_values_, full_rank("poisson").fit(X, y).fitted_values_, 1e-5)


def test_every_form_of_a_binomial_response():
    y = samples.response(X, "binomial")
    expected = full_rank("binomial").fit(X, y).fitted_values_
    for form in (y > 0, np.where(y > 0, "yes", "no"), np.column_stack([y, 1 - y])):
        close(full_rank("binomial").fit(X, form).fitted_values_, expected)
    trials = np.random.default_rng(0).integers(1, 9, len(y))
    hits = np.random.default_rng(1).binomial(trials, expected)
    counts = np.column_stack([hits, trials - hits])
    glm = sm.GLM(counts, DESIGN, sm.families.Binomial()).fit()
    for arguments in ((counts,), (hits / trials, trials)):
        close(full_rank("binomial").fit(X, *arguments).aic_, glm.aic)


def test_names_and_contradictions():
    y = samples.response(X, "gamma")
    assert full_rank("inverse.gaussian", link="1/mu^2").fit(X, y).family_.link.name == (
        "inverse_squared"
    )
    assert full_rank(dg.families.Gamma(), link="log").fit(X, y).family_ == dg.families.Gamma("log")
    with pytest.raises(ValueError, match="contradicts"):
        full_rank(dg.families.Gamma("inverse"), link="log").fit(X, y)
    with pytest.raises(ValueError, match="Did you mean 'poisson'"):
        full_rank("poison").fit(X, y)
    with pytest.raises(ValueError, match="Choose another link"):
        full_rank("gamma", link="logit").fit(X, y)
