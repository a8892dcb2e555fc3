"""The Laplace approximation to REML (Wood 2011), with every matrix formed."""

import numpy as np
from scipy import special

from tests.convex import cubic_basis


def spline_columns(x, k=10):
    """A cubic spline less its constant: columns, and the diagonal of their penalty."""
    spline, root = cubic_basis(x, k)
    _, singular, directions = np.linalg.svd(root)
    line = (np.asarray(x) - np.mean(x)) / np.std(x)
    return np.column_stack([line, spline(x) @ directions[: k - 2].T]), np.r_[
        0, singular[: k - 2] ** 2
    ]


def indicators(codes, values=1.0):
    """A random effect's columns, and the diagonal of their penalty."""
    columns = (np.asarray(codes)[:, None] == np.unique(codes)) * np.asarray(values)[..., None]
    return columns, np.ones(columns.shape[1])


def fit(terms, lams, y, family):
    """The score, the fitted means and each coefficient's degrees of freedom, by canonical link."""
    y = np.asarray(y, float)
    X = np.hstack([np.ones((len(y), 1)), *(columns for columns, _ in terms)])
    penalty = np.concatenate([[0], *(lam * s for lam, (_, s) in zip(lams, terms, strict=True))])
    mean, variance, cumulant = {
        "gaussian": (lambda eta: eta, np.ones_like, lambda eta: eta**2 / 2),
        "poisson": (np.exp, lambda mu: mu, np.exp),
        "binomial": (special.expit, lambda mu: mu * (1 - mu), lambda eta: np.logaddexp(0, eta)),
    }[family]

    def objective(coef):
        return (cumulant(X @ coef) - y * (X @ coef)).sum() + penalty @ coef**2 / 2

    coef = np.zeros(X.shape[1])
    for _ in range(100):
        mu = mean(X @ coef)
        information = X.T * variance(mu) @ X
        hessian = information + np.diag(penalty)
        step = np.linalg.solve(hessian, X.T @ (y - mu) - penalty * coef)
        if step @ hessian @ step < 1e-14:
            break
        while objective(coef + step) > objective(coef) + 1e-9:
            step /= 2
        coef += step
    value = objective(coef)
    if family == "gaussian":
        value = (len(y) - (penalty == 0).sum()) / 2 * np.log(value + y @ y / 2)
    value += (np.linalg.slogdet(hessian)[1] - np.log(penalty[penalty > 0]).sum()) / 2
    return value, mu, np.diagonal(np.linalg.solve(hessian, information))
