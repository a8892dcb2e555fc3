"""The Nyström approximation: every row is placed by its distances to a few landmarks."""

from dataclasses import dataclass

import numpy as np

from distglm._core.arguments import integer
from distglm._core.memory import require_memory
from distglm._core.typing import Indices, Matrix, Vector
from distglm.geometry._base import Axes
from distglm.geometry._coordinates import Coordinates
from distglm.geometry._corrections import learn_correction
from distglm.geometry._iterative import Iterative
from distglm.geometry._kernels import DenseKernel
from distglm.geometry._placement import Placement
from distglm.geometry._spectrum import weighted_gram
from distglm.metrics import Metric

_PROBES = 200


def draw(n: int, landmarks: object, seed: object) -> tuple[Indices, Indices]:
    """The positions of the landmarks, and of other rows on which to measure the error."""
    size = min(integer("landmarks", landmarks, 2), n)
    random = np.random.default_rng(None if seed is None else integer("random_state", seed, 0))
    rows = random.choice(n, min(n, size + min(size, _PROBES)), replace=False)
    return np.sort(rows[:size]), np.sort(rows[size:])


@dataclass(frozen=True)
class Nystrom:
    """The map to coordinates, their signs, and the relative error of their inner products."""

    placement: Placement
    signs: Vector
    n_landmarks: int
    error: float

    @classmethod
    def of(
        cls, metric: Metric, landmarks: Indices, probes: Indices, correction: str | None
    ) -> "Nystrom":
        """``metric`` is fitted on rows that include the landmarks and the probes."""
        chosen, size = metric.subset(landmarks), len(landmarks)
        learned = learn_correction(correction, chosen)
        axes = Iterative(DenseKernel(chosen, learned)).leading(np.full(size, 1 / size), size)
        whole = Coordinates.of_axes(axes)
        assert whole.source is not None
        signs, rank, error = np.sign(axes.eigenvalues), len(axes), 0.0
        if len(probes) > 2 and rank:
            exact = DenseKernel(metric.subset(probes), learned).matrix()
            rank, error = _best_rank(whole.source(metric.training[probes]), signs, exact)
        placement = whole.source.then(np.eye(len(axes), rank), np.zeros(rank))
        return cls(placement, signs[:rank], size, error)

    @property
    def route(self) -> str:
        return f"{self.n_landmarks:,} landmarks"

    def geometry(self, points: Matrix, clip: bool) -> Coordinates:
        """The geometry of rows with these coordinates."""
        return _Approximate(self, points, clip)


def _best_rank(points: Matrix, signs: Vector, exact: Matrix) -> tuple[int, float]:
    """Small eigenvalues of a semi-metric amplify noise, so keep only the axes that help."""
    size = len(points)
    gram, points = (
        size * weighted_gram(exact, np.full(size, 1 / size)),
        points - points.mean(axis=0),
    )
    # The diagonal holds what is each row's alone, which predicts no other row.
    apart = ~np.eye(size, dtype=bool)
    scale = np.linalg.norm(gram[apart]) or 1.0
    ranks = np.unique(np.geomspace(1, len(signs), 25).round().astype(int))
    errors = np.array(
        [np.linalg.norm((gram - points[:, :k] * signs[:k] @ points[:, :k].T)[apart]) for k in ranks]
    )
    best = np.flatnonzero(errors <= 1.1 * errors.min() + 1e-10 * scale)[-1]
    return int(ranks[best]), float(errors[best] / scale)


class _Approximate(Coordinates):
    def __init__(self, nystrom: Nystrom, points: Matrix, clip: bool) -> None:
        super().__init__(points, nystrom.signs, nystrom.placement, clip=clip)
        self.route, self.error = nystrom.route, nystrom.error

    def placement(self, axes: Axes) -> Placement:
        return axes.placement()


def landmark_geometry(
    metric: Metric, correction: str | None, landmarks: object, seed: object
) -> Coordinates:
    """The approximate geometry of the metric's training rows."""
    n, (chosen, probes) = len(metric.training), draw(len(metric.training), landmarks, seed)
    require_memory(
        (1.5 * n + 8 * len(chosen)) * len(chosen),
        f"Placing {n:,} rows by {len(chosen):,} landmarks",
        "Use fewer, or a Dask frame.",
    )
    nystrom = Nystrom.of(metric, chosen, probes, correction)
    return nystrom.geometry(nystrom.placement(metric.training), correction == "clip")


def stand_in(nystrom: Nystrom, moments: Matrix, clip: bool) -> tuple[Coordinates, Vector]:
    """A few equally weighted points with the mean and covariance of rows that are elsewhere.

    ``moments`` are the weighted cross-products of a constant and the rows' coordinates.
    """
    centre = moments[0, 1:] / moments[0, 0]
    covariance = moments[1:, 1:] / moments[0, 0] - np.outer(centre, centre)
    scale = np.sqrt(np.maximum(np.diagonal(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    size = 2 * len(centre) + 1
    spokes = (vectors * np.sqrt(size / 2 * values * (values > 1e-13))).T * scale
    points = centre + np.vstack([spokes, -spokes, np.zeros(len(centre))])
    return nystrom.geometry(points, clip), np.full(size, 1 / size)
