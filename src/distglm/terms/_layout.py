"""Where each block's coefficients lie, and how the solvers' differ from the user's.

The solvers' order is: the intercept, dense blocks, sparse blocks, one large category. They see
dense columns centred, and the unpenalised ones orthonormal. That is a QR decomposition done
once, after which cross-products lose nothing on a badly conditioned design.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from distglm._core.memory import require_memory
from distglm._core.typing import Indices, Mask, Matrix, Vector
from distglm._formula import Evaluator
from distglm._linalg.design_matrix import DesignMatrix
from distglm.terms._base import Block, Slots
from distglm.terms._parametric import CategoryBlock

_LARGE_CATEGORY = 200
#: A column is aliased if this little of its length is left beside the earlier ones.
_DEPENDENT = 1e-11
_OTHER_WIDTH = "A term gives these rows another number of columns than it was fitted with."


def _triangle(columns: Any) -> Any:
    return np.linalg.qr(columns, mode="r")


@dataclass(frozen=True)
class Survey:
    """Weighted sums of the raw columns, and the dense ones' triangular factor. Adds up by rows."""

    weight: float
    dense: Vector
    raw: Vector
    levels: Vector
    triangle: Matrix

    def __add__(self, other: "Survey") -> "Survey":
        return Survey(
            self.weight + other.weight,
            self.dense + other.dense,
            self.raw + other.raw,
            self.levels + other.levels,
            _triangle(np.vstack([self.triangle, other.triangle])),
        )


