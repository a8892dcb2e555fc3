"""The L² distance between curves, or between their derivatives."""

from numbers import Real

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from distglm._core.arguments import integer
from distglm._core.messages import quote, warn
from distglm._core.typing import Data, Matrix, Vector
from distglm._data.tables import numbers, plain_numbers
from distglm.exceptions import DataWarning
from distglm.metrics._numeric import Euclidean

_DEGREE = 3
_DEFAULT_BASIS = 20
#: Beyond this condition number, a curve's coefficients may lose half of float64's digits.
_WORST_CONDITION = 1e8
#: Steps that differ by more than this share are uneven, and not just rounded in the labels.
_UNEVEN = 0.25


def _splines(grid: Vector, size: int) -> BSpline:
    """``size`` cubic B-splines with even knots over the grid."""
    breaks = np.linspace(grid.min(), grid.max(), size - _DEGREE + 1)
    return BSpline(np.pad(breaks, _DEGREE, mode="edge"), np.eye(size), _DEGREE)


class Functional(Euclidean):
    """The L² distance between curves, each a row of values on a shared grid.

    A curve is represented by least squares in a basis of cubic B-splines with evenly spaced
    knots, and the squared distance is the exact integral of the squared difference. A curve
    with missing values is fitted on the points it has, so curves may have different grids.

    Parameters
    ----------
    derivative : {0, 1, 2, 3}, default=0
        Compare this derivative, which for spectra removes baseline shifts.
    n_basis : int, optional
        The number of B-splines, at least 4. By default 20, or half the grid if that is less.
    grid : array of shape (p,), optional
        Where the columns were measured; the spacing may be uneven. By default the columns'
        labels if they are numbers, and otherwise 0, 1, 2, ...

    Examples
    --------
    >>> grid = np.linspace(0, 1, 9)
    >>> Functional(1, grid=grid).fit([grid]).squared_distances([3 * grid + 7]).round(9)
    array([[4.]])
    """

    allows_missing = True

    def __init__(self, derivative: int = 0, n_basis: int | None = None, grid: Data = None) -> None:
        self.derivative = derivative
        self.n_basis = n_basis
        self.grid = grid

    def __repr__(self) -> str:
        grid = "" if self.grid is None else f", grid=<{len(self.grid):,} points>"
        return f"Functional(derivative={self.derivative!r}, n_basis={self.n_basis!r}{grid})"

    def _learn(self, table: pd.DataFrame) -> None:
        if (order := integer("derivative", self.derivative, 0)) > _DEGREE:
            raise ValueError(f"A cubic spline has derivatives up to 3, not {order}.")
        grid = self.positions()
        self._warn_if_labels_are_uneven()
        default = max(_DEGREE + 1, min(_DEFAULT_BASIS, len(grid) // 2))
        size = default if self.n_basis is None else integer("n_basis", self.n_basis, _DEGREE + 1)
        splines = _splines(grid, size)
        breaks = splines.t[_DEGREE:-_DEGREE]
        self._basis = splines(grid)
        # Four Gauss points in each interval integrate a product of cubics exactly.
        nodes, weights = np.polynomial.legendre.leggauss(_DEGREE + 1)
        half = (breaks[1] - breaks[0]) / 2
        values = splines((breaks[:-1, None] + half * (1 + nodes)).ravel(), order)
        values *= np.sqrt(half * np.tile(weights, len(breaks) - 1))[:, None]
        _, lengths, directions = np.linalg.svd(values, full_matrices=False)
        self._root = (directions.T * lengths)[:, : size - order]
        # Refuse now a grid that cannot determine the splines.
        self.from_columns()

    def positions(self) -> Vector:
        """The grid of the fitted metric: where each of its columns was measured."""
        names = self.columns.names
        default = names if all(isinstance(name, Real) for name in names) else range(len(names))
        grid = np.asarray(default if self.grid is None else self.grid, dtype=np.float64)
        if grid.shape != (len(names),):
            raise ValueError(f"grid has {grid.size:,} points, but the curves have {len(names):,}.")
        if not np.isfinite(grid).all() or np.ptp(grid) == 0:
            raise ValueError(
                f"A curve needs a grid of several finite points; n_features={len(grid)}."
            )
        return grid

    def _warn_if_labels_are_uneven(self) -> None:
        """A file's header is text even where it holds numbers, and so is not taken as the grid."""
        names = self.columns.names
        if self.grid is not None or not all(isinstance(name, str) for name in names):
            return
        steps = np.diff(pd.to_numeric(np.array(names, dtype=object), errors="coerce"))
        if np.isfinite(steps).all() and np.ptp(steps) > _UNEVEN * np.abs(steps).mean():
            warn(
                "The columns' names are unevenly spaced numbers, but as text they are taken to be "
                "evenly spaced. Pass grid=X.columns.astype(float).",
                DataWarning,
            )

    def from_columns(self) -> Matrix:
        """The (p, d) matrix that takes a curve with no gaps to its coordinates."""
        return self._to_coordinates(np.ones(len(self._basis), dtype=bool), "The grid")

    def to_derivative(self) -> Matrix:
        """The (d, p) matrix that takes coordinates to the compared derivative, on the grid.

        The coordinates lose only a polynomial, whose derivative is zero.
        """
        grid = self.positions()
        values = _splines(grid, len(self._root))(grid, self.derivative)
        return np.asarray(np.linalg.pinv(self._root) @ values.T)

    def _to_coordinates(self, seen: np.ndarray, whose: str) -> Matrix:
        basis, size = self._basis[seen], self._basis.shape[1]
        if len(basis) < size or np.linalg.cond(basis) > _WORST_CONDITION:
            raise ValueError(
                f"{whose} has too few points ({len(basis)}), or too wide a gap, to determine "
                f"{size} B-splines with even knots. Lower n_basis."
            )
        return np.asarray(np.linalg.pinv(basis).T @ self._root)

    def _encode(self, table: pd.DataFrame) -> Matrix:
        curves = plain_numbers(table)
        if curves is None:
            curves = np.column_stack([numbers(column) for _, column in table.items()])
        seen = ~np.isnan(curves)
        patterns = np.array([row.tobytes() for row in np.packbits(seen, axis=1)], object)
        groups = pd.factorize(patterns)[0]
        points = np.empty((len(curves), self._root.shape[1]))
        for rows in pd.Series(groups).groupby(groups).indices.values():
            mapping = self._to_coordinates(seen[rows[0]], f"Row {quote(table.index[rows[0]])}")
            points[rows] = curves[np.ix_(rows, seen[rows[0]])] @ mapping
        return points
