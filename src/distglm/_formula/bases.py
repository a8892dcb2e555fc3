"""Standardised columns, polynomials and regression splines, with their training state.

Each takes a column and gives one or more, with a missing row wherever the column is missing.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline, CubicSpline

from distglm._core.arguments import flag, integer, number
from distglm._core.messages import choice, count, warn
from distglm._core.typing import Matrix, Vector
from distglm._formula.memory import Memory
from distglm._formula.values import MOST_COLUMNS, Value, as_column, floats, is_vector
from distglm.exceptions import DataWarning

#: Beyond this degree, float64 keeps no digit of a polynomial's coefficients.
_HIGHEST_DEGREE = 50
_EXTRAPOLATIONS = ("extend", "clip", "na", "zero", "raise")
#: R moves a knot that falls on a boundary this share of the way to the next one.
_SHOVE = 1 / 8


def scale(
    x: Value, center: Value = True, scale: Value = True, ddof: Value = 1, *, memory: Memory
) -> Value:
    """``(x - mean) / sd``. ``center`` and ``scale`` may each be FALSE, or a number to use."""
    table = x if isinstance(x, pd.DataFrame) else as_column(x).to_frame()
    values = np.column_stack([floats(column) for _, column in table.items()])
    known = ~np.isnan(values)

    def spread() -> Any:
        squares = np.nansum(values**2, axis=0) / (known.sum(axis=0) - number("ddof", ddof))
        if not (squares > 0).all():
            raise ValueError("its values are all the same, or not finite")
        return np.sqrt(squares)

    if any(is_vector(given) and len(given) != table.shape[1] for given in (center, scale)):
        raise ValueError("center and scale need one number for each column")
    if center is True:
        values = values - memory.recall("center", lambda: np.nansum(values, 0) / known.sum(0))
    elif center is not False:
        values = values - floats(center)
    if scale is not False:
        values = values / (memory.recall("scale", spread) if scale is True else floats(scale))
    result = pd.DataFrame(values, table.index)
    return result if isinstance(x, pd.DataFrame) else result[0]


def center(x: Value, *, memory: Memory) -> Value:
    """``x - mean``."""
    return scale(x, scale=False, memory=memory)


def poly(x: Value, degree: Value = 1, raw: Value = False, *, memory: Memory) -> pd.DataFrame:
    """Polynomials that are orthonormal over the training rows, or plain powers if ``raw``.

    By the recurrence ``p[k+1] = (x - alpha[k]) p[k] - (norms2[k] / norms2[k-1]) p[k-1]``,
    where ``norms2[k] = Σ p[k]²`` and ``alpha[k] = Σ x p[k]² / norms2[k]`` in training.
    """
    degree = integer("degree", degree, 1, _HIGHEST_DEGREE)
    if flag("raw", raw):
        return _basis(x, lambda values: values[:, None] ** np.arange(1, degree + 1))

    def orthonormal(values: Vector) -> Matrix:
        is_training = "alpha" not in memory.state
        alpha: dict[int, float] = memory.recall("alpha", dict)
        norms2: dict[int, float] = memory.recall("norms2", dict)
        if is_training and (distinct := len(np.unique(values))) <= degree:
            available = count(distinct, "distinct value")
            raise ValueError(f"the degree must be less than its {available}")
        columns = [np.ones(len(values))]
        for k in range(degree + 1):
            if is_training:
                norms2[k] = float(columns[k] @ columns[k])
                alpha[k] = float(values @ columns[k] ** 2) / norms2[k]
            if k < degree:
                earlier = norms2[k] / norms2[k - 1] * columns[k - 1] if k else 0.0
                columns.append((values - alpha[k]) * columns[k] - earlier)
        return np.column_stack([columns[k] / np.sqrt(norms2[k]) for k in range(1, degree + 1)])

    return _basis(x, orthonormal)


def bs(
    x: Value,
    df: Value = None,
    knots: Value = None,
    degree: Value = 3,
    intercept: Value = False,
    lower_bound: Value = None,
    upper_bound: Value = None,
    extrapolation: Value = None,
    *,
    boundary_knots: Value = None,
    include_intercept: Value = False,
    memory: Memory,
) -> pd.DataFrame:
    """B-splines with knots at quantiles. Beyond the boundary the end polynomials go on, as in R."""
    degree = integer("degree", degree, 0, _HIGHEST_DEGREE)
    first = int(not (flag("intercept", intercept) or flag("include_intercept", include_intercept)))
    ends = _given_ends(boundary_knots, lower_bound, upper_bound)
    rule = choice("extrapolation", extrapolation or "extend", _EXTRAPOLATIONS)

    def basis(values: Vector) -> Matrix:
        def learn() -> list[float]:
            low, high = _range(values, ends)
            # R places knots among the values inside its boundary, and patsy among all.
            among_all = boundary_knots is None and rule == "extend"
            spread = values if among_all else _within(values, low, high)
            inner = _inner_knots(spread, low, high, df, knots, degree + 1 - first)
            return [*[low] * (degree + 1), *inner.tolist(), *[high] * (degree + 1)]

        padded = _checked(memory.recall("knots", learn))
        outside = int(((values < padded[0]) | (values > padded[-1])).sum())
        if outside and extrapolation is None:
            warn(
                f"bs() goes on as a polynomial beyond {padded[0]:g} and {padded[-1]:g}, for "
                f"{count(outside, 'row')}. ns() would go on as a straight line.",
                DataWarning,
            )
        return _bounded(lambda at: _b_splines(at, padded, degree), values, padded, rule)[:, first:]

    return _basis(x, basis)


def _b_splines(values: Vector, knots: Vector, degree: int) -> Matrix:
    """The Cox-de Boor recurrence with 0 / 0 = 0, which unlike SciPy's allows any tied knots.

    Only ``degree + 1`` functions are not zero at a value, and only those are computed.
    """
    size = len(knots) - degree - 1
    interval = np.clip(np.searchsorted(knots, values, side="right") - 1, degree, size - 1)
    active = [np.ones(len(values))]
    for order in range(1, degree + 1):
        widths = knots[order:] - knots[:-order]
        inverses = np.divide(1.0, widths, out=np.zeros(len(widths)), where=widths > 0)
        higher = [np.zeros(len(values))]
        for j, lower in enumerate(active, start=1 - order):
            rising = lower * (values - knots[interval + j]) * inverses[interval + j]
            higher[-1] += lower - rising
            higher.append(rising)
        active = higher
    basis, rows = np.zeros((len(values), size)), np.arange(len(values))
    for j, column in enumerate(active, start=-degree):
        basis[rows, interval + j] = column
    return basis


def ns(
    x: Value,
    df: Value = None,
    knots: Value = None,
    intercept: Value = False,
    boundary_knots: Value = None,
    *,
    memory: Memory,
) -> pd.DataFrame:
    """R's natural cubic spline: the B-splines' combinations with no curvature at the boundary."""
    first = int(not flag("intercept", intercept))
    ends = _given_ends(boundary_knots, None, None)

    def basis(values: Vector) -> Matrix:
        def learn() -> list[float]:
            low, high = _range(values, ends)
            inner = _inner_knots(_within(values, low, high), low, high, df, knots, 2 - first)
            return [*[low] * 4, *_inside(inner, low, high).tolist(), *[high] * 4]

        padded = _checked(memory.recall("knots", learn))
        splines = BSpline(padded, np.eye(len(padded) - 4)[:, first:], 3)
        curvature = splines(padded[[0, -1]], nu=2)
        straight_ends = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
        return np.asarray(_straight_beyond(splines, values, padded) @ straight_ends)

    return _basis(x, basis)


def _inside(inner: Vector, low: float, high: float) -> Vector:
    """Knots that ties have put on the boundary, moved just inside it."""
    strictly = inner[(low < inner) & (inner < high)]
    if len(strictly) == len(inner):
        return inner
    if not len(strictly):
        raise ValueError("all its knots fall on the boundary. Give knots=c(...)")
    warn("Ties put a knot of ns() on the boundary, so it was moved just inside.", DataWarning)
    lowest, highest = low + _SHOVE * (strictly[0] - low), high - _SHOVE * (high - strictly[-1])
    return np.clip(inner, lowest, highest)


def cardinal(
    splines: Callable[[Vector, Vector], Matrix],
    x: Value,
    df: Value = None,
    knots: Value = None,
    lower_bound: Value = None,
    upper_bound: Value = None,
    constraints: Value = None,
    *,
    extrapolation: Value = "extend",
    memory: Memory,
) -> pd.DataFrame:
    """``cr()`` and ``cc()``: the natural or cyclic cubic ``splines`` that are 1 at a single knot.

    ``constraints`` is ``"center"``, or rows that the coefficients are orthogonal to.
    """
    rule = choice("extrapolation", extrapolation, _EXTRAPOLATIONS)
    centred = isinstance(constraints, str) and bool(choice("constraints", constraints, ["center"]))
    given = None if centred or constraints is None else np.atleast_2d(np.array(constraints, float))
    if df is None and knots is None:
        raise ValueError("it needs df= or knots=")

    def basis(values: Vector) -> Matrix:
        def learn() -> list[float]:
            low, high = _range(values, (lower_bound, upper_bound))
            spent = int(centred) if given is None else len(given)
            distinct = np.unique(_within(values, low, high))
            inner = _inner_knots(distinct, low, high, df, knots, 1 + (splines is natural) - spent)
            return [low, *np.unique(inner).tolist(), high]

        at = _checked(memory.recall("knots", learn))
        if not (np.diff(at) > 0).all():
            raise ValueError("its knots must differ from its bounds")
        free = _bounded(lambda values: splines(values, at), values, at, rule)
        if constraints is None:
            return free
        rows = memory.recall(
            "constraints", lambda: np.nanmean(free, axis=0)[None] if centred else given
        )
        if rows is None or rows.shape[1] != free.shape[1]:
            raise ValueError(f"each of its constraints needs {free.shape[1]} numbers")
        return np.asarray(free @ np.linalg.qr(rows.T, mode="complete")[0][:, len(rows) :])

    return _basis(x, basis)


def natural(values: Vector, knots: Vector) -> Matrix:
    """For each knot, the natural spline that is 1 there and 0 at the others."""
    splines = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    return _straight_beyond(splines, values, knots)


def cyclic(values: Vector, knots: Vector) -> Matrix:
    """As `natural`, for splines whose last knot is their first."""
    ones = np.eye(len(knots) - 1)
    return np.asarray(CubicSpline(knots, np.vstack([ones, ones[0]]), bc_type="periodic")(values))


def _basis(x: Value, build: Callable[[Vector], Matrix]) -> pd.DataFrame:
    """``build`` on the values that are not missing."""
    column = as_column(x)
    values = floats(column)
    known = ~np.isnan(values)
    if np.isinf(values).any():
        row = column.index[np.isinf(values).argmax()]
        raise ValueError(f"it has an infinite value in row {row}")
    part = build(values[known])
    if not part.shape[1]:
        raise ValueError("it has no columns. Raise df")
    if known.all():
        return pd.DataFrame(part, column.index, copy=False)
    basis = np.full((len(values), part.shape[1]), np.nan)
    basis[known] = part
    return pd.DataFrame(basis, column.index)


def _given_ends(both: Value, low: Value, high: Value) -> tuple[Value, Value]:
    if both is None:
        return low, high
    if low is not None or high is not None or len(ends := np.sort(floats(both))) != 2:
        raise ValueError("give the boundary once, as Boundary.knots=c(low, high)")
    return ends[0], ends[1]


def _range(values: Vector, ends: tuple[Value, Value]) -> tuple[float, float]:
    low = values.min(initial=np.inf) if ends[0] is None else floats(ends[0])[0]
    high = values.max(initial=-np.inf) if ends[1] is None else floats(ends[1])[0]
    if not -np.inf < low < high < np.inf:
        raise ValueError("a spline needs two different values, and a finite boundary")
    return float(low), float(high)


def _inner_knots(
    values: Vector, low: float, high: float, df: Value, knots: Value, least_df: int
) -> Vector:
    """The given ones, or one at a quantile for each degree of freedom beyond ``least_df``."""
    if df is not None and knots is not None:
        raise ValueError("give df or knots, not both")
    if knots is not None:
        inner = np.sort(floats(knots))
    elif not len(values):
        raise ValueError("no value lies within its boundary")
    else:
        size = 0 if df is None else integer("df", df, max(least_df, 1), MOST_COLUMNS) - least_df
        inner = np.quantile(values, np.linspace(0, 1, size + 2)[1:-1])
    if len(_within(inner, low, high)) < len(inner):
        raise ValueError(f"its knots must lie between {low:g} and {high:g}")
    return inner


def _within(values: Vector, low: float, high: float) -> Vector:
    return values[(low <= values) & (values <= high)]


def _checked(knots: list[float]) -> Vector:
    if len(knots) > MOST_COLUMNS + 2 * _HIGHEST_DEGREE:
        raise ValueError(f"it may have at most {MOST_COLUMNS:,} knots")
    return np.array(knots, dtype=np.float64)


def _straight_beyond(splines: Any, values: Vector, knots: Vector) -> Matrix:
    nearest = np.clip(values, knots[0], knots[-1])
    return np.asarray(splines(nearest) + (values - nearest)[:, None] * splines(nearest, nu=1))


def _bounded(build: Callable[[Vector], Matrix], values: Vector, knots: Vector, rule: str) -> Matrix:
    """``build`` under one of the rules for values beyond the end knots."""
    outside = (values < knots[0]) | (values > knots[-1])
    if rule == "raise" and outside.any():
        raise ValueError(f"{values[outside][0]:g} lies beyond {knots[0]:g} and {knots[-1]:g}")
    basis = build(np.clip(values, knots[0], knots[-1]) if rule == "clip" else values)
    if rule in ("na", "zero"):
        basis[outside] = np.nan if rule == "na" else 0.0
    return basis
