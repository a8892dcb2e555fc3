"""The adaptive model's Gaussian process with every matrix formed, from its definitions."""

import numpy as np
from scipy import linalg, special
from scipy.spatial.distance import cdist

#: The prior variance that stands for a free intercept.
DIFFUSE = 1e6


def differences(ways, left, right):
    """Of shape (ways, n, m)."""
    found = []
    for kind, start, stop, scale in zip(ways.kind, ways.start, ways.stop, ways.scale, strict=True):
        d = cdist(left[:, start:stop], right[:, start:stop])
        found.append(scale * [d**2, d, d > 0, (d * (1 - d)) ** 2, d**2, d][kind])
    return np.array(found)


def variogram(v, left, right):
    delta = differences(v.ways, left, right)
    total = np.tensordot(v.additive, delta, 1)
    for sill, weights in zip(v.sills, v.joint, strict=True):
        r = np.sqrt(3 * np.tensordot(weights, delta, 1))
        total += sill * (1 - (1 + r) * np.exp(-r))
    return total


def covariance(v, left, right, anchors):
    """Of the process less its mean over the anchors."""
    a, b = (variogram(v, rows, anchors).mean(axis=1) for rows in (left, right))
    return a[:, None] + b - variogram(v, anchors, anchors).mean() - variogram(v, left, right)


def nystrom(v, points, landmarks):
    cross = covariance(v, points, landmarks, landmarks)
    return cross @ linalg.pinvh(covariance(v, landmarks, landmarks, landmarks)) @ cross.T


def restricted_likelihood(kernel, z, precision, price=1.0):
    """Of the contrasts of ``z``, shaped (n, L), that no intercept or effect of a row can move."""
    n, width = z.shape
    free = np.kron(np.eye(width), np.ones((n, 1)))
    if width > 1:
        free = np.hstack([free, np.tile(np.eye(n), (width, 1))])
    contrasts = linalg.null_space(free.T)
    whole = np.kron(np.eye(width), kernel) + np.diag(1 / precision.T.ravel())
    inner, seen = contrasts.T @ whole @ contrasts, contrasts.T @ z.T.ravel()
    return -(price * np.linalg.slogdet(inner)[1] + seen @ np.linalg.solve(inner, seen)) / 2


def laplace(kernel, slopes, n, width=1):
    """The mode and the covariance of ``f`` at all the kernel's rows, of which ``n`` are seen.

    ``slopes(f)`` gives the score, of shape (n, L), and the information, of shape (n, L, L).
    """
    size = len(kernel)
    prior = np.kron(kernel + DIFFUSE, np.eye(width))
    seen, f = slice(n * width), np.zeros(size * width)
    for _ in range(100):
        score, information = slopes(f[seen].reshape(n, width))
        weights = linalg.block_diag(*information)
        system = np.eye(n * width) + weights @ prior[seen, seen]
        f = prior[:, seen] @ np.linalg.solve(system, weights @ f[seen] + score.ravel())
    spread = prior - prior[:, seen] @ np.linalg.solve(system, weights @ prior[seen])
    rows = np.arange(size)
    return f.reshape(size, width), spread.reshape(size, width, size, width)[rows, :, rows]


def multinomial_slopes(codes, origin):
    def slopes(f):
        p = special.softmax(origin + f, axis=1)
        information = p[:, :, None] * (np.eye(len(origin)) - p[:, None, :])
        return np.eye(len(origin))[codes] - p, information

    return slopes
