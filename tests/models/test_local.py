import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.spatial.distance import cdist, pdist
from scipy.stats import nbinom

import distglm as dg
from distglm.exceptions import ConvergenceWarning, DataWarning, SelectionWarning
from distglm.solvers.local._neighbours import distance_quantiles
from tests import literal, samples
from tests.checks import close

RNG = np.random.default_rng(0)
X = np.sort(RNG.uniform(0, 6, 80))[:, None]
Y = np.sin(X[:, 0]) + RNG.normal(0, 0.2, 80)
W = RNG.uniform(0.5, 2, 80)
NEW = np.array([[0.7], [3.1], [5.5]])
lenient = pytest.mark.filterwarnings("ignore::UserWarning")


def polynomial_at(point, h, kernel="epanechnikov", degree=1, rows=slice(None)):
    weights = (W * literal.KERNELS[kernel](np.abs(X[:, 0] - point) / h))[rows]
    return np.polyfit(X[rows, 0] - point, Y[rows], degree, w=np.sqrt(weights))[-1]


@pytest.mark.parametrize("kernel", literal.KERNELS)
def test_euclidean_distances_give_local_linear_regression(kernel):
    model = dg.LocalDBLM(kernel=kernel, bandwidth=0.9).fit(X, Y, W)
    close(model.fitted_values_, [polynomial_at(x, 0.9, kernel) for x in X[:, 0]])
    close(model.predict(NEW), [polynomial_at(x, 0.9, kernel) for x in NEW[:, 0]])
    close(model.smoother_matrix() @ Y, model.fitted_values_)
    close(np.diag(model.smoother_matrix()), model.leverage_)


def test_two_distances_give_a_local_cubic_by_every_way_in():
    def powers(x):
        return np.hstack([x, x**2, x**3])

    expected = [polynomial_at(x, 1.5, degree=3) for x in NEW[:, 0]]
    options = {"user_h": 1.5, "eff_rank": 3, "weights": W}
    model = dg.ldblm(dg.Dist(pdist(X)), dg.D2(pdist(powers(X)) ** 2), Y, **options)
    new = dg.Dist(cdist(NEW, X)), dg.Dist(cdist(powers(NEW), powers(X)))
    close(model.predict(new), expected, 1e-6)
    close(model.predict(*new), expected, 1e-6)
    with pytest.raises(ValueError, match="pair"):
        model.predict(new[0])
    model = dg.ldblm(dg.Gram(X @ X.T), dg.Gram(powers(X) @ powers(X).T), Y, **options)
    close(model.predict((NEW @ X.T, powers(NEW) @ powers(X).T)), expected, 1e-6)
    near = dg.metrics.WeightedSum([("x", "euclidean")])
    data = {"x": X[:, 0], "y": Y}
    model = dg.ldblm("y ~ x + I(x^2) + I(x^3)", data, metric1=near, metric2="euclidean", **options)
    close(model.predict({"x": NEW[:, 0]}), expected)


@lenient
@pytest.mark.parametrize(
    ("n", "change", "family", "link", "h", "rule"),
    [
        (130, lambda t: t.round(), "gamma", "log", 0.7, {"share": 0.95}),
        (130, lambda t: t.round(), "poisson", "log", 0.8, {"rank": 2}),
        (70, lambda t: t, "gaussian", "identity", 0.3, {"share": 0.9}),
        (70, samples.with_gaps, "gamma", "log", 0.7, {"rank": 4}),
        (90, lambda t: t, "binomial", "probit", 0.9, {"rank": 1}),
        pytest.param(270, lambda t: t, "gamma", "log", 0.9, {"share": 0.8}, marks=pytest.mark.slow),
        pytest.param(
            520, lambda t: t, "gaussian", "identity", 0.75, {"rank": 5}, marks=pytest.mark.slow
        ),
    ],
)
def test_agrees_with_the_literal_algorithm(n, change, family, link, h, rule):
    table = samples.mixed_table(n + 5, numeric=3, levels=(3, 4))
    y, table = samples.response(table, family)[:n], change(table)
    weights, offset = np.resize([1, 2, 3], n), np.resize([0, 0.05], n)
    names = {"rank": "eff_rank", "share": "rel_gvar"}
    model = dg.LocalDBGLM(family, link=link, metric="gower", bandwidth=h)
    model.set_params(**{names[k]: v for k, v in rule.items()}).fit(table[:n], y, weights, offset)
    targets = literal.gower(table[:n], table[n - 15 :])
    options = {"family": family, "link": link, **rule}
    eta, smoother = literal.ldbglm(
        targets, targets, literal.gower(table[:n]), y, h, weights, offset, **options
    )
    settled = np.isfinite(eta)
    assert settled.sum() >= 12
    close(model.predict_link(table[n - 15 :], 0)[settled], eta[settled], 1e-5)
    close(model.predict(table[n - 15 : n], offset[-15:]), model.fitted_values_[-15:], 1e-6)
    own = np.diag(smoother[:15, -15:])
    close(model.leverage_[-15:][settled[:15]], own[settled[:15]], 1e-5)


