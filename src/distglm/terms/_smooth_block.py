"""The columns of a smooth term: a product of bases, perhaps once for each level of a category."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from distglm._core.typing import Matrix, Vector
from distglm._data.tables import numbers
from distglm._formula import Factor
from distglm.geometry._rounding import NEGLIGIBLE
from distglm.terms._base import Block, Read, Slots, Smoother, level_codes
from distglm.terms._cubic import Cubic
from distglm.terms._margins import Basis, entries
from distglm.terms._source import complete, points_of

#: With no more distinct values than this, a row stores only which of them it has.
_FEW_VALUES = 200


def kron(parts: Sequence[Any]) -> Any:
    """The Kronecker product of them all."""
    return reduce(np.kron, parts)


def by_margin(bases: Sequence[Basis], points: Matrix) -> list[Matrix]:
    """The columns of ``points`` that each basis reads."""
    return np.split(points, np.cumsum([basis.dimension for basis in bases])[:-1], axis=1)


@dataclass(kw_only=True)
class SmoothBlock(Block):
    """A product of bases: once for each level of ``by``, or times it if it is a number."""

    margins: list[Basis]
    by: Factor | None = None
    by_levels: list[Any] | None = None
    #: The transform of one curve.
    single: Matrix
    #: Whether the first level has no curve, so that the others' are differences from it.
    differences: bool = False
    #: Whether the levels' curves are random: uncentred, and shrunk to zero by one smoothing.
    is_random: bool = False
    #: Needed only in fitting, if the curves are still to be centred: the constant in raw columns,
    #: which is orthonormal with the curve's functions; and how much of it each of them then lost.
    constant: Vector | None = None
    shifts: Vector | None = None
    has_plain_coefficients = False

    @property
    def variables(self) -> tuple[Factor, ...]:
        """The factors other than ``by``."""
        return self.factors[: sum(basis.dimension for basis in self.margins)]

    @property
    def curve_levels(self) -> list[Any]:
        """The levels that have a curve."""
        return (self.by_levels or [])[self.differences :]

    @property
    def _spans(self) -> list[slice]:
        size = self.single.shape[1]
        return [slice(j * size, (j + 1) * size) for j in range(len(self.curve_levels) or 1)]

    def curves(self) -> list[tuple[str, slice]]:
        if self.by_levels is None or self.is_random:
            return super().curves()
        labels = [f"{self.label}{level}" for level in self.curve_levels]
        return list(zip(labels, self._spans, strict=True))

    def encode(self, read: Read, lenient: bool) -> Slots:
        points = points_of(read, self.variables)
        n, width = len(points), len(self.single)
        if points.shape[1] == 1 and self.by is None and n > 10 * _FEW_VALUES:
            which, distinct = pd.factorize(points[:, 0])
            if len(distinct) <= _FEW_VALUES:
                slots, values = entries(self.margins[0], distinct[:, None])
                starts = slots.shape[1] * np.arange(len(distinct) + 1)
                shape = (len(distinct), width)
                expand = sparse.csr_array((values.ravel(), slots.ravel(), starts), shape)
                return Slots(which[:, None], np.ones((n, 1)), expand)
        first, *others = by_margin(self.margins, points)
        slots, values = entries(self.margins[0], first)
        for margin, own in zip(self.margins[1:], others, strict=True):
            more_slots, more_values = entries(margin, own)
            slots = (slots[:, :, None] * margin.width + more_slots[:, None, :]).reshape(n, -1)
            values = (values[:, :, None] * more_values[:, None, :]).reshape(n, -1)
        if self.by is None:
            return Slots(slots, values)
        by = read(self.by).iloc[:, 0]
        if self.by_levels is None:
            return Slots(slots, values * numbers(complete(by))[:, None])
        found, unseen = level_codes(by, self.by_levels, lenient)
        slots, values = slots + width * found[:, None], values * ~unseen[:, None]
        # A new level's random curve is expected to be zero, not the mean of the others.
        return Slots(slots, values, unseen=None if self.is_random else unseen)

    def new_group_variances(self, read: Read, lams: Vector) -> Vector | float:
        if not self.is_random or self.by is None or self.by_levels is None:
            return 0.0
        unseen = level_codes(read(self.by).iloc[:, 0], self.by_levels, lenient=True)[1]
        curve = replace(self, by=None, by_levels=None).encode(read, lenient=True)
        single = self.single if curve.expand is None else curve.expand @ self.single
        columns = np.einsum("ij,ijk->ik", curve.values[unseen], single[curve.slots[unseen]])
        precisions = lams @ np.array(
            [smoother.shape[self._spans[0]] for smoother in self.smoothers]
        )
        variances = np.zeros(len(unseen))
        variances[unseen] = (columns**2 / precisions).sum(axis=1)
        return variances

    @property
    def transform(self) -> Matrix:
        curves = linalg.block_diag(*[self.single] * len(self._spans))
        # The first level keeps its raw columns, since its rows count in the centring.
        return np.pad(curves, ((len(self.single) * self.differences, 0), (0, 0)))

    def centred(self, means: Vector) -> Self:
        """Each function less its mean over all the rows, whatever their level."""
        if self.constant is None:
            return self
        overall = means.reshape(-1, len(self.single)).sum(axis=0)
        shifts = overall @ self.single / (overall @ self.constant)
        return replace(self, single=self.single - np.outer(self.constant, shifts), shifts=shifts)

    def selectable(self) -> Self:
        """With a ridge on each curve's part among the flat functions (Marra and Wood 2011)."""
        if not self.smoothers or self.is_random or any(s.dof is not None for s in self.smoothers):
            return self
        spans, size = self._spans, len(self.names)
        is_flat = np.sum([smoother.shape[spans[0]] for smoother in self.smoothers], axis=0) == 0
        if not is_flat.any():
            return self
        shared = self.smoothers[0].id and f"{self.smoothers[0].id}, null space"
        smoothers = []
        for (label, _), span in zip(self.curves(), spans, strict=True):
            shape = np.pad(is_flat * 1.0, (span.start, size - span.stop))
            smoothers += [smoother for smoother in self.smoothers if smoother.span == span]
            smoothers.append(Smoother(f"{label}, null space", shape, span, id=shared))
        return replace(self, single=self._split_at(is_flat), smoothers=smoothers)

    def _split_at(self, is_flat: Any) -> Matrix:
        """``single`` with its flat functions orthonormal, and the others orthogonal to them.

        Centring spoilt that. Adding a flat function to another leaves its roughness as it was.
        """
        # A penalty is on the coefficients as they are.
        if self.shifts is None or self.penalties:
            return self.single
        gram = np.eye(len(self.shifts)) + np.outer(self.shifts, self.shifts)
        root = np.linalg.inv(linalg.cholesky(gram[np.ix_(is_flat, is_flat)]))
        single = self.single.copy()
        single[:, is_flat] = self.single[:, is_flat] @ root
        single[:, ~is_flat] -= single[:, is_flat] @ root.T @ gram[np.ix_(is_flat, ~is_flat)]
        return single

    def bounded(self, order: int) -> Matrix:
        assert isinstance(self.margins[0], Cubic)
        rows = self.margins[0].bounded(order) @ self.single
        # The constant cancels in a slope, but for rounding.
        rows[np.abs(rows) < NEGLIGIBLE * np.abs(rows).max(axis=1, keepdims=True, initial=0.0)] = 0.0
        return np.asarray(linalg.block_diag(*[rows] * len(self._spans)))
