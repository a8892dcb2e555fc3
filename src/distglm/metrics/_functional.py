"""The L² distance between curves, or between their derivatives."""

from numbers import Real

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from distglm._core.arguments import integer
from distglm._core.messages import quote
from distglm._core.typing import Data, Matrix, Vector
from distglm._data.tables import numbers, plain_numbers
from distglm.metrics._numeric import Euclidean

_DEGREE = 3
_DEFAULT_BASIS = 20
#: Beyond this condition number, a curve's coefficients may lose half of float64's digits.
_WORST_CONDITION = 1e8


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
        grid = self._grid(table)
        default = max(_DEGREE + 1, min(_DEFAULT_BASIS, len(grid) // 2))
        size = default if self.n_basis is None else integer("n_basis", self.n_basis, _DEGREE + 1)
        breaks = np.linspace(grid.min(), grid.max(), size - _DEGREE + 1)
        splines = BSpline(np.pad(breaks, _DEGREE, mode="edge"), np.eye(size), _DEGREE)
        self._basis = splines(grid)
        # Four Gauss points in each interval integrate a product of cubics exactly.
        nodes, weights = np.polynomial.legendre.leggauss(_DEGREE + 1)
        half = (breaks[1] - breaks[0]) / 2
        values = splines((breaks[:-1, None] + half * (1 + nodes)).ravel(), order)
        values *= np.sqrt(half * np.tile(weights, len(breaks) - 1))[:, None]
        _, lengths, directions = np.linalg.svd(values, full_matrices=False)
        self._root = (directions.T * lengths)[:, : size - order]
        self._to_coordinates(np.ones(len(grid), dtype=bool), "The grid")

    def _grid(self, table: pd.DataFrame) -> Vector:
        labelled = all(isinstance(name, Real) for name in table.columns)
        default = table.columns if labelled else range(table.shape[1])
        grid = np.asarray(default if self.grid is None else self.grid, dtype=np.float64)
        if grid.shape != (table.shape[1],):
            raise ValueError(
                f"grid has {grid.size:,} points, but the curves have {table.shape[1]:,}."
            )
        if not np.isfinite(grid).all() or np.ptp(grid) == 0:
            raise ValueError(
                f"A curve needs a grid of several finite points; n_features={len(grid)}."
            )
        return grid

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
