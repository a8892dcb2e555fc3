"""Thin plate regression splines (Wood 2003, JRSS B 65, 95-114).

The function of ``d`` variables that is smoothest in its derivatives of order ``m`` is

    f(x) = Σᵢ δᵢ η(‖x - xᵢ‖) + a polynomial of degree below m,    with Tᵀδ = 0,

where ``T`` holds the polynomials at the points ``xᵢ``. Its roughness is ``δᵀEδ``, for
``Eᵢⱼ = η(‖xᵢ - xⱼ‖)``. A basis of size ``k`` confines ``δ`` to the ``k`` eigenvectors of ``E``
whose eigenvalues are largest in size.
"""

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import eigsh
from scipy.spatial.distance import cdist

from distglm._core.blocks import row_blocks
from distglm._core.typing import Indices, Matrix, Vector

#: Lanczos's method is quicker than a full decomposition if the points are this many times ``k``.
_LANCZOS_FROM = 8
#: Beside the largest eigenvalue, one below this share is mostly rounding.
_LEAST_EIGENVALUE = 1e-13
#: An eigenvector's product with a polynomial is zero if it is below this share of the largest.
_ZERO = 1e-9


def n_polynomials(dimension: int, order: int) -> int:
    """The number of monomials of degree below ``order``, which have no roughness."""
    return math.comb(order + dimension - 1, dimension)


def polynomials(points: Matrix, order: int) -> Matrix:
    """Those monomials at the points: ``1, x, x², z, xz, z²``."""
    n, dimension = points.shape
    # A power of the last column, which is 1, makes up each monomial's degree.
    choices = combinations_with_replacement(range(dimension + 1), order - 1)
    powers = [np.bincount(np.array(each, np.intp), minlength=dimension + 1) for each in choices]
    powers.sort(key=lambda power: power[-2::-1].tolist())
    padded = np.column_stack([points, np.ones(n)])
    return np.column_stack([(padded**power).prod(axis=1) for power in powers])


def _radial(points: Matrix, knots: Matrix, order: int) -> Matrix:
    """``η``: a multiple of ``r^(2m - d)``, times ``log r`` if ``d`` is even."""
    dimension = knots.shape[1]
    half = dimension // 2
    squares = cdist(points, knots, "sqeuclidean")
    common = math.pi ** (dimension / 2) * math.factorial(order - 1)
    if dimension % 2:
        multiple = math.gamma(dimension / 2 - order) / (4**order * common)
        values = np.sqrt(squares)
    else:
        multiple = (-1) ** (order + 1 + half) / (4**order * common * math.factorial(order - half))
        values = np.log(np.maximum(squares, np.finfo(float).tiny))
    for _ in range(order - half - dimension % 2):
        values *= squares
    values *= multiple
    return np.asarray(values)


@dataclass(frozen=True)
class Plate:
    """The raw columns of a thin plate regression spline: radial functions, then polynomials."""

    #: The points ``xᵢ`` less their ``centre``, (n, d).
    knots: Matrix
    centre: Vector
    order: int
    #: ``δ`` of each radial function, (n, any).
    radial: Matrix
    #: What each polynomial is divided by.
    sizes: Vector

    @property
    def dimension(self) -> int:
        """The number of variables."""
        return len(self.centre)

    @property
    def width(self) -> int:
        """The number of raw columns."""
        return int(self.radial.shape[1]) + len(self.sizes)

    @property
    def ranges(self) -> Matrix:
        """Each variable's least and greatest knot, (d, 2)."""
        return np.asarray(np.quantile(self.knots + self.centre, [0, 1], axis=0).T)

    def entries(self, x: Matrix) -> tuple[Indices, Matrix]:
        """Every raw column, and the points' values in them. Memory is linear in the points."""
        points = x.reshape(-1, self.dimension) - self.centre
        values, split = np.empty((len(points), self.width)), self.radial.shape[1]
        for rows in row_blocks(len(points), len(self.knots)):
            values[rows, :split] = _radial(points[rows], self.knots, self.order) @ self.radial
        values[:, split:] = polynomials(points, self.order) / self.sizes
        return np.broadcast_to(np.arange(self.width), values.shape), values


def thin_plate(points: Matrix, counts: Vector, size: int, order: int) -> tuple[Plate, Matrix]:
    """The basis on distinct ``points``, and ``R`` such that the roughness is ``‖R coef‖²``.

    Each column has a mean square of one over the rows, of which each point has ``counts``. There
    are fewer than ``size`` columns if rounding hides the later eigenvectors.
    """
    shares = counts / counts.sum()
    centre = shares @ points
    knots = points - centre
    flat = polynomials(knots, order)
    values, vectors = _leading(_radial(knots, knots, order), size)
    free = _annulling(vectors.T @ flat)
    lengths = np.sqrt(shares @ (vectors * values @ free) ** 2)
    # The roughness is positive where Tᵀδ = 0, although E has negative eigenvalues.
    squares, directions = np.linalg.eigh(free.T * values @ free)
    root = (directions * np.sqrt(np.abs(squares))).T / lengths
    basis = Plate(knots, centre, order, vectors @ free / lengths, np.sqrt(shares @ flat**2))
    return basis, np.pad(root, ((0, 0), (0, flat.shape[1])))


def _leading(matrix: Matrix, size: int) -> tuple[Vector, Matrix]:
    """The eigenvalues that are largest in size, from the most positive, and their vectors."""
    if len(matrix) < _LANCZOS_FROM * size:
        values, vectors = linalg.eigh(matrix)
    else:
        # A start with a symmetry of the points would miss the eigenvectors that lack it.
        start = np.random.default_rng(0).normal(size=len(matrix))
        values, vectors = eigsh(matrix / np.abs(matrix).max(), size, v0=start)
        values *= np.abs(matrix).max()
    kept = np.argsort(-np.abs(values))[:size]
    kept = kept[np.abs(values[kept]) > _LEAST_EIGENVALUE * np.abs(values).max()]
    kept = kept[np.argsort(-values[kept])]
    vectors = vectors[:, kept]
    return values[kept], vectors * np.where(vectors[0] < 0, -1.0, 1.0)


def _annulling(columns: Matrix) -> Matrix:
    """An orthonormal basis of what is orthogonal to ``columns``.

    Any would give the same fit. That of reflections onto the last rows also gives ``sp`` the scale
    that it has in mgcv.
    """
    # Symmetric points leave zeros, whose rounding would choose the signs of the reflections.
    columns = np.where(np.abs(columns) > _ZERO * np.abs(columns).max(axis=0), columns, 0.0)
    return np.asarray(linalg.qr(columns[::-1])[0][::-1, columns.shape[1] :][:, ::-1])
