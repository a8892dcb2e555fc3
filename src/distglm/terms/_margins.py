"""The basis of a smooth, or of one margin of a product, made so that its penalty is diagonal."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from distglm._core.arguments import integer, pair
from distglm._core.memory import require_memory
from distglm._core.messages import count, warn
from distglm._core.typing import Indices, Matrix, Vector
from distglm.exceptions import DataWarning
from distglm.terms._covariates import Covariates
from distglm.terms._cubic import Cubic
from distglm.terms._p_spline import BSplines
from distglm.terms._thin_plate import Plate, n_polynomials, polynomials, thin_plate

Basis = Cubic | Plate | BSplines

CUBIC, THIN_PLATE, P_SPLINE = ("cr", "cc", "cs"), ("tp", "ts"), ("ps", "cp")
BASES = (*CUBIC, *THIN_PLATE, *P_SPLINE)
_SHRINKING = ("cs", "ts")
#: The defaults are mgcv's: the size of a basis in one variable; a thin plate's beyond its
#: polynomials, in one, two and more variables; and the most points that a thin plate is built on.
DEFAULT_SIZE, _PLATE_SIZES, _MOST_POINTS = 10, (8, 27, 100), 2000
#: A shrinking basis gives its lines this share of the least roughness that a curve has.
_SHRINKAGE = 0.1
#: Values at even points tell a basis's functions apart only if their condition is below this.
_WORST_CONDITION = 1e10


@dataclass(frozen=True)
class Recipe:
    """How the user asked for one basis."""

    bs: str
    k: Any = None
    m: Any = None
    cyclic: Any = False
    #: The number of variables.
    dimension: int = 1
    knots: tuple[float, ...] | None = None

    @property
    def is_cyclic(self) -> bool:
        """By its ``bs``, or by ``cyclic``."""
        return bool(self.cyclic) or self.bs in ("cc", "cp")


def entries(basis: Basis, points: Matrix) -> tuple[Indices, Matrix]:
    """The raw columns of points (n, dimension), and their values in them."""
    return basis.entries(points if isinstance(basis, Plate) else points[:, 0])


@dataclass(frozen=True)
class Margin:
    """Functions whose roughness adds up: that of ``Σ βⱼ fⱼ`` is ``Σ roughnessⱼ βⱼ²``.

    They are orthonormal in the basis's *native* coefficients, such as a cubic spline's values at
    its knots. That fixes what a product's penalty averages over, and what ``select`` shrinks.
    """

    basis: Basis
    #: The functions in raw columns, (width, k), and in native coefficients, (k, k).
    columns: Matrix
    native: Matrix
    roughness: Vector
    #: Whether the first function is the constant.
    has_constant: bool = True

    @classmethod
    def of(cls, basis: Basis, columns: Matrix, root: Matrix, flat: Matrix) -> "Margin":
        """From native functions, whose roughness ``‖root β‖²`` is zero for the ``flat`` ones."""
        # The flat functions are split off first, so that their penalty is exactly 0.
        frame = linalg.qr(flat)[0] if flat.size else np.eye(len(flat))
        null, rest = np.split(frame, [flat.shape[1]], axis=1)
        _, singular, directions = np.linalg.svd(root @ rest, full_matrices=False)
        native = np.hstack([null, rest @ directions[::-1].T])
        # Signs that do not depend on the decompositions' choice.
        native *= np.where(np.sqrt(np.arange(1, len(native) + 1)) @ native < 0, -1.0, 1.0)
        roughness = np.r_[np.zeros(null.shape[1]), singular[::-1] ** 2]
        return cls(basis, columns @ native, native, roughness)

    def at(self, points: Matrix) -> Matrix:
        """The functions' values, (n, k)."""
        slots, values = entries(self.basis, points)
        starts = slots.shape[1] * np.arange(len(points) + 1)
        shape = (len(points), self.basis.width)
        raw = sparse.csr_array((values.ravel(), slots.ravel(), starts), shape)
        return np.asarray(raw @ self.columns)

    @property
    def penalty_norm(self) -> float:
        """The 1-norm of the penalty on the native coefficients."""
        return float(np.linalg.norm(self.native * self.roughness @ self.native.T, 1))

    def row_norms(self, points: Matrix) -> Vector:
        """The 1-norm of the native functions' values at each point."""
        return np.asarray(np.abs(self.at(points) @ self.native.T).sum(axis=1))

    def centred(self, covariates: Covariates) -> "Margin":
        """The functions whose weighted mean over the rows is zero, which are one fewer."""
        means = covariates.mean(lambda points, weights: weights @ self.at(points))
        kept = self.native.T @ linalg.qr((self.native @ means)[:, None])[0][:, 1:]
        is_flat = self.roughness == 0
        flat = kept[is_flat].T
        if is_flat.any():
            flat = flat @ linalg.null_space(means[None, is_flat])
        root = np.sqrt(self.roughness)[:, None] * kept
        return replace(Margin.of(self.basis, self.columns @ kept, root, flat), has_constant=False)

    def by_values(self, covariates: Covariates) -> "Margin":
        """With its values at evenly spaced points as native coefficients (Wood 2006).

        A product then averages one margin's roughness evenly along the others. A cubic spline has
        such coefficients already, and several variables have no such points.
        """
        if isinstance(self.basis, Cubic) or self.basis.dimension > 1:
            return self
        low, high = covariates.knots(2)
        values = self.at(np.linspace(low, high, len(self.roughness))[:, None])
        if np.linalg.cond(values) > _WORST_CONDITION:
            return self
        inverse = np.linalg.inv(values)
        root, flat = np.sqrt(self.roughness)[:, None] * inverse, values[:, self.roughness == 0]
        margin = Margin.of(self.basis, self.columns @ inverse, root, flat)
        return replace(margin, has_constant=self.has_constant and bool(flat.size))


