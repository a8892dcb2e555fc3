"""The response's side of the fit, in standard units.

The solvers see ``f``, of shape (n, L), where ``η = offset + origin + unit * f``. The origin is the
null model's intercept and the unit a natural spread of ``η``, so no default depends on the units
of the response. ``L`` is one, except for several classes.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distglm._core.typing import Matrix, Vector
from distglm.families import Family
from distglm.families._base import Response
from distglm.families._multinomial import Multinomial
from distglm.solvers._rows import Rows
from distglm.solvers._start import Moments

#: A row keeps this share of the largest precision, so that its inverse stays finite.
_LEAST_PRECISION = 1e-13
#: The null model's scoring steps: their greatest number, and the relative gain that ends them.
_NULL_STEPS, _NULL_TOLERANCE = 100, 1e-13
#: They also end once the deviance has fallen to this share: every response is at one end.
_VANISHED = 1e-9
#: Within so many standard units of an edge of the domain, a row's information stops growing.
_NEAR_EDGE = 1e-5
#: A spread below this share of the response's size is rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Working:
    """The Gaussian model that matches the likelihood's slope and curvature at ``f``.

    With one linear predictor it observes ``f + score / precision``, with that precision. With
    several it also has a free effect for each row, which is how a Poisson model of the classes'
    counts becomes the multinomial one.
    """

    f: Matrix
    precision: Matrix
    score: Matrix

    @property
    def response(self) -> Matrix:
        return self.f + self.score / self.precision

    def __getitem__(self, rows: slice) -> "Working":
        return Working(self.f[rows], self.precision[rows], self.score[rows])

    def shared_by(self, cases: Vector) -> "Working":
        """That of one case, where each row stands for so many."""
        return Working(self.f, self.precision / cases[:, None], self.score / cases[:, None])

    def weights(self) -> Matrix:
        """Of shape (n, L, L): each row's information about its linear predictors."""
        d = self.precision
        own: Matrix = d[:, :, None] * np.eye(d.shape[1])
        if d.shape[1] > 1:
            own -= d[:, :, None] * (d / d.sum(axis=1, keepdims=True))[:, None, :]
        return own

    def score_at(self, f: Matrix) -> Matrix:
        """The model's score at other values."""
        return np.asarray(self.score - np.einsum("icd,id->ic", self.weights(), f - self.f))

    def left_out(self, f: Matrix, covariances: Matrix) -> Matrix:
        """Each row's value in the fit without it: ``f - (I - V W)⁻¹ V score``.

        ``f`` is the fit with it, and ``V`` its covariance. This is exact for the working model.
        """
        pull = np.einsum("icd,id->ic", covariances, self.score_at(f))
        rest = np.eye(f.shape[1]) - covariances @ self.weights()
        if f.shape[1] == 1:
            return np.asarray(f - pull / np.maximum(rest[:, 0], np.finfo(np.float64).eps))
        return np.asarray(f - np.linalg.solve(rest, pull[:, :, None])[:, :, 0])

    def leverage(self, covariances: Matrix) -> Vector:
        """Each row's share of the degrees of freedom."""
        return np.asarray(np.einsum("icd,idc->i", covariances, self.weights()))


@dataclass(frozen=True)
class Likelihood:
    """A family with its dispersion, as a function of ``f``."""

    family: Family
    origin: Vector
    unit: float
    dispersion: float
    #: For counts: the dispersion if they are not overdispersed; and whether weights count cases.
    least_dispersion: float = 1.0
    counts_cases: bool = False

    @property
    def width(self) -> int:
        """The number of linear predictors."""
        return len(self.origin)

    @property
    def is_quadratic(self) -> bool:
        """Whether the working model is the likelihood itself."""
        family = self.family
        return family.link.name == "identity" and family.name == "gaussian"

    def eta(self, response: Response, f: Matrix) -> Matrix:
        """The linear predictors, offset included."""
        return np.asarray(response.offset[:, None] + self.origin + self.unit * f)

    @np.errstate(all="ignore")
    def means(self, response: Response, f: Matrix) -> Any:
        """A mean for each row, or a line of probabilities. NaN outside the domain."""
        eta, family = self.eta(response, f), self.family
        if isinstance(family, Multinomial):
            return family.probabilities(eta)
        mu = family.link.inverse(eta)
        return np.where(family.admits(eta, mu), mu[:, 0], np.nan)

    @np.errstate(all="ignore")
    def deviances(self, response: Response, f: Matrix) -> Vector:
        """Each row's weighted deviance; infinite outside the domain."""
        each = response.weights * self.family.unit_deviance(response.y, self.means(response, f))
        return np.where(np.isnan(each), np.inf, each)

    @np.errstate(all="ignore")
    def working(self, response: Response, f: Matrix, observed: bool = False) -> Working:
        """With Fisher's information; or with the ``observed`` one, where that is the larger."""
        mu, weights = self.means(response, f), response.weights[:, None] / self.dispersion
        if self.width > 1:
            precision, score = weights * mu, -weights * mu
            score[np.arange(len(f)), response.y.astype(np.intp)] += weights[:, 0]
        else:
            eta = self.eta(response, f)[:, 0]
            information, residuals = self.family.working(response, eta, mu)
            score = (information * residuals * (self.unit / self.dispersion))[:, None]
            if observed and not self.family.is_canonical:
                excess = self.family.excess_curvature(response.y, eta, mu)
                information = information + response.weights * np.fmax(excess, 0.0)
            if self.family.includes_ends and not self.family.is_canonical:
                information = self._finite_at_edges(response, eta, information)
            precision = (information * self.unit * (self.unit / self.dispersion))[:, None]
        return Working(f, np.maximum(precision, _LEAST_PRECISION * precision.max()), score)

    def _finite_at_edges(self, response: Response, eta: Vector, information: Vector) -> Vector:
        """On an edge of the domain a row's information is infinite, and would drown the others."""
        (low, high), margin = self.family.eta_range, _NEAR_EDGE * self.unit
        inside = np.clip(eta, low + margin, high - margin)
        there = self.family.working(response, inside, self.family.link.inverse(inside))[0]
        return np.where(inside == eta, information, there)

    def towards(self, response: Response, f: Matrix, target: Matrix, reach: float) -> Matrix:
        """Each row moved towards ``target`` by at most ``reach``, and not out of the domain."""
        move = np.clip(target - f, -reach, reach)
        for _ in range(60):
            # Twice the move must be valid, so that a row goes only half way to an edge.
            if not (outside := ~np.isfinite(self.deviances(response, f + 2 * move))).any():
                break
            move[outside] /= 2
        return np.asarray(f + move)


