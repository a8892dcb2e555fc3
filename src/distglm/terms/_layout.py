"""Where each block's coefficients lie, and how the solvers' differ from the user's.

The solvers' order is: the intercept, dense blocks, sparse blocks, and the large ones: one
category, or the random effects. They see dense columns centred, and the unpenalised ones
orthonormal. That is a QR decomposition done once, after which cross-products lose nothing on a
badly conditioned design.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from distglm._core.blocks import chunks_of
from distglm._core.memory import require_memory
from distglm._core.messages import listing, warn
from distglm._core.typing import Indices, Mask, Matrix, Vector
from distglm._formula import Evaluator, Factor
from distglm._linalg.design_matrix import DesignMatrix
from distglm.exceptions import DataWarning
from distglm.terms._base import LARGE_CATEGORY, Block, Slots
from distglm.terms._parametric import CategoryBlock
from distglm.terms._random import RandomBlock
from distglm.terms._smooth_block import SmoothBlock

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


@dataclass(frozen=True)
class Calibration:
    """The solvers' dense columns are the user's less ``shift``, with those ``kept`` whitened."""

    #: The weighted means of the raw columns of each block that has `Slots`, by its position.
    means: dict[int, Vector]
    shift: Vector
    #: The unpenalised dense columns that are not aliased, and their triangular factor.
    kept: Indices
    triangle: Matrix


@dataclass(frozen=True)
class Layout:
    """The blocks of one model, which turn rows into columns."""

    blocks: list[Block]
    intercept: bool
    evaluate: Evaluator
    #: The positions of the blocks that are held apart, largest first.
    large: list[int]
    calibration: Calibration

    @classmethod
    def of(cls, blocks: list[Block], intercept: bool, evaluate: Evaluator) -> "Layout":
        """Not yet `calibrated`, so that it gives only raw columns."""
        labels = pd.Index([block.label for block in blocks])
        for j in np.flatnonzero(labels.duplicated()):
            blocks[j].label += f" ({(labels[:j] == labels[j]).sum() + 1})"
        categories = [block for block in blocks if isinstance(block, CategoryBlock)]
        if not intercept and (plain := [block for block in categories if block.reference]):
            plain[0].reference = []
        nothing = Calibration({}, np.empty(0), np.empty(0, np.intp), np.empty((0, 0)))
        layout = cls(blocks, intercept, evaluate, _large(blocks), nothing)
        if not layout.size:
            raise ValueError("The model has neither terms nor an intercept.")
        groups = [b for b in blocks if isinstance(b, RandomBlock) and len(b.factors) == 1]
        _warn_of_centred_curves(blocks, {block.factors[0].columns for block in categories + groups})
        return layout

    def require_room(self, spared: int = 0) -> None:
        """Refuse a model whose matrices cannot fit in memory; ``spared`` columns are in none."""
        q = self.q - spared
        width = q + sum(self.blocks[j].width or 0 for j in self._sparse)
        size = 6 * width**2 + 6 * q * (self.size - spared)
        what = f"A model of {self.size:,} coefficients"
        require_memory(size, what, "Merge rare levels, or use fewer knots.")

    @cached_property
    def _dense(self) -> list[int]:
        return [j for j, block in enumerate(self.blocks) if block.width is None]

    @cached_property
    def _sparse(self) -> list[int]:
        return [j for j, b in enumerate(self.blocks) if b.width is not None and j not in self.large]

    @cached_property
    def placed(self) -> list[tuple[Block, slice]]:
        """Each block, in the terms' order, with where its coefficients lie."""
        spans, end = {}, int(self.intercept)
        for j in self._dense + self._sparse + self.large:
            spans[j] = slice(end, end + len(self.blocks[j].names))
            end = spans[j].stop
        return [(block, spans[j]) for j, block in enumerate(self.blocks)]

    def _count(self, which: list[int]) -> int:
        return self.intercept + sum(len(self.blocks[j].names) for j in which)

    @cached_property
    def d(self) -> int:
        """The number of dense columns, the intercept's included."""
        return self._count(self._dense)

    @cached_property
    def q(self) -> int:
        """The number of coefficients before the large blocks'."""
        return self._count(self._dense + self._sparse)

    @cached_property
    def size(self) -> int:
        """The number of coefficients."""
        return self._count(self._dense + self._sparse + self.large)

    @property
    def factors(self) -> list[Factor]:
        """What the blocks read."""
        return [factor for block in self.blocks for factor in block.factors]

    @cached_property
    def penalised(self) -> Mask:
        """The coefficients that a penalty, a constraint or smoothing acts on."""
        penalised = np.zeros(self.size, dtype=bool)
        for block, span in self.placed:
            penalised[span] = bool(block.penalties or block.constraints or block.smoothers)
        return penalised

    @cached_property
    def reference(self) -> Mask:
        """The coefficients that the coding holds at zero."""
        positions = [span.start + j for block, span in self.placed for j in block.reference]
        return np.isin(np.arange(self.size), positions)

    @cached_property
    def _plain(self) -> Indices:
        return np.flatnonzero(~self.penalised[: self.d])

    @property
    def aliased(self) -> Mask:
        """The unpenalised dense columns that add nothing to earlier ones."""
        return np.isin(np.arange(self.size), np.setdiff1d(self._plain, self.calibration.kept))

    @cached_property
    def _transform(self) -> Any:
        parts = [(self.blocks[j].transform, self.blocks[j].width) for j in self._sparse]
        matrices = [sparse.eye_array(n) if t is None else sparse.csr_array(t) for t, n in parts]
        return sparse.csr_array(sparse.block_diag(matrices) if matrices else (0, 0))

    def raw(self, table: pd.DataFrame, lenient: bool = False) -> DesignMatrix:
        """Rows in the raw columns, uncalibrated."""
        n = len(table)
        read = partial(self.evaluate, table=table)
        encoded: list[Any] = [block.encode(read, lenient) for block in self.blocks]
        dense = np.hstack([np.ones((n, int(self.intercept))), *(encoded[j] for j in self._dense)])
        if dense.shape[1] != self.d:
            raise ValueError(_OTHER_WIDTH)
        raw, expand = self._stacked(self._sparse, encoded, n)
        return DesignMatrix(dense, raw, expand, self._stacked(self.large, encoded, n)[0])

    def _stacked(self, which: list[int], encoded: list[Slots], n: int) -> tuple[Any, Any]:
        """Some blocks' slots side by side, and the matrix that takes them to raw columns."""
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
        shifted = [part.slots + start for part, start in zip(parts, starts, strict=False)]
        slots = np.hstack(shifted, dtype=np.int32)
        values = np.hstack([part.values for part in parts])
        rows = np.arange(n + 1, dtype=np.int32) * slots.shape[1]
        raw = sparse.csr_array((values.ravel(), slots.ravel(), rows), shape=(n, starts[-1]))
        for j, part, start in zip(which, parts, starts, strict=False):
            if part.unseen is not None and part.unseen.any():
                # An unseen level stands for the training rows' average.
                means = self.calibration.means[j]
                neutral = np.zeros((1, starts[-1]))
                neutral[0, start : start + len(means)] = means
                raw = raw + sparse.csr_array(part.unseen[:, None] * 1.0) @ sparse.csr_array(neutral)
        return raw, sparse.csr_array(sparse.block_diag(expands, "csr"))

    def survey(self, raw: DesignMatrix, weights: Vector) -> Survey:
        """What `calibrated` needs to know of some rows."""
        triangle = _triangle(raw.dense[:, self._plain] * np.sqrt(weights)[:, None])
        dense, bases, levels = np.split(raw.sums(weights), [self.d, raw.q])
        return Survey(float(weights.sum()), dense, bases, levels, triangle)

    def calibrated(self, survey: Survey) -> "Layout":
        """Centred and orthonormalised, from all the training rows' survey.

        For the unpenalised dense columns ``X`` and weights ``W`` that sum to one, the triangle
        ``R`` has ``RᵀR = XᵀWX``. The solvers see ``X R⁻¹``, and `to_user` solves ``R β = coef``.
        """
        positions = self._sparse + self.large
        widths = np.cumsum([self.blocks[j].width or 0 for j in positions], dtype=int)
        sums = np.split(np.r_[survey.raw, survey.levels], widths)
        means = {j: part / survey.weight for j, part in zip(positions, sums, strict=False)}
        blocks = [b.centred(means[j]) if j in means else b for j, b in enumerate(self.blocks)]
        shift = survey.dense / survey.weight * self.intercept
        shift[self._plain] = 0.0
        kept = independent(survey.triangle)
        triangle = _triangle(survey.triangle[:, kept]) / np.sqrt(survey.weight)
        triangle *= np.sign(np.diagonal(triangle))[:, None]
        if self.intercept:
            triangle[0, 0] = 1.0
        calibration = Calibration(means, shift, self._plain[kept], triangle)
        return replace(self, blocks=blocks, calibration=calibration)

    def finish(self, raw: DesignMatrix) -> DesignMatrix:
        """Raw rows in the solvers' columns."""
        dense, kept = raw.dense - self.calibration.shift, self.calibration.kept
        if len(kept) > self.intercept:
            solve = partial(linalg.solve_triangular, trans="T", check_finite=False)
            dense[:, kept] = solve(self.calibration.triangle, dense[:, kept].T).T
        return replace(self._as_given(raw), dense=dense)

    def _as_given(self, raw: DesignMatrix) -> DesignMatrix:
        """Raw rows in the user's columns."""
        return replace(raw, transform=sparse.csr_array(raw.transform @ self._transform))

    def chunks(self, table: pd.DataFrame, lenient: bool) -> Iterator[DesignMatrix]:
        """Rows in the solvers' columns, a chunk at a time."""
        return (self.finish(self.raw(table.iloc[rows], lenient)) for rows in chunks_of(len(table)))

    def product(self, table: pd.DataFrame, coef: Matrix, lenient: bool) -> Matrix:
        """The rows' design times the solvers' coefficients."""
        return np.concatenate([X @ coef for X in self.chunks(table, lenient)])

    def new_group_variances(self, table: pd.DataFrame, lams: Vector) -> Vector:
        """The sum of the blocks' `~Block.new_group_variances`."""
        read, total = partial(self.evaluate, table=table), np.zeros(len(table))
        ends = np.cumsum([len(block.smoothers) for block in self.blocks], dtype=int)
        for block, own in zip(self.blocks, np.split(lams, ends), strict=False):
            total += block.new_group_variances(read, own)
        return total

    def gap_variances(self, table: pd.DataFrame, coef: Vector) -> Vector:
        """The sum of the blocks' `~Block.gap_variances`, for the solvers' coefficients."""
        read, user = partial(self.evaluate, table=table), self.to_user(coef)
        parts = (block.gap_variances(read, user[span]) for block, span in self.placed)
        return np.asarray(sum(parts, np.zeros(len(table))))

    def by_term(self, table: pd.DataFrame, coef: Vector, lenient: bool) -> pd.DataFrame:
        """Each term's part, in the user's coefficients, so that the intercept is what is left."""
        user = self.to_user(coef)
        parts = np.zeros((self.size, len(self.blocks)))
        for j, (_, span) in enumerate(self.placed):
            parts[span, j] = user[span]
        raws = (self.raw(table.iloc[rows], lenient) for rows in chunks_of(len(table)))
        values = np.concatenate([self._as_given(raw) @ parts for raw in raws])
        return pd.DataFrame(values, table.index, [block.label for block in self.blocks])

    def alone(self, position: int, encoded: Any, centred: bool) -> DesignMatrix:
        """The solvers' design for one block's raw columns, with all other parts at zero."""
        block, span = self.placed[position]
        d, q = self.d, self.q
        n = len(encoded.slots if isinstance(encoded, Slots) else encoded)
        dense, raw = np.zeros((n, d)), sparse.csr_array((n, 0))
        transform, levels = sparse.csr_array((0, q - d)), sparse.csr_array((n, self.size - q))
        if not isinstance(encoded, Slots):
            # A whitened column's mean is its part along the intercept.
            means = self.calibration.shift.copy()
            if centred and self.intercept:
                means[self.calibration.kept] = self.calibration.triangle[0]
            dense = (encoded - centred * means[span]) @ self.to_user(np.eye(d))[span]
        elif span.stop > q:
            own = self._stacked([position], [encoded] * len(self.blocks), n)[0]
            levels = own @ sparse.eye_array(own.shape[1], self.size - q, k=span.start - q).tocsr()
        else:
            raw, expand = self._stacked([position], [encoded] * len(self.blocks), n)
            own = expand if block.transform is None else expand @ block.transform
            placed = sparse.eye_array(span.stop - span.start, q - d, k=span.start - d, format="csr")
            transform = sparse.csr_array(own @ placed)
        return DesignMatrix(dense, raw, transform, levels)

    def to_user(self, coef: Matrix) -> Matrix:
        """The solvers' coefficients as the user's, in the solvers' order."""
        result, kept = coef.copy(), self.calibration.kept
        if len(kept):
            result[kept] = linalg.solve_triangular(self.calibration.triangle, coef[kept])
        if self.intercept:
            result[0] -= self.calibration.shift @ coef[: self.d]
        return result

    @property
    def shown(self) -> Indices:
        """The positions of the coefficients that are reported, in the terms' order."""
        parts = [
            np.arange(span.start, span.stop)[block.shows_reference | ~self.reference[span]]
            for block, span in self.placed
        ]
        return np.concatenate([np.arange(int(self.intercept)), *parts])

    @property
    def names(self) -> np.ndarray:
        """Every coefficient's name, in the solvers' order."""
        names = np.full(self.size, "Intercept", dtype=object)
        for block, span in self.placed:
            names[span] = block.names
        return names


