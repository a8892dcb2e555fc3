"""A fitted model as inference sees it: a penalised regression on a known design."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import stats

from distglm._core.arguments import number
from distglm._core.memory import require_memory
from distglm._core.typing import Indices, Mask, Matrix, Vector
from distglm._linalg.design_matrix import DesignMatrix
from distglm._linalg.elimination import Root
from distglm._linalg.symmetric import Factorisation, Symmetric
from distglm.geometry._rounding import NEGLIGIBLE
from distglm.solvers._rows import Chunk, LocalRows
from distglm.solvers.penalised._problem import Problem, State


@dataclass(frozen=True)
class Part:
    """A term, or one of its curves. Its ``kind`` decides how it is tested."""

    #: Its free coefficients.
    own: Indices
    #: A ``"ridge"`` has a penalty of the user's own strength.
    kind: Literal["plain", "smooth", "ridge", "random", "distance"]
    edf: float
    #: Whether the strength of its penalty was chosen on the response.
    is_tuned: bool = False


@dataclass(frozen=True)
class Linearised:
    """Everything is in the solvers' coefficients; ``to_user`` gives the reported ones."""

    state: State
    #: The information for a dispersion of one, and the same plus the penalties' curvature.
    information: Symmetric
    precision: Symmetric
    names: list[str]
    aliased: Mask
    #: The position of each reported coefficient among the solvers'.
    shown: Indices
    to_user: Callable[[Matrix], Matrix]
    #: The design of new rows, a chunk at a time.
    design: Callable[[Any], Iterable[DesignMatrix]]
    #: The training rows of positive weight with the penalties, encoded again on request.
    build_problem: Callable[[], Problem]
    #: The same rows and penalties, fitted afresh with only these coefficients free.
    refit: Callable[[Mask], tuple[Problem, State]]
    #: The number of leading coefficients that ``to_user`` changes.
    n_mixed: int = 0
    terms: dict[str, Part] = field(default_factory=dict)
    #: Whether the response chose or shaped the columns. If so, ``candidates`` gives axes of the
    #: same distances that it did not, for the rows of positive weight, unless those are lost.
    is_selected: bool = False
    candidates: Callable[[], Matrix] | None = None
    #: Whether the response set the columns' directions too, as in partial least squares.
    is_shaped: bool = False
    downdate: Matrix | None = None
    tied: bool = True
    #: What keeps the usual theory from applying, if anything does.
    obstacle: str | None = None
    #: If set, ``information``, ``precision`` and ``downdate`` cover only these coefficients: a
    #: lasso holds the others at zero. Such a fit always has an ``obstacle``.
    active: Indices | None = None

    @cached_property
    def problem(self) -> Problem:
        return self.build_problem()

    @cached_property
    def factor(self) -> Factorisation:
        return Factorisation(self.precision, self.downdate)

    @property
    def is_penalised(self) -> bool:
        return any(part.kind != "plain" for part in self.terms.values())

    @property
    def estimate(self) -> Vector:
        return self.to_user(self.state.coef)

    @cached_property
    def _mixing(self) -> Matrix:
        """The columns of `to_user`'s matrix that are not the identity's."""
        size = len(self.state.coef)
        what = f"The covariance of {size:,} coefficients"
        require_memory(4 * size * self.n_mixed, what, "Use fewer columns.")
        return self.to_user(np.eye(size, self.n_mixed))

    def lines(self, rows: Matrix) -> Matrix:
        """Combinations of the reported coefficients, as combinations of the solvers'."""
        lines = np.zeros((len(rows), len(self.state.coef)))
        lines[:, self.shown] = rows
        lines[:, : self.n_mixed] = rows @ self._mixing
        return lines

    def lines_of(self, reported: Indices) -> Matrix:
        """`lines` for single coefficients."""
        what = f"The covariance of {len(reported):,} coefficients"
        require_memory(4 * len(reported) * len(self.state.coef), what, "Merge rare levels.")
        return self.lines(1.0 * (reported[:, None] == np.arange(len(self.shown))))

    def picker(self, own: Indices) -> Matrix:
        """Those columns of the identity."""
        return np.equal.outer(np.arange(len(self.state.coef)), own).astype(np.float64)

    def without(self, own: Indices) -> "Linearised":
        """With the problem and the state of a fit that holds some coefficients at zero."""
        free = self.problem.free.copy()
        free[own] = False
        problem, state = self.refit(free)
        return replace(self, state=state, build_problem=lambda: problem)

    @cached_property
    def _covariance_parts(self) -> tuple[Matrix, Vector | Root]:
        """The covariance's columns before the sparse part's, and what a row needs of the rest."""
        if not len(self.precision.levels):
            return self.factor.dense_columns(), np.empty(0)
        return self.factor.dense_columns(), self.factor.level_covariance(self.tied)

    def variances(self, X: DesignMatrix) -> Vector:
        """``xᵀ precision⁻¹ x``: the variance of each linear predictor, for a dispersion of one."""
        X = X if self.active is None else X.take(self.active)
        variances = X.quadratic(*self._covariance_parts)
        if isinstance(self._covariance_parts[1], Root):
            return np.maximum(variances, 0.0)
        # A level that training did not see stands for the average of all the large category's.
        for row in np.flatnonzero(np.diff(X.levels.indptr) > 1):
            line = X.sums((np.arange(len(variances)) == row) * 1.0)
            variances[row] = line @ self.factor.solve(line)
        return np.maximum(variances, 0.0)

    @property
    def chunks(self) -> list[Chunk]:
        """The training rows of positive weight."""
        assert isinstance(self.problem.rows, LocalRows)
        return self.problem.rows.chunks

    def beside(self, values: Vector) -> list[tuple[Chunk, Vector]]:
        """Each chunk with its part of a value for each of those rows."""
        ends = np.cumsum([len(chunk.response.y) for chunk in self.chunks])
        return list(zip(self.chunks, np.split(values, ends[:-1]), strict=True))

    def reweighted(self, factors: Vector) -> Problem:
        """The problem with each row's weight multiplied."""
        chunks = [
            replace(chunk, response=replace(chunk.response, weights=chunk.response.weights * part))
            for chunk, part in self.beside(factors)
        ]
        return replace(self.problem, rows=LocalRows(chunks))


