"""SciPy's distances: their names, and what `cdist` leaves to its caller."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from distglm._core.messages import canonical
from distglm._core.typing import Mask, Matrix

#: Each distance with its other names. SciPy's own table of them is private.
SCIPY_NAMES: dict[str, tuple[str, ...]] = {
    "braycurtis": (),
    "canberra": (),
    "chebyshev": ("chebychev", "cheby", "cheb", "ch"),
    "cityblock": ("manhattan", "cblock", "cb", "c"),
    "correlation": ("co",),
    "cosine": ("cos",),
    "dice": (),
    "euclidean": ("euclid", "eu", "e"),
    "hamming": ("matching", "hamm", "ha", "h"),
    "jaccard": ("jacc", "ja", "j"),
    "jensenshannon": ("js",),
    "mahalanobis": ("mahal", "mah"),
    "minkowski": ("pnorm", "mi", "m"),
    # SciPy before 1.17 has the same formula under both names.
    "rogerstanimoto": ("sokalmichener",),
    "russellrao": (),
    "seuclidean": ("se", "s"),
    "sokalsneath": (),
    "sqeuclidean": ("sqeuclid", "sqe"),
    "yule": (),
}
ON_PRESENCE = ("dice", "jaccard", "rogerstanimoto", "russellrao", "sokalsneath", "yule")

_MAIN_NAMES = {name: main for main, aliases in SCIPY_NAMES.items() for name in (main, *aliases)}
#: Before a name, this asks SciPy for its plain Python version of the distance.
_REFERENCE_PREFIX = "test_"
#: The option that holds a distance's scales.
_SCALES = {"seuclidean": "V", "mahalanobis": "VI"}
#: Distances between the rows' shapes, whatever their sizes.
_ON_SHAPE = ("correlation", "cosine", "jensenshannon")
#: A sum of p terms that add up to about 1 is off by about eps * sqrt(p); this allows eight times.
_SUM_ROUNDING = 8 * float(np.finfo(np.float64).eps)
#: An eigenvalue of the correlations below this share of the largest is exact collinearity.
_COLLINEAR = 1e-12
#: A negative eigenvalue within this share of the largest is rounding.
_NEGATIVE_SLACK = 1e-10


def unaliased(name: object) -> object:
    """SciPy's main name for the distance that ``name`` spells, or else ``name`` as it is."""
    if not isinstance(name, str):
        return name
    return _MAIN_NAMES.get(canonical(name).removeprefix(_REFERENCE_PREFIX), name)


def lacks_scales(kind: str, options: Mapping[str, Any]) -> bool:
    """Whether SciPy would pool both sets of rows for scales, so tying a row to its batch."""
    return kind in _SCALES and options.get(_SCALES[kind]) is None


def training_scales(kind: str, points: Matrix) -> dict[str, Matrix]:
    """The variances, or the inverse covariance, of (n, p) rows. A constant column has no say."""
    ddof = min(1, len(points) - 1)
    variances = points.var(axis=0, ddof=ddof)
    variances[np.ptp(points, axis=0) == 0] = np.inf
    if kind == "seuclidean":
        return {"V": variances}
    scale = variances**-0.5
    correlation = np.atleast_2d(np.cov((points * scale).T, ddof=ddof))
    inverse = np.linalg.pinv(correlation, rcond=_COLLINEAR, hermitian=True)
    return {"VI": inverse * np.outer(scale, scale)}


def whitening(options: Mapping[str, Any], n_columns: int) -> Matrix | None:
    """An ``S`` for which Mahalanobis's distance is ``‖(a - b) S‖``; None if ``options`` have none.

    SciPy sums the terms of ``(a - b) VI (a - b)ᵀ``. With nearly collinear columns they cancel to
    a few digits, and a model would take the rounding for dimensions of the data.
    """
    if set(options) != {"VI"} or np.shape(options["VI"]) != (n_columns, n_columns):
        return None
    if not np.isfinite(inverse := np.asarray(options["VI"], dtype=np.float64)).all():
        return None
    # So that the columns' units cost no digits.
    scales = np.sqrt(np.abs(np.diag(inverse)))
    scales[scales == 0] = 1.0
    values, vectors = np.linalg.eigh((inverse + inverse.T) / 2 / np.outer(scales, scales))
    if values[0] < -_NEGATIVE_SLACK * values[-1]:
        return None
    root = scales[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
    root[~inverse.any(axis=0) & ~inverse.any(axis=1)] = 0.0
    return np.ascontiguousarray(root)


def flaws(kind: object, points: Matrix) -> dict[str, Mask]:
    """Each reason why a row can have no distance of this kind, with the rows that it holds for."""
    if kind == "correlation":
        return {"has the same value in every column": np.ptp(points, axis=1) == 0}
    if kind == "cosine":
        return {"is all zeros": np.count_nonzero(points, axis=1) == 0}
    if kind == "jensenshannon":
        return {
            "is all zeros": np.count_nonzero(points, axis=1) == 0,
            "has a negative value": points.min(axis=1) < 0,
        }
    return {}


def flawed(kind: object, points: Matrix) -> Mask:
    """The rows that have any of the `flaws`."""
    return np.asarray(np.any([np.zeros(len(points), bool), *flaws(kind, points).values()], axis=0))


def distances(
    name: str, left: Matrix, right: Matrix, options: Mapping[str, Any], *, verbatim: bool
) -> Matrix:
    """`cdist`, with zero between rows that count as the same and NaN for rows with a flaw.

    A distance on presences takes rows of 0 and 1. If ``verbatim``, only rounding is mended.
    """
    _require_shapes(options, left.shape[1])
    kind = unaliased(name)
    called = name if name.lower().startswith(_REFERENCE_PREFIX) else kind
    with np.errstate(all="ignore"):
        found: Matrix = cdist(left, right, called, **options)
    if kind in _ON_SHAPE:
        _zero_rounding(kind, found, n_columns=left.shape[1])
    if verbatim:
        return found
    if kind == "russellrao":
        # It counts joint absences, which would put a row at a distance from itself.
        found[cdist(left, right, "hamming", **options) == 0] = 0.0
    # For such a row SciPy may return an ordinary number, made of rounding.
    found[flawed(kind, left)] = np.nan
    found[:, flawed(kind, right)] = np.nan
    return found


def _require_shapes(options: Mapping[str, Any], n_columns: int) -> None:
    """SciPy's compiled loops read past the end of a matrix that is too small."""
    for name, n_axes in (("w", 1), ("V", 1), ("VI", 2)):
        if options.get(name) is not None and np.shape(options[name]) != (n_columns,) * n_axes:
            raise ValueError(
                f"The option {name} has shape {np.shape(options[name])}, but {n_columns:,} "
                f"columns need {(n_columns,) * n_axes}."
            )


def _zero_rounding(kind: object, found: Matrix, n_columns: int) -> None:
    """Between proportional rows SciPy's sums cancel to a rounding error of either sign."""
    rounding = _SUM_ROUNDING * np.sqrt(n_columns)
    if kind == "jensenshannon":
        # This distance is the root of such a sum, and so NaN where the error is negative.
        found[np.isnan(found) | (found < np.sqrt(rounding))] = 0.0
    else:
        found[np.abs(found) < rounding] = 0.0
