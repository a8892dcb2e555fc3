"""Random intercepts and slopes."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from distglm.terms._base import Block, Smoother, Term, listed, smoothing_of
from distglm.terms._parametric import ProductBlock, is_category
from distglm.terms._source import Source


@dataclass(kw_only=True)
class RandomBlock(ProductBlock):
    """A coefficient for each combination of levels. A row has one entry."""


class Random(Term):
    """Independent normal effects of mean zero, whose variance is estimated.

    They are a ridge whose strength ``lam`` is the dispersion over that variance.

    Parameters
    ----------
    columns : str, int or list
        A category gives an intercept for each level, and several give one for each combination.
        With a number among them, these are its slopes.
    lam, dof : float, optional
        Fix the ridge's strength, or the term's degrees of freedom.
    """

    def __init__(self, columns: Any, *, lam: float | None = None, dof: float | None = None) -> None:
        self.columns = columns
        self.lam = lam
        self.dof = dof

    def columns_read(self) -> list[Any]:
        return listed(self.columns)

    def build(self, source: Source) -> Block:
        factors = tuple(map(source.factor, self.columns_read()))
        categories = [source.levels(f) if is_category(source.sample(f)) else None for f in factors]
        parts = [
            [str(factor.text)] if levels is None else [f"{factor.text}[{v}]" for v in levels]
            for factor, levels in zip(factors, categories, strict=True)
        ]
        names = [":".join(cell) for cell in product(*parts)]
        label, size = f"s({', '.join(str(factor.text) for factor in factors)})", len(names)
        fixed = smoothing_of(self.lam, self.dof, 0, size, label)
        return RandomBlock(
            label=label,
            factors=factors,
            names=names,
            width=size,
            categories=categories,
            smoothers=[Smoother(label, np.ones(size), slice(0, size), **fixed)],
        )