def is_random_effect(block: Block) -> bool:
    """Whether it is one by name, or a large category that is shrunk like one."""
    is_shrunk = isinstance(block, CategoryBlock) and any(s.is_random for s in block.smoothers)
    return is_shrunk or isinstance(block, RandomBlock)


def _large(blocks: list[Block]) -> list[int]:
    """The largest category if it has the most levels, and otherwise all the random effects."""
    kinds = CategoryBlock, RandomBlock
    found = [j for j, block in enumerate(blocks) if isinstance(block, kinds)]
    found.sort(key=lambda j: -len(blocks[j].names))
    if not found or len(blocks[found[0]].names) <= LARGE_CATEGORY:
        return []
    random = [j for j in found if is_random_effect(blocks[j])]
    return random if found[0] in random else found[:1]


def _warn_of_centred_curves(blocks: list[Block], categories: set[Any]) -> None:
    for block in blocks:
        if not isinstance(block, SmoothBlock) or not block.by_levels or block.is_random:
            continue
        if (by := block.by) is not None and by.columns not in categories:
            advice = f"Add {listing([by.text])} as a term to let their levels differ."
            warn(f"The curves of {block.label} are centred. {advice}", DataWarning)


def independent(columns: Matrix) -> Mask:
    """Which columns add something to those before them; R, too, keeps the earlier of two.

    Gram–Schmidt, with each projection made twice so that the basis stays orthogonal.
    """
    kept, basis = np.zeros(columns.shape[1], dtype=bool), np.zeros((len(columns), 0))
    for j, column in enumerate(columns.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if (length := np.linalg.norm(rest)) > _DEPENDENT * np.linalg.norm(column):
            kept[j] = True
            basis = np.column_stack([basis, rest / length])
    return kept
