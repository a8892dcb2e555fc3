"""The Nyström approximation: every row is placed by its distances to a few landmarks."""

from dataclasses import dataclass

import numpy as np

from distglm._core.arguments import integer
from distglm._core.memory import require_memory
from distglm._core.messages import warn
from distglm._core.typing import Indices, Matrix, Vector
from distglm.exceptions import ApproximationWarning
from distglm.geometry._base import Axes
from distglm.geometry._coordinates import Coordinates
from distglm.geometry._corrections import learn_correction
from distglm.geometry._iterative import Iterative
from distglm.geometry._kernels import DenseKernel
from distglm.geometry._placement import Placement
from distglm.geometry._rounding import NEGLIGIBLE, TINY
from distglm.geometry._spectrum import weighted_gram
from distglm.metrics import Metric

#: The most rows held out to measure the error. They give about 20,000 pairs.
_PROBES = 200
#: Errors within a tenth of the least are not told apart by so small a sample.
_NEARLY_BEST = 1.1
#: Nor are relative errors below this, which are rounding.
_NO_ERROR = 1e-10


def settled(landmarks: object, seed: object) -> object:
    """The seed, drawn now if there is none, so that the same landmarks can be found again."""
    if landmarks is None or seed is not None:
        return seed
    return int(np.random.default_rng().integers(2**32))


def warn_of_redrawing(owner: str) -> None:
    """For a fit from a file that was saved before its seed was `settled`."""
    warn(
        f"The model's file does not say which landmarks {owner} drew, so these axes differ "
        "somewhat from the fit's. Fit it again to have its own.",
        ApproximationWarning,
    )


def draw(n: int, landmarks: object, seed: object) -> tuple[Indices, Indices]:
    """The positions of the landmarks, and of other rows on which to measure the error."""
    size = min(integer("landmarks", landmarks, 2), n)
    random = np.random.default_rng(None if seed is None else integer("random_state", seed, 0))
    rows = random.choice(n, min(n, size + min(size, _PROBES)), replace=False)
    return np.sort(rows[:size]), np.sort(rows[size:])


@dataclass(frozen=True)
class Nystrom:
    """The landmarks' principal coordinates, extended to any row by the paper's formula (3).

    For rows with coordinates ``X`` (n, r) from ``placement``, ``G ≈ X diag(signs) Xᵀ``. ``error``
    is the relative error of that on the probes, which are rows that are not landmarks.
    """

    placement: Placement
    signs: Vector
    n_landmarks: int
    error: float

    @classmethod
    def of(
        cls, metric: Metric, landmarks: Indices, probes: Indices, correction: str | None
    ) -> "Nystrom":
        """``metric`` is fitted on rows that include the landmarks and the probes."""
        chosen = metric.subset(landmarks)
        size = len(landmarks)
        learned = learn_correction(correction, chosen)
        axes = Iterative(DenseKernel(chosen, learned)).leading(np.full(size, 1 / size), size)
        whole = Coordinates.of_axes(axes)
        assert whole.source is not None
        signs = np.sign(axes.eigenvalues)
        rank, error = len(axes), 0.0
        if len(probes) > 2 and rank:
            exact = DenseKernel(metric.subset(probes), learned).matrix()
            rank, error = _best_rank(whole.source(metric.training[probes]), signs, exact)
        placement = whole.source.then(np.eye(len(axes), rank), np.zeros(rank))
        return cls(placement, signs[:rank], size, error)

    def geometry(self, points: Matrix, clip: bool) -> Coordinates:
        """The geometry of rows with these coordinates."""
        return _Approximate(self, points, clip)


def _best_rank(points: Matrix, signs: Vector, exact: Matrix) -> tuple[int, float]:
    """The largest rank that reproduces the probes' inner products nearly best, and its error.

    Small eigenvalues of a semi-metric amplify noise, so more axes are not always better.
    ``points`` (m, r) are the probes' coordinates and ``exact`` (m, m) is their ``K``.
    """
    size = len(points)
    gram = size * weighted_gram(exact, np.full(size, 1 / size))
    points = points - points.mean(axis=0)
    # Only pairs of different rows count: the diagonal plays no part in predicting a new row.
    apart = ~np.eye(size, dtype=bool)
    scale = np.linalg.norm(gram[apart]) or 1.0
    ranks = np.unique(np.geomspace(1, len(signs), 25).round().astype(int))
    residuals = (gram - points[:, :k] * signs[:k] @ points[:, :k].T for k in ranks)
    errors = np.array([np.linalg.norm(residual[apart]) for residual in residuals])
    best = np.flatnonzero(errors <= _NEARLY_BEST * errors.min() + _NO_ERROR * scale)[-1]
    return int(ranks[best]), float(errors[best] / scale)


class _Approximate(Coordinates):
    """Nyström coordinates. New rows are placed as the training rows were, by the landmarks."""

    def __init__(self, nystrom: Nystrom, points: Matrix, clip: bool) -> None:
        super().__init__(points, nystrom.signs, nystrom.placement, clip=clip)
        self.route = f"{nystrom.n_landmarks:,} landmarks"
        self.error = nystrom.error

    def placement(self, axes: Axes) -> Placement:
        return axes.placement()


def landmark_geometry(
    metric: Metric, correction: str | None, landmarks: object, seed: object
) -> Coordinates:
    """The approximate geometry of the metric's training rows."""
    n = len(metric.training)
    chosen, probes = draw(n, landmarks, seed)
    # The coordinates with a temporary, and the landmarks' own decomposition.
    cells = (1.5 * n + 8 * len(chosen)) * len(chosen)
    task = f"Placing {n:,} rows by {len(chosen):,} landmarks"
    require_memory(cells, task, "Use fewer, or a Dask frame.")
    nystrom = Nystrom.of(metric, chosen, probes, correction)
    return nystrom.geometry(nystrom.placement(metric.training), correction == "clip")


def stand_in(nystrom: Nystrom, moments: Matrix, clip: bool) -> tuple[Coordinates, Vector]:
    """The geometry and weights of ``2r + 1`` points with the rows' mean and covariance.

    The axes depend on the coordinates only through these, so the rows can stay in their
    partitions. ``moments`` (r + 1, r + 1) are the weighted cross-products of a constant and the
    coordinates. The points are the mean, and a pair about it along each principal direction.
    """
    centre = moments[0, 1:] / moments[0, 0]
    covariance = moments[1:, 1:] / moments[0, 0] - np.outer(centre, centre)
    scale = np.sqrt(np.maximum(np.diagonal(covariance), TINY))
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    size = 2 * len(centre) + 1
    offsets = (vectors * np.sqrt(size / 2 * values * (values > NEGLIGIBLE))).T * scale
    points = centre + np.vstack([offsets, -offsets, np.zeros(len(centre))])
    return nystrom.geometry(points, clip), np.full(size, 1 / size)
