"""How any smooth term becomes a block: its margins, their product, and its penalties."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.arguments import flag, number
from distglm._core.messages import count, quote, warn
from distglm._core.typing import Matrix, Vector
from distglm._data.tables import kind_of
from distglm._formula import Factor
from distglm.exceptions import DataWarning
from distglm.terms._base import Block, Smoother, Term, smoothing_of
from distglm.terms._covariates import Covariates
from distglm.terms._margins import Margin, Recipe, margin_of
from distglm.terms._parametric import is_category
from distglm.terms._smooth_block import SmoothBlock, by_margin, kron
from distglm.terms._source import Source


def blocks_of(terms: Sequence[Term], source: Source) -> list[Block]:
    """Build a model's terms. A smooth may depend on the others, through ``id`` or ``by``."""
    smooths = [term for term in terms if isinstance(term, Smooth)]
    return [t.among(smooths, source) if isinstance(t, Smooth) else t.build(source) for t in terms]


def for_each(name: str, value: Any, size: int, label: str, what: str = "margin") -> list[Any]:
    """An option that is given once, or once for each margin."""
    values = (
        list(value) if isinstance(value, list | tuple | np.ndarray | pd.Series) else [value] * size
    )
    if len(values) != size:
        raise ValueError(f"{name} has {len(values)} values, but {label} has {count(size, what)}.")
    return values


@dataclass(frozen=True)
class Curve:
    """The functions of one curve or surface, and the diagonal of each of its penalties."""

    single: Matrix
    shapes: list[Vector]
    #: As in `SmoothBlock`.
    constant: Vector | None


class Smooth(Term):
    """Built alike for one margin or several."""

    by: Any
    dof: Any
    lam: Any
    sp: Any
    fx: Any
    id: Any
    penalty: Any
    constraint: Any

    @abstractmethod
    def variables(self) -> list[Any]:
        """The columns that it is smooth in, as they were given."""

    @abstractmethod
    def recipes(self) -> list[Recipe]:
        """The basis of each margin."""

    @property
    def function(self) -> str:
        """Its name in a formula."""
        return "s"

    def columns_read(self) -> list[Any]:
        return self.variables() + ([] if self.by is None else [self.by])

    def build(self, source: Source) -> Block:
        return self.among([self], source)

    def among(self, smooths: Sequence["Smooth"], source: Source) -> SmoothBlock:
        """Build it as one of these smooths, which are all the model's."""
        factors, label = self._factors(source), self._label(source)
        linked = self._linked(smooths, source)
        covariates = Covariates(source, tuple(term._factors(source) for term in linked))
        margins = linked[0]._margins(covariates)
        by = None if self.by is None else source.factor(self.by)
        levels = source.levels(by) if by is not None and is_category(source.sample(by)) else None
        differences = levels is not None and self._gives_differences(smooths, source, levels)
        curve = self._curve(margins, covariates, is_centred=by is None or levels is not None)
        whole = label if by is None else f"{label}:{by.text}"
        labels = [whole] if levels is None else [f"{whole}[{v}]" for v in levels[differences:]]
        fixing = _fixing(linked, source)
        lams = fixing._lams(margins, covariates, label)
        directions = [", ".join(str(f.text) for f in own) for own in _split(factors, margins)]
        block = SmoothBlock(
            label=whole,
            factors=(*factors, *([] if by is None else [by])),
            names=[f"{each}.{j + 1}" for each in labels for j in range(curve.single.shape[1])],
            width=len(curve.single) * len(levels or [None]),
            smoothers=self._smoothers(curve, labels, directions, lams, label),
            margins=[margin.basis for margin in margins],
            by=by,
            by_levels=levels,
            single=curve.single,
            differences=differences,
            constant=curve.constant,
            penalties=self._read_penalties(self.penalty, ("any",)),
        )
        return replace(block, constraints=self._constraints(block))

    def _factors(self, source: Source) -> tuple[Factor, ...]:
        factors = tuple(map(source.factor, self.variables()))
        for factor in factors:
            sample = source.sample(factor)
            if is_category(sample) or sample.shape[1] > 1:
                advice = " For a category write bs='re', bs='fs' or by=." * is_category(sample)
                name = quote(factor.text)
                raise ValueError(
                    f"{self!r} needs a column of numbers, which {name} is not.{advice}"
                )
        return factors

    def _label(self, source: Source) -> str:
        return f"{self.function}({', '.join(str(source.factor(v).text) for v in self.variables())})"

    def _linked(self, smooths: Sequence["Smooth"], source: Source) -> list["Smooth"]:
        """The smooths of its ``id``, the first of which gives the basis to them all."""
        if self.id is None:
            return [self]
        linked = [term for term in smooths if term.id is not None and str(term.id) == str(self.id)]
        first, label = linked[0], self._label(source)
        if self.dof is not None:
            raise ValueError(f"In {label}, dof would fix what id shares. Give only one of them.")
        if self._form() != first._form():
            raise ValueError(
                f"{label} cannot share an id with {first._label(source)}, whose penalties differ."
            )
        if self.recipes() != first.recipes():
            warn(f"{label} takes the basis of {first._label(source)}, by their id.", DataWarning)
        return linked

    def _form(self) -> tuple[Any, ...]:
        return self.function, [recipe.dimension for recipe in self.recipes()]

    def _margins(self, covariates: Covariates) -> list[Margin]:
        return [margin_of(self.recipes()[0], covariates)]

    def _gives_differences(
        self, smooths: Sequence["Smooth"], source: Source, levels: list[Any]
    ) -> bool:
        """Whether ``by`` is ordered, and another smooth is there to be the first level's curve.

        A column may be ordered by accident, as ``pd.cut`` leaves it; ``by=ordered(g)`` is meant.
        """
        by = source.factor(self.by)
        if kind_of(source.sample(by).iloc[:, 0]) != "ordinal":
            return False
        own, label = set(self._factors(source)), self._label(source)
        shared = [term for term in smooths if term.by is None]
        is_meant = by.function in ("ordered", "as.ordered")
        if not (is_meant or any(own <= set(term._factors(source)) for term in shared)):
            warn(
                f"The model has no {label} for the levels of the ordered {quote(by.text)} to "
                "differ from, so each has a curve. To say that this is meant, write "
                f"by=factor({by.text}, ordered=FALSE); to leave the first level without one, as "
                f"mgcv does, by=ordered({by.text}).",
                DataWarning,
            )
            return False
        if len(levels) < 2:
            raise ValueError(f"{quote(by.text)} has one level, so {label} has no differences.")
        return True

    def _curve(self, margins: list[Margin], covariates: Covariates, is_centred: bool) -> Curve:
        """The basis ``B₁ ⊗ B₂ ⊗ ...``, with the penalty ``S₁ ⊗ I ⊗ ...`` along the first margin.

        The constant is the intercept's, unless the curve multiplies a number.
        """
        is_centred = is_centred and all(margin.has_constant for margin in margins)
        if is_centred and len(margins) == 1 and margins[0].roughness[0] > 0:
            # The constant is penalised too, so centring changes the penalty.
            margins, is_centred = [margins[0].centred(covariates)], False
        single = kron([margin.columns for margin in margins])
        shapes = [
            kron([m.roughness if m is own else np.ones(len(m.roughness)) for m in margins])
            for own in margins
        ]
        if not is_centred:
            return Curve(single, shapes, None)
        return Curve(single[:, 1:], [shape[1:] for shape in shapes], single[:, 0])

    def _lams(self, margins: list[Margin], covariates: Covariates, label: str) -> dict[int, Any]:
        """The ``lam`` of each margin that is smoothed, by its position; None if it is chosen."""
        size = len(margins)
        lams = for_each("lam", self.lam, size, label)
        if self.sp is not None:
            if self.lam is not None or self.dof is not None:
                raise ValueError(f"sp, lam and dof each fix the smoothing of {label}. Give one.")
            given = [read_sp(sp) for sp in for_each("sp", self.sp, size, label)]
            units = _units_of_sp(margins, covariates)
            lams = [sp and sp * unit for sp, unit in zip(given, units, strict=True)]
        unsmoothed = [flag("fx", fx) for fx in for_each("fx", self.fx, size, label)]
        pairs = list(zip(unsmoothed, lams, strict=True))
        if any(fx and (lam or self.dof is not None) for fx, lam in pairs):
            raise ValueError(f"With fx=True {label} has no smoothing for lam, sp or dof to fix.")
        return {margin: lam for margin, (fx, lam) in enumerate(pairs) if not fx}

    def _smoothers(
        self,
        curve: Curve,
        labels: list[str],
        directions: list[str],
        lams: dict[int, Any],
        label: str,
    ) -> list[Smoother]:
        """A penalty for each curve and margin."""
        size = curve.single.shape[1]
        n_unpenalised = int((np.sum(curve.shapes, axis=0) == 0).sum())
        smoothers = []
        for j, each in enumerate(labels):
            span = slice(j * size, (j + 1) * size)
            for margin, lam in lams.items():
                shape = curve.shapes[margin]
                fixed = smoothing_of(lam, self.dof, n_unpenalised, size, label)
                padded = np.pad(shape, (span.start, len(labels) * size - span.stop))
                name = each if len(directions) == 1 else f"{each} along {directions[margin]}"
                shared = None if self.id is None else f"{self.id}.{margin}"
                if shape.any():
                    smoothers.append(Smoother(name, padded, span, id=shared, **fixed))
        return smoothers

    def _constraints(self, block: SmoothBlock) -> list[Any]:
        why = "only a cubic spline in one variable takes constraints"
        return self._read_constraints(self.constraint, (), why)