def test_local_poisson_regression_is_a_weighted_glm():
    counts = np.random.default_rng(1).poisson(np.exp(1.5 + Y))
    model = dg.LocalDBGLM("poisson", bandwidth=1.2).fit(X, counts)
    for point, predicted in zip(NEW, model.predict(NEW), strict=True):
        kernel = literal.KERNELS["epanechnikov"](np.abs(X - point)[:, 0] / 1.2) + 1e-300
        glm = sm.GLM(counts, sm.add_constant(X - point), sm.families.Poisson(), var_weights=kernel)
        close(predicted, np.exp(glm.fit().params[0]), 1e-6)


@pytest.mark.filterwarnings("ignore:The best bandwidth is at")
@pytest.mark.parametrize("criterion", ["gcv", "aic", "bic", "ocv", "lcv"])
def test_each_criterion(criterion):
    model = dg.LocalDBLM(bandwidth=criterion, bandwidth_range=(0.55, 3), n_bandwidths=6).fit(
        X, Y, W
    )
    expected, squared = {}, cdist(X, X) ** 2
    for h in np.geomspace(0.55, 3, 6):
        fitted, smoother = literal.ldbglm(squared, squared, squared, Y, h, W, rank=1)
        trace, rss = np.trace(smoother), W @ (Y - fitted) ** 2
        left_out = [polynomial_at(X[i, 0], h, rows=np.arange(80) != i) for i in range(80)]
        aic = 80 * (np.log(2 * np.pi * rss / 80) + 1) - np.log(W).sum() + 2 * (trace + 1)
        expected[h] = {
            "gcv": rss / W.sum() / (1 - trace / 80) ** 2,
            "aic": aic,
            "bic": aic + (np.log(80) - 2) * trace,
        }.get(criterion, np.average((Y - left_out) ** 2, weights=W))
    close(model.selection_[criterion], list(expected.values()), 1e-6)
    close(model.bandwidth_, min(expected, key=expected.get))


@lenient
def test_bandwidth_and_rank_are_chosen_jointly():
    table = samples.mixed_table(120, numeric=3, levels=())
    y = samples.response(table, "gaussian")
    model = dg.LocalDBLM(eff_rank=range(1, 4), n_bandwidths=4).fit(table, y)
    each = {k: dg.LocalDBLM(eff_rank=k, n_bandwidths=4).fit(table, y) for k in (1, 2, 3)}
    best = min(each.values(), key=lambda fit: fit.gcv_)
    assert (model.eff_rank_, model.bandwidth_) == (best.eff_rank_, best.bandwidth_)
    close(model.selection_.xs(2, level="eff_rank").gcv, each[2].selection_.gcv)
    assert "chosen with the bandwidth" in str(model.summary())


def test_the_edge_of_the_range_warns():
    with pytest.warns(SelectionWarning, match="lower edge"):
        dg.LocalDBLM(bandwidth_range=(3, 5)).fit(X, Y)


@pytest.mark.parametrize("n", [50, 1300])
def test_default_bandwidths_are_exact_quantiles(n):
    points = np.random.default_rng(0).normal(size=(n, 2)).round(1)
    found = distance_quantiles(dg.metrics.Euclidean().fit(points), [0.05, 0.5])
    close(found, np.quantile(pdist(points) ** 2, [0.05, 0.5]) ** 0.5, 1e-12)
    coarse = pdist(points.round()[:, :1])
    found = distance_quantiles(dg.metrics.Euclidean().fit(points.round()[:, :1]), [0.05, 0.5])
    close(found, np.quantile(coarse[coarse > 0] ** 2, [0.05, 0.5]) ** 0.5, 1e-12)


def test_the_neighbour_floor():
    model = dg.LocalDBLM(bandwidth=1e-3, min_neighbors=6).fit(X, Y)
    assert ((model.smoother_matrix() != 0).sum(axis=1) == 6).all()
    close(model.local_bandwidths_, np.sort(cdist(X, X))[:, 5], 1e-3)


