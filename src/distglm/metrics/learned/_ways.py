"""The ways in which two rows can differ.

Each part of a row, a column or a group of columns, is turned into a few coordinates. A *way* is
one difference ``δ`` between such coordinates. Every ``δ`` is a squared Euclidean distance in some
space, and so is any sum of them with positive weights.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy.spatial.distance import pdist

from distglm._core.typing import Indices, Matrix, Vector

#: Of one coordinate: ``(u - u')²``, ``|u - u'|`` and ``[u ≠ u']``; and ``Δ²(1 - Δ)²`` for
#: ``Δ = |u - u'| ≤ 1``, the variogram of a periodic cubic spline.
SQUARE, ABSOLUTE, MISMATCH, SPLINE = 0, 1, 2, 3
#: Of a block of coordinates: ``‖u - u'‖²`` and ``‖u - u'‖``.
BLOCK_SQUARE, BLOCK_ROOT = 4, 5

#: What a way lets the fit do: follow a straight line, in the bulk or in a far tail; bend, sharply
#: or smoothly; or give a repeated value, a level of a category, or a gap an effect of its own.
ROLES = ("line", "tail", "curve", "wave", "value", "level", "gap")

#: So many rows give the mean distance within a block well enough for a scale.
_ROWS_FOR_SCALE = 300


@dataclass(frozen=True)
class Way:
    """One difference, of the coordinates from ``start`` to ``stop`` of its part."""

    role: str
    kind: int
    start: int
    stop: int

    def mean(self, points: Matrix) -> float:
        """The mean difference between two of the rows."""
        block, n = points[:, self.start : self.stop], len(points)
        if self.kind in (SQUARE, BLOCK_SQUARE):
            return float(2 * block.var(axis=0).sum())
        if self.kind == ABSOLUTE:
            return float(2 * np.sort(block[:, 0]) @ (2 * np.arange(n) + 1 - n) / n**2)
        if self.kind == MISMATCH:
            return float(1 - ((np.unique(block, return_counts=True)[1] / n) ** 2).sum())
        spread_out = block[:: -(-n // _ROWS_FOR_SCALE)]
        apart = pdist(spread_out)
        if self.kind == SPLINE:
            apart = (apart * (1 - apart)) ** 2
        return float(2 * apart.sum() / len(spread_out) ** 2)


@dataclass(frozen=True)
class Ways:
    """All the ways of all the parts, a line for each, those of single coordinates first."""

    #: The position of its part, and that of its role in `ROLES`.
    part: Indices
    role: Indices
    kind: Indices
    start: Indices
    stop: Indices
    #: What multiplies the difference, so that weights of different ways can be compared.
    scale: Vector

    def __len__(self) -> int:
        return len(self.kind)

    @classmethod
    def of(cls, parts: list[tuple[list[Way], Matrix]]) -> Self:
        """From each part's ways and its coordinates in some rows."""
        lines, scales, first = [], [], 0
        for position, (ways, points) in enumerate(parts):
            for way in ways:
                role = ROLES.index(way.role)
                lines.append((position, role, way.kind, first + way.start, first + way.stop))
                # A mismatch is 0 or 1 already. Scaling it would make a rare level a large effect.
                scales.append(1.0 if way.kind == MISMATCH else 1 / (way.mean(points) or 1.0))
            first += points.shape[1]
        table = np.array(lines, dtype=np.intp).reshape(-1, 5)
        order = np.argsort(table[:, 2] >= BLOCK_SQUARE, kind="stable")
        part, role, kind, start, stop = (column.copy() for column in table[order].T)
        return cls(part, role, kind, start, stop, np.array(scales)[order])

    def __getitem__(self, which: Indices) -> "Ways":
        return Ways(*(getattr(self, field.name)[which] for field in fields(self)))

    @property
    def n_single(self) -> int:
        """The number of ways of a single coordinate."""
        return int((self.kind < BLOCK_SQUARE).sum())