def whitening(matrix: Matrix) -> Matrix:
    """``W`` with ``Wᵀ matrix W = I`` and as many columns as its rank, whatever the units."""
    size = np.sqrt(np.maximum(np.diagonal(matrix), 0.0))
    scale = (size > 0) / np.where(size > 0, size, 1.0)
    values, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
    kept = values > NEGLIGIBLE * values.max(initial=0.0)
    return np.asarray(scale[:, None] * vectors[:, kept] / np.sqrt(values[kept]))


def multiplier(level: float, df: float) -> float:
    """The two-sided normal or t quantile."""
    tail = (1 - probability("level", level)) / 2
    return float(stats.norm.isf(tail) if np.isinf(df) else stats.t.isf(tail, df))


def f_tail(statistic: Any, rank: float, df: Any) -> Any:
    """The p-value of a Wald statistic that has been divided by its ``rank``."""
    return np.where(
        np.isinf(df), stats.chi2.sf(statistic * rank, rank), stats.f.sf(statistic, rank, df)
    )


def f_quantile(alpha: float, rank: float, df: float) -> float:
    """The value that `f_tail` takes to ``alpha``."""
    if np.isinf(df):
        return float(stats.chi2.isf(alpha, rank) / rank)
    return float(stats.f.isf(alpha, rank, df))


def probability(name: str, value: Any) -> float:
    """A number strictly between 0 and 1."""
    if number(name, value, above=0) >= 1:
        raise ValueError(f"{name} must be below 1, not {value}.")
    return float(value)