AWKWARD = {
    "separable": ("binomial", X[:, 0] > 3),
    "nearly separable": ("binomial", (X[:, 0] > 3) ^ (np.arange(80) == 41)),
    "zeros": ("poisson", np.where(X[:, 0] < 3, 0, np.arange(80) % 7)),
    "one spike": ("poisson", 40 * (np.arange(80) == 79)),
    "amounts": ("gamma", np.exp(2 * Y)),
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bandwidth": 0.3},
        {"metric": "gower", "bandwidth": 0.25},
        {"bandwidth": "lcv", "n_bandwidths": 2},
    ],
)
@pytest.mark.parametrize("copies", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_awkward_neighbourhoods_give_sensible_values_and_one_warning(name, options, copies):
    family, y = AWKWARD[name]
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = dg.LocalDBGLM(family, **options).fit(np.repeat(X, copies, 0), np.repeat(y, copies))
    assert len(caught) <= 1
    with warnings.catch_warnings(record=True, action="always") as caught:
        predicted = np.r_[model.predict([[-1e4], [1.0], [1e4]]), model.fitted_values_]
    assert len(caught) <= 1
    assert 0 <= predicted.min() <= predicted.max() <= 2.1 * y.max()
    if family != "gamma":
        assert predicted[1] < 1e-3


def test_a_far_row_is_held_near_the_responses_and_says_so():
    model = dg.LocalDBLM(bandwidth=0.8).fit(X, Y)
    with pytest.warns(DataWarning, match="1 prediction from far"):
        predicted = model.predict([[3.1], [1e6]])
    close(predicted[0], model.predict([[3.1]])[0])
    assert abs(predicted[1]) <= np.abs(Y).max() + np.ptp(Y)


def test_weights_of_zero_units_order_threads_and_pickles():
    weights = W * (np.arange(80) % 5 > 0)
    model = dg.LocalDBLM(bandwidth=1.0).fit(X, Y, weights)
    expected = dg.LocalDBLM(bandwidth=1.0).fit(X[weights > 0], Y[weights > 0], W[weights > 0])
    close(model.fitted_values_, expected.predict(X))
    close(model.smoother_matrix() @ Y, model.fitted_values_)
    scaled = dg.LocalDBLM(bandwidth=1e-8, n_jobs=2).fit(1e-8 * X[::-1], Y[::-1], weights[::-1])
    close(pickle.loads(pickle.dumps(scaled)).predict(1e-8 * NEW), expected.predict(NEW))


def test_no_square_matrix_is_kept():
    table = samples.mixed_table(400)
    model = dg.LocalDBLM("gower", bandwidth=0.4, eff_rank=2).fit(table, samples.signal(table))
    model.predict(table[:3])
    assert len(pickle.dumps(model)) < 8 * 400**2 / 8


def test_theta_is_the_likeliest_for_the_local_means():
    counts = np.random.default_rng(0).negative_binomial(3, 3 / (3 + np.exp(2 + Y)))
    model = dg.LocalDBGLM("negative_binomial", bandwidth=1.5).fit(X, counts)
    mu, thetas = model.fitted_values_, model.family_.theta * np.array([0.999, 1, 1.001])
    likelihood = [nbinom.logpmf(counts, theta, theta / (theta + mu)).sum() for theta in thetas]
    assert np.argmax(likelihood) == 1


def test_a_tolerance_that_cannot_be_met():
    with pytest.warns(ConvergenceWarning, match="80 of 80 local fits"):
        model = dg.LocalDBGLM("gamma", bandwidth=2, eps1=0, eps2=0, max_iter=9).fit(X, np.exp(Y))
    assert (model.converged_, model.n_iter_) == (False, 9)


def test_the_arguments_of_r():
    data = pd.DataFrame({"x": X[:, 0], "y": np.exp(Y)})
    window = {"kind_of_kernel": 4, "method_h": "user.h", "k_knn": 5}
    model = dg.ldbglm("y ~ x", data, family="Gamma", link="log", **window)
    close(model.bandwidth_, np.quantile(pdist(X) ** 2, 0.25) ** 0.5)
    assert (model.kernel, model.min_neighbors) == ("normal", 5)
    for options, message in [
        ({"user_h": 1, "method_h": "AIC"}, "contradicts"),
        ({"user_h": 1, "noh": 4}, "belong to a search"),
        ({"kind_of_kernel": 7}, "from 1 to 6"),
        ({"method_h": "OCV"}, "Unknown bandwidth"),
        ({"eff_rank": 2, "rel_gvar": 0.9}, "only one"),
    ]:
        with pytest.raises(ValueError, match=message):
            dg.ldbglm("y ~ x", data, **options)


@pytest.mark.parametrize("fit", [dg.ldblm, dg.ldbglm])
def test_one_matrix_as_both_distances(fit):
    squared, new = dg.D2(cdist(X, X) ** 2), dg.D2(cdist(NEW, X) ** 2)
    model = fit(squared, squared, Y, user_h=1.0, eff_rank=1, weights=W)
    expected = [polynomial_at(point, 1.0) for point in NEW[:, 0]]
    for arguments in ([new], [new, new], [(new, new)], [(new, dg.D2(new))]):
        close(model.predict(*arguments), expected)


@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
def test_an_estimator_takes_one_input_twice(metric):
    old, new = (X, NEW) if metric == "euclidean" else (cdist(X, X), cdist(NEW, X))
    model = dg.LocalDBLM(metric, bandwidth=1.0, eff_rank=1).fit((old, old), Y, W)
    for given in (new, (new, new), (new, new.copy())):
        close(model.predict(given), [polynomial_at(point, 1.0) for point in NEW[:, 0]])
