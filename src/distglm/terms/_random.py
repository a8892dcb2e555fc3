"""Random effects: intercepts, slopes and curves that vary by group, and are shrunk to zero."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from distglm._core.messages import choice, quote
from distglm._core.typing import Indices, Mask, Matrix, Vector
from distglm._data.tables import refuse
from distglm._formula import Evaluator, Factor
from distglm.terms._base import (
    Block,
    Read,
    Slots,
    Smoother,
    Term,
    level_codes,
    listed,
    smoothing_of,
)
from distglm.terms._covariates import Covariates
from distglm.terms._margins import BASES, THIN_PLATE, Margin, Recipe, margin_of
from distglm.terms._parametric import is_category
from distglm.terms._smooth import for_each, read_sp
from distglm.terms._smooth_block import SmoothBlock
from distglm.terms._source import Source, points_of


@dataclass(kw_only=True)
class RandomBlock(Block):
    """A coefficient for each combination of levels that training saw. A row has one entry."""

    #: For each factor its levels, or None if it is a number that multiplies the effect.
    categories: list[list[Any] | None]
    #: The positions of each coefficient's levels, (coefficients, categories).
    cells: Indices
    # They are predictions, not estimates to test one by one.
    has_plain_coefficients = False

    def encode(self, read: Read, lenient: bool) -> Slots:
        slots, values, unseen = self._entries(read, lenient)
        # A new group's effect is expected to be zero, not the mean of the others.
        return Slots(slots[:, None], (values * ~unseen)[:, None])

    def new_group_variances(self, read: Read, lams: Vector) -> Vector:
        _, values, unseen = self._entries(read, lenient=True)
        precision = lams[0] * self.smoothers[0].shape[0]
        return np.asarray(np.divide(values**2, precision, out=0 * values, where=unseen))

    def _entries(self, read: Read, lenient: bool) -> tuple[Indices, Vector, Mask]:
        """Each row's coefficient, what multiplies it, and whether the row's group is new."""
        pairs = list(zip(self.factors, self.categories, strict=True))
        groups = [(read(f).iloc[:, 0], levels) for f, levels in pairs if levels is not None]
        slopes = [factor for factor, levels in pairs if levels is None]
        values = points_of(read, slopes).prod(axis=1) if slopes else np.ones(len(groups[0][0]))
        if not groups:
            return np.zeros(len(values), np.intp), values, np.zeros(len(values), bool)
        slots, unseen = self._find(groups, lenient)
        return slots, values, unseen

    def _find(self, groups: list[tuple[pd.Series, Any]], lenient: bool) -> tuple[Indices, Mask]:
        """Each row's coefficient (0 if it has none), and the rows that have none."""
        found, novel = zip(*(level_codes(*group, lenient) for group in groups), strict=True)
        if len(groups) == 1:
            return found[0], novel[0]
        known = pd.MultiIndex.from_arrays(list(self.cells.T))
        slots = known.get_indexer(pd.MultiIndex.from_arrays(found))
        unseen = (slots < 0) | np.any(novel, axis=0)
        if not lenient and unseen.any():
            cell = ":".join(str(column[unseen].iloc[0]) for column, _ in groups)
            what = f"the group {quote(cell)} of {self.label}, which training did not see,"
            refuse(unseen, groups[-1][0], what, "GAM(unseen='neutral') gives such rows no effect.")
        return np.where(unseen, 0, slots), unseen