def null_model(rows: Rows, family: Family) -> tuple[Likelihood, float]:
    """The fit of the intercept and the offset alone, and its deviance.

    The chunks of ``rows`` are pairs whose second item is the response.
    """
    if isinstance(family, Multinomial):
        totals = rows.sum(_class_weights, len(family.classes))
        # A class whose rows all have weight zero is as good as impossible.
        shares = np.maximum(totals / totals.sum(), _ROUNDING)
        likelihood = Likelihood(family, np.log(shares), 1.0, 1.0)
        return likelihood, rows.sum(_null_sums, likelihood)[0]
    family = family.started(lambda f: rows.sum(lambda chunk: f(chunk[1], chunk[1].y)))
    moments: Moments = rows.sum(lambda chunk: Moments.of(chunk[1], family))
    likelihood = Likelihood(family, moments.intercept(family)[0], 1.0, 1.0)
    deviance, score, information = rows.sum(_null_sums, likelihood)
    if not np.isfinite(deviance):
        raise ValueError(
            f"No intercept keeps the {family.name} mean in its range under the {family.link} link. "
            f"Choose another, such as {family.safe_link!r}."
        )
    step, least = score / information, _VANISHED * deviance * family.includes_ends
    for _ in range(_NULL_STEPS):
        if step * score <= _NULL_TOLERANCE * deviance or deviance < least:
            break
        trial = replace(likelihood, origin=likelihood.origin + step)
        if (sums := rows.sum(_null_sums, trial))[0] <= deviance:
            likelihood, (deviance, score, information) = trial, sums
            step = score / information
        else:
            step /= 2
    return replace(likelihood, unit=_unit(rows, likelihood)), deviance


def _class_weights(chunk: Any, n_classes: int) -> Vector:
    return np.asarray(np.bincount(chunk[1].y.astype(np.intp), chunk[1].weights, n_classes), float)


def _null_sums(chunk: Any, likelihood: Likelihood) -> tuple[float, float, float]:
    response = chunk[1]
    f = np.zeros((len(response.y), likelihood.width))
    working = likelihood.working(response, f)
    sums = likelihood.deviances(response, f), working.score, working.precision
    return float(sums[0].sum()), float(sums[1].sum()), float(sums[2].sum())


def _unit(rows: Rows, null: Likelihood) -> float:
    """A typical effect on ``η``.

    For measurements it is the spread of the response, and for amounts that of its log. For counts
    and shares it is one on the log or the logit scale. Each is carried to the link's own scale.
    """
    total, squares, slopes, sizes = rows.sum(_spreads, null)
    spread = max(np.sqrt(squares / total), _ROUNDING * (sizes / total or 1.0))
    return float((1.0 if null.family.includes_ends else spread) * total / slopes)


@np.errstate(all="ignore")
def _spreads(chunk: Any, null: Likelihood) -> Vector:
    response, family = chunk[1], null.family
    f = np.zeros((len(response.y), 1))
    mu, slope = null.means(response, f), np.abs(family.link.slope(null.eta(response, f)[:, 0]))
    if family.mean_range[0] < 0:
        errors, sizes = response.y - mu, np.abs(mu)
    else:
        is_share = family.mean_range[1] == 1
        slope, sizes = slope / (mu * (1 - mu) if is_share else mu), np.ones(len(mu))
        ratios = response.y / mu * ((1 - mu) / (1 - response.y) if is_share else 1)
        errors = np.zeros(len(mu)) if family.includes_ends else np.log(ratios)
    return np.asarray(np.array([np.ones(len(mu)), errors**2, slope, sizes]) @ response.weights)
