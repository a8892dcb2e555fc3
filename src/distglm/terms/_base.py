"""A term as the user states it, and the block of the design that it becomes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator

from distglm._core.arguments import number
from distglm._core.messages import quote
from distglm._core.typing import Indices, Mask, Matrix, Vector
from distglm._data.levels import UNSEEN, codes
from distglm._data.tables import refuse
from distglm._formula import Factor
from distglm.penalties import Penalty
from distglm.penalties._constraints import Bounds, read_constraints
from distglm.terms._source import Source, complete

Read = Callable[[Factor], pd.DataFrame]

#: A category or random effect is held apart, with a sparse cross-product, if it has more levels.
LARGE_CATEGORY = 200
#: Why a term refuses a penalty, by what the penalty needs of the coefficients.
_WHY_NOT = {
    "levels": "it compares the levels of a Categorical term",
    "separate": "these coefficients mean nothing one by one; use Ridge or GroupLasso",
}


@dataclass(frozen=True)
class Slots:
    """A few entries in each row: row ``i`` has ``values[i]`` in the columns ``slots[i]``."""

    slots: Indices
    values: Matrix
    #: If set, the columns stand for distinct values, and this gives each its real entries.
    expand: Any = None
    #: Rows with a level that training did not see. Their values are zero.
    unseen: Mask | None = None


@dataclass(frozen=True)
class Smoother:
    """A penalty ``lam / 2 * Σ shape * coef²`` whose ``lam`` is chosen unless fixed."""

    name: str
    shape: Vector
    #: The coefficients whose degrees of freedom ``dof`` fixes.
    span: slice
    lam: float | None = None
    dof: float | None = None
    #: Smoothers with the same ``id`` share one ``lam``.
    id: str | None = None
    #: Whether the coefficients are random effects, and ``lam`` the dispersion over their variance.
    is_random: bool = False
    #: For a default term, the precision of a normal prior on ``log(lam)`` about the others' mean.
    pooling: float = 0.0

    @property
    def is_chosen(self) -> bool:
        """Whether it leaves its ``lam`` to a criterion."""
        return self.lam is None and self.dof is None


@dataclass(kw_only=True)
class Block(ABC):
    """A term's columns. The *raw* ones are cheap to store; ``transform`` gives the real ones."""

    label: str
    factors: tuple[Factor, ...]
    names: list[str]
    #: The number of raw columns, if they are `Slots`. Dense columns are their own raw ones.
    width: int | None = None
    #: Coefficients held at zero, and whether they are reported all the same.
    reference: list[int] = field(default_factory=list)
    shows_reference: bool = False
    smoothers: list[Smoother] = field(default_factory=list)
    penalties: list[Penalty] = field(default_factory=list)
    constraints: list[Bounds] = field(default_factory=list)
    #: Whether each coefficient means something alone.
    has_plain_coefficients: ClassVar[bool] = True

    @abstractmethod
    def encode(self, read: Read, lenient: bool) -> Matrix | Slots:
        """The raw columns of some rows. ``lenient`` lets unseen levels through."""

    def unusable(self, values: pd.DataFrame) -> pd.DataFrame:
        """The missing cells of its factors that keep a new row from being encoded."""
        return values.isna()

    @property
    def transform(self) -> Matrix | None:
        """From the raw columns to the real ones, unless they are the same."""
        return None

    def centred(self, means: Vector) -> Self:
        """The block once the raw columns' weighted means in training are known."""
        return self

    def without_rows(self) -> Self:
        """The same block, if it can do without the training rows."""
        return self

    def bounded(self, order: int) -> Any:
        """Combinations of the coefficients whose bounds bound that derivative everywhere."""
        return sparse.eye_array(len(self.names), format="csr")

    @property
    def levels(self) -> Sequence[Any]:
        """What the coefficients stand for, if they are a category's."""
        return ()

    def new_group_variances(self, read: Read, lams: Vector) -> Vector | float:
        """What a random effect adds to the variance of rows whose group training did not see.

        ``lams`` are its smoothers', and the dispersion is taken as one.
        """
        return 0.0

    def gap_variances(self, read: Read, coef: Vector) -> Vector | float:
        """What not knowing a row's value adds to its variance, if it gets the average effect."""
        return 0.0

    @property
    def is_listed(self) -> bool:
        """Whether a summary has a line for each of its coefficients."""
        return self.has_plain_coefficients

    @property
    def note(self) -> str:
        """What the summary should say was done with its column."""
        return ""

    def curves(self) -> list[tuple[str, slice]]:
        """The parts that get a row of the summary each: their labels and coefficients."""
        return [(self.label, slice(0, len(self.names)))]

    def selectable(self) -> Self:
        """With a further penalty on what the smoothing leaves free, so that a curve can vanish."""
        return self

    def pieces(self) -> list[tuple[Penalty, sparse.csr_array]]:
        """Each penalty and constraint, with the combinations that it acts on."""
        size = len(self.names)
        pieces = [(penalty, penalty.operator(size, self.levels)) for penalty in self.penalties]
        for bounds in self.constraints:
            pieces.append((bounds, sparse.csr_array(self.bounded(bounds.order))))
        return [(penalty, rows) for penalty, rows in pieces if min(rows.shape)]


