"""Any metric as a term: its principal coordinates, with a ridge chosen like a spline's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from distglm._core.arguments import integer, number
from distglm._core.messages import choice, warn
from distglm._core.typing import Matrix, Vector
from distglm.exceptions import SelectionWarning
from distglm.geometry._anonymous import without_training_rows
from distglm.geometry._base import EXACT, Axes, Geometry
from distglm.geometry._corrections import CORRECTIONS
from distglm.geometry._landmarks import settled
from distglm.geometry._placement import Placement
from distglm.geometry._rules import FixedRank, Share
from distglm.metrics import Metric
from distglm.metrics._names import as_metric
from distglm.metrics._precomputed import Precomputed
from distglm.penalties import Penalty
from distglm.terms._base import Block, Read, Smoother, Term, listed, smoothing_of
from distglm.terms._source import Source

_DEFAULT_RANK = 100


@dataclass(kw_only=True)
class DistanceBlock(Block):
    """The coordinates that a fitted metric gives a row."""

    placement: Placement
    #: What the summary says if the distances are approximated.
    approximation: str | None
    #: The term's arguments of these names, from which its geometry can be found again.
    correction: str | None = None
    landmarks: Any = None
    random_state: Any = None
    has_plain_coefficients = False

    def unusable(self, values: pd.DataFrame) -> pd.DataFrame:
        return self.placement.metric.unusable(values)

    def without_rows(self) -> Self:
        return replace(self, placement=without_training_rows(self.placement))

    def encode(self, read: Read, lenient: bool) -> Matrix:
        table = pd.concat([read(factor) for factor in self.factors], axis=1)
        return self.placement(self.placement.metric.locate(table))


class Distance(Term):
    """A function of the distances between rows, beside the other terms.

    Rows that are close get similar effects. The term's columns are the leading principal
    coordinates of the distances, under the rows' weights. Each has a variance equal to the size of
    its eigenvalue, so that a ridge shrinks the minor ones most.

    Parameters
    ----------
    columns : str, int or list
    metric : str, callable, Metric, Dist, D2 or Gram, default="euclidean"
        As for `distglm.DBGLM`. A matrix must have labels, and ``columns`` is then the one column
        that holds them. Labels may repeat, and new rows are found in the same matrix.
    correction : {"clip", "sqrt", "lingoes", "cailliez"}, optional
        For distances that are not Euclidean, as for `distglm.DBGLM`.
    eff_rank : int, optional
        How many coordinates; by default ``min(n // 2, 100)``, or all if there are fewer.
    rel_gvar : float, optional
        Instead of ``eff_rank``: the fewest coordinates that hold this share of the geometric
        variability.
    penalty : "auto", None, Penalty or list of Penalty, default="auto"
        ``"auto"`` is a ridge whose strength is chosen like a spline's smoothing.
    dof, lam : float, optional
        Fix that ridge by the term's degrees of freedom, or directly.
    landmarks, random_state
        As for `distglm.DBGLM`.
    constraint : None
        Coordinates take no constraint.
    """

    def __init__(
        self,
        columns: Any,
        metric: str | Metric | Any = "euclidean",
        *,
        correction: str | None = None,
        eff_rank: int | None = None,
        rel_gvar: float | None = None,
        penalty: str | Penalty | Sequence[Penalty] | None = "auto",
        dof: float | None = None,
        lam: float | None = None,
        landmarks: int | None = None,
        random_state: int | None = 0,
        constraint: None = None,
    ) -> None:
        self.columns = columns
        self.metric = metric
        self.correction = correction
        self.eff_rank = eff_rank
        self.rel_gvar = rel_gvar
        self.penalty = penalty
        self.dof = dof
        self.lam = lam
        self.landmarks = landmarks
        self.random_state = random_state
        self.constraint = constraint

    def columns_read(self) -> list[Any]:
        return listed(self.columns)

    def unusable(self, values: pd.DataFrame) -> pd.DataFrame:
        return as_metric(self.metric).unusable(values)

    def build(self, source: Source) -> Block:
        self._read_constraints(self.constraint, (), "the signs of coordinates are arbitrary")
        automatic = isinstance(self.penalty, str) and self.penalty == "auto"
        if not automatic and (self.lam is not None or self.dof is not None):
            raise ValueError(f"lam and dof fix the automatic ridge, which {self!r} does not have.")
        penalties = [] if automatic else self._read_penalties(self.penalty, ("any", "separate"))
        if isinstance(metric := as_metric(self.metric), Precomputed):
            raise ValueError(
                "A Distance term cannot take a precomputed matrix as its columns. Pass "
                "metric=dg.Dist(matrix) with labels, and the column that holds them."
            )
        factors = tuple(map(source.factor, self.columns_read()))
        correction = self.correction
        correction = None if correction is None else choice("correction", correction, CORRECTIONS)
        seed = settled(self.landmarks, self.random_state)
        geometry, weights = source.geometry(metric, factors, self.landmarks, seed, correction)
        axes = self._axes(geometry, weights, source.n)
        size = len(axes)
        lengths = np.sqrt(np.abs(axes.eigenvalues))
        shown = [str(factor.text) for factor in factors]
        label = f"dist({', '.join(shown if len(shown) < 5 else [shown[0], '...', shown[-1]])})"
        fixed = smoothing_of(self.lam, self.dof, 0, size, label)
        ridge = Smoother(label, np.ones(size), slice(0, size), **fixed)
        note = None
        if geometry.error is not None:
            note = f"approximate, by {geometry.route}; estimated error {100 * geometry.error:.2g} %"
        return DistanceBlock(
            label=label,
            factors=factors,
            names=[f"{label}.{j + 1}" for j in range(size)],
            smoothers=[ridge] if automatic and size else [],
            penalties=penalties,
            approximation=note,
            correction=correction,
            landmarks=self.landmarks,
            random_state=seed,
            placement=geometry.placement(axes).then(np.diag(lengths), np.zeros(size)),
        )

    def _axes(self, geometry: Geometry, weights: Vector, n: int) -> Axes:
        if self.eff_rank is not None and self.rel_gvar is not None:
            raise ValueError("eff_rank and rel_gvar each fix the rank. Give only one of them.")
        if self.rel_gvar is not None:
            share = number("rel_gvar", self.rel_gvar, above=0, most=1)
            return Share(geometry, share)(weights, EXACT, False).axes
        default = min(max(n // 2, 1), _DEFAULT_RANK)
        rank = default if self.eff_rank is None else integer("eff_rank", self.eff_rank)
        cut = FixedRank(geometry, rank)(weights, EXACT, self.eff_rank is None)
        if self.eff_rank is not None and cut.tied:
            warn(f"In {self!r}, eff_rank cuts through tied eigenvalues.", SelectionWarning)
        elif self.eff_rank is not None and len(cut.axes) < rank:
            warn(f"In {self!r}, eff_rank exceeds the rank of {len(cut.axes)}.", SelectionWarning)
        return cut.axes
