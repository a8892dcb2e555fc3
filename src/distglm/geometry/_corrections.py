"""Changes to distances that make them Euclidean, or more nearly so."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from distglm._core.memory import require_memory
from distglm._core.typing import Matrix, Vector
from distglm.metrics import Metric

CORRECTIONS = ("clip", "sqrt", "lingoes", "cailliez")


@dataclass(frozen=True)
class Correction:
    """A map of squared distances, applied alike to training rows and new ones.

    The constant is not added to a distance of zero, so that a training row is predicted by its
    fitted value and a repeated row stays a repeated row.
    """

    name: str
    constant: float = 0.0
    zero: float = 0.0

    def __call__(self, squared: Matrix) -> Matrix:
        apart = squared > self.zero
        if self.name == "lingoes":
            return np.asarray(squared + 2 * self.constant * apart)
        distances = np.sqrt(squared * apart)
        return distances if self.name == "sqrt" else (distances + self.constant * apart) ** 2


def learn_correction(name: str | None, metric: Metric) -> Correction | None:
    """None where the distances stay as they are; ``"clip"`` acts on eigenvalues instead."""
    if name in (None, "clip") or (name != "sqrt" and metric.is_euclidean):
        return None
    zero = 1e-14 * float(metric.squared(metric.training[:1]).max())
    if name == "sqrt":
        return Correction(name, zero=zero)
    n = len(metric.training)
    require_memory(5 * n * n, f"The {name} constant of {n:,} rows", "Use correction='clip'.")
    squared = metric.squared_distances()
    distinct = np.flatnonzero((squared <= zero).argmax(axis=1) == np.arange(n))
    squared = np.maximum(squared[np.ix_(distinct, distinct)], 0.0)
    gram = _centred(squared)
    lowest, _ = _lowest(gram)
    if lowest >= -1e-11 * np.trace(gram):
        return None
    if name == "lingoes":
        return Correction(name, -lowest, zero)
    return Correction("cailliez", _cailliez(gram, _centred(np.sqrt(squared))), zero)


def _centred(squared: Matrix) -> Matrix:
    means = squared.mean(axis=0)
    return np.asarray(-0.5 * (squared - means - means[:, None] + means.mean()))


def _lowest(gram: Matrix) -> tuple[float, Vector]:
    values, vectors = linalg.eigh(gram, subset_by_index=[0, 0])
    return float(values[0]), vectors[:, 0]


def _cailliez(gram: Matrix, root_gram: Matrix) -> float:
    """The least ``c`` for which ``gram + 2c root_gram + c²/2`` has no negative eigenvalue.

    Cailliez (1983) gives it as an eigenvalue of an unsymmetric matrix of order 2n. Zeroing the
    lowest eigenvector's quadratic form again and again reaches it from below, quadratically.
    """
    constant = 0.0
    for _ in range(100):
        _, vector = _lowest(gram + 2 * constant * root_gram)
        linear, fixed = 2 * vector @ root_gram @ vector, vector @ gram @ vector
        updated = float(np.sqrt(max(float(linear**2 - 2 * fixed), 0.0)) - linear)
        if updated <= constant * (1 + 1e-13):
            break
        constant = updated
    return constant