class Term(BaseEstimator, ABC):  # type: ignore[misc]
    """One additive part of a `distglm.GAM`. A term is only a description, and is never changed."""

    @abstractmethod
    def build(self, source: Source) -> Block:
        """Learn levels, knots or axes from the training data."""

    @abstractmethod
    def columns_read(self) -> list[Any]:
        """The columns that it reads, as they were given."""

    def unusable(self, values: pd.DataFrame) -> pd.DataFrame:
        """The missing cells of its columns for which a formula has to drop a row."""
        return values.isna()

    def _read_penalties(self, penalty: Any, accepts: tuple[str, ...]) -> list[Penalty]:
        if penalty is None:
            return []
        penalties = list(penalty) if isinstance(penalty, list | tuple) else [penalty]
        for item in penalties:
            if not isinstance(item, Penalty):
                raise ValueError(
                    f"penalty must come from dg.penalties, like Lasso(1.0), not {item!r}."
                )
            if item.needs not in accepts:
                reason = _WHY_NOT[item.needs]
                raise ValueError(f"{type(item).__name__} has no meaning on {self!r}: {reason}.")
        return penalties

    def _read_constraints(self, constraint: Any, orders: tuple[int, ...], why: str) -> list[Bounds]:
        constraints = read_constraints(constraint)
        for bounds in constraints:
            if bounds.order not in orders:
                raise ValueError(f"The constraint {bounds!r} has no meaning on {self!r}: {why}.")
        return constraints


def smoothing_of(lam: Any, dof: Any, least: float, most: float, label: str) -> dict[str, Any]:
    """The checked ``lam`` and ``dof`` of a `Smoother` with these limits on its freedom."""
    if lam is not None and dof is not None:
        raise ValueError(f"lam and dof each fix the smoothing of {label}. Give only one of them.")
    if dof is not None and not least <= number("dof", dof) <= most:
        raise ValueError(f"dof={dof} is out of reach: {label} has between {least} and {most}.")
    return {"lam": None if lam is None else number("lam", lam), "dof": dof}


def level_codes(column: pd.Series, levels: Sequence[Any], lenient: bool) -> tuple[Indices, Mask]:
    """Each row's level (0 if unseen), and which are unseen."""
    found = codes(complete(column), levels)
    unseen = found == UNSEEN
    if not lenient and unseen.any():
        what = f"the level {quote(column[unseen].iloc[0])}, which training did not see,"
        refuse(unseen, column, what, "GAM(unseen='neutral') gives such rows the term's average.")
    return np.where(unseen, 0, found), unseen


def listed(columns: Any) -> list[Any]:
    """One column or several."""
    is_several = isinstance(columns, list | tuple | pd.Index | np.ndarray | range)
    return list(columns) if is_several else [columns]