class Random(Term):
    """Independent normal effects of mean zero, one for each group, with an estimated variance.

    Each group's effect is shrunk towards zero, a small group's most. That is a ridge penalty whose
    strength ``lam`` is the dispersion over the variance between groups. Under
    ``GAM(unseen="neutral")`` a new group has an effect of zero.

    Parameters
    ----------
    columns : str, int or list
        The groups, whatever their type. Several columns give a group for each combination that
        occurs.
    slope : str, int or list, optional
        A numeric column, to give each group a slope in it instead of an intercept. Several columns
        give a slope in their product.
    dof, lam, sp : float, optional
        Fix the ridge by the term's degrees of freedom, directly, or on the scale of mgcv's ``sp``.
    """

    def __init__(
        self,
        columns: Any,
        *,
        slope: Any = None,
        dof: float | None = None,
        lam: float | None = None,
        sp: float | None = None,
    ) -> None:
        self.columns = columns
        self.slope = slope
        self.dof = dof
        self.lam = lam
        self.sp = sp

    def columns_read(self) -> list[Any]:
        if not (
            columns := [*listed([] if self.slope is None else self.slope), *listed(self.columns)]
        ):
            raise ValueError(f"{self!r} needs a column.")
        return columns

    def build(self, source: Source) -> Block:
        factors = tuple(map(source.factor, self.columns_read()))
        label = self._label(factors)
        are_groups = self._are_groups(source, factors)
        for factor, is_group in zip(factors, are_groups, strict=True):
            _require_one_column(source, factor, is_group, label)
        pairs = list(zip(factors, are_groups, strict=True))
        categories = [source.levels(factor) if is_group else None for factor, is_group in pairs]
        cells = _cells(source, factors, categories)
        slopes = [factor for factor, is_group in pairs if not is_group]
        size = len(cells)
        fixed = smoothing_of(self._lam(source, slopes, label), self.dof, 0, size, label)
        return RandomBlock(
            label=label,
            factors=factors,
            names=_names(factors, categories, cells),
            width=size,
            categories=categories,
            cells=cells,
            smoothers=[Smoother(label, np.ones(size), slice(0, size), is_random=True, **fixed)],
        )

    def _label(self, factors: tuple[Factor, ...]) -> str:
        return f"s({', '.join(str(factor.text) for factor in factors)})"

    def _are_groups(self, source: Source, factors: tuple[Factor, ...]) -> list[bool]:
        n_slopes = len(factors) - len(listed(self.columns))
        return [j >= n_slopes for j in range(len(factors))]

    def _lam(self, source: Source, slopes: list[Factor], label: str) -> float | None:
        """As in mgcv, ``sp`` is measured against the largest square in the term's columns."""
        if (sp := read_sp(self.sp)) is None:
            return self.lam
        if self.lam is not None or self.dof is not None:
            raise ValueError(f"sp, lam and dof each fix the smoothing of {label}. Give one.")
        if not slopes:
            return sp
        return sp * float(max(source.summaries(slopes, lambda x, _: max(x.prod(axis=1) ** 2))))


class Barred(Random):
    """A formula's ``(1 | g)`` or ``(0 + x | g)``."""

    def _label(self, factors: tuple[Factor, ...]) -> str:
        texts = [str(factor.text) for factor in factors]
        split = len(texts) - len(listed(self.columns))
        effect = f"0 + {':'.join(texts[:split])}" if split else "1"
        return f"({effect} | {':'.join(texts[split:])})"


class ByType(Random):
    """A formula's ``s(..., bs="re")``, in which categories are groups and numbers are slopes.

    A lone column of whole numbers is taken for codes of groups, though mgcv would fit it a slope.
    """

    def _are_groups(self, source: Source, factors: tuple[Factor, ...]) -> list[bool]:
        n_slopes = len(factors) - len(listed(self.columns))
        found = [is_category(source.sample(factor)) for factor in factors[n_slopes:]]
        if not any(found) and len(found) > 1:
            raise ValueError(
                f"{self._label(factors)} has no category to be its groups. Write "
                f"factor({factors[-1].text}) if that column holds them."
            )
        if not any(found):
            found = [_is_whole(source, factors[-1])]
        return [False] * n_slopes + found


def _is_whole(source: Source, factor: Factor) -> bool:
    return all(source.summaries([factor], lambda x, _: bool((x % 1 == 0).all())))


def _require_one_column(source: Source, factor: Factor, is_group: bool, label: str) -> None:
    sample, name = source.sample(factor), quote(factor.text)
    if sample.shape[1] > 1:
        raise ValueError(
            f"In {label}, {name} has {sample.shape[1]} columns. Give each its own term, as in "
            "(0 + x + I(x^2) || g)."
        )
    if not is_group and is_category(sample):
        raise ValueError(
            f"In {label}, the slope {name} is a category. For independent effects of one variance "
            f"write (1 | group:{factor.text}); for a variance of each level's own, a term such as "
            f"(0 + I({factor.text} == 'level') | group) for each."
        )


def _cells(source: Source, factors: tuple[Factor, ...], categories: list[Any]) -> Indices:
    """The combinations of levels that occur. Nested groups have few of all that could."""
    groups = [pair for pair in zip(factors, categories, strict=True) if pair[1] is not None]
    if len(groups) < 2:
        return np.arange(len(groups[0][1]))[:, None] if groups else np.zeros((1, 0), np.intp)
    parts = source.over_chunks(partial(_cells_in, source.evaluate, groups))
    return np.unique(np.vstack(parts), axis=0)


def _cells_in(evaluate: Evaluator, groups: list[Any], table: pd.DataFrame, _: Vector) -> Indices:
    found = [level_codes(evaluate(f, table).iloc[:, 0], levels, False)[0] for f, levels in groups]
    return np.unique(np.column_stack(found), axis=0)


def _names(factors: tuple[Factor, ...], categories: list[Any], cells: Indices) -> list[str]:
    positions = iter(cells.T)
    parts = [
        [str(factor.text)] * len(cells)
        if levels is None
        else [f"{factor.text}[{levels[j]}]" for j in next(positions)]
        for factor, levels in zip(factors, categories, strict=True)
    ]
    return [":".join(cell) for cell in zip(*parts, strict=True)]


