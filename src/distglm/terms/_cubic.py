"""Cubic splines by their values and second derivatives at the knots (Wood 2017, section 5.3.1).

These ``2 k`` numbers, for ``k`` knots, are the *raw columns*: a value, then its second derivative,
knot by knot. The spline at any point depends on only four of them. The basis that is fitted is
the eigenvectors of ``∫ f''²``, so the penalty is diagonal, and its null space is exact however
large the smoothing becomes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.interpolate import CubicSpline

from distglm._core.typing import Indices, Matrix, Vector

#: Each interval is cut into this many for a shape constraint, which makes it nearly necessary
#: as well as sufficient.
_PARTS = 6
#: Just short of a whole period, where a periodic spline would wrap round to its first interval.
_PERIOD_END = 1 - 1e-15


@dataclass(frozen=True)
class Cubic:
    """A natural spline, linear beyond its ends, or a periodic one."""

    knots: Vector
    cyclic: bool = False
    dimension = 1

    @property
    def ranges(self) -> Matrix:
        """The end knots, (1, 2)."""
        return self.knots[None, [0, -1]]

    @property
    def width(self) -> int:
        """The number of raw columns: a value and a second derivative for each knot."""
        return 2 * len(self.knots)

    @property
    def _span(self) -> float:
        return float(self.knots[-1] - self.knots[0]) or 1.0

    @cached_property
    def _unit(self) -> Vector:
        """The knots, scaled to run from 0 to 1."""
        return np.asarray((self.knots - self.knots[0]) / self._span)

    @cached_property
    def _parts(self) -> tuple[Matrix, Vector]:
        """`transform` and `roughness`, by the SVD of ``R`` in ``∫ f''² = ‖R values‖²``."""
        knots = self._unit
        size = len(knots) - self.cyclic
        if len(knots) == 1:
            return np.array([[1.0], [0.0]]), np.zeros(1)
        # One spline for each free knot: 1 there and 0 at the others.
        values = np.eye(size)[np.arange(len(knots)) % size]
        cardinal = CubicSpline(knots, values, bc_type="periodic" if self.cyclic else "natural")
        second = cardinal(knots, 2)
        if not self.cyclic:
            second[[0, -1]] = 0.0
        # f'' is linear in each interval, so two Gauss points integrate its square exactly.
        near, far = 0.5 + 0.5 / np.sqrt(3), 0.5 - 0.5 / np.sqrt(3)
        root = np.vstack([a * second[:-1] + b * second[1:] for a, b in ((near, far), (far, near))])
        root *= np.sqrt(np.tile(np.diff(knots), 2) / 2)[:, None]
        # The null space, constants and lines, is split off first so that its penalty is exactly 0.
        flat = np.ones((size, 1)) if self.cyclic else np.column_stack([np.ones(size), knots])
        frame, triangle = linalg.qr(flat)
        null = frame[:, : flat.shape[1]] * np.sign(np.diagonal(triangle))
        rest = frame[:, flat.shape[1] :]
        _, singular, directions = np.linalg.svd(root @ rest, full_matrices=False)
        # Smoothest first, and with signs that do not depend on the SVD's choice.
        wiggly = rest @ directions[::-1].T
        wiggly *= np.where(wiggly[0] < 0, -1.0, 1.0)
        transform = np.zeros((self.width, size))
        transform[::2] = values @ np.hstack([null, wiggly])
        transform[1::2, null.shape[1] :] = second @ wiggly
        return transform, np.r_[np.zeros(null.shape[1]), singular[::-1] ** 2] / self._span**3

    @property
    def transform(self) -> Matrix:
        """The basis functions in raw columns, (2 k, k); the first is the constant.

        A periodic spline has one function fewer.
        """
        return self._parts[0]

    @property
    def roughness(self) -> Vector:
        """``∫ f''²`` of each basis function, in the data's units."""
        return self._parts[1]

    def entries(self, x: Vector) -> tuple[Indices, Matrix]:
        """The four raw columns of each point and its values in them, both (len(x), 4).

        At the share ``t`` of the way through an interval of length ``h``, with ``s = 1 - t``,

            f = s f₀ + t f₁ + h² ((s³ - s) f₀'' + (t³ - t) f₁'') / 6.

        Beyond the end knots the cubic terms continue along their tangents.
        """
        if len(self.knots) == 1:
            return np.zeros((len(x), 1), dtype=np.intp), np.ones((len(x), 1))
        unit = (x - self.knots[0]) / self._span
        if self.cyclic:
            unit %= 1.0
        interval = np.searchsorted(self._unit[1:-1], unit, side="right")
        gap = np.diff(self._unit)[interval]
        right = (unit - self._unit[interval]) / gap
        inside = np.clip(right, 0.0, 1.0)
        left, beyond = 1 - inside, right - inside
        scale = gap * gap / 6
        values = np.empty((len(x), 4))
        values[:, 0], values[:, 2] = 1 - right, right
        values[:, 1] = scale * (left * (left * left - 1) + beyond * (1 - 3 * left * left))
        values[:, 3] = scale * (inside * (inside * inside - 1) + beyond * (3 * inside * inside - 1))
        return 2 * interval[:, None] + np.arange(4), values

    def bounded(self, order: int) -> Matrix:
        """Combinations of raw columns, (any, 2 k), for constraining the derivative of ``order``.

        They are the control points of that derivative as a B-spline on a finer grid. Between the
        end knots it is everywhere a weighted mean of them, so a bound on them bounds it too.
        """
        raw, k = np.eye(self.width), len(self.knots)
        if order == 2:
            return raw[1::2] if self.cyclic else raw[1::2][1:-1]
        grid = np.interp(np.arange((k - 1) * _PARTS + 1) * (1 / _PARTS), range(k), self._unit)
        inside = np.minimum(grid, _PERIOD_END if self.cyclic else 1.0)
        slots, entries = self.entries(inside * self._span + self.knots[0])
        values = np.einsum("ij,ijk->ik", entries, raw[slots])
        second = np.column_stack([np.interp(grid, self._unit, column) for column in raw[1::2].T])
        gaps = np.diff(grid)[:, None]
        chords = np.diff(values, axis=0) / gaps
        # The slopes at the two ends of each part.
        starts = chords - gaps * (2 * second[:-1] + second[1:]) / 6
        ends = chords + gaps * (second[:-1] + 2 * second[1:]) / 6
        if order == 1:
            return np.vstack([starts[:1], starts + gaps * second[:-1] / 2, ends[-1:]])
        inner = values[:-1] + gaps * starts / 3, values[1:] - gaps * ends / 3
        return np.vstack([values[[0, -1]], *inner])