def read_sp(sp: Any) -> float | None:
    """As in mgcv, a negative ``sp`` is to be chosen."""
    is_negative = isinstance(sp, int | float | np.number) and sp < 0
    return None if sp is None or is_negative else number("sp", sp)


def _split(factors: Sequence[Factor], margins: list[Margin]) -> list[Sequence[Factor]]:
    ends = np.cumsum([0] + [margin.basis.dimension for margin in margins])
    return [factors[start:stop] for start, stop in pairwise(ends)]


def _fixing(linked: list[Smooth], source: Source) -> Smooth:
    """The one of the linked smooths that says how smooth they are, if one does."""

    def stated(term: Smooth) -> str:
        return repr([np.ravel(value).tolist() for value in (term.lam, term.sp, term.fx)])

    fixing = [t for t in linked if t.lam is not None or t.sp is not None or np.any(t.fx)]
    if len(set(map(stated, fixing))) > 1:
        labels = " and ".join(term._label(source) for term in fixing)
        raise ValueError(f"{labels} share an id, so they cannot fix different smoothing.")
    return (fixing or linked)[0]


def _units_of_sp(margins: list[Margin], covariates: Covariates) -> list[float]:
    """The ``lam`` of each margin that mgcv calls ``sp=1``: ``‖X‖∞² / ‖S‖₁``.

    ``X`` and the penalty ``S`` are in the native coefficients, before centring and without ``by``.
    """
    bases = [margin.basis for margin in margins]

    def largest(points: Matrix, _: Vector) -> float:
        parts = zip(margins, by_margin(bases, points), strict=True)
        return float(np.prod([margin.row_norms(own) for margin, own in parts], axis=0).max())

    size = max(covariates.summaries(largest)) ** 2
    return [size / (margin.penalty_norm or 1.0) for margin in margins]
