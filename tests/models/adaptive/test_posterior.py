"""The fit at its learned weights, against scikit-learn and the dense Gaussian process."""

import numpy as np
import pytest
from scipy import special
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import distglm as dg
from distglm.inference._record import record_of
from distglm.models.adaptive._plan import Plan
from tests import dense_process as dense
from tests import samples
from tests.checks import close

ALL = samples.with_gaps(samples.mixed_table(100, numeric=3, levels=(3,)))
SIGNAL = samples.signal(samples.mixed_table(100, numeric=3, levels=(3,)))
OLD, NEW = ALL[:80], ALL[80:]
WEIGHTS, OFFSET = np.resize([1.0, 2.0, 0.5], 80), 0.3 * np.sin(np.arange(100.0))
NOISE = np.random.default_rng(0).normal(size=100)


def prior_covariance(model):
    """Among all the rows, in standard units."""
    metric = record_of(model).metric
    points = metric.space.encode(ALL)
    return dense.covariance(metric.variogram, points, points, points[:80])


@pytest.fixture(params=["exact", "every row a landmark"])
def tolerance(request, monkeypatch):
    if request.param == "exact":
        return 1e-5
    monkeypatch.setattr(Plan, "of", lambda n, *_: Plan(False, n, n, n))
    return 5e-3


def test_it_is_scikit_learns_gaussian_process():
    X = samples.mixed_table(100, numeric=3, levels=()).to_numpy()
    y = 50 + 4 * (np.sin(2 * X[:, 0]) * X[:, 1] + X[:, 2] + 0.3 * NOISE)
    model = dg.AdaptiveDBGLM(metric="euclidean").fit(X[:80], y[:80], WEIGHTS)
    record = record_of(model)
    v, Z = record.metric.variogram, (X - X[:80].mean(axis=0)) / X[:80].std(axis=0)
    # A difference is half the square of that of the z-scores, whose variogram is that of a line.
    slopes = np.sqrt(v.additive)
    kernel = kernels.ConstantKernel(dense.DIFFUSE) + kernels.DotProduct(1.0)
    for sill, weights in zip(v.sills, v.joint, strict=True):
        kernel += float(sill) * kernels.Matern(slopes * np.sqrt(2 / weights), nu=1.5)
    noise = model.dispersion_ / WEIGHTS / record.unit**2
    peer = GaussianProcessRegressor(kernel, alpha=noise, optimizer=None)
    peer.fit(Z[:80] * slopes, (y[:80] - 50) / record.unit)
    mean, error = peer.predict(Z[80:] * slopes, return_std=True)
    found = model.predict_interval(X[80:])
    close(found["mean"] - 50, record.unit * mean, 1e-5)
    close(found.std_error, record.unit * error, 1e-5)


@pytest.mark.parametrize(
    ("family", "link", "mean", "slope", "variance"),
    [
        ("poisson", "log", np.exp, np.exp, lambda mu: mu),
        ("gamma", "log", np.exp, np.exp, np.square),
        (
            "binomial",
            "probit",
            special.ndtr,
            lambda eta: np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi),
            lambda mu: mu * (1 - mu),
        ),
    ],
)
def test_other_families_are_the_dense_laplace_fit(tolerance, family, link, mean, slope, variance):
    y = samples.response(samples.mixed_table(100, numeric=3, levels=(3,)), family)[:80]
    model = dg.AdaptiveDBGLM(family, link=link).fit(OLD, y, WEIGHTS, OFFSET[:80])
    record = record_of(model)
    # On landmarks a free dispersion is estimated again after the fit, which moves it a little.
    tolerance *= 10 if family == "gamma" and model.n_landmarks_ else 1

    noise = model.dispersion_ * (model.deviance_ / record.pearson if family == "gamma" else 1)

    def slopes(f):
        eta = OFFSET[:80] + record.origin + record.unit * f[:, 0]
        gain = WEIGHTS * record.unit * slope(eta) / variance(mean(eta)) / noise
        return (gain * (y - mean(eta)))[:, None], (gain * record.unit * slope(eta))[:, None, None]

    f, spread = dense.laplace(prior_covariance(model), slopes, 80)
    eta = OFFSET + record.origin + record.unit * f[:, 0]
    found = model.predict_interval(ALL, offset=OFFSET)
    close(found["mean"], mean(eta), tolerance)
    close(model.fitted_values_, mean(eta[:80]), tolerance)
    close(found.std_error, slope(eta) * record.unit * np.sqrt(spread[:, 0, 0]), 4 * tolerance)
    close(model.edf_, np.sum(spread[:80] * slopes(f[:80])[1]), 4 * tolerance)