def margin_of(recipe: Recipe, covariates: Covariates) -> Margin:
    """Learn the basis's knots."""
    if recipe.cyclic and recipe.bs in (*THIN_PLATE, *_SHRINKING):
        raise ValueError(f"bs={recipe.bs!r} cannot be cyclic. Write bs='cc' for {covariates.name}.")
    make = _plate if recipe.bs in THIN_PLATE else _cubic if recipe.bs in CUBIC else _p_spline
    margin = make(recipe, covariates)
    if recipe.bs not in _SHRINKING or not margin.roughness.any():
        return margin
    least = _SHRINKAGE * margin.roughness[margin.roughness > 0].min()
    return replace(margin, roughness=np.maximum(margin.roughness, least))


def _period(recipe: Recipe, knots: Vector, name: str) -> tuple[float, float]:
    """The ends that ``cyclic`` states, or else those of the knots."""
    if recipe.cyclic in (True, False):
        return knots[0], knots[-1]
    low, high = pair("cyclic", recipe.cyclic)
    if not low <= knots[0] <= knots[-1] <= high:
        raise ValueError(f"{name} has values outside its period {recipe.cyclic!r}.")
    return low, high


def _cubic(recipe: Recipe, covariates: Covariates) -> Margin:
    name, cyclic = covariates.name, recipe.is_cyclic
    if recipe.m not in (None, 2):
        raise ValueError(
            f"The cubic spline of {name} is penalised by its second derivative. For "
            f"m={recipe.m!r} write bs='tp' or bs='ps'."
        )
    size = integer("k", DEFAULT_SIZE if recipe.k is None else recipe.k, 4 if cyclic else 3)
    knots = covariates.knots(size) if recipe.knots is None else np.array(recipe.knots)
    if len(knots) < size:
        values = count(len(knots), "distinct value")
        warn(f"{name} has {values}, so its spline has that many knots, not {size}.", DataWarning)
    if recipe.cyclic not in (True, False):
        low, high = _period(recipe, knots, name)
        knots = np.r_[low, knots[1:-1], high]
    if cyclic and len(knots) < 4:
        raise ValueError(f"A cyclic spline needs four distinct values of {name}.")
    basis = Cubic(knots, cyclic)
    at_knots = basis.transform[::2][: len(basis.roughness)]
    return Margin(basis, basis.transform, at_knots, basis.roughness)


