"""The marginal likelihood's slopes, against finite differences of its dense form."""

import numpy as np
import pytest
from scipy import stats

import distglm as dg
from distglm.metrics.learned._space import Space
from distglm.metrics.learned._ways import ROLES
from distglm.solvers.adaptive._exact import ExactRoute
from distglm.solvers.adaptive._landmarks import LandmarkRoute
from distglm.solvers.adaptive._likelihood import Working
from distglm.solvers.adaptive._prior import Prior, pull_to_centre
from tests import dense_process as dense
from tests import samples
from tests.checks import close

TABLE = samples.with_gaps(samples.mixed_table(40, numeric=3, levels=(3,)), columns=["x0"]).assign(
    x1=lambda t: t.x1.mask(t.index == 0, 50.0), count=np.arange(40) % 4, a=np.sin(np.arange(40.0))
)
GROUPS = [(["x0", "x1", "count", "g0"], "gower", 1.0), (["x2", "a"], "euclidean", 1.0)]


def problem(width, interactions=True):
    rng = np.random.default_rng(width)
    # The tail of a number is set by a hundredth of the rows at each end.
    many = TABLE.iloc[[0, *np.tile(np.arange(1, 40), 4)]]
    space = Space.of_table(dg.metrics.WeightedSum(GROUPS), many, np.arange(40))
    prior, shape = Prior.of(space, interactions), (40, width)
    working = Working(rng.normal(size=shape), rng.uniform(1, 4, shape), rng.normal(size=shape))
    if width > 1:
        working.score[:] -= working.score.mean(axis=1, keepdims=True)
    return prior, space.encode(TABLE), working, 0.2 * rng.normal(size=prior.size)


def with_logs(prior, logs):
    return Prior(prior.ways, prior.n_sills, logs, prior.loadings).variogram(np.zeros(prior.size))


def test_the_problem_has_every_kind_of_difference():
    ways = problem(1)[0].ways
    assert set(ways.kind) == set(range(6))
    assert set(ways.role) == set(range(len(ROLES)))


@pytest.mark.parametrize("on_landmarks", [False, True])
@pytest.mark.parametrize(
    ("width", "interactions", "price"), [(1, True, 1.0), (1, False, 1.4), (3, True, 1.0)]
)
def test_the_slope_in_every_weight(on_landmarks, width, interactions, price):
    prior, points, working, u = problem(width, interactions)
    logs, landmarks = prior.centre + prior.loadings @ u, points[::3]

    def value(logs):
        v = with_logs(prior, logs)
        kernel = dense.nystrom(v, points, landmarks if on_landmarks else points)
        return dense.restricted_likelihood(kernel, working.response, working.precision, price)

    route = ExactRoute(prior.ways, points, np.float64)
    if on_landmarks:
        route = LandmarkRoute(points, landmarks, single=False)
    expected = [(value(logs + h) - value(logs - h)) / 2e-4 for h in 1e-4 * np.eye(len(logs))]
    close(
        route.evidence(prior.variogram(u), working, prior.loadings, price).gradient, expected, 1e-5
    )


def test_the_slope_in_the_dispersion():
    prior, points, working, u = problem(1)
    v, z, precision = prior.variogram(u), working.response, working.precision
    found = ExactRoute(prior.ways, points, np.float64).evidence(v, working, prior.loadings, 1.0)
    leverage = working.leverage(found.covariances).sum()
    kernel = dense.covariance(v, points, points, points)
    up, down = (
        dense.restricted_likelihood(kernel, z, precision / np.exp(h)) for h in (1e-4, -1e-4)
    )
    close((np.sum(precision * (z - found.f) ** 2) - 40 + leverage) / 2, (up - down) / 2e-4, 1e-6)
    close(found.edf, leverage - 1)


def test_the_slope_of_the_prior():
    u = np.linspace(-6, 6, 13)
    expected = (stats.t.logpdf(u + 1e-5, 2) - stats.t.logpdf(u - 1e-5, 2)) / 2e-5
    close(-pull_to_centre(u) * u, expected)


@pytest.mark.parametrize("width", [1, 3])
def test_the_routes_and_the_precisions_agree_when_every_row_is_a_landmark(width):
    prior, points, working, u = problem(width)
    arguments = prior.variogram(u), working, prior.loadings, 1.2
    exact = ExactRoute(prior.ways, points, np.float64).evidence(*arguments)
    for route, tolerance in [
        (LandmarkRoute(points, points, single=False), 1e-5),
        (LandmarkRoute(points, points), 1e-3),
        (ExactRoute(prior.ways, points), 1e-3),
    ]:
        found = route.evidence(*arguments)
        close(found.gradient, exact.gradient, tolerance)
        close(found.edf, exact.edf, tolerance)
        # Only differences between classes are defined.
        centring = np.eye(width) - (width > 1) / width
        close(found.f @ centring, exact.f @ centring, tolerance)
