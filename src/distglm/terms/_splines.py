"""The smooth terms: splines, thin plates and tensor products."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from distglm._core.arguments import flag, integer
from distglm._core.messages import choice
from distglm.penalties import Penalty
from distglm.terms._base import listed
from distglm.terms._covariates import Covariates
from distglm.terms._cubic import Cubic
from distglm.terms._margins import (
    BASES,
    CUBIC,
    DEFAULT_SIZE,
    P_SPLINE,
    THIN_PLATE,
    Margin,
    Recipe,
    margin_of,
)
from distglm.terms._smooth import Smooth, for_each
from distglm.terms._smooth_block import SmoothBlock


class Spline(Smooth):
    """A natural cubic spline, penalised by ``lam / 2 * ∫ f''²``: mgcv's ``bs="cr"``.

    The knots are evenly spaced quantiles of the distinct values. The curve has a weighted mean
    of zero in training, and goes on in a straight line beyond the end knots.

    Parameters
    ----------
    column : str or int
    k : int, default=10
        The number of knots, or of B-splines.
    bs : {"cr", "cc", "cs", "ps", "cp"}, default="cr"
        ``"cc"`` is cyclic. ``"cs"`` penalises the straight line a little too, so that the curve
        can vanish. ``"ps"`` is a P-spline: B-splines on even knots, penalised by the differences
        of their coefficients. ``"cp"`` is a cyclic one.
    knots : sequence of float, optional
        A cubic spline's knots, in place of ``k``. If it is cyclic, the end ones are its period.
    m : int or (int, int), optional
        For a P-spline, its degree less one and the order of the differences; by default both 2.
    cyclic : bool or (float, float), default=False
        Join the ends smoothly: those of the data, or of this period, such as ``(0, 24)``.
    by : str or int, optional
        A category gives a curve for each level. Each averages zero, so add the category as a term
        too. A numeric column multiplies the curve, and so gets a varying slope. If the category is
        ordered and the model also has this smooth without ``by``, that smooth is the first level's
        curve, and this term holds the other levels' differences from it. With ``by="ordered(g)"``
        the first level never has a curve.
    dof, lam, sp : float, optional
        Fix the smoothing by the curve's degrees of freedom (1 is a straight line), directly, or
        on the scale of mgcv's ``sp``.
    fx : bool, default=False
        No smoothing: a regression spline.
    id : str or int, optional
        Smooths with the same ``id`` share one smoothing parameter, and so do the curves of this
        term's ``by`` category. They all take the basis of the first, with knots placed among the
        values of them all.
    penalty : Ridge, GroupLasso or list, optional
        On the curve's values at the knots, about their mean. `GroupLasso` can remove the curve.
    constraint : str, (float, float) or list, optional
        ``"increasing"``, ``"decreasing"``, ``"convex"`` and ``"concave"`` hold everywhere.
        Bounds on the curve hold between the end knots. Not for a P-spline.
    """

    def __init__(
        self,
        column: Any,
        k: int = 10,
        *,
        bs: str = "cr",
        knots: Sequence[float] | None = None,
        m: int | Sequence[int] | None = None,
        cyclic: bool | tuple[float, float] = False,
        by: Any = None,
        dof: float | None = None,
        lam: float | None = None,
        sp: float | None = None,
        fx: bool = False,
        id: str | int | None = None,
        penalty: Penalty | Sequence[Penalty] | None = None,
        constraint: Any = None,
    ) -> None:
        self.column = column
        self.k = k
        self.bs = bs
        self.knots = knots
        self.m = m
        self.cyclic = cyclic
        self.by = by
        self.dof = dof
        self.lam = lam
        self.sp = sp
        self.fx = fx
        self.id = id
        self.penalty = penalty
        self.constraint = constraint

    def variables(self) -> list[Any]:
        return [self.column]

    def recipes(self) -> list[Recipe]:
        if self.bs in THIN_PLATE:
            raise ValueError(f"For bs={self.bs!r} use dg.terms.ThinPlate in place of Spline.")
        bs = choice("bs", self.bs, CUBIC + P_SPLINE)
        if self.knots is None:
            return [Recipe(bs, self.k, self.m, self.cyclic)]
        knots = listed(self.knots)
        are_numbers = all(isinstance(knot, Real) and math.isfinite(knot) for knot in knots)
        if not are_numbers or len(knots) < 3 or (np.diff(knots) <= 0).any():
            raise ValueError(
                f"knots must be three or more increasing numbers, not {self.knots!r}. For their "
                "number write k=, and for the two ends of a period cyclic=."
            )
        has_period = self.cyclic not in (True, False)
        if bs in P_SPLINE or has_period or self.k not in (DEFAULT_SIZE, len(knots)):
            raise ValueError(
                f"In {self!r}, knots are for a cubic spline, and fix its k and period."
            )
        return [Recipe(bs, len(knots), self.m, self.cyclic, knots=tuple(map(float, knots)))]

    def _constraints(self, block: SmoothBlock) -> list[Any]:
        basis = block.margins[0]
        if not isinstance(basis, Cubic):
            return super()._constraints(block)
        orders = (0,) if basis.cyclic else (0, 1, 2)
        why = "only a constant is both that and cyclic"
        constraints = self._read_constraints(self.constraint, orders, why)
        is_centred = block.by is None or block.by_levels is not None
        for bounds in constraints:
            if bounds.order == 0 and is_centred and not bounds.lower < 0 < bounds.upper:
                raise ValueError(
                    f"The constraint {bounds!r} has no meaning on {block.label}: a spline is "
                    "centred, so its bounds must lie on both sides of zero."
                )
        return constraints


class ThinPlate(Smooth):
    """A thin plate regression spline in one or more variables (Wood 2003): mgcv's ``bs="tp"``.

    The penalty is the integral of the squared derivatives of order ``m``, alike in every
    direction. So the variables should have the same units, as a map's do; if not, use `Tensor`.
    With more than 2,000 distinct points the basis is built on 2,000 of them, always the same.

    Parameters
    ----------
    columns : str, int or list
    k : int, optional
        The size of the basis. By default 10 for one variable, 30 for two and 110 for three.
    bs : {"tp", "ts"}, default="tp"
        ``"ts"`` penalises the polynomials a little too, so that the term can vanish.
    m : int or (int, 0), optional
        The order of the derivatives that are penalised. By default the least with ``2 m > d + 1``,
        for ``d`` variables. Polynomials of a lower degree are not penalised; ``(m, 0)`` leaves them
        out of the basis.
    by, dof, lam, sp, fx, id, penalty
        As for `Spline`.
    constraint : None
        A thin plate takes no constraint.
    """

    def __init__(
        self,
        columns: Any,
        k: int | None = None,
        *,
        bs: str = "tp",
        m: int | Sequence[int] | None = None,
        by: Any = None,
        dof: float | None = None,
        lam: float | None = None,
        sp: float | None = None,
        fx: bool = False,
        id: str | int | None = None,
        penalty: Penalty | Sequence[Penalty] | None = None,
        constraint: None = None,
    ) -> None:
        self.columns = columns
        self.k = k
        self.bs = bs
        self.m = m
        self.by = by
        self.dof = dof
        self.lam = lam
        self.sp = sp
        self.fx = fx
        self.id = id
        self.penalty = penalty
        self.constraint = constraint

    def variables(self) -> list[Any]:
        if not (columns := listed(self.columns)):
            raise ValueError(f"{self!r} needs a column.")
        return columns

    def recipes(self) -> list[Recipe]:
        bs = choice("bs", self.bs, THIN_PLATE)
        return [Recipe(bs, self.k, self.m, dimension=len(self.variables()))]


class Tensor(Smooth):
    """A smooth surface: the product of a spline basis for each column, like mgcv's ``te``.

    It includes the columns' main effects. Each direction, or margin, has its own smoothing
    parameter, so the columns may have different units.

    Parameters
    ----------
    columns, second : list, or str or int
        A list of two or more columns, or just two as ``Tensor("lon", "lat")``.
    k : int or sequence of int, default=5
        The size of each margin's basis.
    interaction : bool or sequence of bool, default=False
        True leaves out the main effects and lower interactions, by centring each margin: mgcv's
        ``ti``. Add those as terms of their own; a `Tensor` of one column is such a main effect. A
        sequence says which margins to centre, like mgcv's ``mc``.
    bs, m, cyclic : optional
        For each margin, as for `Spline` or `ThinPlate`.
    d : sequence of int, optional
        How many of the columns each margin takes, such as ``[2, 1]`` for a place and a time.
        A margin of several is a thin plate.
    by, dof, id, penalty
        As for `Spline`.
    lam, sp, fx : optional
        For each margin, as for `Spline`.
    constraint : None
        A surface takes no constraint.
    """

    def __init__(
        self,
        columns: Any,
        second: Any = None,
        *,
        k: int | Sequence[int] = 5,
        interaction: bool | Sequence[bool] = False,
        bs: str | Sequence[str] = "cr",
        m: Any = None,
        d: Sequence[int] | None = None,
        cyclic: Any = False,
        by: Any = None,
        dof: float | None = None,
        lam: float | Sequence[float] | None = None,
        sp: float | Sequence[float] | None = None,
        fx: bool | Sequence[bool] = False,
        id: str | int | None = None,
        penalty: Penalty | Sequence[Penalty] | None = None,
        constraint: None = None,
    ) -> None:
        self.columns = columns
        self.second = second
        self.k = k
        self.interaction = interaction
        self.bs = bs
        self.m = m
        self.d = d
        self.cyclic = cyclic
        self.by = by
        self.dof = dof
        self.lam = lam
        self.sp = sp
        self.fx = fx
        self.id = id
        self.penalty = penalty
        self.constraint = constraint

    @property
    def function(self) -> str:
        return "ti" if np.any(self.interaction) else "te"

    def variables(self) -> list[Any]:
        return listed(self.columns) + ([] if self.second is None else [self.second])

    def recipes(self) -> list[Recipe]:
        n_columns = len(self.variables())
        given = [1] * n_columns if self.d is None else listed(self.d)
        dimensions = [integer("d", dimension) for dimension in given]
        if sum(dimensions) != n_columns:
            raise ValueError(f"In {self!r}, d must add up to the number of columns.")
        size = len(dimensions)
        options = self.bs, self.k, self.m, self.cyclic
        lengths = {len(option) for option in options if isinstance(option, list | tuple)}
        if n_columns < (1 if self.function == "ti" else 2) or lengths - {size}:
            raise ValueError(
                f"{self!r} needs two or more columns, and one k, bs, m and cyclic for each."
            )
        each = [for_each("an option", option, size, repr(self)) for option in options]
        recipes = []
        for bs, k, m, cyclic, dimension in zip(*each, dimensions, strict=True):
            bs = choice("bs", bs, BASES)
            if dimension > 1 and bs not in (*THIN_PLATE, "cr"):
                raise ValueError(f"In {self!r}, a margin of several columns needs bs='tp'.")
            bs = "tp" if dimension > 1 and bs == "cr" else bs
            recipes.append(Recipe(bs, k, m, cyclic, dimension))
        return recipes

    def _margins(self, covariates: Covariates) -> list[Margin]:
        margins, start, recipes = [], 0, self.recipes()
        centring = for_each("interaction", self.interaction, len(recipes), repr(self))
        for recipe, is_centred in zip(recipes, centring, strict=True):
            own = covariates.only(slice(start, start + recipe.dimension))
            start += recipe.dimension
            margin = margin_of(recipe, own)
            if flag("interaction", is_centred) and margin.has_constant:
                if len(margin.roughness) == 1:
                    raise ValueError(f"{own.name} is constant, so it has no interaction.")
                margin = margin.centred(own)
            margins.append(margin.by_values(own))
        return margins

    def _constraints(self, block: SmoothBlock) -> list[Any]:
        why = "constraints are for one-dimensional terms"
        return self._read_constraints(self.constraint, (), why)