def _require_room(size: int, name: str) -> None:
    """A decomposition holds about six square matrices."""
    require_memory(6 * size**2, f"The basis of {name}", "Lower k.")


def _orders(m: Any) -> list[int]:
    """``m``, which is one or two whole numbers."""
    orders = [integer("m", each, 0) for each in (m if isinstance(m, list | tuple) else [m])]
    if len(orders) not in (1, 2):
        raise ValueError(f"m must be one or two whole numbers, not {m!r}.")
    return orders


def _plate(recipe: Recipe, covariates: Covariates) -> Margin:
    name, dimension = covariates.name, recipe.dimension
    # By default the least order whose functions have no corners.
    order, *second = [(dimension + 1) // 2 + 1] if recipe.m is None else _orders(recipe.m)
    if 2 * order <= dimension or any(second):
        raise ValueError(
            f"The thin plate spline of {name} needs m of at least {dimension // 2 + 1}, or "
            f"m=c(order, 0) to leave out the polynomials, not m={recipe.m!r}."
        )
    n_flat = n_polynomials(dimension, order)
    default = n_flat + _PLATE_SIZES[min(dimension, 3) - 1]
    size = default if recipe.k is None else integer("k", recipe.k, n_flat + 1)
    points, counts = covariates.points(max(_MOST_POINTS, size))
    _require_room(len(points), name)
    spans = np.ptp(points, axis=0)
    standard = (points - points.mean(axis=0)) / np.where(spans > 0, spans, 1.0)
    if len(points) <= n_flat or np.linalg.matrix_rank(polynomials(standard, order)) < n_flat:
        raise ValueError(
            f"The values of {name} are too few, or too nearly on a line, for a thin plate spline "
            f"of order {order}."
        )
    basis, root = thin_plate(points, counts, min(size, len(points)), order)
    if basis.width < min(size, len(points)):
        problem = f"The values of {name} are so uneven that rounding leaves their thin plate spline"
        if not len(root):
            raise ValueError(f"{problem} no curves. Transform or rescale them.")
        warn(f"{problem} k={basis.width}, not {size}. Transform or rescale them.", DataWarning)
    elif basis.width < size:
        values = count(len(points), "distinct value")
        warn(f"There are {values} of {name}, so k is that many, not {size}.", DataWarning)
    identity, split = np.eye(basis.width), basis.width - n_flat
    if not second:
        return Margin.of(basis, identity, root, identity[:, split:])
    curves = Margin.of(basis, identity[:, :split], root[:, :split], np.empty((split, 0)))
    # The constant's raw column centres them, since it is not among them.
    means = covariates.mean(lambda points, weights: weights @ curves.at(points))
    columns = curves.columns - np.outer(identity[split], means)
    return replace(curves, columns=columns, has_constant=False)


def _p_spline(recipe: Recipe, covariates: Covariates) -> Margin:
    orders = _orders(2 if recipe.m is None else recipe.m)
    degree, order = orders[0] + 1, orders[-1]
    least = max(degree, order) + 1
    size = max(DEFAULT_SIZE, least) if recipe.k is None else integer("k", recipe.k, least)
    if len(ends := covariates.knots(2)) < 2 or not order:
        raise ValueError(
            f"The P-spline of {covariates.name} needs two distinct values, and differences of "
            "order 1 or more."
        )
    _require_room(size, covariates.name)
    identity, cyclic = np.eye(size), recipe.is_cyclic
    low, high = _period(recipe, ends, covariates.name)
    basis = BSplines.between(low, high, size + degree * cyclic, degree, cyclic)
    columns = identity[np.arange(basis.width) % size]
    differences = np.diff(identity[np.arange(size + order * cyclic) % size], order, axis=0)
    flat = np.vander(np.linspace(-1, 1, size), 1 if cyclic else order, increasing=True)
    return Margin.of(basis, columns, differences, flat)