class Layout:
    """The blocks of one model. Encodes rows, and is finished by `calibrate`."""

    def __init__(self, blocks: list[Block], intercept: bool, evaluate: Evaluator) -> None:
        self.blocks, self.intercept, self.evaluate = blocks, intercept, evaluate
        categories = [block for block in blocks if isinstance(block, CategoryBlock)]
        if not intercept and (plain := [block for block in categories if block.reference]):
            plain[0].reference = []
        largest = max(categories, key=lambda block: len(block.names), default=None)
        large = largest is not None and len(largest.names) > _LARGE_CATEGORY
        self._large = [j for j, block in enumerate(blocks) if large and block is largest]
        self._dense = [j for j, block in enumerate(blocks) if block.width is None]
        self._sparse = [j for j in range(len(blocks)) if j not in self._dense + self._large]
        ends = np.cumsum(
            [int(intercept)]
            + [len(blocks[j].names) for j in self._dense + self._sparse + self._large]
        )
        spans = dict(
            zip(
                self._dense + self._sparse + self._large,
                map(slice, ends[:-1].tolist(), ends[1:].tolist()),
                strict=True,
            )
        )
        self.spans = [spans[j] for j in range(len(blocks))]
        self.size, self.d = int(ends[-1]), int(ends[len(self._dense)])
        self.q = self.size - sum(len(blocks[j].names) for j in self._large)
        width = self.q + sum(blocks[j].width or 0 for j in self._sparse)
        require_memory(
            6 * width**2 + 6 * self.q * self.size,
            f"A model of {self.size:,} coefficients",
            "Merge rare levels, or use fewer knots.",
        )
        self.penalised = penalised = np.zeros(self.size, dtype=bool)
        self.reference: Mask = np.zeros(self.size, dtype=bool)
        for block, span in zip(blocks, self.spans, strict=True):
            penalised[span] = bool(block.penalties or block.constraints or block.smoothers)
            self.reference[span][block.reference] = True
        self._plain: Indices = np.flatnonzero(~penalised[: self.d])

    def raw(self, table: pd.DataFrame, lenient: bool = False) -> DesignMatrix:
        """Rows in the raw columns, uncalibrated."""
        read, n = partial(self.evaluate, table=table), len(table)
        encoded: list[Any] = [block.encode(read, lenient) for block in self.blocks]
        dense = np.hstack([np.ones((n, int(self.intercept))), *(encoded[j] for j in self._dense)])
        if dense.shape[1] != self.d:
            raise ValueError(_OTHER_WIDTH)
        raw, expand = self._stacked(self._sparse, encoded, n)
        return DesignMatrix(dense, raw, expand, self._stacked(self._large, encoded, n)[0])

    def _stacked(self, which: list[int], encoded: list[Slots], n: int) -> tuple[Any, Any]:
        if not which:
            return sparse.csr_array((n, 0)), sparse.csr_array((0, 0))
        parts = [encoded[j] for j in which]
        expands = [
            sparse.eye_array(self.blocks[j].width) if part.expand is None else part.expand
            for j, part in zip(which, parts, strict=True)
        ]
        if any(p.slots.max(initial=0) >= e.shape[0] for p, e in zip(parts, expands, strict=True)):
            # Compiled code trusts the indices.
            raise ValueError(_OTHER_WIDTH)
        starts = np.cumsum([0] + [expand.shape[0] for expand in expands])
        slots = np.hstack(
            [
                (part.slots + start).astype(np.int32)
                for part, start in zip(parts, starts, strict=False)
            ]
        )
        values, rows = (
            np.hstack([part.values for part in parts]),
            np.arange(n + 1, dtype=np.int32) * slots.shape[1],
        )
        raw = sparse.csr_array((values.ravel(), slots.ravel(), rows), shape=(n, starts[-1]))
        for j, part, start in zip(which, parts, starts, strict=False):
            if part.unseen is not None and part.unseen.any():
                neutral = np.zeros((1, starts[-1]))
                neutral[0, start : start + len(self.means[j])] = self.means[j]
                raw = raw + sparse.csr_array(part.unseen[:, None] * 1.0) @ sparse.csr_array(neutral)
        return raw, sparse.csr_array(sparse.block_diag(expands, "csr"))

    def survey(self, raw: DesignMatrix, weights: Vector) -> Survey:
        """What `calibrate` needs to know of some rows."""
        triangle = _triangle(raw.dense[:, self._plain] * np.sqrt(weights)[:, None])
        sums = np.split(raw.sums(weights), [self.d, raw.q])
        return Survey(float(weights.sum()), sums[0], sums[1], sums[2], triangle)

    def calibrate(self, survey: Survey) -> None:
        """Centre and orthonormalise, from all the training rows' survey."""
        widths = np.cumsum([self.blocks[j].width or 0 for j in self._sparse], dtype=int)
        parts = [*np.split(survey.raw, widths)[:-1], survey.levels]
        self.means = {
            j: part / survey.weight
            for j, part in zip(self._sparse + self._large, parts, strict=False)
        }
        for j in self._sparse:
            self.blocks[j].centre(self.means[j])
        transforms = [
            sparse.eye_array(block.width)
            if block.transform is None
            else sparse.csr_array(block.transform)
            for block in (self.blocks[j] for j in self._sparse)
        ]
        self._transform = sparse.csr_array(sparse.block_diag(transforms) if transforms else (0, 0))
        self._shift = survey.dense / survey.weight * self.intercept
        self._shift[self._plain] = 0.0
        kept = independent(survey.triangle)
        self.aliased: Mask = np.zeros(self.size, dtype=bool)
        self.aliased[self._plain[~kept]] = True
        self._kept = self._plain[kept]
        triangle = _triangle(survey.triangle[:, kept]) / np.sqrt(survey.weight)
        self._triangle = triangle * np.sign(np.diagonal(triangle))[:, None]
        if self.intercept:
            self._triangle[0, 0] = 1.0

    def finish(self, raw: DesignMatrix) -> DesignMatrix:
        """Raw rows in the solvers' columns."""
        dense = raw.dense - self._shift
        if len(self._kept) > self.intercept:
            solved = linalg.solve_triangular(
                self._triangle, dense[:, self._kept].T, trans="T", check_finite=False
            )
            dense[:, self._kept] = solved.T
        return replace(self.as_given(raw), dense=dense)

    def as_given(self, raw: DesignMatrix) -> DesignMatrix:
        """Raw rows in the user's columns."""
        return replace(raw, transform=sparse.csr_array(raw.transform @ self._transform))

    def encode(self, table: pd.DataFrame, lenient: bool = False) -> DesignMatrix:
        """Rows in the solvers' columns."""
        return self.finish(self.raw(table, lenient))

    def to_user(self, coef: Matrix) -> Matrix:
        """The solvers' coefficients as the user's, in the solvers' order."""
        result = coef.copy()
        if len(self._kept):
            result[self._kept] = linalg.solve_triangular(self._triangle, coef[self._kept])
        if self.intercept:
            result[0] -= self._shift @ coef[: self.d]
        return result

    @property
    def shown(self) -> Indices:
        """The positions of the coefficients that are reported, in the terms' order."""
        parts = [
            np.arange(span.start, span.stop)[block.shows_reference | ~self.reference[span]]
            for block, span in zip(self.blocks, self.spans, strict=True)
        ]
        return np.concatenate([np.arange(int(self.intercept)), *parts])

    @property
    def names(self) -> np.ndarray:
        """Every coefficient's name, in the solvers' order."""
        names = np.full(self.size, "Intercept", dtype=object)
        for block, span in zip(self.blocks, self.spans, strict=True):
            names[span] = block.names
        return names


def independent(columns: Matrix) -> Mask:
    """Which columns add something to those before them; R, too, keeps the earlier of two."""
    kept, basis = np.zeros(columns.shape[1], dtype=bool), np.zeros((len(columns), 0))
    for j, column in enumerate(columns.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if (length := np.linalg.norm(rest)) > _DEPENDENT * np.linalg.norm(column):
            kept[j], basis = True, np.column_stack([basis, rest / length])
    return kept