def test_several_classes_are_the_dense_joint_fit(tolerance):
    codes = np.digitize(SIGNAL + 0.6 * NOISE, [-0.5, 0.6])[:80]
    model = dg.Classifier(dg.AdaptiveDBGLM("multinomial")).fit(OLD, np.array(list("abc"))[codes])
    (joint,) = model.estimators_
    origin = record_of(joint).origin
    slopes = dense.multinomial_slopes(codes, origin)
    f, spread = dense.laplace(prior_covariance(joint), slopes, 80, 3)
    p = special.softmax(origin + f, axis=1)
    close(model.predict_proba(ALL), p, tolerance)
    gradient = p[:, [1]] * (np.eye(3)[1] - p)
    error = np.sqrt(np.einsum("ic,icd,id->i", gradient, spread, gradient))
    close(joint.predict_interval(ALL)["b"].std_error, error, 4 * tolerance)


@pytest.mark.filterwarnings("ignore::distglm.exceptions.ApproximationWarning")
def test_fewer_landmarks_are_nystroms_fit():
    y = samples.response(samples.mixed_table(100, numeric=3, levels=(3,)), "binomial")[:80]
    model = dg.AdaptiveDBGLM("binomial", landmarks=25).fit(OLD, y)
    record = record_of(model)
    metric = record.metric
    kernel = dense.nystrom(metric.variogram, metric.locate(ALL).points, metric.training.points)

    def slopes(f):
        p = special.expit(record.origin + f)
        return y[:, None] - p, (p * (1 - p))[:, :, None]

    f = dense.laplace(kernel, slopes, 80)[0][:, 0]
    close(model.predict(ALL), special.expit(record.origin + f), 5e-3)
    assert "25 landmarks" in str(model.summary())


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_weights_learned_on_a_sample_serve_all_the_rows(family, monkeypatch):
    X = samples.mixed_table(6000, numeric=2, levels=(3,))
    y, model = samples.response(X, family), dg.AdaptiveDBGLM(family, landmarks=100)
    truth = 10 + samples.signal(X) if family == "gaussian" else np.exp(1 + 0.4 * samples.signal(X))
    best = np.std(model.fit(X, y).predict(X) - truth)
    monkeypatch.setattr(Plan, "of", lambda *_: Plan(False, 1500, 100, 100))
    found = model.fit(X, y).predict_interval(X)
    assert "on a sample of 1," in str(model.summary())
    # With only a quarter of the rows behind it, the error would be twice as large.
    assert np.std(found["mean"] - truth) < 1.6 * best
    assert 0.92 < np.mean((found.lower < truth) & (truth < found.upper)) < 0.995
    close(model.dispersion_, 1.0, 0.05)


@pytest.mark.parametrize(("family", "tolerance"), [("gaussian", 1e-6), ("poisson", 0.01)])
@pytest.mark.slow
def test_leaving_one_out_is_refitting_without_it(family, tolerance):
    y = samples.response(samples.mixed_table(100, numeric=3, levels=(3,)), family)[:40]
    model = dg.AdaptiveDBGLM(family).fit(OLD[:40], y)
    record, kernel = record_of(model), prior_covariance(model)[:40, :40]
    mean = np.exp if family == "poisson" else np.asarray

    def without(i):
        def slopes(f):
            mu, gain = mean(record.origin + record.unit * f), (np.arange(40) != i) * record.unit
            gain = gain[:, None] / model.dispersion_
            information = gain * record.unit * (mu if family == "poisson" else 1)
            return gain * (y[:, None] - mu), information[:, :, None]

        return mean(record.origin + record.unit * dense.laplace(kernel, slopes, 40)[0][i])[0]

    mu = np.array([without(i) for i in range(40)])
    expected = 2 * special.kl_div(y, mu) if family == "poisson" else (y - mu) ** 2
    close(model.loo_deviance_, expected.sum(), tolerance)


def test_the_learned_distance_is_the_prior_variance_of_a_difference():
    model = dg.AdaptiveDBGLM().fit(OLD, (SIGNAL + NOISE)[:80])
    kernel = prior_covariance(model)
    squared = np.add.outer(kernel.diagonal(), kernel.diagonal()) - 2 * kernel
    y = NOISE[:80]
    for make in (
        lambda metric: dg.DBLM(metric, eff_rank=6),
        lambda metric: dg.LocalDBLM(metric, bandwidth=1.1 * squared.max() ** 0.5, eff_rank=2),
    ):
        expected = make("precomputed_squared").fit(squared[:80, :80], y).predict(squared[80:, :80])
        close(make(model.metric_).fit(OLD, y).predict(NEW), expected, 1e-5)
