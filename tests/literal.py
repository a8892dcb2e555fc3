"""The algorithm of Boj et al. (2016) word for word: a full n × n ``eigh`` at every step.

The oracle of the tests and the baseline of the benchmarks. It shares no code with distglm: the
families are statsmodels', and the distances are written out here.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from statsmodels.genmod import families

_LINKS = {
    "identity": families.links.Identity,
    "log": families.links.Log,
    "logit": families.links.Logit,
    "probit": families.links.Probit,
    "cloglog": families.links.CLogLog,
    "cauchit": families.links.Cauchy,
    "inverse": families.links.InversePower,
    "inverse_squared": families.links.InverseSquared,
    "sqrt": families.links.Sqrt,
}
_FAMILIES = {
    "gaussian": (families.Gaussian, "identity"),
    "binomial": (families.Binomial, "logit"),
    "poisson": (families.Poisson, "log"),
    "gamma": (families.Gamma, "inverse"),
    "inverse_gaussian": (families.InverseGaussian, "inverse_squared"),
}


def statsmodels_family(name, link=None):
    kind, default = _FAMILIES[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return kind(_LINKS[link or default](), check_link=False)


def gower(train, new=None, weights=None):
    """Equation (13), as squared distances from ``new`` to ``train``."""
    new = train if new is None else new
    unlike, counted = np.zeros((2, len(new), len(train)))
    for name in train:
        a, b = new[name], train[name]
        count = a.notna().to_numpy()[:, None] & b.notna().to_numpy()
        if isinstance(b.dtype, pd.CategoricalDtype) and b.dtype.ordered:
            a, b = (c.cat.codes.where(c.notna()) for c in (a, b))
        if b.dtype.kind in "iufb":
            x, z = (c.to_numpy(dtype=float, na_value=np.nan) for c in (a, b))
            gap = np.abs(x[:, None] - z) / (np.nanmax(z) - np.nanmin(z))
            if b.dtype.kind == "b":
                count &= (x[:, None] == 1) | (z == 1)
        else:
            codes = pd.factorize(pd.concat([a.astype(object), b.astype(object)]))[0]
            gap = codes[: len(a), None] != codes[len(a) :]
        weight = (weights or {}).get(name, 1.0)
        unlike += weight * np.where(count, gap, 0.0)
        counted += weight * count
    return unlike / counted


@dataclass
class Step:
    """One weighted DB-LM: equations (1) to (3)."""

    w: np.ndarray
    gram: np.ndarray
    vectors: np.ndarray
    values: np.ndarray
    spectrum: np.ndarray

    @classmethod
    def of(cls, squared, weights, rank=None, share=None, clip=False):
        w = weights / weights.sum()
        means = squared @ w
        gram = -0.5 * (squared - means - means[:, None] + w @ means)
        values, vectors = np.linalg.eigh(np.sqrt(w)[:, None] * gram * np.sqrt(w))
        order = np.argsort(-np.abs(values))
        order = order[np.abs(values[order]) > 1e-11 * np.abs(values).max()]
        if clip:
            order = order[values[order] > 0]
        if rank is None:
            sizes = np.abs(values[order])
            rank = int(np.searchsorted(sizes.cumsum() / sizes.sum(), share - 1e-13)) + 1
        kept = order[:rank]
        return cls(w, gram, np.sqrt(w)[:, None] * vectors[:, kept], values[kept], values[order])

    def solve(self, z):
        return self.vectors @ (self.vectors.T @ (z - self.w @ z) / self.values)

    def fitted(self, z):
        return self.w @ z + self.gram @ self.solve(z)

    def predict(self, z, squared_new):
        return self.w @ z + 0.5 * (np.diag(self.gram) - squared_new) @ self.solve(z)

    def hat(self):
        return self.gram @ (self.vectors / self.values) @ self.vectors.T


@dataclass
class Literal:
    family: object
    step: Step
    z: np.ndarray
    mu: np.ndarray
    deviance: float
    gcv: float
    n_iter: int
    converged: bool

    @property
    def rank(self):
        return len(self.step.values)

    @property
    def rel_gvar(self):
        return np.abs(self.step.values).sum() / np.abs(self.step.spectrum).sum()

    def predict(self, squared_new, offset=0.0):
        return self.family.link.inverse(self.step.predict(self.z, squared_new) + offset)


def dbglm(
    squared,
    y,
    family="gaussian",
    link=None,
    weights=None,
    offset=0.0,
    max_iter=100,
    kernel=1.0,
    **rule,
):
    """``rule`` is ``rank=`` or ``share=``, and perhaps ``clip=``."""
    y = np.asarray(y, dtype=float)
    prior = np.ones(len(y)) if weights is None else np.asarray(weights, dtype=float)
    mu = {"poisson": y + 0.1, "binomial": (prior * y + 0.5) / (prior + 1)}.get(family, y)
    family, prior = statsmodels_family(family, link), prior * kernel
    eta, deviance = family.link(mu), family.deviance(y, mu, prior)
    n_iter, converged = 0, False
    while not converged and n_iter < max_iter:
        slope = family.link.deriv(mu)
        z = eta - offset + (y - mu) * slope
        step = Step.of(squared, prior / (slope**2 * family.variance(mu)), **rule)
        eta = offset + step.fitted(z)
        old_mu, old_deviance = mu, deviance
        mu = family.link.inverse(eta)
        deviance, n_iter = family.deviance(y, mu, prior), n_iter + 1
        converged = (
            abs(deviance - old_deviance) / (0.1 + abs(deviance)) < 1e-10
            or np.abs(mu - old_mu).sum() / np.abs(mu).sum() < 1e-10
        )
    gcv = len(y) ** 2 * deviance / prior.sum() / max(len(y) - len(step.values), 1) ** 2
    return Literal(family, step, z, mu, deviance, gcv, n_iter, converged)


KERNELS = {
    "epanechnikov": lambda u: np.where(u < 1 - 1e-12, 1 - u**2, 0),
    "biweight": lambda u: np.where(u < 1, (1 - u**2) ** 2, 0),
    "triweight": lambda u: np.where(u < 1, (1 - u**2) ** 3, 0),
    "normal": lambda u: np.exp(-(u**2) / 2),
    "triangular": lambda u: np.where(u < 1, 1 - u, 0),
    "uniform": lambda u: np.where(u <= 1, 1.0, 0),
}


def ldbglm(near, new, squared, y, h, weights, offset=None, kernel="epanechnikov", **options):
    """Section 4: a DB-GLM for each line of ``near`` and ``new``, the targets' squared distances.

    Returns their linear predictors (NaN if a fit did not converge), and the smoother's lines.
    Rows of weight zero are left out of each ``eigh``, which only flatters this baseline.
    """
    y, weights = np.asarray(y, dtype=float), np.asarray(weights, dtype=float)
    offset = np.zeros(len(y)) if offset is None else offset
    eta, smoother = np.empty(len(near)), np.zeros(near.shape)
    for i, distances in enumerate(np.sqrt(near)):
        third = np.sort(distances)[2]
        widened = third >= h * (1 - 1e-12) and kernel != "normal"
        v = KERNELS[kernel](distances / (1.0001 * third if widened else h))
        rows = np.flatnonzero(v > 0)
        local = squared[np.ix_(rows, rows)]
        given = {"weights": weights[rows], "offset": offset[rows], "kernel": v[rows] / v.sum()}
        fit = dbglm(local, y[rows], **given, **options)
        eta[i] = fit.step.predict(fit.z, new[i, rows]) if fit.converged else np.nan
        line = 0.5 * (np.diag(fit.step.gram) - new[i, rows]) @ fit.step.vectors / fit.step.values
        smoother[i, rows] = fit.step.w + line @ fit.step.vectors.T
    return eta, smoother
