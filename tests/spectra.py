"""Made-up spectra, and what the tests of PLS compare with."""

import numpy as np
import pandas as pd

GRID = np.linspace(900, 1190, 30)


def spectra(n, seed=0):
    """Three overlapping peaks on a sloping baseline, and their noisy sizes in unlike units."""
    rng = np.random.default_rng(seed)
    amounts = rng.normal(size=(n, 3))
    peaks = np.exp(-(((GRID - np.array([[960], [1030], [1110]])) / 35) ** 2))
    baseline = rng.normal(size=(n, 2)) @ [np.ones(30), np.linspace(-0.5, 0.5, 30)]
    curves = amounts @ peaks + baseline + 0.05 * rng.normal(size=(n, 30))
    measured = (amounts + 0.2 * rng.normal(size=(n, 3))) * [3, 1, 0.2] + [20, 60, 5]
    return (
        pd.DataFrame(curves, columns=[f"nm{at:.0f}" for at in GRID]),
        pd.DataFrame(measured, columns=["fat", "water", "salt"]),
    )


def literal_vip(pls, weights=None):
    """The textbook's double sum, from a fitted PLSRegression."""
    weights = pls.x_weights_ if weights is None else weights
    p, size = weights.shape
    scores, loadings = pls.x_scores_, pls.y_loadings_
    squares = [scores[:, a] @ scores[:, a] * (loadings[:, a] @ loadings[:, a]) for a in range(size)]
    norms = np.linalg.norm(weights, axis=0)
    sums = [sum(squares[a] * (w[a] / norms[a]) ** 2 for a in range(size)) for w in weights]
    return np.sqrt(p * np.array(sums) / sum(squares))


def same_up_to_signs(found, expected, tolerance=1e-8):
    """A component's sign is arbitrary."""
    found = np.asarray(found)
    signs = np.sign((found * expected).sum(axis=0))
    np.testing.assert_allclose(found * signs, expected, atol=tolerance * np.abs(expected).max())
