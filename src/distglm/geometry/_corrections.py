"""Changes to distances that make them Euclidean, or more nearly so."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from distglm._core.memory import require_memory
from distglm._core.typing import Matrix, Vector
from distglm.geometry._rounding import NEGLIGIBLE, NULL, ROUNDING
from distglm.metrics import Metric

CORRECTIONS = ("clip", "sqrt", "lingoes", "cailliez")


@dataclass(frozen=True)
class Correction:
    """A map of squared distances, applied alike to training rows and new ones.

    A distance ``d`` has its square replaced by ``d`` (``"sqrt"``), ``d² + 2c`` (``"lingoes"``) or
    ``(d + c)²`` (``"cailliez"``), for the ``constant`` ``c``. Squares up to ``zero`` count as zero.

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
    """The correction, with the least constant that makes the training distances Euclidean.

    None where the distances stay as they are; ``"clip"`` acts on eigenvalues instead.
    """
    if name in (None, "clip") or (name != "sqrt" and metric.is_euclidean):
        return None
    zero = ROUNDING * float(metric.squared(metric.training[:1]).max())
    if name == "sqrt":
        return Correction(name, zero=zero)
    n = len(metric.training)
    require_memory(5 * n * n, f"The {name} constant of {n:,} rows", "Use correction='clip'.")
    squared = metric.squared_distances()
    # Keep the first of each set of repeated rows: the constant does not separate them.
    distinct = np.flatnonzero((squared <= zero).argmax(axis=1) == np.arange(n))
    squared = np.maximum(squared[np.ix_(distinct, distinct)], 0.0)
    gram = _centred(squared)
    lowest, _ = _lowest(gram)
    if lowest >= -NULL * np.trace(gram):
        return None
    if name == "lingoes":
        return Correction(name, -lowest, zero)
    return Correction("cailliez", _cailliez(gram, _centred(np.sqrt(squared))), zero)


def _centred(squared: Matrix) -> Matrix:
    """``G`` under equal weights."""
    means = squared.mean(axis=0)
    return np.asarray(-0.5 * (squared - means - means[:, None] + means.mean()))


def _lowest(gram: Matrix) -> tuple[float, Vector]:
    """The lowest eigenvalue and its eigenvector."""
    values, vectors = linalg.eigh(gram, subset_by_index=[0, 0])
    return float(values[0]), vectors[:, 0]


def _cailliez(gram: Matrix, root_gram: Matrix) -> float:
    """The least ``c`` for which ``gram + 2c root_gram + c²/2`` has no negative eigenvalue.

    ``gram`` and ``root_gram`` (n, n) are ``G`` for the squared distances and for the distances.
    Cailliez (1983) gives ``c`` as an eigenvalue of an unsymmetric matrix of order 2n. It is cheaper
    to iterate: take the lowest eigenvector ``v`` at the current ``c``, and move to the larger root
    of ``vᵀ gram v + 2c vᵀ root_gram v + c²/2 = 0``. This converges from below, quadratically.
    """
    constant = 0.0
    for _ in range(100):
        _, vector = _lowest(gram + 2 * constant * root_gram)
        linear = 2 * vector @ root_gram @ vector
        fixed = vector @ gram @ vector
        updated = float(np.sqrt(max(float(linear**2 - 2 * fixed), 0.0)) - linear)
        if updated <= constant * (1 + NEGLIGIBLE):
            break
        constant = updated
    return constant