class RandomCurves(Term):
    """A curve for each group, all shrunk to zero alike: mgcv's ``bs="fs"``.

    The curves are not centred, so they hold the groups' intercepts and slopes. Their roughness has
    one smoothing parameter, the intercepts another, and the slopes about the mean a third. Under
    ``GAM(unseen="neutral")`` a new group's curve is zero.

    Parameters
    ----------
    columns : str, int or list
        What the curves are smooth in.
    group : str or int
        The groups, whatever their type.
    k, bs, m : optional
        The basis of each curve, as for `ThinPlate` or `Spline`.
    lam : float or sequence of float, optional
        Fix the smoothing parameters: first that of the curves' roughness, and then those of their
        polynomial parts, such as the intercepts and the slopes.
    """

    def __init__(
        self,
        columns: Any,
        group: Any,
        k: int | None = None,
        *,
        bs: str = "tp",
        m: Any = None,
        lam: Any = None,
    ) -> None:
        self.columns = columns
        self.group = group
        self.k = k
        self.bs = bs
        self.m = m
        self.lam = lam

    def columns_read(self) -> list[Any]:
        return [*listed(self.columns), self.group]

    def build(self, source: Source) -> Block:
        factors = tuple(map(source.factor, self.columns_read()))
        label = f"s({', '.join(str(factor.text) for factor in factors)})"
        *variables, group = self._group_last(source, factors)
        samples = [source.sample(factor) for factor in (*variables, group)]
        if (
            not variables
            or any(map(is_category, samples[:-1]))
            or any(s.shape[1] > 1 for s in samples)
        ):
            raise ValueError(f"{label} needs columns of numbers, and one column of groups.")
        bs = choice("bs", self.bs, BASES if len(variables) == 1 else THIN_PLATE)
        covariates = Covariates(source, (tuple(variables),))
        margin = margin_of(Recipe(bs, self.k, self.m, dimension=len(variables)), covariates)
        levels, size = source.levels(group), len(margin.roughness)
        return SmoothBlock(
            label=label,
            factors=(*variables, group),
            names=[f"{label}[{level}].{j + 1}" for level in levels for j in range(size)],
            width=margin.basis.width * len(levels),
            smoothers=self._smoothers(margin.roughness, len(levels), label),
            margins=[margin.basis],
            by=group,
            by_levels=levels,
            single=_apart_in_the_data(margin, covariates),
            is_random=True,
        )

    def _group_last(self, source: Source, factors: tuple[Factor, ...]) -> list[Factor]:
        return list(factors)

    def _smoothers(self, roughness: Vector, n_levels: int, label: str) -> list[Smoother]:
        shapes = {label: roughness} if roughness.any() else {}
        for j, unit in enumerate(np.eye(len(roughness))[roughness == 0]):
            shapes[f"{label}, null space {j + 1}"] = unit
        lams = for_each("lam", self.lam, len(shapes), label, "smoothing parameter")
        span = slice(0, len(roughness) * n_levels)
        return [
            Smoother(
                name,
                np.tile(shape, n_levels),
                span,
                is_random=True,
                **smoothing_of(lam, None, 0, 0, label),
            )
            for (name, shape), lam in zip(shapes.items(), lams, strict=True)
        ]


class CurvesByType(RandomCurves):
    """A formula's ``s(..., bs="fs")``, whose groups are its category, or else its last column."""

    def _group_last(self, source: Source, factors: tuple[Factor, ...]) -> list[Factor]:
        ordered = sorted(factors, key=lambda factor: is_category(source.sample(factor)))
        if not is_category(source.sample(last := ordered[-1])) and not _is_whole(source, last):
            raise ValueError(
                f"With bs='fs' the last column holds the groups, but {quote(last.text)} is neither "
                "a category nor whole numbers."
            )
        return ordered


def _apart_in_the_data(margin: Margin, covariates: Covariates) -> Matrix:
    """The margin's functions: the flat ones orthonormal over the rows, the rest orthogonal to them.

    So a group's intercept is its curve's mean, whatever the origin and the units of the variable.
    """

    def products(points: Matrix, weights: Vector) -> Matrix:
        values = margin.at(points)
        return np.asarray(values.T * weights @ values)

    gram, n_flat = covariates.mean(products), int((margin.roughness == 0).sum())
    if not n_flat:
        return margin.columns
    root = np.linalg.inv(linalg.cholesky(gram[:n_flat, :n_flat]))
    flat = margin.columns[:, :n_flat] @ root
    return np.hstack([flat, margin.columns[:, n_flat:] - flat @ root.T @ gram[:n_flat, n_flat:]])
